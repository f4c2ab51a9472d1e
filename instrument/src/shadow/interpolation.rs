//! Measures what the rasterizer loses when it rounds an interpolated f32.
//!
//! Near 140000 an f32 moves in steps of 1/64, so each pixel's value may be off by that much, even if
//! the vertices are exact. Take the same round number from all three vertices, and the small rest,
//! the *fine part*, is interpolated with digits to spare. A pixel finds the same round number from
//! its own value, and the two fine parts differ by the rounding.

use rspirv::spirv::Op;

use crate::emit::{Builder, F};

/// The f32 values are divided into spans of so many, and the round number is the start of a span.
/// A longer span holds larger triangles, and leaves the fine part fewer spare digits.
const SPAN: u32 = 1 << 19;
/// Keeps whole numbers and powers of two, around which values gather, away from the ends of a span.
const PHASE: u32 = SPAN / 3;
/// No rasterizer is off by more ULPs than this, so a larger difference has another reason.
const MOST_ULPS: f32 = 8.0;

impl Builder<'_> {
    pub fn fine_part(&mut self, x: F) -> F {
        let (bits, magnitude) = (self.bits(x), self.magnitude(x));
        let shifted = self.iadd(magnitude, PHASE);
        let start = self.and(shifted, !(SPAN - 1));
        let start = self.isub(start, PHASE);
        let (start, sign) = (self.smax(start, 0), self.and(bits, 1 << 31));
        let round = self.or(start, sign);
        let round = self.float(round);
        self.fsub(x, round)
    }

    /// The size of so many ULPs of `x`.
    pub fn ulps(&mut self, x: F, count: f32) -> F {
        let bits = self.bits(x);
        let power = self.and(bits, f32::INFINITY.to_bits());
        let power = self.float(power);
        self.fmul(power, count * f32::EPSILON)
    }

    /// What has to be added to an interpolated `real` to make it exact. It is 0 where that cannot be
    /// told. All four pixels of a quad have to run this.
    pub fn interpolation_error(&mut self, real: F, interpolated_fine_part: F) -> F {
        let own = self.fine_part(real);
        let error = self.fsub(interpolated_fine_part, own);
        // Vertices in different spans give a difference that is large, or steep where it is not.
        let (size, slope) = (self.abs(error), F(self.value(Op::Fwidth, self.f32, &[error.0])));
        let slope = self.fmul(slope, 0.5);
        let (worst, most) = (self.fmax(size, slope), self.ulps(real, MOST_ULPS));
        let (is_small, is_number) = (self.flt(worst, most), self.flt(size, most));
        let is_known = self.both(is_small, is_number);
        // The fine part has a little noise of its own, which rounding to quarters of a ULP removes.
        let large = self.ulps(real, 0.375 / f32::EPSILON);
        let sum = self.fadd(error, large);
        let rounded = self.fsub(sum, large);
        self.select(is_known, rounded, 0.0)
    }
}
