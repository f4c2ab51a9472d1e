//! Diagnoses that no sink has seen: verdicts on single results, and what the module alone shows.

use ulpscope_graph::flow::Point;
use ulpscope_graph::spirv::{GlslStd450Op, Op};
use ulpscope_intervals::Fit;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Operation, Precision, SinkKind, Site};

use super::wording::{contrast, formula, outcome, precision, subject, undefined};
use super::{advice, evidence, whereabouts};
use crate::assess::{Assessment, Cover, Harm, loss};
use crate::case::Case;
use crate::decimal::digits;
use crate::model::{Calculation, Cause, Diagnosis, Kind, Severity, Whereabouts};
use crate::verdict::{self, Allowed, Example, Unbounded};

/// Fewer Float16 operations than this have no habit worth a note.
const SOME_F16: usize = 16;

/// A note on what the module alone shows, which is true on every call path.
fn note(case: &Case, index: usize, kind: Kind, message: String, label: String) -> Diagnosis {
    Diagnosis {
        kind,
        severity: Severity::Note,
        rank: 0.0,
        message,
        count: 0,
        total: 0,
        cause: Cause { calls: Vec::new(), ..evidence::cause(case, index as u32, label) },
        contributors: Vec::new(),
        path: Vec::new(),
        effect: None,
        witness: None,
        advice: Vec::new(),
        proof: None,
        excuse: None,
        pixels: Vec::new(),
        earlier_stage: None,
        whereabouts: Whereabouts::default(),
    }
}

/// A note on a sampled result. `label` gets the operation with its operands.
fn sampled(
    case: &Case,
    index: usize,
    example: &Example,
    kind: Kind,
    message: String,
    label: impl Fn(&Calculation, &str) -> String,
) -> Option<Diagnosis> {
    let (site, witness) = evidence::of_example(case, index as u32, example)?;
    let step = witness.at_cause.as_ref()?;
    let label = label(step, &formula(case.table.sites[index], step));
    let (count, total) = (example.count, case.samples.count(site).max(example.count));
    Some(Diagnosis {
        count,
        total,
        rank: count as f64 / total as f64,
        witness: Some(witness),
        cause: evidence::cause(case, site, label),
        ..note(case, index, kind, message, String::new())
    })
}

pub fn out_of_spec(case: &Case) -> Vec<Diagnosis> {
    let found = case.verdicts.iter().zip(&case.table.sites).enumerate().filter_map(
        |(index, (verdicts, &site))| {
            let example = verdicts.out_of_spec.as_ref()?;
            let message =
                format!("the driver's {} is outside its acceptance interval", subject(site));
            let diagnosis =
                sampled(case, index, example, Kind::OutOfSpec, message, |step, formula| {
                    let [exact, result] = contrast(step.reference, step.narrow);
                    format!("{formula} is {exact}, but the driver gave {result}")
                })?;
            let advice = vec![
                "report this to the driver's vendor, with the operands and the interval".into(),
                "`ulpscope probe` tests the operation on this device, with no application".into(),
            ];
            let witness = case.program.witnesses.get(example.witness)?;
            let point = Point { offset: site.offset, calls: diagnosis.cause.calls.clone() };
            // A broken driver explains other findings, so it comes first.
            Some(Diagnosis {
                severity: Severity::Error,
                rank: 100.0 + diagnosis.rank,
                advice,
                whereabouts: whereabouts::of_sample(case, witness, &point),
                ..diagnosis
            })
        },
    );
    found.collect()
}

pub fn of(case: &Case, assessment: &Assessment) -> Vec<Diagnosis> {
    let (mut notes, cover) = (unfit_constants(case), &assessment.cover);
    notes.extend(assessment.excused.iter().map(|harm| excused(case, harm)));
    notes.extend(case.verdicts.iter().enumerate().filter_map(|(index, verdicts)| {
        unbounded(case, cover, index, verdicts.unbounded.as_ref()?)
    }));
    notes.extend(narrow_geometry(case));
    notes.extend(shallow_depth(case));
    notes.extend(wasted_f16(case));
    notes
}

