//! Follows values through local variables, which unoptimized modules use for everything.

use rspirv::spirv::{Op, StorageClass};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::links::for_each_written;
use crate::module::{Id, Inst, Module};

/// For each load of a local variable or a fixed part of one, the value that it is known to give.
pub struct Origins {
    loads: FxHashMap<Id, Id>,
}

impl Origins {
    /// A load is resolved when a store in its own block comes before it, or when the variable has
    /// a single store. Other loads resolve to the first load of the same contents in their block.
    pub fn new(module: &Module) -> Origins {
        let mut loads = FxHashMap::default();
        for function in &module.functions {
            let body = module.body(function);
            let rewritten = written_more_than_once(module, body);
            let mut contents = Contents::default();
            let mut for_good: FxHashMap<Id, Id> = FxHashMap::default();
            for inst in body {
                let pointer = inst.arg(0);
                let accesses = matches!(inst.op, Op::Load | Op::Store);
                match (inst.op, accesses.then(|| Part::of(module, pointer)).flatten()) {
                    (Op::Label, _) => contents = Contents::default(),
                    (Op::Store, Some(part)) => {
                        let value = loads.get(&inst.arg(1)).copied().unwrap_or(inst.arg(1));
                        if part.variable == pointer && !rewritten.contains(&pointer) {
                            for_good.insert(pointer, value);
                        }
                        contents.store(part, value);
                    }
                    (_, Some(part)) => {
                        let known = for_good.get(&pointer).copied();
                        let known = known.or_else(|| contents.load(part, inst.id));
                        loads.extend(known.map(|value| (inst.id, value)));
                    }
                    _ => for_each_written(module, inst, |variable| {
                        contents.0.remove(&variable);
                    }),
                }
            }
        }
        Origins { loads }
    }

    /// The value that `id` is a copy of, or `id`. It need not dominate the uses of `id`.
    pub fn resolve(&self, id: Id) -> Id {
        self.loads.get(&id).copied().unwrap_or(id)
    }
}

/// A local variable or pointer parameter, and constant indices into it.
struct Part {
    variable: Id,
    indices: Vec<u64>,
}

impl Part {
    fn of(module: &Module, pointer: Id) -> Option<Part> {
        module.pointer(pointer).filter(|&(class, _)| class == StorageClass::Function)?;
        let (variable, indices) = module.pointer_path(pointer);
        let indices = indices.iter().map(|&index| module.constant(index)).collect::<Option<_>>()?;
        matches!(module.op(variable), Op::Variable | Op::FunctionParameter)
            .then_some(Part { variable, indices })
    }
}

/// What the parts of each variable hold at one point of a block.
#[derive(Default)]
struct Contents(FxHashMap<Id, Vec<(Vec<u64>, Id)>>);

impl Contents {
    /// The parts that are followed of one variable, which keeps a large array from taking long.
    const MAX_PARTS: usize = 16;

    fn store(&mut self, part: Part, value: Id) {
        let known = self.0.entry(part.variable).or_default();
        known.retain(|(other, _)| other.iter().zip(&part.indices).any(|(a, b)| a != b));
        self.load(part, value);
    }

    /// What the part is known to hold. If nothing, it holds `value` from here on.
    fn load(&mut self, part: Part, value: Id) -> Option<Id> {
        let known = self.0.entry(part.variable).or_default();
        let found = known.iter().find(|(other, _)| *other == part.indices).map(|&(_, held)| held);
        if found.is_none() && known.len() < Self::MAX_PARTS {
            known.push((part.indices, value));
        }
        found
    }
}

fn written_more_than_once(module: &Module, body: &[Inst]) -> FxHashSet<Id> {
    let (mut once, mut again) = (FxHashSet::default(), FxHashSet::default());
    for inst in body {
        if inst.op == Op::FunctionParameter || inst.op == Op::Variable && inst.arg(1) != 0 {
            once.insert(inst.id);
        }
        for_each_written(module, inst, |variable| {
            if !once.insert(variable) {
                again.insert(variable);
            }
        });
    }
    again
}
