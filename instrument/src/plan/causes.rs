//! Numbers what can be blamed.
//!
//! A *site* is one thing that one instruction does, on one path of calls. The sites are laid out in
//! the order of a walk down the tree of calls: a function's own first, and then those of each of its
//! calls. So a callee's first site is its caller's plus a constant, and one addition at each call
//! tells the shader which path it is on.

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;
use ulpscope_graph::Error;
use ulpscope_graph::calls::CallGraph;
use ulpscope_graph::declarations::has_relaxed_result;
use ulpscope_graph::links::arguments;
use ulpscope_graph::module::{Id, Inst, Module, Scalar};
use ulpscope_graph::operation::{float_operation, integer_operation, moves, reads_image};
use ulpscope_graph::shapes::Shapes;
use ulpscope_trace::layout::Key;
use ulpscope_trace::table::{CallContext, InstructionMode, Operation, Precision, Site};

use super::float_modes::{FloatModes, Grade};
use super::shadows::Shadows;

/// What an instruction can be blamed for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Act {
    Computing,
    /// Putting floats into something RelaxedPrecision.
    NarrowingFloats,
    NarrowingIntegers,
}

/// One act of one instruction, on whichever path of calls.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cause {
    /// Counted from the first site of its function.
    pub number: u32,
    pub site: Site,
    pub grade: Grade,
}

#[derive(Default)]
pub struct Causes {
    by_offset: FxHashMap<(u32, Act), Cause>,
    /// The first site of each function, on the first path to it.
    first_sites: FxHashMap<Id, u32>,
    /// By the offset of a call: how far the callee's sites are from the caller's.
    steps: FxHashMap<u32, u32>,
    pub sites: Vec<Site>,
    /// Empty if there are too many paths to tell them apart.
    pub contexts: Vec<CallContext>,
    pub modes: Vec<(u32, InstructionMode)>,
}

impl Causes {
    pub fn of(&self, inst: &Inst, act: Act) -> Option<Cause> {
        self.by_offset.get(&(inst.offset, act)).copied()
    }

    /// The first site of a function on the first path to it. Global variables count from 0.
    pub fn first_site(&self, function: Id) -> u32 {
        self.first_sites.get(&function).copied().unwrap_or(0)
    }

    /// What a call adds to its caller's first site to get the callee's. `None` if the callee's sites
    /// are the same on every path.
    pub fn step(&self, call: &Inst) -> Option<u32> {
        self.steps.get(&call.offset).copied()
    }

    /// Whether a function has to be told its first site by its caller.
    pub fn depend_on_path(&self, calls: &CallGraph, function: Id) -> bool {
        !self.contexts.is_empty() && calls.usage(function).paths > 1
    }

    fn lay_out_paths(
        &mut self,
        calls: &CallGraph,
        own: &FxHashMap<Id, Vec<Site>>,
        totals: &FxHashMap<Id, u32>,
    ) {
        let roots = calls.callers_first.iter().filter(|&&id| calls.usage(id).depth == 0);
        let mut pending: Vec<_> = roots.rev().map(|&root| (root, None)).collect();
        while let Some((function, call)) = pending.pop() {
            let (first_site, context) = (self.sites.len() as u32, self.contexts.len() as u32);
            let first_sampled_site = *self.first_sites.entry(function).or_insert(first_site);
            self.contexts.push(CallContext { first_site, first_sampled_site, call });
            self.sites.extend(&own[&function]);
            let with_sites =
                calls.calls(function).iter().filter(|call| totals.get(&call.callee) > Some(&0));
            let mut step = own[&function].len() as u32;
            for call in with_sites.clone() {
                if calls.usage(call.callee).paths > 1 {
                    self.steps.insert(call.offset, step);
                }
                step += totals[&call.callee];
            }
            pending
                .extend(with_sites.rev().map(|call| (call.callee, Some((context, call.offset)))));
        }
    }
}

/// What the causes are found from.
pub struct Census<'a, 'm> {
    pub module: &'m Module<'m>,
    pub shapes: &'a Shapes<'m>,
    pub shadows: &'a Shadows,
    pub modes: &'a FloatModes,
}

