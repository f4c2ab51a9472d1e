//! Decides which Float16 results, variables, parameters and return values become f32.

use rspirv::spirv::{Decoration, GlslStd450Op as Glsl, Op, StorageClass};
use rustc_hash::{FxHashMap, FxHashSet};

use ulpscope_graph::precision::PrecisionMap;

use crate::modes::types::Types;
use crate::modes::{code, kinds};
use crate::module::{Id, Inst, Module};

pub struct Widths<'m> {
    module: &'m Module<'m>,
    pub types: Types,
    /// Results and pointers that take the wide type, and functions that return it.
    wide: FxHashSet<Id>,
    /// Instructions that take all their operands wide.
    widened: FxHashSet<Id>,
    /// Constants that no specialization changes.
    pub literals: FxHashSet<Id>,
}

impl<'m> Widths<'m> {
    pub fn new(module: &'m Module<'m>, raised: &PrecisionMap) -> Widths<'m> {
        let mut widths = Widths {
            module,
            types: Types::new(module),
            wide: FxHashSet::default(),
            widened: FxHashSet::default(),
            literals: literals(module),
        };
        widths.wide = widths.wide_variables(raised);
        for inst in code(module).iter().filter(|inst| raised.raises_id(inst.id)) {
            if widths.can_widen(inst) {
                widths.widened.insert(inst.id);
                if widths.types.has_half(inst.ty) {
                    widths.wide.insert(inst.id);
                }
            }
        }
        for inst in code(module) {
            // These have the form of what they read or call.
            let has_half = match inst.op {
                Op::Load | Op::FunctionCall => widths.types.has_half(inst.ty),
                _ => derives_pointer(inst) && widths.points_at_half(inst.id),
            };
            if has_half && widths.is_wide(inst.arg(0)) {
                widths.wide.insert(inst.id);
            }
        }
        widths
    }

    pub fn is_empty(&self) -> bool {
        self.wide.is_empty()
    }

    pub fn is_wide(&self, id: Id) -> bool {
        self.wide.contains(&id)
    }

    /// Whether an instruction needs the operand at this position wide.
    pub fn wants_wide(&self, inst: &Inst, at: usize, function: Id) -> bool {
        match inst.op {
            Op::Store => self.is_wide(inst.arg(0)),
            Op::ReturnValue => self.is_wide(function),
            Op::FunctionCall => self.parameter(inst, at).is_some_and(|id| self.is_wide(id)),
            _ => self.widened.contains(&inst.id),
        }
    }

    fn parameter(&self, call: &Inst, at: usize) -> Option<Id> {
        self.module.function(call.arg(0))?.parameters.get(at.checked_sub(1)?).copied()
    }

    fn points_at_half(&self, id: Id) -> bool {
        self.module.pointer(id).is_some_and(|(_, pointee)| self.types.has_half(pointee))
    }

    /// Whether the instruction means the same with f32 in place of every Float16.
    fn can_widen(&self, inst: &Inst) -> bool {
        let module = self.module;
        let mut is_generic = match inst.op {
            Op::Function | Op::FunctionParameter => return self.types.is_small(inst.ty),
            Op::Phi | Op::Undef => true,
            // It states how a store to 16-bit memory rounds.
            Op::FConvert => module.decoration(inst.id, Decoration::FPRoundingMode).is_none(),
            Op::ExtInst => {
                module.glsl_op(inst).is_some_and(|f| f != Glsl::Modf && !kinds::interpolates(f))
            }
            op => {
                crate::operation::moves(op)
                    || kinds::computes_floats(op)
                    || kinds::crosses_invocations(op)
            }
        };
        inst.for_each_id(|_, operand| {
            let ty = module.type_of(operand);
            is_generic &= ty == 0 || self.types.is_small(ty) || module.pointer(operand).is_some();
        });
        is_generic && self.types.is_small(inst.ty)
    }

    /// A variable and the parameters that it is passed to have one type, so they widen together.
    fn wide_variables(&self, raised: &PrecisionMap) -> FxHashSet<Id> {
        let module = self.module;
        let mut aliases: FxHashMap<Id, Vec<Id>> = FxHashMap::default();
        let mut pinned = Vec::new();
        for inst in code(module).iter().filter(|inst| !module.is_non_semantic(inst)) {
            inst.for_each_id(|at, pointer| {
                if !self.points_at_half(pointer) {
                    return;
                }
                let root = module.pointer_path(pointer).0;
                if !self.is_retypable(root) || !self.survives_retyping(inst, at, pointer) {
                    pinned.push(root);
                }
                if inst.op == Op::FunctionCall
                    && let Some(parameter) = self.parameter(inst, at)
                {
                    aliases.entry(root).or_default().push(parameter);
                    aliases.entry(parameter).or_default().push(root);
                }
            });
        }
        let wanted = module.insts.iter().map(|inst| inst.id);
        let wanted = wanted.filter(|&id| self.is_retypable(id) && raised.raises_id(id));
        &with_aliases(wanted.collect(), &aliases) - &with_aliases(pinned, &aliases)
    }

    fn is_retypable(&self, id: Id) -> bool {
        let is_declared = self.module.def(id).is_some_and(|inst| match inst.op {
            Op::Variable => inst.arg(1) == 0 || self.literals.contains(&inst.arg(1)),
            op => op == Op::FunctionParameter,
        });
        let class = self.module.pointer(id).map(|(class, _)| class);
        is_declared
            && self.points_at_half(id)
            && matches!(class, Some(StorageClass::Function | StorageClass::Private))
    }

    fn survives_retyping(&self, inst: &Inst, at: usize, pointer: Id) -> bool {
        let is_small = self.module.pointer(pointer).is_some_and(|(_, ty)| self.types.is_small(ty));
        match inst.op {
            Op::FunctionCall => true,
            Op::Load | Op::Store => at == 0 && is_small,
            _ => at == 0 && derives_pointer(inst),
        }
    }
}

fn derives_pointer(inst: &Inst) -> bool {
    inst.is_access_chain() || inst.op == Op::CopyObject
}

fn with_aliases(mut pending: Vec<Id>, aliases: &FxHashMap<Id, Vec<Id>>) -> FxHashSet<Id> {
    let mut found = FxHashSet::default();
    while let Some(id) = pending.pop() {
        if found.insert(id) {
            pending.extend(aliases.get(&id).into_iter().flatten());
        }
    }
    found
}

fn literals(module: &Module) -> FxHashSet<Id> {
    let mut literals = FxHashSet::default();
    for inst in module.globals() {
        let is_literal = match inst.op {
            Op::ConstantComposite => inst.args().iter().all(|part| literals.contains(part)),
            Op::Constant | Op::ConstantTrue | Op::ConstantFalse | Op::ConstantNull => true,
            op => op == Op::Undef,
        };
        if is_literal {
            literals.insert(inst.id);
        }
    }
    literals
}
