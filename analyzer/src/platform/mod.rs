//! All that differs between systems. Each of the two files has the same public items.

#[cfg_attr(unix, path = "linux.rs")]
#[cfg_attr(windows, path = "windows.rs")]
mod system;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, io};

pub use system::*;
pub use ulpscope_settings::platform::cache_folder;

/// The paths in a variable, or in `default` if it is unset or empty.
pub fn list(variable: &str, default: &str) -> Vec<PathBuf> {
    let value = env::var_os(variable).filter(|value| !value.is_empty()).unwrap_or(default.into());
    env::split_paths(&value).filter(|path| !path.as_os_str().is_empty()).collect()
}

/// Whether files could be created in `folder`, which need not exist yet. Nothing is changed.
pub fn check_writable(folder: &Path) -> io::Result<()> {
    match folder.ancestors().find(|path| path.exists()).unwrap_or(Path::new(".")) {
        existing if existing.is_dir() => check_can_create_in(existing),
        _ => Err(io::ErrorKind::NotADirectory.into()),
    }
}

/// Notes a request to stop, so that a command can save its work before it ends.
pub struct Interruption(Arc<AtomicBool>);

impl Interruption {
    pub fn watch() -> io::Result<Interruption> {
        Ok(Interruption(flag_of_stop_requests()?))
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
