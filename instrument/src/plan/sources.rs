//! The reads that a shadow starts from, on a GPU that really narrows RelaxedPrecision.
//!
//! There a mediump load gives a value that has lost its digits already, and the reference would start
//! from that. So the audited module reads at full precision, and hands the application a
//! RelaxedPrecision copy.

use rspirv::spirv::{Op, StorageClass};
use rustc_hash::FxHashSet;
use ulpscope_graph::declarations::{Declaration, has_relaxed_result, pointer_read};
use ulpscope_graph::module::{Id, Inst, Module, Type};
use ulpscope_graph::operation::reads_image;

use super::Plan;

/// Whether an instruction reads RelaxedPrecision numbers that have no shadow yet.
pub fn is_narrow_read(plan: &Plan, inst: &Inst) -> bool {
    let module = plan.module;
    let is_read =
        reads_image(inst.op) || pointer_read(module, inst).is_some_and(|it| is_source(plan, it));
    plan.config.checks.mediump
        && is_read
        && module.scalar(inst.ty).is_some()
        && has_relaxed_result(module, inst)
}

/// Whether a pointer leads to memory with no shadows, other than an output.
fn is_source(plan: &Plan, pointer: Id) -> bool {
    let (module, (root, _)) = (plan.module, plan.module.pointer_path(pointer));
    module.pointer(root).is_some_and(|(class, _)| class != StorageClass::Output)
        && plan.shadows.storage(module, &plan.shapes, root).is_none()
}

/// The declarations that lose their RelaxedPrecision: such memory, its members, and images.
pub fn widened(plan: &Plan) -> FxHashSet<Declaration> {
    let module = plan.module;
    let relaxed: Vec<Declaration> =
        Declaration::all_relaxed(module).filter(|_| plan.config.checks.mediump).collect();
    let has_members = relaxed.iter().any(|it| matches!(it, Declaration::Member(..)));
    let sources =
        module.insts.iter().filter(|it| has_members && it.id != 0 && is_source(plan, it.id));
    let structures =
        types_within(module, sources.filter_map(|it| Some(module.pointer(it.id)?.1)).collect());
    let is_widened = |declaration: &Declaration| match *declaration {
        Declaration::Member(structure, _) => structures.contains(&structure),
        Declaration::Id(id) => {
            is_source(plan, id)
                || matches!(module.op(module.type_of(id)), Op::TypeImage | Op::TypeSampledImage)
        }
    };
    relaxed.into_iter().filter(is_widened).collect()
}

fn types_within(module: &Module, mut pending: Vec<Id>) -> FxHashSet<Id> {
    let mut seen = FxHashSet::default();
    while let Some(ty) = pending.pop() {
        match module.ty(ty) {
            _ if !seen.insert(ty) => {}
            Type::Struct(members) => pending.extend(members),
            _ => pending.push(module.part_type(ty, 0)),
        }
    }
    seen
}
