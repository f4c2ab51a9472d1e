//! The layer's side of the loader's interface, version 2.

/// bindgen's output for `vk_layer.h`; `docs/layer.md` has the command.
#[allow(dead_code, non_camel_case_types)]
#[rustfmt::skip]
pub mod bindings;
pub mod placement;

/// The Vulkan types that the bindings name, as ash has them.
#[allow(non_camel_case_types)]
mod aliases {
    use ash::vk;
    pub use ash::vk::{
        Device as VkDevice, ExtensionProperties as VkExtensionProperties, Instance as VkInstance,
        PFN_vkVoidFunction, PhysicalDevice as VkPhysicalDevice, Result as VkResult,
        StructureType as VkStructureType,
    };

    pub type VkAllocationCallbacks = vk::AllocationCallbacks<'static>;
    pub type VkDeviceCreateInfo = vk::DeviceCreateInfo<'static>;
    pub type PFN_vkDestroyDevice = Option<vk::PFN_vkDestroyDevice>;
    pub type PFN_vkGetDeviceProcAddr = Option<vk::PFN_vkGetDeviceProcAddr>;
    pub type PFN_vkGetInstanceProcAddr = Option<vk::PFN_vkGetInstanceProcAddr>;
}

use std::ffi::c_void;
use std::sync::{Arc, PoisonError, RwLock};

use ash::vk::{self, Handle, StructureType};
use bindings::{
    PFN_vkSetDeviceLoaderData, VK_LAYER_LINK_INFO, VK_LOADER_DATA_CALLBACK,
    VkLayerDeviceCreateInfo, VkLayerDeviceLink, VkLayerFunction, VkLayerInstanceCreateInfo,
    VkLayerInstanceLink,
};

use crate::chain;

/// The loader's cursor in its list of layers. Each layer moves it on before it calls down.
pub struct Link<T> {
    cursor: *mut *mut T,
    next: *mut T,
}

impl<T> Link<T> {
    /// Points the cursor at the next layer's link. Call this before every attempt to call down,
    /// since the layers beneath move the cursor further.
    ///
    /// # Safety
    ///
    /// The `vkCreateInstance` or `vkCreateDevice` call that the link came from must not have
    /// returned.
    pub unsafe fn advance(&self) {
        // SAFETY: the cursor is the `pLayerInfo` of the loader's structure, which lives until the
        // create call returns. The loader rule "Layer Dispatch Initialization" has each layer write
        // it.
        unsafe { *self.cursor = self.next };
    }
}

/// This layer's link in the loader's list, and the next layer's lookup function.
///
/// # Safety
///
/// `info` must be the valid argument of a `vkCreateInstance` call that came through the loader and
/// has not returned.
pub unsafe fn instance_link(
    info: &vk::InstanceCreateInfo,
) -> Option<(Link<VkLayerInstanceLink>, vk::PFN_vkGetInstanceProcAddr)> {
    // SAFETY: by the loader rule "Layer Dispatch Initialization", a node with this `sType` is a
    // `VkLayerInstanceCreateInfo`. If its `function` is `VK_LAYER_LINK_INFO`, its union holds
    // `pLayerInfo`, which points to a link that lives until the call returns.
    unsafe {
        let mut found = chain::of_type(info.p_next, StructureType::LOADER_INSTANCE_CREATE_INFO)
            .map(|node| node.cast::<VkLayerInstanceCreateInfo>().cast_mut());
        let found = found.find(|&node| (*node).function == VK_LAYER_LINK_INFO)?;
        let cursor = &raw mut (*found).u.pLayerInfo;
        let link = (*cursor).as_ref()?;
        Some((Link { cursor, next: link.pNext }, link.pfnNextGetInstanceProcAddr?))
    }
}

/// This layer's link in the loader's list, and the next layer's two lookup functions.
///
/// # Safety
///
/// `info` must be the valid argument of a `vkCreateDevice` call that came through the loader and
/// has not returned.
pub unsafe fn device_link(
    info: &vk::DeviceCreateInfo,
) -> Option<(Link<VkLayerDeviceLink>, vk::PFN_vkGetInstanceProcAddr, vk::PFN_vkGetDeviceProcAddr)> {
    // SAFETY: by the loader rule "Layer Dispatch Initialization", the union of the node with
    // `VK_LAYER_LINK_INFO` holds `pLayerInfo`, which points to a link that lives until the call
    // returns.
    unsafe {
        let found = device_info(info, VK_LAYER_LINK_INFO)?;
        let cursor = &raw mut (*found).u.pLayerInfo;
        let link = (*cursor).as_ref()?;
        let lookups = (link.pfnNextGetInstanceProcAddr?, link.pfnNextGetDeviceProcAddr?);
        Some((Link { cursor, next: link.pNext }, lookups.0, lookups.1))
    }
}

