//! Float instructions: gives each its shadows, and its place in a segment.

use rspirv::spirv::GlslStd450Op as Glsl;
use ulpscope_graph::cancellation::Cancellation;
use ulpscope_model::{Arithmetic, Domain, Form, Formula, products};
use ulpscope_trace::table::{Operation, Precision, RestartReason};

use super::Body;
use crate::emit::{F, U};
use crate::lower::lanes::{Lane, Shadow, component};
use crate::module::{Id, Inst, Scalar};
use crate::plan::sinks::Destination;
use crate::plan::{Act, Cause, Grade, Idiom};
use crate::shadow::{Math, Num};

impl Body<'_> {
    /// `None` if the operation has no shadow, as for a cooperative matrix.
    pub fn float_operation(&mut self, inst: &Inst, op: Operation, ids: &[Id]) -> Option<Vec<Lane>> {
        let operands: Vec<Vec<Lane>> = ids.iter().take(3).map(|&id| self.w.lanes(id)).collect();
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        if operands.iter().any(Vec::is_empty) {
            return None;
        }
        let Some(cause) = self.w.plan.causes.of(inst, Act::Computing) else {
            return (op == Operation::Convert).then(|| self.widened(operands.first()?, results))?;
        };
        match op {
            Operation::Compare => return self.compare_floats(inst, cause, &operands, results),
            Operation::ToInt => return Some(self.float_to_int(inst, cause, &operands[0], results)),
            Operation::FromInt => {
                return Some(self.int_to_float(inst, cause, &operands[0], results));
            }
            Operation::PackHalf => return Some(self.pack_half(inst, cause, &operands[0], results)),
            _ => {}
        }
        let has_shadows = operands.iter().flatten().any(|lane| lane.shadow.is_some());
        if cause.site.precision == Precision::F64 {
            if has_shadows {
                self.restart(inst, RestartReason::Operation);
            }
        } else if has_shadows || cause.grade != Grade::Unchecked {
            let numbers = self.compute(inst, cause, &operands, results.len())?;
            for (lane, number) in results.iter_mut().zip(numbers) {
                lane.shadow = Some(Shadow::Float(number));
            }
            if self.may_fail_unlike_the_model(cause) {
                self.judge.real_results(&mut self.w, cause, &results);
            }
        }
        self.watch_operation(cause, &operands, &results);
        Some(results)
    }

    /// Float16 as f32, which is the same number. `None` for other conversions.
    fn widened(&self, operand: &[Lane], results: Vec<Lane>) -> Option<Vec<Lane>> {
        let lanes =
            operand.iter().zip(results).map(|(lane, result)| match self.w.constant_of(lane) {
                Some(_) => Some(result),
                None => (lane.is_float() && result.is_float())
                    .then_some(Lane { scalar: result.scalar, ..*lane }),
            });
        lanes.collect()
    }

    /// Whether this device may give a NaN or Inf at a site where the modelled GPU gives none. Their
    /// ranges are the same, so that takes a pole or an edge of a domain nearby, or an f16 subnormal
    /// that only one of them keeps. In a loop, looking for the last would cost too much.
    fn may_fail_unlike_the_model(&self, cause: Cause) -> bool {
        let op = cause.site.op;
        let grows =
            matches!(op, Operation::Mul | Operation::Convert | Operation::Exp | Operation::Exp2);
        op.domain() != Domain::Total
            || grows && cause.site.precision == Precision::F16 && !self.w.block.repeats
    }

    fn compute(
        &mut self,
        inst: &Inst,
        cause: Cause,
        operands: &[Vec<Lane>],
        count: usize,
    ) -> Option<Vec<Num>> {
        let (op, idiom) = (cause.site.op, self.w.plan.idioms.of(inst));
        if op == Operation::Ldexp {
            return self.ldexp(cause, operands);
        }
        if !operands.iter().flatten().all(|lane| lane.scalar.is_some_and(Scalar::is_float)) {
            return None;
        }
        let numbers: Vec<Vec<Num>> = operands
            .iter()
            .map(|lanes| lanes.iter().map(|lane| self.w.operand(cause, lane)).collect())
            .collect();
        let mut results: Vec<Num> = match op {
            Operation::Derivative => {
                numbers[0].iter().map(|&x| self.derivative(inst.op, cause, x)).collect()
            }
            Operation::Subgroup => {
                numbers[0].iter().map(|&x| self.reduction(inst, cause, x)).collect()
            }
            _ => {
                let accumulates = idiom.accumulates && self.w.block.repeats;
                let mut math = Math { accumulates, edge: idiom.edge, ..self.w.math(cause) };
                by_formula(&mut math, op, idiom, &numbers, count)?
            }
        };
        if let Some(cancellation) =
            idiom.cancels.filter(|_| idiom.may_be_simplified && cause.grade != Grade::Unchecked)
        {
            self.simplify(cause, cancellation, &mut results);
        }
        if let Some(wrap) = idiom.wrap {
            self.unless_noise(cause, wrap, &mut results);
        }
        if let Some(bound) = idiom.exposes_digits {
            results.iter_mut().for_each(|x| *x = self.unless_digits(cause, *x, bound));
        }
        Some(results)
    }

    /// Lets the narrow shadow take the shortcut that fast math allows, whether or not this driver does.
    fn simplify(&mut self, cause: Cause, cancellation: Cancellation, results: &mut [Num]) {
        let lanes = cancellation.value.map(|value| self.w.lanes(value)).unwrap_or_default();
        for (index, result) in results.iter_mut().enumerate() {
            let value = lanes.get(index).map(|lane| self.w.operand(cause, lane));
            let mut math = self.w.math(cause);
            let value = value.unwrap_or_else(|| math.constant(0.0));
            let value = if cancellation.negated { math.neg(value) } else { value };
            *result = math.folded(*result, value);
        }
    }

    fn ldexp(&mut self, cause: Cause, operands: &[Vec<Lane>]) -> Option<Vec<Num>> {
        let scaled = operands[0].iter().zip(operands.get(1)?).map(|(lane, exponent)| {
            let exponent = exponent.is_int().then(|| U(self.w.real(exponent)))?;
            let (x, one) = (self.w.operand(cause, lane), self.w.b.lit::<F>(1.0));
            // In two steps, since the whole factor may not fit in an f32.
            let first = self.w.b.sar(exponent, 1);
            let [first, second] = [first, self.w.b.isub(exponent, first)]
                .map(|part| F(self.w.b.glsl(Glsl::Ldexp, self.w.b.f32, &[one.0, part.0])));
            let mut math = self.w.math(cause);
            let (raw, reference) =
                (math.b.fmul(x.narrow, first), math.wide_scale(x.reference, first));
            let (raw, reference) = (math.b.fmul(raw, second), math.wide_scale(reference, second));
            Some(math.derived(raw, reference, x.tag))
        });
        scaled.collect()
    }

    /// Two floats leave as the bits of an integer, so they are judged here.
    fn pack_half(
        &mut self,
        inst: &Inst,
        cause: Cause,
        operand: &[Lane],
        results: Vec<Lane>,
    ) -> Vec<Lane> {
        self.judge_update(inst.offset, operand);
        for lane in operand.iter().filter(|lane| lane.is_float()) {
            let packed = Lane { shadow: Some(Shadow::Float(self.w.operand(cause, lane))), ..*lane };
            self.watch.add(&mut self.w, cause, Operation::Narrow, &[&[*lane]], &[packed]);
            self.judge.stored(&mut self.w, inst.offset, Destination::default(), &[packed]);
        }
        self.restart(inst, RestartReason::Bits);
        results
    }

    fn watch_operation(&mut self, cause: Cause, operands: &[Vec<Lane>], results: &[Lane]) {
        let op = cause.site.op;
        let mut watch = |op, operands: &[Vec<Lane>], results: &[Lane]| {
            let operands: Vec<_> = operands.iter().map(Vec::as_slice).collect();
            self.watch.add(&mut self.w, cause, op, &operands, results);
        };
        match (op, op.form(), operands) {
            // No rule gives its accuracy.
            (Operation::Inverse, ..) => {}
            (Operation::Modf, _, [x]) => {
                for (index, &operand) in x.iter().enumerate() {
                    let parts: Vec<Lane> =
                        results.iter().skip(index).step_by(x.len()).copied().collect();
                    watch(op, &[vec![operand]], &parts);
                }
            }
            (_, Some(Form::Products), [left, right]) => {
                let each =
                    if op == Operation::OuterProduct { Operation::Mul } else { Operation::Dot };
                for (terms, result) in
                    products(left, right, results.len()).into_iter().flatten().zip(results)
                {
                    watch(
                        each,
                        &[0, 1].map(|side| terms.iter().map(|term| term[side]).collect()),
                        &[*result],
                    );
                }
            }
            (_, Some(Form::Vectors), _) => watch(op, operands, results),
            _ => {
                for (index, result) in results.iter().enumerate() {
                    let scalars =
                        operands.iter().map(|operand| Vec::from_iter(component(operand, index)));
                    watch(op, &scalars.collect::<Vec<_>>(), &[*result]);
                }
            }
        }
    }
}

/// The shadows of an operation, by the model's formula for it.
fn by_formula(
    math: &mut Math,
    op: Operation,
    idiom: Idiom,
    operands: &[Vec<Num>],
    count: usize,
) -> Option<Vec<Num>> {
    if let (true, [x, y]) = (idiom.is_deliberate, operands) {
        return (0..count)
            .map(|at| math.as_written(op, component(x, at)?, component(y, at)?))
            .collect();
    }
    let mut operands = operands.to_vec();
    if idiom.cancels.is_some_and(|it| it.value.is_some()) {
        // The term must leave the sum with the digits that it entered with.
        operands.iter_mut().flatten().for_each(|x| *x = math.in_f32(*x));
    }
    let operands: Vec<_> = operands.iter().map(Vec::as_slice).collect();
    let mut results = Formula::of(op)?.apply(math, &operands, count)?;
    for (result, open) in
        results.iter_mut().zip(math.open_results(op, &operands).unwrap_or_default())
    {
        result.reference = open;
    }
    if idiom.has_rival_products && idiom.cancels.is_none() {
        for (sum, &product) in results.iter_mut().zip(operands[0]) {
            *sum = math.fused_at_zero(*sum, product);
        }
    }
    Some(results)
}
