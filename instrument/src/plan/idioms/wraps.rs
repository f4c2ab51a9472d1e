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
    /// `x` is a scaled sine, or multiplies a number by itself. Hashes do that to scramble their
    /// input, and code that only splits a coordinate or an index does not.
    pub scrambles: bool,
}

impl Wrap {
    pub fn of(code: &Code, inst: &Inst) -> Option<Wrap> {
        let (x, period) = match float_operation(code.module, inst)? {
            (Operation::Fract | Operation::Modf, &[x]) => (x, None),
            (Operation::Mod | Operation::Rem, &[x, y]) => (x, Some(y)),
            (Operation::Sub, &[x, _]) if subtracted_whole(code, inst).is_some() => (x, None),
            (Operation::Sub, &[x, multiple]) => (x, Some(period_of_multiple(code, x, multiple)?)),
            _ => return None,
        };
        Some(Wrap { period, scrambles: scrambles(code, x) })
    }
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

fn scrambles(code: &Code, x: Id) -> bool {
    let is_sine =
        |&factor: &Id| matches!(code.made_by(factor), Some((Operation::Sin | Operation::Cos, _)));
    let sources = |value| {
        let mut found = code.closure(&[value], |inst| match inst.op {
            Op::Load => vec![code.origins.resolve(inst.id), code.holder(inst.id)],
            op if moves(op) || float_operation(code.module, inst).is_some() => code.operands(inst),
            _ => Vec::new(),
        });
        // Two members of one buffer are not one number, and neither are two uses of a literal.
        found.retain(|&id| code.module.numbers(id).is_none() && code.module.op(id) != Op::Variable);
        found
    };
    let terms = code.closure(&[x], |inst| match float_operation(code.module, inst) {
        Some((Operation::Add | Operation::Sub | Operation::Neg | Operation::Abs, operands)) => {
            operands.to_vec()
        }
        _ if moves(inst.op) => code.operands(inst),
        _ => vec![code.origins.resolve(inst.id)],
    });
    terms.into_iter().any(|term| match code.made_by(term) {
        Some((Operation::Mul | Operation::Dot | Operation::Fma, &[a, b, ..])) => {
            [a, b].iter().any(is_sine) || !sources(a).is_disjoint(&sources(b))
        }
        _ => false,
    })
}
