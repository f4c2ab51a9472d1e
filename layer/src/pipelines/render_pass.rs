//! Remembers the attachment formats of each subpass.

use ash::vk;

use crate::device::Device;
use crate::ffi;

/// The attachments that a pipeline draws to. An unused one has the undefined format.
#[derive(Clone, Default)]
pub struct Attachments {
    pub colors: Vec<vk::Format>,
    pub depth_stencil: vk::Format,
}

/// The attachments of each subpass, by its index.
pub type RenderPass = Vec<Attachments>;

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
            // SAFETY: a valid render pass info has arrays as long as their counts, and each
            // subpass's `pDepthStencilAttachment` is null or valid. The call has succeeded, so
            // `*handle` is written.
            unsafe {
                let info = &*info;
                let attachments = ffi::slice(info.p_attachments, info.attachment_count);
                let format = |index: u32| attachments.get(index as usize).map(|found| found.format);
                let subpasses =
                    ffi::slice(info.p_subpasses, info.subpass_count).iter().map(|pass| {
                        let colors =
                            ffi::slice(pass.p_color_attachments, pass.color_attachment_count);
                        let colors = colors.iter().map(|color| format(color.attachment));
                        let depth = pass.p_depth_stencil_attachment.as_ref();
                        Attachments {
                            colors: colors.map(Option::unwrap_or_default).collect(),
                            depth_stencil: depth
                                .and_then(|d| format(d.attachment))
                                .unwrap_or_default(),
                        }
                    });
                device.render_passes.insert(*handle, subpasses.collect());
            }
        }
    };
}

on_creation!(created, vk::RenderPassCreateInfo);
on_creation!(created2, vk::RenderPassCreateInfo2);

pub fn destroy(device: &Device, handle: vk::RenderPass) {
    device.render_passes.remove(handle);
}
