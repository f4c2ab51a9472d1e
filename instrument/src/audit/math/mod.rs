//! Shadow arithmetic on scalars. It knows nothing of the module that it is written into.

mod builtins;
mod decisions;
mod elementary;
mod functions;
mod number;
mod open;
mod products;
mod reference;
mod rounding;
pub mod tag;

pub use decisions::{Decision, Edge, Whole};
pub use number::Num;
pub use reference::{Ref, Width};
use ulpscope_trace::config::GpuModel;

use crate::emit::{Builder, U};

/// Emits the shadows of one site.
pub struct Math<'b, 'm> {
    pub b: &'b mut Builder<'m>,
    /// Takes the blame for what goes wrong here.
    pub site: u32,
    pub grade: Grade,
    /// How the reference is computed.
    pub width: Width,
    /// The site is RelaxedPrecision, and that is being checked.
    pub is_relaxed: bool,
    /// The site adds to a running total, so that its small errors come back many times.
    pub accumulates: bool,
    /// A zero that the compiler does not know to be one.
    pub opaque_zero: U,
}

/// How the narrow shadow of a site is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grade {
    Half(GpuModel),
    Full,
    /// In f32, with no blame for its own rounding: its check is off.
    Unchecked,
}
