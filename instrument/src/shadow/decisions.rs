//! Shadows of what is discontinuous: comparisons, selections and rounding to whole numbers.

use rspirv::spirv::{GlslStd450Op as Glsl, Op};
use ulpscope_model::{Extreme, Whole};
use ulpscope_trace::layout::Event;

use super::{Decision, Math, Num, Ref, tag};
use crate::emit::{B, F, U};
use crate::plan::{Edge, Grade};

/// A relative error that is a few roundings in f32.
pub(super) const F32_NOISE: f32 = 1.0 / (1 << 20) as f32;

/// From this part of a step on, an error is a loss of digits however large the number is.
const SLIGHT: f32 = 1.0 / 32.0;
/// A relative error that may be the reference's own.
const REFERENCE_NOISE: f32 = 1.0 / (1 << 29) as f32;
/// A relative error that the rounding of an input such as 0.1 explains. `1 - 2^-24` is beyond it.
const INPUT_NOISE: f32 = 0.9 / (1 << 24) as f32;

impl Math<'_, '_> {
    /// Whether `|error|` is at most this fraction of `|of|`.
    pub fn within(&mut self, error: F, fraction: f32, of: F) -> B {
        let (error, of) = (self.b.abs(error), self.b.abs(of));
        let bound = self.b.fmul(of, fraction);
        self.b.fle(error, bound)
    }

    /// `op` is one of SPIR-V's float comparisons.
    pub fn compare(&mut self, op: Op, x: Num, y: Num) -> Decision {
        let narrow = B(self.b.pure(op, self.b.bool, &[x.narrow.0, y.narrow.0]));
        let (difference, size) =
            (self.difference(x.reference, y.reference), self.high(x.reference));
        let zero: F = self.b.lit(0.0);
        let reference = B(self.b.pure(op, self.b.bool, &[difference.0, zero.0]));
        // A tie in the narrow shadow that the reference misses by a hair is the tie that was meant.
        let (tie, close) =
            (self.b.feq(x.narrow, y.narrow), self.within(difference, F32_NOISE, size));
        let (meant, unknown) = (self.b.both(tie, close), self.b.is_nan(difference));
        let follow = self.b.either(meant, unknown);
        let worse = self.b.worse(x.tag, y.tag);
        let decision = Decision {
            narrow,
            reference: self.b.select(follow, narrow, reference),
            tag: self.b.flipped(worse),
        };
        if self.grade != Grade::Full || x.exact && y.exact {
            return decision;
        }
        // Where the reference ties, a tie was meant, and the comparison is at fault for needing it.
        let (at_tie, tolerance) = match op {
            Op::FOrdEqual | Op::FUnordEqual => (true, f32::EPSILON),
            Op::FOrdNotEqual | Op::FUnordNotEqual => (false, f32::EPSILON),
            Op::FOrdLessThan | Op::FUnordLessThan | Op::FOrdGreaterThan | Op::FUnordGreaterThan => {
                (false, REFERENCE_NOISE)
            }
            _ => (true, REFERENCE_NOISE),
        };
        let (meant, gap) =
            (self.within(difference, tolerance, size), self.b.fsub(x.narrow, y.narrow));
        let (near, finite) = (self.within(gap, F32_NOISE, size), self.b.is_finite(gap));
        let near = self.b.both(near, finite);
        let (on_edge, knife_edge) = (self.b.both(meant, near), self.knife_edge());
        let at_tie = self.b.lit::<B>(at_tie);
        Decision {
            narrow,
            reference: self.b.select(on_edge, at_tie, decision.reference),
            tag: self.b.select(on_edge, knife_edge, decision.tag),
        }
    }

    fn knife_edge(&mut self) -> U {
        let blame = self.blame(Event::KnifeEdge);
        self.b.or(blame, tag::FLIPPED)
    }

    /// Each shadow goes by its own side of the decision.
    pub fn chosen(&mut self, decision: Decision, yes: Num, no: Num) -> Num {
        let chosen = Num {
            narrow: self.b.select(decision.narrow, yes.narrow, no.narrow),
            reference: self.wide_select(decision.reference, yes.reference, no.reference),
            tag: self.b.select(decision.narrow, yes.tag, no.tag),
            half: yes.half && no.half,
            exact: yes.exact && no.exact,
        };
        if decision.narrow == decision.reference {
            return chosen;
        }
        let (differs, finite) =
            (self.b.differ(decision.narrow, decision.reference), self.b.is_finite(chosen.narrow));
        let (differs, high) = (self.b.both(differs, finite), self.high(chosen.reference));
        let error = self.b.fsub(chosen.narrow, high);
        let by_decision = self.b.resized(decision.tag, error);
        Num { tag: self.b.select(differs, by_decision, chosen.tag), exact: false, ..chosen }
    }

