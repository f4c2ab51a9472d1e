//! What an entry point takes from its pipeline layout: descriptors and push constants.

use std::collections::BTreeSet;

use rspirv::spirv::{Decoration, GlslStd450Op, Op, StorageClass};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::links::arguments;
use crate::module::{EntryPoint, Id, Inst, Module, Scalar, Type};
use crate::operation::is_between;

/// A binding that the entry point's code uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BindingUse {
    pub set: u32,
    pub binding: u32,
    pub reads: bool,
    pub writes: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bindings {
    /// In the order of their sets and bindings.
    pub descriptors: Vec<BindingUse>,
    /// The highest set that the module declares, plus one.
    pub set_count: u32,
    /// It reaches memory by buffer addresses too.
    pub uses_addresses: bool,
    /// The variable of its push constants, if it uses any.
    pub push_block: Option<Id>,
    /// Where that block ends, in bytes. `u32::MAX` if that cannot be told.
    pub push_bytes: u32,
    /// The block is used in other ways than by loading it or parts of it.
    pub push_block_escapes: bool,
}

impl Bindings {
    pub fn of(module: &Module, entry: &EntryPoint) -> Bindings {
        let functions = module.reachable([entry.function]);
        let code = functions.iter().flat_map(|function| module.body(function));
        let code = code.filter(|inst| !module.is_non_semantic(inst));
        let (mut bindings, mut access) =
            (Bindings::default(), FxHashMap::<Id, [bool; 2]>::default());
        let mut passed = Vec::new();
        for inst in code {
            if inst.op == Op::FunctionCall {
                passed.extend(
                    arguments(module, inst).map(|(it, parameter)| (parameter, source(module, it))),
                );
            }
            inst.for_each_id(|at, id| {
                match module.pointer(id).map(|(class, _)| class) {
                    Some(StorageClass::PhysicalStorageBuffer) => bindings.uses_addresses = true,
                    Some(StorageClass::PushConstant) if module.op(id) == Op::Variable => {
                        let is_plain =
                            inst.op == Op::Load || inst.is_access_chain() && inst.args().len() > 1;
                        bindings.push_block = Some(id);
                        bindings.push_block_escapes |= !is_plain;
                    }
                    _ => {}
                }
                if let Some(how) = accesses(module, inst, at, id) {
                    let known = access.entry(source(module, id)).or_default();
                    *known = [known[0] | how[0], known[1] | how[1]];
                }
            });
        }
        // What is done to a parameter is done to what is passed for it, through any depth of calls.
        let mut has_changed = true;
        while std::mem::take(&mut has_changed) {
            for (parameter, argument) in &passed {
                let Some(&how) = access.get(parameter) else { continue };
                let known = access.entry(*argument).or_default();
                let merged = [known[0] | how[0], known[1] | how[1]];
                has_changed |= std::mem::replace(known, merged) != merged;
            }
        }
        let descriptors = access.into_iter().filter_map(|(variable, [reads, writes])| {
            let (set, binding) = descriptor_of(module, variable)?;
            Some(BindingUse { set, binding, reads, writes })
        });
        bindings.descriptors = descriptors.collect();
        bindings.descriptors.sort_unstable();
        let variables = module.globals().iter().filter(|inst| inst.op == Op::Variable);
        let sets = variables.filter_map(|inst| descriptor_of(module, inst.id));
        bindings.set_count = sets.map(|(set, _)| set.saturating_add(1)).max().unwrap_or(0);
        let block = bindings.push_block.and_then(|variable| module.pointer(variable));
        bindings.push_bytes = block.map_or(0, |(_, ty)| size(module, ty, None).unwrap_or(u32::MAX));
        bindings
    }
}

/// The set and the binding of a variable.
pub fn descriptor_of(module: &Module, variable: Id) -> Option<(u32, u32)> {
    let number = |kind| module.decoration(variable, kind)?.first().copied();
    number(Decoration::DescriptorSet).zip(number(Decoration::Binding))
}

/// The set and the binding that an instruction writes to, if it names them itself.
pub fn written_descriptor(module: &Module, inst: &Inst) -> Option<(u32, u32)> {
    let is_written = accesses(module, inst, 0, inst.arg(0)).is_some_and(|[_, writes]| writes);
    descriptor_of(module, source(module, inst.arg(0))).filter(|_| is_written)
}

