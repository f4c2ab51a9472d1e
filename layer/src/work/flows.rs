//! Follows data from the commands that write it to those that read it; see [`Flow`].

use std::ops::Range;

use rangemap::RangeMap;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::work::{Addition, Flow, Port};

use super::histories::Mark;

/// The most flows that a trace keeps. Commands that read something else in each frame could add to
/// them without end.
pub const MAX_FLOWS: usize = 1 << 21;
const USUAL_FLOWS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Held {
    contents: u32,
    /// Until then, more commands may be writing their parts of the same contents.
    was_read: bool,
    mark: Option<Mark>,
}

/// The contents of one image or buffer, by the ranges of its [parts](super::resources::Part).
pub type Holdings = RangeMap<u64, Held>;

#[derive(Default)]
pub struct Flows {
    /// Contents go by their first writer, so that they have the same number in every frame.
    numbers: FxHashMap<(u32, Port), u32>,
    known: FxHashSet<Flow>,
    /// By command, its first few flows. Nearly every flow is one of them, and is found here without
    /// a miss in the processor's cache.
    usual: Vec<Vec<Flow>>,
}

/// A command, and where it meets a range of some holdings.
pub struct Access<'a> {
    pub command: u32,
    pub port: Port,
    pub holdings: &'a mut Holdings,
    pub range: Range<u64>,
}

impl Flows {
    pub fn is_full(&self) -> bool {
        self.known.len() >= MAX_FLOWS
    }

    fn note(&mut self, flow: Flow, additions: &mut Vec<Addition>) {
        if let Flow::Reads { command, .. } | Flow::Writes { command, .. } = flow {
            self.usual.resize_with(self.usual.len().max(command as usize + 1), Vec::new);
            let usual = &mut self.usual[command as usize];
            if usual.contains(&flow) {
                return;
            }
            usual.extend((usual.len() < USUAL_FLOWS).then_some(flow));
        }
        if !self.is_full() && self.known.insert(flow) {
            additions.push(Addition::Flow(flow));
        }
    }

    pub fn read(&mut self, access: Access, additions: &mut Vec<Addition>) {
        let Access { command, port, holdings, range } = access;
        visit_as_read(holdings, &range, |_, Held { contents, .. }| {
            self.note(Flow::Reads { command, port, contents }, additions);
        });
    }

    pub fn write(&mut self, access: Access, mark: Option<Mark>, additions: &mut Vec<Addition>) {
        let Access { command, port, holdings, range } = access;
        let found = holdings.get_key_value(&range.start);
        if let Some((_, &held)) = found.filter(|(at, held)| **at == range && !held.was_read) {
            if held.mark != mark {
                holdings.insert(range, Held { mark, ..held });
            }
            return self.note(Flow::Writes { command, port, contents: held.contents }, additions);
        }
        let next = self.numbers.len() as u32;
        let contents = *self.numbers.entry((command, port)).or_insert(next);
        self.note(Flow::Writes { command, port, contents }, additions);
        if matches!(port, Port::Color(_) | Port::Depth) {
            for (_, held) in holdings.overlapping(&range).filter(|(_, it)| it.contents != contents)
            {
                self.note(Flow::Covers { contents, earlier: held.contents }, additions);
            }
        }
        holdings.insert(range, Held { contents, was_read: false, mark });
    }
}

/// The mark of the data in a range, if it has one.
pub fn mark(holdings: &Holdings, range: &Range<u64>) -> Option<Mark> {
    holdings.overlapping(range).find_map(|(_, held)| held.mark)
}

/// Ends the histories in a range that has been overwritten, in whole or in part.
pub fn unmark(holdings: &mut Holdings, range: &Range<u64>) {
    let marked = holdings.overlapping(range).filter(|(_, held)| held.mark.is_some());
    let unmarked: Vec<_> =
        marked.map(|(at, held)| (at.clone(), Held { mark: None, ..*held })).collect();
    holdings.extend(unmarked);
}

/// Visits the contents within a range, each with the part of the range that it takes up.
fn visit_as_read(
    holdings: &mut Holdings,
    range: &Range<u64>,
    mut visit: impl FnMut(Range<u64>, Held),
) {
    let mut unread = Vec::new();
    for (at, held) in holdings.overlapping(range) {
        visit(at.start.max(range.start)..at.end.min(range.end), *held);
        if !held.was_read {
            unread.push((at.clone(), Held { was_read: true, ..*held }));
        }
    }
    holdings.extend(unread);
}

/// The contents that a copy takes from a range, with their places counted from its start.
pub fn take(holdings: &mut Holdings, range: &Range<u64>) -> Vec<(Range<u64>, Held)> {
    let mut taken = Vec::new();
    visit_as_read(holdings, range, |at, held| {
        let place = at.start - range.start..at.end - range.start;
        taken.push((place, Held { was_read: true, ..held }));
    });
    taken
}

/// Puts what a copy has taken into a range. Places carry over only from one buffer to another.
/// Otherwise we do not know how much is overwritten, so nothing ends unless other contents arrive.
pub fn put(
    holdings: &mut Holdings,
    range: Range<u64>,
    taken: &[(Range<u64>, Held)],
    by_place: bool,
) {
    if by_place {
        holdings.remove(range.clone());
        let moved = |at: &Range<u64>| range.start + at.start..range.start + at.end;
        holdings.extend(taken.iter().map(|(at, held)| (moved(at), *held)));
    } else if let Some(&(_, held)) = taken.first() {
        holdings.insert(range, held);
    } else {
        unmark(holdings, &range);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUFFER: Port = Port::Descriptor { set: 0, binding: 0 };

    /// Runs steps of (command, whether it writes, range), and gives the pairs of writer and reader.
    fn pairs(port: Port, steps: &[(u32, bool, Range<u64>)]) -> Vec<(u32, u32)> {
        let (mut flows, mut holdings) = (Flows::default(), Holdings::new());
        for (command, writes, range) in steps.iter().cloned() {
            let access = Access { command, port, holdings: &mut holdings, range };
            match writes {
                true => flows.write(access, None, &mut Vec::new()),
                false => flows.read(access, &mut Vec::new()),
            }
        }
        let pair = |pair| match pair {
            (
                &Flow::Writes { command: writer, contents: written, .. },
                &Flow::Reads { command: reader, contents: read, .. },
            ) if written == read => Some((writer, reader)),
            _ => None,
        };
        let all =
            flows.known.iter().flat_map(|one| flows.known.iter().map(move |other| (one, other)));
        let mut pairs: Vec<_> = all.filter_map(pair).collect();
        pairs.sort_unstable();
        pairs
    }

    #[test]
    fn a_reader_gets_the_writers_since_the_last_read_of_its_own_range() {
        let steps = [
            (0, true, 0..8),
            (1, true, 0..8),
            (2, true, 8..16),
            (3, false, 0..8),
            (4, true, 0..8),
            (5, false, 4..12),
        ];
        assert_eq!(pairs(BUFFER, &steps), [(0, 3), (1, 3), (2, 5), (4, 5)]);
    }

    #[test]
    fn a_copy_between_buffers_moves_contents_and_ends_what_it_overwrites() {
        let held = |contents| Held { contents, was_read: true, mark: None };
        let mut from = Holdings::from_iter([(0..12, held(1))]);
        let mut to = Holdings::from_iter([(100..120, held(2))]);
        put(&mut to, 100..108, &take(&mut from, &(8..16)), true);
        assert_eq!(Vec::from_iter(to), [(100..104, held(1)), (108..120, held(2))]);
    }
}
