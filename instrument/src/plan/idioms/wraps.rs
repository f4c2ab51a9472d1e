//! Finds the operations that throw whole periods away, however they are spelled. A hash ends in one.

use rspirv::spirv::Op;
use ulpscope_graph::cancellation::same_value;
use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::operation::{float_operation, moves};
use ulpscope_trace::table::Operation;

use super::code::Code;

/// `fract(x)`, `mod(x, y)`, `x - floor(x)` or `x - y * floor(x / y)`. Its first operand is `x`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wrap {
    /// `None` is 1.
    pub period: Option<Id>,
    /// `x` has a product of a sine, of a number with itself, or of a number that was wrapped before.
    /// Hashes do that to scramble their input, and code that only splits an index does not.
    pub scrambles: bool,
    /// The constant by which a sine in `x` is scaled, if there is one.
    pub sine_gain: Option<f32>,
}

impl Wrap {
    pub fn of(code: &Code, inst: &Inst) -> Option<Wrap> {
        let (x, period) = operands(code, inst)?;
        let products = products_in(code, x);
        let mut both_ways = products.iter().flat_map(|&[a, b]| [(a, b), (b, a)]);
        let sine_gain = both_ways.clone().filter(|&(a, _)| is_sine(code, a)).find_map(|(_, b)| {
            let gains = code.module.numbers(code.origins.resolve(b))?;
            gains.into_iter().map(|gain| gain.abs() as f32).reduce(f32::min)
        });
        Some(Wrap { period, scrambles: both_ways.any(|(a, b)| scrambles(code, a, b)), sine_gain })
    }
}

/// If an instruction is a wrap: the number that it wraps, and its period.
pub fn operands(code: &Code, inst: &Inst) -> Option<(Id, Option<Id>)> {
    Some(match float_operation(code.module, inst)? {
        (Operation::Fract | Operation::Modf, &[x]) => (x, None),
        (Operation::Mod | Operation::Rem, &[x, y]) => (x, Some(y)),
        (Operation::Sub, &[x, _]) if subtracted_whole(code, inst).is_some() => (x, None),
        (Operation::Sub, &[x, multiple]) => (x, Some(period_of_multiple(code, x, multiple)?)),
        _ => return None,
    })
}

/// The rounding in `x - floor(x)` or `x - float(int(x))`.
pub fn subtracted_whole(code: &Code, inst: &Inst) -> Option<Id> {
    let (rounding, operand) = whole_part(code, (inst.op == Op::FSub).then(|| inst.arg(1))?)?;
    same_value(code.module, code.origins, operand, inst.arg(0)).then_some(rounding)
}

/// If a value is the whole part of another: the operation that rounds, and that other value.
fn whole_part(code: &Code, mut value: Id) -> Option<(Id, Id)> {
    // The whole part may pass through an integer, and another width of float.
    for _ in 0..3 {
        let (op, &[operand]) = code.made_by(value)? else { return None };
        match op {
            Operation::Floor | Operation::Trunc | Operation::ToInt => {
                return Some((code.origins.resolve(value), operand));
            }
            Operation::FromInt | Operation::Convert => value = operand,
            _ => return None,
        }
    }
    None
}

/// The `y` of `y * floor(x / y)`, where the quotient may also be written as a product.
fn period_of_multiple(code: &Code, x: Id, multiple: Id) -> Option<Id> {
    let (Operation::Mul, &[a, b]) = code.made_by(multiple)? else { return None };
    [(a, b), (b, a)].into_iter().find_map(|(whole, period)| {
        let (Operation::Div | Operation::Mul, operands) =
            code.made_by(whole_part(code, whole)?.1)?
        else {
            return None;
        };
        // A factor that is seen through a variable need not be defined where the subtraction is.
        let is_defined =
            code.origins.resolve(multiple) == multiple || code.module.numbers(period).is_some();
        let divides_x = operands.iter().any(|&it| same_value(code.module, code.origins, it, x));
        (is_defined && divides_x).then_some(period)
    })
}

/// The factors of each product among the terms of `x`, in the order of the code.
fn products_in(code: &Code, x: Id) -> Vec<[Id; 2]> {
    use Operation::{Abs, Add, Dot, Fma, Mul, Neg, Sub};
    let terms = code.closure(&[x], |inst| match float_operation(code.module, inst) {
        Some((Add | Sub | Neg | Abs, operands)) => operands.to_vec(),
        _ => code.copied(inst),
    });
    let products = terms.into_iter().filter_map(|term| match code.made_by(term)? {
        (Mul | Dot | Fma, &[a, b, ..]) => Some([a, b]),
        _ => None,
    });
    let mut products: Vec<_> = products.collect();
    products.sort_unstable();
    products
}

fn is_sine(code: &Code, value: Id) -> bool {
    matches!(code.made_by(value), Some((Operation::Sin | Operation::Cos, _)))
}

/// Whether `factor` makes its product with `other` scramble.
fn scrambles(code: &Code, factor: Id, other: Id) -> bool {
    let module = code.module;
    let sources = |value, crosses_calls: bool| {
        let mut found = code.closure(&[value], |inst| match inst.op {
            _ if moves(inst.op) || float_operation(module, inst).is_some() => code.operands(inst),
            _ if crosses_calls => code.copied(inst),
            Op::Load => vec![code.origins.resolve(inst.id), code.holder(inst.id)],
            _ => Vec::new(),
        });
        // Two members of one buffer are not one number, and neither are two uses of a literal.
        found.retain(|&id| module.numbers(id).is_none() && module.op(id) != Op::Variable);
        found
    };
    let is_wrapped = |id| module.def(id).is_some_and(|inst| operands(code, inst).is_some());
    is_sine(code, factor)
        || !sources(factor, false).is_disjoint(&sources(other, false))
        || sources(factor, true).into_iter().any(is_wrapped)
}
