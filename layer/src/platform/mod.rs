//! All that differs between systems. Each of the two files has the same public items.

#[cfg_attr(unix, path = "linux.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::io;

pub use system::*;

/// The smallest page size of any system. Larger pages are multiples of it.
const PAGE_BYTES: usize = 4096;

/// Copies an object whose size we do not know. It fills as much of `into` as it can, up to one
/// page, and stops early if the memory after the object is not mapped. Reading past the object
/// ourselves could crash.
pub fn copy_readable(from: *const u8, into: &mut [u8]) -> io::Result<()> {
    let into = into.chunks_mut(PAGE_BYTES).next().unwrap_or_default();
    let (first, second) = into.split_at_mut(into.len().min(PAGE_BYTES - from.addr() % PAGE_BYTES));
    if !copy_if_mapped(from, first)? {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    copy_if_mapped(from.wrapping_add(first.len()), second).map(drop)
}
