//! The analyzer behind the `ulpscope` binary. It is no stable library interface.
//!
//! - [`commands`] is the command line.
//! - [`layer`] is the Vulkan layer that the binary carries.
//! - [`diagnose`] turns a program's counts and witnesses into [`diagnose::Diagnosis`] values.
//! - [`verdict`] judges sampled results against their acceptance intervals.
//! - [`report`] merges the diagnoses of traces, and writes them in each format.
//! - `browser` opens a web page under the layer, and `bypass` notices work that goes past it.
//! - `launch` runs a program again and again, for `compare` and for `refine`, which searches for the
//!   precision that each declaration needs. `patch` writes what it finds into the source.

mod browser;
mod bypass;
pub mod commands;
mod compare;
mod launch;
pub mod layer;
mod patch;
mod picture;
mod platform;
mod probe;
mod refine;
pub mod report;
mod source;
mod terminal;

pub use ulpscope_diagnose as diagnose;
use ulpscope_diagnose::decimal;
pub use ulpscope_diagnose::verdict;
