//! The things in a module that an author declares a precision on, and the values that link them.

use rustc_hash::FxHashMap;
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::links::{Role, arguments, for_each_link};
use ulpscope_graph::module::{Id, Module, Scalar, Type};
use ulpscope_graph::names;
use ulpscope_graph::spirv::{Decoration, Op, StorageClass};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Mediump,
    Half,
    /// An f32, or a sampler, that is highp.
    Full,
}

/// A variable, a parameter, what a function returns, or a member of a struct.
#[derive(Clone, Debug)]
pub struct Holder {
    pub declaration: Declaration,
    /// The function or the struct. Empty for a global or a function.
    pub scope: String,
    pub name: String,
    pub width: Width,
    /// `Function` for all that has no class of its own.
    pub class: StorageClass,
}

/// One value or holder hands its value to another.
pub struct Edge {
    pub from: Declaration,
    pub to: Declaration,
    pub role: Role,
    pub op: Op,
}

pub fn holders(module: &Module) -> Vec<Holder> {
    let mut all = Vec::new();
    for (index, inst) in module.insts.iter().enumerate() {
        if let Type::Struct(members) = module.ty(inst.id) {
            for (member, &ty) in (0..).zip(members) {
                let decorated = |kind| module.member_decoration(inst.id, member, kind).is_some();
                let class = if decorated(Decoration::Offset) {
                    StorageClass::Uniform
                } else {
                    StorageClass::Function
                };
                let width = width(module, ty, module.is_member_relaxed(inst.id, member), class);
                all.extend(width.filter(|_| !decorated(Decoration::BuiltIn)).map(|width| Holder {
                    declaration: Declaration::Member(inst.id, member),
                    scope: names::of_type(module, inst.id),
                    name: names::member(module, inst.id, member),
                    width,
                    class,
                }));
            }
        } else if matches!(inst.op, Op::Variable | Op::FunctionParameter | Op::Function | Op::Phi) {
            let (class, ty) = module.pointer(inst.id).unwrap_or((StorageClass::Function, inst.ty));
            let function = module.function_around(index).map(|it| names::function(module, it.id));
            let (scope, name) = match inst.op {
                Op::Function => (None, function.unwrap_or_default()),
                _ => (function, names::value(module, inst.id)),
            };
            let width = width(module, ty, module.is_relaxed(inst.id), class);
            let width = width.filter(|_| module.decoration(inst.id, Decoration::BuiltIn).is_none());
            all.extend(width.map(|width| Holder {
                declaration: Declaration::Id(inst.id),
                scope: scope.unwrap_or_default(),
                name,
                width,
                class,
            }));
        }
    }
    all
}

/// `None` if there is no precision to choose. A Float16 that the application or another stage sees
/// is part of an agreement on layout, which a shader cannot change alone.
fn width(module: &Module, mut ty: Id, is_relaxed: bool, class: StorageClass) -> Option<Width> {
    while let Type::Array(element, _) | Type::RuntimeArray(element) = module.ty(ty) {
        ty = element;
    }
    let is_own =
        matches!(class, StorageClass::Function | StorageClass::Private | StorageClass::Workgroup);
    match module.scalar(ty) {
        Some(Scalar::Float(16)) => is_own.then_some(Width::Half),
        _ if is_relaxed && !matches!(module.ty(ty), Type::Struct(_)) => Some(Width::Mediump),
        Some(Scalar::Float(32)) => Some(Width::Full),
        _ => matches!(module.op(ty), Op::TypeSampledImage | Op::TypeImage).then_some(Width::Full),
    }
}

/// A value itself, or the innermost variable or member that a pointer leads into.
pub fn node(module: &Module, id: Id) -> Declaration {
    let (root, indices) = module.pointer_path(id);
    let Some((_, ty)) = module.pointer(root) else { return Declaration::Id(id) };
    let path = indices.iter().map(|&index| module.constant(index).unwrap_or(0) as u32);
    member(module, ty, path).unwrap_or(Declaration::Id(root))
}

fn member(module: &Module, mut ty: Id, path: impl Iterator<Item = u32>) -> Option<Declaration> {
    let members = path.filter_map(|index| {
        let outer = std::mem::replace(&mut ty, 0);
        ty = module.part_type(outer, index);
        matches!(module.ty(outer), Type::Struct(_)).then_some(Declaration::Member(outer, index))
    });
    members.last()
}

pub fn edges(module: &Module) -> Vec<Edge> {
    let mut all = Vec::new();
    for function in &module.functions {
        for_each_link(module, function, |inst, link| {
            let (whole, parts) = (module.type_of(inst.arg(0)), inst.args_from(1).iter().copied());
            let extracted =
                (inst.op == Op::CompositeExtract).then(|| member(module, whole, parts)).flatten();
            let built = match (inst.op, module.ty(inst.ty), link.role) {
                (Op::CompositeConstruct, Type::Struct(_), Role::Operand(at)) => {
                    Some(Declaration::Member(inst.ty, at as u32))
                }
                _ => None,
            };
            if link.to != 0 && link.role != Role::Index {
                let (from, to) = (
                    extracted.unwrap_or(node(module, link.from)),
                    built.unwrap_or(node(module, link.to)),
                );
                all.push(Edge { from, to, role: link.role, op: inst.op });
            }
        });
    }
    all
}

/// The variables that a compiler has made in order to pass an argument, each with its parameter.
pub fn argument_copies(module: &Module) -> FxHashMap<Declaration, Declaration> {
    let calls = module.insts.iter().filter(|inst| inst.op == Op::FunctionCall);
    let is_copy = |id| {
        module.op(id) == Op::Variable
            && module.pointer(id).is_some_and(|it| it.0 == StorageClass::Function)
            && names::given(module, id).is_none()
    };
    let passed =
        calls.flat_map(|call| arguments(module, call)).filter(|&(argument, _)| is_copy(argument));
    passed
        .map(|(argument, parameter)| (Declaration::Id(argument), Declaration::Id(parameter)))
        .collect()
}
