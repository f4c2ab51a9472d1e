//! The arithmetic of the modelled GPU: each step takes fp16 values and rounds its result.

use rspirv::spirv::GlslStd450Op as Glsl;
use ulpscope_trace::config::{GpuModel, Rounding};

use crate::emit::half::Known;
use crate::emit::{Builder, F, U};

pub struct Half<'b, 'm> {
    pub builder: &'b mut Builder<'m>,
    pub gpu: GpuModel,
}

impl Half<'_, '_> {
    fn round(&mut self, x: F) -> F {
        self.builder.round_to_half(x, self.gpu, Known::default()).value
    }

    pub fn number(&mut self, x: f32) -> F {
        let x = self.builder.lit(x);
        self.round(x)
    }

    pub fn add(&mut self, a: F, b: F) -> F {
        let mut sum = self.builder.fadd(a, b);
        if self.gpu.rounding != Rounding::Nearest {
            sum = self.keep_inexact(sum, a, b);
        }
        self.round(sum)
    }

    /// An f32 sum can lose a small term altogether, which a directed rounding has to see. So the
    /// sum moves one f32 step toward what was lost, which Knuth's two-sum recovers.
    fn keep_inexact(&mut self, sum: F, a: F, b: F) -> F {
        let builder = &mut *self.builder;
        let b_kept = builder.fsub(sum, a);
        let a_kept = builder.fsub(sum, b_kept);
        let (a_lost, b_lost) = (builder.fsub(a, a_kept), builder.fsub(b, b_kept));
        let lost = builder.fadd(a_lost, b_lost);
        let outward = builder.fmul(lost, sum);
        let (grows, shrinks) = (builder.flt(0.0, outward), builder.flt(outward, 0.0));
        let bits = builder.bits(sum);
        // Only an even significand moves, so that the step never lands on an fp16 value.
        let (larger, smaller) = (builder.or(bits, 1), builder.isub(bits, 1));
        let smaller = builder.or(smaller, 1);
        let bits: U = builder.select(shrinks, smaller, bits);
        let bits: U = builder.select(grows, larger, bits);
        builder.float(bits)
    }

    pub fn sub(&mut self, a: F, b: F) -> F {
        let negated = self.builder.neg(b);
        self.add(a, negated)
    }

    pub fn mul(&mut self, a: F, b: F) -> F {
        let product = self.builder.fmul(a, b);
        self.round(product)
    }

    pub fn div(&mut self, a: F, b: F) -> F {
        let quotient = self.builder.fdiv(a, b);
        self.round(quotient)
    }

    pub fn scale(&mut self, a: F, factor: f32) -> F {
        let factor = self.number(factor);
        self.mul(a, factor)
    }

    pub fn offset(&mut self, a: F, term: f32) -> F {
        let term = self.number(term);
        self.add(a, term)
    }

    /// `from - a`.
    pub fn complement(&mut self, from: f32, a: F) -> F {
        let from = self.number(from);
        self.sub(from, a)
    }

    /// A built-in that hardware has, and that rounds once.
    pub fn call(&mut self, function: Glsl, a: F) -> F {
        let result = self.builder.call(function, a);
        self.round(result)
    }

    pub fn atan2(&mut self, y: F, x: F) -> F {
        let angle = self.builder.glsl(Glsl::Atan2, self.builder.f32, &[y.0, x.0]);
        self.round(F(angle))
    }

    /// Adds from the first term to the last.
    pub fn sum(&mut self, terms: Vec<F>) -> F {
        terms
            .into_iter()
            .reduce(|sum, term| self.add(sum, term))
            .unwrap_or_else(|| self.number(0.0))
    }

    pub fn dot(&mut self, a: &[F], b: &[F]) -> F {
        let products = self.zip(a, b, Self::mul);
        self.sum(products)
    }

    pub fn zip(&mut self, a: &[F], b: &[F], step: fn(&mut Self, F, F) -> F) -> Vec<F> {
        a.iter().zip(b).map(|(&a, &b)| step(self, a, b)).collect()
    }

    pub fn times(&mut self, vector: &[F], factor: F) -> Vec<F> {
        vector.iter().map(|&component| self.mul(component, factor)).collect()
    }
}
