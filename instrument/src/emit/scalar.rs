//! Typed scalar arithmetic. An operand is a value or a Rust literal, and what is known while
//! rewriting is folded.

use rspirv::spirv::{GlslStd450Op as Glsl, Op};

use super::Builder;
use crate::module::Id;

/// An f32 value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct F(pub Id);
/// A u32 value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct U(pub Id);
/// A bool value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct B(pub Id);

/// One of [`F`], [`U`] and [`B`].
pub trait Value: Operand<Self> {
    fn wrap(id: Id) -> Self;
    fn ty(builder: &Builder) -> Id;
}

/// A value of type `V`, or a literal that can become one.
pub trait Operand<V>: Copy {
    fn id(self, builder: &mut Builder) -> Id;
}

macro_rules! value {
    ($value:ident, $ty:ident, |$builder:ident, $literal:ident| $constant:expr) => {
        impl Value for $value {
            fn wrap(id: Id) -> Self {
                $value(id)
            }
            fn ty(builder: &Builder) -> Id {
                builder.$ty
            }
        }
        impl Operand<$value> for $value {
            fn id(self, _: &mut Builder) -> Id {
                self.0
            }
        }
        impl Operand<$value> for $ty {
            fn id(self, $builder: &mut Builder) -> Id {
                let $literal = self;
                $constant
            }
        }
    };
}

value!(F, f32, |builder, literal| builder.constant(builder.f32, literal.to_bits()));
value!(U, u32, |builder, literal| builder.constant(builder.u32, literal));
value!(B, bool, |builder, literal| builder.constant(builder.bool, literal.into()));

/// `name(operand) -> result = instruction, folding on bits`.
macro_rules! binary {
    ($($name:ident($operand:ident) -> $result:ident = $emit:ident($op:expr), $fold:expr;)*) => {$(
        pub fn $name(&mut self, a: impl Operand<$operand>, b: impl Operand<$operand>) -> $result {
            let (a, b) = (a.id(self), b.id(self));
            match self.known(a).zip(self.known(b)) {
                Some((a, b)) => self.lit(($fold)(a, b)),
                None => $result(self.$emit($op, $result::ty(self), &[a, b])),
            }
        }
    )*};
}

fn float(bits: u32) -> f32 {
    f32::from_bits(bits)
}

