//! Integers: they have shadows when they are RelaxedPrecision, or come from a float that has.

use rspirv::spirv::Op;
use ulpscope_trace::table::{Operation, Precision, SinkKind};

use super::Pass;
use super::lanes::{Integer, Lane, Shadow};
use super::math::{Decision, Grade, Ref, Whole, Width};
use crate::emit::{B, F, U};
use crate::module::{Id, Inst, Scalar};
use crate::operation::divides;

impl Pass<'_> {
    /// `None` for integers of another width than 32 bits.
    pub fn integer_operation(
        &mut self,
        inst: &Inst,
        op: Operation,
        operand_ids: &[Id],
    ) -> Option<Vec<Lane>> {
        let relaxed = self.config.checks.mediump && self.module.is_relaxed(inst.id);
        let mut results = self.plain_lanes(inst.id, inst.ty);
        if !relaxed && !self.any_shadow(operand_ids) {
            return Some(results);
        }
        let operands = self
            .integer_operands(operand_ids, results.len())
            .filter(|_| results.iter().all(Lane::is_int))?;
        for (result, lanes) in results.iter_mut().zip(operands) {
            let integers: Vec<Integer> = lanes.iter().map(|lane| self.integer(lane)).collect();
            let narrow = self.redo(inst, integers.iter().map(|integer| integer.narrow).collect());
            let reference =
                self.redo(inst, integers.iter().map(|integer| integer.reference).collect());
            let mut integer =
                Integer { narrow, reference, tag: self.differing(&integers), short: false };
            let site = relaxed.then(|| self.site(inst, op, Precision::MediumpInt));
            if let Some(site) = site {
                integer = self.shortened(
                    site,
                    integer,
                    result.scalar == Some(Scalar::Int { bits: 32, signed: true }),
                );
            }
            result.shadow = Some(Shadow::Int(integer));
            if let Some(site) = site {
                self.watch(
                    site,
                    op,
                    &lanes.iter().map(std::slice::from_ref).collect::<Vec<_>>(),
                    &[*result],
                );
            }
        }
        Some(results)
    }

    pub fn compare_integers(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        let mut results = self.plain_lanes(inst.id, inst.ty);
        if !self.any_shadow(inst.args()) {
            return Some(results);
        }
        let operands = self.integer_operands(inst.args(), results.len())?;
        for (result, lanes) in results.iter_mut().zip(operands) {
            let integers = [self.integer(lanes.first()?), self.integer(lanes.get(1)?)];
            let [narrow, reference] =
                [integers.map(|x| x.narrow.0), integers.map(|x| x.reference.0)]
                    .map(|operands| B(self.b.pure(inst.op, self.b.bool, &operands)));
            result.shadow =
                Some(Shadow::Bool(Decision { narrow, reference, tag: self.differing(&integers) }));
        }
        Some(results)
    }

    pub fn any_shadow(&self, ids: &[Id]) -> bool {
        ids.iter().filter_map(|id| self.values.get(id)).flatten().any(|lane| lane.shadow.is_some())
    }

    /// The operands of each component.
    fn integer_operands(&mut self, ids: &[Id], count: usize) -> Option<Vec<Vec<Lane>>> {
        let operands: Vec<Vec<Lane>> = ids.iter().take(3).map(|&id| self.lanes(id)).collect();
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
            let mut undefined = self.b.ieq(*divisor, 0);
            if !matches!(inst.op, Op::UDiv | Op::UMod) {
                let least = self.b.ieq(*dividend, i32::MIN as u32);
                let negates = self.b.ieq(*divisor, u32::MAX);
                let overflows = self.b.both(least, negates);
                undefined = self.b.either(undefined, overflows);
            }
            *divisor = self.b.select(undefined, 1, *divisor);
        }
        let operands: Vec<Id> = operands.iter().map(|operand| operand.0).collect();
        U(match self.module.glsl_op(inst) {
            Some(function) => self.b.glsl(function, self.b.u32, &operands),
            None => self.b.pure(inst.op, self.b.u32, &operands),
        })
    }

    /// The tag of an operand whose shadows differ.
    fn differing(&mut self, integers: &[Integer]) -> U {
        let mut blamed = self.b.lit(0);
        for integer in integers.iter().filter(|integer| integer.narrow != integer.reference) {
            let differs = self.b.ine(integer.narrow, integer.reference);
            blamed = if self.b.known(blamed.0) == Some(0) {
                integer.tag
            } else {
                self.b.select(differs, integer.tag, blamed)
            };
        }
        blamed
    }

    pub fn float_to_int(
        &mut self,
        inst: &Inst,
        operand: &[Lane],
        mut results: Vec<Lane>,
    ) -> Option<Vec<Lane>> {
        let site = self.site(inst, Operation::ToInt, self.precision(inst, operand[0].scalar)?);
        let edge = self.edge(inst, inst.arg(0));
        for (lane, result) in operand.iter().zip(&mut results) {
            if lane.shadow.is_some()
                || lane.is_float() && matches!(self.math(site).grade, Grade::Half(_))
            {
                let x = self.operand(site, lane);
                let mut math = self.math(site);
                let whole = math.whole(Whole::Trunc, x, edge);
                let reference = math.high(whole.reference);
                // Beyond 2^24 an f32 cannot tell neighbouring integers apart, and makes no claim to.
                let [narrow, reference] = [whole.narrow, reference]
                    .map(|value| U(self.b.pure(inst.op, self.b.u32, &[value.0])));
                let integer = Integer { narrow, reference, tag: whole.tag, short: false };
                if result.is_int() {
                    result.shadow = Some(Shadow::Int(integer));
                } else {
                    self.judge_integer(inst, SinkKind::Conversion, integer);
                }
            }
            self.watch(site, Operation::ToInt, &[&[*lane]], &[*result]);
        }
        Some(results)
    }

    pub fn int_to_float(
        &mut self,
        inst: &Inst,
        operand: &[Lane],
        mut results: Vec<Lane>,
    ) -> Option<Vec<Lane>> {
        let site = self.site(inst, Operation::FromInt, self.precision(inst, results[0].scalar)?);
        for (lane, result) in operand.iter().zip(&mut results) {
            if result.is_float()
                && lane.is_int()
                && (lane.shadow.is_some() || self.math(site).grade != Grade::Unchecked)
            {
                let integer = self.integer(lane);
                let raw = F(self.b.pure(inst.op, self.b.f32, &[integer.narrow.0]));
                let reference = self.exactly(inst.op, site, integer.reference);
                let blamed =
                    if integer.narrow == integer.reference { self.b.lit(0) } else { integer.tag };
                result.shadow =
                    Some(Shadow::Float(self.math(site).converted(raw, reference, blamed)));
            } else if result.is_float() && matches!(self.math(site).grade, Grade::Half(_)) {
                result.shadow = Some(Shadow::Float(self.operand(site, result)));
            }
            self.watch(site, Operation::FromInt, &[&[*lane]], &[*result]);
        }
        Some(results)
    }

    fn exactly(&mut self, convert: Op, site: u32, integer: U) -> Ref {
        let mut math = self.math(site);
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
