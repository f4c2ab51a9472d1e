//! Tests for the excuses that need a value's shadows. Where one holds, the two shadows are made to
//! agree again, so that no later sink sees their difference.

use ulpscope_trace::layout::Event;

use super::decisions::F32_NOISE;
use super::{Math, Num, Ref};
use crate::emit::{B, F, U};

/// A relative error that is a few roundings in fp16.
const HALF_NOISE: f32 = 1.0 / 512.0;
/// Noise that has fewer levels than this in a period has collapsed into bands.
const FEWEST_LEVELS: f32 = 32.0;
/// A value that moves by less than this part of a period from one invocation to the next is smooth.
const SMOOTH_STEP: f32 = 1.0 / 16.0;
/// A sine that is scaled to span this many periods is a hash, and no waveform.
const FEWEST_WRAPS: f32 = 256.0;
/// Rasterizers place a vertex to this part of a pixel.
const SUBPIXEL: f32 = 1.0 / 256.0;

impl Math<'_, '_> {
    /// Whether wrapping `x` by `period` gives noise in both shadows. `steps` has, for each
    /// neighbour, how far the narrow shadow and the reference of `x` move on the way there.
    pub fn wraps_to_noise(
        &mut self,
        x: Num,
        period: F,
        sine_gain: Option<f32>,
        steps: &[[F; 2]],
    ) -> B {
        let period = self.b.abs(period);
        let (half, smooth) = (self.b.fmul(period, 0.5), self.b.fmul(period, SMOOTH_STEP));
        let (mut jumps, mut is_rough) = (self.b.lit(false), self.b.lit(true));
        let mut is_one_cell = self.b.lit(true);
        for step in steps {
            let [narrow, reference] = step.map(|it| self.b.abs(it));
            let (far, least) = (self.b.fle(half, reference), self.b.fmin(narrow, reference));
            // Noise may be constant along one axis, as that of scan lines is.
            let (is_still, moves) = (self.b.feq(reference, 0.0), self.b.fle(smooth, least));
            let either = self.b.either(is_still, moves);
            is_one_cell = self.b.both(is_one_cell, is_still);
            (jumps, is_rough) = (self.b.either(jumps, far), self.b.both(is_rough, either));
        }
        if let Some(gain) = sine_gain {
            // Value noise hashes the corners of a cell, so all neighbours within it agree. Cells get
            // values of their own for as long as the sine still follows its angle.
            let (error, gain) = (self.error(x), self.b.lit(gain));
            let (follows, wraps_often) =
                (self.within(error, 0.5, gain), self.within(period, 1.0 / FEWEST_WRAPS, gain));
            let is_hash = self.b.both(follows, wraps_often);
            let is_hashed_cell = self.b.both(is_hash, is_one_cell);
            jumps = self.b.either(jumps, is_hashed_cell);
        }
        // An f32 has only the digits of an fp16 number if it has come through one.
        let bits = self.b.bits(x.narrow);
        let low_bits = self.b.and(bits, 0x1fff);
        let is_half = self.b.ieq(low_bits, 0);
        let periods: F =
            self.b.select(is_half, 2048.0 / FEWEST_LEVELS, 8_388_608.0 / FEWEST_LEVELS);
        let (size, limit) = (self.b.abs(x.narrow), self.b.fmul(period, periods));
        let (has_levels, is_noise) = (self.b.flt(size, limit), self.b.both(jumps, is_rough));
        self.b.both(has_levels, is_noise)
    }

    /// Whether `x` is within the `bound` of a packing, and its error is only the rounding of f32.
    pub fn is_packed_with_its_rounding(&mut self, x: Num, bound: f32) -> B {
        let (error, size) = (self.error(x), self.b.abs(x.narrow));
        let (is_rounding, fits) =
            (self.within(error, F32_NOISE, x.narrow), self.b.fle(size, bound));
        self.b.both(is_rounding, fits)
    }

    /// Whether `x` has neither overflowed nor been flushed to 0.
    pub fn is_in_range(&mut self, x: Num) -> B {
        let flushed = self.b.has_event(x.tag, Event::Underflow);
        let (is_kept, is_finite) = (self.b.not(flushed), self.b.is_finite(x.narrow));
        self.b.both(is_kept, is_finite)
    }

    /// Whether the error of `residual` is within the `tolerance` that it is held to.
    pub fn is_resolved(&mut self, residual: Num, tolerance: Num) -> B {
        let error = self.error(residual);
        self.within(error, 1.0, tolerance.narrow)
    }

    /// Whether two passes of an iteration differ by no more than rounding, in both shadows.
    pub fn is_settled(&mut self, x: Num, y: Num) -> B {
        let noise = if x.half || y.half { HALF_NOISE } else { F32_NOISE };
        let gaps = [self.b.fsub(x.narrow, y.narrow), self.difference(x.reference, y.reference)];
        let [narrow, reference] = gaps.map(|gap| self.within(gap, noise, x.narrow));
        let (small, finite) = (self.b.both(narrow, reference), self.b.is_finite(x.narrow));
        self.b.both(small, finite)
    }

    /// Whether an error is finer than a rasterizer's, for a value that moves so far in one pixel.
    pub fn is_under_a_pixel(&mut self, error: F, step: F) -> B {
        self.within(error, SUBPIXEL, step)
    }

    /// The narrow shadow less the reference.
    pub fn error(&mut self, x: Num) -> F {
        self.difference(Ref::Single(x.narrow), x.reference)
    }

    /// `x` with no error where `is_excused`. The shadow that this device really computes stays, since
    /// branches and texture reads go by that one.
    pub fn healed(&mut self, x: Num, is_excused: B) -> Num {
        let blameless = self.blame(Event::Rounding);
        let tag: U = self.b.select(is_excused, blameless, x.tag);
        if !self.is_relaxed {
            let reference = self.wide_select(is_excused, Ref::Single(x.narrow), x.reference);
            return Num { reference, tag, ..x };
        }
        let exact = Num { narrow: self.high(x.reference), tag: blameless, half: false, ..x };
        let rounded = self.narrowed(exact).narrow;
        Num { narrow: self.b.select(is_excused, rounded, x.narrow), tag, ..x }
    }
}