/// The loader's function that gives an object its dispatch table. The loader does that for the
/// application's command buffers, but never sees those that a layer allocates.
///
/// # Safety
///
/// `info` must be the valid argument of a `vkCreateDevice` call that came through the loader and
/// has not returned.
pub unsafe fn set_loader_data(info: &vk::DeviceCreateInfo) -> PFN_vkSetDeviceLoaderData {
    // SAFETY: by the loader rule "Creating New Dispatchable Objects", the union of the node with
    // `VK_LOADER_DATA_CALLBACK` holds `pfnSetDeviceLoaderData`.
    unsafe { (*device_info(info, VK_LOADER_DATA_CALLBACK)?).u.pfnSetDeviceLoaderData }
}

/// The loader's structure in the chain that serves this `function`.
///
/// # Safety
///
/// `info` must be a valid `VkDeviceCreateInfo`, including its chain.
unsafe fn device_info(
    info: &vk::DeviceCreateInfo,
    function: VkLayerFunction,
) -> Option<*mut VkLayerDeviceCreateInfo> {
    // SAFETY: the chain is valid, and by the loader rule "Layer Dispatch Initialization" a node
    // with this `sType` is a `VkLayerDeviceCreateInfo`.
    unsafe {
        chain::of_type(info.p_next, StructureType::LOADER_DEVICE_CREATE_INFO)
            .map(|node| node.cast::<VkLayerDeviceCreateInfo>().cast_mut())
            .find(|&node| (*node).function == function)
    }
}

/// Finds the state of an instance or a device from any dispatchable handle that descends from it.
pub struct Registry<T>(RwLock<Vec<(usize, Arc<T>)>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Registry(RwLock::new(Vec::new()))
    }

    /// # Safety
    ///
    /// `handle` must be null or a live dispatchable handle.
    pub unsafe fn insert(&self, handle: impl Handle, state: T) {
        // SAFETY: the handle is null or a live dispatchable one, by this function's contract.
        let key = unsafe { dispatch_key(handle) };
        let mut entries = self.0.write().unwrap_or_else(PoisonError::into_inner);
        entries.retain(|&(other, _)| other != key);
        entries.push((key, Arc::new(state)));
    }

    /// # Safety
    ///
    /// `handle` must be null or a live dispatchable handle.
    pub unsafe fn get(&self, handle: impl Handle) -> Option<Arc<T>> {
        // SAFETY: the handle is null or a live dispatchable one, by this function's contract.
        let key = unsafe { dispatch_key(handle) };
        let entries = self.0.read().unwrap_or_else(PoisonError::into_inner);
        entries.iter().find(|&&(other, _)| other == key).map(|(_, state)| state.clone())
    }

    /// # Safety
    ///
    /// `handle` must be null or a live dispatchable handle, so call this before the driver destroys
    /// the object.
    pub unsafe fn remove(&self, handle: impl Handle) -> Option<Arc<T>> {
        // SAFETY: the handle is null or a live dispatchable one, by this function's contract.
        let key = unsafe { dispatch_key(handle) };
        let mut entries = self.0.write().unwrap_or_else(PoisonError::into_inner);
        let index = entries.iter().position(|&(other, _)| other == key)?;
        Some(entries.swap_remove(index).1)
    }
}

/// The address of the loader's dispatch table, or 0 for a null handle. An instance shares it with
/// its physical devices, and a device with its queues and command buffers.
///
/// # Safety
///
/// `handle` must be null, or a live instance, physical device, device, queue or command buffer.
unsafe fn dispatch_key(handle: impl Handle) -> usize {
    let object = handle.as_raw() as usize as *const *const c_void;
    // SAFETY: a dispatchable handle is a pointer to an object whose first word is the address of
    // its dispatch table. The loader rule "Hash Maps" recommends that address as a layer's key.
    unsafe { object.as_ref() }.map_or(0, |table| table.addr())
}
