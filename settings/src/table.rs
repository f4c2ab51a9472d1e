//! Every setting, once. The parser, the manifests and the manual all come from here.

use ulpscope_trace::config::{Mode, Rounding, Subnormals};
use ulpscope_trace::model::Stage;

use crate::value::{self, Check, Kind, Reference, Word};
use crate::{Capture, Channels, Error, Frames, LogLevel, Settings};

pub struct Definition {
    pub name: &'static str,
    pub label: &'static str,
    pub description: &'static str,
    pub kind: Kind,
    /// `None` if the text is no value of this setting.
    pub parse: fn(&mut Settings, &str) -> Option<()>,
    pub show: fn(&Settings) -> String,
}

impl Definition {
    pub fn named(name: &str) -> Result<&'static Definition, Error> {
        let found = TABLE.iter().find(|row| value::same_word(row.name, name));
        found.ok_or_else(|| Error::UnknownName(name.trim().into()))
    }
}

pub fn names() -> String {
    TABLE.iter().map(|row| row.name).collect::<Vec<_>>().join(", ")
}

/// A row for the field at a path in [`Settings`], given how its value is parsed and shown.
macro_rules! row {
    ($name:literal, $label:literal, $($field:ident).+: Switch, $description:literal) => {
        row!($name, $label, $($field).+, Kind::Switch, value::switch, bool::to_string, $description)
    };
    ($name:literal, $label:literal, $($field:ident).+: Threshold, $description:literal) => {
        row!($name, $label, $($field).+, Kind::Threshold, value::threshold, f32::to_string,
             $description)
    };
    ($name:literal, $label:literal, $($field:ident).+: $word:ident, $description:literal) => {
        row!($name, $label, $($field).+, Kind::OneOf($word::words), $word::parse,
             |value: &$word| value.word().into(), $description)
    };
    ($name:literal, $label:literal, $($field:ident).+, $kind:expr, $parse:expr, $show:expr,
     $description:literal) => {
        Definition {
            name: $name,
            label: $label,
            description: $description,
            kind: $kind,
            parse: |settings, text| Some(text).and_then($parse).map(|v| settings.$($field).+ = v),
            show: |settings| Some(&settings.$($field).+).map($show).unwrap_or_default(),
        }
    };
}

