//! Shadows of roots, powers and the other functions of one or two numbers.

use std::f64::consts::{LN_2, LOG2_E};

use rspirv::spirv::GlslStd450Op as Glsl;
use ulpscope_trace::layout::Event;

use super::rounding::{Draft, Underflow};
use super::{Grade, Math, Num, Ref, Width, tag};
use crate::emit::half::overflow_threshold;
use crate::emit::{B, F, U};

/// Up to here, reducing an angle with 16 bits stays inside the error that Vulkan allows in -pi..pi.
const HARMLESS_ANGLE: f32 = 64.0;

impl Math<'_, '_> {
    fn function(&mut self, x: Num, raw: F, reference: Ref) -> Draft {
        self.measured(raw, reference, x.tag, x.exact)
    }

    /// A driver's f32 function may be off by far more than an ULP. What is measured beyond all that
    /// the operand's error can explain, given the function's slope, is blamed on the function.
    fn at_most(&mut self, draft: Draft, blamed: U, slope: F) -> Draft {
        let measured = draft.inherited;
        if self.grade != Grade::Full || self.b.known(measured.0).is_some() {
            return draft;
        }
        let (size, slope) = (self.b.and(measured, tag::SIZE), self.b.size(slope));
        let (bound, poisoned) = (self.b.iadd(blamed, slope), self.b.is_poison(blamed));
        // A tag has only the largest of the errors that add up.
        let bound = self.b.isub(bound, 1f32.to_bits() - 6 * tag::OCTAVE);
        let explained = self.b.slt(size, bound);
        let explained = self.b.either(explained, poisoned);
        let own_error = draft.own_error.map(|usual| self.b.select(explained, usual, size));
        Draft { inherited: self.b.select(explained, measured, 0), own_error, ..draft }
    }

    /// Where `invalid` holds, the rules allow any result, and the narrow shadow takes NaN.
    fn partial(&mut self, x: Num, raw: F, reference: Ref, invalid: B, event: Event) -> Draft {
        let raw = self.b.select(invalid, f32::NAN, raw);
        let (draft, birth) = (self.function(x, raw, reference), self.blame(event));
        Draft { birth: Some(birth), ..draft }
    }

    fn exceeds(&mut self, x: Num, limit: f32) -> B {
        let size = self.b.abs(x.narrow);
        self.b.flt(limit, size)
    }

    fn largest(&self) -> f32 {
        match self.grade {
            Grade::Half(gpu) => overflow_threshold(gpu),
            Grade::Full | Grade::Unchecked => f32::MAX,
        }
    }

    pub fn sqrt(&mut self, x: Num) -> Num {
        let square = self.bounded(x);
        let (raw, reference) = (self.b.call(Glsl::Sqrt, x.narrow), self.wide_sqrt(square));
        let negative = self.b.flt(x.narrow, 0.0);
        let draft = self.partial(x, raw, reference, negative, Event::Undefined);
        self.finish(Draft { underflow: Underflow::Never, ..draft })
    }

    /// The root of a sum of squares, which is never negative.
    pub(super) fn root_of_squares(&mut self, x: Num) -> Num {
        let square = self.bounded(x);
        let (raw, reference) = (self.b.call(Glsl::Sqrt, x.narrow), self.wide_root(square));
        let draft = self.function(x, raw, reference);
        self.finish(Draft { birth: None, underflow: Underflow::Never, ..draft })
    }

    pub fn inverse_sqrt(&mut self, x: Num) -> Num {
        let reference = if self.width == Width::Single {
            self.by_driver(Glsl::InverseSqrt, x.reference)
        } else {
            let square = self.bounded(x);
            let (one, root) = (self.wide_constant(1.0), self.wide_sqrt(square));
            self.wide_div(one, root)
        };
        self.of_positive(Glsl::InverseSqrt, x, reference)
    }

    pub(super) fn inverse_root_of_squares(&mut self, x: Num) -> Num {
        let square = self.bounded(x);
        let (one, root) = (self.wide_constant(1.0), self.wide_root(square));
        let (raw, reference) = (self.b.call(Glsl::InverseSqrt, x.narrow), self.wide_div(one, root));
        let (draft, birth) = (self.function(x, raw, reference), self.cause_of_zero(x));
        self.finish(Draft { birth: Some(birth), underflow: Underflow::Never, ..draft })
    }

    pub fn log(&mut self, x: Num, base_two: bool) -> Num {
        let natural = self.wide_log(x.reference);
        let reference = if base_two { self.wide_times(natural, LOG2_E) } else { natural };
        self.of_positive(if base_two { Glsl::Log2 } else { Glsl::Log }, x, reference)
    }

