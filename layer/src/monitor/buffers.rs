//! The buffers that the layer makes for itself. All of them live as long as the device.

use std::ffi::CStr;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;

use ash::prelude::VkResult;
use ash::vk::{self, DescriptorType as Type};
use ulpscope_trace::layout::sheet;

use super::homes::Home;
use super::memory::Span;
use crate::features::Addressing;
use crate::ffi;
use crate::instance::Instance;
use crate::twins::duplicates::Owned;

/// What a shader sees through our set from its dynamic offset on. A buffer has this much to spare at
/// its end, so that the view from any sheet is within it.
const VIEW_BYTES: u64 = (sheet::MOST * sheet::WORDS * 4) as u64;
/// Without addresses all has to be in one buffer of so many words. Every device allows a storage
/// buffer of twice this size.
const ARENA_WORDS: usize = 1 << 24;

struct Buffer {
    handle: vk::Buffer,
    memory: vk::DeviceMemory,
    /// What its span points to, if the host does not map it.
    mirror: Vec<AtomicU32>,
    /// Our descriptor set for it, and the pool of that set.
    set: Option<(vk::DescriptorSet, vk::DescriptorPool)>,
}

pub struct Buffers {
    vk: ash::Device,
    addressing: Addressing,
    get_address: Option<vk::PFN_vkGetBufferDeviceAddress>,
    set_layout: Option<vk::DescriptorSetLayout>,
    memory: vk::PhysicalDeviceMemoryProperties,
    /// Where counters are kept.
    pub counters: Home,
    /// The queue families that the device was created with.
    families: Vec<u32>,
    list: Vec<Buffer>,
    /// What is left of the one buffer of a device without addresses.
    arena: Option<Span>,
}

impl Buffers {
    /// # Safety
    ///
    /// `vk` must be a device that has just been created from `physical` of `instance`, with this
    /// kind of addressing. `info` must be the argument of that call, which must not have returned,
    /// and `lookup` must find the device's functions. `set_layout` must be that of our set, if the
    /// device has one. The result must be dropped before the layout and the device are destroyed.
    pub unsafe fn new(
        (instance, physical): (&Instance, vk::PhysicalDevice),
        (vk, info): (ash::Device, &vk::DeviceCreateInfo),
        addressing: Addressing,
        set_layout: Option<vk::DescriptorSetLayout>,
        lookup: impl Fn(&CStr) -> vk::PFN_vkVoidFunction,
    ) -> Buffers {
        let get_address = match addressing {
            Addressing::Core => lookup(c"vkGetBufferDeviceAddress"),
            Addressing::Khr => lookup(c"vkGetBufferDeviceAddressKHR"),
            Addressing::Ext => lookup(c"vkGetBufferDeviceAddressEXT"),
            Addressing::None => None,
        };
        // SAFETY: `physical` belongs to `instance` and `info` is valid, by this function's
        // contract. The core, KHR and EXT versions of `vkGetBufferDeviceAddress` have the same
        // signature.
        unsafe {
            let queues = ffi::slice(info.p_queue_create_infos, info.queue_create_info_count);
            let mut families: Vec<_> = queues.iter().map(|q| q.queue_family_index).collect();
            families.sort_unstable();
            families.dedup();
            let memory = instance.vk.get_physical_device_memory_properties(physical);
            let kind = instance.vk.get_physical_device_properties(physical).device_type;
            let counters = match addressing {
                // The log is in the same buffer as all else.
                Addressing::None => Home::Shared,
                _ => Home::of_counters(kind, &memory),
            };
            let (get_address, list) = (ffi::typed(get_address), Vec::new());
            Buffers {
                vk,
                addressing,
                get_address,
                set_layout,
                memory,
                counters,
                families,
                list,
                arena: None,
            }
        }
    }

