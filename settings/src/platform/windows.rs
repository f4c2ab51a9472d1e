//! Where things are on Windows.

use std::env;
use std::path::PathBuf;

use windows_registry::{CURRENT_USER, Key, LOCAL_MACHINE};
use winsafe::{HPROCESS, TokenInfo, co};

pub const LIBRARY_NAME: &str = "VkLayer_ulpscope_precision.dll";
pub const VULKAN_KEY: &str = r"Software\Khronos\Vulkan";

/// vkconfig lists its settings file in the registry. Khronos's layers let the machine's list come
/// first, and an elevated program read no other.
pub(crate) fn configured_file(_name: &str) -> Option<PathBuf> {
    let hives = [LOCAL_MACHINE].into_iter().chain((!is_elevated()).then_some(CURRENT_USER));
    hives.flat_map(|hive| registered(hive, "Settings")).find(|path| path.is_file())
}

/// The files under one of Khronos's keys. Each is the name of a value, which is 0 unless it is turned off.
pub fn registered(hive: &Key, list: &str) -> Vec<PathBuf> {
    let Ok(key) = hive.open(format!(r"{VULKAN_KEY}\{list}")) else { return Vec::new() };
    let names = key.values().into_iter().flatten().map(|(name, _)| name);
    names.filter(|name| key.get_u32(name).is_ok_and(|it| it == 0)).map(PathBuf::from).collect()
}

/// Whether this process runs as an administrator.
pub fn is_elevated() -> bool {
    let Ok(token) = HPROCESS::GetCurrentProcess().OpenProcessToken(co::TOKEN::QUERY) else {
        return false;
    };
    let answer = token.GetTokenInformation(co::TOKEN_INFORMATION_CLASS::Elevation);
    matches!(answer, Ok(TokenInfo::Elevation(it)) if it.TokenIsElevated())
}

/// Where a user's programs keep what they can make again.
pub fn cache_folder() -> Option<PathBuf> {
    env::var_os("LOCALAPPDATA").map(PathBuf::from).filter(|it| it.is_absolute())
}
