//! Folds any number of passes into a table of a given length.

use std::ops::Range;

use crate::diagnose::Severity;
use crate::report::model::{Figures, Pass};

/// Passes that follow one another.
pub struct Row<'a> {
    /// Never empty.
    pub passes: &'a [Pass],
    /// The worst of each figure, and the sums of the counts.
    pub figures: Figures,
    /// The first of those that are guilty of the most severe finding.
    pub guiltiest: Option<&'a Pass>,
}

impl<'a> Row<'a> {
    pub fn of(passes: &'a [Pass]) -> Row<'a> {
        let guilty = passes.iter().rev().filter(|pass| pass.severity.is_some());
        Row {
            passes,
            figures: passes.iter().map(|pass| pass.figures).reduce(worst).unwrap_or_default(),
            guiltiest: guilty.max_by_key(|pass| pass.severity),
        }
    }

    pub fn severity(&self) -> Option<Severity> {
        self.guiltiest.and_then(|pass| pass.severity)
    }
}

/// What neighbours need to share in order to be folded.
#[derive(Clone, Copy)]
struct Likeness {
    outer_labels: usize,
    writes: bool,
}

impl Likeness {
    fn groups(self, passes: &[Pass]) -> impl Iterator<Item = &[Pass]> {
        passes.chunk_by(move |one, other| {
            let (a, b) = (&one.command, &other.command);
            let [labels, others] = [a, b].map(|it| it.labels.iter().take(self.outer_labels));
            (a.timeline, one.severity) == (b.timeline, other.severity)
                && labels.eq(others)
                && (!self.writes || a.writes == b.writes)
        })
    }
}

/// At most `most` rows, which together have every pass. Neighbours are folded by ever fewer of their
/// labels. If that is not enough, so is all that lies between the rows that matter most.
pub fn rows(passes: &[Pass], most: usize) -> Vec<Row<'_>> {
    if passes.len() <= most {
        return passes.chunks(1).map(Row::of).collect();
    }
    let depth = passes.iter().map(|pass| pass.command.labels.len()).max().unwrap_or(0);
    let by_target = (0..=depth).rev().map(|outer_labels| Likeness { outer_labels, writes: true });
    let by_labels = (1..=depth).rev().map(|outer_labels| Likeness { outer_labels, writes: false });
    if let Some(it) = by_target.chain(by_labels).find(|it| it.groups(passes).nth(most).is_none()) {
        return it.groups(passes).map(Row::of).collect();
    }
    let closest = Likeness { outer_labels: depth, writes: true };
    let groups: Vec<Row> = closest.groups(passes).map(Row::of).collect();
    let mut starts = vec![0];
    groups.iter().for_each(|row| starts.push(starts[starts.len() - 1] + row.passes.len()));
    let span = |range: Range<usize>| &passes[starts[range.start]..starts[range.end]];
    let (mut rows, mut next) = (Vec::new(), 0);
    for kept in notable(&groups, most.saturating_sub(1) / 2) {
        rows.extend([next..kept, kept..kept + 1].map(span));
        next = kept + 1;
    }
    rows.push(span(next..groups.len()));
    rows.into_iter().filter(|passes| !passes.is_empty()).map(Row::of).collect()
}

/// The indices, in order, of the rows that matter most.
fn notable(rows: &[Row], count: usize) -> Vec<usize> {
    // The first NaN of a series says more than those that follow from it.
    let onset = rows.iter().position(|row| row.figures.non_finite > 0);
    let alarm = |index: usize| (Some(index) == onset, rows[index].severity());
    let share_of_too_much = |index: usize| {
        let Figures { headroom, worst_error, .. } = rows[index].figures;
        headroom.map_or(0.0, f64::recip).max(worst_error.unwrap_or(0.0))
    };
    let mut indices: Vec<usize> = (0..rows.len()).collect();
    indices.sort_by(|&a, &b| {
        alarm(b).cmp(&alarm(a)).then(share_of_too_much(b).total_cmp(&share_of_too_much(a)))
    });
    indices.truncate(count);
    indices.sort_unstable();
    indices
}

fn worst(a: Figures, b: Figures) -> Figures {
    let greater = |a: Option<f64>, b: Option<f64>| a.into_iter().chain(b).reduce(f64::max);
    let room = |it: &Figures| (it.headroom.unwrap_or(f64::INFINITY), it.limit.is_none());
    let tighter = if room(&b) < room(&a) { b } else { a };
    Figures {
        invocations: a.invocations.saturating_add(b.invocations),
        largest: greater(a.largest, b.largest),
        limit: tighter.limit,
        headroom: tighter.headroom,
        worst_error: greater(a.worst_error, b.worst_error),
        non_finite: a.non_finite.saturating_add(b.non_finite),
    }
}
