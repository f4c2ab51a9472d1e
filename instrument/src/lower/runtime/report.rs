//! Applies an invocation's items to the region, as it ends.
//!
//! One loop takes the items in turn, so that the shader holds each kind of memory access once. Once
//! the first counts are in, an invocation nearly always reads one entry and writes nothing.

use rspirv::spirv::Op;
use ulpscope_trace::layout::{self, Detail, Region, entry, log, sheet};
use ulpscope_trace::table::Table;

use super::items::{Item, is_sampled};
use super::subgroups;
use crate::emit::{B, Builder, F, Quad, U};
use crate::lower::buffer::Memory;
use crate::lower::log::{Heading, call_log};
use crate::lower::state::{KEY_SITE, State, stir};
use crate::lower::writer::Writer;

/// Samples of each segment that are taken before they start to thin out.
const FIRST_SAMPLES: u32 = 12;
/// From there on, the chance of a sample halves with every so many taken.
const SAMPLES_PER_HALVING: u32 = 4;
/// The n-th incident of a finding is logged with a chance of this many in n.
const WITNESS_RATE: u32 = 4;
/// The most incidents that are logged to show what else goes wrong in a damaged invocation.
const MOST_FIRST_INCIDENTS: u32 = 64;
/// A peak is logged when it grows in the bits from here up: a quarter of an octave of damage.
const PEAK_SHIFT: u32 = 21;
/// Entries that a finding tries before the table counts as full.
const MAX_PROBES: u32 = 32;

/// What the loop needs to know.
struct Reporter<'a> {
    state: &'a State,
    memory: Memory,
    sheet: Option<Memory>,
    region: Region,
    finding_entries: u32,
    has_scatter: bool,
    combines_counts: bool,
    /// Items differ in their details, so an entry has to match in both words of its name.
    has_details: bool,
    /// So many first incidents of a finding are logged, whichever segment they have watched.
    first_incidents: u32,
    random: U,
    captured: Vec<U>,
}

pub fn write(w: &mut Writer, table: &Table, captured: &[Quad], items: &[Item]) {
    let (b, state) = (&mut w.b, &w.state);
    let reporter = Reporter {
        state,
        memory: state.buffer.region(b),
        sheet: state.buffer.sheet(b),
        region: Region::of(table),
        finding_entries: table.finding_entries,
        has_scatter: table.has_scatter,
        combines_counts: w.quirks.combines_counts,
        has_details: items.iter().any(|item| item.detail != items[0].detail),
        first_incidents: (table.segments.len() as u32 * 2).min(MOST_FIRST_INCIDENTS),
        random: b.get(state.random),
        captured: captured.iter().flat_map(|&quad| b.get_quad(quad)).collect(),
    };
    let frame = b.get(state.frame);
    let recording = b.ine(frame, log::PAUSED);
    b.when(recording, |b| reporter.run(b, items));
}

