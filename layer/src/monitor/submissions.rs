//! What the monitor does as the application submits work.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;
use ulpscope_settings::Capture;

use super::homes::Home;
use super::memory::Span;
use super::{Monitor, Submission};
use crate::catalog::Catalog;
use crate::commands::Recording;
use crate::work::Submitted;

impl Monitor {
    pub fn add_queue(&mut self, queue: vk::Queue, family: u32) {
        if self.gpu.runs_shaders(family) {
            self.timeline.add_queue(queue, family);
        }
    }

    /// `None` if nothing has to be added to this submission, or nothing can be. After an error it
    /// must not run, since its shaders would follow addresses that have not reached the GPU.
    pub fn begin_submission(
        &mut self,
        (queue, their_fence): (vk::Queue, vk::Fence),
        frame: u32,
        extent: u32,
        recordings: Vec<Arc<Recording>>,
        catalog: &Catalog,
    ) -> VkResult<Option<Submission>> {
        let horizon = self.poll();
        // An application may wait in ways that we do not see, such as on an exported fence. Reading
        // here too keeps the ring from filling up in that case.
        if horizon.finished > self.read_up_to {
            self.read(horizon, catalog);
        }
        let captures_all = self.settings.capture == Capture::All;
        if self.regions.is_empty() && !captures_all {
            return Ok(None);
        }
        let all = Vec::from_iter(recordings.iter().flat_map(|it| it.with_secondaries()));
        all.iter().for_each(|recording| recording.announce(extent));
        let counters = self.mirrored_counters(&all);
        let keeps_history = all.iter().any(|recording| recording.keeps_history());
        let reads_header = all.iter().flat_map(|it| it.executables()).any(|it| it.is_uncounted);
        let submission = match self.timeline.begin(queue, their_fence, &mut self.gpu) {
            Err(error) if !counters.is_empty() => return Err(error),
            begun => begun.inspect_err(|&error| self.note_unfollowed(error)).unwrap_or(None),
        };
        let number = submission.map_or(0, |submission| submission.number);
        self.ledger.submit(Submitted { number, queue, frame, recordings });
        // A queue that runs no shaders gets no read-back, but its copies still move data.
        if self.ledger.may_pause() || keeps_history || captures_all || submission.is_none() {
            self.ledger.enter(catalog);
        }
        let Some(mut submission) = submission else { return Ok(None) };
        if self.settings.frames.contains(frame) {
            self.last_selected = (number, frame);
        }
        // Shaders without sheets all read the frame from one header. It changes in the order of this
        // queue, and must not pause a selected frame that another queue is still working on.
        let (selected, frame) = self.last_selected;
        let records = selected == number || self.timeline.may_overlap(selected, &submission);
        let header = self.ring.iter().filter(|_| reads_header).map(|ring| {
            ring.announcement(&self.buffers, number as u32, records.then_some(frame), extent)
        });
        let (steps, needs_sending) = (header.collect(), !counters.is_empty());
        let (courier, gpu) = (&mut self.courier, &mut self.gpu);
        let opened = courier.open(&mut submission, steps, counters, (gpu, &self.buffers));
        if let (Err(error), true) = (opened, needs_sending) {
            self.end_submission(submission, false);
            return Err(error);
        }
        if let Err(error) = opened.and(courier.close(&mut submission, (gpu, &mut self.buffers))) {
            self.note_unfollowed(error);
        }
        Ok(Some(submission))
    }

    fn note_unfollowed(&self, error: vk::Result) {
        self.recorder
            .gap(&format!("Results may be missing: a submission was not followed ({error:?})."));
    }

    /// The counters of these recordings that the host does not share with the GPU.
    fn mirrored_counters(&self, recordings: &[&Recording]) -> Vec<Span> {
        let mut counters = Vec::new();
        for recording in recordings.iter().filter(|_| self.buffers.counters == Home::Device) {
            let paused = self.paused.iter().filter(|_| recording.lacks_sheets);
            counters.extend(recording.chunks().iter().chain(paused).map(|it| it.span.clone()));
            let programs = recording.executables().iter().flat_map(|it| &it.programs);
            let regions = programs.filter_map(|it| it.audit.as_ref().and(self.regions.get(&it.id)));
            counters.extend(regions.map(|region| region.counters()));
        }
        counters.sort_unstable_by_key(|span| span.address);
        counters.dedup_by_key(|span| span.address);
        counters
    }

    /// The application has seen these fences of its own signalled.
    pub fn confirm(&mut self, fences: &[vk::Fence]) {
        self.timeline.confirm(fences);
    }

    pub fn end_submission(&mut self, submission: Submission, fenced: bool) {
        if !fenced {
            self.ledger.withdraw(submission.number);
            self.courier.withdraw(submission.number, &mut self.gpu);
        }
        self.timeline.end(submission, fenced);
    }
}
