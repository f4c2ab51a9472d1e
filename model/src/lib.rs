//! The GPU that ulpscope models. This crate knows nothing of the rest of ulpscope.
//!
//! - [`Operation`] is the table of operations.
//! - [`Formula`] gives the steps inside each operation, for any [`Arithmetic`]. The audit's shadows
//!   and the `emulate` mode write those steps as SPIR-V, and [`Host`] computes them on the CPU.
//! - [`GpuModel`] says how each step is rounded to 16 bits.
//!
//! A new operation is one row in `operation.rs` and one arm in `formula.rs`.

#![forbid(unsafe_code)]

mod arithmetic;
mod formula;
mod gpu;
mod host;
mod operation;

pub use arithmetic::{Arithmetic, Extreme, Function, Sums, Whole, sum_of_products};
pub use formula::{Form, Formula, Product, products};
pub use gpu::{
    GpuModel, Range, Rounding, SMALLEST_NORMAL, SMALLEST_SUBNORMAL, Subnormals, UnfitDivisors,
};
pub use host::{Failure, Host};
pub use operation::{Domain, Operation};
