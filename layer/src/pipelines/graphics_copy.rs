//! Copies the state of a graphics pipeline. State that Vulkan ignores may dangle, and becomes null.

use std::{mem, ptr};

use ash::vk::{self, DynamicState as Dynamic, GraphicsPipelineLibraryFlagsEXT as Subset};

use super::graphics::State;
use super::render_pass::Attachments;
use crate::platform;
use crate::twins::copy::Arena;

/// Makes all pointers of `info` but that of its stages lead into `arena`. `None` if that cannot be
/// done.
///
/// # Safety
///
/// `info` must be a valid create info with these `stages`. If it has a render pass, `subpass` must
/// hold the attachments of its subpass, and otherwise `subpass` must be `None`.
pub unsafe fn deepen(
    info: &mut vk::GraphicsPipelineCreateInfo,
    stages: vk::ShaderStageFlags,
    subpass: Option<Attachments>,
    arena: &mut Arena,
) -> Option<()> {
    fn only<T>(is_used: bool, pointer: *const T) -> *const T {
        if is_used { pointer } else { ptr::null() }
    }
    // SAFETY: each pointer is followed only if the section "Graphics Pipelines" of the specification
    // counts its state as required, and no dynamic state replaces it. It is then null or valid.
    unsafe {
        let original = *info;
        let state = State::of(&original);
        let (has, is_fixed) =
            (|subset| state.subsets.contains(subset), |all: &[Dynamic]| state.is_fixed(all));
        let rasterizes = !state.discards_everything();
        let attachments =
            rasterizes.then(|| subpass.or_else(|| state.rendering_attachments())).flatten();
        let has_output = rasterizes && has(Subset::FRAGMENT_OUTPUT_INTERFACE);
        let has_fragments = rasterizes && has(Subset::FRAGMENT_SHADER);
        let has_vertices =
            has(Subset::VERTEX_INPUT_INTERFACE) && !stages.contains(vk::ShaderStageFlags::MESH_EXT);
        let has_geometry = has(Subset::PRE_RASTERIZATION_SHADERS);
        let colors = attachments.as_ref().map_or(&[][..], |it| &it.colors);
        let has_colors = has_output && colors.iter().any(|&format| format != vk::Format::UNDEFINED);
        let has_depth =
            attachments.as_ref().is_none_or(|it| it.depth_stencil != vk::Format::UNDEFINED);
        let blending = [
            Dynamic::COLOR_BLEND_ENABLE_EXT,
            Dynamic::COLOR_BLEND_EQUATION_EXT,
            Dynamic::COLOR_WRITE_MASK_EXT,
        ];
        let has_blend_states = blending.iter().any(|&it| is_fixed(&[it]));
        // Versions of the specification differ on whether these two may dangle.
        let blend = only(has_colors, info.p_color_blend_state).as_ref();
        if has_output && !has_colors && !colors.is_empty()
            || !has_blend_states && blend.is_some_and(|it| !it.p_attachments.is_null())
        {
            return None;
        }

        info.p_next =
            arena.chain(info.p_next, has_output && info.render_pass == vk::RenderPass::null())?;
        info.p_dynamic_state = arena.structure(info.p_dynamic_state, |arena, it| {
            it.p_dynamic_states = arena.array(it.p_dynamic_states, it.dynamic_state_count);
        })?;
        let input =
            only(has_vertices && is_fixed(&[Dynamic::VERTEX_INPUT_EXT]), info.p_vertex_input_state);
        info.p_vertex_input_state = arena.structure(input, |arena, it| {
            it.p_vertex_binding_descriptions =
                arena.array(it.p_vertex_binding_descriptions, it.vertex_binding_description_count);
            it.p_vertex_attribute_descriptions = arena
                .array(it.p_vertex_attribute_descriptions, it.vertex_attribute_description_count);
        })?;
        info.p_input_assembly_state =
            arena.structure(only(has_vertices, info.p_input_assembly_state), |_, _| ())?;
        let has_patches = stages.contains(vk::ShaderStageFlags::TESSELLATION_CONTROL);
        info.p_tessellation_state =
            arena.structure(only(has_patches, info.p_tessellation_state), |_, _| ())?;
        info.p_rasterization_state =
            arena.structure(only(has_geometry, info.p_rasterization_state), |_, _| ())?;
        info.p_viewport_state = arena.structure(
            only(has_geometry && rasterizes, info.p_viewport_state),
            |arena, it| {
                let viewports = only(
                    is_fixed(&[Dynamic::VIEWPORT, Dynamic::VIEWPORT_WITH_COUNT]),
                    it.p_viewports,
                );
                let scissors =
                    only(is_fixed(&[Dynamic::SCISSOR, Dynamic::SCISSOR_WITH_COUNT]), it.p_scissors);
                it.p_viewports = arena.array(viewports, it.viewport_count);
                it.p_scissors = arena.array(scissors, it.scissor_count);
            },
        )?;
        info.p_multisample_state = arena.structure(
            only(has_output || has_fragments, info.p_multisample_state),
            |arena, it| {
                let mask = only(is_fixed(&[Dynamic::SAMPLE_MASK_EXT]), it.p_sample_mask);
                it.p_sample_mask = arena.array(
                    mask,
                    1 + u32::from(it.rasterization_samples == vk::SampleCountFlags::TYPE_64),
                );
            },
        )?;
        if state.subsets.is_empty() && info.render_pass != vk::RenderPass::null() {
            info.p_multisample_state =
                arena.keep(readable(original.p_multisample_state).as_slice());
        }
        info.p_depth_stencil_state = arena
            .structure(only(has_fragments && has_depth, info.p_depth_stencil_state), |_, _| ())?;
        info.p_color_blend_state =
            arena.structure(only(has_colors, info.p_color_blend_state), |arena, it| {
                it.p_attachments = arena.array(it.p_attachments, it.attachment_count);
            })?;
    }
    Some(())
}

/// Older validation layers want this state in a step that only links, although it may dangle there.
fn readable<'a>(
    pointer: *const vk::PipelineMultisampleStateCreateInfo<'a>,
) -> Option<vk::PipelineMultisampleStateCreateInfo<'a>> {
    let mut bytes = [0; size_of::<vk::PipelineMultisampleStateCreateInfo>()];
    platform::copy_readable(pointer.cast(), &mut bytes).ok()?;
    // SAFETY: the structure has only integers, floats and raw pointers, so any bytes make one.
    let copy: vk::PipelineMultisampleStateCreateInfo = unsafe { mem::transmute(bytes) };
    let is_one = copy.s_type == vk::StructureType::PIPELINE_MULTISAMPLE_STATE_CREATE_INFO;
    is_one.then_some(vk::PipelineMultisampleStateCreateInfo {
        p_next: ptr::null(),
        p_sample_mask: ptr::null(),
        ..copy
    })
}
