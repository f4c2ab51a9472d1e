//! Reads a graphics pipeline's state into a [`Target`] and its [`Blending`].
//!
//! Vulkan lets many of these pointers dangle when their state is not needed, so each is followed
//! only under the conditions that make it valid.

use ash::vk::{self, DynamicState as Dynamic, GraphicsPipelineLibraryFlagsEXT as Subset};
use ulpscope_trace::config::{ColorTarget, Target};

use super::blending::{self, Blending};
use super::coverage::{Coverage, mask_drops};
use super::formats;
use super::render_pass::Attachments;
use crate::{chain, ffi};

/// The parts of a pipeline that this create info describes itself, and does not take from a
/// library.
///
/// # Safety
///
/// `info` must be a valid create info, including its chain.
pub unsafe fn subsets(info: &vk::GraphicsPipelineCreateInfo) -> Subset {
    // SAFETY: `info` is valid by this function's contract, and so is every structure in its chain.
    unsafe {
        if let Some(library) = chain::find::<vk::GraphicsPipelineLibraryCreateInfoEXT>(info.p_next)
        {
            return library.flags;
        }
        let is_library =
            super::flags(info.flags, info.p_next).contains(vk::PipelineCreateFlags2KHR::LIBRARY);
        let links = !super::chained_libraries(info.p_next).is_empty();
        if is_library || links { Subset::empty() } else { Subset::from_raw(0xf) }
    }
}

/// What the audit needs to know of the pipeline's attachments and fixed state.
///
/// # Safety
///
/// `info` must be a valid create info. If it has a render pass, `subpass` must hold the attachments
/// of its subpass, and otherwise `subpass` must be `None`.
pub unsafe fn target(
    info: &vk::GraphicsPipelineCreateInfo,
    subpass: Option<Attachments>,
) -> (Target, Blending) {
    // SAFETY: `info` is valid. The state that needs rasterization is read only after
    // `discards_everything` has said no, and `attachments` are those of this pipeline.
    unsafe {
        let state = State::of(info);
        if state.discards_everything() {
            return (Target { colors: Some(Vec::new()), ..Target::default() }, <_>::default());
        }
        let attachments = subpass.or_else(|| state.rendering_attachments());
        let (colors, blending) = attachments.as_ref().map(|all| state.colors(all)).unzip();
        let target = Target {
            colors,
            depth_bits: attachments.as_ref().and_then(|all| formats::depth_bits(all.depth_stencil)),
            may_hide_fragments: state.may_hide_fragments(attachments.as_ref()),
            early_tests_allowed: state.coverage() == Some(Coverage::default()),
            viewport: state.viewport(),
            specialization: Vec::new(),
        };
        (target, blending.unwrap_or_default())
    }
}

pub(super) struct State<'a> {
    info: &'a vk::GraphicsPipelineCreateInfo<'a>,
    pub subsets: Subset,
    dynamic: &'a [Dynamic],
}

