//! Puts an assessment into words.
//!
//! [`finding`] describes each bug. [`evidence`] picks its example and [`story`] reads the code around
//! it. From those, [`wording`] says what happened, [`advice`] what to do, and [`proof`] how to try
//! that. [`whereabouts`] names its commands, and [`relayed`] follows it back into the stage before.
//! [`contraction`] adds a second reading where there is one, and [`notes`] what no sink has seen.
//! [`storage`] describes what formats have done.

mod advice;
mod contraction;
mod evidence;
mod finding;
mod notes;
mod proof;
mod relayed;
mod storage;
mod story;
mod whereabouts;
mod wording;

use std::collections::HashSet;

use ulpscope_graph::flow::Point;
use ulpscope_trace::Excuse;

use crate::assess::Assessment;
use crate::case::Case;
use crate::model::{Diagnosis, Kind, Severity};

/// A note within this many operations after a NaN or Inf is part of the same story.
const WAKE: u32 = 4;

/// The most important first.
pub fn explain(case: &Case, assessment: &Assessment) -> Vec<Diagnosis> {
    let mut diagnoses = notes::out_of_spec(case);
    for bug in &assessment.bugs {
        let (diagnosis, harm) = (finding::describe(case, bug, assessment), bug.lead.worst());
        if diagnosis.stage_of_cause().is_none() {
            diagnoses.extend(contraction::accidental_loss(case, harm, &diagnosis));
            diagnoses.extend(contraction::fusion(case, harm, &diagnosis));
        }
        diagnoses.push(diagnosis);
    }
    diagnoses.extend(assessment.mishaps.iter().map(|mishap| storage::describe(case, mishap)));
    diagnoses.extend(notes::of(case, assessment));
    diagnoses.sort_by(|a, b| b.severity.cmp(&a.severity).then(b.rank.total_cmp(&a.rank)));
    drop_repeated_notes(case, &mut diagnoses);
    diagnoses
}

/// Keeps one note for an instruction that nothing else explains, and one example of each excuse.
fn drop_repeated_notes(case: &Case, diagnoses: &mut Vec<Diagnosis>) {
    let (mut explained, mut excuses) = (HashSet::new(), HashSet::new());
    diagnoses.retain(|diagnosis| {
        let (cause, is_alarm) = (&diagnosis.cause, diagnosis.severity > Severity::Note);
        let is_own = diagnosis.stage_of_cause().is_none();
        let is_first = !is_own || explained.insert(cause.offset);
        explained.extend(&diagnosis.contributors);
        if is_alarm {
            explained.extend(&diagnosis.path);
        }
        if is_alarm && is_own && matches!(diagnosis.kind, Kind::Overflow | Kind::Undefined) {
            let point = Point { offset: cause.offset, calls: cause.calls.clone() };
            explained.extend(case.reach(&point, WAKE).points().map(|point| point.offset));
        }
        // Each NaN or Inf that is tested for is a risk of its own, since fast math may drop the test.
        is_alarm
            || is_first
                && diagnosis.excuse.is_none_or(|it| it == Excuse::Tested || excuses.insert(it))
    });
}
