//! The shadow of a float, and its basic arithmetic.

use ulpscope_trace::config::Subnormals;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::Operation;

use super::reference::hidden;
use super::rounding::{Draft, Underflow};
use super::{Edge, Grade, Math, Ref, Width, tag};
use crate::emit::half::{Digits, overflow_threshold};
use crate::emit::{Builder, F, U};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Num {
    /// What the modelled GPU computes.
    pub narrow: F,
    pub reference: Ref,
    pub tag: U,
    /// `narrow` is known to be an fp16 number.
    pub half: bool,
    /// There is known to be no error, so the tag is 0 or poison.
    pub exact: bool,
}

impl Num {
    pub fn constant(b: &mut Builder, value: f32) -> Num {
        let narrow = b.lit(value);
        let fits = half::f16::from_f32(value).to_f32() == value
            && (6.2e-5..=16384.0).contains(&value.abs());
        let tag = b.lit(if value.is_finite() { 0 } else { tag::FOREIGN });
        Num { narrow, reference: Ref::Single(narrow), tag, half: fits || value == 0.0, exact: true }
    }

    /// A value from outside, which is right by definition.
    pub fn source(b: &mut Builder, real: F, opaque_zero: U, half: bool) -> Num {
        let narrow = hidden(b, real, opaque_zero);
        let finite = b.is_finite(narrow);
        let tag = b.select(finite, 0, tag::FOREIGN);
        Num { narrow, reference: Ref::Open(real), tag, half, exact: true }
    }
}

fn is_power_of_two(float_bits: u32) -> bool {
    float_bits << 9 == 0
}

impl Math<'_, '_> {
    pub fn constant(&mut self, value: f32) -> Num {
        let constant = Num::constant(self.b, value);
        self.narrowed(constant)
    }

    pub fn blame(&mut self, event: Event) -> U {
        self.b.lit(tag::cause(self.site, event))
    }

    /// `x` as an operand or result of this site.
    pub fn narrowed(&mut self, x: Num) -> Num {
        if x.half || !matches!(self.grade, Grade::Half(_)) {
            return x;
        }
        let draft = Draft::new(x.narrow, self.in_f32(x).reference, x.tag);
        if !x.exact {
            return self.finish(draft);
        }
        // The test for an overflow serves for the test that `x` is finite.
        let (inherited, carried) = (self.b.lit(0), self.b.lit(tag::FOREIGN));
        // No application has the operations that round, so there is nothing to hide from.
        let raw = x.reference.single().unwrap_or(x.narrow);
        self.finish(Draft { raw, inherited, carried, ..draft })
    }

    /// The size of `|x| / 2^octaves`.
    pub(super) fn fraction_of(&mut self, size: U, octaves: u32) -> U {
        let lowered = self.b.isub(size, octaves * tag::OCTAVE);
        // In fp16 it only has to lose against the last rounding.
        if self.grade == Grade::Full { self.b.smax(lowered, 0) } else { lowered }
    }

    pub fn neg(&mut self, x: Num) -> Num {
        Num { narrow: self.b.neg(x.narrow), reference: self.wide_neg(x.reference), ..x }
    }

    pub fn abs(&mut self, x: Num) -> Num {
        Num { narrow: self.b.abs(x.narrow), reference: self.wide_abs(x.reference), ..x }
    }

    pub fn add(&mut self, x: Num, y: Num) -> Num {
        self.sum(x, y, false)
    }

    pub fn sub(&mut self, x: Num, y: Num) -> Num {
        let negated = self.neg(y);
        self.sum(x, negated, !x.exact && !y.exact)
    }

    /// With `errors_cancel`, a sum that is right has no blame, as the difference of equal colours.
    fn sum(&mut self, x: Num, y: Num, errors_cancel: bool) -> Num {
        let (raw, reference) =
            (self.b.fadd(x.narrow, y.narrow), self.wide_add(x.reference, y.reference));
        let mut inherited = self.b.worse(x.tag, y.tag);
        if errors_cancel {
            let high = self.peek(reference);
            let error = self.b.fsub(raw, high);
            let cancelled = self.b.feq(error, 0.0);
            inherited = self.b.select(cancelled, 0, inherited);
        }
        // An fp16 number near an eighth or more is a multiple of the smallest normal.
        let underflow = self.underflow_unless(&[x, y], 0.125, Underflow::InHalf);
        let draft = Draft { underflow, ..Draft::new(raw, reference, inherited) };
        if self.grade == Grade::Full {
            self.finish_sum(draft, [x.narrow, y.narrow])
        } else {
            self.finish(draft)
        }
    }

    /// `Never` for fp16 operands of which one is a constant of at least `size`.
    fn underflow_unless(&self, operands: &[Num], size: f32, otherwise: Underflow) -> Underflow {
        let flushes =
            matches!(self.grade, Grade::Half(gpu) if gpu.subnormals == Subnormals::Flushed);
        let is_large = |x: &Num| {
            self.b.known(x.narrow.0).is_some_and(|bits| f32::from_bits(bits).abs() >= size)
        };
        if flushes && operands.iter().all(|x| x.half) && operands.iter().any(is_large) {
            Underflow::Never
        } else {
            otherwise
        }
    }

    /// `x` with no more digits in its reference than an f32 has.
    pub fn in_f32(&mut self, x: Num) -> Num {
        let single = x.reference.single().is_some();
        if single { x } else { Num { reference: Ref::Single(self.high(x.reference)), ..x } }
    }

