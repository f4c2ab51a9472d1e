//! What is specific to Linux.

use std::time::Duration;

use libloading::os::unix::{Library, RTLD_GLOBAL, RTLD_LAZY};
use rustix::time::{ClockId, clock_gettime};

pub fn process_cpu_time() -> Duration {
    clock_gettime(ClockId::ProcessCPUTime).try_into().unwrap_or_default()
}

pub fn thread_cpu_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().unwrap_or_default()
}

/// Makes libm's functions visible to lavapipe. Its code for Float16 built-ins looks for them among
/// the process's global symbols, and jumps to address 0 if the program does not link libm.
pub fn expose_libm() {
    // SAFETY: loading a library runs its initializers, and those of libm ask nothing of the
    // process. The handle is leaked, so the library is never unloaded under the driver.
    std::mem::forget(unsafe { Library::open(Some("libm.so.6"), RTLD_LAZY | RTLD_GLOBAL) });
}
