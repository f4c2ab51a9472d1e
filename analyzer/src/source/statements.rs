//! Cuts a module into statements of a readable size, for shaders that have no source text.
//!
//! A value is written out where it is used, unless it is named, large or used more than once: then
//! it gets a statement of its own. A variable without a name is usually a compiler's temporary, so
//! the value that was stored in it is written in its place.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::module::{Id, Inst, Module, Scalar, Type};
use ulpscope_graph::origins::Origins;
use ulpscope_graph::spirv::{Op, StorageClass};

use super::print::{Printed, Printer};
use super::{Excerpt, names};

/// The most operations and operands that a value may have and still be written where it is used.
const MAX_INLINE_SIZE: u32 = 12;
/// The same for a value that is used more than once.
const MAX_REPEATED_SIZE: u32 = 2;
const MAX_DEFINITIONS: usize = 4;

#[derive(Default)]
pub struct Statements {
    /// What is written in place of a copy, a cast, or the use of a variable without a name.
    aliases: FxHashMap<Id, Id>,
    /// Variables that no statement mentions, and components that are written as part of a swizzle.
    hidden: FxHashSet<Id>,
    /// The indices of the instructions that use a value.
    users: FxHashMap<Id, Vec<usize>>,
    /// The indices of the stores to a variable or a part of it.
    stores: FxHashMap<Id, Vec<usize>>,
    temporaries: FxHashSet<Id>,
    /// The module keeps floats in integers between operations, as zink does.
    untyped: bool,
    /// In such a module: the integers that hold floats, and of which type.
    floats: FxHashMap<Id, Scalar>,
}

impl Statements {
    pub fn new(module: &Module) -> Statements {
        let casts = code(module).filter(|(_, inst)| inst.op == Op::Bitcast).count();
        let mut statements =
            Statements { untyped: casts * 5 > code(module).count(), ..Statements::default() };
        for (index, store) in code(module).filter(|(_, inst)| inst.op == Op::Store) {
            statements.stores.entry(module.pointer_path(store.arg(0)).0).or_default().push(index);
        }
        statements.find_aliases(module);
        if statements.untyped {
            statements.find_floats(module);
        }
        statements.find_swizzles(module);
        statements.find_users(module);
        statements.choose_temporaries(module);
        statements
    }

    fn find_aliases(&mut self, module: &Module) {
        let origins = Origins::new(module);
        let is_anonymous = |id: Id| {
            module.op(id) == Op::Variable
                && matches!(module.pointer(id), Some((StorageClass::Function, _)))
                && names::given(module, id).is_none()
        };
        let (mut read, mut arguments) = (FxHashSet::default(), Vec::new());
        for (_, inst) in code(module) {
            let origin = origins.resolve(inst.id);
            let is_reload = module.def(origin).is_some_and(|first| first.args() == inst.args());
            match inst.op {
                Op::CopyObject | Op::CopyLogical => self.alias(inst.id, inst.arg(0)),
                Op::Bitcast if self.untyped => self.alias(inst.id, inst.arg(0)),
                Op::Load if !is_reload && is_anonymous(inst.arg(0)) => self.alias(inst.id, origin),
                Op::Store => {}
                Op::FunctionCall => arguments.extend(inst.args_from(1)),
                _ => inst.for_each_id(|_, id| read.extend([id])),
            }
        }
        for argument in arguments {
            match self.stores.get(&argument).map(Vec::as_slice) {
                Some(&[store]) if is_anonymous(argument) && !read.contains(&argument) => {
                    self.alias(argument, module.insts[store].arg(1));
                }
                _ => read.extend([argument]),
            }
        }
        let unread = self.stores.keys().filter(|&id| is_anonymous(*id) && !read.contains(id));
        self.hidden = unread.copied().collect();
    }

    fn find_floats(&mut self, module: &Module) {
        for (_, inst) in code(module) {
            let moves = matches!(
                inst.op,
                Op::Bitcast | Op::CompositeConstruct | Op::CompositeExtract | Op::VectorShuffle
            );
            let mut float = None;
            inst.for_each_id(|_, id| {
                let own = module.scalar_of(id).filter(|scalar| scalar.is_float());
                float = float.or(own).or(self.float_in(id));
            });
            let cast_to = module.scalar(inst.ty).filter(|scalar| scalar.is_float());
            if let Some(float) = float.or(cast_to).filter(|_| moves) {
                self.floats.extend([inst.id, self.resolve(inst.id)].map(|id| (id, float)));
            }
        }
    }

