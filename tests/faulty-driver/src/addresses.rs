//! A device without `bufferDeviceAddress`. The validation layer reports any use of that feature.

use std::ffi::c_char;
use std::sync::OnceLock;
use std::{ptr, slice};

use ash::vk;

use crate::icd::{Function, swap};

static FEATURES: OnceLock<vk::PFN_vkGetPhysicalDeviceFeatures2> = OnceLock::new();
static EXTENSIONS: OnceLock<vk::PFN_vkEnumerateDeviceExtensionProperties> = OnceLock::new();

/// # Safety
///
/// `real` must be the real driver's function of this name.
pub unsafe fn intercept(name: &[u8], real: Function) -> Function {
    // SAFETY: each arm pairs a name with the type that Vulkan declares for it.
    unsafe {
        match name {
            b"vkGetPhysicalDeviceFeatures2" | b"vkGetPhysicalDeviceFeatures2KHR" => {
                swap(&FEATURES, real, features)
            }
            b"vkEnumerateDeviceExtensionProperties" => swap(&EXTENSIONS, real, extensions),
            _ => real,
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkGetPhysicalDeviceFeatures2`.
unsafe extern "system" fn features(
    physical: vk::PhysicalDevice,
    all: *mut vk::PhysicalDeviceFeatures2<'_>,
) {
    // SAFETY: `all` starts a valid chain that may be written, in which each `sType` gives the type.
    unsafe {
        FEATURES.wait()(physical, all);
        let mut node = all.cast::<vk::BaseOutStructure>();
        while !node.is_null() {
            match (*node).s_type {
                vk::StructureType::PHYSICAL_DEVICE_VULKAN_1_2_FEATURES => {
                    (*node.cast::<vk::PhysicalDeviceVulkan12Features>()).buffer_device_address = 0;
                }
                vk::StructureType::PHYSICAL_DEVICE_BUFFER_DEVICE_ADDRESS_FEATURES => {
                    let features = node.cast::<vk::PhysicalDeviceBufferDeviceAddressFeatures>();
                    (*features).buffer_device_address = 0;
                }
                _ => {}
            }
            node = (*node).p_next;
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkEnumerateDeviceExtensionProperties`.
unsafe extern "system" fn extensions(
    physical: vk::PhysicalDevice,
    layer: *const c_char,
    count: *mut u32,
    out: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: `all` has room for as many extensions as the driver has counted. `count` may be read
    // and written, and `out` is null or has room for `*count` extensions.
    unsafe {
        let (real, mut total) = (EXTENSIONS.wait(), 0);
        real(physical, layer, &mut total, ptr::null_mut()).result().unwrap();
        let mut all = vec![vk::ExtensionProperties::default(); total as usize];
        real(physical, layer, &mut total, all.as_mut_ptr()).result().unwrap();
        all.retain(|it| {
            !it.extension_name_as_c_str().unwrap().to_bytes().ends_with(b"_buffer_device_address")
        });
        let given = if out.is_null() { all.len() } else { all.len().min(*count as usize) };
        if !out.is_null() {
            slice::from_raw_parts_mut(out, given).copy_from_slice(&all[..given]);
        }
        *count = given as u32;
        if given < all.len() { vk::Result::INCOMPLETE } else { vk::Result::SUCCESS }
    }
}
