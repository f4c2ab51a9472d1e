//! Shadows of products, their sums, and quotients.

use ulpscope_model::Arithmetic;
use ulpscope_trace::layout::Event;

use super::rounding::Draft;
use super::{Math, Num, Ref, Width, tag};

use crate::emit::steps::Steps;
use crate::emit::{Builder, F, Known, U};
use crate::plan::Grade;

fn is_power_of_two(float_bits: u32) -> bool {
    float_bits << 9 == 0
}

impl Math<'_, '_> {
    pub(super) fn product(&mut self, x: Num, y: Num) -> Num {
        let (raw, reference) =
            (self.b.fmul(x.narrow, y.narrow), self.wide_mul(x.reference, y.reference));
        let draft = Draft {
            own_error: self.no_rounding(&[x, y]),
            flushes: true,
            known: self.known_of([x, y], Builder::known_of_product),
            ..self.of_products(raw, reference, &[[x, y]])
        };
        self.finish(draft)
    }

    /// Whether one of the factors is a power of two.
    fn scales(&self, factors: &[Num]) -> bool {
        factors.iter().any(|factor| self.b.known(factor.narrow.0).is_some_and(is_power_of_two))
    }

    /// An own error of 0, if this is an f32 operation and one of the factors is a power of two.
    fn no_rounding(&mut self, factors: &[Num]) -> Option<U> {
        (self.scales(factors) && self.grade == Grade::Full).then(|| self.b.lit(0))
    }

    /// `x * y + z` with one rounding.
    pub(super) fn fused_product(&mut self, x: Num, y: Num, z: Num) -> Num {
        let product = self.wide_mul(x.reference, y.reference);
        let reference = self.wide_add(product, z.reference);
        let product = self.wide_mul(Ref::Single(x.narrow), Ref::Single(y.narrow));
        let raw = match (self.gpu(), product) {
            (gpu @ Some(_), Ref::Single(exact)) => self.b.sum_to_round(exact, z.narrow, gpu),
            _ => {
                let sum = self.wide_add(product, Ref::Single(z.narrow));
                self.high(sum)
            }
        };
        let draft = self.of_products(raw, reference, &[[x, y]]);
        let draft = self.with_addend(draft, z);
        self.finish(draft)
    }

    fn with_addend(&mut self, draft: Draft, addend: Num) -> Draft {
        let inherited = self.b.smax(draft.inherited, addend.tag);
        Draft { inherited, carried: self.b.worse(draft.carried, addend.tag), ..draft }
    }

    /// A sum of products, with its reference if the caller has that. Every step is rounded, but the
    /// blame is settled once for them all.
    pub(super) fn products(
        &mut self,
        terms: &[[Num; 2]],
        addend: Option<Num>,
        reference: Option<Ref>,
    ) -> Num {
        let reference = reference.unwrap_or_else(|| {
            let sum = self.wide_dot(terms.iter().map(|term| term.map(|factor| factor.reference)));
            addend.map_or(sum, |addend| self.wide_add(sum, addend.reference))
        });
        let narrows: Vec<_> = terms.iter().map(|term| term.map(|factor| factor.narrow)).collect();
        let last = addend.map(|addend| addend.narrow);
        let raw = Steps::in_f32(self.b).sum_of_products(&narrows, last);
        let mut draft = Draft { flushes: true, ..self.of_products(raw, reference, terms) };
        if let Some(addend) = addend {
            draft = self.with_addend(draft, addend);
        }
        let may_cancel = addend.is_some() || terms.iter().any(|[x, y]| x != y);
        if let Some(gpu) = self.gpu() {
            // Two overflows of opposite signs give NaN, which does not show as an overflow by itself.
            let birth = may_cancel.then(|| self.blame(Event::Overflow));
            let mut steps = Steps::in_half(self.b, gpu);
            let stepped = (steps.sum_of_products(&narrows, last), steps.is_finite);
            return self.finish_steps(Draft { birth, ..draft }, stepped, terms.len());
        }
        // Where the terms cancel, the sum has the rounding of the largest, and not its own.
        if may_cancel {
            let mut peak = self.b.lit(0);
            for &[x, y] in &narrows {
                let product = self.b.fmul(x, y);
                let size = self.b.size(product);
                peak = self.b.worse(peak, size);
            }
            draft.own_error = Some(self.fraction_of(peak, 25));
        }
        self.finish(draft)
    }

    /// A draft with the blame that the factors bring to these products.
    fn of_products(&mut self, raw: F, reference: Ref, terms: &[[Num; 2]]) -> Draft {
        let mut shares = Vec::new();
        // Each side on its own, so that a vector's worst tag is found once for all its products.
        let mut worst = [self.b.lit(0); 2];
        for &[x, y] in terms {
            worst = [self.b.worse(worst[0], x.tag), self.b.worse(worst[1], y.tag)];
            shares.extend(self.shares_of_product(x, y));
        }
        let carried = self.b.worse(worst[0], worst[1]);
        let mut inherited = self.b.scaled(&shares).unwrap_or(carried);
        let is_zero = |x: &Num| self.b.is_known_zero(x.narrow);
        if terms.iter().any(|[x, y]| is_zero(x) || is_zero(y)) {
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

    pub(super) fn quotient(&mut self, x: Num, y: Num) -> Num {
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
        let draft = Draft { birth: Some(birth), own_error, flushes: true, ..draft };
        let Some(gpu) = self.gpu() else { return self.finish(draft) };
        let quotient = self.b.by_reciprocal(raw, y.narrow, gpu);
        let rounded = self.b.round_to_half(quotient, gpu, Known::default());
        self.finish_half(draft, rounded)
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
