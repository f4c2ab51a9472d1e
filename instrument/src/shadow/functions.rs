//! Shadows of roots, powers and the other functions of one or two numbers.

use std::f64::consts::{LN_2, LOG2_E};

use rspirv::spirv::GlslStd450Op as Glsl;
use ulpscope_model::{Formula, Function, Operation};
use ulpscope_trace::layout::Event;

use super::rounding::Draft;
use super::{Math, Num, Ref, Width, tag};
use crate::emit::steps::{Steps, built_in};
use crate::emit::{B, F, Known, U};
use crate::plan::Grade;

/// Up to here, reducing an angle with 16 bits stays inside the error that Vulkan allows in -pi..pi.
const HARMLESS_ANGLE: f32 = 64.0;

/// An operation of several steps, whose blame is settled once.
struct Group<'a> {
    op: Operation,
    operands: &'a [Num],
    reference: Ref,
    /// The tag of the operand whose error shows most.
    blamed: U,
    /// Where this holds a NaN or Inf is the operands' fault, and elsewhere it is an overflow.
    is_outside_domain: B,
}

impl Math<'_, '_> {
    pub(super) fn function(&mut self, function: Function, x: Num) -> Num {
        use Function::*;
        let reference = self.wide_function(function, x);
        let (operand, blamed) = match function {
            Sin | Cos if self.grade == Grade::Full => self.reduced_angle(x),
            _ => (x.narrow, x.tag),
        };
        let raw = self.b.function_of(function, operand);
        let mut draft = self.measured(raw, reference, blamed, x.exact && blamed == x.tag);
        match function {
            Sin | Cos => {
                let slope = self.b.lit(1.0);
                draft = self.at_most(draft, blamed, slope);
            }
            Exp | Exp2 => draft = Draft { flushes: true, ..self.at_most(draft, blamed, raw) },
            Atan => {}
            Sqrt => draft.birth = Some(self.blame(Event::Undefined)),
            RootOfSquares => draft.birth = None,
            InverseRootOfSquares => draft.birth = Some(self.cause_of_zero(x)),
            InverseSqrt | Log | Log2 => {
                let undefined = self.blame(Event::Undefined);
                draft.birth = Some(self.pole(x, undefined));
            }
        }
        self.finish(Draft { known: Known::of_function(function), ..draft })
    }

