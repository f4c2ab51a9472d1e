//! Copies a create info with all that it points to, so that it outlives the application's call.
//!
//! Each function gives `None` for a structure that it does not know, since that may hold pointers.

use std::ffi::c_void;
use std::ptr;

use ash::vk::{self, TaggedStructure};

use crate::{chain, ffi};

/// The memory of a copy. What it hands out stays where it is for as long as it lives.
#[derive(Default)]
pub struct Arena(Vec<Vec<u64>>);

/// A create info that points only into its arena.
pub struct Copied<I> {
    info: I,
    _arena: Arena,
}

// SAFETY: the pointers of the info lead only into the arena, which moves with it and never changes.
unsafe impl<I> Send for Copied<I> {}
// SAFETY: as nothing in it changes, threads may share it.
unsafe impl<I> Sync for Copied<I> {}

impl<I: Copy> Copied<I> {
    /// # Safety
    ///
    /// `info` must be a Vulkan structure, and each of its pointers null or into `arena`.
    pub unsafe fn new(info: I, arena: Arena) -> Copied<I> {
        Copied { info, _arena: arena }
    }

    /// Its pointers are valid for as long as `self` lives.
    pub fn info(&self) -> I {
        self.info
    }
}

impl Arena {
    /// Null if there are none.
    pub fn keep<T: Copy>(&mut self, values: &[T]) -> *mut T {
        const { assert!(align_of::<T>() <= align_of::<u64>()) };
        if values.is_empty() {
            return ptr::null_mut();
        }
        self.0.push(vec![0; size_of_val(values).div_ceil(size_of::<u64>())]);
        let copy =
            self.0.last_mut().map_or(ptr::null_mut(), |block| block.as_mut_ptr().cast::<T>());
        // SAFETY: the new block is large enough and aligned for `values`, and cannot overlap them.
        unsafe { copy.copy_from_nonoverlapping(values.as_ptr(), values.len()) };
        copy
    }

    /// # Safety
    ///
    /// `first` must be null or point to `count` values, which hold no pointers.
    pub unsafe fn array<T: Copy>(&mut self, first: *const T, count: u32) -> *const T {
        // SAFETY: `first` is as `slice` requires, by this function's contract.
        self.keep(unsafe { ffi::slice(first, count) })
    }

    /// Copies a structure and its chain. `deepen` has to copy what else it points to.
    ///
    /// # Safety
    ///
    /// `structure` must be null or valid, and its chain too.
    pub unsafe fn structure<T: TaggedStructure + Copy>(
        &mut self,
        structure: *const T,
        deepen: impl FnOnce(&mut Arena, &mut T),
    ) -> Option<*const T> {
        // SAFETY: `structure` is null or valid, and every tagged structure has its `pNext` where
        // `VkBaseInStructure` has it.
        unsafe {
            let Some(mut copy) = structure.as_ref().copied() else { return Some(ptr::null()) };
            let next = &raw mut (*(&raw mut copy).cast::<vk::BaseInStructure>()).p_next;
            *next = self.chain((*next).cast(), false)?.cast();
            deepen(self, &mut copy);
            Some(self.keep(&[copy]))
        }
    }

