//! Shader modules. The driver gets the original; rewriting waits until the pipeline is known.

use std::sync::Arc;

use ash::vk;
use rustc_hash::FxHashSet;
use ulpscope_instrument::module::Module;
use ulpscope_trace::model::Status;

use super::Source;
use crate::catalog::{Identity, ProgramId};
use crate::device::Device;

pub struct ShaderModule {
    pub source: Arc<Source>,
    pub name: Option<String>,
    /// The programs that have been made from this module. If it is named later, they get the name.
    pub programs: FxHashSet<ProgramId>,
}

/// Keeps a copy of the module's code until a pipeline needs it.
///
/// # Safety
///
/// `info` and `handle` must be the valid arguments of the `vkCreateShaderModule` that has just
/// given `result`.
pub unsafe fn created(
    device: &Device,
    result: vk::Result,
    info: *const vk::ShaderModuleCreateInfo,
    handle: *mut vk::ShaderModule,
) {
    // SAFETY: `vkCreateShaderModule` requires a valid `info`, whatever its result, and has not yet
    // returned to the application.
    let source = Arc::new(unsafe { Source::of_module(&*info) });
    if result == vk::Result::SUCCESS {
        let module = ShaderModule { source: source.clone(), name: None, programs: <_>::default() };
        // SAFETY: the call has succeeded, so it has written the new module to `handle`.
        device.modules.insert(unsafe { *handle }, module);
    }
    // A damaged module may never get as far as a pipeline, and the report should still name it.
    if let Err(error) = Module::parse(&source.words) {
        let status = Status::Skipped(error.to_string());
        let identity = Identity { shader: source.hash, status, ..Identity::default() };
        device.programs().catalog.record(identity, &source.words, <_>::default());
    }
}

pub fn destroy(device: &Device, handle: vk::ShaderModule) {
    device.modules.remove(handle);
}
