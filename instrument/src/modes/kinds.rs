//! The families of instructions that the modes treat alike.

use rspirv::spirv::{Decoration, GlslStd450Op as Glsl, Op};

use crate::module::Inst;
use crate::operation::is_between;

/// Arithmetic, comparisons, numeric conversions and derivatives of floats.
pub fn computes_floats(op: Op) -> bool {
    is_float_arithmetic(op)
        || is_between(op, Op::ConvertFToU, Op::ConvertUToF)
        || is_between(op, Op::IsNan, Op::IsInf)
        || is_between(op, Op::FOrdEqual, Op::FUnordGreaterThanEqual)
        || is_between(op, Op::DPdx, Op::FwidthCoarse)
        || matches!(op, Op::FConvert | Op::FmaKHR)
}

pub fn is_float_arithmetic(op: Op) -> bool {
    is_between(op, Op::FRem, Op::Dot)
        || matches!(op, Op::FNegate | Op::FAdd | Op::FSub | Op::FMul | Op::FDiv)
}

/// Subgroup operations that take a float and give one.
pub fn crosses_invocations(op: Op) -> bool {
    is_between(op, Op::GroupNonUniformAllEqual, Op::GroupNonUniformBroadcastFirst)
        || is_between(op, Op::GroupNonUniformShuffle, Op::GroupNonUniformQuadSwap)
        || op == Op::GroupNonUniformRotateKHR
}

pub fn interpolates(function: Glsl) -> bool {
    use Glsl::*;
    matches!(function, InterpolateAtCentroid | InterpolateAtSample | InterpolateAtOffset)
}

pub fn declares_relaxed(inst: &Inst) -> bool {
    let relaxed = Decoration::RelaxedPrecision as u32;
    match inst.op {
        Op::Decorate => inst.arg(1) == relaxed,
        Op::MemberDecorate => inst.arg(2) == relaxed,
        _ => false,
    }
}
