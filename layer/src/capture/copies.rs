//! Records the copy of an image or a buffer.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::{self, AccessFlags as Access, ImageAspectFlags as Aspect, ImageLayout};
use ulpscope_trace::snapshot::{Image, MAX_SNAPSHOT_BYTES, TexelLayout};

use super::{Capturer, Copy, Thinning};
use crate::device::Device;
use crate::ffi::lock;
use crate::monitor::memory::Span;
use crate::twins::duplicates::Owned;
use crate::work::resources::{Copyable, ImagePart, Part};

/// What to copy.
pub struct Order {
    pub written: Part,
    pub source: Part,
    /// Of an image, as the copy finds it and has to leave it.
    pub layout: ImageLayout,
    /// `None` for all of it.
    pub area: Option<vk::Rect2D>,
}

/// The copies of one recording.
#[derive(Default)]
pub struct Copies {
    thinning: Thinning,
}

/// The name of the format in which the texels of an image's first aspect are copied.
fn copied_format(format: vk::Format) -> String {
    match format {
        vk::Format::D16_UNORM_S8_UINT => "D16_UNORM".into(),
        vk::Format::D24_UNORM_S8_UINT => "X8_D24_UNORM_PACK32".into(),
        vk::Format::D32_SFLOAT_S8_UINT => "D32_SFLOAT".into(),
        _ => format!("{format:?}"),
    }
}

fn is_depth(format: &str) -> bool {
    TexelLayout::of(format).is_some_and(|it| it.channels[0].letter == 'D')
}

impl Capturer {
    /// Whether a picture of the pass with this likeness is wanted. It then counts as taken.
    pub fn wants_picture(&self, likeness: u64) -> bool {
        const MOST_PASSES: usize = 256;
        let pictured = &mut lock(&self.shelf).pictured;
        pictured.len() < MOST_PASSES && pictured.insert(likeness)
    }

    /// The error completes the sentence "Some results were not captured, because".
    ///
    /// # Safety
    ///
    /// `commands` must be a command buffer of the device that this thread is recording, outside a
    /// render pass. The order must describe a resource as it is at this point.
    pub unsafe fn copy(
        &self,
        device: &Device,
        commands: vk::CommandBuffer,
        copies: &mut Copies,
        order: Order,
    ) -> Result<Arc<Copy>, &'static str> {
        let Order { written, source, layout, area } = order;
        let copyable = device.inventory.resources().copyable(&source);
        let copyable = copyable.ok_or("their images or buffers cannot be copied from")?;
        let (image, bytes) = describe(&copyable, area)
            .ok_or("they have an unusual format, or are multisampled depth")?;
        let too_large = "they did not fit in the `capture_size` setting";
        if bytes > MAX_SNAPSHOT_BYTES
            || self.takes_all && !copies.thinning.keeps(bytes, self.most_bytes.saturating_mul(2))
        {
            return Err(too_large);
        }
        let (span, to) = self.take(device, bytes).ok_or(too_large)?;
        let shelf = self.shelf.clone();
        let mut copy = Copy { written, source, image, bytes, span, _resolved: Vec::new(), shelf };
        let (vk, dst_offset) = (&device.vk, copy.span.offset as u64);
        // SAFETY: the command buffer can take transfers here, by this function's contract. The source
        // allows them, and the span has room for `bytes`. The barriers order the copy after all
        // earlier work and before all later work, and leave an image in the layout that it had.
        unsafe {
            match (copyable, &copy.image) {
                (Copyable::Image(part), Some(image)) => {
                    copy._resolved = self
                        .copy_image(device, commands, (part, layout), image, (to, dst_offset))
                        .map_err(|_| "memory ran out")?;
                }
                (Copyable::Buffer { buffer, bytes: range, .. }, _) => {
                    barrier(vk, commands, &[]);
                    let region =
                        vk::BufferCopy { src_offset: range.start, dst_offset, size: bytes as u64 };
                    vk.cmd_copy_buffer(commands, buffer, to, &[region]);
                    barrier(vk, commands, &[]);
                }
                (Copyable::Image(_), None) => {}
            }
        }
        Ok(Arc::new(copy))
    }

    fn take(&self, device: &Device, bytes: usize) -> Option<(Span, vk::Buffer)> {
        device.monitor(|monitor, _| {
            let mut shelf = lock(&self.shelf);
            if shelf.taken + bytes > self.most_held() {
                return None;
            }
            let span = shelf
                .heap
                .take(bytes.div_ceil(4), |words| monitor.buffers.allocate_apart(words))
                .ok()?;
            shelf.taken += bytes;
            Some((span.clone(), monitor.buffers.handle(&span)))
        })?
    }

    /// Gives the objects that the copy needs for as long as it may run.
    ///
    /// # Safety
    ///
    /// As for [`Capturer::copy`]. The buffer must have room for `image` at its offset.
    unsafe fn copy_image(
        &self,
        device: &Device,
        commands: vk::CommandBuffer,
        (part, layout): (ImagePart, ImageLayout),
        image: &Image,
        (buffer, offset): (vk::Buffer, u64),
    ) -> VkResult<Vec<Owned>> {
        let (vk, layers, name) =
            (&device.vk, part.layers.len() as u32, format!("{:?}", part.format));
        let copied = if is_depth(&image.format) { Aspect::DEPTH } else { Aspect::COLOR };
        let has_stencil = name.contains("S8") && !self.has_separate_layouts;
        let aspects = if has_stencil { copied | Aspect::STENCIL } else { copied };
        let levels = |level, first| vk::ImageSubresourceLayers {
            aspect_mask: copied,
            mip_level: level,
            base_array_layer: first,
            layer_count: layers,
        };
        let transition = |image, of: vk::ImageSubresourceLayers, from, to| {
            let range = vk::ImageSubresourceRange {
                aspect_mask: aspects,
                base_mip_level: of.mip_level,
                level_count: 1,
                base_array_layer: of.base_array_layer,
                layer_count: layers,
            };
            let barrier = vk::ImageMemoryBarrier::default().image(image).subresource_range(range);
            let barrier = barrier
                .src_queue_family_index(vk::QUEUE_FAMILY_IGNORED)
                .dst_queue_family_index(vk::QUEUE_FAMILY_IGNORED);
            barrier
                .old_layout(from)
                .new_layout(to)
                .src_access_mask(Access::MEMORY_WRITE)
                .dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE)
        };
        let stays = [ImageLayout::GENERAL, ImageLayout::SHARED_PRESENT_KHR].contains(&layout);
        let (own, readable) = (
            levels(part.level, part.layers.start),
            if stays { layout } else { ImageLayout::TRANSFER_SRC_OPTIMAL },
        );
        let extent =
            vk::Extent3D { width: image.extent[0], height: image.extent[1], depth: part.size[2] };
        let corner = vk::Offset3D { x: image.corner[0] as i32, y: image.corner[1] as i32, z: 0 };
        let mut region = vk::BufferImageCopy::default()
            .buffer_offset(offset)
            .image_subresource(own)
            .image_offset(corner)
            .image_extent(extent);
        let (mut from, mut objects) = ((part.image, readable), Vec::new());
        // SAFETY: this function has the contract of `copy`. The image for the samples has the format of
        // its source and the size of the region, and is dropped only with the recording's copy.
        unsafe {
            if part.is_multisampled {
                objects = device
                    .monitor(|it, _| it.buffers.create_image(part.format, extent, layers))
                    .ok_or(vk::Result::ERROR_UNKNOWN)??;
            }
            barrier(vk, commands, &[transition(part.image, own, layout, readable)]);
            if let Some(resolved) = objects.first() {
                from = (resolved.handle(), ImageLayout::GENERAL);
                region = region.image_subresource(levels(0, 0)).image_offset(<_>::default());
                barrier(
                    vk,
                    commands,
                    &[transition(from.0, levels(0, 0), ImageLayout::UNDEFINED, from.1)],
                );
                let resolve = vk::ImageResolve::default()
                    .src_subresource(own)
                    .src_offset(corner)
                    .dst_subresource(levels(0, 0))
                    .extent(extent);
                vk.cmd_resolve_image(commands, part.image, readable, from.0, from.1, &[resolve]);
                barrier(vk, commands, &[]);
            }
            vk.cmd_copy_image_to_buffer(commands, from.0, from.1, buffer, &[region]);
            barrier(vk, commands, &[transition(part.image, own, readable, layout)]);
        }
        Ok(objects)
    }
}

