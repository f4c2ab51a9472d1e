//! Closed intervals of real numbers.

use std::fmt;

/// The numbers from `lo` to `hi`, both included.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Interval {
    /// The least member.
    pub lo: f64,
    /// The greatest member.
    pub hi: f64,
}

impl Interval {
    /// The interval from `lo` to `hi`.
    pub const fn new(lo: f64, hi: f64) -> Self {
        Self { lo, hi }
    }

    /// The interval that holds `value` alone.
    pub const fn point(value: f64) -> Self {
        Self::new(value, value)
    }

    /// Whether `value` is a member. NaN never is.
    pub fn contains(self, value: f64) -> bool {
        self.lo <= value && value <= self.hi
    }

    /// The smallest interval that holds both.
    #[must_use]
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.lo.min(other.lo), self.hi.max(other.hi))
    }

    /// The greatest absolute value of a member.
    pub fn magnitude(self) -> f64 {
        self.lo.abs().max(self.hi.abs())
    }

    /// The identity of [`Self::hull`].
    pub(crate) const EMPTY: Self = Self::new(f64::INFINITY, f64::NEG_INFINITY);

    pub(crate) fn is_point(self) -> bool {
        self.lo == self.hi
    }

    pub(crate) fn intersection(self, other: Self) -> Option<Self> {
        let common = Self::new(self.lo.max(other.lo), self.hi.min(other.hi));
        (common.lo <= common.hi).then_some(common)
    }

    pub(crate) fn abs(self) -> Self {
        let least = if self.contains(0.0) { 0.0 } else { self.lo.abs().min(self.hi.abs()) };
        Self::new(least, self.magnitude())
    }

    /// The image under a function that never decreases.
    pub(crate) fn map(self, rising: impl Fn(f64) -> f64) -> Self {
        Self::new(rising(self.lo), rising(self.hi))
    }
}

impl From<f64> for Interval {
    fn from(value: f64) -> Self {
        Self::point(value)
    }
}

impl std::ops::Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self::new(-self.hi, -self.lo)
    }
}

impl fmt::Display for Interval {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Adding zero drops the sign of a negative zero.
        let (lo, hi) = (self.lo + 0.0, self.hi + 0.0);
        if self.is_point() || lo.is_nan() {
            write!(f, "{lo:?}")
        } else {
            write!(f, "[{lo:?}, {hi:?}]")
        }
    }
}
