//! The harness of the end-to-end tests and the benchmarks.
//!
//! - [`Shader`] is GLSL or SPIR-V, with the options of its draw or dispatch.
//! - [`Frame`] is several draws and dispatches, with their shaders.
//! - [`Run`] starts either, a client or any program in a child process, on a chosen [`Driver`]
//!   and [`Loader`], plain or under `ulpscope run`.
//! - [`Finished`] has the output bytes, the trace and the JSON [`Report`].
//!
//! Whatever goes wrong in here is a failed test, so these functions panic.
#![forbid(unsafe_code)]

#[cfg(unix)]
mod amd;
mod c_client;
mod frame;
pub mod glsl;
mod report;
mod run;
mod shader;
mod vulkan;
#[cfg(unix)]
mod wrapped;

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

#[cfg(unix)]
pub use amd::Compiled;
pub use frame::Frame;
pub use report::Report;
pub use run::{Finished, Run, clients_home};
use serde::{Deserialize, Serialize};
pub use shader::Shader;
pub use vulkan::{Driver, Loader, Validation};
#[cfg(unix)]
pub use wrapped::{attempt_wrapped, finish_wrapped};

/// The scripts of `tests/clients`, each with the drivers that it can run on.
pub const CLIENTS: [(&str, &[Driver]); 8] = [
    ("chromium-threejs", &Driver::ALL),
    ("chromium-webgl", &Driver::ALL),
    ("ffmpeg-libplacebo", &[Driver::Lavapipe]),
    ("glmark2-zink", &[Driver::Lavapipe]),
    ("ncnn-fp16", &[Driver::Lavapipe]),
    ("slangpy-f16", &[Driver::Lavapipe]),
    ("vkcube-gfxrecon", &[Driver::Lavapipe]),
    ("wgpu-f16", &[Driver::Lavapipe]),
];

/// The ways in which the `scenario` program can submit work and wait for it.
pub const WAITS: [&str; 12] = [
    "fence",
    "fence-status",
    "later-fence",
    "queue-idle",
    "device-idle",
    "timeline-wait",
    "timeline-value",
    "event",
    "query",
    "submit2",
    "device-group",
    "secondary",
];

/// What `run-shader` prints. Frames are medians, of those after the first if there are any.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Times {
    /// Pipeline creation plus the first frame.
    pub startup_ms: f64,
    pub startup_cpu_ms: f64,
    pub frame_ms: f64,
    pub frame_cpu_ms: f64,
    /// The application thread's CPU time for recording and submitting a frame.
    pub calls_cpu_ms: f64,
}

/// A path in the repository.
pub fn repository(path: impl AsRef<Path>) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("").join(path)
}

/// One of this package's binaries, which lie in a folder above every test and benchmark.
pub fn binary(name: &str) -> PathBuf {
    let current = env::current_exe().unwrap();
    let found = current.ancestors().skip(1).map(|folder| folder.join(name)).find(|p| p.is_file());
    found.unwrap_or_else(|| panic!("{name} is not built: run `cargo build -p ulpscope-tests`"))
}

/// The `ulpscope` command, in a [clean environment](isolated).
pub fn ulpscope() -> Command {
    isolated(binary("ulpscope-under-test"))
}

/// A command on lavapipe that inherits no Vulkan variables, and sees none of the user's layers.
pub fn isolated(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    for (name, _) in env::vars_os() {
        if ["VK_", "ULPSCOPE_"].iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            command.env_remove(name);
        }
    }
    command.env("XDG_DATA_HOME", "/nonexistent").env("NO_COLOR", "1");
    command.env("VK_ICD_FILENAMES", Driver::Lavapipe.manifest());
    command.env("MESA_SHADER_CACHE_DIR", binary("run-shader").with_file_name("shader-cache"));
    command.env("MESA_SHADER_CACHE_DISABLE", COMPILES_ALWAYS.load(Relaxed).to_string());
    command
}

static COMPILES_ALWAYS: AtomicBool = AtomicBool::new(false);

/// From now on every run compiles its shaders, whatever ran before it. Tests share the driver's
/// cache, since compiling is most of their time.
pub fn turn_shader_cache_off() {
    COMPILES_ALWAYS.store(true, Relaxed);
}

/// The share of bytes in which two outputs of the same size differ.
pub fn changed_share(a: &[u8], b: &[u8]) -> f64 {
    assert!(!a.is_empty() && a.len() == b.len(), "outputs of {} and {} bytes", a.len(), b.len());
    a.iter().zip(b).filter(|(a, b)| a != b).count() as f64 / a.len() as f64
}

/// The pixels of two RGBA8 pictures in which a channel differs by more than so many steps.
pub fn pixels_beyond(a: &[u8], b: &[u8], steps: u8) -> usize {
    assert!(!a.is_empty() && a.len() == b.len(), "outputs of {} and {} bytes", a.len(), b.len());
    let differs = |(a, b): &(&[u8], &[u8])| a.iter().zip(*b).any(|(a, b)| a.abs_diff(*b) > steps);
    a.chunks(4).zip(b.chunks(4)).filter(differs).count()
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    (values[(values.len() - 1) / 2] + values[values.len() / 2]) / 2.0
}
