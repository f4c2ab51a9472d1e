//! A device that is lost. From one dispatch on nothing runs, and every wait fails.

use std::env;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use ash::vk;

use crate::LOST_AT;
use crate::icd::{Function, swap};

static DISPATCH: OnceLock<vk::PFN_vkCmdDispatch> = OnceLock::new();
static WAIT: OnceLock<vk::PFN_vkQueueWaitIdle> = OnceLock::new();
static DISPATCHES: AtomicU32 = AtomicU32::new(0);

/// # Safety
///
/// `real` must be the real driver's function of this name.
pub unsafe fn intercept(name: &[u8], real: Function) -> Function {
    // SAFETY: each arm pairs a name with the type that Vulkan declares for it.
    unsafe {
        match name {
            b"vkCmdDispatch" => swap(&DISPATCH, real, dispatch),
            b"vkQueueWaitIdle" => swap(&WAIT, real, wait),
            _ => real,
        }
    }
}

fn is_lost() -> bool {
    DISPATCHES.load(Relaxed) > env::var(LOST_AT).unwrap().parse().unwrap()
}

/// # Safety
///
/// The arguments must be valid for `vkCmdDispatch`.
unsafe extern "system" fn dispatch(commands: vk::CommandBuffer, x: u32, y: u32, z: u32) {
    DISPATCHES.fetch_add(1, Relaxed);
    if !is_lost() {
        // SAFETY: the real driver gets the arguments unchanged.
        unsafe { DISPATCH.wait()(commands, x, y, z) };
    }
}

/// # Safety
///
/// The argument must be valid for `vkQueueWaitIdle`.
unsafe extern "system" fn wait(queue: vk::Queue) -> vk::Result {
    // SAFETY: the real driver gets the argument unchanged.
    let result = unsafe { WAIT.wait()(queue) };
    if is_lost() { vk::Result::ERROR_DEVICE_LOST } else { result }
}