    /// Memory that shaders reach by address and the host by pointer. It is not zeroed.
    pub fn allocate(&mut self, words: usize, home: Home) -> VkResult<Span> {
        if self.addressing != Addressing::None {
            return self.create(words, home);
        }
        let exhausted = vk::Result::ERROR_OUT_OF_DEVICE_MEMORY;
        if self.arena.is_none() {
            self.arena = Some(self.create(ARENA_WORDS, Home::Shared)?);
        }
        // No one user may take so much that the others find no room.
        let arena = self.arena.as_mut().filter(|_| words <= ARENA_WORDS / 2).ok_or(exhausted)?;
        arena.split_off_front(words.next_multiple_of(sheet::WORDS)).ok_or(exhausted)
    }

    /// Shared memory that shaders need not reach.
    pub fn allocate_apart(&mut self, words: usize) -> VkResult<Span> {
        self.create(words, Home::Shared)
    }

    /// An image for transfers, and its memory.
    ///
    /// # Safety
    ///
    /// The device must allow a colour attachment of this format and size. The results must be dropped
    /// as an [`Owned`] requires.
    pub unsafe fn create_image(
        &self,
        format: vk::Format,
        extent: vk::Extent3D,
        layers: u32,
    ) -> VkResult<Vec<Owned>> {
        use vk::ImageUsageFlags as Usage;
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(format)
            .extent(extent);
        let info = info.mip_levels(1).array_layers(layers).samples(vk::SampleCountFlags::TYPE_1);
        let info = info.usage(Usage::COLOR_ATTACHMENT | Usage::TRANSFER_SRC | Usage::TRANSFER_DST);
        let (device, functions) = (self.vk.handle(), self.vk.fp_v1_0());
        // SAFETY: the info is valid by this function's contract, and the memory is made for the image.
        unsafe {
            let image =
                Owned::new(device, self.vk.create_image(&info, None)?, functions.destroy_image);
            let memory = self
                .memory_for(self.vk.get_image_memory_requirements(image.handle()), Home::Device)?;
            let memory = Owned::new(device, memory, functions.free_memory);
            self.vk.bind_image_memory(image.handle(), memory.handle(), 0)?;
            Ok(vec![image, memory])
        }
    }

    pub fn handle(&self, span: &Span) -> vk::Buffer {
        self.list[span.buffer].handle
    }

    /// Has the host see what the GPU has written to a span of [`Home::Staging`].
    pub fn invalidate(&self, span: &Span) -> VkResult<()> {
        let range = vk::MappedMemoryRange::default().memory(self.list[span.buffer].memory);
        let range = range.offset(span.offset as u64).size(size_of_val(span.words()) as u64);
        // SAFETY: staging memory stays mapped. A span starts and ends at a multiple of 256 bytes,
        // which is the largest `nonCoherentAtomSize` that Vulkan allows.
        unsafe { self.vk.invalidate_mapped_memory_ranges(&[range]) }
    }

    fn create(&mut self, words: usize, home: Home) -> VkResult<Span> {
        use vk::BufferUsageFlags as Usage;
        let mut usage = Usage::STORAGE_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        if self.addressing != Addressing::None {
            usage |= vk::BufferUsageFlags::SHADER_DEVICE_ADDRESS;
        }
        let mut info =
            vk::BufferCreateInfo::default().size(words as u64 * 4 + VIEW_BYTES).usage(usage);
        if self.families.len() > 1 {
            info = info.sharing_mode(vk::SharingMode::CONCURRENT);
            info = info.queue_family_indices(&self.families);
        }
        // SAFETY: the device is alive and has this kind of addressing, as `new` requires. The memory
        // is made for this buffer, and is bound before the address is asked for. It is host-visible
        // unless it has a mirror. Both last until `drop`, when `Device::let_go` leaves no span in use.
        unsafe {
            let handle = self.vk.create_buffer(&info, None)?;
            let memory = self
                .memory_for(self.vk.get_buffer_memory_requirements(handle), home)
                .inspect_err(|_| self.vk.destroy_buffer(handle, None))?;
            self.list.push(Buffer { handle, memory, mirror: Vec::new(), set: None });
            let index = self.list.len() - 1;
            self.vk.bind_buffer_memory(handle, memory, 0)?;
            let mapped = if home == Home::Device {
                self.list[index].mirror.resize_with(words, AtomicU32::default);
                self.list[index].mirror.as_mut_ptr().cast()
            } else {
                self.vk.map_memory(memory, 0, vk::WHOLE_SIZE, <_>::default())?
            };
            let mapped = NonNull::new(mapped).ok_or(vk::Result::ERROR_MEMORY_MAP_FAILED)?;
            let info = vk::BufferDeviceAddressInfo::default().buffer(handle);
            let address = match (self.addressing, self.get_address) {
                (Addressing::None, _) => 0,
                (_, Some(get_address)) => get_address(self.vk.handle(), &info),
                (_, None) => return Err(vk::Result::ERROR_FEATURE_NOT_PRESENT),
            };
            // The start of an allocation suits every type, and so also the uvec4 that shaders load.
            Ok(Span::new(mapped.cast(), words, address, index))
        }
    }

