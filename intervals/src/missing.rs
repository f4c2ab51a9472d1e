//! The questions that the chosen specification has no rule for, and what answers them instead.

use std::fmt;

use crate::{Accuracy, Context, Format, Op, Operand, Rules};

/// Why an answer is no requirement of the chosen specification.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MissingRule {
    /// No accuracy is stated, so every result is accepted.
    NoBound,
    /// WGSL lacks the operation or the type, so Vulkan's rule is used.
    FromVulkan,
    /// Vulkan's table does not cover the case, so WGSL's rule is used.
    FromWgsl,
    /// WGSL only recommends the bound, as it does for the approximations of AbstractFloat.
    Recommended,
    /// SPIR-V does not allow the operation on bfloat16, so no shader can contain it.
    NoInstruction,
}

impl MissingRule {
    pub(crate) fn of(context: &Context, op: Op, operands: &[Operand<'_>]) -> Option<Self> {
        use Op::*;
        let accuracy = context.accuracy(op, 0.0);
        let splits_subnormal = op == Frexp
            && operands
                .iter()
                .flat_map(Operand::values)
                .any(|&x| context.format.accuracy().is_subnormal(x));
        let is_approximate = !matches!(accuracy, Accuracy::Exact | Accuracy::CorrectlyRounded);
        Some(match (context.rules, context.format, op) {
            _ if accuracy == Accuracy::Unbounded => Self::NoBound,
            (Rules::Wgsl, ..) if splits_subnormal => Self::NoBound,
            (Rules::Wgsl, Format::F64 | Format::Mediump | Format::BF16, _) => Self::FromVulkan,
            (
                Rules::Wgsl,
                _,
                Mod | FusedFma | OuterProduct | IsNan | IsInf | NMin | NMax | NClamp,
            ) => Self::FromVulkan,
            (Rules::Wgsl, Format::Abstract, _) if is_approximate && op != Fract => {
                Self::Recommended
            }
            (Rules::Vulkan, Format::BF16, Copy | Transpose | Convert | ToI32 | ToU32 | Dot) => {
                return None;
            }
            (Rules::Vulkan, Format::BF16, _) => Self::NoInstruction,
            (Rules::Vulkan, Format::Abstract, _)
            | (Rules::Vulkan, _, SubgroupAdd | SubgroupMul) => Self::FromWgsl,
            (Rules::Vulkan, ..) if splits_subnormal => Self::FromWgsl,
            _ => return None,
        })
    }
}

impl fmt::Display for MissingRule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::NoBound => "the specification states no accuracy for this, so no result is wrong",
            Self::FromVulkan => "WGSL has no such operation or type; the answer follows Vulkan",
            Self::FromWgsl => "Vulkan's table does not single this case out; the answer follows WGSL",
            Self::Recommended => "WGSL only recommends the accuracy of f32 here, and requires none",
            Self::NoInstruction => "SPIR-V has no such instruction for bf16; the answer is Vulkan's general rule for the type",
        })
    }
}
