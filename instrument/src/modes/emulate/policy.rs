//! Which operands RelaxedPrecision reaches, after section 2.14 of SPIR-V.

use std::ops::Range;

use rspirv::spirv::{GlslStd450Op as Glsl, Op, StorageClass};
use rustc_hash::FxHashSet;

use super::narrow::Extension::{self, ByType, Sign, Zero};
use crate::modes::{code, kinds};
use crate::module::{Id, Inst, Module, Scalar};

/// The operands that are narrowed before an instruction runs.
#[derive(Clone, Copy)]
pub enum Operands {
    None,
    /// The one at this position.
    Only(usize),
    Floats,
    All(Extension),
}

impl Operands {
    /// Of a relaxed instruction. An image read narrows its result, and not its coordinates.
    pub fn of(module: &Module, inst: &Inst) -> Operands {
        use Op::*;
        match inst.op {
            SDiv | SRem | SMod | ShiftRightArithmetic | SLessThan | SLessThanEqual
            | SGreaterThan | SGreaterThanEqual => Operands::All(Sign),
            UDiv | UMod | ShiftRightLogical | ULessThan | ULessThanEqual | UGreaterThan
            | UGreaterThanEqual | IEqual | INotEqual => Operands::All(Zero),
            CompositeConstruct if module.scalar(inst.ty).is_some() => Operands::All(ByType),
            ExtInst => match module.glsl_op(inst) {
                Some(Glsl::SAbs | Glsl::SSign | Glsl::SMin | Glsl::SMax | Glsl::SClamp) => {
                    Operands::All(Sign)
                }
                Some(Glsl::UMin | Glsl::UMax | Glsl::UClamp) => Operands::All(Zero),
                _ => Operands::Floats,
            },
            op if kinds::computes_floats(op) || kinds::crosses_invocations(op) => Operands::Floats,
            // The low bits of a sum, product or mask do not depend on the high bits of its operands.
            _ => Operands::None,
        }
    }

    pub fn narrows(self, module: &Module, at: usize, operand: Id) -> Option<Extension> {
        match self {
            Operands::None => None,
            Operands::Only(position) => (at == position).then_some(ByType),
            Operands::Floats => {
                (module.scalar_of(operand) == Some(Scalar::Float(32))).then_some(ByType)
            }
            Operands::All(extension) => Some(extension),
        }
    }
}

/// The positions of the operands that, if they fit 16 bits, make the result fit too.
pub fn unrounded_sources(module: &Module, inst: &Inst) -> Option<Range<usize>> {
    use Glsl::*;
    let count = inst.args().len();
    match inst.op {
        Op::CompositeExtract | Op::VectorExtractDynamic => Some(0..1),
        Op::CopyObject | Op::Transpose | Op::FNegate => Some(0..1),
        Op::VectorShuffle | Op::CompositeInsert | Op::VectorInsertDynamic => Some(0..2),
        Op::CompositeConstruct => Some(0..count),
        Op::Select => Some(1..3),
        _ => match module.glsl_op(inst)? {
            FAbs | Floor | Ceil | Trunc => Some(2..count),
            _ => None,
        },
    }
}

/// The relaxed variables that only plain stores write, so that their loads need no rounding.
pub fn sealed_variables(module: &Module) -> FxHashSet<Id> {
    let is_candidate = |inst: &&Inst| {
        inst.op == Op::Variable
            && inst.arg(1) == 0
            && module.is_relaxed(inst.id)
            && module.pointer(inst.id).is_some_and(|(class, pointee)| {
                matches!(class, StorageClass::Function | StorageClass::Private)
                    && module.scalar(pointee).is_some()
            })
    };
    let mut sealed: FxHashSet<Id> =
        module.insts.iter().filter(is_candidate).map(|inst| inst.id).collect();
    for inst in code(module).iter().filter(|inst| !module.is_non_semantic(inst)) {
        let is_plain = matches!(inst.op, Op::Load | Op::Store) || inst.is_access_chain();
        inst.for_each_id(|at, id| {
            if !(is_plain && at == 0) && module.pointer(id).is_some() {
                sealed.remove(&module.pointer_path(id).0);
            }
        });
    }
    sealed
}
