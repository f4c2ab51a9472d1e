//! The lives of command buffers, and the way from a handle to its state.

use std::cell::{RefCell, UnsafeCell};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use ash::vk;
use rustc_hash::FxHashMap;

use super::encoder::{Encoder, State};
use super::recording::Recording;
use crate::device::{DEVICES, Device, Dispatch};
use crate::ffi::{self, lock};

struct CommandBuffer {
    pool: vk::CommandPool,
    /// Once it is set, the handle may belong to another command buffer.
    is_freed: AtomicBool,
    /// It has no lock, which would take a third of the time of a draw.
    state: UnsafeCell<State>,
    finished: Mutex<Option<Arc<Recording>>>,
}

// SAFETY: only `state` is not `Sync`. It is reached only within calls that record into the command
// buffer or free it, for which Vulkan requires that one thread has it to itself.
unsafe impl Sync for CommandBuffer {}

impl CommandBuffer {
    /// # Safety
    ///
    /// The calling thread must have the command buffer to itself, and must not be within a hook that
    /// has its encoder.
    unsafe fn replace_state(&self, state: State) -> State {
        // SAFETY: nothing else refers to the state, by this function's contract.
        unsafe { self.state.get().replace(state) }
    }

    /// A thread may still remember the command buffer, so what it holds is let go of here.
    ///
    /// # Safety
    ///
    /// As for [`CommandBuffer::replace_state`].
    unsafe fn free(&self, device: &Device) {
        self.is_freed.store(true, Relaxed);
        // SAFETY: this function has the same contract.
        unsafe { self.replace_state(State::default()) };
        lock(&self.finished).take().map(|recording| recording.throw_away(device));
    }
}

#[derive(Default)]
pub struct CommandBuffers(Mutex<FxHashMap<vk::CommandBuffer, Arc<CommandBuffer>>>);

impl CommandBuffers {
    fn get(&self, handle: vk::CommandBuffer) -> Option<Arc<CommandBuffer>> {
        lock(&self.0).get(&handle).cloned()
    }

    /// What was last recorded to the end.
    pub fn recording(&self, handle: vk::CommandBuffer) -> Option<Arc<Recording>> {
        lock(&self.get(handle)?.finished).clone()
    }

    /// # Safety
    ///
    /// No other thread may be using any command buffer of the device.
    pub unsafe fn free_all(&self, device: &Device) {
        // SAFETY: this thread has them all to itself, by this function's contract.
        lock(&self.0).drain().for_each(|(_, buffer)| unsafe { buffer.free(device) });
    }
}

struct Found {
    handle: vk::CommandBuffer,
    dispatch: Arc<Dispatch>,
    buffer: Option<Arc<CommandBuffer>>,
}

thread_local! {
    /// A thread records many commands in a row into one command buffer. Remembering it keeps
    /// threads from meeting at a shared lock for each command.
    static LATEST: RefCell<Option<Found>> = const { RefCell::new(None) };
}

/// Runs a hook with the device of a command buffer, and with its encoder if the device is audited.
///
/// # Safety
///
/// `handle` must be a live command buffer that the calling thread has to itself.
#[inline]
pub unsafe fn enter<T>(
    handle: vk::CommandBuffer,
    function: &'static str,
    mut hook: impl FnMut(&Dispatch, Option<&mut Encoder>) -> Option<T>,
) -> Option<T> {
    let mut run = |latest: &mut Option<Found>| {
        let is_current = |found: &Found| {
            found.handle == handle
                && found.buffer.as_ref().is_some_and(|it| !it.is_freed.load(Relaxed))
        };
        if !latest.as_ref().is_some_and(is_current) {
            // SAFETY: `handle` is a live command buffer, by this function's contract.
            let dispatch = unsafe { DEVICES.get(handle) }?;
            let buffer = dispatch.device.as_ref().and_then(|it| it.command_buffers.get(handle));
            *latest = Some(Found { handle, dispatch, buffer });
        }
        let Found { dispatch, buffer, .. } = latest.as_ref()?;
        match dispatch.device.as_ref().zip(buffer.as_ref()) {
            Some((device, buffer)) => {
                // SAFETY: the thread has the command buffer to itself, by this function's contract,
                // and the encoder does not outlive the call. A hook calls only the next layer.
                let mut encoder =
                    unsafe { Encoder::new(device, handle, function, &mut *buffer.state.get()) };
                hook(dispatch, Some(&mut encoder))
            }
            None => hook(dispatch, None),
        }
    };
    // A thread that is ending has no storage of its own any more.
    let remembered =
        LATEST.try_with(|latest| latest.try_borrow_mut().map(|mut it| run(&mut it)).ok());
    remembered.ok().flatten().unwrap_or_else(|| run(&mut None))
}

