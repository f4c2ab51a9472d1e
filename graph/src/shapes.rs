//! Flattens types into *leaves*: the scalars and opaque parts, in order.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use rspirv::spirv::Op;
use rustc_hash::FxHashMap;

use crate::module::{Id, Module, Scalar, Type};

/// The most leaves that a value with shadows may have.
pub const MAX_VALUE_LEAVES: u32 = 256;
/// The leaf count of a type whose size is not known.
const UNBOUNDED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Leaf {
    /// `None` for a pointer, an image and the like.
    pub scalar: Option<Scalar>,
    /// It lies in a RelaxedPrecision struct member.
    pub relaxed: bool,
}

pub struct Shapes<'m> {
    module: &'m Module<'m>,
    /// Leaves, parts, and whether a member is RelaxedPrecision, for each composite type.
    composites: FxHashMap<Id, (u32, u32, bool)>,
    leaves: RefCell<FxHashMap<Id, Rc<[Leaf]>>>,
}

impl<'m> Shapes<'m> {
    pub fn new(module: &'m Module<'m>, specialization: &[(u32, u64)]) -> Shapes<'m> {
        let mut shapes =
            Shapes { module, composites: FxHashMap::default(), leaves: RefCell::default() };
        let mut computed = FxHashMap::default();
        for inst in module.globals() {
            let integer = |id| {
                computed
                    .get(&id)
                    .copied()
                    .or_else(|| u32::try_from(module.specialized(id, specialization)?).ok())
            };
            let parts = match module.ty(inst.id) {
                Type::Array(_, length) => {
                    integer(length).filter(|&length| length > 0).unwrap_or(UNBOUNDED)
                }
                Type::RuntimeArray(_) => UNBOUNDED,
                Type::Vector(..) | Type::Matrix(..) | Type::Struct(_) => {
                    module.part_count(inst.id).unwrap_or(0)
                }
                _ => {
                    if inst.op == Op::SpecConstantOp
                        && let Some(value) = evaluate(module, inst.args(), integer)
                    {
                        computed.insert(inst.id, value);
                    }
                    continue;
                }
            };
            let (leaves, relaxed) = match module.ty(inst.id) {
                Type::Struct(members) => (
                    members
                        .iter()
                        .fold(0u32, |sum, &member| sum.saturating_add(shapes.count(member))),
                    (0..).zip(members).any(|(index, &member)| {
                        module.is_member_relaxed(inst.id, index)
                            || shapes.has_relaxed_member(member)
                    }),
                ),
                _ => {
                    let part = module.part_type(inst.id, 0);
                    (shapes.count(part).saturating_mul(parts), shapes.has_relaxed_member(part))
                }
            };
            // An empty struct counts as one opaque leaf, so that no array of them is free.
            shapes.composites.insert(inst.id, (leaves.max(1), parts, relaxed));
        }
        shapes
    }

    pub fn count(&self, ty: Id) -> u32 {
        self.composites.get(&ty).map_or(1, |&(leaves, ..)| leaves)
    }

    pub fn is_small(&self, ty: Id) -> bool {
        self.count(ty) <= MAX_VALUE_LEAVES
    }

    pub fn parts(&self, ty: Id) -> u32 {
        self.composites.get(&ty).map_or(0, |&(_, parts, _)| parts)
    }

    pub fn has_relaxed_member(&self, ty: Id) -> bool {
        self.composites.get(&ty).is_some_and(|&(.., relaxed)| relaxed)
    }

    /// The first leaf of a part, and its type.
    pub fn part(&self, ty: Id, index: u32) -> (u32, Id) {
        let part = self.module.part_type(ty, index);
        let first = match self.module.ty(ty) {
            Type::Struct(members) => members
                .iter()
                .take(index as usize)
                .fold(0u32, |sum, &member| sum.saturating_add(self.count(member))),
            _ => self.count(part).saturating_mul(index),
        };
        (first, part)
    }

    /// The first leaf at the end of literal indices. `None` if they lead into an opaque leaf.
    pub fn offset(&self, mut ty: Id, indices: &[u32]) -> Option<usize> {
        indices.iter().try_fold(0usize, |offset, &index| {
            let (first, part) = (self.parts(ty) > 0).then(|| self.part(ty, index))?;
            ty = part;
            Some(offset.saturating_add(first as usize))
        })
    }

    /// The variable behind a pointer, and the leaves of it that the pointer may reach. An index that
    /// is not constant may reach all of its array.
    pub fn behind(&self, pointer: Id) -> Option<(Id, Range<u32>)> {
        let (variable, indices) = self.module.pointer_path(pointer);
        let ((_, mut ty), mut first) = (self.module.pointer(variable)?, 0u32);
        for index in indices.iter().map_while(|&index| self.module.constant(index)) {
            let (skipped, part) = self.part(ty, index as u32);
            (first, ty) = (first.saturating_add(skipped), part);
        }
        Some((variable, first..first.saturating_add(self.count(ty))))
    }

    /// The literal indices that lead to a leaf, and its type.
    pub fn path(&self, mut ty: Id, mut leaf: u32) -> (Vec<u32>, Id) {
        let mut path = Vec::new();
        while self.parts(ty) > 0 {
            let index = match self.module.ty(ty) {
                Type::Struct(members) => (0..members.len() as u32)
                    .rfind(|&index| self.part(ty, index).0 <= leaf)
                    .unwrap_or(0),
                _ => leaf / self.count(self.module.part_type(ty, 0)),
            };
            let (first, part) = self.part(ty, index);
            (leaf, ty) = (leaf - first, part);
            path.push(index);
        }
        (path, ty)
    }

    /// Empty for a type that is not small.
    pub fn leaves(&self, ty: Id) -> Rc<[Leaf]> {
        if let Some(leaves) = self.leaves.borrow().get(&ty) {
            return leaves.clone();
        }
        let mut leaves = Vec::new();
        match (self.is_small(ty), self.parts(ty)) {
            (false, _) => {}
            (true, 0) => leaves.push(Leaf { scalar: self.module.scalar(ty), relaxed: false }),
            (true, parts) => {
                for index in 0..parts {
                    let relaxed = self.module.is_member_relaxed(ty, index);
                    let part = self.leaves(self.module.part_type(ty, index));
                    leaves.extend(
                        part.iter().map(|&leaf| Leaf { relaxed: relaxed || leaf.relaxed, ..leaf }),
                    );
                }
            }
        }
        self.leaves.borrow_mut().entry(ty).or_insert(leaves.into()).clone()
    }

    /// An upper bound on a type's size in workgroup memory.
    pub fn bytes(&self, ty: Id) -> u32 {
        match self.module.ty(ty) {
            Type::Scalar(Scalar::Float(bits) | Scalar::Int { bits, .. }) => bits / 8,
            Type::Scalar(Scalar::Bool) => 4,
            Type::Vector(part, count) => self.bytes(part).saturating_mul(count.next_power_of_two()),
            Type::Matrix(part, _) | Type::Array(part, _) => {
                self.bytes(part).saturating_mul(self.parts(ty))
            }
            // With room for padding.
            _ => self.count(ty).saturating_mul(8),
        }
    }
}

/// The OpSpecConstantOp instructions that array lengths are made of.
fn evaluate(module: &Module, args: &[u32], integer: impl Fn(Id) -> Option<u32>) -> Option<u32> {
    let &[op, a, b] = args else { return None };
    let op = Op::from_u32(op)?;
    if op == Op::CompositeExtract {
        return integer(*module.def(a)?.args().get(b as usize)?);
    }
    let (a, b) = (integer(a)?, integer(b)?);
    match op {
        Op::IAdd => a.checked_add(b),
        Op::ISub => a.checked_sub(b),
        Op::IMul => a.checked_mul(b),
        Op::UDiv | Op::SDiv => a.checked_div(b),
        Op::ShiftLeftLogical => a.checked_shl(b),
        Op::ShiftRightLogical | Op::ShiftRightArithmetic => a.checked_shr(b),
        _ => None,
    }
}
