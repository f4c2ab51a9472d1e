//! Reads the sheets of the visits that are open, and closes those that have ended.

use std::mem;

use rustc_hash::FxHashSet;
use ulpscope_trace::work::{Addition, Figures};

use super::{Ledger, Place, Visit, address};
use crate::catalog::{Catalog, ProgramId};
use crate::commands::Command;

impl Ledger {
    /// `count` is told each program's invocations, and whether they are settled. Those that are not
    /// come again in the next call.
    pub fn collect(
        &mut self,
        running: &FxHashSet<u64>,
        catalog: &Catalog,
        mut count: impl FnMut(ProgramId, u64, bool),
    ) {
        let mut visits = mem::take(&mut self.visits);
        for visit in visits.iter().filter(|visit| !running.contains(&visit.submission)) {
            if let Some(open) = self.open.get_mut(&address(&visit.recording)) {
                open.visits -= 1;
                open.selected -= u32::from(visit.is_selected());
            }
        }
        // The runs of one recording share its sheets, which count for the latest of them.
        let mut read = FxHashSet::default();
        for visit in visits.iter().rev().filter(|visit| visit.is_selected()) {
            let key = address(&visit.recording);
            let Some(open) = self.open.get_mut(&key).filter(|_| read.insert(key)) else { continue };
            let is_settled = open.selected == 0;
            let runs = if is_settled { mem::take(&mut open.runs) } else { open.runs };
            for (command, &place) in visit.recording.commands.iter().zip(&visit.places) {
                self.read_sheets(visit, (command, place), runs, is_settled, catalog, &mut count);
            }
        }
        visits.retain(|visit| running.contains(&visit.submission));
        self.open.retain(|_, open| open.visits > 0);
        self.visits = visits;
    }

    fn read_sheets(
        &mut self,
        visit: &Visit,
        (command, place): (&Command, Place),
        runs: u32,
        is_settled: bool,
        catalog: &Catalog,
        count: &mut impl FnMut(ProgramId, u64, bool),
    ) {
        let Some(number) = place.command else { return };
        let mut incidents = 0;
        for (program, sheet) in visit.recording.sheets(command) {
            let Some(index) = catalog.index(program.id) else { continue };
            let run = Figures {
                command: number,
                program: index as u32,
                runs,
                worst_frame: visit.frame,
                worst_index: place.index,
                ..Figures::default()
            };
            sheet.read(run, |figures| {
                match figures.key {
                    0 => count(program.id, figures.count, is_settled),
                    _ => incidents += figures.count,
                }
                self.rows.add(figures, is_settled);
            });
            sheet.renew(program, is_settled);
        }
        let (guilt, level) =
            (&mut self.guilt[number as usize], u64::BITS - incidents.leading_zeros());
        if level > guilt.level {
            guilt.level = level;
            let this_run = (visit.frame, place.index);
            if mem::replace(&mut guilt.described, this_run) != this_run {
                self.describe_as_guiltiest(number, visit, (command, place));
            }
        }
    }

    fn describe_as_guiltiest(
        &mut self,
        number: u32,
        visit: &Visit,
        (command, place): (&Command, Place),
    ) {
        let (descriptors, mut resources) =
            (self.inventory.descriptors(), self.inventory.resources());
        self.uses.find(
            (&visit.recording, command),
            visit.target(place),
            &descriptors,
            &mut resources,
        );
        let run = visit.run(place, command);
        let run = self.listed.complete(run, &self.uses, &resources, &mut self.additions);
        self.additions.push(Addition::Guiltiest(number, run));
    }
}
