//! What is specific to Windows.

use std::time::Duration;

use cpu_time::{ProcessTime, ThreadTime};

pub fn process_cpu_time() -> Duration {
    ProcessTime::try_now().map(|it| it.as_duration()).unwrap_or_default()
}

pub fn thread_cpu_time() -> Duration {
    ThreadTime::try_now().map(|it| it.as_duration()).unwrap_or_default()
}

/// A driver on Windows brings its own math functions.
pub fn expose_libm() {}
