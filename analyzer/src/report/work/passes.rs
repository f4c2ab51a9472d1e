//! Gives each command its figures: how large its values were, and how wrong.

use rayon::prelude::*;
use ulpscope_trace::config::ColorTarget;
use ulpscope_trace::model::Stage;
use ulpscope_trace::storage::largest_float;
use ulpscope_trace::work;

use super::Timeline;
use crate::decimal::shortest_f32;
use crate::report::model::{Figures, Finding, Pass};

pub fn all(timelines: &[Timeline]) -> Vec<Pass> {
    let passes = timelines.par_iter().flat_map(|timeline| {
        timeline.work.commands.par_iter().enumerate().map(move |(number, command)| Pass {
            command: timeline.describe(command, &command.first, None),
            figures: figures(timeline, number as u32),
            ..Pass::default()
        })
    });
    passes.collect()
}

/// `findings` come the most important first.
pub fn mark_guilty(passes: &mut [Pass], findings: &[Finding]) {
    for finding in findings {
        for &index in &finding.commands.passes {
            passes[index].finding.get_or_insert_with(|| finding.id.clone());
            passes[index].severity.get_or_insert(finding.severity);
        }
    }
}

fn figures(timeline: &Timeline, number: u32) -> Figures {
    let counted = || timeline.figures(number).iter().filter(|it| it.key == 0);
    // A vertex shader that has stored nothing says nothing of a fragment shader that went unseen.
    let storing = counted().filter(|it| {
        let stage = timeline.program(it.program).stage;
        matches!(stage, Stage::Fragment | Stage::Compute) || it.largest != 0 || it.non_finite != 0
    });
    let largest = storing.map(|it| magnitude(it.largest)).reduce(f64::max);
    let limit = limit(timeline, timeline.command(number), largest.unwrap_or(0.0));
    Figures {
        invocations: counted().map(|it| it.count).fold(0, u64::saturating_add),
        largest,
        limit,
        headroom: limit.zip(largest).map(|(limit, it)| limit / it).filter(|it| it.is_finite()),
        worst_error: counted().map(|it| magnitude(it.worst)).reduce(f64::max),
        non_finite: counted().map(|it| u64::from(it.non_finite)).sum(),
    }
}

/// A trace that is damaged may have any bits here.
fn magnitude(bits: u32) -> f64 {
    let value = f64::from(f32::from_bits(bits).abs().min(f32::MAX));
    shortest_f32(value).unwrap_or(value)
}

/// A command has one largest value for all that it writes. It is held to the narrowest format that
/// it fits, since it may have gone there, or else to the widest.
fn limit(timeline: &Timeline, command: &work::Command, largest: f64) -> Option<f64> {
    let written = command.first.writes.iter().filter(|(port, _)| *port != work::Port::Depth);
    let formats = written.map(|&(_, index)| timeline.work.resources[index as usize].format);
    let mut limits: Vec<f64> = formats.clone().flatten().filter_map(ColorTarget::largest).collect();
    if command.has_unknown_resources || formats.clone().any(|format| format.is_none()) {
        let widths = command.programs.iter().flat_map(|&it| &timeline.interface(it).stored_widths);
        limits.extend(widths.map(|&bits| largest_float(bits)));
    }
    limits.sort_by(f64::total_cmp);
    limits.iter().find(|&&limit| largest <= limit).or(limits.last()).copied()
}