/// # Safety
///
/// `info` and `handles` must be the valid arguments of the `vkAllocateCommandBuffers` that has just
/// given `result`.
pub unsafe fn allocated(
    device: &Device,
    result: vk::Result,
    info: *const vk::CommandBufferAllocateInfo,
    handles: *mut vk::CommandBuffer,
) {
    if result == vk::Result::SUCCESS {
        // SAFETY: `info` is valid, and the success has written as many handles as it asks for.
        let (pool, handles) =
            unsafe { ((*info).command_pool, ffi::slice(handles, (*info).command_buffer_count)) };
        let blank = || {
            let (is_freed, state, finished) = Default::default();
            Arc::new(CommandBuffer { pool, is_freed, state, finished })
        };
        lock(&device.command_buffers.0).extend(handles.iter().map(|&handle| (handle, blank())));
    }
}

/// # Safety
///
/// The arguments must be valid for `vkFreeCommandBuffers`.
pub unsafe fn free(device: &Device, count: u32, handles: *const vk::CommandBuffer) {
    // SAFETY: the function requires `handles` to point to `count` handles.
    for handle in unsafe { ffi::slice(handles, count) } {
        let removed = lock(&device.command_buffers.0).remove(handle);
        // SAFETY: the function requires that access to each command buffer is synchronized.
        removed.iter().for_each(|buffer| unsafe { buffer.free(device) });
    }
}

/// # Safety
///
/// `pool` must be valid for `vkDestroyCommandPool`.
pub unsafe fn destroy_pool(device: &Device, pool: vk::CommandPool) {
    let removed: Vec<_> =
        lock(&device.command_buffers.0).extract_if(|_, it| it.pool == pool).collect();
    // SAFETY: the function requires that access to the pool is synchronized, which covers its buffers.
    removed.iter().for_each(|(_, buffer)| unsafe { buffer.free(device) });
}

/// Every recording starts here, so resets need no hooks of their own.
///
/// # Safety
///
/// `handle` and `info` must be valid for `vkBeginCommandBuffer`.
pub unsafe fn begin(
    device: &Device,
    handle: vk::CommandBuffer,
    info: *const vk::CommandBufferBeginInfo,
) {
    let Some(buffer) = device.command_buffers.get(handle) else { return };
    let earlier = lock(&buffer.finished).take();
    let earlier_runs = earlier.as_ref().and_then(|it| it.throw_away(device));
    let mut recording = earlier.and_then(Arc::into_inner).unwrap_or_default().emptied();
    // SAFETY: `info` is valid, by this function's contract.
    let runs_once = unsafe { (*info).flags }.contains(vk::CommandBufferUsageFlags::ONE_TIME_SUBMIT);
    if let Some(twins) = &device.twins {
        let (frame, has_swapchain) = device.progress.frame();
        recording.outlook = twins.schedule.begin(frame, has_swapchain, runs_once, earlier_runs);
    }
    // SAFETY: the function requires that access to the command buffer is synchronized.
    unsafe { buffer.replace_state(State::new(device, recording, runs_once)) };
}

/// # Safety
///
/// `handle` must be valid for `vkEndCommandBuffer`.
pub unsafe fn end(device: &Device, handle: vk::CommandBuffer) {
    let Some(buffer) = device.command_buffers.get(handle) else { return };
    // SAFETY: the function requires that access to the command buffer is synchronized.
    let state = unsafe { buffer.replace_state(State::default()) };
    state.pass_labels_on(device);
    *lock(&buffer.finished) = Some(Arc::new(state.recording));
}
