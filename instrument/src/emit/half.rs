//! Rounding to fp16 inside an f32, as the modelled GPU does it.

use ulpscope_model::{GpuModel, Rounding, SMALLEST_NORMAL, SMALLEST_SUBNORMAL, Subnormals};

use super::{B, Builder, F, Known};

const DROPPED_BITS: u32 = 0x1fff;
const EXPONENT: u32 = 0x7f80_0000;

pub struct Rounded {
    pub value: F,
    /// The operand was finite, and did not overflow.
    pub in_range: B,
    /// The operand was below the smallest normal.
    pub tiny: B,
}

impl Builder<'_> {
    /// An overflow gives Inf under every rounding, since Vulkan allows it.
    pub fn round_to_half(&mut self, x: F, gpu: GpuModel, known: Known) -> Rounded {
        let largest =
            known.largest.map(|it| gpu.round(it.into()) as f32).filter(|it| it.is_finite());
        // What cannot overflow needs no test for it, if its rounding lets NaN and Inf through.
        let is_safe = largest.is_some() && (known.is_short || gpu.rounding == Rounding::Nearest);
        let (bits, limit) =
            (self.bits(x), if is_safe { f32::INFINITY } else { gpu.overflow_threshold() });
        // The exponent is then enough to tell the range, and the rounding needs that anyway.
        let magnitude = self.and(bits, if is_safe { EXPONENT } else { 0x7fff_ffff });
        let in_range = self.slt(magnitude, limit.to_bits());
        let rounded = match (known.is_short, is_safe) {
            (true, _) => x,
            (false, true) => self.round_to_nearest(x),
            (false, false) => self.round_to_11_bits(x, gpu.rounding),
        };
        let tiny = if known.not_tiny {
            self.lit(false)
        } else {
            self.slt(magnitude, SMALLEST_NORMAL.to_bits())
        };
        let small = match gpu.subnormals {
            Subnormals::Kept if !known.not_tiny => self.round_to_subnormal(x, gpu.rounding),
            _ => self.lit(0.0),
        };
        let mut value = self.select(tiny, small, rounded);
        if !is_safe {
            let infinite = self.infinite_like(x);
            value = self.select(in_range, value, infinite);
        }
        if let Some(largest) = largest {
            self.note_bound(value, largest);
        }
        Rounded { value, in_range, tiny }
    }

    /// Rounds to nearest as an fp16 with no largest number would.
    pub fn round_without_overflow(&mut self, x: F, gpu: GpuModel) -> F {
        let (bits, rounded) = (self.bits(x), self.round_to_nearest(x));
        let power = self.and(bits, EXPONENT);
        let tiny = self.slt(power, SMALLEST_NORMAL.to_bits());
        let small = match gpu.subnormals {
            Subnormals::Kept => self.round_to_subnormal(x, gpu.rounding),
            Subnormals::Flushed => self.lit(0.0),
        };
        self.select(tiny, small, rounded)
    }

    /// Rounds the significand to nearest. NaN and Inf stay as they are, and finite numbers must be
    /// below 2^114.
    pub fn round_to_nearest(&mut self, x: F) -> F {
        if self.is_ieee {
            return self.round_by_adding(x);
        }
        // Rounding its bits would turn some NaNs into other numbers.
        let (rounded, is_finite) = (self.round_to_11_bits(x, Rounding::Nearest), self.is_finite(x));
        self.select(is_finite, rounded, x)
    }

    /// Adds a number so large that the sum has no room for more digits.
    fn round_by_adding(&mut self, x: F) -> F {
        /// Turns the power of two of `x` into 1.5 * 2^13 times as much. For NaN and Inf the exponent
        /// wraps around, and gives a small number.
        const RAISE: u32 = 13 << 23 | 1 << 22;
        let bits = self.bits(x);
        let power = self.and(bits, EXPONENT);
        let large = self.iadd(power, RAISE);
        let large = self.float(large);
        let sum = self.fadd(x, large);
        self.fsub(sum, large)
    }

    /// Rounds the significand and leaves the range alone. For finite numbers below 2^114.
    pub fn round_to_11_bits(&mut self, x: F, rounding: Rounding) -> F {
        if rounding == Rounding::Nearest && self.is_ieee {
            // This is Veltkamp's splitting, which is shorter than taking ties to even in the bits.
            let scaled = self.fmul(x, 8193.0);
            let excess = self.fsub(scaled, x);
            return self.fsub(scaled, excess);
        }
        let bits = self.bits(x);
        let bits = match rounding {
            Rounding::TowardZero => bits,
            Rounding::AwayFromZero => self.iadd(bits, DROPPED_BITS),
            Rounding::Nearest => {
                // Just under half a step is added, and one more where a tie has to go up to be even.
                let kept = self.shr(bits, DROPPED_BITS.count_ones());
                let (odd, raised) = (self.and(kept, 1), self.iadd(bits, DROPPED_BITS / 2));
                self.iadd(raised, odd)
            }
        };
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
