//! Chooses which pass of a loop an invocation keeps of the segment that it watches: the one in
//! which a NaN or Inf is born there, or else one at random. Each pass replaces the one before it
//! until the end of the block says to stop.

use ulpscope_trace::table::Operation;

use super::Pass;
use super::lanes::{Lane, Shadow};
use super::runtime::holds;
use super::watch::NOTHING;
use crate::emit::U;

/// The poison that one block may have made.
#[derive(Default)]
pub struct Births {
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

impl Pass<'_> {
    pub fn note_births(&mut self, op: Operation, operands: &[&[Lane]], results: &[Lane]) {
        use Operation as O;
        if !self.block.repeats {
            return;
        }
        let hands_poison_on =
            matches!(op, O::Add | O::Sub | O::Mul | O::Dot | O::Mix | O::Normalize | O::Narrow);
        for tag in operands.iter().flat_map(|lanes| tags(lanes)) {
            if let Some(at) = self.block.births.open.iter().position(|&open| open == tag) {
                self.block.births.open.remove(at);
                if !hands_poison_on {
                    self.end_tag(tag);
                }
            }
        }
        self.block.births.open.extend(tags(results));
        while self.block.births.open.len() > MAX_OPEN {
            let oldest = self.block.births.open.remove(0);
            self.end_tag(oldest);
        }
    }

    fn end_tag(&mut self, tag: U) {
        let ended = self.block.births.ended.map_or(tag, |worst| self.b.worse(worst, tag));
        self.block.births.ended = Some(ended);
    }

    /// Stops the watch if this pass of the block is the one to keep.
    pub fn end_pass(&mut self) {
        let first = self.block.first_segment;
        let count = self.table.segments.len() as u32 - first;
        if !self.block.repeats || count == 0 {
            return;
        }
        let held = self.b.get(self.state.held_segment);
        let from_first = self.b.isub(held, first + 1);
        let (is_here, patience) = (self.b.ult(from_first, count), self.b.get(self.state.patience));
        let step: U = self.b.select(is_here, 1, 0);
        let patience = self.b.isub(patience, step);
        self.b.set(self.state.patience, patience);
        let mut done = self.b.slt(patience, 0);
        for tag in std::mem::take(&mut self.block.births.open) {
            self.end_tag(tag);
        }
        if let Some(worst) = self.block.births.ended {
            let (poisoned, site) = (self.b.is_poison(worst), self.b.site_of(worst));
            let was_born_here =
                if count == 1 { is_here } else { holds(&mut self.b, self.state, site) };
            let born = self.b.both(poisoned, was_born_here);
            done = self.b.either(done, born);
        }
        self.b.set_if(done, self.state.watched, NOTHING);
    }
}
