//! How the modelled GPU rounds to 16 bits.

use serde::{Deserialize, Serialize};

/// The smallest fp16 number that has all its digits.
pub const SMALLEST_NORMAL: f32 = 1.0 / 16384.0;
pub const SMALLEST_SUBNORMAL: f32 = SMALLEST_NORMAL / 1024.0;

/// How the modelled GPU computes in 16 bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct GpuModel {
    pub rounding: Rounding,
    pub subnormals: Subnormals,
    pub range: Range,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Rounding {
    #[default]
    Nearest,
    TowardZero,
    AwayFromZero,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Subnormals {
    #[default]
    Flushed,
    Kept,
}

/// Where RelaxedPrecision overflows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Range {
    /// Above 65504.
    #[default]
    Fp16,
    /// Above 2^14, all that SPIR-V guarantees.
    Guaranteed,
    /// Above this number, which leaves a margin below the range of fp16.
    UpTo(u16),
}

impl GpuModel {
    /// The largest finite number.
    pub fn largest(self) -> f32 {
        match self.range {
            Range::Fp16 => 65504.0,
            Range::Guaranteed => 16384.0,
            Range::UpTo(largest) => f32::from(largest).min(65504.0),
        }
    }

    /// The smallest magnitude that becomes Inf.
    pub fn overflow_threshold(self) -> f32 {
        match (self.range, self.rounding) {
            (Range::Guaranteed | Range::UpTo(_), _) | (_, Rounding::AwayFromZero) => {
                self.largest().next_up()
            }
            (Range::Fp16, Rounding::Nearest) => 65520.0,
            (Range::Fp16, Rounding::TowardZero) => 65536.0,
        }
    }

    /// An overflow gives Inf under every rounding, since Vulkan allows that.
    pub fn round(self, x: f64) -> f64 {
        let (size, smallest_normal) = (x.abs(), f64::from(SMALLEST_NORMAL));
        if x.is_nan() || size >= self.overflow_threshold().into() {
            return x * f64::INFINITY;
        }
        if size < smallest_normal && self.subnormals == Subnormals::Flushed {
            return 0.0;
        }
        let power_of_two = f64::from_bits(size.max(smallest_normal).to_bits() >> 52 << 52);
        let step = power_of_two / 1024.0;
        let steps = match self.rounding {
            Rounding::Nearest => (size / step).round_ties_even(),
            Rounding::TowardZero => (size / step).floor(),
            Rounding::AwayFromZero => (size / step).ceil(),
        };
        (steps * step).copysign(x)
    }

    /// Which divisors have a reciprocal that does not fit in 16 bits.
    ///
    /// GPUs divide by multiplying with the reciprocal. That is accurate while the reciprocal is in
    /// range, so the model then rounds the true quotient. Vulkan promises nothing beyond that range.
    pub fn unfit_divisors(self) -> UnfitDivisors {
        match self.subnormals {
            Subnormals::Flushed => UnfitDivisors::Above(1.0 / SMALLEST_NORMAL),
            Subnormals::Kept => UnfitDivisors::Below(1.0 / self.largest()),
        }
    }
}

/// A bound on the magnitude of a divisor.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum UnfitDivisors {
    /// The reciprocal is flushed to 0, so the divisor acts as Inf.
    Above(f32),
    /// The reciprocal overflows, so the divisor acts as 0.
    Below(f32),
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_to_nearest_as_the_half_crate_does() {
        let gpu = GpuModel { subnormals: Subnormals::Kept, ..GpuModel::default() };
        for bits in (0x3000_0000u32..0x4800_0000).step_by(0x801) {
            let x = -f32::from_bits(bits);
            assert_eq!(gpu.round(x.into()), half::f16::from_f32(x).to_f64(), "{x}");
        }
    }
}
