//! One function, with the look-ups that finding its idioms takes.

use rspirv::spirv::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::handovers::Handovers;
use ulpscope_graph::loops::{Loop, Loops};
use ulpscope_graph::module::{Function, Id, Inst, Module};
use ulpscope_graph::operation::{float_operation, moves};
use ulpscope_graph::origins::Origins;
use ulpscope_trace::table::Operation;

/// An idiom is a few statements long. This bounds every search for one.
const MOST_VISITED: usize = 64;

pub struct Code<'m> {
    pub module: &'m Module<'m>,
    pub origins: &'m Origins,
    pub handovers: &'m Handovers,
    pub body: &'m [Inst<'m>],
    pub loops: Loops,
    /// By variable or phi: each value that is put into it, and the word offset at which that happens.
    pub updates: FxHashMap<Id, Vec<(Id, u32)>>,
    /// The sums that are put back into one of their own terms, each with its other operands.
    pub accumulators: FxHashMap<Id, Vec<Id>>,
}

impl<'m> Code<'m> {
    pub fn new(
        module: &'m Module<'m>,
        origins: &'m Origins,
        handovers: &'m Handovers,
        function: &Function,
    ) -> Code<'m> {
        let (body, loops) = (module.body(function), Loops::of(module, function));
        let mut updates: FxHashMap<Id, Vec<(Id, u32)>> = FxHashMap::default();
        for inst in body {
            if inst.op == Op::Store {
                let variable = module.pointer_path(inst.arg(0)).0;
                updates.entry(variable).or_default().push((inst.arg(1), inst.offset));
            } else if inst.op == Op::Phi {
                let incoming = inst.args().chunks_exact(2);
                let values =
                    incoming.filter_map(|pair| Some((pair[0], module.def(pair[1])?.offset)));
                updates.insert(inst.id, values.collect());
            }
        }
        let mut code = Code {
            module,
            origins,
            handovers,
            body,
            loops,
            updates,
            accumulators: FxHashMap::default(),
        };
        let all =
            code.updates.iter().flat_map(|(&holder, all)| all.iter().map(move |it| (holder, it.0)));
        let accumulators = all.filter_map(|(holder, sum)| {
            use Operation::{Add, Fma, FusedFma, Sub};
            let (Add | Sub | Fma | FusedFma, operands) = float_operation(module, module.def(sum)?)?
            else {
                return None;
            };
            let others: Vec<Id> =
                operands.iter().copied().filter(|&it| code.holder(it) != holder).collect();
            (others.len() < operands.len()).then_some((sum, others))
        });
        code.accumulators = accumulators.collect();
        code
    }

    /// The instructions of one of its loops.
    pub fn within(&self, around: &Loop) -> &'m [Inst<'m>] {
        let index = |offset| self.body.partition_point(|inst| inst.offset < offset);
        self.body.get(index(around.offsets.start)..index(around.offsets.end)).unwrap_or_default()
    }

    /// The float operations, each with its operands.
    pub fn operations(
        &self,
    ) -> impl Iterator<Item = (&'m Inst<'m>, Operation, &'m [Id])> + use<'m> {
        let module = self.module;
        self.body.iter().filter_map(move |inst| {
            float_operation(module, inst).map(|(op, operands)| (inst, op, operands))
        })
    }

    /// The float operation that made a value, seen through variables.
    pub fn made_by(&self, value: Id) -> Option<(Operation, &'m [Id])> {
        float_operation(self.module, self.module.def(self.origins.resolve(value))?)
    }

    /// The variable that a value is loaded from, or else the value.
    pub fn holder(&self, value: Id) -> Id {
        let load = self.module.def(value).filter(|inst| inst.op == Op::Load);
        load.map_or(value, |load| self.module.pointer_path(load.arg(0)).0)
    }

    /// The values that an instruction only hands on: through a variable, a call or a composite.
    pub fn copied(&self, inst: &Inst) -> Vec<Id> {
        match self.origins.resolve(inst.id) {
            _ if moves(inst.op) => self.operands(inst),
            origin if origin != inst.id => vec![origin],
            _ => self.handovers.behind(self.module, inst).to_vec(),
        }
    }

    /// The values among an instruction's operands.
    pub fn operands(&self, inst: &Inst) -> Vec<Id> {
        let mut operands = Vec::new();
        inst.for_each_id(|_, id| operands.extend((self.module.type_of(id) != 0).then_some(id)));
        operands
    }

    /// `start`, and all that `next` leads to from there.
    pub fn closure(&self, start: &[Id], next: impl Fn(&Inst) -> Vec<Id>) -> FxHashSet<Id> {
        let (mut found, mut pending) = (FxHashSet::default(), start.to_vec());
        while let Some(id) = pending.pop().filter(|_| found.len() < MOST_VISITED) {
            if found.insert(id) {
                pending.extend(self.module.def(id).into_iter().flat_map(&next).take(MOST_VISITED));
            }
        }
        found
    }
}
