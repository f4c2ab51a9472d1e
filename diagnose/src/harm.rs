//! Weighs the GPU's tallies: how much damage, in the sink's unit, and how severe.

use std::collections::HashMap;

use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::layout::{
    Event, MODELLED_NON_FINITE, REAL_NON_FINITE, SCALE_FLOOR, Tally, Witness,
};
use ulpscope_trace::table::{Precision, Sink, SinkKind, Site};

use super::{Case, Severity};

/// Beyond this many thresholds, more damage ranks no higher.
const WORST_EXCESS: f64 = 64.0;
/// A coordinate that is off by this many thresholds is damage, whatever the texture holds.
const GROSS_TEXEL_ERROR: f64 = 16.0;
/// Data that is 0 but for noise this small has no scale to be held to.
const NOISE_AROUND_ZERO: f64 = 1e-4;
/// Nobody sees damage of under two thresholds of 8 bits in a smaller share of the pixels than this.
const STRAY_PIXELS: f64 = 1e-4;
/// A coordinate beyond this is far off its texture.
const FAR_COORDINATE: f32 = 4.0;

/// What one cause does at one sink.
#[derive(Clone, Copy)]
pub struct Harm {
    pub tally: Tally,
    pub site: Site,
    pub sink: Sink,
    /// In the sink's unit; infinite for a NaN or Inf.
    pub damage: f64,
    /// The damage in thresholds.
    pub excess: f64,
    pub severity: Severity,
}

impl Harm {
    /// How much it matters.
    pub fn weight(&self) -> f64 {
        self.tally.count as f64 * self.excess.clamp(1.0, WORST_EXCESS).sqrt()
    }

    pub fn is_decision(&self) -> bool {
        matches!(self.sink.kind, SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer)
    }

    /// This driver made a NaN or Inf where the model has none, so the tag says little.
    pub fn is_unexplained(&self) -> bool {
        self.is_real() && self.tally.key.event == Event::Rounding
    }

    pub fn is_real(&self) -> bool {
        self.tally.worst == REAL_NON_FINITE
    }
}

pub fn harms(case: &Case) -> Vec<Harm> {
    let mut harms: Vec<Harm> =
        case.counters.tallies().filter_map(|tally| weigh(case, tally)).collect();
    harms.sort_by_key(|harm| harm.tally.key);
    explain_real_failures(&mut harms);
    excuse_rare_flips(case, &mut harms);
    excuse_stray_pixels(case, &mut harms);
    excuse_unseen_coordinates(&mut harms);
    excuse_stray_coordinates(case, &mut harms);
    harms
}

fn weigh(case: &Case, tally: Tally) -> Option<Harm> {
    let (mut site, sink) = (
        *case.table.sites.get(tally.key.site as usize)?,
        *case.table.sinks.get(tally.key.sink as usize)?,
    );
    if tally.count == 0 || tally.detail.remark.is_some() {
        return None;
    }
    if tally.key.site == 0 {
        site.offset = sink.offset;
    }
    let thresholds = case.config.thresholds;
    let worst = f64::from(f32::from_bits(tally.worst));
    let share = tally.count as f64 / case.counters.invocations().max(tally.count) as f64;
    let (damage, threshold) = match sink.kind {
        _ if tally.worst >= MODELLED_NON_FINITE => (f64::INFINITY, 1.0),
        SinkKind::Color { .. } => (worst, thresholds.color),
        SinkKind::Depth => (worst, thresholds.depth),
        SinkKind::Position => (worst, thresholds.pixels),
        SinkKind::TexCoord => (worst, thresholds.texels),
        SinkKind::Store { scale } | SinkKind::Varying { scale } => {
            (relative_error(case, tally, scale)?, thresholds.relative)
        }
        SinkKind::Branch | SinkKind::Conversion | SinkKind::Integer => (share, thresholds.flips),
    };
    let severity = match (tally.key.event, tally.worst) {
        (Event::Handled, _) => Severity::Note,
        (_, REAL_NON_FINITE) => Severity::Error,
        _ => Severity::Warning,
    };
    Some(Harm {
        tally,
        site,
        sink,
        damage,
        excess: damage / f64::from(threshold).max(1e-30),
        severity,
    })
}

/// The GPU held each store to the scale so far. `None` if the final scale excuses them all.
fn relative_error(case: &Case, tally: Tally, group: u8) -> Option<f64> {
    let (scale, worst) =
        (f64::from(case.counters.scale(group)), f64::from(f32::from_bits(tally.worst)));
    if is_noise(tally) && scale < worst_noise(case, group) * 1e-3 {
        return None;
    }
    let relative = |witness: &Witness| {
        let [error, reference] =
            [witness.damage, witness.reference].map(|bits| f64::from(f32::from_bits(bits)));
        error / reference.abs().max(scale * f64::from(SCALE_FLOOR)).max(error * 1e-6)
    };
    let error =
        witnesses(case, tally).map(relative).fold(worst / scale.max(worst * 1e-6), f64::max);
    (error > f64::from(case.config.thresholds.relative)).then_some(error)
}

fn witnesses<'a>(case: &Case<'a>, tally: Tally) -> impl Iterator<Item = &'a Witness> {
    case.program.witnesses.iter().filter(move |witness| witness.key == tally.key.encode())
}

fn is_noise(tally: Tally) -> bool {
    tally.key.event == Event::Rounding && f64::from(f32::from_bits(tally.worst)) < NOISE_AROUND_ZERO
}

