//! Elementary functions of the reference shadow.
//!
//! A reference for f32 cannot use the driver's f32 functions: their rounding is the very error
//! that `1 - cos(x)` magnifies. These series take their leading terms at full width and the tail
//! in f32. That gives about 30 bits, and more where the result is close to its leading term.

use std::f64::consts::{FRAC_2_PI, FRAC_PI_2, LN_2, LOG2_E};

use rspirv::spirv::{GlslStd450Op as Glsl, Op};

use super::{Math, Ref, Width};
use crate::emit::{F, U};

impl Math<'_, '_> {
    pub fn wide_exp(&mut self, x: Ref) -> Ref {
        if self.width == Width::Single {
            return self.by_driver(Glsl::Exp, x);
        }
        // Far outside f32 either way, and two f32 factors still reach it.
        let x = self.wide_clamp(x, 170.0);
        let (octaves, t) = self.reduce(x, LOG2_E, LN_2);
        let high = self.high(t);
        let tail = self.series(
            high,
            &[1.0 / 6.0, 1.0 / 24.0, 1.0 / 120.0, 1.0 / 720.0, 1.0 / 5040.0, 1.0 / 40320.0],
        );
        let tail = self.b.fmul(tail, high);
        let mut sum = Ref::Single(tail);
        for (coefficient, multiply) in [(0.5, true), (1.0, true), (1.0, false)] {
            let coefficient = self.wide_constant(coefficient);
            sum = self.wide_add(sum, coefficient);
            if multiply {
                sum = self.wide_mul(sum, t);
            }
        }
        let first = self.b.sar(octaves, 1);
        for part in [first, self.b.isub(octaves, first)] {
            let factor = self.power_of_two(part);
            sum = self.wide_scale(sum, factor);
        }
        sum
    }

    /// Of `|x|`.
    pub fn wide_log(&mut self, x: Ref) -> Ref {
        let x = self.wide_abs(x);
        let rough = self.by_driver(Glsl::Log, x);
        if self.width == Width::Single {
            return rough;
        }
        let high = self.high(x);
        let bits = self.b.bits(high);
        let from_root_half = self.b.isub(bits, std::f32::consts::FRAC_1_SQRT_2.to_bits());
        let octaves = self.b.sar(from_root_half, 23);
        let down = self.b.isub(0, octaves);
        let (factor, one) = (self.power_of_two(down), self.wide_constant(1.0));
        let m = self.wide_scale(x, factor);
        // log(m) is 2 atanh(s).
        let (above, below) = (self.wide_sub(m, one), self.wide_add(m, one));
        let s = self.wide_div(above, below);
        let atanh = self.odd_series(s, &[1.0 / 3.0, 1.0 / 5.0, 1.0 / 7.0, 1.0 / 9.0, 1.0 / 11.0]);
        let two = self.b.lit(2.0);
        let fraction = self.wide_scale(atanh, two);
        let octaves = F(self.b.pure(Op::ConvertSToF, self.b.f32, &[octaves.0]));
        let whole = self.wide_times(Ref::Single(octaves), LN_2);
        let exact = self.wide_add(whole, fraction);
        let above_subnormals = self.b.isub(bits, f32::MIN_POSITIVE.to_bits());
        let ordinary =
            self.b.ult(above_subnormals, 1e37f32.to_bits() - f32::MIN_POSITIVE.to_bits());
        self.wide_select(ordinary, exact, rough)
    }

    pub fn wide_sin_cos(&mut self, x: Ref, cosine: bool) -> Ref {
        if self.width == Width::Single {
            return self.by_driver(if cosine { Glsl::Cos } else { Glsl::Sin }, x);
        }
        let (quadrant, t) = self.reduce(x, FRAC_2_PI, FRAC_PI_2);
        let sin = self.odd_series(t, &[-1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0, 1.0 / 362_880.0]);
        let square = self.wide_mul(t, t);
        let high = self.high(square);
        let tail =
            self.series(high, &[1.0 / 24.0, -1.0 / 720.0, 1.0 / 40320.0, -1.0 / 3_628_800.0]);
        let (tail, half, one) =
            (self.b.fmul(tail, high), self.wide_constant(0.5), self.wide_constant(1.0));
        let factor = self.wide_sub(Ref::Single(tail), half);
        let drop = self.wide_mul(factor, square);
        let cos = self.wide_add(one, drop);
        let quadrant = self.b.iadd(quadrant, u32::from(cosine));
        let [odd, negative] = [1, 2].map(|bit| {
            let bit = self.b.and(quadrant, bit);
            self.b.ine(bit, 0)
        });
        let value = self.wide_select(odd, cos, sin);
        let negated = self.wide_neg(value);
        self.wide_select(negative, negated, value)
    }

    pub fn wide_times(&mut self, x: Ref, constant: f64) -> Ref {
        let constant = self.wide_constant(constant);
        self.wide_mul(x, constant)
    }

    /// Keeps a NaN.
    pub fn wide_clamp(&mut self, x: Ref, limit: f32) -> Ref {
        let high = self.high(x);
        let size = self.b.abs(high);
        let (beyond, negative) = (self.b.flt(limit, size), self.b.flt(high, 0.0));
        let bound = self.b.select(negative, -limit, limit);
        self.wide_select(beyond, Ref::Single(bound), x)
    }

    pub fn by_driver(&mut self, function: Glsl, x: Ref) -> Ref {
        let operand = self.peek(x);
        let result = self.b.call(function, operand);
        if matches!(x, Ref::Open(_)) { Ref::Open(result) } else { Ref::Single(result) }
    }

    /// `x` as a whole number of periods and a rest.
    fn reduce(&mut self, x: Ref, frequency: f64, period: f64) -> (U, Ref) {
        let high = self.high(x);
        let periods = self.b.fmul(high, frequency as f32);
        let periods = self.b.call(Glsl::RoundEven, periods);
        let whole = self.wide_times(Ref::Single(periods), period);
        (U(self.b.pure(Op::ConvertFToS, self.b.u32, &[periods.0])), self.wide_sub(x, whole))
    }

    fn power_of_two(&mut self, exponent: U) -> F {
        let biased = self.b.iadd(exponent, 127);
        let bits = self.b.shl(biased, 23);
        self.b.float(bits)
    }

    /// `c[0] + c[1] x + ...` in f32.
    fn series(&mut self, x: F, coefficients: &[f32]) -> F {
        let mut sum = self.b.lit(coefficients[coefficients.len() - 1]);
        for &coefficient in coefficients.iter().rev().skip(1) {
            let product = self.b.fmul(sum, x);
            sum = self.b.fadd(product, coefficient);
        }
        sum
    }

    /// `x + c[0] x^3 + c[1] x^5 + ...`.
    fn odd_series(&mut self, x: Ref, coefficients: &[f32]) -> Ref {
        let high = self.high(x);
        let square = self.b.fmul(high, high);
        let (sum, cube) = (self.series(square, coefficients), self.b.fmul(square, high));
        let tail = self.b.fmul(sum, cube);
        self.wide_add(x, Ref::Single(tail))
    }
}
