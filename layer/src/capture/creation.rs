//! Creates images and buffers so that they can be copied from.

use std::ptr;

use ash::vk::{self, BufferUsageFlags as BufferUsage, ImageUsageFlags as Usage};

use super::Capturer;
use crate::chain::{self, Chain};
use crate::commands::passes;
use crate::device::Device;
use crate::twins::duplicates::Create;
use crate::work::resources::{self, Creation};
use crate::{ffi, queues};

type Allocator<'a> = *const vk::AllocationCallbacks<'a>;

impl Capturer {
    /// `None` if an image with this usage is not captured, or can be as it is.
    fn widened(&self, usage: Usage) -> Option<Usage> {
        let others = Usage::DEPTH_STENCIL_ATTACHMENT | Usage::STORAGE;
        let is_written =
            usage.contains(Usage::COLOR_ATTACHMENT) || self.takes_all && usage.intersects(others);
        // A transient attachment never reaches memory.
        (is_written && !usage.intersects(Usage::TRANSIENT_ATTACHMENT | Usage::TRANSFER_SRC))
            .then_some(usage | Usage::TRANSFER_SRC)
    }
}

/// The layer's `vkCreateImage`.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for that function, and `next` must be the next layer's
/// version of it.
pub unsafe fn image<'a, 'b>(
    device: &Device,
    next: Create<'b, vk::ImageCreateInfo<'a>, vk::Image>,
    handle: vk::Device,
    info: *const vk::ImageCreateInfo<'a>,
    allocator: Allocator<'b>,
    out: *mut vk::Image,
) -> vk::Result {
    use vk::StructureType as Type;
    // SAFETY: `info` is valid, and its copy gains only a usage that the device has for such an image.
    unsafe {
        let mut info = *info;
        // Any other structure may tie the image to one that is made elsewhere, with the same usage.
        let harmless = [Type::IMAGE_FORMAT_LIST_CREATE_INFO];
        let is_own = chain::nodes(info.p_next).all(|node| harmless.contains(&(*node).s_type));
        let usage = device.capturer.as_ref().filter(|_| is_own).and_then(|it| {
            let usage = it.widened(info.usage)?;
            let vk::ImageCreateInfo { format, image_type, tiling, flags, .. } = info;
            let allowed = it.instance.get_physical_device_image_format_properties(
                it.physical,
                format,
                image_type,
                tiling,
                usage,
                flags,
            );
            allowed.ok()?.sample_counts.contains(info.samples).then_some(usage)
        });
        let asked = info.usage;
        info.usage = usage.unwrap_or(asked);
        let result = create(device, next, handle, &info, allocator, out);
        if result == vk::Result::SUCCESS && usage.is_some() {
            device.inventory.resources().widened_usages.insert(asked);
        }
        result
    }
}

/// The layer's `vkCreateBuffer`.
///
/// # Safety
///
/// As for [`image`].
pub unsafe fn buffer<'a, 'b>(
    device: &Device,
    next: Create<'b, vk::BufferCreateInfo<'a>, vk::Buffer>,
    handle: vk::Device,
    info: *const vk::BufferCreateInfo<'a>,
    allocator: Allocator<'b>,
    out: *mut vk::Buffer,
) -> vk::Result {
    // SAFETY: `info` is valid, and any buffer may be the source of a transfer. The copy points to
    // `chain`, which lives until the call returns.
    unsafe {
        let (mut info, mut chain) = (*info, Chain::new((*info).p_next));
        let chained = chain.find::<vk::BufferUsageFlags2CreateInfoKHR>();
        info.usage =
            chained.map_or(info.usage, |it| BufferUsage::from_raw(it.usage.as_raw() as u32));
        let is_written =
            info.usage.intersects(BufferUsage::STORAGE_BUFFER | BufferUsage::STORAGE_TEXEL_BUFFER);
        if is_written
            && device.capturer.as_ref().is_some_and(|it| it.takes_all)
            && let Ok(chained) = chain.edit::<vk::BufferUsageFlags2CreateInfoKHR>()
        {
            chained.into_iter().for_each(|it| it.usage |= vk::BufferUsageFlags2KHR::TRANSFER_SRC);
            (info.usage, info.p_next) = (info.usage | BufferUsage::TRANSFER_SRC, chain.head());
        }
        create(device, next, handle, &info, allocator, out)
    }
}

