//! Follows values into and out of calls.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;

use crate::links::{Role, for_each_link};
use crate::module::{Function, Id, Inst, Module};

/// What each parameter is given, and what each function returns, over all calls.
pub struct Handovers(FxHashMap<Id, Vec<Id>>);

impl Handovers {
    pub fn new(module: &Module, functions: &[&Function]) -> Handovers {
        let mut given: FxHashMap<Id, Vec<Id>> = FxHashMap::default();
        for function in functions {
            // glslang passes a value by storing it in a variable just before the call.
            let mut last_stored = FxHashMap::default();
            for_each_link(module, function, |_, link| match link.role {
                Role::Stored => drop(last_stored.insert(link.to, link.from)),
                Role::Argument | Role::Returned => {
                    let value = last_stored.get(&link.from).copied().unwrap_or(link.from);
                    given.entry(link.to).or_default().push(value);
                }
                _ => {}
            });
        }
        Handovers(given)
    }

    /// The values that a parameter, a load of one, or a call may stand for. Empty for all else.
    pub fn behind(&self, module: &Module, inst: &Inst) -> &[Id] {
        let owner = match inst.op {
            Op::FunctionCall => inst.arg(0),
            Op::Load => module.pointer_path(inst.arg(0)).0,
            _ => inst.id,
        };
        self.0.get(&owner).map_or(&[], Vec::as_slice)
    }
}
