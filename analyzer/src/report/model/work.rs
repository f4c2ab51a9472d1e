//! What a report says of draws and dispatches.

use serde::Serialize;

use crate::diagnose::Severity;
use crate::report::value::{Number, Text};

/// One draw, dispatch or trace-rays. It stands for the same command in every frame that has it.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Command {
    /// The number of commands before it in the frame.
    pub index: u32,
    /// "draw", "dispatch" or "trace-rays".
    pub command: &'static str,
    /// The debug labels around it, the outermost first.
    pub labels: Vec<Text>,
    /// The hashes of its shaders.
    pub shaders: Vec<String>,
    /// Images and buffers, each by its debug name or else by a description.
    pub reads: Vec<Text>,
    pub writes: Vec<Text>,
    /// The frame that the other fields describe: the first that has it, or in `where` a guilty one.
    pub frame: u32,
    /// Its place, from 1, among the frame's commands with the same shader. That is the cause's shader
    /// in `where`, and otherwise the fragment or compute shader. Null if it is not known.
    pub ordinal: Option<u32>,
    /// The call that recorded it, such as "vkCmdDrawIndexed(36, 1)".
    pub call: Text,
    /// Whether it may read and write more than is listed, as through buffer addresses.
    pub unknown_resources: bool,
    /// Whether it stands for all commands of its shaders past the most that a trace tells apart.
    pub folded: bool,
    /// Commands share this number if one device of one process ran them.
    pub timeline: usize,
    /// Index into `devices`.
    pub device: usize,
}

/// A command, and what it did in all frames together.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Pass {
    #[serde(flatten)]
    pub command: Command,
    #[serde(flatten)]
    pub figures: Figures,
    /// The `id` of the most important error or warning that it is guilty of.
    pub finding: Option<String>,
    #[serde(skip)]
    pub severity: Option<Severity>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Figures {
    /// Of its audited shaders. With 0, the other figures say nothing.
    pub invocations: u64,
    /// The largest finite magnitude that it stored. Null if no shader that stores was measured.
    pub largest: Option<f64>,
    /// The largest number of the float format that it stores in. Null if it has none.
    pub limit: Option<f64>,
    /// `limit` divided by `largest`. Null if either is null, or `largest` is 0.
    pub headroom: Option<f64>,
    /// The worst finite error at any sink, as a multiple of that sink's threshold.
    pub worst_error: Option<f64>,
    /// The invocations that were seen to store a NaN or Inf.
    pub non_finite: u64,
}

/// A command in which a finding does damage.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Guilty {
    #[serde(flatten)]
    pub command: Command,
    /// Its invocations that are affected, in all frames together.
    pub count: u64,
    /// What `count` is out of.
    pub total: u64,
    /// The times that it ran with damage.
    pub runs: u32,
    /// Its worst damage, in the effect's unit. Null if it was not measured in that unit.
    pub damage: Option<Number>,
    /// Those that its shaders declare.
    pub push_constants: Vec<PushConstant>,
    /// The frame in which they had these values. It is `frame` wherever the trace has that one.
    pub push_constants_frame: u32,
}

/// A member of a block of push constants.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct PushConstant {
    pub name: Text,
    /// In bytes.
    pub offset: u32,
    /// Its scalars. A matrix has one column after another.
    pub values: Vec<Number>,
}

/// A command that data flows from or to.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Linked {
    #[serde(flatten)]
    pub command: Command,
    /// The invocations that were seen to store a NaN or Inf.
    pub non_finite: u64,
}

/// The commands of an error or warning. The lists are empty for a note.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Commands {
    /// Only the guilty commands, the worst first.
    #[serde(rename = "where")]
    pub guilty: Vec<Guilty>,
    /// The last writers of what the cause read.
    pub upstream: Vec<Linked>,
    /// Those that the damaged resource reached, directly or through others; the nearest first.
    pub downstream: Vec<Linked>,
    pub unlisted: Unlisted,
    /// Whether a command with unknown resources may be missing from `upstream` or `downstream`.
    pub flows_incomplete: bool,
    /// The indices into `passes` of all guilty commands, listed or not.
    #[serde(skip)]
    pub passes: Vec<usize>,
}

impl Commands {
    /// With at most so many in each list.
    pub fn shortened(&self, most: usize) -> Commands {
        let Commands { guilty, upstream, downstream, unlisted, flows_incomplete, .. } = self;
        Commands {
            guilty: guilty.iter().take(most).cloned().collect(),
            upstream: upstream.iter().take(most).cloned().collect(),
            downstream: downstream.iter().take(most).cloned().collect(),
            unlisted: Unlisted {
                guilty: unlisted.guilty + guilty.len().saturating_sub(most),
                upstream: unlisted.upstream + upstream.len().saturating_sub(most),
                downstream: unlisted.downstream + downstream.len().saturating_sub(most),
            },
            flows_incomplete: *flows_incomplete,
            passes: Vec::new(),
        }
    }
}

/// How many commands are left out of each list, since it has 1,024 at most.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Unlisted {
    #[serde(rename = "where")]
    pub guilty: usize,
    pub upstream: usize,
    pub downstream: usize,
}