    /// An operation that is there for its rounding, as in a two-sum: the reference rounds too.
    pub fn as_written(&mut self, op: Operation, x: Num, y: Num) -> Option<Num> {
        let operands = [x, y].map(|operand| self.in_f32(operand));
        let result = self.scalar(op, &operands, Edge::Sharp)?;
        let mut reference = self.high(result.reference);
        if let Grade::Half(gpu) = self.grade {
            reference = self.b.round_to_11_bits(reference, gpu.rounding);
        }
        let sum = Num { reference: Ref::Single(reference), ..result };
        let inherited = self.b.worse(x.tag, y.tag);
        let overflowed = self.b.is_poison(sum.tag);
        let blamed = self.b.select(overflowed, sum.tag, inherited);
        let blamed = self.b.flipped(blamed);
        Some(self.remeasured(sum, blamed))
    }

    /// A result that a compiler may replace by `simplified`, which the narrow shadow then does.
    pub fn folded(&mut self, written: Num, simplified: Num) -> Num {
        let (blame, poisoned) = (self.blame(Event::Contraction), self.b.is_poison(simplified.tag));
        let blamed = self.b.select(poisoned, simplified.tag, blame);
        self.remeasured(Num { reference: written.reference, ..simplified }, blamed)
    }

    /// Two products that cancel exactly leave the rounding of one, if the other is fused.
    pub fn fused_at_zero(&mut self, sum: Num, product: Num) -> Num {
        if self.grade == Grade::Unchecked {
            return sum;
        }
        let (rest, high) = (
            self.difference(product.reference, Ref::Single(product.narrow)),
            self.high(sum.reference),
        );
        let (narrow_zero, reference_zero) = (self.b.feq(sum.narrow, 0.0), self.b.feq(high, 0.0));
        // Any more than one rounding came from the factors, and cancels with or without fusing.
        let one_rounding = self.within(
            rest,
            if sum.half { 1.0 / 2048.0 } else { f32::EPSILON / 2.0 },
            product.narrow,
        );
        let cancels = self.b.both(narrow_zero, reference_zero);
        let (cancels, blame) = (self.b.both(cancels, one_rounding), self.blame(Event::Contraction));
        let blamed = self.b.resized(blame, rest);
        Num {
            narrow: self.b.select(cancels, rest, sum.narrow),
            tag: self.b.select(cancels, blamed, sum.tag),
            ..sum
        }
    }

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
        let reference = self.wide_dot(terms.iter().map(|(x, y)| (x.reference, y.reference)));
        self.sum_of_products(terms, reference)
    }

    pub(super) fn sum_of_products(&mut self, terms: &[(Num, Num)], reference: Ref) -> Num {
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
            for (factor, other) in [(x, y), (y, x)].into_iter().take(if x == y { 1 } else { 2 }) {
                // The narrow value may have been flushed, which would erase the blame.
                let weight = other.reference.single().unwrap_or(other.narrow);
                shares.extend((!factor.exact).then_some((factor.tag, weight)));
            }
        }
        let carried = self.b.worse(worst[0], worst[1]);
        let inherited = self.b.scaled(&shares).unwrap_or(carried);
        Draft { inherited, ..Draft::new(raw, reference, carried) }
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

    /// A draft for a non-linear operation: the error that it passes on is measured, and a finite
    /// result ends its operand's poison.
    pub(super) fn measured(&mut self, raw: F, reference: Ref, blamed: U, exact: bool) -> Draft {
        let inherited = if exact {
            self.b.lit(0)
        } else {
            let error = self.difference(Ref::Single(raw), reference);
            self.b.resized(blamed, error)
        };
        // In f32 the measured error holds the driver's own, of an ULP or two.
        let own_error = (self.grade == Grade::Full).then(|| {
            let size = self.b.size(raw);
            self.fraction_of(size, 23)
        });
        let birth = Some(self.blame(Event::Overflow));
        Draft {
            inherited,
            birth,
            own_error,
            digits: Digits::FewTies,
            ..Draft::new(raw, reference, blamed)
        }
    }

    /// `x`, which needs no rounding, with its whole error blamed on `blamed`.
    pub fn remeasured(&mut self, x: Num, blamed: U) -> Num {
        self.remeasured_or(x, blamed, blamed)
    }

    /// As [`Math::remeasured`] for data, in which a NaN or Inf is no one's fault.
    pub fn remeasured_source(&mut self, x: Num, blamed: U) -> Num {
        let foreign = self.b.lit(tag::FOREIGN);
        self.remeasured_or(x, blamed, foreign)
    }

    fn remeasured_or(&mut self, x: Num, blamed: U, poison: U) -> Num {
        let (error, finite) =
            (self.difference(Ref::Single(x.narrow), x.reference), self.b.is_finite(x.narrow));
        let resized = self.b.resized(blamed, error);
        Num { tag: self.b.select(finite, resized, poison), exact: false, ..x }
    }

    /// A result that the caller has computed for both shadows, from one operand.
    pub fn derived(&mut self, raw: F, reference: Ref, blamed: U) -> Num {
        let draft = self.measured(raw, reference, blamed, false);
        self.finish(draft)
    }

    /// An integer as a float. `blamed` is its tag, if its shadows can differ.
    pub fn converted(&mut self, raw: F, reference: Ref, blamed: U) -> Num {
        let high = self.high(reference);
        let error = self.b.fsub(raw, high);
        let inherited = self.b.resized(blamed, error);
        self.finish(Draft::new(raw, reference, inherited))
    }
}
