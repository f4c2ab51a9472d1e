//! Judges the results of one operation, and finds the one that comes nearest to its bound.

use anyhow::Result;
use rayon::prelude::*;
use serde::{Serialize, Serializer};
use ulpscope_headless::Gpu;
use ulpscope_intervals::{
    Acceptance, Context, Error, Format, Op, Operand, Rules, Verdict, true_value,
};

use super::catalogue::Probe;
use super::inputs::Inputs;
use super::kernel::Kernel;
use super::shape::{self, Element, elements, layout, two_to};

#[derive(Serialize)]
pub struct Row {
    pub op: String,
    #[serde(rename = "type")]
    pub format: &'static str,
    pub rule: String,
    pub exhaustive: bool,
    #[serde(flatten)]
    pub counts: ResultCounts,
}

/// The verdicts on one operation. Each component of a vector or matrix counts as one result.
#[derive(Default, Serialize)]
pub struct ResultCounts {
    pub results: u64,
    /// Results for which the rules allow any value.
    pub unbounded: u64,
    pub out_of_spec: u64,
    pub worst: Option<Witness>,
}

#[derive(Serialize)]
pub struct Witness {
    pub operands: Vec<Vec<Number>>,
    pub component: usize,
    pub result: Number,
    pub true_value: Option<Number>,
    /// The lowest and the highest result that the rules allow.
    pub allowed: Option<[Number; 2]>,
    pub error_ulp: Number,
    /// The error that the rules allow: the distance from the true value to the further end of
    /// `allowed`. For a result that is out of spec, it is measured to the end on that result's
    /// side.
    pub allowed_ulp: Number,
    #[serde(skip)]
    rank: Rank,
}

/// Orders results from good to bad. It compares whether a result is out of spec, then the share of
/// its allowed error that it uses, and then the error itself.
type Rank = (bool, f64, f64);

/// JSON has no infinity or NaN, so those become strings.
#[derive(Clone, Copy)]
pub struct Number(pub f64);

impl Serialize for Number {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.0.is_finite() {
            serializer.serialize_f64(self.0)
        } else {
            serializer.collect_str(&self.0)
        }
    }
}

pub fn measure(gpu: &Gpu, probe: &Probe, rules: Rules, inputs: &Inputs) -> Result<Row> {
    let positions: Vec<usize> = (0..probe.operands.len()).collect();
    let steps = [(probe.instruction, &positions[..])];
    let kernel =
        Kernel { operands: &probe.operands, steps: &steps, results: &probe.results, strict: true };
    judge(probe, rules, inputs, &kernel.run(gpu, &inputs.scalars)?)
}

fn judge(probe: &Probe, rules: Rules, inputs: &Inputs, results: &[f64]) -> Result<Row> {
    let mut context = Context::new(rules, probe.format);
    context.source = probe.source();
    context.round_outward = true;
    let judge = Judge { probe, context };
    let sets = inputs.scalars.par_chunks(elements(&probe.operands).len());
    let counts = (sets.zip(results.par_chunks(elements(&probe.results).len())))
        .try_fold(ResultCounts::default, |counts, (operands, results)| {
            judge.add(counts, operands, results)
        })
        .try_reduce(ResultCounts::default, |earlier, later| Ok(earlier.merged(later)))?;
    let at = counts.worst.as_ref().map_or(1.0, |worst| worst.operands[0][0].0);
    let mut rule = context.accuracy(probe.op, at).to_string();
    if context.accuracy(probe.op, 1.0) != context.accuracy(probe.op, 4.0) {
        rule += &format!(" at x = {:?}", at as f32);
    }
    Ok(Row {
        op: probe.name(),
        format: probe.format.name(),
        rule,
        exhaustive: inputs.exhaustive,
        counts,
    })
}

impl ResultCounts {
    fn is_outranked_by(&self, rank: Rank) -> bool {
        self.worst.as_ref().is_none_or(|worst| rank > worst.rank)
    }

    /// Adds later counts to these. If their worst results rank the same, the earlier one stays,
    /// so that the outcome does not depend on how the work was split among threads.
    fn merged(self, later: ResultCounts) -> ResultCounts {
        let takes_later =
            later.worst.as_ref().is_some_and(|worst| self.is_outranked_by(worst.rank));
        ResultCounts {
            results: self.results + later.results,
            unbounded: self.unbounded + later.unbounded,
            out_of_spec: self.out_of_spec + later.out_of_spec,
            worst: if takes_later { later.worst } else { self.worst },
        }
    }
}

struct Judge<'a> {
    probe: &'a Probe,
    context: Context,
}

