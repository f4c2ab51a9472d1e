//! The exact and the correctly rounded operations.

use super::{Bounded, Eval, HALF, ONE, ZERO};
use crate::big::Big;
use crate::grid::{Grid, Real, pow2};
use crate::{Accuracy, Context, Denormals, Format, Interval, Op, Reason, Rounding, Set, truth};

impl Eval<'_> {
    /// The results of correctly rounding a true value.
    fn round(self, x: Real) -> Interval {
        let grid = self.grid;
        // Rounding away from an infinity never reaches it.
        let (up, down) = (|| grid.up(x).max(-grid.max()), || grid.down(x).min(grid.max()));
        let rounded = match self.controls.rounding {
            Rounding::Either => return grid.neighbours(x),
            Rounding::NearestEven => grid.nearest_even(x),
            Rounding::TowardZero if x.nearest.is_sign_negative() => up(),
            Rounding::TowardZero | Rounding::TowardNegative => down(),
            Rounding::TowardPositive => up(),
        };
        // A true value below the normal range may be flushed even if it rounds up out of it.
        let tiny = grid.neighbours(x).abs().lo < grid.min_normal();
        let flushes = tiny && self.controls.denormals != Denormals::Preserve;
        Interval::point(rounded).hull(if flushes { ZERO } else { Interval::EMPTY })
    }

    fn round_all(self, step: Op, extremes: impl IntoIterator<Item = Real>) -> Bounded {
        self.output(
            step,
            extremes.into_iter().map(|x| self.round(x)).fold(Interval::EMPTY, Interval::hull),
        )
    }

    fn binary(
        self,
        op: Op,
        x: Interval,
        y: Interval,
        apply: impl Fn(Interval, Interval) -> Bounded,
    ) -> Bounded {
        let result = self.input(op, x).and_then(|x| apply(x, self.input(op, y)?));
        self.record(op, &[x, y], Accuracy::CorrectlyRounded, result)
    }

    pub(super) fn add(self, x: Interval, y: Interval) -> Bounded {
        self.binary(Op::Add, x, y, |x, y| {
            self.round_all(Op::Add, [Real::sum(x.lo, y.lo), Real::sum(x.hi, y.hi)])
        })
    }

    pub(super) fn sub(self, x: Interval, y: Interval) -> Bounded {
        self.binary(Op::Sub, x, y, |x, y| {
            self.round_all(Op::Sub, [Real::sum(x.lo, -y.hi), Real::sum(x.hi, -y.lo)])
        })
    }

    pub(super) fn mul(self, x: Interval, y: Interval) -> Bounded {
        self.binary(Op::Mul, x, y, |x, y| {
            self.round_all(Op::Mul, corners(x, y).map(|(x, y)| Real::product(x, y)))
        })
    }

    pub(super) fn fused_fma(self, x: Interval, y: Interval, z: Interval) -> Bounded {
        let op = Op::FusedFma;
        let (products, z) = (corners(self.input(op, x)?, self.input(op, y)?), self.input(op, z)?);
        let sums = products
            .flat_map(|(x, y)| ends(z).map(move |z| Big::from(x) * Big::from(y) + Big::from(z)));
        self.round_all(op, sums.map(|sum| sum.to_real()))
    }

    pub(super) fn neg(self, x: Interval) -> Bounded {
        self.input(Op::Neg, -x)
    }

    pub(super) fn convert(self, x: Interval) -> Bounded {
        let x = match self.context.source {
            Some(format) => {
                let reader = Eval::new(&Context { format, ..self.context }, Op::Convert);
                reader.input(Op::Convert, x)?
            }
            None => x,
        };
        self.round_all(Op::Convert, ends(x).map(Real::from))
    }

    pub(super) fn to_integer(self, op: Op, x: Interval) -> Bounded {
        let limits = if op == Op::ToI32 {
            Interval::new(-pow2(31), pow2(31) - 1.0)
        } else {
            Interval::new(0.0, pow2(32) - 1.0)
        };
        let whole = self.input(op, x)?.map(f64::trunc);
        if self.is_wgsl() {
            // WGSL saturates at the last integer that the float format holds too.
            let limits = self.context.format.storage().inward(limits);
            Ok(whole.map(|end| end.clamp(limits.lo, limits.hi)))
        } else if limits.hull(whole) == limits {
            Ok(whole)
        } else {
            Err(Reason::Domain.at(op))
        }
    }

    pub(super) fn integral(self, op: Op, x: Interval) -> Bounded {
        let result = self.input(op, x).map(|x| match op {
            Op::Floor => x.map(f64::floor),
            Op::Ceil => x.map(f64::ceil),
            Op::Trunc => x.map(f64::trunc),
            Op::Sign => x.map(truth::sign),
            Op::Round if !self.is_wgsl() => {
                Interval::new(-round_half_up(-x.lo), round_half_up(x.hi))
            }
            _ => x.map(f64::round_ties_even),
        });
        self.record(op, &[x], self.accuracy(op, 0.0), result)
    }

    /// Two neighbouring integers as a set. The WebGPU CTS fills the gap between them.
    pub(super) fn integers(self, range: Interval) -> Set {
        if self.is_wgsl() || range.hi - range.lo > 1.0 {
            range.into()
        } else {
            Set::from(Interval::point(range.lo)).with(range.hi.into())
        }
    }

    /// `x - whole(x)` with one rounding.
    pub(super) fn fraction(self, op: Op, x: Interval, whole: fn(f64) -> f64) -> Bounded {
        let x = self.input(op, x)?;
        if whole(x.lo) == whole(x.hi) {
            return self.round_all(op, ends(x).map(|end| Real::sum(end, -whole(end))));
        }
        let signed = op == Op::Modf;
        Ok(Interval::new(
            if signed && x.lo < 0.0 { -1.0 } else { 0.0 },
            if signed && x.hi < 0.0 { 0.0 } else { 1.0 },
        ))
    }

    pub(super) fn frexp(self, x: Interval, part: usize) -> Bounded {
        let x = self.input(Op::Frexp, x)?;
        if x != ZERO && x.abs().lo < self.grid.min_normal() {
            return Err(Reason::AccuracyRange.at(Op::Frexp));
        }
        let (near, far) = (truth::frexp(x.abs().lo), truth::frexp(x.abs().hi));
        let significands =
            if near.1 == far.1 { Interval::new(near.0, far.0) } else { Interval::new(0.5, 1.0) };
        Ok(match part {
            0 if x.lo < 0.0 => -significands,
            0 => significands,
            _ => Interval::new(near.1, far.1),
        })
    }

    pub(super) fn ldexp(self, x: Interval, exponent: f64) -> Bounded<Set> {
        let bias = f64::from(self.grid.max_exponent);
        if exponent > bias + 1.0 {
            return Err(Reason::Domain.at(Op::Ldexp));
        }
        let scaled =
            ends(self.input(Op::Ldexp, x)?).map(|end| truth::ldexp(end, exponent).to_real());
        let set = Set::from(self.round_all(Op::Ldexp, scaled)?);
        Ok(if exponent < f64::from(self.grid.min_exponent) { set.with(ZERO) } else { set })
    }

    pub(super) fn min(self, x: Interval, y: Interval) -> Bounded {
        self.binary(Op::Min, x, y, |x, y| Ok(-self.greater(-x, -y)))
    }

    pub(super) fn max(self, x: Interval, y: Interval) -> Bounded {
        self.binary(Op::Max, x, y, |x, y| Ok(self.greater(x, y)))
    }

    fn greater(self, x: Interval, y: Interval) -> Interval {
        let greater = Interval::new(x.lo.max(y.lo), x.hi.max(y.hi));
        // Operands that compare as flushed are equal, and then either may be returned.
        match (x.intersection(self.grid.tiny()), y.intersection(self.grid.tiny())) {
            (Some(x), Some(y)) if self.controls.denormals != Denormals::Preserve => {
                greater.hull(x).hull(y)
            }
            _ => greater,
        }
    }

    pub(super) fn median(self, x: Interval, y: Interval, z: Interval) -> Bounded {
        let median = |x: f64, y: f64, z: f64| x.min(y).max(x.max(y).min(z));
        let read = |operand| self.input(Op::Clamp, operand);
        let (a, b, c) = (read(x)?, read(y)?, read(z)?);
        let result = Interval::new(median(a.lo, b.lo, c.lo), median(a.hi, b.hi, c.hi));
        self.record(Op::Clamp, &[x, y, z], self.accuracy(Op::Clamp, 0.0), Ok(result))
    }

    pub(super) fn clamp(self, x: Interval, low: Interval, high: Interval) -> Bounded<Set> {
        if !self.is_wgsl() && low.hi > high.lo {
            return Err(Reason::Domain.at(Op::Clamp));
        }
        let nested = Set::from(self.min(self.max(x, low)?, high)?);
        Ok(nested.with(self.quiet().median(x, low, high)?))
    }

    pub(super) fn compare(self, op: Op, x: Interval, y: Interval) -> Bounded<Set> {
        let (x, y) = (self.input(op, x)?, self.input(op, y)?);
        let (less, equal, greater) = (x.lo < y.hi, x.intersection(y).is_some(), x.hi > y.lo);
        let (may_hold, may_fail) = match op {
            Op::Eq => (equal, less || greater),
            Op::Ne => (less || greater, equal),
            Op::Lt => (less, equal || greater),
            Op::Le | Op::Step => (less || equal, greater),
            Op::Gt => (greater, less || equal),
            Op::Ge => (greater || equal, less),
            _ => (false, true),
        };
        Ok(either((may_fail, ZERO), (may_hold, ONE)))
    }

    /// Rounds to f16 and back.
    pub(super) fn quantize(self, op: Op, x: Interval) -> Bounded<Set> {
        if !x.lo.is_finite() {
            return Err(Reason::NonFiniteOperand.at(op));
        }
        let relaxed = self.context.format == Format::Mediump && op != Op::Unpack2x16Float;
        let x = if relaxed { self.input(op, x)? } else { x };
        // The controls in hand are those of the 32-bit side, and do not bind the f16 value.
        let half = Eval::new(&Context::new(self.context.rules, Format::F16), op);
        let half = if self.context.format == Format::F16 { self } else { half };
        let set = Set::from(half.round_all(op, ends(x).map(Real::from))?);
        Ok(if op == Op::QuantizeToF16 && !self.is_wgsl() {
            set.without_subnormals(Grid::F16)
        } else {
            set
        })
    }

    pub(super) fn pack_normalized(self, op: Op, x: Interval) -> Bounded {
        // An f16 cannot hold the scale, so the steps are taken in f32 at least.
        let eval = Self {
            grid: if self.grid.max() < Grid::F32.max() { Grid::F32 } else { self.grid },
            ..self
        };
        let clamped = self.median(x, op.field_floor().into(), ONE)?;
        let scaled = eval.mul(clamped, op.field_scale().unwrap_or(1.0).into())?;
        if self.is_wgsl() {
            eval.integral(Op::Floor, eval.add(scaled, HALF)?)
        } else {
            eval.integral(Op::Round, scaled)
        }
    }
}

fn round_half_up(x: f64) -> f64 {
    if x - x.floor() >= 0.5 { x.ceil() } else { x.floor() }
}

/// The outcomes whose condition may hold.
pub(super) fn either(first: (bool, Interval), second: (bool, Interval)) -> Set {
    [first, second]
        .into_iter()
        .filter_map(|(possible, outcome)| possible.then_some(outcome))
        .fold(Set::EMPTY, Set::with)
}

pub(super) fn ends(x: Interval) -> impl Iterator<Item = f64> {
    [x.lo, x.hi].into_iter().take(if x.is_point() { 1 } else { 2 })
}

fn corners(x: Interval, y: Interval) -> impl Iterator<Item = (f64, f64)> {
    ends(x).flat_map(move |x| ends(y).map(move |y| (x, y)))
}
