//! One witness's values, and the judgement of each result among them.

use std::cell::OnceCell;

use ulpscope_intervals::Verdict;

use super::fast_math::Rearrangements;
use super::in_order::InOrder;
use super::outcome::{Judged, Outcome};
use super::rule::Unbounded;
use super::segment::{RuledCheck, RuledSegment};

pub struct Sample<'a> {
    segment: &'a RuledSegment<'a>,
    values: &'a [f64],
    in_order: OnceCell<InOrder<'a>>,
    rearrangements: OnceCell<Rearrangements<'a>>,
}

impl<'a> Sample<'a> {
    pub fn new(segment: &'a RuledSegment<'a>, values: &'a [f64]) -> Self {
        Self { segment, values, in_order: OnceCell::new(), rearrangements: OnceCell::new() }
    }

    pub fn judge(&self, ruled: &RuledCheck<'_>, mut report: impl FnMut(Judged<'_>)) {
        ruled.with_operands(
            |index| self.values[index],
            |operands| {
                let rule = ruled.rule.reading(operands);
                for (component, &index) in ruled.check.results().iter().enumerate() {
                    let result = self.values[usize::from(index)];
                    let outcome =
                        match rule.context.judge_component(rule.op, operands, component, result) {
                            Ok(Verdict::Accepted) => Outcome::Accepted,
                            Ok(Verdict::Indeterminate(why)) => Outcome::Unbounded(why.into()),
                            Ok(Verdict::Rejected) => self.excuse(ruled, component, result),
                            Err(_) => Outcome::Unbounded(Unbounded::NoRule),
                        };
                    report(Judged { rule, operands, component, result, outcome });
                }
            },
        );
    }

    /// Whether what the site permits explains a result that is outside its interval.
    fn excuse(&self, ruled: &RuledCheck<'_>, component: usize, result: f64) -> Outcome {
        if ruled.rule.mode.is_strict() {
            return Outcome::OutOfSpec;
        }
        if !ruled.rule.mode.permits.transform {
            let in_order = self.in_order.get_or_init(|| InOrder::new(self.segment, self.values));
            if let Some(allowed) = in_order.allowed(ruled, component) {
                return if allowed.contains(result) {
                    Outcome::Explained
                } else {
                    Outcome::OutOfSpec
                };
            }
        }
        let rearrangements =
            self.rearrangements.get_or_init(|| Rearrangements::new(self.segment, self.values));
        rearrangements.judge(ruled, component, result)
    }
}