impl<'a> State<'a> {
    /// # Safety
    ///
    /// `info` must be a valid create info.
    pub unsafe fn of(info: &'a vk::GraphicsPipelineCreateInfo<'a>) -> State<'a> {
        // SAFETY: `info` is valid, so `pDynamicState` is null or points to a valid structure.
        unsafe {
            let dynamic = info.p_dynamic_state.as_ref();
            let dynamic =
                dynamic.map(|all| ffi::slice(all.p_dynamic_states, all.dynamic_state_count));
            State { info, subsets: subsets(info), dynamic: dynamic.unwrap_or_default() }
        }
    }

    /// Whether none of these states is dynamic.
    pub fn is_fixed(&self, states: &[Dynamic]) -> bool {
        !states.iter().any(|state| self.dynamic.contains(state))
    }

    /// A state's structure, if this info has its subset and none of `dynamic` replaces it.
    ///
    /// # Safety
    ///
    /// If the info has `subset` and none of `dynamic` is set, `pointer` must be null or valid.
    unsafe fn fixed<T>(
        &self,
        pointer: *const T,
        subset: Subset,
        dynamic: &[Dynamic],
    ) -> Option<&T> {
        let is_fixed = self.is_fixed(dynamic);
        // SAFETY: the info has the subset that this state belongs to, and the state is not dynamic.
        // By this function's contract, the pointer is then null or valid.
        if self.subsets.contains(subset) && is_fixed { unsafe { pointer.as_ref() } } else { None }
    }

    /// # Safety
    ///
    /// `self.info` must be valid.
    pub unsafe fn discards_everything(&self) -> bool {
        let (pointer, dynamic) =
            (self.info.p_rasterization_state, [Dynamic::RASTERIZER_DISCARD_ENABLE]);
        // SAFETY: with pre-rasterization state and a fixed discard flag, the pointer must be valid
        // (VUID-VkGraphicsPipelineCreateInfo-pRasterizationState-06601).
        let state = unsafe { self.fixed(pointer, Subset::PRE_RASTERIZATION_SHADERS, &dynamic) };
        state.is_some_and(|state| state.rasterizer_discard_enable != 0)
    }

    /// # Safety
    ///
    /// `self.info` must be valid, and must not discard all primitives.
    unsafe fn viewport(&self) -> Option<[u32; 2]> {
        let dynamic = [Dynamic::VIEWPORT, Dynamic::VIEWPORT_WITH_COUNT];
        // SAFETY: the pipeline rasterizes, by this function's contract. With pre-rasterization
        // state and fixed viewports, the state and its array must then be valid
        // (VUID-VkGraphicsPipelineCreateInfo-rasterizerDiscardEnable-09024 and
        // -pDynamicStates-04130).
        let viewport = unsafe {
            let pointer = self.info.p_viewport_state;
            let state = self.fixed(pointer, Subset::PRE_RASTERIZATION_SHADERS, &dynamic)?;
            ffi::slice(state.p_viewports, state.viewport_count).first()?
        };
        Some([viewport.width, viewport.height].map(|side| side.abs().ceil() as u32))
    }

    /// `None` if that is left to another library.
    ///
    /// # Safety
    ///
    /// `self.info` must be valid, and must not discard all primitives.
    pub unsafe fn coverage(&self) -> Option<Coverage> {
        let [is_alpha_dynamic, is_mask_dynamic, are_samples_dynamic] = [
            Dynamic::ALPHA_TO_COVERAGE_ENABLE_EXT,
            Dynamic::SAMPLE_MASK_EXT,
            Dynamic::RASTERIZATION_SAMPLES_EXT,
        ]
        .map(|state| !self.is_fixed(&[state]));
        if !self.subsets.intersects(Subset::FRAGMENT_OUTPUT_INTERFACE | Subset::FRAGMENT_SHADER) {
            return None;
        }
        // SAFETY: with fragment output state and one of the two fixed, the pointer must be valid
        // (VUID-VkGraphicsPipelineCreateInfo-pMultisampleState-09026). With fragment shader state it
        // is null, or valid and equal to that one. A fixed mask is null or has a bit for each sample.
        let is_partial = !(is_alpha_dynamic && is_mask_dynamic)
            && unsafe {
                let state = self.info.p_multisample_state.as_ref()?;
                let most = vk::SampleCountFlags::TYPE_32;
                let samples = if are_samples_dynamic { most } else { state.rasterization_samples };
                !is_alpha_dynamic && state.alpha_to_coverage_enable != 0
                    || !is_mask_dynamic && mask_drops(samples, state.p_sample_mask)
            };
        Some(Coverage { is_partial, is_alpha_dynamic, is_mask_dynamic })
    }

    /// The attachments of a pipeline for dynamic rendering. Their formats are part of the fragment
    /// output state, so a library without that state does not know them.
    ///
    /// # Safety
    ///
    /// `self.info` must be valid, and must not discard all primitives.
    pub unsafe fn rendering_attachments(&self) -> Option<Attachments> {
        let has_formats = self.info.render_pass == vk::RenderPass::null()
            && self.subsets.contains(Subset::FRAGMENT_OUTPUT_INTERFACE);
        // SAFETY: with fragment output state and no render pass, the array of formats must be valid
        // (VUID-VkGraphicsPipelineCreateInfo-renderPass-06579).
        has_formats.then(|| unsafe {
            let info = chain::find::<vk::PipelineRenderingCreateInfo>(self.info.p_next);
            info.map_or_else(Attachments::default, |info| Attachments {
                colors: ffi::slice(info.p_color_attachment_formats, info.color_attachment_count)
                    .into(),
                depth_stencil: match info.depth_attachment_format {
                    vk::Format::UNDEFINED => info.stencil_attachment_format,
                    depth => depth,
                },
            })
        })
    }

    /// Whether a depth or stencil test may reject fragments. Unknown state counts as yes.
    ///
    /// # Safety
    ///
    /// `self.info` must be valid, and must not discard all primitives. `attachments` must be the
    /// pipeline's own, or `None` if it does not know them.
    unsafe fn may_hide_fragments(&self, attachments: Option<&Attachments>) -> bool {
        if attachments.is_some_and(|all| all.depth_stencil == vk::Format::UNDEFINED) {
            return false;
        }
        let dynamic = [
            Dynamic::DEPTH_TEST_ENABLE,
            Dynamic::STENCIL_TEST_ENABLE,
            Dynamic::DEPTH_BOUNDS_TEST_ENABLE,
        ];
        // SAFETY: with fragment shader state and fixed tests, the pointer must be valid if there is
        // a depth or stencil attachment, or if the formats are left to another library
        // (VUID-VkGraphicsPipelineCreateInfo-renderPass-09028, -09033 and -09035). A pipeline that
        // is known to have no such attachment has returned above.
        let state = unsafe {
            self.fixed(self.info.p_depth_stencil_state, Subset::FRAGMENT_SHADER, &dynamic)
        };
        state.is_none_or(|state| {
            state.depth_test_enable | state.stencil_test_enable | state.depth_bounds_test_enable
                != 0
        })
    }

    /// The colour attachments, indexed by the location of the shader output that goes to each.
    ///
    /// # Safety
    ///
    /// `self.info` must be valid, and must not discard all primitives. `attachments` must be the
    /// pipeline's own.
    unsafe fn colors(&self, attachments: &Attachments) -> (Vec<ColorTarget>, Blending) {
        let mut colors: Vec<_> = attachments.colors.iter().copied().map(formats::color).collect();
        if colors.iter().all(|&color| color == ColorTarget::UNUSED) {
            return (colors, Blending::default());
        }
        let (pointer, dynamic) = (self.info.p_color_blend_state, [Dynamic::COLOR_WRITE_MASK_EXT]);
        let blends_dynamically =
            [Dynamic::COLOR_BLEND_ENABLE_EXT, Dynamic::COLOR_BLEND_EQUATION_EXT]
                .iter()
                .any(|state| self.dynamic.contains(state));
        // SAFETY: a colour attachment is used. With fragment output state and a fixed write mask,
        // the state and its array must then be valid
        // (VUID-VkGraphicsPipelineCreateInfo-renderPass-09030 and -09037, and
        // VUID-VkPipelineColorBlendStateCreateInfo-pAttachments-07353).
        unsafe {
            let state = self.fixed(pointer, Subset::FRAGMENT_OUTPUT_INTERFACE, &dynamic);
            let states = state.map(|state| ffi::slice(state.p_attachments, state.attachment_count));
            let has_constants = !self.dynamic.contains(&Dynamic::BLEND_CONSTANTS);
            let constants = state.map(|state| state.blend_constants).filter(|_| has_constants);
            let mut blends = Vec::new();
            for (index, (color, state)) in
                (0..).zip(colors.iter_mut().zip(states.unwrap_or_default()))
            {
                blends
                    .extend(blending::blend(index, *color, state).filter(|_| !blends_dynamically));
                apply_blend_state(color, state, blends_dynamically);
            }
            match self.by_location(&colors) {
                // A history goes by the index of its attachment, which the shader then does not know.
                Some(reordered) => (reordered, Blending::default()),
                None => (colors, Blending { blends, constants }),
            }
        }
    }

    /// Reorders the attachments by output location. `None` if that is their own order, which only
    /// `VK_KHR_dynamic_rendering_local_read` can change.
    ///
    /// # Safety
    ///
    /// `self.info` must be valid. If it has no render pass, it must have fragment output state.
    unsafe fn by_location(&self, colors: &[ColorTarget]) -> Option<Vec<ColorTarget>> {
        // SAFETY: the chain is valid. The structure is read only with dynamic rendering, where it
        // is part of the fragment output state, and its array is null or has `colorAttachmentCount`
        // entries.
        let locations = unsafe {
            chain::find::<vk::RenderingAttachmentLocationInfoKHR>(self.info.p_next)
                .filter(|_| self.info.render_pass == vk::RenderPass::null())
                .map(|info| {
                    ffi::slice(info.p_color_attachment_locations, info.color_attachment_count)
                })
        };
        let locations = locations.filter(|all| (0..).zip(*all).any(|(index, &it)| index != it))?;
        let used = locations.iter().filter(|&&location| location < u32::from(u8::MAX));
        let color_at = |location| {
            let index = locations.iter().position(|&other| other == location)?;
            colors.get(index).copied()
        };
        let count = used.max().map_or(0, |last| last + 1);
        Some((0..count).map(|location| color_at(location).unwrap_or(ColorTarget::UNUSED)).collect())
    }
}

