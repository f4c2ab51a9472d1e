//! A parsed module that borrows its words.
//!
//! Instructions are split by rspirv's grammar tables and stay as raw words, so whatever a pass
//! leaves alone is copied bit for bit. Parsing is no validation: every lookup has an answer for
//! an id that is missing or of the wrong kind.

mod inst;
mod parse;
mod types;

use std::ops::Range;

pub use inst::{Inst, decode_string};
pub use parse::{MAX_ID_BOUND, MAX_TYPE_DEPTH, MAX_WORDS};
use rspirv::spirv::{Decoration, GlslStd450Op, Op, StorageClass};
use rustc_hash::{FxHashMap, FxHashSet};
pub use types::{Scalar, Type};
use ulpscope_trace::model::Stage;

/// A SPIR-V id; 0 is "none".
pub type Id = u32;

#[derive(Clone)]
pub struct Module<'a> {
    pub words: &'a [u32],
    pub insts: Vec<Inst<'a>>,
    pub functions: Vec<Function>,
    pub entry_points: Vec<EntryPoint<'a>>,
    /// Index into `insts` by id.
    defs: Vec<u32>,
    /// The operands of each decoration, by its target, member and kind.
    decorations: FxHashMap<(Id, Option<u32>, u32), &'a [u32]>,
    /// The decoration groups that an id is in.
    groups: FxHashMap<Id, Vec<Id>>,
    names: FxHashMap<(Id, Option<u32>), u32>,
    /// The ids and struct members whose RelaxedPrecision does not count.
    raised: FxHashSet<(Id, Option<u32>)>,
    glsl_sets: Vec<Id>,
    non_semantic_sets: Vec<Id>,
}

#[derive(Clone, Debug)]
pub struct Function {
    pub id: Id,
    /// From OpFunction to OpFunctionEnd, as indices into [`Module::insts`].
    pub insts: Range<usize>,
    pub parameters: Vec<Id>,
}

#[derive(Clone, Debug)]
pub struct EntryPoint<'a> {
    /// Index of the OpEntryPoint.
    pub inst: usize,
    pub stage: Stage,
    pub function: Id,
    pub name: String,
    pub interface: &'a [Id],
}

impl<'a> Module<'a> {
    /// As in the header: `0x0001_0300` is 1.3.
    pub fn version(&self) -> u32 {
        self.words[1]
    }

    /// One of the [`generators`](crate::generators), or another.
    pub fn generator(&self) -> u32 {
        self.words[2] >> 16
    }

    pub fn bound(&self) -> Id {
        self.words[3]
    }

    /// Everything before the first function.
    pub fn globals(&self) -> &[Inst<'a>] {
        &self.insts[..self.functions.first().map_or(self.insts.len(), |f| f.insts.start)]
    }

    pub fn body(&self, function: &Function) -> &[Inst<'a>] {
        &self.insts[function.insts.clone()]
    }

