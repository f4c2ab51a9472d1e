//! Says what to do about a cause.

use ulpscope_graph::spirv::Op;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Operation, Precision, SinkKind, Site};

use super::cause::Culprit;
use super::{Case, Step, half};

pub const PRECISE: &str =
    "mark these values `precise` (NoContraction), so that every GPU computes them as written";
pub const WRAP_ANGLE: &str =
    "wrap the time or angle on the CPU into [-pi, pi) before it reaches the shader";
const ACCUMULATE: &str = "accumulate in f32 (highp), and narrow only the final sum";
const SCALE: &str =
    "scale before squaring: divide by the largest component, or by the range that you expect";
/// How many operations after a cause still say what it is for.
const NEARBY: usize = 3;

pub fn for_culprit(
    case: &Case,
    culprit: &Culprit,
    path: &[u32],
    step: Option<&Step>,
) -> Vec<String> {
    let site = culprit.site();
    let graph = case.graph();
    let following: Vec<Operation> =
        path.iter().filter_map(|&offset| graph?.operation(offset)).take(NEARBY).collect();
    let accumulates = accumulates(case, site);
    let copies = matches!(site.op, Operation::Narrow | Operation::Convert);
    let use_of_value = if copies { following.first() } else { Some(&site.op) };
    let is_guard = matches!(use_of_value, Some(Operation::Add | Operation::Max | Operation::Clamp));
    let fitting = match culprit.event() {
        Event::Contraction => return vec![PRECISE.into()],
        Event::KnifeEdge => return vec![knife_edge(site).into()],
        Event::Handled => {
            return vec![
                "avoid it before it arises: fast math may remove a test for NaN or Inf".into(),
            ];
        }
        Event::Undefined | Event::Foreign => {
            return domain(site).into_iter().map(String::from).collect();
        }
        Event::Overflow | Event::Rounding if accumulates && site.precision != Precision::F32 => {
            return vec![ACCUMULATE.into()];
        }
        Event::Rounding if accumulates => {
            Some("sum in pairs or blocks, or use Kahan summation under `precise`")
        }
        Event::Overflow
            if step.is_some_and(|step| {
                half::oversized_operand(site, step, case.config.gpu).is_some()
            }) =>
        {
            None
        }
        Event::Overflow => range(site, step),
        Event::Underflow
            if matches!(
                site.op,
                Operation::Length | Operation::Normalize | Operation::Distance
            ) =>
        {
            Some(SCALE)
        }
        Event::Underflow if site.precision != Precision::F32 && is_guard => {
            Some("use a larger epsilon: 16-bit floats may flush anything below 6.1e-5 to zero")
        }
        Event::Underflow => None,
        Event::Rounding => rounding(site, &following, culprit.worst().sink.kind),
    };
    let raise = raise(case, site);
    // Where the shape of the code is at fault, more bits only move the limit.
    let advice = if culprit.event() == Event::Rounding {
        [raise, fitting.map(String::from)]
    } else {
        [fitting.map(String::from), raise]
    };
    let mut advice: Vec<String> = advice.into_iter().flatten().collect();
    if advice.is_empty() {
        advice.push(
            "rescale or rearrange the formula, so that its steps stay near the size of its result"
                .into(),
        );
    }
    advice
}

/// A sum, or the copy of one, that comes back to itself in a loop.
fn accumulates(case: &Case, site: Site) -> bool {
    let Some(graph) = case.graph() else { return false };
    let reach = graph.reach(site.offset, 1);
    let mut cycle = reach.path(site.offset, site.offset).into_iter().chain([site.offset]);
    let adds = |offset| {
        matches!(graph.operation(offset), Some(Operation::Add | Operation::Sub | Operation::Fma))
    };
    reach.contains(site.offset) && cycle.any(adds) && in_loop(case, site.offset)
}

fn knife_edge(site: Site) -> &'static str {
    match site.op {
        Operation::Compare | Operation::Step => {
            "allow a tolerance, as in `abs(a - b) < 1e-4` or `a > b - 0.5`, or compare integers"
        }
        Operation::Mod | Operation::Rem => {
            "add half a step first, as in `mod(x + 0.5, n) - 0.5`, or use `%` on integers"
        }
        _ => {
            "use `round(x)` where a whole number is meant, move the edge by half a step, or keep the number in an integer all the way"
        }
    }
}

fn in_loop(case: &Case, offset: u32) -> bool {
    let Some(module) = case.graph().map(|graph| &graph.module) else { return false };
    let Some(function) = module.index_at(offset).and_then(|index| module.function_around(index))
    else {
        return false;
    };
    let mut headers = module
        .body(function)
        .iter()
        .filter(|inst| inst.op == Op::LoopMerge && inst.offset < offset);
    headers.any(|header| module.def(header.arg(0)).is_some_and(|merge| merge.offset > offset))
}

