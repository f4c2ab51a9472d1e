//! Weighs what formats have done to stored values; see [`ulpscope_trace::storage`].

use ulpscope_trace::config::ColorTarget;
use ulpscope_trace::layout::{Event, SCALE_FLOOR, Tally, history};
use ulpscope_trace::storage::Storage;
use ulpscope_trace::work::{Figures, Port};

use super::parts;
use crate::case::Case;
use crate::model::{Guilt, Severity};

#[derive(Clone, Copy, PartialEq)]
pub enum Fate {
    TooLarge,
    Negative,
    Absorbed,
}

/// What one store's format does to its values.
pub struct Mishap {
    pub tally: Tally,
    pub storage: Storage,
    pub fate: Fate,
    /// That of the worst command's resource, where the shader does not know it.
    pub format: ColorTarget,
    /// The worst first. A note has none.
    pub commands: Vec<Guilt>,
    pub count: u64,
    pub total: u64,
    /// In the unit of the tally.
    pub damage: f64,
    pub severity: Severity,
}

pub fn mishaps(case: &Case) -> Vec<Mishap> {
    let of_tally = |tally: Tally| weigh(case, tally, *case.table.storage_of(tally.key.sink)?);
    let mut tallies: Vec<Tally> = case.counters.tallies().filter(|it| it.count > 0).collect();
    tallies.sort_by_key(|tally| tally.key);
    tallies.into_iter().filter_map(of_tally).collect()
}

/// `None` if the format turns out to hold the values.
fn weigh(case: &Case, tally: Tally, storage: Storage) -> Option<Mishap> {
    let fate = match tally.key.event {
        Event::Overflow => Fate::TooLarge,
        Event::Undefined => Fate::Negative,
        _ => Fate::Absorbed,
    };
    let format_in = |command: Option<u32>| {
        command.and_then(|it| format_of(case, storage, it)).or(storage.format)
    };
    let is_harmed = |command: Option<u32>, damage: f64| {
        let limit = format_in(command).and_then(ColorTarget::largest);
        fate != Fate::TooLarge || limit.is_some_and(|limit| damage > limit)
    };
    let float = |bits| f64::from(f32::from_bits(bits));
    let counted = case.context.figures(tally.key.encode());
    let mut commands = parts::split(case, tally, |figures, _| {
        Some(float(figures.worst)).filter(|&damage| is_harmed(Some(figures.command), damage))
    });
    if commands.is_empty() && !(counted.is_empty() && is_harmed(None, float(tally.worst))) {
        return None;
    }
    // A history follows only so many of a command's invocations.
    for part in commands.iter_mut().filter(|_| fate == Fate::Absorbed) {
        let run = &mut part.worst_run;
        run.total = run.total.min(history::CELLS.max(run.count));
        part.total =
            part.total.min((u64::from(history::CELLS) * u64::from(part.runs)).max(part.count));
    }
    commands
        .iter_mut()
        .for_each(|part| part.rank = f64::from(part.worst_run.count) * part.worst_run.share());
    commands.sort_by(|a, b| b.damage.total_cmp(&a.damage).then(b.rank.total_cmp(&a.rank)));
    let (count, total) = match (fate, &commands[..]) {
        (_, []) => (tally.count, case.population(&tally)),
        (Fate::Absorbed, all) => all.iter().fold((0u64, 0u64), |(count, total), it| {
            (count.saturating_add(it.count), total.saturating_add(it.total))
        }),
        (_, all) => (
            all.iter().map(|it| it.count).fold(0, u64::saturating_add).min(tally.count),
            case.population(&tally),
        ),
    };
    let (format, damage) = (
        format_in(commands.first().map(|it| it.command))?,
        commands.first().map_or(float(tally.worst), |it| it.damage),
    );
    commands.retain(|part| {
        case.context.invocations(part.command).is_some_and(|all| is_seen(case, fate, part, all))
    });
    let is_alarm = fate == Fate::TooLarge || !commands.is_empty();
    let severity = if is_alarm { Severity::Warning } else { Severity::Note };
    Some(Mishap { tally, storage, fate, format, commands, count, total, damage, severity })
}

/// Whether a command's part is more than a fringe. One Inf spreads through every filter after it.
/// But a sharpening filter dips a little below 0 by design, and among many particles a few stand still.
fn is_seen(case: &Case, fate: Fate, part: &Guilt, invocations: &Figures) -> bool {
    let is_common = part.worst_run.share() >= case.config.thresholds.flips.into();
    match fate {
        Fate::TooLarge => true,
        Fate::Negative => {
            is_common && part.damage >= (f32::from_bits(invocations.largest) * SCALE_FLOOR).into()
        }
        Fate::Absorbed => is_common,
    }
}

/// The format of what a command has at a storage's port. Of several it is the one that holds most.
fn format_of(case: &Case, storage: Storage, command: u32) -> Option<ColorTarget> {
    let work = case.context.work;
    let is_it = |port: Port| {
        storage.port.map_or(matches!(port, Port::Descriptor { .. }), |own| own == port)
    };
    let written = work.commands.get(command as usize)?.first.writes.iter().filter(|it| is_it(it.0));
    let formats = written.filter_map(|&(_, index)| work.resources[index as usize].format);
    let largest = |format: &ColorTarget| format.largest().unwrap_or(f64::INFINITY);
    formats.max_by(|a, b| largest(a).total_cmp(&largest(b)))
}
