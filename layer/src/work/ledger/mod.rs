//! The commands of submitted work, from their submission until their counts are in the trace.
//!
//! A submission is first *entered*: its recordings are gone through in order, and each command gets
//! its number in the trace. That makes a [`Visit`] of each recording. The sheets of a visit are
//! *collected* at every wait, until its submission has ended.

mod collect;
mod enter;
mod loss;
mod snapshots;

use std::collections::{BTreeMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use ash::vk;
use collect::Open;
use rustc_hash::FxHashMap;
use snapshots::Snapshots;
use ulpscope_settings::Settings;
use ulpscope_trace::Writer;
use ulpscope_trace::layout::{Detail, Witness};
use ulpscope_trace::model::ShaderHash;
use ulpscope_trace::work::{Addition, FrameCounts, MAX_COMMANDS, MAX_LABELS, Run};

use super::Inventory;
use super::figures::Rows;
use super::flows::{Flows, MAX_FLOWS};
use super::histories::Histories;
use super::identity::Identities;
use super::labels::{Stack, Texts};
use super::runs::{Listed, Uses};
use crate::capture::Capturer;
use crate::commands::{Command, Recording, Target};
use crate::monitor::sheets;

/// One call of `vkQueueSubmit`.
pub struct Submitted {
    pub number: u64,
    pub queue: vk::Queue,
    pub frame: u32,
    pub recordings: Vec<Arc<Recording>>,
}

/// One time that a recording runs.
struct Visit {
    recording: Arc<Recording>,
    frame: u32,
    /// For each of the recording's commands.
    places: Vec<Place>,
    /// The [`Run::ordinals`] of all places in a row.
    ordinals: Vec<u32>,
    /// What the commands draw to. A secondary command buffer takes that from its primary.
    targets: Vec<Arc<Target>>,
}

#[derive(Clone, Copy)]
struct Place {
    /// `None` if the `frames` or the `labels` setting leaves the command out.
    command: Option<u32>,
    index: u32,
    first_ordinal: u32,
    target: Option<u32>,
}

impl Visit {
    /// The run of a command, without its resources.
    fn run(&self, place: Place, command: &Command) -> Run {
        let programs = self.recording.executable(command).programs.len();
        Run {
            frame: self.frame,
            index: place.index,
            ordinals: self.ordinals[place.first_ordinal as usize..][..programs].into(),
            call: command.call.to_string(),
            push_constants: self.recording.push_constants(command).into(),
            ..Run::default()
        }
    }

    fn target(&self, place: Place) -> Option<&Target> {
        place.target.map(|index| &*self.targets[index as usize])
    }
}

/// The labels of a queue itself, and those that its command buffers have left open.
#[derive(Default)]
struct QueueLabels {
    own: Stack,
    recorded: Stack,
}

/// What has run so far in the latest frame.
#[derive(Default)]
struct Frame {
    number: Option<u32>,
    commands: u32,
    by_shader: FxHashMap<ShaderHash, u32>,
    /// Whether it is among each of the [`FrameCounts`].
    is_counted: [bool; 3],
}

/// How a command of the trace has fared.
#[derive(Clone, Copy)]
struct Guilt {
    /// The frame and the index of the run that the trace describes.
    described: (u32, u32),
    /// The bits in the greatest number of incidents that one run had.
    level: u32,
}

pub struct Ledger {
    inventory: Arc<Inventory>,
    settings: Arc<Settings>,
    /// Submissions that have not been entered, each with the labels of its queue.
    waiting: VecDeque<(Submitted, Stack)>,
    /// By the number of the recording.
    open: BTreeMap<u32, Open>,
    has_swapchain: bool,
    queues: FxHashMap<vk::Queue, QueueLabels>,
    frame: Frame,
    counts: FrameCounts,
    /// By the number of a sheet, the frame and the command that it last stood for.
    tickets: Vec<Option<(u32, u32)>>,
    guilt: Vec<Guilt>,
    /// By command, its innermost label.
    labels: Vec<Option<u32>>,
    texts: Texts,
    identities: Identities,
    listed: Listed,
    flows: Flows,
    histories: Histories,
    rows: Rows,
    pub snapshots: Option<Snapshots>,
    uses: Uses,
    additions: Vec<Addition>,
    /// A command was audited although the `labels` setting leaves it out.
    has_passed_labels: bool,
    /// A command that the settings select was recorded without its twin.
    has_missed_commands: bool,
    /// Incidents were shared out between several commands of the trace.
    has_shared_incidents: bool,
}

impl Ledger {
    pub fn new(
        inventory: Arc<Inventory>,
        settings: Arc<Settings>,
        capturer: Option<&Capturer>,
    ) -> Ledger {
        Ledger {
            inventory,
            settings,
            waiting: VecDeque::new(),
            open: BTreeMap::new(),
            has_swapchain: false,
            queues: FxHashMap::default(),
            frame: Frame::default(),
            counts: FrameCounts::default(),
            tickets: Vec::new(),
            guilt: Vec::new(),
            labels: Vec::new(),
            texts: Texts::default(),
            identities: Identities::default(),
            listed: Listed::default(),
            flows: Flows::default(),
            histories: Histories::new(RandomState::new().hash_one(0) as u32),
            rows: Rows::default(),
            snapshots: capturer.map(Snapshots::new),
            uses: Uses::default(),
            additions: Vec::new(),
            has_passed_labels: false,
            has_missed_commands: false,
            has_shared_incidents: false,
        }
    }

    /// Opens a label of a queue, or closes the innermost with `None`.
    pub fn label_queue(&mut self, queue: vk::Queue, text: Option<&str>) {
        let stack = &mut self.queues.entry(queue).or_default().own;
        match text {
            Some(text) => stack.push(text, &self.settings.filter, |text| {
                self.texts.number(text, &mut self.additions)
            }),
            None => stack.pop(),
        }
    }

    pub fn submit(&mut self, submitted: Submitted) {
        let labels = self.queues.entry(submitted.queue).or_default().own.clone();
        self.waiting.push_back((submitted, labels));
    }

    /// Forgets a submission that the driver has refused.
    pub fn withdraw(&mut self, submission: u64) {
        self.waiting.retain(|(submitted, _)| submitted.number != submission);
    }

    /// Whether commands with twins may be left out. A submission then has to be entered before it
    /// runs, which pauses them.
    pub fn may_pause(&self) -> bool {
        self.settings.frames != <_>::default() || self.settings.filter.has_labels()
    }

    /// Turns the ticket that a shader wrote in place of the frame into a frame and a command.
    pub fn place(&self, witness: &mut Witness) {
        let Some(sheet) = sheets::number_of_ticket(witness.frame) else { return };
        let (frame, command) = self.tickets.get(sheet).copied().flatten().unzip();
        witness.frame = frame.or(self.frame.number).unwrap_or(0);
        if let Some((detail, command)) = Detail::decode(witness.detail).zip(command) {
            witness.detail = Detail { command: command + 1, ..detail }.encode();
        }
    }

    /// Puts what is new in the trace, for the device with this index.
    pub fn write(&mut self, writer: &mut Writer, device: usize) {
        self.additions.drain(..).for_each(|addition| writer.add_work(device, &addition));
        self.rows.flush(|row, figures| writer.set_figures(device, row, figures));
        if self.settings.is_selective() {
            writer.set_frames(device, self.counts);
        }
    }

    /// Sentences on the limits that have been passed, and on what could not be told apart.
    pub fn gaps(&self) -> impl Iterator<Item = String> {
        let limits = [
            (
                self.guilt.len() > MAX_COMMANDS,
                MAX_COMMANDS,
                "different commands",
                "folded together by their shaders",
            ),
            (self.texts.is_full(), MAX_LABELS, "different labels", "folded into one"),
            (self.flows.is_full(), MAX_FLOWS, "links between commands", "left out"),
        ];
        let limits = limits.into_iter().filter(|limit| limit.0).map(|(_, most, things, fate)| {
            format!("There were more than {most} {things}, and the later ones were {fate}.")
        });
        let passed_labels = self.has_passed_labels.then_some(
            "Some shaders could not be told which command they ran for, so the `labels` setting \
             did not limit their audit.",
        );
        let shared = self.has_shared_incidents.then_some(
            "A command buffer ran at several places of a frame with no wait in between, so its \
             incidents are shared equally between those places.",
        );
        let missed = self.has_missed_commands.then_some(
            "Some commands were not audited, because they were recorded before it was known that the \
             `every`, `frames` or `labels` setting would ask for them.",
        );
        let thinned = self.snapshots.as_ref().is_some_and(|it| it.has_thinned).then_some(
            "Some results were not captured, because they did not fit in the `capture_size` setting.",
        );
        limits
            .chain([passed_labels, shared, missed, thinned].into_iter().flatten().map(String::from))
    }
}
