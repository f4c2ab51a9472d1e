//! Wall and CPU time of a job's steps.

use std::time::{Duration, Instant};

use crate::platform::{process_cpu_time, thread_cpu_time};

#[derive(Clone, Debug, Default)]
pub struct Timings {
    /// Creating the shader modules and the pipeline.
    pub pipeline: Elapsed,
    /// The time of each frame. Some drivers compile the shaders during the first one.
    pub frames: Vec<Frame>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Frame {
    /// From the start of recording to the end of the wait.
    pub total: Elapsed,
    /// The calling thread's CPU time for recording and submitting.
    pub calls: Duration,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Elapsed {
    pub wall: Duration,
    /// The CPU time of the whole process, so it includes a software driver's threads.
    pub cpu: Duration,
}

pub(crate) struct Stopwatch {
    wall: Instant,
    process: Duration,
    thread: Duration,
}

impl Stopwatch {
    pub fn start() -> Self {
        Stopwatch { wall: Instant::now(), process: process_cpu_time(), thread: thread_cpu_time() }
    }

    pub fn elapsed(&self) -> Elapsed {
        let cpu = process_cpu_time().saturating_sub(self.process);
        Elapsed { wall: self.wall.elapsed(), cpu }
    }

    pub fn thread_cpu(&self) -> Duration {
        thread_cpu_time().saturating_sub(self.thread)
    }
}
