//! How an acceptance came about.

use std::fmt;

use crate::{Acceptance, Accuracy, Interval, Op, Unbounded};

/// Everything known about one component of a result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// The `f64` nearest to the mathematical result, if there is one.
    pub true_value: Option<f64>,
    /// The results allowed.
    pub acceptance: Acceptance,
    /// The derivation, innermost step first.
    pub steps: Vec<DerivationStep>,
}

/// One rule applied to intervals.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DerivationStep {
    /// The operation.
    pub op: Op,
    /// Its operands. A step that closes a formula has none.
    pub operands: Vec<Interval>,
    /// The rule.
    pub accuracy: Accuracy,
    /// The results that the rule allows.
    pub result: Result<Interval, Unbounded>,
}

/// A short name for [`DerivationStep`].
pub type Step = DerivationStep;

impl fmt::Display for DerivationStep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.op)?;
        if !self.operands.is_empty() {
            let operands: Vec<_> = self.operands.iter().map(Interval::to_string).collect();
            write!(f, "({})", operands.join(", "))?;
        }
        match self.result {
            Ok(result) => write!(f, " = {result}: {}", self.accuracy),
            Err(why) => write!(f, " is indeterminate: {why}"),
        }
    }
}
