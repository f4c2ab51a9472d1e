//! Decides which variables, phis, parameters and results need room for shadows.
//!
//! Only what arithmetic or RelaxedPrecision can have touched does. The analysis ignores order,
//! and takes each variable as a whole.

use rspirv::spirv::{Decoration, Op, StorageClass};
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::declarations::has_relaxed_result;
use ulpscope_graph::diamonds::Diamond;
use ulpscope_graph::links::{Link, Role, for_each_link, for_each_written};
use ulpscope_graph::module::{EntryPoint, Function, Id, Inst, Module, Scalar, Type};
use ulpscope_graph::operation::{compares_integers, float_operation, integer_operation};
use ulpscope_graph::shapes::Shapes;
use ulpscope_trace::config::Checks;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Operation, Restart, RestartReason};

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
/// A cell of workgroup memory, with its guard.
const CELL_BYTES: u32 = 20;

pub struct Shadows {
    influence: Vec<u8>,
    /// Variables and pointer parameters whose contents can change out of sight.
    lost: FxHashMap<Id, Restart>,
    /// Pointer parameters that their function may write through.
    pub written_parameters: FxHashSet<Id>,
}

/// What the need for shadows is found from.
pub struct Survey<'a, 'm> {
    module: &'m Module<'m>,
    shapes: &'a Shapes<'m>,
    checks: Checks,
    /// Outputs belong to one invocation, which is not so in tessellation control and mesh shaders.
    private_outputs: bool,
    /// Task and mesh shaders have limits of their own, which the task payload counts towards.
    most_workgroup_bytes: u32,
}

#[derive(Default)]
struct Edges {
    edges: Vec<(Id, Id)>,
    seeds: Vec<(Id, u8)>,
    lost: FxHashMap<Id, Restart>,
}

impl Shadows {
    pub fn influence(&self, id: Id) -> u8 {
        self.influence.get(id as usize).copied().unwrap_or(0)
    }

    pub fn has_shadow(&self, id: Id) -> bool {
        self.influence(id) & !influence::DISGUISED != 0 && !self.lost.contains_key(&id)
    }

    /// Where the shadow of a variable or pointer parameter is kept, if it has one.
    pub fn storage(&self, module: &Module, shapes: &Shapes, root: Id) -> Option<StorageClass> {
        let (class, ty) = module.pointer(root).filter(|_| self.has_shadow(root))?;
        match (module.op(root), class) {
            (Op::Variable, StorageClass::Function | StorageClass::Workgroup) => Some(class),
            (Op::Variable, StorageClass::Private | StorageClass::Output) => {
                Some(StorageClass::Private)
            }
            // The caller fills these.
            (Op::FunctionParameter, StorageClass::Function) if shapes.is_small(ty) => {
                Some(StorageClass::Private)
            }
            _ => None,
        }
    }

    pub fn restarts(&self) -> impl Iterator<Item = Restart> {
        self.lost.iter().filter(|(id, _)| self.influence(**id) != 0).map(|(_, &restart)| restart)
    }
}

impl Edges {
    fn lose(&mut self, variable: Id, offset: u32, reason: RestartReason) {
        self.lost.entry(variable).or_insert(Restart { offset, reason });
    }

    fn spread(mut self, module: &Module) -> Shadows {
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
        Shadows { influence, lost: self.lost, written_parameters: FxHashSet::default() }
    }
}

impl<'a, 'm> Survey<'a, 'm> {
    pub fn new(
        module: &'m Module<'m>,
        shapes: &'a Shapes<'m>,
        checks: Checks,
        entries: &[&EntryPoint],
    ) -> Survey<'a, 'm> {
        let stages = entries.iter().map(|entry| entry.stage);
        let private_outputs =
            !stages.clone().any(|stage| matches!(stage, Stage::TessControl | Stage::Mesh));
        let guaranteed = stages.map(|stage| match stage {
            Stage::Task => 32768,
            Stage::Mesh => 28672,
            _ => u32::MAX,
        });
        Survey {
            module,
            shapes,
            checks,
            private_outputs,
            most_workgroup_bytes: guaranteed.fold(u32::MAX, u32::min),
        }
    }