/// The layer's `vkCreateSwapchainKHR`.
///
/// # Safety
///
/// As for [`image`].
pub unsafe fn swapchain<'a, 'b>(
    device: &Device,
    next: Create<'b, vk::SwapchainCreateInfoKHR<'a>, vk::SwapchainKHR>,
    handle: vk::Device,
    info: *const vk::SwapchainCreateInfoKHR<'a>,
    allocator: Allocator<'b>,
    out: *mut vk::SwapchainKHR,
) -> vk::Result {
    // SAFETY: `info` is valid, so its surface is one that the physical device supports. The copy gains
    // only a usage that the surface has.
    unsafe {
        let mut info = *info;
        let usage = device.capturer.as_ref().and_then(|it| {
            let (usage, mut surface) =
                (it.widened(info.image_usage)?, vk::SurfaceCapabilitiesKHR::default());
            it.surface_capabilities?(it.physical, info.surface, &mut surface).result().ok()?;
            surface.supported_usage_flags.contains(usage).then_some(usage)
        });
        if let Some(usage) = usage {
            device
                .inventory
                .resources()
                .widened_usages
                .insert(std::mem::replace(&mut info.image_usage, usage));
        }
        let result = create(device, next, handle, &info, allocator, out);
        ffi::contain(|| queues::swapchain_created(device));
        result
    }
}

/// # Safety
///
/// `info` must be valid for `next`, and so must the other arguments.
unsafe fn create<'b, C: Creation>(
    device: &Device,
    next: Create<'b, C, C::Handle>,
    handle: vk::Device,
    info: &C,
    allocator: Allocator<'b>,
    out: *mut C::Handle,
) -> vk::Result {
    // SAFETY: the arguments are valid, by this function's contract.
    unsafe {
        let result = next(handle, info, allocator, out);
        ffi::contain(|| resources::created(device, result, info, out));
        result
    }
}

/// The layer's `vkCreateFramebuffer`. One without images has to name the usage that they really have.
///
/// # Safety
///
/// As for [`image`].
pub unsafe fn framebuffer<'a, 'b>(
    device: &Device,
    next: Create<'b, vk::FramebufferCreateInfo<'a>, vk::Framebuffer>,
    handle: vk::Device,
    info: *const vk::FramebufferCreateInfo<'a>,
    allocator: Allocator<'b>,
    out: *mut vk::Framebuffer,
) -> vk::Result {
    // SAFETY: `info` is valid, so the list of an imageless one is as long as its count. The copy points
    // to `chain` and `images`, which live until the call returns.
    unsafe {
        let (mut info, mut chain, mut images) = (*info, Chain::new((*info).p_next), Vec::new());
        if info.flags.contains(vk::FramebufferCreateFlags::IMAGELESS)
            && let Some(capturer) = &device.capturer
            && let Ok(Some(list)) = chain.edit::<vk::FramebufferAttachmentsCreateInfo>()
        {
            images.extend(ffi::slice(
                list.p_attachment_image_infos,
                list.attachment_image_info_count,
            ));
            let resources = device.inventory.resources();
            for image in images.iter_mut().filter(|it: &&mut vk::FramebufferAttachmentImageInfo| {
                resources.widened_usages.contains(&it.usage)
            }) {
                image.usage = capturer.widened(image.usage).unwrap_or(image.usage);
            }
            list.p_attachment_image_infos = images.as_ptr();
            info.p_next = chain.head();
        }
        let result = next(handle, &info, allocator, out);
        ffi::contain(|| passes::framebuffer_created(device, result, &info, out));
        result
    }
}

/// Zeroes new memory that the host can reach. A capture also holds the parts of a buffer that nothing
/// has written, and those have to be the same in every run.
///
/// # Safety
///
/// `info` and `memory` must be the valid arguments of the `vkAllocateMemory` that has just given
/// `result`.
pub unsafe fn allocated(
    device: &Device,
    result: vk::Result,
    info: *const vk::MemoryAllocateInfo,
    memory: *mut vk::DeviceMemory,
) {
    use vk::{MemoryPropertyFlags as Memory, StructureType as Type};
    let Some(capturer) =
        device.capturer.as_ref().filter(|it| it.takes_all && result == vk::Result::SUCCESS)
    else {
        return;
    };
    // SAFETY: the success has written `*memory`, which the application has yet to see. It is mapped
    // only if it is host-visible, and written within its size.
    unsafe {
        let types =
            capturer.instance.get_physical_device_memory_properties(capturer.physical).memory_types;
        let flags = types[(*info).memory_type_index as usize].property_flags;
        // Any other structure may import memory that holds data.
        let harmless = [
            Type::MEMORY_DEDICATED_ALLOCATE_INFO,
            Type::MEMORY_ALLOCATE_FLAGS_INFO,
            Type::MEMORY_PRIORITY_ALLOCATE_INFO_EXT,
        ];
        if flags.contains(Memory::HOST_VISIBLE | Memory::HOST_COHERENT)
            && chain::nodes((*info).p_next).all(|node| harmless.contains(&(*node).s_type))
            && let Ok(mapped) = device.vk.map_memory(*memory, 0, vk::WHOLE_SIZE, <_>::default())
        {
            ptr::write_bytes(mapped.cast::<u8>(), 0, (*info).allocation_size as usize);
            device.vk.unmap_memory(*memory);
        }
    }
}
