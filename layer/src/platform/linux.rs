//! Everything that is specific to Linux.

use std::ffi::{CString, c_void};
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;

use crate::ffi;

/// Keeps the library in memory when the loader closes it, so that a process keeps one trace file,
/// and no thread is left with a destructor that points into unmapped code.
pub fn stay_loaded() {
    if let Some(path) = library_path(stay_loaded as _) {
        let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
        // SAFETY: `path` ends in a NUL. With `RTLD_NOLOAD`, `dlopen` only changes the flags of a
        // library that is already loaded, so no initializer runs.
        unsafe { libc::dlopen(path.as_ptr(), flags) };
    }
}

/// The file name of the library that a function is in, or an empty string.
pub fn library_name(function: *const c_void) -> String {
    let path = library_path(function).unwrap_or_default();
    path.to_string_lossy().rsplit('/').next().unwrap_or_default().into()
}

fn library_path(function: *const c_void) -> Option<CString> {
    let mut info = MaybeUninit::<libc::Dl_info>::uninit();
    // SAFETY: `dladdr` only looks the address up, and never reads through it. When it succeeds it
    // has filled `info`, and `dli_fname` is a C string that we copy while the library is loaded.
    unsafe {
        let found = libc::dladdr(function, info.as_mut_ptr()) != 0;
        found.then(|| ffi::c_str(info.assume_init().dli_fname).into())
    }
}

/// lavapipe's compiled shaders call libm through the process's global symbols, and crash without
/// them. A rewritten shader can need a function that the original did not.
pub fn expose_math_library() {
    // SAFETY: the name ends in a NUL. Loading a library runs its initializers, and those of libm,
    // which is part of the C library, ask nothing of the process.
    unsafe { libc::dlopen(c"libm.so.6".as_ptr(), libc::RTLD_LAZY | libc::RTLD_GLOBAL) };
}

/// The size beyond which a write would kill the process with SIGXFSZ.
pub fn file_size_limit() -> u64 {
    let mut limit = libc::rlimit64 { rlim_cur: u64::MAX, rlim_max: u64::MAX };
    // SAFETY: `limit` is a live `rlimit64`, which is all that the call writes.
    unsafe { libc::getrlimit64(libc::RLIMIT_FSIZE, &mut limit) };
    limit.rlim_cur
}

/// Copies up to a page of memory that may not be mapped. The bytes are written to a pipe and read
/// back, because the kernel answers a bad address with an error.
pub fn copy_if_mapped(from: *const u8, into: &mut [u8]) -> io::Result<bool> {
    let (mut reader, writer) = io::pipe()?;
    // SAFETY: the system call only reads from `from`, and answers an unreadable address with
    // `EFAULT`. We make it directly, because a sanitizer would intercept libc's `write` and report
    // the read past the structure's end.
    let written = unsafe { libc::syscall(libc::SYS_write, writer.as_raw_fd(), from, into.len()) };
    match io::Error::last_os_error() {
        _ if written >= 0 => reader.read_exact(&mut into[..written as usize]).map(|()| true),
        error if error.raw_os_error() == Some(libc::EFAULT) => Ok(false),
        error => Err(error),
    }
}

/// Has `handler` run when the process exits, before the handlers that were there first.
pub fn at_exit(handler: extern "C" fn()) {
    // SAFETY: the library is never unloaded, so the handler stays mapped.
    unsafe { libc::atexit(handler) };
}

/// A debugger on Linux shows standard error itself.
pub fn tell_debugger(_line: &str) {}
