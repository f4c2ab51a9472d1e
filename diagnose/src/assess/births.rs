//! Blames a NaN or Inf that is real on this device where it was born, whatever the model says.
//!
//! The device rounds unlike the model. It may keep a subnormal that the model flushes, and then
//! overflow in a division that the model never runs. So the GPU also counts *births*: the first site
//! at which it really gave a NaN or Inf.

use ulpscope_trace::layout::{Event, MODELLED_NON_FINITE, REAL_NON_FINITE, Tally, Witness};
use ulpscope_trace::table::Precision;

use super::harm::{Harm, weigh};
use super::parts;
use crate::case::Case;
use crate::model::Severity;
use crate::samples::Component;

pub fn reconcile(case: &Case, harms: &mut Vec<Harm>) {
    let mut births: Vec<Harm> = harms.extract_if(.., |harm| harm.is_birth()).collect();
    births.retain(|birth| {
        let is_at_sink = birth.point.offset == birth.sink.offset;
        // A guarded `sqrt(-1)` may be the first NaN of an invocation that something else has spoiled.
        let is_needed = harms.iter().any(|harm| is_misplaced(case, harm, birth));
        is_needed && (is_at_sink || case.arrives(&case.reach(&birth.point, u32::MAX), birth.sink))
    });
    // Commands count no births, but they count the NaN or Inf under the blame that it came with.
    for birth in &mut births {
        let blamed = harms.iter().filter(|harm| is_misplaced(case, harm, birth));
        birth.parts = parts::sum(blamed.flat_map(|it| &*it.parts).filter(|it| it.is_real)).into();
    }
    *harms = (harms.drain(..))
        .filter_map(|harm| {
            let is_wrong = births.iter().any(|birth| is_misplaced(case, &harm, birth));
            if is_wrong { as_modelled(case, &harm) } else { Some(harm) }
        })
        .collect();
    for birth in births {
        let owners =
            harms.iter_mut().filter(|harm| harm.sink == birth.sink && leads_to(case, harm, &birth));
        match owners.max_by_key(|harm| harm.count) {
            Some(owner) => {
                owner.parts = parts::union(owner.parts.iter().chain(&*birth.parts)).into();
                make_real(owner, owner.count.max(birth.count));
            }
            None => harms.push(Harm { event: event_of(case, &birth), ..birth }),
        }
    }
    fold_unexplained(harms);
}

/// Whether a real NaN or Inf at a birth's sink is blamed on something that did not fail here.
fn is_misplaced(case: &Case, harm: &Harm, birth: &Harm) -> bool {
    let fails_here =
        || harm.breaks() && in_real_incidents(case, harm).any(|it| !it.real.is_finite());
    harm.is_real && harm.sink == birth.sink && !fails_here() && !leads_to(case, harm, birth)
}

/// Whether a modelled cause is the birth, or comes before it and is true on this device too.
fn leads_to(case: &Case, harm: &Harm, birth: &Harm) -> bool {
    if harm.point.may_be(&birth.point) && harm.breaks() {
        return true;
    }
    let is_true_here = match harm.event {
        Event::Underflow => {
            in_real_incidents(case, harm).any(|it| it.real == 0.0 && it.exact != 0.0)
        }
        _ => harm.breaks() && matches!(harm.site.precision, Precision::F16 | Precision::F32),
    };
    is_true_here && case.reach(&harm.point, u32::MAX).contains(&birth.point)
}

/// The results at a cause, in the invocations in which a NaN or Inf really reached the sink.
fn in_real_incidents(case: &Case, harm: &Harm) -> impl Iterator<Item = Component> {
    let witnesses = case.witnesses(harm.tally).filter(|witness| witness.damage == REAL_NON_FINITE);
    let samples = witnesses.flat_map(|witness| case.samples.at(witness, harm.blamed));
    samples.flat_map(|sample| case.samples.components(&sample))
}

/// What is left of a harm without its real NaN or Inf.
fn as_modelled(case: &Case, harm: &Harm) -> Option<Harm> {
    let damage = |witness: &Witness| match witness.damage {
        REAL_NON_FINITE if f32::from_bits(witness.narrow).is_finite() => None,
        REAL_NON_FINITE => Some(MODELLED_NON_FINITE),
        damage => Some(damage),
    };
    let mut tally: Tally = harm.tally;
    tally.worst = case.witnesses(tally).filter_map(damage).max()?;
    weigh(case, tally)
}

fn event_of(case: &Case, birth: &Harm) -> Event {
    let has_result = |it: Component| !it.real.is_finite() && it.exact.is_finite();
    if in_real_incidents(case, birth).any(has_result) { Event::Overflow } else { Event::Undefined }
}

fn make_real(harm: &mut Harm, count: u64) {
    (harm.is_real, harm.severity, harm.count) = (true, Severity::Error, count);
    (harm.damage, harm.excess) = (f64::INFINITY, f64::INFINITY);
}

/// Without a birth, as in a trace of version 1, a NaN or Inf where the model has none belongs to the
/// modelled cause at its sink, if there is one.
fn fold_unexplained(harms: &mut Vec<Harm>) {
    let is_unexplained = |harm: &mut Harm| harm.is_real && harm.event == Event::Rounding;
    for unexplained in harms.extract_if(.., is_unexplained).collect::<Vec<_>>() {
        let causes = harms.iter_mut().filter(|harm| {
            harm.sink == unexplained.sink && harm.damage.is_infinite() && harm.breaks()
        });
        match causes.max_by_key(|harm| harm.count) {
            Some(cause) => {
                cause.parts = parts::sum(cause.parts.iter().chain(&*unexplained.parts)).into();
                make_real(cause, cause.count + unexplained.count);
            }
            None => harms.push(unexplained),
        }
    }
}
