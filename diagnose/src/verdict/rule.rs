//! The rule that an operation at a site is held to.

use ulpscope_intervals::{
    self as intervals, Acceptance, Context, Controls, Denormals, Format, Op, Operand, Reason,
    Rounding, Rules, true_value,
};
use ulpscope_trace::table::{
    Direction, FloatControls, InstructionMode, Operation, Precision, Site, Table,
};

/// Which specification results are held to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Standard {
    /// WGSL's table, and not Vulkan's.
    pub wgsl: bool,
    /// tanh must be exactly +-1 for large arguments.
    pub strict_tanh: bool,
}

/// What the rules allow for one component of a result.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Allowed {
    /// The hull of the accepted values.
    Between(f64, f64),
    Anything(Unbounded),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unbounded {
    /// The result, or a step on the way to it, may leave the type's range.
    Overflow,
    /// An operand is outside the domain, or outside the range of bounded accuracy.
    Undefined,
    /// An operand is NaN or Inf, or the rules do not cover the operation.
    NoRule,
}

/// One component of one operation, evaluated.
#[derive(Clone, Debug, PartialEq)]
pub struct Evaluation {
    /// The infinitely precise result, rounded to f64; NaN if there is none.
    pub exact: f64,
    pub allowed: Allowed,
}

#[derive(Clone, Copy, Debug)]
pub struct Rule {
    pub op: Op,
    pub context: Context,
    /// What the compiler may do besides computing the operation as it is written.
    pub mode: InstructionMode,
}

impl Rule {
    pub fn new(
        table: &Table,
        site: &Site,
        operation: Operation,
        standard: Standard,
    ) -> Option<Self> {
        let [half, single, double] = table.float_controls;
        let (format, modes) = match site.precision {
            Precision::Mediump => (Format::Mediump, single),
            Precision::F16 => (Format::F16, half),
            Precision::F32 => (Format::F32, single),
            Precision::F64 => (Format::F64, double),
            Precision::MediumpInt => return None,
        };
        // WGSL's versions of these are stricter, and its compilers build them from other instructions.
        let has_wgsl_rule = !matches!(operation, Operation::Round | Operation::ToInt);
        let rules = if standard.wgsl && has_wgsl_rule { Rules::Wgsl } else { Rules::Vulkan };
        let mode = table.mode_of(site);
        let mut context = Context::new(rules, format).with_controls(controls(modes, mode.rounding));
        context.strict_tanh = standard.strict_tanh;
        // No driver team would accept a verdict on a result that the conformance suite passes.
        context.round_outward = true;
        Some(Self { op: engine_op(operation)?, context, mode })
    }

    /// The rule for `operands`. A trace does not say what a conversion reads, so it is taken to be
    /// the narrowest type that holds the operand.
    pub fn reading(mut self, operands: &[Operand<'_>]) -> Self {
        if let (Op::Convert, [operand]) = (self.op, operands) {
            let holds = |format: &Format| {
                operand.values().iter().all(|&value| format.round(value) == value)
            };
            self.context.source = [Format::F16, Format::F32].into_iter().find(holds);
            if self.context.controls.denormals == Denormals::Preserve {
                // The mode for the operand's own width decides whether it is flushed.
                self.context.controls.denormals = Denormals::MayFlush;
            }
        }
        self
    }

    /// The engine's operand for the scalars `values`.
    pub fn operand<'a, T>(&self, values: &'a [T]) -> Operand<'a, T> {
        match self.op {
            Op::Determinant | Op::MatrixInverse => {
                Operand::Matrix { columns: values.len().isqrt(), values }
            }
            _ => Operand::Vector(values),
        }
    }

    pub fn evaluate(&self, operands: &[Vec<f64>]) -> Vec<Evaluation> {
        let operands: Vec<_> = operands.iter().map(|values| self.operand(values)).collect();
        let acceptances =
            self.reading(&operands).context.accept(self.op, &operands).unwrap_or_default();
        let evaluation = |(component, acceptance): (usize, Acceptance)| Evaluation {
            exact: true_value(self.op, &operands, component).ok().flatten().unwrap_or(f64::NAN),
            allowed: match acceptance {
                Acceptance::Within(set) => Allowed::Between(set.hull().lo, set.hull().hi),
                Acceptance::Any(why) => Allowed::Anything(why.into()),
                Acceptance::Nan => Allowed::Anything(Unbounded::Undefined),
            },
        };
        acceptances.into_iter().enumerate().map(evaluation).collect()
    }
}

impl From<intervals::Unbounded> for Unbounded {
    fn from(why: intervals::Unbounded) -> Self {
        match why.reason {
            Reason::Overflow => Self::Overflow,
            Reason::Domain | Reason::AccuracyRange => Self::Undefined,
            _ => Self::NoRule,
        }
    }
}

/// Preserved infinities are left out: an overflow is a finding about the shader, whatever its value.
fn controls(modes: FloatControls, decoration: Option<Direction>) -> Controls {
    let denormals = match modes {
        FloatControls { denorm_preserve: true, .. } => Denormals::Preserve,
        FloatControls { denorm_flush: true, .. } => Denormals::Flush,
        _ => Denormals::MayFlush,
    };
    let rounding = match decoration {
        Some(Direction::NearestEven) => Rounding::NearestEven,
        Some(Direction::TowardZero) => Rounding::TowardZero,
        Some(Direction::TowardPositive) => Rounding::TowardPositive,
        Some(Direction::TowardNegative) => Rounding::TowardNegative,
        None if modes.round_to_even => Rounding::NearestEven,
        None if modes.round_to_zero => Rounding::TowardZero,
        None => Rounding::Either,
    };
    Controls { denormals, rounding, ..Controls::default() }
}

macro_rules! rule_column {
    ($(
        $(#[$doc:meta])* $variant:ident $name:literal
        $core:tt $glsl:tt [$($rule:ident)?] $domain:ident $traits:tt;
    )*) => {
        /// The rule that the model's table names for an operation.
        fn engine_op(operation: Operation) -> Option<Op> {
            match operation { $(Operation::$variant => [$(Op::$rule)?].first().copied(),)* }
        }
    };
}

ulpscope_model::with_operations!(rule_column);
