//! Finds the branches that are small and harmless enough to evaluate on both sides.
//!
//! When a comparison goes the other way in a shadow, the audit wants to know what follows. It can
//! tell for a [`Diamond`], by moving both arms before the branch with their stores made conditional.

#[cfg(test)]
mod tests;

use std::ops::Range;

use rspirv::spirv::{Capability, Decoration, GlslStd450Op as Glsl, MemoryAccess, Op, StorageClass};
use rustc_hash::FxHashMap;
use ulpscope_trace::model::Stage;

use crate::module::{Function, Id, Inst, Module, Scalar, Type};
use crate::operation::is_between;

/// The most instructions in an arm, debug information aside.
const MAX_ARM: usize = 48;

/// An `if` whose arms are at most one block each, and can run speculatively.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diamond {
    /// Index of the OpBranchConditional in [`Module::insts`].
    pub branch: usize,
    pub condition: Id,
    /// Indices of the true and the false arm's instructions, without label and terminator. Empty
    /// for a side that goes straight to the merge.
    pub arms: [Range<usize>; 2],
    /// The block that the merge's phis name for each side.
    pub arm_labels: [Id; 2],
    pub merge: Id,
}

impl Diamond {
    /// The stores in its arms.
    pub fn stores<'m>(&self, module: &'m Module<'m>) -> impl Iterator<Item = &'m Inst<'m>> {
        let insts = self.arms.iter().flat_map(|arm| &module.insts[arm.clone()]);
        insts.filter(|inst| inst.op == Op::Store)
    }

    /// Whether OpSelect takes all that the arms store, in every version of SPIR-V.
    pub fn can_predicate(&self, module: &Module) -> bool {
        let mut capabilities = module.insts.iter().take_while(|inst| inst.op == Op::Capability);
        let has_f16 = capabilities.any(|inst| inst.arg(0) == Capability::Float16 as u32);
        self.stores(module).all(|store| {
            let (value, ty) = (store.arg(1), module.type_of(store.arg(1)));
            // A conversion with a rounding mode may only be stored.
            module.decoration(value, Decoration::FPRoundingMode).is_none()
                && matches!(module.ty(ty), Type::Scalar(_) | Type::Vector(..))
                && match module.scalar(ty) {
                    Some(Scalar::Bool | Scalar::Float(32) | Scalar::Int { bits: 32, .. }) => true,
                    Some(Scalar::Float(16)) => has_f16,
                    _ => false,
                }
        })
    }
}

/// The diamonds of a function, in the order of their branches.
pub fn diamonds(module: &Module, function: &Function) -> Vec<Diamond> {
    let blocks = Blocks::new(module, function);
    blocks.all.iter().filter_map(|block| blocks.diamond(block)).collect()
}

struct Block {
    label: Id,
    /// Without the label. It ends where the terminator is.
    body: Range<usize>,
}

struct Blocks<'m> {
    module: &'m Module<'m>,
    all: Vec<Block>,
    by_label: FxHashMap<Id, usize>,
    edges_into: FxHashMap<Id, u32>,
    /// Elsewhere other invocations can see an output, or emitting a vertex reads it.
    outputs_are_private: bool,
}