impl Census<'_, '_> {
    /// `arrivals` are the sites that stand for the stage before.
    pub fn causes(&self, calls: &CallGraph, arrivals: Vec<Site>) -> Result<Causes, Error> {
        let mut causes = Causes::default();
        let no_site =
            Site { offset: 0, op: Operation::Narrow, precision: Precision::F32, strict: false };
        let variables = self.module.globals().iter().filter(|inst| inst.op == Op::Variable);
        causes.sites = self.number(&mut causes, [vec![no_site], arrivals].concat(), 0, variables);

        let (mut own, mut totals) = (FxHashMap::default(), FxHashMap::default());
        for function in calls.callers_first.iter().rev().filter_map(|&id| self.module.function(id))
        {
            let sites = self.number(
                &mut causes,
                Vec::new(),
                function.id,
                self.module.body(function).iter(),
            );
            let below = calls
                .calls(function.id)
                .iter()
                .filter_map(|call| totals.get(&call.callee).copied());
            totals.insert(function.id, below.fold(sites.len() as u32, u32::saturating_add));
            own.insert(function.id, sites);
        }
        let roots = calls.callers_first.iter().filter(|&&id| calls.usage(id).depth == 0);
        let on_all_paths: usize = roots.map(|id| totals[id] as usize).sum();
        if causes.sites.len() + on_all_paths <= Key::MAX_SITES {
            causes.lay_out_paths(calls, &own, &totals);
        } else {
            for function in &calls.callers_first {
                causes.first_sites.insert(*function, causes.sites.len() as u32);
                causes.sites.extend(&own[function]);
            }
        }
        if causes.sites.len() > Key::MAX_SITES {
            return Err(Error::OverLimit {
                what: "the number of float operations",
                limit: Key::MAX_SITES,
            });
        }
        causes.modes.sort_by_key(|&(offset, _)| offset);
        Ok(causes)
    }

