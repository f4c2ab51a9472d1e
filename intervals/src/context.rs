//! The rules in force, and the questions that can be asked under them.

use std::cell::RefCell;
use std::fmt;
use std::str::FromStr;

use crate::error::by_name;
use crate::eval::Eval;
use crate::operand::{Call, Component};
use crate::table::{Column, bfloat_accuracy, unbounded_as_a_whole};
use crate::truth::TrueValue;
use crate::{
    Acceptance, Accuracy, ConstEval, Error, Explanation, Format, Interval, MissingRule, Op,
    Operand, Unbounded, Verdict, constant, fast,
};

/// Whose accuracy table applies. An operation that only the other table has keeps its rule there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rules {
    /// The Vulkan environment for SPIR-V.
    #[default]
    Vulkan,
    /// WGSL, with the conventions of the WebGPU conformance test suite.
    Wgsl,
}

impl Rules {
    /// The name that `FromStr` and `Display` use.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Vulkan => "vulkan",
            Self::Wgsl => "wgsl",
        }
    }
}

impl FromStr for Rules {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        by_name("rule set", &[Self::Vulkan, Self::Wgsl], Self::name, name)
    }
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// What happens to subnormal values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Denormals {
    /// Any operand, step or result may be flushed to zero.
    #[default]
    MayFlush,
    /// DenormPreserve.
    Preserve,
    /// DenormFlushToZero.
    Flush,
}

/// How a correctly rounded result is rounded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Rounding {
    /// To either neighbour.
    #[default]
    Either,
    /// RoundingModeRTE.
    NearestEven,
    /// RoundingModeRTZ.
    TowardZero,
    /// The RTP of an FPRoundingMode decoration.
    TowardPositive,
    /// The RTN of an FPRoundingMode decoration.
    TowardNegative,
}

/// Vulkan's float controls. They have no effect under WGSL's rules, and only `allow_reciprocal`
/// has any on mediump. A rounding mode and DenormPreserve have none on bfloat16.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Controls {
    /// The denormal mode.
    pub denormals: Denormals,
    /// The rounding mode.
    pub rounding: Rounding,
    /// SignedZeroInfNanPreserve, or an FPFastMathMode with neither NotInf nor NotNaN.
    pub preserve_inf_nan: bool,
    /// AllowRecip, which an operation without NoContraction has: `x / y` may be `x * (1 / y)`.
    pub allow_reciprocal: bool,
}

/// Everything besides its operands that decides what an operation may return.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Context {
    /// The rule set.
    pub rules: Rules,
    /// The format of the operation. For [`Op::Convert`], that of its result.
    pub format: Format,
    /// The float controls.
    pub controls: Controls,
    /// Requires tanh to be exactly 1 or -1 where no other value is nearer (gpuweb proposal 4458).
    pub strict_tanh: bool,
    /// Rounds the ends of Vulkan's error bounds outward, as its conformance suite does. That allows
    /// up to one more value on each side than the specification.
    pub round_outward: bool,
    /// The format that [`Op::Convert`] reads, if it reads a float that may be flushed or relaxed.
    pub source: Option<Format>,
}

impl Context {
    /// A context without float controls.
    pub fn new(rules: Rules, format: Format) -> Self {
        Self {
            rules,
            format,
            controls: Controls::default(),
            strict_tanh: false,
            round_outward: false,
            source: None,
        }
    }

    /// The same context under `controls`.
    #[must_use]
    pub fn with_controls(self, controls: Controls) -> Self {
        Self { controls, ..self }
    }

    /// The table's entry for `op`. That of exp and log depends on the operand `x`.
    pub fn accuracy(&self, op: Op, x: f64) -> Accuracy {
        if self.format == Format::BF16 {
            return bfloat_accuracy(op);
        }
        Column::of(self.format.accuracy()).accuracy(self.rules, op, x)
    }

