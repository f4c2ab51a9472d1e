//! Copies, blits, resolves and clears, which hand data on or end it without a shader.

use ash::vk::{self, Buffer, Image};

use super::{Encoder, Event};
use crate::ffi;
use crate::work::Reference;

/// One region of a transfer between two objects.
pub trait Region<From, To> {
    fn ends(&self, from: From, to: To) -> [Reference; 2];
}

/// How much of a buffer an image takes up depends on its format, so the first byte stands in.
fn start_of(buffer: Buffer, offset: u64) -> Reference {
    Reference::Buffer { buffer, offset, size: 1 }
}

macro_rules! regions {
    ($($($Region:ty),* => |$it:ident, $from:ident: $From:ty, $to:ident: $To:ty| $ends:expr;)*) => {$($(
        impl Region<$From, $To> for $Region {
            fn ends(&self, $from: $From, $to: $To) -> [Reference; 2] {
                let $it = self;
                $ends
            }
        }
    )*)*};
}

regions! {
    vk::BufferCopy, vk::BufferCopy2<'_> => |it, from: Buffer, to: Buffer|
        [(from, it.src_offset), (to, it.dst_offset)]
            .map(|(buffer, offset)| Reference::Buffer { buffer, offset, size: it.size });
    vk::ImageCopy, vk::ImageCopy2<'_>, vk::ImageBlit, vk::ImageBlit2<'_>, vk::ImageResolve,
    vk::ImageResolve2<'_> => |it, from: Image, to: Image|
        [Reference::of_layers(from, &it.src_subresource), Reference::of_layers(to, &it.dst_subresource)];
    vk::BufferImageCopy, vk::BufferImageCopy2<'_> => |it, from: Buffer, to: Image|
        [start_of(from, it.buffer_offset), Reference::of_layers(to, &it.image_subresource)];
    vk::BufferImageCopy, vk::BufferImageCopy2<'_> => |it, from: Image, to: Buffer|
        [Reference::of_layers(from, &it.image_subresource), start_of(to, it.buffer_offset)];
}

/// # Safety
///
/// `regions` must point to `count` regions.
pub unsafe fn copy<From: Copy, To: Copy>(
    encoder: &mut Encoder,
    from: From,
    to: To,
    count: u32,
    regions: *const impl Region<From, To>,
) {
    // SAFETY: `regions` points to `count` regions, by this function's contract.
    for region in unsafe { ffi::slice(regions, count) } {
        let [from, to] = region.ends(from, to);
        encoder.state.recording.add(Event::Copy { from, to });
    }
}

/// The info that the second version of a transfer takes in place of arguments.
pub trait Transfer {
    /// # Safety
    ///
    /// `self` must be valid.
    unsafe fn record(&self, encoder: &mut Encoder);
}

macro_rules! transfers {
    ($($Info:ident: $from:ident => $to:ident;)*) => {$(
        impl Transfer for vk::$Info<'_> {
            unsafe fn record(&self, encoder: &mut Encoder) {
                // SAFETY: a valid info points to `regionCount` regions.
                unsafe { copy(encoder, self.$from, self.$to, self.region_count, self.p_regions) }
            }
        }
    )*};
}

transfers! {
    CopyBufferInfo2: src_buffer => dst_buffer;
    CopyImageInfo2: src_image => dst_image;
    BlitImageInfo2: src_image => dst_image;
    ResolveImageInfo2: src_image => dst_image;
    CopyBufferToImageInfo2: src_buffer => dst_image;
    CopyImageToBufferInfo2: src_image => dst_buffer;
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn copy2(encoder: &mut Encoder, info: *const impl Transfer) {
    // SAFETY: `info` is valid, by this function's contract.
    unsafe { (*info).record(encoder) }
}

pub fn clear_attachments(encoder: &mut Encoder) {
    encoder.state.recording.add(Event::ClearAttachments);
}

pub fn fill(encoder: &mut Encoder, buffer: Buffer, offset: u64, size: u64) {
    encoder.state.recording.add(Event::Clear(Reference::Buffer { buffer, offset, size }));
}

/// # Safety
///
/// `ranges` must point to `count` ranges.
pub unsafe fn clear(
    encoder: &mut Encoder,
    image: Image,
    count: u32,
    ranges: *const vk::ImageSubresourceRange,
) {
    // SAFETY: `ranges` points to `count` ranges, by this function's contract.
    for range in unsafe { ffi::slice(ranges, count) } {
        encoder.state.recording.add(Event::Clear(Reference::of_range(image, range)));
    }
}
