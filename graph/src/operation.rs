//! Names the arithmetic that an instruction does.

use rspirv::spirv::{GlslStd450Op as Glsl, GroupOperation, Op};
use ulpscope_model::Operation;

use crate::module::{Id, Inst, Module};

/// The float operation of an instruction, and its operands.
pub fn float_operation<'a>(module: &Module, inst: &Inst<'a>) -> Option<(Operation, &'a [Id])> {
    let (op, operands) = match module.glsl_op(inst) {
        Some(function) => (Operation::of_built_in(function)?, inst.args_from(2)),
        None => (Operation::of_instruction(inst.op)?, inst.args()),
    };
    let operands = match op {
        // A second operand is a pointer, which takes the other result.
        Operation::Modf | Operation::Frexp => operands.get(..1)?,
        Operation::Subgroup if inst.arg(1) > GroupOperation::ClusteredReduce as u32 => return None,
        Operation::Subgroup => operands.get(2..3)?,
        _ => operands,
    };
    Some((op, operands))
}

/// The component-wise integer operation of an instruction, and its operands.
pub fn integer_operation<'a>(module: &Module, inst: &Inst<'a>) -> Option<(Operation, &'a [Id])> {
    if let Some(glsl) = module.glsl_op(inst) {
        use Glsl::{SAbs, SClamp, SMax, SMin, SSign, UClamp, UMax, UMin};
        let known = matches!(glsl, SAbs | SSign | SMin | SMax | SClamp | UMin | UMax | UClamp);
        return known.then(|| (Operation::Integer, inst.args_from(2)));
    }
    let op = match inst.op {
        Op::IAdd => Operation::Add,
        Op::ISub => Operation::Sub,
        Op::IMul => Operation::Mul,
        Op::SNegate | Op::Not | Op::BitwiseAnd | Op::BitwiseOr | Op::BitwiseXor => {
            Operation::Integer
        }
        Op::ShiftLeftLogical | Op::ShiftRightLogical | Op::ShiftRightArithmetic => {
            Operation::Integer
        }
        op if divides(op) => Operation::Integer,
        _ => return None,
    };
    Some((op, inst.args()))
}

pub fn divides(op: Op) -> bool {
    matches!(op, Op::SDiv | Op::UDiv | Op::SMod | Op::SRem | Op::UMod)
}

pub fn compares_integers(op: Op) -> bool {
    is_between(op, Op::IEqual, Op::SLessThanEqual)
}

/// Whether an instruction reads an image at float coordinates.
pub fn samples(op: Op) -> bool {
    is_between(op, Op::ImageSampleImplicitLod, Op::ImageSampleProjDrefExplicitLod)
        || matches!(op, Op::ImageGather | Op::ImageDrefGather)
}

/// Whether an instruction hands a value, `arg(1)`, from one invocation of a subgroup to another.
pub fn moves_across_subgroup(op: Op) -> bool {
    matches!(
        op,
        Op::GroupNonUniformBroadcast
            | Op::GroupNonUniformBroadcastFirst
            | Op::GroupNonUniformShuffle
            | Op::GroupNonUniformShuffleXor
            | Op::GroupNonUniformShuffleUp
            | Op::GroupNonUniformShuffleDown
            | Op::GroupNonUniformQuadBroadcast
            | Op::GroupNonUniformQuadSwap
            | Op::GroupNonUniformRotateKHR
    )
}

/// Whether an instruction gives texels, at float or at integer coordinates.
pub fn reads_image(op: Op) -> bool {
    is_between(op, Op::ImageSampleImplicitLod, Op::ImageRead)
}

/// Whether the result is made of unchanged parts of the operands.
pub fn moves(op: Op) -> bool {
    is_between(op, Op::VectorExtractDynamic, Op::Transpose)
        || matches!(op, Op::Select | Op::CopyLogical)
}

/// Whether an opcode lies in a range. SPIR-V gives related instructions consecutive numbers.
pub fn is_between(op: Op, first: Op, last: Op) -> bool {
    (first as u32..=last as u32).contains(&(op as u32))
}
