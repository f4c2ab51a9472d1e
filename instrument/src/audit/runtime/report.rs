//! What an invocation does with its slots and its captured segment as it ends.
//!
//! Everything is an *item*: an update to one entry of the region. One loop takes the items in turn,
//! so that the shader holds each kind of memory access once. Once the first counts are in, an
//! invocation nearly always reads one entry and writes nothing.

use rspirv::spirv::Op;
use ulpscope_trace::layout::{self, Key, Region, entry, log};

use super::buffer::Buffer;
use super::log::{Heading, call_log};
use super::{State, holds, stir};
use crate::audit::Pass;
use crate::audit::sinks::Class;
use crate::audit::watch::KEY_SITE;
use crate::emit::{B, Builder, F, Register, U};

/// Samples of each segment that are taken before they start to thin out.
const FIRST_SAMPLES: u32 = 12;
/// From there on, the chance of a sample halves with every so many taken.
const SAMPLES_PER_HALVING: u32 = 4;
/// The n-th incident of a finding is logged with a chance of this many in n.
const WITNESS_RATE: u32 = 4;
/// A peak is logged when it grows in the bits from here up: a quarter of an octave of damage.
const PEAK_SHIFT: u32 = 21;
/// Entries that a finding tries before the table counts as full.
const MAX_PROBES: u32 = 32;

#[derive(Clone, Copy)]
struct Item {
    pending: B,
    /// Where the entry is, unless the item has a key.
    entry: U,
    key: U,
    peak: U,
    narrow: U,
    reference: U,
}

/// What the loop needs to know.
struct Reporter {
    state: State,
    buffer: Buffer,
    region: Region,
    finding_entries: u32,
    has_scatter: bool,
    random: U,
    captured: Vec<U>,
}

impl Pass<'_> {
    /// `first_scales` hold the scales as the invocation read them.
    pub fn write_report_function(&mut self, first_scales: &[Register]) {
        let function = self.b.open_function(self.state.report, 0);
        let reporter = Reporter {
            state: self.state,
            buffer: self.buffer,
            region: Region::of(&self.table),
            finding_entries: self.table.finding_entries,
            has_scatter: self.table.has_scatter,
            random: self.b.get(self.state.random),
            captured: self.captured.iter().flat_map(|&quad| self.b.get_quad(quad)).collect(),
        };
        let mut items = self.finding_items();
        items.extend(self.counter_items(&reporter, first_scales));
        let frame = self.b.get(self.state.frame);
        let recording = self.b.ine(frame, log::PAUSED);
        self.b.when(recording, |b| reporter.run(b, &items));
        self.b.close_function(function);
    }

    fn finding_items(&mut self) -> Vec<Item> {
        let b = &mut self.b;
        let mut items: Vec<(Class, Item)> = Vec::new();
        for slot in &self.slots {
            let [peak, key, narrow, reference] =
                [slot.damage, slot.key, slot.narrow, slot.reference]
                    .map(|register| b.get(register));
            let key = b.key(key);
            items.push((
                slot.class,
                Item { pending: b.ine(peak, 0), entry: b.lit(0), key, peak, narrow, reference },
            ));
        }
        let of_class =
            |class| items.iter().find(|(other, _)| *other == class).map(|&(_, item)| item);
        let (handled, branch) = (of_class(Class::Handled), of_class(Class::Branch));
        for (class, item) in items.iter_mut().filter(|(class, _)| *class != Class::Handled) {
            if let Some(handled) = handled {
                // What the shader tests for is no damage, unless it really got through.
                let sites = [handled.key, item.key].map(|key| b.and(key, KEY_SITE));
                let (same, modelled) =
                    (b.ieq(sites[0], sites[1]), b.ine(item.peak, layout::REAL_NON_FINITE));
                let excused = b.both(same, modelled);
                let excused = b.both(excused, handled.pending);
                let counts = b.not(excused);
                item.pending = b.both(item.pending, counts);
            }
            if let Some(branch) = branch.filter(|_| *class != Class::Branch) {
                // After a flip the narrow shadow is on a path that it would not have taken.
                let marked = b.or(item.key, Key::FLIPPED);
                item.key = b.select(branch.pending, marked, item.key);
            }
        }
        // An invocation counts once for a key, with its worst damage.
        let mut items: Vec<Item> = items.into_iter().map(|(_, item)| item).collect();
        for first in 0..items.len() {
            for second in first + 1..items.len() {
                let [one, other] = [items[first], items[second]];
                let (same, both) = (b.ieq(one.key, other.key), b.both(one.pending, other.pending));
                let (twice, second_is_worse) = (b.both(same, both), b.slt(one.peak, other.peak));
                let first_is_worse = b.not(second_is_worse);
                for (index, beaten) in [(first, second_is_worse), (second, first_is_worse)] {
                    let dropped = b.both(twice, beaten);
                    let kept = b.not(dropped);
                    items[index].pending = b.both(items[index].pending, kept);
                }
            }
        }
        items
    }

    fn counter_items(&mut self, reporter: &Reporter, first_scales: &[Register]) -> Vec<Item> {
        let b = &mut self.b;
        let zero = b.lit(0);
        let counter = |pending, entry, peak| Item {
            pending,
            entry,
            key: zero,
            peak,
            narrow: zero,
            reference: zero,
        };
        let invocations = b.get(self.state.invocations);
        let (exact, lucky) = (b.ult(invocations, entry::EXACT_LIMIT), reporter.is_sampled(b));
        let mut items = vec![counter(b.either(exact, lucky), b.lit(Region::INVOCATIONS), zero)];
        for ((group, &now), &first) in (0..).zip(&self.scales).zip(first_scales) {
            let (now, first) = (b.get(now), b.get(first));
            items.push(counter(b.ult(first, now), b.lit(Region::SCALES + group), now));
        }
        if !self.config.exhaustive {
            let held = b.get(self.state.held_segment);
            items.push(counter(b.ine(held, 0), b.iadd(held, Region::SEGMENTS - 1), zero));
        }
        items
    }
}