    /// Adds the sites of some instructions of one function to `sites`.
    fn number<'i>(
        &self,
        causes: &mut Causes,
        mut sites: Vec<Site>,
        function: Id,
        insts: impl Iterator<Item = &'i Inst<'i>>,
    ) -> Vec<Site> {
        for inst in insts.filter(|inst| !self.module.is_non_semantic(inst)) {
            let computing = self.computing(inst);
            let [floats, integers] = self.narrows(inst, function, computing);
            let narrowing =
                if reads_image(inst.op) { Operation::Sample } else { Operation::Narrow };
            let acts = [
                (Act::Computing, computing),
                (Act::NarrowingFloats, floats.then_some((narrowing, Precision::Mediump))),
                (Act::NarrowingIntegers, integers.then_some((narrowing, Precision::MediumpInt))),
            ];
            for (act, (op, precision)) in
                acts.into_iter().filter_map(|(act, what)| Some((act, what?)))
            {
                let mode = self.modes.of(self.module, inst);
                let site = Site { offset: inst.offset, op, precision, strict: mode.is_strict() };
                if act == Act::Computing && mode != InstructionMode::usual(site.strict) {
                    causes.modes.push((inst.offset, mode));
                }
                let (number, grade) = (sites.len() as u32, self.modes.grade(precision, mode));
                causes.by_offset.insert((inst.offset, act), Cause { number, site, grade });
                sites.push(site);
            }
        }
        sites
    }

    /// The arithmetic of an instruction, if it rounds and shadows can pass through it.
    fn computing(&self, inst: &Inst) -> Option<(Operation, Precision)> {
        let module = self.module;
        let Some((op, operands)) = float_operation(module, inst) else {
            let (op, _) = integer_operation(module, inst)?;
            let is_short = matches!(module.scalar(inst.ty), Some(Scalar::Int { bits: 32, .. }))
                && self.modes.checks.mediump
                && module.is_relaxed(inst.id);
            return is_short.then_some((op, Precision::MediumpInt));
        };
        let first_scalar = |ty| self.shapes.leaves(ty).first()?.scalar;
        let (from, to) =
            (first_scalar(module.type_of(*operands.first()?))?, first_scalar(inst.ty)?);
        let rounded = match op {
            Operation::Frexp => return None,
            Operation::Convert if (from, to) == (Scalar::Float(16), Scalar::Float(32)) => {
                return None;
            }
            Operation::PackHalf | Operation::QuantizeToF16 => Scalar::Float(16),
            Operation::Compare | Operation::ToInt => from,
            _ => to,
        };
        let precision = match rounded {
            Scalar::Float(16) => Precision::F16,
            Scalar::Float(32) if has_relaxed_result(module, inst) => Precision::Mediump,
            Scalar::Float(32) => Precision::F32,
            Scalar::Float(64) => Precision::F64,
            _ => return None,
        };
        Some((op, precision))
    }

    /// Whether an instruction may put wide floats, and wide integers, into something narrow.
    fn narrows(
        &self,
        inst: &Inst,
        function: Id,
        computing: Option<(Operation, Precision)>,
    ) -> [bool; 2] {
        let (module, mut found) = (self.module, [false; 2]);
        if !self.modes.checks.mediump {
            return found;
        }
        // A holder is a pointer, a parameter or a function.
        let holder = |id| match module.pointer(id) {
            Some((_, pointee)) => (pointee, module.is_pointee_relaxed(id)),
            None => (module.type_of(id), module.is_relaxed(id)),
        };
        let mut targets = match inst.op {
            Op::Function | Op::Label => Vec::new(),
            Op::Store if !self.is_narrow(inst.arg(1)) => vec![holder(inst.arg(0))],
            Op::CopyMemory => vec![holder(inst.arg(0)), holder(inst.arg(1))],
            Op::Variable if inst.arg(1) != 0 => vec![holder(inst.id)],
            Op::ReturnValue if !self.is_narrow(inst.arg(0)) => vec![holder(function)],
            Op::FunctionCall => arguments(module, inst)
                .flat_map(|(argument, parameter)| {
                    [module.pointer(argument).map(|_| argument), Some(parameter)]
                })
                .flatten()
                .map(holder)
                .collect(),
            _ => Vec::new(),
        };
        if inst.ty != 0 && inst.op != Op::Function && !self.is_born_narrow(inst, computing) {
            targets.push((inst.ty, has_relaxed_result(module, inst)));
        }
        for (ty, relaxed) in targets
            .into_iter()
            .filter(|&(ty, relaxed)| relaxed || self.shapes.has_relaxed_member(ty))
        {
            for leaf in self.shapes.leaves(ty).iter().filter(|leaf| relaxed || leaf.relaxed) {
                found[0] |= leaf.scalar == Some(Scalar::Float(32));
                found[1] |= matches!(leaf.scalar, Some(Scalar::Int { bits: 32, .. }));
            }
        }
        found
    }

    /// Whether every scalar of a value has been narrowed.
    fn is_narrow(&self, value: Id) -> bool {
        let def = self.module.def(value).filter(|inst| inst.offset >= self.code_start());
        def.is_some_and(|inst| {
            self.module.scalar(inst.ty).is_some() && has_relaxed_result(self.module, inst)
        })
    }

    fn code_start(&self) -> u32 {
        self.module.globals().last().map_or(0, |inst| inst.offset + 1)
    }

    /// Whether a result needs no narrowing, because it is narrow as it is made.
    fn is_born_narrow(&self, inst: &Inst, computing: Option<(Operation, Precision)>) -> bool {
        let module = self.module;
        match (inst.op, computing) {
            (_, Some((op, precision))) => {
                op != Operation::ToInt
                    && matches!(precision, Precision::Mediump | Precision::MediumpInt)
            }
            _ if module.scalar(inst.ty).is_none() => false,
            (Op::Load, _) => {
                module.is_pointee_relaxed(inst.arg(0))
                    && self
                        .shadows
                        .storage(module, self.shapes, module.pointer_path(inst.arg(0)).0)
                        .is_some()
            }
            (op, _) if moves(op) => {
                let mut are_narrow = true;
                inst.for_each_id(|_, id| {
                    are_narrow &= self.is_narrow(id) || module.scalar_of(id) == Some(Scalar::Bool)
                });
                are_narrow
            }
            _ => false,
        }
    }
}
