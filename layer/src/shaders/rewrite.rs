//! Calls the instrumenter, so that nothing it does can harm the application.

use std::thread;

use ash::vk;
use spirv_tools::TargetEnv;
use spirv_tools::val::{Validator, ValidatorOptions};
use ulpscope_instrument::{Options, Rewritten, Surroundings};

use crate::ffi;

/// The rewrite runs on a thread of its own with this much stack, because the application's thread
/// may have only a few pages.
const STACK_BYTES: usize = 32 << 20;

/// The error is the reason to skip the shader.
pub fn rewrite(
    words: &[u32],
    options: &Options,
    surroundings: &Surroundings,
) -> Result<Option<Rewritten>, String> {
    let result = contained(|| ulpscope_instrument::rewrite_in(words, options, surroundings));
    result.ok_or("an internal error of the instrumenter")?.map_err(|error| error.to_string())
}

/// Runs a call of the instrumenter or of a compiler. `None` if it has panicked.
pub fn contained<T: Send>(call: impl Fn() -> T + Sync) -> Option<T> {
    let work = || ffi::contain(&call);
    thread::scope(|scope| {
        let thread = thread::Builder::new().name("ulpscope".into()).stack_size(STACK_BYTES);
        thread.spawn_scoped(scope, work).map_or_else(|_| work(), |thread| thread.join().ok()?)
    })
}

/// Fails where `spirv-val` accepts the original and not the rewritten module.
pub fn validate(original: &[u32], rewritten: &[u32], version: u32) -> Result<(), String> {
    let validator = spirv_tools::val::create(Some(match vk::api_version_minor(version) {
        0..=2 => TargetEnv::Vulkan_1_2,
        _ => TargetEnv::Vulkan_1_3,
    }));
    // Which block layouts are legal depends on the device's features. The application's layouts are
    // not what we are checking, so the most permissive rule is used.
    let options = ValidatorOptions { scalar_block_layout: true, ..<_>::default() };
    let check = |words| validator.validate(words, Some(options.clone()));
    let Err(error) = check(rewritten) else { return Ok(()) };
    match check(original) {
        Ok(()) => Err(format!("the rewritten module is not valid: {error}")),
        Err(error) => {
            tracing::warn!(
                "a shader is not validated, since spirv-val fails on the original: {error}"
            );
            Ok(())
        }
    }
}
