//! Hands each instruction to the part that shadows it.

use rspirv::spirv::{Decoration, Op};
use ulpscope_graph::declarations::has_relaxed_result;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::RestartReason;

use super::Body;
use crate::emit::push;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::Inst;
use crate::operation::{
    compares_integers, float_operation, integer_operation, moves_across_subgroup, samples,
};
use crate::plan::sinks::{self, Destination};
use crate::plan::sources;

impl Body<'_> {
    /// An instruction in the middle of a block.
    pub fn instruction(&mut self, inst: &Inst) {
        match inst.op {
            Op::FunctionCall => self.before_call(inst),
            Op::DemoteToHelperInvocation => self.w.before_discard(),
            Op::EmitVertex | Op::EmitStreamVertex => {
                // Any of them may get here, and each can use only its own outputs.
                let entries =
                    self.w.plan.entries.iter().filter(|entry| entry.stage == Stage::Geometry);
                let common =
                    entries.map(|entry| entry.interface.to_vec()).reduce(|mut all, next| {
                        all.retain(|variable| next.contains(variable));
                        all
                    });
                self.judge_outputs(Stage::Geometry, &common.unwrap_or_default(), inst.offset);
            }
            _ => {}
        }
        if sources::is_narrow_read(self.w.plan, inst) {
            self.read_widely(inst);
        } else {
            self.w.state.buffer.copy(&mut self.w.b, inst);
        }
        match inst.op {
            Op::Store => {
                let lanes = self.w.lanes(inst.arg(1));
                self.stored(inst, inst.arg(0), lanes, inst.args_from(2));
            }
            Op::CopyMemory => self.copy_memory(inst),
            // Its indices are judged where it is used.
            Op::AccessChain | Op::InBoundsAccessChain => {}
            _ => {
                if inst.op == Op::ImageWrite {
                    self.judge_image_write(inst);
                }
                let mut lanes = self.shadows(inst).unwrap_or_else(|| self.unshadowed(inst));
                self.recall_errors(inst, &mut lanes);
                self.define(inst, lanes);
            }
        }
        // From here on, the real value is the one that the application computes with.
        if let Some((narrow, wide)) = self.w.block.wide.take() {
            let lanes = self.w.function.values.get_mut(&narrow).into_iter().flatten();
            lanes.filter(|lane| lane.real.id == wide).for_each(|lane| lane.real.id = narrow);
        }
    }

    /// Reads at full precision, and gives the application a RelaxedPrecision copy.
    fn read_widely(&mut self, inst: &Inst) {
        let (module, b) = (self.w.module, &mut self.w.b);
        let wide = b.value(inst.op, inst.ty, inst.args());
        push(&mut b.code, Op::CopyObject, &[inst.ty, inst.id], &[wide]);
        if module.decoration(inst.id, Decoration::NonUniform).is_some() {
            b.decorate(wide, Decoration::NonUniform, &[]);
        }
        if module.decoration(inst.id, Decoration::RelaxedPrecision).is_none() {
            b.decorate(inst.id, Decoration::RelaxedPrecision, &[]);
        }
        self.w.block.wide = Some((inst.id, wide));
    }

    /// `None` for an instruction that shadows do not pass through.
    fn shadows(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        if let Some((op, operands)) = float_operation(self.w.module, inst) {
            return self.float_operation(inst, op, operands);
        }
        if let Some((op, operands)) = integer_operation(self.w.module, inst) {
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
            _ if !self.w.plan.shapes.is_small(inst.ty) => None,
            _ => self
                .w
                .rearranged(inst)
                .or_else(|| self.selection(inst))
                .or_else(|| self.logical(inst)),
        }
    }

    /// Judges the shadows that end at an instruction.
    fn unshadowed(&mut self, inst: &Inst) -> Vec<Lane> {
        let (module, mut operands, mut drops_floats) = (self.w.module, Vec::new(), false);
        inst.for_each_id(|_, id| operands.extend(self.w.any_shadow(&[id]).then_some(id)));
        for operand in operands {
            let lanes = self.w.lanes(operand);
            if lanes.iter().any(|lane| matches!(lane.shadow, Some(Shadow::Float(_)))) {
                match Destination::of_floats(module, inst) {
                    Some(destination) => {
                        self.judge.stored(&mut self.w, inst.offset, destination, &lanes)
                    }
                    None => drops_floats = true,
                }
                if sinks::gives_bits(module, inst) || lanes.iter().any(Lane::is_disguised) {
                    self.restart(inst, RestartReason::Bits);
                }
            } else if inst.op == Op::ImageWrite && operand == inst.arg(2) {
                self.judge.stored(&mut self.w, inst.offset, Destination::default(), &lanes);
            } else if inst.op != Op::Bitcast {
                // A cast gives the bits of a float or a hash, which no share of flips would measure.
                self.judge_integers(inst, operand);
            }
        }
        if let Some(reason) = sinks::restart(module, &self.w.plan.shapes, inst, drops_floats) {
            self.restart(inst, reason);
        }
        self.w.plain_lanes(inst.id, inst.ty)
    }

    /// Keeps the lanes of a result, narrowed if it is RelaxedPrecision.
    pub fn define(&mut self, inst: &Inst, mut lanes: Vec<Lane>) {
        if inst.ty == 0 || lanes.len() != self.w.plan.shapes.count(inst.ty) as usize {
            return;
        }
        self.narrow(inst, inst.ty, &mut lanes, has_relaxed_result(self.w.module, inst));
        if lanes.iter().any(|lane| lane.shadow.is_some() || lane.real.id != inst.id) {
            self.w.function.values.insert(inst.id, lanes);
        }
    }
}
