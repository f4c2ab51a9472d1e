//! How the layer intercepts a device function. [`table`] lists the functions.

use std::ffi::c_char;

use ash::vk::{self, Device, PFN_vkVoidFunction};

use crate::device::{DEVICES, Dispatch};
use crate::ffi;

/// Which of a device's functions the layer intercepts. Each scope includes those before it: only
/// the device's destruction when the layer is off, shaders and pipelines in every mode, and
/// resources, command buffers, submissions and waits in an audit or a capture.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Lifetime,
    Shaders,
    Commands,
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

/// A draw, a dispatch or a trace-rays of this kind is noted with the counts named, and goes down.
macro_rules! command {
    ($kind:path, $encoder:ident, $next:ident($($arg:ident),*) $(, $count:ident)*) => {{
        ffi::contain(|| $encoder.command($kind, [$($count),*]));
        $next($($arg),*);
        ffi::contain(|| $encoder.after_command($kind));
    }};
}

/// Finds the state for a hook from its first argument. The handlers of `Commands` get the command
/// buffer's encoder, and all others the device.
macro_rules! enter {
    (Commands, $name:ident, $handle:ident, $hook:expr) => {
        buffers::enter($handle, stringify!($name), $hook)
    };
    ($scope:ident, $name:ident, $handle:ident, $hook:expr) => {
        super::enter($handle, Scope::$scope, $hook)
    };
}

/// # Safety
///
/// `handle` must be a live dispatchable handle of a device.
unsafe fn enter<T>(
    handle: impl vk::Handle,
    scope: Scope,
    hook: impl FnOnce(&Dispatch, Option<&crate::device::Device>) -> Option<T>,
) -> Option<T> {
    // SAFETY: the handle is live and dispatchable, by this function's contract.
    let dispatch = unsafe { DEVICES.get(handle) }?;
    hook(&dispatch, dispatch.device.as_ref().filter(|_| scope <= dispatch.scope()))
}

/// Declares a hook for each name.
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
                enter!($scope, $name, $handle, |dispatch, state| {
                    let next = dispatch.next.$name?;
                    Some(match state {
                        Some(state) => $how!($handler, state, next($handle $(, $arg)*) $(, $wanted)*),
                        None => next($handle $(, $arg)*),
                    })
                })
            });
            result.flatten().unwrap_or(Failure::FAILURE)
        })*
    };
}

mod table;

pub use table::{Next, named};
