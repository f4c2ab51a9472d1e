//! Goes through submitted recordings in order, and gives each command its place.

use std::hash::{Hash, Hasher};
use std::mem;
use std::sync::Arc;

use ash::vk;
use rustc_hash::FxHasher;
use ulpscope_trace::snapshot::Writer;
use ulpscope_trace::work::{self, Addition, CommandKind, Port};

use super::collect::Open;
use super::snapshots::Snapshots;
use super::{Frame, Guilt, Ledger, Place, Visit};
use crate::catalog::Catalog;
use crate::commands::{Command, Event, Recording, Target};
use crate::work::flows::{self, Access};
use crate::work::histories::Mark;
use crate::work::identity::{Identity, Likeness};
use crate::work::labels::Stack;
use crate::work::runs::Use;
use crate::work::{Descriptors, Reference, Resources};

/// The state of one submission as it is gone through.
struct Walk<'a> {
    ledger: &'a mut Ledger,
    catalog: &'a Catalog,
    descriptors: &'a Descriptors,
    resources: &'a mut Resources,
    submission: u64,
    frame: u32,
    queue_labels: Stack,
    labels: Stack,
    /// Some recording copies its results.
    captures: bool,
}

impl Ledger {
    /// Enters the submissions that are waiting. The application must not change or destroy what
    /// they use before it has waited for them, so their handles still mean the same.
    pub fn enter(&mut self, catalog: &Catalog) {
        if self.waiting.is_empty() {
            return;
        }
        let inventory = self.inventory.clone();
        let (descriptors, mut resources) = (inventory.descriptors(), inventory.resources());
        while let Some((submitted, queue_labels)) = self.waiting.pop_front() {
            if self.frame.number != Some(submitted.frame) {
                self.frame = Frame { number: Some(submitted.frame), ..Frame::default() };
                self.identities.start_frame();
            }
            let labels = mem::take(&mut self.queues.entry(submitted.queue).or_default().recorded);
            let mut walk = Walk {
                ledger: self,
                catalog,
                descriptors: &descriptors,
                resources: &mut resources,
                submission: submitted.number,
                frame: submitted.frame,
                queue_labels,
                labels,
                captures: submitted
                    .recordings
                    .iter()
                    .flat_map(|it| it.with_secondaries())
                    .any(Recording::captures),
            };
            submitted.recordings.iter().for_each(|recording| walk.visit(recording, None));
            let labels = walk.labels;
            self.queues.entry(submitted.queue).or_default().recorded = labels;
            self.snapshots.iter_mut().for_each(Snapshots::end_submission);
        }
    }

    /// Frames end at presents from now on, and are counted from 0 again.
    pub fn add_swapchain(&mut self, catalog: &Catalog) {
        self.enter(catalog);
        (self.has_swapchain, self.frame.number) = (true, None);
    }
}

