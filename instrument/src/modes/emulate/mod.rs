//! The `emulate` mode: whatever RelaxedPrecision lets a GPU do in 16 bits is done in 16 bits.
//!
//! Types and instructions stay. A narrowed copy follows each relaxed result, and takes its place
//! in later instructions.

mod narrow;
mod policy;

use rspirv::spirv::{Decoration, Op};
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::declarations::has_relaxed_result;
use ulpscope_graph::operation::float_operation;
use ulpscope_model::{Formula, GpuModel, Operation};

use super::{Outcome, code, kinds, relaxed, write_as};
use crate::DeviceLimits;
use crate::emit::steps::Steps;
use crate::module::{Id, Inst, Module};
use narrow::Narrower;
use policy::Operands;

pub fn rewrite(module: &Module, gpu: GpuModel, device: DeviceLimits) -> Outcome {
    if !module.globals().iter().any(kinds::declares_relaxed) {
        return Ok(None);
    }
    let mut pass = Pass {
        module,
        values: Narrower::new(module, gpu, device),
        sealed: policy::sealed_variables(module),
        replaced: FxHashMap::default(),
        function: 0,
        waiting: Vec::new(),
        phi_operands: Vec::new(),
    };
    for inst in code(module) {
        if pass.values.builder.is_exhausted() {
            break;
        }
        pass.instruction(inst);
    }
    let mut builder = pass.values.builder;
    for at in pass.phi_operands {
        builder.code[at] = *pass.replaced.get(&builder.code[at]).unwrap_or(&builder.code[at]);
    }
    // The decorations go, or a GPU that honours them would narrow in its own way as well.
    builder.finish(relaxed::copy_unless_relaxed).map(Some)
}

struct Pass<'m> {
    module: &'m Module<'m>,
    values: Narrower<'m>,
    /// Variables that only ever hold narrowed values.
    sealed: FxHashSet<Id>,
    replaced: FxHashMap<Id, Id>,
    function: Id,
    /// Relaxed phis and parameters, which no code may follow at once.
    waiting: Vec<&'m Inst<'m>>,
    /// Offsets in the code of operands that may be defined further on.
    phi_operands: Vec<usize>,
}

impl<'m> Pass<'m> {
    fn instruction(&mut self, inst: &'m Inst<'m>) {
        match inst.op {
            Op::Function => self.function = inst.id,
            Op::Phi | Op::FunctionParameter if self.module.is_relaxed(inst.id) => {
                self.waiting.push(inst);
            }
            Op::Phi | Op::FunctionParameter | Op::Label | Op::Variable | Op::UntypedVariableKHR => {
            }
            Op::FunctionEnd => self.waiting.clear(),
            _ if self.module.is_non_semantic(inst) => {}
            _ => return self.operation(inst),
        }
        self.values.builder.copy(inst);
        if inst.op == Op::Phi {
            let end = self.values.builder.code.len();
            self.phi_operands.extend((end - inst.args().len()..end).step_by(2));
        }
    }

    fn operation(&mut self, inst: &Inst<'m>) {
        for waiting in std::mem::take(&mut self.waiting) {
            self.narrow_result(waiting);
        }
        let is_relaxed = has_relaxed_result(self.module, inst);
        let operands = self.narrowed_operands(inst, is_relaxed);
        let mut args = inst.args().to_vec();
        inst.for_each_id(|at, id| {
            args[at] = *self.replaced.get(&id).unwrap_or(&id);
            if let Some(extension) = operands.narrows(self.module, at, id) {
                args[at] = self.values.narrow(args[at], self.module.type_of(id), extension);
            }
        });
        write_as(&mut self.values.builder, inst, inst.ty, &args);
        if self.gives_narrow_result(inst, &args) {
            self.values.assume_narrow(inst.id);
        } else if is_relaxed {
            match self.step_by_step(inst, &args) {
                Some(result) => self.replace(inst, result),
                None => self.narrow_result(inst),
            }
        }
    }

    fn narrowed_operands(&self, inst: &Inst, is_relaxed: bool) -> Operands {
        match inst.op {
            Op::Store if self.module.is_pointee_relaxed(inst.arg(0)) => Operands::Only(1),
            Op::ReturnValue if self.module.is_relaxed(self.function) => Operands::Only(0),
            _ if is_relaxed => Operands::of(self.module, inst),
            _ => Operands::None,
        }
    }

    fn gives_narrow_result(&self, inst: &Inst, args: &[u32]) -> bool {
        match inst.op {
            Op::Load => self.sealed.contains(&self.module.pointer_path(inst.arg(0)).0),
            Op::FunctionCall => self.module.is_relaxed(inst.arg(0)),
            // What is said of a struct is said member by member.
            _ if self.module.scalar(inst.ty).is_none() => false,
            _ => policy::unrounded_sources(self.module, inst)
                .and_then(|sources| args.get(sources))
                .is_some_and(|sources| sources.iter().all(|&id| self.values.is_narrow(id))),
        }
    }

    /// The result by the formula that Vulkan gives, where there is one, with every step rounded.
    fn step_by_step(&mut self, inst: &Inst, args: &[u32]) -> Option<Id> {
        let (op, originals) = float_operation(self.module, inst)?;
        // A quantized value is flushed, whatever the modelled GPU does with other subnormals.
        let formula = Formula::of(op)
            .filter(|_| !matches!(op, Operation::Modf | Operation::QuantizeToF16))?;
        let values = args.get(args.len().checked_sub(originals.len())?..)?;
        let operands = (originals.iter().zip(values))
            .map(|(&original, &value)| self.values.floats(value, self.module.type_of(original)))
            .collect::<Option<Vec<_>>>()?;
        let (count, gpu) = (self.values.count_floats(inst.ty)?, self.values.gpu);
        let operands: Vec<_> = operands.iter().map(Vec::as_slice).collect();
        let results =
            formula.apply(&mut Steps::in_half(&mut self.values.builder, gpu), &operands, count)?;
        Some(self.values.assemble(inst.ty, &results))
    }

    fn narrow_result(&mut self, inst: &Inst) {
        let narrowed = self.values.narrow(inst.id, inst.ty, narrow::Extension::ByType);
        self.replace(inst, narrowed);
    }

    fn replace(&mut self, inst: &Inst, narrowed: Id) {
        self.replaced.insert(inst.id, narrowed);
        let diverges = self.module.decoration(inst.id, Decoration::NonUniform).is_some();
        if diverges && narrowed >= self.module.bound() {
            self.values.builder.decorate(narrowed, Decoration::NonUniform, &[]);
        }
    }
}
