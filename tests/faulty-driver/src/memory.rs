//! The memory of a discrete GPU: video memory that cannot be mapped, and cached memory that is not
//! coherent. The host sees a copy of the latter, which changes only where it is invalidated.

use std::collections::BTreeMap;
use std::ffi::c_void;
use std::sync::{Mutex, OnceLock};

use ash::vk::{self, MemoryPropertyFlags as Flags};

use crate::icd::{Function, swap};

/// These follow the real driver's only type, which all of them are made of.
const VIDEO: u32 = 1;
const CACHED: u32 = 2;

struct Allocation {
    kind: u32,
    bytes: usize,
    /// The address of the real mapping, and what the host sees in its place.
    mapping: Option<(usize, Vec<u64>)>,
}

static ALLOCATIONS: Mutex<BTreeMap<vk::DeviceMemory, Allocation>> = Mutex::new(BTreeMap::new());
static PROPERTIES: OnceLock<vk::PFN_vkGetPhysicalDeviceMemoryProperties> = OnceLock::new();
static REQUIREMENTS: OnceLock<vk::PFN_vkGetBufferMemoryRequirements> = OnceLock::new();
static ALLOCATE: OnceLock<vk::PFN_vkAllocateMemory> = OnceLock::new();
static MAP: OnceLock<vk::PFN_vkMapMemory> = OnceLock::new();
static INVALIDATE: OnceLock<vk::PFN_vkInvalidateMappedMemoryRanges> = OnceLock::new();

/// # Safety
///
/// `real` must be the real driver's function of this name.
pub unsafe fn intercept(name: &[u8], real: Function) -> Function {
    // SAFETY: each arm pairs a name with the type that Vulkan declares for it.
    unsafe {
        match name {
            b"vkGetPhysicalDeviceMemoryProperties" => swap(&PROPERTIES, real, properties),
            b"vkGetBufferMemoryRequirements" => swap(&REQUIREMENTS, real, requirements),
            b"vkAllocateMemory" => swap(&ALLOCATE, real, allocate),
            b"vkMapMemory" => swap(&MAP, real, map),
            b"vkInvalidateMappedMemoryRanges" => swap(&INVALIDATE, real, invalidate),
            _ => real,
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkGetPhysicalDeviceMemoryProperties`.
unsafe extern "system" fn properties(
    physical: vk::PhysicalDevice,
    out: *mut vk::PhysicalDeviceMemoryProperties,
) {
    let flags = [
        Flags::DEVICE_LOCAL | Flags::HOST_VISIBLE | Flags::HOST_COHERENT,
        Flags::DEVICE_LOCAL,
        Flags::HOST_VISIBLE | Flags::HOST_CACHED,
    ];
    // SAFETY: `out` points to a structure that may be written.
    unsafe {
        PROPERTIES.wait()(physical, out);
        *out = (*out)
            .memory_types(&flags.map(|flags| vk::MemoryType::default().property_flags(flags)));
    }
}

/// # Safety
///
/// The arguments must be valid for `vkGetBufferMemoryRequirements`.
unsafe extern "system" fn requirements(
    device: vk::Device,
    buffer: vk::Buffer,
    out: *mut vk::MemoryRequirements,
) {
    // SAFETY: `out` points to a structure that may be written.
    unsafe {
        REQUIREMENTS.wait()(device, buffer, out);
        (*out).memory_type_bits |= 1 << VIDEO | 1 << CACHED;
    }
}

/// # Safety
///
/// The arguments must be valid for `vkAllocateMemory`.
unsafe extern "system" fn allocate(
    device: vk::Device,
    info: *const vk::MemoryAllocateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    out: *mut vk::DeviceMemory,
) -> vk::Result {
    // SAFETY: `info` stays valid with the real driver's only type, and a success has written `*out`.
    unsafe {
        ALLOCATE.wait()(device, &(*info).memory_type_index(0), allocator, out).result().unwrap();
        let (kind, bytes) = ((*info).memory_type_index, (*info).allocation_size as usize);
        ALLOCATIONS.lock().unwrap().insert(*out, Allocation { kind, bytes, mapping: None });
    }
    vk::Result::SUCCESS
}

/// # Safety
///
/// The arguments must be valid for `vkMapMemory`.
unsafe extern "system" fn map(
    device: vk::Device,
    memory: vk::DeviceMemory,
    offset: u64,
    size: u64,
    flags: vk::MemoryMapFlags,
    out: *mut *mut c_void,
) -> vk::Result {
    let mut allocations = ALLOCATIONS.lock().unwrap();
    let allocation = allocations.get_mut(&memory).unwrap();
    assert_ne!(allocation.kind, VIDEO, "video memory cannot be mapped");
    // SAFETY: the real driver gets the arguments unchanged, and its success has written `*out`.
    unsafe {
        MAP.wait()(device, memory, offset, size, flags, out).result().unwrap();
        if allocation.kind == CACHED {
            assert_eq!(offset, 0);
            let mapping = ((*out).expose_provenance(), vec![0; allocation.bytes.div_ceil(8)]);
            *out = allocation.mapping.insert(mapping).1.as_mut_ptr().cast();
        }
    }
    vk::Result::SUCCESS
}

/// # Safety
///
/// The arguments must be valid for `vkInvalidateMappedMemoryRanges`, with no range of `VK_WHOLE_SIZE`.
unsafe extern "system" fn invalidate(
    _: vk::Device,
    count: u32,
    ranges: *const vk::MappedMemoryRange<'_>,
) -> vk::Result {
    // SAFETY: there are `count` ranges, and each lies within the real mapping and its copy.
    unsafe {
        for range in std::slice::from_raw_parts(ranges, count as usize) {
            let mut allocations = ALLOCATIONS.lock().unwrap();
            let Some((real, copy)) = &mut allocations.get_mut(&range.memory).unwrap().mapping
            else {
                continue;
            };
            let (offset, size) = (range.offset as usize, range.size as usize);
            let real = std::ptr::with_exposed_provenance::<u8>(*real + offset);
            copy.as_mut_ptr().cast::<u8>().add(offset).copy_from(real, size);
        }
    }
    vk::Result::SUCCESS
}
