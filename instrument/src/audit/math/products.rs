//! Shadows of products, their sums, and quotients.

use ulpscope_trace::layout::Event;

use super::rounding::{Draft, Underflow};
use super::{Grade, Math, Num, Ref, Width, tag};
use crate::emit::half::{Digits, overflow_threshold};
use crate::emit::{F, U};

fn is_power_of_two(float_bits: u32) -> bool {
    float_bits << 9 == 0
}

impl Math<'_, '_> {
    pub fn mul(&mut self, x: Num, y: Num) -> Num {
        let (raw, reference) =
            (self.b.fmul(x.narrow, y.narrow), self.wide_mul(x.reference, y.reference));
        let draft = Draft {
            own_error: self.no_rounding(&[x, y]),
            underflow: self.underflow_unless(&[x, y], 1.0, Underflow::Always),
            digits: self.digits_of_product(x, y),
            ..self.of_products(raw, reference, &[(x, y)])
        };
        self.finish(draft)
    }

    fn digits_of_product(&self, x: Num, y: Num) -> Digits {
        match [x, y].iter().find_map(|factor| self.b.known(factor.narrow.0)) {
            Some(bits) if is_power_of_two(bits) && x.half && y.half => Digits::Eleven,
            // A factor such as 1.5 makes ties common.
            Some(bits) if bits.trailing_zeros() > 16 => Digits::Any,
            // The narrow shadow of Float16 is to be the very value that the driver gives.
            _ if !self.is_relaxed => Digits::Any,
            _ => Digits::FewTies,
        }
    }

    /// An own error of 0, if this is an f32 operation and one of the factors is a power of two.
    fn no_rounding(&mut self, factors: &[Num]) -> Option<U> {
        let scales =
            factors.iter().any(|factor| self.b.known(factor.narrow.0).is_some_and(is_power_of_two));
        (scales && self.grade == Grade::Full).then(|| self.b.lit(0))
    }

    /// `x * y + z` with one rounding.
    pub fn fma(&mut self, x: Num, y: Num, z: Num) -> Num {
        let [raw, reference] =
            [[x, y, z].map(|x| Ref::Single(x.narrow)), [x, y, z].map(|x| x.reference)].map(
                |[x, y, z]| {
                    let product = self.wide_mul(x, y);
                    self.wide_add(product, z)
                },
            );
        let raw = self.high(raw);
        let draft = self.of_products(raw, reference, &[(x, y)]);
        let (inherited, carried) =
            (self.b.smax(draft.inherited, z.tag), self.b.worse(draft.carried, z.tag));
        self.finish(Draft { inherited, carried, ..draft })
    }

    /// A sum of products. Each product is rounded and can overflow; the sum is rounded once.
    pub fn dot(&mut self, terms: &[(Num, Num)]) -> Num {
        self.dot_as(terms, None)
    }

    /// As [`Math::dot`], with the reference if the caller has it.
    pub(super) fn dot_as(&mut self, terms: &[(Num, Num)], reference: Option<Ref>) -> Num {
        let reference = reference.unwrap_or_else(|| {
            self.wide_dot(terms.iter().map(|(x, y)| [x.reference, y.reference]))
        });
        // Squares cannot cancel, so their sum shows all that happens to them.
        let squares = terms.iter().all(|(x, y)| x == y);
        let (mut sum, mut peak): (Option<F>, Option<U>) = (None, None);
        for &(x, y) in terms {
            let mut product = self.b.fmul(x.narrow, y.narrow);
            if !squares {
                let magnitude = self.b.magnitude(product);
                peak = Some(peak.map_or(magnitude, |peak| self.b.smax(peak, magnitude)));
                if let Grade::Half(gpu) = self.grade {
                    product = self.b.round_bits(product, gpu.rounding);
                }
            }
            sum = Some(sum.map_or(product, |sum| self.b.fadd(sum, product)));
        }
        let Some(raw) = sum else { return self.constant(0.0) };
        let mut draft = Draft {
            underflow: Underflow::Always,
            digits: Digits::FewTies,
            ..self.of_products(raw, reference, terms)
        };
        if let Some(peak) = peak {
            let size = self.b.and(peak, tag::SIZE);
            draft.own_error =
                Some(self.fraction_of(size, if self.grade == Grade::Full { 25 } else { 12 }));
            if let Grade::Half(gpu) = self.grade {
                let fits = self.b.slt(peak, overflow_threshold(gpu).to_bits());
                // Out of range with the sum's sign, even if that is 0.
                let nonzero = self.b.fadd(raw, 2f32.powi(-40));
                let huge = self.b.fmul(nonzero, 2f32.powi(60));
                draft.raw = self.b.select(fits, raw, huge);
            }
        }
        self.finish(draft)
    }

