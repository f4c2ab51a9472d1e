//! The analyzer behind the `ulpscope` binary. It is no stable library interface.
//!
//! - [`commands`] is the command line.
//! - [`layer`] is the Vulkan layer that the binary carries.
//! - [`diagnose`] turns a program's counts and witnesses into [`diagnose::Diagnosis`] values.
//! - [`verdict`] judges sampled results against their acceptance intervals.
//! - [`report`] merges the diagnoses of traces, and writes them in each format.

pub mod commands;

pub mod layer;
mod platform;
mod probe;
pub mod report;
mod source;

pub use ulpscope_diagnose as diagnose;
use ulpscope_diagnose::decimal;
pub use ulpscope_diagnose::verdict;
