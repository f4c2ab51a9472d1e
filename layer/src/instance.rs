//! Instances: where the settings are read.

use std::ffi::c_char;
use std::sync::Arc;
use std::{env, path, ptr};

use ash::vk;
use ulpscope_settings::{DISABLE_VARIABLE, Settings, Sources};

use crate::ffi::{self, erase};
use crate::loader::{self, Registry};
use crate::shaders::Replacements;
use crate::{device, hooks, layer_settings, log, platform};

pub static INSTANCES: Registry<Instance> = Registry::new();

/// An audit needs buffer device addresses. They are core from this version on, and SwiftShader does
/// not offer them as an extension.
const WANTED_VERSION: u32 = vk::API_VERSION_1_2;

pub struct Instance {
    /// The functions of the next layer.
    pub vk: ash::Instance,
    pub next_proc_addr: vk::PFN_vkGetInstanceProcAddr,
    pub replacements: Arc<Replacements>,
    /// `None` when the layer is turned off.
    pub settings: Option<Arc<Settings>>,
    pub application: Option<String>,
    /// The version that the layers beneath were asked for.
    pub version: u32,
}

/// The layer's `vkGetInstanceProcAddr`.
///
/// # Safety
///
/// `handle` must be null or a live instance, and `name` a NUL-terminated string.
pub unsafe extern "system" fn get_proc_addr(
    handle: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: `vkGetInstanceProcAddr` takes a NUL-terminated name, and null or a live instance.
    let (name, instance) = unsafe { (ffi::c_str(name), INSTANCES.get(handle)) };
    match name.to_bytes() {
        b"vkGetInstanceProcAddr" => erase(get_proc_addr as _),
        b"vkCreateInstance" => erase(create as _),
        b"vkDestroyInstance" => erase(destroy as _),
        b"vkCreateDevice" => erase(device::create as _),
        _ => {
            // SAFETY: this is the next layer's `vkGetInstanceProcAddr` for this live instance, and
            // it gets the arguments that were valid for ours.
            let next = unsafe { (instance?.next_proc_addr)(handle, name.as_ptr()) }?;
            hooks::named(name, hooks::Scope::Audit).or(Some(next))
        }
    }
}

/// The layer's `vkCreateInstance`.
///
/// # Safety
///
/// The arguments must be valid for `vkCreateInstance`, and the loader's link in the chain of `info`
/// must be the one for this layer.
unsafe extern "system" fn create(
    info: *const vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Instance,
) -> vk::Result {
    // SAFETY: `vkCreateInstance` requires `info` to point to a valid structure until the call
    // returns, and the loader has added its link for this layer to the chain.
    let result = ffi::contain(|| unsafe { create_beneath(&*info, allocator, handle) });
    result.flatten().unwrap_or(vk::Result::ERROR_INITIALIZATION_FAILED)
}

/// Has the next layer create the instance. An audit asks for [`WANTED_VERSION`] first, and falls
/// back to the application's version if the driver is too old for that.
///
/// # Safety
///
/// The arguments must be valid for `vkCreateInstance`, and the loader's link in the chain of `info`
/// must be the one for this layer.
unsafe fn create_beneath(
    info: &vk::InstanceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Instance,
) -> Option<vk::Result> {
    platform::stay_loaded();
    // SAFETY: these are the steps of the loader rule "Layer Dispatch Initialization": take the next
    // layer's `vkCreateInstance` from the link, advance the link, and call down. In a valid `info`,
    // `pApplicationInfo` and the name in it are null or valid. `raised` lives until its call
    // returns, and `*handle` is read only after a success has written it.
    unsafe {
        let (link, next_proc_addr) = loader::instance_link(info)?;
        let next = next_proc_addr(vk::Instance::null(), c"vkCreateInstance".as_ptr());
        let next: vk::PFN_vkCreateInstance = ffi::typed(next)?;
        let settings = load_settings(info);
        let application = info.p_application_info.as_ref().copied().unwrap_or_default();

        let mut version = application.api_version;
        let mut result = vk::Result::ERROR_INCOMPATIBLE_DRIVER;
        if settings.as_ref().is_some_and(|s| s.config.mode.audits()) && version < WANTED_VERSION {
            link.advance();
            let raised = application.api_version(WANTED_VERSION);
            result = next(&info.application_info(&raised), allocator, handle);
        }
        if result == vk::Result::ERROR_INCOMPATIBLE_DRIVER {
            link.advance();
            result = next(info, allocator, handle);
        } else {
            version = WANTED_VERSION;
        }
        if result == vk::Result::SUCCESS {
            let load = |name: &std::ffi::CStr| {
                next_proc_addr(*handle, name.as_ptr()).map_or(ptr::null(), |found| found as _)
            };
            let vk = ash::Instance::load_with(load, *handle);
            let application = Some(ffi::string(application.p_application_name));
            let application = application.filter(|name| !name.is_empty());
            let folder = settings.as_ref().and_then(|it| it.replacements.as_deref());
            let replacements = Arc::new(folder.map(Replacements::read).unwrap_or_default());
            let instance =
                Instance { vk, next_proc_addr, replacements, settings, application, version };
            INSTANCES.insert(*handle, instance);
        }
        Some(result)
    }
}

/// Reads the settings and starts the log. `None` if the layer is turned off.
///
/// # Safety
///
/// `info` must be a valid `VkInstanceCreateInfo`, including its chain.
unsafe fn load_settings(info: &vk::InstanceCreateInfo) -> Option<Arc<Settings>> {
    // The loader obeys this variable only when it finds the layer through the implicit manifest.
    // Checking it here makes it work for the explicit manifest too.
    if env::var_os(DISABLE_VARIABLE).is_some_and(|value| !value.is_empty()) {
        return None;
    }
    // SAFETY: `info` is valid by this function's contract, and so is every structure in its chain.
    let application = unsafe { layer_settings::of(info) };
    let (mut settings, problems) =
        Settings::load(&Sources { application, ..Sources::of_process() });
    log::start(settings.log);
    platform::expose_math_library();
    for problem in problems {
        tracing::warn!("{problem}");
    }
    // The application may change its working directory before it creates a device.
    settings.output = path::absolute(&settings.output).unwrap_or(settings.output);
    Some(Arc::new(settings))
}

/// The layer's `vkDestroyInstance`.
///
/// # Safety
///
/// The arguments must be valid for `vkDestroyInstance`.
unsafe extern "system" fn destroy(handle: vk::Instance, allocator: *const vk::AllocationCallbacks) {
    // SAFETY: `vkDestroyInstance` takes null or a live instance that no other thread uses, and null
    // or a valid allocator. Both go to the next layer unchanged.
    unsafe {
        if let Some(instance) = INSTANCES.remove(handle) {
            instance.vk.destroy_instance(allocator.as_ref());
        }
    }
}
