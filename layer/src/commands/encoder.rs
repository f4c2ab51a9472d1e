//! Records a draw or a dispatch, and tells its shaders where its sheets are.

use std::sync::atomic::Ordering::Relaxed;

use ash::vk;
use ulpscope_trace::work::CommandKind;

use super::bindings::{Bindings, VertexBuffers};
use super::executables::Bound;
use super::passes::OpenPass;
use super::push_constants::PushConstants;
use super::push_descriptors::Copies;
use super::recording::{Call, Command, Event, Recording, append};
use super::results::Results;
use crate::device::Device;
use crate::ffi;
use crate::monitor::sheets::{CHUNK_SHEETS, Directions};
use crate::pipelines::Executable;
use crate::pipelines::coverage::DynamicCoverage;
use crate::work::labels::Stack;

/// Spreads the seeds of a recording's commands apart. It is 2^32 over the golden ratio.
const SEED_STEP: u32 = 0x9e37_79b9;

/// A command buffer between `vkBeginCommandBuffer` and `vkEndCommandBuffer`.
#[derive(Default)]
pub struct State {
    pub(super) recording: Recording,
    /// By the kind of command.
    pub(super) bindings: [Bindings; 3],
    pub(super) bound: [Bound; 3],
    /// Its own labels, if the `labels` setting makes them matter.
    pub(super) labels: Stack,
    pub(super) vertex_buffers: VertexBuffers,
    pub(super) push_constants: PushConstants,
    pub(super) pushed_descriptors: Copies,
    pub(super) pass: OpenPass,
    pub(super) blend_constants: [f32; 4],
    pub(super) coverage: DynamicCoverage,
    pub(super) results: Results,
    /// The first sheet that is free, counted through the recording's chunks.
    next_sheet: usize,
    seed: u32,
}

impl State {
    pub(super) fn new(device: &Device, mut recording: Recording, runs_once: bool) -> State {
        recording.extent.store(device.progress.extent(), Relaxed);
        recording.number = device.progress.next_recording();
        let mut state = State { seed: recording.number, recording, ..State::default() };
        state.results.runs_once = runs_once;
        state
    }

    /// The labels that are open now will also hold for commands of other recordings.
    pub(super) fn pass_labels_on(&self, device: &Device) {
        if let Some(twins) = device.twins.as_ref().filter(|_| self.labels.is_selected()) {
            twins.schedule.note_outer_label();
        }
    }
}

pub struct Encoder<'a> {
    pub(super) device: &'a Device,
    pub(super) handle: vk::CommandBuffer,
    /// The Vulkan function that is being called.
    function: &'static str,
    pub(super) state: &'a mut State,
}

impl<'a> Encoder<'a> {
    /// # Safety
    ///
    /// `handle` must be a command buffer of `device` that is being recorded, and the calling thread
    /// must have it to itself while the encoder lives.
    pub(super) unsafe fn new(
        device: &'a Device,
        handle: vk::CommandBuffer,
        function: &'static str,
        state: &'a mut State,
    ) -> Encoder<'a> {
        Encoder { device, handle, function, state }
    }

    /// Comes right before a draw, a dispatch or a trace-rays goes down.
    pub fn command<const N: usize>(&mut self, kind: CommandKind, counts: [u32; N]) {
        let Some(index) = self.executable(kind) else {
            self.send_push_constants(kind, None);
            return self.send_set(kind, None);
        };
        let sheets = self.state.recording.executables[index as usize].sheets;
        let (first_sheet, directions) = self.take_sheets(sheets);
        let State {
            recording,
            bindings,
            vertex_buffers,
            push_constants,
            seed,
            blend_constants,
            ..
        } = &mut *self.state;
        let executable = &recording.executables[index as usize];
        let Executable { takes_push, push_bytes, extended, .. } = **executable;
        let pushed = push_constants.of(kind, push_bytes);
        let command = Command {
            kind,
            call: Call::new(self.function, counts),
            executable: index,
            push_constants: append(&mut recording.push_constants, pushed),
            bound: bindings[kind as usize].snapshot(recording),
            vertex_buffers: if kind == CommandKind::Draw {
                vertex_buffers.snapshot(recording)
            } else {
                0..0
            },
            first_sheet,
        };
        let extent = recording.extent.load(Relaxed);
        recording
            .sheets(&command)
            .for_each(|(program, sheet)| sheet.fill(program, *seed, extent, *blend_constants));
        recording.commands.push(command);
        *seed = seed.wrapping_add(SEED_STEP);
        self.send_push_constants(kind, directions.filter(|_| takes_push).map(|it| it.address));
        self.send_set(kind, extended.zip(directions));
    }

    /// The first of so many sheets in a row, and the directions to it. Where memory has run out, the
    /// directions lead to sheets that record nothing.
    fn take_sheets(&mut self, count: usize) -> (Option<u32>, Option<Directions>) {
        let State { recording, next_sheet, .. } = &mut *self.state;
        let chunks = &mut recording.chunks;
        if count == 0 {
            return (None, None);
        }
        if *next_sheet + count > chunks.list.len() * CHUNK_SHEETS {
            let stock = chunks.stock.get_or_insert_with(|| self.device.stock.clone());
            let spare = ffi::lock(stock).pop();
            let Some(chunk) = spare.or_else(|| self.device.monitor(|it, _| it.new_chunk())?) else {
                recording.lacks_sheets = true;
                return (None, self.device.monitor(|monitor, _| monitor.paused_sheets()).flatten());
            };
            *next_sheet = chunks.list.len() * CHUNK_SHEETS;
            chunks.list.push(chunk);
        }
        let first = std::mem::replace(next_sheet, *next_sheet + count);
        (
            Some(first as u32),
            Some(chunks.list[first / CHUNK_SHEETS].directions(first % CHUNK_SHEETS)),
        )
    }
}

/// # Safety
///
/// `handles` must point to `count` handles.
pub unsafe fn execute(encoder: &mut Encoder, count: u32, handles: *const vk::CommandBuffer) {
    encoder.flush_push_constants();
    encoder.state.pass_labels_on(encoder.device);
    encoder.state.push_constants.forget_sent();
    let recording = &mut encoder.state.recording;
    // SAFETY: `handles` points to `count` handles, by this function's contract.
    for &handle in unsafe { ffi::slice(handles, count) } {
        if let Some(secondary) = encoder.device.command_buffers.recording(handle) {
            let audited = secondary.executables.iter().filter(|it| it.sheets > 0);
            let likeness = &mut encoder.state.results.likeness;
            *likeness = audited.fold(*likeness, |most, it| most.max(it.likeness));
            recording.secondaries.push(secondary.clone());
            recording.add(Event::Execute(secondary));
        }
    }
    encoder.state.bindings.iter_mut().for_each(Bindings::forget_sets);
}
