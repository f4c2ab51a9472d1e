//! Keeps the host's copy of counters in step with those in the GPU's own memory.
//!
//! The rest of the layer reads and writes the copy as if shaders shared it. A submission starts by
//! *sending* the words that the host has changed, and ends by copying its counters out, which the host
//! then *receives*.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::memory::Span;

/// A submission that has not been seen to end.
#[derive(Clone, Copy)]
pub struct Underway {
    pub number: u64,
    pub queue: usize,
}

/// A region, or a chunk of sheets.
struct Area {
    /// What the device is known to hold, and the submission that last sent each word.
    words: Vec<(u32, u32)>,
    /// The queues that have sent the host's latest changes.
    informed: Vec<usize>,
    /// The submissions that may still use it.
    users: Vec<u64>,
}

/// The areas, by their addresses.
#[derive(Default)]
pub struct Mirror(FxHashMap<u64, Area>);

impl Mirror {
    /// The runs of words that `this` submission has to send, while the `others` are under way.
    pub fn send(&mut self, span: &Span, this: Underway, others: &[Underway]) -> Vec<Range<usize>> {
        let (len, stamp) = (span.words().len(), this.number as u32);
        let Some(area) = self.0.get_mut(&span.address).filter(|area| area.words.len() == len)
        else {
            let words = (0..len).map(|index| (span.get(index), stamp)).collect();
            let area = Area { words, informed: vec![this.queue], users: vec![this.number] };
            self.0.insert(span.address, area);
            return Vec::from_iter(Some(0..len));
        };
        area.users.retain(|&user| others.iter().any(|other| other.number == user));
        // Queues run in any order, so what another has yet to send cannot be relied on.
        let unsure = others.iter().filter(|other| {
            other.queue != this.queue
                && area.users.contains(&other.number)
                && !area.informed.contains(&this.queue)
        });
        let unsure = Vec::from_iter(unsure.map(|other| other.number as u32));
        let mut runs: Vec<Range<usize>> = Vec::new();
        for (index, word) in area.words.iter_mut().enumerate() {
            if span.get(index) != word.0 {
                *word = (span.get(index), stamp);
                area.informed.clear();
            } else if !unsure.contains(&word.1) {
                continue;
            }
            // While nothing counts in the area, the words in between may be sent as well.
            match runs.last_mut().filter(|run| run.end == index || area.users.is_empty()) {
                Some(run) => run.end = index + 1,
                None => runs.push(index..index + 1),
            }
        }
        if !area.informed.contains(&this.queue) {
            area.informed.push(this.queue);
        }
        area.users.push(this.number);
        runs
    }

    /// Takes in what the submission with this number has copied out. Counters only grow, so copies
    /// may arrive in any order, and more than once.
    pub fn receive(&mut self, span: &Span, number: u64, copied: impl Iterator<Item = u32>) {
        let Some(area) = self.0.get_mut(&span.address) else { return };
        let words = area.words.iter_mut().take(span.words().len());
        for (index, ((known, sent_with), value)) in words.zip(copied).enumerate() {
            let is_outdated = (number as u32).wrapping_sub(*sent_with).cast_signed() < 0;
            if value > *known && !is_outdated {
                // A change of the host's that has yet to be sent comes later than this copy.
                if span.get(index) == *known {
                    span.set(index, value);
                }
                *known = value;
            }
        }
    }

    /// Has all of the span sent the next time.
    pub fn forget(&mut self, span: &Span) {
        self.0.remove(&span.address);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on(queue: usize, number: u64) -> Underway {
        Underway { number, queue }
    }

    fn pairs(runs: Vec<Range<usize>>) -> Vec<(usize, usize)> {
        runs.into_iter().map(|run| (run.start, run.end)).collect()
    }

    #[test]
    fn counters_that_are_in_use_are_not_overwritten() {
        let (mut mirror, span) = (Mirror::default(), Span::leaked(4));
        assert_eq!(pairs(mirror.send(&span, on(0, 1), &[])), [(0, 4)]);
        [0, 3].into_iter().for_each(|index| span.set(index, 7));
        assert_eq!(pairs(mirror.send(&span, on(0, 2), &[on(0, 1)])), [(0, 1), (3, 4)]);
        [0, 3].into_iter().for_each(|index| span.set(index, 8));
        assert_eq!(pairs(mirror.send(&span, on(0, 3), &[])), [(0, 4)]);
        assert_eq!(mirror.send(&span, on(0, 4), &[]), []);
    }

    #[test]
    fn a_late_copy_undoes_neither_a_newer_count_nor_a_change_of_the_hosts() {
        let (mut mirror, span) = (Mirror::default(), Span::leaked(3));
        mirror.send(&span, on(0, 1), &[]);
        mirror.send(&span, on(0, 2), &[on(0, 1)]);
        mirror.receive(&span, 2, [9, 9, 9].into_iter());
        span.set(1, 0);
        mirror.send(&span, on(0, 3), &[on(0, 1), on(0, 2)]);
        span.set(2, 0);
        mirror.receive(&span, 1, [5, 5, 12].into_iter());
        assert_eq!([0, 1, 2].map(|index| span.get(index)), [9, 0, 0]);
    }

    #[test]
    fn each_queue_sends_once_what_another_may_not_have_sent_yet() {
        let (mut mirror, span) = (Mirror::default(), Span::leaked(2));
        mirror.send(&span, on(0, 1), &[]);
        assert_eq!(pairs(mirror.send(&span, on(1, 2), &[on(0, 1)])), [(0, 2)]);
        assert_eq!(mirror.send(&span, on(1, 3), &[on(0, 1), on(1, 2)]), []);
    }
}
