//! Keeps, for each scalar that a relay sends, where its largest error was made.

use rspirv::spirv::Op;
use ulpscope_trace::layout::{Region, Sent, log};

use super::items::is_sampled;
use crate::emit::{Register, U};
use crate::lower::writer::Writer;

/// So many first vertices of a command all take part, and after them a sample does.
const FIRST_VERTICES: u32 = 64;

/// One loop takes the scalars in turn, so that the shader holds each memory access once.
pub fn write(w: &mut Writer, region: Region, peaks: &[[Register; 2]]) {
    if peaks.is_empty() {
        return;
    }
    let (b, state) = (&mut w.b, &w.state);
    let (frame, invocations, lucky) =
        (b.get(state.frame), b.get(state.invocations), is_sampled(b, state));
    let (recording, is_early) = (b.ine(frame, log::PAUSED), b.ult(invocations, FIRST_VERTICES));
    let is_chosen = b.either(is_early, lucky);
    let takes_part = b.both(recording, is_chosen);
    b.when(takes_part, |b| {
        let (memory, turn) = (state.buffer.region(b), b.local());
        b.set(turn, 0);
        b.repeat(|b| {
            let scalar = b.get(turn);
            let entry = b.iadd(scalar, region.sent());
            let known = memory.load(b, entry, 0..2);
            for (at, word) in [Sent::BLAME, Sent::MAGNITUDE].into_iter().enumerate() {
                let mut peak: U = b.lit(0);
                for (index, registers) in (0..).zip(peaks) {
                    let (is_its_turn, value) = (b.ieq(scalar, index), b.get(registers[at]));
                    peak = b.select(is_its_turn, value, peak);
                }
                let is_higher = b.ult(known[word], peak);
                b.when(is_higher, |b| {
                    memory.atomic(b, Op::AtomicUMax, entry, word as u32, peak);
                });
            }
            let next = b.iadd(scalar, 1);
            b.set(turn, next);
            b.ult(next, peaks.len() as u32)
        });
    });
}
