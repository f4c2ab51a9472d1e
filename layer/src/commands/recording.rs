//! What a command buffer holds, as far as the audit cares.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use ash::vk;
use ulpscope_trace::work::{CommandKind, Port};

use super::push_descriptors::Pushed;
use crate::capture;
use crate::device::Device;
use crate::monitor::sheets::{CHUNK_SHEETS, Chunk, Chunks, Sheet};
use crate::pipelines::{Executable, LoadedProgram};
use crate::twins::{Outlook, Schedule};
use crate::work::Reference;
use crate::work::descriptors::Set;

/// Commands refer to runs of entries in the other lists, so that recording one allocates nothing.
#[derive(Default)]
pub struct Recording {
    /// Recordings are numbered in the order in which they begin.
    pub number: u32,
    pub commands: Vec<Command>,
    /// Each with the number of commands that come before it.
    pub events: Vec<(u32, Event)>,
    pub(super) executables: Vec<Arc<Executable>>,
    pub(super) binds: Vec<Bind>,
    pub(super) sets: Vec<vk::DescriptorSet>,
    pub(super) dynamic_offsets: Vec<u32>,
    /// For each set number of a command, the index of the bind that is in effect.
    pub(super) bound: Vec<Option<u32>>,
    pub(super) vertex_buffers: Vec<(u32, Reference)>,
    pub(super) push_constants: Vec<u8>,
    pub(super) chunks: Chunks,
    /// Some command has found no memory for sheets of its own.
    pub lacks_sheets: bool,
    /// The extent that its sheets have.
    pub(super) extent: AtomicU32,
    pub(super) secondaries: Vec<Arc<Recording>>,
    pub(super) outlook: Outlook,
    pub(super) has_audited_depth: bool,
    /// The times that it has been submitted.
    runs: AtomicU32,
}

/// A draw, a dispatch or a trace-rays.
pub struct Command {
    pub kind: CommandKind,
    pub call: Call,
    pub(super) executable: u32,
    pub(super) bound: Range<u32>,
    pub(super) vertex_buffers: Range<u32>,
    pub(super) push_constants: Range<u32>,
    /// Counted through the recording's chunks.
    pub(super) first_sheet: Option<u32>,
}

/// A Vulkan function, with the counts among its arguments.
#[derive(Clone, Copy)]
pub struct Call {
    function: &'static str,
    counts: [u32; 3],
    length: u8,
}

impl Call {
    pub fn new<const N: usize>(function: &'static str, given: [u32; N]) -> Call {
        let mut counts = [0; 3];
        counts[..N].copy_from_slice(&given);
        Call { function, counts, length: N as u8 }
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let counts: Vec<_> = self.counts[..self.length.into()].iter().map(u32::to_string).collect();
        match counts.is_empty() {
            true => f.write_str(self.function),
            false => write!(f, "{}({})", self.function, counts.join(", ")),
        }
    }
}

pub enum Event {
    /// Opens a label, or closes the innermost with `None`.
    Label(Option<Box<str>>),
    /// What the draws from here on go to.
    Target(Arc<Target>),
    Clear(Reference),
    /// A render pass discards what an attachment holds within its render area.
    ClearArea(vk::ImageView, vk::Rect2D),
    /// Some part of the current attachments is cleared.
    ClearAttachments,
    Copy {
        from: Reference,
        to: Reference,
    },
    Execute(Arc<Recording>),
    Captured(Arc<capture::Copy>),
}

/// The attachments of a subpass. One that is unused, or is only read, is null.
#[derive(Default)]
pub struct Target {
    pub colors: Vec<vk::ImageView>,
    pub depth: vk::ImageView,
}

impl Target {
    pub fn attachments(&self) -> impl Iterator<Item = (Port, vk::ImageView)> {
        let colors = (0..).zip(&self.colors).map(|(index, &view)| (Port::Color(index), view));
        colors.chain([(Port::Depth, self.depth)])
    }
}

/// One call that binds descriptors.
pub(super) enum Bind {
    Sets { layout: vk::PipelineLayout, first: u32, sets: Range<u32>, offsets: Range<u32> },
    Pushed(Pushed),
}

pub enum BoundSet<'a> {
    /// `offsets` has the dynamic offsets of the `earlier` sets of the same call first.
    Allocated {
        earlier: &'a [vk::DescriptorSet],
        set: vk::DescriptorSet,
        offsets: &'a [u32],
    },
    Pushed(&'a Set),
}

/// Appends to a list, and gives the run of the new entries.
pub(super) fn append<T: Clone>(list: &mut Vec<T>, entries: &[T]) -> Range<u32> {
    let start = list.len() as u32;
    list.extend_from_slice(entries);
    start..list.len() as u32
}

