//! Finds the operations that throw whole periods away, however they are spelled. A hash ends in one.

use rspirv::spirv::Op;
use ulpscope_graph::cancellation::{same_value, share_a_block};
use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::operation::{float_operation, moves};
use ulpscope_trace::table::Operation;

use super::code::Code;
use super::terms::Term;

/// `fract(x)`, `mod(x, y)`, `x - floor(x)` or `x - y * floor(x / y)`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Wrap {
    pub x: Id,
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
        Some(Wrap {
            x,
            period,
            scrambles: both_ways.any(|(a, b)| scrambles(code, a, b)),
            sine_gain,
        })
    }
}

/// If an instruction is a wrap: the number that it wraps, and its period.
pub fn operands(code: &Code, inst: &Inst) -> Option<(Id, Option<Id>)> {
    Some(match float_operation(code.module, inst)? {
        (Operation::Fract | Operation::Modf, &[x]) => (x, None),
        (Operation::Mod | Operation::Rem, &[x, y]) => (x, Some(y)),
        _ => Remainder::of(code, inst).map(|it| (it.x, it.period))?,
    })
}

/// The rounding in `x - floor(x)` or `x - float(int(x))`.
pub fn subtracted_whole(code: &Code, inst: &Inst) -> Option<Id> {
    Remainder::of(code, inst).filter(|it| it.period.is_none()).map(|it| it.rounding)
}

/// A wrap that is written out as a subtraction.
struct Remainder {
    x: Id,
    period: Option<Id>,
    /// The operation that takes the whole part.
    rounding: Id,
}

impl Remainder {
    fn of(code: &Code, inst: &Inst) -> Option<Remainder> {
        let [first, second] = Term::both(code, inst)?;
        // A value that is seen through a variable need not be defined where the subtraction is.
        let is_defined = |id: Id| {
            code.module.numbers(id).is_some()
                || code.module.def(id).is_some_and(|it| share_a_block(code.module, it, inst))
                || code.operands(inst).iter().any(|&operand| {
                    operand == id
                        || code
                            .module
                            .def(operand)
                            .is_some_and(|it| code.operands(it).contains(&id))
                })
        };
        [(&first, &second), (&second, &first)].into_iter().find_map(|(kept, taken)| {
            let taken = match code.made_by(*taken.factors.first()?) {
                Some((Operation::Mul, factors)) if taken.factors.len() == 1 => {
                    &Term::new(code, taken.is_negative, factors)
                }
                _ => taken,
            };
            let orders = match taken.factors[..] {
                _ if kept.is_negative || !taken.is_negative => return None,
                [a, b] => vec![(a, Some(b)), (b, Some(a))],
                _ => vec![(*taken.factors.first()?, None)],
            };
            orders.into_iter().find_map(|(whole, period)| {
                let (rounding, quotient) = whole_part(code, whole)?;
                let dividends = match (period, code.made_by(quotient)) {
                    (None, _) => &[quotient][..],
                    (_, Some((Operation::Div | Operation::Mul, operands))) => operands,
                    _ => return None,
                };
                let x = dividends.iter().find_map(|&dividend| as_value(code, kept, dividend))?;
                period.into_iter().chain([x]).all(is_defined).then_some(Remainder {
                    x,
                    period,
                    rounding,
                })
            })
        })
    }
}

/// If a term is the same number as `value`, an id for that number.
fn as_value(code: &Code, term: &Term, value: Id) -> Option<Id> {
    let same = |a, b| same_value(code.module, code.origins, a, b);
    match (&term.factors[..], code.made_by(value)) {
        (&[only], _) => same(only, value).then_some(only),
        (&[a, b], Some((Operation::Mul, &[c, d]))) => {
            (same(a, c) && same(b, d) || same(a, d) && same(b, c)).then_some(value)
        }
        _ => None,
    }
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

/// The factors of each product among the terms of `x`, in the order of the code.
fn products_in(code: &Code, x: Id) -> Vec<[Id; 2]> {
    use Operation::{Abs, Add, Dot, Fma, Mul, Neg, Sub};
    let terms = code.closure(&[x], |inst| match float_operation(code.module, inst) {
        Some((Add | Sub | Neg | Abs, operands)) => operands.to_vec(),
        Some((Fma, &[_, _, addend])) => vec![addend],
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
