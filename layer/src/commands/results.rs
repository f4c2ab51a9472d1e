//! Chooses what to [capture](crate::capture) as a render pass or a dispatch ends.

use ash::vk;
use ulpscope_trace::work::CommandKind;

use super::{Encoder, Event};
use crate::capture::Capturer;
use crate::capture::copies::{Copies, Order};
use crate::work::Reference::ImageView;
use crate::work::runs::Uses;

/// A recording that runs once is taken to run within so many frames.
const MOST_LAG: u32 = 16;

/// An attachment whose content outlasts its pass.
#[derive(Clone, Copy)]
pub struct Outcome {
    pub drawn: vk::ImageView,
    /// The same view, or the one that it is resolved to.
    pub kept: vk::ImageView,
    pub layout: vk::ImageLayout,
    pub is_depth: bool,
}

#[derive(Default)]
pub struct Results {
    pub(super) runs_once: bool,
    /// Those of the current render pass, and its area.
    pub(super) outcomes: Vec<Outcome>,
    pub(super) area: vk::Rect2D,
    /// Stands for the audited programs that have drawn in it. 0 if there are none.
    pub(super) likeness: u64,
    /// The storage that has been written, and has yet to be copied.
    stored: Vec<Order>,
    copies: Copies,
}

impl<'a> Encoder<'a> {
    /// `None` if no frame that is captured will run this recording.
    fn capturer(&self) -> Option<&'a Capturer> {
        let (frame, _) = self.device.progress.frame();
        let last =
            if self.state.results.runs_once { frame.saturating_add(MOST_LAG) } else { u32::MAX };
        self.device.capturer.as_ref().filter(|_| self.device.settings.frames.overlaps(frame..=last))
    }

    /// Comes right after a draw, a dispatch or a trace-rays has gone down.
    pub fn after_command(&mut self, kind: CommandKind) {
        let Some(capturer) = &self.device.capturer else { return };
        let recording = &self.state.recording;
        let Some(command) = recording.commands.last().filter(|it| it.kind == kind) else { return };
        let executable = recording.executable(command);
        if executable.sheets > 0 {
            self.state.results.likeness =
                self.state.results.likeness.max(executable.likeness).max(1);
        }
        if !capturer.takes_all || executable.descriptors.iter().all(|it| !it.writes) {
            return;
        }
        let (inventory, mut uses) = (&self.device.inventory, Uses::default());
        uses.find((recording, command), None, &inventory.descriptors(), &mut inventory.resources());
        if uses.is_incomplete || uses.list.iter().any(|it| it.writes && !it.is_certain) {
            self.note_missed("their shaders reach them by address, or by descriptors that may change or stay unused");
        }
        let stored = &mut self.state.results.stored;
        for used in uses.list.into_iter().filter(|it| it.writes && it.is_certain) {
            if stored.iter().all(|order| !order.source.is_same(&used.part)) {
                let (written, layout) = (used.part.clone(), vk::ImageLayout::GENERAL);
                stored.push(Order { written, source: used.part, layout, area: None });
            }
        }
        if kind != CommandKind::Draw {
            self.copy_results(Vec::new());
        }
    }

    /// Comes right after a render pass has ended.
    pub(super) fn after_pass(&mut self) {
        let Results { outcomes, area, likeness, .. } = &mut self.state.results;
        let (outcomes, area, likeness) = (std::mem::take(outcomes), Some(*area), *likeness);
        let Some(capturer) = self.capturer().filter(|it| it.takes_all || likeness != 0) else {
            return;
        };
        let resources = self.device.inventory.resources();
        let orders =
            outcomes.into_iter().filter_map(|Outcome { drawn, kept, layout, is_depth }| {
                let (written, source) =
                    (resources.find(ImageView(drawn))?, resources.find(ImageView(kept))?);
                let is_wanted = capturer.takes_all
                    || !is_depth && capturer.wants_picture(likeness ^ source.likeness);
                is_wanted.then_some(Order { written, source, layout, area })
            });
        let orders = orders.collect();
        drop(resources);
        self.copy_results(orders);
    }

    /// Copies the storage that is waiting, and then `attachments`.
    fn copy_results(&mut self, attachments: Vec<Order>) {
        let stored = std::mem::take(&mut self.state.results.stored);
        let Some(capturer) = self.capturer() else { return };
        for order in stored.into_iter().chain(attachments) {
            // SAFETY: an encoder has its command buffer to itself, and both callers come outside a
            // render pass. An attachment is in its final layout, and a storage image in the general one.
            match unsafe {
                capturer.copy(self.device, self.handle, &mut self.state.results.copies, order)
            } {
                Ok(copy) => self.state.recording.add(Event::Captured(copy)),
                Err(reason) if capturer.takes_all => self.note_missed(reason),
                Err(_) => {}
            }
        }
    }

    fn note_missed(&self, reason: &str) {
        self.device.recorder.gap(&format!("Some results were not captured, because {reason}."));
    }
}
