//! Applies the excuses that need the counts of a whole run. [`Excuse`] gives the reason for each.

use ulpscope_graph::flow::Point;
use ulpscope_trace::Excuse;
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::layout::{Event, Tally};
use ulpscope_trace::table::{Operation, Precision, SinkKind};

use super::harm::Harm;
use crate::case::Case;
use crate::model::Severity;

/// A coordinate that is off by this many thresholds is damage, whatever the texture holds.
const GROSS_TEXEL_ERROR: f64 = 16.0;
/// An error under this can be the noise of data that is 0.
const NOISE_AROUND_ZERO: f64 = 1e-4;
/// Nobody sees damage of under two thresholds of 8 bits in a smaller share of the pixels than this.
const STRAY_PIXELS: f64 = 1e-4;

/// What a test for an excuse may look at.
struct Court<'a, 'c> {
    case: &'a Case<'c>,
    /// The harms that no earlier excuse has cleared.
    alarms: Vec<Harm>,
    by_gpu: &'a [Harm],
}

pub fn apply(case: &Case, harms: &mut [Harm], by_gpu: &[Harm]) {
    type Test = fn(&Court, &Harm) -> bool;
    let tests: [(Excuse, Test); 7] = [
        (Excuse::Tested, |_, harm| harm.event == Event::Handled),
        (Excuse::NoiseAroundZero, is_noise_around_zero),
        (Excuse::Noise, is_rest_of_noise),
        (Excuse::UnderAPixel, is_rest_of_under_a_pixel),
        (Excuse::MovedEdge, moves_an_edge),
        (Excuse::StrayPixels, is_stray),
        (Excuse::SameTexels, reads_the_same_texels),
    ];
    for (excuse, applies) in tests {
        let alarms = harms.iter().filter(|harm| harm.is_alarm()).cloned().collect();
        let court = Court { case, alarms, by_gpu };
        // Nothing excuses a NaN or Inf that has really arrived.
        for harm in harms.iter_mut().filter(|harm| harm.severity == Severity::Warning) {
            if applies(&court, harm) {
                (harm.severity, harm.excuse) = (Severity::Note, Some(excuse));
            }
        }
    }
}

impl Court<'_, '_> {
    fn count(&self, is_counted: impl Fn(&Harm) -> bool) -> f64 {
        self.alarms.iter().filter(|harm| is_counted(harm)).map(|harm| harm.count as f64).sum()
    }

    /// The GPU tests each invocation by itself, so a few of those that it excuses fail by chance.
    fn is_rest(&self, harm: &Harm, excuse: Excuse, is_its: impl Fn(&Harm) -> bool) -> bool {
        let excused = self.by_gpu.iter().filter(|it| it.excuse == Some(excuse) && is_its(it));
        let count: f64 = excused.map(|it| it.count as f64).sum();
        harm.damage.is_finite()
            && (harm.count as f64) < count * f64::from(self.case.config.thresholds.flips)
    }
}

fn is_noise_around_zero(&Court { case, .. }: &Court, harm: &Harm) -> bool {
    let noise_in = |tally: Tally| {
        let worst = f64::from(f32::from_bits(tally.worst));
        let (SinkKind::Store { scale } | SinkKind::Varying { scale }) =
            case.table.sinks.get(tally.key.sink as usize)?.kind
        else {
            return None;
        };
        (tally.key.event == Event::Rounding && worst < NOISE_AROUND_ZERO).then_some((scale, worst))
    };
    let Some((group, _)) = noise_in(harm.tally) else { return false };
    // A rare cause may have been blamed only for the least of the noise, so all causes count.
    let of_group =
        case.counters.tallies().filter_map(noise_in).filter(|&(other, _)| other == group);
    f64::from(case.counters.scale(group))
        < of_group.map(|(_, worst)| worst).fold(0.0, f64::max) * 1e-3
}

fn is_rest_of_noise(court: &Court, harm: &Harm) -> bool {
    let case = court.case;
    // What a texture holds is data, however rough it is, and the shader has to keep its digits.
    harm.site.op != Operation::Sample
        && court.is_rest(harm, Excuse::Noise, |wrap| {
            let wrap = Point::anywhere(wrap.site.offset);
            (harm.point.may_be(&wrap) || case.reach(&harm.point, u32::MAX).contains(&wrap))
                && case.arrives(&case.reach(&wrap, u32::MAX), harm.sink)
        })
}

fn is_rest_of_under_a_pixel(court: &Court, harm: &Harm) -> bool {
    court.is_rest(harm, Excuse::UnderAPixel, |excused| excused.sink == harm.sink)
}

fn moves_an_edge(court: &Court, harm: &Harm) -> bool {
    let enough = f64::from(court.case.config.thresholds.flips) * harm.total as f64;
    let flips = |it: &Harm| it.tally.key.flipped && !it.is_real && it.sink == harm.sink;
    let (own, all) = (harm.count as f64, court.count(flips));
    // Several causes may share the flips that add up to an alarm.
    flips(harm) && own < enough && (all < enough || own < all / 4.0)
}

fn is_stray(court: &Court, harm: &Harm) -> bool {
    let SinkKind::Color { location } = harm.sink.kind else { return false };
    let ColorTarget { encoding, bits } = court.case.program.target.color(location);
    let finer = encoding.steps(bits.into_iter().max().unwrap_or(8)) / Encoding::Unorm.steps(8);
    let damaged = court.count(|it| matches!(it.sink.kind, SinkKind::Color { .. }));
    harm.excess < 2.0 * f64::from(finer.max(1.0)) && damaged < STRAY_PIXELS * harm.total as f64
}

/// The shadows sample at a 16-bit coordinate too, so its damage must show further on.
fn reads_the_same_texels(court: &Court, harm: &Harm) -> bool {
    let is_coordinate = |it: &Harm| it.sink.kind == SinkKind::TexCoord;
    is_coordinate(harm)
        && harm.site.precision != Precision::F32
        && harm.excess < GROSS_TEXEL_ERROR
        && court.count(|it| !is_coordinate(it) && it.site.offset == harm.site.offset) == 0.0
}
