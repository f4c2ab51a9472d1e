//! The Vulkan objects that the layer makes for itself. All of them live as long as the device.

use std::cmp::Reverse;
use std::ffi::CStr;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk::{self, Handle, MemoryPropertyFlags as Memory};

use super::memory::Span;
use crate::features::{Addressing, Capabilities};
use crate::instance::Instance;
use crate::loader::bindings::PFN_vkSetDeviceLoaderData;
use crate::{ffi, loader};

/// The layout of the debug buffer needs 16 bytes. A whole cache line also keeps the counters of two
/// programs from slowing each other down.
const ALIGNMENT: u64 = 64;

pub struct Gpu {
    vk: ash::Device,
    addressing: Addressing,
    get_address: Option<vk::PFN_vkGetBufferDeviceAddress>,
    set_loader_data: PFN_vkSetDeviceLoaderData,
    memory: vk::PhysicalDeviceMemoryProperties,
    families: Vec<Family>,
    /// The queue families that the device was created with.
    used_families: Vec<u32>,
    buffers: Vec<(vk::Buffer, vk::DeviceMemory)>,
    pools: Vec<vk::CommandPool>,
    fences: Vec<vk::Fence>,
}

struct Family {
    runs_shaders: bool,
    barrier: Option<vk::CommandBuffer>,
}

impl Gpu {
    /// # Safety
    ///
    /// `vk` must be a device that has just been created from `physical` of `instance`, with the
    /// features in `capabilities`. `info` must be the argument of that call, which must not have
    /// returned, and `lookup` must find the device's functions. The result must be dropped before
    /// the device is destroyed.
    pub unsafe fn new(
        instance: &Instance,
        physical: vk::PhysicalDevice,
        vk: ash::Device,
        info: &vk::DeviceCreateInfo,
        capabilities: &Capabilities,
        lookup: impl Fn(&CStr) -> vk::PFN_vkVoidFunction,
    ) -> Gpu {
        let get_address = match capabilities.addressing {
            Addressing::Core => c"vkGetBufferDeviceAddress",
            Addressing::Khr => c"vkGetBufferDeviceAddressKHR",
            Addressing::Ext => c"vkGetBufferDeviceAddressEXT",
        };
        let family = |properties: &vk::QueueFamilyProperties| Family {
            runs_shaders: (properties.queue_flags)
                .intersects(vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE),
            barrier: None,
        };
        // SAFETY: `physical` belongs to `instance` and `info` is valid, by this function's
        // contract. The core, KHR and EXT versions of `vkGetBufferDeviceAddress` have the same
        // signature.
        unsafe {
            let families = instance.vk.get_physical_device_queue_family_properties(physical);
            let queues = ffi::slice(info.p_queue_create_infos, info.queue_create_info_count);
            let mut used_families: Vec<_> = queues.iter().map(|q| q.queue_family_index).collect();
            used_families.sort_unstable();
            used_families.dedup();
            Gpu {
                vk,
                addressing: capabilities.addressing,
                get_address: ffi::typed(lookup(get_address)),
                set_loader_data: loader::set_loader_data(info),
                memory: instance.vk.get_physical_device_memory_properties(physical),
                families: families.iter().map(family).collect(),
                used_families,
                buffers: Vec::new(),
                pools: Vec::new(),
                fences: Vec::new(),
            }
        }
    }

