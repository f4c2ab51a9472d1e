//! What a SPIR-V module says, for the rewriter and the analyzer alike. Nothing here changes one.
//!
//! - [`module::Module`] is a parsed module, and [`operation`] names the arithmetic in it.
//! - [`links`] is the data flow: what each instruction hands to what. [`origins`] follows a value
//!   back through variables, where it can only have come from one place.
//! - [`flow::Flow`] joins the links, and follows a value forward through variables and calls.
//! - [`handovers`] follows a value back into the calls that give it.
//! - [`calls`], [`loops`] and [`diamonds`] are the control flow.
//! - [`declarations`] finds what a precision is declared on, and [`names`] what the author calls it.
//! - [`precision::PrecisionMap`] raises some of those declarations.
//! - [`cancellation`] finds the sums that algebra would simplify.
//! - [`bindings`] lists the descriptors and push constants that an entry point uses, and
//!   [`layout`] where the scalars of a block lie.
//! - [`shapes`] lists the scalars in a type, and [`varyings`] those of a stage's inputs or outputs.

#![forbid(unsafe_code)]

pub mod bindings;
pub mod calls;
pub mod cancellation;
pub mod declarations;
pub mod diamonds;
mod error;
pub mod flow;
pub mod generators;
pub mod handovers;
pub mod layout;
pub mod links;
pub mod loops;
pub mod module;
pub mod names;
pub mod operation;
pub mod origins;
pub mod precision;
pub mod shapes;
pub mod varyings;

pub use error::Error;
pub use rspirv::spirv;