/// Over all causes, since a rare one may have only been blamed for the least of the noise.
fn worst_noise(case: &Case, group: u8) -> f64 {
    let is_in_group = |tally: &Tally| {
        let kind = case.table.sinks.get(tally.key.sink as usize).map(|sink| sink.kind);
        matches!(kind, Some(SinkKind::Store { scale } | SinkKind::Varying { scale }) if scale == group)
    };
    let noise = case.counters.tallies().filter(|&tally| is_noise(tally) && is_in_group(&tally));
    noise.map(|tally| f64::from(f32::from_bits(tally.worst))).fold(0.0, f64::max)
}

/// The driver rounds unlike the model, so its NaNs may fall in other invocations than the model's.
/// They belong to the modelled cause at their sink, if there is one.
fn explain_real_failures(harms: &mut Vec<Harm>) {
    for unexplained in harms.clone().iter().filter(|harm| harm.is_unexplained()) {
        let fails_here = |harm: &&mut Harm| {
            harm.sink == unexplained.sink
                && harm.damage.is_infinite()
                && matches!(harm.tally.key.event, Event::Overflow | Event::Undefined)
        };
        if let Some(cause) = harms.iter_mut().filter(fails_here).max_by_key(|harm| harm.tally.count)
        {
            (cause.severity, cause.tally.worst) = (Severity::Error, REAL_NON_FINITE);
            cause.tally.count += unexplained.tally.count;
            harms.retain(|harm| harm.tally.key != unexplained.tally.key);
        }
    }
}

/// `flip_threshold`, as a number of invocations.
fn enough_flips(case: &Case) -> f64 {
    f64::from(case.config.thresholds.flips) * case.counters.invocations() as f64
}

/// An edge that moves by a hair turns a few invocations completely, and nobody sees it.
fn excuse_rare_flips(case: &Case, harms: &mut [Harm]) {
    let flips = |harm: &Harm| harm.tally.key.flipped && harm.severity == Severity::Warning;
    let mut at_sink: HashMap<u32, u64> = HashMap::new();
    for harm in harms.iter().filter(|harm| flips(harm)) {
        *at_sink.entry(harm.tally.key.sink).or_default() += harm.tally.count;
    }
    let enough = enough_flips(case);
    for harm in harms.iter_mut().filter(|harm| flips(harm)) {
        let (own, all) = (harm.tally.count as f64, at_sink[&harm.tally.key.sink] as f64);
        // Several causes may share the flips that add up to an alarm.
        if own < enough && (all < enough || own < all / 4.0) {
            harm.severity = Severity::Note;
        }
    }
}

/// Ordinary rounding has a tail, which just passes the threshold in a pixel here and there.
fn excuse_stray_pixels(case: &Case, harms: &mut [Harm]) {
    let is_color = |harm: &Harm| {
        matches!(harm.sink.kind, SinkKind::Color { .. }) && harm.severity > Severity::Note
    };
    let damaged: u64 =
        harms.iter().filter(|harm| is_color(harm)).map(|harm| harm.tally.count).sum();
    let is_faint = |harm: &Harm| {
        let SinkKind::Color { location } = harm.sink.kind else { return false };
        let ColorTarget { encoding, bits } = case.program.target.color(location);
        let finer = encoding.steps(bits.into_iter().max().unwrap_or(8)) / Encoding::Unorm.steps(8);
        harm.excess < 2.0 * f64::from(finer.max(1.0))
    };
    if (damaged as f64) < STRAY_PIXELS * case.counters.invocations() as f64 {
        for harm in harms.iter_mut().filter(|harm| is_color(harm) && is_faint(harm)) {
            harm.severity = Severity::Note;
        }
    }
}

/// The shadows sample at a 16-bit coordinate too, so its damage must show further on.
fn excuse_unseen_coordinates(harms: &mut [Harm]) {
    let is_coordinate = |harm: &Harm| harm.sink.kind == SinkKind::TexCoord;
    let seen: Vec<u32> = harms
        .iter()
        .filter(|harm| harm.severity > Severity::Note && !is_coordinate(harm))
        .map(|harm| harm.site.offset)
        .collect();
    for harm in
        harms.iter_mut().filter(|harm| is_coordinate(harm) && harm.site.precision != Precision::F32)
    {
        if harm.excess < GROSS_TEXEL_ERROR && !seen.contains(&harm.site.offset) {
            harm.severity = Severity::Note;
        }
    }
}

/// Near the pole of a projection a few coordinates fly far off the texture, where even f32 cannot
/// place them and nothing is lost. A scrolling offset that has grown too large hits most of them.
fn excuse_stray_coordinates(case: &Case, harms: &mut [Harm]) {
    let enough = enough_flips(case);
    let is_rare_in_f32 = |harm: &Harm| {
        harm.sink.kind == SinkKind::TexCoord
            && harm.site.precision == Precision::F32
            && harm.damage.is_finite()
            && (harm.tally.count as f64) < enough
    };
    for harm in harms.iter_mut().filter(|harm| is_rare_in_f32(harm)) {
        let worst = witnesses(case, harm.tally).max_by_key(|witness| witness.damage);
        if worst.is_some_and(|it| f32::from_bits(it.reference).abs() > FAR_COORDINATE) {
            harm.severity = Severity::Note;
        }
    }
}
