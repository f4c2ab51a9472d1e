//! What is bound for a command: its shaders, its descriptor sets and its vertex buffers.

use std::ffi::c_void;
use std::ops::Range;
use std::sync::Arc;

use ash::vk;
use ulpscope_trace::work::CommandKind;

use super::encoder::State;
use super::recording::{Bind, Recording, append, run};
use super::{Encoder, bind_point, kind_at, kinds_of};
use crate::ffi;
use crate::monitor::sheets::Directions;
use crate::pipelines::{Executable, LoadedProgram};
use crate::work::descriptors::Set;
use crate::work::{Reference, updates};

/// The state of one bind point.
#[derive(Default)]
pub struct Bindings {
    /// Its index in the recording. `None` while shader objects have yet to be put together.
    executable: Option<u32>,
    shader_objects: Vec<(vk::ShaderStageFlags, LoadedProgram)>,
    /// By set number, the index of the bind that is in effect.
    sets: Vec<Option<u32>>,
    /// Where the recording has `sets`, unless they have changed since.
    recorded: Option<Range<u32>>,
    /// The executable for which our own set was last bound, which may have disturbed `sets`.
    disturbed_by: Option<u32>,
}

impl Bindings {
    pub(super) fn executable(&mut self, recording: &mut Recording) -> Option<u32> {
        if self.executable.is_none() && !self.shader_objects.is_empty() {
            let programs = self.shader_objects.iter().map(|(_, program)| program.clone());
            self.use_executable(Arc::new(Executable::new(programs.collect(), None)), recording);
        }
        self.executable
    }

    fn use_executable(&mut self, executable: Arc<Executable>, recording: &mut Recording) {
        self.executable = Some(recording.executables.len() as u32);
        recording.executables.push(executable);
    }

    pub(super) fn snapshot(&mut self, recording: &mut Recording) -> Range<u32> {
        self.recorded.get_or_insert_with(|| append(&mut recording.bound, &self.sets)).clone()
    }

    pub(super) fn forget_sets(&mut self) {
        self.sets.clear();
        self.recorded = None;
    }