/// The bits of each float type that an entry point stores in buffers, or packs in order to store it.
pub fn stored_float_widths(module: &Module, entry: &EntryPoint) -> BTreeSet<u32> {
    use StorageClass::{PhysicalStorageBuffer, StorageBuffer, Uniform};
    let (mut widths, mut types) = (BTreeSet::new(), Vec::new());
    for inst in module.reachable([entry.function]).iter().flat_map(|it| module.body(it)) {
        let target = inst.arg(0);
        if module.glsl_op(inst) == Some(GlslStd450Op::PackHalf2x16) {
            widths.insert(16);
        } else if let Some((StorageBuffer | Uniform | PhysicalStorageBuffer, ty)) =
            module.pointer(target)
            && inst.op != Op::ExtInst
            && accesses(module, inst, 0, target).is_some_and(|[_, writes]| writes)
        {
            types.push(ty);
        }
    }
    let mut seen = FxHashSet::default();
    while let Some(ty) = types.pop() {
        match module.ty(ty) {
            _ if !seen.insert(ty) => {}
            Type::Scalar(Scalar::Float(bits)) => _ = widths.insert(bits),
            Type::Struct(members) => types.extend(members),
            _ => types.push(module.part_type(ty, 0)),
        }
    }
    widths
}

/// The variable or parameter that a pointer, or an image, comes from.
pub fn source(module: &Module, mut id: Id) -> Id {
    while let Some(inst) = module.def(id)
        && (matches!(inst.op, Op::SampledImage | Op::Image | Op::ImageTexelPointer | Op::CopyObject)
            || inst.is_access_chain()
            || inst.op == Op::Load && is_handle(module, inst.ty))
        // A source comes before its use, so that this ends on a damaged module too.
        && module.def(inst.arg(0)).is_some_and(|from| from.offset < inst.offset)
    {
        id = inst.arg(0);
    }
    id
}

fn is_handle(module: &Module, ty: Id) -> bool {
    matches!(module.op(ty), Op::TypeImage | Op::TypeSampledImage)
}

/// Whether an instruction reads, and whether it writes, the memory behind its operand `id`.
fn accesses(module: &Module, inst: &Inst, at: usize, id: Id) -> Option<[bool; 2]> {
    if module.pointer(id).is_none() && !is_handle(module, module.type_of(id)) {
        return None;
    }
    match inst.op {
        Op::Load if is_handle(module, inst.ty) => None,
        Op::AccessChain | Op::InBoundsAccessChain | Op::CopyObject | Op::FunctionCall => None,
        Op::SampledImage | Op::Image | Op::ImageTexelPointer | Op::ArrayLength => None,
        op if is_between(op, Op::ImageQueryFormat, Op::ImageQuerySamples) => None,
        Op::Store | Op::CopyMemory | Op::ImageWrite | Op::AtomicStore => Some([at != 0, at == 0]),
        Op::CooperativeMatrixStoreKHR | Op::CooperativeMatrixStoreNV => Some([false, true]),
        Op::AtomicFAddEXT | Op::AtomicFMinEXT | Op::AtomicFMaxEXT | Op::Select | Op::Phi => {
            Some([true; 2])
        }
        op => Some([true, is_between(op, Op::AtomicExchange, Op::AtomicXor)]),
    }
}

/// The bytes up to the end of a type with an explicit layout. `member` is where it lies in a struct.
fn size(module: &Module, ty: Id, member: Option<(Id, u32)>) -> Option<u32> {
    let of_member = |kind| {
        member.and_then(|(structure, index)| module.member_decoration(structure, index, kind))
    };
    let repeated = |stride: &[u32], count: u32, last: u32| {
        stride.first()?.checked_mul(count.checked_sub(1)?)?.checked_add(last)
    };
    match module.ty(ty) {
        Type::Scalar(Scalar::Float(bits) | Scalar::Int { bits, .. }) => Some(bits / 8),
        Type::Pointer(..) => Some(8),
        Type::Vector(part, count) => size(module, part, None)?.checked_mul(count),
        Type::Matrix(column, columns) => {
            let (rows, scalar) =
                (module.part_count(column)?, size(module, module.part_type(column, 0), None)?);
            let (lines, length) = if of_member(Decoration::RowMajor).is_some() {
                (rows, columns)
            } else {
                (columns, rows)
            };
            repeated(of_member(Decoration::MatrixStride)?, lines, scalar.checked_mul(length)?)
        }
        Type::Array(element, _) => repeated(
            module.decoration(ty, Decoration::ArrayStride)?,
            module.part_count(ty)?,
            size(module, element, member)?,
        ),
        Type::Struct(members) => {
            // Members cannot overlap, so the one with the greatest offset ends last.
            let offset =
                |index| module.member_decoration(ty, index, Decoration::Offset)?.first().copied();
            let Some(last) = (0..members.len() as u32).max_by_key(|&index| offset(index)) else {
                return Some(0);
            };
            offset(last)?.checked_add(size(module, members[last as usize], Some((ty, last)))?)
        }
        _ => None,
    }
}
