//! Rounding to fp16 inside an f32, as the modelled GPU does it.

use ulpscope_trace::config::{GpuModel, Range, Rounding, Subnormals};

use super::{B, Builder, F};

const SMALLEST_NORMAL: f32 = 1.0 / 16384.0;
const SMALLEST_SUBNORMAL: f32 = SMALLEST_NORMAL / 1024.0;
const DROPPED_BITS: u32 = 0x1fff;

pub struct Rounded {
    pub value: F,
    /// The operand was finite, and did not overflow.
    pub in_range: B,
    /// The operand was below the smallest normal.
    pub tiny: B,
    /// The value where the operand is tiny, and where it is not.
    pub small: F,
    pub normal: F,
}

impl Builder<'_> {
    /// An overflow gives Inf under every rounding, since Vulkan allows it. Unless `may_be_tiny`,
    /// `x` is 0 or at least the smallest normal.
    pub fn round_to_half(&mut self, x: F, gpu: GpuModel, may_be_tiny: bool) -> Rounded {
        let magnitude = self.magnitude(x);
        let in_range = self.slt(magnitude, overflow_threshold(gpu).to_bits());
        let (rounded, infinite) =
            (self.round_to_11_bits(x, gpu.rounding), self.fmul(x, f32::INFINITY));
        let normal = self.select(in_range, rounded, infinite);
        let tiny = if may_be_tiny {
            self.slt(magnitude, SMALLEST_NORMAL.to_bits())
        } else {
            self.lit(false)
        };
        let small = match gpu.subnormals {
            Subnormals::Kept if may_be_tiny => self.round_to_subnormal(x, gpu.rounding),
            _ => self.lit(0.0),
        };
        Rounded { value: self.select(tiny, small, normal), in_range, tiny, small, normal }
    }

    /// Rounds the significand and leaves the range alone. For finite numbers below 2^114.
    pub fn round_to_11_bits(&mut self, x: F, rounding: Rounding) -> F {
        if rounding == Rounding::Nearest {
            // Veltkamp's splitting: fewer instructions than rounding the bits.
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

/// The smallest magnitude that overflows.
pub fn overflow_threshold(gpu: GpuModel) -> f32 {
    match (gpu.range, gpu.rounding) {
        (Range::Guaranteed, _) => 16384f32.next_up(),
        (Range::Fp16, Rounding::Nearest) => 65520.0,
        (Range::Fp16, Rounding::TowardZero) => 65536.0,
        (Range::Fp16, Rounding::AwayFromZero) => 65504f32.next_up(),
    }
}
