//! The descriptor sets and the vertex buffers that are bound for a command.

use std::mem;
use std::ops::Range;

use ash::vk;
use ulpscope_trace::work::CommandKind;

use super::encoder::State;
use super::recording::{Bind, Recording, append, run};
use super::{Encoder, bind_point, kind_at, kinds_of};
use crate::channel::Extended;
use crate::ffi;
use crate::monitor::sheets::Directions;
use crate::work::Reference;

/// The state of one bind point.
#[derive(Default)]
pub struct Bindings {
    /// By set number, the index of the bind that is in effect.
    sets: Vec<Option<u32>>,
    /// Where the recording has `sets`, unless they have changed since.
    recorded: Option<Range<u32>>,
    /// The layout with which our own set was last bound, which may have disturbed `sets`.
    disturbed_by: Option<Extended>,
}

impl Bindings {
    pub(super) fn snapshot(&mut self, recording: &mut Recording) -> Range<u32> {
        self.recorded.get_or_insert_with(|| append(&mut recording.bound, &self.sets)).clone()
    }

    pub(super) fn forget_sets(&mut self) {
        self.sets.clear();
        self.recorded = None;
    }

    pub(super) fn bind_of<'a>(&self, number: usize, recording: &'a Recording) -> Option<&'a Bind> {
        Some(&recording.binds[(*self.sets.get(number)?)? as usize])
    }

    pub(super) fn bind(&mut self, numbers: Range<usize>, bind: Bind, recording: &mut Recording) {
        if self.sets.len() < numbers.end {
            self.sets.resize(numbers.end, None);
        }
        self.sets[numbers].fill(Some(recording.binds.len() as u32));
        self.recorded = None;
        recording.binds.push(bind);
    }
}

#[derive(Default)]
pub struct VertexBuffers {
    bound: Vec<(u32, Reference)>,
    recorded: Option<Range<u32>>,
}

impl VertexBuffers {
    pub(super) fn snapshot(&mut self, recording: &mut Recording) -> Range<u32> {
        self.recorded
            .get_or_insert_with(|| append(&mut recording.vertex_buffers, &self.bound))
            .clone()
    }
}

impl Encoder<'_> {
    /// Binds our own set if the command's shaders take it.
    ///
    /// That replaces a set of the application's if it has the same number. By Vulkan's rules of
    /// layout compatibility, it may also disturb sets that are left bound for another layout. So
    /// the application's sets are bound again before a command with another layout.
    pub(super) fn send_set(&mut self, kind: CommandKind, ours: Option<(Extended, Directions)>) {
        let (point, extended) = (bind_point(kind), ours.map(|(extended, _)| extended));
        let disturber =
            mem::replace(&mut self.state.bindings[kind as usize].disturbed_by, extended);
        if disturber.is_some() && disturber != extended {
            self.bind_again(kind);
        }
        if let Some((extended, Directions { set, dynamic_offset, .. })) = ours {
            let (vk, handle) = (&self.device.vk, self.handle);
            // SAFETY: an encoder has its command buffer to itself. Our set was made for the extended layout's
            // last set, which has one dynamic offset. The offset is a multiple of 256, and a buffer
            // has room for a command's sheets after any of its own.
            unsafe {
                vk.cmd_bind_descriptor_sets(
                    handle,
                    point,
                    extended.layout,
                    extended.set,
                    &[set],
                    &[dynamic_offset],
                );
            }
        }
    }

    /// Repeats the binds that are in effect, in their order.
    fn bind_again(&self, kind: CommandKind) {
        let State { recording, bindings, .. } = &*self.state;
        let mut binds = Vec::from_iter(bindings[kind as usize].sets.iter().flatten());
        binds.sort_unstable();
        binds.dedup();
        let (vk, handle, point) = (&self.device.vk, self.handle, bind_point(kind));
        for &bind in binds {
            match &recording.binds[bind as usize] {
                Bind::Pushed(pushed) => self.push_again(point, pushed),
                Bind::Sets { layout, first, sets, offsets } => {
                    let (sets, offsets) =
                        (run(&recording.sets, sets), run(&recording.dynamic_offsets, offsets));
                    // SAFETY: an encoder has its command buffer to itself. This repeats a valid call
                    // of the application's, whose layout Vulkan keeps alive while the recording lasts.
                    unsafe {
                        vk.cmd_bind_descriptor_sets(handle, point, *layout, *first, sets, offsets)
                    };
                }
            }
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkCmdBindDescriptorSets`.
#[expect(clippy::too_many_arguments, reason = "those of the Vulkan function")]
pub unsafe fn sets(
    encoder: &mut Encoder,
    point: vk::PipelineBindPoint,
    layout: vk::PipelineLayout,
    first: u32,
    count: u32,
    sets: *const vk::DescriptorSet,
    offset_count: u32,
    offsets: *const u32,
) {
    let State { recording, bindings, .. } = &mut *encoder.state;
    let Some(kind) = kind_at(point) else { return };
    // SAFETY: the function requires both arrays to be as long as their counts.
    let (sets, offsets) = unsafe { (ffi::slice(sets, count), ffi::slice(offsets, offset_count)) };
    let (sets, offsets) =
        (append(&mut recording.sets, sets), append(&mut recording.dynamic_offsets, offsets));
    let numbers = first as usize..first as usize + count as usize;
    bindings[kind as usize].bind(numbers, Bind::Sets { layout, first, sets, offsets }, recording);
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn sets2(encoder: &mut Encoder, info: *const vk::BindDescriptorSetsInfoKHR) {
    // SAFETY: a valid info has the arguments of `vkCmdBindDescriptorSets` as its fields.
    unsafe {
        let it = &*info;
        for point in kinds_of(it.stage_flags).map(bind_point) {
            let (count, offset_count) = (it.descriptor_set_count, it.dynamic_offset_count);
            sets(
                encoder,
                point,
                it.layout,
                it.first_set,
                count,
                it.p_descriptor_sets,
                offset_count,
                it.p_dynamic_offsets,
            );
        }
    }
}

/// Descriptor buffers take the place of all sets, and what they hold is not known.
pub fn descriptor_buffers(encoder: &mut Encoder, point: vk::PipelineBindPoint) {
    if let Some(kind) = kind_at(point) {
        encoder.state.bindings[kind as usize].forget_sets();
    }
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn descriptor_buffers2(
    encoder: &mut Encoder,
    info: *const vk::SetDescriptorBufferOffsetsInfoEXT,
) {
    // SAFETY: `info` is valid, by this function's contract.
    let stages = unsafe { (*info).stage_flags };
    kinds_of(stages).for_each(|kind| descriptor_buffers(encoder, bind_point(kind)));
}

/// How far a draw reads is not known, so a buffer counts by its first byte.
///
/// # Safety
///
/// `buffers` and `offsets` must each point to `count` entries.
pub unsafe fn vertex_buffers(
    encoder: &mut Encoder,
    first: u32,
    count: u32,
    buffers: *const vk::Buffer,
    offsets: *const u64,
) {
    // SAFETY: both arrays have `count` entries, by this function's contract.
    let (buffers, offsets) = unsafe { (ffi::slice(buffers, count), ffi::slice(offsets, count)) };
    let VertexBuffers { bound, recorded } = &mut encoder.state.vertex_buffers;
    bound.retain(|(binding, _)| !(first..first + count).contains(binding));
    let references = buffers.iter().zip(offsets).map(|(&buffer, &offset)| Reference::Buffer {
        buffer,
        offset,
        size: 1,
    });
    bound.extend((first..).zip(references));
    *recorded = None;
}
