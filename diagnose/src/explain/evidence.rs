//! Picks the invocation that shows a finding best.

use ulpscope_trace::layout::record::UNKNOWN_PATCH;
use ulpscope_trace::layout::{Event, Tally, Witness};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Operation, Origin, Precision, SinkKind, Site};

use crate::assess::{Basis, Harm, parts};
use crate::case::Case;
use crate::model::{Calculation, Cause, Evidence, Guilt};
use crate::samples::Sample;
use crate::verdict::{self, Allowed, Example};

/// A sum this much smaller than an operand has cancelled.
pub const CANCELLED: f64 = 1.0 / 16.0;
/// Samples that are evaluated for one finding.
const CANDIDATES: usize = 192;

/// A site on its call path, with the results that were sampled there.
pub fn cause(case: &Case, index: u32, label: String) -> Cause {
    let Site { offset, op, precision, .. } = case.table.sites[index as usize];
    let (calls, range) = (case.table.calls_to(index), case.samples.range(index));
    Cause { offset, calls, op: op.name(), precision, label, range }
}

pub fn of_harm(case: &Case, harm: &Harm) -> Option<Evidence> {
    let own = witnesses_of(case, harm);
    let samples = own.iter().flat_map(|witness| case.samples.at(witness, harm.blamed));
    if let Some((witness, step)) = clearest(case, harm, samples) {
        return Some(at_sink(case, harm, witness, Some(step)));
    }
    Some(at_sink(case, harm, own.first()?, in_any_invocation(case, harm)))
}

/// The clearest example of a harm's cause, wherever that was sampled.
pub fn in_any_invocation(case: &Case, harm: &Harm) -> Option<Calculation> {
    let (_, step) = clearest(case, harm, case.samples.all_at(harm.blamed))?;
    Some(Calculation { same_invocation: false, ..step })
}

/// The component that shows a harm's event most. An earlier sample gives way only to a far clearer one.
fn clearest<'a>(
    case: &Case,
    harm: &Harm,
    samples: impl Iterator<Item = Sample<'a>>,
) -> Option<(&'a Witness, Calculation)> {
    let steps = samples.take(CANDIDATES).flat_map(|sample| {
        let steps = calculations(case, &sample, harm.is_birth()).into_iter();
        steps.map(move |step| (clarity(harm.site, &step, harm.event), sample.witness, step))
    });
    let best = steps
        .filter(|it| it.0 > 0.0)
        .reduce(|best, next| if next.0 > best.0 * 2.0 { next } else { best });
    best.map(|(_, witness, step)| (witness, step))
}

/// A fast-math sum that takes the product that a harm is blamed on, and cancels it.
pub fn of_cancelling_sum(case: &Case, harm: &Harm) -> Option<(u32, Evidence)> {
    let product = case.table.sampled_as(harm.blamed);
    let samples = witnesses_of(case, harm).into_iter().flat_map(|it| case.samples.in_witness(it));
    let mut sums = samples.filter(|it| {
        matches!(it.check.op, Operation::Add | Operation::Sub)
            && !case.table.sites[it.site as usize].strict
    });
    let sum = sums.find(|sum| {
        let is_product = |index: u8| {
            let Origin::Check(check) = sum.segment.values[usize::from(index)].origin else {
                return false;
            };
            sum.segment.checks.get(usize::from(check)).is_some_and(|check| check.site == product)
        };
        let cancels = |term| {
            sum.check
                .results()
                .iter()
                .all(|&it| sum.shadow(it).abs() < sum.shadow(term).abs() * CANCELLED)
        };
        sum.check.operands().flatten().any(|&term| is_product(term) && cancels(term))
    })?;
    let step = calculations(case, &sum, false).into_iter().next();
    Some((sum.site, at_sink(case, harm, sum.witness, step)))
}

/// Also gives the site on the call path on which the example was sampled.
pub fn of_example(case: &Case, site: u32, example: &Example) -> Option<(u32, Evidence)> {
    let Example { operands, result, evaluation, .. } = example.clone();
    let step = Calculation {
        operands,
        reference: evaluation.exact,
        narrow: result,
        allowed: Some(evaluation.allowed),
        same_invocation: true,
    };
    let witness = case.program.witnesses.get(example.witness)?;
    let sample = case.samples.in_witness(witness).find(|sample| sample.check.site == site)?;
    Some((sample.site, invocation(case, witness, Some(step))))
}

/// The worst first. Those from innocent commands are left out, unless there are no others.
fn witnesses_of<'a>(case: &Case<'a>, harm: &Harm) -> Vec<&'a Witness> {
    let mut own: Vec<&Witness> = case.witnesses(harm.tally).collect();
    let is_guilty = |witness: &&Witness| {
        let command = parts::command_of(case, witness);
        harm.parts.binary_search_by_key(&command, |part| Some(part.command)).is_ok()
    };
    if own.iter().any(is_guilty) {
        own.retain(is_guilty);
    }
    own.sort_by_key(|witness| std::cmp::Reverse(witness.damage));
    own
}

