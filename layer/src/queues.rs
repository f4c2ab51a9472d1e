//! Submissions, waits and frames: when the debug buffer is made visible, and when it is read.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};

use ash::prelude::VkResult;
use ash::vk;

use crate::device::Device;
use crate::monitor::{Answer, Monitor, Submission};
use crate::{chain, ffi};

/// The state that submissions and waits look at first. It is atomic, so that they take no lock
/// while no shader is audited.
#[derive(Default)]
pub struct Progress {
    audits: AtomicBool,
    has_swapchain: AtomicBool,
    frame: AtomicU32,
    /// The largest render area: width in the low half, height in the high.
    extent: AtomicU32,
    recordings: AtomicU32,
    submissions: AtomicU32,
}

impl Progress {
    /// From now on a submission may run an audited shader, or capture its results.
    pub fn start_auditing(&self) {
        self.audits.store(true, Release);
    }

    pub fn extent(&self) -> u32 {
        self.extent.load(Relaxed)
    }

    pub fn next_recording(&self) -> u32 {
        self.recordings.fetch_add(1, Relaxed).wrapping_add(1)
    }

    /// The number of the next frame, and whether frames end at presents.
    pub fn frame(&self) -> (u32, bool) {
        (self.frame.load(Relaxed), self.has_swapchain.load(Relaxed))
    }

    /// Until there is a swapchain to present to, each submission is a frame.
    fn frame_of_submission(&self) -> u32 {
        self.frame.fetch_add((!self.has_swapchain.load(Relaxed)).into(), Relaxed)
    }
}

pub fn swapchain_created(device: &Device) {
    if !device.progress.has_swapchain.swap(true, Relaxed) {
        device.monitor(Monitor::add_swapchain);
        device.progress.frame.store(0, Relaxed);
    }
}

pub fn presented(device: &Device, result: vk::Result) {
    device.progress.frame.fetch_add(1, Relaxed);
    read_back(device, result, None);
}

impl Device {
    /// Notes the size of a framebuffer or a render area. The largest stands in for a dynamic viewport.
    pub fn grow_extent(&self, extent: [u32; 2]) {
        let [width, height] = extent.map(|side| side.min(0xffff));
        let largest = &self.progress.extent;
        let is_larger = |packed: u32| width * height > (packed & 0xffff) * (packed >> 16);
        if is_larger(largest.load(Relaxed)) {
            // Under the lock, two threads cannot write their extents to the trace in the wrong order.
            let programs = self.programs();
            if is_larger(largest.load(Relaxed)) {
                largest.store(width | height << 16, Relaxed);
                programs.catalog.set_extent([width, height]);
            }
        }
    }
}

/// Notes the family of a queue, since our barrier has to be recorded for that family.
///
/// # Safety
///
/// `queue` must point to the handle that `vkGetDeviceQueue` has just written.
pub unsafe fn got(device: &Device, (): (), family: u32, queue: *mut vk::Queue) {
    // SAFETY: `vkGetDeviceQueue` cannot fail, so the call down has written a handle to `queue`.
    let queue = unsafe { *queue };
    device.monitor(|monitor, _| monitor.add_queue(queue, family));
}

/// # Safety
///
/// `info` and `queue` must be the arguments of a `vkGetDeviceQueue2` that has just been passed
/// down.
pub unsafe fn got2(
    device: &Device,
    (): (),
    info: *const vk::DeviceQueueInfo2,
    queue: *mut vk::Queue,
) {
    // SAFETY: `vkGetDeviceQueue2` requires a valid `info`, and the call down has written `queue`.
    unsafe { got(device, (), (*info).queue_family_index, queue) }
}

pub fn waited(device: &Device, result: vk::Result) {
    if ![vk::Result::TIMEOUT, vk::Result::NOT_READY, vk::Result::EVENT_RESET].contains(&result) {
        read_back(device, result, None);
    }
}

/// If the application waited for any one of several fences, we cannot tell which has signalled.
///
/// # Safety
///
/// `fences` must point to `count` handles.
pub unsafe fn waited_for_fences(
    device: &Device,
    result: vk::Result,
    count: u32,
    fences: *const vk::Fence,
    all: vk::Bool32,
) {
    // SAFETY: `vkWaitForFences` requires `fences` to point to `count` handles, and has not yet
    // returned to the application.
    let fences = unsafe { ffi::slice(fences, count) };
    confirm(device, result, if all != vk::FALSE || count == 1 { fences } else { &[] });
    waited(device, result);
}

pub fn polled_fence(device: &Device, result: vk::Result, fence: vk::Fence) {
    if result != vk::Result::NOT_READY {
        confirm(device, result, &[fence]);
        read_back(device, result, Some(Answer::of(fence, 0)));
    }
}

