//! Pipelines. An audit gives each a [twin](crate::twins) with rewritten modules. In the other modes,
//! and where there can be no twin, those take the place of the application's own.

mod blending;
pub mod cache;
mod compile;
pub mod coverage;
mod executable;
pub mod formats;
mod graphics;
mod graphics_copy;
mod kinds;
pub mod render_pass;

use std::ffi::c_void;
use std::sync::Arc;

use ash::vk::{self, PipelineCreateFlags2KHR as Flags};
pub use blending::Blending;
pub use compile::Compiler;
pub use coverage::Coverage;
pub use executable::{Audit, Executable, History, LoadedProgram};
use kinds::{PipelineInfo, StageInfo};
pub use render_pass::RenderPass;
use ulpscope_trace::config::Target;
use ulpscope_trace::model::Stage;

use crate::chain;
use crate::channel::{Extended, Layout};
use crate::device::Device;
use crate::ffi;
use crate::shaders::{self, Prepared, Request, Room, Source, create_with_fallback, identifiers};
use crate::twins::Twin;
use crate::twins::copy::{Arena, Copied};
use crate::twins::duplicates::Duplicates;

/// Both are from `VK_KHR_pipeline_binary`, which is newer than our headers.
const CAPTURE_DATA: Flags = Flags::from_raw(1 << 31);
const PIPELINE_BINARY_INFO: vk::StructureType = vk::StructureType::from_raw(1_000_483_002);

/// `VkPipelineBinaryInfoKHR`, as far as it is read.
#[repr(C)]
struct BinaryInfo {
    base: vk::BaseInStructure<'static>,
    binary_count: u32,
}

type Allocator<'a> = *const vk::AllocationCallbacks<'a>;
type Create<'a, I> = unsafe extern "system" fn(
    vk::Device,
    vk::PipelineCache,
    u32,
    *const I,
    Allocator<'a>,
    *mut vk::Pipeline,
) -> vk::Result;

/// The layer's `vkCreate*Pipelines`, for the functions that take no deferred operation.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for the `vkCreate*Pipelines` function that takes
/// `I`, and `next` must be the next layer's version of it.
#[expect(clippy::too_many_arguments, reason = "those of the Vulkan function")]
pub unsafe fn create<'a, 'b, I: PipelineInfo<'a>>(
    device: &Device,
    next: Create<'b, I>,
    handle: vk::Device,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const I,
    allocator: Allocator<'b>,
    out: *mut vk::Pipeline,
) -> vk::Result {
    // SAFETY: `vkCreate*Pipelines` requires `count` valid infos and room for as many handles.
    // `beneath` passes down one valid info at a time, with the application's device and allocator.
    unsafe {
        let beneath = |cache, info: &I, out| next(handle, cache, 1, info, allocator, out);
        create_each(&Creation { device, cache, beneath: &beneath }, ffi::slice(infos, count), out)
    }
}

/// The layer's `vkCreateRayTracingPipelinesKHR`. A deferred operation would read our copies of the
/// create infos after they are gone. So the work is done at once, as Vulkan allows.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for `vkCreateRayTracingPipelinesKHR`, and `next`
/// must be the next layer's version of it.
#[expect(clippy::too_many_arguments, reason = "those of the Vulkan function")]
pub unsafe fn create_undeferred(
    device: &Device,
    next: vk::PFN_vkCreateRayTracingPipelinesKHR,
    handle: vk::Device,
    operation: vk::DeferredOperationKHR,
    cache: vk::PipelineCache,
    count: u32,
    infos: *const vk::RayTracingPipelineCreateInfoKHR,
    allocator: Allocator,
    out: *mut vk::Pipeline,
) -> vk::Result {
    let at_once = vk::DeferredOperationKHR::null();
    // SAFETY: the function requires `count` valid infos and room for as many handles. Without a
    // deferred operation, the next layer is done with each info when its call returns.
    let result = unsafe {
        let beneath = |cache, info: &_, out| next(handle, at_once, cache, 1, info, allocator, out);
        create_each(&Creation { device, cache, beneath: &beneath }, ffi::slice(infos, count), out)
    };
    match result {
        vk::Result::SUCCESS if operation != at_once => vk::Result::OPERATION_NOT_DEFERRED_KHR,
        result => result,
    }
}

