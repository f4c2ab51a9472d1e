//! The last step of every operation: rounds its result, and settles the blame.
//!
//! This is most of the code in an audited shader, so each instruction here counts.

use ulpscope_model::SMALLEST_NORMAL;
use ulpscope_trace::layout::Event;

use super::{Math, Num, Ref, tag};
use crate::emit::half::Rounded;
use crate::emit::{B, F, Known, U};
use crate::plan::Grade;

/// A result before it is rounded and blamed.
pub(super) struct Draft {
    /// The operation on the narrow operands, in f32.
    pub raw: F,
    pub reference: Ref,
    /// The operands' largest error as it shows in a finite result. It may be negative.
    pub inherited: U,
    /// The tag of the operand with poison, if one has any.
    pub carried: U,
    /// The cause if `raw` is the first to be NaN or Inf. `None` if only an overflow can make it so.
    pub birth: Option<U>,
    /// In f32, the size of the error that the operation makes, where it is no single rounding.
    pub own_error: Option<U>,
    /// In f32, a subnormal result is flushed.
    pub flushes: bool,
    /// What saves work where `raw` is rounded to 16 bits.
    pub known: Known,
}

impl Draft {
    /// A result that has the error of its operand, whose tag this is.
    pub fn new(raw: F, reference: Ref, tag: U) -> Draft {
        Draft {
            raw,
            reference,
            inherited: tag,
            carried: tag,
            birth: None,
            own_error: None,
            flushes: false,
            known: Known::default(),
        }
    }
}

impl Math<'_, '_> {
    pub(super) fn finish(&mut self, draft: Draft) -> Num {
        let Some(gpu) = self.gpu() else { return self.finish_f32(draft) };

        let rounded = self.b.round_to_half(draft.raw, gpu, draft.known);
        self.finish_half(draft, rounded)
    }

    /// An operation of several steps, which come to `stepped` when each is rounded to 16 bits.
    /// `in_range` says whether that is finite, if the caller knows. `flushable` is the number of
    /// terms that may each have been flushed to 0.
    pub(super) fn finish_steps(
        &mut self,
        draft: Draft,
        (stepped, in_range): (F, Option<B>),
        flushable: usize,
    ) -> Num {
        let in_range = in_range.unwrap_or_else(|| self.b.is_finite(stepped));
        let size = self.b.magnitude(draft.raw);
        let tiny = self.b.slt(size, (SMALLEST_NORMAL * flushable as f32).to_bits());
        self.finish_half(draft, Rounded { value: stepped, in_range, tiny })
    }

    pub(super) fn finish_half(&mut self, draft: Draft, rounded: Rounded) -> Num {
        let lost = self.lost_to_half(draft.raw, &rounded);

        let own = self.own_tag(lost, rounded.in_range);
        let broken = draft.birth.map_or(draft.carried, |birth| self.poisoned(draft.carried, birth));
        let inherited: U = self.b.select(rounded.in_range, draft.inherited, broken);
        let tag = self.b.smax(inherited, own);
        Num { narrow: rounded.value, reference: draft.reference, tag, half: true, exact: false }
    }

    /// The size of what rounding took from `raw`, over the event: rounding or underflow.
    fn lost_to_half(&mut self, raw: F, rounded: &Rounded) -> U {
        let lost = self.b.fsub(raw, rounded.value);
        let size = self.b.size(lost);
        if self.b.known(rounded.tiny.0) == Some(0) {
            return size;
        }
        // Subtracting a mask of ones adds the event. CPU drivers have a comparison as that mask.
        let event = tag::cause(0, Event::Underflow).wrapping_neg();
        let negated: U = self.b.select(rounded.tiny, event, 0);
        self.b.isub(size, negated)
    }

    fn finish_f32(&mut self, draft: Draft) -> Num {
        let (mut narrow, finite) = (draft.raw, self.b.is_finite(draft.raw));
        let mut lost = match draft.own_error {
            _ if self.grade == Grade::Unchecked => self.b.lit(0),
            Some(error) => error,
            None => {
                let low = self.low(draft.reference);
                self.b.size(low)
            }
        };
        if self.grade == Grade::Full && draft.flushes {
            let magnitude = self.b.magnitude(narrow);
            let tiny = self.b.slt(magnitude, f32::MIN_POSITIVE.to_bits());
            narrow = self.b.select(tiny, 0.0, narrow);
            lost = self.b.select(tiny, tag::cause(0, Event::Underflow), lost);
        }
        let own = self.own_tag(lost, finite);
        let birth = draft.birth.unwrap_or_else(|| self.blame(Event::Overflow));
        let (largest, broken) =
            (self.b.smax(draft.inherited, own), self.poisoned(draft.carried, birth));
        let tag = self.b.select(finite, largest, broken);
        Num { narrow, reference: draft.reference, tag, half: false, exact: false }
    }

    /// An f32 sum, whose loss can be found from its terms. That loss tells an overflow too.
    pub(super) fn finish_sum(&mut self, draft: Draft, terms: [F; 2]) -> Num {
        // Taking the larger term first gives the loss. The other way gives 0, or about as much.
        let [one, other] = [terms, [terms[1], terms[0]]].map(|[first, second]| {
            let rest = self.b.fsub(draft.raw, first);
            self.b.fsub(rest, second)
        });
        let (lost, finite) = (self.b.fadd(one, other), self.b.is_finite(draft.raw));
        let lost = self.b.size(lost);
        let own = self.own_tag(lost, finite);
        let tag = self.b.smax(draft.inherited, own);
        Num { narrow: draft.raw, reference: draft.reference, tag, half: false, exact: false }
    }

    fn own_tag(&mut self, lost: U, in_range: B) -> U {
        let blame = self.blame(Event::Rounding);
        let own = self.b.rounding(blame, lost);
        if !self.accumulates {
            return own;
        }
        let repeated = self.b.iadd(own, 3 * tag::OCTAVE);
        self.b.select(in_range, repeated, own)
    }

    /// The tag of a NaN or Inf: an operand's poison, or else new poison.
    fn poisoned(&mut self, carried: U, birth: U) -> U {
        let (inherits, born) = (self.b.is_poison(carried), self.b.or(birth, tag::POISON));
        self.b.select(inherits, carried, born)
    }
}
