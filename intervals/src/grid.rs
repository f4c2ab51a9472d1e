//! The values of a binary floating-point format, and rounding real numbers onto them.

use crate::Interval;
use crate::big::Big;

/// A real number, known well enough to round it to any format: the nearest `f64`, and on which
/// side of it the number lies.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Real {
    pub nearest: f64,
    /// Has the sign of the number minus `nearest`.
    pub rest: f64,
}

impl Real {
    pub fn sum(a: f64, b: f64) -> Self {
        let (large, small) = if a.abs() >= b.abs() { (a, b) } else { (b, a) };
        let nearest = large + small;
        Self { nearest, rest: if nearest.is_finite() { small - (nearest - large) } else { 0.0 } }
    }

    pub fn product(a: f64, b: f64) -> Self {
        let nearest = a * b;
        if a == 0.0 || b == 0.0 || nearest.is_infinite() {
            nearest.into()
        } else if nearest.abs() < RESIDUAL_UNDERFLOW {
            (Big::from(a) * Big::from(b)).to_real()
        } else {
            Self { nearest, rest: libm::fma(a, b, -nearest) }
        }
    }

    pub fn doubled(self) -> Self {
        Self { nearest: 2.0 * self.nearest, rest: self.rest }
    }

    fn negated(self) -> Self {
        Self { nearest: -self.nearest, rest: -self.rest }
    }
}

/// Below this magnitude the rounding error of an `f64` product may itself underflow.
pub(crate) const RESIDUAL_UNDERFLOW: f64 = 1e-270;

impl From<f64> for Real {
    fn from(nearest: f64) -> Self {
        Self { nearest, rest: 0.0 }
    }
}

/// 2^`exponent`, for exponents from -1074 to 1023.
pub(crate) const fn pow2(exponent: i32) -> f64 {
    if exponent >= -1022 {
        f64::from_bits(((exponent + 1023) as u64) << 52)
    } else {
        f64::from_bits(1 << (exponent + 1074))
    }
}

/// floor(log2 |x|), or -1023 for zero and the subnormals of `f64`.
pub(crate) fn exponent(x: f64) -> i32 {
    ((x.to_bits() >> 52) & 0x7ff) as i32 - 1023
}

/// The values of a format. Rounding carries on past [`Grid::max`], so callers can tell by how much
/// a result overflows.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grid {
    pub fraction_bits: i32,
    pub min_exponent: i32,
    pub max_exponent: i32,
}

impl Grid {
    pub const F16: Self = Self { fraction_bits: 10, min_exponent: -14, max_exponent: 15 };
    pub const BF16: Self = Self { fraction_bits: 7, ..Self::F32 };
    pub const F32: Self = Self { fraction_bits: 23, min_exponent: -126, max_exponent: 127 };
    pub const F64: Self = Self { fraction_bits: 52, min_exponent: -1022, max_exponent: 1023 };

    pub fn max(self) -> f64 {
        (2.0 - self.epsilon()) * pow2(self.max_exponent)
    }

    pub fn min_normal(self) -> f64 {
        pow2(self.min_exponent)
    }

    pub fn epsilon(self) -> f64 {
        pow2(-self.fraction_bits)
    }

    /// Zero and the subnormal values.
    pub fn tiny(self) -> Interval {
        let largest = self.min_normal() - self.spacing(0.0);
        Interval::new(-largest, largest)
    }

    pub fn is_subnormal(self, x: f64) -> bool {
        x != 0.0 && x.abs() < self.min_normal()
    }

    /// The gap between values just above |x|.
    pub fn spacing(self, x: f64) -> f64 {
        pow2(exponent(x).max(self.min_exponent) - self.fraction_bits)
    }

    /// The least gap between two values that enclose x, so a power of two has the gap below it.
    pub fn ulp(self, x: f64) -> f64 {
        self.spacing(x.abs().min(self.max()).next_down())
    }

    fn floor(self, x: f64) -> f64 {
        let truncated = if x.abs() >= self.min_normal() {
            f64::from_bits(x.to_bits() & (u64::MAX << (52 - self.fraction_bits)))
        } else {
            let gap = self.spacing(0.0);
            (x / gap).trunc() * gap
        };
        if truncated <= x { truncated } else { truncated - self.spacing(x) }
    }

    /// The greatest value that is not above x.
    pub fn down(self, x: impl Into<Real>) -> f64 {
        let Real { nearest, rest } = x.into();
        self.floor(if rest < 0.0 { nearest.next_down() } else { nearest })
    }

    /// The least value that is not below x.
    pub fn up(self, x: impl Into<Real>) -> f64 {
        -self.down(x.into().negated())
    }

    /// The two neighbours of x, or x alone if it is a value.
    pub fn neighbours(self, x: impl Into<Real>) -> Interval {
        let x = x.into();
        Interval::new(self.down(x), self.up(x))
    }

    pub fn nearest_even(self, x: Real) -> f64 {
        let Interval { lo, hi } = self.neighbours(x);
        let side = if x.nearest - lo == hi - x.nearest {
            x.rest
        } else {
            (x.nearest - lo) - (hi - x.nearest)
        };
        let tie_goes_down = || (lo / (hi - lo)) % 2.0 == 0.0;
        if side < 0.0 || (side == 0.0 && tie_goes_down()) { lo } else { hi }
    }

    pub fn outward(self, x: Interval) -> Interval {
        Interval::new(self.down(x.lo), self.up(x.hi))
    }

    pub fn inward(self, x: Interval) -> Interval {
        Interval::new(self.up(x.lo), self.down(x.hi))
    }

    /// Stretches x to zero if it ends in a subnormal value.
    pub fn flushed(self, x: Interval) -> Interval {
        let flush = |end: f64| if self.is_subnormal(end) { 0.0 } else { end };
        x.hull(x.map(flush))
    }
}
