//! Walks a function, copies each instruction, and hands it to the part that shadows it.

use rspirv::spirv::{GlslStd450Op as Glsl, Op, StorageClass};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Operation, RestartReason};

use super::calls::{Calls, LOOPED};
use super::lanes::{Lane, Shadow};
use super::{Block, Pass};
use crate::module::{Function, Inst, Scalar};
use crate::operation::{
    compares_integers, float_operation, integer_operation, moves_across_subgroup, samples,
};

impl<'m> Pass<'m> {
    pub fn function(&mut self, function: &Function) {
        let module = self.module;
        let body = module.body(function);
        for phi in body.iter().filter(|inst| inst.op == Op::Phi) {
            for pair in phi.args().chunks_exact(2) {
                self.incoming.entry(pair[1]).or_default().push((phi, pair[0]));
            }
        }
        let runs = self.calls.get(&function.id).unwrap_or(&Calls::ENTRY_POINT).runs;
        self.eligible = None;
        self.loops.clear();
        let mut locals_at = None;
        // Parameters, variables and phis must come first, so their shadows wait.
        let mut waiting: Vec<&Inst> = Vec::new();
        for (index, inst) in function.insts.clone().zip(body) {
            match inst.op {
                _ if self.b.is_exhausted() => return,
                _ if self.moved.contains(&inst.offset) => {}
                _ if module.is_non_semantic(inst) => self.b.copy(inst),
                Op::Function | Op::FunctionEnd => self.b.copy(inst),
                Op::FunctionParameter | Op::Variable | Op::Phi => {
                    self.b.copy(inst);
                    waiting.push(inst);
                }
                Op::Label => {
                    self.b.copy(inst);
                    locals_at.get_or_insert(self.b.code.len());
                    self.loops.retain(|&merge| merge != inst.id);
                    self.block = Block {
                        label: inst.id,
                        first_segment: self.table.segments.len() as u32,
                        repeats: runs == LOOPED || !self.loops.is_empty(),
                        ..Block::default()
                    };
                }
                _ => {
                    if self.eligible.is_none() && (2..LOOPED).contains(&runs) {
                        self.eligible = Some(self.count_run(runs));
                    }
                    for first in waiting.drain(..) {
                        self.arrive(first);
                    }
                    if inst.op == Op::LoopMerge {
                        self.loops.push(inst.arg(0));
                        self.block.repeats = true;
                    }
                    self.step(function, index);
                }
            }
        }
        if let Some(at) = locals_at {
            self.b.place_locals(at);
        }
        self.values.clear();
    }

    fn arrive(&mut self, inst: &Inst) {
        if inst.op == Op::Variable {
            self.initialize(inst);
        } else if self.module.pointer(inst.id).is_none() {
            let class =
                if inst.op == Op::Phi { StorageClass::Function } else { StorageClass::Private };
            let lanes = self.receive(inst, inst.id, class);
            self.define(inst, lanes);
        }
    }

    fn step(&mut self, function: &Function, index: usize) {
        let insts = &self.module.insts;
        let inst = &insts[index];
        let merges = matches!(inst.op, Op::SelectionMerge | Op::LoopMerge);
        if !merges && !inst.is_terminator() {
            return self.instruction(inst);
        }
        // Nothing may come between a merge instruction and its branch.
        if !std::mem::replace(&mut self.block.closed, true) {
            let last = (index..function.insts.end)
                .take(16)
                .find(|&at| insts[at].is_terminator())
                .unwrap_or(index);
            self.branch(last);
            if inst.op == Op::ReturnValue {
                let lanes = self.lanes(inst.arg(0));
                self.send(inst, function.id, StorageClass::Private, lanes);
            }
            self.leave_block();
            // A discarded fragment does no damage, but these leave their mark as they end.
            if matches!(
                inst.op,
                Op::EmitMeshTasksEXT | Op::TerminateRayKHR | Op::IgnoreIntersectionKHR
            ) {
                self.b.call_function(self.state.report, &[]);
            }
        }
        self.b.copy(inst);
    }

    /// An instruction in the middle of a block.
    pub fn instruction(&mut self, inst: &Inst) {
        match inst.op {
            Op::FunctionCall => self.before_call(inst),
            Op::EmitVertex | Op::EmitStreamVertex => {
                // Any of them may get here, and each can use only its own outputs.
                let entries = self.entries.iter().filter(|entry| entry.stage == Stage::Geometry);
                let common =
                    entries.map(|entry| entry.interface.to_vec()).reduce(|mut all, next| {
                        all.retain(|variable| next.contains(variable));
                        all
                    });
                self.judge_outputs(Stage::Geometry, &common.unwrap_or_default());
            }
            _ => {}
        }
        self.b.copy(inst);
        match inst.op {
            Op::Store => {
                let lanes = self.lanes(inst.arg(1));
                self.stored(inst, inst.arg(0), lanes, inst.args_from(2));
            }
            Op::CopyMemory => self.copy_memory(inst),
            // Its indices are judged where it is used.
            Op::AccessChain | Op::InBoundsAccessChain => {}
            _ => {
                let lanes = self.shadows(inst).unwrap_or_else(|| self.unshadowed(inst));
                self.define(inst, lanes);
            }
        }
    }