impl Reporter<'_> {
    fn run(&self, b: &mut Builder, items: &[Item]) {
        // A finding is counted in the region, and in a second turn in its command's sheet.
        let (todo, probes, second_turn) = (b.local(), b.local(), b.local());
        let of_sheet = (0..)
            .zip(items)
            .fold(0, |mask, (index, item)| mask | u32::from(item.in_sheet) << index);
        b.set(probes, 0);
        b.set(second_turn, 0);
        let none: U = b.lit(0);
        let mask = (0..).zip(items).fold(none, |mask, (index, item)| {
            let bit: U = b.select(item.pending, 1 << index, 0);
            b.or(mask, bit)
        });
        b.set(todo, mask);
        b.repeat(|b| {
            let (left, tried) = (b.get(todo), b.get(probes));
            let negated = b.isub(0, left);
            let lowest = b.and(left, negated);
            let mut item = Item { pending: b.ine(left, 0), ..items[0] };
            for (index, other) in (0..).zip(items).skip(1) {
                let chosen = b.ieq(lowest, 1 << index);
                item.entry = b.select(chosen, other.entry, item.entry);
                item.key = b.select(chosen, other.key, item.key);
                item.detail = b.select(chosen, other.detail, item.detail);
                item.peak = b.select(chosen, other.peak, item.peak);
                item.narrow = b.select(chosen, other.narrow, item.narrow);
                item.reference = b.select(chosen, other.reference, item.reference);
            }
            let (turn, never) = (b.get(second_turn), b.lit(false));
            let (own_bit, is_plain) =
                (b.and(lowest, of_sheet), b.ieq(item.detail, Detail::default().encode()));
            let in_sheet = b.or(own_bit, turn);
            let in_sheet = if self.sheet.is_some() { b.ine(in_sheet, 0) } else { never };
            let done = self.update(b, item, tried, in_sheet);
            let (in_region, is_keyed, has_sheet) =
                (b.not(in_sheet), b.ine(item.key, 0), b.lit(self.sheet.is_some()));
            let goes_on = [in_region, is_keyed, is_plain]
                .into_iter()
                .fold(has_sheet, |all, it| b.both(all, it));
            let next_turn: U = b.select(goes_on, 1, 0);
            let turn: U = b.select(done, next_turn, turn);
            b.set(second_turn, turn);
            let (rest, again) = (b.xor(left, lowest), b.iadd(tried, 1));
            let rest: U = b.select(goes_on, left, rest);
            let (left, tried): (U, U) = (b.select(done, rest, left), b.select(done, 0, again));
            b.set(todo, left);
            b.set(probes, tried);
            b.ine(left, 0)
        });
    }

    /// Applies an item, unless its key finds another in the entry. Gives whether it is done with.
    fn update(&self, b: &mut Builder, item: Item, tried: U, in_sheet: B) -> B {
        let memory =
            self.sheet.map_or(self.memory, |sheet| Memory::select(b, in_sheet, sheet, self.memory));
        let [probes, mask, table, unplaced] = [
            (sheet::FINDING_ENTRIES, MAX_PROBES),
            (sheet::FINDING_ENTRIES - 1, self.finding_entries - 1),
            (sheet::FINDINGS, self.region.findings()),
            (sheet::UNPLACED, Region::UNPLACED),
        ]
        .map(|(of_sheet, of_region)| b.select::<U>(in_sheet, of_sheet, of_region));
        let (keyed, has_tries, in_region) =
            (b.ine(item.key, 0), b.ult(tried, probes), b.not(in_sheet));
        let is_finding = b.both(keyed, has_tries);
        let hash = b.imul(item.key, layout::SCATTER_SCRAMBLE);
        let hash = b.shr(hash, 16);
        let probe = b.iadd(hash, tried);
        let slot = b.and(probe, mask);
        let (hashed, fixed) = (b.iadd(slot, table), b.select::<U>(keyed, unplaced, item.entry));
        let index: U = b.select(is_finding, hashed, fixed);
        let words = memory.load(b, index, 0..entry::WORDS);

        let (claims, key_word) = (b.both(is_finding, item.pending), b.lit(entry::KEY as u32));
        let mut is_own = claim(b, memory, claims, [index, key_word], words[entry::KEY], item.key);
        if self.has_details {
            let (quad, word) = (b.shr(slot, 2), b.and(slot, 3));
            let (quad, claims) = (b.iadd(quad, self.region.details()), b.both(claims, is_own));
            let claims = b.both(claims, in_region);
            let held = b.value_when(claims, 0, |b| memory.load_word(b, quad, word));
            let has_detail = claim(b, memory, claims, [quad, word], held, item.detail);
            is_own = b.both(is_own, has_detail);
        }
        let is_fixed = b.not(is_finding);
        let done = b.either(is_own, is_fixed);
        let applies = b.both(done, item.pending);

        let from_segments = b.isub(index, Region::SEGMENTS);
        let is_sample = b.ult(from_segments, self.region.findings() - Region::SEGMENTS);
        let (is_sample, is_finding) = (b.both(is_sample, in_region), b.both(is_finding, in_region));
        let limit = b.get(self.state.exact_limit);
        let limit: U = b.select(in_sheet, limit, entry::EXACT_LIMIT);
        let (counted, count) = self.count(b, (memory, index), applies, words, limit, is_sample);
        let peak = self.sample_level(b, words[entry::PEAK]);
        let peak: U = b.select(is_sample, peak, item.peak);
        let raised = raise(b, memory, applies, index, words[entry::PEAK], peak);

        let is_damage = b.ine(item.peak, 0);
        let first: U = b.select(is_damage, self.first_incidents, 0);
        let first: U = b.select(is_sample, FIRST_SAMPLES, first);
        let early = b.ult(count, first);
        let early = b.both(early, counted);
        let site = b.and(item.key, KEY_SITE);
        let (has_operands, lucky) = (self.state.holds(b, site), self.one_in(b, count));
        let lucky = b.both(lucky, counted);
        let proves = b.both(lucky, has_operands);
        let proves = b.both(proves, is_finding);
        let worth = b.either(early, proves);
        let (worth, logs) = (b.either(worth, raised), b.either(is_sample, is_finding));
        let heading = Heading {
            key: item.key,
            detail: item.detail,
            segment: b.get(self.state.held_segment),
            damage: item.peak,
            narrow: item.narrow,
            reference: item.reference,
        };
        let wanted = b.both(worth, logs);
        call_log(b, self.state, wanted, heading, &self.captured);

        let (found, lacks) = (b.both(applies, is_finding), b.not(has_operands));
        let (found, asks) = (b.both(found, is_damage), b.both(lucky, lacks));
        self.publish(b, found, asks, item.key, slot, count);
        done
    }

    /// Counts an event. Gives whether it wrote, and the count before it, or an estimate.
    fn count(
        &self,
        b: &mut Builder,
        (memory, index): (Memory, U),
        applies: B,
        words: [U; 4],
        limit: U,
        is_sample: B,
    ) -> (B, U) {
        let limit: U = b.select(is_sample, FIRST_SAMPLES, limit);
        let (exact, has_room, lucky) = (
            b.ult(words[entry::COUNT], limit),
            b.ult(words[entry::SAMPLED], entry::SAMPLED_LIMIT),
            is_sampled(b, self.state),
        );
        let (thinned, other) = (b.both(has_room, lucky), b.not(is_sample));
        let thinned = b.both(thinned, other);
        let counts = b.either(exact, thinned);
        let counts = b.both(counts, applies);
        let word: U = b.select(exact, entry::COUNT as u32, entry::SAMPLED as u32);
        let before = b.value_when(counts, words[entry::COUNT], |b| match self.combines_counts {
            true => subgroups::increment(b, memory, index, word),
            false => memory.atomic(b, Op::AtomicIAdd, index, word, 1),
        });
        let later = b.iadd(words[entry::SAMPLED], entry::EXACT_LIMIT);
        (counts, b.select(exact, before, later))
    }

    /// The next level of a segment's entry if this invocation wins the draw for it, and else 0.
    fn sample_level(&self, b: &mut Builder, peak: U) -> U {
        let halvings = b.shr(peak, PEAK_SHIFT + SAMPLES_PER_HALVING.ilog2());
        let halvings = b.umin(halvings, 31);
        let odds = b.shr(u32::MAX >> 1, halvings);
        let (wins, next) = (b.ult(self.random, odds), b.iadd(peak, 1 << PEAK_SHIFT));
        b.select(wins, next, 0)
    }

    /// True with a chance of [`WITNESS_RATE`] in `count`.
    fn one_in(&self, b: &mut Builder, count: U) -> B {
        let salted = b.iadd(self.random, count);
        let draw = stir(b, salted);
        chance(b, draw, WITNESS_RATE, count)
    }

    /// Asks later invocations to watch a finding's site, or else marks its pixel.
    fn publish(&self, b: &mut Builder, found: B, asks: B, key: U, slot: U, count: U) {
        let wanted = b.get(self.state.wanted);
        let (round, site) = (b.or(wanted, KEY_SITE), b.and(key, KEY_SITE));
        let round = b.iadd(round, 1);
        let (mut index, mut value, mut writes) =
            (b.lit::<U>(Region::INVOCATIONS), b.or(round, site), asks);
        if self.has_scatter {
            let [x, y] = [0, 1].map(|axis| {
                let pixel = b.get(self.state.invocation[axis]);
                let coarse = b.shr(pixel, 2);
                b.umin(coarse, 0x7ff)
            });
            let (y, slot) = (b.shl(y, 11), b.shl(slot, 22));
            let point = b.or(x, y);
            let point = b.or(point, slot);
            let scrambled = b.imul(point, layout::SCATTER_SCRAMBLE);
            // The greatest scrambled point wins each entry, so the small ones need not try for long.
            let handicap = b.xor(scrambled, u32::MAX);
            let marks = chance(b, handicap, layout::SCATTER_RATE, count);
            let spread = stir(b, scrambled);
            let spread = b.and(spread, layout::SCATTER_ENTRIES - 1);
            let scatter = b.iadd(spread, self.region.scatter());
            (index, value, writes) = (
                b.select(asks, index, scatter),
                b.select(asks, value, scrambled),
                b.either(asks, marks),
            );
        }
        let writes = b.both(writes, found);
        b.when(writes, |b| {
            self.memory.atomic(b, Op::AtomicUMax, index, entry::PEAK as u32, value);
        });
    }
}

