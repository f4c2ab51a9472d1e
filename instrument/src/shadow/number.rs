//! The shadow of a float: where it starts, its sums, and how its error is measured.

use ulpscope_model::{Formula, GpuModel, Operation};
use ulpscope_trace::layout::Event;

use super::rounding::Draft;
use super::{Math, Num, Ref, tag};
use crate::emit::{Builder, F, Known, U};
use crate::plan::Grade;

impl<'m> Math<'_, 'm> {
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
        // Rounding shares no arithmetic with the application, so there is nothing to hide from.
        let raw = x.reference.single().unwrap_or(x.narrow);
        self.finish(Draft { raw, inherited, carried, ..draft })
    }

    /// The size of `|x| / 2^octaves`.
    pub(super) fn fraction_of(&mut self, size: U, octaves: u32) -> U {
        let lowered = self.b.isub(size, octaves * tag::OCTAVE);
        self.b.smax(lowered, 0)
    }

    /// With `errors_cancel`, a sum that is right has no blame, as the difference of equal colours.
    pub(super) fn sum(&mut self, x: Num, y: Num, errors_cancel: bool) -> Num {
        let (raw, reference) = (
            self.b.sum_to_round(x.narrow, y.narrow, self.gpu()),
            self.wide_add(x.reference, y.reference),
        );
        let mut inherited = self.b.worse(x.tag, y.tag);
        if errors_cancel {
            let high = self.peek(reference);
            let error = self.b.fsub(raw, high);
            let cancelled = self.b.feq(error, 0.0);
            inherited = self.b.select(cancelled, 0, inherited);
        }
        let known = self.known_of([x, y], Builder::known_of_sum);
        let draft = Draft { known, ..Draft::new(raw, reference, inherited) };
        if self.grade == Grade::Full {
            self.finish_sum(draft, [x.narrow, y.narrow])
        } else {
            self.finish(draft)
        }
    }

    /// What `find` knows of a result, if the operands are fp16 numbers and it is rounded to one.
    pub(super) fn known_of(
        &self,
        operands: [Num; 2],
        find: fn(&Builder<'m>, [F; 2], GpuModel) -> Known,
    ) -> Known {
        let gpu = self.gpu().filter(|_| operands.iter().all(|x| x.half));
        gpu.map(|gpu| find(self.b, operands.map(|x| x.narrow), gpu)).unwrap_or_default()
    }

    /// `x` with no more digits in its reference than an f32 has.
    pub fn in_f32(&mut self, x: Num) -> Num {
        match x.reference.single() {
            Some(_) => x,
            None => Num { reference: Ref::Single(self.high(x.reference)), ..x },
        }
    }

    /// An operation that is there for its rounding, as in a two-sum: the reference rounds too.
    pub fn as_written(&mut self, op: Operation, x: Num, y: Num) -> Option<Num> {
        let operands = [x, y].map(|operand| self.in_f32(operand));
        let result = Formula::of(op)?.component(self, &operands)?;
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
        Draft { inherited, birth, own_error, ..Draft::new(raw, reference, blamed) }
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
