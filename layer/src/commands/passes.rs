//! Render passes and dynamic rendering: what draws go to, and what is cleared and resolved.

use std::sync::Arc;

use ash::vk;

use super::results::Outcome;
use super::{Encoder, Event, Target};
use crate::device::Device;
use crate::pipelines::render_pass::{RenderPass, is_read_only};
use crate::work::Reference::ImageView;
use crate::{chain, ffi};

#[derive(Default)]
pub struct OpenPass {
    /// A render pass, its attachments, and the number of the next subpass.
    subpasses: Option<(Arc<RenderPass>, Vec<vk::ImageView>, usize)>,
    /// What the current subpass resolves as it ends, each from one view to another.
    resolves: Vec<[vk::ImageView; 2]>,
    is_suspended: bool,
}

/// # Safety
///
/// `info` and `handle` must be the valid arguments of the `vkCreateFramebuffer` that has just given
/// `result`.
pub unsafe fn framebuffer_created(
    device: &Device,
    result: vk::Result,
    info: *const vk::FramebufferCreateInfo,
    handle: *mut vk::Framebuffer,
) {
    if result != vk::Result::SUCCESS {
        return;
    }
    // SAFETY: a valid info points to `attachmentCount` views unless it is imageless, and the success
    // has written `*handle`.
    unsafe {
        let info = &*info;
        let is_imageless = info.flags.contains(vk::FramebufferCreateFlags::IMAGELESS);
        let views =
            ffi::slice(info.p_attachments, if is_imageless { 0 } else { info.attachment_count });
        device.framebuffers.insert(*handle, views.into());
        device.grow_extent([info.width, info.height]);
    }
}

pub fn destroy_framebuffer(device: &Device, handle: vk::Framebuffer) {
    device.framebuffers.remove(handle);
}

/// # Safety
///
/// `info` must be valid, including its chain.
pub unsafe fn begin(encoder: &mut Encoder, info: *const vk::RenderPassBeginInfo) {
    // SAFETY: `info` is valid, so a list of attachments in its chain is as long as its count.
    let (info, given) = unsafe {
        let given = chain::find::<vk::RenderPassAttachmentBeginInfo>((*info).p_next);
        (&*info, given.map_or(&[][..], |it| ffi::slice(it.p_attachments, it.attachment_count)))
    };
    let mut views = encoder.device.framebuffers.get(info.framebuffer).unwrap_or_default();
    views.extend(given);
    let pass = encoder.device.render_passes.get(info.render_pass).unwrap_or_default();
    for (&view, _) in views.iter().zip(&pass.attachments).filter(|(_, it)| it.is_cleared) {
        encoder.state.recording.add(Event::ClearArea(view, info.render_area));
    }
    if encoder.device.capturer.is_some() {
        let results = &mut encoder.state.results;
        (results.outcomes, results.area, results.likeness) =
            (outcomes(&pass, &views), info.render_area, 0);
    }
    encoder.state.pass.subpasses = Some((pass, views, 0));
    next_subpass(encoder);
}

fn outcomes(pass: &RenderPass, views: &[vk::ImageView]) -> Vec<Outcome> {
    let mut outcomes: Vec<Outcome> = Vec::new();
    for subpass in &pass.subpasses {
        let resolves =
            subpass.resolves.iter().copied().chain(std::iter::repeat(vk::ATTACHMENT_UNUSED));
        let colors = subpass.colors.iter().zip(resolves).map(|(&drawn, resolved)| {
            (drawn, if resolved == vk::ATTACHMENT_UNUSED { drawn } else { resolved }, false)
        });
        for (drawn, kept, is_depth) in
            colors.chain(subpass.writes_depth.then_some((subpass.depth, subpass.depth, true)))
        {
            let layout = pass.attachments.get(kept as usize).and_then(|it| it.stored_in);
            let views = views.get(drawn as usize).zip(views.get(kept as usize));
            if let Some((layout, (&drawn, &kept))) = layout.zip(views) {
                outcomes.retain(|earlier| earlier.drawn != drawn);
                outcomes.push(Outcome { drawn, kept, layout, is_depth });
            }
        }
    }
    // The colour is what is seen, so it comes last.
    outcomes.sort_by_key(|outcome| !outcome.is_depth);
    outcomes
}

