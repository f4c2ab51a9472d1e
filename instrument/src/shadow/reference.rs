//! Arithmetic of the reference shadow: f32, a pair of f32, or f64.

use rspirv::spirv::{GlslStd450Op as Glsl, Op};

use super::values::hidden;
use super::{Math, Ref, Width};
use crate::emit::{B, F};
use crate::module::Id;

impl Math<'_, '_> {
    /// The reference, rounded to f32.
    pub fn high(&mut self, x: Ref) -> F {
        match x {
            Ref::Single(high) | Ref::Pair(high, _) => high,
            Ref::Open(value) => hidden(self.b, value, self.opaque_zero),
            Ref::Double(id) => F(self.b.pure(Op::FConvert, self.b.f32, &[id])),
        }
    }

    /// What [`Math::high`] leaves out.
    pub fn low(&mut self, x: Ref) -> F {
        match x {
            Ref::Single(_) | Ref::Open(_) => self.b.lit(0.0),
            Ref::Pair(_, low) => low,
            Ref::Double(_) => {
                let high = Ref::Single(self.high(x));
                let rest = self.in_double(Op::FSub, x, high);
                self.high(rest)
            }
        }
    }

    pub fn double(&mut self, x: Ref) -> Id {
        let ty = self.b.f64();
        match x {
            Ref::Double(id) => id,
            Ref::Single(_) | Ref::Open(_) => {
                let value = self.high(x);
                self.b.pure(Op::FConvert, ty, &[value.0])
            }
            Ref::Pair(high, low) => {
                let sum = self.in_double(Op::FAdd, Ref::Single(high), Ref::Single(low));
                self.double(sum)
            }
        }
    }

    fn in_double(&mut self, op: Op, x: Ref, y: Ref) -> Ref {
        let (ty, x, y) = (self.b.f64(), self.double(x), self.double(y));
        Ref::Double(self.b.pure(op, ty, &[x, y]))
    }

    /// Does `op` at this site's width, with `pair` for the width that no instruction has.
    fn dispatch(
        &mut self,
        op: Op,
        x: Ref,
        y: Ref,
        pair: impl FnOnce(&mut Self, F, F) -> Ref,
    ) -> Ref {
        if self.width == Width::Double {
            return self.in_double(op, x, y);
        }
        if let Some(open) = self.open_arithmetic(op, x, y) {
            return open;
        }
        let (x, y) = (self.high(x), self.high(y));
        match (self.width, op) {
            (Width::Pair, _) => pair(self, x, y),
            (_, Op::FAdd) => Ref::Single(self.b.fadd(x, y)),
            (_, Op::FMul) => Ref::Single(self.b.fmul(x, y)),
            _ => Ref::Single(self.b.fdiv(x, y)),
        }
    }

    pub fn wide_constant(&mut self, value: f64) -> Ref {
        let high = value as f32;
        if f64::from(high) == value || self.width == Width::Single {
            return Ref::Single(self.b.lit(high));
        }
        Ref::Pair(self.b.lit(high), self.b.lit((value - f64::from(high)) as f32))
    }

    pub fn wide_neg(&mut self, x: Ref) -> Ref {
        match x {
            Ref::Single(value) => Ref::Single(self.b.neg(value)),
            Ref::Open(value) => Ref::Open(self.b.neg(value)),
            Ref::Pair(high, low) => Ref::Pair(self.b.neg(high), self.b.neg(low)),
            Ref::Double(id) => {
                let ty = self.b.f64();
                Ref::Double(self.b.pure(Op::FNegate, ty, &[id]))
            }
        }
    }

    pub fn wide_abs(&mut self, x: Ref) -> Ref {
        match x {
            Ref::Single(value) => Ref::Single(self.b.abs(value)),
            Ref::Open(value) => Ref::Open(self.b.abs(value)),
            Ref::Pair(high, _) => {
                let (negative, negated) = (self.b.flt(high, 0.0), self.wide_neg(x));
                self.wide_select(negative, negated, x)
            }
            Ref::Double(id) => {
                let ty = self.b.f64();
                Ref::Double(self.b.glsl(Glsl::FAbs, ty, &[id]))
            }
        }
    }