pub fn destroy(device: &Device, pipeline: vk::Pipeline) {
    if let Some(executable) = device.pipelines.remove(pipeline) {
        device.release(&executable.program_ids());
    }
}

struct Creation<'c, I> {
    device: &'c Device,
    cache: vk::PipelineCache,
    /// Has the next layer make one pipeline.
    beneath: &'c dyn Fn(vk::PipelineCache, &I, *mut vk::Pipeline) -> vk::Result,
}

/// Creates the pipelines one at a time. If the driver refuses a rewritten shader, only that
/// pipeline falls back to its original, and the others are still audited.
///
/// # Safety
///
/// Each info must be valid for the device, and `out` must have room for one handle per info.
unsafe fn create_each<'a, I: PipelineInfo<'a>>(
    creation: &Creation<I>,
    infos: &[I],
    out: *mut vk::Pipeline,
) -> vk::Result {
    let mut pipelines = vec![vk::Pipeline::null(); infos.len()];
    let mut overall = vk::Result::SUCCESS;
    for (index, mut info) in infos.iter().copied().enumerate() {
        let common = info.common();
        // SAFETY: `info` is a copy of a valid create info, so its chain is valid.
        let flags = unsafe { flags(*common.flags, *common.next) };
        let parent = usize::try_from(*common.base_index).ok().and_then(|at| pipelines.get(at));
        if let Some(&parent) = parent.filter(|_| flags.contains(Flags::DERIVATIVE)) {
            if parent == vk::Pipeline::null() && overall != vk::Result::SUCCESS {
                continue;
            }
            (*common.base, *common.base_index) = (parent, -1);
        }
        // SAFETY: `info` is still valid. Only a parent's index, which means nothing in a call for
        // one pipeline, has been replaced by that parent's handle.
        match unsafe { creation.create_one(info, flags) } {
            Ok(pipeline) => pipelines[index] = pipeline,
            Err(result) => {
                // An error is negative, and outranks VK_PIPELINE_COMPILE_REQUIRED.
                overall = if overall.as_raw() < 0 { overall } else { result };
                if flags.contains(Flags::EARLY_RETURN_ON_FAILURE) {
                    break;
                }
            }
        }
    }
    // SAFETY: `out` has room for one handle per info, by this function's contract, and cannot
    // overlap our own vector.
    unsafe { out.copy_from_nonoverlapping(pipelines.as_ptr(), pipelines.len()) };
    overall
}

