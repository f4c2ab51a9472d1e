//! Shadow arithmetic on scalars. It knows nothing of the module that it is written into.
//!
//! A [`Num`] is the shadow of one float, and [`Math`] writes the instructions that compute one. It
//! is an arithmetic of the model, so every operation comes from the model's formula for it.

mod arithmetic;
mod decisions;
mod elementary;
mod excuses;
mod functions;
mod interpolation;
mod math;
mod number;
mod open;
mod products;
mod reference;
mod rounding;
pub mod tag;
mod values;

pub use math::Math;
pub use values::{Decision, Integer, Num, Ref, Width};