    /// A draft with the blame that the factors bring to these products.
    fn of_products(&mut self, raw: F, reference: Ref, terms: &[(Num, Num)]) -> Draft {
        let mut shares = Vec::new();
        // Each side on its own, so that a vector's worst tag is found once for all its products.
        let mut worst = [self.b.lit(0); 2];
        for &(x, y) in terms {
            worst = [self.b.worse(worst[0], x.tag), self.b.worse(worst[1], y.tag)];
            shares.extend(self.shares_of_product(x, y));
        }
        let carried = self.b.worse(worst[0], worst[1]);
        let mut inherited = self.b.scaled(&shares).unwrap_or(carried);
        let is_zero = |x: &Num| self.b.is_known_zero(x.narrow);
        if terms.iter().any(|(x, y)| is_zero(x) || is_zero(y)) {
            // A compiler may take Inf * 0 to be 0, and the result would not show the poison.
            let poisoned = self.b.is_poison(carried);
            inherited = self.b.select(poisoned, carried, inherited);
        }
        Draft { inherited, ..Draft::new(raw, reference, carried) }
    }

    /// Each factor's tag, and what multiplies its error. One weight is a reference and the other a
    /// narrow value, which makes the shares add up exactly: also where a shadow of both factors is 0.
    fn shares_of_product(&mut self, x: Num, y: Num) -> Vec<(U, F)> {
        match (x.exact, y.exact) {
            (true, true) => Vec::new(),
            (true, false) => vec![(y.tag, x.narrow)],
            (false, true) => vec![(x.tag, y.narrow)],
            (false, false) => {
                let reference = self.peek(y.reference);
                if x == y {
                    vec![(x.tag, self.b.fadd(x.narrow, reference))]
                } else {
                    vec![(x.tag, reference), (y.tag, x.narrow)]
                }
            }
        }
    }

    /// The reference of an operand that its operation shrinks. A pair overflows along with the f32,
    /// and then stands for a huge number, so that a result that is wrongly 0 still shows.
    pub(super) fn bounded(&mut self, x: Num) -> Ref {
        if self.width != Width::Pair || x.exact {
            return x.reference;
        }
        let (cause, clamped) = (self.b.cause_of(x.tag), self.wide_clamp(x.reference, 1e37));
        let overflowed = self.b.has_event(cause, Event::Overflow);
        self.wide_select(overflowed, clamped, x.reference)
    }

    pub fn div(&mut self, x: Num, y: Num) -> Num {
        let divisor = self.bounded(y);
        let (raw, reference) =
            (self.b.fdiv(x.narrow, y.narrow), self.wide_div(x.reference, divisor));
        let blamed = self.relatively_worse(x, y);
        let birth = match self.b.known(y.narrow.0) {
            // Dividing by a written zero is how a shader asks for Inf.
            Some(0) if y.exact => self.b.lit(tag::FOREIGN),
            _ => {
                let overflow = self.blame(Event::Overflow);
                self.pole(y, overflow)
            }
        };
        let draft = self.measured(raw, reference, blamed, x.exact && y.exact);
        // Drivers divide to about half an ULP, which is less than `measured` allows for.
        let own_error =
            self.no_rounding(&[y]).or(draft.own_error.map(|error| self.fraction_of(error, 1)));
        self.finish(Draft { birth: Some(birth), own_error, underflow: Underflow::Always, ..draft })
    }

    /// The cause of an Inf or NaN where `x` must not be 0.
    pub(super) fn pole(&mut self, x: Num, otherwise: U) -> U {
        let (zero, cause) = (self.b.feq(x.narrow, 0.0), self.cause_of_zero(x));
        self.b.select(zero, cause, otherwise)
    }

    /// What flushed `x`, or else this site, which cannot take a 0.
    pub(super) fn cause_of_zero(&mut self, x: Num) -> U {
        let (flushed, was_something) =
            (self.b.has_event(x.tag, Event::Underflow), self.wide_is_nonzero(x.reference));
        let flushed = self.b.both(flushed, was_something);
        let (inherited, undefined) = (self.b.and(x.tag, tag::CAUSE), self.blame(Event::Undefined));
        self.b.select(flushed, inherited, undefined)
    }

    /// The tag of the operand with poison, or else with the larger relative error.
    pub(super) fn relatively_worse(&mut self, x: Num, y: Num) -> U {
        let worse = self.b.worse(x.tag, y.tag);
        if x.exact || y.exact {
            return worse;
        }
        let [of_x, of_y] = [x, y].map(|operand| {
            let size = self.b.size(operand.narrow);
            self.b.isub(operand.tag, size)
        });
        let (y_is_worse, poisoned) = (self.b.slt(of_x, of_y), self.b.is_poison(worse));
        let larger: U = self.b.select(y_is_worse, y.tag, x.tag);
        self.b.select(poisoned, worse, larger)
    }
}
