//! Splits a harm into the parts that fall to each draw or dispatch.

use std::collections::HashMap;
use std::rc::Rc;

use ulpscope_trace::layout::{Detail, MODELLED_NON_FINITE, REAL_NON_FINITE, Tally, Witness};
use ulpscope_trace::table::{Sink, SinkKind};
use ulpscope_trace::work::Figures;

use super::harm::{NOISE_AROUND_ZERO, excess, relative_to};
use crate::case::Case;
use crate::model::{Guilt, WorstRun};

/// So few incidents or values in one command prove nothing, since its invocations share their inputs.
pub const FEW: u32 = 16;

/// In the order of their commands. Harms are often copied, and a frame may have very many commands.
pub type Parts = Rc<[Guilt]>;

/// The index of the command that a witness ran in, if that is known.
pub fn command_of(case: &Case, witness: &Witness) -> Option<u32> {
    let command = Detail::decode(witness.detail)?.command.checked_sub(1)?;
    ((command as usize) < case.context.work.commands.len()).then_some(command)
}

/// The commands in which a tally's incidents are damage. Commands count no remarks.
pub fn of(case: &Case, tally: Tally, sink: Sink) -> Parts {
    if tally.detail.remark.is_some() {
        return Parts::default();
    }
    let mut witnesses: HashMap<u32, Vec<&Witness>> = HashMap::new();
    for witness in case.witnesses(tally) {
        if let Some(command) = command_of(case, witness) {
            witnesses.entry(command).or_default().push(witness);
        }
    }
    let damage = |figures: &Figures, total: &Figures| {
        let worst_run = worst_run(figures);
        let own = witnesses.get(&figures.command).map_or(&[][..], Vec::as_slice);
        let worst = figures.worst.min(tally.worst);
        Some(match sink.kind {
            _ if worst >= MODELLED_NON_FINITE => f64::INFINITY,
            SinkKind::Store { scale } => {
                let error = stored_error(case, worst, own_scale(case, scale, worst, total), own);
                // Among many commands, rounding just passes the threshold in a value here and there.
                let is_stray =
                    |&error: &f64| worst_run.count <= FEW && excess(case, sink, error) < 2.0;
                let among_all =
                    || stored_error(case, worst, case.counters.scale(scale).into(), own);
                error.filter(|it| !is_stray(it)).or_else(among_all)?
            }
            SinkKind::Varying { scale } => {
                stored_error(case, worst, case.counters.scale(scale).into(), own)?
            }
            SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer => worst_run.share(),
            _ => f32::from_bits(worst).into(),
        })
    };
    split(case, tally, damage).into()
}

/// The commands that have counted a tally. `damage` gets a command's incidents and its invocations,
/// and gives `None` if they are no damage.
pub fn split(
    case: &Case,
    tally: Tally,
    damage: impl Fn(&Figures, &Figures) -> Option<f64>,
) -> Vec<Guilt> {
    let part = |figures: &&Figures| {
        let total = case.context.invocations(figures.command).filter(|_| figures.count > 0)?;
        Some(Guilt {
            command: figures.command,
            count: figures.count,
            total: total.count.max(figures.count),
            runs: figures.runs,
            damage: damage(figures, total)?,
            is_real: figures.worst.min(tally.worst) == REAL_NON_FINITE,
            worst_run: worst_run(figures),
            rank: 0.0,
        })
    };
    case.context.figures(tally.key.encode()).iter().filter_map(part).collect()
}

fn worst_run(figures: &Figures) -> WorstRun {
    WorstRun {
        frame: figures.worst_frame,
        index: figures.worst_index,
        count: figures.worst_count,
        total: figures.worst_total.max(figures.worst_count).max(1),
    }
}

/// The size of the data that one command stored, which may be far below that of the others.
fn own_scale(case: &Case, group: u8, error: u32, invocations: &Figures) -> f64 {
    let [of_all, largest, error] =
        [case.counters.scale(group), f32::from_bits(invocations.largest), f32::from_bits(error)]
            .map(f64::from);
    let has_scale = invocations.worst_total > FEW && error >= NOISE_AROUND_ZERO;
    // The largest exact value is within the error of the largest real one.
    if has_scale { of_all.min(largest + error) } else { of_all }
}

/// The GPU held each error to its own value, and to the scale so far. `None` if the final scale
/// clears the worst one.
fn stored_error(case: &Case, worst: u32, scale: f64, witnesses: &[&Witness]) -> Option<f64> {
    let float = |bits| f64::from(f32::from_bits(bits));
    let (threshold, worst) = (f64::from(case.config.thresholds.relative), float(worst));
    let seen = witnesses.iter().map(|it| relative_to(scale, float(it.damage), float(it.reference)));
    let error = seen.fold(relative_to(scale, worst, scale), f64::max);
    (relative_to(scale, worst, 0.0) > threshold).then_some(error.max(threshold))
}

/// Adds up parts that are other incidents in the same commands.
pub fn sum<'a>(parts: impl IntoIterator<Item = &'a Guilt>) -> Vec<Guilt> {
    merge(parts, |one, other| one + other)
}

/// Joins parts that may be the same incidents.
pub fn union<'a>(parts: impl IntoIterator<Item = &'a Guilt>) -> Vec<Guilt> {
    merge(parts, u64::max)
}

fn merge<'a>(parts: impl IntoIterator<Item = &'a Guilt>, count: fn(u64, u64) -> u64) -> Vec<Guilt> {
    let mut parts: Vec<Guilt> = parts.into_iter().copied().collect();
    parts.sort_by_key(|part| part.command);
    parts.dedup_by(|next, all| {
        if next.command != all.command {
            return false;
        }
        let (one, other) = (all.worst_run, next.worst_run);
        if (one.frame, one.index) == (other.frame, other.index) {
            let both = count(one.count.into(), other.count.into());
            all.worst_run.count = both.min(one.total.into()) as u32;
        } else if other.count > one.count {
            all.worst_run = other;
        }
        all.count = count(all.count.min(u64::MAX / 2), next.count.min(u64::MAX / 2)).min(all.total);
        (all.runs, all.damage) = (all.runs.max(next.runs), all.damage.max(next.damage));
        all.is_real |= next.is_real;
        true
    });
    parts
}
