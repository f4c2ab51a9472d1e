//! `VK_EXT_shader_object`.

use std::ffi::{CString, c_void};
use std::sync::Arc;
use std::{mem, ptr};

use ash::vk::{self, ShaderCodeTypeEXT as CodeType};
use serde::{Deserialize, Serialize};
use ulpscope_trace::config::Target;

use super::{
    Prepared, Request, Room, Source, constants, create_with_fallback, specialization, stage_of,
};
use crate::channel::{Channels, layouts};
use crate::device::Device;
use crate::ffi;
use crate::pipelines::LoadedProgram;
use crate::twins::copy::{Arena, Copied};
use crate::twins::duplicates::Owned;
use crate::twins::{Parts, Twin};

#[derive(Clone)]
pub struct ShaderObject {
    pub program: LoadedProgram,
    pub twin: Option<Arc<Twin>>,
    portable: Arc<Portable>,
}

/// What the application gets when it asks for a shader's binary: the original SPIR-V in a wrapper.
///
/// The driver's own binary would be of the rewritten shader, and the application would store it and
/// use it in its next run. The layer turns the wrapper back into SPIR-V. Without the layer, a
/// driver rejects it as incompatible, and the application has to compile again.
#[derive(Serialize, Deserialize)]
struct Portable {
    entry_point: CString,
    /// The id and size of each specialization constant, whose bytes follow each other in `data`.
    constants: Vec<(u32, usize)>,
    data: Vec<u8>,
    spirv: Vec<u32>,
}

impl Portable {
    const MAGIC: &[u8] = b"ulpscope shader1";

    /// Copies a shader's SPIR-V, or unpacks a binary of ours. `None` for a binary of the driver's.
    ///
    /// # Safety
    ///
    /// `info` must be a valid `VkShaderCreateInfoEXT`.
    unsafe fn of(info: &vk::ShaderCreateInfoEXT) -> Option<Portable> {
        // SAFETY: in a valid `VkShaderCreateInfoEXT`, `pCode` points to `codeSize` bytes. With
        // SPIR-V, `pName` ends in a NUL and `pSpecializationInfo` is null or valid. With a binary,
        // those two are not read.
        unsafe {
            if info.code_type != CodeType::SPIRV {
                let code = ffi::sized_slice(info.p_code.cast::<u8>(), info.code_size);
                return postcard::from_bytes(code.strip_prefix(Self::MAGIC)?).ok();
            }
            let constants = constants(info.p_specialization_info);
            Some(Portable {
                entry_point: ffi::c_str(info.p_name).into(),
                constants: constants.iter().map(|&(id, bytes)| (id, bytes.len())).collect(),
                data: constants.iter().flat_map(|&(_, bytes)| bytes).copied().collect(),
                spirv: Source::copy(info.p_code.cast(), info.code_size).words,
            })
        }
    }

    fn map_entries(&self) -> Vec<vk::SpecializationMapEntry> {
        let entries = self.constants.iter().scan(0u32, |end, &(constant_id, size)| {
            let offset = std::mem::replace(end, end.saturating_add(size as u32));
            Some(vk::SpecializationMapEntry { constant_id, offset, size })
        });
        entries.collect()
    }
}

/// A create info in terms of SPIR-V, with what it points to.
struct Unpacked {
    portable: Arc<Portable>,
    _entries: Vec<vk::SpecializationMapEntry>,
    specialization: vk::SpecializationInfo<'static>,
}

impl Unpacked {
    fn new(portable: Portable) -> Unpacked {
        let entries = portable.map_entries();
        let specialization = vk::SpecializationInfo {
            map_entry_count: entries.len() as u32,
            p_map_entries: entries.as_ptr(),
            data_size: portable.data.len(),
            p_data: portable.data.as_ptr().cast(),
            ..<_>::default()
        };
        Unpacked { portable: Arc::new(portable), _entries: entries, specialization }
    }

    fn prepare<'a>(
        &self,
        device: &'a Device,
        stage: vk::ShaderStageFlags,
        push_bytes: u32,
    ) -> Option<Prepared<'a>> {
        // SAFETY: `new` pointed this structure at the heap buffers of `_entries` and
        // `portable.data`, with their lengths. `self` owns both, and never changes them.
        let specialization = unsafe { specialization(&self.specialization) };
        let (source, stage) = (
            device.replacements.apply(Arc::new(Source::new(self.portable.spirv.clone()))),
            stage_of(stage)?,
        );
        let entry_point: String = self.portable.entry_point.to_string_lossy().into();
        let request = Request {
            bindings: source.bindings(stage, &entry_point),
            source,
            stage,
            entry_point,
            // A shader object has no fixed state, so a depth test may be on when it is drawn with.
            target: Target { may_hide_fragments: true, specialization, ..Target::default() },
            blending: <_>::default(),
            name: None,
            veto: None,
            relay: None,
            is_hopeful: false,
        };
        let request = request.hoping(device.twins.is_some());
        Some(Prepared::new(device, request, Room { push_bytes, extended: None }))
    }

    fn fill(&self, info: &mut vk::ShaderCreateInfoEXT, rewritten: Option<&[u32]>) {
        let words = rewritten.unwrap_or(&self.portable.spirv);
        info.code_type = CodeType::SPIRV;
        (info.p_code, info.code_size) = (words.as_ptr().cast(), size_of_val(words));
        info.p_name = self.portable.entry_point.as_ptr();
        info.p_specialization_info = &self.specialization;
    }
}

