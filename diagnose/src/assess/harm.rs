//! Weighs the GPU's tallies: how much damage, in the sink's unit, and how severe.

use std::cmp::Reverse;

use ulpscope_graph::flow::Point;
use ulpscope_trace::Excuse;
use ulpscope_trace::layout::{
    Event, MODELLED_NON_FINITE, REAL_NON_FINITE, Remark, SCALE_FLOOR, Tally, Witness,
};
use ulpscope_trace::table::{Sink, SinkKind, Site};

use super::parts::{self, Parts};
use crate::case::Case;
use crate::model::Severity;

/// Beyond this many thresholds, more damage ranks no higher.
pub const WORST_EXCESS: f64 = 64.0;
/// An error under this can be the noise of data that is 0.
pub const NOISE_AROUND_ZERO: f64 = 1e-4;

/// What one cause, on one call path, does at one sink.
#[derive(Clone)]
pub struct Harm {
    /// The GPU's count of the invocations, which has their witnesses and pixels.
    pub tally: Tally,
    pub basis: Basis,
    /// The index of `site` in the table.
    pub blamed: u32,
    pub site: Site,
    pub point: Point,
    pub event: Event,
    pub sink: Sink,
    /// Invocations affected, and what they are out of.
    pub count: u64,
    pub total: u64,
    /// The commands that it is damage in, as far as they have counted it.
    pub parts: Parts,
    /// In the sink's unit; infinite for a NaN or Inf.
    pub damage: f64,
    /// The damage in thresholds.
    pub excess: f64,
    /// A NaN or Inf has reached the sink on this device.
    pub is_real: bool,
    pub severity: Severity,
    pub excuse: Option<Excuse>,
}

/// How a harm is known.
#[derive(Clone, Copy, PartialEq)]
pub enum Basis {
    /// The shadows have carried the blame to the sink.
    Traced,
    /// This device gave its first NaN or Inf here.
    Birth,
    /// Its tally is that of another cause, whose damage covers it. It has the exact and the narrow
    /// value at the sink if a replay could work them out.
    Hidden(Option<[f64; 2]>),
}

impl Harm {
    /// How much it matters.
    pub fn weight(&self) -> f64 {
        self.count as f64 * self.excess.clamp(1.0, WORST_EXCESS).sqrt()
    }

    pub fn is_alarm(&self) -> bool {
        self.severity > Severity::Note
    }

    pub fn is_decision(&self) -> bool {
        matches!(self.sink.kind, SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer)
    }

    pub fn is_stored(&self) -> bool {
        matches!(
            self.sink.kind,
            SinkKind::Store { .. } | SinkKind::Varying { .. } | SinkKind::Color { .. }
        )
    }

    pub fn is_birth(&self) -> bool {
        self.basis == Basis::Birth
    }

    pub fn is_hidden(&self) -> bool {
        matches!(self.basis, Basis::Hidden(_))
    }

    /// Whether the number becomes NaN or Inf at the cause.
    pub fn breaks(&self) -> bool {
        matches!(self.event, Event::Overflow | Event::Undefined)
    }
}

/// The differences that the GPU has excused, the most frequent first, and the damage.
pub fn weigh_all(case: &Case) -> (Vec<Harm>, Vec<Harm>) {
    let mut tallies: Vec<Tally> = case.counters.tallies().collect();
    tallies.retain(|tally| case.table.storage_of(tally.key.sink).is_none());
    tallies.sort_by_key(|tally| (tally.key, tally.detail));
    let harms = tallies.into_iter().filter_map(|tally| weigh(case, tally));
    let (mut excused, harms): (Vec<_>, _) = harms.partition(|harm| harm.excuse.is_some());
    excused.sort_by_key(|harm| Reverse(harm.count));
    (excused, harms)
}

/// `None` if it is no damage after all.
pub fn weigh(case: &Case, tally: Tally) -> Option<Harm> {
    let mut site = *case.table.sites.get(tally.key.site as usize).filter(|_| tally.count > 0)?;
    let sink = *case.table.sinks.get(tally.key.sink as usize)?;
    if tally.key.site == 0 {
        site.offset = sink.offset;
    }
    // An error that a relay has brought is of the kind that its sender made.
    let mut event = tally.key.event;
    if let Some(departure) = case.departure(tally.key.site) {
        site.precision = departure.site.precision;
        if let (Event::Rounding, made) | (Event::Overflow, made @ Event::Undefined) =
            (event, departure.event)
        {
            event = made;
        }
    }
    let (basis, excuse) = match tally.detail.remark {
        None => (Basis::Traced, None),
        Some(Remark::RealBirth) => (Basis::Birth, None),
        Some(Remark::Excused(excuse)) => (Basis::Traced, Some(excuse)),
        Some(_) => return None,
    };
    let (total, is_real) = (case.population(&tally), tally.worst == REAL_NON_FINITE);
    let parts = parts::of(case, tally, sink);
    let damage = match sink.kind {
        _ if excuse.is_some() => 0.0,
        _ if tally.worst >= MODELLED_NON_FINITE => f64::INFINITY,
        SinkKind::Store { scale } | SinkKind::Varying { scale } => {
            let of_commands = parts.iter().map(|part| part.damage);
            of_commands.chain(relative_error(case, tally, scale)).reduce(f64::max)?
        }
        SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer => {
            tally.count as f64 / total as f64
        }
        _ => f32::from_bits(tally.worst).into(),
    };
    Some(Harm {
        tally,
        basis,
        blamed: tally.key.site,
        site,
        point: Point { offset: site.offset, ..case.point(tally.key.site) },
        event,
        sink,
        count: tally.count,
        total,
        parts,
        damage,
        excess: excess(case, sink, damage),
        is_real,
        severity: match excuse {
            Some(_) => Severity::Note,
            None if is_real => Severity::Error,
            None => Severity::Warning,
        },
        excuse,
    })
}

/// Damage in thresholds.
pub fn excess(case: &Case, sink: Sink, damage: f64) -> f64 {
    let thresholds = case.config.thresholds;
    let threshold = match sink.kind {
        SinkKind::Color { .. } => thresholds.color,
        SinkKind::Depth => thresholds.depth,
        SinkKind::Position => thresholds.pixels,
        SinkKind::TexCoord => thresholds.texels,
        SinkKind::Store { .. } | SinkKind::Varying { .. } => thresholds.relative,
        SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer => thresholds.flips,
    };
    damage / f64::from(threshold).max(1e-30)
}

/// An error beside the stored value, or beside the scale of its group if the value is small.
pub fn relative(case: &Case, group: u8, error: f64, reference: f64) -> f64 {
    relative_to(case.counters.scale(group).into(), error, reference)
}

pub fn relative_to(scale: f64, error: f64, reference: f64) -> f64 {
    error / reference.abs().max(scale * f64::from(SCALE_FLOOR)).max(error * 1e-6)
}

/// The GPU held each store to the scale so far. `None` if the final scale clears them all.
fn relative_error(case: &Case, tally: Tally, group: u8) -> Option<f64> {
    let float = |bits| f64::from(f32::from_bits(bits));
    let of_witness = |it: &Witness| relative(case, group, float(it.damage), float(it.reference));
    let least = relative(case, group, float(tally.worst), case.counters.scale(group).into());
    let error = case.witnesses(tally).map(of_witness).fold(least, f64::max);
    (error > f64::from(case.config.thresholds.relative)).then_some(error)
}
