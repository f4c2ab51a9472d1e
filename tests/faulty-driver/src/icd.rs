//! The loader's interface to a driver. A wrong set-up panics, which ends the test's child process.

use std::ffi::{CStr, c_char};
use std::fs::File;
use std::io::Write;
use std::sync::{LazyLock, OnceLock};
use std::{env, mem, slice};

use ash::vk;
use libloading::Library;

use crate::{
    DISCRETE, FAULT, Fault, LOST_AT, MODULE_LIMIT, MODULE_LOG, NO_ADDRESSES, NO_VERTEX_STORES,
    PIPELINE_LOG, REAL_DRIVER, TWO_QUEUES, addresses, loss, memory, pipelines, properties, queues,
};

static REAL: LazyLock<Library> = LazyLock::new(|| {
    // SAFETY: loading a library runs its initializers. The test names a real Vulkan driver here,
    // which the loader would load in the same way. A static is never dropped, so it stays loaded.
    unsafe { Library::new(env::var_os(REAL_DRIVER).expect(REAL_DRIVER)) }.expect(REAL_DRIVER)
});
static GET_DEVICE_PROC_ADDR: OnceLock<vk::PFN_vkGetDeviceProcAddr> = OnceLock::new();
static CREATE_SHADER_MODULE: OnceLock<vk::PFN_vkCreateShaderModule> = OnceLock::new();

/// # Safety
///
/// `version` must point to a `u32` that may be read and written.
#[unsafe(no_mangle)]
unsafe extern "system" fn vk_icdNegotiateLoaderICDInterfaceVersion(
    version: *mut u32,
) -> vk::Result {
    type Negotiate = unsafe extern "system" fn(*mut u32) -> vk::Result;
    // SAFETY: the loader's interface to drivers gives the symbol this signature, and `version` is
    // the loader's own pointer, passed on unchanged.
    unsafe { REAL.get::<Negotiate>(b"vk_icdNegotiateLoaderICDInterfaceVersion").unwrap()(version) }
}

/// # Safety
///
/// `instance` must be null or an instance of the real driver, and `name` a NUL-terminated string.
#[unsafe(no_mangle)]
unsafe extern "system" fn vk_icdGetInstanceProcAddr(
    instance: vk::Instance,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the loader's interface to drivers gives the symbol the signature of
    // `vkGetInstanceProcAddr`. It gets the loader's arguments unchanged, and returns the driver's
    // function for `name`, which is what `intercept` requires.
    unsafe {
        let lookup =
            REAL.get::<vk::PFN_vkGetInstanceProcAddr>(b"vk_icdGetInstanceProcAddr").unwrap();
        Some(intercept(name, lookup(instance, name)?))
    }
}

/// # Safety
///
/// `device` must be a device of the real driver, and `name` a NUL-terminated string.
unsafe extern "system" fn get_device_proc_addr(
    device: vk::Device,
    name: *const c_char,
) -> vk::PFN_vkVoidFunction {
    // SAFETY: the stored function is the real driver's `vkGetDeviceProcAddr`. It gets the loader's
    // arguments unchanged, and returns the driver's function for `name`, as `intercept` requires.
    unsafe { Some(intercept(name, GET_DEVICE_PROC_ADDR.wait()(device, name)?)) }
}

pub type Function = unsafe extern "system" fn();

/// Stores `real` in `kept`, and returns `ours` to be called in its place.
///
/// # Safety
///
/// `F` must be the function pointer type that has the signature of `real`.
pub unsafe fn swap<F: Copy>(kept: &OnceLock<F>, real: Function, ours: F) -> Function {
    // SAFETY: all function pointers have the same size. `real` has the signature `F` by this
    // function's contract, and the loader casts `ours` back to `F` before it calls it.
    unsafe {
        kept.get_or_init(|| mem::transmute_copy(&real));
        mem::transmute_copy(&ours)
    }
}

/// Our function of this name if we have one, and otherwise the real driver's.
///
/// # Safety
///
/// `name` must be a NUL-terminated string, and `real` the real driver's function of that name.
unsafe fn intercept(name: *const c_char, real: Function) -> Function {
    let is_set = |variable| env::var_os(variable).is_some();
    // SAFETY: `name` ends in a NUL, and each arm pairs a name with the type that Vulkan declares
    // for it.
    unsafe {
        let name = CStr::from_ptr(name).to_bytes();
        let real = if is_set(DISCRETE) { memory::intercept(name, real) } else { real };
        match name {
            b"vkGetDeviceProcAddr" => swap(&GET_DEVICE_PROC_ADDR, real, get_device_proc_addr),
            b"vkCreateShaderModule" => swap(&CREATE_SHADER_MODULE, real, create_shader_module),
            b"vkGetPhysicalDeviceProperties" if is_set(DISCRETE) => properties::as_discrete(real),
            b"vkGetPhysicalDeviceFeatures" if is_set(NO_VERTEX_STORES) => {
                properties::without_vertex_stores(real)
            }
            name if is_set(NO_ADDRESSES) => addresses::intercept(name, real),
            name if is_set(TWO_QUEUES) => queues::intercept(name, real),
            name if is_set(PIPELINE_LOG) => pipelines::intercept(name, real),
            name if is_set(LOST_AT) => loss::intercept(name, real),
            _ => real,
        }
    }
}

/// Logs and damages the module as the test asks, and hands it to the real driver.
///
/// # Safety
///
/// The arguments must be valid for `vkCreateShaderModule` on a device of the real driver.
unsafe extern "system" fn create_shader_module(
    device: vk::Device,
    info: *const vk::ShaderModuleCreateInfo<'_>,
    allocator: *const vk::AllocationCallbacks<'_>,
    module: *mut vk::ShaderModule,
) -> vk::Result {
    let fault = env::var(FAULT).ok().map(|name| Fault::named(&name).expect(FAULT));
    // SAFETY: in a valid `info`, `pCode` is aligned and points to `codeSize` bytes of words. The
    // real driver gets a copy of `info` that points to `damaged`, which outlives the call.
    unsafe {
        let words = slice::from_raw_parts((*info).p_code, (*info).code_size / 4);
        if let Some(path) = env::var_os(MODULE_LOG) {
            let bytes = Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes()));
            File::options()
                .create(true)
                .append(true)
                .open(path)
                .unwrap()
                .write_all(&bytes)
                .unwrap();
        }
        if env::var(MODULE_LIMIT).is_ok_and(|limit| size_of_val(words) >= limit.parse().unwrap()) {
            return vk::Result::ERROR_OUT_OF_HOST_MEMORY;
        }
        pipelines::note_module(words);
        let damaged = fault.map_or(words.to_vec(), |fault| fault.apply(words));
        CREATE_SHADER_MODULE.wait()(device, &(*info).code(&damaged), allocator, module)
    }
}
