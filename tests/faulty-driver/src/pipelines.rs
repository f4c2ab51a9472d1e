//! Logs what is compiled and bound, and gives pipeline caches the contents that software drivers lack.
//!
//! A pipeline is `audited` if it is compiled after a module with an atomic addition, which no shader
//! of these tests has by itself.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ffi::c_void;
use std::fs::File;
use std::io::Write;
use std::sync::{Mutex, OnceLock};
use std::{env, slice};

use ash::vk;
use rspirv::spirv::Op;

use crate::PIPELINE_LOG;
use crate::icd::{Function, swap};

type Allocator<'a> = *const vk::AllocationCallbacks<'a>;

const HEADER_BYTES: usize = size_of::<vk::PipelineCacheHeaderVersionOne>();

static COMPUTE: OnceLock<vk::PFN_vkCreateComputePipelines> = OnceLock::new();
static GRAPHICS: OnceLock<vk::PFN_vkCreateGraphicsPipelines> = OnceLock::new();
static BIND: OnceLock<vk::PFN_vkCmdBindPipeline> = OnceLock::new();
static CREATE_CACHE: OnceLock<vk::PFN_vkCreatePipelineCache> = OnceLock::new();
static CACHE_DATA: OnceLock<vk::PFN_vkGetPipelineCacheData> = OnceLock::new();
static KINDS: Mutex<BTreeMap<vk::Pipeline, &str>> = Mutex::new(BTreeMap::new());
/// The first letter of the kind of each pipeline that has been compiled with a cache.
static CACHES: Mutex<BTreeMap<vk::PipelineCache, Vec<u8>>> = Mutex::new(BTreeMap::new());

thread_local! {
    static HAS_ATOMICS: Cell<bool> = const { Cell::new(false) };
}

/// # Safety
///
/// `real` must be the real driver's function of this name.
pub unsafe fn intercept(name: &[u8], real: Function) -> Function {
    // SAFETY: each arm pairs a name with the type that Vulkan declares for it.
    unsafe {
        match name {
            b"vkCreateComputePipelines" => swap(&COMPUTE, real, compute),
            b"vkCreateGraphicsPipelines" => swap(&GRAPHICS, real, graphics),
            b"vkCmdBindPipeline" => swap(&BIND, real, bind),
            b"vkCreatePipelineCache" => swap(&CREATE_CACHE, real, create_cache),
            b"vkGetPipelineCacheData" => swap(&CACHE_DATA, real, cache_data),
            _ => real,
        }
    }
}

pub fn note_module(words: &[u32]) {
    HAS_ATOMICS.set(HAS_ATOMICS.get() || words.contains(&(7 << 16 | Op::AtomicIAdd as u32)));
}

fn log(line: String) {
    let file = File::options().create(true).append(true).open(env::var_os(PIPELINE_LOG).unwrap());
    file.unwrap().write_all((line + "\n").as_bytes()).unwrap();
}

macro_rules! compile {
    ($name:ident, $Info:ident, $real:ident) => {
        /// # Safety
        ///
        /// The arguments must be valid for the function that creates one such pipeline.
        unsafe extern "system" fn $name(
            device: vk::Device,
            cache: vk::PipelineCache,
            count: u32,
            infos: *const vk::$Info<'_>,
            allocator: Allocator<'_>,
            out: *mut vk::Pipeline,
        ) -> vk::Result {
            // SAFETY: the real driver gets the arguments unchanged, and writes a handle to `out`.
            let (result, pipeline) =
                unsafe { ($real.wait()(device, cache, count, infos, allocator, out), *out) };
            let kind = if HAS_ATOMICS.take() { "audited" } else { "plain" };
            KINDS.lock().unwrap().insert(pipeline, kind);
            let mut caches = CACHES.lock().unwrap();
            let held = caches.get_mut(&cache).map(|held| {
                let before = String::from_utf8(held.clone()).unwrap();
                held.push(kind.as_bytes()[0]);
                format!(" with cache [{before}]")
            });
            log(format!("compile {kind}{}", held.unwrap_or_default()));
            result
        }
    };
}

compile!(compute, ComputePipelineCreateInfo, COMPUTE);
compile!(graphics, GraphicsPipelineCreateInfo, GRAPHICS);

/// # Safety
///
/// The arguments must be valid for `vkCmdBindPipeline`.
unsafe extern "system" fn bind(
    commands: vk::CommandBuffer,
    point: vk::PipelineBindPoint,
    pipeline: vk::Pipeline,
) {
    log(format!("bind {}", KINDS.lock().unwrap()[&pipeline]));
    // SAFETY: the real driver gets the arguments unchanged.
    unsafe { BIND.wait()(commands, point, pipeline) };
}

/// # Safety
///
/// The arguments must be valid for `vkCreatePipelineCache`.
unsafe extern "system" fn create_cache(
    device: vk::Device,
    info: *const vk::PipelineCacheCreateInfo<'_>,
    allocator: Allocator<'_>,
    out: *mut vk::PipelineCache,
) -> vk::Result {
    // SAFETY: a valid info points to `initialDataSize` bytes, and the real driver writes `out`.
    unsafe {
        let (size, result) = (
            (*info).initial_data_size,
            CREATE_CACHE.wait()(device, &<_>::default(), allocator, out),
        );
        let data = if size == 0 {
            &[][..]
        } else {
            &slice::from_raw_parts((*info).p_initial_data.cast(), size)[HEADER_BYTES..]
        };
        CACHES.lock().unwrap().insert(*out, data.to_vec());
        result
    }
}

/// # Safety
///
/// The arguments must be valid for `vkGetPipelineCacheData`, with room for all the data if any.
unsafe extern "system" fn cache_data(
    device: vk::Device,
    cache: vk::PipelineCache,
    size: *mut usize,
    data: *mut c_void,
) -> vk::Result {
    let held = CACHES.lock().unwrap()[&cache].clone();
    // SAFETY: `data` is null, or has room for `*size` bytes. The real driver gets room for a header.
    unsafe {
        if data.is_null() {
            *size = HEADER_BYTES + held.len();
        } else {
            _ = CACHE_DATA.wait()(device, cache, &mut { HEADER_BYTES }, data);
            data.cast::<u8>().add(HEADER_BYTES).copy_from(held.as_ptr(), *size - HEADER_BYTES);
        }
    }
    vk::Result::SUCCESS
}
