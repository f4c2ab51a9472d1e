//! The single steps of the modelled GPU, written as f32 instructions. The `emulate` mode and the
//! audit's narrow shadows are both made of these, so that the two are one GPU.

use rspirv::spirv::GlslStd450Op as Glsl;
use ulpscope_model::{
    Arithmetic, Extreme, Function, GpuModel, Range, Rounding, Sums, UnfitDivisors, Whole,
};

use super::{B, Builder, F, Known, U};

/// Computes on plain values, with no reference and no blame.
pub struct Steps<'b, 'm> {
    b: &'b mut Builder<'m>,
    /// `None` leaves every result in f32.
    gpu: Option<GpuModel>,
    /// The terms are squares, and their sum is still to be tested for an overflow.
    sums_squares: bool,
    /// Whether the result of the last step is finite, where that is known without a further test.
    pub is_finite: Option<B>,
}

impl<'b, 'm> Steps<'b, 'm> {
    pub fn in_half(b: &'b mut Builder<'m>, gpu: GpuModel) -> Steps<'b, 'm> {
        Steps { gpu: Some(gpu), ..Steps::in_f32(b) }
    }

    pub fn in_f32(b: &'b mut Builder<'m>) -> Steps<'b, 'm> {
        Steps { b, gpu: None, sums_squares: false, is_finite: None }
    }

    fn round(&mut self, x: F, known: Known) -> F {
        let Some(gpu) = self.gpu else { return x };
        let rounded = self.b.round_to_half(x, gpu, known);
        self.is_finite = Some(rounded.in_range);
        rounded.value
    }

    /// A sum of squares only grows. So it is never tiny unless its terms are, and if any step
    /// overflows then the last one does too.
    fn sum_of_squares(&mut self, terms: &[[F; 2]], gpu: GpuModel) -> Option<F> {
        let ([x, y], others) = terms.split_last()?;
        let mut steps = Steps { sums_squares: true, ..Steps::in_half(self.b, gpu) };
        let so_far = ulpscope_model::sum_of_products(&mut steps, others, None)?;
        let last = steps.mul(*x, *y);
        let sum = self.b.fadd(so_far, last);
        Some(self.round(sum, Known { not_tiny: true, ..Known::default() }))
    }
}

impl Sums for Steps<'_, '_> {
    type Number = F;

    fn add(&mut self, x: F, y: F) -> F {
        let sum = self.b.sum_to_round(x, y, self.gpu);
        match self.gpu {
            None => sum,
            Some(_) if self.sums_squares => self.b.round_to_nearest(sum),
            Some(gpu) => self.round(sum, self.b.known_of_sum([x, y], gpu)),
        }
    }

    fn mul(&mut self, x: F, y: F) -> F {
        let product = self.b.fmul(x, y);
        match self.gpu {
            None => product,
            Some(gpu) if self.sums_squares => self.b.round_without_overflow(product, gpu),
            Some(gpu) => self.round(product, self.b.known_of_product([x, y], gpu)),
        }
    }
}

impl Arithmetic for Steps<'_, '_> {
    type Truth = B;

    fn constant(&mut self, value: f32) -> F {
        let value = self.b.lit(value);
        self.round(value, Known::default())
    }

    fn neg(&mut self, x: F) -> F {
        self.b.neg(x)
    }

    fn abs(&mut self, x: F) -> F {
        self.b.abs(x)
    }

    fn div(&mut self, x: F, y: F) -> F {
        let quotient = self.b.fdiv(x, y);
        let quotient = self.gpu.map_or(quotient, |gpu| self.b.by_reciprocal(quotient, y, gpu));
        self.round(quotient, Known::default())
    }

    fn fused(&mut self, x: F, y: F, z: F) -> F {
        // The product of two fp16 numbers is exact in f32.
        let product = self.b.fmul(x, y);
        let sum = self.b.sum_to_round(product, z, self.gpu);
        self.round(sum, Known::default())
    }

    fn call(&mut self, function: Function, x: F) -> F {
        let result = self.b.function_of(function, x);
        self.round(result, Known::of_function(function))
    }

    fn atan2(&mut self, y: F, x: F) -> F {
        let angle = self.b.angle(y, x);
        self.round(angle, Known::default())
    }

    fn whole(&mut self, kind: Whole, x: F) -> F {
        self.b.whole(kind, x)
    }

    fn extreme(&mut self, kind: Extreme, x: F, y: F) -> F {
        let takes_y = self.b.takes_second(kind, x, y);
        self.b.select(takes_y, y, x)
    }

    fn less(&mut self, x: F, y: F) -> B {
        self.b.flt(x, y)
    }

    fn choose(&mut self, truth: B, yes: F, no: F) -> F {
        self.b.select(truth, yes, no)
    }

    fn sum_of_products(&mut self, terms: &[[F; 2]], addend: Option<F>) -> F {
        // Where the range ends early, a square may overflow and yet be rounded back into it.
        let overflows_late =
            |gpu: &GpuModel| (gpu.rounding, gpu.range) == (Rounding::Nearest, Range::Fp16);
        let are_squares = addend.is_none() && terms.iter().all(|[x, y]| x == y);
        let gpu = self.gpu.filter(|gpu| are_squares && overflows_late(gpu));
        gpu.and_then(|gpu| self.sum_of_squares(terms, gpu))
            .or_else(|| ulpscope_model::sum_of_products(self, terms, addend))
            .unwrap_or_else(|| self.b.lit(0.0))
    }
}

