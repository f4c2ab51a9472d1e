//! References that the compiler is meant to see through.
//!
//! The reference of a RelaxedPrecision operation is that operation in f32, which is what a desktop
//! driver runs anyway. So it is written as the application has it, and such a compiler computes the
//! two as one. A phone's keeps them apart, since only one is decorated.

use rspirv::spirv::{GlslStd450Op as Glsl, Op};
use ulpscope_model::Operation;

use super::{Math, Num, Ref};
use crate::emit::F;
use crate::module::Id;

impl Math<'_, '_> {
    /// As [`Math::high`], for any use but NoContraction arithmetic with no narrow shadow in it.
    pub fn peek(&mut self, x: Ref) -> F {
        x.single().unwrap_or_else(|| self.high(x))
    }

    /// The same number, with which all arithmetic is done as written.
    pub(super) fn closed(&mut self, x: Ref) -> Ref {
        if let Ref::Open(_) = x { Ref::Single(self.high(x)) } else { x }
    }

    /// This and the others give `None` where the reference is not computed in the open.
    pub(super) fn open_arithmetic(&mut self, op: Op, x: Ref, y: Ref) -> Option<Ref> {
        let is_open = |operand| matches!(operand, Ref::Open(_));
        (self.is_relaxed && (is_open(x) || is_open(y))).then(|| {
            let operands = [x, y].map(|operand| self.peek(operand).0);
            Ref::Open(F(self.b.loose(op, &operands)))
        })
    }

    pub(super) fn open_built_in<const N: usize>(
        &mut self,
        function: Glsl,
        operands: [Ref; N],
    ) -> Option<Ref> {
        self.is_relaxed.then(|| {
            let operands = operands.map(|operand| self.peek(operand).0);
            Ref::Open(F(self.b.glsl(function, self.b.f32, &operands)))
        })
    }

    pub(super) fn open_dot(&mut self, x: &[Ref], y: &[Ref]) -> Option<Ref> {
        let operands = [self.open_vector(x)?, self.open_vector(y).filter(|_| x.len() == y.len())?];
        Some(Ref::Open(F(self.b.loose(Op::Dot, &operands))))
    }

    /// The references of a built-in that would differ from the application's if they were made of
    /// the open steps of its formula.
    pub fn open_results(&mut self, op: Operation, operands: &[&[Num]]) -> Option<Vec<Ref>> {
        match (op, operands) {
            (Operation::Normalize, [x]) => {
                self.open_normalize(&x.iter().map(|x| x.reference).collect::<Vec<_>>())
            }
            (Operation::Mix, [x, y, weight]) => {
                let each = x.iter().zip(*y).zip(*weight);
                each.map(|((x, y), a)| {
                    self.open_built_in(Glsl::FMix, [x, y, a].map(|it| it.reference))
                })
                .collect()
            }
            _ => None,
        }
    }

    fn open_normalize(&mut self, x: &[Ref]) -> Option<Vec<Ref>> {
        let (vector, count) = (self.open_vector(x)?, x.len() as u32);
        let ty = self.b.vector_type(self.b.f32, count);
        let unit = self.b.glsl(Glsl::Normalize, ty, &[vector]);
        Some(
            (0..count).map(|index| Ref::Open(F(self.b.extract(self.b.f32, unit, index)))).collect(),
        )
    }

    fn open_vector(&mut self, parts: &[Ref]) -> Option<Id> {
        (self.is_relaxed && (2..=4).contains(&parts.len())).then(|| {
            let parts: Vec<Id> = parts.iter().map(|&part| self.peek(part).0).collect();
            let ty = self.b.vector_type(self.b.f32, parts.len() as u32);
            self.b.pure(Op::CompositeConstruct, ty, &parts)
        })
    }
}
