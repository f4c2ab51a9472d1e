//! The names that reports show and that the `names` setting selects by.

use ash::vk::{self, DebugReportObjectTypeEXT as MarkerType, Handle, ObjectType};
use ulpscope_instrument::module::{Module, decode_string};
use ulpscope_instrument::spirv::Op;

use crate::catalog::ProgramId;
use crate::device::Device;
use crate::ffi;

/// `DebugSource`, in NonSemantic.Shader.DebugInfo.100.
const DEBUG_SOURCE: u32 = 35;

/// # Safety
///
/// `info` must point to a valid `VkDebugUtilsObjectNameInfoEXT`.
pub unsafe fn debug_utils(device: &Device, info: *const vk::DebugUtilsObjectNameInfoEXT) {
    // SAFETY: `info` is valid by this function's contract, so its name is null or ends in a NUL.
    let (info, name) = unsafe { (&*info, ffi::c_str((*info).p_object_name)) };
    name_object(device, info.object_type, info.object_handle, &name.to_string_lossy());
}

/// # Safety
///
/// `info` must point to a valid `VkDebugMarkerObjectNameInfoEXT`.
pub unsafe fn debug_marker(device: &Device, info: *const vk::DebugMarkerObjectNameInfoEXT) {
    // SAFETY: `info` is valid by this function's contract, so its name ends in a NUL.
    let (info, name) = unsafe { (&*info, ffi::c_str((*info).p_object_name)) };
    let kind = match info.object_type {
        MarkerType::SHADER_MODULE => ObjectType::SHADER_MODULE,
        MarkerType::PIPELINE => ObjectType::PIPELINE,
        MarkerType::IMAGE => ObjectType::IMAGE,
        MarkerType::IMAGE_VIEW => ObjectType::IMAGE_VIEW,
        MarkerType::BUFFER => ObjectType::BUFFER,
        MarkerType::BUFFER_VIEW => ObjectType::BUFFER_VIEW,
        _ => return,
    };
    name_object(device, kind, info.object, &name.to_string_lossy());
}

fn name_object(device: &Device, kind: ObjectType, handle: u64, name: &str) {
    device.inventory.resources().set_name(kind, handle, name);
    let programs = match kind {
        _ if name.is_empty() => None,
        ObjectType::SHADER_MODULE => device.modules.with(Handle::from_raw(handle), |module| {
            module.name = Some(name.into());
            module.programs.iter().copied().collect()
        }),
        ObjectType::PIPELINE => {
            device.pipelines.with(Handle::from_raw(handle), |it| it.program_ids())
        }
        ObjectType::SHADER_EXT => {
            device.shader_objects.with(Handle::from_raw(handle), |shader| vec![shader.program.id])
        }
        _ => None,
    };
    if let Some(programs) = programs {
        name_programs(device, &programs, name);
    }
}

fn name_programs(device: &Device, programs: &[ProgramId], name: &str) {
    let catalog = &mut device.programs().catalog;
    programs.iter().for_each(|&program| catalog.add_name(program, name));
    if device.settings.filter.selects_name(name) {
        for hash in catalog.filtered_shaders(programs) {
            tracing::warn!(
                "{name:?} got its name after it was compiled, too late for the `names` setting; \
                 select its shader with shaders={hash}"
            );
        }
    }
}

/// The source files that a module's debug information names.
pub fn source_files(words: &[u32]) -> Vec<String> {
    let Ok(module) = Module::parse(words) else { return Vec::new() };
    let files = module.insts.iter().filter_map(|inst| match inst.op {
        Op::Source => inst.args().get(2),
        Op::Line => inst.args().first(),
        Op::ExtInst if module.is_non_semantic(inst) && inst.arg(1) == DEBUG_SOURCE => {
            inst.args().get(2)
        }
        _ => None,
    });
    let files: std::collections::BTreeSet<_> = files.collect();
    let strings = files.into_iter().filter_map(|&id| module.def(id));
    strings.filter(|inst| inst.op == Op::String).map(|inst| decode_string(inst.args()).0).collect()
}