/// What a copy will hold, and its bytes. `None` if it cannot be made.
fn describe(copyable: &Copyable, area: Option<vk::Rect2D>) -> Option<(Option<Image>, usize)> {
    let (format, corner, extent, rows) = match *copyable {
        Copyable::Buffer { ref bytes, format, .. } => {
            let bytes = ((bytes.end - bytes.start) as usize).min(MAX_SNAPSHOT_BYTES);
            let Some(format) = format.map(copied_format) else { return Some((None, bytes)) };
            let texels = bytes / TexelLayout::of(&format)?.bytes;
            (format, [0; 2], [texels as u32, 1], 1)
        }
        Copyable::Image(ImagePart {
            format,
            viewed_as,
            size: [width, height, depth],
            ref layers,
            is_multisampled,
            ..
        }) => {
            let area = area.unwrap_or(vk::Extent2D { width, height }.into());
            let corner = [area.offset.x, area.offset.y].map(|it| it.max(0) as u32);
            let extent = [
                area.extent.width.min(width.checked_sub(corner[0])?),
                area.extent.height.min(height.checked_sub(corner[1])?),
            ];
            let [own, viewed] = [format, viewed_as].map(copied_format);
            let fits = TexelLayout::of(&own)?.bytes == TexelLayout::of(&viewed)?.bytes;
            (fits && !(is_multisampled && is_depth(&own))).then_some(())?;
            (viewed, corner, extent, extent[1].checked_mul(depth * layers.len() as u32)?)
        }
    };
    let bytes = extent[0] as usize * rows as usize * TexelLayout::of(&format)?.bytes;
    (bytes > 0).then_some((Some(Image { format, size: [extent[0], rows], corner, extent }), bytes))
}

/// Orders all before it ahead of all after it.
///
/// # Safety
///
/// `commands` must be recording outside a render pass, and `images` must be valid there.
unsafe fn barrier(
    vk: &ash::Device,
    commands: vk::CommandBuffer,
    images: &[vk::ImageMemoryBarrier],
) {
    let memory = vk::MemoryBarrier::default().src_access_mask(Access::MEMORY_WRITE);
    let memory = [memory.dst_access_mask(Access::MEMORY_READ | Access::MEMORY_WRITE)];
    let all = vk::PipelineStageFlags::ALL_COMMANDS;
    // SAFETY: the command buffer and the barriers are valid, by this function's contract.
    unsafe { vk.cmd_pipeline_barrier(commands, all, all, <_>::default(), &memory, &[], images) }
}