    /// `has_formats` says that the formats of dynamic rendering are in use, so that their pointer is
    /// valid.
    ///
    /// # Safety
    ///
    /// `head` must be null or a valid chain.
    pub unsafe fn chain(
        &mut self,
        head: *const c_void,
        has_formats: bool,
    ) -> Option<*const c_void> {
        let mut copies: Vec<*mut vk::BaseInStructure> = Vec::new();
        // SAFETY: a node of a valid chain is the structure that its `sType` names, and its arrays are
        // as long as their counts. The copies that are linked up are in our own memory.
        unsafe {
            for node in chain::nodes(head) {
                macro_rules! by_type {
                    (left out: $($Unused:ident)*; flat: $($Flat:ident)*; $($Deep:ident.$array:ident[$count:ident] if $is_valid:expr;)*) => {
                        match (*node).s_type {
                            $(vk::$Unused::STRUCTURE_TYPE)|* => continue,
                            $(vk::$Flat::STRUCTURE_TYPE => self.keep(&[*node.cast::<vk::$Flat>()]).cast(),)*
                            $(vk::$Deep::STRUCTURE_TYPE => {
                                let mut copy = *node.cast::<vk::$Deep>();
                                copy.$count = if $is_valid { copy.$count } else { 0 };
                                copy.$array = self.array(copy.$array, copy.$count);
                                self.keep(&[copy]).cast()
                            })*
                            _ => return None,
                        }
                    };
                }
                copies.push(by_type! {
                    // A twin has modules of its own, and nobody asks how its compiling went.
                    left out: ShaderModuleCreateInfo PipelineShaderStageModuleIdentifierCreateInfoEXT
                        DebugUtilsObjectNameInfoEXT PipelineCreationFeedbackCreateInfo;
                    flat: GraphicsPipelineLibraryCreateInfoEXT PipelineColorBlendAdvancedStateCreateInfoEXT
                        PipelineCreateFlags2CreateInfoKHR PipelineFragmentShadingRateStateCreateInfoKHR
                        PipelineRasterizationConservativeStateCreateInfoEXT
                        PipelineRasterizationDepthClipStateCreateInfoEXT
                        PipelineRasterizationLineStateCreateInfoKHR
                        PipelineRasterizationProvokingVertexStateCreateInfoEXT
                        PipelineRasterizationStateStreamCreateInfoEXT PipelineRobustnessCreateInfoEXT
                        PipelineShaderStageRequiredSubgroupSizeCreateInfo
                        PipelineTessellationDomainOriginStateCreateInfo
                        PipelineViewportDepthClipControlCreateInfoEXT DepthBiasRepresentationInfoEXT;
                    PipelineLibraryCreateInfoKHR.p_libraries[library_count] if true;
                    PipelineColorWriteCreateInfoEXT.p_color_write_enables[attachment_count] if true;
                    PipelineVertexInputDivisorStateCreateInfoKHR
                        .p_vertex_binding_divisors[vertex_binding_divisor_count] if true;
                    PipelineRenderingCreateInfo.p_color_attachment_formats[color_attachment_count] if has_formats;
                });
            }
            let link = |next, &copy: &*mut vk::BaseInStructure<'static>| {
                (*copy).p_next = next;
                copy.cast_const()
            };
            Some(copies.iter().rfold(ptr::null(), link).cast())
        }
    }

    /// # Safety
    ///
    /// `info` must be null or valid.
    pub unsafe fn specialization<'a>(
        &mut self,
        info: *const vk::SpecializationInfo<'a>,
    ) -> *const vk::SpecializationInfo<'a> {
        // SAFETY: a valid info points to `mapEntryCount` entries and `dataSize` bytes.
        unsafe {
            let Some(mut copy) = info.as_ref().copied() else { return ptr::null() };
            copy.p_map_entries = self.array(copy.p_map_entries, copy.map_entry_count);
            copy.p_data =
                self.keep(ffi::sized_slice(copy.p_data.cast::<u8>(), copy.data_size)).cast();
            self.keep(&[copy])
        }
    }

    /// The copy has no module.
    ///
    /// # Safety
    ///
    /// `stage` must be valid.
    pub unsafe fn stage<'a>(
        &mut self,
        mut stage: vk::PipelineShaderStageCreateInfo<'a>,
    ) -> Option<vk::PipelineShaderStageCreateInfo<'a>> {
        // SAFETY: a valid stage has a valid chain, a name that ends in a NUL, and a specialization
        // that is null or valid.
        unsafe {
            stage.p_next = self.chain(stage.p_next, false)?;
            stage.p_name = self.keep(ffi::c_str(stage.p_name).to_bytes_with_nul()).cast();
            stage.p_specialization_info = self.specialization(stage.p_specialization_info);
        }
        Some(stage.module(vk::ShaderModule::null()))
    }
}
