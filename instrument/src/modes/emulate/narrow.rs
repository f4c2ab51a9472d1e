//! Narrows values to 16 bits inside their 32-bit types, once each.

use rspirv::spirv::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::config::GpuModel;

use crate::DeviceLimits;
use crate::emit::{Builder, F, Known, U};
use crate::modes::types::{Types, part_types, parts};
use crate::module::{Id, Module, Scalar, Type};

/// How the low 16 bits of an integer fill the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Extension {
    ByType,
    Sign,
    Zero,
}

pub struct Narrower<'m> {
    pub builder: Builder<'m>,
    pub gpu: GpuModel,
    types: Types,
    /// Values that narrowing would not change.
    narrow: FxHashSet<Id>,
    /// The parts of the composites that were built here.
    built: FxHashMap<Id, Vec<Id>>,
}

impl<'m> Narrower<'m> {
    pub fn new(module: &'m Module<'m>, gpu: GpuModel, device: DeviceLimits) -> Narrower<'m> {
        let (narrow, built) = Default::default();
        let builder = Builder::for_device(module, device);
        Narrower { builder, gpu, types: Types::new(module), narrow, built }
    }

    pub fn is_narrow(&self, value: Id) -> bool {
        self.narrow.contains(&value)
    }

    pub fn assume_narrow(&mut self, value: Id) {
        self.narrow.insert(value);
    }

    /// Structs are left alone: a relaxed member is narrowed when it is read.
    pub fn narrow(&mut self, value: Id, ty: Id, extension: Extension) -> Id {
        let module = self.builder.module;
        let by_type = match self.leaf(ty).filter(|_| self.types.is_small(ty)) {
            Some(Scalar::Float(32)) => extension,
            Some(Scalar::Int { bits: 32, signed: true }) => Extension::Sign,
            Some(Scalar::Int { bits: 32, signed: false }) => Extension::Zero,
            _ => return value,
        };
        let extension = if extension == Extension::ByType { by_type } else { extension };
        if extension == by_type && self.is_narrow(value) {
            return value;
        }
        let narrowed = match module.ty(ty) {
            Type::Scalar(Scalar::Float(_)) => self.round(value),
            Type::Scalar(_) => self.wrap(value, ty, extension),
            _ => {
                let (part_type, mut parts) = (module.part_type(ty, 0), self.parts(value, ty));
                parts.iter_mut().for_each(|part| *part = self.narrow(*part, part_type, extension));
                self.build(ty, parts)
            }
        };
        if extension == by_type {
            self.assume_narrow(narrowed);
        }
        narrowed
    }

    fn leaf(&self, ty: Id) -> Option<Scalar> {
        match self.builder.module.ty(ty) {
            Type::Array(element, _) => self.leaf(element),
            _ => self.builder.module.scalar(ty),
        }
    }

    fn round(&mut self, value: Id) -> Id {
        // The builder folds its own constants.
        let value = match self.builder.module.constant(value) {
            Some(bits) => self.builder.lit(f32::from_bits(bits as u32)),
            None => F(value),
        };
        self.builder.round_to_half(value, self.gpu, Known::default()).value.0
    }

    fn wrap(&mut self, value: Id, ty: Id, extension: Extension) -> Id {
        if self.builder.module.constant(value).is_some_and(|bits| bits <= i16::MAX as u64) {
            return value;
        }
        let sixteen: U = self.builder.lit(16);
        let back = match extension {
            Extension::Sign => Op::ShiftRightArithmetic,
            _ => Op::ShiftRightLogical,
        };
        let raised = self.builder.pure(Op::ShiftLeftLogical, ty, &[value, sixteen.0]);
        self.builder.pure(back, ty, &[raised, sixteen.0])
    }

    fn parts(&mut self, value: Id, ty: Id) -> Vec<Id> {
        let types = part_types(self.builder.module, ty);
        self.built.get(&value).cloned().unwrap_or_else(|| parts(&mut self.builder, value, &types))
    }

    fn build(&mut self, ty: Id, parts: Vec<Id>) -> Id {
        let value = self.builder.pure(Op::CompositeConstruct, ty, &parts);
        self.built.insert(value, parts);
        value
    }

    /// The number of scalars in an f32 scalar, vector or matrix. `None` for other types.
    pub fn count_floats(&self, ty: Id) -> Option<usize> {
        match self.builder.module.ty(ty) {
            Type::Scalar(Scalar::Float(32)) => Some(1),
            Type::Vector(part, count @ 2..=4) | Type::Matrix(part, count @ 2..=4) => {
                Some(self.count_floats(part)? * count as usize)
            }
            _ => None,
        }
    }

    /// Takes apart an f32 scalar, vector or matrix, a column at a time.
    pub fn floats(&mut self, value: Id, ty: Id) -> Option<Vec<F>> {
        if self.count_floats(ty)? == 1 {
            return Some(vec![F(value)]);
        }
        let inner = self.builder.module.part_type(ty, 0);
        let parts = self.parts(value, ty).into_iter().map(|part| self.floats(part, inner));
        Some(parts.collect::<Option<Vec<_>>>()?.concat())
    }

    /// Puts together what [`Narrower::floats`] takes apart, from narrow scalars.
    pub fn assemble(&mut self, ty: Id, scalars: &[F]) -> Id {
        let inner = self.builder.module.part_type(ty, 0);
        let value = match self.count_floats(inner) {
            Some(size) => {
                let parts = scalars.chunks(size).map(|part| self.assemble(inner, part)).collect();
                self.build(ty, parts)
            }
            None => scalars[0].0,
        };
        self.assume_narrow(value);
        value
    }
}
