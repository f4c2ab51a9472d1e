//! A second queue, which has a handle of its own and does its work on the real driver's only one.
//! It takes submissions and labels, and no other call.

use std::sync::atomic::AtomicUsize;
use std::sync::{Mutex, OnceLock};

use ash::vk::{self, Handle};

use crate::icd::{Function, swap};

/// What the loader expects in the first word of a new dispatchable object.
const LOADER_MAGIC: usize = 0x01cd_c0de;

/// The object that the second queue's handle points to. The loader puts its dispatch table here.
static SECOND: AtomicUsize = AtomicUsize::new(LOADER_MAGIC);
/// The real queue, which two threads must not use at once.
static REAL_QUEUE: Mutex<vk::Queue> = Mutex::new(vk::Queue::null());

static FAMILIES: OnceLock<vk::PFN_vkGetPhysicalDeviceQueueFamilyProperties> = OnceLock::new();
static CREATE_DEVICE: OnceLock<vk::PFN_vkCreateDevice> = OnceLock::new();
static GET_QUEUE: OnceLock<vk::PFN_vkGetDeviceQueue> = OnceLock::new();
static SUBMIT: OnceLock<vk::PFN_vkQueueSubmit> = OnceLock::new();
static BEGIN_LABEL: OnceLock<vk::PFN_vkQueueBeginDebugUtilsLabelEXT> = OnceLock::new();
static END_LABEL: OnceLock<vk::PFN_vkQueueEndDebugUtilsLabelEXT> = OnceLock::new();

/// # Safety
///
/// `real` must be the real driver's function of this name.
pub unsafe fn intercept(name: &[u8], real: Function) -> Function {
    // SAFETY: each arm pairs a name with the type that Vulkan declares for it.
    unsafe {
        match name {
            b"vkGetPhysicalDeviceQueueFamilyProperties" => swap(&FAMILIES, real, families),
            b"vkCreateDevice" => swap(&CREATE_DEVICE, real, create_device),
            b"vkGetDeviceQueue" => swap(&GET_QUEUE, real, get_queue),
            b"vkQueueSubmit" => swap(&SUBMIT, real, submit),
            b"vkQueueBeginDebugUtilsLabelEXT" => swap(&BEGIN_LABEL, real, ignore_label),
            b"vkQueueEndDebugUtilsLabelEXT" => swap(&END_LABEL, real, ignore_end),
            _ => real,
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkGetPhysicalDeviceQueueFamilyProperties`.
unsafe extern "system" fn families(
    physical: vk::PhysicalDevice,
    count: *mut u32,
    out: *mut vk::QueueFamilyProperties,
) {
    // SAFETY: unless `out` is null, the real driver has written `*count` families there.
    unsafe {
        FAMILIES.wait()(physical, count, out);
        if !out.is_null() && *count > 0 {
            (*out).queue_count = 2;
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkCreateDevice`.
unsafe extern "system" fn create_device(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    device: *mut vk::Device,
) -> vk::Result {
    let one = [vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0])];
    // SAFETY: the copy of a valid `info` stays valid with one queue of the first family.
    unsafe { CREATE_DEVICE.wait()(physical, &(*info).queue_create_infos(&one), allocator, device) }
}

/// # Safety
///
/// The arguments must be valid for `vkGetDeviceQueue`.
unsafe extern "system" fn get_queue(
    device: vk::Device,
    family: u32,
    index: u32,
    queue: *mut vk::Queue,
) {
    // SAFETY: the device has a first queue, and `queue` may be written.
    unsafe {
        GET_QUEUE.wait()(device, family, 0, queue);
        *REAL_QUEUE.lock().unwrap() = *queue;
        if index > 0 {
            *queue = vk::Queue::from_raw(SECOND.as_ptr().expose_provenance() as u64);
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkQueueSubmit`.
unsafe extern "system" fn submit(
    _: vk::Queue,
    count: u32,
    batches: *const vk::SubmitInfo<'_>,
    fence: vk::Fence,
) -> vk::Result {
    let queue = REAL_QUEUE.lock().unwrap();
    // SAFETY: the lock gives this thread the real queue, and the other arguments are unchanged.
    unsafe { SUBMIT.wait()(*queue, count, batches, fence) }
}

extern "system" fn ignore_label(_: vk::Queue, _: *const vk::DebugUtilsLabelEXT<'_>) {}

extern "system" fn ignore_end(_: vk::Queue) {}
