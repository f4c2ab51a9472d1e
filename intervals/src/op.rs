//! The operations, their names and the operands they take.

use std::fmt;
use std::str::FromStr;

use crate::Error;
use crate::error::by_name;

/// The shapes of an operation's operands. A number counts operands, or packed fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Signature {
    /// Component by component; a scalar stands for every component.
    Each(usize),
    /// One operand, and two results for each component.
    Split,
    /// Vectors of one length to a scalar.
    Reduce(usize),
    /// Vectors of one length to another.
    Vectors(usize),
    Cross,
    Refract,
    MatMat,
    MatVec,
    VecMat,
    MatScalar,
    Outer,
    Matrix,
    Square,
    Subgroup,
    Pack(usize),
    Unpack(usize),
}

impl fmt::Display for Signature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match *self {
            Self::Each(1) | Self::Split => "one operand",
            Self::Each(count) => return write!(f, "{count} operands of one shape"),
            Self::Reduce(1) | Self::Vectors(1) | Self::Subgroup => "one vector",
            Self::Reduce(count) | Self::Vectors(count) => {
                return write!(f, "{count} vectors of one length");
            }
            Self::Cross => "2 vectors of 3 components",
            Self::Refract => "2 vectors of one length and a scalar",
            Self::MatMat => "2 matrices, the first with a column for each row of the second",
            Self::MatVec => "a matrix and a vector with a component for each column",
            Self::VecMat => "a vector and a matrix with a row for each component",
            Self::MatScalar => "a matrix and a scalar",
            Self::Outer => "2 vectors",
            Self::Matrix => "one matrix",
            Self::Square => "one square matrix of at most 4 columns",
            Self::Pack(fields) => return write!(f, "one vector of {fields} components"),
            Self::Unpack(_) => "one 32-bit unsigned integer",
        })
    }
}

macro_rules! operations {
    ($($variant:ident, $name:literal, $signature:expr, $doc:literal;)*) => {
        /// A floating-point operation. Operands come in WGSL's and GLSL's order.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        #[non_exhaustive]
        pub enum Op {
            $(#[doc = $doc] $variant,)*
        }

        impl Op {
            /// Every operation.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name that `Display` prints, and that `FromStr` reads in any case.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            pub(crate) const fn signature(self) -> Signature {
                use Signature::*;
                match self {
                    $(Self::$variant => $signature,)*
                }
            }
        }
    };
}

