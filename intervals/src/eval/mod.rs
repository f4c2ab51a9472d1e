//! Interval evaluation of one component.
//!
//! `rounded` holds the exact and correctly rounded operations, `approximate` those with an error
//! bound, `formulas` and `vectors` those that inherit one, `bfloat` the functions of bfloat16, and
//! `special` the results on infinities and NaN. This file sets the conventions up and puts the
//! pieces together.

mod approximate;
mod bfloat;
mod formulas;
mod rounded;
mod special;
mod vectors;

use std::cell::RefCell;

use crate::grid::Grid;
use crate::op::Signature;
use crate::operand::{Component, Lane};
use crate::table::{self, Column};
use crate::truth::TrueValue;
use crate::{
    Acceptance, Accuracy, Context, Controls, Denormals, DerivationStep, Format, Interval, Op,
    Reason, Rounding, Rules, Set, Unbounded, Verdict,
};

type Bounded<T = Interval> = Result<T, Unbounded>;

const ZERO: Interval = Interval::point(0.0);
const HALF: Interval = Interval::point(0.5);
const ONE: Interval = Interval::point(1.0);
const TWO: Interval = Interval::point(2.0);

/// A context, resolved for one operation.
#[derive(Clone, Copy)]
pub(crate) struct Eval<'log> {
    context: Context,
    /// The values that steps round to.
    grid: Grid,
    /// Those of the context's controls that bind this operation.
    controls: Controls,
    /// The formula that this operation inherits from.
    formula: Option<&'static str>,
    /// Whether an error bound is taken at the ends of its operands only, as the WebGPU CTS does.
    ends_only: bool,
    log: Option<&'log RefCell<Vec<DerivationStep>>>,
}

impl Eval<'static> {
    pub fn new(context: &Context, op: Op) -> Self {
        let is_bfloat = context.format == Format::BF16;
        let formula = table::formula(context.rules, op).filter(|_| !is_bfloat);
        let controls = binding_controls(context, op, formula.is_some());
        let grid = match context.format {
            Format::Abstract if op != Op::Fract && !is_rounded(context.accuracy(op, 0.0)) => {
                Grid::F32
            }
            // A rounding mode names one f64, which leaves no room for the accuracy of f32.
            Format::F64 if controls.rounding != Rounding::Either => Grid::F64,
            format => format.accuracy(),
        };
        // Only Vulkan has rules for bfloat16.
        let rules = if is_bfloat { Rules::Vulkan } else { context.rules };
        Self {
            context: Context { rules, ..*context },
            grid,
            controls,
            formula,
            ends_only: rules == Rules::Wgsl,
            log: None,
        }
    }

    pub fn logging(self, log: &RefCell<Vec<DerivationStep>>) -> Eval<'_> {
        Eval { log: Some(log), ..self }
    }

    /// Takes error bounds over the whole of each operand.
    pub fn over_ranges(self) -> Self {
        Self { ends_only: false, ..self }
    }

    /// Keeps the precision, and lets nothing overflow or underflow that an `f64` can hold.
    pub fn with_f64_range(self) -> Self {
        Self { grid: Grid { fraction_bits: self.grid.fraction_bits, ..Grid::F64 }, ..self }
    }
}

fn is_rounded(accuracy: Accuracy) -> bool {
    matches!(accuracy, Accuracy::Exact | Accuracy::CorrectlyRounded)
}

fn binding_controls(context: &Context, op: Op, inherits: bool) -> Controls {
    if context.rules == Rules::Wgsl {
        return Controls::default();
    }
    // Multiplying by a reciprocal is one of the rearrangements that a formula always allows.
    let allow_reciprocal = context.controls.allow_reciprocal || inherits;
    if context.format == Format::Mediump {
        return Controls { allow_reciprocal, ..Controls::default() };
    }
    // Vulkan exempts bfloat16 from DenormPreserve and from the rounding modes.
    let is_ieee = context.format != Format::BF16;
    let denormals = match context.controls.denormals {
        _ if op == Op::Copy => Denormals::Preserve,
        Denormals::Preserve if is_ieee && table::respects_denorm_preserve(op) => {
            Denormals::Preserve
        }
        Denormals::Flush if table::respects_denorm_flush(op) => Denormals::Flush,
        _ => Denormals::MayFlush,
    };
    // A step of a formula may be fused with the next, so no mode settles its rounding.
    let rounds_once = is_ieee
        && context.accuracy(op, 0.0) == Accuracy::CorrectlyRounded
        && !matches!(op.signature(), Signature::Pack(_))
        && op != Op::QuantizeToF16;
    Controls {
        denormals,
        rounding: if rounds_once { context.controls.rounding } else { Rounding::Either },
        preserve_inf_nan: context.controls.preserve_inf_nan && table::respects_inf_nan_preserve(op),
        allow_reciprocal,
    }
}