    /// Says why, if no rule of the chosen specification gives the answer for these operands.
    pub fn missing_rule(&self, op: Op, operands: &[Operand<'_>]) -> Option<MissingRule> {
        MissingRule::of(self, op, operands)
    }

    /// The results allowed, for each component. An operand that is not a value of the format may be
    /// rounded either way first.
    pub fn accept(&self, op: Op, operands: &[Operand<'_>]) -> Result<Vec<Acceptance>, Error> {
        let call = Call::new(op, operands)?;
        let each = call.lanes().map(|lane| Eval::new(self, lane.op).accept(&lane)).collect();
        Ok(self.linked(op, each))
    }

    /// Every result allowed in one component, for any operands in the intervals given. Widening an
    /// operand never narrows the answer.
    pub fn accept_over(
        &self,
        op: Op,
        operands: &[Operand<'_, Interval>],
        component: usize,
    ) -> Result<Acceptance, Error> {
        let call = Call::new(op, operands)?;
        let lane = call.checked_lane(component)?;
        let eval = || Eval::new(self, lane.op).over_ranges();
        Ok(self.spoiled(call, eval).map_or_else(|| eval().accept_over(&lane), Acceptance::Any))
    }

    /// Like [`Self::accept`], with the true value and the derivation.
    pub fn explain(&self, op: Op, operands: &[Operand<'_>]) -> Result<Vec<Explanation>, Error> {
        let acceptances = self.accept(op, operands)?;
        let explained =
            Call::new(op, operands)?.lanes().zip(acceptances).map(|(lane, acceptance)| {
                let log = RefCell::new(Vec::new());
                Eval::new(self, lane.op).logging(&log).accept(&lane);
                let true_value =
                    TrueValue::of(&lane).map(|value| value.precise().to_real().nearest);
                Explanation { true_value, acceptance, steps: log.into_inner() }
            });
        Ok(explained.collect())
    }

    /// The worst verdict on the components of `results`.
    pub fn judge(
        &self,
        op: Op,
        operands: &[Operand<'_>],
        results: &[f64],
    ) -> Result<Verdict, Error> {
        let call = Call::new(op, operands)?;
        if results.len() != call.components {
            return Err(call.wrong_components());
        }
        let mut worst = Verdict::Accepted;
        for (component, &result) in results.iter().enumerate() {
            match self.judge_lane(call, component, result) {
                Verdict::Accepted => {}
                Verdict::Rejected => return Ok(Verdict::Rejected),
                indeterminate => worst = indeterminate,
            }
        }
        let torn = op == Op::FaceForward
            && self.rules == Rules::Wgsl
            && mixes_signs(operands[0].values(), results);
        Ok(if torn && worst == Verdict::Accepted { Verdict::Rejected } else { worst })
    }

    /// The verdict on one component. This allocates only if `f64` cannot decide.
    pub fn judge_component(
        &self,
        op: Op,
        operands: &[Operand<'_>],
        component: usize,
        result: f64,
    ) -> Result<Verdict, Error> {
        let call = Call::new(op, operands)?;
        if component >= call.components {
            return Err(call.wrong_components());
        }
        Ok(self.judge_lane(call, component, result))
    }

    /// Whether WGSL lets this operation compile as a constant expression.
    pub fn const_eval(&self, op: Op, operands: &[Operand<'_>]) -> Result<ConstEval, Error> {
        Ok(constant::evaluate(self.format, Call::new(op, operands)?))
    }

    fn judge_lane(&self, call: Call<'_, f64>, component: usize, result: f64) -> Verdict {
        let lane = call.lane(component);
        let eval = || Eval::new(self, lane.op);
        if let Some(why) = self.spoiled(call, eval) {
            return Verdict::Indeterminate(why);
        }
        if fast::plainly_accepts(self, &lane, result) {
            return Verdict::Accepted;
        }
        eval().judge(&lane, result)
    }

    fn links_components(&self, op: Op) -> bool {
        unbounded_as_a_whole(self.rules, op)
    }

    fn linked(&self, op: Op, mut each: Vec<Acceptance>) -> Vec<Acceptance> {
        let unbounded =
            each.iter().find(|acceptance| matches!(acceptance, Acceptance::Any(_))).copied();
        if let Some(any) = unbounded.filter(|_| self.links_components(op)) {
            each.fill(any);
        }
        each
    }

    /// Why the whole result is unbounded, if one component makes it so.
    fn spoiled<T: Component>(
        &self,
        call: Call<'_, T>,
        eval: impl Fn() -> Eval<'static>,
    ) -> Option<Unbounded> {
        self.links_components(call.op)
            .then(|| call.lanes().find_map(|lane| eval().outcomes(&lane).err()))?
    }
}

/// Whether `results` keeps the sign of some components of `vector` and flips that of others.
fn mixes_signs(vector: &[f64], results: &[f64]) -> bool {
    let agreements = || vector.iter().zip(results).map(|(x, result)| x * result);
    agreements().any(|product| product > 0.0) && agreements().any(|product| product < 0.0)
}