operations! {
    Add, "add", Each(2), "`x + y`, also as an atomic.";
    Sub, "sub", Each(2), "`x - y`.";
    Mul, "mul", Each(2), "`x * y`, component by component.";
    Div, "div", Each(2), "`x / y`.";
    Rem, "rem", Each(2), "The remainder with the sign of x: WGSL's `%`, and OpFRem.";
    Mod, "mod", Each(2), "The remainder with the sign of y: GLSL's `mod`, and OpFMod.";
    Neg, "neg", Each(1), "`-x`.";
    Copy, "copy", Each(1), "A value passed on unchanged: a load, broadcast, shuffle or swap.";
    Convert, "convert", Each(1), "An integer or another float, converted to the format.";
    ToI32, "toI32", Each(1), "Conversion to a signed 32-bit integer.";
    ToU32, "toU32", Each(1), "Conversion to an unsigned 32-bit integer.";
    Eq, "eq", Each(2), "`x == y`, as 0 or 1.";
    Ne, "ne", Each(2), "`x != y`, as 0 or 1.";
    Lt, "lt", Each(2), "`x < y`, as 0 or 1.";
    Le, "le", Each(2), "`x <= y`, as 0 or 1.";
    Gt, "gt", Each(2), "`x > y`, as 0 or 1.";
    Ge, "ge", Each(2), "`x >= y`, as 0 or 1.";
    IsNan, "isNan", Each(1), "Whether x is NaN, as 0 or 1.";
    IsInf, "isInf", Each(1), "Whether x is infinite, as 0 or 1.";
    MatMul, "mat_mul", MatMat, "A matrix times a matrix.";
    MatVec, "mat_vec", MatVec, "A matrix times a column vector.";
    VecMat, "vec_mat", VecMat, "A row vector times a matrix.";
    MatScalar, "mat_scalar", MatScalar, "A matrix times a scalar.";
    OuterProduct, "outerProduct", Outer, "A column vector times a row vector.";
    Transpose, "transpose", Matrix, "The transpose of a matrix.";
    Determinant, "determinant", Square, "The determinant of a matrix.";
    MatrixInverse, "matrixInverse", Square, "The inverse of a matrix.";
    Abs, "abs", Each(1), "`|x|`.";
    Acos, "acos", Each(1), "The arc cosine.";
    Acosh, "acosh", Each(1), "The inverse hyperbolic cosine.";
    Asin, "asin", Each(1), "The arc sine.";
    Asinh, "asinh", Each(1), "The inverse hyperbolic sine.";
    Atan, "atan", Each(1), "The arc tangent.";
    Atan2, "atan2", Each(2), "`atan2(y, x)`.";
    Atanh, "atanh", Each(1), "The inverse hyperbolic tangent.";
    Ceil, "ceil", Each(1), "Rounds up to an integer.";
    Clamp, "clamp", Each(3), "`clamp(x, low, high)`.";
    Cos, "cos", Each(1), "The cosine.";
    Cosh, "cosh", Each(1), "The hyperbolic cosine.";
    Cross, "cross", Cross, "The cross product.";
    Degrees, "degrees", Each(1), "Radians to degrees.";
    Distance, "distance", Reduce(2), "`length(x - y)`.";
    Dot, "dot", Reduce(2), "The dot product.";
    Exp, "exp", Each(1), "`e^x`.";
    Exp2, "exp2", Each(1), "`2^x`.";
    FaceForward, "faceForward", Vectors(3), "`faceForward(n, i, nref)`.";
    Floor, "floor", Each(1), "Rounds down to an integer.";
    Fma, "fma", Each(3), "`x * y + z`, fused or not.";
    FusedFma, "fusedFma", Each(3), "`x * y + z` with one rounding: OpFmaKHR.";
    Fract, "fract", Each(1), "`x - floor(x)`.";
    Frexp, "frexp", Split, "The significands, then the exponents.";
    InverseSqrt, "inverseSqrt", Each(1), "`1 / sqrt(x)`.";
    Ldexp, "ldexp", Each(2), "`x * 2^e` for an integer e.";
    Length, "length", Reduce(1), "The Euclidean length.";
    Log, "log", Each(1), "The natural logarithm.";
    Log2, "log2", Each(1), "The binary logarithm.";
    Max, "max", Each(2), "The greater operand.";
    Min, "min", Each(2), "The lesser operand.";
    Mix, "mix", Each(3), "`x * (1 - a) + y * a`.";
    Modf, "modf", Split, "The fractional parts, then the whole parts.";
    NClamp, "nclamp", Each(3), "`clamp` that passes over NaN.";
    NMax, "nmax", Each(2), "`max` that passes over NaN.";
    NMin, "nmin", Each(2), "`min` that passes over NaN.";
    Normalize, "normalize", Vectors(1), "`x / length(x)`.";
    Pow, "pow", Each(2), "`x^y`.";
    QuantizeToF16, "quantizeToF16", Each(1), "Rounds to an f16 value.";
    Radians, "radians", Each(1), "Degrees to radians.";
    Reflect, "reflect", Vectors(2), "`reflect(i, n)`.";
    Refract, "refract", Refract, "`refract(i, n, eta)`.";
    Round, "round", Each(1), "Rounds to the nearest integer: a tie goes to even in WGSL, and either way in Vulkan.";
    RoundEven, "roundEven", Each(1), "Rounds to the nearest integer, a tie to even.";
    Saturate, "saturate", Each(1), "`clamp(x, 0, 1)`.";
    Sign, "sign", Each(1), "-1, 0 or 1.";
    Sin, "sin", Each(1), "The sine.";
    Sinh, "sinh", Each(1), "The hyperbolic sine.";
    Smoothstep, "smoothstep", Each(3), "`smoothstep(edge0, edge1, x)`.";
    Sqrt, "sqrt", Each(1), "The square root.";
    Step, "step", Each(2), "`step(edge, x)`.";
    Tan, "tan", Each(1), "The tangent.";
    Tanh, "tanh", Each(1), "The hyperbolic tangent.";
    Trunc, "trunc", Each(1), "Rounds toward zero to an integer.";
    Derivative, "derivative", Each(2), "`dpdx` or `dpdy`, given the values of the later and the earlier invocation.";
    Fwidth, "fwidth", Each(2), "`fwidth`, given the two derivatives.";
    SubgroupAdd, "subgroupAdd", Subgroup, "The sum of the invocations' values, or of a prefix of them.";
    SubgroupMul, "subgroupMul", Subgroup, "The product of the invocations' values, or of a prefix of them.";
    SubgroupMin, "subgroupMin", Subgroup, "The least of the invocations' values.";
    SubgroupMax, "subgroupMax", Subgroup, "The greatest of the invocations' values.";
    Pack2x16Float, "pack2x16float", Pack(2), "Gives each packed field as an f16 value.";
    Pack2x16Snorm, "pack2x16snorm", Pack(2), "Gives each packed field as a signed integer.";
    Pack2x16Unorm, "pack2x16unorm", Pack(2), "Gives each packed field as an unsigned integer.";
    Pack4x8Snorm, "pack4x8snorm", Pack(4), "Gives each packed field as a signed integer.";
    Pack4x8Unorm, "pack4x8unorm", Pack(4), "Gives each packed field as an unsigned integer.";
    Unpack2x16Float, "unpack2x16float", Unpack(2), "Two f16 values from a u32.";
    Unpack2x16Snorm, "unpack2x16snorm", Unpack(2), "Two values in -1..1 from a u32.";
    Unpack2x16Unorm, "unpack2x16unorm", Unpack(2), "Two values in 0..1 from a u32.";
    Unpack4x8Snorm, "unpack4x8snorm", Unpack(4), "Four values in -1..1 from a u32.";
    Unpack4x8Unorm, "unpack4x8unorm", Unpack(4), "Four values in 0..1 from a u32.";
}

