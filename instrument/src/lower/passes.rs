//! Chooses which pass of a loop an invocation keeps of the segment that it watches: the one in
//! which a NaN or Inf is born there, or else one at random. Each pass replaces the one before it
//! until the end of the block says to stop.

use std::ops::Range;

use ulpscope_trace::table::Operation;

use super::lanes::{Lane, Shadow};
use super::writer::Writer;
use crate::emit::U;

/// In the watch register, this stops the watch.
const NOTHING: u32 = u32::MAX;

/// The poison that one block may have made.
#[derive(Default)]
pub struct Passes {
    /// The tags that no operation has taken yet.
    open: Vec<U>,
    /// The worst of those whose poison may have ended.
    ended: Option<U>,
}

/// Tags that wait for a taker hold registers.
const MAX_OPEN: usize = 24;

fn tags(lanes: &[Lane]) -> impl Iterator<Item = U> {
    lanes.iter().filter_map(|lane| match lane.shadow? {
        Shadow::Float(number) => Some(number.tag),
        _ => None,
    })
}

impl Passes {
    pub fn note(&mut self, w: &mut Writer, op: Operation, operands: &[&[Lane]], results: &[Lane]) {
        if !w.block.repeats {
            return;
        }
        for tag in operands.iter().flat_map(|lanes| tags(lanes)) {
            if let Some(at) = self.open.iter().position(|&open| open == tag) {
                self.open.remove(at);
                if !op.spreads_non_finite() {
                    self.end_tag(w, tag);
                }
            }
        }
        self.open.extend(tags(results));
        while self.open.len() > MAX_OPEN {
            let oldest = self.open.remove(0);
            self.end_tag(w, oldest);
        }
    }

    fn end_tag(&mut self, w: &mut Writer, tag: U) {
        let ended = self.ended.map_or(tag, |worst| w.b.worse(worst, tag));
        self.ended = Some(ended);
    }

    /// Stops the watch if this pass of the block is the one to keep.
    pub fn end(mut self, w: &mut Writer, segments: Range<u32>) {
        let (first, count) = (segments.start, segments.len() as u32);
        if !w.block.repeats || count == 0 {
            return;
        }
        let held = w.b.get(w.state.held_segment);
        let from_first = w.b.isub(held, first + 1);
        let (is_here, patience) = (w.b.ult(from_first, count), w.b.get(w.state.patience));
        let step: U = w.b.select(is_here, 1, 0);
        let patience = w.b.isub(patience, step);
        w.b.set(w.state.patience, patience);
        let mut done = w.b.slt(patience, 0);
        for tag in std::mem::take(&mut self.open) {
            self.end_tag(w, tag);
        }
        if let Some(worst) = self.ended {
            let (poisoned, site) = (w.b.is_poison(worst), w.b.site_of(worst));
            let was_born_here = if count == 1 { is_here } else { w.state.holds(&mut w.b, site) };
            let born = w.b.both(poisoned, was_born_here);
            done = w.b.either(done, born);
        }
        w.b.set_if(done, w.state.watched, NOTHING);
    }
}