    pub fn wide_add(&mut self, x: Ref, y: Ref) -> Ref {
        self.dispatch(Op::FAdd, x, y, |math, a, c| {
            // Knuth's two-sum.
            let b = &mut *math.b;
            let sum = b.fadd(a, c);
            let from_c = b.fsub(sum, a);
            let from_a = b.fsub(sum, from_c);
            let (lost_a, lost_c) = (b.fsub(a, from_a), b.fsub(c, from_c));
            let mut low = b.fadd(lost_a, lost_c);
            for operand in [x, y] {
                if let Ref::Pair(_, rest) = operand {
                    low = b.fadd(low, rest);
                }
            }
            math.normalized(sum, low)
        })
    }

    pub fn wide_sub(&mut self, x: Ref, y: Ref) -> Ref {
        let negated = self.wide_neg(y);
        self.wide_add(x, negated)
    }

    pub fn wide_mul(&mut self, x: Ref, y: Ref) -> Ref {
        self.dispatch(Op::FMul, x, y, |math, a, c| {
            // Dekker's product, since Vulkan does not promise that fma is fused.
            let product = math.b.fmul(a, c);
            let ((a_top, a_rest), (c_top, c_rest)) = (math.halves(a), math.halves(c));
            let tops = math.b.fmul(a_top, c_top);
            let mut low = math.b.fsub(tops, product);
            // Each step treats the factors alike, so that `a * b - b * a` is exactly 0.
            let rests = [(x, c), (y, a)].map(|(operand, other)| match operand {
                Ref::Pair(_, rest) => Some((rest, other)),
                _ => None,
            });
            let crossed = [Some((a_top, c_rest)), Some((a_rest, c_top))];
            for terms in [crossed, [Some((a_rest, c_rest)), None], rests] {
                let terms = terms.map(|term| term.map(|(left, right)| math.b.fmul(left, right)));
                if let Some(sum) = terms.into_iter().flatten().reduce(|x, y| math.b.fadd(x, y)) {
                    low = math.b.fadd(low, sum);
                }
            }
            Ref::Pair(product, low)
        })
    }

    /// A sum of products, in which those that are equal cancel.
    pub fn wide_dot(&mut self, terms: impl Iterator<Item = [Ref; 2]>) -> Ref {
        let mut sum = None;
        for factors in terms {
            let [x, y] = factors.map(|factor| self.closed(factor));
            let product = self.wide_mul(x, y);
            sum = Some(sum.map_or(product, |sum| self.wide_add(sum, product)));
        }
        sum.unwrap_or_else(|| self.wide_constant(0.0))
    }

    /// Multiplies by a power of two.
    pub fn wide_scale(&mut self, x: Ref, factor: F) -> Ref {
        match x {
            Ref::Pair(high, low) => Ref::Pair(self.b.fmul(high, factor), self.b.fmul(low, factor)),
            Ref::Single(_) | Ref::Open(_) if self.width != Width::Double => {
                let value = self.high(x);

                Ref::Single(self.b.fmul(value, factor))
            }
            _ => self.in_double(Op::FMul, x, Ref::Single(factor)),
        }
    }

    pub fn wide_div(&mut self, x: Ref, y: Ref) -> Ref {
        self.dispatch(Op::FDiv, x, y, |math, a, c| {
            let quotient = math.b.fdiv(a, c);
            let back = math.wide_mul(Ref::Single(quotient), y);
            let rest = math.difference(x, back);
            let low = math.b.fdiv(rest, c);
            math.normalized(quotient, low)
        })
    }

    /// The root of a negative number is 0 here: what the author most likely meant.
    pub fn wide_sqrt(&mut self, x: Ref) -> Ref {
        let (zero, root) = (self.wide_constant(0.0), self.wide_root(x));
        let negative = self.wide_less(x, zero);
        self.wide_select(negative, zero, root)
    }

    /// Of a number that is not negative.
    pub fn wide_root(&mut self, x: Ref) -> Ref {
        if self.width == Width::Double {
            let (ty, x) = (self.b.f64(), self.double(x));
            return Ref::Double(self.b.glsl(Glsl::Sqrt, ty, &[x]));
        }
        let root = self.by_driver(Glsl::Sqrt, x);
        if self.width == Width::Single {
            return root;
        }
        let (first, square) = (self.high(root), self.wide_mul(root, root));
        let (rest, twice) = (self.difference(x, square), self.b.fadd(first, first));
        let low = self.b.fdiv(rest, twice);
        self.normalized(first, low)
    }

