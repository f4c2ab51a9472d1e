//! The host's side of one program's counters.

use std::sync::atomic::Ordering::Relaxed;

use ulpscope_trace::layout::{self, entry};

use super::memory::Span;

pub struct Region {
    span: Span,
    layout: layout::Region,
    /// Entries of the hash table that held a finding at the last copy.
    findings: Vec<u32>,
    /// The sum of the watched entries at the last copy. See [`Region::has_changed`].
    sum: u64,
    /// Pipelines and shader objects that can run the program.
    pub users: usize,
}

impl Region {
    /// Starts from `counters`, which has the layout's size.
    pub fn new(span: Span, layout: layout::Region, counters: &[u32]) -> Region {
        counters.iter().enumerate().for_each(|(index, &word)| span.set(index, word));
        let mut region = Region { span, layout, findings: Vec::new(), sum: 0, users: 0 };
        region.watch(counters);
        region
    }

    pub fn address(&self) -> u64 {
        self.span.address
    }

    pub fn into_span(self) -> Span {
        self.span
    }

    /// Whether the counters differ from the last copy.
    ///
    /// This runs for every program at every wait, so it watches only the fixed entries and the
    /// findings that are already known. A new finding is not missed: it logs a witness, and the
    /// monitor copies the counters of every program that has a new witness.
    pub fn has_changed(&self) -> bool {
        self.watched_sum(self.span.words(), |word| word.load(Relaxed)) != self.sum
    }

    pub fn copy(&mut self) -> Vec<u32> {
        let words = &self.span.words()[..self.layout.words()];
        let counters: Vec<_> = words.iter().map(|word| word.load(Relaxed)).collect();
        self.watch(&counters);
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