impl<'a, I: PipelineInfo<'a>> Creation<'_, I> {
    /// Creates one pipeline, and audits it if the driver accepts that.
    ///
    /// # Safety
    ///
    /// `info` must be a valid create info that does not name its parent by index.
    unsafe fn create_one(&self, mut info: I, flags: Flags) -> Result<vk::Pipeline, vk::Result> {
        let device = self.device;
        let mut pipeline = vk::Pipeline::null();
        let layout = device.layouts.get(*info.common().layout);
        let twins = device.twins.as_ref().filter(|_| I::HAS_TWINS);
        // SAFETY: a valid `info`, which this function's contract promises, is all that these calls
        // require. `prepared` has one entry for each of its stages, or none at all.
        unsafe {
            let is_binary = is_from_binaries(*info.common().next);
            let mut prepared = if is_binary {
                device.recorder.gap(
                    "Some pipelines were made from the driver's binaries and were not audited. \
                     Clear the application's pipeline cache.",
                );
                Vec::new()
            } else {
                self.prepare(&info, flags, layout.as_deref(), twins.is_some())?
            };
            let libraries: Vec<_> =
                info.libraries().iter().map(|&it| device.pipelines.get(it)).collect();
            let extended =
                layout.as_ref().filter(|_| prepared.iter().flatten().any(Prepared::takes_set));
            let mut audited = info;
            if let Some(extended) = extended.and_then(|layout| layout.extended()) {
                *audited.common().layout = extended.layout;
            }
            let mut twin = None;
            if let Some(twins) = twins {
                (self.beneath)(self.cache, &info, &mut pipeline).result()?;
                if !is_binary {
                    twin = self.twin(
                        audited,
                        flags,
                        &prepared,
                        &libraries,
                        &twins.duplicates,
                        extended.cloned(),
                    );
                }
            } else {
                let mut linked = libraries.iter().flatten().flat_map(|it| &it.programs);
                let links_ours = linked.any(|program| program.is_rewritten);
                let result = create_with_fallback(&mut prepared, |modules| {
                    let mut create = |cache, info: &I| (self.beneath)(cache, info, &mut pipeline);
                    match modules.iter().any(Option::is_some) {
                        true => device.compiler.compile(audited, modules, Flags::empty(), create),
                        false if links_ours => {
                            device.compiler.compile(info, modules, Flags::empty(), create)
                        }
                        false => create(self.cache, &info),
                    }
                });
                result.result()?;
            }
            let linked = libraries.iter().flatten().map(|library| library.coverage);
            let mut executable = self.adopt(info.stages(), prepared, &libraries, layout);
            executable.coverage = linked.fold(info.coverage(), Coverage::linked_with);
            device.pipelines.insert(
                pipeline,
                Arc::new(executable.with_twins(twin.map(|it| (<_>::default(), it)))),
            );
        }
        Ok(pipeline)
    }

    /// `None` if the twin would be no different. A library gets one even then, since it may be gone
    /// when a pipeline that it is linked into needs its twin. `extended` has the layout of `info`, if
    /// that is not the application's.
    ///
    /// # Safety
    ///
    /// `info` must be a valid create info, with an entry in `prepared` for each stage and one in
    /// `libraries` for each library.
    unsafe fn twin(
        &self,
        info: I,
        flags: Flags,
        prepared: &[Option<Prepared>],
        libraries: &[Option<Arc<Executable>>],
        duplicates: &Duplicates,
        extended: Option<Arc<Layout>>,
    ) -> Option<Arc<Twin>> {
        let shaders: Vec<_> = prepared.iter().map(|it| Some(it.as_ref()?.recipe())).collect();
        let libraries: Vec<_> =
            libraries.iter().map(|it| Some(it.as_ref()?.twins.first()?.1.clone())).collect();
        let is_rewritten = shaders.iter().flatten().any(|it| it.is_rewritten())
            || libraries.iter().flatten().any(|it| it.is_rewritten());
        if !is_rewritten && !flags.contains(Flags::LIBRARY) {
            return None;
        }
        let (compiler, mut arena, mut kept) =
            (self.device.compiler.clone(), Arena::default(), Vec::new());
        let has_all_parts =
            shaders.iter().all(Option::is_some) && libraries.iter().all(Option::is_some);
        // SAFETY: `info` is valid. Its copy points only into the arena, and the closure keeps alive
        // the layout and the render pass that it names. Recordings hold the twins that they bind,
        // and `Device::let_go` drops them all.
        unsafe {
            let copy = has_all_parts
                .then(|| info.copy(self.device, duplicates, &mut arena, &mut kept))
                .flatten();
            let copy = copy.and_then(|mut copy| {
                let has_layout = extended.is_some()
                    || duplicates.replace(copy.common().layout, &mut kept).is_some();
                has_layout.then(|| Copied::new(copy, arena))
            });
            Some(Arc::new(match copy {
                Some(copy) => Twin::later(shaders, libraries, (kept, extended), move |parts| {
                    compiler.twin(copy.info(), parts)
                }),
                None if is_rewritten => {
                    Twin::now(shaders, libraries, |parts| compiler.twin(info, parts))
                }
                None => return None,
            }))
        }
    }

    /// Prepares the shader of each stage. `None` stands for a shader that we cannot see.
    ///
    /// # Safety
    ///
    /// `info` must be a valid create info that is not made from binaries.
    unsafe fn prepare(
        &self,
        info: &I,
        flags: Flags,
        layout: Option<&Layout>,
        has_twin: bool,
    ) -> Result<Vec<Option<Prepared<'_>>>, vk::Result> {
        let device = self.device;
        let mut veto = (flags.contains(CAPTURE_DATA) && !has_twin).then_some(
            "the application stores this pipeline's binary, which would outlive the rewrite",
        );
        // SAFETY: `info` is valid by this function's contract, and so are its stages and their
        // chains. It is not made from binaries, so each stage has a module, inline code or an
        // identifier.
        unsafe {
            let is_unknown = |stage: &&StageInfo| {
                identifier(stage).is_some_and(|it| identifiers::source(device, it).is_none())
            };
            let mut unknown = info
                .stages()
                .iter()
                .filter(is_unknown)
                .filter_map(|it| shaders::stage_of(it.stage))
                .peekable();
            if unknown.peek().is_some() {
                // Vulkan lets a driver answer that it does not know an identifier. The application
                // then tries again with the SPIR-V, which is what we need.
                if unknown.any(|stage| device.settings.filter.selects_all_of(stage)) {
                    return Err(vk::Result::PIPELINE_COMPILE_REQUIRED);
                }
                veto = Some("another shader of its pipeline came as an identifier, with no code");
            }
            let target =
                if info.stages().is_empty() { <_>::default() } else { info.target(device) };
            let requests = info.stages().iter().map(|stage| request(device, stage, &target, veto));
            let may_hope = has_twin && !info.coverage().is_partial;
            let requests: Vec<_> = requests.map(|it| Some(it?.hoping(may_hope))).collect();
            if requests.iter().any(Option::is_none) {
                device.recorder.gap("A shader of an unknown stage, or one that came as a stored identifier, was not audited.");
            }
            let is_whole = !flags.contains(Flags::LIBRARY) && info.libraries().is_empty();
            let room = room(&requests, layout, is_whole);
            Ok(shaders::prepare_together(device, requests, room))
        }
    }

    /// Records the programs of a new pipeline in the trace.
    fn adopt(
        &self,
        stages: &[StageInfo],
        prepared: Vec<Option<Prepared>>,
        libraries: &[Option<Arc<Executable>>],
        layout: Option<Arc<Layout>>,
    ) -> Executable {
        let device = self.device;
        let mut programs: Vec<_> =
            libraries.iter().flatten().flat_map(|it| it.programs.clone()).collect();
        // A linked pipeline runs its libraries' programs. So it keeps their regions alive too, and
        // a debug name that it gets later goes to them as well.
        device
            .monitor(|monitor, _| monitor.retain(&Vec::from_iter(programs.iter().map(|it| it.id))));
        for (stage, prepared) in stages.iter().zip(prepared) {
            let Some(program) = prepared.map(Prepared::commit) else { continue };
            device.modules.with(stage.module, |module| module.programs.insert(program.id));
            programs.push(program);
        }
        Executable::new(programs, layout)
    }
}