    /// A function with a pole at 0, and no value below.
    fn of_positive(&mut self, function: Glsl, x: Num, reference: Ref) -> Num {
        let (mut raw, negative) = (self.b.call(function, x.narrow), self.b.flt(x.narrow, 0.0));
        if function != Glsl::InverseSqrt {
            // Some drivers take the logarithm of 0 from its exponent bits, and stay finite.
            let zero = self.b.feq(x.narrow, 0.0);
            raw = self.b.select(zero, f32::NEG_INFINITY, raw);
        }
        let (raw, undefined) =
            (self.b.select(negative, f32::NAN, raw), self.blame(Event::Undefined));
        let (draft, birth) = (self.function(x, raw, reference), self.pole(x, undefined));
        // No fp16 number is so close to 1 that its logarithm is tiny.
        self.finish(Draft { birth: Some(birth), underflow: Underflow::Never, ..draft })
    }

    pub fn exp(&mut self, x: Num, base_two: bool) -> Num {
        let function = if base_two { Glsl::Exp2 } else { Glsl::Exp };
        let reference = if self.width == Width::Single {
            self.by_driver(function, x.reference)
        } else {
            let natural = if base_two { self.wide_times(x.reference, LN_2) } else { x.reference };
            self.wide_exp(natural)
        };
        let raw = self.b.call(function, x.narrow);
        // Some drivers clamp the argument, and so never overflow.
        let overflows = self.b.flt(if base_two { 128.0 } else { f32::MAX.ln() }, x.narrow);
        let (raw, is_nan) =
            (self.b.select::<F>(overflows, f32::INFINITY, raw), self.b.is_nan(x.narrow));
        let raw = self.b.select(is_nan, x.narrow, raw);
        let draft = self.function(x, raw, reference);
        let draft = self.at_most(draft, x.tag, raw);
        self.finish(Draft { underflow: Underflow::Always, ..draft })
    }

    /// The reference raises `|x|`, which is what a GPU that gives no NaN does.
    pub fn pow(&mut self, x: Num, y: Num) -> Num {
        let highs = [x, y].map(|operand| self.high(operand.reference));
        let reference = if self.width == Width::Single {
            Ref::Single(self.power(highs[0], highs[1]))
        } else {
            let log = self.wide_log(x.reference);
            let exponent = self.wide_mul(log, y.reference);
            let (power, zero) = (self.wide_exp(exponent), self.wide_constant(0.0));
            let of_zero = self.b.feq(highs[0], 0.0);
            self.wide_select(of_zero, zero, power)
        };
        let (zero, not_positive) = (self.b.feq(x.narrow, 0.0), self.b.fle(y.narrow, 0.0));
        let (at_pole, negative) = (self.b.both(zero, not_positive), self.b.flt(x.narrow, 0.0));
        let invalid = self.b.either(at_pole, negative);
        let (power, finite) = (self.power(x.narrow, y.narrow), self.b.is_finite(x.narrow));
        let power: F = self.b.select(finite, power, x.narrow);
        let (raw, blamed) = (self.b.select(invalid, f32::NAN, power), self.relatively_worse(x, y));
        let (undefined, overflow) = (self.blame(Event::Undefined), self.blame(Event::Overflow));
        let birth = self.b.select(invalid, undefined, overflow);
        let draft = self.measured(raw, reference, blamed, x.exact && y.exact);
        self.finish(Draft { birth: Some(birth), underflow: Underflow::Always, ..draft })
    }

    fn power(&mut self, x: F, y: F) -> F {
        let (size, zero) = (self.b.abs(x), self.b.feq(x, 0.0));
        let power = F(self.b.glsl(Glsl::Pow, self.b.f32, &[size.0, y.0]));
        self.b.select(zero, 0.0, power)
    }

    /// Vulkan bounds the error only in -pi..pi. The modelled GPU reduces the angle with 16 bits.
    pub fn sin_cos(&mut self, x: Num, cosine: bool) -> Num {
        let reference = self.wide_sin_cos(x.reference, cosine);
        let (mut angle, mut blamed) = (x.narrow, x.tag);
        if self.grade == Grade::Full {
            let bits = self.b.bits(angle);
            let raised = self.b.iadd(bits, 0x80);
            let coarse = self.b.and(raised, !0xff);
            let (coarse, large) = (self.b.float(coarse), self.exceeds(x, HARMLESS_ANGLE));
            angle = self.b.select(large, coarse, angle);
            let (lost, undefined) = (self.b.fsub(angle, x.narrow), self.blame(Event::Undefined));
            let own = self.b.resized(undefined, lost);
            let own = self.b.select(large, own, 0);
            blamed = self.b.worse(blamed, own);
        }
        let (raw, finite) = (
            self.b.call(if cosine { Glsl::Cos } else { Glsl::Sin }, angle),
            self.b.is_finite(x.narrow),
        );
        let raw = self.b.select(finite, raw, f32::NAN);
        let (draft, slope) = (self.measured(raw, reference, blamed, false), self.b.lit(1.0));
        let draft = self.at_most(draft, blamed, slope);
        self.finish(draft)
    }