    /// `arriving` has the reads whose shadows come from an earlier stage or command, with their
    /// influence.
    pub fn shadows<'d>(
        &self,
        functions: &[&Function],
        diamonds: impl Iterator<Item = &'d Diamond>,
        arriving: Vec<(Id, u8)>,
        workgroup_bytes: u32,
    ) -> Shadows {
        let (module, mut written) = (self.module, FxHashSet::default());
        let mut found = Edges { seeds: arriving, ..Edges::default() };
        for function in functions {
            for inst in module.body(function).iter().filter(|inst| !module.is_non_semantic(inst)) {
                self.seed(&mut found, inst);
                for_each_written(module, inst, |root| {
                    written.extend((module.op(root) == Op::FunctionParameter).then_some(root));
                });
            }
            for_each_link(module, function, |inst, link| self.connect(&mut found, inst, link));
        }
        // What a branch decides is as uncertain as its condition.
        for diamond in diamonds {
            let stored = diamond.stores(module).filter_map(|store| self.local_root(store.arg(0)));
            let decided = stored.chain(module.phis(diamond.merge).map(|phi| phi.id));
            found.edges.extend(decided.map(|id| (diamond.condition, id)));
        }
        let mut shadows = Shadows { written_parameters: written, ..found.spread(module) };
        self.fit_variables(&mut shadows, workgroup_bytes.min(self.most_workgroup_bytes));
        shadows
    }

    /// The variable or parameter behind a pointer, if no other device or stage sees its memory.
    fn local_root(&self, pointer: Id) -> Option<Id> {
        let local = match self.module.pointer(pointer)?.0 {
            StorageClass::Function | StorageClass::Private | StorageClass::Workgroup => true,
            StorageClass::Output => self.private_outputs,
            _ => false,
        };
        local.then(|| self.module.pointer_path(pointer).0)
    }

    fn seed(&self, found: &mut Edges, inst: &Inst) {
        let module = self.module;
        let through = |pointer| module.is_pointee_relaxed(pointer);
        let relaxed = has_relaxed_result(module, inst) && module.pointer(inst.id).is_none()
            || self.shapes.has_relaxed_member(inst.ty);
        if self.checks.mediump && relaxed {
            found.seeds.push((inst.id, influence::MEDIUMP));
        }
        // An array of exact values is narrowed as it is read, and needs no copy.
        if self.checks.mediump
            && inst.op == Op::Store
            && through(inst.arg(0))
            && let Some(root) = self.local_root(inst.arg(0))
            && module.pointer(root).is_some_and(|(_, ty)| !matches!(module.ty(ty), Type::Array(..)))
        {
            found.seeds.push((root, influence::MEDIUMP));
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
        found.seeds.extend((bits != 0).then_some((inst.id, bits)));
    }

    fn connect(&self, found: &mut Edges, inst: &Inst, Link { from, to, role }: Link) {
        let module = self.module;
        let [source, target] = [from, to].map(|end| match module.pointer(end) {
            Some(_) => self.local_root(end),
            None => Some(end),
        });
        let local_source = self.local_root(from);
        let mut lose = |variable: Option<Id>, reason| {
            variable.into_iter().for_each(|it| found.lose(it, inst.offset, reason));
        };
        let is_small =
            |pointer| module.pointer(pointer).is_none_or(|(_, ty)| self.shapes.is_small(ty));
        match role {
            // A load may be done again at the index that a shadow has, but a store is not.
            Role::Index if inst.op != Op::Load => return,
            // A pointer that is used as a value lets its variable change out of sight.
            Role::Operand(_) if local_source.is_some() => {
                return lose(local_source, RestartReason::Pointer);
            }
            Role::Returned => lose(local_source, RestartReason::Pointer),
            Role::Stored => {
                if inst.op == Op::Store {
                    lose(local_source, RestartReason::Pointer);
                } else if module.pointer(from).is_none() {
                    lose(self.local_root(to), RestartReason::Pointer);
                }
                lose(self.local_root(to).filter(|_| !is_small(to)), RestartReason::TooLarge);
            }
            // Shadows are copied in and out, which is right only while nothing else names the memory.
            Role::Argument if local_source.is_some() => {
                let namesakes =
                    inst.args_from(1).iter().filter(|&&it| self.local_root(it) == local_source);
                let is_aliased = namesakes.count() > 1
                    || module
                        .pointer(from)
                        .is_some_and(|(class, _)| class != StorageClass::Function);
                if is_aliased || !is_small(from) {
                    let reason =
                        if is_aliased { RestartReason::Pointer } else { RestartReason::TooLarge };
                    [local_source, Some(to)].into_iter().for_each(|it| lose(it, reason));
                }
            }
            Role::Operand(_)
            | Role::Index
            | Role::Loaded
            | Role::Argument
            | Role::WrittenBack
            | Role::Result => {}
        }
        found.edges.extend(source.zip(target).filter(|_| to != 0));
    }

    fn fit_variables(&self, shadows: &mut Shadows, workgroup_bytes: u32) {
        let variables = self.module.insts.iter().filter(|inst| inst.op == Op::Variable);
        let variables: Vec<_> =
            variables.filter_map(|inst| Some((inst, self.module.pointer(inst.id)?))).collect();
        let shared = variables.iter().filter(|(_, (class, _))| {
            matches!(class, StorageClass::Workgroup | StorageClass::TaskPayloadWorkgroupEXT)
        });
        let mut free = shared.fold(workgroup_bytes, |free, (_, (_, ty))| {
            free.saturating_sub(self.shapes.bytes(*ty).saturating_add(CELL_BYTES))
        });
        for (inst, (class, ty)) in variables {
            let leaves = self.shapes.count(ty);
            let reason = if !shadows.has_shadow(inst.id) {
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
            shadows
                .lost
                .extend(reason.map(|reason| (inst.id, Restart { offset: inst.offset, reason })));
        }
    }
}
