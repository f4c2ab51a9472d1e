//! The pipeline or the shader objects that are bound, and the choice between them and their twins.

use std::mem;
use std::sync::Arc;

use ash::vk;
use ulpscope_trace::work::{CommandKind, Port};

use super::{Encoder, bind_point, kind_at, kinds_of};
use crate::ffi;
use crate::pipelines::{Coverage, Executable, coverage};
use crate::shaders::ShaderObject;
use crate::twins::{Candidate, Choice};

type Handles = Vec<(vk::ShaderStageFlags, u64)>;

/// What the application has bound at one bind point.
#[derive(Default)]
pub struct Bound {
    pipeline: Option<(vk::Pipeline, Arc<Executable>)>,
    shader_objects: Vec<(vk::ShaderStageFlags, vk::ShaderEXT, ShaderObject)>,
    /// The twins that the driver has, which may be none. `None` if it has a mix, or has not been given
    /// the pipeline.
    given: Option<Handles>,
    /// The index in the recording of what runs. `None` while that has yet to be chosen.
    running: Option<u32>,
    /// No pipeline may be bound while transform feedback is active.
    is_captured: bool,
}

impl Bound {
    /// Has the next command choose again.
    pub(super) fn reconsider(&mut self) {
        self.running = self.running.filter(|_| self.is_captured);
    }

    fn executable(&self) -> Option<Arc<Executable>> {
        let objects = self.shader_objects.iter();
        let of_objects = || {
            let programs = objects.clone().map(|(.., it)| it.program.clone()).collect();
            let twins = objects.filter_map(|(stage, _, it)| Some((*stage, it.twin.clone()?)));
            let mut executable = Executable::new(programs, None);
            executable.coverage = Coverage::OF_SHADER_OBJECTS;
            Arc::new(executable.with_twins(twins))
        };
        let of_pipeline = self.pipeline.as_ref().map(|(_, executable)| executable.clone());
        of_pipeline.or_else(|| (!self.shader_objects.is_empty()).then(of_objects))
    }
}

impl Encoder<'_> {
    /// Gives the driver what the next command is to run, and gives the index of that in the recording.
    pub(super) fn executable(&mut self, kind: CommandKind) -> Option<u32> {
        let bound = &self.state.bound[kind as usize];
        if bound.running.is_some() {
            return bound.running;
        }
        let audited = bound.executable()?;
        let (running, twins) = match &audited.plain {
            None => (audited, Vec::new()),
            Some(plain) if !self.wants_twins(kind, &audited) => (plain.clone(), Vec::new()),
            Some(_) => self
                .compiled(&audited)
                .unwrap_or_else(|| (Arc::new(audited.unaudited()), Vec::new())),
        };
        self.bind(kind, twins);
        let executables = &mut self.state.recording.executables;
        self.state.bound[kind as usize].running = Some(executables.len() as u32);
        executables.push(running);
        self.state.bound[kind as usize].running
    }

    /// What is audited under the current dynamic state, and its twins. `None` if there are none.
    fn compiled(&self, audited: &Arc<Executable>) -> Option<(Arc<Executable>, Handles)> {
        let running = match audited.coverage.drops_samples(self.state.coverage) {
            true => audited.with_late_tests(self.device),
            false => Some(audited.clone()),
        };
        let Some(running) = running else {
            self.device.recorder.gap(
                "Some draws with alpha-to-coverage or a sample mask were not audited, because their \
                 pipelines use an extension that the layer cannot copy.",
            );
            return None;
        };
        let twins =
            running.twins.iter().map(|(stage, it)| Some((*stage, it.raw_handle(self.device)?)));
        let twins = twins.collect::<Option<_>>()?;
        Some((running, twins))
    }

    fn wants_twins(&mut self, kind: CommandKind, executable: &Executable) -> bool {
        let Some(twins) = &self.device.twins else { return false };
        let uses_depth = kind == CommandKind::Draw && executable.draws_to(Port::Depth);
        let candidate = Candidate {
            likeness: executable.likeness,
            uses_depth,
            is_labelled: self.state.labels.is_selected(),
        };
        let recording = &mut self.state.recording;
        let choice = twins.schedule.choose(recording.outlook, candidate);
        if choice == Choice::Soon {
            executable.twins.iter().for_each(|(_, twin)| twin.prepare(self.device));
        }
        let wants_them = matches!(choice, Choice::Twin | Choice::Forced);
        recording.has_audited_depth |= wants_them && uses_depth;
        wants_them
    }

    /// Binds these twins, or else the application's own objects, unless the driver has them.
    fn bind(&mut self, kind: CommandKind, twins: Handles) {
        use vk::Handle;
        let (device, handle, bound) =
            (self.device, self.handle, &mut self.state.bound[kind as usize]);
        if bound.given.as_ref() == Some(&twins) {
            return;
        }
        let twins = &*bound.given.insert(twins);
        // SAFETY: an encoder has its command buffer to itself. Each object is one that the application
        // has bound there, or its twin, which has the same state and a compatible layout. The recording
        // keeps the twins alive. Transform feedback is not active, or nothing would be chosen anew.
        unsafe {
            if let Some((own, _)) = bound.pipeline {
                let pipeline = twins.first().map_or(own, |&(_, raw)| vk::Pipeline::from_raw(raw));
                return device.vk.cmd_bind_pipeline(handle, bind_point(kind), pipeline);
            }
            let (stages, shaders): (Vec<_>, Vec<_>) = (bound.shader_objects.iter())
                .map(|&(stage, own, _)| {
                    let twin = twins.iter().find(|(other, _)| *other == stage);
                    (stage, twin.map_or(own, |&(_, raw)| vk::ShaderEXT::from_raw(raw)))
                })
                .unzip();
            (device.shader_object_fn.cmd_bind_shaders_ext)(
                handle,
                stages.len() as u32,
                stages.as_ptr(),
                shaders.as_ptr(),
            );
        }
    }
}

