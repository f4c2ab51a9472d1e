//! Types, and the scalars inside them.

use rspirv::spirv::{Op, StorageClass};

use super::{Id, Module};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Scalar {
    Bool,
    Int {
        bits: u32,
        signed: bool,
    },
    /// An IEEE float of this many bits. Other encodings are [`Type::Other`].
    Float(u32),
}

impl Scalar {
    pub fn is_float(self) -> bool {
        matches!(self, Scalar::Float(_))
    }

    /// Its size in a buffer.
    pub fn bytes(self) -> u32 {
        match self {
            Scalar::Bool => 4,
            Scalar::Int { bits, .. } | Scalar::Float(bits) => (bits / 8).max(1),
        }
    }

    /// The number that a constant's bits stand for.
    pub fn value(self, bits: u64) -> f64 {
        match self {
            Scalar::Float(16) => half::f16::from_bits(bits as u16).to_f64(),
            Scalar::Float(32) => f32::from_bits(bits as u32).into(),
            Scalar::Float(_) => f64::from_bits(bits),
            Scalar::Int { signed: true, bits: ..=32 } => (bits as i32).into(),
            Scalar::Int { signed: true, .. } => bits as i64 as f64,
            Scalar::Int { .. } | Scalar::Bool => bits as f64,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type<'a> {
    Scalar(Scalar),
    /// The component type and count.
    Vector(Id, u32),
    /// The column type and count.
    Matrix(Id, u32),
    /// The element type, and the id of the length.
    Array(Id, Id),
    RuntimeArray(Id),
    Struct(&'a [Id]),
    Pointer(StorageClass, Id),
    Other,
}

impl<'a> Module<'a> {
    pub fn ty(&self, id: Id) -> Type<'a> {
        let Some(inst) = self.def(id) else { return Type::Other };
        let (first, second) = (inst.arg(0), inst.arg(1));
        match inst.op {
            Op::TypeBool => Type::Scalar(Scalar::Bool),
            Op::TypeInt => Type::Scalar(Scalar::Int { bits: first, signed: second != 0 }),
            Op::TypeFloat if inst.args().len() == 1 => Type::Scalar(Scalar::Float(first)),
            Op::TypeVector => Type::Vector(first, second),
            Op::TypeMatrix => Type::Matrix(first, second),
            Op::TypeArray => Type::Array(first, second),
            Op::TypeRuntimeArray => Type::RuntimeArray(first),
            Op::TypeStruct => Type::Struct(inst.args()),
            Op::TypePointer => StorageClass::from_u32(first)
                .map_or(Type::Other, |class| Type::Pointer(class, second)),
            _ => Type::Other,
        }
    }

    /// The scalar of a scalar, vector or matrix type.
    pub fn scalar(&self, ty: Id) -> Option<Scalar> {
        match self.ty(ty) {
            Type::Scalar(scalar) => Some(scalar),
            Type::Vector(part, _) | Type::Matrix(part, _) => self.scalar(part),
            _ => None,
        }
    }

    /// The scalar of a scalar, vector or matrix value.
    pub fn scalar_of(&self, value: Id) -> Option<Scalar> {
        self.scalar(self.type_of(value))
    }

    /// How many parts a composite type has. `None` for other types, and for arrays whose length
    /// is not a plain constant.
    pub fn part_count(&self, ty: Id) -> Option<u32> {
        match self.ty(ty) {
            Type::Vector(_, count) | Type::Matrix(_, count) => Some(count),
            Type::Array(_, length) => u32::try_from(self.constant(length)?).ok(),
            Type::Struct(members) => Some(members.len() as u32),
            _ => None,
        }
    }

    /// The type of one part of a composite type, or 0.
    pub fn part_type(&self, ty: Id, index: u32) -> Id {
        match self.ty(ty) {
            Type::Vector(part, _)
            | Type::Matrix(part, _)
            | Type::Array(part, _)
            | Type::RuntimeArray(part) => part,
            Type::Struct(members) => members.get(index as usize).copied().unwrap_or(0),
            _ => 0,
        }
    }

    /// The variable, parameter or other pointer that access chains and copies lead back to, and
    /// the ids of the indices on the way from it.
    pub fn pointer_path(&self, mut pointer: Id) -> (Id, Vec<Id>) {
        let mut indices = Vec::new();
        while let Some(inst) = self.def(pointer)
            && (inst.is_access_chain() || inst.op == Op::CopyObject)
            // A base comes first, so that this ends on a damaged module too.
            && self.def(inst.arg(0)).is_some_and(|base| base.offset < inst.offset)
        {
            indices.extend(inst.args_from(1).iter().rev());
            pointer = inst.arg(0);
        }
        indices.reverse();
        (pointer, indices)
    }

    /// Whether what a pointer points at is RelaxedPrecision, by its variable or a struct member.
    pub fn is_pointee_relaxed(&self, pointer: Id) -> bool {
        let (root, indices) = self.pointer_path(pointer);
        let mut ty = self.pointer(root).map_or(0, |(_, pointee)| pointee);
        self.is_relaxed(root)
            || indices.iter().any(|&index| {
                let index = self.constant(index).unwrap_or(0) as u32;
                let relaxed = self.is_member_relaxed(ty, index);
                ty = self.part_type(ty, index);
                relaxed
            })
    }
}
