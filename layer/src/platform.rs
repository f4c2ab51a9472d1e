//! Everything that is specific to Linux.

use std::env;
use std::ffi::{CString, c_void};
use std::io::{self, Read};
use std::mem::MaybeUninit;
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use crate::ffi;

/// The smallest page size of any Linux system. Larger pages are multiples of it.
const PAGE_BYTES: usize = 4096;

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

/// Copies an object whose size we do not know. It fills as much of `into` as it can, up to one
/// page, and stops early if the memory after the object is not mapped.
///
/// Reading past the object ourselves could crash. So the bytes are written to a pipe and read back,
/// because the kernel answers a bad address with an error.
pub fn copy_readable(from: *const u8, into: &mut [u8]) -> io::Result<()> {
    let (mut reader, writer) = io::pipe()?;
    let into = into.chunks_mut(PAGE_BYTES).next().unwrap_or_default();
    let (first, second) = into.split_at_mut(into.len().min(PAGE_BYTES - from.addr() % PAGE_BYTES));
    let second_start = from.wrapping_add(first.len());
    let mut copy = |from: *const u8, into: &mut [u8]| {
        // SAFETY: the system call only reads from `from`, and answers an unreadable address with
        // `EFAULT`. We make it directly, because a sanitizer would intercept libc's `write` and
        // report the read past the structure's end.
        match unsafe { libc::syscall(libc::SYS_write, writer.as_raw_fd(), from, into.len()) } {
            written @ 0.. => reader.read_exact(&mut into[..written as usize]),
            _ => Err(io::Error::last_os_error()),
        }
    };
    copy(from, first)?;
    match copy(second_start, second) {
        Err(error) if error.raw_os_error() != Some(libc::EFAULT) => Err(error),
        _ => Ok(()),
    }
}

/// Has `handler` run when the process exits, before the handlers that were there first.
pub fn at_exit(handler: extern "C" fn()) {
    // SAFETY: the library is never unloaded, so the handler stays mapped.
    unsafe { libc::atexit(handler) };
}

/// Where a user's programs keep what they can make again.
pub fn cache_folder() -> Option<PathBuf> {
    let folder = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache")))
}