/// The layer's `vkCmdBindPipeline`.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for that function, and `next` must be the next layer's
/// version of it.
pub unsafe fn pipeline(
    encoder: &mut Encoder,
    next: vk::PFN_vkCmdBindPipeline,
    handle: vk::CommandBuffer,
    point: vk::PipelineBindPoint,
    pipeline: vk::Pipeline,
) {
    let is_bound = kind_at(point).and_then(|kind| {
        let pipeline = encoder.device.pipelines.get(pipeline).map(|it| (pipeline, it));
        encoder.state.bound[kind as usize] = Bound { pipeline, ..Bound::default() };
        ffi::contain(|| encoder.executable(kind)).flatten()
    });
    if is_bound.is_none() {
        // SAFETY: `next` gets the application's arguments unchanged.
        unsafe { next(handle, point, pipeline) };
    }
}

/// The application's shaders go down as they are, and the next command replaces them if need be.
///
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
        let known = shaders
            .get(index)
            .and_then(|&it| Some((stage, it, encoder.device.shader_objects.get(it)?)));
        for kind in kinds_of(stage) {
            let bound = &mut encoder.state.bound[kind as usize];
            let was_plain =
                bound.shader_objects.is_empty() || bound.given.as_ref().is_some_and(Vec::is_empty);
            bound.shader_objects.retain(|(other, ..)| *other != stage);
            bound.shader_objects.extend(known.clone());
            (bound.pipeline, bound.running, bound.given) = (None, None, was_plain.then(Vec::new));
        }
    }
}

pub fn alpha_to_coverage(encoder: &mut Encoder, is_enabled: vk::Bool32) {
    if mem::replace(&mut encoder.state.coverage.by_alpha, is_enabled != 0) != (is_enabled != 0) {
        encoder.state.bound[CommandKind::Draw as usize].reconsider();
    }
}

/// # Safety
///
/// `mask` must be null or have a bit for each sample.
pub unsafe fn sample_mask(encoder: &mut Encoder, samples: vk::SampleCountFlags, mask: *const u32) {
    // SAFETY: this function has the same contract.
    let drops = unsafe { coverage::mask_drops(samples, mask) };
    if mem::replace(&mut encoder.state.coverage.by_mask, drops) != drops {
        encoder.state.bound[CommandKind::Draw as usize].reconsider();
    }
}

pub fn begin_capture(encoder: &mut Encoder) {
    encoder.executable(CommandKind::Draw);
    encoder.state.bound[CommandKind::Draw as usize].is_captured = true;
}

pub fn end_capture(encoder: &mut Encoder) {
    let bound = &mut encoder.state.bound[CommandKind::Draw as usize];
    bound.is_captured = false;
    bound.reconsider();
}