/// The GLSL.std.450 instruction for a function.
pub fn built_in(function: Function) -> Glsl {
    match function {
        Function::Sin => Glsl::Sin,
        Function::Cos => Glsl::Cos,
        Function::Atan => Glsl::Atan,
        Function::Exp => Glsl::Exp,
        Function::Exp2 => Glsl::Exp2,
        Function::Log => Glsl::Log,
        Function::Log2 => Glsl::Log2,
        Function::Sqrt | Function::RootOfSquares => Glsl::Sqrt,
        Function::InverseSqrt | Function::InverseRootOfSquares => Glsl::InverseSqrt,
    }
}

/// Results before they are rounded. Drivers differ outside a function's domain, and these do not.
impl Builder<'_> {
    /// `x + y`, ready to be rounded as `gpu` does.
    pub fn sum_to_round(&mut self, x: F, y: F, gpu: Option<GpuModel>) -> F {
        let sum = self.fadd(x, y);
        let is_directed = gpu.is_some_and(|gpu| gpu.rounding != Rounding::Nearest);
        if is_directed { self.keep_inexact(sum, x, y) } else { sum }
    }

    /// An f32 sum can lose a small term altogether, which a directed rounding has to see. So the
    /// sum moves one f32 step toward what was lost, which Knuth's two-sum recovers.
    fn keep_inexact(&mut self, sum: F, a: F, b: F) -> F {
        let b_kept = self.fsub(sum, a);
        let a_kept = self.fsub(sum, b_kept);
        let (a_lost, b_lost) = (self.fsub(a, a_kept), self.fsub(b, b_kept));
        let lost = self.fadd(a_lost, b_lost);
        let outward = self.fmul(lost, sum);
        let (grows, shrinks) = (self.flt(0.0, outward), self.flt(outward, 0.0));
        let bits = self.bits(sum);
        // Only an even significand moves, so that the step never lands on an fp16 value.
        let (larger, smaller) = (self.or(bits, 1), self.isub(bits, 1));
        let smaller = self.or(smaller, 1);
        let bits: U = self.select(shrinks, smaller, bits);
        let bits: U = self.select(grows, larger, bits);
        self.float(bits)
    }

    /// What becomes of a quotient when the reciprocal of its divisor has to fit in 16 bits.
    pub fn by_reciprocal(&mut self, quotient: F, divisor: F, gpu: GpuModel) -> F {
        let size = self.magnitude(divisor);
        let (is_unfit, factor) = match gpu.unfit_divisors() {
            UnfitDivisors::Above(bound) => (self.slt(bound.to_bits(), size), 0.0),
            UnfitDivisors::Below(bound) => (self.slt(size, bound.to_bits()), f32::INFINITY),
        };
        match self.known(is_unfit.0) {
            Some(0) => return quotient,
            // Drivers fold a product with a constant 0 to 0, which would swallow an Inf or a NaN.
            Some(_) if factor == 0.0 => {
                let (bits, is_finite) = (self.bits(quotient), self.is_finite(quotient));
                let sign = self.and(bits, 1 << 31);
                let zero = self.float(sign);
                return self.select(is_finite, zero, f32::NAN);
            }
            _ => {}
        }
        let factor: F = self.select(is_unfit, factor, 1.0);
        self.fmul(quotient, factor)
    }

    pub fn function_of(&mut self, function: Function, x: F) -> F {
        let mut result = self.call(built_in(function), x);
        if matches!(function, Function::Log | Function::Log2) {
            // Some drivers take the logarithm from the exponent bits, and stay finite at 0 and Inf.
            let (is_zero, is_finite) = (self.feq(x, 0.0), self.is_finite(x));
            result = self.select(is_zero, f32::NEG_INFINITY, result);
            result = self.select(is_finite, result, x);
        }
        let is_undefined = match function {
            Function::RootOfSquares | Function::InverseRootOfSquares => return result,
            Function::Atan => self.is_nan(x),
            Function::Sqrt | Function::InverseSqrt | Function::Log | Function::Log2 => {
                self.flt(x, 0.0)
            }
            Function::Sin | Function::Cos => {
                let is_finite = self.is_finite(x);
                self.not(is_finite)
            }
            Function::Exp | Function::Exp2 => {
                // Some drivers clamp the argument, and so never overflow.
                let overflows =
                    self.flt(if function == Function::Exp2 { 128.0 } else { f32::MAX.ln() }, x);
                result = self.select(overflows, f32::INFINITY, result);
                self.is_nan(x)
            }
        };
        self.select(is_undefined, f32::NAN, result)
    }

    /// `atan2`, which is NaN at the origin and for a NaN.
    pub fn angle(&mut self, y: F, x: F) -> F {
        let angle = F(self.glsl(Glsl::Atan2, self.f32, &[y.0, x.0]));
        let [height, width] = [y, x].map(|side| self.abs(side));
        let distance = self.fadd(height, width);
        let is_defined = self.flt(0.0, distance);
        self.select(is_defined, angle, f32::NAN)
    }

    pub fn whole(&mut self, kind: Whole, x: F) -> F {
        let function = match kind {
            Whole::Floor => Glsl::Floor,
            Whole::Ceil => Glsl::Ceil,
            Whole::Trunc => Glsl::Trunc,
            Whole::Nearest => Glsl::RoundEven,
        };
        self.call(function, x)
    }

    /// Whether a minimum or maximum gives `y`.
    pub fn takes_second(&mut self, kind: Extreme, x: F, y: F) -> B {
        let is_beyond = if kind.largest { self.flt(x, y) } else { self.flt(y, x) };
        let for_nan = self.is_nan(if kind.drops_nan { x } else { y });
        self.either(is_beyond, for_nan)
    }
}
