//! Computes Float16 in f32. Memory that others see keeps its types, and values convert at its edge.

mod convert;
mod widths;

use rspirv::spirv::{Capability, Op};
use rustc_hash::FxHashMap;

use ulpscope_graph::precision::PrecisionMap;

use super::{Outcome, code, write_as};
use crate::emit::push;
use crate::module::{Id, Inst, Module};
use convert::Converter;
use widths::Widths;

pub fn rewrite(module: &Module, raised: &PrecisionMap) -> Outcome {
    // Without the capability a module can only store 16-bit values.
    let computes_in_half =
        |inst: &Inst| (inst.op, inst.arg(0)) == (Op::Capability, Capability::Float16 as u32);
    if !module.globals().iter().any(computes_in_half) {
        return Ok(None);
    }
    let widths = Widths::new(module, raised);
    if widths.is_empty() {
        return Ok(None);
    }
    let mut pass = Pass {
        module,
        widths: &widths,
        forms: Converter::new(module, &widths),
        successors: FxHashMap::default(),
        handovers: FxHashMap::default(),
        handed: FxHashMap::default(),
        function: 0,
        block: 0,
    };
    pass.redeclare_private_variables();
    pass.plan_handovers();
    for inst in code(module) {
        if pass.forms.builder.is_exhausted() {
            break;
        }
        pass.instruction(inst);
    }
    pass.finish()
}

/// A value that a block converts for a phi of its successor.
struct Handover {
    value: Id,
    phi: Id,
    converted: Id,
}

struct Pass<'m> {
    module: &'m Module<'m>,
    widths: &'m Widths<'m>,
    forms: Converter<'m>,
    /// The new Private variables by the old ones, which are declared before any wide type is.
    successors: FxHashMap<Id, Id>,
    /// By the block that makes them.
    handovers: FxHashMap<Id, Vec<Handover>>,
    /// What becomes of the operand of a phi at a position.
    handed: FxHashMap<(Id, usize), Id>,
    function: Id,
    block: Id,
}

impl Pass<'_> {
    fn redeclare_private_variables(&mut self) {
        for inst in self.module.globals().iter().filter(|inst| self.widths.is_wide(inst.id)) {
            let (ty, args) = (self.forms.type_of(inst.id), self.variable_operands(inst));
            self.successors.insert(inst.id, self.forms.builder.global(inst.op, ty, &args));
        }
    }

    fn variable_operands(&mut self, variable: &Inst) -> Vec<u32> {
        let mut args = variable.args().to_vec();
        if let Some(initializer) = args.get_mut(1).filter(|_| self.widths.is_wide(variable.id)) {
            *initializer = self.forms.wide_literal(*initializer);
        }
        args
    }

    fn plan_handovers(&mut self) {
        let phis = code(self.module).iter().filter(|inst| inst.op == Op::Phi);
        for phi in phis.filter(|phi| self.widths.types.has_half(phi.ty)) {
            for (at, pair) in (0..).step_by(2).zip(phi.args().chunks_exact(2)) {
                if self.widths.is_wide(pair[0]) != self.widths.is_wide(phi.id) {
                    let converted = self.forms.builder.id();
                    let handover = Handover { value: pair[0], phi: phi.id, converted };
                    self.handovers.entry(pair[1]).or_default().push(handover);
                    self.handed.insert((phi.id, at), converted);
                }
            }
        }
    }

    fn hand_over(&mut self) {
        for Handover { value, phi, converted } in
            self.handovers.remove(&self.block).unwrap_or_default()
        {
            let (ty, value) =
                (self.forms.type_of(phi), self.forms.operand(value, self.widths.is_wide(phi)));
            push(&mut self.forms.builder.code, Op::CopyObject, &[ty, converted], &[value]);
        }
    }

    fn instruction(&mut self, inst: &Inst) {
        match inst.op {
            Op::Function => self.function = inst.id,
            Op::Label => self.block = inst.id,
            Op::SelectionMerge | Op::LoopMerge => self.hand_over(),
            _ if inst.is_terminator() => self.hand_over(),
            _ => {}
        }
        let args = match inst.op {
            Op::Function => vec![inst.arg(0), self.signature(inst)],
            Op::Variable => self.variable_operands(inst),
            _ => self.operands(inst),
        };
        let ty = self.forms.type_of(inst.id);
        let op = if self.is_idle_conversion(inst, ty) { Op::CopyObject } else { inst.op };
        write_as(&mut self.forms.builder, &Inst { op, ..*inst }, ty, &args);
    }

    fn operands(&mut self, inst: &Inst) -> Vec<u32> {
        let mut args = inst.args().to_vec();
        let takes_any_form = self.module.is_non_semantic(inst);
        inst.for_each_id(|at, id| {
            args[at] = if let Some(&successor) = self.successors.get(&id) {
                successor
            } else if inst.op == Op::Phi {
                *self.handed.get(&(inst.id, at)).unwrap_or(&id)
            } else if takes_any_form || self.module.op(id) == Op::Function {
                id
            } else {
                self.forms.operand(id, self.widths.wants_wide(inst, at, self.function))
            };
        });
        args
    }

    fn signature(&mut self, function: &Inst) -> Id {
        let parameters = self.module.function(function.id).map_or(&[][..], |f| &f.parameters);
        let declared = || std::iter::once(&function.id).chain(parameters);
        if !declared().any(|&id| self.widths.is_wide(id)) {
            return function.arg(1);
        }
        let types: Vec<Id> = declared().map(|&id| self.forms.type_of(id)).collect();
        self.forms.builder.ty(Op::TypeFunction, &types)
    }

    /// Whether this converts between Float16 and f32, and both sides are f32 now.
    fn is_idle_conversion(&mut self, inst: &Inst, ty: Id) -> bool {
        inst.op == Op::FConvert
            && self.widths.wants_wide(inst, 0, self.function)
            && self.forms.wide_type(self.module.type_of(inst.arg(0))) == ty
    }

    fn finish(self) -> Outcome {
        let Pass { module, forms, successors, .. } = self;
        let write = |inst: &Inst, words: &mut Vec<u32>| {
            words.extend_from_slice(inst.words);
            let entry = module.entry_points.iter().find(|entry| {
                inst.op == Op::EntryPoint && module.insts[entry.inst].offset == inst.offset
            });
            for id in words.iter_mut().rev().take(entry.map_or(0, |entry| entry.interface.len())) {
                *id = *successors.get(id).unwrap_or(id);
            }
        };
        forms.builder.finish(write).map(Some)
    }
}