impl Builder<'_> {
    pub fn lit<V: Value>(&mut self, literal: impl Operand<V>) -> V {
        V::wrap(literal.id(self))
    }

    binary! {
        fadd(F) -> F = pure(Op::FAdd), |a, b| float(a) + float(b);
        fsub(F) -> F = pure(Op::FSub), |a, b| float(a) - float(b);
        fmul(F) -> F = pure(Op::FMul), |a, b| float(a) * float(b);
        fdiv(F) -> F = pure(Op::FDiv), |a, b| float(a) / float(b);
        fmin(F) -> F = glsl(Glsl::FMin), |a, b| float(a).min(float(b));
        fmax(F) -> F = glsl(Glsl::FMax), |a, b| float(a).max(float(b));
        flt(F) -> B = pure(Op::FOrdLessThan), |a, b| float(a) < float(b);
        fle(F) -> B = pure(Op::FOrdLessThanEqual), |a, b| float(a) <= float(b);
        feq(F) -> B = pure(Op::FOrdEqual), |a, b| float(a) == float(b);
        iadd(U) -> U = pure(Op::IAdd), u32::wrapping_add;
        isub(U) -> U = pure(Op::ISub), u32::wrapping_sub;
        imul(U) -> U = pure(Op::IMul), u32::wrapping_mul;
        and(U) -> U = pure(Op::BitwiseAnd), |a, b| a & b;
        or(U) -> U = pure(Op::BitwiseOr), |a, b| a | b;
        xor(U) -> U = pure(Op::BitwiseXor), |a, b| a ^ b;
        shl(U) -> U = pure(Op::ShiftLeftLogical), u32::wrapping_shl;
        shr(U) -> U = pure(Op::ShiftRightLogical), u32::wrapping_shr;
        sar(U) -> U = pure(Op::ShiftRightArithmetic), |a, b| (a as i32).wrapping_shr(b) as u32;
        umin(U) -> U = glsl(Glsl::UMin), u32::min;
        umax(U) -> U = glsl(Glsl::UMax), u32::max;
        smin(U) -> U = glsl(Glsl::SMin), |a, b| (a as i32).min(b as i32) as u32;
        smax(U) -> U = glsl(Glsl::SMax), |a, b| (a as i32).max(b as i32) as u32;
        ult(U) -> B = pure(Op::ULessThan), |a, b| a < b;
        slt(U) -> B = pure(Op::SLessThan), |a, b| (a as i32) < b as i32;
        ieq(U) -> B = pure(Op::IEqual), |a, b| a == b;
        ine(U) -> B = pure(Op::INotEqual), |a, b| a != b;
        differ(B) -> B = pure(Op::LogicalNotEqual), |a, b| a != b;
    }

    pub fn select<V: Value>(
        &mut self,
        condition: B,
        yes: impl Operand<V>,
        no: impl Operand<V>,
    ) -> V {
        let (yes, no) = (yes.id(self), no.id(self));
        V::wrap(self.select_id(V::ty(self), condition, yes, no))
    }

    pub fn select_id(&mut self, ty: Id, condition: B, yes: Id, no: Id) -> Id {
        let is_special = |id| self.known(id).is_some_and(|bits| !float(bits).is_finite());
        let hides_special = !self.is_ieee && ty == self.f32 && (is_special(yes) || is_special(no));
        match self.known(condition.0) {
            Some(0) => no,
            // A compiler may assume that no float is NaN or Inf, and drop that side.
            None if hides_special => {
                let [yes, no] = [yes, no].map(|side| self.bits(F(side)));
                let bits = self.select(condition, yes, no);
                self.float(bits).0
            }
            None if yes != no => self.pure(Op::Select, ty, &[condition.0, yes, no]),
            _ => yes,
        }
    }

    pub fn both(&mut self, a: B, b: B) -> B {
        match (self.known(a.0), self.known(b.0)) {
            (Some(0), _) | (_, Some(1)) => a,
            (_, Some(0)) | (Some(1), _) => b,
            _ => B(self.pure(Op::LogicalAnd, self.bool, &[a.0, b.0])),
        }
    }

    pub fn either(&mut self, a: B, b: B) -> B {
        match (self.known(a.0), self.known(b.0)) {
            (Some(1), _) | (_, Some(0)) => a,
            (_, Some(1)) | (Some(0), _) => b,
            _ => B(self.pure(Op::LogicalOr, self.bool, &[a.0, b.0])),
        }
    }

    pub fn not(&mut self, a: B) -> B {
        match self.known(a.0) {
            Some(a) => self.lit(a == 0),
            None => B(self.pure(Op::LogicalNot, self.bool, &[a.0])),
        }
    }

    pub fn bits(&mut self, a: F) -> U {
        match self.known(a.0) {
            Some(bits) => self.lit(bits),
            None => U(self.recast(a.0, self.f32, self.u32)),
        }
    }

    pub fn float(&mut self, bits: U) -> F {
        match self.known(bits.0) {
            Some(bits) => self.lit(float(bits)),
            None => F(self.recast(bits.0, self.u32, self.f32)),
        }
    }

    pub fn abs(&mut self, a: F) -> F {
        match self.known(a.0) {
            Some(bits) => self.lit(float(bits).abs()),
            None => self.call(Glsl::FAbs, a),
        }
    }

    pub fn neg(&mut self, a: F) -> F {
        match self.known(a.0) {
            Some(bits) => self.lit(-float(bits)),
            None => F(self.pure(Op::FNegate, self.f32, &[a.0])),
        }
    }

    /// A built-in of one f32.
    pub fn call(&mut self, function: Glsl, a: F) -> F {
        F(self.glsl(function, self.f32, &[a.0]))
    }

    /// The bits of `|a|`, which order as the magnitudes do, with Inf and then NaN on top.
    pub fn magnitude(&mut self, a: F) -> U {
        let bits = self.bits(a);
        self.and(bits, 0x7fff_ffff)
    }

    /// The Inf with the sign of `a`, which must not be 0. A NaN stays one.
    pub fn infinite_like(&mut self, a: F) -> F {
        if self.is_ieee {
            return self.fmul(a, f32::INFINITY);
        }
        let (bits, magnitude) = (self.bits(a), self.magnitude(a));
        let (sign, size) = (self.and(bits, 1 << 31), self.umax(magnitude, f32::INFINITY.to_bits()));
        let bits = self.or(sign, size);
        self.float(bits)
    }

    /// Tests bits, because fast math may fold `isnan` and `isinf`.
    pub fn is_finite(&mut self, a: F) -> B {
        let magnitude = self.magnitude(a);
        self.slt(magnitude, f32::INFINITY.to_bits())
    }

    pub fn is_nan(&mut self, a: F) -> B {
        let magnitude = self.magnitude(a);
        self.slt(f32::INFINITY.to_bits(), magnitude)
    }
}
