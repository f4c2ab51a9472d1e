//! A shader's way from the application to the driver.
//!
//! A [`Source`] keeps the original. When a pipeline or a shader object is made, it becomes a
//! [`Prepared`] shader. A twin keeps its [`Recipe`], or else [`create_with_fallback`] offers it to the
//! driver at once.

pub mod identifiers;
pub mod modules;
pub mod names;
mod pairing;
mod prepare;
mod recipe;
mod replacements;
mod rewrite;
pub mod shader_objects;

use std::sync::Arc;

use ash::vk::{self, ShaderStageFlags as Flags};
pub use modules::ShaderModule;
pub use pairing::prepare_together;
pub use prepare::{Prepared, Request, Room, create_with_fallback};
pub use recipe::Recipe;
pub use replacements::Replacements;
pub use rewrite::contained;
pub use shader_objects::ShaderObject;
use ulpscope_graph::bindings::Bindings;
use ulpscope_instrument::module::Module;
use ulpscope_trace::model::{ShaderHash, Stage};

use crate::ffi;

/// A module as the application gave it, or one that takes its place.
pub struct Source {
    pub hash: ShaderHash,
    pub words: Vec<u32>,
    /// The hash of the application's module, if this is a replacement.
    pub replaces: Option<ShaderHash>,
}

impl Source {
    pub fn new(words: Vec<u32>) -> Source {
        Source { hash: ShaderHash::of(&words), words, replaces: None }
    }

    /// What an entry point takes from its layout. `None` if the module cannot be read.
    pub fn bindings(&self, stage: Stage, name: &str) -> Option<Arc<Bindings>> {
        let module = Module::parse(&self.words).ok()?;
        let entry = module.entry_points.iter().find(|it| it.stage == stage && it.name == name)?;
        ffi::contain(|| Arc::new(Bindings::of(&module, entry)))
    }

    /// Copies SPIR-V byte by byte. Vulkan requires it to be aligned, but some applications pass
    /// code that is not.
    ///
    /// # Safety
    ///
    /// `code` must point to `bytes` readable bytes.
    pub unsafe fn copy(code: *const u8, bytes: usize) -> Source {
        // SAFETY: `code` points to `bytes` bytes by this function's contract, and bytes need no
        // alignment.
        let words = unsafe { ffi::sized_slice(code, bytes) }.as_chunks().0;
        Source::new(words.iter().map(|&word| u32::from_ne_bytes(word)).collect())
    }

    /// # Safety
    ///
    /// `info` must be a valid `VkShaderModuleCreateInfo`.
    pub unsafe fn of_module(info: &vk::ShaderModuleCreateInfo) -> Source {
        // SAFETY: in a valid `VkShaderModuleCreateInfo`, `pCode` points to `codeSize` bytes.
        unsafe { Source::copy(info.p_code.cast(), info.code_size) }
    }
}

/// `None` for a vendor's own stage.
pub fn stage_of(flag: Flags) -> Option<Stage> {
    Some(match flag {
        Flags::VERTEX => Stage::Vertex,
        Flags::TESSELLATION_CONTROL => Stage::TessControl,
        Flags::TESSELLATION_EVALUATION => Stage::TessEvaluation,
        Flags::GEOMETRY => Stage::Geometry,
        Flags::FRAGMENT => Stage::Fragment,
        Flags::COMPUTE => Stage::Compute,
        Flags::TASK_EXT => Stage::Task,
        Flags::MESH_EXT => Stage::Mesh,
        Flags::RAYGEN_KHR => Stage::RayGeneration,
        Flags::INTERSECTION_KHR => Stage::Intersection,
        Flags::ANY_HIT_KHR => Stage::AnyHit,
        Flags::CLOSEST_HIT_KHR => Stage::ClosestHit,
        Flags::MISS_KHR => Stage::Miss,
        Flags::CALLABLE_KHR => Stage::Callable,
        _ => return None,
    })
}

/// Each specialization constant's id and bytes.
///
/// # Safety
///
/// `info` must be null or point to a valid structure, whose data must live for `'a`.
pub unsafe fn constants<'a>(info: *const vk::SpecializationInfo) -> Vec<(u32, &'a [u8])> {
    // SAFETY: `info` is null or valid for `'a`. A valid `VkSpecializationInfo` points to
    // `mapEntryCount` entries and `dataSize` bytes.
    let (entries, data) = unsafe {
        let Some(info) = info.as_ref() else { return Vec::new() };
        let entries = ffi::slice(info.p_map_entries, info.map_entry_count);
        (entries, ffi::sized_slice(info.p_data.cast::<u8>(), info.data_size))
    };
    let constant = |entry: &vk::SpecializationMapEntry| {
        Some((entry.constant_id, data.get(entry.offset as usize..)?.get(..entry.size)?))
    };
    entries.iter().filter_map(constant).collect()
}

/// The constants as a `Target` has them: zero-extended, and in the order of their ids.
///
/// # Safety
///
/// `info` must be null or point to a valid structure.
pub unsafe fn specialization(info: *const vk::SpecializationInfo) -> Vec<(u32, u64)> {
    let bits = |bytes: &[u8]| bytes.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
    // SAFETY: `info` is null or valid by this function's contract, and the bytes are copied at
    // once.
    let mut all: Vec<_> = unsafe { constants(info) }.iter().map(|&(id, v)| (id, bits(v))).collect();
    all.sort_unstable();
    all
}