/// The layer's `vkCreateShadersEXT`.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for `vkCreateShadersEXT`, and `next` must be the
/// next layer's version of it.
pub unsafe fn create(
    device: &Device,
    next: vk::PFN_vkCreateShadersEXT,
    handle: vk::Device,
    count: u32,
    infos: *const vk::ShaderCreateInfoEXT,
    allocator: *const vk::AllocationCallbacks,
    out: *mut vk::ShaderEXT,
) -> vk::Result {
    // SAFETY: the function requires `count` valid infos and room for as many handles. Our copies
    // point into `unpacked`, `prepared` and `widened`, which live until the calls down have
    // returned. `out` is zeroed before each attempt, so every entry is null or a new shader, and
    // `vkDestroyShaderEXT` takes either.
    unsafe {
        let mut infos = ffi::slice(infos, count).to_vec();
        let unpacked: Vec<_> =
            infos.iter().map(|info| Portable::of(info).map(Unpacked::new)).collect();
        let widened = device.channels.as_ref().and_then(Channels::widened_range);
        let mut foreign = infos.iter().zip(&unpacked).filter(|(_, it)| it.is_none());
        if widened.is_some() && foreign.any(|(info, _)| depends_on_ranges(device, info)) {
            // A driver may give this answer at any time. The application then uses its SPIR-V.
            ptr::write_bytes(out, 0, infos.len());
            return vk::Result::INCOMPATIBLE_SHADER_BINARY_EXT;
        }
        let prepared = unpacked.iter().zip(&infos);
        let prepared = prepared.map(|(shader, info)| {
            // Shaders that run together declare the same ranges, so none reads past these.
            let ranges = ffi::slice(info.p_push_constant_ranges, info.push_constant_range_count);
            shader.as_ref()?.prepare(device, info.stage, layouts::end_of(ranges))
        });
        let mut prepared: Vec<_> = prepared.collect();
        for info in infos.iter_mut().filter(|_| widened.is_some()) {
            *info = info.push_constant_ranges(widened.as_slice());
        }
        let mut create = |modules: &[Option<&[u32]>]| {
            for ((info, shader), &words) in infos.iter_mut().zip(&unpacked).zip(modules) {
                shader.iter().for_each(|shader| shader.fill(info, words));
            }
            ptr::write_bytes(out, 0, infos.len());
            let result = next(handle, count, infos.as_ptr(), allocator, out);
            if result != vk::Result::SUCCESS && modules.iter().any(Option::is_some) {
                // The next attempt makes them all again.
                for &shader in ffi::slice(out, count) {
                    (device.shader_object_fn.destroy_shader_ext)(handle, shader, allocator);
                }
            }
            result
        };
        let result = match device.twins {
            Some(_) => create(&vec![None; prepared.len()]),
            None => create_with_fallback(&mut prepared, create),
        };
        for (((&shader, prepared), unpacked), info) in
            ffi::slice(out, count).iter().zip(prepared).zip(&unpacked).zip(&infos)
        {
            if shader != vk::ShaderEXT::null() {
                let twin = prepared.as_ref().and_then(|prepared| twin(device, *info, prepared));
                adopt(device, shader, prepared.zip(unpacked.as_ref()), twin);
            }
        }
        result
    }
}

