//! Whether rearranging an operation together with those that feed it explains a result.

use ulpscope_intervals::{Acceptance, Format, Interval, Op, Operand, true_value};
use ulpscope_trace::table::{Operation, Origin};

use super::expansion::Expansion;
use super::outcome::Outcome;
use super::segment::{RuledCheck, RuledSegment};

/// The error presumed of arithmetic that was not captured, in roundings of the value or of 1.
const HIDDEN_ROUNDINGS: f64 = 32.0;

/// Every value of a sample, as the expression that a compiler could see behind it.
pub struct Rearrangements<'a> {
    segment: &'a RuledSegment<'a>,
    values: &'a [f64],
    /// By value, for the results of checks.
    produced: Vec<Option<Expansion>>,
}

impl<'a> Rearrangements<'a> {
    pub fn new(segment: &'a RuledSegment<'a>, values: &'a [f64]) -> Self {
        let mut all = Self { segment, values, produced: vec![None; values.len()] };
        for ruled in segment.checks.iter().flatten() {
            for (component, &index) in ruled.check.results().iter().enumerate() {
                let real = values[usize::from(index)];
                all.produced[usize::from(index)] =
                    Some(all.result(ruled, component, real).observed(real));
            }
        }
        all
    }

    /// Judges a result that is outside the interval for the operands as they were captured.
    pub fn judge(&self, ruled: &RuledCheck<'_>, component: usize, result: f64) -> Outcome {
        let Some(expansion) = self.arithmetic(ruled, component) else {
            return self.judge_function(ruled, component, result);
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
    fn judge_function(&self, ruled: &RuledCheck<'_>, component: usize, result: f64) -> Outcome {
        let is_float = |index: usize| {
            ruled.rule.op != Op::Ldexp || index == usize::from(ruled.check.values[0])
        };
        let range = |index| {
            if is_float(index) {
                self.operand(ruled, index).range()
            } else {
                self.values[index].into()
            }
        };
        let rule = ruled
            .with_operands(|index| self.values[index], |operands| ruled.rule.reading(operands));
        let acceptance = ruled.with_operands(range, |operands| {
            rule.context.accept_over(rule.op, operands, component)
        });
        let mut operands =
            ruled.check.operands().flatten().map(|&index| self.operand(ruled, index.into()));
        match acceptance {
            Ok(acceptance) if !acceptance.contains(result) => Outcome::OutOfSpec,
            _ if operands.any(|operand| operand.presumed) => Outcome::Undecided,
            _ => Outcome::Explained,
        }
    }

    /// The expression behind a value that `reader` reads.
    fn operand(&self, reader: &RuledCheck<'_>, index: usize) -> Expansion {
        let real = self.values[index];
        let producer = match self.segment.layout.values[index].origin {
            Origin::Leaf => return Expansion::atom(real, 0.0).observed(real),
            Origin::Check(_) => match self.produced[index] {
                Some(expansion) => return expansion,
                None => self.segment.producer(index),
            },
            Origin::Hidden(operation) => operation,
        };
        // Conversions cancel in pairs, even across a value that the type between cannot hold.
        if reader.rule.op == Op::Convert {
            return Expansion::hidden(real, f64::INFINITY);
        }
        if producer.is_some_and(Operation::is_opaque) {
            return Expansion::atom(real, 0.0).observed(real);
        }
        let format = reader.rule.context.format;
        // Zero is also how an undefined value reads, and each use of that may see another one.
        let is_known = real.is_finite() && (real != 0.0 || producer.is_some());
        let error = HIDDEN_ROUNDINGS * format.epsilon() * real.abs().max(1.0);
        Expansion::hidden(real, if is_known { error } else { f64::INFINITY })
    }

    /// A sum cannot be taken apart from under a division.
    fn divisor(&self, ruled: &RuledCheck<'_>, index: usize) -> Expansion {
        match self.segment.producer(index) {
            Some(Operation::Add | Operation::Sub | Operation::Fma | Operation::Dot) => {
                Expansion::atom(self.values[index], 0.0)
            }
            _ => self.operand(ruled, index),
        }
    }

    /// The expression for one result of `ruled`, if that only adds, multiplies and divides.
    fn arithmetic(&self, ruled: &RuledCheck<'_>, component: usize) -> Option<Expansion> {
        let format = ruled.rule.context.format;
        let index = |operand: usize, scalar: usize| {
            Some(usize::from(*ruled.check.operands().nth(operand)?.get(scalar)?))
        };
        let at = |operand, scalar| Some(self.operand(ruled, index(operand, scalar)?));
        let each = |operand| at(operand, component).or_else(|| at(operand, 0));
        let product = |i, j| Some(at(0, i)?.times(at(1, j)?, format));
        let dot = || (0..).map_while(|i| product(i, i)).reduce(|sum, term| sum.plus(term, format));
        Some(match ruled.rule.op {
            Op::Neg => each(0)?.negated(),
            Op::Add => each(0)?.plus(each(1)?, format),
            Op::Sub => each(0)?.minus(each(1)?, format),
            Op::Mul => each(0)?.times(each(1)?, format),
            Op::Div => {
                let divisor = self.divisor(ruled, index(1, component).or(index(1, 0))?);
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

    /// The expression that later operations see behind a result of `ruled`.
    fn result(&self, ruled: &RuledCheck<'_>, component: usize, real: f64) -> Expansion {
        let format = ruled.rule.context.format;
        let mut operands =
            ruled.check.operands().flatten().map(|&index| self.operand(ruled, index.into()));
        let through = match ruled.rule.op {
            _ if ruled
                .check
                .operands()
                .flatten()
                .any(|&index| !self.values[usize::from(index)].is_finite()) =>
            {
                Some(Expansion::indeterminate())
            }
            Op::Convert if ruled.check.op == Operation::Convert => {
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
                let multiple = self.values[usize::from(ruled.check.values[0])] - real;
                x.minus(Expansion::atom(multiple, format.epsilon() * multiple.abs()), format)
            }),
            Op::Radians => {
                operands.next().map(|x| x.times(constant(1.0_f64.to_radians(), format), format))
            }
            Op::Degrees => {
                operands.next().map(|x| x.times(constant(1.0_f64.to_degrees(), format), format))
            }
            _ => self.arithmetic(ruled, component),
        };
        through.unwrap_or_else(|| {
            ruled.with_operands(
                |index| self.values[index],
                |operands| function(ruled, operands, component, real),
            )
        })
    }
}

fn constant(value: f64, format: Format) -> Expansion {
    Expansion::atom(value, format.epsilon() * value)
}

/// The result of a function, as later operations may see it.
fn function(
    ruled: &RuledCheck<'_>,
    operands: &[Operand<'_>],
    component: usize,
    real: f64,
) -> Expansion {
    let (op, context) = (ruled.rule.op, ruled.rule.context);
    if ruled.check.op.is_opaque() {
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
