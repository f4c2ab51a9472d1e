//! Every device function that the layer intercepts. None is called per draw or per dispatch.

use std::ffi::{CStr, c_char, c_void};

use ash::vk::{self, *};

use crate::device::{self, DEVICES};
use crate::ffi::{self, erase};
use crate::pipelines::{self, render_pass};
use crate::queues;
use crate::shaders::{modules, names, shader_objects};

/// Which of a device's functions the layer intercepts. Each scope includes those before it: only
/// the device's destruction when the layer is off, shaders and pipelines in every mode, and
/// submissions and waits in an audit.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Lifetime,
    Shaders,
    Audit,
}

/// The layer's `vkGetDeviceProcAddr`. It offers a hook only if the next layer has that function
/// too, so that the application does not see extensions that the device lacks.
///
/// # Safety
///
/// `handle` must be a live device, and `name` a NUL-terminated string.
pub unsafe extern "system" fn get_proc_addr(
    handle: Device,
    name: *const c_char,
) -> PFN_vkVoidFunction {
    // SAFETY: `handle` is a live device and `name` ends in a NUL, by this function's contract. That
    // is also all that the next layer's `vkGetDeviceProcAddr` requires.
    unsafe {
        let dispatch = DEVICES.get(handle)?;
        let next = (dispatch.next_proc_addr)(handle, name)?;
        named(ffi::c_str(name), dispatch.scope()).or(Some(next))
    }
}

/// What a hook returns when it cannot do its work at all.
trait Failure {
    const FAILURE: Self;
}

impl Failure for () {
    const FAILURE: () = ();
}

impl Failure for vk::Result {
    const FAILURE: vk::Result = vk::Result::ERROR_UNKNOWN;
}

/// The handler gets the next layer's function and the arguments, and makes the call itself.
macro_rules! instead {
    ($handler:path, $device:ident, $next:ident($($arg:ident),*)) => {
        $handler($device, $next, $($arg),*)
    };
}

/// The call goes down as it is, and then the handler gets its result and the arguments it names.
macro_rules! after {
    ($handler:path, $device:ident, $next:ident($($arg:ident),*) $(, $wanted:ident)*) => {{
        let result = $next($($arg),*);
        ffi::contain(|| $handler($device, result $(, $wanted)*));
        result
    }};
}

/// The handler gets the arguments it names, and then the call goes down as it is.
macro_rules! before {
    ($handler:path, $device:ident, $next:ident($($arg:ident),*) $(, $wanted:ident)*) => {{
        ffi::contain(|| $handler($device $(, $wanted)*));
        $next($($arg),*)
    }};
}

/// Declares a hook for each name, which finds its device from its first argument.
macro_rules! hooks {
    ($($scope:ident { $($($name:ident)|+ : $signature:tt -> $output:ty = $how:ident $handler:tt;)* })*) => {
        hooks!(@flat $($($($scope $name $signature $output, $how $handler)+)*)*);
    };
    (@flat $($scope:ident $name:ident ($handle:ident: $Handle:ty $(, $arg:ident: $Arg:ty)* $(,)?)
        $output:ty, $how:ident ($handler:path $(, $wanted:ident)*))*) => {
        /// The next layer's version of each intercepted function. An alias has its own.
        pub struct Next {
            $($name: Option<unsafe extern "system" fn($Handle $(, $Arg)*) -> $output>,)*
        }

        impl Next {
            /// # Safety
            ///
            /// `handle` must be a live device, and `lookup` the next layer's `vkGetDeviceProcAddr`
            /// for it.
            pub unsafe fn load(handle: Device, lookup: PFN_vkGetDeviceProcAddr) -> Next {
                // SAFETY: `lookup` is the next layer's function for this live device, and each name
                // has a NUL appended. The table below gives each field the signature that Vulkan
                // declares for its name.
                unsafe {
                    Next {$(
                        $name: ffi::typed(lookup(handle, concat!(stringify!($name), "\0").as_ptr().cast())),
                    )*}
                }
            }
        }

        /// Our version of a function, if there is one within `scope`.
        pub fn named(name: &CStr, scope: Scope) -> PFN_vkVoidFunction {
            match name.to_str().ok()? {
                "vkGetDeviceProcAddr" => erase(get_proc_addr as _),
                "vkDestroyDevice" => erase(device::destroy as _),
                $(stringify!($name) if Scope::$scope <= scope => erase($name as _),)*
                _ => None,
            }
        }

        // Each hook requires arguments that are valid for the Vulkan function of its name.
        $(unsafe extern "system" fn $name($handle: $Handle $(, $arg: $Arg)*) -> $output {
            // SAFETY: the application must make this call with valid arguments, so the first is a
            // live dispatchable handle. `next` and the handler require no more than that. An
            // `after` handler gets the result, so that it knows whether the outputs were written.
            let result = ffi::contain(|| unsafe {
                let dispatch = DEVICES.get($handle)?;
                let next = dispatch.next.$name?;
                Some(match dispatch.device.as_ref().filter(|_| Scope::$scope <= dispatch.scope()) {
                    Some(device) => $how!($handler, device, next($handle $(, $arg)*) $(, $wanted)*),
                    None => next($handle $(, $arg)*),
                })
            });
            result.flatten().unwrap_or(Failure::FAILURE)
        })*
    };
}