impl Eval<'_> {
    pub fn accept(self, lane: &Lane<'_, f64>) -> Acceptance {
        self.special(lane).unwrap_or_else(|| self.complete(lane, self.outcomes(lane)))
    }

    pub fn judge(self, lane: &Lane<'_, f64>, result: f64) -> Verdict {
        if let Some(acceptance) = self.special(lane) {
            return acceptance.verdict(result);
        }
        let outcomes = self.outcomes(lane);
        // Mirroring needs the true value. Far from overflow it can only add to the formula's results.
        let settled = |set: Set| {
            3.0 * set.hull().magnitude() < self.grid.max()
                && self.finish(lane, set).contains(result)
        };
        if outcomes.is_ok_and(settled) {
            Verdict::Accepted
        } else {
            self.complete(lane, outcomes).verdict(result)
        }
    }

    pub fn accept_over(self, lane: &Lane<'_, Interval>) -> Acceptance {
        let mirrored = self.outcomes(lane).and_then(|set| {
            if !self.is_symmetric(lane) {
                return Ok(set);
            }
            // The true value is somewhere among the formula's results.
            let Interval { lo, hi } = set.hull();
            let reach = (hi - lo).next_up();
            let mirrored = if lo == hi {
                set.hull()
            } else {
                Interval::new((lo - reach).next_down(), (hi + reach).next_up())
            };
            self.output(lane.op, mirrored).map(Set::from)
        });
        mirrored.map(|set| self.finish(lane, set)).into()
    }

    /// The results of the operation or of its formula, before Vulkan's mirroring.
    pub fn outcomes<T: Component>(self, lane: &Lane<'_, T>) -> Bounded<Set> {
        let outcomes = if lane.is_finite() {
            self.dispatch(lane)
        } else {
            Err(Reason::NonFiniteOperand.at(lane.op))
        };
        let logged =
            self.log.is_none_or(|log| log.borrow().last().is_some_and(|step| step.op == lane.op));
        if !logged {
            let accuracy = self.accuracy(lane.op, 0.0);
            let operands: Vec<_> =
                lane.values().map(Into::into).filter(|_| self.formula.is_none()).collect();
            self.note(lane.op, &operands, accuracy, outcomes.map(|set| set.hull()));
        }
        outcomes
    }

    fn dispatch<T: Component>(self, lane: &Lane<'_, T>) -> Bounded<Set> {
        use Op::*;
        let (op, [x, y, z]) = (lane.op, lane.scalars());
        let interval = match op {
            _ if self.is_bfloat_function(op) => self.bfloat_function(lane),
            Add => self.add(x, y),
            Sub => self.sub(x, y),
            Mul => self.mul(x, y),
            Div => self.div(x, y),
            FusedFma => self.fused_fma(x, y, z),
            Neg => self.neg(x),
            Copy => self.input(op, x),
            Abs => self.input(op, x).map(Interval::abs),
            Convert => self.convert(x),
            ToI32 | ToU32 => self.to_integer(op, x),
            Min | NMin => self.min(x, y),
            Max | NMax => self.max(x, y),
            Saturate => self.min(self.max(x, ZERO)?, ONE),
            Fract if self.formula.is_none() => self.fraction(op, x, f64::floor),
            Modf if lane.index == 0 => self.fraction(op, x, f64::trunc),
            Modf => self.integral(Trunc, x),
            Frexp => self.frexp(x, lane.index),
            InverseSqrt | Exp | Exp2 | Log | Log2 | Sin | Cos | Atan => self.elementary(op, x),
            Atan2 => self.atan2(x, y),
            Derivative | Fwidth if self.is_wgsl() => Err(Reason::Unspecified.at(op)),
            Derivative => self.sub(x, y),
            Fwidth => self.add(x.abs(), y.abs()),
            Determinant | MatrixInverse => Err(Reason::Unspecified.at(op)),
            Pack2x16Snorm | Pack2x16Unorm | Pack4x8Snorm | Pack4x8Unorm => {
                self.pack_normalized(op, x)
            }
            Unpack2x16Snorm | Unpack2x16Unorm | Unpack4x8Snorm | Unpack4x8Unorm => {
                self.unpack_normalized(op, op.field(x.lo, lane.index))
            }
            Unpack2x16Float => return self.quantize(op, op.field(x.lo, lane.index).into()),
            QuantizeToF16 | Pack2x16Float => return self.quantize(op, x),
            Floor | Ceil | Trunc | Round | RoundEven | Sign => {
                return self.integral(op, x).map(|range| self.integers(range));
            }
            Eq | Ne | Lt | Le | Gt | Ge | Step | IsNan | IsInf => return self.compare(op, x, y),
            Clamp | NClamp => return self.clamp(x, y, z),
            Ldexp => return self.ldexp(x, y.lo),
            _ if op.component_wise_arity().is_some() => return self.scalar_formula(op, x, y, z),
            _ => return self.vector_formula(lane),
        };
        interval.map(Set::from)
    }

    fn complete(self, lane: &Lane<'_, f64>, outcomes: Bounded<Set>) -> Acceptance {
        let mirrored = outcomes.and_then(|set| {
            if !self.is_symmetric(lane) {
                return Ok(set);
            }
            self.record(lane.op, &[], Accuracy::Symmetric, self.mirror(lane, set.hull()))
                .map(Set::from)
        });
        mirrored.map(|set| self.finish(lane, set)).into()
    }

    fn is_symmetric<T: Component>(self, lane: &Lane<'_, T>) -> bool {
        !self.is_wgsl()
            && self.formula.is_some()
            && !(lane.op == Op::Tanh && self.tanh_saturates(lane.scalars()[0]))
    }

    /// Widens `range` until the true value is in its middle.
    fn mirror(self, lane: &Lane<'_, f64>, range: Interval) -> Bounded {
        let truth = TrueValue::of(lane).ok_or(Reason::Domain.at(lane.op))?;
        let storage = self.context.format.storage();
        let lo = truth.round(-range.hi / 2.0, |half| storage.up(half.doubled()));
        let hi = truth.round(-range.lo / 2.0, |half| storage.down(half.doubled()));
        self.output(lane.op, Interval::new(lo.min(range.lo), hi.max(range.hi)))
    }

    /// Reduces `set` to the values that the result can take.
    fn finish<T>(self, lane: &Lane<'_, T>, set: Set) -> Set {
        let is_integer = matches!(lane.op, Op::ToI32 | Op::ToU32)
            || (matches!(lane.op.signature(), Signature::Pack(_)) && lane.op != Op::Pack2x16Float);
        let set = if is_integer { set } else { set.snapped(self.context.format.storage()) };
        if self.controls.denormals == Denormals::Flush {
            set.without_subnormals(self.grid)
        } else {
            set
        }
    }

    fn is_wgsl(self) -> bool {
        self.context.rules == Rules::Wgsl
    }

    fn column(self) -> &'static Column {
        Column::of(self.grid)
    }

    fn accuracy(self, op: Op, x: f64) -> Accuracy {
        if self.context.format == Format::BF16 {
            return table::bfloat_accuracy(op);
        }
        self.column().accuracy(self.context.rules, op, x)
    }

    /// The values that `step` may read for an operand in `x`.
    fn input(self, step: Op, x: Interval) -> Bounded {
        let x = if self.context.format == Format::F64 { x } else { self.grid.outward(x) };
        if x.magnitude() <= self.grid.max() {
            Ok(self.flushed(x))
        } else {
            Err(Reason::Overflow.at(step))
        }
    }

    /// The values that `step` may deliver for a rounded result in `x`.
    fn output(self, step: Op, x: Interval) -> Bounded {
        let max = self.grid.max();
        if x.magnitude() <= max {
            return Ok(self.flushed(x));
        }
        if !self.controls.preserve_inf_nan || self.formula.is_some() {
            return Err(Reason::Overflow.at(step));
        }
        let x = self.flushed(x.map(|end| if end.abs() > max { end * f64::INFINITY } else { end }));
        // Without a rounding mode, an overflow may also stop at the largest finite value.
        Ok(match self.controls.rounding {
            Rounding::Either => Interval::new(x.lo.min(max), x.hi.max(-max)),
            _ => x,
        })
    }

    fn flushed(self, x: Interval) -> Interval {
        if self.controls.denormals == Denormals::Preserve { x } else { self.grid.flushed(x) }
    }

    fn quiet(self) -> Self {
        Self { log: None, ..self }
    }

    fn note(self, op: Op, operands: &[Interval], accuracy: Accuracy, result: Bounded) {
        if let Some(log) = self.log {
            log.borrow_mut().push(DerivationStep {
                op,
                operands: operands.to_vec(),
                accuracy,
                result,
            });
        }
    }

    fn record(self, op: Op, operands: &[Interval], accuracy: Accuracy, result: Bounded) -> Bounded {
        self.note(op, operands, accuracy, result);
        result
    }
}
