//! Rounding to fp16 inside an f32, as the modelled GPU does it.

use ulpscope_model::{GpuModel, Rounding, SMALLEST_NORMAL, SMALLEST_SUBNORMAL, Subnormals};

use super::{B, Builder, F};

const DROPPED_BITS: u32 = 0x1fff;

pub struct Rounded {
    pub value: F,
    /// The operand was finite, and did not overflow.
    pub in_range: B,
    /// The operand was below the smallest normal.
    pub tiny: B,
}

/// What is known of a number that is to be rounded, and saves instructions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Known {
    /// It has no more than 11 significant bits.
    pub is_short: bool,
    /// It is 0 or at least the smallest normal.
    pub not_tiny: bool,
}

impl Builder<'_> {
    /// An overflow gives Inf under every rounding, since Vulkan allows it.
    pub fn round_to_half(&mut self, x: F, gpu: GpuModel, known: Known) -> Rounded {
        let magnitude = self.magnitude(x);
        let in_range = self.slt(magnitude, gpu.overflow_threshold().to_bits());
        let rounded = if known.is_short { x } else { self.round_to_11_bits(x, gpu.rounding) };
        let tiny = if known.not_tiny {
            self.lit(false)
        } else {
            self.slt(magnitude, SMALLEST_NORMAL.to_bits())
        };
        let small = match gpu.subnormals {
            Subnormals::Kept if !known.not_tiny => self.round_to_subnormal(x, gpu.rounding),
            _ => self.lit(0.0),
        };
        let (finite, infinite) =
            (self.select::<F>(tiny, small, rounded), self.fmul(x, f32::INFINITY));
        Rounded { value: self.select(in_range, finite, infinite), in_range, tiny }
    }

    /// Rounds the significand and leaves the range alone. For finite numbers below 2^114.
    pub fn round_to_11_bits(&mut self, x: F, rounding: Rounding) -> F {
        if rounding == Rounding::Nearest {
            // This is Veltkamp's splitting, which is shorter than taking ties to even in the bits.
            let scaled = self.fmul(x, 8193.0);
            let excess = self.fsub(scaled, x);
            return self.fsub(scaled, excess);
        }
        let mut bits = self.bits(x);
        if rounding == Rounding::AwayFromZero {
            bits = self.iadd(bits, DROPPED_BITS);
        }
        let kept = self.and(bits, !DROPPED_BITS);
        self.float(kept)
    }

    fn round_to_subnormal(&mut self, x: F, rounding: Rounding) -> F {
        use rspirv::spirv::GlslStd450Op::{Ceil, FSign, RoundEven, Trunc};
        let steps = self.fmul(x, 1.0 / SMALLEST_SUBNORMAL);
        let whole = match rounding {
            Rounding::Nearest => self.call(RoundEven, steps),
            Rounding::TowardZero => self.call(Trunc, steps),
            Rounding::AwayFromZero => {
                let (size, sign) = (self.abs(steps), self.call(FSign, steps));
                let raised = self.call(Ceil, size);
                self.fmul(raised, sign)
            }
        };
        self.fmul(whole, SMALLEST_SUBNORMAL)
    }
}
