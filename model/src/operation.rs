//! The table of operations.

use serde::{Deserialize, Serialize};
use spirv::{GlslStd450Op, Op};

/// Hands the table of operations to a macro, so that another crate can expand a column of it.
///
/// Each row has the variant, its name in reports, the core and the GLSL.std.450 instructions that
/// do it, the rule of `ulpscope-intervals` that judges it, its [`Domain`], and its traits.
/// Stored traces depend on the order of the rows: append, and never reorder.
#[macro_export]
macro_rules! with_operations {
    ($expand:ident) => {
        $expand! {
            /// A value is held in, or passed through, something RelaxedPrecision.
            Narrow "narrow" [] [] [Convert] Total [COPIES SPREADS];
            /// A RelaxedPrecision image read.
            Sample "sample" [] [] [Convert] Total [COPIES OPAQUE];
            /// Float to float.
            Convert "convert" [FConvert] [] [Convert] Total [COPIES];
            ToInt "toInt" [ConvertFToS ConvertFToU] [] [ToI32] First [KEEPS_SCALE OPAQUE];
            FromInt "fromInt" [ConvertSToF ConvertUToF] [] [Convert] Total [COPIES KEEPS_SCALE OPAQUE];
            QuantizeToF16 "quantizeToF16" [QuantizeToF16] [] [QuantizeToF16] Total [OPAQUE];
            Compare "compare" [
                FOrdEqual FUnordEqual FOrdNotEqual FUnordNotEqual FOrdLessThan FUnordLessThan
                FOrdGreaterThan FUnordGreaterThan FOrdLessThanEqual FUnordLessThanEqual
                FOrdGreaterThanEqual FUnordGreaterThanEqual
            ] [] [] Total [OPAQUE];
            Derivative "derivative" [
                DPdx DPdy Fwidth DPdxFine DPdyFine FwidthFine DPdxCoarse DPdyCoarse FwidthCoarse
            ] [] [] Total [OPAQUE];
            Subgroup "subgroup" [
                GroupNonUniformFAdd GroupNonUniformFMul GroupNonUniformFMin GroupNonUniformFMax
            ] [] [] Total [OPAQUE];
            /// Integer arithmetic other than add, sub and mul.
            Integer "integer" [] [] [] Total [OPAQUE];
            Neg "neg" [FNegate] [] [Neg] Total [KEEPS_SCALE SPREADS];
            Add "add" [FAdd] [] [Add] Total [KEEPS_SCALE SPREADS];
            Sub "sub" [FSub] [] [Sub] Total [KEEPS_SCALE SPREADS];
            Mul "mul" [FMul VectorTimesScalar MatrixTimesScalar] [] [Mul] Total [SPREADS];
            Div "div" [FDiv] [] [Div] Last [];
            /// OpFRem, with the sign of the dividend.
            Rem "rem" [FRem] [] [Rem] Last [];
            /// OpFMod, with the sign of the divisor.
            Mod "mod" [FMod] [] [Mod] Last [];
            Dot "dot" [Dot] [] [Dot] Total [SPREADS];
            MatMul "mat_mul" [MatrixTimesMatrix] [] [MatMul] Total [SPREADS];
            MatVec "mat_vec" [MatrixTimesVector] [] [MatVec] Total [SPREADS];
            VecMat "vec_mat" [VectorTimesMatrix] [] [VecMat] Total [SPREADS];
            OuterProduct "outerProduct" [OuterProduct] [] [OuterProduct] Total [SPREADS];
            Fma "fma" [] [Fma] [Fma] Total [SPREADS];
            /// OpFmaKHR, which rounds once.
            FusedFma "fusedFma" [FmaKHR] [] [FusedFma] Total [SPREADS];
            Round "round" [] [Round] [Round] Total [KEEPS_SCALE OPAQUE];
            RoundEven "roundEven" [] [RoundEven] [RoundEven] Total [KEEPS_SCALE OPAQUE];
            Trunc "trunc" [] [Trunc] [Trunc] Total [KEEPS_SCALE OPAQUE];
            Floor "floor" [] [Floor] [Floor] Total [KEEPS_SCALE OPAQUE];
            Ceil "ceil" [] [Ceil] [Ceil] Total [KEEPS_SCALE OPAQUE];
            Fract "fract" [] [Fract] [Fract] Total [];
            Abs "abs" [] [FAbs] [Abs] Total [KEEPS_SCALE SPREADS];
            Sign "sign" [] [FSign] [Sign] Total [OPAQUE];
            Radians "radians" [] [Radians] [Radians] Total [SPREADS];
            Degrees "degrees" [] [Degrees] [Degrees] Total [SPREADS];
            Sin "sin" [] [Sin] [Sin] Total [OPAQUE];
            Cos "cos" [] [Cos] [Cos] Total [OPAQUE];
            Tan "tan" [] [Tan] [Tan] Inner [];
            Asin "asin" [] [Asin] [Asin] First [OPAQUE];
            Acos "acos" [] [Acos] [Acos] First [OPAQUE];
            Atan "atan" [] [Atan] [Atan] Total [OPAQUE];
            Atan2 "atan2" [] [Atan2] [Atan2] Inner [OPAQUE];
            Sinh "sinh" [] [Sinh] [Sinh] Inner [];
            Cosh "cosh" [] [Cosh] [Cosh] Inner [];
            Tanh "tanh" [] [Tanh] [Tanh] Inner [];
            Asinh "asinh" [] [Asinh] [Asinh] Inner [];
            Acosh "acosh" [] [Acosh] [Acosh] First [];
            Atanh "atanh" [] [Atanh] [Atanh] First [];
            Pow "pow" [] [Pow] [Pow] First [];
            Exp "exp" [] [Exp] [Exp] Total [];
            Exp2 "exp2" [] [Exp2] [Exp2] Total [];
            Log "log" [] [Log] [Log] First [];
            Log2 "log2" [] [Log2] [Log2] First [];
            Sqrt "sqrt" [] [Sqrt] [Sqrt] First [];
            InverseSqrt "inverseSqrt" [] [InverseSqrt] [InverseSqrt] First [];
            Min "min" [] [FMin] [Min] Total [KEEPS_SCALE];
            Max "max" [] [FMax] [Max] Total [KEEPS_SCALE];
            Clamp "clamp" [] [FClamp] [Clamp] Total [];
            NMin "nmin" [] [NMin] [NMin] Total [KEEPS_SCALE];
            NMax "nmax" [] [NMax] [NMax] Total [KEEPS_SCALE];
            NClamp "nclamp" [] [NClamp] [NClamp] Total [];
            Mix "mix" [] [FMix] [Mix] Total [SPREADS];
            Step "step" [] [Step] [Step] Total [OPAQUE];
            SmoothStep "smoothstep" [] [SmoothStep] [Smoothstep] Inner [];
            /// The results are the fraction, then the whole part.
            Modf "modf" [] [Modf ModfStruct] [Modf] Total [];
            Frexp "frexp" [] [Frexp FrexpStruct] [Frexp] Total [OPAQUE];
            Ldexp "ldexp" [] [Ldexp] [Ldexp] Total [];
            Length "length" [] [Length] [Length] Total [SPREADS];
            Distance "distance" [] [Distance] [Distance] Total [SPREADS];
            Cross "cross" [] [Cross] [Cross] Total [SPREADS];
            Normalize "normalize" [] [Normalize] [Normalize] Inner [SPREADS];
            FaceForward "faceForward" [] [FaceForward] [FaceForward] Total [];
            Reflect "reflect" [] [Reflect] [Reflect] Total [SPREADS];
            Refract "refract" [] [Refract] [Refract] Total [];
            Determinant "determinant" [] [Determinant] [Determinant] Total [SPREADS];
            Inverse "inverse" [] [MatrixInverse] [MatrixInverse] Inner [];
            PackHalf "pack2x16float" [] [PackHalf2x16] [Pack2x16Float] Total [COPIES OPAQUE];
        }
    };
}

