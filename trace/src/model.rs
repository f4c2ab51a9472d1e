//! What one process recorded, as the analyzer sees it.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::config::{Config, Target};
use crate::layout::Witness;
use crate::table::Table;
use crate::work::Work;

#[derive(Clone, Debug, Default)]
pub struct Trace {
    pub process: Process,
    pub devices: Vec<Device>,
    pub shaders: Vec<Shader>,
    pub programs: Vec<Program>,
    /// What was lost or left out, in sentences for the report: a full buffer, a cut file.
    pub gaps: Vec<String>,
    /// It may concern the shaders of other traces of the same run.
    pub authorship: Vec<Authorship>,
}

/// Whose a shader is, where its module does not say.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Authorship {
    pub shader: ShaderHash,
    pub author: Author,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Author {
    /// A web page has given this text to the browser.
    Page(ShaderText),
    /// It belongs to this program, which only runs the user's.
    Tool(String),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ShaderText {
    /// It serves as the name of a file.
    pub name: String,
    pub text: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Process {
    pub executable: String,
    pub pid: u32,
    pub layer_version: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Device {
    pub name: String,
    pub driver: String,
    pub api_version: String,
    pub application: Option<String>,
    pub config: Config,
    /// Every setting that is not at its default, as (name, value).
    pub settings: Vec<(String, String)>,
    /// The largest render area so far.
    pub extent: [u32; 2],
    /// It has records of its own in the file.
    #[serde(skip)]
    pub work: Work,
}

/// Identifies a module by its original SPIR-V. It prints as 16 hex digits.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct ShaderHash(pub u64);

impl ShaderHash {
    /// XXH64, with seed 0, of the module's little-endian bytes. It never changes.
    pub fn of(spirv: &[u32]) -> ShaderHash {
        ShaderHash(xxhash_rust::xxh64::xxh64(&crate::format::bytes_of(spirv), 0))
    }

    /// Reads the 16 digits that it prints as.
    pub fn parse(text: &str) -> Option<ShaderHash> {
        u64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16).map(ShaderHash)
    }
}

impl fmt::Display for ShaderHash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shader {
    pub hash: ShaderHash,
    pub spirv: Vec<u32>,
}

/// One entry point of a shader, as it was prepared for one kind of pipeline.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Program {
    /// Index into [`Trace::devices`].
    pub device: usize,
    pub shader: ShaderHash,
    pub stage: Stage,
    pub entry_point: String,
    /// Debug names of the module and of the pipelines that use it.
    pub names: Vec<String>,
    pub target: Target,
    pub status: Status,
    /// Empty unless the program was audited.
    pub table: Table,
    /// The latest copy of the program's region; see [`crate::layout::Counters`].
    pub counters: Vec<u32>,
    pub witnesses: Vec<Witness>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Status {
    Instrumented,
    #[default]
    NoFloatOps,
    Filtered(String),
    Skipped(String),
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    Vertex,
    TessControl,
    TessEvaluation,
    Geometry,
    Fragment,
    #[default]
    Compute,
    Task,
    Mesh,
    RayGeneration,
    Intersection,
    AnyHit,
    ClosestHit,
    Miss,
    Callable,
}

impl Stage {
    pub const ALL: [Stage; 14] = [
        Stage::Vertex,
        Stage::TessControl,
        Stage::TessEvaluation,
        Stage::Geometry,
        Stage::Fragment,
        Stage::Compute,
        Stage::Task,
        Stage::Mesh,
        Stage::RayGeneration,
        Stage::Intersection,
        Stage::AnyHit,
        Stage::ClosestHit,
        Stage::Miss,
        Stage::Callable,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Stage::Vertex => "vertex",
            Stage::TessControl => "tess-control",
            Stage::TessEvaluation => "tess-evaluation",
            Stage::Geometry => "geometry",
            Stage::Fragment => "fragment",
            Stage::Compute => "compute",
            Stage::Task => "task",
            Stage::Mesh => "mesh",
            Stage::RayGeneration => "ray-generation",
            Stage::Intersection => "intersection",
            Stage::AnyHit => "any-hit",
            Stage::ClosestHit => "closest-hit",
            Stage::Miss => "miss",
            Stage::Callable => "callable",
        }
    }
}
