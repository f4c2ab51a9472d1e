//! Carries words between the host and the GPU, in the order of a queue.
//!
//! A submission gets an *opening* command buffer that writes what its shaders have to know. If its
//! counters are in the GPU's own memory, it also gets a *closing* one that copies them out.

use std::hash::{BuildHasher, RandomState};

use ash::prelude::VkResult;
use ash::vk;
use rustc_hash::FxHashSet;

use super::buffers::Buffers;
use super::gpu::{Gpu, Step};
use super::homes::Home;
use super::memory::{Heap, MIN_REGION_WORDS, Span};
use super::mirror::{Mirror, Underway};
use super::timeline::Submission;

/// The most that one `vkCmdUpdateBuffer` takes.
const UPDATE_WORDS: usize = 65536 / 4;

/// What one submission carries.
struct Delivery {
    submission: Underway,
    family: u32,
    commands: Vec<vk::CommandBuffer>,
    counters: Vec<Span>,
    /// A seal, which is written last, and after it the copies of the counters in a row.
    staging: Option<Span>,
}

pub struct Courier {
    mirror: Mirror,
    staging: Heap,
    deliveries: Vec<Delivery>,
    /// Keeps what memory held before from passing for a seal.
    salt: u32,
}

impl Courier {
    pub fn new() -> Courier {
        let (mirror, staging, deliveries) = Default::default();
        Courier { mirror, staging, deliveries, salt: RandomState::new().hash_one(0) as u32 }
    }

    /// Has the submission do `steps` first, and send the host's changes to `counters`. It must not run
    /// if this fails.
    pub fn open(
        &mut self,
        submission: &mut Submission,
        mut steps: Vec<Step>,
        counters: Vec<Span>,
        (gpu, buffers): (&mut Gpu, &Buffers),
    ) -> VkResult<()> {
        let this = Underway { number: submission.number, queue: submission.queue };
        let others = Vec::from_iter(self.deliveries.iter().map(|it| it.submission));
        for span in &counters {
            for run in self.mirror.send(span, this, &others) {
                for start in run.clone().step_by(UPDATE_WORDS) {
                    let words = (start..run.end.min(start + UPDATE_WORDS)).map(|it| span.get(it));
                    steps.push(Step::write(buffers.handle(span), span, start, words));
                }
            }
        }
        let (family, commands) = (submission.family, Vec::new());
        self.deliveries.push(Delivery {
            submission: this,
            family,
            commands,
            counters,
            staging: None,
        });
        if !steps.is_empty() {
            submission.opening = Some(self.record(gpu, &steps)?);
        }
        Ok(())
    }

    /// Has the submission that was just opened copy its counters out.
    pub fn close(
        &mut self,
        submission: &mut Submission,
        (gpu, buffers): (&mut Gpu, &mut Buffers),
    ) -> VkResult<()> {
        let Some(delivery) = self.deliveries.last_mut().filter(|it| !it.counters.is_empty()) else {
            return Ok(());
        };
        let words = delivery.counters.iter().map(|span| span.words().len()).sum::<usize>();
        let grow = |words| buffers.allocate(words, Home::Staging);
        let staging = delivery.staging.insert(self.staging.take(MIN_REGION_WORDS + words, grow)?);
        let (to, mut at) = (buffers.handle(staging), staging.offset + MIN_REGION_WORDS * 4);
        let mut steps = Vec::new();
        for span in &delivery.counters {
            let size = size_of_val(span.words());
            let [src_offset, dst_offset] = [span.offset as u64, at as u64];
            let region = vk::BufferCopy { src_offset, dst_offset, size: size as u64 };
            steps.push(Step::Copy { from: buffers.handle(span), to, region });
            at += size;
        }
        let seal = submission.number as u32 ^ self.salt;
        steps.extend([Step::Barrier, Step::write(to, staging, 0, [seal])]);
        submission.closing = self.record(gpu, &steps)?;
        Ok(())
    }

    /// Records steps for the latest delivery.
    fn record(&mut self, gpu: &mut Gpu, steps: &[Step]) -> VkResult<vk::CommandBuffer> {
        let delivery = self.deliveries.last_mut().ok_or(vk::Result::ERROR_UNKNOWN)?;
        gpu.record(delivery.family, steps).inspect(|&commands| delivery.commands.push(commands))
    }

    /// Takes in all counters that have arrived, and ends the deliveries that are no longer `running`.
    pub fn receive(&mut self, running: &FxHashSet<u64>, (gpu, buffers): (&mut Gpu, &Buffers)) {
        for Delivery { submission: Underway { number, .. }, counters, staging, .. } in
            &self.deliveries
        {
            let has_arrived = |staging: &&Span| {
                buffers.invalidate(&staging.front(MIN_REGION_WORDS)).is_ok()
                    && staging.get(0) == *number as u32 ^ self.salt
                    && buffers.invalidate(staging).is_ok()
            };
            let Some(staging) = staging.as_ref().filter(has_arrived) else { continue };
            let mut start = MIN_REGION_WORDS;
            for span in counters {
                let end = start + span.words().len();
                self.mirror.receive(span, *number, (start..end).map(|index| staging.get(index)));
                start = end;
            }
        }
        self.end(|number| !running.contains(&number), gpu);
    }

    /// The submission with this number will never run.
    pub fn withdraw(&mut self, number: u64, gpu: &mut Gpu) {
        let withdrawn = self.deliveries.iter().filter(|it| it.submission.number == number);
        withdrawn.flat_map(|it| &it.counters).for_each(|span| self.mirror.forget(span));
        self.end(|other| other == number, gpu);
    }

    fn end(&mut self, has_ended: impl Fn(u64) -> bool, gpu: &mut Gpu) {
        for delivery in self.deliveries.extract_if(.., |it| has_ended(it.submission.number)) {
            gpu.recycle(delivery.family, delivery.commands);
            delivery.staging.into_iter().for_each(|span| self.staging.give_back(span));
        }
    }
}