impl Walk<'_> {
    fn visit(&mut self, recording: &Arc<Recording>, inherited: Option<&Arc<Target>>) {
        let mut visit = Visit {
            recording: recording.clone(),
            frame: self.frame,
            places: Vec::with_capacity(recording.commands.len()),
            ordinals: Vec::new(),
            targets: inherited.into_iter().cloned().collect(),
        };
        for (position, event) in &recording.events {
            self.place_up_to(*position as usize, &mut visit);
            match event {
                Event::Label(Some(text)) => {
                    let Ledger { settings, texts, additions, .. } = self.ledger;
                    self.labels.push(text, &settings.filter, |text| texts.number(text, additions));
                }
                Event::Label(None) => self.labels.pop(),
                Event::Target(target) => visit.targets.push(target.clone()),
                Event::Clear(reference) => _ = self.clear(*reference),
                Event::ClearArea(view, area) => _ = self.clear_area(*view, *area),
                Event::ClearAttachments => {
                    let views = visit.targets.last().into_iter().flat_map(|it| &it.colors);
                    views.for_each(|&view| _ = self.end_histories(Reference::ImageView(view)));
                }
                Event::Copy { from, to } => _ = self.copy(*from, *to),
                Event::Captured(copy) => {
                    let Ledger { snapshots, listed, additions, .. } = self.ledger;
                    let resource =
                        || listed.number(self.resources.describe(&copy.source), additions);
                    if let Some(snapshots) = snapshots {
                        snapshots.note_copy(copy, self.submission, self.frame, resource);
                    }
                }
                Event::Execute(secondary) => self.visit(secondary, visit.targets.last()),
            }
        }
        self.place_up_to(recording.commands.len(), &mut visit);
        if !visit.places.is_empty() {
            self.open(visit);
        }
    }

    fn open(&mut self, visit: Visit) {
        let may_pause = self.ledger.may_pause();
        let Ledger { open, tickets, .. } = self.ledger;
        let recording = &visit.recording;
        let open = open.entry(recording.number).or_insert_with(|| Open::new(recording.clone()));
        // The sheets of a recording are shared by all its runs. So they may be paused only when no
        // selected run is under way.
        let is_settled = open.is_settled();
        for (command, place) in recording.commands.iter().zip(&visit.places) {
            for (_, sheet) in recording.sheets(command) {
                if let Some(number) = place.command {
                    tickets.resize(tickets.len().max(sheet.number() + 1), None);
                    tickets[sheet.number()] = Some((visit.frame, number));
                }
                if may_pause && (place.command.is_some() || is_settled) {
                    sheet.set_paused(place.command.is_none());
                }
            }
        }
        open.add(self.submission, visit);
    }

    fn place_up_to(&mut self, end: usize, visit: &mut Visit) {
        let recording = visit.recording.clone();
        for command in &recording.commands[visit.places.len()..end] {
            let frame = &mut self.ledger.frame;
            let target =
                visit.targets.len().checked_sub(1).filter(|_| command.kind == CommandKind::Draw);
            let mut place = Place {
                command: None,
                index: frame.commands,
                first_ordinal: visit.ordinals.len() as u32,
                target: target.map(|index| index as u32),
            };
            frame.commands = frame.commands.saturating_add(1);
            let programs = &recording.executable(command).programs;
            let ordinals = programs.iter().map(|it| *frame.by_shader.entry(it.shader).or_default());
            visit.ordinals.extend(ordinals);
            // One module may hold several of the stages, and still counts once.
            for (program, ordinal) in
                programs.iter().zip(&visit.ordinals[place.first_ordinal as usize..])
            {
                frame.by_shader.insert(program.shader, ordinal.saturating_add(1));
            }
            let uses = &mut self.ledger.uses;
            uses.find((&recording, command), visit.target(place), self.descriptors, self.resources);
            let is_selected = self.select(&recording, command);
            place.command = is_selected.then(|| self.identify(visit, place, command));
            let mark = self.follow_history(&recording, command, place);
            self.follow_data(place.command, mark);
            let Ledger { snapshots, uses, .. } = self.ledger;
            if let (Some(snapshots), Some(command), true) =
                (snapshots, place.command, self.captures)
            {
                for used in uses.list.iter().filter(|used| used.writes) {
                    snapshots.note_writer(
                        used.part.start(),
                        Writer { index: place.index, command, port: used.port },
                    );
                }
            }
            visit.places.push(place);
        }
    }

    /// Whether the next command goes into the trace. It also counts the frame.
    fn select(&mut self, recording: &Recording, command: &Command) -> bool {
        let (is_labelled, executable) = (self.is_labelled(), recording.executable(command));
        let Ledger { settings, frame, counts, .. } = self.ledger;
        let is_wanted = is_labelled && settings.frames.contains(self.frame);
        let is_audited = executable.is_audited();
        let is_forced = is_audited
            && (recording.has_run_before() || command.kind == CommandKind::TraceRays)
            && (!is_wanted || settings.every > 1);
        let tallies = [
            (true, &mut counts.seen),
            (is_wanted && is_audited, &mut counts.audited),
            (is_forced, &mut counts.forced),
        ];
        for ((applies, count), is_counted) in tallies.into_iter().zip(&mut frame.is_counted) {
            *count = count.saturating_add((applies && !mem::replace(is_counted, true)).into());
        }
        // Under `every`, a recording that runs once is left out on purpose.
        let is_missed = is_wanted && (settings.every == 1 || recording.has_run_before());
        self.ledger.has_missed_commands |= executable.is_left_out && is_missed;
        self.ledger.has_passed_labels |= executable.is_uncounted && !is_labelled;
        is_wanted && !executable.is_left_out
    }

    /// Whether the `labels` setting selects the next command.
    fn is_labelled(&self) -> bool {
        let matches = self.labels.is_selected() || self.queue_labels.is_selected();
        matches || !self.ledger.settings.filter.has_labels()
    }

    /// The command's number in the trace, to which it is added if it is new.
    fn identify(&mut self, visit: &Visit, place: Place, command: &Command) -> u32 {
        let (ledger, executable) = (&mut *self.ledger, visit.recording.executable(command));
        let likeness_of = |counts: &dyn Fn(&Use) -> bool| {
            let mut hasher = FxHasher::default();
            let counted = ledger.uses.list.iter().filter(|used| counts(used));
            counted.for_each(|used| used.part.likeness.hash(&mut hasher));
            hasher.finish()
        };
        let likeness = Likeness {
            programs: executable.likeness,
            queue_labels: self.queue_labels.likeness(),
            labels: self.labels.likeness(),
            target: likeness_of(&|used| matches!(used.port, Port::Color(_) | Port::Depth)),
        };
        // Where frames are only submissions, the same place in two of them may be different work.
        let has_variants = !ledger.has_swapchain && command.kind != CommandKind::Draw;
        let variant = if has_variants { likeness_of(&|used| !used.is_uniform) } else { 0 };
        let (number, is_folded) = match ledger.identities.identify(likeness, variant) {
            Identity::Known(number) => return number,
            Identity::New { number, is_folded } => (number, is_folded),
        };
        let run = visit.run(place, command);
        let first =
            ledger.listed.complete(run, &ledger.uses, self.resources, &mut ledger.additions);
        let programs = executable.programs.iter().filter_map(|it| self.catalog.index(it.id));
        let labels = [&self.queue_labels, &self.labels].map(Stack::numbers).concat();
        ledger.labels.push(labels.last().copied());
        ledger.guilt.push(Guilt { described: (self.frame, place.index), level: 0 });
        ledger.additions.push(Addition::Command(work::Command {
            kind: command.kind,
            labels: if is_folded { Vec::new() } else { labels },
            programs: programs.map(|index| index as u32).collect(),
            first,
            guiltiest: None,
            is_folded,
            is_uncounted: executable.is_uncounted,
            has_unknown_resources: ledger.uses.is_incomplete,
        }));
        number
    }

    /// Tells a command which history it goes on with. Gives the mark of what it writes.
    fn follow_history(
        &mut self,
        recording: &Recording,
        command: &Command,
        place: Place,
    ) -> Option<Mark> {
        let Ledger { histories, uses, open, .. } = self.ledger;
        let mut sheets = recording.sheets(command);
        let kept = sheets
            .find_map(|(program, sheet)| Some((program.audit.as_ref()?.history.as_ref()?, sheet)));
        let (turn, mark) = match place.command {
            Some(_) => histories.enter(kept.map(|(it, _)| &*it.keeper), &uses.list, self.resources),
            None => Default::default(),
        };
        if let Some((history, sheet)) = kept {
            let is_running = open.get(&recording.number).is_some_and(|it| !it.is_settled());
            sheet.set_turn(history.cells, turn, is_running);
        }
        mark
    }

    /// What a command that is left out has written comes from no command of the trace.
    fn follow_data(&mut self, command: Option<u32>, mark: Option<Mark>) {
        let Ledger { uses, flows, additions, .. } = self.ledger;
        for writes in [false, true] {
            for used in
                uses.list.iter().filter(|used| if writes { used.writes } else { used.reads })
            {
                let Some(holdings) = self.resources.holdings(&used.part) else { continue };
                let (port, range) = (used.port, used.part.range.clone());
                match command {
                    Some(command) if writes => {
                        flows.write(Access { command, port, holdings, range }, mark, additions)
                    }
                    Some(command) => {
                        flows.read(Access { command, port, holdings, range }, additions)
                    }
                    None if writes && matches!(port, Port::Descriptor { .. }) => {
                        holdings.remove(range)
                    }
                    None if writes => flows::unmark(holdings, &range),
                    None => {}
                }
            }
        }
    }

    fn clear(&mut self, reference: Reference) -> Option<()> {
        let part = self.resources.find(reference)?;
        self.resources.holdings(&part)?.remove(part.range);
        Some(())
    }

    fn clear_area(&mut self, view: vk::ImageView, area: vk::Rect2D) -> Option<()> {
        let reference = Reference::ImageView(view);
        match self.resources.is_covered(&self.resources.find(reference)?, area) {
            true => self.clear(reference),
            false => self.end_histories(reference),
        }
    }

    fn end_histories(&mut self, reference: Reference) -> Option<()> {
        let part = self.resources.find(reference)?;
        flows::unmark(self.resources.holdings(&part)?, &part.range);
        Some(())
    }

    fn copy(&mut self, from: Reference, to: Reference) -> Option<()> {
        let (from, to) = (self.resources.find(from)?, self.resources.find(to)?);
        let taken = flows::take(self.resources.holdings(&from)?, &from.range);
        let by_place = from.is_of_buffer() && to.is_of_buffer();
        flows::put(self.resources.holdings(&to)?, to.range, &taken, by_place);
        Some(())
    }
}
