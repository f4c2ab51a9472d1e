//! Says what to do about a cause.

use ulpscope_graph::module::Id;
use ulpscope_graph::names;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::{Operation, Precision, SinkKind, Site};

use super::story::Story;
use crate::case::Case;
use crate::decimal::digits;
use crate::model::Calculation;

/// The generators of Tint, ANGLE and naga. WGSL and WebGL's GLSL have no `precise`.
const WITHOUT_PRECISE: [u32; 3] = [23, 24, 28];
const WRAP_ANGLE: &str =
    "wrap the time or angle on the CPU into [-pi, pi) before it reaches the shader";
const ACCUMULATE: &str = "accumulate in f32 (highp), and narrow only the final sum";
const SCALE: &str =
    "scale before squaring: divide by the largest component, or by the range that you expect";
const SHIFT: &str = "the sum is nearly all taken away again by a later subtraction: subtract first and sum the small differences, as a variance does with its mean";
/// How many operations after a cause still say what it is for.
const NEARBY: usize = 3;

/// The best first.
pub fn of(story: &Story) -> Vec<String> {
    let (case, site, event) = (story.case, story.harm.site, story.harm.event);
    if let Some(value) = story.unstorable_value() {
        return storage(value);
    }
    let following = &story.following[..story.following.len().min(NEARBY)];
    let use_of_value = if site.op.copies() { following.first() } else { Some(&site.op) };
    let is_guard = matches!(use_of_value, Some(Operation::Add | Operation::Max | Operation::Clamp));
    let only = |advice: &[&str]| advice.iter().map(|it| it.to_string()).collect();
    let is_narrow = site.precision != Precision::F32;
    let fitting = match event {
        _ if story.unfit_divisor().is_some() => story.unfit_divisor().map(divisor),
        Event::Contraction => return only(&[as_written(case)]),
        Event::KnifeEdge => return only(&[knife_edge(site)]),
        Event::Handled => {
            return only(&[
                "avoid it before it arises: fast math may remove a test for NaN or Inf",
            ]);
        }
        Event::Undefined | Event::Foreign => return only(&[domain(site)]),
        Event::Rounding if story.accumulates() && story.cancels_later() => {
            return only(&[SHIFT, ACCUMULATE][..1 + usize::from(is_narrow)]);
        }
        Event::Overflow | Event::Rounding if story.accumulates() && is_narrow => {
            return only(&[ACCUMULATE]);
        }
        Event::Rounding if story.accumulates() && has_precise(case) => {
            Some("sum in pairs or blocks, or use Kahan summation under `precise`")
        }
        Event::Rounding if story.accumulates() => Some("sum in pairs or blocks"),
        Event::Overflow if story.oversized_operand().is_some() => None,
        Event::Overflow => range(site, story.example()),
        Event::Underflow
            if matches!(
                site.op,
                Operation::Length | Operation::Normalize | Operation::Distance
            ) =>
        {
            Some(SCALE)
        }
        Event::Underflow if is_narrow && is_guard => {
            Some("use a larger epsilon: 16-bit floats may flush anything below 6.1e-5 to zero")
        }
        Event::Underflow => None,
        Event::Rounding => rounding(case, site, following, story.harm.sink.kind),
    };
    let mut advice: Vec<String> =
        fitting.map(String::from).into_iter().chain(raise(case, site)).collect();
    // More bits cure a rounding. Where the shape of the code is at fault, they only move the limit.
    if event == Event::Rounding {
        advice.reverse();
    }
    if advice.is_empty() {
        advice.push(
            "rescale or rearrange the formula, so that its steps stay near the size of its result"
                .into(),
        );
    }
    advice
}

fn storage(value: f64) -> Vec<String> {
    let (size, cure) = if value.abs() < 1.0 {
        ("small", "or scale the value up before it is stored, or store its square root")
    } else {
        ("large", "or scale the value down, or clamp it to 65504, before it is stored")
    };
    let value = digits(value, 5);
    vec![
        format!(
            "the value does not fit its storage, since {value} is too {size} for 16 bits: widen the storage to f32"
        ),
        cure.into(),
    ]
}

