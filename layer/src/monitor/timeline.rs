//! Which submissions are still running. It polls fences of its own and never waits for one.

use std::collections::VecDeque;

use ash::prelude::VkResult;
use ash::vk;

use super::gpu::Gpu;

/// How far the GPU has come. Submissions are numbered from 1, across all queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Horizon {
    /// This submission and all before it have finished.
    pub finished: u64,
    /// The latest submission that has begun.
    pub latest: u64,
}

impl Horizon {
    pub fn has_finished(self, submission: u64) -> bool {
        submission <= self.finished
    }
}

/// What to add to one call of `vkQueueSubmit`.
#[derive(Clone, Copy)]
pub struct Submission {
    /// It goes before the first command buffer.
    pub opening: Option<vk::CommandBuffer>,
    /// It ends each batch, and lets the host see what shaders have written.
    pub closing: vk::CommandBuffer,
    pub fence: vk::Fence,
    pub number: u64,
    pub queue: usize,
    pub family: u32,
}

struct Pending {
    number: u64,
    fence: vk::Fence,
    /// Until the driver's `vkQueueSubmit` returns, nobody else may touch the fence.
    submitted: bool,
    /// The application's fence for the same submission. It signals a moment before ours.
    their_fence: vk::Fence,
}

struct Queue {
    handle: vk::Queue,
    family: u32,
    pending: VecDeque<Pending>,
    /// The latest submission that the application has seen finish.
    confirmed: u64,
}

#[derive(Default)]
pub struct Timeline {
    /// The application's queues that can run shaders. Other queues are not followed.
    queues: Vec<Queue>,
    spare_fences: Vec<vk::Fence>,
    latest: u64,
}

impl Timeline {
    pub fn add_queue(&mut self, handle: vk::Queue, family: u32) {
        if self.queues.iter().all(|queue| queue.handle != handle) {
            self.queues.push(Queue { handle, family, pending: VecDeque::new(), confirmed: 0 });
        }
    }

    pub fn latest(&self) -> u64 {
        self.latest
    }

    /// `None` for a queue that runs no shaders.
    pub fn begin(
        &mut self,
        handle: vk::Queue,
        their_fence: vk::Fence,
        gpu: &mut Gpu,
    ) -> VkResult<Option<Submission>> {
        let Some(queue) = self.queues.iter().position(|queue| queue.handle == handle) else {
            return Ok(None);
        };
        let family = self.queues[queue].family;
        let closing = gpu.barrier(family)?;
        let fence = self.spare_fences.pop().map_or_else(|| gpu.create_fence(), Ok)?;
        self.latest += 1;
        let number = self.latest;
        self.queues[queue].pending.push_back(Pending {
            number,
            fence,
            submitted: false,
            their_fence,
        });
        Ok(Some(Submission { opening: None, closing, fence, number, queue, family }))
    }

    /// `fenced` says whether the driver took our fence.
    pub fn end(&mut self, submission: Submission, fenced: bool) {
        let pending = &mut self.queues[submission.queue].pending;
        match pending.iter().rposition(|pending| pending.number == submission.number) {
            Some(index) if fenced => pending[index].submitted = true,
            Some(index) => self.spare_fences.extend(pending.remove(index).map(|gone| gone.fence)),
            None => {}
        }
    }

    pub fn confirm(&mut self, fences: &[vk::Fence]) {
        for queue in &mut self.queues {
            let seen = queue.pending.iter().rfind(|pending| fences.contains(&pending.their_fence));
            queue.confirmed =
                seen.map_or(queue.confirmed, |pending| pending.number.max(queue.confirmed));
        }
    }

    /// Whether the shaders of a submission may still run, on another queue than that of `this`.
    pub fn may_overlap(&self, submission: u64, this: &Submission) -> bool {
        self.running().any(|running| running == submission)
            && self.queues[this.queue].pending.iter().all(|it| it.number != submission)
    }

    /// The submissions whose shaders may still run.
    pub fn running(&self) -> impl Iterator<Item = u64> {
        self.queues.iter().flat_map(|queue| {
            queue.pending.iter().map(|pending| pending.number).filter(|&it| it > queue.confirmed)
        })
    }

    pub fn poll(&mut self, gpu: &Gpu) -> Horizon {
        let mut finished = self.latest;
        for queue in &mut self.queues {
            while let Some(oldest) = queue.pending.front() {
                if !(oldest.submitted && gpu.take_if_signalled(oldest.fence)) {
                    finished = finished.min(oldest.number - 1);
                    break;
                }
                self.spare_fences.push(oldest.fence);
                queue.pending.pop_front();
            }
        }
        Horizon { finished, latest: self.latest }
    }

    pub fn pending_fences(&self) -> Vec<vk::Fence> {
        let pending = self.queues.iter().flat_map(|queue| &queue.pending);
        pending.filter(|pending| pending.submitted).map(|pending| pending.fence).collect()
    }
}
