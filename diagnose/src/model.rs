//! What is known about one program. Instructions are word offsets in its original module.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use ulpscope_trace::Excuse;
use ulpscope_trace::model::{ShaderHash, Stage};
use ulpscope_trace::table::{Precision, Restart};
use ulpscope_trace::work::Port;

use crate::verdict::Allowed;

#[derive(Clone, Debug, Default)]
pub struct Audit {
    /// One per cause, the most important first.
    pub diagnoses: Vec<Diagnosis>,
    pub invocations: u64,
    /// Operations in the shader, and those of them with at least one sampled result.
    pub sites: u64,
    pub sites_sampled: u64,
    /// Results that got a verdict against their interval, and those that fast math left undecided.
    pub judged: u64,
    pub undecided: u64,
    pub restarts: Vec<Restart>,
    /// What was sampled at each operation, for annotating source lines.
    pub seen: Vec<Seen>,
    /// What this program's audit missed, in sentences.
    pub gaps: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
pub struct Seen {
    pub offset: u32,
    /// The least and greatest finite result.
    pub range: [f64; 2],
    /// The largest difference between the narrow shadow and the real result, relative to the latter.
    pub relative_error: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    OutOfSpec,
    Overflow,
    Underflow,
    Undefined,
    MediumpLoss,
    F16Loss,
    F32Loss,
    BranchFlip,
    Contraction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Severity {
    Note,
    Warning,
    Error,
}

#[derive(Clone, Debug)]
pub struct Diagnosis {
    pub kind: Kind,
    pub severity: Severity,
    /// Orders diagnoses of one severity, across programs: larger is worse.
    pub rank: f64,
    /// The headline, such as "mediump `length` overflows".
    pub message: String,
    /// Invocations affected; sampled results for `out-of-spec`; 0 for what the module alone shows.
    pub count: u64,
    /// What `count` is out of.
    pub total: u64,
    pub cause: Cause,
    /// Other operations that feed the same damage, and are best fixed with the cause.
    pub contributors: Vec<u32>,
    /// The instructions that carry the value from the cause to the effect, without those two.
    pub path: Vec<u32>,
    /// The worst effect. `None` when nothing was harmed, or for a verdict on one operation.
    pub effect: Option<Effect>,
    pub witness: Option<Evidence>,
    /// What to do, the best first.
    pub advice: Vec<String>,
    /// How to try the fix with no shader edited. `None` if no mode can.
    pub proof: Option<Proof>,
    /// Why a note's difference between the shadows is no damage.
    pub excuse: Option<Excuse>,
    /// A sample of the damaged pixels.
    pub pixels: Vec<[u32; 2]>,
    pub whereabouts: Whereabouts,
    /// The part of the bug that lies before the fragment shader, if one does.
    pub earlier_stage: Option<EarlierStage>,
}

impl Diagnosis {
    /// The stage that `cause` is in, unless that is the diagnosed program.
    pub fn stage_of_cause(&self) -> Option<&EarlierStage> {
        self.earlier_stage.as_ref().filter(|stage| stage.has_cause)
    }
}

/// The shader that has written a fragment shader's inputs. Its offsets are in its own module.
#[derive(Clone, Debug)]
pub struct EarlierStage {
    pub shader: ShaderHash,
    pub stage: Stage,
    pub names: Vec<String>,
    /// The offsets of [`Diagnosis::cause`] are in this module too.
    pub has_cause: bool,
    pub contributors: Vec<u32>,
    /// From the cause to the output. [`Diagnosis::path`] goes on from the input.
    pub path: Vec<u32>,
}

/// Where in the device's work an alarm's damage is done. It is empty for a note.
#[derive(Clone, Debug, Default)]
pub struct Whereabouts {
    /// Only the guilty ones, the worst first.
    pub commands: Vec<Guilt>,
    /// The descriptors whose data the cause takes.
    pub reads: Vec<Port>,
    /// The cause takes data from the stage's inputs: vertex buffers, or an earlier stage.
    pub reads_inputs: bool,
    /// Where the damage goes. `None` if it may go to all that the command writes.
    pub writes: Option<Vec<Port>>,
}

/// The damage that falls to one command.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Guilt {
    /// Index into [`Work::commands`](ulpscope_trace::work::Work::commands).
    pub command: u32,
    /// Invocations affected, and what they are out of, over all the times that it ran.
    pub count: u64,
    pub total: u64,
    /// The times that it ran with damage.
    pub runs: u32,
    /// The worst, in the effect's unit. NaN if it was not measured in that unit.
    pub damage: f64,
    /// A NaN or Inf has really reached the sink.
    pub is_real: bool,
    pub worst_run: WorstRun,
    /// How much it matters beside the other commands of a diagnosis, or of one in another program.
    pub rank: f64,
}

impl Guilt {
    pub fn worst_first(&self, other: &Guilt) -> Ordering {
        let by_damage = other.damage.max(0.0).total_cmp(&self.damage.max(0.0));
        other.is_real.cmp(&self.is_real).then(other.rank.total_cmp(&self.rank)).then(by_damage)
    }
}

/// The time that a command's damage stood out most.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WorstRun {
    pub frame: u32,
    /// The number of commands before it in the frame.
    pub index: u32,
    pub count: u32,
    pub total: u32,
}

impl WorstRun {
    pub fn share(self) -> f64 {
        f64::from(self.count) / f64::from(self.total.max(1))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proof {
    /// Forbid fusing and rearranging.
    Strict,
    /// Raise the cause and its contributors, and `also` the causes that spoil the same sink.
    Raised { also: Vec<u32> },
}

#[derive(Clone, Debug)]
pub struct Cause {
    /// An instruction in a function; for a note on a declaration, the variable or constant.
    pub offset: u32,
    /// The calls that lead to it where it does the damage, the innermost first.
    pub calls: Vec<u32>,
    pub op: &'static str,
    pub precision: Precision,
    /// What happens here, with numbers: the label under the source line.
    pub label: String,
    /// The least and greatest result that was sampled here.
    pub range: Option<[f64; 2]>,
}

#[derive(Clone, Debug)]
pub struct Effect {
    pub offset: u32,
    /// "color", "depth", "position", "texture-coordinate", "store", "varying", "branch",
    /// "conversion" or "integer".
    pub sink: &'static str,
    /// The worst damage, in `unit`; infinite for a NaN or Inf.
    pub damage: f64,
    /// "steps", "pixels", "texels", "relative" or "share".
    pub unit: &'static str,
    /// The damage in words: the label under the sink's source line.
    pub label: String,
}

/// One concrete invocation.
#[derive(Clone, Debug)]
pub struct Evidence {
    /// "pixel", "vertex", "global-id", "launch-id", "primitive" or "tess-coord" (in 1024ths).
    pub invocation_kind: &'static str,
    pub invocation: [u32; 3],
    pub frame: u32,
    /// The operation at the cause, if its operands were captured.
    pub at_cause: Option<Calculation>,
    /// The reference and the narrow value at the sink.
    pub at_sink: Option<[f64; 2]>,
}

/// The name of [`Calculation`] in earlier releases.
pub type Step = Calculation;

/// One operation, with its numbers.
#[derive(Clone, Debug)]
pub struct Calculation {
    pub operands: Vec<Vec<f64>>,
    /// The exact result for these operands; NaN if there is none.
    pub reference: f64,
    /// The result at the declared precision; the driver's own for `out-of-spec`.
    pub narrow: f64,
    pub allowed: Option<Allowed>,
    /// False when the operands were sampled in another invocation than the damage.
    pub same_invocation: bool,
}
