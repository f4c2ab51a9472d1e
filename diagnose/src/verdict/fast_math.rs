//! Whether rearranging an operation together with those that feed it explains a result.

use ulpscope_intervals::{Acceptance, Format, Interval, Op, Operand, true_value};
use ulpscope_trace::table::{Operation, Origin};

use super::expansion::Expansion;
use super::sample::{Outcome, Plan, Step};

/// The error presumed of arithmetic that was not captured, in roundings of the value or of 1.
const HIDDEN_ROUNDINGS: f64 = 32.0;

/// Every value of a sample, as the expression that a compiler could see behind it.
pub struct Rearrangements<'a> {
    plan: &'a Plan<'a>,
    values: &'a [f64],
    /// By value, for the results of checks.
    produced: Vec<Option<Expansion>>,
}

impl<'a> Rearrangements<'a> {
    pub fn new(plan: &'a Plan<'a>, values: &'a [f64]) -> Self {
        let mut all = Self { plan, values, produced: vec![None; values.len()] };
        for step in plan.steps.iter().flatten() {
            for (component, &index) in step.check.results().iter().enumerate() {
                let real = values[usize::from(index)];
                all.produced[usize::from(index)] =
                    Some(all.result(step, component, real).observed(real));
            }
        }
        all
    }

    /// Judges a result that is outside the interval for the operands as they were captured.
    pub fn judge(&self, step: &Step<'_>, component: usize, result: f64) -> Outcome {
        let Some(expansion) = self.arithmetic(step, component) else {
            return self.judge_function(step, component, result);
        };
        if expansion.presumed {
            // Terms may have cancelled out of sight, and then no error is too large.
            Outcome::Undecided
        } else if expansion.error().is_finite() && !expansion.range().contains(result) {
            Outcome::OutOfSpec
        } else {
            Outcome::Explained
        }
    }

    /// A function cannot be taken apart, but it may have read another form of its operands.
    fn judge_function(&self, step: &Step<'_>, component: usize, result: f64) -> Outcome {
        let is_float =
            |index: usize| step.rule.op != Op::Ldexp || index == usize::from(step.check.values[0]);
        let range = |index| {
            if is_float(index) {
                self.operand(step, index).range()
            } else {
                self.values[index].into()
            }
        };
        let rule =
            step.with_operands(|index| self.values[index], |operands| step.rule.reading(operands));
        let acceptance = step.with_operands(range, |operands| {
            rule.context.accept_over(rule.op, operands, component)
        });
        let mut operands =
            step.check.operands().flatten().map(|&index| self.operand(step, index.into()));
        match acceptance {
            Ok(acceptance) if !acceptance.contains(result) => Outcome::OutOfSpec,
            _ if operands.any(|operand| operand.presumed) => Outcome::Undecided,
            _ => Outcome::Explained,
        }
    }

    /// The expression behind a value that `reader` reads.
    fn operand(&self, reader: &Step<'_>, index: usize) -> Expansion {
        let real = self.values[index];
        let producer = match self.plan.segment.values[index].origin {
            Origin::Leaf => return Expansion::atom(real, 0.0).observed(real),
            Origin::Check(_) => match self.produced[index] {
                Some(expansion) => return expansion,
                None => self.producer(index),
            },
            Origin::Hidden(operation) => operation,
        };
        // Conversions cancel in pairs, even across a value that the type between cannot hold.
        if reader.rule.op == Op::Convert {
            return Expansion::hidden(real, f64::INFINITY);
        }
        if producer.is_some_and(is_opaque) {
            return Expansion::atom(real, 0.0).observed(real);
        }
        let format = reader.rule.context.format;
        // Zero is also how an undefined value reads, and each use of that may see another one.
        let is_known = real.is_finite() && (real != 0.0 || producer.is_some());
        let error = HIDDEN_ROUNDINGS * format.epsilon() * real.abs().max(1.0);
        Expansion::hidden(real, if is_known { error } else { f64::INFINITY })
    }

    fn producer(&self, index: usize) -> Option<Operation> {
        match self.plan.segment.values[index].origin {
            Origin::Leaf => None,
            Origin::Check(check) => {
                self.plan.segment.checks.get(usize::from(check)).map(|check| check.op)
            }
            Origin::Hidden(operation) => operation,
        }
    }

    /// A sum cannot be taken apart from under a division.
    fn divisor(&self, step: &Step<'_>, index: usize) -> Expansion {
        match self.producer(index) {
            Some(Operation::Add | Operation::Sub | Operation::Fma | Operation::Dot) => {
                Expansion::atom(self.values[index], 0.0)
            }
            _ => self.operand(step, index),
        }
    }