    pub fn def(&self, id: Id) -> Option<&Inst<'a>> {
        self.insts.get(*self.defs.get(id as usize)? as usize)
    }

    /// The instruction that defines `id`, or `Op::Nop`.
    pub fn op(&self, id: Id) -> Op {
        self.def(id).map_or(Op::Nop, |inst| inst.op)
    }

    /// Index of the instruction that starts at a word offset.
    pub fn index_at(&self, offset: u32) -> Option<usize> {
        self.insts.binary_search_by_key(&offset, |inst| inst.offset).ok()
    }

    pub fn function(&self, id: Id) -> Option<&Function> {
        let start = *self.defs.get(id as usize)? as usize;
        let found = self.functions.binary_search_by_key(&start, |f| f.insts.start).ok()?;
        Some(&self.functions[found])
    }

    /// The function that holds the instruction with this index.
    pub fn function_around(&self, index: usize) -> Option<&Function> {
        let function =
            self.functions.get(self.functions.partition_point(|f| f.insts.end <= index))?;
        function.insts.contains(&index).then_some(function)
    }

    /// The functions that these can call, and themselves, in the module's order.
    pub fn reachable(&self, roots: impl IntoIterator<Item = Id>) -> Vec<&Function> {
        let mut seen = FxHashMap::default();
        let mut pending: Vec<Id> = roots.into_iter().collect();
        while let Some(id) = pending.pop() {
            if let Some(function) = self.function(id)
                && seen.insert(id, function).is_none()
            {
                let calls = self.body(function).iter().filter(|inst| inst.op == Op::FunctionCall);
                pending.extend(calls.map(|call| call.arg(0)));
            }
        }
        self.functions.iter().filter(|function| seen.contains_key(&function.id)).collect()
    }

    /// The type of a value.
    pub fn type_of(&self, id: Id) -> Id {
        self.def(id).map_or(0, |inst| inst.ty)
    }

    /// The storage class and pointee type of a pointer value.
    pub fn pointer(&self, id: Id) -> Option<(StorageClass, Id)> {
        match self.ty(self.type_of(id)) {
            Type::Pointer(class, pointee) => Some((class, pointee)),
            _ => None,
        }
    }

    /// The operands of a decoration on `id`.
    pub fn decoration(&self, id: Id, kind: Decoration) -> Option<&'a [u32]> {
        let of = |&target: &Id| self.decorations.get(&(target, None, kind as u32)).copied();
        of(&id).or_else(|| self.groups.get(&id)?.iter().find_map(of))
    }

    pub fn member_decoration(
        &self,
        structure: Id,
        member: u32,
        kind: Decoration,
    ) -> Option<&'a [u32]> {
        self.decorations.get(&(structure, Some(member), kind as u32)).copied()
    }

    pub fn is_relaxed(&self, id: Id) -> bool {
        self.decoration(id, Decoration::RelaxedPrecision).is_some()
            && !self.raised.contains(&(id, None))
    }

    pub fn is_member_relaxed(&self, structure: Id, member: u32) -> bool {
        self.member_decoration(structure, member, Decoration::RelaxedPrecision).is_some()
            && !self.raised.contains(&(structure, Some(member)))
    }

    /// From now on this id, or this member of it, is read as if it had no RelaxedPrecision.
    pub(crate) fn raise(&mut self, id: Id, member: Option<u32>) {
        self.raised.insert((id, member));
    }

    /// The instructions of a block, from after its label to its terminator.
    pub fn block(&self, label: Id) -> &[Inst<'a>] {
        let start = self.defs.get(label as usize).and_then(|&at| self.insts.get(at as usize + 1..));
        let rest = start.filter(|_| self.op(label) == Op::Label).unwrap_or_default();
        &rest[..rest.iter().position(Inst::is_terminator).map_or(0, |last| last + 1)]
    }

    /// The phis at the start of a block.
    pub fn phis(&self, label: Id) -> impl Iterator<Item = &Inst<'a>> {
        let semantic = self.block(label).iter().filter(|inst| !self.is_non_semantic(inst));
        semantic.take_while(|inst| inst.op == Op::Phi)
    }

    /// From OpName, unless it is empty.
    pub fn name(&self, id: Id) -> Option<String> {
        self.name_of(id, None, 1)
    }

    pub fn member_name(&self, structure: Id, member: u32) -> Option<String> {
        self.name_of(structure, Some(member), 2)
    }

    fn name_of(&self, id: Id, member: Option<u32>, at: usize) -> Option<String> {
        let inst = &self.insts[*self.names.get(&(id, member))? as usize];
        Some(decode_string(inst.args_from(at)).0).filter(|name| !name.is_empty())
    }

    /// The GLSL.std.450 instruction that this is. Its operands are `args_from(2)`.
    pub fn glsl_op(&self, inst: &Inst) -> Option<GlslStd450Op> {
        (inst.op == Op::ExtInst && self.glsl_sets.contains(&inst.arg(0)))
            .then(|| GlslStd450Op::from_u32(inst.arg(1)))
            .flatten()
    }

    pub fn glsl_set(&self) -> Option<Id> {
        self.glsl_sets.first().copied()
    }

    /// Whether this is only debug information.
    pub fn is_non_semantic(&self, inst: &Inst) -> bool {
        match inst.op {
            Op::Line | Op::NoLine => true,
            Op::ExtInst | Op::ExtInstWithForwardRefsKHR => {
                self.non_semantic_sets.contains(&inst.arg(0))
            }
            _ => false,
        }
    }

    /// The bits of a scalar OpConstant or OpConstantNull.
    pub fn constant(&self, id: Id) -> Option<u64> {
        let inst = self.def(id)?;
        match inst.op {
            Op::Constant => Some(literal(inst)),
            Op::ConstantNull => matches!(self.ty(inst.ty), Type::Scalar(_)).then_some(0),
            Op::ConstantTrue => Some(1),
            Op::ConstantFalse => Some(0),
            _ => None,
        }
    }

    /// The numbers in a plain constant that is a scalar or a vector.
    pub fn numbers(&self, id: Id) -> Option<Vec<f64>> {
        let number = |id| Some(self.scalar_of(id)?.value(self.constant(id)?));
        match self.def(id)? {
            inst if inst.op == Op::ConstantComposite => {
                inst.args().iter().map(|&part| number(part)).collect()
            }
            _ => Some(vec![number(id)?]),
        }
    }

    /// As [`Module::constant`], but also of an OpSpecConstant, given (constant id, bits) pairs.
    pub fn specialized(&self, id: Id, specialization: &[(u32, u64)]) -> Option<u64> {
        let inst = self.def(id)?;
        let default = match inst.op {
            Op::SpecConstant => literal(inst),
            Op::SpecConstantTrue => 1,
            Op::SpecConstantFalse => 0,
            _ => return self.constant(id),
        };
        let spec_id = self.decoration(id, Decoration::SpecId).and_then(<[u32]>::first);
        let given = specialization.iter().find(|(given, _)| Some(given) == spec_id);
        Some(given.map_or(default, |&(_, bits)| bits))
    }
}

fn literal(inst: &Inst) -> u64 {
    u64::from(inst.arg(0)) | u64::from(inst.arg(1)) << 32
}
