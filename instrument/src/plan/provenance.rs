//! Where a sampled value comes from, as far as a compiler could see it and fuse with it.

use rspirv::spirv::{Op, StorageClass};
use rustc_hash::FxHashSet;
use ulpscope_graph::module::{Function, Id, Module};
use ulpscope_graph::operation::{float_operation, moves};
use ulpscope_trace::table::Origin;

pub struct Provenance {
    /// Values that are stored as they are.
    assigned: FxHashSet<Id>,
    /// The variables that they are stored in.
    written: FxHashSet<Id>,
}

impl Provenance {
    pub fn new(module: &Module, functions: &[&Function]) -> Provenance {
        let insts = functions.iter().flat_map(|function| module.body(function));
        let stores = insts.filter(|inst| inst.op == Op::Store);
        let (assigned, written) =
            stores.map(|it| (it.arg(1), module.pointer_path(it.arg(0)).0)).unzip();
        Provenance { assigned, written }
    }

    pub fn ends_statement(&self, value: Id) -> bool {
        self.assigned.contains(&value)
    }

    /// What a compiler sees behind a value that was made outside the segment that samples it.
    pub fn origin(&self, module: &Module, value: Id) -> Origin {
        use StorageClass::{Function, Output, Private, Workgroup};
        let Some(def) = module.def(value) else { return Origin::Hidden(None) };
        if let Some((op, _)) = float_operation(module, def) {
            return Origin::Hidden(Some(op));
        }
        let is_hidden = match def.op {
            // A compiler may hand a load the value of an earlier store, and fuse across the two.
            Op::Load => {
                self.written.contains(&module.pointer_path(def.arg(0)).0)
                    || matches!(
                        module.pointer(def.arg(0)),
                        Some((Function | Private | Output | Workgroup, _))
                    )
            }
            Op::Undef | Op::Phi | Op::FunctionCall | Op::FunctionParameter | Op::Bitcast => true,
            op => moves(op),
        };
        if is_hidden { Origin::Hidden(None) } else { Origin::Leaf }
    }
}
