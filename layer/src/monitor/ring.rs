//! The host's side of the log: it writes the header and drains the ring of witnesses.
//!
//! A shader that has a witness to log takes a *ticket* from an atomic counter, and writes the
//! record at `ticket % capacity`. The record holds its ticket and a checksum, from which the host
//! can tell whether it is complete.

use std::array;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::fence;

use ulpscope_trace::layout::{Witness, log, record};

use super::buffers::Buffers;
use super::gpu::Step;
use super::memory::Span;
use super::sheets::TICKET;
use super::timeline::Horizon;

pub struct Ring {
    span: Span,
    pub capacity: u32,
    /// The first ticket that has not been looked at.
    next: u32,
    /// Tickets whose records may still be on their way, oldest first, each with the latest
    /// submission that can have taken it.
    awaited: Vec<(u32, u64)>,
}

impl Ring {
    /// The size of a log with `capacity` records.
    pub fn words(capacity: u32) -> usize {
        log::HEADER_WORDS + capacity as usize * record::WORDS
    }

    /// The most records that fit in `bytes`.
    pub fn capacity_within(bytes: u64) -> u32 {
        1 << (bytes / (4 * record::WORDS as u64)).max(1).ilog2()
    }

    /// Only the header is zeroed, so the pages of records that are never written are never touched.
    /// Old contents cannot easily pass for a record: they would need the right ticket and checksum,
    /// and the caller picks `first_ticket` at random.
    pub fn new(span: Span, capacity: u32, first_ticket: u32) -> Ring {
        (0..log::HEADER_WORDS).for_each(|word| span.set(word, 0));
        span.set(log::CAPACITY, capacity);
        span.set(log::TICKET, first_ticket);
        span.set(log::CONSUMED, first_ticket);
        Ring { span, capacity, next: first_ticket, awaited: Vec::new() }
    }

    pub fn address(&self) -> u64 {
        self.span.address
    }

    /// Tells shaders without sheets about their submission. `frame` is `None` to record nothing.
    pub fn announcement(
        &self,
        buffers: &Buffers,
        seed: u32,
        frame: Option<u32>,
        extent: u32,
    ) -> Step {
        const { assert!(log::FRAME == log::SEED + 1 && log::EXTENT == log::SEED + 2) };
        let frame = frame.map_or(log::PAUSED, |frame| frame.min(TICKET - 1));
        Step::write(buffers.handle(&self.span), &self.span, log::SEED, [seed, frame, extent])
    }

    /// Whether [`Ring::drain`] has anything to do.
    pub fn has_news(&self) -> bool {
        !self.awaited.is_empty() || self.span.get(log::TICKET) != self.next
    }

    /// Hands over each finished record once, with its program's id. Returns whether any was lost.
    ///
    /// `horizon` has to be taken before this call, and no submission may begin in between.
    pub fn drain(&mut self, horizon: Horizon, mut deliver: impl FnMut(u32, Witness)) -> bool {
        let consumed = self.span.get(log::CONSUMED);
        let ahead = |ticket: u32| ticket.wrapping_sub(consumed);
        let end = self.span.get(log::TICKET);
        fence(Acquire);
        let mut lost = ahead(end) > self.capacity && end != self.next;
        let fresh = ahead(self.next)..ahead(end).min(self.capacity);
        let fresh = fresh.map(|distance| (consumed.wrapping_add(distance), horizon.latest));
        for (ticket, submission) in std::mem::take(&mut self.awaited).into_iter().chain(fresh) {
            // When the ring is three quarters full, shaders drop samples, so this record may never
            // come. It counts as lost at once. If we waited for our fence to be sure, the process
            // could end before the loss was reported.
            let droppable = ahead(ticket) >= self.capacity / 4 * 3;
            match self.read(ticket) {
                Some((program, witness)) => deliver(program, witness),
                None if droppable || horizon.has_finished(submission) => lost = true,
                None => self.awaited.push((ticket, submission)),
            }
        }
        self.next = end;
        fence(Release);
        self.span.set(log::CONSUMED, self.awaited.first().map_or(end, |&(ticket, _)| ticket));
        lost
    }

