//! Finds the causes whose damage another's has covered.
//!
//! An invocation reports one incident for each kind of sink, and a NaN keeps one blame. So of two
//! bugs that spoil the same pixels, the GPU counts only one. The other shows in the sampled operands.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::discriminant;

use ulpscope_graph::flow::{Point, Reach};
use ulpscope_trace::config::Encoding;
use ulpscope_trace::layout::{Event, Witness};
use ulpscope_trace::table::{Sink, SinkKind};

use super::harm::{Basis, Harm, excess, relative};
use super::parts::{Parts, command_of};
use super::replay::replay;
use crate::case::Case;
use crate::model::{Guilt, Severity};
use crate::samples::Component;

/// The witnesses of one segment that are searched.
const MOST_WITNESSES: usize = 128;

/// The alarms that can cover other damage, the most frequent first.
pub struct Cover(Vec<Harm>);

/// A site that loses its number in some samples.
struct Suspect {
    event: Event,
    example: Component,
    /// Its samples in invocations that are known to be spoiled, and those of them that fail.
    spoiled: u64,
    failing: u64,
    /// The commands in which it was seen to fail.
    commands: BTreeSet<u32>,
}

impl Cover {
    pub fn of(harms: &[Harm]) -> Cover {
        let mut alarms: Vec<Harm> = harms.iter().filter(|harm| harm.is_alarm()).cloned().collect();
        alarms.sort_by_key(|harm| std::cmp::Reverse(harm.count));
        Cover(alarms)
    }

    /// Whether the damage of an instruction would go to a sink at which an alarm can cover it.
    pub fn may_hide(&self, case: &Case, point: &Point) -> bool {
        !self.0.is_empty() && self.over(case, point, &case.reach(point, u32::MAX)).next().is_some()
    }

    /// The sinks that a value reaches and that an alarm can cover, each with that alarm.
    fn over(
        &self,
        case: &Case,
        from: &Point,
        reach: &Reach,
    ) -> impl Iterator<Item = (Sink, &Harm)> {
        let class = |sink: Sink| match sink.kind {
            SinkKind::Varying { scale } => discriminant(&SinkKind::Store { scale }),
            SinkKind::Conversion => discriminant(&SinkKind::Integer),
            kind => discriminant(&kind),
        };
        case.sinks_of_shadows().filter_map(move |sink| {
            let alarm = self.0.iter().find(|alarm| class(alarm.sink) == class(sink))?;
            (sink.offset == from.offset || case.arrives(reach, sink)).then_some((sink, alarm))
        })
    }
}

pub fn harms(case: &Case, cover: &Cover, known: &[Harm]) -> Vec<Harm> {
    if cover.0.is_empty() {
        return Vec::new();
    }
    let mut suspects = suspects(case, cover);
    let is_settled = |harm: &&Harm| harm.is_alarm() || harm.event == Event::Handled;
    for harm in known.iter().filter(is_settled) {
        // What a lost number meets on its way is part of its story. A rounding loses no number.
        let reach = (harm.event != Event::Rounding).then(|| case.reach(&harm.point, u32::MAX));
        suspects.retain(|&site, _| {
            let point = case.point(site);
            point.offset != harm.point.offset
                && !reach.as_ref().is_some_and(|it| it.contains(&point))
        });
    }
    let found: Vec<(Harm, Reach)> = suspects
        .iter()
        .filter_map(|(&site, suspect)| try_suspect(case, cover, site, suspect))
        .collect();
    let follows = |harm: &Harm, (other, reach): &(Harm, Reach)| {
        other.severity >= harm.severity
            && other.blamed != harm.blamed
            && reach.contains(&harm.point)
    };
    // In a loop each of two may follow the other, and the first in the code then stands for both.
    let is_first = |own: &&(Harm, Reach)| {
        !found.iter().any(|other| {
            follows(&own.0, other) && (other.0.blamed < own.0.blamed || !follows(&other.0, own))
        })
    };
    found.iter().filter(is_first).map(|(harm, _)| harm.clone()).collect()
}

