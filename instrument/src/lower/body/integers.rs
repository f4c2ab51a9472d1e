//! Integers: they have shadows when they are RelaxedPrecision, or come from a float that has.

use rspirv::spirv::Op;
use ulpscope_model::{Arithmetic, Whole};
use ulpscope_trace::table::{Operation, SinkKind};

use super::Body;
use crate::emit::{B, F, U};
use crate::lower::lanes::{Lane, Shadow};
use crate::module::{Id, Inst, Scalar};
use crate::operation::divides;
use crate::plan::{Act, Cause, Grade};
use crate::shadow::{Decision, Integer, Math, Ref, Width};

impl Body<'_> {
    /// `None` for integers of another width than 32 bits.
    pub fn integer_operation(
        &mut self,
        inst: &Inst,
        op: Operation,
        operand_ids: &[Id],
    ) -> Option<Vec<Lane>> {
        let cause = self.w.plan.causes.of(inst, Act::Computing);
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        if cause.is_none() && !self.w.any_shadow(operand_ids) {
            return Some(results);
        }
        let operands = self
            .integer_operands(operand_ids, results.len())
            .filter(|_| results.iter().all(Lane::is_int))?;
        for (result, lanes) in results.iter_mut().zip(operands) {
            let integers: Vec<Integer> = lanes.iter().map(|lane| self.w.integer(lane)).collect();
            let narrow = self.redo(inst, integers.iter().map(|integer| integer.narrow).collect());
            let reference =
                self.redo(inst, integers.iter().map(|integer| integer.reference).collect());
            let mut integer =
                Integer { narrow, reference, tag: self.differing(&integers), short: false };

            if let Some(cause) = cause {
                integer = self.shortened(
                    cause,
                    integer,
                    result.scalar == Some(Scalar::Int { bits: 32, signed: true }),
                );
            }
            result.shadow = Some(Shadow::Int(integer));
            if let Some(cause) = cause {
                self.watch.add(
                    &mut self.w,
                    cause,
                    op,
                    &lanes.iter().map(std::slice::from_ref).collect::<Vec<_>>(),
                    &[*result],
                );
            }
        }
        Some(results)
    }

    pub fn compare_integers(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        if !self.w.any_shadow(inst.args()) {
            return Some(results);
        }
        let operands = self.integer_operands(inst.args(), results.len())?;
        for (result, lanes) in results.iter_mut().zip(operands) {
            let integers = [self.w.integer(lanes.first()?), self.w.integer(lanes.get(1)?)];
            let [narrow, reference] =
                [integers.map(|x| x.narrow.0), integers.map(|x| x.reference.0)]
                    .map(|operands| B(self.w.b.pure(inst.op, self.w.b.bool, &operands)));
            result.shadow =
                Some(Shadow::Bool(Decision { narrow, reference, tag: self.differing(&integers) }));
        }
        Some(results)
    }

    /// The operands of each component.
    fn integer_operands(&mut self, ids: &[Id], count: usize) -> Option<Vec<Vec<Lane>>> {
        let operands: Vec<Vec<Lane>> = ids.iter().take(3).map(|&id| self.w.lanes(id)).collect();
        (0..count)
            .map(|index| {
                operands
                    .iter()
                    .map(|lanes| {
                        lanes
                            .get(index)
                            .copied()
                            .filter(|lane| lane.is_int() && !lane.is_disguised())
                    })
                    .collect()
            })
            .collect()
    }

    /// Does an instruction again, on other scalars.
    fn redo(&mut self, inst: &Inst, mut operands: Vec<U>) -> U {
        if let ([dividend, divisor], true) = (&mut operands[..], divides(inst.op)) {
            // Division by zero and signed overflow are undefined behaviour.
            let mut undefined = self.w.b.ieq(*divisor, 0);
            if !matches!(inst.op, Op::UDiv | Op::UMod) {
                let least = self.w.b.ieq(*dividend, i32::MIN as u32);
                let negates = self.w.b.ieq(*divisor, u32::MAX);
                let overflows = self.w.b.both(least, negates);
                undefined = self.w.b.either(undefined, overflows);
            }
            *divisor = self.w.b.select(undefined, 1, *divisor);
        }
        let operands: Vec<Id> = operands.iter().map(|operand| operand.0).collect();
        U(match self.w.module.glsl_op(inst) {
            Some(function) => self.w.b.glsl(function, self.w.b.u32, &operands),
            None => self.w.b.pure(inst.op, self.w.b.u32, &operands),
        })
    }

    /// The tag of an operand whose shadows differ.
    fn differing(&mut self, integers: &[Integer]) -> U {
        let mut blamed = self.w.b.lit(0);
        for integer in integers.iter().filter(|integer| integer.narrow != integer.reference) {
            let differs = self.w.b.ine(integer.narrow, integer.reference);
            blamed = if self.w.b.known(blamed.0) == Some(0) {
                integer.tag
            } else {
                self.w.b.select(differs, integer.tag, blamed)
            };
        }
        blamed
    }

    pub fn float_to_int(
        &mut self,
        inst: &Inst,
        cause: Cause,
        operand: &[Lane],
        mut results: Vec<Lane>,
    ) -> Vec<Lane> {
        let edge = self.w.plan.idioms.of(inst).edge;
        for (lane, result) in operand.iter().zip(&mut results) {
            if lane.shadow.is_some() || lane.is_float() && matches!(cause.grade, Grade::Half(_)) {
                let x = self.w.operand(cause, lane);
                let mut math = Math { edge, ..self.w.math(cause) };
                let whole = math.whole(Whole::Trunc, x);
                let reference = math.high(whole.reference);
                // Beyond 2^24 an f32 cannot tell neighbouring integers apart, and makes no claim to.
                let [narrow, reference] = [whole.narrow, reference]
                    .map(|value| U(self.w.b.pure(inst.op, self.w.b.u32, &[value.0])));
                let integer = Integer { narrow, reference, tag: whole.tag, short: false };
                if result.is_int() {
                    result.shadow = Some(Shadow::Int(integer));
                } else {
                    self.judge.integer(&mut self.w, inst, SinkKind::Conversion, integer);
                }
            }
            self.watch.add(&mut self.w, cause, Operation::ToInt, &[&[*lane]], &[*result]);
        }
        results
    }

    pub fn int_to_float(
        &mut self,
        inst: &Inst,
        cause: Cause,
        operand: &[Lane],
        mut results: Vec<Lane>,
    ) -> Vec<Lane> {
        for (lane, result) in operand.iter().zip(&mut results) {
            if result.is_float()
                && lane.is_int()
                && (lane.shadow.is_some() || cause.grade != Grade::Unchecked)
            {
                let integer = self.w.integer(lane);
                let raw = F(self.w.b.pure(inst.op, self.w.b.f32, &[integer.narrow.0]));
                let reference = self.exactly(inst.op, cause, integer.reference);
                let blamed =
                    if integer.narrow == integer.reference { self.w.b.lit(0) } else { integer.tag };
                result.shadow =
                    Some(Shadow::Float(self.w.math(cause).converted(raw, reference, blamed)));
            } else if result.is_float() && matches!(cause.grade, Grade::Half(_)) {
                result.shadow = Some(Shadow::Float(self.w.operand(cause, result)));
            }
            self.watch.add(&mut self.w, cause, Operation::FromInt, &[&[*lane]], &[*result]);
        }
        results
    }

    fn exactly(&mut self, convert: Op, cause: Cause, integer: U) -> Ref {
        let mut math = self.w.math(cause);
        match math.width {
            Width::Single => Ref::Open(F(math.b.pure(convert, math.b.f32, &[integer.0]))),
            Width::Double => {
                let double = math.b.f64();
                Ref::Double(math.b.pure(convert, double, &[integer.0]))
            }
            Width::Pair => {
                let [top, rest] = [!0xff, 0xff].map(|mask| {
                    let part = math.b.and(integer, mask);
                    Ref::Single(F(math.b.pure(convert, math.b.f32, &[part.0])))
                });
                math.wide_add(top, rest)
            }
        }
    }
}
