//! The ways to run a workload.

use clap::ValueEnum;
use ulpscope_tests::{Run, Validation};

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Variant {
    Plain,
    Audit,
    /// An audit in which a descriptor set tells each shader its command
    ChannelSet,
    /// An audit in which no shader is told its command
    ChannelNone,
    CheckSpec,
    CheckMediump,
    CheckF16,
    CheckF32,
    Emulate,
    Highp,
    Strict,
    Heatmap,
    /// The layer, with every shader filtered out
    Filtered,
    /// A peer: GPU-assisted validation, from the validation layer that ships with Chromium
    GpuAv,
    /// A peer of `emulate`: `spirv-opt --convert-relaxed-to-half`, and no layer
    RelaxedToHalf,
}

impl Variant {
    pub fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// [`Variant::RelaxedToHalf`] changes the shader and not the run.
    pub fn apply(self, run: Run) -> Run {
        match self {
            Variant::Plain | Variant::RelaxedToHalf => run,
            Variant::Audit => run.audited(),
            Variant::ChannelSet => run.set("channels", "set"),
            Variant::ChannelNone => run.set("channels", "none"),
            Variant::CheckSpec => run.set("checks", "spec"),
            Variant::CheckMediump => run.set("checks", "mediump"),
            Variant::CheckF16 => run.set("checks", "f16"),
            Variant::CheckF32 => run.set("checks", "f32"),
            Variant::Emulate | Variant::Highp | Variant::Strict | Variant::Heatmap => {
                run.mode(&self.name())
            }
            Variant::Filtered => run.set("names", "no shader has this name"),
            Variant::GpuAv => run.validated(Validation::GpuAssisted),
        }
    }
}