    fn read(&self, ticket: u32) -> Option<(u32, Witness)> {
        let start = Ring::words(ticket % self.capacity);
        Witness::decode(ticket, &array::from_fn(|word| self.span.get(start + word)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const CAPACITY: u32 = 16;
    const RUNNING: Horizon = Horizon { finished: 0, latest: 1 };
    const FINISHED: Horizon = Horizon { finished: 1, latest: 1 };

    fn ring(first_ticket: u32) -> Ring {
        Ring::new(Span::leaked(Ring::words(CAPACITY)), CAPACITY, first_ticket)
    }

    /// As a shader does for a sample: `None` if it has to be dropped.
    fn take_ticket(ring: &Ring) -> Option<u32> {
        let ticket = ring.span.get(log::TICKET);
        ring.span.set(log::TICKET, ticket.wrapping_add(1));
        (ticket.wrapping_sub(ring.span.get(log::CONSUMED)) < CAPACITY / 4 * 3).then_some(ticket)
    }

    /// Writes the first `count` words of a record that has its ticket in every field.
    fn write(ring: &Ring, ticket: u32, count: usize) {
        let mut words = [ticket; record::WORDS];
        let others = ticket.wrapping_mul(record::WORDS as u32 - 1);
        words[record::CHECKSUM] = others.wrapping_add(record::CHECKSUM_SALT);
        let start = Ring::words(ticket % CAPACITY);
        (0..count).for_each(|word| ring.span.set(start + word, words[word]));
    }

    fn drain(ring: &mut Ring, horizon: Horizon, seen: &mut Vec<u32>) -> bool {
        ring.drain(horizon, |program, witness| {
            assert!(witness.captured.iter().all(|&word| word == program), "a torn record");
            seen.push(program);
        })
    }

    #[test]
    fn an_unfinished_record_is_lost_only_once_its_submission_has_ended() {
        let (mut ring, mut seen) = (ring(5), Vec::new());
        write(&ring, take_ticket(&ring).unwrap(), 20);
        assert!(!drain(&mut ring, RUNNING, &mut seen) && ring.has_news());
        assert!(drain(&mut ring, FINISHED, &mut seen) && !ring.has_news());
        assert!(seen.is_empty());
    }

    #[test]
    fn a_dropped_record_is_reported_without_waiting_for_the_fence() {
        let (mut ring, mut seen) = (ring(5), Vec::new());
        while let Some(ticket) = take_ticket(&ring) {
            write(&ring, ticket, record::WORDS);
        }
        assert!(drain(&mut ring, RUNNING, &mut seen));
        assert_eq!(seen, Vec::from_iter(5..17));
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        /// Shaders take tickets and write in any order, while the host reads and the ticket wraps.
        #[test]
        fn every_record_arrives_once_or_is_reported_lost(
            steps in prop::collection::vec((0..7u8, any::<prop::sample::Index>()), 0..300),
        ) {
            let mut ring = ring(u32::MAX - 20);
            let (mut writing, mut written, mut seen) = (Vec::new(), Vec::new(), Vec::new());
            let (mut dropped, mut reported) = (false, false);
            for (step, pick) in steps {
                match step {
                    0 | 1 => match take_ticket(&ring) {
                        Some(ticket) => writing.push(ticket),
                        None => dropped = true,
                    },
                    2 if !writing.is_empty() => write(&ring, *pick.get(&writing), 20),
                    3..=5 if !writing.is_empty() => {
                        written.push(writing.swap_remove(pick.index(writing.len())));
                        write(&ring, written[written.len() - 1], record::WORDS);
                    }
                    _ => reported |= drain(&mut ring, RUNNING, &mut seen),
                }
            }
            writing.iter().for_each(|&ticket| write(&ring, ticket, record::WORDS));
            reported |= drain(&mut ring, FINISHED, &mut seen);
            written.extend(writing);
            written.sort();
            seen.sort();
            prop_assert_eq!((seen, reported), (written, dropped));
        }
    }
}
