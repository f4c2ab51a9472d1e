//! How a shader is rewritten, and the pipeline state that it is rewritten for.

use serde::{Deserialize, Serialize};
pub use ulpscope_model::{GpuModel, Range, Rounding, Subnormals};

/// The user's choices that change the rewritten module.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Config {
    pub mode: Mode,
    pub checks: Checks,
    pub gpu: GpuModel,
    pub thresholds: Thresholds,
    /// Record every executed operation, and not a sample.
    pub exhaustive: bool,
    /// Keep the f32 reference in a pair of f32 even where the device has f64.
    pub avoid_f64: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    Audit,
    Emulate,
    Highp,
    Strict,
    /// An audit that also paints damaged fragments.
    Heatmap,
    /// Shaders stay as they are.
    Plain,
}

impl Mode {
    /// Whether shadows run and findings are recorded.
    pub fn audits(self) -> bool {
        matches!(self, Mode::Audit | Mode::Heatmap)
    }
}

/// The parts of an audit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Checks {
    /// Sample the driver's results, for out-of-spec verdicts.
    pub spec: bool,
    /// Shadow RelaxedPrecision operations.
    pub mediump: bool,
    /// Shadow Float16 operations.
    pub f16: bool,
    /// Shadow f32 operations with a wider reference.
    pub f32: bool,
}

impl Default for Checks {
    fn default() -> Self {
        Checks { spec: true, mediump: true, f16: true, f32: true }
    }
}

/// The damage at which a warning starts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Thresholds {
    /// Steps of the attachment's format.
    pub color: f32,
    /// Texels of the bound texture.
    pub texels: f32,
    /// Pixels that a vertex moves.
    pub pixels: f32,
    /// Steps of a 16-bit depth buffer.
    pub depth: f32,
    /// Error of a stored value, as a fraction of the data's scale.
    pub relative: f32,
    /// Fraction of the invocations in which a decision goes the other way.
    pub flips: f32,
}

impl Default for Thresholds {
    fn default() -> Self {
        Thresholds {
            color: 4.0,
            texels: 0.0625,
            pixels: 0.5,
            depth: 4.0,
            relative: 0.02,
            flips: 0.02,
        }
    }
}

/// What is known of the pipeline that a shader runs in. The default knows nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(default)]
pub struct Target {
    /// The attachment at each output location. Unknown ones count as 8-bit UNORM.
    pub colors: Option<Vec<ColorTarget>>,
    /// Bits of the depth attachment, if there is one.
    pub depth_bits: Option<u8>,
    /// Whether the depth or stencil test may be on, so that fragments may be hidden.
    pub may_hide_fragments: bool,
    /// Whether alpha-to-coverage and the sample mask are known to drop no sample, so that early
    /// tests change nothing.
    pub early_tests_allowed: bool,
    /// The viewport in pixels, if it is static.
    pub viewport: Option<[u32; 2]>,
    /// Specialization constants, as (constant id, zero-extended bits).
    pub specialization: Vec<(u32, u64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ColorTarget {
    pub encoding: Encoding,
    /// Bits of R, G, B and A; 0 for a channel that is absent or masked out.
    pub bits: [u8; 4],
}

impl ColorTarget {
    pub const RGBA8: ColorTarget = ColorTarget { encoding: Encoding::Unorm, bits: [8; 4] };
    pub const UNUSED: ColorTarget = ColorTarget { encoding: Encoding::Unorm, bits: [0; 4] };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Encoding {
    Unorm,
    Snorm,
    Srgb,
    Float,
    Integer,
}

/// A float target's steps get finer towards 0, but the eye's do not. So a darker colour counts as this.
pub const DARKEST: f32 = 0.25;

impl Encoding {
    /// The steps of a channel from 0 to 1, or in a float from one power of two to the next.
    pub fn steps(self, bits: u8) -> f32 {
        /// Finer formats count as a 16-bit buffer, or f32's own noise would be damage.
        const FINEST: f32 = 65535.0;
        let steps = match (self, bits) {
            // The fraction bits of the 10, 11 and 16-bit floats.
            (Encoding::Float, ..=11) => 2f32.powi(i32::from(bits) - 5),
            (Encoding::Float, 12..=16) => 1024.0,
            (Encoding::Float, _) => FINEST,
            (Encoding::Snorm, _) => 2f32.powi(i32::from(bits) - 1) - 1.0,
            _ => 2f32.powi(bits.into()) - 1.0,
        };
        steps.min(FINEST)
    }
}

impl Target {
    pub fn color(&self, location: u32) -> ColorTarget {
        match &self.colors {
            Some(colors) => colors.get(location as usize).copied().unwrap_or(ColorTarget::UNUSED),
            None => ColorTarget::RGBA8,
        }
    }
}