    /// Allocates memory for these needs, trying the best type first.
    fn memory_for(&self, needs: vk::MemoryRequirements, home: Home) -> VkResult<vk::DeviceMemory> {
        let mut flags = vk::MemoryAllocateFlagsInfo::default();
        if matches!(self.addressing, Addressing::Core | Addressing::Khr) {
            flags = flags.flags(vk::MemoryAllocateFlags::DEVICE_ADDRESS);
        }
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).push_next(&mut flags);
        let mut result = Err(vk::Result::ERROR_OUT_OF_DEVICE_MEMORY);
        for index in home.types(&self.memory, needs) {
            // SAFETY: `Home::types` gives only types that the device has, that need no extra
            // feature, and whose heap is at least as large as the allocation.
            result = result.or_else(|_| unsafe {
                self.vk.allocate_memory(&info.memory_type_index(index), None)
            });
        }
        result
    }

    /// Our descriptor set for the buffer that `span` lies in. It is null if the device has no set
    /// channel.
    pub fn set_for(&mut self, span: &Span) -> VkResult<vk::DescriptorSet> {
        let buffer = &mut self.list[span.buffer];
        let (Some(layout), None) = (self.set_layout, buffer.set) else {
            return Ok(buffer.set.unwrap_or_default().0);
        };
        let whole = vk::DescriptorBufferInfo::default().buffer(buffer.handle);
        let arena_bytes = self.arena.as_ref().map(|_| ARENA_WORDS as u64 * 4);
        let mut views = vec![(Type::STORAGE_BUFFER_DYNAMIC, [whole.range(VIEW_BYTES)])];
        views.extend(arena_bytes.map(|bytes| (Type::STORAGE_BUFFER, [whole.range(bytes)])));
        let sizes = Vec::from_iter(
            views.iter().map(|&(ty, _)| vk::DescriptorPoolSize { ty, descriptor_count: 1 }),
        );
        // SAFETY: the pool is ours and has room for one set of this layout, whose bindings are
        // `views` in their order. Both views lie within the buffer.
        unsafe {
            let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
            let pool = self.vk.create_descriptor_pool(&info, None)?;
            let layouts = [layout];
            let info = vk::DescriptorSetAllocateInfo::default()
                .descriptor_pool(pool)
                .set_layouts(&layouts);
            let sets = self.vk.allocate_descriptor_sets(&info);
            let set = sets.inspect_err(|_| self.vk.destroy_descriptor_pool(pool, None))?[0];
            let writes = (0..).zip(&views).map(|(binding, (kind, view))| {
                let write = vk::WriteDescriptorSet::default().dst_set(set).dst_binding(binding);
                write.descriptor_type(*kind).buffer_info(view)
            });
            self.vk.update_descriptor_sets(&Vec::from_iter(writes), &[]);
            buffer.set = Some((set, pool));
            Ok(set)
        }
    }
}

impl Drop for Buffers {
    fn drop(&mut self) {
        // SAFETY: an object may be destroyed once no unfinished command uses it. This runs in
        // `vkDestroyDevice`, before which the application must have finished its work.
        unsafe {
            for buffer in &self.list {
                buffer
                    .set
                    .iter()
                    .for_each(|&(_, pool)| self.vk.destroy_descriptor_pool(pool, None));
                self.vk.destroy_buffer(buffer.handle, None);
                self.vk.free_memory(buffer.memory, None);
            }
        }
    }
}