    pub(super) fn least_or_greatest(&mut self, kind: Extreme, x: Num, y: Num) -> Num {
        if self.b.known(x.narrow.0).is_some() && self.b.known(y.narrow.0).is_none() {
            return self.least_or_greatest(kind, y, x);
        }
        let Extreme { largest, drops_nan } = kind;
        let (low, high) = if largest { (x, y) } else { (y, x) };
        let narrow = self.b.takes_second(kind, x.narrow, y.narrow);
        let mut reference = self.wide_less(low.reference, high.reference);
        if drops_nan {
            // The shader has said what a NaN is to become.
            let is_nan = self.b.is_nan(x.narrow);
            reference = self.b.either(reference, is_nan);
        }
        let worse = self.b.worse(x.tag, y.tag);
        if self.b.known(y.tag.0) == Some(0) && !x.exact {
            let function = if largest { Glsl::FMax } else { Glsl::FMin };
            let open = (!drops_nan)
                .then(|| self.open_built_in(function, [x.reference, y.reference]))
                .flatten();
            let (narrow, reference) = (
                self.b.select(narrow, y.narrow, x.narrow),
                open.unwrap_or_else(|| self.wide_select(reference, y.reference, x.reference)),
            );
            return self.remeasured(Num { narrow, reference, half: x.half && y.half, ..x }, worse);
        }
        self.chosen(Decision { narrow, reference, tag: worse }, y, x)
    }

    /// A shorter clamp, for bounds that are literals. `None` for other bounds.
    pub(super) fn between_literals(&mut self, x: Num, low: Num, high: Num) -> Option<Num> {
        let is_literal = |bound: Num| {
            self.b.known(bound.narrow.0).is_some_and(|bits| f32::from_bits(bits).is_finite())
        };
        (is_literal(low) && is_literal(high) && !x.exact).then(|| {
            let (raised, is_nan) = (self.b.fmax(x.narrow, low.narrow), self.b.is_nan(x.narrow));
            let clamped = self.b.fmin(raised, high.narrow);
            let references = [x, low, high].map(|operand| operand.reference);
            let reference = self.open_built_in(Glsl::FClamp, references).unwrap_or_else(|| {
                let below = self.wide_less(x.reference, low.reference);
                let raised = self.wide_select(below, low.reference, x.reference);
                let above = self.wide_less(high.reference, raised);
                self.wide_select(above, high.reference, raised)
            });
            let error = self.difference(Ref::Single(clamped), reference);
            let resized = self.b.resized(x.tag, error);
            let narrow = self.b.select(is_nan, x.narrow, clamped);
            let bounds = [low, high].into_iter().filter_map(|bound| self.b.known(bound.narrow.0));
            let largest = bounds.map(|bits| f32::from_bits(bits).abs()).fold(0.0, f32::max);
            self.b.note_bound(narrow, largest);
            Num {
                narrow,
                reference,
                tag: self.b.select(is_nan, x.tag, resized),
                half: x.half && low.half && high.half,
                exact: false,
            }
        })
    }

    pub(super) fn rounded_to_whole(&mut self, kind: Whole, x: Num) -> Num {
        let narrow = self.b.whole(kind, x.narrow);
        if x.exact {
            return Num { narrow, reference: Ref::Single(narrow), ..x };
        }
        let error = self.difference(Ref::Single(x.narrow), x.reference);
        let (close, distance) = (self.within(error, F32_NOISE, x.narrow), self.b.abs(error));
        let slight = self.b.flt(distance, SLIGHT);
        let on_edge = self.b.both(close, slight);
        let follow = if self.edge == Edge::Compensated || kind == Whole::Nearest {
            on_edge
        } else {
            // To land on a whole number is what was meant.
            let landed = self.b.feq(narrow, x.narrow);
            self.b.both(on_edge, landed)
        };
        let own = self.wide_whole(kind, x.reference);
        let reference = self.wide_select(follow, Ref::Single(narrow), own);
        let (knife_edge, upstream) = (self.knife_edge(), self.b.flipped(x.tag));
        let blamed = self.b.select(on_edge, knife_edge, upstream);
        self.remeasured(Num { narrow, reference, ..x }, blamed)
    }

    /// A reference that misses a whole number by the noise of its inputs counts as that number.
    fn wide_whole(&mut self, kind: Whole, x: Ref) -> Ref {
        let high = self.high(x);
        let mirrored = match kind {
            Whole::Nearest => return self.by_driver(Glsl::RoundEven, x),
            Whole::Trunc => self.b.flt(high, 0.0),
            _ => self.b.lit(kind == Whole::Ceil),
        };
        let negated = self.wide_neg(x);
        let mut x = self.wide_select(mirrored, negated, x);
        if x.single().is_none() {
            let size = self.b.abs(high);
            let noise = self.b.fmul(size, INPUT_NOISE);
            let noise = self.b.fmin(noise, 0.001);
            x = self.wide_add(x, Ref::Single(noise));
        }
        let floor = self.wide_floor(x);
        let negated = self.wide_neg(floor);
        self.wide_select(mirrored, negated, floor)
    }
}