impl Reporter {
    fn run(&self, b: &mut Builder, items: &[Item]) {
        let (todo, probes) = (b.local(), b.local());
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
                item.peak = b.select(chosen, other.peak, item.peak);
                item.narrow = b.select(chosen, other.narrow, item.narrow);
                item.reference = b.select(chosen, other.reference, item.reference);
            }
            let done = self.update(b, item, tried);
            let (rest, again) = (b.xor(left, lowest), b.iadd(tried, 1));
            let (left, tried): (U, U) = (b.select(done, rest, left), b.select(done, 0, again));
            b.set(todo, left);
            b.set(probes, tried);
            b.ine(left, 0)
        });
    }

    /// Whether this invocation is among those counted past the exact limit.
    fn is_sampled(&self, b: &mut Builder) -> B {
        let low = b.and(self.random, entry::SAMPLED_WEIGHT - 1);
        b.ieq(low, 0)
    }

    /// Applies an item, unless its key finds another in the entry. Gives whether it is done with.
    fn update(&self, b: &mut Builder, item: Item, tried: U) -> B {
        let memory = self.buffer.region;
        let (keyed, has_tries) = (b.ine(item.key, 0), b.ult(tried, MAX_PROBES));
        let is_finding = b.both(keyed, has_tries);
        let hash = b.imul(item.key, layout::SCATTER_SCRAMBLE);
        let hash = b.shr(hash, 16);
        let probe = b.iadd(hash, tried);
        let slot = b.and(probe, self.finding_entries - 1);
        let (hashed, fixed) = (
            b.iadd(slot, self.region.findings()),
            b.select::<U>(keyed, Region::UNPLACED, item.entry),
        );
        let index: U = b.select(is_finding, hashed, fixed);
        let words = memory.load(b, index, 0..entry::WORDS);

        let free = b.ieq(words[entry::KEY], 0);
        let claims = b.both(is_finding, free);
        let claims = b.both(claims, item.pending);
        let owner = b.value_when(claims, words[entry::KEY], |b| {
            memory.atomic(b, Op::AtomicCompareExchange, index, entry::KEY as u32, item.key)
        });
        let (taken, foreign) = (b.ine(owner, 0), b.ine(owner, item.key));
        let collides = b.both(taken, foreign);
        let collides = b.both(collides, is_finding);
        let done = b.not(collides);
        let applies = b.both(done, item.pending);

        let from_segments = b.isub(index, Region::SEGMENTS);
        let is_sample = b.ult(from_segments, self.region.findings() - Region::SEGMENTS);
        let (counted, count) = self.count(b, applies, index, words, is_sample);
        let peak = self.sample_level(b, words[entry::PEAK]);
        let peak: U = b.select(is_sample, peak, item.peak);
        let raised = raise(b, self.buffer, applies, index, words[entry::PEAK], peak);

        let early = b.ult(count, FIRST_SAMPLES);
        let early = b.both(early, counted);
        let site = b.and(item.key, KEY_SITE);
        let (has_operands, lucky) = (holds(b, self.state, site), self.one_in(b, count));
        let lucky = b.both(lucky, counted);
        let proves = b.both(lucky, has_operands);
        let worth: B = b.select(is_sample, early, proves);
        let (worth, logs) = (b.either(worth, raised), b.either(is_sample, is_finding));
        let heading = Heading {
            key: item.key,
            segment: b.get(self.state.held_segment),
            damage: item.peak,
            narrow: item.narrow,
            reference: item.reference,
        };
        let wanted = b.both(worth, logs);
        call_log(b, self.state.log, wanted, heading, &self.captured);

        let (found, lacks) = (b.both(applies, is_finding), b.not(has_operands));
        let asks = b.both(lucky, lacks);
        self.publish(b, found, asks, item.key, slot, count);
        done
    }

    /// Counts an event. Gives whether it wrote, and the count before it, or an estimate.
    fn count(&self, b: &mut Builder, applies: B, index: U, words: [U; 4], is_sample: B) -> (B, U) {
        let limit: U = b.select(is_sample, FIRST_SAMPLES, entry::EXACT_LIMIT);
        let (exact, has_room, lucky) = (
            b.ult(words[entry::COUNT], limit),
            b.ult(words[entry::SAMPLED], entry::SAMPLED_LIMIT),
            self.is_sampled(b),
        );
        let (thinned, other) = (b.both(has_room, lucky), b.not(is_sample));
        let thinned = b.both(thinned, other);
        let counts = b.either(exact, thinned);
        let counts = b.both(counts, applies);
        let word: U = b.select(exact, entry::COUNT as u32, entry::SAMPLED as u32);
        let before = b.value_when(counts, words[entry::COUNT], |b| {
            self.buffer.region.atomic(b, Op::AtomicIAdd, index, word, 1)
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
            self.buffer.region.atomic(b, Op::AtomicUMax, index, entry::PEAK as u32, value);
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
fn raise(b: &mut Builder, buffer: Buffer, applies: B, index: U, known: U, peak: U) -> B {
    let higher = b.ult(known, peak);
    let raises = b.both(applies, higher);
    let before = b.value_when(raises, peak, |b| {
        buffer.region.atomic(b, Op::AtomicUMax, index, entry::PEAK as u32, peak)
    });
    let [before, after] = [before, peak].map(|value| b.shr(value, PEAK_SHIFT));
    b.ult(before, after)
}
