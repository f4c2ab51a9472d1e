//! Says what happened, with its numbers.

use ulpscope_trace::config::Encoding;
use ulpscope_trace::layout::Event;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{Operation, Precision, SinkKind, Site};

use super::story::Story;
use crate::case::Case;
use crate::decimal::{digits, percent, shortest_f32};
use crate::model::{Calculation, Effect, Guilt};

const DROPPED_ROUNDING: &str =
    "the compiler may simplify or fuse this, and drop a rounding that the result relies on";

/// Ends the headline of a note. `is_covered` says that another finding spoils the same sink.
pub fn outcome(is_covered: bool) -> &'static str {
    if is_covered {
        "; its damage may be hidden by another finding's, and was not judged"
    } else {
        ", which did no harm in this run"
    }
}

/// Two numbers, with the digits that it takes to tell them apart.
pub fn contrast(a: f64, b: f64) -> [String; 2] {
    let significant = (4..=10)
        .find(|&count| digits(a, count - 1) != digits(b, count - 1))
        .unwrap_or(if a == b { 6 } else { 11 });
    [a, b].map(|value| digits(value, significant.max(5)))
}

pub fn precision(precision: Precision) -> &'static str {
    match precision {
        Precision::Mediump => "mediump",
        Precision::F16 => "f16",
        Precision::F32 => "f32",
        Precision::F64 => "f64",
        Precision::MediumpInt => "mediump int",
    }
}

/// Such as "mediump addition" or "f32 `tanh`".
pub fn subject(site: Site) -> String {
    let noun = match site.op {
        Operation::Narrow => "value",
        Operation::Sample => "texture read",
        Operation::Convert | Operation::FromInt | Operation::PackHalf => "conversion",
        Operation::ToInt => "conversion to integer",
        Operation::Compare => "comparison",
        Operation::Derivative => "derivative",
        Operation::Subgroup => "subgroup operation",
        Operation::Integer => "operation",
        Operation::Add => "addition",
        Operation::Sub => "subtraction",
        Operation::Mul => "multiplication",
        Operation::Div => "division",
        Operation::MatMul | Operation::MatVec | Operation::VecMat => "matrix product",
        op => return format!("{} `{}`", precision(site.precision), op.name()),
    };
    format!("{} {noun}", precision(site.precision))
}

/// The operation on its operands, such as `300 * 300` or `length((3, 4))`.
pub fn formula(site: Site, step: &Calculation) -> String {
    // Enough to show which side of a step or a bound an operand is on.
    let significant =
        if matches!(site.precision, Precision::F32 | Precision::F64 | Precision::MediumpInt) {
            9
        } else {
            5
        };
    let operand = |values: &Vec<f64>| {
        let parts: Vec<String> = values.iter().map(|&value| shortest(value, significant)).collect();
        if parts.len() == 1 { parts.concat() } else { format!("({})", parts.join(", ")) }
    };
    let operands: Vec<String> = step.operands.iter().map(operand).collect();
    match site.op {
        Operation::Add => operands.join(" + "),
        Operation::Sub => operands.join(" - "),
        Operation::Mul | Operation::OuterProduct => operands.join(" * "),
        Operation::Div => operands.join(" / "),
        op if op.copies() => operands.concat(),
        Operation::Integer => format!("the result for {}", operands.join(" and ")),
        Operation::ToInt => format!("int({})", operands.concat()),
        Operation::MatMul | Operation::MatVec | Operation::VecMat => {
            format!("dot({})", operands.join(", "))
        }
        _ if step.operands.len() == 1 && step.operands[0].len() > 1 => {
            format!("{}{}", site.op.name(), operands.concat())
        }
        op => format!("{}({})", op.name(), operands.join(", ")),
    }
}

/// No more digits than name this f32.
fn shortest(value: f64, significant: usize) -> String {
    digits(shortest_f32(value).unwrap_or(value), significant)
}

