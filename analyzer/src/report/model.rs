//! What a report says. This is the JSON format, and its comments are those of the published schema.
//!
//! Fields may be added. None may be renamed or removed without a new [`SCHEMA`].

mod work;

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;
use ulpscope_trace::snapshot::Snapshot;
pub use work::{Command, Commands, Figures, Guilty, Linked, Pass, PushConstant, Unlisted};

use super::value::{Number, Text};
use crate::diagnose::{Kind, Severity};

pub const SCHEMA: u32 = 1;

/// The output of `ulpscope report --format json`.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Document {
    /// The version of this format. Fields are added without changing it.
    #[cfg_attr(test, schemars(extend("const" = SCHEMA)))]
    pub schema: u32,
    /// The version of ulpscope that made the report.
    pub version: &'static str,
    pub rules: Rules,
    /// Whether tanh was held to exactly +-1 for large arguments.
    pub strict_tanh: bool,
    pub summary: Summary,
    pub coverage: Coverage,
    /// Null without `--baseline`.
    pub baseline: Option<Comparison>,
    pub devices: Vec<Device>,
    /// One per hash.
    pub shaders: Vec<Shader>,
    /// One per cause, the most important first.
    pub findings: Vec<Finding>,
    /// The commands of each timeline, in the order in which they first ran.
    pub passes: Vec<Pass>,
}

/// The specification that results were held to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Rules {
    Vulkan,
    Wgsl,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Summary {
    pub outcome: Outcome,
    pub errors: u64,
    pub warnings: u64,
    pub notes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Outcome {
    /// There are errors or warnings.
    Findings,
    /// Every shader with float arithmetic ran under a full audit, with no error or warning.
    Clean,
    /// No error or warning, but something was left out.
    Partial,
    /// No audited shader ran, so the report says nothing about precision.
    NothingAudited,
}

#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Coverage {
    /// All shaders. Each is counted in exactly one of the next six fields.
    pub shaders: u64,
    /// Ran under an audit.
    pub audited: u64,
    /// Instrumented for an audit, but no invocation was recorded.
    pub never_ran: u64,
    /// Rewritten only for a mode that does not audit.
    pub other_mode: u64,
    pub no_float_ops: u64,
    pub filtered: u64,
    pub skipped: u64,
    #[serde(flatten)]
    pub work: Work,
    /// What was lost or left out, apart from the gaps of single shaders.
    pub gaps: Vec<Text>,
    /// What is not known of the commands, though it hides no finding. Absent if all is known.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub caveats: Vec<Text>,
    /// How many shaders are the browser's or another tool's own. They count nowhere else.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub set_apart: BTreeMap<Text, u64>,
    /// Absent unless the `every`, `frames` or `labels` setting left some work out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frames: Option<Frames>,
}

/// The share of the frames that was audited.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Frames {
    /// The frames with a draw or dispatch.
    pub seen: u64,
    /// Those in which at least one was audited.
    pub audited: u64,
    /// Those that ran audited shaders whatever the settings said.
    pub forced: u64,
}

/// How much was audited.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Work {
    pub invocations: u64,
    /// Sampled results that were held against their acceptance interval.
    pub results_judged: u64,
    /// Sampled results outside their interval that fast math may explain.
    pub results_undecided: u64,
    /// Operations in the audited code.
    pub sites: u64,
    /// Operations with at least one sampled result.
    pub sites_sampled: u64,
    /// Places where a shadow restarts from the real value, so that earlier error is not seen.
    pub restarts: u64,
}

/// How many findings changed against the baseline.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Comparison {
    pub new: u64,
    pub worse: u64,
    pub unchanged: u64,
    /// Findings of the baseline that are not in this report.
    pub absent: u64,
}

