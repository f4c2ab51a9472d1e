//! Decides which variables, phis, parameters and results need room for shadows.
//!
//! Only what arithmetic or RelaxedPrecision can have touched does. The analysis ignores order,
//! and takes each variable as a whole.

use rspirv::spirv::{Decoration, Op, StorageClass};
use rustc_hash::FxHashMap;
use ulpscope_trace::config::Checks;
use ulpscope_trace::table::{Operation, Restart, RestartReason};

use super::shapes::Shapes;
use crate::module::{Function, Id, Inst, Module, Scalar, Type};
use crate::operation::{compares_integers, float_operation, integer_operation};
use ulpscope_graph::diamonds::Diamond;

/// What may have gone into a value, as bits.
pub mod influence {
    pub const F32: u8 = 1;
    pub const F16: u8 = 2;
    pub const MEDIUMP: u8 = 4;
    /// An integer that was a float with a shadow.
    pub const CONVERTED: u8 = 8;
    /// An integer that holds the bits of a float.
    pub const DISGUISED: u8 = 16;
}

/// The most leaves that a variable with shadows may have.
const MAX_VARIABLE_LEAVES: u32 = 4096;
pub const CELL_BYTES: u32 = 16;

pub struct Plan {
    influence: Vec<u8>,
    /// Variables and pointer parameters whose contents can change out of sight.
    lost: FxHashMap<Id, Restart>,
}

/// What the plan is made from.
pub struct Survey<'a, 'm> {
    pub module: &'m Module<'m>,
    pub shapes: &'a Shapes<'m>,
    pub checks: Checks,
    /// Outputs belong to one invocation, which is not so in tessellation control and mesh shaders.
    pub private_outputs: bool,
    pub workgroup_bytes: u32,
}

#[derive(Default)]
struct Graph {
    edges: Vec<(Id, Id)>,
    seeds: Vec<(Id, u8)>,
    lost: FxHashMap<Id, Restart>,
}

impl Plan {
    pub fn influence(&self, id: Id) -> u8 {
        self.influence.get(id as usize).copied().unwrap_or(0)
    }

    pub fn has_shadow(&self, id: Id) -> bool {
        self.influence(id) & !influence::DISGUISED != 0 && !self.lost.contains_key(&id)
    }

    pub fn restarts(&self) -> impl Iterator<Item = Restart> {
        self.lost.iter().filter(|(id, _)| self.influence(**id) != 0).map(|(_, &restart)| restart)
    }
}

impl Graph {
    fn lose(&mut self, variable: Id, offset: u32, reason: RestartReason) {
        self.lost.entry(variable).or_insert(Restart { offset, reason });
    }

    fn spread(mut self, module: &Module) -> Plan {
        let mut influence = vec![0u8; module.bound() as usize];
        // Bits stop being a float's when they become one again, or are computed with.
        let passed = |bits: u8, to: Id| {
            let unmasks = |inst: &Inst| {
                module.scalar(inst.ty).is_some_and(Scalar::is_float)
                    || integer_operation(module, inst).is_some()
                    || compares_integers(inst.op)
            };
            if bits & influence::DISGUISED != 0 && module.def(to).is_some_and(unmasks) {
                bits & !influence::DISGUISED
            } else {
                bits
            }
        };
        self.edges.sort_unstable();
        while let Some((id, bits)) = self.seeds.pop() {
            let Some(known) =
                influence.get_mut(id as usize).filter(|known| **known | bits != **known)
            else {
                continue;
            };
            *known |= bits;
            let from_here = &self.edges[self.edges.partition_point(|&(from, _)| from < id)..];
            self.seeds.extend(
                from_here
                    .iter()
                    .take_while(|&&(from, _)| from == id)
                    .map(|&(_, to)| (to, passed(bits, to))),
            );
        }
        Plan { influence, lost: self.lost }
    }
}