/// What the stages of a pipeline leave free. One that is not `is_whole` runs with stages that we do
/// not see now. They may read all that the layout declares, and have to be made with that layout.
fn room(requests: &[Option<Request>], layout: Option<&Layout>, is_whole: bool) -> Room {
    let read = |request: &Option<Request>| Some(request.as_ref()?.bindings.as_ref()?.push_bytes);
    let most_read = requests.iter().map(|request| read(request).unwrap_or(u32::MAX)).max();
    let declared = layout.map_or(u32::MAX, |layout| layout.push_bytes);
    let sets = |request: &Option<Request>| Some(request.as_ref()?.bindings.as_ref()?.set_count);
    let is_free =
        |extended: &Extended| requests.iter().all(|it| sets(it).is_some_and(|n| n <= extended.set));
    Room {
        push_bytes: most_read.filter(|_| is_whole).map_or(declared, |read| read.min(declared)),
        extended: layout.filter(|_| is_whole).and_then(Layout::extended).filter(is_free),
    }
}

/// What is needed to rewrite one stage. `None` if we do not know its kind or its code.
///
/// # Safety
///
/// `info` must be a valid `VkPipelineShaderStageCreateInfo`.
unsafe fn request(
    device: &Device,
    info: &StageInfo,
    (target, blending): &(Target, Blending),
    veto: Option<&'static str>,
) -> Option<Request> {
    let stage = shaders::stage_of(info.stage)?;
    // SAFETY: a valid stage has a valid chain, a NUL-terminated `pName`, and a
    // `pSpecializationInfo` that is null or valid. A chained name is null or ends in a NUL, and a
    // chained `VkShaderModuleCreateInfo` is valid when the stage has no module.
    unsafe {
        let (source, name) = if info.module == vk::ShaderModule::null() {
            let name = chain::find::<vk::DebugUtilsObjectNameInfoEXT>(info.p_next);
            let name = name.map(|name| ffi::string(name.p_object_name));
            let source = match identifier(info) {
                Some(identifier) => identifiers::source(device, identifier)?,
                None => Arc::new(Source::of_module(chain::find(info.p_next)?)),
            };
            (source, name)
        } else {
            device
                .modules
                .with(info.module, |module| (module.source.clone(), module.name.clone()))?
        };
        // Only a fragment shader depends on the colour attachments and the fragment tests. Leaving
        // them out lets pipelines that differ only there share the other stages' programs.
        let Target { depth_bits, viewport, .. } = *target;
        let (mut target, blending) = match stage {
            Stage::Fragment => (target.clone(), blending.clone()),
            _ => (Target { depth_bits, viewport, ..Target::default() }, Blending::default()),
        };
        target.specialization = shaders::specialization(info.p_specialization_info);
        let (source, entry_point) = (device.replacements.apply(source), ffi::string(info.p_name));
        let bindings = source.bindings(stage, &entry_point);
        Some(Request {
            source,
            stage,
            entry_point,
            target,
            blending,
            name,
            bindings,
            veto,
            relay: None,
            is_hopeful: false,
        })
    }
}