impl Judge<'_> {
    fn add(
        &self,
        mut counts: ResultCounts,
        scalars: &[f64],
        results: &[f64],
    ) -> Result<ResultCounts, Error> {
        let operands = shape::operands(&self.probe.operands, scalars);
        let acceptances = self.context.accept(self.probe.op, &operands)?;
        let components = self.probe.components(results).into_iter().zip(acceptances);
        for (component, (result, acceptance)) in components.enumerate() {
            counts.results += 1;
            match acceptance.verdict(result) {
                Verdict::Accepted => {}
                Verdict::Rejected => counts.out_of_spec += 1,
                Verdict::Indeterminate(_) => {
                    counts.unbounded += 1;
                    continue;
                }
            }
            if let Some(mut witness) = self.witness(&operands, component, result, &acceptance)?
                && counts.is_outranked_by(witness.rank)
            {
                let numbers =
                    |operand: &Operand| operand.values().iter().copied().map(Number).collect();
                witness.operands = operands.iter().map(numbers).collect();
                counts.worst = Some(witness);
            }
        }
        Ok(counts)
    }

    /// Describes one result, except for its operands, which the caller adds if it keeps the
    /// witness. `None` for an allowed result whose error says nothing about accuracy, such as a
    /// flushed one.
    fn witness(
        &self,
        operands: &[Operand],
        component: usize,
        result: f64,
        acceptance: &Acceptance,
    ) -> Result<Option<Witness>, Error> {
        let truth = true_value(self.probe.op, operands, component)?;
        let is_rejected = !acceptance.contains(result);
        let is_telling = |truth| {
            !self.may_flush(operands, truth)
                && !is_across_a_jump(self.probe.op, acceptance, truth, result)
        };
        if !is_rejected && !truth.is_some_and(is_telling) {
            return Ok(None);
        }
        let (center, hull) = (truth.unwrap_or(result), acceptance.hull());
        let in_ulp = |value: f64| (value - center).abs() / self.ulp(component, center);
        let allowed = hull.map_or(0.0, |hull| match is_rejected {
            true => in_ulp(if result < center { hull.lo } else { hull.hi }),
            false => in_ulp(hull.lo).max(in_ulp(hull.hi)),
        });
        // `min` turns the error of a NaN result into an infinite one.
        let error = in_ulp(result).min(f64::INFINITY);
        Ok(Some(Witness {
            operands: Vec::new(),
            component,
            result: Number(result),
            true_value: truth.map(Number),
            allowed: hull.map(|hull| [Number(hull.lo), Number(hull.hi)]),
            error_ulp: Number(error),
            allowed_ulp: Number(allowed),
            rank: (is_rejected, if error == 0.0 { 0.0 } else { error / allowed }, error),
        }))
    }

    /// Whether an operand or the true value is subnormal. A device may flush such a value to zero,
    /// which is an error of so many ULP that it would hide all others.
    fn may_flush(&self, operands: &[Operand], truth: f64) -> bool {
        let formats = [Some(self.probe.format), self.probe.source(), self.half_field()];
        let normal =
            formats.into_iter().flatten().map(|format| layout(format).1).max().map_or(0.0, two_to);
        let values = operands.iter().flat_map(Operand::values).chain([&truth]);
        values.map(|value| value.abs()).any(|size| 0.0 < size && size < normal)
    }

    fn half_field(&self) -> Option<Format> {
        let goes_through_half =
            matches!(self.probe.op, Op::QuantizeToF16 | Op::Pack2x16Float | Op::Unpack2x16Float);
        goes_through_half.then_some(Format::F16)
    }

    /// The size of one ULP of a result near `at`. For an integer result it is 1.
    fn ulp(&self, component: usize, at: f64) -> f64 {
        let results = &self.probe.results;
        match (self.half_field(), results[component.min(results.len() - 1)].element) {
            (Some(format), _) | (None, Element::Float(format)) => format.ulp(at),
            _ => 1.0,
        }
    }
}

/// Whether the result is on the other side of a jump, such as that of atan2 from pi to -pi.
fn is_across_a_jump(op: Op, acceptance: &Acceptance, truth: f64, result: f64) -> bool {
    if matches!(op, Op::Atan2 | Op::FaceForward) {
        return truth * result < 0.0;
    }
    let Acceptance::Within(set) = acceptance else { return false };
    let between = truth.min(result)..truth.max(result);
    set.intervals().windows(2).any(|pair| between.contains(&pair[0].hi.midpoint(pair[1].lo)))
}

#[cfg(test)]
mod tests {
    use super::super::{catalogue, inputs};
    use super::*;

    /// The row of an f32 division whose last result is off by this many ULP.
    fn division_off_by(steps: u32) -> ResultCounts {
        let probes = catalogue::of(Format::F32, Rules::Vulkan);
        let probe = probes.iter().find(|probe| probe.op == Op::Div).unwrap();
        let mut inputs = inputs::of(probe, 200, 1);
        inputs.scalars.extend([3.0, 2.0]);
        let quotient = |pair: &[f64]| f64::from(pair[0] as f32 / pair[1] as f32);
        let mut results: Vec<f64> = inputs.scalars.chunks(2).map(quotient).collect();
        *results.last_mut().unwrap() = f32::from_bits(1.5f32.to_bits() + steps).into();
        judge(probe, Rules::Vulkan, &inputs, &results).unwrap().counts
    }

    #[test]
    fn one_result_beyond_the_bound_is_counted_and_is_the_witness() {
        // Vulkan allows 2.5 ULP, which rounds outward to three steps from an exact quotient.
        for (steps, out_of_spec) in [(3, 0), (4, 1), (8, 1)] {
            let counts = division_off_by(steps);
            let worst = counts.worst.unwrap();
            assert_eq!(counts.out_of_spec, out_of_spec);
            assert_eq!((worst.error_ulp.0, worst.allowed_ulp.0), (steps.into(), 3.0));
            assert!(0 < counts.unbounded && counts.unbounded < counts.results);
        }
    }
}
