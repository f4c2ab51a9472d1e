//! Data flow, one instruction at a time. Every analysis that follows values starts from here.

use rspirv::spirv::Op;

use crate::declarations::pointer_read;
use crate::module::{Function, Id, Inst, Module};

/// An instruction hands a value on. An end that is a pointer stands for the memory behind it, and
/// one that is a function stands for its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub from: Id,
    /// 0 if the instruction uses the value up, as a branch does.
    pub to: Id,
    pub role: Role,
}

/// What the value is to the instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The operand at this position in [`Inst::args`].
    Operand(usize),
    /// It chooses the element that is loaded or stored.
    Index,
    Loaded,
    Stored,
    /// From a call to a parameter.
    Argument,
    /// From a pointer parameter back to what the caller passed.
    WrittenBack,
    /// From a return to its function.
    Returned,
    /// From a function to a call of it.
    Result,
}

/// Calls `visit` with each link of each instruction of a function.
pub fn for_each_link<'m>(
    module: &'m Module<'m>,
    function: &Function,
    mut visit: impl FnMut(&'m Inst<'m>, Link),
) {
    for inst in module.body(function).iter().filter(|inst| !module.is_non_semantic(inst)) {
        links_of(module, function.id, inst, |from, to, role| visit(inst, Link { from, to, role }));
    }
}

fn links_of(module: &Module, function: Id, inst: &Inst, mut link: impl FnMut(Id, Id, Role)) {
    let mut access = |from, to, role, pointer| {
        link(from, to, role);
        module.pointer_path(pointer).1.into_iter().for_each(|index| link(index, to, Role::Index));
    };
    if let Some(pointer) = pointer_read(module, inst) {
        return access(pointer, inst.id, Role::Loaded, pointer);
    }
    match inst.op {
        Op::Store | Op::CopyMemory => access(inst.arg(1), inst.arg(0), Role::Stored, inst.arg(0)),
        Op::ReturnValue => link(inst.arg(0), function, Role::Returned),
        Op::FunctionCall => {
            for (argument, parameter) in arguments(module, inst) {
                link(argument, parameter, Role::Argument);
                if module.pointer(argument).is_some() {
                    link(parameter, argument, Role::WrittenBack);
                }
            }
            link(inst.arg(0), inst.id, Role::Result);
        }
        // These only name memory. Its loads and stores have the links.
        Op::Function | Op::Variable | Op::AccessChain | Op::InBoundsAccessChain => {}
        Op::CopyObject if module.pointer(inst.id).is_some() => {}
        _ => inst.for_each_id(|at, operand| {
            if module.type_of(operand) != 0 {
                link(operand, inst.id, Role::Operand(at));
            }
        }),
    }
}

/// Each argument of a call, with the parameter that takes it.
pub fn arguments<'m>(
    module: &'m Module<'m>,
    call: &Inst<'m>,
) -> impl Iterator<Item = (Id, Id)> + use<'m> {
    let parameters = module.function(call.arg(0)).map_or(&[][..], |callee| &callee.parameters);
    call.args_from(1).iter().copied().zip(parameters.iter().copied())
}

/// Calls `visit` with each variable or pointer parameter that an instruction may write.
pub fn for_each_written(module: &Module, inst: &Inst, mut visit: impl FnMut(Id)) {
    if inst.op == Op::Load || inst.is_access_chain() || module.is_non_semantic(inst) {
        return;
    }
    inst.for_each_id(|_, id| {
        if module.pointer(id).is_some() {
            visit(module.pointer_path(id).0);
        }
    });
}
