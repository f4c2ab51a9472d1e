//! Judges the sampled results of a program against their acceptance intervals.
//!
//! `rule` puts a site's operation to the interval engine, and `sample` asks it about each result. A
//! result outside its interval is out-of-spec at once if the site is strict. Otherwise `in_order`
//! asks whether fusing or a reciprocal explains it, where the site permits no more than that, and
//! `fast_math` whether a rearrangement does, with the error bounds of `expansion`. `counter` adds up
//! the outcomes of a site, and `pattern` looks among them for faults that no single result proves.

mod counter;
mod expansion;
mod fast_math;
mod in_order;
mod outcome;
mod pattern;
mod rule;
mod sample;
mod segment;
#[cfg(test)]
mod tests;

use ulpscope_intervals::Fit;
use ulpscope_trace::model::Program;
use ulpscope_trace::table::{Operation, Place, Site, Table};

use counter::VerdictCounter;
pub use counter::{Example, SiteVerdicts};
use rule::Rule;
pub use rule::{Allowed, Evaluation, Standard, Unbounded};
use sample::Sample;
use segment::RuledSegment;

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
    let segments: Vec<_> =
        table.segments.iter().map(|segment| RuledSegment::new(table, segment, standard)).collect();
    let mut counters = vec![VerdictCounter::default(); table.sites.len()];
    let mut values = Vec::new();
    for (index, witness) in program.witnesses.iter().enumerate() {
        let Some(segment) = witness.segment.and_then(|segment| segments.get(segment as usize))
        else {
            continue;
        };
        values.clear();
        values.extend(segment.layout.values.iter().map(|value| value.real(&witness.captured)));
        let sample = Sample::new(segment, &values);
        for ruled in segment.checks.iter().flatten() {
            sample.judge(ruled, |result| counters[ruled.check.site as usize].add(index, &result));
        }
    }
    counters.into_iter().map(VerdictCounter::finish).collect()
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
        for ruled in RuledSegment::new(table, segment, Standard::default()).checks.iter().flatten()
        {
            let places = ruled
                .check
                .operands()
                .flatten()
                .map(|&index| segment.values[usize::from(index)].real);
            found.extend(places.filter_map(|place| {
                let Place::Constant(value) = place else { return None };
                let fit = ruled.rule.context.format.fit(value);
                (!matches!(fit, Fit::Exact | Fit::Rounded)).then_some(UnfitConstant {
                    site: ruled.check.site,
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