pub(super) fn run<'a, T>(list: &'a [T], range: &Range<u32>) -> &'a [T] {
    &list[range.start as usize..range.end as usize]
}

impl Recording {
    /// An empty recording in the memory of this one.
    pub(super) fn emptied(self) -> Recording {
        fn emptied<T>(mut list: Vec<T>) -> Vec<T> {
            // One long recording must not hold its memory for good.
            list.shrink_to(list.len() * 2);
            list.clear();
            list
        }
        Recording {
            commands: emptied(self.commands),
            events: emptied(self.events),
            executables: emptied(self.executables),
            binds: emptied(self.binds),
            sets: emptied(self.sets),
            dynamic_offsets: emptied(self.dynamic_offsets),
            bound: emptied(self.bound),
            vertex_buffers: emptied(self.vertex_buffers),
            push_constants: emptied(self.push_constants),
            ..Recording::default()
        }
    }

    pub(super) fn add(&mut self, event: Event) {
        self.events.push((self.commands.len() as u32, event));
    }

    pub fn executable(&self, command: &Command) -> &Executable {
        &self.executables[command.executable as usize]
    }

    pub fn executables(&self) -> &[Arc<Executable>] {
        &self.executables
    }

    pub fn captures(&self) -> bool {
        self.events.iter().any(|(_, event)| matches!(event, Event::Captured(_)))
    }

    pub fn chunks(&self) -> &[Chunk] {
        &self.chunks.list
    }

    /// It, and all that it executes.
    pub fn with_secondaries(&self) -> Vec<&Recording> {
        let inner = self.secondaries.iter().flat_map(|secondary| secondary.with_secondaries());
        [self].into_iter().chain(inner).collect()
    }

    pub fn push_constants(&self, command: &Command) -> &[u8] {
        run(&self.push_constants, &command.push_constants)
    }

    pub fn vertex_buffers(&self, command: &Command) -> &[(u32, Reference)] {
        run(&self.vertex_buffers, &command.vertex_buffers)
    }

    pub fn bound_set(&self, command: &Command, number: u32) -> Option<BoundSet<'_>> {
        let bind = (*run(&self.bound, &command.bound).get(number as usize)?)?;
        Some(match &self.binds[bind as usize] {
            Bind::Pushed(pushed) => BoundSet::Pushed(&pushed.set),
            Bind::Sets { first, sets, offsets, .. } => {
                let (earlier, rest) = run(&self.sets, sets).split_at((number - first) as usize);
                let offsets = run(&self.dynamic_offsets, offsets);
                BoundSet::Allocated { earlier, set: rest[0], offsets }
            }
        })
    }

    /// The programs of a command that have sheets, each with its own.
    pub fn sheets(&self, command: &Command) -> impl Iterator<Item = (&LoadedProgram, Sheet<'_>)> {
        let first = command.first_sheet;
        self.executable(command).programs.iter().filter_map(move |program| {
            let index = first? as usize + program.sheet()?;
            Some((program, self.chunks.list[index / CHUNK_SHEETS].sheet(index % CHUNK_SHEETS)))
        })
    }

    pub fn all_sheets(&self) -> impl Iterator<Item = (&LoadedProgram, Sheet<'_>)> {
        self.commands.iter().flat_map(|command| self.sheets(command))
    }

    /// Tells the schedule of a submission in this frame.
    pub fn count_run(&self, schedule: &Schedule, frame: u32) {
        let earlier_runs = self
            .runs
            .fetch_update(Relaxed, Relaxed, |runs| runs.checked_add(1))
            .unwrap_or(u32::MAX);
        if !self.commands.is_empty() {
            schedule.submit(self.outlook, frame, earlier_runs, self.has_audited_depth);
        }
        self.secondaries.iter().for_each(|secondary| secondary.count_run(schedule, frame));
    }

    pub fn has_run_before(&self) -> bool {
        self.runs.load(Relaxed) > 1
    }

    /// Tells the schedule that it will not run again. Gives its runs, if it has any command.
    pub(super) fn throw_away(&self, device: &Device) -> Option<u32> {
        let runs = Some(self.runs.load(Relaxed)).filter(|_| !self.commands.is_empty())?;
        device.twins.iter().for_each(|twins| twins.schedule.throw_away(runs));
        Some(runs)
    }

    /// Whether a command has to be told its history before it runs.
    pub fn keeps_history(&self) -> bool {
        let mut programs = self.executables.iter().flat_map(|it| &it.programs);
        programs.any(|it| it.audit.as_ref().is_some_and(|audit| audit.history.is_some()))
    }

    /// Gives the shaders the largest render area, which may have grown since they were recorded.
    pub fn announce(&self, extent: u32) {
        if self.extent.swap(extent, Relaxed) != extent {
            self.all_sheets().for_each(|(_, sheet)| sheet.set_extent(extent));
        }
    }
}
