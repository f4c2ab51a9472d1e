//! Where things are on Linux.

use std::env;
use std::path::PathBuf;

pub const LIBRARY_NAME: &str = "libVkLayer_ulpscope_precision.so";

/// Where vkconfig keeps its settings file.
pub(crate) fn configured_file(name: &str) -> Option<PathBuf> {
    Some(user_folder("XDG_DATA_HOME", ".local/share")?.join("vulkan/settings.d").join(name))
}

/// Where a user's programs keep what they can make again.
pub fn cache_folder() -> Option<PathBuf> {
    user_folder("XDG_CACHE_HOME", ".cache").filter(|it| it.is_absolute())
}

/// The folder that an XDG variable names, or else its default in the home folder.
pub fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let path_in = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    path_in(variable).or_else(|| Some(path_in("HOME")?.join(under_home)))
}