fn confirm(device: &Device, result: vk::Result, fences: &[vk::Fence]) {
    if result == vk::Result::SUCCESS && device.progress.audits.load(Acquire) {
        device.monitor(|monitor, _| monitor.confirm(fences));
    }
}

/// # Safety
///
/// `value` must be the argument of the `vkGetSemaphoreCounterValue` that has just given `result`.
pub unsafe fn polled_semaphore(
    device: &Device,
    result: vk::Result,
    semaphore: vk::Semaphore,
    value: *mut u64,
) {
    // SAFETY: a call that has succeeded has written `value`.
    let answer = (result == vk::Result::SUCCESS).then(|| Answer::of(semaphore, unsafe { *value }));
    read_back(device, result, answer);
}

/// Even `VK_NOT_READY` may come with the results of some queries.
pub fn queried(device: &Device, result: vk::Result, pool: vk::QueryPool, first: u32, count: u32) {
    let queries = u64::from(first) << 32 | u64::from(count);
    read_back(device, result, (result == vk::Result::NOT_READY).then(|| Answer::of(pool, queries)));
}

/// `answer` is that of a poll, which may tell the application nothing new.
fn read_back(device: &Device, result: vk::Result, answer: Option<Answer>) {
    if result == vk::Result::ERROR_DEVICE_LOST {
        lose(device);
    } else if device.progress.audits.load(Acquire) {
        let submissions = device.progress.submissions.load(Relaxed);
        device.monitor(|monitor, catalog| {
            if answer.is_none_or(|answer| monitor.answers.is_new(answer, submissions)) {
                monitor.read_back(catalog);
            }
        });
    }
}

fn lose(device: &Device) {
    let (frame, has_swapchain) = device.progress.frame();
    // Without a swapchain, the last submission has ended its frame.
    device.monitor(|monitor, catalog| {
        monitor.lose(frame.saturating_sub((!has_swapchain).into()), catalog)
    });
}

/// `VkSubmitInfo` or `VkSubmitInfo2`.
pub trait Batch: Copy {
    type Commands: Copy;

    fn wrap(commands: vk::CommandBuffer) -> Self::Commands;
    fn handle(commands: &Self::Commands) -> vk::CommandBuffer;
    /// The batch's command buffers.
    ///
    /// # Safety
    ///
    /// `self` must be a valid batch, whose arrays stay alive while the result is used.
    unsafe fn commands(&self) -> &[Self::Commands];
    fn set_commands(&mut self, commands: &[Self::Commands]);

    /// Whether one more command buffer leaves the batch valid. It does not if the batch has a
    /// `VkDeviceGroupSubmitInfo`, which must have exactly one device mask for each command buffer.
    ///
    /// # Safety
    ///
    /// `self` must be a valid batch, including its chain.
    unsafe fn can_grow(&self) -> bool {
        true
    }
}

impl Batch for vk::SubmitInfo<'_> {
    type Commands = vk::CommandBuffer;

    fn wrap(commands: vk::CommandBuffer) -> Self::Commands {
        commands
    }

    fn handle(commands: &Self::Commands) -> vk::CommandBuffer {
        *commands
    }

    unsafe fn commands(&self) -> &[Self::Commands] {
        // SAFETY: a valid `VkSubmitInfo` points to `commandBufferCount` command buffers.
        unsafe { ffi::slice(self.p_command_buffers, self.command_buffer_count) }
    }

    fn set_commands(&mut self, commands: &[Self::Commands]) {
        self.p_command_buffers = commands.as_ptr();
        self.command_buffer_count = commands.len() as u32;
    }

    unsafe fn can_grow(&self) -> bool {
        // SAFETY: a valid `VkSubmitInfo` has a valid chain.
        unsafe { chain::find::<vk::DeviceGroupSubmitInfo>(self.p_next) }.is_none()
    }
}

impl<'a> Batch for vk::SubmitInfo2<'a> {
    type Commands = vk::CommandBufferSubmitInfo<'a>;

    fn wrap(commands: vk::CommandBuffer) -> Self::Commands {
        vk::CommandBufferSubmitInfo::default().command_buffer(commands)
    }

    fn handle(commands: &Self::Commands) -> vk::CommandBuffer {
        commands.command_buffer
    }

    unsafe fn commands(&self) -> &[Self::Commands] {
        // SAFETY: a valid `VkSubmitInfo2` points to `commandBufferInfoCount` structures.
        unsafe { ffi::slice(self.p_command_buffer_infos, self.command_buffer_info_count) }
    }

    fn set_commands(&mut self, commands: &[Self::Commands]) {
        self.p_command_buffer_infos = commands.as_ptr();
        self.command_buffer_info_count = commands.len() as u32;
    }
}