/// For a divisor whose reciprocal does not fit in 16 bits.
fn divisor(divisor: f64) -> &'static str {
    if divisor.abs() < 1.0 {
        "keep the divisor at 6.2e-5 or more, as in `max(y, 6.2e-5)`: a test for `y > 0` lets smaller ones through"
    } else {
        "scale both operands down, so that the divisor stays under 16384"
    }
}

fn has_precise(case: &Case) -> bool {
    case.spirv.get(2).is_none_or(|generator| !WITHOUT_PRECISE.contains(&(generator >> 16)))
}

fn as_written(case: &Case) -> &'static str {
    if has_precise(case) {
        "mark these values `precise` (NoContraction), so that every GPU computes them as written"
    } else {
        "this language cannot forbid that: use a formula that does not rely on the rounding, or hide the rounded value from the compiler by XORing its bits with a uniform that is 0"
    }
}

pub fn for_fusion(case: &Case) -> Vec<String> {
    let fused = has_precise(case)
        .then_some("or write `fma()` under `precise`, to ask for the fused result");
    [as_written(case)].into_iter().chain(fused).map(String::from).collect()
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

pub fn raise(case: &Case, site: Site) -> Option<String> {
    let flow = case.flow();
    let held = flow.and_then(|flow| flow.pointer_at(site.offset));
    let read = flow.into_iter().flat_map(|flow| flow.operand_pointers(site.offset));
    let copies = site.op == Operation::Narrow;
    let mut pointers = held.filter(|_| copies).into_iter().chain(read);
    if let Some(advice) = pointers.find_map(|pointer| built_in(case, pointer)) {
        return Some(advice);
    }
    // A built-in output has no declaration to change.
    let name = held.and_then(|pointer| variable(case, pointer)).filter(|it| !it.starts_with("gl_"));
    let what = name.map_or_else(|| "this value".to_owned(), |name| format!("`{name}`"));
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

/// The name of the variable or block member behind a pointer.
fn variable(case: &Case, pointer: Id) -> Option<String> {
    let module = &case.flow()?.module;
    let (root, indices) = module.pointer_path(pointer);
    let member = indices.first().and_then(|&index| {
        names::given_member(module, module.pointer(root)?.1, module.constant(index)? as u32)
    });
    member.or_else(|| names::given(module, root))
}

/// For a built-in variable of GLSL ES 1.00, whose precision no declaration can change. ANGLE keeps
/// these in variables of its own, such as `webgl_FragColor` and `flippedFragCoord`.
fn built_in(case: &Case, pointer: Id) -> Option<String> {
    let module = &case.flow()?.module;
    let root = module.pointer_path(pointer).0;
    let name = module.name(root).unwrap_or_else(|| names::value(module, root));
    let name = ["webgl_", "gl_", "flipped"].iter().find_map(|prefix| name.strip_prefix(prefix))?;
    let cure = match name {
        "FragColor" | "FragData" => "is always mediump: use a `highp` output of GLSL ES 3.00",
        "FragCoord" => {
            "is always mediump in WebGL 1: use GLSL ES 3.00, or pass the position in a `highp` varying"
        }
        "PointCoord" => "is always mediump: copy it to a `highp` variable before computing with it",
        _ => return None,
    };
    module.is_pointee_relaxed(pointer).then(|| format!("`gl_{name}` {cure}"))
}

/// For an operand outside the domain.
pub fn domain(site: Site) -> &'static str {
    use Operation as O;
    match site.op {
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
    }
}

/// For a result outside the range.
pub fn range(site: Site, step: Option<&Calculation>) -> Option<&'static str> {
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
        O::Div if matches!(site.precision, Precision::Mediump | Precision::F16) => divisor(0.0),
        O::Mul if site.precision != Precision::MediumpInt => {
            "apply the small factor or the division first"
        }
        _ => return None,
    })
}

fn rounding(
    case: &Case,
    site: Site,
    following: &[Operation],
    sink: SinkKind,
) -> Option<&'static str> {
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
            if has_precise(case) {
                "use `fma` under `precise`, or factor the difference, as in `(a - b) * (a + b)`"
            } else {
                "factor the difference, as in `(a - b) * (a + b)`"
            }
        }
        _ if following.contains(&O::Sub) => {
            "reorder the subtraction, so that nearly equal numbers are never formed and then subtracted"
        }
        _ => return None,
    })
}