    /// The float type whose bits an integer value holds, where casts are not written.
    pub fn float_in(&self, id: Id) -> Option<Scalar> {
        self.floats.get(&id).copied()
    }

    fn find_swizzles(&mut self, module: &Module) {
        for (_, inst) in code(module).filter(|(_, inst)| inst.op == Op::CompositeConstruct) {
            for run in self.runs(module, inst) {
                let rest = run[1..].iter().map(|&part| self.resolve(part));
                let rest: Vec<Id> = rest.filter(|&part| part != self.resolve(run[0])).collect();
                self.hidden.extend(rest);
            }
        }
    }

    /// The vector that a value is a component of, and which one it is.
    pub fn component(&self, module: &Module, id: Id) -> Option<(Id, u32)> {
        let inst = module.def(self.resolve(id)).filter(|inst| inst.op == Op::CompositeExtract)?;
        let is_vector = matches!(module.ty(module.type_of(inst.arg(0))), Type::Vector(..));
        is_vector.then(|| (self.resolve(inst.arg(0)), inst.arg(1)))
    }

    /// A constructor's parts, with neighbouring components of one vector together.
    pub fn runs<'a>(&self, module: &Module, construct: &Inst<'a>) -> Vec<&'a [Id]> {
        let is_vector = matches!(module.ty(construct.ty), Type::Vector(..));
        let whole = |id| self.component(module, id).map(|(whole, _)| whole).filter(|_| is_vector);
        construct.args().chunk_by(|&a, &b| whole(a).is_some() && whole(a) == whole(b)).collect()
    }

    fn alias(&mut self, id: Id, value: Id) {
        self.aliases.insert(id, self.resolve(value));
    }

    /// The value that is written for `id`.
    pub fn resolve(&self, id: Id) -> Id {
        self.aliases.get(&id).copied().unwrap_or(id)
    }

    pub fn is_silent(&self, inst: &Inst) -> bool {
        self.aliases.contains_key(&inst.id)
            || match inst.op {
                Op::Store => self.hidden.contains(&inst.arg(0)),
                Op::CompositeExtract => self.hidden.contains(&inst.id),
                _ => false,
            }
    }

    fn find_users(&mut self, module: &Module) {
        let mut users: FxHashMap<Id, Vec<usize>> = FxHashMap::default();
        for (index, inst) in code(module).filter(|(_, inst)| !self.is_silent(inst)) {
            inst.for_each_id(|_, id| users.entry(self.resolve(id)).or_default().push(index));
        }
        // `vec3(x)` has `x` three times in SPIR-V, but is written with it once, so it is one use.
        let is_construct = |index: usize| module.insts[index].op == Op::CompositeConstruct;
        users.values_mut().for_each(|list| list.dedup_by(|a, b| a == b && is_construct(*a)));
        self.users = users;
    }

    fn users(&self, id: Id) -> &[usize] {
        self.users.get(&id).map_or(&[], Vec::as_slice)
    }

    fn choose_temporaries(&mut self, module: &Module) {
        let mut sizes: FxHashMap<Id, u32> = FxHashMap::default();
        for (_, inst) in code(module).filter(|(_, inst)| is_computed(inst)) {
            if self.is_silent(inst) {
                continue;
            }
            let size = size(inst, |id| sizes.get(&self.resolve(id)).copied().unwrap_or(1));
            let limit = match self.users(inst.id) {
                [user] if module.insts[*user].id == 0 => u32::MAX,
                [_] => MAX_INLINE_SIZE,
                _ => MAX_REPEATED_SIZE,
            };
            let named = inst.op != Op::Load && names::given(module, inst.id).is_some();
            if !inst.is_access_chain() && (size > limit || named || inst.op == Op::Phi) {
                self.temporaries.insert(inst.id);
            } else {
                sizes.insert(inst.id, size);
            }
        }
    }

    pub fn is_hidden(&self, id: Id) -> bool {
        self.hidden.contains(&id)
    }

    pub fn is_temporary(&self, id: Id) -> bool {
        self.temporaries.contains(&id)
    }

    /// Whether a listing has a line for this instruction.
    pub fn is_statement(&self, inst: &Inst) -> bool {
        let acts = match inst.op {
            Op::Store | Op::ImageWrite | Op::ReturnValue | Op::BranchConditional | Op::Switch => {
                true
            }
            Op::Kill | Op::TerminateInvocation | Op::DemoteToHelperInvocation => true,
            Op::FunctionCall => self.users(inst.id).is_empty(),
            _ => false,
        };
        (acts || self.is_temporary(inst.id)) && !self.is_silent(inst)
    }

    /// The index of the statement in which an instruction is written.
    pub fn around(&self, module: &Module, index: usize) -> usize {
        let inst = &module.insts[index];
        let mut at = index_of(module, self.resolve(inst.id)).unwrap_or(index);
        if !is_computed(&module.insts[at]) {
            at = index;
        }
        while is_computed(&module.insts[at])
            && !self.is_temporary(module.insts[at].id)
            && let Some(&user) = self.users(module.insts[at].id).first().filter(|&&user| user > at)
        {
            at = user;
        }
        at
    }

    pub fn print(&self, module: &Module, statement: usize, focus: Id) -> Printed {
        Printer::new(module, self, focus).statement(&module.insts[statement])
    }

    pub fn place(&self, module: &Module, index: usize) -> Excerpt {
        let statement = self.around(module, index);
        let printed = self.print(module, statement, self.resolve(module.insts[index].id));
        let definitions = self.definitions(module, statement, &printed.operands);
        Excerpt {
            definitions: self.caller(module, statement).into_iter().chain(definitions).collect(),
            code: printed.text,
            focus: printed.focus,
            rebuilt: true,
            ..Excerpt::default()
        }
    }

    /// A function without a name is easier to recognise by a call of it.
    fn caller(&self, module: &Module, statement: usize) -> Option<String> {
        let function = module.function_around(statement)?.id;
        let calls = self.users(function);
        let &call = calls.first().filter(|_| names::given(module, function).is_none())?;
        let caller = names::function(module, module.function_around(call)?.id);
        let others = if calls.len() > 1 { " and elsewhere" } else { "" };
        let text = self.print(module, self.around(module, call), 0).text;
        Some(format!("// called in {caller}{others}: {text}"))
    }

    /// The nearest statements that lead to `operands`.
    fn definitions(&self, module: &Module, statement: usize, operands: &[Id]) -> Vec<String> {
        let mut pending: VecDeque<_> = operands.iter().map(|&id| (id, statement)).collect();
        let mut found = BTreeSet::new();
        while found.len() < MAX_DEFINITIONS
            && let Some((id, user)) = pending.pop_front()
        {
            if let Some(at) = self.definition(module, id, user).filter(|&at| at != statement)
                && found.insert(at)
            {
                pending.extend(self.print(module, at, 0).operands.iter().map(|&id| (id, at)));
            }
        }
        found.into_iter().map(|at| self.print(module, at, 0).text).collect()
    }

    fn definition(&self, module: &Module, id: Id, user: usize) -> Option<usize> {
        let function = module.function_around(user)?;
        if self.is_temporary(id) {
            return index_of(module, id);
        }
        if function.parameters.contains(&id) {
            return Some(function.insts.start);
        }
        let stores = self.stores.get(&id)?;
        let last = *stores[..stores.partition_point(|&store| store < user)].last()?;
        function.insts.contains(&last).then_some(last)
    }
}

/// The instructions of all functions with their indices, without debug information.
fn code<'a>(module: &'a Module) -> impl Iterator<Item = (usize, &'a Inst<'a>)> {
    let all = module.insts.iter().enumerate().skip(module.globals().len());
    all.filter(|(_, inst)| !module.is_non_semantic(inst))
}

/// The operations and operands that it takes to write a value out.
fn size(inst: &Inst, size_of: impl Fn(Id) -> u32) -> u32 {
    let mut operands = Vec::new();
    inst.for_each_id(|_, id| operands.push(id));
    if inst.op == Op::CompositeConstruct {
        operands.dedup();
    }
    // A path such as `lights[i].color` reads as one word.
    let free = u32::from(inst.op == Op::Load || inst.is_access_chain());
    operands.iter().fold(1, |size, &id| size.saturating_add(size_of(id) - free))
}

fn index_of(module: &Module, id: Id) -> Option<usize> {
    module.index_at(module.def(id)?.offset)
}

/// Whether this is the result of an operation, and not a declaration.
fn is_computed(inst: &Inst) -> bool {
    let declares = matches!(
        inst.op,
        Op::Variable | Op::Function | Op::FunctionParameter | Op::SpecConstant | Op::Undef
    );
    inst.ty != 0 && !declares
}
