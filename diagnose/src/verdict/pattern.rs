//! Faults that show in the results of a site together, where fast math could excuse each alone.
//!
//! Rearranging moves roundings about, so its errors scatter: some results stay in their interval,
//! and those that leave it keep their low bits. A fault shows in every result alike.

use ulpscope_intervals::{Context, Format, Interval, Op, Verdict, true_value};

use super::outcome::{Judged, Outcome};

/// How many different results have to agree before they count as a pattern.
const DISTINCT_RESULTS: usize = 8;
/// A steady error is at least this many roundings, which is more than a division by reciprocal has.
const STEADY_ROUNDINGS: f64 = 3.5;
/// The ratio that a fixed error in ULP spans as a relative error, with room for rounding.
const STEADY_SPREAD: f64 = 3.0;

#[derive(Clone, Debug, Default)]
pub struct Pattern {
    /// The results that are outside their interval.
    suspects: Distinct,
    /// Whether a result shows that the site is not computed in half precision.
    not_half: bool,
    /// Whether a result shows that the site is not off by a steady amount.
    not_steady: bool,
    errors: Errors,
}

impl Pattern {
    /// Takes in a result. Returns whether it is a suspect, and a pattern is still possible.
    pub fn add(&mut self, judged: &Judged<'_>) -> bool {
        if self.not_half && self.not_steady {
            return false;
        }
        match judged.outcome {
            Outcome::Unbounded(_) => false,
            Outcome::Accepted => {
                self.not_half |= Format::F16.round(judged.result) != judged.result;
                self.not_steady |= judged.result.abs() >= judged.rule.context.format.min_normal();
                false
            }
            Outcome::Explained | Outcome::Undecided | Outcome::OutOfSpec => {
                self.not_half = self.not_half || !is_half_precision(judged);
                self.not_steady = self.not_steady || !self.errors.stay_steady(judged);
                self.suspects.add(judged.result);
                true
            }
        }
    }

    /// Whether the suspects are a fault of the driver.
    pub fn convicts(&self) -> bool {
        self.suspects.are_many()
            && (!self.not_half || (!self.not_steady && self.errors.are_varied()))
    }
}

/// The errors of the suspects of a multiplication or division.
#[derive(Clone, Debug, Default)]
struct Errors {
    /// Error over true value, and error over its magnitude: a steady fault keeps the sign of one.
    relative: [Option<Interval>; 2],
    magnitudes: Option<Interval>,
    operands: [Distinct; 2],
}

impl Errors {
    fn stay_steady(&mut self, judged: &Judged<'_>) -> bool {
        // In a sum, reordering two large terms can shift every result alike.
        if !matches!(judged.rule.op, Op::Mul | Op::Div) {
            return false;
        }
        let format = judged.rule.context.format;
        let truth = true_value(judged.rule.op, judged.operands, judged.component).ok().flatten();
        let Some(truth) = truth.filter(|truth| truth.abs() >= format.min_normal()) else {
            return true;
        };
        for (seen, operand) in self.operands.iter_mut().zip(judged.operands) {
            operand.values().iter().for_each(|&value| seen.add(value));
        }
        extend(&mut self.magnitudes, truth.abs());
        let error = judged.result - truth;
        let ranges = [
            extend(&mut self.relative[0], error / truth),
            extend(&mut self.relative[1], error / truth.abs()),
        ];
        let is_steady = |range: &Interval| {
            let least = range.lo.max(-range.hi);
            least >= STEADY_ROUNDINGS * format.epsilon()
                && range.magnitude() <= STEADY_SPREAD * least
        };
        error.is_finite() && ranges.iter().any(is_steady)
    }

    /// Folding `(x + a) * b` into `x * b + a * b` adds one fixed amount to every result. That looks
    /// steady while `b` stays the same and the results are of one size.
    fn are_varied(&self) -> bool {
        self.operands.iter().all(Distinct::are_many)
            || self.magnitudes.is_some_and(|sizes| sizes.hi > 2.0 * STEADY_SPREAD * sizes.lo)
    }
}

fn extend(range: &mut Option<Interval>, value: f64) -> Interval {
    *range.insert(range.unwrap_or(value.into()).hull(value.into()))
}

/// The first few different values of a series.
#[derive(Clone, Debug, Default)]
struct Distinct(Vec<u64>);

impl Distinct {
    fn add(&mut self, value: f64) {
        if !self.are_many() && !self.0.contains(&value.to_bits()) {
            self.0.push(value.to_bits());
        }
    }

    fn are_many(&self) -> bool {
        self.0.len() == DISTINCT_RESULTS
    }
}

/// Whether a wider operation gave just what it would have given in f16.
fn is_half_precision(judged: &Judged<'_>) -> bool {
    let Judged { rule, operands, component, result, .. } = *judged;
    let half = Context::new(rule.context.rules, Format::F16);
    matches!(rule.context.format, Format::F32 | Format::F64)
        && (result.is_nan() || Format::F16.round(result) == result)
        && half.judge_component(rule.op, operands, component, result) != Ok(Verdict::Rejected)
}