/// Drops the channels that the write mask leaves out, since an error in them cannot show. Alpha is
/// kept if blending may multiply by it, because its error then reaches the colour.
fn apply_blend_state(
    color: &mut ColorTarget,
    blend: &vk::PipelineColorBlendAttachmentState,
    blends_dynamically: bool,
) {
    use vk::BlendFactor as Factor;
    *color = blending::masked(*color, blend);
    let by_alpha = [Factor::SRC_ALPHA, Factor::ONE_MINUS_SRC_ALPHA, Factor::SRC_ALPHA_SATURATE];
    let factors = [blend.src_color_blend_factor, blend.dst_color_blend_factor];
    let weighs = blend.blend_enable != 0 && factors.iter().any(|factor| by_alpha.contains(factor));
    if weighs || blends_dynamically {
        color.bits[3] = color.bits.into_iter().max().unwrap_or(0);
    }
}

#[cfg(test)]
mod tests {
    use std::ptr::dangling;

    use super::*;

    /// Every state's pointer is one that must not be followed.
    fn dangling_info<'a>() -> vk::GraphicsPipelineCreateInfo<'a> {
        vk::GraphicsPipelineCreateInfo {
            p_viewport_state: dangling(),
            p_rasterization_state: dangling(),
            p_multisample_state: dangling(),
            p_depth_stencil_state: dangling(),
            p_color_blend_state: dangling(),
            ..<_>::default()
        }
    }

