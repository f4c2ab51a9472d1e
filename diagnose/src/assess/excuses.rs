//! Applies the excuses that need the counts of a whole run. [`Excuse`] gives the reason for each.
//!
//! An excuse has to hold for the program as a whole, and for each command in its worst run. So a bad
//! draw does not vanish among good ones, and the good ones are not named with it.

use ulpscope_graph::flow::Point;
use ulpscope_trace::Excuse;
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::layout::{Event, Tally};
use ulpscope_trace::table::{Operation, Precision, SinkKind};

use super::harm::{Harm, NOISE_AROUND_ZERO, excess};
use super::parts::FEW;
use crate::case::Case;
use crate::model::{Guilt, Severity};

/// A coordinate that is off by this many thresholds is damage, whatever the texture holds.
const GROSS_TEXEL_ERROR: f64 = 16.0;
/// Nobody sees damage of under two thresholds of 8 bits in a smaller share of the pixels than this.
const STRAY_PIXELS: f64 = 1e-4;
/// Among very many commands, chance takes some count this many standard deviations above its mean.
const DEVIATIONS: f64 = 4.0;

/// What a test for an excuse may look at.
struct Court<'a, 'c> {
    case: &'a Case<'c>,
    /// The harms that no earlier excuse has cleared.
    alarms: Vec<Harm>,
    by_gpu: &'a [Harm],
}

/// The invocations that a test looks at.
#[derive(Clone, Copy)]
enum Scope<'a> {
    Program,
    /// The worst run of one command. If `beyond_doubt`, a share has to be too large for chance.
    Run {
        part: &'a Guilt,
        beyond_doubt: bool,
    },
}

/// Whether an excuse is about a harm at all, and whether it then holds for some of its invocations.
type Concerns = fn(&Court, &Harm) -> bool;
type Holds = fn(&Court, &Harm, Scope) -> bool;

pub fn apply(case: &Case, harms: &mut [Harm], by_gpu: &[Harm]) {
    let tests: [(Excuse, Concerns, Holds); 7] = [
        (Excuse::Tested, |_, harm| harm.event == Event::Handled, |_, _, _| true),
        (Excuse::NoiseAroundZero, is_noise_around_zero, |_, _, _| true),
        (Excuse::Noise, is_rest_of_noise, is_rare),
        (Excuse::UnderAPixel, is_rest_of_under_a_pixel, is_rare),
        (Excuse::MovedEdge, |_, harm| is_flip(harm), moves_an_edge),
        (Excuse::StrayPixels, |_, harm| is_color(harm), is_stray),
        (Excuse::SameTexels, |_, harm| is_narrow_coordinate(harm), reads_the_same_texels),
    ];
    for (excuse, concerns, holds) in tests {
        let alarms = harms.iter().filter(|harm| harm.is_alarm()).cloned().collect();
        let court = Court { case, alarms, by_gpu };
        // Nothing excuses a NaN or Inf that has really arrived.
        for harm in harms.iter_mut().filter(|harm| harm.severity == Severity::Warning) {
            if !concerns(&court, harm) {
                continue;
            }
            let unexcused = |beyond_doubt| -> Vec<Guilt> {
                let fails = |part: &&Guilt| !holds(&court, harm, Scope::Run { part, beyond_doubt });
                harm.parts.iter().filter(fails).copied().collect()
            };
            let mut guilty = unexcused(true);
            if guilty.is_empty() && holds(&court, harm, Scope::Program) {
                (harm.severity, harm.excuse) = (Severity::Note, Some(excuse));
                continue;
            }
            // Many small commands can add up to an alarm that none of them proves.
            if guilty.is_empty() {
                guilty = unexcused(false);
            }
            if !guilty.is_empty() {
                harm.parts = guilty.into();
            }
        }
    }
}

