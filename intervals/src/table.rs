//! The accuracy tables of the WGSL and Vulkan specifications.

use std::fmt;

use crate::grid::{Grid, pow2};
use crate::op::Signature;
use crate::{Op, Rules};

/// A kind of accuracy requirement.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Accuracy {
    /// The true value, which needs no rounding.
    Exact,
    /// Either neighbour of the true value, unless a rounding mode picks one.
    CorrectlyRounded,
    /// At most this far from the true value.
    Absolute(f64),
    /// At most this many units in the last place from the true value.
    Ulp(f64),
    /// Whatever this formula may give.
    Inherited(&'static str),
    /// As far from the true value, on either side, as a formula may be: Vulkan's inheritance.
    Symmetric,
    /// No requirement.
    Unbounded,
}

impl fmt::Display for Accuracy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exact => f.write_str("exact"),
            Self::CorrectlyRounded => f.write_str("correctly rounded"),
            Self::Absolute(error) if error.log2().fract() == 0.0 => {
                write!(f, "absolute error 2^{}", error.log2())
            }
            Self::Absolute(error) => write!(f, "absolute error {error:e}"),
            Self::Ulp(count) => write!(f, "{} ULP", *count as f32),
            Self::Inherited(formula) => write!(f, "inherited from {formula}"),
            Self::Symmetric => f.write_str("the same error on either side of the true value"),
            Self::Unbounded => f.write_str("unbounded"),
        }
    }
}

pub(crate) const DIV_ULPS: f64 = 2.5;
pub(crate) const INVERSE_SQRT_ULPS: f64 = 2.0;
pub(crate) const LOG_ULPS: f64 = 3.0;
/// WGSL's alternative to the formula for tanh.
pub(crate) const TANH_ERROR: f64 = 1e-5;

/// The figures in which the single- and half-precision columns differ.
pub(crate) struct Column {
    pub exp_base_ulps: f64,
    pub log_error: f64,
    pub trig_error: f64,
    pub atan_ulps: f64,
    /// WGSL's alternatives to the formulas for asin and acos.
    pub asin_error: f64,
    pub acos_error: f64,
    /// Beyond this, tanh is nearer to 1 than to any other value.
    pub tanh_saturation: f64,
}

impl Column {
    const SINGLE: Self = Self {
        exp_base_ulps: 3.0,
        log_error: pow2(-21),
        trig_error: pow2(-11),
        atan_ulps: 4096.0,
        asin_error: 6.81e-5,
        acos_error: 6.77e-5,
        tanh_saturation: 9.010913,
    };
    const HALF: Self = Self {
        exp_base_ulps: 1.0,
        log_error: pow2(-7),
        trig_error: pow2(-7),
        atan_ulps: 5.0,
        asin_error: 3.91e-3,
        acos_error: 3.91e-3,
        tanh_saturation: 4.504,
    };

    pub fn of(grid: Grid) -> &'static Self {
        if grid.fraction_bits == Grid::F16.fraction_bits { &Self::HALF } else { &Self::SINGLE }
    }

    /// The rule for `op` at the first operand `x`.
    pub fn accuracy(&self, rules: Rules, op: Op, x: f64) -> Accuracy {
        use Op::*;
        let wgsl = rules == Rules::Wgsl;
        match op {
            Div => Accuracy::Ulp(DIV_ULPS),
            InverseSqrt => Accuracy::Ulp(INVERSE_SQRT_ULPS),
            Exp | Exp2 => Accuracy::Ulp(self.exp_base_ulps + 2.0 * x.abs()),
            Log | Log2 if (0.5..=2.0).contains(&x) => Accuracy::Absolute(self.log_error),
            Log | Log2 => Accuracy::Ulp(LOG_ULPS),
            Sin | Cos => Accuracy::Absolute(self.trig_error),
            Atan | Atan2 => Accuracy::Ulp(self.atan_ulps),
            Unpack2x16Snorm | Unpack2x16Unorm | Unpack4x8Snorm | Unpack4x8Unorm if wgsl => {
                Accuracy::Ulp(3.0)
            }
            Determinant | MatrixInverse => Accuracy::Unbounded,
            Derivative | Fwidth if wgsl => Accuracy::Unbounded,
            Eq | Ne | Lt | Le | Gt | Ge | IsNan | IsInf | ToI32 | ToU32 => Accuracy::Exact,
            Neg | Copy | Transpose | Abs | Sign | Frexp | Min | Max | Clamp | Saturate | NMin
            | NMax | NClamp | SubgroupMin | SubgroupMax
                if !wgsl =>
            {
                Accuracy::Exact
            }
            _ => formula(rules, op).map_or(Accuracy::CorrectlyRounded, Accuracy::Inherited),
        }
    }
}