/// A difference between the shadows that the GPU has let pass.
fn excused(case: &Case, harm: &Harm) -> Diagnosis {
    let message = format!("{} is not exact, and need not be", subject(harm.site));
    let label = "the result here differs from that of exact arithmetic".to_owned();
    Diagnosis {
        count: harm.count,
        total: harm.total,
        rank: harm.count as f64 / harm.total as f64,
        cause: Cause { offset: harm.site.offset, ..evidence::cause(case, harm.blamed, label) },
        excuse: harm.excuse,
        ..note(case, 0, loss(harm.site.precision), message, String::new())
    }
}

fn unbounded(case: &Case, cover: &Cover, index: usize, example: &Example) -> Option<Diagnosis> {
    let site = case.table.sites[index];
    let overflows = example.evaluation.allowed == Allowed::Anything(Unbounded::Overflow);
    let (kind, problem) = if overflows {
        (Kind::Overflow, "may overflow")
    } else {
        (Kind::Undefined, "has no guaranteed result")
    };
    let is_covered = cover.may_hide(case, &Point::anywhere(site.offset));
    let message = format!("{} {problem}{}", subject(site), outcome(is_covered));
    let diagnosis =
        sampled(case, index, example, kind, message, |step, formula| match site.precision {
            Precision::Mediump if overflows => format!(
                "{formula}, or a step in it, is beyond 2^14, all that mediump is sure to hold"
            ),
            _ if overflows => format!(
                "{formula}, or a step in it, leaves the range of {}",
                precision(site.precision)
            ),
            _ => undefined(site, step, formula),
        })?;
    let step = diagnosis.witness.as_ref().and_then(|witness| witness.at_cause.as_ref());
    let advice = if overflows {
        advice::range(site, step).map(String::from).or_else(|| advice::raise(case, site))
    } else {
        Some(advice::domain(site).into())
    };
    // At the edge of its domain, there is nothing to clamp.
    let at_edge = !overflows
        && matches!(site.op, Operation::Sqrt | Operation::Asin | Operation::Acos)
        && example.evaluation.exact.is_finite();
    Some(Diagnosis { advice: advice.into_iter().filter(|_| !at_edge).collect(), ..diagnosis })
}

fn unfit_constants(case: &Case) -> Vec<Diagnosis> {
    let notes = verdict::unfit_constants(case.table).into_iter().map(|constant| {
        let (index, value) = (constant.site as usize, digits(constant.value, 6));
        let site = case.table.sites[index];
        let kind = precision(site.precision);
        let vanishes = constant.value.abs() < 1.0;
        let (finding, problem) =
            if vanishes { (Kind::Underflow, "too small") } else { (Kind::Overflow, "too large") };
        let certainly = if matches!(constant.fit, Fit::Vanishes | Fit::Overflows) {
            "becomes"
        } else {
            "may become"
        };
        let label = format!("{value} {certainly} {} in {kind}", if vanishes { "0" } else { "Inf" });
        let epsilon = (vanishes && site.precision != Precision::F32)
            .then(|| "use a larger epsilon: at least 6.2e-5".to_owned());
        let advice = epsilon.into_iter().chain(advice::raise(case, site)).collect();
        Diagnosis {
            rank: 1.5,
            advice,
            ..note(case, index, finding, format!("a constant is {problem} for {kind}"), label)
        }
    });
    notes.collect()
}

/// Each operation once, however many call paths lead to it, in the order of the code.
fn operations<'a>(case: &Case<'a>) -> std::vec::IntoIter<(usize, &'a Site)> {
    let sites = case.table.sites.iter().enumerate();
    let mut first: Vec<_> =
        sites.filter(|&(index, _)| case.table.sampled_as(index as u32) == index as u32).collect();
    first.sort_by_key(|(_, site)| site.offset);
    first.into_iter()
}

