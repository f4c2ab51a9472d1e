//! Measures how far two snapshots of one image or buffer are apart, in the thresholds' own units.

use serde::Serialize;
use ulpscope_graph::layout;
use ulpscope_graph::module::{Id, Module, Scalar};
use ulpscope_trace::config::{DARKEST, Encoding, Thresholds};

use crate::picture::Texels;

/// In a buffer, an error counts against the value itself, or this share of the largest if that is more.
const SMALLEST_SCALE: f64 = 0.125;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Difference {
    /// The texels, or the numbers of a buffer that are not 0 in both runs.
    pub total: u64,
    /// Those that differ by more than the threshold.
    pub beyond: u64,
    /// Those of them that no moved edge or flipped decision explains.
    pub stray: u64,
    /// Those that are NaN or Inf in one run alone.
    pub non_finite: u64,
    /// The largest and the mean finite error, as multiples of the threshold.
    pub worst: f64,
    pub mean: f64,
}

impl Difference {
    /// Any rounding moves a few edges, so those count only past the share of flips that is allowed. A
    /// stray value is no edge, and counts past that share of the allowance.
    pub fn is_damage(&self, thresholds: &Thresholds) -> bool {
        let allowed = f64::from(thresholds.flips) * self.total as f64;
        self.non_finite > 0
            || self.beyond as f64 > allowed
            || self.stray as f64 > allowed * f64::from(thresholds.flips)
    }

    fn count(&mut self, error: f64, is_stray: impl FnOnce() -> bool) {
        self.total += 1;
        self.beyond += u64::from(error > 1.0);
        self.stray += u64::from(error > 1.0 && is_stray());
        self.non_finite += u64::from(error.is_infinite());
        let finite = if error.is_finite() { error } else { 0.0 };
        self.worst = self.worst.max(finite);
        self.mean += (finite - self.mean) / self.total as f64;
    }
}

/// `tolerance` is the difference that counts as 1. The result is infinite where one value alone is finite.
fn error(reference: f64, other: f64, tolerance: f64) -> f64 {
    match (reference.is_finite(), other.is_finite()) {
        (true, true) if reference != other => {
            ((reference - other).abs() / tolerance).min(f32::MAX.into())
        }
        (first, second) if first != second => f64::INFINITY,
        _ => 0.0,
    }
}

/// Two images of one size and format.
pub struct Images<'a> {
    pub reference: Texels<'a>,
    pub other: Texels<'a>,
    pub thresholds: Thresholds,
}

impl Images<'_> {
    pub fn difference(&self) -> Difference {
        let ([width, height], mut difference) = (self.reference.size(), Difference::default());
        (0..width * height)
            .for_each(|texel| difference.count(self.error(texel), || self.is_stray(texel)));
        difference
    }

    /// In the worst channel.
    pub fn error(&self, texel: usize) -> f64 {
        let errors = (0..self.reference.layout.channels.len()).map(|channel| {
            let [reference, other] =
                [&self.reference, &self.other].map(|it| it.value(texel, channel));
            error(reference.into(), other.into(), self.tolerance(channel, reference).into())
        });
        errors.fold(0.0, f64::max)
    }

    fn tolerance(&self, channel: usize, reference: f32) -> f32 {
        // A whole number of steps, read back as a float, may come out a hair too large.
        const SLACK: f32 = 1.001;
        let (encoding, bits) =
            (self.reference.layout.encoding, self.reference.layout.channels[channel].bits as u8);
        let steps = self.thresholds.color / encoding.steps(bits);
        SLACK
            * match encoding {
                _ if self.reference.is_depth() => self.thresholds.depth / Encoding::Unorm.steps(16),
                Encoding::Integer => 0.5,
                Encoding::Float => steps * reference.abs().max(DARKEST),
                _ => steps,
            }
    }

    /// Whether a texel lies outside all that the reference has at it and beside it.
    fn is_stray(&self, texel: usize) -> bool {
        let [width, height] = self.reference.size();
        let around = |at: usize, side: usize| at.saturating_sub(1)..(at + 2).min(side);
        let neighbours = around(texel / width, height)
            .flat_map(|y| around(texel % width, width).map(move |x| y * width + x));
        (0..self.reference.layout.channels.len()).any(|channel| {
            let (value, mut near) = (
                self.other.value(texel, channel),
                neighbours.clone().map(|it| self.reference.value(it, channel)),
            );
            let reaches_down = near.clone().any(|it| it - self.tolerance(channel, it) <= value);
            !(reaches_down && near.any(|it| it + self.tolerance(channel, it) >= value))
        })
    }
}

/// The type that a shader gives to a buffer.
pub struct Contents<'m> {
    pub module: &'m Module<'m>,
    pub ty: Id,
    /// Its unsigned words are pairs of fp16.
    pub packs_halves: bool,
}

impl Contents<'_> {
    pub fn difference(
        &self,
        [reference, other]: [&[u8]; 2],
        thresholds: &Thresholds,
    ) -> Difference {
        let (bytes, mut largest) = (reference.len().min(other.len()), 0f64);
        self.for_each_number(bytes, |offset, scalar| {
            let value = layout::read(&reference[offset..], scalar).abs();
            largest =
                if scalar.is_float() && value.is_finite() { largest.max(value) } else { largest };
        });
        let mut difference = Difference::default();
        self.for_each_number(bytes, |offset, scalar| {
            let [reference, other] =
                [reference, other].map(|it| layout::read(&it[offset..], scalar));
            let scale = reference.abs().max(SMALLEST_SCALE * largest);
            let tolerance =
                if scalar.is_float() { scale * f64::from(thresholds.relative) } else { 0.5 };
            // The part of a buffer that nothing has written would water the shares down.
            if reference != 0.0 || other != 0.0 {
                difference.count(error(reference, other, tolerance), || scalar.is_float());
            }
        });
        difference
    }

    fn for_each_number(&self, bytes: usize, mut visit: impl FnMut(usize, Scalar)) {
        layout::for_each_scalar(self.module, self.ty, bytes, |_, offset, scalar| match scalar {
            Scalar::Int { bits: 32, signed: false } if self.packs_halves => {
                [offset, offset + 2].into_iter().for_each(|half| visit(half, Scalar::Float(16)));
            }
            _ => visit(offset, scalar),
        });
    }
}