    /// `None` for an instruction that shadows do not pass through.
    fn shadows(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        if let Some((op, operands)) = float_operation(self.module, inst) {
            return self.float_operation(inst, op, operands);
        }
        if let Some((op, operands)) = integer_operation(self.module, inst) {
            return self.integer_operation(inst, op, operands);
        }
        match inst.op {
            Op::Load => Some(self.loaded(inst, inst.arg(0), inst.id, inst.args_from(1))),
            Op::FunctionCall => Some(self.after_call(inst)),
            Op::IsNan | Op::IsInf => Some(self.classify_floats(inst)),
            Op::Bitcast => self.bitcast(inst),
            op if compares_integers(op) => self.compare_integers(inst),
            op if samples(op) => Some(self.sample(inst)),
            op if moves_across_subgroup(op) => Some(self.moved_across_subgroup(inst)),
            _ if !self.shapes.is_small(inst.ty) => None,
            _ => self
                .rearranged(inst)
                .or_else(|| self.selection(inst))
                .or_else(|| self.logical(inst)),
        }
    }

    /// Judges the shadows that end at an instruction.
    fn unshadowed(&mut self, inst: &Inst) -> Vec<Lane> {
        let mut operands = Vec::new();
        inst.for_each_id(|_, id| operands.extend(self.any_shadow(&[id]).then_some(id)));
        let packs = matches!(
            self.module.glsl_op(inst),
            Some(
                Glsl::PackUnorm4x8 | Glsl::PackSnorm4x8 | Glsl::PackUnorm2x16 | Glsl::PackSnorm2x16
            )
        );
        let mut ends = float_operation(self.module, inst).is_some()
            || matches!(inst.op, Op::CooperativeMatrixMulAddKHR | Op::CooperativeMatrixMulAddNV);
        for operand in operands {
            let lanes = self.lanes(operand);
            if !lanes.iter().any(|lane| matches!(lane.shadow, Some(Shadow::Float(_)))) {
                match inst.op {
                    Op::ImageWrite if operand == inst.arg(2) => {
                        self.judge_stored(inst.offset, Vec::new(), false, &lanes)
                    }
                    // The bits of a float, or a hash: no number that a share of flips would measure.
                    Op::Bitcast => {}
                    _ => self.judge_integers(inst, operand),
                }
                continue;
            }
            let data = match inst.op {
                Op::ImageWrite => self
                    .module
                    .def(inst.arg(0))
                    .map(|image| self.module.pointer_path(image.arg(0)).0),
                Op::AtomicFAddEXT
                | Op::AtomicFMinEXT
                | Op::AtomicFMaxEXT
                | Op::AtomicExchange
                | Op::AtomicStore => Some(self.module.pointer_path(inst.arg(0)).0),
                Op::Bitcast => Some(0),
                _ => packs.then_some(0),
            };
            match data {
                Some(data) => self.judge_stored(inst.offset, vec![data], false, &lanes),
                None => {
                    ends |= self.module.scalar(inst.ty).is_some_and(Scalar::is_float)
                        || !self.shapes.is_small(inst.ty)
                }
            }
            if packs || inst.op == Op::Bitcast || lanes.iter().any(Lane::is_disguised) {
                self.restart(inst, RestartReason::Bits);
            }
        }
        if ends {
            self.restart(
                inst,
                if self.shapes.is_small(inst.ty) {
                    RestartReason::Operation
                } else {
                    RestartReason::TooLarge
                },
            );
        }
        self.plain_lanes(inst.id, inst.ty)
    }

    /// Keeps the lanes of a result, narrowed if it is RelaxedPrecision.
    fn define(&mut self, inst: &Inst, mut lanes: Vec<Lane>) {
        if inst.ty == 0 || lanes.len() != self.shapes.count(inst.ty) as usize {
            return;
        }
        let reads_image = samples(inst.op) || matches!(inst.op, Op::ImageFetch | Op::ImageRead);
        let relaxed =
            self.module.is_relaxed(inst.id) || reads_image && self.reads_relaxed_image(inst);
        self.narrow(
            inst,
            if reads_image { Operation::Sample } else { Operation::Narrow },
            inst.ty,
            &mut lanes,
            relaxed,
        );
        if lanes.iter().any(|lane| lane.shadow.is_some() || lane.real.id != inst.id) {
            self.values.insert(inst.id, lanes);
        }
    }
}