fn suspects(case: &Case, cover: &Cover) -> BTreeMap<u32, Suspect> {
    let is_spoiled = |witness: &Witness| cover.0.iter().any(|alarm| witness.proves(&alarm.tally));
    let (mut suspects, mut spoiled) = (BTreeMap::new(), BTreeMap::<u32, u64>::new());
    for watchers in case.samples.watchers() {
        let (first, rest): (Vec<&Witness>, Vec<_>) = watchers.iter().partition(|it| is_spoiled(it));
        for (index, witness) in first.iter().chain(&rest).take(MOST_WITNESSES).enumerate() {
            let (weight, mut failures) = (u64::from(index < first.len()), BTreeMap::new());
            for sample in case.samples.in_witness(witness) {
                let mut components = case.samples.components(&sample).into_iter();
                let failure: &mut Option<_> = failures.entry(sample.site).or_default();
                *failure = failure.or_else(|| components.find_map(|it| Some((it.failure?, it))));
            }
            for (site, failure) in failures {
                *spoiled.entry(site).or_default() += weight;
                if let Some((event, example)) = failure {
                    let fresh = Suspect {
                        event,
                        example,
                        spoiled: 0,
                        failing: 0,
                        commands: BTreeSet::new(),
                    };
                    let suspect = suspects.entry(site).or_insert(fresh);
                    suspect.failing += weight;
                    suspect.commands.extend(command_of(case, witness));
                }
            }
        }
    }
    suspects.iter_mut().for_each(|(site, suspect)| suspect.spoiled = spoiled[site]);
    suspects
}

/// `None` if no alarm can have covered it, so that the GPU's own count stands.
fn try_suspect(case: &Case, cover: &Cover, site: u32, suspect: &Suspect) -> Option<(Harm, Reach)> {
    let (point, &Suspect { event, example, spoiled, failing, ref commands }) =
        (case.point(site), suspect);
    let reach = case.reach(&point, u32::MAX);
    let harms = cover.over(case, &point, &reach).filter_map(|(sink, alarm)| {
        // Where most invocations are spoiled, so is a sample that does not say.
        let is_spoiled = |it: &Guilt| commands.contains(&it.command) && it.count >= it.total / 2;
        if failing == 0 && alarm.count < alarm.total / 2 && !alarm.parts.iter().any(is_spoiled) {
            return None;
        }
        // One that feeds the alarm's cause has been passed over by the blame, and was not covered.
        let at_sink = replay(case, &point, &reach, [example.exact, example.narrow], sink).at_sink;
        let damage =
            at_sink.filter(|_| !reach.contains(&alarm.point)).and_then(|it| damage(case, sink, it));
        let excess = damage.map_or(0.0, |damage| excess(case, sink, damage));
        // Small terms vanish all the time, and one that is seen to be absorbed is not worth a note.
        (event != Event::Underflow || excess > 1.0 || at_sink.is_none()).then(|| Harm {
            basis: Basis::Hidden(at_sink.filter(|_| excess > 1.0)),
            blamed: site,
            site: case.table.sites[site as usize],
            point: point.clone(),
            event,
            sink,
            count: (alarm.count * failing.max(1) / (spoiled + u64::from(failing == 0))).max(1),
            parts: parts(alarm, suspect, damage.unwrap_or(0.0)),
            damage: damage.unwrap_or(0.0),
            excess,
            is_real: false,
            severity: if excess > 1.0 { Severity::Warning } else { Severity::Note },
            ..alarm.clone()
        })
    });
    let worst = harms.max_by(|a, b| a.excess.total_cmp(&b.excess))?;
    Some((worst, reach))
}

/// One that fails wherever the alarm does has all its commands, and another only those that show it.
fn parts(alarm: &Harm, suspect: &Suspect, damage: f64) -> Parts {
    let always_fails = suspect.failing > 0 && suspect.failing == suspect.spoiled;
    let own =
        alarm.parts.iter().filter(|it| always_fails || suspect.commands.contains(&it.command));
    own.map(|part| Guilt { damage, is_real: false, ..*part }).collect()
}

/// In the sink's unit. `None` where that takes more than the two values.
fn damage(case: &Case, sink: Sink, [exact, narrow]: [f64; 2]) -> Option<f64> {
    match sink.kind {
        SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer => None,
        SinkKind::Color { location } if !narrow.is_nan() && exact.is_finite() => {
            let target = case.program.target.color(location);
            let error = match target.encoding {
                Encoding::Float => (narrow - exact).abs() / exact.abs().max(1.0),
                _ => (narrow.clamp(0.0, 1.0) - exact.clamp(0.0, 1.0)).abs(),
            };
            Some(error * f64::from(target.encoding.steps(target.bits.into_iter().max()?)))
        }
        _ if !narrow.is_finite() => Some(f64::INFINITY),
        SinkKind::Store { scale } | SinkKind::Varying { scale } if exact.is_finite() => {
            Some(relative(case, scale, (narrow - exact).abs(), exact))
        }
        _ => None,
    }
}