    fn bind(&mut self, numbers: Range<usize>, bind: Bind, recording: &mut Recording) {
        self.sets.resize(self.sets.len().max(numbers.end), None);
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
    /// By Vulkan's rules of layout compatibility, that may disturb sets which the application has
    /// left bound for another layout. They are bound again before such a layout is used.
    pub(super) fn send_set(
        &mut self,
        kind: CommandKind,
        index: u32,
        directions: Option<Directions>,
    ) {
        let State { recording, bindings, .. } = &mut *self.state;
        let (bindings, point) = (&mut bindings[kind as usize], bind_point(kind));
        let twin_of = |index: u32| recording.executables[index as usize].twin();
        let (twin, disturber) = (twin_of(index), bindings.disturbed_by.take().and_then(twin_of));
        let mut restored = Vec::new();
        if disturber.is_some() && disturber != twin {
            restored.extend(bindings.sets.iter().flatten().copied());
            restored.sort_unstable();
            restored.dedup();
        }
        // SAFETY: an encoder has its command buffer to itself. The application's binds are repeated
        // as they were, and Vulkan keeps their layouts alive while the recording lasts. Our set was
        // made for the twin's last set, which has one dynamic offset. The offset is a multiple of
        // 256, and a block has room for a command's sheets after any of its own.
        unsafe {
            let (vk, handle) = (&self.device.vk, self.handle);
            for bind in restored {
                if let Bind::Sets { layout, first, sets, offsets } = &recording.binds[bind as usize]
                {
                    let (sets, offsets) =
                        (run(&recording.sets, sets), run(&recording.dynamic_offsets, offsets));
                    vk.cmd_bind_descriptor_sets(handle, point, *layout, *first, sets, offsets);
                }
            }
            if let Some((twin, ours)) = twin.zip(directions) {
                let (sets, offsets) = ([ours.set], [ours.dynamic_offset]);
                vk.cmd_bind_descriptor_sets(handle, point, twin.layout, twin.set, &sets, &offsets);
                bindings.disturbed_by = Some(index);
            }
        }
    }

    /// Changes the push descriptors of a set. Those that `write` leaves alone stay as they were.
    fn push_set(
        &mut self,
        kind: CommandKind,
        (layout, number): (vk::PipelineLayout, u32),
        write: impl Fn(&mut Set),
    ) {
        let State { recording, bindings, .. } = &mut *self.state;
        let (bindings, number) = (&mut bindings[kind as usize], number as usize);
        let layout = self.device.layouts.with(layout, |it| it.sets.get(number).cloned());
        let Some(layout) = layout.flatten().flatten() else { return };
        let current = bindings.sets.get(number).copied().flatten();
        let mut set = match current.map(|bind| &recording.binds[bind as usize]) {
            Some(Bind::Pushed(set)) if set.slots.len() == layout.slots => {
                Set { layout, slots: set.slots.clone() }
            }
            _ => Set::new(layout),
        };
        write(&mut set);
        bindings.bind(number..number + 1, Bind::Pushed(set), recording);
    }
}

pub fn pipeline(encoder: &mut Encoder, point: vk::PipelineBindPoint, pipeline: vk::Pipeline) {
    let State { recording, bindings, .. } = &mut *encoder.state;
    let Some(bindings) = kind_at(point).map(|kind| &mut bindings[kind as usize]) else { return };
    bindings.shader_objects.clear();
    bindings.executable = None;
    if let Some(executable) = encoder.device.pipelines.get(pipeline) {
        bindings.use_executable(executable, recording);
    }
}

/// # Safety
///
/// `stages` must point to `count` stages, and `shaders` must be null or point to as many handles.
pub unsafe fn shaders(
    encoder: &mut Encoder,
    count: u32,
    stages: *const vk::ShaderStageFlags,
    shaders: *const vk::ShaderEXT,
) {
    // SAFETY: both arrays are as this function's contract says.
    let (stages, shaders) = unsafe { (ffi::slice(stages, count), ffi::slice(shaders, count)) };
    for (index, &stage) in stages.iter().enumerate() {
        let objects = &encoder.device.shader_objects;
        let program = shaders.get(index).and_then(|&it| objects.with(it, |it| it.program.clone()));
        for kind in kinds_of(stage) {
            let bindings = &mut encoder.state.bindings[kind as usize];
            bindings.shader_objects.retain(|(other, _)| *other != stage);
            bindings.shader_objects.extend(program.clone().map(|program| (stage, program)));
            bindings.executable = None;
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

/// # Safety
///
/// The arguments must be valid for `vkCmdPushDescriptorSet`.
pub unsafe fn push(
    encoder: &mut Encoder,
    point: vk::PipelineBindPoint,
    layout: vk::PipelineLayout,
    number: u32,
    count: u32,
    writes: *const vk::WriteDescriptorSet,
) {
    let Some(kind) = kind_at(point) else { return };
    // SAFETY: the function requires `count` writes that are valid apart from their `dstSet`.
    encoder.push_set(kind, (layout, number), |set| unsafe {
        ffi::slice(writes, count).iter().for_each(|write| updates::apply(write, set));
    });
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn push2(encoder: &mut Encoder, info: *const vk::PushDescriptorSetInfoKHR) {
    // SAFETY: a valid info has the arguments of `vkCmdPushDescriptorSet` as its fields.
    unsafe {
        let it = &*info;
        for point in kinds_of(it.stage_flags).map(bind_point) {
            push(
                encoder,
                point,
                it.layout,
                it.set,
                it.descriptor_write_count,
                it.p_descriptor_writes,
            );
        }
    }
}

/// # Safety
///
/// `data` must be valid for the template.
pub unsafe fn push_by_template(
    encoder: &mut Encoder,
    template: vk::DescriptorUpdateTemplate,
    layout: vk::PipelineLayout,
    number: u32,
    data: *const c_void,
) {
    let template = encoder.device.inventory.descriptors().templates.get(&template).cloned();
    if let Some((template, kind)) =
        template.as_ref().and_then(|it| Some((it, kind_at(it.bind_point)?)))
    {
        // SAFETY: `data` is valid for the template, by this function's contract.
        encoder.push_set(kind, (layout, number), |set| unsafe { template.apply(data, set) });
    }
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn push_by_template2(
    encoder: &mut Encoder,
    info: *const vk::PushDescriptorSetWithTemplateInfoKHR,
) {
    // SAFETY: a valid info has data that is valid for its template.
    unsafe {
        let it = &*info;
        push_by_template(encoder, it.descriptor_update_template, it.layout, it.set, it.p_data);
    }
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
