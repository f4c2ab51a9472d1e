//! Adds up the judged results of one site.

use ulpscope_intervals::true_value;

use super::outcome::{Judged, Outcome};
use super::pattern::Pattern;
use super::rule::{Evaluation, Rule, Unbounded};

/// One sampled result that stands for others of its site.
#[derive(Clone, Debug, PartialEq)]
pub struct Example {
    /// Index into the program's witnesses.
    pub witness: usize,
    pub operands: Vec<Vec<f64>>,
    pub result: f64,
    pub evaluation: Evaluation,
    /// How many sampled results it stands for.
    pub count: u64,
}

/// The verdicts on one site.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SiteVerdicts {
    /// Results that got a verdict.
    pub judged: u64,
    /// Results outside their interval that fast math may explain, with too little captured to tell.
    pub undecided: u64,
    /// The worst result that breaks the rules.
    pub out_of_spec: Option<Example>,
    /// A result of finite operands for which the rules allow anything, by [`Unbounded::Overflow`]
    /// or [`Unbounded::Undefined`]; the one with the largest operands.
    pub unbounded: Option<Example>,
}

#[derive(Clone, Default)]
pub struct VerdictCounter {
    judged: u64,
    undecided: u64,
    out_of_spec: Worst,
    /// Results outside their interval, which are out-of-spec if they make a pattern.
    suspects: Worst,
    unbounded: Worst,
    pattern: Pattern,
}

impl VerdictCounter {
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
