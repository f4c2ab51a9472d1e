//! The operations with an error bound, absolute or in ULP.

use std::f64::consts::{FRAC_PI_2, PI};

use super::rounded::ends;
use super::{Bounded, Eval, ONE, ZERO};
use crate::grid::{Real, exponent, pow2};
use crate::table::LOG_ULPS;
use crate::truth::TrueValue;
use crate::{Accuracy, Format, Interval, Op, Reason};

impl Eval<'_> {
    pub(super) fn div(self, x: Interval, y: Interval) -> Bounded {
        let quotient = self.quotient(x, y)?;
        if !self.controls.allow_reciprocal || x == ONE {
            return Ok(quotient);
        }
        let product = self.quiet().mul(x, self.quiet().quotient(ONE, y)?);
        self.record(
            Op::Div,
            &[x, y],
            Accuracy::Inherited("x / y or x * (1 / y)"),
            product.map(|p| p.hull(quotient)),
        )
    }

    fn quotient(self, x: Interval, y: Interval) -> Bounded {
        let accuracy = self.accuracy(Op::Div, 0.0);
        let result =
            self.require_divisor(Op::Div, y).and_then(|()| self.bound(Op::Div, x, y, accuracy));
        self.record(Op::Div, &[x, y], accuracy, result)
    }

    fn require_divisor(self, op: Op, divisor: Interval) -> Bounded<()> {
        let size = self.input(op, divisor)?.abs();
        if size.lo == 0.0 && op == Op::Div {
            Err(Reason::Domain.at(op))
        } else if size.lo < self.grid.min_normal() || size.hi > pow2(self.grid.max_exponent - 1) {
            Err(Reason::AccuracyRange.at(op))
        } else {
            Ok(())
        }
    }

    pub(super) fn atan2(self, y: Interval, x: Interval) -> Bounded {
        let accuracy = self.accuracy(Op::Atan2, 0.0);
        self.record(Op::Atan2, &[y, x], accuracy, self.angle(y, x, accuracy))
    }

    fn angle(self, y: Interval, x: Interval, accuracy: Accuracy) -> Bounded {
        let op = Op::Atan2;
        let (rise, run) = (self.input(op, y)?, self.input(op, x)?);
        if rise.contains(0.0) && run.contains(0.0) {
            return Err(Reason::Domain.at(op));
        }
        if self.is_wgsl() {
            self.require_divisor(op, x)?;
            if rise.abs().lo < self.grid.min_normal() {
                return Err(Reason::AccuracyRange.at(op));
            }
        }
        if rise.contains(0.0) && run.lo < 0.0 {
            // On the branch cut the sign of zero, which may be ignored, picks between pi and -pi.
            return self
                .output(op, self.widen(self.grid.outward(Interval::new(-PI, PI)), accuracy));
        }
        self.bound(op, y, x, accuracy)
    }

    /// inverseSqrt, exp, exp2, log, log2, sin, cos or atan.
    pub(super) fn elementary(self, op: Op, x: Interval) -> Bounded {
        let accuracy =
            self.accuracy(op, if matches!(op, Op::Exp | Op::Exp2) { x.magnitude() } else { x.lo });
        let result = self.input(op, x).and_then(|read| match op {
            Op::InverseSqrt | Op::Log | Op::Log2 if read.lo <= 0.0 => Err(Reason::Domain.at(op)),
            Op::Sin | Op::Cos if read.magnitude() > PI => Err(Reason::AccuracyRange.at(op)),
            Op::Sin | Op::Cos => self.wave(op, x, accuracy),
            Op::Log | Op::Log2 => self.logarithm(op, x, read),
            Op::Exp | Op::Exp2 if self.ends_only => hull_of(
                self.samples(x).map(|x| self.bound(op, x.into(), ZERO, self.accuracy(op, x))),
            ),
            Op::Exp | Op::Exp2 => self.bound(op, x, ZERO, self.accuracy(op, read.magnitude())),
            _ => self.bound(op, x, ZERO, accuracy),
        });
        self.record(op, &[x], accuracy, result)
    }

    fn wave(self, op: Op, x: Interval, accuracy: Accuracy) -> Bounded {
        let peaks: &[(f64, f64)] =
            if op == Op::Sin { &[(-FRAC_PI_2, -1.0), (FRAC_PI_2, 1.0)] } else { &[(0.0, 1.0)] };
        let read = self.input(op, x)?;
        let inside = peaks.iter().filter(|(at, _)| read.lo < *at && *at < read.hi);
        let at_peaks = inside.map(|&(_, peak)| self.widen(peak.into(), accuracy));
        Ok(at_peaks.fold(self.bound(op, x, ZERO, accuracy)?, Interval::hull))
    }

    /// The bound changes kind at 0.5 and at 2, so each stretch is bounded by itself.
    fn logarithm(self, op: Op, x: Interval, read: Interval) -> Bounded {
        let operands = if self.context.format == Format::F64 {
            self.context.format.storage()
        } else {
            self.grid
        };
        let stretches = [
            (Interval::new(0.0, operands.down(0.5_f64.next_down())), Accuracy::Ulp(LOG_ULPS)),
            (Interval::new(0.5, 2.0), self.accuracy(op, 1.0)),
            (Interval::new(operands.up(2.0_f64.next_up()), f64::MAX), Accuracy::Ulp(LOG_ULPS)),
        ];
        hull_of(stretches.into_iter().filter_map(|(stretch, accuracy)| {
            let part = x.intersection(stretch).or(read.intersection(stretch))?;
            Some(self.bound(op, part, ZERO, accuracy))
        }))
    }

    pub(super) fn unpack_normalized(self, op: Op, field: f64) -> Bounded {
        let scale = op.field_scale().unwrap_or(1.0);
        if self.is_wgsl() {
            let truth =
                TrueValue::elementary(Op::Div, field, scale).ok_or(Reason::Domain.at(op))?;
            self.around(op, &truth, self.accuracy(op, 0.0))
        } else {
            self.div(field.into(), scale.into())
        }
    }

    /// The results within `accuracy` of a function that is monotonic in each of its operands.
    pub(super) fn bound(self, op: Op, x: Interval, y: Interval, accuracy: Accuracy) -> Bounded {
        let (read_x, read_y) = (self.input(op, x)?, self.input(op, y)?);
        let truth = |x, y| TrueValue::elementary(op, x, y).ok_or(Reason::Domain.at(op));
        if self.ends_only {
            let pairs = self.samples(x).flat_map(|x| self.samples(y).map(move |y| (x, y)));
            return hull_of(pairs.map(|(x, y)| self.around(op, &truth(x, y)?, accuracy)));
        }
        if read_x.is_point() && read_y.is_point() {
            return self.around(op, &truth(read_x.lo, read_y.lo)?, accuracy);
        }
        let corners = ends(read_x).flat_map(|x| ends(read_y).map(move |y| (x, y)));
        let values = hull_of(corners.map(|(x, y)| Ok(truth(x, y)?.neighbours(self.grid))))?;
        self.output(op, self.widen(self.flushed(values), accuracy))
    }

    /// The operands that the WebGPU CTS tries: each end, rounded both ways and flushed.
    fn samples(self, x: Interval) -> impl Iterator<Item = f64> {
        let exact = self.context.format == Format::F64;
        let near = |end: f64| if exact { end.into() } else { self.grid.neighbours(end) };
        let (low, high) = (near(x.lo), near(x.hi));
        let flushed = self.flushed(low.hull(high));
        let all = [flushed.lo, low.lo, low.hi, high.lo, high.hi, flushed.hi];
        (0..all.len())
            .filter(move |&index| !all[..index].contains(&all[index]))
            .map(move |index| all[index])
    }

    /// The results within `accuracy` of one true value.
    fn around(self, op: Op, truth: &TrueValue, accuracy: Accuracy) -> Bounded {
        let grid = self.grid;
        let neighbours = truth.neighbours(grid);
        if self.is_wgsl() {
            // The CTS rounds and flushes first, and allows the error around each outcome.
            let centres = ends(neighbours).chain(ends(self.output(op, neighbours)?));
            let reach = centres.map(|centre| {
                let error = self.error(accuracy, centre, grid.ulp(centre));
                Interval::new(centre - error, centre + error)
            });
            let reach = reach.fold(Interval::EMPTY, Interval::hull);
            let flushed = self.output(op, reach)?;
            return Ok(if self.ends_only && matches!(accuracy, Accuracy::Absolute(_)) {
                reach
            } else {
                flushed
            });
        }
        let error = self.error(accuracy, neighbours.lo, grid.ulp(neighbours.magnitude()));
        let outer = Interval::new(
            truth.round(-error, |x| grid.down(x)),
            truth.round(error, |x| grid.up(x)),
        );
        let outer = self.output(op, outer)?;
        // Only a final result is known to be rounded to the format.
        if self.context.round_outward
            || self.formula.is_some()
            || grid != self.context.format.storage()
        {
            return Ok(outer);
        }
        let inner = self.output(
            op,
            Interval::new(
                truth.round(-error, |x| grid.up(x)),
                truth.round(error, |x| grid.down(x)),
            ),
        )?;
        // A bound that passes the largest finite value, by however little, allows infinity.
        let end = |inner: f64, outer: f64| if outer.is_infinite() { outer } else { inner };
        Ok(Interval::new(end(inner.lo, outer.lo), end(inner.hi, outer.hi)))
    }

    /// The error allowed at `value`, where the format's own unit in the last place is `ulp`.
    fn error(self, accuracy: Accuracy, value: f64, ulp: f64) -> f64 {
        match accuracy {
            Accuracy::Absolute(error) => error,
            // The CTS measures across the flushed values, so the unit there is the smallest normal.
            Accuracy::Ulp(count) if self.is_wgsl() && value.abs() < self.grid.min_normal() => {
                count * self.grid.min_normal()
            }
            Accuracy::Ulp(count) => count * ulp,
            _ => 0.0,
        }
    }

    /// The results within `accuracy` of any true value in `values`.
    fn widen(self, values: Interval, accuracy: Accuracy) -> Interval {
        Interval::new(self.lowest(values, accuracy), -self.lowest(-values, accuracy))
    }

    /// A ULP doubles at each power of two, so the lowest result may come from inside the range.
    fn lowest(self, values: Interval, accuracy: Accuracy) -> f64 {
        let binade = |x: f64| pow2(exponent(x).clamp(-1022, 1023));
        let inner = [2.0 * binade(values.lo), binade(values.hi), self.grid.tiny().lo, 0.0];
        let candidates = inner.into_iter().filter(|&x| values.contains(x)).chain([values.lo]);
        candidates
            .map(|x| self.grid.down(Real::sum(x, -self.error(accuracy, x, self.grid.spacing(x)))))
            .fold(f64::INFINITY, f64::min)
    }
}

pub(super) fn hull_of(mut parts: impl Iterator<Item = Bounded>) -> Bounded {
    parts.try_fold(Interval::EMPTY, |hull, part| Ok(hull.hull(part?)))
}