/// A position or a texture coordinate that is computed in 16 bits.
fn narrow_geometry(case: &Case) -> Vec<Diagnosis> {
    let is_narrow = |site: &Site| {
        matches!(site.precision, Precision::Mediump | Precision::F16) && !unpacks_bytes(case, site)
    };
    let kinds = [
        (
            SinkKind::Position,
            "the vertex position",
            "16 bits place a vertex to about 1/4000 of the screen",
            "compute positions in `highp`",
        ),
        (
            SinkKind::TexCoord,
            "a texture coordinate",
            "16 bits filter smoothly up to 256 texels, and cannot address more than 2048",
            "keep texture coordinates in `highp`",
        ),
    ];
    let notes = kinds.into_iter().filter_map(|(kind, what, label, advice)| {
        case.table.sinks.iter().filter(|sink| sink.kind == kind).take(8).find_map(|sink| {
            let candidates = operations(case)
                .rev()
                .filter(|(_, site)| site.offset <= sink.offset && is_narrow(site));
            let (index, site) = candidates.take(32).find(|(_, site)| {
                site.offset == sink.offset && kind == SinkKind::Position
                    || site.offset < sink.offset
                        && case
                            .reach(&Point::anywhere(site.offset), 2)
                            .contains(&Point::anywhere(sink.offset))
            })?;
            let message = format!("{what} is {}", precision(site.precision));
            Some(Diagnosis {
                advice: vec![advice.into()],
                ..note(case, index, loss(site.precision), message, label.into())
            })
        })
    });
    notes.collect()
}

/// 16 bits hold all that a byte has, such as the factors with which ANGLE flips the screen.
fn unpacks_bytes(case: &Case, site: &Site) -> bool {
    let function = || {
        let flow = case.flow()?;
        flow.module.glsl_op(flow.inst(site.offset)?)
    };
    matches!(function(), Some(GlslStd450Op::UnpackSnorm4x8 | GlslStd450Op::UnpackUnorm4x8))
}

fn shallow_depth(case: &Case) -> Option<Diagnosis> {
    let places = case.program.stage != Stage::Fragment;
    let sink = case
        .table
        .sinks
        .iter()
        .find(|sink| sink.kind == if places { SinkKind::Position } else { SinkKind::Depth })?;
    let label = "its depth is stored in 16 bits, so distant surfaces may fight".into();
    let note = note(case, 0, Kind::F32Loss, "the depth attachment has 16 bits".into(), label);
    (case.program.target.depth_bits == Some(16)).then(|| Diagnosis {
        cause: Cause { offset: sink.offset, op: "depth", ..note.cause },
        advice: vec![
            "use a 24-bit or 32-bit float depth format, or move the near plane out".into(),
        ],
        ..note
    })
}

/// Float16 that gives up digits and gains no speed.
fn wasted_f16(case: &Case) -> Option<Diagnosis> {
    let is_arithmetic = |site: &&Site| {
        site.precision == Precision::F16
            && !matches!(
                site.op,
                Operation::Convert
                    | Operation::Compare
                    | Operation::ToInt
                    | Operation::FromInt
                    | Operation::PackHalf
            )
    };
    let (first, _) = operations(case).find(|(_, site)| is_arithmetic(site))?;
    let flow = case.flow()?;
    let module = &flow.module;
    let arithmetic: Vec<_> = operations(case)
        .map(|(_, site)| site)
        .filter(is_arithmetic)
        .filter_map(|site| flow.inst(site.offset))
        .collect();
    let scalar = arithmetic
        .iter()
        .filter(|inst| module.part_count(inst.ty).is_none() && inst.op != Op::Dot)
        .count();
    let conversions = module.insts.iter().filter(|inst| inst.op == Op::FConvert).count();
    let (message, label, advice) =
        if conversions > arithmetic.len() && conversions + arithmetic.len() >= SOME_F16 {
            let label = format!(
                "the shader has {conversions} conversions for {} f16 operations",
                arithmetic.len()
            );
            (
                "f16 work is mostly conversions",
                label,
                "keep longer chains in f16, or compute in f32 and use f16 for storage only",
            )
        } else if arithmetic.len() >= SOME_F16 && scalar * 4 > arithmetic.len() * 3 {
            let label =
                format!("{scalar} of the shader's {} f16 operations are scalar", arithmetic.len());
            (
                "f16 arithmetic is mostly scalar",
                label,
                "work on pairs, since most GPUs are faster only with two f16 at a time; or use f32",
            )
        } else {
            return None;
        };
    Some(Diagnosis {
        advice: vec![advice.into()],
        ..note(case, first, Kind::F16Loss, message.into(), label)
    })
}
