//! Takes the layer's place in the chain: where the loader put it, or beneath a capture layer.
//!
//! A capture layer beneath ours would record rewritten shaders. These hold buffer addresses of this
//! run, so the replay would crash. To avoid that, the entry points that the loader sees do no work
//! of their own. They insert the layer's real entry points into the rest of the chain, as one more
//! link after the last capture layer, and forward each call.

use std::ffi::{c_char, c_void};

use ash::vk;

use super::bindings::{VkLayerDeviceLink, VkLayerInstanceLink};
use super::{Link, Registry};
use crate::ffi::{self, erase};
use crate::{hooks, instance, platform};

/// A capture layer is recognised by one of these in the file name of its library.
const CAPTURE_LAYERS: [&str; 3] = ["gfxreconstruct", "renderdoc", "vktrace"];

// These map each instance and device to the lookup function of its first link. This module does not
// intercept their destruction, so an entry stays until a new object has its key.
static INSTANCES: Registry<(vk::Instance, vk::PFN_vkGetInstanceProcAddr)> = Registry::new();
static DEVICES: Registry<vk::PFN_vkGetDeviceProcAddr> = Registry::new();

/// The `vkGetInstanceProcAddr` that the loader sees.
///
/// # Safety
///
/// `handle` must be null or a live instance, and `name` a NUL-terminated string.
pub unsafe extern "system" fn get_instance_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: `name` ends in a NUL and `handle` is null or a live instance, by this function's
    // contract. The stored lookup is the next link's, which requires the same.
    unsafe {
        match ffi::c_str(name).to_bytes() {
            b"vkGetInstanceProcAddr" => erase(get_instance_proc_addr as _),
            b"vkGetDeviceProcAddr" => erase(get_device_proc_addr as _),
            b"vkCreateInstance" => erase(create_instance as _),
            b"vkCreateDevice" => erase(create_device as _),
            _ => INSTANCES.get(handle)?.1(handle, name),
        }
    }
}

/// The `vkGetDeviceProcAddr` that the loader sees.
///
/// # Safety
///
/// `handle` must be a live device, and `name` a NUL-terminated string.
pub unsafe extern "system" fn get_device_proc_addr(
    handle: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: `name` ends in a NUL and `handle` is a live device, by this function's contract. The
    // stored lookup is the next link's, which requires the same.
    unsafe {
        match ffi::c_str(name).to_bytes() {
            b"vkGetDeviceProcAddr" => erase(get_device_proc_addr as _),
            _ => DEVICES.get(handle)?(handle, name),
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkCreateInstance`, and the call must come through the loader.
unsafe extern "system" fn create_instance(
    info: *const vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: this follows the loader rule "Layer Dispatch Initialization", with our copy of the
    // list in place of the loader's. Layers read the list only during the call, and `links` lives
    // until it returns. `*handle` is read only after a success has written it.
    let result = ffi::contain(|| unsafe {
        let links = with_our_link(super::instance_link(&*info)?.0);
        let lookup = links.first()?.pfnNextGetInstanceProcAddr?;
        let next = lookup(vk::Instance::null(), c"vkCreateInstance".as_ptr());
        let result = ffi::typed::<vk::PFN_vkCreateInstance>(next)?(info, allocator, handle);
        if result == vk::Result::SUCCESS {
            INSTANCES.insert(*handle, (*handle, lookup));
        }
        Some(result)
    });
    result.flatten().unwrap_or(vk::Result::ERROR_INITIALIZATION_FAILED)
}

/// # Safety
///
/// The arguments must be valid for `vkCreateDevice`, and the call must come through the loader.
unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: this follows the loader rule "Layer Dispatch Initialization", with our copy of the
    // list in place of the loader's. Layers read the list only during the call, and `links` lives
    // until it returns. `*handle` is read only after a success has written it.
    let result = ffi::contain(|| unsafe {
        let links = with_our_link(super::device_link(&*info)?.0);
        let first = links.first()?;
        let lookups = (first.pfnNextGetInstanceProcAddr?, first.pfnNextGetDeviceProcAddr?);
        let next = lookups.0(INSTANCES.get(physical)?.0, c"vkCreateDevice".as_ptr());
        let result = ffi::typed::<vk::PFN_vkCreateDevice>(next)?(physical, info, allocator, handle);
        if result == vk::Result::SUCCESS {
            DEVICES.insert(*handle, lookups.1);
        }
        Some(result)
    });
    result.flatten().unwrap_or(vk::Result::ERROR_INITIALIZATION_FAILED)
}

/// Copies the rest of the loader's list, and inserts our own link. The caller calls down through
/// the first link of the result, so the cursor is left at the second.
///
/// # Safety
///
/// `link` must come from a create call that has not returned, and must not have been advanced. The
/// cursor then points into the result, which must stay alive and unchanged until the call down has
/// returned.
unsafe fn with_our_link<T: Node>(link: Link<T>) -> Vec<T> {
    let mut links: Vec<T> = Vec::new();
    // SAFETY: during the create call the cursor leads to the loader's null-terminated list, whose
    // nodes hold only pointers and can be copied. With our link there are at least two, so every
    // `start.add` is in bounds, and `links` does not grow after `start` is taken.
    unsafe {
        let mut node = *link.cursor;
        while !node.is_null() {
            links.push(node.read());
            node = *(*node).next();
        }
        let is_capture = |link: &T| {
            let library = platform::library_name(link.function());
            CAPTURE_LAYERS.iter().any(|name| library.contains(name))
        };
        // The last link leads to the loader itself, and is never a capture layer. So there is
        // always a link that ours can be inserted before.
        let place = links[..links.len() - 1].iter().rposition(is_capture).map_or(0, |at| at + 1);
        links.insert(place, links[place].ours());
        let start = links.as_mut_ptr();
        (1..links.len()).for_each(|index| *(*start.add(index - 1)).next() = start.add(index));
        *link.cursor = start.add(1);
    }
    links
}

/// A link of an instance's chain, or of a device's.
trait Node: Sized {
    fn next(&mut self) -> &mut *mut Self;
    /// A function of the layer that the link leads to.
    fn function(&self) -> *const c_void;
    /// A link to the layer's real entry points, to go before this one.
    fn ours(&self) -> Self;
}

macro_rules! node {
    ($Link:ident { $($field:ident: $ours:expr),* }) => {
        impl Node for $Link {
            fn next(&mut self) -> &mut *mut Self {
                &mut self.pNext
            }

            fn function(&self) -> *const c_void {
                self.pfnNextGetInstanceProcAddr.map_or(std::ptr::null(), |function| function as _)
            }

            fn ours(&self) -> Self {
                $Link { $($field: Some($ours),)* ..*self }
            }
        }
    };
}

node!(VkLayerInstanceLink { pfnNextGetInstanceProcAddr: instance::get_proc_addr });
node!(VkLayerDeviceLink {
    pfnNextGetInstanceProcAddr: instance::get_proc_addr,
    pfnNextGetDeviceProcAddr: hooks::get_proc_addr
});
