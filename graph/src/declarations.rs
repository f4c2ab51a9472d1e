//! What a precision is declared on, and which results that reaches, after section 2.14 of SPIR-V.

use rspirv::spirv::{Decoration, GlslStd450Op as Glsl, Op, StorageClass};
use ulpscope_model::{GpuModel, Operation, SMALLEST_NORMAL};

use crate::module::{Id, Inst, Module, Scalar};
use crate::operation::reads_image;

/// A result, variable, parameter or function, or a struct member.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Declaration {
    Id(Id),
    Member(Id, u32),
}

impl Declaration {
    /// The declaration of a value, or of what a pointer points at. `None` for memory that others
    /// see and that has no precision to raise.
    pub fn of(module: &Module, id: Id) -> Option<Declaration> {
        if module.pointer(id).is_none() {
            return Some(Declaration::Id(id));
        }
        let (root, indices) = module.pointer_path(id);
        let (class, ty) = module.pointer(root)?;
        let path = indices.iter().map(|&index| module.constant(index).unwrap_or(0) as u32);
        let is_local = matches!(class, StorageClass::Function | StorageClass::Private);
        relaxed_member(module, ty, path)
            .or((is_local || module.is_relaxed(root)).then_some(Declaration::Id(root)))
    }

    /// All that is RelaxedPrecision in a module.
    pub fn all_relaxed<'m>(module: &'m Module<'m>) -> impl Iterator<Item = Declaration> + 'm {
        module.insts.iter().filter_map(|inst| match inst.op {
            Op::DecorationGroup => None,
            Op::MemberDecorate => (inst.arg(2) == Decoration::RelaxedPrecision as u32)
                .then(|| Declaration::Member(inst.arg(0), inst.arg(1))),
            _ => module.is_relaxed(inst.id).then_some(Declaration::Id(inst.id)),
        })
    }

    /// The declarations whose precision the result of an instruction has, besides its own.
    pub fn read_by(module: &Module, inst: &Inst) -> Vec<Declaration> {
        if reads_image(inst.op) {
            let declared = |source: &Inst| match source.op {
                Op::Load => module.pointer_path(source.arg(0)).0,
                _ => source.id,
            };
            let sources = image_sources(module, inst);
            return sources.flat_map(|it| [it.id, declared(it)]).map(Declaration::Id).collect();
        }
        let pointee = pointer_read(module, inst).and_then(|it| Declaration::of(module, it));
        let callee = (inst.op == Op::FunctionCall).then(|| Declaration::Id(inst.arg(0)));
        pointee.into_iter().chain(extracted_member(module, inst)).chain(callee).collect()
    }
}

/// Whether a GPU may give the result of an instruction in 16 bits, because it is RelaxedPrecision
/// or reads something that is.
pub fn has_relaxed_result(module: &Module, inst: &Inst) -> bool {
    let is_relaxed = |inst: &Inst| {
        module.is_relaxed(inst.id)
            || pointer_read(module, inst).is_some_and(|it| module.is_pointee_relaxed(it))
    };
    inst.ty != 0
        && (is_relaxed(inst)
            || reads_image(inst.op) && image_sources(module, inst).any(is_relaxed)
            || extracted_member(module, inst).is_some()
            || compares_with_literal(module, inst))
        && !gives_bit_pattern(module, inst)
}

/// A literal takes the precision of what it is compared with, but not every front end decorates the
/// comparison. A literal that 16 bits cannot hold is left as it is.
fn compares_with_literal(module: &Module, inst: &Inst) -> bool {
    let range = f64::from(SMALLEST_NORMAL)..=f64::from(GpuModel::default().largest());
    let fits =
        |id| module.numbers(id).is_some_and(|all| all.iter().all(|x| range.contains(&x.abs())));
    let is_relaxed = |id| module.is_relaxed(id) && module.scalar_of(id) == Some(Scalar::Float(32));
    Operation::of_instruction(inst.op) == Some(Operation::Compare)
        && [(0, 1), (1, 0)].iter().any(|&(x, y)| is_relaxed(inst.arg(x)) && fits(inst.arg(y)))
}

/// Front ends decorate these after their operand, but the result has a meaning in 32 bits alone.
fn gives_bit_pattern(module: &Module, inst: &Inst) -> bool {
    use Glsl::*;
    let is_int = |ty| matches!(module.scalar(ty), Some(Scalar::Int { bits: 32, .. }));
    match inst.op {
        Op::Bitcast => is_int(inst.ty) && !is_int(module.type_of(inst.arg(0))),
        Op::BitReverse | Op::GroupNonUniformBallot => true,
        _ => matches!(
            module.glsl_op(inst),
            Some(PackSnorm4x8 | PackUnorm4x8 | PackSnorm2x16 | PackUnorm2x16 | PackHalf2x16)
        ),
    }
}

/// The pointer that a load or an interpolation reads.
pub fn pointer_read(module: &Module, inst: &Inst) -> Option<Id> {
    use Glsl::{InterpolateAtCentroid, InterpolateAtOffset, InterpolateAtSample};
    match module.glsl_op(inst) {
        Some(InterpolateAtCentroid | InterpolateAtSample | InterpolateAtOffset) => {
            Some(inst.arg(2))
        }
        _ => (inst.op == Op::Load).then(|| inst.arg(0)),
    }
}

/// The loads, parameters and copies that an image read gets its image through.
fn image_sources<'m>(
    module: &'m Module<'m>,
    read: &Inst,
) -> impl Iterator<Item = &'m Inst<'m>> + use<'m> {
    std::iter::successors(module.def(read.arg(0)), |inst| {
        let derived = matches!(inst.op, Op::SampledImage | Op::Image | Op::CopyObject);
        // A source has to come before its use, so that this ends on a damaged module too.
        module.def(inst.arg(0)).filter(|source| derived && source.offset < inst.offset)
    })
}

/// The first RelaxedPrecision struct member on a path of indices into a type.
fn relaxed_member(
    module: &Module,
    mut ty: Id,
    path: impl IntoIterator<Item = u32>,
) -> Option<Declaration> {
    path.into_iter().find_map(|index| {
        let outer = ty;
        ty = module.part_type(outer, index);
        module.is_member_relaxed(outer, index).then_some(Declaration::Member(outer, index))
    })
}

/// The RelaxedPrecision struct member that an OpCompositeExtract reads.
fn extracted_member(module: &Module, inst: &Inst) -> Option<Declaration> {
    let path = (inst.op == Op::CompositeExtract).then(|| inst.args_from(1))?;
    relaxed_member(module, module.type_of(inst.arg(0)), path.iter().copied())
}