/// The worst incident of a tally, in one of these commands if any was logged there.
pub fn worst_of<'a>(case: &Case<'a>, tally: Tally, commands: &[Guilt]) -> Option<&'a Witness> {
    let is_guilty = |it: &Witness| {
        commands.iter().any(|guilt| parts::command_of(case, it) == Some(guilt.command))
    };
    case.witnesses(tally).max_by_key(|it| (is_guilty(it), it.damage))
}

pub fn invocation(case: &Case, witness: &Witness, at_cause: Option<Calculation>) -> Evidence {
    let mut invocation = witness.invocation;
    let invocation_kind = match case.program.stage {
        Stage::Fragment => "pixel",
        Stage::Vertex => "vertex",
        Stage::Compute | Stage::Task | Stage::Mesh => "global-id",
        Stage::TessEvaluation if invocation[0] == UNKNOWN_PATCH => {
            invocation = [invocation[1], invocation[2], 0];
            "tess-coord"
        }
        Stage::TessControl | Stage::TessEvaluation | Stage::Geometry => "primitive",
        _ => "launch-id",
    };
    Evidence { invocation_kind, invocation, frame: witness.frame, at_cause, at_sink: None }
}

fn at_sink(case: &Case, harm: &Harm, witness: &Witness, step: Option<Calculation>) -> Evidence {
    let integers = matches!(harm.sink.kind, SinkKind::Conversion | SinkKind::Integer);
    let values = [witness.reference, witness.narrow]
        .map(|bits| if integers { f64::from(bits as i32) } else { f32::from_bits(bits).into() });
    let at_sink = match harm.basis {
        // These values were not seen in any one invocation.
        Basis::Hidden(_) | Basis::Birth => None,
        // The witness has the model's value, which says nothing of a NaN that only this device made.
        Basis::Traced => Some(values).filter(|[_, narrow]| !harm.is_real || !narrow.is_finite()),
    };
    Evidence { at_sink, ..invocation(case, witness, step) }
}

/// How well a calculation shows an event. 0 if it does not show it at all.
fn clarity(site: Site, step: &Calculation, event: Event) -> f64 {
    let op = site.op;
    if !step.operands.iter().flatten().all(|operand| operand.is_finite()) {
        return 0.0;
    }
    // A mediump result may be unbounded by the rules, and yet far from overflowing in the model.
    let unbounded = matches!(step.allowed, Some(Allowed::Anything(_)))
        && (event != Event::Overflow || site.precision == Precision::F32);
    let error = (step.narrow - step.reference).abs();
    match event {
        Event::Contraction => 1.0,
        Event::Rounding if error.is_finite() => error,
        Event::Rounding => 0.0,
        Event::Underflow => f64::from(u8::from(
            step.narrow.abs() < step.reference.abs() / 2.0 || !step.narrow.is_finite(),
        )),
        Event::KnifeEdge => {
            let distance = match (op, step.operands.concat().as_slice()) {
                (Operation::Mod | Operation::Rem, &[x, y]) => x / y - (x / y).round(),
                (_, &[edge, x]) => x / edge - 1.0,
                (_, &[x]) => x - x.round(),
                _ => 0.0,
            };
            // Rounding down, the wrong side is below the whole number.
            let is_wrong = match op {
                Operation::Ceil => distance > 0.0,
                Operation::Trunc | Operation::ToInt | Operation::Rem => {
                    distance * step.operands[0][0] < 0.0
                }
                _ => distance < 0.0,
            };
            f64::from(u8::from(is_wrong && distance.abs() < 1e-3))
        }
        _ if !step.narrow.is_finite() => 16.0,
        _ if unbounded || error > step.reference.abs() / 4.0 => 4.0,
        _ => 0.0,
    }
}

/// One for each result of a sample. The narrow result is this device's own if `as_here`, and else
/// the model's for these operands, so that it holds no error of earlier operations.
fn calculations(case: &Case, sample: &Sample, as_here: bool) -> Vec<Calculation> {
    let site = &case.table.sites[sample.site as usize];
    let operands = if as_here { sample.real_operands() } else { case.samples.operands(sample) };
    let evaluations = match site.precision {
        Precision::MediumpInt => Vec::new(),
        _ => verdict::evaluate(case.table, site, sample.check.op, &operands, case.standard),
    };
    let components =
        case.samples.components(sample).into_iter().enumerate().map(|(at, component)| {
            let evaluation = evaluations.get(at);
            Calculation {
                operands: operands.clone(),
                reference: evaluation.map_or(component.exact, |evaluation| evaluation.exact),
                narrow: if as_here { component.real } else { component.narrow },
                allowed: evaluation.map(|evaluation| evaluation.allowed),
                same_invocation: true,
            }
        });
    components.collect()
}