    fn target_of(info: vk::GraphicsPipelineCreateInfo) -> Target {
        // SAFETY: in each test, only those pointers dangle that belong to state which the pipeline
        // does not have. The tests exist to show that `target` leaves them alone.
        unsafe { target(&info, None).0 }
    }

    #[test]
    fn state_after_a_discarding_rasterizer_is_not_read() {
        let raster =
            vk::PipelineRasterizationStateCreateInfo::default().rasterizer_discard_enable(true);
        assert_eq!(target_of(dangling_info().rasterization_state(&raster)).colors, Some(vec![]));
    }

    #[test]
    fn state_of_missing_attachments_and_dynamic_viewports_is_not_read() {
        let (raster, samples) = Default::default();
        let viewport = vk::PipelineViewportStateCreateInfo {
            viewport_count: 1,
            p_viewports: dangling(),
            ..<_>::default()
        };
        let dynamic =
            vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&[Dynamic::VIEWPORT]);
        let info = dangling_info().rasterization_state(&raster).multisample_state(&samples);
        let expected = Target { colors: Some(vec![]), early_tests_allowed: true, ..<_>::default() };
        assert_eq!(target_of(info.viewport_state(&viewport).dynamic_state(&dynamic)), expected);
    }

    #[test]
    fn a_library_has_only_the_state_of_its_subset() {
        let depth = vk::PipelineDepthStencilStateCreateInfo::default().depth_test_enable(true);
        let mut formats = vk::PipelineRenderingCreateInfo {
            color_attachment_count: 1,
            p_color_attachment_formats: dangling(),
            ..<_>::default()
        };
        let mut subset =
            vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(Subset::FRAGMENT_SHADER);
        let mut info = dangling_info().depth_stencil_state(&depth);
        info.p_multisample_state = std::ptr::null();
        let expected = Target { may_hide_fragments: true, ..<_>::default() };
        assert_eq!(target_of(info.push_next(&mut formats).push_next(&mut subset)), expected);
    }

    #[test]
    fn a_sample_mask_that_drops_samples_rules_early_tests_out() {
        let allows = |mask: &[u32]| {
            let four = vk::PipelineMultisampleStateCreateInfo::default()
                .rasterization_samples(vk::SampleCountFlags::TYPE_4);
            let state = four.sample_mask(mask);
            target_of(vk::GraphicsPipelineCreateInfo::default().multisample_state(&state))
                .early_tests_allowed
        };
        assert_eq!([&[][..], &[0b1111], &[0b1011]].map(allows), [true, true, false]);
    }

    #[test]
    fn masks_blending_and_locations_shape_the_colors() {
        let red = vk::PipelineColorBlendAttachmentState::default()
            .color_write_mask(vk::ColorComponentFlags::R);
        let blends =
            [red, red.blend_enable(true).src_color_blend_factor(vk::BlendFactor::SRC_ALPHA)];
        let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&blends);
        let colors = [vk::Format::R8G8B8A8_UNORM, vk::Format::R5G6B5_UNORM_PACK16];
        let mut formats =
            vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&colors);
        let mut locations =
            vk::RenderingAttachmentLocationInfoKHR::default().color_attachment_locations(&[2, 0]);
        let info = vk::GraphicsPipelineCreateInfo::default().color_blend_state(&blend);
        let colors =
            target_of(info.push_next(&mut formats).push_next(&mut locations)).colors.unwrap();
        assert_eq!(
            Vec::from_iter(colors.iter().map(|color| color.bits)),
            [[5, 0, 0, 5], [0; 4], [8, 0, 0, 0]]
        );
    }
}
