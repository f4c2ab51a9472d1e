//! Finds stored values that absorb the changes that are made to them.
//!
//! A value that is loaded for an update takes the error that it has gathered into its reference. The
//! shadows then carry that through the shader's own arithmetic, which may keep it, as a sum does, or
//! let it fade, as smoothing does.

use ulpscope_trace::config::DARKEST;
use ulpscope_trace::config::Encoding;
use ulpscope_trace::layout::Event;
use ulpscope_trace::storage::Change;
use ulpscope_trace::table::{Sink, SinkKind};
use ulpscope_trace::work::Port;

use super::Body;
use crate::emit::{B, F};
use crate::lower::history::Kept;
use crate::lower::judge::Store;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::Inst;
use crate::plan::formats::Grid;
use crate::shadow::{Decision, Num, Ref, tag};

/// Smoothing by a fiftieth stops up to 25 steps short of its goal, which is one relative threshold,
/// and by a tenth in 8 bits one colour threshold. Nobody sees that, as it does not grow. So a gathered
/// error is damage only from these multiples of the thresholds.
const RELATIVE_MARGIN: f32 = 2.0;
const COLOR_MARGIN: f32 = 4.0;
/// Data in a buffer that is smaller than this is taken to have reached 0.
const VANISHING: f32 = 1.0 / 1024.0;

/// What a command makes of a scalar of the history.
pub struct Move {
    /// From the value as it was stored, and from the value with its error.
    pub narrow: F,
    pub reference: F,
    /// What the application really stores, where the next command will look for that.
    pub real: Option<F>,
    /// The difference of the two comes from the history's error.
    pub carries: B,
    /// An error up to this may have come from one rounding.
    pub noise: F,
}

