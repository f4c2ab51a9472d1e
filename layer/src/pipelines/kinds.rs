//! One view of the create infos of compute, graphics and ray tracing pipelines.

use std::ffi::c_void;
use std::sync::Arc;
use std::{mem, ptr};

use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Subset};
use ulpscope_trace::config::Target;

use super::render_pass::Attachments;
use super::{Blending, Coverage, graphics, graphics_copy};
use crate::device::Device;
use crate::twins::copy::Arena;
use crate::twins::duplicates::{Duplicates, Owned};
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
    /// The same structure, with pointers into memory of ours.
    type Kept: PipelineInfo<'static> + 'static;
    /// The application copies handles out of a ray tracing pipeline, so no other can take its place.
    const HAS_TWINS: bool = false;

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

    /// # Safety
    ///
    /// `self` must be a valid create info.
    unsafe fn coverage(&self) -> Coverage {
        Coverage::default()
    }

    /// A copy with no modules. The duplicates that it names are added to `kept`. `None` if it holds
    /// something that we cannot copy.
    ///
    /// # Safety
    ///
    /// `self` must be a valid create info for the device, which has these duplicates.
    unsafe fn copy(
        &self,
        _: &Device,
        _: &Duplicates,
        _: &mut Arena,
        _kept: &mut Vec<Arc<Owned>>,
    ) -> Option<Self::Kept> {
        None
    }

    /// Has the next layer make the pipeline, with no allocator.
    ///
    /// # Safety
    ///
    /// `self` must be a valid create info for the device, and `cache` null or a cache of it.
    unsafe fn create(
        &self,
        _: &ash::Device,
        _: vk::PipelineCache,
        _: &mut vk::Pipeline,
    ) -> vk::Result {
        vk::Result::ERROR_FEATURE_NOT_PRESENT
    }
}

macro_rules! twinned {
    ($Info:ident, $function:ident) => {
        type Kept = vk::$Info<'static>;
        const HAS_TWINS: bool = true;

        unsafe fn create(
            &self,
            vk: &ash::Device,
            cache: vk::PipelineCache,
            out: &mut vk::Pipeline,
        ) -> vk::Result {
            // SAFETY: the info and the cache are valid, by this function's contract.
            unsafe { (vk.fp_v1_0().$function)(vk.handle(), cache, 1, self, ptr::null(), out) }
        }
    };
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
    twinned!(ComputePipelineCreateInfo, create_compute_pipelines);
    common!();

    unsafe fn copy(
        &self,
        _: &Device,
        _: &Duplicates,
        arena: &mut Arena,
        _: &mut Vec<Arc<Owned>>,
    ) -> Option<Self::Kept> {
        // SAFETY: `self` is valid, and so are its chain and its stage. The two types differ only in a
        // lifetime, and both pointers that it stands for are replaced.
        unsafe {
            let info = Self {
                p_next: arena.chain(self.p_next, false)?,
                stage: arena.stage(self.stage)?,
                ..*self
            };
            Some(mem::transmute::<Self, Self::Kept>(info))
        }
    }

    unsafe fn stages(&self) -> &[StageInfo<'a>] {
        std::slice::from_ref(&self.stage)
    }

    fn set_stages(&mut self, stages: &[StageInfo<'a>]) {
        self.stage = stages[0];
    }
}

impl<'a> PipelineInfo<'a> for vk::GraphicsPipelineCreateInfo<'a> {
    twinned!(GraphicsPipelineCreateInfo, create_graphics_pipelines);
    common!(|info| graphics::subsets(info)
        .intersects(Subset::PRE_RASTERIZATION_SHADERS | Subset::FRAGMENT_SHADER));

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: `self` is a valid create info, so its chain is valid and lives as long as it
        // does.
        unsafe { super::chained_libraries(self.p_next) }
    }

    unsafe fn copy(
        &self,
        device: &Device,
        duplicates: &Duplicates,
        arena: &mut Arena,
        kept: &mut Vec<Arc<Owned>>,
    ) -> Option<Self::Kept> {
        let mut info = *self;
        // SAFETY: `self` is valid, and so are its stages. The two types differ only in a lifetime,
        // and `deepen` replaces every pointer that it stands for but that of the stages.
        unsafe {
            let stages = self
                .stages()
                .iter()
                .map(|&stage| arena.stage(stage))
                .collect::<Option<Vec<_>>>()?;
            let flags = stages.iter().fold(vk::ShaderStageFlags::empty(), |all, it| all | it.stage);
            graphics_copy::deepen(&mut info, flags, attachments(self, device), arena)?;
            (info.p_stages, info.stage_count) = (arena.keep(&stages), stages.len() as u32);
            duplicates.replace(&mut info.render_pass, kept)?;
            Some(mem::transmute::<Self, Self::Kept>(info))
        }
    }

    unsafe fn coverage(&self) -> Coverage {
        // SAFETY: `self` is valid, and its coverage is read only if it rasterizes.
        unsafe {
            let state = Some(graphics::State::of(self)).filter(|it| !it.discards_everything());
            state.and_then(|state| state.coverage()).unwrap_or_default()
        }
    }

    unsafe fn target(&self, device: &Device) -> (Target, Blending) {
        // SAFETY: `self` is a valid create info, including its chain. The attachments are those
        // that were recorded for its own render pass and subpass.
        unsafe {
            let groups = chain::find::<vk::GraphicsPipelineShaderGroupsCreateInfoNV>(self.p_next);
            if groups.is_some_and(|groups| groups.group_count > 1) {
                device
                    .recorder
                    .gap("Shader groups of VK_NV_device_generated_commands were not audited.");
            }
            graphics::target(self, attachments(self, device))
        }
    }
}

/// Those of the pipeline's subpass, if it has a render pass.
fn attachments(info: &vk::GraphicsPipelineCreateInfo, device: &Device) -> Option<Attachments> {
    device.render_passes.with(info.render_pass, |pass| pass.formats(info.subpass)).flatten()
}

impl<'a> PipelineInfo<'a> for vk::RayTracingPipelineCreateInfoKHR<'a> {
    type Kept = vk::RayTracingPipelineCreateInfoKHR<'static>;
    common!(|_| true);

    unsafe fn libraries(&self) -> &[vk::Pipeline] {
        // SAFETY: in a valid info, `pLibraryInfo` is null or points to a valid structure.
        unsafe { super::libraries_of(self.p_library_info.as_ref()) }
    }
}

impl<'a> PipelineInfo<'a> for vk::RayTracingPipelineCreateInfoNV<'a> {
    type Kept = vk::RayTracingPipelineCreateInfoNV<'static>;
    common!(|_| true);
}
