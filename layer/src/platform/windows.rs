//! Everything that is specific to Windows.

use std::ffi::c_void;
use std::{io, ptr};

use windows_sys::Win32::System::Diagnostics::Debug::{OutputDebugStringW, ReadProcessMemory};
use windows_sys::Win32::System::LibraryLoader::{
    GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS, GET_MODULE_HANDLE_EX_FLAG_PIN,
    GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT, GetModuleFileNameW, GetModuleHandleExW,
};
use windows_sys::Win32::System::Threading::GetCurrentProcess;

/// Keeps the library in memory when the loader frees it, so that a process keeps one trace file,
/// and no thread is left running in unmapped code.
pub fn stay_loaded() {
    library(stay_loaded as _, GET_MODULE_HANDLE_EX_FLAG_PIN);
}

/// The file name of the library that a function is in, or an empty string.
pub fn library_name(function: *const c_void) -> String {
    let mut path = [0; 1024];
    let Some(library) = library(function, GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT) else {
        return String::new();
    };
    // SAFETY: the call writes no more than the given number of units into `path`.
    let length = unsafe { GetModuleFileNameW(library, path.as_mut_ptr(), path.len() as u32) };
    String::from_utf16_lossy(&path[..length as usize])
        .rsplit('\\')
        .next()
        .unwrap_or_default()
        .to_lowercase()
}

fn library(address: *const c_void, flag: u32) -> Option<*mut c_void> {
    let mut library = ptr::null_mut();
    // SAFETY: with `FROM_ADDRESS` the pointer is only looked up, and never read through.
    let found = unsafe {
        GetModuleHandleExW(
            GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | flag,
            address.cast(),
            &mut library,
        )
    };
    (found != 0).then_some(library)
}

/// A driver on Windows brings its own math functions.
pub fn expose_math_library() {}

/// Windows has no limit at which a write kills the process.
pub fn file_size_limit() -> u64 {
    u64::MAX
}

/// Copies memory that may not be mapped. The kernel reads it, and answers a bad address with an error.
pub fn copy_if_mapped(from: *const u8, into: &mut [u8]) -> io::Result<bool> {
    // SAFETY: the call checks `from` itself, and writes no more than `into` holds.
    let copied = unsafe {
        ReadProcessMemory(
            GetCurrentProcess(),
            from.cast(),
            into.as_mut_ptr().cast(),
            into.len(),
            ptr::null_mut(),
        )
    };
    Ok(copied != 0)
}

/// Windows ends all other threads before a library hears of the exit, so none is left to stop.
pub fn at_exit(_handler: extern "C" fn()) {}

/// A game has no console, but a debugger or DebugView shows this.
pub fn tell_debugger(line: &str) {
    let units = Vec::from_iter(line.encode_utf16().chain([0]));
    // SAFETY: `units` ends in a NUL, and lives until the call returns.
    unsafe { OutputDebugStringW(units.as_ptr()) };
}
