//! Lists what an invocation has to report. Each *item* is an update to one entry of the region.

use ulpscope_trace::layout::{self, Detail, Event, Key, Region, Remark, entry, sheet};

use super::start::FirstPeaks;
use crate::emit::{B, Builder, Register, U};
use crate::lower::buffer::Memory;
use crate::lower::figures::Figures;
use crate::lower::judge::{Class, Judge, Slot};
use crate::lower::state::{KEY_SITE, State};
use crate::lower::writer::Writer;

#[derive(Clone, Copy)]
pub struct Item {
    pub pending: B,
    /// The entry is in the command's sheet, and not in the region.
    pub in_sheet: bool,
    /// Where the entry is, unless the item has a key.
    pub entry: U,
    pub key: U,
    pub detail: U,
    /// 0 for a count that has no damage, and so needs neither operands nor pixels.
    pub peak: U,
    pub narrow: U,
    pub reference: U,
}

impl Item {
    fn blank(b: &mut Builder) -> Item {
        let (pending, zero, detail) = (b.lit(false), b.lit(0), b.lit(Detail::default().encode()));
        Item {
            pending,
            in_sheet: false,
            entry: zero,
            key: zero,
            detail,
            peak: zero,
            narrow: zero,
            reference: zero,
        }
    }

    fn remarking(b: &mut Builder, remark: Remark) -> Item {
        Item {
            detail: b.lit(Detail { remark: Some(remark), ..Detail::default() }.encode()),
            ..Item::blank(b)
        }
    }
}

pub fn of(w: &mut Writer, judge: &Judge, first: &FirstPeaks) -> Vec<Item> {
    let (b, state) = (&mut w.b, &w.state);
    let mut items = findings(b, &judge.slots);
    let birth =
        judge.real_birth.filter(|_| !items.is_empty()).map(|site| real_birth(b, site, &items));
    items.extend(birth);
    for &(excuse, register) in &judge.excused {
        let word = b.get(register);
        items.push(Item {
            pending: b.ine(word, 0),
            key: b.key(word),
            ..Item::remarking(b, Remark::Excused(excuse))
        });
    }
    let (blank, counts) = (Item::blank(b), is_counted(b, state));
    match state.buffer.sheet(b) {
        Some(memory) => items.extend(figures(b, memory, &judge.figures, first.worst, counts)),
        None => items.push(Item { pending: counts, entry: b.lit(Region::INVOCATIONS), ..blank }),
    }
    for ((group, &now), &first) in (0..).zip(&judge.scales).zip(&first.scales) {
        let (peak, first) = (b.get(now), b.get(first));
        items.push(Item {
            pending: b.ult(first, peak),
            entry: b.lit(Region::SCALES + group),
            peak,
            ..blank
        });
    }
    if !w.plan.config.exhaustive {
        let held = b.get(state.held_segment);
        items.push(Item {
            pending: b.ine(held, 0),
            entry: b.iadd(held, Region::SEGMENTS - 1),
            ..blank
        });
    }
    items
}

/// The items of a fragment that is about to be discarded. It does no damage, unless the modelled GPU
/// would have kept it, and only then does it count. Empty if no branch can flip.
pub fn of_discarded(w: &mut Writer, judge: &Judge) -> Vec<Item> {
    let (b, state) = (&mut w.b, &w.state);
    let branches =
        Vec::from_iter(judge.slots.iter().copied().filter(|it| it.class == Class::Branch));
    let Some(&flip) = findings(b, &branches).first() else { return Vec::new() };
    let (counts, in_sheet) = (is_counted(b, state), state.buffer.sheet(b).is_some());
    let entry = b.lit(if in_sheet { sheet::INVOCATIONS } else { Region::INVOCATIONS });
    vec![flip, Item { pending: b.both(flip.pending, counts), in_sheet, entry, ..Item::blank(b) }]
}

fn is_counted(b: &mut Builder, state: &State) -> B {
    let (invocations, limit) = (b.get(state.invocations), b.get(state.exact_limit));
    let (exact, lucky) = (b.ult(invocations, limit), is_sampled(b, state));
    b.either(exact, lucky)
}

/// Whether this invocation is among those that are counted past the exact limit.
pub fn is_sampled(b: &mut Builder, state: &State) -> B {
    let random = b.get(state.random);
    let low = b.and(random, entry::SAMPLED_WEIGHT - 1);
    b.ieq(low, 0)
}

fn findings(b: &mut Builder, slots: &[Slot]) -> Vec<Item> {
    let mut items: Vec<(Class, Item)> = Vec::new();
    for slot in slots {
        let [peak, key, narrow, reference] =
            [slot.damage, slot.key, slot.narrow, slot.reference].map(|register| b.get(register));
        let key = b.key(key);
        items.push((
            slot.class,
            Item { pending: b.ine(peak, 0), key, peak, narrow, reference, ..Item::blank(b) },
        ));
    }
    let (of_storage, mut items): (Vec<_>, Vec<_>) =
        items.into_iter().partition(|it| it.0.is_of_storage());
    let of_class = |class| items.iter().find(|(other, _)| *other == class).map(|&(_, item)| item);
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
    items.extend(of_storage.into_iter().map(|(_, item)| item));
    items
}

/// Says where this device first gave a NaN or Inf, if one has really reached a sink.
fn real_birth(b: &mut Builder, site: Register, findings: &[Item]) -> Item {
    let (site, mut spoiled) = (b.get(site), b.lit::<U>(0));
    for finding in findings {
        let is_real = b.ieq(finding.peak, layout::REAL_NON_FINITE);
        spoiled = b.select(is_real, finding.key, spoiled);
    }
    let (is_born, is_spoiled) = (b.ine(site, 0), b.ine(spoiled, 0));
    let (sink, cause) = (
        b.and(spoiled, u32::MAX << Key::SINK_SHIFT),
        b.or(site, (Event::Undefined as u32) << Key::EVENT_SHIFT),
    );
    Item {
        pending: b.both(is_born, is_spoiled),
        key: b.or(sink, cause),
        peak: b.lit(layout::REAL_NON_FINITE),
        ..Item::remarking(b, Remark::RealBirth)
    }
}

/// The items of the command's sheet, other than findings. `counts` says that this invocation does.
fn figures(
    b: &mut Builder,
    memory: Memory,
    figures: &Figures,
    first_worst: Register,
    counts: B,
) -> Vec<Item> {
    let blank = Item { in_sheet: true, ..Item::blank(b) };
    let (worst, known) = (figures.worst.map_or(blank.peak, |it| b.get(it)), b.get(first_worst));
    let is_worse = b.ult(known, worst);
    let mut items = vec![Item {
        pending: b.either(counts, is_worse),
        entry: b.lit(sheet::INVOCATIONS),
        peak: worst,
        ..blank
    }];
    if let Some(stored) = figures.stored {
        let ([finite, any], known) =
            (stored.map(|it| b.get(it)), memory.load_word(b, sheet::LARGEST, entry::PEAK as u32));
        items.push(Item {
            pending: b.ult(known, finite),
            entry: b.lit(sheet::LARGEST),
            peak: finite,
            ..blank
        });
        items.push(Item { pending: b.ine(any, finite), entry: b.lit(sheet::NON_FINITE), ..blank });
    }
    items
}
