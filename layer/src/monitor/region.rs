//! The host's side of one program's counters.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use ulpscope_trace::layout::{self, entry};

use super::memory::Span;

/// A program counts as busy from so many invocations on.
const BUSY_INVOCATIONS: u64 = 1 << 20;

pub struct Region {
    span: Span,
    layout: layout::Region,
    /// Entries of the hash table that held a finding at the last copy.
    findings: Vec<u32>,
    /// The sum of the watched entries at the last copy. See [`Region::has_changed`].
    sum: u64,
    /// The invocations that were counted in sheets: in runs that are settled, and in the others.
    in_sheets: [u64; 2],
    /// Their sum at the last copy.
    copied_from_sheets: u64,
    pub is_busy: Arc<AtomicBool>,
    /// Pipelines and shader objects that can run the program.
    pub users: usize,
}

impl Region {
    /// Starts from `counters`, which has the layout's size.
    pub fn new(span: Span, layout: layout::Region, counters: &[u32]) -> Region {
        counters.iter().enumerate().for_each(|(index, &word)| span.set(index, word));
        let (findings, sum, in_sheets, copied_from_sheets, is_busy, users) = Default::default();
        let mut region =
            Region { span, layout, findings, sum, in_sheets, copied_from_sheets, is_busy, users };
        region.watch(counters);
        region
    }

    pub fn address(&self) -> u64 {
        self.span.address
    }

    /// The part of its span that it uses.
    pub fn counters(&self) -> Span {
        self.span.front(self.layout.words())
    }

    pub fn into_span(self) -> Span {
        self.span
    }

    /// Comes before the sheets are read, which counts the runs that are not settled again.
    pub fn forget_unsettled(&mut self) {
        self.in_sheets[1] = 0;
    }

    pub fn add_invocations(&mut self, count: u64, is_settled: bool) {
        self.in_sheets[usize::from(!is_settled)] += count;
    }

    /// Whether the counters differ from the last copy.
    ///
    /// This runs for every program at every wait, so it watches only the fixed entries and the
    /// findings that are already known. A new finding is not missed: it logs a witness, and the
    /// monitor copies the counters of every program that has a new witness.
    pub fn has_changed(&self) -> bool {
        self.watched_sum(self.span.words(), |word| word.load(Relaxed)) != self.sum
            || self.in_sheets.iter().sum::<u64>() != self.copied_from_sheets
    }

    pub fn copy(&mut self) -> Vec<u32> {
        let words = &self.span.words()[..self.layout.words()];
        let mut counters: Vec<_> = words.iter().map(|word| word.load(Relaxed)).collect();
        self.watch(&counters);
        self.copied_from_sheets = self.in_sheets.iter().sum();
        self.is_busy.store(self.copied_from_sheets >= BUSY_INVOCATIONS, Relaxed);
        // What does not fit in the exact count goes into the sampled one, at its weight.
        let own = &mut counters[layout::Region::INVOCATIONS as usize * entry::WORDS..];
        let total = u64::from(own[entry::COUNT]) + self.copied_from_sheets;
        let exact = total.min(i32::MAX as u64);
        let sampled = u32::try_from((total - exact) / u64::from(entry::SAMPLED_WEIGHT));
        own[entry::COUNT] = exact as u32;
        own[entry::SAMPLED] = own[entry::SAMPLED].saturating_add(sampled.unwrap_or(u32::MAX));
        counters
    }

    fn watch(&mut self, counters: &[u32]) {
        let is_taken = |&index: &u32| counters[index as usize * entry::WORDS + entry::KEY] != 0;
        let table = self.layout.findings()..self.layout.scatter();
        self.findings = table.filter(is_taken).collect();
        self.sum = self.watched_sum(counters, |&word| word);
    }

    /// Counters only grow, so their sum changes whenever one of them does.
    fn watched_sum<T>(&self, words: &[T], read: impl Fn(&T) -> u32) -> u64 {
        let sum = |words: &[T]| words.iter().map(|word| u64::from(read(word))).sum::<u64>();
        let entries = words.as_chunks::<{ entry::WORDS }>().0;
        let fixed = sum(entries[..layout::Region::SEGMENTS as usize].as_flattened());
        fixed + self.findings.iter().map(|&index| sum(&entries[index as usize])).sum::<u64>()
    }
}

#[cfg(test)]
mod tests {
    use ulpscope_trace::table::Table;

    use super::*;

    #[test]
    fn a_known_finding_is_noticed_when_the_invocation_count_stands_still() {
        let layout = layout::Region::of(&Table { finding_entries: 4, ..Table::default() });
        let finding = (layout.findings() as usize + 2) * entry::WORDS;
        let mut counters = vec![0; layout.words()];
        counters[finding + entry::KEY] = 1 << 20;
        let mut region = Region::new(Span::leaked(layout.words()), layout, &counters);
        for word in [finding + entry::COUNT, finding + entry::PEAK, entry::SAMPLED] {
            assert!(!region.has_changed());
            region.span.set(word, 1);
            counters[word] = 1;
            assert!(region.has_changed());
            assert_eq!(region.copy(), counters);
        }
    }
}
