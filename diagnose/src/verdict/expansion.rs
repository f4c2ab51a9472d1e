//! A bound on the error of an expression that holds however it is rearranged.
//!
//! Multiplied out, an expression is a sum of products. Associating, distributing and fusing change
//! which partial results are rounded, but none of those is larger than the sum of the magnitudes of
//! the products, and no product takes more roundings than it has factors.

use ulpscope_intervals::{Format, Interval};

/// Vulkan's and WGSL's error for one division.
const DIVISION_ULPS: f64 = 2.5;

#[derive(Clone, Copy, Debug)]
pub struct Expansion {
    /// The value in exact arithmetic.
    pub value: f64,
    /// The sum of the magnitudes of the products.
    magnitude: f64,
    /// The error of the products, before they are added.
    product_error: f64,
    terms: f64,
    /// The most factors in one product.
    factors: f64,
    /// Bounds on the magnitude of a partial product, and on its inverse.
    largest: f64,
    largest_inverse: f64,
    /// The narrowest format that takes part, if any step is rounded.
    format: Option<Format>,
    /// Whether arithmetic that was not captured takes part, so that the bound is a presumption.
    pub presumed: bool,
}

impl Expansion {
    /// A value that no rearrangement can take apart, and that is known to within `error`.
    pub fn atom(value: f64, error: f64) -> Self {
        Self {
            value,
            magnitude: value.abs(),
            product_error: error,
            terms: 1.0,
            factors: 1.0,
            largest: value.abs().max(1.0),
            largest_inverse: value.abs().recip().max(1.0),
            format: None,
            presumed: false,
        }
    }

    /// A value that could be anything.
    pub fn indeterminate() -> Self {
        Self::atom(0.0, f64::INFINITY)
    }

    /// The value of arithmetic that was not captured, presumed to be within `error`.
    pub fn hidden(value: f64, error: f64) -> Self {
        Self { presumed: true, ..Self::atom(value, error) }
    }

    pub fn negated(self) -> Self {
        Self { value: -self.value, ..self }
    }

    pub fn plus(self, other: Self, format: Format) -> Self {
        Self {
            value: self.value + other.value,
            magnitude: self.magnitude + other.magnitude,
            product_error: self.product_error + other.product_error,
            terms: self.terms + other.terms,
            ..self.widest(other, format)
        }
    }

    pub fn minus(self, other: Self, format: Format) -> Self {
        self.plus(other.negated(), format)
    }

    pub fn times(self, other: Self, format: Format) -> Self {
        let merged = self.widest(other, format);
        let magnitude = self.magnitude * other.magnitude;
        let carried = self.product_error * (other.magnitude + other.product_error)
            + other.product_error * self.magnitude;
        let rounding =
            if self.is_power_of_two() || other.is_power_of_two() { 0.0 } else { merged.epsilon() };
        Self {
            value: self.value * other.value,
            magnitude,
            product_error: carried + rounding * (magnitude + carried),
            terms: self.terms * other.terms,
            factors: self.factors + other.factors,
            largest: self.largest * other.largest,
            largest_inverse: self.largest_inverse * other.largest_inverse,
            ..merged
        }
    }

    /// `1 / self`, which may be taken factor by factor.
    pub fn reciprocal(self, format: Format) -> Self {
        let (error, merged) = (self.error(), self.widest(self, format));
        if error >= self.value.abs() {
            return Self::indeterminate();
        }
        let relative = error / (self.value.abs() - error);
        let divisions = self.factors * DIVISION_ULPS * merged.epsilon();
        let value = self.value.recip();
        Self {
            value,
            magnitude: value.abs(),
            product_error: value.abs() * (relative + divisions * (1.0 + relative)),
            terms: 1.0,
            largest: self.largest_inverse.max(value.abs()),
            largest_inverse: self.largest,
            ..merged
        }
    }

    /// The same expression, rounded to `format` or not.
    pub fn converted(self, format: Format) -> Self {
        Self {
            product_error: self.product_error + format.epsilon() * self.magnitude,
            ..self.widest(self, format)
        }
    }

    /// One of two expressions, with the given value, as from `min` or `max`.
    pub fn or(self, other: Self, value: f64, format: Format) -> Self {
        Self { value, ..self.widest(other, format) }
    }

    /// The same expression, where the driver is known to have computed `real` for it.
    pub fn observed(self, real: f64) -> Self {
        if !real.is_finite() {
            return Self::indeterminate();
        }
        let excess = ((real - self.value).abs() - self.error()).max(0.0);
        Self { product_error: self.product_error + excess, ..self }
    }

    /// How far from `value` any rearrangement may land. Infinite if one may overflow.
    pub fn error(self) -> f64 {
        let reach = self.magnitude + self.product_error;
        let Some(format) = self.format else {
            return if reach.is_finite() { self.product_error } else { f64::INFINITY };
        };
        let additions = reach * ((self.terms - 1.0) * format.epsilon()).exp_m1();
        // Flushing loses at most the smallest normal value, times the factors still to come.
        let flushes = format.min_normal() * self.largest * self.terms * self.factors;
        let error = self.product_error + additions + flushes;
        let stays_finite =
            self.magnitude + error <= format.max_finite() && self.largest <= format.max_finite();
        if stays_finite { error } else { f64::INFINITY }
    }

    pub fn range(self) -> Interval {
        Interval::new(self.value - self.error(), self.value + self.error())
    }

    fn is_power_of_two(self) -> bool {
        self.format.is_none()
            && self.product_error == 0.0
            && self.value.to_bits().trailing_zeros() >= 52
    }

    fn epsilon(self) -> f64 {
        self.format.map_or(0.0, Format::epsilon)
    }

    /// The worse of the two in every respect.
    fn widest(self, other: Self, format: Format) -> Self {
        let formats = [self.format, other.format, Some(format)].into_iter().flatten();
        Self {
            value: self.value,
            magnitude: self.magnitude.max(other.magnitude),
            product_error: self.product_error.max(other.product_error),
            terms: self.terms.max(other.terms),
            factors: self.factors.max(other.factors),
            largest: self.largest.max(other.largest),
            largest_inverse: self.largest_inverse.max(other.largest_inverse),
            format: formats.min_by(|a, b| a.max_finite().total_cmp(&b.max_finite())),
            presumed: self.presumed || other.presumed,
        }
    }
}