/// Vulkan asks every instruction on bfloat16 to round correctly, so none has an error bound.
pub(crate) fn bfloat_accuracy(op: Op) -> Accuracy {
    // These are defined by what they do to an f32, and mean nothing for another type.
    if op == Op::QuantizeToF16
        || matches!(op.signature(), Signature::Pack(_) | Signature::Unpack(_))
    {
        return Accuracy::Unbounded;
    }
    match Column::SINGLE.accuracy(Rules::Vulkan, op, 0.0) {
        Accuracy::Exact => Accuracy::Exact,
        _ => Accuracy::CorrectlyRounded,
    }
}

/// The formula from which `op` inherits its accuracy.
pub(crate) fn formula(rules: Rules, op: Op) -> Option<&'static str> {
    use Op::*;
    let wgsl = rules == Rules::Wgsl;
    Some(match op {
        Rem => "x - y * trunc(x / y)",
        Mod => "x - y * floor(x / y)",
        Dot | MatMul | MatVec | VecMat => "the sum of x[i] * y[i], in any order",
        Acos => "atan2(sqrt(1 - x * x), x)",
        Acosh => "log(x + sqrt(x * x - 1))",
        Asin => "atan2(x, sqrt(1 - x * x))",
        Asinh => "log(x + sqrt(x * x + 1))",
        Atanh => "log((1 + x) / (1 - x)) * 0.5",
        Cosh => "(exp(x) + exp(-x)) * 0.5",
        Cross => "x[i] * y[j] - x[j] * y[i]",
        Degrees => "x * (180 / pi)",
        Distance => "length(x - y)",
        FaceForward => "dot(nref, i) < 0 ? n : -n",
        Fma => "x * y + z",
        Fract if wgsl => "x - floor(x)",
        Length => "sqrt(dot(x, x))",
        Mix => "x * (1 - a) + y * a",
        Normalize if wgsl => "x / length(x)",
        Normalize => "x * inverseSqrt(dot(x, x))",
        Pow => "exp2(y * log2(x))",
        Radians => "x * (pi / 180)",
        Reflect => "i - 2 * dot(n, i) * n",
        Refract => {
            "k < 0 ? 0 : eta * i - (eta * dot(n, i) + sqrt(k)) * n, k = 1 - eta * eta * (1 - dot(n, i)^2)"
        }
        Sinh => "(exp(x) - exp(-x)) * 0.5",
        Smoothstep => "t * t * (3 - 2 * t), t = clamp((x - edge0) / (edge1 - edge0), 0, 1)",
        Sqrt => "1 / inverseSqrt(x)",
        Tan => "sin(x) / cos(x)",
        Tanh => "sinh(x) / cosh(x)",
        SubgroupAdd => "the sum of x, in any order",
        SubgroupMul => "the product of x, in any order",
        Unpack2x16Snorm | Unpack2x16Unorm | Unpack4x8Snorm | Unpack4x8Unorm if !wgsl => {
            "field / scale"
        }
        _ => return None,
    })
}

/// Whether Vulkan binds `op` to DenormPreserve.
pub(crate) fn respects_denorm_preserve(op: Op) -> bool {
    use Op::*;
    (respects_inf_nan_preserve(op) && op != Div)
        || matches!(
            op,
            FusedFma | Abs | Sign | Radians | Degrees | Min | Max | Clamp | Saturate | Mix | Fma
        )
        || matches!(op, Pack2x16Float | Unpack2x16Float)
}

/// Whether Vulkan binds `op` to DenormFlushToZero.
pub(crate) fn respects_denorm_flush(op: Op) -> bool {
    !matches!(
        op,
        Op::Copy
            | Op::Sign
            | Op::Frexp
            | Op::Ldexp
            | Op::SubgroupAdd
            | Op::SubgroupMul
            | Op::Pack2x16Float
    )
}

/// Whether Vulkan binds `op` to SignedZeroInfNanPreserve, or `op` is defined by how it treats NaN.
pub(crate) fn respects_inf_nan_preserve(op: Op) -> bool {
    use Op::*;
    matches!(
        op,
        Copy | Convert
            | Neg
            | Add
            | Sub
            | Mul
            | Div
            | Dot
            | IsNan
            | IsInf
            | Eq
            | Ne
            | Lt
            | Le
            | Gt
            | Ge
    ) || matches!(op, SubgroupMin | SubgroupMax | Derivative | Fwidth | NMin | NMax | NClamp)
}

/// Whether every component loses its bound when one does. Packed fields are one result, and the
/// rest is a convention of the WebGPU CTS.
pub(crate) fn unbounded_as_a_whole(rules: Rules, op: Op) -> bool {
    use Op::*;
    matches!(op.signature(), Signature::Pack(_))
        || (rules == Rules::Wgsl
            && matches!(op, Cross | Normalize | Reflect | Refract | MatMul | Unpack2x16Float))
}
