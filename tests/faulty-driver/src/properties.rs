//! Devices that say what hardware says: that they are a discrete GPU, or that their vertex shaders
//! cannot store, as on most Mali GPUs.

use std::sync::OnceLock;

use ash::vk;

use crate::icd::{Function, swap};

static PROPERTIES: OnceLock<vk::PFN_vkGetPhysicalDeviceProperties> = OnceLock::new();
static FEATURES: OnceLock<vk::PFN_vkGetPhysicalDeviceFeatures> = OnceLock::new();

/// # Safety
///
/// `real` must be the real driver's `vkGetPhysicalDeviceProperties`.
pub unsafe fn as_discrete(real: Function) -> Function {
    // SAFETY: `properties` has the signature of that function.
    unsafe { swap(&PROPERTIES, real, properties) }
}

/// # Safety
///
/// `real` must be the real driver's `vkGetPhysicalDeviceFeatures`.
pub unsafe fn without_vertex_stores(real: Function) -> Function {
    // SAFETY: `features` has the signature of that function.
    unsafe { swap(&FEATURES, real, features) }
}

/// # Safety
///
/// The arguments must be valid for `vkGetPhysicalDeviceFeatures`.
unsafe extern "system" fn features(
    physical: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceFeatures,
) {
    // SAFETY: that function requires `out` to point to a structure that may be written.
    unsafe {
        FEATURES.wait()(physical, out);
        (*out).vertex_pipeline_stores_and_atomics = vk::FALSE;
    }
}

/// # Safety
///
/// The arguments must be valid for `vkGetPhysicalDeviceProperties`.
unsafe extern "system" fn properties(
    physical: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceProperties,
) {
    // SAFETY: that function requires `out` to point to a structure that may be written.
    unsafe {
        PROPERTIES.wait()(physical, out);
        (*out).device_type = vk::PhysicalDeviceType::DISCRETE_GPU;
    }
}
