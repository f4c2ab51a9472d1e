//! One witness's values, and the judgement of each result among them.

use std::cell::OnceCell;

use ulpscope_intervals::{Op, Operand, Verdict};
use ulpscope_trace::table::{Check, Operation, Place, Segment, Table};

use super::fast_math::Rearrangements;
use super::rule::Rule;
use super::{Standard, Unbounded};

/// The most scalars in the operands of one check: three vectors, or a 4 x 4 matrix.
const MAX_SCALARS: usize = 16;

/// A segment with the rule for each check worked out.
pub struct Plan<'a> {
    pub segment: &'a Segment,
    /// By check. `None` for one that has no rule, or that points outside the table.
    pub steps: Vec<Option<Step<'a>>>,
}

pub struct Step<'a> {
    pub check: &'a Check,
    pub rule: Rule,
}

impl<'a> Plan<'a> {
    pub fn new(table: &Table, segment: &'a Segment, standard: Standard) -> Self {
        Self {
            segment,
            steps: segment
                .checks
                .iter()
                .map(|check| Step::new(table, segment, check, standard))
                .collect(),
        }
    }
}

impl<'a> Step<'a> {
    fn new(table: &Table, segment: &Segment, check: &'a Check, standard: Standard) -> Option<Self> {
        let site = table.sites.get(check.site as usize)?;
        let result = segment.values.get(usize::from(*check.results().first()?))?;
        let well_formed = check.values.len() - check.results().len() <= MAX_SCALARS
            && check.values.iter().all(|&index| usize::from(index) < segment.values.len());
        let rule = Rule::new(table, site, check.op, standard)?;
        let rule = match (check.op, result.real) {
            (Operation::ToInt, Place::U32(_)) => Rule { op: Op::ToU32, ..rule },
            // These mark where the narrow shadow rounds. The driver computes nothing there.
            (Operation::Narrow | Operation::Sample, _) => return None,
            _ => rule,
        };
        well_formed.then_some(Self { check, rule })
    }

    /// Calls `apply` on the operands, with each scalar looked up by `read`.
    pub fn with_operands<T: Copy + Default, R>(
        &self,
        read: impl Fn(usize) -> T,
        apply: impl FnOnce(&[Operand<'_, T>]) -> R,
    ) -> R {
        let mut scalars = [T::default(); MAX_SCALARS];
        for (scalar, &index) in scalars.iter_mut().zip(self.check.operands().flatten()) {
            *scalar = read(index.into());
        }
        let (mut operands, mut count, mut rest) =
            ([Operand::Scalar(T::default()); 3], 0, &scalars[..]);
        for indices in self.check.operands() {
            let (values, tail) = rest.split_at(indices.len());
            (operands[count], count, rest) = (self.rule.operand(values), count + 1, tail);
        }
        apply(&operands[..count])
    }
}

/// What one result shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Accepted,
    /// The rules allow anything for these operands.
    Unbounded(Unbounded),
    /// Outside its interval, but within the bound for rearrangements.
    Explained,
    /// Outside its interval, and an operand comes from arithmetic that was not captured.
    Undecided,
    OutOfSpec,
}

/// One component of a result, judged.
pub struct Judged<'a> {
    pub rule: Rule,
    pub operands: &'a [Operand<'a>],
    pub component: usize,
    pub result: f64,
    pub outcome: Outcome,
}

pub struct Sample<'a> {
    plan: &'a Plan<'a>,
    values: &'a [f64],
    rearrangements: OnceCell<Rearrangements<'a>>,
}

impl<'a> Sample<'a> {
    pub fn new(plan: &'a Plan<'a>, values: &'a [f64]) -> Self {
        Self { plan, values, rearrangements: OnceCell::new() }
    }

    pub fn judge(&self, step: &Step<'_>, mut report: impl FnMut(Judged<'_>)) {
        step.with_operands(
            |index| self.values[index],
            |operands| {
                let rule = step.rule.reading(operands);
                for (component, &index) in step.check.results().iter().enumerate() {
                    let result = self.values[usize::from(index)];
                    let outcome =
                        match rule.context.judge_component(rule.op, operands, component, result) {
                            Ok(Verdict::Accepted) => Outcome::Accepted,
                            Ok(Verdict::Indeterminate(why)) => Outcome::Unbounded(why.into()),
                            Ok(Verdict::Rejected) if rule.strict => Outcome::OutOfSpec,
                            Ok(Verdict::Rejected) => {
                                self.rearrangements().judge(step, component, result)
                            }
                            Err(_) => Outcome::Unbounded(Unbounded::NoRule),
                        };
                    report(Judged { rule, operands, component, result, outcome });
                }
            },
        );
    }

    fn rearrangements(&self) -> &Rearrangements<'a> {
        self.rearrangements.get_or_init(|| Rearrangements::new(self.plan, self.values))
    }
}