impl<'m> Blocks<'m> {
    fn new(module: &'m Module<'m>, function: &Function) -> Blocks<'m> {
        let mut blocks = Vec::new();
        let mut edges_into = FxHashMap::default();
        let mut open = None;
        for (index, inst) in function.insts.clone().zip(module.body(function)) {
            if inst.op == Op::Label {
                open = Some((inst.id, index + 1));
            } else if inst.is_terminator() {
                blocks.extend(open.take().map(|(label, at)| Block { label, body: at..index }));
                for target in successors(module, inst) {
                    *edges_into.entry(target).or_default() += 1;
                }
            }
        }
        let by_label = blocks.iter().enumerate().map(|(at, block)| (block.label, at)).collect();
        let outputs_are_private = (module.entry_points.iter())
            .all(|entry| matches!(entry.stage, Stage::Vertex | Stage::Fragment | Stage::Compute));
        Blocks { module, all: blocks, by_label, edges_into, outputs_are_private }
    }

    fn diamond(&self, header: &Block) -> Option<Diamond> {
        let branch = &self.module.insts[header.body.end];
        let mut before = self.module.insts[header.body.clone()].iter().rev();
        let selection = before.find(|inst| !self.module.is_non_semantic(inst))?;
        let merge = selection.arg(0);
        if (selection.op, branch.op) != (Op::SelectionMerge, Op::BranchConditional)
            || branch.arg(1) == branch.arg(2)
            || self.edges_into.get(&merge) != Some(&2)
        {
            return None;
        }
        let (yes_label, yes) = self.arm(header, branch.arg(1), merge)?;
        let (no_label, no) = self.arm(header, branch.arg(2), merge)?;
        Some(Diamond {
            branch: header.body.end,
            condition: branch.arg(0),
            arms: [yes, no],
            arm_labels: [yes_label, no_label],
            merge,
        })
    }

    fn arm(&self, header: &Block, label: Id, merge: Id) -> Option<(Id, Range<usize>)> {
        if label == merge {
            return Some((header.label, header.body.end..header.body.end));
        }
        let body = self.all[*self.by_label.get(&label)?].body.clone();
        let exit = &self.module.insts[body.end];
        let work = self.module.insts[body.clone()]
            .iter()
            .filter(|inst| !self.module.is_non_semantic(inst));
        // Unreachable blocks may come in any order.
        let fits = (exit.op, exit.arg(0)) == (Op::Branch, merge)
            && header.body.end < body.start
            && self.edges_into.get(&label) == Some(&1)
            && work.enumerate().all(|(count, inst)| count < MAX_ARM && self.is_harmless(inst));
        fits.then_some((label, body))
    }

    fn is_harmless(&self, inst: &Inst) -> bool {
        let is_plain = |access: usize| inst.arg(access) & MemoryAccess::VOLATILE.bits() == 0;
        let is_writable = |class| match class {
            StorageClass::Function | StorageClass::Private => true,
            StorageClass::Output => self.outputs_are_private,
            _ => false,
        };
        let is_readable = |class| {
            is_writable(class) || matches!(class, StorageClass::Input | StorageClass::PushConstant)
        };
        match inst.op {
            Op::AccessChain | Op::InBoundsAccessChain => self.fixed_place(inst.id).is_some(),
            Op::Load => is_plain(1) && self.fixed_place(inst.arg(0)).is_some_and(is_readable),
            Op::Store => is_plain(2) && self.fixed_place(inst.arg(0)).is_some_and(is_writable),
            Op::ExtInst => self.module.glsl_op(inst).is_some_and(is_pure_built_in),
            op => is_pure(op) && self.module.pointer(inst.id).is_none(),
        }
    }

    /// The storage class of a pointer that constant, in-bounds indices derive from a variable.
    fn fixed_place(&self, pointer: Id) -> Option<StorageClass> {
        let module = self.module;
        let (root, indices) = module.pointer_path(pointer);
        let (class, mut ty) = module.pointer(root)?;
        for index in indices {
            let index = u32::try_from(module.constant(index)?).ok()?;
            if index >= module.part_count(ty)? {
                return None;
            }
            ty = module.part_type(ty, index);
        }
        matches!(module.op(root), Op::Variable | Op::FunctionParameter).then_some(class)
    }
}

fn successors(module: &Module, terminator: &Inst) -> Vec<Id> {
    match terminator.op {
        Op::Branch => vec![terminator.arg(0)],
        Op::BranchConditional => vec![terminator.arg(1), terminator.arg(2)],
        Op::Switch => {
            let selector = module.scalar_of(terminator.arg(0));
            let stride = if matches!(selector, Some(Scalar::Int { bits: 64, .. })) { 3 } else { 2 };
            terminator.args_from(1).iter().step_by(stride).copied().collect()
        }
        _ => Vec::new(),
    }
}

fn is_pure_built_in(function: Glsl) -> bool {
    use Glsl::*;
    !matches!(
        function,
        Modf | Frexp | InterpolateAtCentroid | InterpolateAtSample | InterpolateAtOffset
    )
}

/// Whether an instruction has no effect and no undefined behaviour, whatever its operands.
fn is_pure(op: Op) -> bool {
    let within = |first, last| is_between(op, first, last);
    within(Op::VectorShuffle, Op::Transpose)
        || within(Op::ConvertFToU, Op::QuantizeToF16)
        || within(Op::SNegate, Op::FMul)
        || within(Op::FRem, Op::SMulExtended)
        || within(Op::Any, Op::FUnordGreaterThanEqual)
        || within(Op::ShiftRightLogical, Op::BitCount)
        || matches!(op, Op::FDiv | Op::Bitcast | Op::CopyLogical | Op::Undef | Op::Nop)
}
