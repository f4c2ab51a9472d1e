//! Describes one bug.

use ulpscope_trace::layout::Event;
use ulpscope_trace::table::Operation;

use super::story::Story;
use super::{advice, evidence, proof, relayed, whereabouts, wording};
use crate::assess::{Assessment, Bug, Culprit, replay};
use crate::case::Case;
use crate::model::{Cause, Diagnosis};
use crate::samples::widened;

pub fn describe(case: &Case, bug: &Bug, assessment: &Assessment) -> Diagnosis {
    let (harm, story) = (bug.lead.worst(), Story::of(case, bug.lead.worst()));
    // A hidden harm has the invocations of the one that covers it, so they are not counted again.
    let counted = bug
        .members()
        .flat_map(|it| it.at(harm.sink))
        .filter(|it| !it.is_hidden() && it.is_real >= harm.is_birth());
    let count =
        counted.map(|it| it.count).sum::<u64>().clamp(harm.count, harm.total.max(harm.count));
    let as_severe = bug.members().filter(|it| it.worst().severity == harm.severity);
    let weight: f64 = as_severe
        .filter(|it| it.worst().is_hidden() == harm.is_hidden())
        .map(Culprit::weight)
        .sum();
    let is_covered = !harm.is_alarm() && assessment.cover.may_hide(case, &harm.point);
    let mut contributors: Vec<u32> = bug.others.iter().map(|it| it.worst().site.offset).collect();
    contributors.extend(
        too_narrow(&story).into_iter().filter(|it| !contributors.contains(it)).collect::<Vec<_>>(),
    );
    let whereabouts = whereabouts::of_bug(case, bug);
    let mut diagnosis = Diagnosis {
        kind: bug.lead.kind(),
        severity: harm.severity,
        // What was only replayed comes after what has covered it.
        rank: if harm.is_hidden() { weight / 16.0 } else { weight }.ln_1p(),
        message: wording::headline(&story, is_covered),
        count,
        total: harm.total,
        cause: Cause {
            offset: harm.site.offset,
            range: range(&story),
            ..evidence::cause(case, harm.blamed, wording::at_cause(&story))
        },
        contributors,
        path: story.path.iter().map(|point| point.offset).collect(),
        effect: (harm.is_alarm() || !harm.is_hidden())
            .then(|| wording::effect(&story, count, whereabouts.commands.first())),
        advice: advice::of(&story),
        proof: proof::of(&story, bug, &assessment.bugs),
        excuse: harm.excuse,
        pixels: (bug.members().flat_map(|culprit| &culprit.harms))
            .filter(|it| it.is_hidden() == harm.is_hidden())
            .flat_map(|harm| case.counters.pixels(&harm.tally))
            .collect(),
        witness: story.evidence.clone(),
        whereabouts,
        earlier_stage: None,
    };
    relayed::trace_back(&story, bug, is_covered, &mut diagnosis);
    diagnosis
}

/// The later operations that would overflow in the cause's place, if it alone were raised.
fn too_narrow(story: &Story) -> Vec<u32> {
    let Story { case, harm, .. } = *story;
    let Some(example) =
        story.example().filter(|_| harm.event == Event::Overflow && harm.is_alarm())
    else {
        return Vec::new();
    };
    let reach = case.reach(&harm.point, u32::MAX);
    replay(case, &harm.point, &reach, [example.reference, example.narrow], harm.sink).too_narrow
}

/// The sampled results at the cause. `None` where they would seem to deny what is claimed.
fn range(story: &Story) -> Option<[f64; 2]> {
    let (harm, sampled) = (story.harm, story.case.samples.range(story.harm.blamed));
    // The real results of an overflow on this device are not finite, and so not among the samples.
    let range = story.example().map_or(sampled, |example| widened(sampled, example.reference))?;
    let largest = range[0].abs().max(range[1].abs());
    let shows_it = match (harm.event, harm.site.op) {
        (Event::Overflow, Operation::Length | Operation::Distance) => {
            story.overflows(largest * largest)
        }
        (Event::Overflow, _) => story.overflows(largest),
        (Event::Underflow, op) => story.example().is_some() && op != Operation::Normalize,
        _ => true,
    };
    shows_it.then_some(range)
}
