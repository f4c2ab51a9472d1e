//! `VK_EXT_layer_settings`: the settings that an application passes, and where it is offered.

use std::ffi::c_char;

use ash::vk::{self, LayerSettingTypeEXT as Type};
use ulpscope_settings::LAYER_NAME;

use crate::loader::bindings::VkEnumerateInstanceExtensionPropertiesChain;
use crate::{chain, ffi};

/// The application's settings for this layer, as names and values. The values are turned into the
/// text that an environment variable would hold, so that one parser serves both.
///
/// # Safety
///
/// `info` must be a valid `VkInstanceCreateInfo`, including its chain.
pub unsafe fn of(info: &vk::InstanceCreateInfo) -> Vec<(String, String)> {
    // SAFETY: the chain is valid, so a node with this `sType` is a `VkLayerSettingsCreateInfoEXT`.
    // Vulkan requires it to point to `settingCount` valid settings, whose names end in a NUL.
    unsafe {
        chain::of_type(info.p_next, vk::StructureType::LAYER_SETTINGS_CREATE_INFO_EXT)
            .map(|node| &*node.cast::<vk::LayerSettingsCreateInfoEXT>())
            .flat_map(|info| ffi::slice(info.p_settings, info.setting_count))
            .filter(|setting| ffi::string(setting.p_layer_name) == LAYER_NAME)
            .map(|setting| (ffi::string(setting.p_setting_name), values(setting).join(",")))
            .collect()
    }
}

/// Each value of a setting, as text.
///
/// # Safety
///
/// `setting` must be a valid `VkLayerSettingEXT`.
unsafe fn values(setting: &vk::LayerSettingEXT) -> Vec<String> {
    /// # Safety
    ///
    /// `setting` must be valid, and `T` must be the type of its values.
    unsafe fn shown<T: ToString>(setting: &vk::LayerSettingEXT) -> Vec<String> {
        // SAFETY: a valid setting points to `valueCount` values of its type, which is `T` by this
        // function's contract.
        let values = unsafe { ffi::slice(setting.p_values.cast::<T>(), setting.value_count) };
        values.iter().map(T::to_string).collect()
    }
    // SAFETY: each arm uses the C type that Vulkan gives to that `VkLayerSettingTypeEXT`. A
    // `VkBool32` is a `u32`, and strings are an array of pointers to NUL-terminated text.
    unsafe {
        match setting.ty {
            Type::BOOL32 | Type::UINT32 => shown::<u32>(setting),
            Type::INT32 => shown::<i32>(setting),
            Type::INT64 => shown::<i64>(setting),
            Type::UINT64 => shown::<u64>(setting),
            Type::FLOAT32 => shown::<f32>(setting),
            Type::FLOAT64 => shown::<f64>(setting),
            Type::STRING => {
                let strings = setting.p_values.cast::<*const c_char>();
                ffi::slice(strings, setting.value_count).iter().map(|&s| ffi::string(s)).collect()
            }
            unknown => vec![format!("a value of type {unknown:?}")],
        }
    }
}

/// Lists `VK_EXT_layer_settings` only for an application that asks about a layer by name.
///
/// The loader adds an implicit layer's extensions to the general list. But a loader that is older
/// than this extension refuses to enable it. An application that enables everything on that list,
/// as vulkaninfo does, would then fail to create its instance.
///
/// # Safety
///
/// `chain` must be the loader's link for this call. The other arguments must be valid for
/// `vkEnumerateInstanceExtensionProperties`.
pub unsafe fn enumerate_extensions(
    chain: &VkEnumerateInstanceExtensionPropertiesChain,
    layer: *const c_char,
    count: *mut u32,
    out: *mut vk::ExtensionProperties,
) -> Option<vk::Result> {
    let next = chain.pfnNextLayer?;
    // SAFETY: by the loader rule "Pre-Instance Functions", `pfnNextLayer` is called with
    // `pNextLink` and then the usual arguments. `all` has room for the `length` entries that we ask
    // for. Vulkan requires `count` to be valid, and `out` to be null or have room for `*count`
    // entries, and no more than that are written.
    unsafe {
        if !ffi::c_str(layer).is_empty() {
            return Some(next(chain.pNextLink, layer, count, out));
        }
        let mut length = 0;
        next(chain.pNextLink, layer, &mut length, std::ptr::null_mut()).result().ok()?;
        let mut all = vec![vk::ExtensionProperties::default(); length as usize];
        if next(chain.pNextLink, layer, &mut length, all.as_mut_ptr()).as_raw() < 0 {
            return None;
        }
        all.truncate(length as usize);
        all.retain(|found| found.extension_name_as_c_str() != Ok(ash::ext::layer_settings::NAME));
        let mut written = all.len();
        if !out.is_null() {
            written = written.min(*count as usize);
            out.copy_from_nonoverlapping(all.as_ptr(), written);
        }
        *count = written as u32;
        Some(if written < all.len() { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS })
    }
}
