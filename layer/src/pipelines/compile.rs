//! Has the driver compile a pipeline with modules of ours.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk::{self, PipelineCreateFlags2KHR as Flags};

use super::cache::Cache;
use super::kinds::PipelineInfo;
use super::{CAPTURE_DATA, flags, identifier};
use crate::chain::Chain;
use crate::ffi;
use crate::twins::Parts;
use crate::twins::duplicates::Owned;
use crate::worker::Worker;

#[derive(Clone)]
pub struct Compiler {
    pub vk: Arc<ash::Device>,
    pub cache: Arc<Cache>,
    pub worker: Worker,
}

impl Compiler {
    /// Has `create` make the pipeline with `modules` in place of its own shaders, and without the
    /// `unwanted` flags. It gets our cache, because an entry in the application's would take up room
    /// in every later run without the layer.
    ///
    /// # Safety
    ///
    /// `info` must be a valid create info, but for the modules that are replaced. `modules` must have
    /// one entry per stage: valid SPIR-V that can take that stage's place, or `None` to keep the
    /// original.
    pub unsafe fn compile<'a, I: PipelineInfo<'a>>(
        &self,
        mut info: I,
        modules: &[Option<&[u32]>],
        unwanted: Flags,
        create: impl FnOnce(vk::PipelineCache, &I) -> vk::Result,
    ) -> vk::Result {
        // What our cache lacks has to be compiled, whatever the application's has.
        let (vk, unwanted) = (&self.vk, unwanted | Flags::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
        // SAFETY: `info` is valid, and its copy points to `chain` and `stages`, which live until
        // the call down returns. Vulkan lets a shader module be destroyed as soon as the pipelines
        // that use it have been created, and no other thread knows these modules.
        unsafe {
            let common = info.common();
            let mut chain = Chain::new(*common.next);
            // Of the flags that only the chain can hold, the highest would be another flag here.
            *common.flags &=
                !vk::PipelineCreateFlags::from_raw((unwanted & !CAPTURE_DATA).as_raw() as u32);
            if flags(*common.flags, *common.next).intersects(unwanted)
                && let Ok(Some(chained)) = chain.edit::<vk::PipelineCreateFlags2CreateInfoKHR>()
            {
                chained.flags &= !unwanted;
            }
            *common.next = chain.head();

            let mut stages = info.stages().to_vec();
            let mut temporary = Vec::new();
            let replaced = stages.iter_mut().zip(modules).try_for_each(|(stage, words)| {
                if let Some(words) = words {
                    // A module takes precedence over code in the stage's chain, but may not stand
                    // beside an identifier.
                    if identifier(stage).is_some() {
                        stage.p_next = std::ptr::null();
                    }
                    let info = vk::ShaderModuleCreateInfo::default().code(words);
                    stage.module = vk.create_shader_module(&info, None)?;
                    temporary.push(stage.module);
                }
                Ok(())
            });
            if !stages.is_empty() {
                info.set_stages(&stages);
            }
            let result =
                replaced.map_or_else(|error| error, |()| create(self.cache.handle(), &info));
            temporary.into_iter().for_each(|module| vk.destroy_shader_module(module, None));
            // Some processes never destroy their device.
            let cache = self.cache.clone();
            self.worker.set_chore(move || cache.save());
            result
        }
    }

    /// # Safety
    ///
    /// `info` must be valid once it has these parts in place of its modules and libraries. The result
    /// must be dropped as an [`Owned`] requires.
    pub unsafe fn twin<'a, I: PipelineInfo<'a>>(
        &self,
        mut info: I,
        parts: Parts,
    ) -> VkResult<Owned> {
        let modules: Vec<_> = parts.modules.iter().map(Option::as_deref).collect();
        let (common, mut pipeline) = (info.common(), vk::Pipeline::null());
        // The parent may be gone by now.
        (*common.base, *common.base_index) = (vk::Pipeline::null(), -1);
        let unwanted = Flags::DERIVATIVE | Flags::EARLY_RETURN_ON_FAILURE | CAPTURE_DATA;
        // SAFETY: the info is valid by this function's contract, and points to locals that
        // live until the call down returns. The new pipeline has no allocator.
        unsafe {
            let mut chain = Chain::new(*common.next);
            let linked = chain
                .edit::<vk::PipelineLibraryCreateInfoKHR>()
                .map_err(|_| vk::Result::ERROR_UNKNOWN)?;
            let mut libraries = Vec::new();
            if let Some(linked) = linked {
                let own = ffi::slice(linked.p_libraries, linked.library_count);
                libraries.extend(
                    own.iter().zip(&parts.libraries).map(|(&own, twin)| twin.unwrap_or(own)),
                );
                linked.p_libraries = libraries.as_ptr();
            }
            // The application has its answer already.
            let mut unread = vk::PipelineCreationFeedback::default();
            if let Ok(Some(feedback)) = chain.edit::<vk::PipelineCreationFeedbackCreateInfo>() {
                feedback.p_pipeline_creation_feedback = &raw mut unread;
                feedback.pipeline_stage_creation_feedback_count = 0;
            }
            *common.next = chain.head();
            self.compile(info, &modules, unwanted, |cache, info| {
                info.create(&self.vk, cache, &mut pipeline)
            })
            .result()?;
            Ok(Owned::new(self.vk.handle(), pipeline, self.vk.fp_v1_0().destroy_pipeline))
        }
    }
}
