//! One view of the create infos of compute, graphics and ray tracing pipelines.

use std::ffi::c_void;
use std::sync::Arc;

use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Subset};
use ulpscope_trace::config::Target;

use super::{Blending, graphics};
use crate::device::Device;
use crate::{chain, ffi};

pub type StageInfo<'a> = vk::PipelineShaderStageCreateInfo<'a>;

/// The fields that every kind has.
pub struct Common<'a> {
    pub next: &'a mut *const c_void,
    pub flags: &'a mut vk::PipelineCreateFlags,
    pub layout: &'a mut vk::PipelineLayout,
    pub base: &'a mut vk::Pipeline,
    pub base_index: &'a mut i32,
}

pub trait PipelineInfo<'a>: Copy {
    fn common(&mut self) -> Common<'_>;
    /// The shader stages that the info itself holds.
    ///
    /// # Safety
    ///
    /// `self` must be a valid create info, whose arrays stay alive while the result is used.
    unsafe fn stages(&self) -> &[StageInfo<'a>];
    /// Replaces the stages with as many others. The info keeps a raw pointer to them, so they have
    /// to outlive its use.
    fn set_stages(&mut self, stages: &[StageInfo<'a>]);

    /// The pipeline libraries that the info links.
    ///
    /// # Safety
    ///
    /// `self` must be a valid create info, whose arrays stay alive while the result is used.
    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        &[]
    }

    /// The attachments and fixed state, which only a graphics pipeline has.
    ///
    /// # Safety
    ///
    /// `self` must be a valid create info for the device.
    unsafe fn target(&self, _: &Device) -> (Target, Blending) {
        <_>::default()
    }
}

macro_rules! common {
    () => {
        fn common(&mut self) -> Common<'_> {
            Common {
                next: &mut self.p_next,
                flags: &mut self.flags,
                layout: &mut self.layout,
                base: &mut self.base_pipeline_handle,
                base_index: &mut self.base_pipeline_index,
            }
        }
    };
    ($has_stages:expr) => {
        common!();

        unsafe fn stages(&self) -> &[StageInfo<'a>] {
            // SAFETY: a valid info points to `stageCount` stages if it has shaders at all. A
            // graphics info has them with pre-rasterization or fragment shader state
            // (VUID-VkGraphicsPipelineCreateInfo-pStages-06600). Otherwise the pointer may dangle,
            // and the count of 0 leaves it unread.
            unsafe {
                ffi::slice(self.p_stages, if $has_stages(self) { self.stage_count } else { 0 })
            }
        }

        fn set_stages(&mut self, stages: &[StageInfo<'a>]) {
            self.p_stages = stages.as_ptr();
        }
    };
}

impl<'a> PipelineInfo<'a> for vk::ComputePipelineCreateInfo<'a> {
    common!();

    unsafe fn stages(&self) -> &[StageInfo<'a>] {
        std::slice::from_ref(&self.stage)
    }

    fn set_stages(&mut self, stages: &[StageInfo<'a>]) {
        self.stage = stages[0];
    }
}

impl<'a> PipelineInfo<'a> for vk::GraphicsPipelineCreateInfo<'a> {
    common!(|info| graphics::subsets(info)
        .intersects(Subset::PRE_RASTERIZATION_SHADERS | Subset::FRAGMENT_SHADER));

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: `self` is a valid create info, so its chain is valid and lives as long as it
        // does.
        unsafe { super::chained_libraries(self.p_next) }
    }

    unsafe fn target(&self, device: &Device) -> (Target, Blending) {
        let subpass = |pass: &mut Arc<super::RenderPass>| pass.formats(self.subpass);
        // SAFETY: `self` is a valid create info, including its chain. The attachments are those
        // that were recorded for its own render pass and subpass.
        unsafe {
            let groups = chain::find::<vk::GraphicsPipelineShaderGroupsCreateInfoNV>(self.p_next);
            if groups.is_some_and(|groups| groups.group_count > 1) {
                device
                    .recorder
                    .gap("Shader groups of VK_NV_device_generated_commands were not audited.");
            }
            graphics::target(self, device.render_passes.with(self.render_pass, subpass).flatten())
        }
    }
}

impl<'a> PipelineInfo<'a> for vk::RayTracingPipelineCreateInfoKHR<'a> {
    common!(|_| true);

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: in a valid info, `pLibraryInfo` is null or points to a valid structure.
        unsafe { super::libraries_of(self.p_library_info.as_ref()) }
    }
}

impl<'a> PipelineInfo<'a> for vk::RayTracingPipelineCreateInfoNV<'a> {
    common!(|_| true);
}
