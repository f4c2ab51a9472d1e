//! Judges the sampled results of a program against their acceptance intervals.
//!
//! `rule` puts a site's operation to the interval engine. A result outside its interval is
//! out-of-spec at once if the site is strict. Otherwise `fast_math` asks whether a rearrangement
//! explains it, with the error bounds of `expansion`, and `pattern` looks at the results of a site
//! together for faults that no single one proves.

mod expansion;
mod fast_math;
mod pattern;
mod rule;
mod sample;
mod tally;
#[cfg(test)]
mod tests;

use ulpscope_intervals::Fit;
use ulpscope_trace::model::Program;
use ulpscope_trace::table::{Operation, Place, Site, Table};

use rule::Rule;
use sample::{Plan, Sample};
use tally::Tally;

/// Which specification results are held to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standard {
    /// WGSL's table, and not Vulkan's.
    pub wgsl: bool,
    /// tanh must be exactly +-1 for large arguments.
    pub strict_tanh: bool,
}

/// What the rules allow for one component of a result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Allowed {
    /// The hull of the accepted values.
    Between(f64, f64),
    Anything(Unbounded),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unbounded {
    /// The result, or a step on the way to it, may leave the type's range.
    Overflow,
    /// An operand is outside the domain, or outside the range of bounded accuracy.
    Undefined,
    /// An operand is NaN or Inf, or the rules do not cover the operation.
    NoRule,
}

/// One component of one operation, evaluated.
#[derive(Clone, Debug, PartialEq)]
pub struct Evaluation {
    /// The infinitely precise result, rounded to f64; NaN if there is none.
    pub exact: f64,
    pub allowed: Allowed,
}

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

/// A constant operand that overflows or vanishes at the precision of the site that uses it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct UnfitConstant {
    pub site: u32,
    pub value: f64,
    /// Never [`Fit::Exact`] or [`Fit::Rounded`].
    pub fit: Fit,
}

/// Judges the real values in every witness. The result is indexed by site.
pub fn judge(program: &Program, standard: Standard) -> Vec<SiteVerdicts> {
    let table = &program.table;
    let plans: Vec<_> =
        table.segments.iter().map(|segment| Plan::new(table, segment, standard)).collect();
    let mut tallies = vec![Tally::default(); table.sites.len()];
    let mut values = Vec::new();
    for (index, witness) in program.witnesses.iter().enumerate() {
        let Some(plan) = witness.segment.and_then(|segment| plans.get(segment as usize)) else {
            continue;
        };
        values.clear();
        values.extend(plan.segment.values.iter().map(|value| value.real(&witness.captured)));
        let sample = Sample::new(plan, &values);
        for step in plan.steps.iter().flatten() {
            sample.judge(step, |result| tallies[step.check.site as usize].add(index, &result));
        }
    }
    tallies.into_iter().map(Tally::finish).collect()
}

/// Evaluates `op` at a site's precision, one entry per result. Empty if there is no such rule.
pub fn evaluate(
    table: &Table,
    site: &Site,
    op: Operation,
    operands: &[Vec<f64>],
    standard: Standard,
) -> Vec<Evaluation> {
    Rule::new(table, site, op, standard).map(|rule| rule.evaluate(operands)).unwrap_or_default()
}

/// The constants that the shader's operations cannot hold, whether or not they ever ran; at most
/// one per site.
pub fn unfit_constants(table: &Table) -> Vec<UnfitConstant> {
    let mut found = Vec::new();
    for segment in &table.segments {
        for step in Plan::new(table, segment, Standard::default()).steps.iter().flatten() {
            let places = step
                .check
                .operands()
                .flatten()
                .map(|&index| segment.values[usize::from(index)].real);
            found.extend(places.filter_map(|place| {
                let Place::Constant(value) = place else { return None };
                let fit = step.rule.context.format.fit(value);
                (!matches!(fit, Fit::Exact | Fit::Rounded)).then_some(UnfitConstant {
                    site: step.check.site,
                    value,
                    fit,
                })
            }));
        }
    }
    found.sort_by_key(|constant| constant.site);
    found.dedup_by_key(|constant| constant.site);
    found
}