/// Twins are not linked, so that each can be compiled alone. A linked shader may only be bound with its
/// own partners, so it gets a twin even if it is not rewritten.
///
/// # Safety
///
/// `info` must be a valid create info with SPIR-V.
unsafe fn twin(
    device: &Device,
    mut info: vk::ShaderCreateInfoEXT,
    prepared: &Prepared,
) -> Option<Arc<Twin>> {
    let (duplicates, recipe) = (&device.twins.as_ref()?.duplicates, prepared.recipe());
    if !recipe.is_rewritten() && !info.flags.contains(vk::ShaderCreateFlagsEXT::LINK_STAGE) {
        return None;
    }
    info.flags &= !vk::ShaderCreateFlagsEXT::LINK_STAGE;
    let (parent, functions) = (device.vk.handle(), device.shader_object_fn.clone());
    // SAFETY: `info` is valid, so its arrays are as long as their counts. Its copy has every pointer
    // but that of the code replaced, which `compile` sets, and the twin keeps alive the set layouts
    // that it names. Recordings hold the twins that they bind, and `Device::let_go` drops them all.
    unsafe {
        let compile = move |mut info: vk::ShaderCreateInfoEXT, parts: Parts| {
            let (words, mut shader) = (
                parts.modules.into_iter().flatten().next().unwrap_or_default(),
                vk::ShaderEXT::null(),
            );
            (info.p_code, info.code_size) = (words.as_ptr().cast(), size_of_val(&words[..]));
            (functions.create_shaders_ext)(parent, 1, &info, ptr::null(), &mut shader).result()?;
            Ok(Owned::new(parent, shader, functions.destroy_shader_ext))
        };
        let (mut arena, mut kept) = (Arena::default(), Vec::new());
        let mut layouts = ffi::slice(info.p_set_layouts, info.set_layout_count).to_vec();
        let replaced =
            layouts.iter_mut().try_for_each(|layout| duplicates.replace(layout, &mut kept));
        let Some(p_next) = replaced.and_then(|()| arena.chain(info.p_next, false)) else {
            return Some(Arc::new(Twin::now(vec![Some(recipe)], Vec::new(), |parts| {
                compile(info, parts)
            })));
        };
        let copy = vk::ShaderCreateInfoEXT {
            p_next,
            p_code: ptr::null(),
            p_name: arena.keep(ffi::c_str(info.p_name).to_bytes_with_nul()).cast(),
            p_set_layouts: arena.keep(&layouts),
            p_push_constant_ranges: arena
                .array(info.p_push_constant_ranges, info.push_constant_range_count),
            p_specialization_info: arena.specialization(info.p_specialization_info),
            ..info
        };
        let copy = Copied::new(
            mem::transmute::<vk::ShaderCreateInfoEXT, vk::ShaderCreateInfoEXT<'static>>(copy),
            arena,
        );
        Some(Arc::new(Twin::later(vec![Some(recipe)], Vec::new(), kept, move |parts| {
            compile(copy.info(), parts)
        })))
    }
}

/// Whether a driver's binary may need the ranges of push constants that it was compiled for.
/// Drivers keep dynamic offsets and inline uniform blocks behind those ranges.
///
/// # Safety
///
/// `info` must be valid.
unsafe fn depends_on_ranges(device: &Device, info: &vk::ShaderCreateInfoEXT) -> bool {
    // SAFETY: a valid info points to `setLayoutCount` layouts.
    let sets = unsafe { ffi::slice(info.p_set_layouts, info.set_layout_count) };
    let mut sets = sets.iter().filter_map(|&set| device.set_layouts.get(set));
    let is_inline = |kind| kind == vk::DescriptorType::INLINE_UNIFORM_BLOCK;
    info.push_constant_range_count > 0
        || sets
            .any(|set| set.dynamic_offsets > 0 || set.bindings.iter().any(|it| is_inline(it.kind)))
}

fn adopt(
    device: &Device,
    shader: vk::ShaderEXT,
    known: Option<(Prepared, &Unpacked)>,
    twin: Option<Arc<Twin>>,
) {
    match known {
        Some((prepared, Unpacked { portable, .. })) => {
            device.shader_objects.insert(
                shader,
                ShaderObject { program: prepared.commit(), twin, portable: portable.clone() },
            );
        }
        None => device.recorder.gap(
            "Some shader objects were made from the driver's binaries and were not audited. \
             Clear the application's shader cache.",
        ),
    }
}

/// The layer's `vkGetShaderBinaryDataEXT`, which gives a [`Portable`] where it can.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for `vkGetShaderBinaryDataEXT`, and `next` must be
/// the next layer's version of it.
pub unsafe fn binary_data(
    device: &Device,
    next: vk::PFN_vkGetShaderBinaryDataEXT,
    handle: vk::Device,
    shader: vk::ShaderEXT,
    size: *mut usize,
    data: *mut c_void,
) -> vk::Result {
    // SAFETY: Vulkan requires `size` to be valid, and `data` to be null or have room for `*size`
    // bytes. The binary is copied only if it fits.
    unsafe {
        let Some(portable) = device.shader_objects.with(shader, |shader| shader.portable.clone())
        else {
            return next(handle, shader, size, data);
        };
        let Ok(binary) = postcard::to_extend(&*portable, Portable::MAGIC.to_vec()) else {
            return vk::Result::ERROR_OUT_OF_HOST_MEMORY;
        };
        if !data.is_null() {
            if *size < binary.len() {
                *size = 0;
                return vk::Result::INCOMPLETE;
            }
            ptr::copy_nonoverlapping(binary.as_ptr(), data.cast(), binary.len());
        }
        *size = binary.len();
        vk::Result::SUCCESS
    }
}

pub fn destroy(device: &Device, shader: vk::ShaderEXT) {
    if let Some(shader) = device.shader_objects.remove(shader) {
        device.release(&[shader.program.id]);
    }
}
