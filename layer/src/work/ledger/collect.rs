//! Reads the sheets of the recordings that have been submitted, until their runs have ended.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use ulpscope_trace::work::{Addition, Figures};

use super::{Ledger, Visit};
use crate::catalog::{Catalog, ProgramId};
use crate::commands::Recording;

/// A recording with visits that have not been seen to end. All its visits count in the same sheets.
pub(super) struct Open {
    recording: Arc<Recording>,
    /// The submission of each such visit, and whether a command is selected in it.
    running: Vec<(u64, bool)>,
    /// The selected visits since the sheets were last emptied.
    runs: u32,
    /// Those visits, by their first selected command. Of several with the same, the latest is kept.
    pub(super) sharers: BTreeMap<u32, Visit>,
}

impl Open {
    pub(super) fn new(recording: Arc<Recording>) -> Open {
        Open { recording, running: Vec::new(), runs: 0, sharers: BTreeMap::new() }
    }

    pub(super) fn add(&mut self, submission: u64, visit: Visit) {
        let first = visit.places.iter().find_map(|place| place.command);
        self.running.push((submission, first.is_some()));
        self.runs = self.runs.saturating_add(first.is_some().into());
        self.sharers.extend(first.map(|first| (first, visit)));
    }

    /// No selected visit is under way.
    pub(super) fn is_settled(&self) -> bool {
        self.running.iter().all(|&(_, is_selected)| !is_selected)
    }
}

impl Ledger {
    /// `count` is told each program's invocations, and whether they are settled. Those that are not
    /// come again in the next call.
    pub fn collect(
        &mut self,
        running: &FxHashSet<u64>,
        catalog: &Catalog,
        mut count: impl FnMut(ProgramId, u64, bool),
    ) {
        let mut all = mem::take(&mut self.open);
        for open in all.values_mut() {
            open.running.retain(|(submission, _)| running.contains(submission));
            let is_settled = open.is_settled();
            for index in (0..open.recording.commands.len()).filter(|_| open.runs > 0) {
                self.read_sheets(open, index, is_settled, catalog, &mut count);
            }
            if is_settled {
                (open.runs, open.sharers) = Default::default();
            }
            // A run that was left out has counted too, if it overlapped with a selected one.
            if open.running.is_empty() && self.may_pause() {
                open.recording.all_sheets().for_each(|(program, sheet)| sheet.empty(program));
            }
        }
        all.retain(|_, open| !open.running.is_empty());
        self.open = all;
    }

    /// Adds what the recording's command with this index has counted to the figures. If its visits
    /// are different commands of the trace, each gets an equal share.
    fn read_sheets(
        &mut self,
        open: &Open,
        index: usize,
        is_settled: bool,
        catalog: &Catalog,
        count: &mut impl FnMut(ProgramId, u64, bool),
    ) {
        let sharers = open.sharers.values();
        let sharers = sharers.filter_map(|visit| Some((visit, visit.places[index].command?)));
        let shares = sharers.clone().count() as u32;
        let mut incidents = 0;
        let sheets = open.recording.sheets(&open.recording.commands[index]);
        for (program, sheet) in sheets.filter(|_| shares > 0) {
            let Some(number) = catalog.index(program.id) else { continue };
            let runs = Figures { program: number as u32, runs: open.runs, ..Figures::default() };
            sheet.read(runs, |all| {
                match all.key {
                    0 => count(program.id, all.count, is_settled),
                    _ => incidents += all.count,
                }
                for (visit, command) in sharers.clone() {
                    let (worst_frame, worst_index) = (visit.frame, visit.places[index].index);
                    let figures =
                        Figures { command, worst_frame, worst_index, ..share(all, shares) };
                    self.rows.add(figures, is_settled);
                }
            });
            sheet.reseed();
            if is_settled {
                sheet.empty(program);
            }
        }
        if incidents > 0 {
            self.has_shared_incidents |= shares > 1;
            sharers.for_each(|(visit, command)| self.note_guilt(command, visit, index, incidents));
        }
    }

    /// Describes this run of a command in the trace, if it had far more incidents than any before.
    fn note_guilt(&mut self, number: u32, visit: &Visit, index: usize, incidents: u64) {
        let (command, place) = (&visit.recording.commands[index], visit.places[index]);
        let (guilt, level) = (&mut self.guilt[number as usize], incidents.ilog2() + 1);
        if level <= guilt.level {
            return;
        }
        if let (Some(snapshots), Some(_)) = (&mut self.snapshots, place.target) {
            snapshots.note_guilty_draw(number);
        }
        let this_run = (visit.frame, place.index);
        guilt.level = level;
        if mem::replace(&mut guilt.described, this_run) == this_run {
            return;
        }
        let (descriptors, mut resources) =
            (self.inventory.descriptors(), self.inventory.resources());
        let target = visit.target(place);
        self.uses.find((&visit.recording, command), target, &descriptors, &mut resources);
        let run = visit.run(place, command);
        let run = self.listed.complete(run, &self.uses, &resources, &mut self.additions);
        self.additions.push(Addition::Guiltiest(number, run));
    }
}

/// One of so many equal shares, rounded up so that no finding is lost.
fn share(all: Figures, shares: u32) -> Figures {
    Figures {
        runs: all.runs.div_ceil(shares),
        count: all.count.div_ceil(shares.into()),
        non_finite: all.non_finite.div_ceil(shares),
        unplaced: all.unplaced.div_ceil(shares),
        ..all
    }
}
