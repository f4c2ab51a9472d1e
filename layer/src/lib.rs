//! The ulpscope Vulkan layer. `docs/layer.md` says what it does to an application, and why.
//!
//! - `loader::placement` takes the layer's place in the chain.
//! - `hooks` lists every device function that is intercepted.
//! - `instance::Instance` and `device::Device` hold the state of the application's objects.
//! - `shaders::Prepared` is a shader on its way into a pipeline, rewritten or not.
//! - `twins::Twin` is the audited copy of a pipeline, which takes its place in the audited frames.
//! - `catalog::Catalog` makes sure that a program is in the trace once, however often it is made. A
//!   program is one entry point of a shader, as it is rewritten for one kind of pipeline.
//! - `channel::Channels` are the ways in which a shader is told which command it runs for.
//! - `commands::Recording` is what a command buffer holds.
//! - `work::Ledger` turns submitted recordings into the commands and figures of the trace.
//! - `monitor::Monitor` owns the debug buffer, in which audited shaders leave their results, and
//!   reads it back.
//! - `capture::Capturer` copies what passes write.
//! - `recorder::Recorder` is the trace file of the process.
//!
//! # Safety
//!
//! Like a driver, the layer trusts the application to follow the Vulkan specification. In the
//! safety comments, a *valid* argument or structure is one that meets the specification's valid
//! usage rules. These follow from the rules in its chapter "Fundamentals":
//!
//! - A pointer that the rules require to be valid is aligned, and leads to as many values as its
//!   count says. Any other pointer may dangle, and must not be followed.
//! - A string ends in a NUL.
//! - Each structure in a `pNext` chain is valid, and its `sType` says which structure it is.
//! - The application's memory stays alive and unchanged until the call returns, and no longer. So
//!   the layer copies whatever it keeps.
//!
//! A *loader rule* is a section of `docs/LoaderLayerInterface.md` in Khronos's Vulkan-Loader.
// The loader's naming convention gives the library its name.
#![allow(non_snake_case)]

mod capture;
mod catalog;
mod chain;
mod channel;
mod commands;
mod device;
mod features;
mod ffi;
mod hooks;
mod instance;
mod layer_settings;
mod loader;
mod log;
mod monitor;
mod objects;
mod pipelines;
mod platform;
mod queues;
mod recorder;
mod shaders;
mod twins;
mod work;
mod worker;

use std::ffi::c_char;

use ash::vk;
use loader::bindings::{
    CURRENT_LOADER_LAYER_INTERFACE_VERSION, VkEnumerateInstanceExtensionPropertiesChain,
    VkNegotiateLayerInterface,
};

/// The first function that the loader calls. It agrees on a version of the loader's interface, and
/// hands over the functions through which the loader finds all others.
///
/// # Safety
///
/// `interface` must be null, or point to an initialized structure that nothing else uses during the
/// call.
#[unsafe(no_mangle)]
unsafe extern "system" fn vkNegotiateLoaderLayerInterfaceVersion(
    interface: *mut VkNegotiateLayerInterface,
) -> vk::Result {
    // SAFETY: by the loader rule "Layer Version Negotiation", the loader fills in this structure
    // and hands it to one layer at a time, for that layer to write its answer into.
    match unsafe { interface.as_mut() } {
        Some(interface)
            if interface.loaderLayerInterfaceVersion >= CURRENT_LOADER_LAYER_INTERFACE_VERSION =>
        {
            interface.loaderLayerInterfaceVersion = CURRENT_LOADER_LAYER_INTERFACE_VERSION;
            interface.pfnGetInstanceProcAddr = Some(loader::placement::get_instance_proc_addr);
            interface.pfnGetDeviceProcAddr = Some(loader::placement::get_device_proc_addr);
            interface.pfnGetPhysicalDeviceProcAddr = None;
            vk::Result::SUCCESS
        }
        _ => vk::Result::ERROR_INITIALIZATION_FAILED,
    }
}

/// Filters the list of instance extensions. The implicit manifest names this as a pre-instance
/// function, so the loader passes a link to the next layer before the usual arguments.
///
/// # Safety
///
/// `chain` must point to the loader's link for this call. The other arguments must be valid for the
/// Vulkan function of this name.
#[unsafe(no_mangle)]
unsafe extern "system" fn vkEnumerateInstanceExtensionProperties(
    chain: *const VkEnumerateInstanceExtensionPropertiesChain,
    layer: *const c_char,
    count: *mut u32,
    out: *mut vk::ExtensionProperties,
) -> vk::Result {
    // SAFETY: by the loader rule "Pre-Instance Functions", `chain` points to the loader's link for
    // this call, and the other arguments are the application's, unchanged.
    let result = ffi::contain(|| unsafe {
        layer_settings::enumerate_extensions(&*chain, layer, count, out)
    });
    result.flatten().unwrap_or(vk::Result::ERROR_OUT_OF_HOST_MEMORY)
}