    /// asin, or acos. Both shadows use one formula, because drivers' own are very rough.
    pub fn arc(&mut self, x: Num, cosine: bool) -> Num {
        let inside = self.wide_clamp(x.reference, 1.0);
        let [raw, reference] = [Ref::Single(x.narrow), inside].map(|x| {
            let (one, negated) = (self.wide_constant(1.0), self.wide_neg(x));
            let (below, above) = (self.difference(one, x), self.difference(one, negated));
            let square = self.b.fmul(below, above);
            let square = self.b.fmax(square, 0.0);
            let (other, x) = (self.b.call(Glsl::Sqrt, square), self.high(x));
            if cosine { self.angle(other, x) } else { self.angle(x, other) }
        });
        let size = self.b.abs(x.narrow);
        let valid = self.b.fle(size, 1.0);
        let invalid = self.b.not(valid);
        let draft = self.partial(x, raw, Ref::Single(reference), invalid, Event::Undefined);
        self.finish(draft)
    }

    fn angle(&mut self, y: F, x: F) -> F {
        F(self.b.glsl(Glsl::Atan2, self.b.f32, &[y.0, x.0]))
    }

    pub fn atan2(&mut self, y: Num, x: Num) -> Num {
        let highs = [y, x].map(|operand| self.high(operand.reference));
        let (raw, reference) = (self.angle(y.narrow, x.narrow), self.angle(highs[0], highs[1]));
        let zeros = [y, x].map(|operand| self.b.feq(operand.narrow, 0.0));
        let origin = self.b.both(zeros[0], zeros[1]);
        let operands = Num { tag: self.b.worse(y.tag, x.tag), exact: y.exact && x.exact, ..y };
        let draft = self.partial(operands, raw, Ref::Single(reference), origin, Event::Undefined);
        self.finish(draft)
    }

    /// sinh, cosh or tanh, which may all be computed from `exp(x)` and overflow with it.
    pub fn hyperbolic(&mut self, function: Glsl, x: Num) -> Num {
        let argument =
            if function == Glsl::Tanh { self.wide_clamp(x.reference, 20.0) } else { x.reference };
        let reference = if self.width == Width::Single {
            self.by_driver(function, argument)
        } else {
            let (one, rising) = (self.wide_constant(1.0), self.wide_exp(argument));
            let (falling, half) = (self.wide_div(one, rising), self.b.lit(0.5));
            let (difference, sum) =
                (self.wide_sub(rising, falling), self.wide_add(rising, falling));
            match function {
                Glsl::Sinh => self.wide_scale(difference, half),
                Glsl::Cosh => self.wide_scale(sum, half),
                _ => self.wide_div(difference, sum),
            }
        };
        let (raw, overflows) =
            (self.b.call(function, x.narrow), self.exceeds(x, self.largest().ln()));
        if function == Glsl::Tanh {
            let draft = self.partial(x, raw, reference, overflows, Event::Overflow);
            return self.finish(draft);
        }
        let infinite = self.b.fmul(raw, f32::INFINITY);
        let raw = self.b.select(overflows, infinite, raw);
        let draft = self.function(x, raw, reference);
        self.finish(draft)
    }

    /// atan, asinh, acosh or atanh.
    pub fn inverse_function(&mut self, function: Glsl, x: Num) -> Num {
        let (mut raw, reference) =
            (self.b.call(function, x.narrow), self.by_driver(function, x.reference));
        let size = self.b.abs(x.narrow);
        let invalid = match function {
            Glsl::Acosh => self.b.flt(x.narrow, 1.0),
            Glsl::Atanh => self.b.fle(1.0, size),
            _ => self.b.lit(false),
        };
        if matches!(function, Glsl::Asinh | Glsl::Acosh) {
            let square_overflows = self.exceeds(x, self.largest().sqrt());
            raw = self.b.select(square_overflows, f32::INFINITY, raw);
        }
        let raw = self.b.select(invalid, f32::NAN, raw);
        let (undefined, overflow) = (self.blame(Event::Undefined), self.blame(Event::Overflow));
        let (draft, birth) =
            (self.function(x, raw, reference), self.b.select(invalid, undefined, overflow));
        self.finish(Draft { birth: Some(birth), ..draft })
    }
}