pub fn headline(story: &Story, is_covered: bool) -> String {
    let (harm, subject) = (story.harm, subject(story.harm.site));
    let is_angle = matches!(harm.site.op, Operation::Sin | Operation::Cos | Operation::Tan);
    let what = match (harm.event, story.unfit_divisor()) {
        (_, Some(divisor)) if divisor.abs() < 1.0 => {
            format!("the reciprocal inside this {subject} overflows")
        }
        (_, Some(_)) => format!("the reciprocal inside this {subject} underflows to zero"),
        (event, None) => match event {
            Event::Overflow => format!("{subject} overflows"),
            Event::Underflow => format!("{subject} underflows to zero"),
            Event::Undefined if is_angle && harm.damage.is_finite() => {
                format!("{subject} has no guaranteed accuracy at this angle")
            }
            Event::Undefined | Event::Foreign => {
                format!("{subject} is undefined for these operands")
            }
            Event::Contraction => format!("this {subject} changes if the compiler rearranges it"),
            Event::KnifeEdge => match harm.site.op {
                Operation::Compare => format!("{subject} turns on a rounding error"),
                Operation::Step => format!("{subject} lands on the wrong side of its edge"),
                _ => format!("{subject} lands on the wrong side of a whole number"),
            },
            Event::Handled => {
                return format!("{subject} gives a NaN or Inf, which the shader tests for");
            }
            Event::Rounding if harm.is_real => {
                format!("this driver makes a NaN or Inf at or near this {subject}")
            }
            Event::Rounding if !harm.is_alarm() && harm.tally.key.flipped => {
                format!("rounding in this {subject} moves an edge")
            }
            Event::Rounding if !harm.is_alarm() => {
                return format!("{subject} loses digits{}", outcome(is_covered));
            }
            Event::Rounding if harm.is_decision() => {
                format!("rounding in this {subject} turns a decision")
            }
            Event::Rounding => format!("{subject} loses digits that matter"),
        },
    };
    if is_covered { what + outcome(true) } else { what }
}

pub fn at_cause(story: &Story) -> String {
    let (site, event) = (story.harm.site, story.harm.event);
    let kind = precision(site.precision);
    let Some(step) = story.example() else {
        return match event {
            _ if story.harm.is_birth() => "this device gives its first NaN or Inf here".into(),
            Event::Overflow => format!("this leaves the range of {kind}"),
            Event::Underflow => format!("this is too small for {kind}"),
            Event::KnifeEdge if site.op == Operation::Compare => {
                "with exact arithmetic the two sides are equal, so their rounding decides".into()
            }
            Event::Contraction => DROPPED_ROUNDING.into(),
            Event::Rounding => format!("the largest error is made here, in {kind}"),
            _ => "the damage starts here".into(),
        };
    };
    if let (Event::Overflow, Some(operand)) = (event, story.oversized_operand()) {
        return format!(
            "the operand {} is too large for {kind}, and becomes Inf",
            digits(operand, 5)
        );
    }
    let (formula, [exact, narrow]) = (formula(site, step), contrast(step.reference, step.narrow));
    if let Some(divisor) = story.unfit_divisor() {
        let (lost, divisor) = (if divisor.abs() < 1.0 { "Inf" } else { "0" }, shortest(divisor, 5));
        return format!(
            "{formula} is {exact}, but a GPU multiplies by 1 / {divisor}, which is {lost} in {kind}"
        );
    }
    let is =
        if site.op.copies() { format!("{exact} is") } else { format!("{formula} is {exact}, but") };
    let plain = format!("{is} {narrow} in {kind}");
    match event {
        Event::Overflow if site.op == Operation::Tanh => {
            let here = if site.precision == Precision::F32 {
                format!("; this driver gave {narrow}")
            } else {
                String::new()
            };
            format!(
                "{formula} is {exact}, but its exponentials overflow {kind}, so any result is allowed{here}"
            )
        }
        Event::Overflow => inner_sum(site, step, &formula, "Inf").unwrap_or(plain),
        Event::Underflow => inner_sum(site, step, &formula, "0").unwrap_or(plain),
        Event::Undefined | Event::Foreign | Event::Handled => undefined(site, step, &formula),
        Event::Contraction => DROPPED_ROUNDING.into(),
        Event::KnifeEdge => format!(
            "{formula} is {}, though with exact arithmetic the operand is on the other side",
            shortest(step.narrow, 9)
        ),
        Event::Rounding if exact == narrow => format!("{formula} rounds here, in {kind}"),
        Event::Rounding if story.accumulates() => {
            format!("the roundings of the loop's passes add up; in one of them, {plain}")
        }
        Event::Rounding => plain,
    }
}

/// The step inside `length`, `distance` and `normalize`.
fn inner_sum(site: Site, step: &Calculation, formula: &str, becomes: &str) -> Option<String> {
    let squares: f64 = match (site.op, &step.operands[..]) {
        (Operation::Length | Operation::Normalize, [x]) => x.iter().map(|x| x * x).sum(),
        (Operation::Distance, [x, y]) => x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum(),
        _ => return None,
    };
    let (squares, kind) = (digits(squares, 5), precision(site.precision));
    Some(format!("{formula} sums its squares to {squares}, which is {becomes} in {kind}"))
}