impl Body<'_> {
    /// Gives the lanes of a read their errors, if they are what the last update stored.
    pub fn recall_errors(&mut self, inst: &Inst, lanes: &mut [Lane]) {
        let (history, w) = (&self.w.plan.history, &mut self.w);
        let Some((cell, &source)) = self.cell.as_ref().zip(history.reads.get(&inst.id)) else {
            return;
        };
        let (is_fed_back, count) = (cell.goes_on(&mut w.b, 1 << source), lanes.len());
        for (at, lane) in lanes.iter_mut().enumerate().filter(|(_, lane)| lane.is_float()) {
            let fed = history.updates.iter().filter(|update| update.sources >> source & 1 == 1);
            // A value that is read in other pieces than it is stored in may be any of them.
            let scalars = fed.flat_map(|it| {
                if it.leaves.len() == count { &it.leaves[at..=at] } else { &it.leaves[..] }
            });
            let own = w.number(lane);
            let (own, real) = (w.bare_math().in_f32(own), w.real_float(lane));
            let (mut found, mut narrow, mut error) =
                (w.b.lit::<B>(false), own.narrow, w.b.lit::<F>(0.0));
            for &(scalar, grid) in scalars.flatten() {
                let before = cell.before(&mut w.b, scalar);
                let (distance, step) =
                    (w.b.fsub(real, before.value), w.b.step_of(grid, before.value));
                let [distance, so_far, this] =
                    [distance, error, before.error].map(|it| w.b.abs(it));
                let (is_it, is_worse) = (w.b.flt(distance, step), w.b.flt(so_far, this));
                let (is_it, rounded) = (w.b.both(is_it, is_fed_back), w.b.rounded_to(grid, real));
                let takes = w.b.both(is_it, is_worse);
                (found, narrow, error) = (
                    w.b.either(found, is_it),
                    w.b.select(is_it, rounded, narrow),
                    w.b.select(takes, before.error, error),
                );
            }
            // No sink minds an error that was not made here, so it is judged only where it is stored.
            let foreign = w.b.lit(tag::cause(0, Event::Foreign));
            let (reference, tag) =
                (Ref::Single(w.b.fadd(narrow, error)), w.b.resized(foreign, error));
            let recalled = Num { narrow, reference, tag, half: false, exact: false };
            let decision = Decision { narrow: found, reference: found, tag: w.b.lit(0) };
            let number = w.bare_math().chosen(decision, recalled, own);
            lane.shadow = Some(Shadow::Float(Num { half: own.half, ..number }));
        }
    }

    /// Judges the lanes of the update at a word offset, if there is one.
    pub fn judge_update(&mut self, offset: u32, lanes: &[Lane]) {
        let history = &self.w.plan.history;
        let Some((cell, update)) = self.cell.as_ref().zip(history.update_at(offset)) else {
            return;
        };
        // A compensated sum keeps the rounding of its large part in a small one.
        let (b, all) =
            (&mut self.w.b, history.updates.iter().flat_map(|it| it.leaves.iter().flatten()));
        let noise = all.fold(b.lit(0.0), |noise: F, &(scalar, grid)| {
            let before = cell.before(b, scalar).value;
            let step = b.step_of(grid, before);
            b.fmax(noise, step)
        });
        let kind = match update.port {
            Some(Port::Color(location)) => SinkKind::Color { location },
            _ => SinkKind::Store { scale: 0 },
        };
        let sink = Sink { offset: update.store, kind };
        let store = Store { sink, port: update.port, format: update.format, change: update.change };
        for (lane, leaf) in lanes.iter().zip(&update.leaves) {
            let Some((scalar, grid)) = *leaf else { continue };
            let (number, real) = (self.w.number(lane), Some(self.w.real_float(lane)));
            let (reference, carries) = (
                self.w.bare_math().high(number.reference),
                self.w.b.has_event(number.tag, Event::Foreign),
            );
            self.judge_stall(
                store,
                scalar,
                grid,
                Move { narrow: number.narrow, reference, real, carries, noise },
            );
        }
    }

    pub(super) fn judge_stall(&mut self, store: Store, scalar: usize, grid: Grid, change: Move) {
        let (Some(cell), runs) = (&self.cell, self.w.runs()) else { return };
        let (b, thresholds) = (&mut self.w.b, self.w.plan.config.thresholds);
        let Move { narrow, reference, real, carries, noise } = change;
        let before = cell.before(b, scalar);
        let (was, stored, step) = (
            b.rounded_to(grid, before.value),
            b.rounded_to(grid, narrow),
            b.step_of(grid, before.value),
        );
        let (moved, most) = (b.fsub(stored, was), b.fmul(step, 1.5));
        let [moved, old_size, size, old_error] =
            [moved, was, stored, before.error].map(|it| b.abs(it));
        let is_absorbing = b.flt(moved, most);

        // Only a move of a step or none adds to the error. A larger one is rounded as any result is.
        let (smaller, larger) = (b.fmin(size, old_size), b.fmax(old_size, f32::MIN_POSITIVE));
        let shrinkage = b.fdiv(smaller, larger);
        let (grown, shrunk) = (b.fadd(old_error, step), b.fmul(old_error, shrinkage));
        let bound: F = b.select(is_absorbing, grown, shrunk);
        let bound: F = b.select(carries, bound, 0.0);
        let (bound, reference) = (b.fmax(bound, noise), b.clamped_to(grid, reference));
        let (error, least) = (b.fsub(reference, stored), b.neg(bound));
        let (is_finite, error) = (b.is_finite(error), b.fmax(error, least));
        let error = b.fmin(error, bound);
        let [value, error] = [real.unwrap_or(stored), error].map(|it| b.select(is_finite, it, 0.0));
        cell.keep(b, runs, scalar, Kept { value, error });

        // Where the storage is really wide, this device has absorbed nothing.
        let values = match store.change {
            Change::Updates { is_relaxed: true, .. } => [b.fsub(value, error), value],
            _ => [stored, b.fadd(stored, error)],
        };
        let (unit, limit) = if grid.encoding == Encoding::Float {
            let floor = b.lit(if matches!(store.sink.kind, SinkKind::Color { .. }) {
                DARKEST
            } else {
                VANISHING
            });
            let unit = values.into_iter().fold(floor, |unit: F, value| {
                let size = b.abs(value);
                b.fmax(unit, size)
            });
            // A float with fewer digits stops as many steps short as fp16 does, and is chosen for that.
            (
                unit,
                (thresholds.relative * RELATIVE_MARGIN)
                    .max(thresholds.color * COLOR_MARGIN / grid.steps()),
            )
        } else {
            (step, thresholds.color * COLOR_MARGIN)
        };
        let (error, two_roundings) = (b.abs(error), b.fadd(noise, noise));
        let damage = b.fdiv(error, unit);
        let conditions = [b.flt(limit, damage), b.flt(two_roundings, error), is_absorbing];
        let is_damage = conditions.into_iter().fold(runs, |all, it| b.both(all, it));
        self.judge.stalled(&mut self.w, store, is_damage, damage, values);
    }
}