type Allocator<'a> = *const AllocationCallbacks<'a>;

#[rustfmt::skip]
hooks! {
    Shaders {
        vkCreateShaderModule:
            (handle: Device, info: *const ShaderModuleCreateInfo, allocator: Allocator,
             module: *mut ShaderModule) -> Result = after(modules::created, info, module);
        vkDestroyShaderModule: (handle: Device, module: ShaderModule, allocator: Allocator) -> ()
            = before(modules::destroy, module);

        vkCreateComputePipelines:
            (handle: Device, cache: PipelineCache, count: u32,
             infos: *const ComputePipelineCreateInfo, allocator: Allocator, out: *mut Pipeline)
            -> Result = instead(pipelines::create);
        vkCreateGraphicsPipelines:
            (handle: Device, cache: PipelineCache, count: u32,
             infos: *const GraphicsPipelineCreateInfo, allocator: Allocator, out: *mut Pipeline)
            -> Result = instead(pipelines::create);
        vkCreateRayTracingPipelinesNV:
            (handle: Device, cache: PipelineCache, count: u32,
             infos: *const RayTracingPipelineCreateInfoNV, allocator: Allocator, out: *mut Pipeline)
            -> Result = instead(pipelines::create);
        vkCreateRayTracingPipelinesKHR:
            (handle: Device, operation: DeferredOperationKHR, cache: PipelineCache, count: u32,
             infos: *const RayTracingPipelineCreateInfoKHR, allocator: Allocator,
             out: *mut Pipeline) -> Result = instead(pipelines::create_undeferred);
        vkDestroyPipeline: (handle: Device, pipeline: Pipeline, allocator: Allocator) -> ()
            = before(pipelines::destroy, pipeline);

        vkCreateShadersEXT:
            (handle: Device, count: u32, infos: *const ShaderCreateInfoEXT, allocator: Allocator,
             out: *mut ShaderEXT) -> Result = instead(shader_objects::create);
        vkGetShaderBinaryDataEXT:
            (handle: Device, shader: ShaderEXT, size: *mut usize, data: *mut c_void) -> Result
            = instead(shader_objects::binary_data);
        vkDestroyShaderEXT: (handle: Device, shader: ShaderEXT, allocator: Allocator) -> ()
            = before(shader_objects::destroy, shader);

        vkCreateRenderPass:
            (handle: Device, info: *const RenderPassCreateInfo, allocator: Allocator,
             pass: *mut RenderPass) -> Result = after(render_pass::created, info, pass);
        vkCreateRenderPass2 | vkCreateRenderPass2KHR:
            (handle: Device, info: *const RenderPassCreateInfo2, allocator: Allocator,
             pass: *mut RenderPass) -> Result = after(render_pass::created2, info, pass);
        vkDestroyRenderPass: (handle: Device, pass: RenderPass, allocator: Allocator) -> ()
            = before(render_pass::destroy, pass);

        vkSetDebugUtilsObjectNameEXT:
            (handle: Device, info: *const DebugUtilsObjectNameInfoEXT) -> Result
            = before(names::debug_utils, info);
        vkDebugMarkerSetObjectNameEXT:
            (handle: Device, info: *const DebugMarkerObjectNameInfoEXT) -> Result
            = before(names::debug_marker, info);
    }
    Audit {
        vkCreateFramebuffer:
            (handle: Device, info: *const FramebufferCreateInfo, allocator: Allocator,
             out: *mut Framebuffer) -> Result = before(queues::framebuffer, info);
        vkCmdBeginRendering | vkCmdBeginRenderingKHR:
            (handle: CommandBuffer, info: *const RenderingInfo) -> ()
            = before(queues::rendering, info);
        vkCreateSwapchainKHR:
            (handle: Device, info: *const SwapchainCreateInfoKHR, allocator: Allocator,
             out: *mut SwapchainKHR) -> Result = before(queues::swapchain);

        vkGetDeviceQueue: (handle: Device, family: u32, index: u32, queue: *mut Queue) -> ()
            = after(queues::got, family, queue);
        vkGetDeviceQueue2: (handle: Device, info: *const DeviceQueueInfo2, queue: *mut Queue) -> ()
            = after(queues::got2, info, queue);
        vkQueueSubmit: (handle: Queue, count: u32, batches: *const SubmitInfo, fence: Fence)
            -> Result = instead(queues::submit);
        vkQueueSubmit2 | vkQueueSubmit2KHR:
            (handle: Queue, count: u32, batches: *const SubmitInfo2, fence: Fence) -> Result
            = instead(queues::submit);
        vkQueuePresentKHR: (handle: Queue, info: *const PresentInfoKHR) -> Result
            = after(queues::presented);

        vkQueueWaitIdle: (handle: Queue) -> Result = after(queues::waited);
        vkDeviceWaitIdle: (handle: Device) -> Result = after(queues::waited);
        vkWaitForFences:
            (handle: Device, count: u32, fences: *const Fence, all: Bool32, timeout: u64) -> Result
            = after(queues::waited_for_fences, count, fences, all);
        vkGetFenceStatus: (handle: Device, fence: Fence) -> Result
            = after(queues::polled_fence, fence);
        vkGetEventStatus: (handle: Device, event: Event) -> Result = after(queues::waited);
        vkWaitSemaphores | vkWaitSemaphoresKHR:
            (handle: Device, info: *const SemaphoreWaitInfo, timeout: u64) -> Result
            = after(queues::waited);
        vkGetSemaphoreCounterValue | vkGetSemaphoreCounterValueKHR:
            (handle: Device, semaphore: Semaphore, value: *mut u64) -> Result
            = after(queues::waited);
        vkGetQueryPoolResults:
            (handle: Device, pool: QueryPool, first: u32, count: u32, size: usize,
             data: *mut c_void, stride: DeviceSize, flags: QueryResultFlags) -> Result
            = after(queues::queried);
        vkAcquireNextImageKHR:
            (handle: Device, swapchain: SwapchainKHR, timeout: u64, semaphore: Semaphore,
             fence: Fence, index: *mut u32) -> Result = after(queues::waited);
        vkAcquireNextImage2KHR:
            (handle: Device, info: *const AcquireNextImageInfoKHR, index: *mut u32) -> Result
            = after(queues::waited);
        vkWaitForPresentKHR: (handle: Device, swapchain: SwapchainKHR, id: u64, timeout: u64)
            -> Result = after(queues::waited);
        vkWaitForPresent2KHR: (handle: Device, swapchain: SwapchainKHR, info: *const c_void)
            -> Result = after(queues::waited);
    }
}