pub fn raise(case: &Case, site: Site) -> Option<String> {
    let name = case.graph().and_then(|graph| graph.variable(site.offset));
    let what = name.map_or_else(|| "this value".to_owned(), |name| format!("`{name}`"));
    let copies = site.op == Operation::Narrow;
    if let Some(output) = case.graph().and_then(|graph| graph.legacy_output(site.offset))
        && copies
    {
        return Some(format!("`{output}` is always mediump: use a `highp` output of GLSL ES 3.00"));
    }
    Some(match site.precision {
        Precision::Mediump if site.op == Operation::Sample => "declare the sampler `highp`".into(),
        Precision::Mediump if copies => format!("raise {what} to `highp`"),
        // In GLSL an operation takes its precision from its operands, not from its target.
        Precision::Mediump => format!("raise {what} and the operands of this operation to `highp`"),
        Precision::MediumpInt => {
            format!("raise {what} and its operands to `highp`: a mediump int may have only 16 bits")
        }
        Precision::F16 if matches!(site.op, Operation::Convert | Operation::PackHalf) => {
            format!("keep {what} in f32")
        }
        Precision::F16 => format!("compute {what} in f32, and narrow only the result"),
        Precision::F32 | Precision::F64 => return None,
    })
}

/// For an operand outside the domain.
pub fn domain(site: Site) -> Option<&'static str> {
    use Operation as O;
    Some(match site.op {
        O::Sin | O::Cos | O::Tan => WRAP_ANGLE,
        O::Asin | O::Acos => "clamp the argument: `clamp(x, -1.0, 1.0)`",
        O::Pow => "clamp the base above zero, as in `max(x, 0.001)`, or multiply out a whole power",
        O::Sqrt => "clamp the argument: `max(x, 0.0)`",
        O::Log | O::Log2 | O::InverseSqrt => {
            "clamp the argument above zero, with an epsilon that its type can hold"
        }
        O::Div | O::Mod | O::Rem => {
            "keep the divisor away from zero, with an epsilon that its type can hold"
        }
        O::Normalize => "test for the zero vector, or add an epsilon to the squared length",
        O::SmoothStep => "keep the two edges apart",
        O::Atan2 => "test for the origin, where the angle is undefined",
        O::Inverse => "test the determinant first",
        _ => "clamp the argument into the domain of the operation",
    })
}

/// For a result outside the range.
pub fn range(site: Site, step: Option<&Step>) -> Option<&'static str> {
    use Operation as O;
    let squares =
        step.is_some_and(|step| step.operands.len() == 2 && step.operands[0] == step.operands[1]);
    Some(match site.op {
        O::Length | O::Normalize | O::Distance => SCALE,
        O::Mul | O::Dot if squares && site.precision != Precision::MediumpInt => SCALE,
        O::Tanh if site.precision == Precision::F32 => {
            "clamp the argument: tanh has reached 1 by `clamp(x, -10.0, 10.0)`"
        }
        O::Tanh => "clamp the argument: tanh has reached 1 by `clamp(x, -5.0, 5.0)`",
        O::Exp | O::Exp2 | O::Sinh | O::Cosh => {
            "clamp the argument, or rewrite the formula so that it is never positive (subtract the maximum)"
        }
        O::Mul if site.precision != Precision::MediumpInt => {
            "apply the small factor or the division first"
        }
        _ => return None,
    })
}

fn rounding(site: Site, following: &[Operation], sink: SinkKind) -> Option<&'static str> {
    use Operation as O;
    let next = |wanted: &[Operation]| following.iter().take(2).any(|op| wanted.contains(op));
    Some(match sink {
        _ if matches!(site.op, O::Sin | O::Cos) && next(&[O::Fract])
            || next(&[O::Sin, O::Cos]) && following.contains(&O::Fract) =>
        {
            "use an integer hash: a scaled sine differs between GPUs at any precision"
        }
        _ if next(&[O::Sin, O::Cos, O::Tan]) => WRAP_ANGLE,
        SinkKind::TexCoord => {
            "keep coordinates small: wrap a scrolling offset on the CPU, or with `fract` in highp"
        }
        SinkKind::Position => "move the origin close to the camera on the CPU",
        _ if site.op == O::Sample => return None,
        _ if site.op == O::FromInt => {
            "keep the number in an integer, and convert only a difference or a remainder of it"
        }
        _ if next(&[O::Fract, O::Mod, O::Rem]) => {
            "wrap the large part on the CPU, so that the fraction keeps its digits"
        }
        _ if matches!(site.op, O::Cos | O::Exp) && next(&[O::Sub]) => {
            "use a form with no subtraction from 1, such as `2 * sin(x / 2)^2` or a short series"
        }
        _ if site.op == O::Mul
            && site.precision == Precision::F32
            && following.first().is_some_and(|op| matches!(op, O::Sub | O::Add)) =>
        {
            "use `fma` under `precise`, or factor the difference, as in `(a - b) * (a + b)`"
        }
        _ if following.contains(&O::Sub) => {
            "reorder the subtraction, so that nearly equal numbers are never formed and then subtracted"
        }
        _ => return None,
    })
}
