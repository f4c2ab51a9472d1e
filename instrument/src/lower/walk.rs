//! Walks a function block by block, and takes the shadows across its branches. No block is added, so
//! that derivatives and barriers keep their control flow.

use rspirv::spirv::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::calls::LOOPED;
use ulpscope_graph::diamonds::Diamond;
use ulpscope_graph::loops::Loops;

use super::body::Body;
use super::lanes::{Lane, Shadow};
use super::writer::FunctionContext;
use crate::emit::B;
use crate::module::{Function, Id, Inst};
use crate::plan::Act;
use crate::shadow::Decision;

struct Walk<'a, 'm> {
    body: &'a mut Body<'m>,
    function: &'m Function,
    label: Id,
    /// By predecessor block: each phi, and the value that it takes from there.
    incoming: FxHashMap<Id, Vec<(&'m Inst<'m>, Id)>>,
    /// The offsets of the instructions that were moved before their branch.
    moved: FxHashSet<u32>,
    /// The phis that have got their shadows before such a branch.
    settled: FxHashSet<Id>,
}

pub fn lower_function<'m>(body: &mut Body<'m>, function: &'m Function) {
    let (incoming, moved, settled) = Default::default();
    let mut walk = Walk { body, function, label: 0, incoming, moved, settled };
    for phi in walk.body.w.module.body(function).iter().filter(|inst| inst.op == Op::Phi) {
        for pair in phi.args().chunks_exact(2) {
            walk.incoming.entry(pair[1]).or_default().push((phi, pair[0]));
        }
    }
    walk.run();
}

impl Walk<'_, '_> {
    fn run(&mut self) {
        let (module, function) = (self.body.w.module, self.function);
        let (runs, loops) =
            (self.body.w.plan.calls.usage(function.id).runs, Loops::of(module, function));
        let (mut locals_at, mut has_begun) = (None, false);
        // Parameters, variables and phis must come first, so their shadows wait.
        let mut waiting: Vec<&Inst> = Vec::new();
        for (index, inst) in function.insts.clone().zip(module.body(function)) {
            let b = &mut self.body.w.b;
            match inst.op {
                _ if b.is_exhausted() => return,
                _ if self.moved.contains(&inst.offset) => {}
                _ if module.is_non_semantic(inst) => b.copy(inst),
                Op::Function | Op::FunctionEnd => b.copy(inst),
                Op::FunctionParameter | Op::Variable | Op::Phi => {
                    b.copy(inst);
                    waiting.push(inst);
                }
                Op::Label => {
                    b.copy(inst);
                    locals_at.get_or_insert(b.code.len());
                    self.label = inst.id;
                    self.body.begin_block(runs == LOOPED || loops.around(inst.offset).is_some());
                }
                _ => {
                    if !std::mem::replace(&mut has_begun, true) {
                        self.begin(runs);
                    }
                    waiting.drain(..).for_each(|first| self.arrive(first));
                    self.step(index);
                }
            }
        }
        if let Some(at) = locals_at {
            self.body.w.b.place_locals(at);
        }
    }

    fn begin(&mut self, runs: u32) {
        let (w, id) = (&mut self.body.w, self.function.id);
        let sampled = w.plan.causes.first_site(id);
        let is_told = w.plan.causes.depend_on_path(&w.plan.calls, id);
        let first_site = if is_told { w.b.get(w.state.callee_sites) } else { w.b.lit(sampled) };
        w.function = FunctionContext::new(first_site, sampled);
        self.body.watch.begin_function(w, runs);
    }

    fn arrive(&mut self, inst: &Inst) {
        if inst.op == Op::Variable {
            self.body.initialize(inst);
        } else if self.body.w.module.pointer(inst.id).is_none() {
            let lanes = self.body.take_over(inst, inst.id);
            self.body.define(inst, lanes);
        }
    }

    fn step(&mut self, index: usize) {
        let insts = &self.body.w.module.insts;
        let inst = &insts[index];
        if !matches!(inst.op, Op::SelectionMerge | Op::LoopMerge) && !inst.is_terminator() {
            return self.body.instruction(inst);
        }
        // Nothing may come between a merge instruction and its branch.
        if !std::mem::replace(&mut self.body.w.block.is_ending, true) {
            let last =
                (index..self.function.insts.end).take(16).find(|&at| insts[at].is_terminator());
            self.end_block(last.unwrap_or(index));
        }
        self.body.w.b.copy(inst);
    }

