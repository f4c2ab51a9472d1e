//! Tells whether the test of a tolerance only saves time.
//!
//! A GPU may be unable to meet a tolerance, and then runs the loop until its counter ends it. That
//! does no harm if the further passes only refine the same numbers. It does if the shader goes on to
//! use a flag, the number of passes, or a total that each pass adds to.

use rspirv::spirv::{Op, StorageClass};
use rustc_hash::FxHashSet;
use ulpscope_graph::loops::Loop;
use ulpscope_graph::module::{Id, Inst, Scalar};

use super::code::Code;

/// Whether the code after a loop sees only floats that `residual` is computed from. `leads_to` is the
/// block that runs once the residual is within its tolerance.
pub fn is_shortcut(code: &Code, around: &Loop, residual: Id, leads_to: Id) -> bool {
    let (module, inside) = (code.module, code.within(around));
    let acts = |inst: &Inst| matches!(inst.op, Op::Store | Op::Return | Op::ReturnValue);
    if leads_to != around.merge && module.block(leads_to).iter().any(acts)
        || inside.iter().any(|inst| has_effect(code, inst))
    {
        return false;
    }
    let state = sources(code, around, residual);
    let is_refined = |id: Id| {
        let ty = module.pointer(id).map_or(module.type_of(id), |(_, pointee)| pointee);
        state.contains(&id) && module.scalar(ty).is_some_and(Scalar::is_float)
    };
    let is_changed = |id: &Id| match code.updates.get(id).filter(|_| module.op(*id) != Op::Phi) {
        Some(stores) => stores.iter().any(|(_, offset)| around.offsets.contains(offset)),
        None => module.def(*id).is_some_and(|inst| around.offsets.contains(&inst.offset)),
    };
    let after = code.body.iter().filter(|inst| inst.offset >= around.offsets.end);
    let used = after.filter(|inst| !module.is_non_semantic(inst)).flat_map(|it| code.operands(it));
    // A phi after the loop that takes a constant tells which way the loop was left.
    let mut merged = module.phis(around.merge).flat_map(|phi| code.operands(phi));
    merged.all(|id| is_changed(&id)) && used.filter(is_changed).all(is_refined)
}

/// The values and variables that a value is computed from, over all passes of a loop.
fn sources(code: &Code, around: &Loop, value: Id) -> FxHashSet<Id> {
    let (mut found, mut pending) = (FxHashSet::default(), vec![value]);
    while let Some(id) = pending.pop() {
        let Some(inst) = code.module.def(id).filter(|_| found.insert(id)) else { continue };
        if around.offsets.contains(&inst.offset) {
            pending.extend(code.operands(inst));
        }
        let updates = code.updates.get(&id).into_iter().flatten();
        pending.extend(updates.filter(|(_, at)| around.offsets.contains(at)).map(|&(it, _)| it));
    }
    found
}

/// Whether an instruction, or a function that it calls, writes to more than a local variable.
fn has_effect(code: &Code, inst: &Inst) -> bool {
    let module = code.module;
    let writes = |inst: &Inst| {
        let is_local = || matches!(module.pointer(inst.arg(0)), Some((StorageClass::Function, _)));
        inst.op == Op::ImageWrite || inst.op == Op::Store && !is_local()
    };
    if inst.op != Op::FunctionCall {
        return writes(inst);
    }
    module.reachable([inst.arg(0)]).iter().flat_map(|callee| module.body(callee)).any(writes)
}