    /// Memory that shaders reach by address and the host by pointer. It is not zeroed.
    pub fn allocate(&mut self, words: usize) -> VkResult<Span> {
        let mut info = vk::BufferCreateInfo::default().size(words as u64 * 4 + ALIGNMENT).usage(
            vk::BufferUsageFlags::STORAGE_BUFFER | vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS,
        );
        if self.used_families.len() > 1 {
            info = info.sharing_mode(vk::SharingMode::CONCURRENT);
            info = info.queue_family_indices(&self.used_families);
        }
        let get_address = self.get_address.ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)?;
        // SAFETY: the device is alive and has buffer addresses enabled, as `new` requires. The
        // memory is host-visible and made for this buffer, and is bound before the address is asked
        // for. The buffer has `ALIGNMENT` spare bytes, so `words` words fit after the padding. They
        // stay mapped until `drop`, and `Monitor` keeps its spans no longer than its `Gpu`.
        unsafe {
            let buffer = self.vk.create_buffer(&info, None)?;
            let memory =
                self.memory_for(buffer).inspect_err(|_| self.vk.destroy_buffer(buffer, None))?;
            self.buffers.push((buffer, memory));
            self.vk.bind_buffer_memory(buffer, memory, 0)?;
            let mapped = self.vk.map_memory(memory, 0, vk::WHOLE_SIZE, <_>::default())?;
            let mapped = NonNull::new(mapped).ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)?;
            let info = vk::BufferDeviceAddressInfo::default().buffer(buffer);
            let address = get_address(self.vk.handle(), &info);
            let padding = address.next_multiple_of(ALIGNMENT) - address;
            let start = mapped.byte_add(padding as usize).cast::<AtomicU32>();
            Ok(Span::new(start, words, address + padding))
        }
    }

    /// Allocates memory that suits the buffer and that the host can read, trying the best type
    /// first.
    ///
    /// # Safety
    ///
    /// `buffer` must be a live buffer of this device.
    unsafe fn memory_for(&self, buffer: vk::Buffer) -> VkResult<vk::DeviceMemory> {
        // SAFETY: `buffer` is a live buffer of this device, by this function's contract.
        let needs = unsafe { self.vk.get_buffer_memory_requirements(buffer) };
        let mut flags = vk::MemoryAllocateFlagsInfo::default();
        if self.addressing != Addressing::Ext {
            flags = flags.flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        }
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).push_next(&mut flags);
        let mut result = Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        for index in readable_types(&self.memory, needs) {
            // SAFETY: `readable_types` gives only types that the device has, that need no extra
            // feature, and whose heap is at least as large as the allocation.
            result = result.or_else(|_| unsafe {
                self.vk.allocate_memory(&info.memory_type_index(index), None)
            });
        }
        result
    }

    pub fn runs_shaders(&self, family: u32) -> bool {
        self.families.get(family as usize).is_some_and(|family| family.runs_shaders)
    }

    /// A command buffer that makes all earlier shader writes visible to the host. It holds up no
    /// later work, and may be in flight any number of times.
    pub fn barrier(&mut self, family: u32) -> VkResult<vk::CommandBuffer> {
        if let Some(barrier) = self.families[family as usize].barrier {
            return Ok(barrier);
        }
        let set_loader_data =
            self.set_loader_data.ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
        let to_host = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::SHADER_WRITE)
            .dst_access_mask(vk::AccessFlags::HOST_READ);
        let (all, host) = (vk::PipelineStageFlags::ALL_COMMANDS, vk::PipelineStageFlags::HOST);
        // SAFETY: Vulkan requires that one thread at a time uses a command pool and its buffers.
        // This pool is ours, and `&mut self` excludes other threads. `family` is that of a queue of
        // the application's. The command buffer gets its dispatch table before any use, as the
        // loader rule "Creating New Dispatchable Objects" requires.
        unsafe {
            let info = vk::CommandPoolCreateInfo::default().queue_family_index(family);
            let pool = self.vk.create_command_pool(&info, None)?;
            self.pools.push(pool);
            let info = vk::CommandBufferAllocateInfo::default().command_pool(pool);
            let commands = self.vk.allocate_command_buffers(&info.command_buffer_count(1))?[0];
            set_loader_data(self.vk.handle(), commands.as_raw() as _).result()?;
            let usage = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
            self.vk.begin_command_buffer(
                commands,
                &vk::CommandBufferBeginInfo::default().flags(usage),
            )?;
            self.vk.cmd_pipeline_barrier(commands, all, host, <_>::default(), &[to_host], &[], &[]);
            self.vk.end_command_buffer(commands)?;
            Ok(*self.families[family as usize].barrier.insert(commands))
        }
    }

    pub fn create_fence(&mut self) -> VkResult<vk::Fence> {
        // SAFETY: the device outlives `self`, as `new` requires, and a default create info is
        // valid.
        let fence = unsafe { self.vk.create_fence(&vk::FenceCreateInfo::default(), None) }?;
        self.fences.push(fence);
        Ok(fence)
    }

    /// Resets one of our submitted fences if it has signalled. A lost device counts as finished.
    pub fn take_if_signalled(&self, fence: vk::Fence) -> bool {
        // SAFETY: `vkQueueSubmit` and `vkResetFences` need the fence to themselves. `Timeline`
        // passes only fences whose submission has returned, under the device's lock. A signalled
        // fence belongs to no unfinished command, as VUID-vkResetFences-pFences-01123 requires.
        unsafe {
            let pending = self.vk.get_fence_status(fence) == Ok(false);
            if !pending {
                let _ = self.vk.reset_fences(&[fence]);
            }
            !pending
        }
    }

    pub fn wait(&self, fences: &[vk::Fence], patience: Duration) {
        if !fences.is_empty() {
            // SAFETY: the fences came from `create_fence` and live until `drop`. The list is not
            // empty, which Vulkan forbids.
            let _ = unsafe { self.vk.wait_for_fences(fences, true, patience.as_nanos() as u64) };
        }
    }
}