impl Scope<'_> {
    /// The incidents of a harm.
    fn count(self, harm: &Harm) -> f64 {
        let Scope::Run { part: own, .. } = self else { return harm.count as f64 };
        match harm
            .parts
            .binary_search_by_key(&own.command, |it| it.command)
            .map(|at| &harm.parts[at])
        {
            Ok(part) if part.worst_run.frame == own.worst_run.frame => part.worst_run.count.into(),
            // Of its other runs, only the average is known.
            Ok(part) => part.count as f64 / part.total as f64 * f64::from(own.worst_run.total),
            Err(_) => 0.0,
        }
    }

    /// The count of incidents that makes up this share of the invocations.
    fn enough(self, harm: &Harm, share: f64) -> f64 {
        let Scope::Run { part, beyond_doubt } = self else { return share * harm.total as f64 };
        let expected = share * f64::from(part.worst_run.total);
        expected + if beyond_doubt { f64::from(FEW) + DEVIATIONS * expected.sqrt() } else { 0.0 }
    }

    fn enough_flips(self, case: &Case, harm: &Harm) -> f64 {
        // One edge that moves by a hair turns a whole row, which is a large share of a small draw.
        let row = match self {
            Scope::Run { part, beyond_doubt: true } => f64::from(part.worst_run.total).sqrt(),
            _ => 0.0,
        };
        self.enough(harm, case.config.thresholds.flips.into()) + row
    }

    fn excess(self, case: &Case, harm: &Harm) -> f64 {
        match self {
            Scope::Program => harm.excess,
            Scope::Run { part, .. } => excess(case, harm.sink, part.damage),
        }
    }
}

impl Court<'_, '_> {
    fn count(&self, scope: Scope, is_counted: impl Fn(&Harm) -> bool) -> f64 {
        self.alarms.iter().filter(|harm| is_counted(harm)).map(|harm| scope.count(harm)).sum()
    }

    /// The GPU tests each invocation by itself, so a few of those that it excuses fail by chance.
    fn is_rest(&self, harm: &Harm, excuse: Excuse, is_its: impl Fn(&Harm) -> bool) -> bool {
        let excused = self.by_gpu.iter().filter(|it| it.excuse == Some(excuse) && is_its(it));
        let count: f64 = excused.map(|it| it.count as f64).sum();
        harm.damage.is_finite()
            && (harm.count as f64) < count * f64::from(self.case.config.thresholds.flips)
    }
}

/// A command does not count what the GPU excuses, which is at most all of its invocations.
fn is_rare(court: &Court, harm: &Harm, scope: Scope) -> bool {
    scope.count(harm) < scope.enough_flips(court.case, harm)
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

fn is_flip(harm: &Harm) -> bool {
    harm.tally.key.flipped && !harm.is_real
}

fn moves_an_edge(court: &Court, harm: &Harm, scope: Scope) -> bool {
    let (own, enough) = (scope.count(harm), scope.enough_flips(court.case, harm));
    let all = court.count(scope, |it| is_flip(it) && it.sink == harm.sink);
    // Several causes may share the flips that add up to an alarm.
    own < enough && (all < enough || own < all / 4.0)
}

fn is_color(harm: &Harm) -> bool {
    matches!(harm.sink.kind, SinkKind::Color { .. })
}

fn is_stray(court: &Court, harm: &Harm, scope: Scope) -> bool {
    let SinkKind::Color { location } = harm.sink.kind else { return false };
    let ColorTarget { encoding, bits } = court.case.program.target.color(location);
    let finer = encoding.steps(bits.into_iter().max().unwrap_or(8)) / Encoding::Unorm.steps(8);
    scope.excess(court.case, harm) < 2.0 * f64::from(finer.max(1.0))
        && court.count(scope, is_color) < scope.enough(harm, STRAY_PIXELS)
}

fn is_narrow_coordinate(harm: &Harm) -> bool {
    harm.sink.kind == SinkKind::TexCoord && harm.site.precision != Precision::F32
}

/// The shadows sample at a 16-bit coordinate too, so its damage must show further on.
fn reads_the_same_texels(court: &Court, harm: &Harm, scope: Scope) -> bool {
    let shows_it =
        |it: &Harm| it.sink.kind != SinkKind::TexCoord && it.site.offset == harm.site.offset;
    scope.excess(court.case, harm) < GROSS_TEXEL_ERROR && court.count(scope, shows_it) == 0.0
}
