//! Which function calls which, and how often one invocation can run each.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;

use crate::loops::Loops;
use crate::module::{Function, Id, Module};

/// Stands for any number of runs, because a loop calls the function.
pub const LOOPED: u32 = u32::MAX;

/// One OpFunctionCall.
#[derive(Clone, Copy, Debug)]
pub struct Call {
    pub offset: u32,
    pub callee: Id,
    is_in_loop: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Usage {
    /// The most times that one invocation runs the function.
    pub runs: u32,
    /// The number of call paths to it. A driver that inlines makes as many copies of its code.
    pub paths: u32,
    /// The most calls between an entry point and it. Functions of one depth never run at once.
    pub depth: u32,
}

const ENTRY_POINT: Usage = Usage { runs: 1, paths: 1, depth: 0 };

pub struct CallGraph {
    calls: FxHashMap<Id, Vec<Call>>,
    /// For each function that has a caller.
    usage: FxHashMap<Id, Usage>,
    /// Each function comes after all its callers. Those in a circle, which SPIR-V forbids, are
    /// missing.
    pub callers_first: Vec<Id>,
}

impl CallGraph {
    pub fn new(module: &Module, functions: &[&Function]) -> CallGraph {
        let calls: FxHashMap<Id, Vec<Call>> =
            functions.iter().map(|function| (function.id, calls_in(module, function))).collect();
        let mut uncounted: FxHashMap<Id, u32> = FxHashMap::default();
        for call in calls.values().flatten() {
            *uncounted.entry(call.callee).or_default() += 1;
        }
        let ids = functions.iter().map(|function| function.id);
        let mut callers_first: Vec<Id> = ids.filter(|id| !uncounted.contains_key(id)).collect();
        let (mut usage, mut next) = (FxHashMap::default(), 0);
        while let Some(&caller) = callers_first.get(next) {
            next += 1;
            let of_caller = usage.get(&caller).copied().unwrap_or(ENTRY_POINT);
            for call in calls.get(&caller).into_iter().flatten() {
                let total: &mut Usage = usage.entry(call.callee).or_default();
                let runs = if call.is_in_loop { LOOPED } else { of_caller.runs };
                total.runs = total.runs.saturating_add(runs);
                total.paths = total.paths.saturating_add(of_caller.paths);
                total.depth = total.depth.max(of_caller.depth + 1);
                let left = uncounted.entry(call.callee).or_insert(1);
                *left -= 1;
                callers_first.extend((*left == 0).then_some(call.callee));
            }
        }
        CallGraph { calls, usage, callers_first }
    }

    /// The calls that a function makes, in order.
    pub fn calls(&self, function: Id) -> &[Call] {
        self.calls.get(&function).map_or(&[], Vec::as_slice)
    }

    pub fn usage(&self, function: Id) -> Usage {
        self.usage.get(&function).copied().unwrap_or(ENTRY_POINT)
    }
}

fn calls_in(module: &Module, function: &Function) -> Vec<Call> {
    let loops = Loops::of(module, function);
    let calls = module.body(function).iter().filter(|inst| inst.op == Op::FunctionCall);
    let calls = calls.filter(|inst| module.function(inst.arg(0)).is_some()).map(|inst| Call {
        offset: inst.offset,
        callee: inst.arg(0),
        is_in_loop: loops.around(inst.offset).is_some(),
    });
    calls.collect()
}
