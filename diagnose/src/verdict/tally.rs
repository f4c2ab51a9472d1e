//! Adds up the judged results of one site.

use ulpscope_intervals::true_value;

use super::pattern::Pattern;
use super::rule::Rule;
use super::sample::{Judged, Outcome};
use super::{Example, SiteVerdicts, Unbounded};

#[derive(Clone, Default)]
pub struct Tally {
    judged: u64,
    undecided: u64,
    out_of_spec: Worst,
    /// Results outside their interval, which are out-of-spec if they make a pattern.
    suspects: Worst,
    unbounded: Worst,
    pattern: Pattern,
}

impl Tally {
    pub fn add(&mut self, witness: usize, judged: &Judged<'_>) {
        match judged.outcome {
            Outcome::Unbounded(Unbounded::NoRule) => return,
            Outcome::Unbounded(_) => self.unbounded.add(witness, judged, largest_operand(judged)),
            Outcome::OutOfSpec => self.out_of_spec.add(witness, judged, error_in_ulps(judged)),
            Outcome::Accepted | Outcome::Explained | Outcome::Undecided => {}
        }
        if judged.outcome == Outcome::Undecided {
            self.undecided += 1;
        } else {
            self.judged += 1;
        }
        if self.pattern.add(judged) {
            self.suspects.add(witness, judged, error_in_ulps(judged));
        }
    }

    pub fn finish(self) -> SiteVerdicts {
        let (judged, undecided, out_of_spec) = if self.pattern.convicts() {
            (self.judged + self.undecided, 0, self.suspects)
        } else {
            (self.judged, self.undecided, self.out_of_spec)
        };
        SiteVerdicts {
            judged,
            undecided,
            out_of_spec: out_of_spec.example(),
            unbounded: self.unbounded.example(),
        }
    }
}

/// Counts results, and keeps the one of highest rank.
#[derive(Clone, Default)]
struct Worst {
    count: u64,
    kept: Option<Kept>,
}

#[derive(Clone)]
struct Kept {
    rank: f64,
    witness: usize,
    rule: Rule,
    operands: Vec<Vec<f64>>,
    component: usize,
    result: f64,
}

impl Worst {
    fn add(&mut self, witness: usize, judged: &Judged<'_>, rank: f64) {
        self.count += 1;
        if self.kept.as_ref().is_none_or(|kept| rank > kept.rank) {
            let operands =
                judged.operands.iter().map(|operand| operand.values().to_vec()).collect();
            let Judged { rule, component, result, .. } = *judged;
            self.kept = Some(Kept { rank, witness, rule, operands, component, result });
        }
    }

    fn example(self) -> Option<Example> {
        let Kept { witness, rule, operands, component, result, .. } = self.kept?;
        let evaluation = rule.evaluate(&operands).into_iter().nth(component)?;
        Some(Example { witness, operands, result, evaluation, count: self.count })
    }
}

fn largest_operand(judged: &Judged<'_>) -> f64 {
    judged
        .operands
        .iter()
        .flat_map(|operand| operand.values())
        .fold(0.0, |largest, value| value.abs().max(largest))
}

fn error_in_ulps(judged: &Judged<'_>) -> f64 {
    let truth =
        true_value(judged.rule.op, judged.operands, judged.component).ok().flatten().unwrap_or(0.0);
    let error = (judged.result - truth).abs() / judged.rule.context.format.ulp(truth);
    if error.is_nan() { f64::INFINITY } else { error }
}
