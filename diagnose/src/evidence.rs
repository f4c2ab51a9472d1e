//! Picks the invocation that shows a finding best.

use ulpscope_trace::layout::record::UNKNOWN_PATCH;
use ulpscope_trace::layout::{Event, Witness};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Check, Operation, Origin, Precision, Segment, SinkKind};

use super::harm::Harm;
use super::{Case, Evidence, Step, half};
use crate::verdict::{self, Example};

/// A sum this much smaller than an operand has cancelled.
const CANCELLED: f64 = 1.0 / 16.0;
/// Witnesses that are evaluated for one finding.
const CANDIDATES: usize = 48;

pub fn of_harm(case: &Case, harm: &Harm) -> Option<Evidence> {
    let key = harm.tally.key;
    let own = witnesses_of(case, harm);
    let best_among =
        |witnesses: &mut dyn Iterator<Item = &'_ Witness>| -> Option<(f64, usize, Step)> {
            let steps = witnesses.enumerate().filter_map(|(index, witness)| {
                clearest_step(case, witness, key.site, key.event)
                    .map(|(clarity, step)| (clarity, index, step))
            });
            steps
                .take(CANDIDATES)
                .filter(|(clarity, ..)| *clarity > 0.0)
                .reduce(|best, next| if next.0 > best.0 * 2.0 { next } else { best })
        };
    if let Some((_, index, step)) = best_among(&mut own.iter().copied()) {
        return Some(at_sink(case, harm, own[index], Some(step)));
    }
    let step = best_among(&mut case.program.witnesses.iter())
        .map(|(.., step)| Step { same_invocation: false, ..step });
    Some(at_sink(case, harm, own.first()?, step))
}

/// A fast-math sum that takes the product that a harm is blamed on, and cancels it.
pub fn of_cancelling_sum(case: &Case, harm: &Harm) -> Option<(u32, Evidence)> {
    witnesses_of(case, harm).into_iter().find_map(|witness| {
        let segment = segment_of(case, witness)?;
        let size = |index: u8| segment.values[usize::from(index)].narrow(&witness.captured).abs();
        let is_product = |index: u8| matches!(segment.values[usize::from(index)].origin, Origin::Check(check) if segment.checks.get(usize::from(check)).is_some_and(|check| check.site == harm.tally.key.site));
        let sum = segment.checks.iter().find(|check| {
            matches!(check.op, Operation::Add | Operation::Sub)
                && !case.table.sites[check.site as usize].strict
                && check.operands().flatten().any(|&operand| is_product(operand) && check.results().iter().all(|&result| size(result) < size(operand) * CANCELLED))
        })?;
        let step = steps(case, witness, segment, sum).into_iter().next();
        Some((sum.site, at_sink(case, harm, witness, step)))
    })
}

pub fn of_example(case: &Case, example: &Example) -> Option<Evidence> {
    let Example { operands, result, evaluation, .. } = example.clone();
    let step = Step {
        operands,
        reference: evaluation.exact,
        narrow: result,
        allowed: Some(evaluation.allowed),
        same_invocation: true,
    };
    Some(invocation(case, case.program.witnesses.get(example.witness)?, Some(step)))
}

/// The worst first.
fn witnesses_of<'a>(case: &Case<'a>, harm: &Harm) -> Vec<&'a Witness> {
    let mut own: Vec<&Witness> = case
        .program
        .witnesses
        .iter()
        .filter(|witness| witness.key == harm.tally.key.encode())
        .collect();
    own.sort_by_key(|witness| std::cmp::Reverse(witness.damage));
    own
}

fn segment_of<'a>(case: &Case<'a>, witness: &Witness) -> Option<&'a Segment> {
    case.table.segments.get(witness.segment? as usize)
}

fn invocation(case: &Case, witness: &Witness, at_cause: Option<Step>) -> Evidence {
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

fn at_sink(case: &Case, harm: &Harm, witness: &Witness, step: Option<Step>) -> Evidence {
    let integers = matches!(harm.sink.kind, SinkKind::Conversion | SinkKind::Integer);
    let values = [witness.reference, witness.narrow]
        .map(|bits| if integers { f64::from(bits as i32) } else { f32::from_bits(bits).into() });
    Evidence { at_sink: Some(values), ..invocation(case, witness, step) }
}

/// The component of a site's result in which an event shows most.
fn clearest_step(case: &Case, witness: &Witness, site: u32, event: Event) -> Option<(f64, Step)> {
    let segment = segment_of(case, witness)?;
    let steps = segment
        .checks
        .iter()
        .filter(|check| check.site == site)
        .flat_map(|check| steps(case, witness, segment, check));
    steps
        .map(|step| (clarity(case.table.sites[site as usize].op, &step, event), step))
        .reduce(|best, next| if next.0 > best.0 { next } else { best })
}

fn clarity(op: Operation, step: &Step, event: Event) -> f64 {
    if !step.operands.iter().flatten().all(|operand| operand.is_finite()) {
        return 0.0;
    }
    let unbounded = matches!(step.allowed, Some(verdict::Allowed::Anything(_)));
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

/// One step per result of a check, on the narrow shadows.
fn steps(case: &Case, witness: &Witness, segment: &Segment, check: &Check) -> Vec<Step> {
    let narrow = |&index: &u8| segment.values[usize::from(index)].narrow(&witness.captured);
    let (site, gpu) = (&case.table.sites[check.site as usize], case.config.gpu);
    let mut operands: Vec<Vec<f64>> =
        check.operands().map(|operand| operand.iter().map(narrow).collect()).collect();
    // An operand that is itself out of range is shown as it arrives.
    if site.precision == Precision::Mediump
        && !matches!(check.op, Operation::Narrow | Operation::FromInt)
    {
        for operand in operands.iter_mut().flatten() {
            *operand = Some(half::round(*operand, gpu))
                .filter(|rounded| rounded.is_finite() && *rounded != 0.0)
                .unwrap_or(*operand);
        }
    }
    let evaluations = if site.precision == Precision::MediumpInt {
        Vec::new()
    } else {
        verdict::evaluate(case.table, site, check.op, &operands, case.standard)
    };
    let results = check.results().iter().enumerate().map(|(component, result)| {
        let evaluation = evaluations.get(component);
        let unruled = || match (check.op, operands.first().and_then(|operand| operand.first())) {
            (Operation::Narrow, Some(&operand)) => operand,
            _ => segment.values[usize::from(*result)].real(&witness.captured),
        };
        let reference = evaluation.map_or_else(unruled, |evaluation| evaluation.exact);
        Step {
            operands: operands.clone(),
            reference,
            narrow: match site.precision {
                Precision::Mediump => {
                    half::result(case, site, check.op, &operands, component, reference)
                }
                // This driver may keep a subnormal that the modelled GPU flushes.
                Precision::F16 if site.op == Operation::PackHalf => half::round(reference, gpu),
                Precision::F16 if narrow(result).abs() < half::SMALLEST_NORMAL => {
                    half::round(narrow(result), gpu)
                }
                _ => narrow(result),
            },
            allowed: evaluation.map(|evaluation| evaluation.allowed),
            same_invocation: true,
        }
    });
    results.collect()
}
