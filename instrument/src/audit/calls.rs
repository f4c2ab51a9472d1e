//! How often one invocation can run each function, and how often a driver copies it.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;

use crate::module::{Function, Id, Module};
use crate::operation::float_operation;

/// Stands for any number of runs: a loop calls the function.
pub const LOOPED: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
pub struct Calls {
    /// At most so many in one invocation.
    pub runs: u32,
    /// Of the function's code, once a driver has inlined it.
    copies: u32,
    /// The most calls between an entry point and it. Functions of one depth never run at once.
    pub depth: u32,
}

impl Calls {
    pub const ENTRY_POINT: Calls = Calls { runs: 1, copies: 1, depth: 0 };
}

/// The number of float instructions that a driver ends up with.
pub fn inlined_size(module: &Module, functions: &[&Function], calls: &FxHashMap<Id, Calls>) -> u64 {
    let sizes = functions.iter().map(|function| {
        let floats =
            module.body(function).iter().filter(|inst| float_operation(module, inst).is_some());
        floats.count() as u64
            * u64::from(calls.get(&function.id).unwrap_or(&Calls::ENTRY_POINT).copies)
    });
    sizes.sum()
}

/// For each function that has a caller.
pub fn count_calls(module: &Module, functions: &[&Function]) -> FxHashMap<Id, Calls> {
    let calls: FxHashMap<Id, Vec<(Id, bool)>> =
        functions.iter().map(|function| (function.id, calls_of(module, function))).collect();
    let mut uncounted: FxHashMap<Id, u32> = FxHashMap::default();
    for &(callee, _) in calls.values().flatten() {
        *uncounted.entry(callee).or_default() += 1;
    }
    let mut ready: Vec<Id> =
        calls.keys().copied().filter(|id| !uncounted.contains_key(id)).collect();
    let mut counts = FxHashMap::default();
    while let Some(caller) = ready.pop() {
        let of_caller = counts.get(&caller).copied().unwrap_or(Calls::ENTRY_POINT);
        for &(callee, looped) in calls.get(&caller).into_iter().flatten() {
            let total: &mut Calls = counts.entry(callee).or_default();
            total.runs = total.runs.saturating_add(if looped { LOOPED } else { of_caller.runs });
            total.copies = total.copies.saturating_add(of_caller.copies);
            total.depth = total.depth.max(of_caller.depth + 1);
            let left = uncounted.entry(callee).or_insert(1);
            *left -= 1;
            ready.extend((*left == 0).then_some(callee));
        }
    }
    counts
}

/// Each callee, and whether the call is in a loop.
fn calls_of(module: &Module, function: &Function) -> Vec<(Id, bool)> {
    let (mut calls, mut loop_ends) = (Vec::new(), Vec::new());
    for inst in module.body(function) {
        match inst.op {
            Op::LoopMerge => loop_ends.push(inst.arg(0)),
            Op::Label => loop_ends.retain(|&end| end != inst.id),
            Op::FunctionCall => calls.push((inst.arg(0), !loop_ends.is_empty())),
            _ => {}
        }
    }
    calls
}

/// What carries a shadow into or out of a call. Those that are never in use at once are equal.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Carrier {
    Parameter { depth: u32, index: usize },
    Result,
}

/// By parameter, and by function for its result.
pub fn carriers(functions: &[&Function], calls: &FxHashMap<Id, Calls>) -> FxHashMap<Id, Carrier> {
    let of_function = |function: &&Function| {
        let depth = calls.get(&function.id).unwrap_or(&Calls::ENTRY_POINT).depth;
        let parameters = function.parameters.iter().enumerate();
        let parameters =
            parameters.map(move |(index, &id)| (id, Carrier::Parameter { depth, index }));
        parameters.chain([(function.id, Carrier::Result)]).collect::<Vec<_>>()
    };
    functions.iter().flat_map(of_function).collect()
}