/// The flags in effect: those in the chain replace the structure's own.
///
/// # Safety
///
/// `next` must be null or a valid chain.
unsafe fn flags(own: vk::PipelineCreateFlags, next: *const c_void) -> Flags {
    // SAFETY: `next` is a valid chain by this function's contract, and the flags are copied out of
    // it.
    let chained = unsafe { chain::find::<vk::PipelineCreateFlags2CreateInfoKHR>(next) };
    chained.map_or(Flags::from_raw(own.as_raw().into()), |chained| chained.flags)
}

/// # Safety
///
/// `next` must be null or a valid chain, and all that it points to must live for `'a`.
unsafe fn chained_libraries<'a>(next: *const c_void) -> &'a [vk::Pipeline] {
    // SAFETY: `next` is a valid chain that lives for `'a`, so a library info in it is valid too.
    unsafe { libraries_of(chain::find(next)) }
}

/// # Safety
///
/// `info` must be valid, and its array of libraries must live for `'a`.
unsafe fn libraries_of<'a>(info: Option<&vk::PipelineLibraryCreateInfoKHR>) -> &'a [vk::Pipeline] {
    // SAFETY: a valid `VkPipelineLibraryCreateInfoKHR` points to `libraryCount` handles.
    info.map_or(&[], |info| unsafe { ffi::slice(info.p_libraries, info.library_count) })
}

/// Whether the pipeline is made from stored binaries, which leaves no SPIR-V to rewrite.
///
/// # Safety
///
/// `next` must be null or a valid chain.
unsafe fn is_from_binaries(next: *const c_void) -> bool {
    // SAFETY: the chain is valid, so a node with this `sType` is a `VkPipelineBinaryInfoKHR`, whose
    // first members `BinaryInfo` repeats.
    unsafe {
        chain::of_type(next, PIPELINE_BINARY_INFO)
            .any(|node| (*node.cast::<BinaryInfo>()).binary_count > 0)
    }
}

/// The module identifier by which a stage names its shader, in place of giving the SPIR-V.
///
/// # Safety
///
/// `stage` must be valid, including its chain.
unsafe fn identifier<'a>(
    stage: &'a StageInfo,
) -> Option<&'a vk::PipelineShaderStageModuleIdentifierCreateInfoEXT<'a>> {
    // SAFETY: a valid stage has a valid chain, which outlives the borrow of `stage`.
    let found = unsafe {
        chain::find::<vk::PipelineShaderStageModuleIdentifierCreateInfoEXT>(stage.p_next)
    };
    found.filter(|identifier| identifier.identifier_size > 0)
}
