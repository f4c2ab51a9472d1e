//! What an invocation does as it starts: it reads the counters, and chooses what to watch.

use rspirv::spirv::Op;
use ulpscope_trace::layout::{Region, entry, log, sheet};
use ulpscope_trace::model::Stage;

use crate::emit::{Register, U};
use crate::lower::state::{BY_SEGMENT, KEY_SITE, stir};
use crate::lower::writer::Writer;
use crate::module::Id;

/// The registers that keep peaks as the invocation read them, so that it reports only higher ones.
pub struct FirstPeaks {
    pub scales: Vec<Register>,
    /// The worst error of its command.
    pub worst: Register,
}

pub fn write_begin_function(
    w: &mut Writer,
    scales: &[Register],
    segments: usize,
    id: Id,
) -> FirstPeaks {
    let worst = w.state.register(&mut w.b);
    let first_scales: Vec<Register> =
        (0..scales.len()).map(|_| w.state.register(&mut w.b)).collect();
    let (state, buffer) = (&w.state, w.state.buffer);
    let has_no_position = w.plan.has_only(Stage::Fragment) || w.plan.has_only(Stage::Compute);
    let needs_extent = !has_no_position && w.plan.target.viewport.is_none();
    let segments = (segments as u32).max(1);
    w.b.function(id, 3, |b, invocation| {
        let (header, region) = (buffer.open(b, needs_extent), buffer.region(b));
        // The counts are the command's where it has a sheet, and else the program's.
        let (counts, exact_limit) = match buffer.sheet(b) {
            Some(sheet) => {
                let mut counts = sheet.load(b, sheet::INVOCATIONS, 0..entry::WORDS);
                b.set(worst, counts[entry::PEAK]);
                counts[entry::PEAK] = region.load_word(b, Region::INVOCATIONS, entry::PEAK as u32);
                (counts, counts[entry::KEY])
            }
            None => (
                region.load(b, Region::INVOCATIONS, entry::COUNT..entry::WORDS),
                b.lit(entry::EXACT_LIMIT),
            ),
        };
        b.set(state.exact_limit, exact_limit);
        let known = [
            (state.zero, header[log::ZERO]),
            (state.frame, header[log::FRAME]),
            (state.extent, header[log::EXTENT]),
        ];
        let counted =
            [(state.invocations, counts[entry::COUNT]), (state.wanted, counts[entry::PEAK])];
        for (register, value) in known
            .into_iter()
            .chain(counted)
            .chain(state.invocation.into_iter().zip(invocation.iter().copied()))
        {
            b.set(register, value);
        }
        for ((group, &now), &first) in (0..).zip(scales).zip(&first_scales) {
            let scale = region.load_word(b, Region::SCALES + group, entry::PEAK as u32);
            b.set(now, scale);
            b.set(first, scale);
        }
        // Neighbours take neighbouring turns. The count tells small draws of one submission apart.
        let draws = b.shr(counts[entry::COUNT], 8);
        let draws = b.iadd(draws, counts[entry::SAMPLED]);
        let seed = b.imul(header[log::SEED], 0x0001_0003);
        let seed = b.iadd(seed, draws);
        let seed = stir(b, seed);
        let turn = invocation.iter().zip([1, 0x0001_0001, 0x0100_0193]).fold(
            seed,
            |turn, (&number, stride)| {
                let step = b.imul(number, stride);
                b.iadd(turn, step)
            },
        );
        let random = stir(b, turn);
        b.set(state.random, random);
        let segments: U = b.lit(segments);
        let segment = U(b.pure(Op::UMod, b.u32, &[turn.0, segments.0]));
        let (in_turn, site, coin) = (
            b.or(segment, BY_SEGMENT),
            b.and(counts[entry::PEAK], KEY_SITE),
            b.and(random, 1 << 8),
        );
        let (is_wanted, heads) = (b.ine(site, 0), b.ine(coin, 0));
        let helps = b.both(is_wanted, heads);
        let watched: U = b.select(helps, site, in_turn);
        b.set(state.watched, watched);
        // A number of passes that is as likely to be small as large.
        let octaves = b.shr(random, 9);
        let octaves = b.and(octaves, 15);
        let passes = b.shr(random, 17);
        let passes = b.shr(passes, octaves);
        b.set(state.patience, passes);
    });
    FirstPeaks { scales: first_scales, worst }
}
