//! Remembers the attachments of each render pass, and what its subpasses do with them.

use std::sync::Arc;

use ash::vk::{self, AttachmentLoadOp as Load, ImageLayout};

use crate::device::Device;
use crate::ffi;
use crate::twins::duplicates;

/// The attachments that a pipeline draws to. An unused one has the undefined format.
#[derive(Clone, Default)]
pub struct Attachments {
    pub colors: Vec<vk::Format>,
    pub depth_stencil: vk::Format,
}

#[derive(Default)]
pub struct RenderPass {
    pub attachments: Vec<Attachment>,
    pub subpasses: Vec<Subpass>,
}

pub struct Attachment {
    format: vk::Format,
    /// What it held before the pass is gone.
    pub is_cleared: bool,
    /// Its final layout, if the pass stores it.
    pub stored_in: Option<ImageLayout>,
}

/// Indices into [`RenderPass::attachments`], or `VK_ATTACHMENT_UNUSED`.
pub struct Subpass {
    pub colors: Vec<u32>,
    /// Empty, or what each colour is resolved to.
    pub resolves: Vec<u32>,
    pub depth: u32,
    pub writes_depth: bool,
}

impl RenderPass {
    pub fn formats(&self, subpass: u32) -> Option<Attachments> {
        let subpass = self.subpasses.get(subpass as usize)?;
        let format = |&index: &u32| {
            self.attachments.get(index as usize).map(|it| it.format).unwrap_or_default()
        };
        Some(Attachments {
            colors: subpass.colors.iter().map(format).collect(),
            depth_stencil: format(&subpass.depth),
        })
    }
}

/// Whether depth cannot be written in this layout.
pub fn is_read_only(layout: ImageLayout) -> bool {
    matches!(
        layout,
        ImageLayout::DEPTH_STENCIL_READ_ONLY_OPTIMAL
            | ImageLayout::DEPTH_READ_ONLY_STENCIL_ATTACHMENT_OPTIMAL
            | ImageLayout::DEPTH_READ_ONLY_OPTIMAL
            | ImageLayout::READ_ONLY_OPTIMAL
    )
}

/// The two versions of `VkRenderPassCreateInfo` differ in their types, and not in these fields.
macro_rules! on_creation {
    ($name:ident, $Info:ident) => {
        /// # Safety
        ///
        /// The arguments from `parent` on must be valid for the function that creates a render pass
        /// from this info, and `next` must be the next layer's version of it.
        pub unsafe fn $name<'a, 'b>(
            device: &Device,
            next: duplicates::Create<'b, vk::$Info<'a>, vk::RenderPass>,
            parent: vk::Device,
            info: *const vk::$Info<'a>,
            allocator: *const vk::AllocationCallbacks<'b>,
            handle: *mut vk::RenderPass,
        ) -> vk::Result {
            // SAFETY: `next` gets the application's arguments unchanged.
            let result = unsafe { next(parent, info, allocator, handle) };
            if result != vk::Result::SUCCESS {
                return result;
            }
            // SAFETY: a valid render pass info has arrays as long as their counts. In each subpass
            // the resolve attachments are null or as many as the colours, and the depth attachment
            // is null or valid. The call has succeeded, so `*handle` is written.
            ffi::contain(|| unsafe {
                duplicates::add(
                    device,
                    (next, device.vk.fp_v1_0().destroy_render_pass),
                    info,
                    *handle,
                );
                let info = &*info;
                let attachments = ffi::slice(info.p_attachments, info.attachment_count);
                let attachments = attachments.iter().map(|it| Attachment {
                    format: it.format,
                    is_cleared: [Load::CLEAR, Load::DONT_CARE].contains(&it.load_op),
                    stored_in: (it.store_op == vk::AttachmentStoreOp::STORE)
                        .then_some(it.final_layout),
                });
                let subpasses = ffi::slice(info.p_subpasses, info.subpass_count).iter();
                let subpasses = subpasses.map(|pass| {
                    let [colors, resolves] = [pass.p_color_attachments, pass.p_resolve_attachments]
                        .map(|first| ffi::slice(first, pass.color_attachment_count))
                        .map(|all| all.iter().map(|it| it.attachment).collect());
                    let depth = pass.p_depth_stencil_attachment.as_ref();
                    Subpass {
                        colors,
                        resolves,
                        depth: depth.map_or(vk::ATTACHMENT_UNUSED, |it| it.attachment),
                        writes_depth: depth.is_some_and(|it| !is_read_only(it.layout)),
                    }
                });
                let (attachments, subpasses) = (attachments.collect(), subpasses.collect());
                let pass = RenderPass { attachments, subpasses };
                device.render_passes.insert(*handle, Arc::new(pass));
            });
            result
        }
    };
}

on_creation!(create, RenderPassCreateInfo);
on_creation!(create2, RenderPassCreateInfo2);

pub fn destroy(device: &Device, handle: vk::RenderPass) {
    device.render_passes.remove(handle);
    duplicates::remove(device, handle);
}