/// A device with its settings. Processes and runs that agree in both share an entry.
#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Device {
    pub name: Text,
    pub driver: Text,
    pub api_version: Text,
    /// "audit", "emulate", "highp", "strict" or "heatmap".
    pub mode: String,
    /// The settings that are not at their default, but for the trace folder and the log level.
    pub settings: BTreeMap<Text, Text>,
    /// The executables that used it.
    pub applications: Vec<Text>,
    #[serde(skip)]
    pub audits: bool,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Shader {
    /// 16 hex digits, of the original SPIR-V.
    pub hash: String,
    /// The best among the pipelines that use the shader; `gaps` has the others.
    pub status: Status,
    /// Why it was filtered or skipped.
    pub reason: Option<Text>,
    /// Whether it ran under an audit.
    pub audited: bool,
    pub stages: Vec<&'static str>,
    pub entry_points: Vec<Text>,
    /// Debug names of the module and of its pipelines.
    pub names: Vec<Text>,
    /// The first source file that the module names.
    pub file: Option<Text>,
    /// Indices into `devices`, of those on which it ran under an audit.
    pub devices: Vec<usize>,
    #[serde(flatten)]
    pub work: Work,
    /// Why shadows restart, one entry per reason.
    pub restart_reasons: Vec<Restart>,
    /// What this shader's audit missed.
    pub gaps: Vec<Text>,
    /// Rewritten, but only for a mode that does not audit.
    #[serde(skip)]
    pub other_mode: bool,
    /// The registered number of its compiler. `None` if a page has given its text.
    #[serde(skip)]
    pub generator: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    Instrumented,
    Skipped,
    Filtered,
    NoFloatOps,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Restart {
    pub reason: &'static str,
    pub count: u64,
    pub first: Location,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Finding {
    /// 16 hex digits that stay the same while unrelated parts of the shader change.
    pub id: String,
    #[cfg_attr(test, schemars(with = "super::tests::schema::KindSchema"))]
    pub kind: Kind,
    #[cfg_attr(test, schemars(with = "super::tests::schema::SeveritySchema"))]
    pub severity: Severity,
    pub message: Text,
    /// Invocations affected; sampled results for out-of-spec; 0 for what the module alone shows.
    pub count: u64,
    /// What `count` is out of.
    pub total: u64,
    /// Whether `count` includes fragments that the depth test hides afterwards, so that less may show.
    pub may_be_hidden: bool,
    pub cause: Cause,
    /// The worst effect. Null when nothing was harmed, or for a verdict on one operation.
    pub effect: Option<Effect>,
    pub witness: Option<Witness>,
    #[serde(flatten)]
    pub commands: Commands,
    /// What to do, the best first.
    pub advice: Vec<Text>,
    /// The value of the `highp_causes` setting for the cause and its contributors, in every shader.
    pub highp_causes: String,
    /// The command that tries the fix without editing a shader. Null if no mode can.
    pub proof: Option<String>,
    /// Why a note's difference from exact arithmetic is no damage. Null for other findings.
    pub excuse: Option<Excuse>,
    /// Other operations that feed the same damage.
    pub contributors: Vec<Location>,
    /// The statements that carry the value from the cause to the effect.
    pub path: Vec<Location>,
    /// The stage of the shader that `cause` is in.
    pub stage: &'static str,
    /// Debug names of the modules and pipelines that it shows in.
    pub names: Vec<Text>,
    /// Every copy of the cause, in all shader variants; the worst first.
    pub occurrences: Vec<Occurrence>,
    /// One entry for each device that ran one of those shaders under an audit.
    pub devices: Vec<OnDevice>,
    /// Whether its kind or severity differs between those devices, or it is missing on one.
    pub devices_disagree: bool,
    /// Null without `--baseline`.
    pub baseline: Option<Change>,
    /// Findings of two reports are the same if they share one of these.
    pub fingerprints: Vec<String>,
    /// A sample of the damaged pixels.
    #[serde(skip)]
    pub pixels: Vec<[u32; 2]>,
    /// The size of the viewport, or else of the largest render area.
    #[serde(skip)]
    pub extent: [u32; 2],
    /// What the worst command drew into, if the trace has a picture of it.
    #[serde(skip)]
    pub backdrop: Option<(Text, Snapshot)>,
}

impl Finding {
    pub fn needs_attention(&self) -> bool {
        self.severity > Severity::Note && self.baseline != Some(Change::Unchanged)
    }
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Cause {
    #[serde(flatten)]
    pub at: Location,
    /// The calls that lead to it where it does the damage, the innermost first.
    pub calls: Vec<Location>,
    pub op: &'static str,
    /// "mediump", "f16", "f32", "f64" or "mediump-int".
    pub precision: &'static str,
    /// What happens here, with numbers.
    pub label: Text,
    /// The least and the greatest result that was sampled here, on this path of calls.
    pub range: Option<[Number; 2]>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Excuse {
    /// Such as "noise" or "moved-edge".
    pub name: &'static str,
    pub reason: &'static str,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Effect {
    #[serde(flatten)]
    pub at: Location,
    /// Where the number becomes behaviour, such as "color", "position", "store" or "branch".
    pub sink: &'static str,
    /// The worst damage, in `unit`; "Infinity" for a NaN or Inf.
    pub damage: Number,
    /// "steps", "pixels", "texels", "relative" or "share".
    pub unit: &'static str,
    pub label: Text,
}

/// An instruction.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Location {
    /// The shader's hash.
    pub shader: String,
    /// In words, in the original SPIR-V.
    pub offset: u32,
    /// Null without debug information.
    pub file: Option<Text>,
    /// Null without debug information.
    pub line: Option<u32>,
    /// Null for a global declaration.
    pub function: Option<Text>,
    /// The source line, or the rebuilt statement. A very long one is cut around `expression`.
    pub code: Text,
    /// The part of `code` that stands for the instruction.
    pub expression: Text,
    /// Where `expression` starts in its source line, in characters from 1. Null when rebuilt.
    pub column: Option<u32>,
    /// Whether `code` was rebuilt from the SPIR-V, for want of source text.
    pub rebuilt: bool,
    /// Rebuilt statements that give the operands their values, in program order.
    pub definitions: Vec<Text>,
    /// The bytes of `expression` in `code`.
    #[serde(skip)]
    pub focus: Range<usize>,
}

/// One concrete invocation.
#[derive(Clone, Debug, Default, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Witness {
    /// "pixel", "vertex", "global-id", "launch-id", "primitive" or "tess-coord" (in 1024ths).
    pub invocation_kind: &'static str,
    /// Pixel and layer, vertex and instance, or the id.
    pub invocation: [u32; 3],
    pub frame: u32,
    /// The components of each operand at the cause. Empty if they were not captured.
    pub operands: Vec<Vec<Number>>,
    /// The exact result for these operands; "NaN" if there is none.
    pub reference: Option<Number>,
    /// The result at the declared precision; the driver's own for out-of-spec.
    pub narrow: Option<Number>,
    /// The least and the greatest result that the rules accept. Null if they set no bound.
    pub interval: Option<[Number; 2]>,
    /// Why the rules set no bound: "overflow", "undefined" or "no-rule".
    pub unbounded: Option<&'static str>,
    /// False when the operands were sampled in another invocation than the damage.
    pub same_invocation: bool,
    /// The values at the effect.
    pub sink: Option<AtSink>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct AtSink {
    pub reference: Number,
    pub narrow: Number,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct Occurrence {
    pub shader: String,
    pub offset: u32,
    pub file: Option<Text>,
    pub line: Option<u32>,
}

#[derive(Clone, Debug, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
pub struct OnDevice {
    /// Index into `devices`.
    pub device: usize,
    /// Null if the finding did not show there.
    #[cfg_attr(test, schemars(with = "Option<super::tests::schema::KindSchema>"))]
    pub kind: Option<Kind>,
    #[cfg_attr(test, schemars(with = "Option<super::tests::schema::SeveritySchema>"))]
    pub severity: Option<Severity>,
    pub count: u64,
    pub total: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Change {
    New,
    Worse,
    Unchanged,
}