/// Whether `draw` is in the lowest `rate / count` of its range.
fn chance(b: &mut Builder, draw: U, rate: u32, count: U) -> B {
    let [draw, count] = [draw, count].map(|value| F(b.pure(Op::ConvertUToF, b.f32, &[value.0])));
    let product = b.fmul(draw, count);
    b.flt(product, rate as f32 * u32::MAX as f32)
}

/// Raises an entry's peak. Gives whether this invocation raised it by a step that is worth a record.
fn raise(b: &mut Builder, memory: Memory, applies: B, index: U, known: U, peak: U) -> B {
    let higher = b.ult(known, peak);
    let raises = b.both(applies, higher);
    let before = b.value_when(raises, peak, |b| {
        memory.atomic(b, Op::AtomicUMax, index, entry::PEAK as u32, peak)
    });
    let [before, after] = [before, peak].map(|value| b.shr(value, PEAK_SHIFT));
    b.ult(before, after)
}

/// Takes a word for `name` where `claims` holds and the word was `held` as 0. Gives whether the
/// word is free or has that name.
fn claim(b: &mut Builder, memory: Memory, claims: B, [quad, word]: [U; 2], held: U, name: U) -> B {
    let is_free = b.ieq(held, 0);
    let claims = b.both(claims, is_free);
    let owner = b.value_when(claims, held, |b| {
        memory.atomic(b, Op::AtomicCompareExchange, quad, word, name)
    });
    let (was_free, is_same) = (b.ieq(owner, 0), b.ieq(owner, name));
    b.either(was_free, is_same)
}
