//! Acceptance intervals: which results may a conforming GPU give for a floating-point operation?
//!
//! | Type | What it is |
//! |---|---|
//! | [`Context`] | The [`Rules`], [`Format`] and float [`Controls`] in force. Every question starts here. |
//! | [`Op`], [`Operand`] | An operation, and the scalars, vectors or matrices it is applied to. |
//! | [`Acceptance`] | The results allowed for one component: a [`Set`] of [`Interval`]s, or anything, for an [`Unbounded`] reason. |
//! | [`Verdict`] | Whether an observed result is allowed. |
//! | [`Explanation`] | The true value, and each [`DerivationStep`] that led to an acceptance. |
//! | [`MissingRule`] | Why an answer does not come from a rule of the chosen specification. |
//! | [`ConstEval`], [`Fit`] | Whether a constant expression compiles, and whether a constant survives in its type. |
//!
//! ```
//! use ulpscope_intervals::{Context, Format, Op, Operand, Rules, Verdict};
//!
//! let context = Context::new(Rules::Vulkan, Format::F32);
//! let operands = [Operand::Scalar(1.0), Operand::Scalar(3.0)];
//! let third = f64::from(1.0_f32 / 3.0);
//! assert!(context.accept(Op::Div, &operands)?[0].contains(third));
//! assert_eq!(context.judge(Op::Div, &operands, &[0.3333])?, Verdict::Rejected);
//! # Ok::<(), ulpscope_intervals::Error>(())
//! ```
//!
//! Values of every format travel as `f64`. Matrices are column-major, and the sign of zero is ignored.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod acceptance;
mod big;
mod constant;
mod context;
mod derivation;
mod error;
mod eval;
mod fast;
mod format;
mod grid;
mod interval;
mod missing;
mod op;
mod operand;
mod table;
mod truth;

pub use acceptance::{Acceptance, Reason, Set, Unbounded, Verdict};
pub use constant::ConstEval;
pub use context::{Context, Controls, Denormals, Rounding, Rules};
pub use derivation::{DerivationStep, Explanation, Step};
pub use error::Error;
pub use format::{Fit, Format};
pub use interval::Interval;
pub use missing::MissingRule;
pub use op::Op;
pub use operand::Operand;
pub use table::Accuracy;
pub use truth::true_value;
