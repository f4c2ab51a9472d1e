//! The settings of the ulpscope layer.
//!
//! - [`Settings`] holds their values, and [`Settings::load`] gathers them from all three sources.
//! - [`assignment`] checks one `NAME=VALUE`, and gives the environment variable that carries it.
//! - [`manifest`] writes the loader's manifests, and [`reference()`] the table in the manual.
//!
//! All of them work from the one table in `table.rs`.
#![forbid(unsafe_code)]

mod describe;
mod file;
mod filter;
pub mod platform;
mod sources;
mod table;
mod value;

use std::path::PathBuf;

pub use describe::{ManifestKind, manifest, reference};
pub use filter::{Filter, Frames};
pub use platform::LIBRARY_NAME;
pub use sources::Sources;
use table::{Definition, TABLE};
use ulpscope_trace::config::Config;
use ulpscope_trace::model::ShaderHash;

pub const LAYER_NAME: &str = "VK_LAYER_ULPSCOPE_precision";
const LAYER_DESCRIPTION: &str = "Audits the numerical precision of shaders";
/// The name of both manifests, each in its own folder.
pub const MANIFEST_NAME: &str = "VkLayer_ulpscope_precision.json";
/// Set to `1`, it turns the implicit layer on.
pub const ENABLE_VARIABLE: &str = "ULPSCOPE_ENABLE";
/// Set to anything, it turns the layer off.
pub const DISABLE_VARIABLE: &str = "ULPSCOPE_DISABLE";
/// What the environment variable of each setting starts with.
const VARIABLE_PREFIX: &str = "VK_ULPSCOPE_PRECISION_";
/// The trace folder, unless `output` is set.
pub const DEFAULT_OUTPUT: &str = "ulpscope-trace";
/// What each key in `vk_layer_settings.txt` starts with.
const KEY_PREFIX: &str = "ulpscope_precision.";

/// The value of every setting.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Settings {
    /// The trace folder.
    pub output: PathBuf,
    pub config: Config,
    pub filter: Filter,
    pub frames: Frames,
    /// One frame in so many is audited.
    pub every: u32,
    pub cache: Cache,
    /// Check each rewritten module with `spirv-val` before the driver sees it.
    pub validate: bool,
    pub log: LogLevel,
    /// MiB for the log of witnesses; `None` leaves it to [`Settings::buffer_bytes`].
    pub buffer_size: Option<u32>,
    /// Operations to raise to full precision, as word offsets into their shaders.
    pub highp_causes: Vec<(ShaderHash, u32)>,
    pub channels: Channels,
    /// A folder of modules that run in place of the application's.
    pub replacements: Option<PathBuf>,
    pub capture: Capture,
    /// In MiB.
    pub capture_size: u32,
}

/// What is copied from the images and buffers that passes write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capture {
    /// A small picture of each target that an audit finds damage in.
    Pictures,
    All,
    Off,
}

/// Where the layer keeps compiled pipelines from one run to the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Cache {
    Auto,
    Off,
    Folder(PathBuf),
}

impl Cache {
    pub fn folder(&self, usual: impl FnOnce() -> Option<PathBuf>) -> Option<PathBuf> {
        match self {
            Cache::Auto => usual(),
            Cache::Off => None,
            Cache::Folder(folder) => Some(folder.clone()),
        }
    }
}

/// The ways in which a shader may be told which command it runs for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Channels {
    /// By a push constant where there is room for one, and else by a descriptor set.
    Auto,
    Set,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LogLevel {
    Off,
    Warn,
    Info,
    Debug,
}

/// A mistyped name or value. The message lists the valid ones.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0:?} is not of the form NAME=VALUE")]
    NoAssignment(String),
    #[error("unknown setting {0:?}; the settings are {names}", names = table::names())]
    UnknownName(String),
    #[error("{value:?} is not a value of `{name}`, which takes {expected}")]
    BadValue { name: &'static str, value: String, expected: String },
}

impl Default for Settings {
    fn default() -> Self {
        Settings {
            output: DEFAULT_OUTPUT.into(),
            config: Config::default(),
            filter: Filter::default(),
            frames: Frames::default(),
            every: 1,
            cache: Cache::Auto,
            validate: false,
            log: LogLevel::Warn,
            buffer_size: None,
            highp_causes: Vec::new(),
            channels: Channels::Auto,
            replacements: None,
            capture: Capture::Pictures,
            capture_size: 256,
        }
    }
}

impl Settings {
    /// Changes one setting. An error changes nothing.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let definition = Definition::named(name)?;
        (definition.parse)(self, value::unquote(value)).ok_or_else(|| Error::BadValue {
            name: definition.name,
            value: value.trim().into(),
            expected: definition.kind.expected(),
        })
    }

    /// Every setting that is not at its default, as (name, value).
    pub fn changed(&self) -> Vec<(String, String)> {
        let defaults = Settings::default();
        let changed = TABLE.iter().filter(|row| (row.show)(self) != (row.show)(&defaults));
        changed.map(|row| (row.name.into(), (row.show)(self))).collect()
    }

    /// Whether some frames or commands are left out of the audit.
    pub fn is_selective(&self) -> bool {
        self.every > 1 || self.frames != Frames::default() || self.filter.has_labels()
    }

    /// The most that a device's log of witnesses may take.
    pub fn buffer_bytes(&self) -> u64 {
        let automatic = if self.config.exhaustive { 1024 } else { 16 };
        u64::from(self.buffer_size.unwrap_or(automatic)) << 20
    }
}

/// The environment variable of a setting.
pub fn variable(name: &str) -> String {
    format!("{VARIABLE_PREFIX}{}", name.to_uppercase())
}

/// Checks `NAME=VALUE`, and returns the environment variable and value that pass it to the layer.
pub fn assignment(text: &str) -> Result<(String, String), Error> {
    let (name, value) = text.split_once('=').ok_or_else(|| Error::NoAssignment(text.into()))?;
    Settings::default().set(name, value)?;
    Ok((variable(Definition::named(name)?.name), value.into()))
}