pub fn next_subpass(encoder: &mut Encoder) {
    end_subpass(encoder);
    encoder.flush_push_constants();
    let OpenPass { subpasses: Some((pass, views, next)), resolves, .. } = &mut encoder.state.pass
    else {
        return;
    };
    let view = |index: u32| views.get(index as usize).copied().unwrap_or_default();
    let target = pass.subpasses.get(*next).map_or_else(Target::default, |subpass| {
        resolves.extend(
            subpass.colors.iter().zip(&subpass.resolves).map(|(&from, &to)| [from, to].map(view)),
        );
        let depth = if subpass.writes_depth { view(subpass.depth) } else { <_>::default() };
        Target { colors: subpass.colors.iter().copied().map(view).collect(), depth }
    });
    *next += 1;
    encoder.state.recording.add(Event::Target(Arc::new(target)));
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn begin_rendering(encoder: &mut Encoder, info: *const vk::RenderingInfo) {
    // SAFETY: a valid info points to `colorAttachmentCount` attachments, and its depth attachment is
    // null or valid.
    let (info, colors, depth) = unsafe {
        let info = &*info;
        (
            info,
            ffi::slice(info.p_color_attachments, info.color_attachment_count),
            info.p_depth_attachment.as_ref(),
        )
    };
    encoder.flush_push_constants();
    encoder.device.grow_extent([info.render_area.extent.width, info.render_area.extent.height]);
    for attachment in colors.iter().chain(depth) {
        if attachment.load_op != vk::AttachmentLoadOp::LOAD
            && attachment.load_op != vk::AttachmentLoadOp::NONE_KHR
            && !info.flags.contains(vk::RenderingFlags::RESUMING)
        {
            encoder.state.recording.add(Event::ClearArea(attachment.image_view, info.render_area));
        }
        if !attachment.resolve_mode.is_empty()
            && !info.flags.contains(vk::RenderingFlags::SUSPENDING)
        {
            let views = [attachment.image_view, attachment.resolve_image_view];
            encoder.state.pass.resolves.push(views);
        }
    }
    let depth = depth.filter(|it| !is_read_only(it.image_layout));
    let all = depth.map(|it| (it, true)).into_iter().chain(colors.iter().map(|it| (it, false)));
    let outcomes = all.filter_map(|(it, is_depth)| {
        let (kept, layout) = match it.resolve_mode.is_empty() {
            true if it.store_op != vk::AttachmentStoreOp::STORE => return None,
            true => (it.image_view, it.image_layout),
            false => (it.resolve_image_view, it.resolve_image_layout),
        };
        Some(Outcome { drawn: it.image_view, kept, layout, is_depth })
    });
    // Nothing may come between a pass that is suspended and the one that resumes it.
    let is_suspended = info.flags.contains(vk::RenderingFlags::SUSPENDING);
    let results = &mut encoder.state.results;
    (results.outcomes, results.area, results.likeness) = (outcomes.collect(), info.render_area, 0);
    encoder.state.pass.is_suspended = is_suspended;
    let depth = depth.map(|it| it.image_view);
    let colors = colors.iter().map(|color| color.image_view).collect();
    let target = Target { colors, depth: depth.unwrap_or_default() };
    encoder.state.recording.add(Event::Target(Arc::new(target)));
}

/// Comes right after a pass of either kind has ended.
pub fn ended(encoder: &mut Encoder, (): ()) {
    end_subpass(encoder);
    if !std::mem::take(&mut encoder.state.pass.is_suspended) {
        encoder.after_pass();
    }
}

fn end_subpass(encoder: &mut Encoder) {
    for [from, to] in encoder.state.pass.resolves.drain(..) {
        encoder.state.recording.add(Event::Copy { from: ImageView(from), to: ImageView(to) });
    }
}

/// # Safety
///
/// `constants` must point to four floats.
pub unsafe fn blend_constants(encoder: &mut Encoder, constants: *const [f32; 4]) {
    // SAFETY: `constants` points to four floats, by this function's contract.
    encoder.state.blend_constants = unsafe { *constants };
}
