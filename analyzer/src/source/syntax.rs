//! How an instruction is written in GLSL.

use std::borrow::Cow;

use ulpscope_graph::module::{Inst, Module};
use ulpscope_graph::spirv::{GlslStd450Op, Op};

use super::names;

#[derive(Clone, Debug, PartialEq)]
pub enum Syntax {
    Infix(&'static str),
    Prefix(&'static str),
    Call(Cow<'static, str>),
    /// Anything else, such as a store or a swizzle.
    Other(Op),
}

/// How tightly a binary operator binds; `None` for other tokens.
pub fn precedence(operator: &str) -> Option<u8> {
    Some(match operator {
        "*" | "/" | "%" => 12,
        "+" | "-" => 11,
        "<<" | ">>" => 10,
        "<" | ">" | "<=" | ">=" => 9,
        "==" | "!=" => 8,
        "&" => 7,
        "^" => 6,
        "|" => 5,
        "&&" => 4,
        "||" => 3,
        "?" | ":" => TERNARY,
        "=" | "+=" | "-=" | "*=" | "/=" | "%=" => ASSIGNMENT,
        _ => return None,
    })
}

pub const ASSIGNMENT: u8 = 1;
pub const TERNARY: u8 = 2;
pub const PREFIX: u8 = 13;
pub const POSTFIX: u8 = 14;

pub fn of(module: &Module, inst: &Inst) -> Syntax {
    if let Some(op) = module.glsl_op(inst) {
        return Syntax::Call(extended(op));
    }
    match inst.op {
        Op::FNegate | Op::SNegate => Syntax::Prefix("-"),
        Op::LogicalNot => Syntax::Prefix("!"),
        Op::Not => Syntax::Prefix("~"),
        Op::FunctionCall => Syntax::Call(names::function(module, inst.arg(0)).into()),
        Op::FConvert
        | Op::SConvert
        | Op::UConvert
        | Op::ConvertFToS
        | Op::ConvertFToU
        | Op::ConvertSToF
        | Op::ConvertUToF => Syntax::Call(names::of_type(module, inst.ty).into()),
        op => infix(op)
            .map(Syntax::Infix)
            .or_else(|| built_in(op).map(|name| Syntax::Call(name.into())))
            .unwrap_or(Syntax::Other(op)),
    }
}

/// Whether a word in GLSL, HLSL, Slang or WGSL source calls the function with this GLSL name.
pub fn is_call_of(word: &str, name: &str) -> bool {
    let others: &[&str] = match name {
        "mix" => &["lerp"],
        "fract" => &["frac"],
        "inversesqrt" => &["rsqrt"],
        "atan" => &["atan2"],
        "mod" => &["fmod"],
        "fma" => &["mad"],
        "clamp" => &["saturate"],
        "roundEven" => &["round"],
        "dFdx" => &["ddx", "dpdx"],
        "dFdy" => &["ddy", "dpdy"],
        "float16_t" => &["half", "f16"],
        "texelFetch" => &["Load", "textureLoad"],
        "texture" | "textureLod" => {
            return (word.starts_with("texture") && word != "textureSize")
                || word.starts_with("Sample");
        }
        _ => &[],
    };
    word.eq_ignore_ascii_case(name) || others.contains(&word)
}

/// An opcode's own name as that of a function: `GroupNonUniformFAdd` is `groupNonUniformFAdd`.
pub fn as_function(op: impl std::fmt::Debug) -> String {
    let mut name = format!("{op:?}");
    name[..1].make_ascii_lowercase();
    name
}

fn infix(op: Op) -> Option<&'static str> {
    Some(match op {
        Op::FAdd | Op::IAdd => "+",
        Op::FSub | Op::ISub => "-",
        Op::FMul | Op::IMul | Op::VectorTimesScalar | Op::MatrixTimesScalar => "*",
        Op::VectorTimesMatrix | Op::MatrixTimesVector | Op::MatrixTimesMatrix => "*",
        Op::FDiv | Op::SDiv | Op::UDiv => "/",
        Op::FRem | Op::SRem | Op::SMod | Op::UMod => "%",
        Op::FOrdLessThan | Op::FUnordLessThan | Op::SLessThan | Op::ULessThan => "<",
        Op::FOrdGreaterThan | Op::FUnordGreaterThan | Op::SGreaterThan | Op::UGreaterThan => ">",
        Op::FOrdLessThanEqual | Op::FUnordLessThanEqual => "<=",
        Op::SLessThanEqual | Op::ULessThanEqual => "<=",
        Op::FOrdGreaterThanEqual | Op::FUnordGreaterThanEqual => ">=",
        Op::SGreaterThanEqual | Op::UGreaterThanEqual => ">=",
        Op::FOrdEqual | Op::FUnordEqual | Op::IEqual | Op::LogicalEqual => "==",
        Op::FOrdNotEqual | Op::FUnordNotEqual | Op::INotEqual | Op::LogicalNotEqual => "!=",
        Op::LogicalAnd => "&&",
        Op::LogicalOr => "||",
        Op::BitwiseAnd => "&",
        Op::BitwiseOr => "|",
        Op::BitwiseXor => "^",
        Op::ShiftLeftLogical => "<<",
        Op::ShiftRightLogical | Op::ShiftRightArithmetic => ">>",
        _ => return None,
    })
}

fn built_in(op: Op) -> Option<&'static str> {
    Some(match op {
        Op::FMod => "mod",
        Op::Dot => "dot",
        Op::FmaKHR => "fma",
        Op::OuterProduct => "outerProduct",
        Op::IsNan => "isnan",
        Op::IsInf => "isinf",
        Op::DPdx | Op::DPdxFine | Op::DPdxCoarse => "dFdx",
        Op::DPdy | Op::DPdyFine | Op::DPdyCoarse => "dFdy",
        Op::Fwidth | Op::FwidthFine | Op::FwidthCoarse => "fwidth",
        Op::ImageSampleImplicitLod | Op::ImageSampleDrefImplicitLod => "texture",
        Op::ImageSampleExplicitLod | Op::ImageSampleDrefExplicitLod => "textureLod",
        Op::ImageSampleProjImplicitLod | Op::ImageSampleProjDrefImplicitLod => "textureProj",
        Op::ImageSampleProjExplicitLod | Op::ImageSampleProjDrefExplicitLod => "textureProjLod",
        Op::ImageGather | Op::ImageDrefGather => "textureGather",
        Op::ImageFetch => "texelFetch",
        Op::ImageRead => "imageLoad",
        Op::ImageWrite => "imageStore",
        Op::ImageQuerySize | Op::ImageQuerySizeLod => "textureSize",
        Op::GroupNonUniformFAdd => "subgroupAdd",
        Op::GroupNonUniformFMul => "subgroupMul",
        Op::GroupNonUniformFMin => "subgroupMin",
        Op::GroupNonUniformFMax => "subgroupMax",
        _ => return None,
    })
}

fn extended(op: GlslStd450Op) -> Cow<'static, str> {
    use GlslStd450Op as Glsl;
    Cow::Borrowed(match op {
        Glsl::FAbs | Glsl::SAbs => "abs",
        Glsl::FSign | Glsl::SSign => "sign",
        Glsl::FMin | Glsl::SMin | Glsl::UMin | Glsl::NMin => "min",
        Glsl::FMax | Glsl::SMax | Glsl::UMax | Glsl::NMax => "max",
        Glsl::FClamp | Glsl::SClamp | Glsl::UClamp | Glsl::NClamp => "clamp",
        Glsl::FMix | Glsl::IMix => "mix",
        Glsl::Atan2 => "atan",
        Glsl::InverseSqrt => "inversesqrt",
        Glsl::MatrixInverse => "inverse",
        Glsl::SmoothStep => "smoothstep",
        Glsl::FaceForward => "faceforward",
        Glsl::ModfStruct => "modf",
        Glsl::FrexpStruct => "frexp",
        other => return as_function(other).into(),
    })
}