    /// The expression for one result of `step`, if that only adds, multiplies and divides.
    fn arithmetic(&self, step: &Step<'_>, component: usize) -> Option<Expansion> {
        let format = step.rule.context.format;
        let index = |operand: usize, scalar: usize| {
            Some(usize::from(*step.check.operands().nth(operand)?.get(scalar)?))
        };
        let at = |operand, scalar| Some(self.operand(step, index(operand, scalar)?));
        let each = |operand| at(operand, component).or_else(|| at(operand, 0));
        let product = |i, j| Some(at(0, i)?.times(at(1, j)?, format));
        let dot = || (0..).map_while(|i| product(i, i)).reduce(|sum, term| sum.plus(term, format));
        Some(match step.rule.op {
            Op::Neg => each(0)?.negated(),
            Op::Add => each(0)?.plus(each(1)?, format),
            Op::Sub => each(0)?.minus(each(1)?, format),
            Op::Mul => each(0)?.times(each(1)?, format),
            Op::Div => {
                let divisor = self.divisor(step, index(1, component).or(index(1, 0))?);
                each(0)?.times(divisor.reciprocal(format), format)
            }
            Op::Fma | Op::FusedFma => each(0)?.times(each(1)?, format).plus(each(2)?, format),
            Op::Mix => {
                each(1)?.minus(each(0)?, format).times(each(2)?, format).plus(each(0)?, format)
            }
            Op::Dot => dot()?,
            Op::Cross => {
                let (i, j) = ((component + 1) % 3, (component + 2) % 3);
                product(i, j)?.minus(product(j, i)?, format)
            }
            Op::Reflect => each(0)?.minus(
                dot()?.times(Expansion::atom(2.0, 0.0), format).times(each(1)?, format),
                format,
            ),
            _ => return None,
        })
    }

    /// The expression that later operations see behind a result of `step`.
    fn result(&self, step: &Step<'_>, component: usize, real: f64) -> Expansion {
        let format = step.rule.context.format;
        let mut operands =
            step.check.operands().flatten().map(|&index| self.operand(step, index.into()));
        let through = match step.rule.op {
            _ if step
                .check
                .operands()
                .flatten()
                .any(|&index| !self.values[usize::from(index)].is_finite()) =>
            {
                Some(Expansion::indeterminate())
            }
            Op::Convert if step.check.op == Operation::Convert => {
                operands.next().map(|x| x.converted(format))
            }
            Op::Abs => operands.next().map(|x| if x.value < 0.0 { x.negated() } else { x }),
            Op::Min | Op::NMin => operands.reduce(|x, y| x.or(y, x.value.min(y.value), format)),
            Op::Max | Op::NMax => operands.reduce(|x, y| x.or(y, x.value.max(y.value), format)),
            Op::Clamp | Op::NClamp => operands
                .enumerate()
                .reduce(|(_, x), (position, y)| {
                    (
                        position,
                        x.or(
                            y,
                            if position == 1 { x.value.max(y.value) } else { x.value.min(y.value) },
                            format,
                        ),
                    )
                })
                .map(|(_, clamped)| clamped),
            // These subtract a whole multiple from their first operand.
            Op::Fract | Op::Mod | Op::Rem => operands.next().map(|x| {
                let multiple = self.values[usize::from(step.check.values[0])] - real;
                x.minus(Expansion::atom(multiple, format.epsilon() * multiple.abs()), format)
            }),
            Op::Radians => {
                operands.next().map(|x| x.times(constant(1.0_f64.to_radians(), format), format))
            }
            Op::Degrees => {
                operands.next().map(|x| x.times(constant(1.0_f64.to_degrees(), format), format))
            }
            _ => self.arithmetic(step, component),
        };
        through.unwrap_or_else(|| {
            step.with_operands(
                |index| self.values[index],
                |operands| function(step, operands, component, real),
            )
        })
    }
}

fn constant(value: f64, format: Format) -> Expansion {
    Expansion::atom(value, format.epsilon() * value)
}

/// The result of a function, as later operations may see it.
fn function(step: &Step<'_>, operands: &[Operand<'_>], component: usize, real: f64) -> Expansion {
    let (op, context) = (step.rule.op, step.rule.context);
    if is_opaque(step.check.op) {
        // An identity such as sin^2 + cos^2 = 1 could put the true value in its place, and a
        // narrow result may be passed on unrounded.
        let truth = true_value(op, operands, component).ok().flatten().unwrap_or(real);
        let relaxed =
            if context.format == Format::Mediump { context.format.ulp(real) } else { 0.0 };
        return Expansion::atom(real, (truth - real).abs() + relaxed);
    }
    // Powers, roots and logarithms merge with each other, and bring their whole allowance along.
    let acceptance = context
        .accept(op, operands)
        .ok()
        .and_then(|all| all.get(component).and_then(Acceptance::hull));
    acceptance.map_or_else(Expansion::indeterminate, |allowed| {
        Expansion::atom(real, Interval::new(allowed.lo - real, allowed.hi - real).magnitude())
    })
}

/// Whether the result of `operation` stays whole when the arithmetic after it is rearranged.
fn is_opaque(operation: Operation) -> bool {
    use Operation::*;
    matches!(
        operation,
        Sample | ToInt | FromInt | QuantizeToF16 | Compare | Derivative | Subgroup | Integer
    ) || matches!(
        operation,
        Round | RoundEven | Trunc | Floor | Ceil | Sign | Step | Frexp | PackHalf
    ) || matches!(operation, Sin | Cos | Asin | Acos | Atan | Atan2)
}