    /// `index` is that of the block's terminator.
    fn end_block(&mut self, index: usize) {
        let last = &self.body.w.module.insts[index];
        match last.op {
            Op::Switch => self.body.judge_integers(last, last.arg(0)),
            Op::BranchConditional => self.branch(index),
            Op::ReturnValue => {
                let lanes = self.body.w.lanes(last.arg(0));
                self.body.hand_over(last, self.function.id, lanes);
            }
            _ => {}
        }
        let mut phis = self.incoming.remove(&self.label).unwrap_or_default();
        phis.retain(|(phi, _)| !self.settled.contains(&phi.id));
        let handovers =
            phis.into_iter().map(|(phi, value)| (phi, self.body.w.lanes(value))).collect();
        self.hand_over(handovers);
        let Body { w, watch, .. } = self.body;
        watch.end_block(w);
        if matches!(last.op, Op::Kill | Op::TerminateInvocation) {
            w.before_discard();
        }
        // These leave their mark as they end, and never come back to the wrapper.
        if matches!(last.op, Op::EmitMeshTasksEXT | Op::TerminateRayKHR | Op::IgnoreIntersectionKHR)
        {
            w.b.call_function(w.state.report, &[]);
        }
    }

    /// Sends lanes to the phis of the blocks that follow.
    fn hand_over(&mut self, handovers: Vec<(&Inst, Vec<Lane>)>) {
        let Body { w, watch, .. } = self.body;
        let narrows = |phi| {
            [Act::NarrowingFloats, Act::NarrowingIntegers]
                .iter()
                .any(|&act| w.plan.causes.of(phi, act).is_some())
        };
        // A segment is asked for by the range of its sites, and those of the phis lie elsewhere.
        if handovers.iter().any(|(phi, _)| narrows(phi)) {
            watch.close_segment(w);
        }
        handovers.into_iter().for_each(|(phi, lanes)| self.body.hand_over(phi, phi.id, lanes));
    }

    /// Judges the condition of the branch with this index, or follows it down both sides.
    fn branch(&mut self, index: usize) {
        let Body { w, judge, .. } = self.body;
        let (inst, plan) = (&w.module.insts[index], w.plan);
        if let Some(&Lane { shadow: Some(Shadow::Bool(decision)), .. }) =
            w.lanes(inst.arg(0)).first()
        {
            match plan.diamonds.get(&index) {
                Some(diamond) => self.speculate(diamond, decision),
                None => judge.branch(w, inst, decision),
            }
        }
    }

    /// Moves both arms of a small branch before it, with their stores made conditional. Each shadow
    /// then takes its own side, and a flip counts for as much as it changes.
    fn speculate(&mut self, diamond: &Diamond, decision: Decision) {
        let (body, condition) = (&mut *self.body, B(diamond.condition));
        let module = body.w.module;
        let sides = [(condition, decision), (body.w.b.not(condition), body.w.negate(decision))];
        for (arm, (taken, decision)) in diamond.arms.iter().zip(sides) {
            body.watch.close_segment(&mut body.w);
            body.w.block.guard = Some(taken);
            for inst in
                module.insts[arm.clone()].iter().filter(|inst| !module.is_non_semantic(inst))
            {
                match inst.op {
                    Op::Store => body.store_if(inst, taken, decision),
                    _ => body.instruction(inst),
                }
                self.moved.insert(inst.offset);
            }
        }
        body.watch.close_segment(&mut body.w);
        body.w.block.guard = None;
        let w = &mut body.w;
        let handovers = module.phis(diamond.merge).filter_map(|phi| {
            let from = |label| {
                phi.args().chunks_exact(2).find(|pair| pair[1] == label).map(|pair| pair[0])
            };
            let (yes, no) =
                (w.lanes(from(diamond.arm_labels[0])?), w.lanes(from(diamond.arm_labels[1])?));
            let chosen = yes
                .iter()
                .zip(&no)
                .map(|(yes, no)| Lane { shadow: w.choose_always(decision, yes, no), ..*yes });
            self.settled.insert(phi.id);
            Some((phi, chosen.collect()))
        });
        let handovers = handovers.collect();
        self.hand_over(handovers);
    }
}