/// Where an operation can fail although its true result would be in range.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Domain {
    /// It has a result for all finite operands.
    Total,
    /// Its first operand has to be in a domain, as that of `sqrt` has.
    First,
    /// Its last operand is a divisor.
    Last,
    /// A step inside it can fail, as the division inside `normalize` can.
    Inner,
}

const COPIES: u8 = 1;
const KEEPS_SCALE: u8 = 2;
const SPREADS: u8 = 4;
const OPAQUE: u8 = 8;

macro_rules! declare {
    ($(
        $(#[$doc:meta])* $variant:ident $name:literal
        [$($core:ident)*] [$($glsl:ident)*] [$($rule:ident)?] $domain:ident [$($trait:ident)*];
    )*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub enum Operation { $($(#[$doc])* $variant,)* }

        impl Operation {
            pub const ALL: &[Operation] = &[$(Operation::$variant),*];

            /// The name in reports. It is the WGSL one where there is one.
            pub fn name(self) -> &'static str {
                match self { $(Operation::$variant => $name,)* }
            }

            /// The float operation that a core instruction does.
            pub fn of_instruction(op: Op) -> Option<Operation> {
                match op { $($(Op::$core => Some(Operation::$variant),)*)* _ => None }
            }

            /// The float operation that a GLSL.std.450 instruction does.
            pub fn of_built_in(function: GlslStd450Op) -> Option<Operation> {
                match function {
                    $($(GlslStd450Op::$glsl => Some(Operation::$variant),)*)*
                    _ => None,
                }
            }

            pub fn domain(self) -> Domain {
                match self { $(Operation::$variant => Domain::$domain,)* }
            }

            fn has(self, wanted: u8) -> bool {
                wanted & match self { $(Operation::$variant => 0 $(| $trait)*,)* } != 0
            }
        }
    };
}

with_operations!(declare);

impl Operation {
    /// Whether it only puts a number into another type.
    pub fn copies(self) -> bool {
        self.has(COPIES)
    }

    /// Whether its result is about as large as its operands, and so needs their range.
    pub fn keeps_scale(self) -> bool {
        self.has(KEEPS_SCALE)
    }

    /// Whether a NaN or Inf in an operand always shows in the result.
    pub fn spreads_non_finite(self) -> bool {
        self.has(SPREADS)
    }

    /// Whether its result stays whole when a compiler rearranges the arithmetic after it.
    pub fn is_opaque(self) -> bool {
        self.has(OPAQUE)
    }
}
