//! The draws and dispatches that a device ran, and what they read and wrote.
//!
//! A [`Command`] stands for one draw or dispatch in every frame that has it. Two are the same if they
//! have the same kind, labels, programs and target, and equally many like them come before in their
//! frames. So a trace does not grow with the number of frames. Stored traces depend on the order of
//! fields and variants here: append, and never reorder.

use serde::{Deserialize, Serialize};

use crate::config::ColorTarget;
use crate::snapshot::Snapshot;

/// The most commands that are told apart. The later ones of each pipeline are folded into one.
pub const MAX_COMMANDS: usize = 1 << 17;
/// The most labels that are told apart. All later ones get one text.
pub const MAX_LABELS: usize = 1 << 14;
/// The most labels around one command, and the most bytes of a label or name, that are kept.
pub const MAX_LABEL_DEPTH: usize = 16;
pub const MAX_TEXT_BYTES: usize = 256;
/// The longest array of descriptors whose elements are followed.
pub const MAX_DESCRIPTOR_ARRAY: u32 = 64;

/// Empty in a trace of version 1, and in a run that neither audits nor captures.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Work {
    pub labels: Vec<String>,
    pub resources: Vec<Resource>,
    /// In the order in which they first ran.
    pub commands: Vec<Command>,
    pub flows: Vec<Flow>,
    pub figures: Vec<Figures>,
    /// All 0 unless a setting leaves frames or commands out.
    pub frames: FrameCounts,
    /// In the order in which they were taken.
    pub snapshots: Vec<Snapshot>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FrameCounts {
    /// The frames with a command.
    pub seen: u32,
    pub audited: u32,
    /// Those that ran audited shaders whatever the settings said, in a command buffer that had run
    /// before or in ray tracing.
    pub forced: u32,
}

/// An image or a buffer.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Resource {
    /// The debug name.
    pub name: Option<String>,
    /// Such as "image 3 (128x128 R16G16B16A16_SFLOAT)" or "buffer 2 at byte 4096".
    pub description: String,
    /// Of an image or a texel buffer, as it was viewed.
    pub format: Option<ColorTarget>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum CommandKind {
    #[default]
    Draw,
    Dispatch,
    TraceRays,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Command {
    pub kind: CommandKind,
    /// Indices into [`Work::labels`], the outermost first. The labels of the queue come first.
    pub labels: Vec<u32>,
    /// Indices into [`Trace::programs`](crate::model::Trace::programs).
    pub programs: Vec<u32>,
    /// The first time that it ran.
    pub first: Run,
    /// The time that it had the most incidents, to within a factor of two, if that was not the first.
    pub guiltiest: Option<Run>,
    /// It stands for all the commands of its programs that came past [`MAX_COMMANDS`].
    pub is_folded: bool,
    /// Its shaders could not be told which command they ran for, so it has no [`Figures`].
    pub is_uncounted: bool,
    /// It uses buffer addresses, descriptor buffers or a long array of descriptors, so it may read
    /// and write more than its runs list.
    pub has_unknown_resources: bool,
}

/// One time that a command ran.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Run {
    pub frame: u32,
    /// The number of commands before it in the frame.
    pub index: u32,
    /// For each of its programs: the number of commands before it in the frame with that shader.
    pub ordinals: Vec<u32>,
    /// The call that recorded it, such as "vkCmdDrawIndexed(36, 1)".
    pub call: String,
    /// As far as its shaders declare them.
    pub push_constants: Vec<u8>,
    /// Each with an index into [`Work::resources`].
    pub reads: Vec<(Port, u32)>,
    pub writes: Vec<(Port, u32)>,
}

/// Where a command meets a resource.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Port {
    /// The attachment at this index, which is normally the location of the output.
    Color(u32),
    Depth,
    Descriptor {
        set: u32,
        binding: u32,
    },
    /// The vertex buffer at this binding.
    Vertices(u32),
}

/// How data gets from one command to another.
///
/// `contents` numbers what a resource holds from some writes on, up to the first write after it has
/// been read. Copies, blits and resolves hand contents on, and a clear ends them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Flow {
    Writes {
        command: u32,
        port: Port,
        contents: u32,
    },
    Reads {
        command: u32,
        port: Port,
        contents: u32,
    },
    /// `contents` was drawn over `earlier`, which may still show.
    Covers {
        contents: u32,
        earlier: u32,
    },
}

/// What one program counted in one command, over all the times that the command ran.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Figures {
    pub command: u32,
    /// Index into [`Trace::programs`](crate::model::Trace::programs).
    pub program: u32,
    /// An encoded [`Key`](crate::layout::Key) for the incidents of that finding, or 0 for the
    /// invocations.
    pub key: u32,
    /// The times that the command ran with a count above 0.
    pub runs: u32,
    pub count: u64,
    /// As f32 bits: the worst damage of the finding. For the invocations it is the worst error at
    /// any sink that measures one, as a multiple of that sink's threshold.
    pub worst: u32,
    /// The run in which the finding stood out most: its incidents and its invocations there.
    pub worst_count: u32,
    pub worst_total: u32,
    pub worst_frame: u32,
    pub worst_index: u32,
    /// For the invocations, as f32 bits: the largest finite magnitude that was really stored.
    pub largest: u32,
    /// For the invocations: those that really stored a NaN or Inf.
    pub non_finite: u32,
    /// For the invocations: the incidents that found no room among the command's own counters.
    pub unplaced: u32,
}

impl Figures {
    pub(crate) const WORDS: usize = 14;

    /// The first word is never 0, so that a row of zeros can stand for none.
    pub(crate) fn encode(&self) -> [u32; Self::WORDS] {
        let Figures { command, program, key, runs, count, worst, .. } = *self;
        let (low, high) = (count as u32, (count >> 32) as u32);
        [
            command + 1,
            program,
            key,
            runs,
            low,
            high,
            worst,
            self.worst_count,
            self.worst_total,
            self.worst_frame,
            self.worst_index,
            self.largest,
            self.non_finite,
            self.unplaced,
        ]
    }

    pub(crate) fn decode(words: [u32; Self::WORDS]) -> Option<Figures> {
        let [number, program, key, runs, low, high, worst, rest @ ..] = words;
        let [worst_count, worst_total, worst_frame, worst_index, largest, non_finite, unplaced] =
            rest;
        let (command, count) = (number.checked_sub(1)?, u64::from(low) | u64::from(high) << 32);
        Some(Figures {
            command,
            program,
            key,
            runs,
            count,
            worst,
            worst_count,
            worst_total,
            worst_frame,
            worst_index,
            largest,
            non_finite,
            unplaced,
        })
    }
}

/// An addition to a device's [`Work`], as the file holds it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Addition {
    Label(String),
    Resource(Resource),
    Command(Command),
    Flow(Flow),
    /// A new [`Command::guiltiest`] for the command with this index.
    Guiltiest(u32, Run),
}