#[rustfmt::skip]
pub static TABLE: &[Definition] = &[
    row!("output", "Trace folder", output, Kind::Folder,
        |text| (!text.is_empty()).then(|| text.into()), |path| path.display().to_string(),
        "The trace folder. It gets one file per process."),
    row!("mode", "Mode", config.mode: Mode,
        "What to do with each shader: audit it, run RelaxedPrecision as fp16, raise it to f32, \
         forbid fusion and reassociation, audit it and paint the damage, or leave it as it is."),
    row!("checks", "Checks", config.checks, Kind::AnyOf(Check::words),
        value::checks, |&checks| value::show_checks(checks),
        "The parts of an audit: the driver's results against the specification, and the shadows \
         of RelaxedPrecision, Float16 and f32 operations."),
    row!("rounding", "Modelled rounding", config.gpu.rounding: Rounding,
        "How the modelled GPU rounds to 16 bits."),
    row!("subnormals", "Modelled subnormals", config.gpu.subnormals: Subnormals,
        "What the modelled GPU does with 16-bit subnormals."),
    row!("range", "Modelled range", config.gpu.range, Kind::Text("fp16, guaranteed, or a whole number up to 65504"),
        value::range, value::show_range,
        "Where RelaxedPrecision overflows: above fp16's 65504, above the 2^14 that SPIR-V \
         guarantees, or above a number of your own."),
    row!("color_threshold", "Colour threshold", config.thresholds.color: Threshold,
        "The colour error at which a warning starts, in steps of the attachment's format."),
    row!("texel_threshold", "Texel threshold", config.thresholds.texels: Threshold,
        "The error of a texture coordinate at which a warning starts, in texels."),
    row!("pixel_threshold", "Position threshold", config.thresholds.pixels: Threshold,
        "The error of a vertex position at which a warning starts, in pixels."),
    row!("depth_threshold", "Depth threshold", config.thresholds.depth: Threshold,
        "The depth error at which a warning starts, in steps of a 16-bit depth buffer."),
    row!("relative_threshold", "Store threshold", config.thresholds.relative: Threshold,
        "The error of a stored value at which a warning starts, as a fraction of the data's \
         scale."),
    row!("flip_threshold", "Decision threshold", config.thresholds.flips: Threshold,
        "The fraction of invocations in which a decision must go the other way for a warning."),
    row!("exhaustive", "Exhaustive check", config.exhaustive: Switch,
        "Record every executed operation for the out-of-spec check, and not a sample. The trace \
         then grows with the work done."),
    row!("reference", "Reference for f32", config.avoid_f64, Kind::OneOf(Reference::words),
        |text| Reference::parse(text).map(|reference| reference == Reference::Pair),
        |&pair| if pair { Reference::Pair } else { Reference::Auto }.word().into(),
        "What f32 is compared with: f64 on a software driver that has it, or always a pair of f32."),
    row!("shaders", "Shaders by hash", filter.shaders,
        Kind::Text("a list of shader hashes, each of 4 to 16 hex digits"),
        |text| value::list(text, value::hash_prefix), value::join,
        "Work only on shaders whose hash starts with one of these."),
    row!("stages", "Shaders by stage", filter.stages, Kind::AnyOf(Stage::words),
        |text| value::list(text, Stage::parse), |all| value::join(all.iter().map(|s| s.name())),
        "Work only on shaders of these stages."),
    row!("names", "Shaders by name", filter.names, Kind::Text("a list of parts of names"),
        |text| value::list(text, |name| Some(name.into())), value::join,
        "Work only on shaders whose module's debug name, entry point or source file contains one \
         of these, in any letter case."),
    row!("labels", "Commands by label", filter.labels, Kind::Text("a list of parts of labels"),
        |text| value::list(text, |label| Some(label.into())), value::join,
        "Audit only the draws and dispatches under a debug label that contains one of these, in any \
         letter case."),
    row!("frames", "Frames", frames, Kind::Text("all, or a list such as 0,10-20,100-"),
        Frames::parse, Frames::to_string,
        "Audit only these frames, counted from 0. A range includes both ends."),
    row!("every", "One frame in so many", every, Kind::Text("a whole number from 1"),
        |text| text.parse().ok().filter(|&every| every > 0), u32::to_string,
        "Audit one frame in so many, and the first frames in which each pipeline is used."),
    row!("highp_causes", "Causes to raise", highp_causes,
        Kind::Text("a list of HASH:OFFSET, with all 16 digits of the hash"),
        |text| value::list(text, value::cause),
        |all| value::join(all.iter().map(|(hash, offset)| format!("{hash}:{offset}"))),
        "Causes from a report. The emulate mode keeps them at full precision, and the highp mode \
         raises them and nothing else."),
    row!("replacements", "Folder of replacements", replacements, Kind::Folder,
        |text| Some((!text.is_empty()).then(|| text.into())),
        |path| path.as_ref().map(|it| it.display().to_string()).unwrap_or_default(),
        "A folder of files named HASH.spv. Each runs in place of the shader with that hash."),
    row!("capture", "What to capture", capture: Capture,
        "What is copied into the trace: a small picture of each target that an audit finds damage in, \
         all that passes write, or nothing."),
    row!("capture_size", "Size of captures", capture_size, Kind::Text("a number of MiB from 1 to 2048"),
        |text| text.parse().ok().filter(|size| (1..=2048).contains(size)), u32::to_string,
        "The most that a device's captures may take in the trace. Beyond half of it, ever fewer passes \
         are kept."),
    row!("validate", "Validate rewritten shaders", validate: Switch,
        "Check each rewritten module with spirv-val first, and run the original if it fails."),
    row!("buffer_size", "Witness buffer size", buffer_size,
        Kind::Text("auto, or a number of MiB from 1 to 4096"),
        value::mebibytes, |size| size.map_or("auto".into(), |size| size.to_string()),
        "The most memory that a device's witnesses may take between two read-backs. The \
         automatic size is 16 MiB, and 1024 MiB for an exhaustive check."),
    row!("channels", "Channels to shaders", channels: Channels,
        "How a shader may be told which command it runs for: by a push constant or else a descriptor \
         set, only by a descriptor set, or not at all."),
    row!("cache", "Cache of compiled pipelines", cache, Kind::Text("auto, off, or a folder"),
        value::cache, value::show_cache,
        "Where audited pipelines are kept for the next run. The automatic folder is `ulpscope` in the \
         user's cache folder."),
    row!("log", "Log level", log: LogLevel,
        "How much the layer says on standard error."),
];