type Submit<B> = unsafe extern "system" fn(vk::Queue, u32, *const B, vk::Fence) -> vk::Result;

/// Submits the application's batches with our command buffers and our fence. A submission takes only one
/// fence, so if the application has its own, ours follows in an empty submission.
///
/// # Safety
///
/// The arguments from `queue` on must be valid for `vkQueueSubmit` or `vkQueueSubmit2` on this
/// device, and `next` must be the next layer's version of that function.
pub unsafe fn submit<B: Batch + Default>(
    device: &Device,
    next: Submit<B>,
    queue: vk::Queue,
    count: u32,
    batches: *const B,
    fence: vk::Fence,
) -> vk::Result {
    // SAFETY: `batches` points to `count` valid batches, and our copies point into `_lists`, which
    // lives until the call down returns. The application must synchronize access to the queue for
    // the whole of its call, and that covers our second submission too. Our fence is unsignalled
    // and not in use, and our commands were recorded for simultaneous use on this queue's family.
    unsafe {
        let original = ffi::slice(batches, count);
        device.progress.submissions.fetch_add(1, Relaxed);
        let note_loss = |result| (result == vk::Result::ERROR_DEVICE_LOST).then(|| lose(device));
        let submission = match begin(device, queue, original, fence) {
            Ok(Some(submission)) => submission,
            Ok(None) => {
                let result = next(queue, count, batches, fence);
                note_loss(result);
                return result;
            }
            Err(error) => return error,
        };
        let (batches, _lists) = with_our_commands(original, submission);
        let first_fence = if fence == vk::Fence::null() { submission.fence } else { fence };
        let result = next(queue, batches.len() as u32, batches.as_ptr(), first_fence);
        note_loss(result);
        let fenced = result == vk::Result::SUCCESS
            && (first_fence == submission.fence
                || next(queue, 0, std::ptr::null(), submission.fence) == vk::Result::SUCCESS);
        device.monitor(|monitor, _| monitor.end_submission(submission, fenced));
        result
    }
}

/// Counts the frame, and tells the monitor of the submission. `None` if the batches cannot run an
/// audited shader.
///
/// # Safety
///
/// Each batch must be valid.
unsafe fn begin<B: Batch>(
    device: &Device,
    queue: vk::Queue,
    batches: &[B],
    fence: vk::Fence,
) -> VkResult<Option<Submission>> {
    // SAFETY: each batch is valid, by this function's contract.
    let handles = batches.iter().flat_map(|batch| unsafe { batch.commands() }).map(B::handle);
    if handles.clone().next().is_none() {
        return Ok(None);
    }
    let progress = &device.progress;
    let frame = progress.frame_of_submission();
    if !progress.audits.load(Acquire) {
        return Ok(None);
    }
    let recordings: Vec<_> =
        handles.filter_map(|it| device.command_buffers.recording(it)).collect();
    if let Some(twins) = &device.twins {
        recordings.iter().for_each(|recording| recording.count_run(&twins.schedule, frame));
    }
    let begun = device.monitor(|monitor, catalog| {
        monitor.begin_submission((queue, fence), frame, progress.extent(), recordings, catalog)
    });
    begun.unwrap_or(Ok(None))
}

/// Copies of the batches with our command buffers around theirs, and the lists that they point to.
///
/// Whatever tells the application that a batch is complete then also covers ours, so the
/// debug buffer can be read at once, even where our own fence signals later. Around a batch that
/// cannot grow, ours go in batches of their own.
///
/// # Safety
///
/// Each batch must be valid. The copies point into the lists and into the application's memory, so
/// both must outlive their use.
unsafe fn with_our_commands<B: Batch + Default>(
    original: &[B],
    Submission { mut opening, closing, .. }: Submission,
) -> (Vec<B>, Vec<Vec<B::Commands>>) {
    let (mut batches, mut lists) = (Vec::new(), Vec::new());
    let mut add = |mut batch: B, list: Vec<B::Commands>| {
        batch.set_commands(&list);
        lists.push(list);
        batches.push(batch);
    };
    for batch in original {
        // SAFETY: each batch is valid by this function's contract, and its list is copied at once.
        let (own, can_grow) = unsafe { (batch.commands().to_vec(), batch.can_grow()) };
        if own.is_empty() {
            add(*batch, own);
            continue;
        }
        let (first, last) = (Vec::from_iter(opening.take().map(B::wrap)), vec![B::wrap(closing)]);
        if can_grow {
            add(*batch, [first, own, last].concat());
        } else {
            [(B::default(), first), (*batch, own), (B::default(), last)]
                .into_iter()
                .for_each(|(batch, list)| add(batch, list));
        }
    }
    (batches, lists)
}
