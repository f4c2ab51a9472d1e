//! Where a value goes: the data flow of the original module, through variables and calls.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use ulpscope_graph::module::{Id, Inst, Module};
use ulpscope_graph::operation::{float_operation, integer_operation};
use ulpscope_graph::spirv::Op;
use ulpscope_trace::table::Operation;

use ulpscope_graph::names;

pub struct Graph<'a> {
    pub module: Module<'a>,
    /// The instructions that read a value, a variable's contents or a function's result.
    readers: HashMap<Id, Vec<usize>>,
}

/// What one instruction's value reaches.
pub struct Reach {
    /// By word offset: the instruction before it on the shortest way, and the operations passed.
    steps: HashMap<u32, (u32, u32)>,
}

impl<'a> Graph<'a> {
    pub fn new(module: Module<'a>) -> Graph<'a> {
        let mut readers: HashMap<Id, Vec<usize>> = HashMap::new();
        for (index, inst) in module.insts.iter().enumerate().skip(module.globals().len()) {
            if module.is_non_semantic(inst) || inst.is_access_chain() {
                continue;
            }
            let mut read = |id| readers.entry(id).or_default().push(index);
            inst.for_each_id(|at, id| {
                let (root, indices) = module.pointer_path(id);
                indices.into_iter().for_each(&mut read);
                if inst.op != Op::Store || at != 0 {
                    read(root);
                }
            });
        }
        Graph { module, readers }
    }

    pub fn inst(&self, offset: u32) -> Option<&Inst<'a>> {
        self.module.index_at(offset).map(|index| &self.module.insts[index])
    }

    pub fn operation(&self, offset: u32) -> Option<Operation> {
        let inst = self.inst(offset)?;
        float_operation(&self.module, inst)
            .or_else(|| integer_operation(&self.module, inst))
            .map(|(op, _)| op)
    }

    /// What an instruction hands its value to.
    fn writes(&self, index: usize) -> Vec<Id> {
        let (module, inst) = (&self.module, &self.module.insts[index]);
        match inst.op {
            Op::Store | Op::CopyMemory => vec![module.pointer_path(inst.arg(0)).0],
            Op::ReturnValue => {
                module.function_around(index).map(|function| function.id).into_iter().collect()
            }
            Op::FunctionCall => {
                let parameters = module
                    .function(inst.arg(0))
                    .into_iter()
                    .flat_map(|callee| callee.parameters.iter().copied());
                parameters.chain([inst.id]).collect()
            }
            _ => vec![inst.id],
        }
    }

    /// `limit` bounds the arithmetic operations on the way.
    pub fn reach(&self, from: u32, limit: u32) -> Reach {
        let mut steps = HashMap::new();
        let mut queue: VecDeque<_> =
            self.module.index_at(from).map(|index| (index, 0)).into_iter().collect();
        while let Some((index, operations)) = queue.pop_front() {
            let before = self.module.insts[index].offset;
            for &next in self.writes(index).iter().filter_map(|id| self.readers.get(id)).flatten() {
                let offset = self.module.insts[next].offset;
                let computes = self.operation(offset).is_some();
                let operations = operations + u32::from(computes);
                if let (Entry::Vacant(entry), true) = (steps.entry(offset), operations <= limit) {
                    entry.insert((before, operations));
                    if computes {
                        queue.push_back((next, operations))
                    } else {
                        queue.push_front((next, operations))
                    }
                }
            }
        }
        Reach { steps }
    }

    /// The name of the variable that an instruction's value is stored in, or comes from.
    pub fn variable(&self, offset: u32) -> Option<String> {
        let module = &self.module;
        let (root, indices) = module.pointer_path(self.pointer(offset)?);
        let member = indices.first().and_then(|&index| {
            names::given_member(module, module.pointer(root)?.1, module.constant(index)? as u32)
        });
        member.or_else(|| names::given(module, root))
    }

    /// `gl_FragColor` or `gl_FragData`, if that variable is ANGLE's stand-in for one of them.
    pub fn legacy_output(&self, offset: u32) -> Option<&'static str> {
        let name = self.module.name(self.module.pointer_path(self.pointer(offset)?).0)?;
        ["gl_FragColor", "gl_FragData"].into_iter().find(|&it| name.strip_prefix("web") == Some(it))
    }

    fn pointer(&self, offset: u32) -> Option<Id> {
        let inst = self.inst(offset)?;
        if matches!(inst.op, Op::Store | Op::Load) {
            return Some(inst.arg(0));
        }
        let mut readers = self.readers.get(&inst.id)?.iter().map(|&at| &self.module.insts[at]);
        Some(readers.find(|reader| reader.op == Op::Store)?.arg(0))
    }
}

impl Reach {
    pub fn contains(&self, offset: u32) -> bool {
        self.steps.contains_key(&offset)
    }

    pub fn offsets(&self) -> impl Iterator<Item = u32> {
        self.steps.keys().copied()
    }

    /// The instructions between the start and `to`, in order.
    pub fn path(&self, from: u32, to: u32) -> Vec<u32> {
        let before = |offset: &u32| {
            self.steps.get(offset).map(|&(before, _)| before).filter(|&before| before != from)
        };
        let mut path: Vec<u32> =
            std::iter::successors(before(&to), before).take(self.steps.len()).collect();
        path.reverse();
        path
    }
}