impl Op {
    /// The number of operands, if the operation works component by component.
    pub const fn component_wise_arity(self) -> Option<usize> {
        match self.signature() {
            Signature::Each(operands) => Some(operands),
            _ => None,
        }
    }

    /// Whether the operand at `position` is a value of the operation's own format, and so neither
    /// an integer nor the source of a conversion.
    pub const fn takes_float(self, position: usize) -> bool {
        !matches!((self, position), (Self::Convert, _) | (Self::Ldexp, 1))
            && !matches!(self.signature(), Signature::Unpack(_))
    }

    /// The integer that stands for 1.0 in a normalized field.
    pub(crate) const fn field_scale(self) -> Option<f64> {
        match self {
            Self::Pack2x16Snorm | Self::Unpack2x16Snorm => Some(32767.0),
            Self::Pack2x16Unorm | Self::Unpack2x16Unorm => Some(65535.0),
            Self::Pack4x8Snorm | Self::Unpack4x8Snorm => Some(127.0),
            Self::Pack4x8Unorm | Self::Unpack4x8Unorm => Some(255.0),
            _ => None,
        }
    }

    /// The least value of a normalized field.
    pub(crate) const fn field_floor(self) -> f64 {
        match self {
            Self::Pack2x16Snorm
            | Self::Unpack2x16Snorm
            | Self::Pack4x8Snorm
            | Self::Unpack4x8Snorm => -1.0,
            _ => 0.0,
        }
    }

    /// The number stored in field `index` of the operand of an unpacking operation.
    pub(crate) fn field(self, packed: f64, index: usize) -> f64 {
        let wide = || (packed as u32 >> (16 * index)) as u16;
        let narrow = || (packed as u32 >> (8 * index)) as u8;
        match self {
            Self::Unpack2x16Float => half::f16::from_bits(wide()).to_f64(),
            Self::Unpack2x16Snorm => f64::from((wide() as i16).max(-i16::MAX)),
            Self::Unpack2x16Unorm => f64::from(wide()),
            Self::Unpack4x8Snorm => f64::from((narrow() as i8).max(-i8::MAX)),
            _ => f64::from(narrow()),
        }
    }
}

impl FromStr for Op {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        // Reports call this operation by its GLSL name.
        if name.eq_ignore_ascii_case("inverse") {
            return Ok(Self::MatrixInverse);
        }
        by_name("operation", Self::ALL, Self::name, name)
    }
}

impl fmt::Display for Op {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