impl Survey<'_, '_> {
    pub fn plan<'d>(
        &self,
        functions: &[&Function],
        diamonds: impl Iterator<Item = &'d Diamond>,
    ) -> Plan {
        let mut graph = Graph::default();
        for function in functions {
            for inst in
                self.module.body(function).iter().filter(|inst| !self.module.is_non_semantic(inst))
            {
                self.seed(&mut graph, inst);
                self.connect(&mut graph, inst, function.id);
            }
        }
        for diamond in diamonds {
            self.connect_diamond(&mut graph, diamond);
        }
        let mut plan = graph.spread(self.module);
        self.fit_variables(&mut plan);
        plan
    }

    /// The variable or parameter behind a pointer, if no other device or stage sees its memory.
    pub fn local_root(&self, pointer: Id) -> Option<Id> {
        let local = match self.module.pointer(pointer)?.0 {
            StorageClass::Function | StorageClass::Private | StorageClass::Workgroup => true,
            StorageClass::Output => self.private_outputs,
            _ => false,
        };
        local.then(|| self.module.pointer_path(pointer).0)
    }

    fn seed(&self, graph: &mut Graph, inst: &Inst) {
        let module = self.module;
        let through = |pointer| module.is_pointee_relaxed(pointer);
        let relaxed = module.is_relaxed(inst.id) && module.pointer(inst.id).is_none()
            || self.shapes.has_relaxed_member(inst.ty)
            || inst.op == Op::Load && through(inst.arg(0));
        if self.checks.mediump && relaxed {
            graph.seeds.push((inst.id, influence::MEDIUMP));
        }
        // An array of exact values is narrowed as it is read, and needs no copy.
        if self.checks.mediump
            && inst.op == Op::Store
            && through(inst.arg(0))
            && let Some(root) = self.local_root(inst.arg(0))
            && module.pointer(root).is_some_and(|(_, ty)| !matches!(module.ty(ty), Type::Array(..)))
        {
            graph.seeds.push((root, influence::MEDIUMP));
        }
        let bits = match (float_operation(module, inst), module.scalar(inst.ty)) {
            (Some((Operation::ToInt, _)), _)
                if self.checks.f32 || self.checks.f16 || self.checks.mediump =>
            {
                influence::CONVERTED
            }
            (None, Some(Scalar::Int { .. }))
                if inst.op == Op::Bitcast
                    && module.scalar_of(inst.arg(0)).is_some_and(Scalar::is_float) =>
            {
                influence::DISGUISED
            }
            (None | Some((Operation::Compare, _)), _) => 0,
            (_, Some(Scalar::Float(16))) if self.checks.f16 => influence::F16,
            (Some((Operation::Convert, _)), _) => 0,
            _ if self.checks.f32 => influence::F32,
            _ => 0,
        };
        graph.seeds.extend((bits != 0).then_some((inst.id, bits)));
    }

    fn connect(&self, graph: &mut Graph, inst: &Inst, function: Id) {
        match inst.op {
            Op::Load => {
                graph.edges.extend(self.local_root(inst.arg(0)).map(|root| (root, inst.id)));
                // It may be read again at the index that a shadow has.
                graph.edges.extend(
                    self.module.pointer_path(inst.arg(0)).1.iter().map(|&index| (index, inst.id)),
                );
            }
            Op::Store => {
                self.connect_store(graph, inst, Some(inst.arg(1)), self.module.type_of(inst.arg(1)))
            }
            Op::CopyMemory => {
                let pointee = self.module.pointer(inst.arg(0)).map_or(0, |(_, pointee)| pointee);
                self.connect_store(graph, inst, self.local_root(inst.arg(1)), pointee);
                if self.module.pointer(inst.arg(1)).is_none() {
                    self.escape(graph, inst, inst.arg(0));
                }
            }
            Op::FunctionCall => self.connect_call(graph, inst),
            Op::ReturnValue => {
                graph.edges.push((inst.arg(0), function));
                self.escape(graph, inst, inst.arg(0));
            }
            Op::AccessChain | Op::InBoundsAccessChain | Op::Variable => {}
            Op::CopyObject if self.module.pointer(inst.id).is_some() => {}
            _ => inst.for_each_id(|_, operand| match self.local_root(operand) {
                Some(root) => graph.lose(root, inst.offset, RestartReason::Pointer),
                None if inst.ty != 0 => graph.edges.push((operand, inst.id)),
                None => {}
            }),
        }
    }

    /// If `value` is a pointer, what it points at can now change out of sight.
    fn escape(&self, graph: &mut Graph, inst: &Inst, value: Id) {
        if let Some(root) = self.local_root(value) {
            graph.lose(root, inst.offset, RestartReason::Pointer);
        }
    }

    fn connect_store(&self, graph: &mut Graph, inst: &Inst, from: Option<Id>, ty: Id) {
        if inst.op == Op::Store {
            self.escape(graph, inst, inst.arg(1));
        }
        if let Some(root) = self.local_root(inst.arg(0)) {
            graph.edges.extend(from.map(|from| (from, root)));
            if !self.shapes.is_small(ty) {
                graph.lose(root, inst.offset, RestartReason::TooLarge);
            }
        }
    }

    /// Shadows are copied in and out, which is right only while nothing else names the memory.
    fn connect_call(&self, graph: &mut Graph, call: &Inst) {
        graph.edges.push((call.arg(0), call.id));
        let Some(callee) = self.module.function(call.arg(0)) else { return };
        let roots: Vec<_> =
            call.args_from(1).iter().map(|&argument| self.local_root(argument)).collect();
        for ((&argument, &parameter), &root) in
            call.args_from(1).iter().zip(&callee.parameters).zip(&roots)
        {
            let (Some(root), Some((class, pointee))) = (root, self.module.pointer(argument)) else {
                graph.edges.push((argument, parameter));
                continue;
            };
            graph.edges.extend([(root, parameter), (parameter, root)]);
            let aliased = class != StorageClass::Function
                || roots.iter().filter(|&&other| other == Some(root)).count() > 1;
            if aliased || !self.shapes.is_small(pointee) {
                let reason = if aliased { RestartReason::Pointer } else { RestartReason::TooLarge };
                graph.lose(root, call.offset, reason);
                graph.lose(parameter, call.offset, reason);
            }
        }
    }

    /// What a branch decides is as uncertain as its condition.
    fn connect_diamond(&self, graph: &mut Graph, diamond: &Diamond) {
        let insts = &self.module.insts;
        let stores = diamond
            .arms
            .iter()
            .flat_map(|arm| &insts[arm.clone()])
            .filter(|inst| inst.op == Op::Store);
        graph.edges.extend(
            stores
                .filter_map(|store| self.local_root(store.arg(0)))
                .map(|root| (diamond.condition, root)),
        );
        graph.edges.extend(
            super::control::phis_of(self.module, diamond.merge)
                .map(|phi| (diamond.condition, phi.id)),
        );
    }

    fn fit_variables(&self, plan: &mut Plan) {
        let variables = self.module.insts.iter().filter(|inst| inst.op == Op::Variable);
        let variables: Vec<_> =
            variables.filter_map(|inst| Some((inst, self.module.pointer(inst.id)?))).collect();
        let shared = variables.iter().filter(|(_, (class, _))| {
            matches!(class, StorageClass::Workgroup | StorageClass::TaskPayloadWorkgroupEXT)
        });
        let mut free = shared.fold(self.workgroup_bytes, |free, (_, (_, ty))| {
            free.saturating_sub(self.shapes.bytes(*ty).saturating_add(CELL_BYTES))
        });
        for (inst, (class, ty)) in variables {
            let leaves = self.shapes.count(ty);
            let reason = if !plan.has_shadow(inst.id) {
                continue;
            } else if class != StorageClass::Workgroup {
                let initialized =
                    inst.arg(1) != 0 && self.module.op(inst.arg(1)) != Op::ConstantNull;
                let whole = initialized || class == StorageClass::Output;
                (leaves > MAX_VARIABLE_LEAVES || whole && !self.shapes.is_small(ty))
                    .then_some(RestartReason::TooLarge)
            } else if inst.arg(1) != 0 || self.module.decoration(ty, Decoration::Block).is_some() {
                Some(RestartReason::Pointer)
            } else {
                let rest = free.checked_sub(leaves.saturating_mul(CELL_BYTES));
                free = rest.unwrap_or(free);
                rest.is_none().then_some(RestartReason::WorkgroupLimit)
            };
            plan.lost
                .extend(reason.map(|reason| (inst.id, Restart { offset: inst.offset, reason })));
        }
    }
}