/// Coherent, host-visible memory types, with those that the host reads quickly first.
fn readable_types(
    memory: &vk::PhysicalDeviceMemoryProperties,
    needs: vk::MemoryRequirements,
) -> Vec<u32> {
    let flags = |index: u32| memory.memory_types[index as usize].property_flags;
    let suits = |&index: &u32| {
        let heap = memory.memory_types[index as usize].heap_index;
        needs.memory_type_bits >> index & 1 != 0
            && memory.memory_heaps[heap as usize].size >= needs.size
            && flags(index).contains(Memory::HOST_VISIBLE | Memory::HOST_COHERENT)
            // Memory of this kind may be allocated only with the `deviceCoherentMemory` feature.
            && !flags(index).contains(Memory::DEVICE_COHERENT_AMD)
    };
    let mut types: Vec<_> = (0..memory.memory_type_count).filter(suits).collect();
    types.sort_by_key(|&index| Reverse(flags(index).contains(Memory::HOST_CACHED)));
    types
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: an object may be destroyed once no unfinished command uses it. This runs in
        // `vkDestroyDevice`, before which the application must have finished its work, and
        // `Monitor::finish` has waited for the fences that we submitted behind that work.
        unsafe {
            self.fences.iter().for_each(|&fence| self.vk.destroy_fence(fence, None));
            self.pools.iter().for_each(|&pool| self.vk.destroy_command_pool(pool, None));
            for &(buffer, memory) in &self.buffers {
                self.vk.destroy_buffer(buffer, None);
                self.vk.free_memory(memory, None);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_discrete_gpus_cached_system_memory_comes_first() {
        let host = Memory::HOST_VISIBLE | Memory::HOST_COHERENT;
        let types = [
            (Memory::DEVICE_LOCAL, 0),
            (host, 0),
            (Memory::HOST_VISIBLE | Memory::HOST_CACHED, 0),
            (host | Memory::DEVICE_LOCAL, 1),
            (host | Memory::HOST_CACHED | Memory::DEVICE_COHERENT_AMD, 0),
            (host | Memory::HOST_CACHED, 0),
            (host | Memory::HOST_CACHED, 0),
        ];
        let types =
            types.map(|(property_flags, heap_index)| vk::MemoryType { property_flags, heap_index });
        let heaps = [1 << 30, 1 << 10].map(|size| vk::MemoryHeap::default().size(size));
        let memory =
            vk::PhysicalDeviceMemoryProperties::default().memory_types(&types).memory_heaps(&heaps);
        let needs =
            vk::MemoryRequirements { size: 1 << 20, alignment: 4, memory_type_bits: 0b011_1111 };
        assert_eq!(readable_types(&memory, needs), [5, 1]);
    }
}
