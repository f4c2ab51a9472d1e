//! The f32 counterparts of Float16 types and constants, and conversions between the two forms.

use rspirv::spirv::{Decoration, Op};
use rustc_hash::FxHashMap;

use super::widths::Widths;
use crate::emit::Builder;
use crate::modes::types::{part_types, parts};
use crate::module::{Id, Module, Scalar, Type};

pub struct Converter<'m> {
    pub builder: Builder<'m>,
    widths: &'m Widths<'m>,
    /// Wide types and constants by their originals.
    counterparts: FxHashMap<Id, Id>,
}

impl<'m> Converter<'m> {
    pub fn new(module: &'m Module<'m>, widths: &'m Widths<'m>) -> Converter<'m> {
        Converter { builder: Builder::new(module), widths, counterparts: FxHashMap::default() }
    }

    /// The type that a result, pointer or return value has in the new module.
    pub fn type_of(&mut self, id: Id) -> Id {
        let module = self.builder.module;
        match module.pointer(id) {
            _ if !self.widths.is_wide(id) => module.type_of(id),
            Some((class, pointee)) => {
                let pointee = self.wide_type(pointee);
                self.builder.pointer_type(class, pointee)
            }
            None => self.wide_type(module.type_of(id)),
        }
    }

    /// It has no layout, since no memory that others see ever has it.
    pub fn wide_type(&mut self, ty: Id) -> Id {
        if !self.widths.types.has_half(ty) {
            return ty;
        }
        if let Some(&wide) = self.counterparts.get(&ty) {
            return wide;
        }
        let module = self.builder.module;
        let wide = match module.ty(ty) {
            Type::Vector(part, count) | Type::Matrix(part, count) => {
                let part = self.wide_type(part);
                self.builder.ty(module.op(ty), &[part, count])
            }
            Type::Array(element, length) => {
                let element = self.wide_type(element);
                self.builder.global(Op::TypeArray, 0, &[element, length])
            }
            Type::Struct(members) => self.wide_struct(ty, members),
            _ => self.builder.f32,
        };
        self.counterparts.insert(ty, wide);
        wide
    }

    fn wide_struct(&mut self, ty: Id, members: &[Id]) -> Id {
        let members: Vec<Id> = members.iter().map(|&member| self.wide_type(member)).collect();
        let wide = self.builder.global(Op::TypeStruct, 0, &members);
        for member in 0..members.len() as u32 {
            if self.builder.module.is_member_relaxed(ty, member) {
                self.builder.decorate_member(wide, member, Decoration::RelaxedPrecision, &[]);
            }
        }
        wide
    }

    /// Of one of [`Widths::literals`].
    pub fn wide_literal(&mut self, id: Id) -> Id {
        let module = self.builder.module;
        let Some(inst) = module.def(id).filter(|inst| self.widths.types.has_half(inst.ty)) else {
            return id;
        };
        if let Some(&wide) = self.counterparts.get(&id) {
            return wide;
        }
        let ty = self.wide_type(inst.ty);
        let args: Vec<u32> = match inst.op {
            Op::Constant => vec![(Scalar::Float(16).value(inst.arg(0).into()) as f32).to_bits()],
            Op::ConstantComposite => inst.args().iter().map(|&p| self.wide_literal(p)).collect(),
            _ => Vec::new(),
        };
        let wide = self.builder.declare(inst.op, ty, &args);
        self.counterparts.insert(id, wide);
        wide
    }

    /// An operand of the original in the form asked for.
    pub fn operand(&mut self, id: Id, wide: bool) -> Id {
        let ty = self.builder.module.type_of(id);
        if wide == self.widths.is_wide(id) || !self.widths.types.is_small(ty) {
            return id;
        }
        self.convert(id, ty, wide)
    }

    /// `ty` is the type of the narrow form.
    fn convert(&mut self, value: Id, ty: Id, to_wide: bool) -> Id {
        let module = self.builder.module;
        if !self.widths.types.has_half(ty) {
            return value;
        }
        if self.widths.literals.contains(&value) {
            return self.wide_literal(value);
        }
        let result_type = if to_wide { self.wide_type(ty) } else { ty };
        if matches!(module.ty(ty), Type::Scalar(_) | Type::Vector(..)) {
            return self.builder.pure(Op::FConvert, result_type, &[value]);
        }
        let narrow_types = part_types(module, ty);
        let types: Vec<Id> =
            narrow_types.iter().map(|&ty| if to_wide { ty } else { self.wide_type(ty) }).collect();
        let parts = parts(&mut self.builder, value, &types).into_iter().zip(narrow_types);
        let parts: Vec<Id> = parts.map(|(part, ty)| self.convert(part, ty, to_wide)).collect();
        self.builder.pure(Op::CompositeConstruct, result_type, &parts)
    }
}
