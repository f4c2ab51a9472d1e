//! The Vulkan objects of one job: who destroys them, and buffers and images.

use std::cell::RefCell;
use std::ptr::NonNull;

use ash::prelude::VkResult;
use ash::{Device, vk};

use crate::{During, Error, Gpu};

type Cleanup = Box<dyn FnOnce(&Device)>;
type Destroy<T> = unsafe fn(&Device, T, Option<&vk::AllocationCallbacks<'_>>);

/// Owns a job's objects, and destroys them in reverse order.
pub struct Scope<'a> {
    pub gpu: &'a Gpu,
    pub device: &'a Device,
    cleanup: RefCell<Vec<Cleanup>>,
}

/// A buffer in mapped, host-coherent memory. It must not outlive its scope.
pub struct Buffer {
    pub handle: vk::Buffer,
    mapped: NonNull<u8>,
    size: usize,
}

pub struct Image {
    pub handle: vk::Image,
    pub view: vk::ImageView,
    pub extent: vk::Extent2D,
}

impl<'a> Scope<'a> {
    pub fn new(gpu: &'a Gpu) -> Self {
        Scope { gpu, device: &gpu.device, cleanup: RefCell::default() }
    }

    /// Takes over the object that `call` has just created on this device.
    pub fn own<T: Copy + 'static>(
        &self,
        call: &'static str,
        created: VkResult<T>,
        destroy: Destroy<T>,
    ) -> Result<T, Error> {
        let object = created.during(call)?;
        // SAFETY: an object may be destroyed once no unfinished command uses it. This closure runs
        // once, in `drop`, after the wait for the device, and before older objects that this one
        // needs.
        self.cleanup
            .borrow_mut()
            .push(Box::new(move |device| unsafe { destroy(device, object, None) }));
        Ok(object)
    }

    /// A buffer of `size` bytes, or as many as `contents` has, filled up with zeros.
    pub fn buffer(&self, contents: &[u8], size: usize) -> Result<Buffer, Error> {
        let size = size.max(contents.len());
        let usage = vk::BufferUsageFlags::STORAGE_BUFFER
            | vk::BufferUsageFlags::TRANSFER_SRC
            | vk::BufferUsageFlags::TRANSFER_DST;
        let info = vk::BufferCreateInfo::default().size(size.max(4) as u64).usage(usage);
        let visible =
            vk::MemoryPropertyFlags::HOST_VISIBLE | vk::MemoryPropertyFlags::HOST_COHERENT;
        // SAFETY: the memory has the size and a type that the buffer requires, and is host-visible
        // and not yet mapped. So at least `size` bytes are mapped, and `contents` is no longer than
        // that.
        unsafe {
            let created = self.device.create_buffer(&info, None);
            let handle = self.own("vkCreateBuffer", created, Device::destroy_buffer)?;
            let memory =
                self.memory(self.device.get_buffer_memory_requirements(handle), visible)?;
            self.device.bind_buffer_memory(handle, memory, 0).during("vkBindBufferMemory")?;
            let mapped = self.device.map_memory(memory, 0, vk::WHOLE_SIZE, Default::default());
            let mapped = NonNull::new(mapped.during("vkMapMemory")?.cast::<u8>())
                .ok_or(Error::Lacks("memory that can be mapped"))?;
            mapped.write_bytes(0, size);
            mapped.as_ptr().copy_from_nonoverlapping(contents.as_ptr(), contents.len());
            Ok(Buffer { handle, mapped, size })
        }
    }

    pub fn image(
        &self,
        [width, height]: [u32; 2],
        format: vk::Format,
        usage: vk::ImageUsageFlags,
    ) -> Result<Image, Error> {
        let extent = vk::Extent2D { width, height };
        let info = vk::ImageCreateInfo::default()
            .image_type(vk::ImageType::TYPE_2D)
            .format(format)
            .extent(extent.into())
            .mip_levels(1)
            .array_layers(1)
            .samples(vk::SampleCountFlags::TYPE_1)
            .usage(usage);
        let is_depth = usage.contains(vk::ImageUsageFlags::DEPTH_STENCIL_ATTACHMENT);
        let aspect =
            if is_depth { vk::ImageAspectFlags::DEPTH } else { vk::ImageAspectFlags::COLOR };
        // SAFETY: `Gpu::check` has held the size to the device's limit. The memory has the size and
        // a type that the image requires, and is bound before the view is made, as Vulkan demands.
        unsafe {
            let created = self.device.create_image(&info, None);
            let handle = self.own("vkCreateImage", created, Device::destroy_image)?;
            let needs = self.device.get_image_memory_requirements(handle);
            let memory = self.memory(needs, vk::MemoryPropertyFlags::DEVICE_LOCAL)?;
            self.device.bind_image_memory(handle, memory, 0).during("vkBindImageMemory")?;
            let info = vk::ImageViewCreateInfo::default()
                .image(handle)
                .view_type(vk::ImageViewType::TYPE_2D)
                .format(format)
                .subresource_range(whole(aspect));
            let created = self.device.create_image_view(&info, None);
            let view = self.own("vkCreateImageView", created, Device::destroy_image_view)?;
            Ok(Image { handle, view, extent })
        }
    }

    fn memory(
        &self,
        needs: vk::MemoryRequirements,
        flags: vk::MemoryPropertyFlags,
    ) -> Result<vk::DeviceMemory, Error> {
        let (index, _) = (0..)
            .zip(self.gpu.memory.memory_types_as_slice())
            .find(|(i, t)| needs.memory_type_bits >> i & 1 != 0 && t.property_flags.contains(flags))
            .ok_or(Error::Lacks("a suitable memory type"))?;
        let info =
            vk::MemoryAllocateInfo::default().allocation_size(needs.size).memory_type_index(index);
        // SAFETY: the type index is one of this device's, and the size is one that the device asked
        // for.
        let allocated = unsafe { self.device.allocate_memory(&info, None) };
        self.own("vkAllocateMemory", allocated, Device::free_memory)
    }
}

impl Drop for Scope<'_> {
    fn drop(&mut self) {
        // SAFETY: `vkDeviceWaitIdle` requires that no other thread uses the device's queue, which
        // holds while a `Gpu` runs one job at a time. A lost device counts as idle.
        let _ = unsafe { self.device.device_wait_idle() };
        self.cleanup.take().into_iter().rev().for_each(|destroy| destroy(self.device));
    }
}

impl Buffer {
    /// Copies the buffer's contents.
    ///
    /// # Safety
    ///
    /// The buffer's scope must still be alive. The device must have finished writing to the buffer,
    /// and a barrier must have made those writes visible to the host.
    pub unsafe fn read(&self) -> Vec<u8> {
        // SAFETY: `Scope::buffer` mapped and initialized `size` bytes. By this function's contract
        // they are still mapped, and the device is not writing to them.
        unsafe { std::slice::from_raw_parts(self.mapped.as_ptr(), self.size) }.to_vec()
    }
}

impl Image {
    /// The region that copies a whole colour image to or from a tightly packed buffer.
    pub fn region(&self) -> vk::BufferImageCopy {
        let layers = vk::ImageSubresourceLayers::default()
            .aspect_mask(vk::ImageAspectFlags::COLOR)
            .layer_count(1);
        vk::BufferImageCopy::default().image_subresource(layers).image_extent(self.extent.into())
    }
}

pub fn whole(aspect: vk::ImageAspectFlags) -> vk::ImageSubresourceRange {
    vk::ImageSubresourceRange::default().aspect_mask(aspect).level_count(1).layer_count(1)
}
