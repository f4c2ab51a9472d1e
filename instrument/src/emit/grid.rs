//! Rounding to the numbers of an image's format, inside an f32.

use rspirv::spirv::GlslStd450Op::{RoundEven, Sqrt};
use ulpscope_model::SMALLEST_NORMAL;
use ulpscope_trace::config::Encoding;

use super::{Builder, F};
use crate::plan::formats::Grid;

/// The root of a value plus this has the slope of the sRGB curve, to within a quarter.
const SRGB_LIFT: f32 = 0.001;

impl Builder<'_> {
    /// `x` within the range that a format clamps to by design.
    pub fn clamped_to(&mut self, grid: Grid, x: F) -> F {
        match grid.encoding {
            Encoding::Float if grid.is_unsigned_float() => self.fmax(x, 0.0),
            Encoding::Float => x,
            encoding => {
                let raised = self.fmax(x, if encoding == Encoding::Snorm { -1.0 } else { 0.0 });
                self.fmin(raised, 1.0)
            }
        }
    }

    /// What a fixed-point format cuts into equal steps, for an `x` within its range.
    pub fn encoded_as(&mut self, grid: Grid, x: F) -> F {
        if grid.encoding != Encoding::Srgb {
            return x;
        }
        let lifted = self.fadd(x, SRGB_LIFT);
        self.call(Sqrt, lifted)
    }

    /// The distance between two numbers of the format near `x`.
    pub fn step_of(&mut self, grid: Grid, x: F) -> F {
        let scale = match grid.encoding {
            Encoding::Float => {
                let bits = self.bits(x);
                let power = self.and(bits, f32::INFINITY.to_bits());
                let power = self.umax(power, SMALLEST_NORMAL.to_bits());
                self.float(power)
            }
            Encoding::Srgb => {
                let clamped = self.clamped_to(grid, x);
                let root = self.encoded_as(grid, clamped);
                self.fadd(root, root)
            }
            _ => self.lit(1.0),
        };
        self.fmul(scale, 1.0 / grid.steps())
    }

    /// The nearest number of the format. A float is not limited to the format's range.
    pub fn rounded_to(&mut self, grid: Grid, x: F) -> F {
        let x = self.clamped_to(grid, x);
        let (encoded, step) = match grid.encoding {
            Encoding::Float => (x, self.step_of(grid, x)),
            _ => (self.encoded_as(grid, x), self.lit(1.0 / grid.steps())),
        };
        let steps = self.fdiv(encoded, step);
        let whole = self.call(RoundEven, steps);
        let rounded = self.fmul(whole, step);
        if grid.encoding != Encoding::Srgb {
            return rounded;
        }
        let square = self.fmul(rounded, rounded);
        self.fsub(square, SRGB_LIFT)
    }
}
