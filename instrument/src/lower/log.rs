//! Writes a record to the ring. A ticket makes its place this invocation's alone.

use rspirv::spirv::Op;
use ulpscope_trace::layout::{log, record};

use super::buffer::Memory;
use super::channel::Log;
use super::state::{KEY_SITE, State};
use crate::emit::{B, Builder, U};

/// What a record says besides its captured words.
pub struct Heading {
    pub key: U,
    pub detail: U,
    /// Plus one.
    pub segment: U,
    pub damage: U,
    pub narrow: U,
    pub reference: U,
}

pub const PARAMETERS: usize = 7 + record::CAPTURED_WORDS;

pub fn call_log(b: &mut Builder, state: &State, wanted: B, heading: Heading, captured: &[U]) {
    let Heading { key, detail, segment, damage, narrow, reference } = heading;
    let mut arguments =
        [&[b.select(wanted, 1, 0), key, detail, segment, damage, narrow, reference], captured]
            .concat();
    arguments.resize(PARAMETERS, b.lit(0));
    b.call_function(state.log, &arguments);
}

/// Logs a segment where it runs, for the exhaustive check.
pub fn log_sample(b: &mut Builder, state: &State, runs: B, segment: u32, captured: &[U]) {
    let (frame, zero) = (b.get(state.frame), b.lit(0));
    let recording = b.ine(frame, log::PAUSED);
    let wanted = b.both(runs, recording);
    let heading = Heading {
        key: zero,
        detail: zero,
        segment: b.lit(segment + 1),
        damage: zero,
        narrow: zero,
        reference: zero,
    };
    call_log(b, state, wanted, heading, captured);
}

pub fn write_log_function(b: &mut Builder, state: &State) {
    let buffer = state.buffer;
    b.function(state.log, PARAMETERS, |b, parameters| {
        let (&[wanted, key, detail, segment, damage, narrow, reference], captured) =
            parameters.split_at(7)
        else {
            return;
        };
        let wanted = b.ine(wanted, 0);
        b.when(wanted, |b| {
            let (quad, word) = (log::TICKET as u32 / 4, log::TICKET as u32 % 4);
            let Log { memory, capacity, program } = buffer.log(b);
            let last = if capacity.is_some() { log::CONSUMED } else { log::CAPACITY };
            let header = memory.load(b, quad, log::CONSUMED % 4..last % 4 + 1);
            let (consumed, capacity) =
                (header[log::CONSUMED % 4], capacity.unwrap_or(header[log::CAPACITY % 4]));
            let ticket = memory.atomic(b, Op::AtomicIAdd, quad, word, 1);
            let mut words = [vec![b.lit(0); record::CAPTURED], captured.to_vec()].concat();
            let [x, y, z] = state.invocation.map(|register| b.get(register));
            words[record::INVOCATION..][..3].copy_from_slice(&[x, y, z]);
            let held_sites = b.get(state.held_sites);
            let first_site = b.and(held_sites, KEY_SITE);
            for (index, value) in [
                (record::TICKET, ticket),
                (record::PROGRAM, program),
                (record::KEY, key),
                (record::DETAIL, detail),
                (record::FIRST_SITE, first_site),
                (record::FRAME, b.get(state.frame)),
                (record::SEGMENT, segment),
                (record::DAMAGE, damage),
                (record::NARROW, narrow),
                (record::REFERENCE, reference),
            ] {
                words[index] = value;
            }
            let salt = b.lit(record::CHECKSUM_SALT);
            words[record::CHECKSUM] = words.iter().fold(salt, |sum, &word| b.iadd(sum, word));
            // Samples leave the last quarter of the ring to findings.
            let (is_sample, quarter) = (b.ieq(key, 0), b.shr(capacity, 2));
            let reserved: U = b.select(is_sample, quarter, 0);
            let (room, ahead) = (b.isub(capacity, reserved), b.isub(ticket, consumed));
            let (fits, mask) = (b.ult(ahead, room), b.isub(capacity, 1));
            let place = b.and(ticket, mask);
            let start = b.imul(place, record::WORDS as u32);
            let start = b.iadd(start, log::HEADER_WORDS as u32);
            b.when(fits, |b| store_words(b, memory, start, &words));
        });
    });
}

/// One store in a loop: the CPU drivers pay for every store in a shader, even one that is skipped.
fn store_words(b: &mut Builder, memory: Memory, start: U, words: &[U]) {
    let counter = b.local();
    b.set(counter, 0);
    b.repeat(|b| {
        let index = b.get(counter);
        let mut candidates = words.to_vec();
        let mut bit = 1;
        while candidates.len() > 1 {
            let masked = b.and(index, bit);
            let odd = b.ine(masked, 0);
            candidates = candidates
                .chunks(2)
                .map(|pair| b.select(odd, pair[pair.len() - 1], pair[0]))
                .collect();
            bit <<= 1;
        }
        let at = b.iadd(start, index);
        let (quad, word) = (b.shr(at, 2), b.and(at, 3));
        memory.store(b, quad, word, candidates[0]);
        let next = b.iadd(index, 1);
        b.set(counter, next);
        b.ult(next, words.len() as u32)
    });
}
