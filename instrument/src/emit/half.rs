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
}

/// What is known of a number that is to be rounded, and saves instructions.
#[derive(Clone, Copy, Debug, Default)]
pub struct Known {
    pub digits: Digits,
    /// It is 0 or at least the smallest normal.
    pub not_tiny: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Digits {
    #[default]
    Any,
    /// It seldom lies halfway between two fp16 numbers, and may then go away from zero.
    FewTies,
    Eleven,
}

impl Builder<'_> {
    /// An overflow gives Inf under every rounding, since Vulkan allows it.
    pub fn round_to_half(&mut self, x: F, gpu: GpuModel, known: Known) -> Rounded {
        let magnitude = self.magnitude(x);
        let in_range = self.slt(magnitude, overflow_threshold(gpu).to_bits());
        let rounded = match known.digits {
            Digits::Any => self.round_to_11_bits(x, gpu.rounding),
            Digits::FewTies => self.round_bits(x, gpu.rounding),
            Digits::Eleven => x,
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
        let (finite, infinite) =
            (self.select::<F>(tiny, small, rounded), self.fmul(x, f32::INFINITY));
        Rounded { value: self.select(in_range, finite, infinite), in_range, tiny }
    }

    /// Rounds the significand and leaves the range alone. For finite numbers below 2^114.
    pub fn round_to_11_bits(&mut self, x: F, rounding: Rounding) -> F {
        if rounding != Rounding::Nearest {
            return self.round_bits(x, rounding);
        }
        // Veltkamp's splitting: fewer instructions than taking ties to even in the bits.
        let scaled = self.fmul(x, 8193.0);
        let excess = self.fsub(scaled, x);
        self.fsub(scaled, excess)
    }

    /// As [`Builder::round_to_11_bits`], but a tie goes away from zero, and an Inf stays one.
    pub fn round_bits(&mut self, x: F, rounding: Rounding) -> F {
        let mut bits = self.bits(x);
        match rounding {
            Rounding::Nearest => bits = self.iadd(bits, DROPPED_BITS.div_ceil(2)),
            Rounding::AwayFromZero => bits = self.iadd(bits, DROPPED_BITS),
            Rounding::TowardZero => {}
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
