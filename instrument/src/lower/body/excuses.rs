//! Applies the excuses that only the GPU can: see [`Excuse`] for the reason behind each.

use ulpscope_trace::Excuse;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Sink, SinkKind};

use super::Body;
use crate::emit::{B, F};
use crate::lower::lanes::{Lane, component};
use crate::plan::{Cause, Exit, Grade, Neighbours, Wrap};
use crate::shadow::{Decision, Num};

/// An error under this part of a period, or of a whole digit, needs no excuse in the report.
const UNREMARKABLE: f32 = 1.0 / 256.0;

impl Body<'_> {
    /// The results of a wrap, with no error where both shadows are noise.
    pub fn unless_noise(&mut self, cause: Cause, wrap: Wrap, results: &mut [Num]) {
        // The invocations of a subgroup may work on unrelated data, which would look like noise too.
        let neighbours =
            self.w.plan.neighbours().filter(|&it| it == Neighbours::Pixels || wrap.scrambles);
        let Some(neighbours) = neighbours.filter(|_| cause.grade != Grade::Unchecked) else {
            return;
        };
        let lanes = self.w.lanes(wrap.x).into_iter().take_while(Lane::is_float);
        let operands: Vec<Num> = lanes.map(|lane| self.w.operand(cause, &lane)).collect();
        let periods = wrap.period.map(|period| self.w.lanes(period)).unwrap_or_default();
        for (index, (&x, result)) in
            operands.iter().zip(results).enumerate().filter(|(_, (x, _))| !x.exact)
        {
            let period = match component(&periods, index).filter(Lane::is_float) {
                Some(lane) => self.w.number(&lane).narrow,
                None => self.w.b.lit(1.0),
            };
            let reference = self.w.bare_math().high(x.reference);
            let [narrow, reference] = [x.narrow, reference].map(|it| self.steps_to(neighbours, it));
            let steps: Vec<[F; 2]> =
                narrow.into_iter().zip(reference).map(<[F; 2]>::from).collect();
            let is_noise = self.w.math(cause).wraps_to_noise(x, period, wrap.sine_gain, &steps);
            *result = self.excused(cause, Excuse::Noise, *result, is_noise, period);
        }
    }

    /// A number that is scaled to be split into digits, with no error where that is only rounding.
    pub fn unless_digits(&mut self, cause: Cause, x: Num, bound: f32) -> Num {
        if cause.grade != Grade::Full {
            return x;
        }
        let (is_rounding, digit) =
            (self.w.math(cause).is_packed_with_its_rounding(x, bound), self.w.b.lit(1.0));
        self.excused(cause, Excuse::PackedDigits, x, is_rounding, digit)
    }

    fn excused(&mut self, cause: Cause, excuse: Excuse, x: Num, holds: B, unit: F) -> Num {
        let mut math = self.w.math(cause);
        let (error, blamed, healed) =
            (math.error(x), math.blame(Event::Rounding), math.healed(x, holds));
        let is_slight = math.within(error, UNREMARKABLE, unit);
        let matters = math.b.not(is_slight);
        let (applies, sink) = (
            math.b.both(holds, matters),
            Sink { offset: cause.site.offset, kind: SinkKind::Conversion },
        );
        self.judge.excuse(&mut self.w, excuse, applies, blamed, sink);
        healed
    }

    /// The decision that ends a loop, with no flip where the loop has converged.
    pub fn unless_converged(
        &mut self,
        cause: Cause,
        exit: Exit,
        sides: [Num; 2],
        decision: Decision,
    ) -> Decision {
        let mut math = self.w.math(cause);
        let converged = match exit {
            Exit::Settled => math.is_settled(sides[0], sides[1]),
            Exit::Tolerance { residual } => math.is_resolved(sides[residual], sides[1 - residual]),
            Exit::Shortcut { residual } => math.is_in_range(sides[residual]),
        };
        let (flips, blamed) =
            (math.b.differ(decision.narrow, decision.reference), math.blame(Event::Rounding));
        let (applies, sink) = (
            math.b.both(converged, flips),
            Sink { offset: cause.site.offset, kind: SinkKind::Branch },
        );
        self.judge.excuse(&mut self.w, Excuse::Converged, applies, blamed, sink);
        Decision {
            reference: self.w.b.select(converged, decision.narrow, decision.reference),
            ..decision
        }
    }

    /// The error in texels of the f32 coordinate `x`, or 0 where that is finer than a pixel can tell.
    /// In 16 bits an index into a table jumps about in the same way, and its error does matter.
    pub fn unless_under_a_pixel(&mut self, sink: Sink, x: Num, error: F, damage: F) -> F {
        // Other stages have no pixels, and their invocations may read unrelated places.
        let Some(neighbours @ Neighbours::Pixels) = self.w.plan.neighbours() else { return damage };
        let mut footprint = self.w.b.lit(0.0);
        for step in self.steps_to(neighbours, x.narrow) {
            let size = self.w.b.abs(step);
            footprint = self.w.b.fmax(footprint, size);
        }
        let is_fine = self.w.bare_math().is_under_a_pixel(error, footprint);
        let matters = self.w.b.flt(self.w.plan.config.thresholds.texels, damage);
        let applies = self.w.b.both(is_fine, matters);
        self.judge.excuse(&mut self.w, Excuse::UnderAPixel, applies, x.tag, sink);
        self.w.b.select(is_fine, 0.0, damage)
    }
}
