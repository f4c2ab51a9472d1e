//! The operations on whole vectors that inherit their accuracy from a formula.

use super::approximate::hull_of;
use super::rounded::either;
use super::{Bounded, Eval, ONE, TWO, ZERO};
use crate::operand::{Component, Lane, Row};
use crate::{Accuracy, Interval, Op, Reason, Set};

/// Up to this many terms, every order of evaluation is tried.
pub(super) const FEW: usize = 4;

fn at<T: Component>(row: Row<'_, T>, index: usize) -> Interval {
    row.at(index).into()
}

impl Eval<'_> {
    pub(super) fn vector_formula<T: Component>(self, lane: &Lane<'_, T>) -> Bounded<Set> {
        let ([a, b, c], index) = (lane.rows, lane.index);
        let interval = match lane.op {
            Op::Dot => self.dot(a, b),
            Op::Length => self.sqrt(self.sum_of_squares(a)?),
            Op::Distance => {
                self.sqrt(self.sum_by(a.len, |i| self.square(self.sub(at(a, i), at(b, i))?))?)
            }
            Op::Normalize => self.normalize(at(a, index), self.sum_of_squares(a)?),
            Op::Cross => {
                let (i, j) = ((index + 1) % 3, (index + 2) % 3);
                self.sub(self.mul(at(a, i), at(b, j))?, self.mul(at(a, j), at(b, i))?)
            }
            Op::Reflect => self.reflect(a, b, index),
            Op::Refract => self.refract(a, b, at(c, 0), index),
            Op::FaceForward => {
                let (facing, flipped) = (self.dot(c, b)?, self.neg(at(a, index))?);
                return Ok(either((facing.lo < 0.0, -flipped), (facing.hi >= 0.0, flipped)));
            }
            Op::SubgroupAdd => self.sum_by(a.len, |i| self.input(Op::Add, at(a, i))),
            Op::SubgroupMul => self.product(a),
            Op::SubgroupMin => {
                a.iter().try_fold(at(a, 0), |least, x| self.quiet().min(least, x.into()))
            }
            Op::SubgroupMax => {
                a.iter().try_fold(at(a, 0), |greatest, x| self.quiet().max(greatest, x.into()))
            }
            op => Err(Reason::Unspecified.at(op)),
        };
        interval.map(Set::from)
    }

    fn dot<T: Component>(self, a: Row<'_, T>, b: Row<'_, T>) -> Bounded {
        self.sum_by(a.len, |i| self.mul(at(a, i), at(b, i)))
    }

    fn sum_of_squares<T: Component>(self, a: Row<'_, T>) -> Bounded {
        self.sum_by(a.len, |i| self.square(at(a, i)))
    }

    fn normalize(self, x: Interval, squares: Interval) -> Bounded {
        if self.is_wgsl() {
            self.div(x, self.sqrt(squares)?)
        } else {
            self.mul(x, self.elementary(Op::InverseSqrt, squares)?)
        }
    }

    fn reflect<T: Component>(
        self,
        incident: Row<'_, T>,
        normal: Row<'_, T>,
        index: usize,
    ) -> Bounded {
        let (i, n) = (at(incident, index), at(normal, index));
        let plain = self.sub(i, self.mul(n, self.mul(TWO, self.dot(incident, normal)?)?)?)?;
        if self.is_wgsl() {
            return Ok(plain);
        }
        let twice = self.mul(TWO, n)?;
        let term = |j: usize| match j.checked_sub(1) {
            None => self.input(Op::Add, i),
            Some(j) => self.mul(-twice, self.quiet().mul(at(incident, j), at(normal, j))?),
        };
        Ok(plain.hull(self.sum_by(incident.len + 1, term)?))
    }

    fn refract<T: Component>(
        self,
        incident: Row<'_, T>,
        normal: Row<'_, T>,
        eta: Interval,
        index: usize,
    ) -> Bounded {
        let cosine = self.dot(normal, incident)?;
        let (eta2, cosine2) = (self.square(eta)?, self.square(cosine)?);
        let sine2 = self.sub(ONE, cosine2)?;
        let mut k = self.sub(ONE, self.mul(eta2, sine2)?)?;
        if !self.is_wgsl() {
            k = k.hull(self.sub(ONE, self.mul(eta, self.mul(eta, sine2)?)?)?);
            k = k.hull(self.sum(&[ONE, -eta2, self.mul(eta2, cosine2)?])?);
        }
        if k.hi <= -self.grid.min_normal() {
            return Ok(ZERO);
        }
        let (n, root, along) = (at(normal, index), self.sqrt(k)?, self.mul(cosine, eta)?);
        let straight = self.mul(at(incident, index), eta)?;
        let plain = self.sub(straight, self.mul(n, self.add(along, root)?)?)?;
        if self.is_wgsl() {
            return Ok(plain);
        }
        Ok(plain.hull(self.sum(&[straight, -self.mul(n, along)?, -self.mul(n, root)?])?))
    }

    fn sum_by(self, count: usize, term: impl Fn(usize) -> Bounded) -> Bounded {
        if count > FEW {
            return self.sum(&(0..count).map(term).collect::<Bounded<Vec<_>>>()?);
        }
        let mut terms = [ZERO; FEW];
        for (index, slot) in terms[..count].iter_mut().enumerate() {
            *slot = term(index)?;
        }
        self.sum(&terms[..count])
    }

    /// The sum of `terms`, added in any order and any grouping.
    pub(super) fn sum(self, terms: &[Interval]) -> Bounded {
        let result = match terms {
            [only] => return Ok(*only),
            _ if terms.len() <= FEW => every_grouping(terms, |x, y| self.quiet().add(x, y)),
            _ => self.long_sum(terms),
        };
        self.record(Op::Add, terms, Accuracy::Inherited("additions in any order"), result)
    }

    /// No partial sum is larger than the sum of the magnitudes, so that bounds each rounding.
    fn long_sum(self, terms: &[Interval]) -> Bounded {
        let magnitudes: f64 = terms.iter().map(|term| term.magnitude()).sum();
        let error =
            magnitudes * self.growth(terms.len()) + terms.len() as f64 * self.grid.min_normal();
        self.output(Op::Add, (magnitudes + error).into())?;
        let (lo, hi) = terms.iter().fold((0.0, 0.0), |(lo, hi), term| (lo + term.lo, hi + term.hi));
        self.output(Op::Add, Interval::new(lo - error, hi + error))
    }

    fn product<T: Component>(self, factors: Row<'_, T>) -> Bounded {
        let factors =
            factors.iter().map(|x| self.input(Op::Mul, x.into())).collect::<Bounded<Vec<_>>>()?;
        if factors.len() <= FEW {
            return every_grouping(&factors, |x, y| self.quiet().mul(x, y));
        }
        let slack = Interval::new(-self.growth(factors.len()), self.growth(factors.len()))
            .map(|error| 1.0 + error);
        // Some order multiplies the large factors first, and some order the small ones.
        let largest: f64 = factors.iter().map(|x| x.magnitude().max(1.0)).product();
        let smallest: f64 = factors.iter().map(|x| x.abs().lo.min(1.0)).product();
        self.output(Op::Mul, (largest * slack.hi).into())?;
        let in_order =
            factors.iter().try_fold(slack, |product, &x| self.quiet().mul(product, x))?;
        let underflows = smallest * slack.lo < self.grid.min_normal();
        let lost = if underflows {
            largest * slack.hi * self.grid.spacing(0.0) * factors.len() as f64
        } else {
            0.0
        };
        let reach = Interval::new(in_order.lo - lost, in_order.hi + lost);
        self.output(Op::Mul, if underflows { reach.hull(ZERO) } else { reach })
    }

    /// The relative error that `roundings` roundings can add up to.
    fn growth(self, roundings: usize) -> f64 {
        (roundings as f64 * self.grid.epsilon()).exp_m1()
    }
}

/// Combines a few terms in every order and grouping, by way of the results for each subset.
fn every_grouping(terms: &[Interval], combine: impl Fn(Interval, Interval) -> Bounded) -> Bounded {
    let mut of_subset = [ZERO; 1 << FEW];
    let all = (1_usize << terms.len()) - 1;
    for subset in 1..=all {
        of_subset[subset] = if subset.is_power_of_two() {
            terms[subset.ilog2() as usize]
        } else {
            let halves = (1..subset).filter(|&half| half & subset == half && half < subset ^ half);
            hull_of(halves.map(|half| combine(of_subset[half], of_subset[subset ^ half])))?
        };
    }
    Ok(of_subset[all])
}
