//! Tests of the public interface, against the WebGPU CTS, the specifications and arbitrary precision.

mod bfloat;
mod cts;
mod non_finite;
mod properties;
mod reference;
mod rules;