pub fn undefined(site: Site, step: &Calculation, formula: &str) -> String {
    match site.op {
        Operation::Sin | Operation::Cos | Operation::Tan => {
            format!("{formula} is outside -pi..pi, where alone its error is bounded")
        }
        Operation::Normalize if step.operands.iter().flatten().all(|&x| x == 0.0) => {
            format!("{formula} has no direction")
        }
        _ if step.reference.is_finite() && step.narrow.is_finite() => format!(
            "the rules allow any result for {formula}; this driver gave {}",
            digits(step.narrow, 6)
        ),
        _ => format!("{formula} has no finite result"),
    }
}

pub fn effect(story: &Story, count: u64, guiltiest: Option<&Guilt>) -> Effect {
    let (case, harm, witness) = (story.case, story.harm, story.evidence.as_ref());
    let is_vertex_z = harm.sink.kind == SinkKind::Depth && case.program.stage != Stage::Fragment;
    let (sink, unit, what) = match harm.sink.kind {
        SinkKind::Color { .. } => ("color", "steps", "the colour"),
        SinkKind::Depth if is_vertex_z => ("depth", "steps", "the position's z"),
        SinkKind::Depth => ("depth", "steps", "the depth"),
        SinkKind::Position => ("position", "pixels", "the position"),
        SinkKind::TexCoord => ("texture-coordinate", "texels", "the coordinate"),
        SinkKind::Store { .. } => ("store", "relative", "the stored value"),
        SinkKind::Varying { .. } => ("varying", "relative", "the output"),
        SinkKind::Branch => ("branch", "share", "the branch"),
        SinkKind::Conversion => ("conversion", "share", "the integer"),
        SinkKind::Integer => ("integer", "share", "the integer"),
    };
    let share = count as f64 / harm.total.max(count) as f64;
    // Among many good commands, the share of all invocations would deny the alarm.
    let (share, among) = match guiltiest.map(|it| it.worst_run.share()) {
        Some(own) if own > 2.0 * share => (own, "one command's invocations"),
        _ => (share, "invocations"),
    };
    let amount = digits(harm.damage, 3);
    let label = match harm.sink.kind {
        _ if harm.event == Event::Handled => "it is tested for here".into(),
        _ if harm.is_hidden() => {
            format!("another finding spoils {what} already, and this would spoil it by itself")
        }
        _ if harm.is_real => format!("{what} is NaN or Inf on this device"),
        _ if harm.damage.is_infinite() => {
            let value = witness
                .and_then(|witness| witness.at_sink)
                .map_or("NaN or Inf".into(), |[_, narrow]| digits(narrow, 3));
            format!("{what} can become {value}")
        }
        SinkKind::Color { location } => {
            format!("{what} is off by up to {amount} steps of {}", format_of(case, location))
        }
        SinkKind::Depth if is_vertex_z && harm.tally.key.flipped => {
            format!("{what} crosses the near or far plane, so the vertex is clipped differently")
        }
        SinkKind::Depth => format!("{what} is off by up to {amount} steps of a 16-bit buffer"),
        SinkKind::Position | SinkKind::TexCoord => {
            format!("{what} is off by up to {amount} {unit}")
        }
        SinkKind::Store { .. } | SinkKind::Varying { .. } if harm.damage > 10.0 => {
            format!("{what} is off by more than 10 times its size")
        }
        SinkKind::Store { .. } | SinkKind::Varying { .. } => {
            format!("{what} is off by up to {}", percent(harm.damage))
        }
        SinkKind::Branch => {
            format!("{what} goes the other way in {} of {among}", percent(share))
        }
        SinkKind::Conversion | SinkKind::Integer => {
            format!("{what} is another one in {} of {among}", percent(share))
        }
    };
    Effect {
        offset: harm.sink.offset,
        sink,
        unit,
        damage: if harm.is_decision() && harm.damage.is_finite() { share } else { harm.damage },
        label,
    }
}

fn format_of(case: &Case, location: u32) -> String {
    let target = case.program.target.color(location);
    let bits = target.bits.into_iter().max().unwrap_or(8);
    match target.encoding {
        Encoding::Float if bits > 16 => "2^-16, in a 32-bit float target".into(),
        Encoding::Float => format!("a {bits}-bit float"),
        Encoding::Srgb => format!("{bits}-bit sRGB"),
        _ => format!("{bits} bits"),
    }
}