    pub fn wide_floor(&mut self, x: Ref) -> Ref {
        match x {
            Ref::Single(_) | Ref::Open(_) => self.by_driver(Glsl::Floor, x),
            Ref::Pair(high, low) => {
                let whole = self.b.call(Glsl::Floor, high);
                let (is_whole, below) = (self.b.feq(whole, high), self.b.call(Glsl::Floor, low));
                let low = self.b.select(is_whole, below, 0.0);
                self.normalized(whole, low)
            }
            Ref::Double(id) => {
                let ty = self.b.f64();
                Ref::Double(self.b.glsl(Glsl::Floor, ty, &[id]))
            }
        }
    }

    /// `x - y`, accurate to f32.
    pub fn difference(&mut self, x: Ref, y: Ref) -> F {
        if matches!(x, Ref::Double(_)) || matches!(y, Ref::Double(_)) {
            let difference = self.in_double(Op::FSub, x, y);
            return self.high(difference);
        }
        // The application cannot have a difference in which one side is a shadow's own.
        let is_own = matches!(x, Ref::Single(value) if self.b.known(value.0).is_none());
        let (x_high, y_high) = (self.high(x), if is_own { self.peek(y) } else { self.high(y) });
        let highs = self.b.fsub(x_high, y_high);
        if x.single().is_some() && y.single().is_some() {
            return highs;
        }
        let (x_low, y_low) = (self.low(x), self.low(y));
        let lows = self.b.fsub(x_low, y_low);
        let lows = self.or_zero(lows);
        self.b.fadd(highs, lows)
    }

    pub fn wide_less(&mut self, x: Ref, y: Ref) -> B {
        if let (Some(x), Some(y)) = (x.single(), y.single()) {
            return self.b.flt(x, y);
        }
        if matches!(x, Ref::Double(_)) || matches!(y, Ref::Double(_)) {
            let operands = [self.double(x), self.double(y)];
            return B(self.b.pure(Op::FOrdLessThan, self.b.bool, &operands));
        }
        let difference = self.difference(x, y);
        self.b.flt(difference, 0.0)
    }

    pub fn wide_is_nonzero(&mut self, x: Ref) -> B {
        let zero = self.b.lit::<F>(0.0);
        let operands = match x {
            Ref::Double(id) => [id, self.double(Ref::Single(zero))],
            _ => [self.peek(x).0, zero.0],
        };
        B(self.b.pure(Op::FOrdNotEqual, self.b.bool, &operands))
    }

    pub fn wide_select(&mut self, condition: B, yes: Ref, no: Ref) -> Ref {
        match (yes, no) {
            (Ref::Single(yes), Ref::Single(no)) => Ref::Single(self.b.select(condition, yes, no)),
            (Ref::Single(yes) | Ref::Open(yes), Ref::Single(no) | Ref::Open(no)) => {
                Ref::Open(self.b.select(condition, yes, no))
            }
            (Ref::Double(_), _) | (_, Ref::Double(_)) => {
                let (ty, yes, no) = (self.b.f64(), self.double(yes), self.double(no));
                Ref::Double(self.b.select_id(ty, condition, yes, no))
            }
            _ => {
                let [yes, no] = [yes, no].map(|x| (self.high(x), self.low(x)));
                Ref::Pair(
                    self.b.select(condition, yes.0, no.0),
                    self.b.select(condition, yes.1, no.1),
                )
            }
        }
    }

    /// The top 12 bits of the significand and the rest, whose products are exact.
    fn halves(&mut self, x: F) -> (F, F) {
        let bits = self.b.bits(x);
        let top = self.b.and(bits, 0xffff_f000);
        let top = self.b.float(top);
        (top, self.b.fsub(x, top))
    }

    fn normalized(&mut self, high: F, low: F) -> Ref {
        let low = self.or_zero(low);
        let sum = self.b.fadd(high, low);
        let taken = self.b.fsub(sum, high);
        Ref::Pair(sum, self.b.fsub(low, taken))
    }

    /// The low part of an Inf is NaN, and must not spread to the high part.
    fn or_zero(&mut self, low: F) -> F {
        let finite = self.b.is_finite(low);
        self.b.select(finite, low, 0.0)
    }
}
