//! `VK_EXT_shader_module_identifier`: remembers the code behind each identifier that is handed out.

use std::sync::Arc;

use ash::vk;

use super::Source;
use crate::device::Device;
use crate::ffi;

/// # Safety
///
/// `out` must be what the `vkGetShaderModuleIdentifierEXT` for `module` has just written.
pub unsafe fn of_module(
    device: &Device,
    (): (),
    module: vk::ShaderModule,
    out: *mut vk::ShaderModuleIdentifierEXT,
) {
    if let Some(source) = device.modules.with(module, |module| module.source.clone()) {
        // SAFETY: the call cannot fail, so it has filled `out`.
        remember(device, unsafe { &*out }, source);
    }
}

/// # Safety
///
/// `info` and `out` must be the valid arguments of a `vkGetShaderModuleCreateInfoIdentifierEXT` that
/// has just been passed down.
pub unsafe fn of_code(
    device: &Device,
    (): (),
    info: *const vk::ShaderModuleCreateInfo,
    out: *mut vk::ShaderModuleIdentifierEXT,
) {
    // SAFETY: `info` is valid, and the call cannot fail, so it has filled `out`.
    unsafe { remember(device, &*out, Arc::new(Source::of_module(&*info))) };
}

fn remember(device: &Device, given: &vk::ShaderModuleIdentifierEXT, source: Arc<Source>) {
    let bytes = given.identifier.iter().copied().take(given.identifier_size as usize);
    ffi::lock(&device.identifiers).insert(bytes.collect(), source);
}

/// `None` for an identifier that the application has stored in an earlier run.
///
/// # Safety
///
/// `info` must be valid.
pub unsafe fn source(
    device: &Device,
    info: &vk::PipelineShaderStageModuleIdentifierCreateInfoEXT,
) -> Option<Arc<Source>> {
    // SAFETY: a valid info points to `identifierSize` bytes.
    let bytes = unsafe { ffi::slice(info.p_identifier, info.identifier_size) };
    ffi::lock(&device.identifiers).get(bytes).cloned()
}
