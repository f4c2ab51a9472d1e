//! Results on infinities, NaN and division by zero, where the rules fix them.

use super::vectors::FEW;
use super::{Bounded, Eval};
use crate::grid::pow2;
use crate::operand::Lane;
use crate::truth::{self, TrueValue};
use crate::{Acceptance, Accuracy, Controls, Interval, Op, Reason, Rounding};

const NAN: Interval = Interval::point(f64::NAN);

impl Eval<'_> {
    /// The acceptance, if IEEE 754's special cases decide it.
    pub(super) fn special(self, lane: &Lane<'_, f64>) -> Option<Acceptance> {
        if !self.controls.preserve_inf_nan {
            return None;
        }
        let (op, numbers @ [_, y, _]) = (lane.op, lane.numbers());
        let results = match op {
            Op::Dot if lane.is_finite() => Ok(self.overflowing_dot(lane)?),
            _ if lane.is_finite() && !(op == Op::Div && y == 0.0) => return None,
            Op::Dot => self.infinite_dot(lane),
            Op::SubgroupMin | Op::SubgroupMax => self.extreme(lane),
            _ => self.ieee(op, numbers),
        };
        if self.log.is_some() {
            let operands: Vec<_> =
                lane.values().filter(|_| self.formula.is_none()).map(Interval::point).collect();
            self.note(
                op,
                &operands,
                self.formula.map_or(Accuracy::Exact, Accuracy::Inherited),
                results,
            );
        }
        Some(match results {
            Ok(results) if results.lo.is_nan() => Acceptance::Nan,
            _ => results.map(|results| self.finish(lane, results.into())).into(),
        })
    }

    /// The values that `op` may read for the operand `x`: rounded either way, or flushed.
    pub(super) fn readings(self, op: Op, x: f64) -> Bounded<Vec<f64>> {
        if !x.is_finite() {
            return Ok(vec![x]);
        }
        let (read, near) = (self.input(op, x.into())?, self.context.format.storage().neighbours(x));
        // A flushed value keeps its sign, which decides the sign of a division by it.
        let mut all = [read.lo, near.lo, near.hi, read.hi].map(|value| value.copysign(x)).to_vec();
        all.dedup();
        Ok(all)
    }

    /// IEEE 754's result over every reading of the operands. It has no bound if only some give NaN,
    /// as in infinity times a subnormal value that may be flushed.
    fn ieee(self, op: Op, [x, y, z]: [f64; 3]) -> Bounded {
        let unbounded = Reason::NonFiniteOperand.at(op);
        if op == Op::NClamp && y > z {
            return Err(Reason::Domain.at(op));
        }
        // The reciprocal of so large a divisor may be flushed, and infinity times zero is NaN.
        let vanishes = y.is_finite() && y.abs() > pow2(self.grid.max_exponent - 1);
        if op == Op::Div && self.controls.allow_reciprocal && x.is_infinite() && vanishes {
            return Err(Reason::AccuracyRange.at(op));
        }
        let (ys, zs) = (self.readings(op, y)?, self.readings(op, z)?);
        let mut results = Vec::new();
        for x in self.readings(op, x)? {
            for (&y, &z) in ys.iter().flat_map(|y| zs.iter().map(move |z| (y, z))) {
                results.push(match op {
                    Op::Add => x + y,
                    Op::Sub | Op::Derivative => x - y,
                    Op::Mul => x * y,
                    Op::Div => x / y,
                    Op::Fwidth => x.abs() + y.abs(),
                    _ => truth::representable(op, [x, y, z], 0).ok_or(unbounded)?,
                });
            }
        }
        match results.iter().filter(|result| result.is_nan()).count() {
            0 => Ok(results.into_iter().map(Interval::point).fold(Interval::EMPTY, Interval::hull)),
            count if count == results.len() => Ok(NAN),
            _ => Err(unbounded),
        }
    }

    /// A subgroup's minimum or maximum passes over NaN, and is undefined if there is nothing else.
    fn extreme(self, lane: &Lane<'_, f64>) -> Bounded {
        let sign = if lane.op == Op::SubgroupMax { 1.0 } else { -1.0 };
        let numbers: Vec<_> = lane.values().filter(|x| !x.is_nan()).collect();
        if numbers.is_empty() {
            return Err(Reason::NonFiniteOperand.at(lane.op));
        }
        let finite: Vec<_> = numbers.iter().copied().filter(|x| x.is_finite()).collect();
        if numbers.contains(&(sign * f64::INFINITY)) {
            return Ok((sign * f64::INFINITY).into());
        }
        let Some((&first, rest)) = finite.split_first() else {
            return Ok((-sign * f64::INFINITY).into());
        };
        let pick = if sign > 0.0 { Self::max } else { Self::min };
        rest.iter().try_fold(self.input(lane.op, first.into())?, |best, &x| {
            pick(self.quiet(), best, x.into())
        })
    }

    /// The products of a dot product, each of which may be infinite.
    fn products(self, lane: &Lane<'_, f64>) -> Bounded<Vec<Interval>> {
        let ([a, b, _], step) = (lane.rows, Self { formula: None, ..self.quiet() });
        let product = |(x, y): (f64, f64)| {
            if x.is_finite() && y.is_finite() {
                step.mul(x.into(), y.into())
            } else {
                step.ieee(Op::Mul, [x, y, 0.0])
            }
        };
        a.iter().zip(b.iter()).map(product).collect()
    }

    /// An infinite product decides the sum, unless a NaN may arise. Vulkan allows any result of a
    /// formula that may give NaN.
    fn infinite_dot(self, lane: &Lane<'_, f64>) -> Bounded {
        let (products, unbounded) = (self.products(lane)?, Reason::NonFiniteOperand.at(Op::Dot));
        let infinite =
            products.iter().find(|product| product.is_point() && product.lo.is_infinite());
        let infinity = *infinite
            .filter(|_| !products.iter().any(|product| product.lo.is_nan()))
            .ok_or(unbounded)?;
        self.least_terms(&products, infinity.lo).map(|_| infinity).ok_or(unbounded)
    }

    /// A dot product whose true value overflows may be infinite, or a sum of terms that stopped at
    /// the largest finite value. `None` leaves the answer to the formula.
    fn overflowing_dot(self, lane: &Lane<'_, f64>) -> Option<Interval> {
        self.formula.filter(|_| lane.rows[0].len <= FEW)?;
        let truth = TrueValue::of(lane)?.neighbours(self.grid);
        if truth.magnitude() <= self.grid.max() {
            return None;
        }
        let terms = self.least_terms(&self.products(lane).ok()?, truth.lo)?;
        let controls = Controls { rounding: Rounding::TowardNegative, ..self.controls };
        let least = Self { controls, ..self.quiet() }.sum(&terms).ok()?.lo;
        let results = Interval::new(least, f64::INFINITY);
        Some(if truth.lo < 0.0 { -results } else { results })
    }

    /// The least value of each term, with the sign of `direction` taken as positive. `None` if the
    /// terms of the other sign may add up to an infinity of their own, which would make a NaN.
    fn least_terms(self, terms: &[Interval], direction: f64) -> Option<Vec<Interval>> {
        let least = terms.iter().map(|&term| if direction < 0.0 { -term.hi } else { term.lo });
        let opposing: Vec<_> = least.clone().map(|term| Interval::point(term.min(0.0))).collect();
        self.quiet().sum(&opposing).ok().filter(|sum| sum.lo.is_finite())?;
        Some(least.map(Interval::point).collect())
    }
}
