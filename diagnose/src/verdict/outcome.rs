//! The judgement of one result.

use ulpscope_intervals::Operand;

use super::rule::{Rule, Unbounded};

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
