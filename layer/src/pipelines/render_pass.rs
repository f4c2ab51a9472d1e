//! Remembers the attachments of each render pass, and what its subpasses do with them.

use std::sync::Arc;

use ash::vk::{self, AttachmentLoadOp as Load, ImageLayout};

use crate::device::Device;
use crate::ffi;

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
    ($name:ident, $Info:ty) => {
        /// # Safety
        ///
        /// `info` and `handle` must be the valid arguments of the render pass creation that has
        /// just given `result`.
        pub unsafe fn $name(
            device: &Device,
            result: vk::Result,
            info: *const $Info,
            handle: *mut vk::RenderPass,
        ) {
            if result != vk::Result::SUCCESS {
                return;
            }
            // SAFETY: a valid render pass info has arrays as long as their counts. In each subpass
            // the resolve attachments are null or as many as the colours, and the depth attachment
            // is null or valid. The call has succeeded, so `*handle` is written.
            unsafe {
                let info = &*info;
                let attachments = ffi::slice(info.p_attachments, info.attachment_count);
                let attachments = attachments.iter().map(|it| Attachment {
                    format: it.format,
                    is_cleared: [Load::CLEAR, Load::DONT_CARE].contains(&it.load_op),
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
            }
        }
    };
}

on_creation!(created, vk::RenderPassCreateInfo);
on_creation!(created2, vk::RenderPassCreateInfo2);

pub fn destroy(device: &Device, handle: vk::RenderPass) {
    device.render_passes.remove(handle);
}
