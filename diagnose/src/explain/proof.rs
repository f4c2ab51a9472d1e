//! Decides whether a mode can try a bug's fix, with no shader edited.

use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Operation, Precision};

use super::story::Story;
use crate::assess::Bug;
use crate::model::Proof;

pub fn of(story: &Story, bug: &Bug, all: &[Bug]) -> Option<Proof> {
    if story.harm.event == Event::Contraction {
        return story.harm.is_alarm().then_some(Proof::Strict);
    }
    // Of two bugs that cover each other, the cure of one alone changes nothing that can be seen.
    let rivals = all.iter().filter(|other| {
        let harm = other.lead.worst();
        !std::ptr::eq(*other, bug)
            && harm.is_alarm()
            && (harm.is_hidden() || story.harm.is_hidden())
            && other.lead.shares_sink(&bug.lead)
    });
    let mut stories = rivals.clone().map(|other| Story::of(story.case, other.lead.worst()));
    let also = rivals.flat_map(Bug::members).map(|culprit| culprit.worst().site.offset);
    (is_cured_by_f32(story) && stories.all(|it| is_cured_by_f32(&it)))
        .then(|| Proof::Raised { also: also.collect() })
}

pub fn is_cured_by_f32(story: &Story) -> bool {
    let (harm, example) = (story.harm, story.example());
    let is_narrow = match harm.site.precision {
        // This device may well run mediump as f32, and then it has failed in f32.
        Precision::Mediump | Precision::MediumpInt => !harm.is_real,
        Precision::F16 => !matches!(harm.site.op, Operation::PackHalf | Operation::QuantizeToF16),
        Precision::F32 | Precision::F64 => false,
    };
    // No mode changes the type of memory, so the conversion into it stays.
    let only_stores = harm.site.op.copies()
        && story.following.iter().all(|op| op.copies())
        && story.is_stored_in_16_bits();
    let exceeds_f32 = example.is_some_and(|it| {
        let grows = matches!(harm.site.op, Operation::Tanh | Operation::Sinh | Operation::Cosh);
        let largest = f64::from(f32::MAX);
        it.reference.abs() > largest
            || grows && it.operands.iter().flatten().any(|x| x.abs() > largest.ln())
    });
    // An operand that is outside a domain, or on an edge, is there at any precision.
    let is_about_bits = matches!(harm.event, Event::Rounding | Event::Overflow | Event::Underflow)
        || story.unfit_divisor().is_some();
    harm.is_alarm()
        && is_narrow
        && is_about_bits
        && !only_stores
        && !exceeds_f32
        && story.unstorable_value().is_none()
}
