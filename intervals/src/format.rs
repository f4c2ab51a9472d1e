//! The floating-point formats that shaders compute in.

use std::fmt;
use std::str::FromStr;

use crate::Error;
use crate::error::by_name;
use crate::grid::Grid;

/// The type in which an operation is carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Format {
    /// IEEE 754 binary16.
    F16,
    /// IEEE 754 binary32.
    F32,
    /// IEEE 754 binary64, held to the relative accuracy of binary32 unless a rounding mode is set.
    F64,
    /// An f32 with RelaxedPrecision: exponents -14 to 13 and 10 fraction bits, or anything better.
    Mediump,
    /// WGSL's AbstractFloat: correctly rounded in binary64 where f32 is correctly rounded, and
    /// otherwise held to the f32 interval.
    Abstract,
    /// bfloat16: the range of binary32 with 7 fraction bits. Every operation is correctly rounded.
    BF16,
}

/// What becomes of a constant in a format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fit {
    /// It is zero or a normal value of the format, or it is not finite to begin with.
    Exact,
    /// It lies between two normal values.
    Rounded,
    /// It is subnormal, so a GPU may flush it to zero.
    MayVanish,
    /// It is below the smallest subnormal value.
    Vanishes,
    /// It may round to the largest finite value or to infinity.
    MayOverflow,
    /// It is 2^(emax+1) or more.
    Overflows,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] =
        &[Self::F16, Self::F32, Self::F64, Self::Mediump, Self::Abstract, Self::BF16];

    /// The name that `FromStr` and `Display` use.
    pub const fn name(self) -> &'static str {
        match self {
            Self::F16 => "f16",
            Self::F32 => "f32",
            Self::F64 => "f64",
            Self::Mediump => "mediump",
            Self::Abstract => "abstract",
            Self::BF16 => "bf16",
        }
    }

    /// The largest magnitude that is sure to stay finite.
    pub fn max_finite(self) -> f64 {
        self.accuracy().max()
    }

    /// The smallest magnitude that is sure not to be flushed to zero.
    pub fn min_normal(self) -> f64 {
        self.accuracy().min_normal()
    }

    /// The greatest relative error of a correctly rounded, normal result.
    pub fn epsilon(self) -> f64 {
        self.accuracy().epsilon()
    }

    /// The unit in the last place at `value`, as both specifications define it.
    pub fn ulp(self, value: f64) -> f64 {
        self.accuracy().ulp(value)
    }

    /// The nearest value that a variable of this format holds; a mediump variable holds any f32.
    pub fn round(self, value: f64) -> f64 {
        if !value.is_finite() {
            return value;
        }
        let rounded = self.storage().nearest_even(value.into());
        (if rounded.abs() > self.storage().max() { f64::INFINITY } else { rounded }).copysign(value)
    }

    /// Whether the constant `value` overflows or vanishes in this format.
    pub fn fit(self, value: f64) -> Fit {
        if value == 0.0 || !value.is_finite() {
            return Fit::Exact;
        }
        let grid = if self == Self::Mediump { self.accuracy() } else { self.storage() };
        match grid.neighbours(value.abs()) {
            near if near.lo > grid.max() => Fit::Overflows,
            near if near.hi > grid.max() => Fit::MayOverflow,
            near if near.lo == 0.0 => Fit::Vanishes,
            near if near.lo < grid.min_normal() => Fit::MayVanish,
            near if near.is_point() => Fit::Exact,
            _ => Fit::Rounded,
        }
    }

    /// The coarsest values that an implementation may compute with.
    pub(crate) const fn accuracy(self) -> Grid {
        match self {
            Self::F16 => Grid::F16,
            Self::F32 => Grid::F32,
            Self::F64 => Grid { fraction_bits: Grid::F32.fraction_bits, ..Grid::F64 },
            Self::Mediump => Grid { max_exponent: 13, ..Grid::F16 },
            Self::Abstract => Grid::F64,
            Self::BF16 => Grid::BF16,
        }
    }

    /// The values that a result can take.
    pub(crate) const fn storage(self) -> Grid {
        match self {
            Self::F16 => Grid::F16,
            Self::F32 | Self::Mediump => Grid::F32,
            Self::F64 | Self::Abstract => Grid::F64,
            Self::BF16 => Grid::BF16,
        }
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        if name.eq_ignore_ascii_case("bfloat16") {
            return Ok(Self::BF16);
        }
        by_name("type", Self::ALL, Self::name, name)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