    fn wide_function(&mut self, function: Function, x: Num) -> Ref {
        use Function::*;
        let is_single = self.width == Width::Single;
        match function {
            Sin | Cos => self.wide_sin_cos(x.reference, function == Cos),
            Atan => self.by_driver(Glsl::Atan, x.reference),
            Exp | Exp2 | InverseSqrt if is_single => {
                self.by_driver(built_in(function), x.reference)
            }
            Exp => self.wide_exp(x.reference),
            Exp2 => {
                let natural = self.wide_times(x.reference, LN_2);
                self.wide_exp(natural)
            }
            Log => self.wide_log(x.reference),
            Log2 => {
                let natural = self.wide_log(x.reference);
                self.wide_times(natural, LOG2_E)
            }
            Sqrt | InverseSqrt | RootOfSquares | InverseRootOfSquares => {
                let square = self.bounded(x);
                let may_be_negative = matches!(function, Sqrt | InverseSqrt);
                let root =
                    if may_be_negative { self.wide_sqrt(square) } else { self.wide_root(square) };
                let one = self.wide_constant(1.0);
                if matches!(function, Sqrt | RootOfSquares) {
                    root
                } else {
                    self.wide_div(one, root)
                }
            }
        }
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

    /// Vulkan bounds the error of a sine only in -pi..pi. The modelled GPU reduces an f32 angle with
    /// 16 bits. This gives the angle that it works with, and the tag of that.
    fn reduced_angle(&mut self, x: Num) -> (F, U) {
        let bits = self.b.bits(x.narrow);
        let raised = self.b.iadd(bits, 0x80);
        let coarse = self.b.and(raised, !0xff);
        let (coarse, large) = (self.b.float(coarse), self.exceeds(x, HARMLESS_ANGLE));
        let angle = self.b.select(large, coarse, x.narrow);
        let (lost, undefined) = (self.b.fsub(angle, x.narrow), self.blame(Event::Undefined));
        let own = self.b.resized(undefined, lost);
        let own = self.b.select(large, own, 0);
        (angle, self.b.worse(x.tag, own))
    }

    fn exceeds(&mut self, x: Num, limit: f32) -> B {
        let size = self.b.abs(x.narrow);
        self.b.flt(limit, size)
    }

    pub(super) fn angle(&mut self, y: Num, x: Num) -> Num {
        let highs = [y, x].map(|operand| self.high(operand.reference));
        let (raw, reference) =
            (self.b.angle(y.narrow, x.narrow), self.driver_angle(highs[0], highs[1]));
        let (blamed, birth) = (self.b.worse(y.tag, x.tag), Some(self.blame(Event::Undefined)));
        let draft = self.measured(raw, Ref::Single(reference), blamed, y.exact && x.exact);
        self.finish(Draft { birth, ..draft })
    }

    fn driver_angle(&mut self, y: F, x: F) -> F {
        F(self.b.glsl(Glsl::Atan2, self.b.f32, &[y.0, x.0]))
    }

    /// In 16 bits the narrow shadow follows the model's formula. In f32 it is what `in_f32` gives.
    fn finish_group(&mut self, group: Group, in_f32: impl FnOnce(&mut Self) -> F) -> Num {
        let Group { op, operands, reference, blamed, is_outside_domain } = group;
        let narrows: Vec<F> = operands.iter().map(|x| x.narrow).collect();
        let by_steps = self.gpu().and_then(|gpu| {
            let raw = Formula::of(op)?.component(&mut Steps::in_f32(self.b), &narrows)?;
            Some((raw, Formula::of(op)?.component(&mut Steps::in_half(self.b, gpu), &narrows)?))
        });
        let raw = by_steps.map(|(raw, _)| raw).unwrap_or_else(|| {
            let result = in_f32(self);
            self.b.select(is_outside_domain, f32::NAN, result)
        });
        let (undefined, overflow) = (self.blame(Event::Undefined), self.blame(Event::Overflow));
        let birth = Some(self.b.select(is_outside_domain, undefined, overflow));
        let draft = Draft {
            birth,
            ..self.measured(raw, reference, blamed, operands.iter().all(|x| x.exact))
        };
        match by_steps {
            Some((_, stepped)) => self.finish_steps(draft, (stepped, None), 1),
            None if op == Operation::Pow => self.finish(Draft { flushes: true, ..draft }),
            None => self.finish(draft),
        }
    }

    /// The reference raises `|x|`, which is what a GPU that gives no NaN does.
    pub(super) fn pow(&mut self, x: Num, y: Num) -> Num {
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
        let (is_outside_domain, blamed) =
            (self.b.either(at_pole, negative), self.relatively_worse(x, y));
        self.finish_group(
            Group { op: Operation::Pow, operands: &[x, y], reference, blamed, is_outside_domain },
            |math| {
                let (power, finite) = (math.power(x.narrow, y.narrow), math.b.is_finite(x.narrow));
                math.b.select(finite, power, x.narrow)
            },
        )
    }

    fn power(&mut self, x: F, y: F) -> F {
        let (size, zero) = (self.b.abs(x), self.b.feq(x, 0.0));
        let power = F(self.b.glsl(Glsl::Pow, self.b.f32, &[size.0, y.0]));
        self.b.select(zero, 0.0, power)
    }

    /// asin, or acos. Both shadows use one formula, because drivers' own are very rough.
    pub(super) fn arc(&mut self, op: Operation, x: Num) -> Num {
        let angle = |math: &mut Self, x: Ref| {
            let (one, negated) = (math.wide_constant(1.0), math.wide_neg(x));
            let (below, above) = (math.difference(one, x), math.difference(one, negated));
            let square = math.b.fmul(below, above);
            let square = math.b.fmax(square, 0.0);
            let (other, x) = (math.b.call(Glsl::Sqrt, square), math.high(x));
            if op == Operation::Acos {
                math.driver_angle(other, x)
            } else {
                math.driver_angle(x, other)
            }
        };
        let (inside, size) = (self.wide_clamp(x.reference, 1.0), self.b.abs(x.narrow));
        let (reference, is_inside) = (Ref::Single(angle(self, inside)), self.b.fle(size, 1.0));
        let is_outside_domain = self.b.not(is_inside);
        let group = Group { op, operands: &[x], reference, blamed: x.tag, is_outside_domain };
        self.finish_group(group, |math| angle(math, Ref::Single(x.narrow)))
    }

    /// sinh, cosh or tanh, which may all be computed from `exp(x)` and overflow with it.
    pub(super) fn hyperbolic(&mut self, op: Operation, x: Num) -> Num {
        let (function, argument) = match op {
            Operation::Sinh => (Glsl::Sinh, x.reference),
            Operation::Cosh => (Glsl::Cosh, x.reference),
            _ => (Glsl::Tanh, self.wide_clamp(x.reference, 20.0)),
        };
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
        let group = Group {
            op,
            operands: &[x],
            reference,
            blamed: x.tag,
            is_outside_domain: self.b.lit(false),
        };
        self.finish_group(group, |math| {
            let (result, overflows) =
                (math.b.call(function, x.narrow), math.exceeds(x, f32::MAX.ln()));
            let lost = if function == Glsl::Tanh {
                math.b.lit(f32::NAN)
            } else {
                math.b.infinite_like(result)
            };
            math.b.select(overflows, lost, result)
        })
    }

    /// asinh, acosh or atanh. The first two square their operand, which may overflow.
    pub(super) fn inverse_hyperbolic(&mut self, op: Operation, x: Num) -> Num {
        let size = self.b.abs(x.narrow);
        let (function, is_outside_domain) = match op {
            Operation::Acosh => (Glsl::Acosh, self.b.flt(x.narrow, 1.0)),
            Operation::Atanh => (Glsl::Atanh, self.b.fle(1.0, size)),
            _ => (Glsl::Asinh, self.b.lit(false)),
        };
        let reference = self.by_driver(function, x.reference);
        self.finish_group(
            Group { op, operands: &[x], reference, blamed: x.tag, is_outside_domain },
            |math| {
                let (result, overflows) =
                    (math.b.call(function, x.narrow), math.exceeds(x, f32::MAX.sqrt()));
                math.b.select(overflows, f32::INFINITY, result)
            },
        )
    }
}
