//! A pipeline cache of the layer's own, which lasts from one run to the next. The application's cache
//! never holds a rewritten shader.

use std::fs;
use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, RwLock};

use ash::vk;
use xxhash_rust::xxh64::xxh64;

use crate::ffi::lock;

/// A cache only grows, so one that is larger than this starts anew.
const MOST_BYTES: u64 = 1 << 30;

pub struct Cache {
    vk: ash::Device,
    path: Option<PathBuf>,
    /// It is made when it is first needed. Null if that has failed, or once it is closed.
    handle: RwLock<Option<vk::PipelineCache>>,
    is_used: AtomicBool,
    /// The checksum of what the file holds.
    saved: Mutex<u64>,
}

impl Cache {
    /// Without a path, nothing is cached.
    ///
    /// # Safety
    ///
    /// `vk` must stay alive until [`Cache::close`] has been called.
    pub unsafe fn new(vk: ash::Device, path: Option<PathBuf>) -> Cache {
        let handle = RwLock::new(path.is_none().then(vk::PipelineCache::null));
        Cache { vk, path, handle, is_used: AtomicBool::new(false), saved: Mutex::new(0) }
    }

    /// The cache to compile with, which may be null.
    pub fn handle(&self) -> vk::PipelineCache {
        self.is_used.store(true, Relaxed);
        let known = self.handle.read().map_or(Some(vk::PipelineCache::null()), |it| *it);
        known
            .or_else(|| Some(*self.handle.write().ok()?.get_or_insert_with(|| self.open())))
            .unwrap_or_default()
    }

    fn open(&self) -> vk::PipelineCache {
        let path =
            self.path.as_ref().filter(|it| fs::metadata(it).is_ok_and(|it| it.len() <= MOST_BYTES));
        let file = path.and_then(|path| fs::read(path).ok()).unwrap_or_default();
        // A driver checks that the data is of its own version, but may crash on data that is damaged.
        let stored = file.split_first_chunk().map(|(sum, data)| (u64::from_le_bytes(*sum), data));
        let (sum, data) = stored.filter(|&(sum, data)| sum == xxh64(data, 0)).unwrap_or_default();
        *lock(&self.saved) = sum;
        // SAFETY: the device is alive, as `new` requires. The data is empty, or came from
        // `vkGetPipelineCacheData`, as VUID-VkPipelineCacheCreateInfo-initialDataSize-00769 requires.
        let created = unsafe {
            self.vk.create_pipeline_cache(
                &vk::PipelineCacheCreateInfo::default().initial_data(data),
                None,
            )
        };
        created.unwrap_or_default()
    }

    /// Writes the file, if the driver has put anything new into the cache.
    pub fn save(&self) {
        let (Some(path), Ok(guard)) = (&self.path, self.handle.read()) else { return };
        let Some(handle) = guard
            .filter(|&it| it != vk::PipelineCache::null() && self.is_used.swap(false, Relaxed))
        else {
            return;
        };
        // SAFETY: `close` cannot destroy the cache while `guard` lives, and a cache may be read while
        // other threads compile with it.
        let data = unsafe { self.vk.get_pipeline_cache_data(handle) }.unwrap_or_default();
        let (sum, mut saved) = (xxh64(&data, 0), lock(&self.saved));
        if data.len() <= size_of::<vk::PipelineCacheHeaderVersionOne>() || sum == *saved {
            return;
        }
        // Another process may be reading the file, so it is replaced in one step.
        let fresh = path.with_extension(std::process::id().to_string());
        let written = (path.parent().map_or(Ok(()), fs::create_dir_all))
            .and_then(|()| fs::write(&fresh, [&sum.to_le_bytes()[..], &data].concat()))
            .and_then(|()| fs::rename(&fresh, path));
        match written {
            Ok(()) => *saved = sum,
            Err(error) => {
                tracing::info!("cannot write the cache {}: {error}", path.display());
                _ = fs::remove_file(fresh);
            }
        }
    }

    /// # Safety
    ///
    /// No thread may be compiling with the cache.
    pub unsafe fn close(&self) {
        self.save();
        let handle =
            self.handle.write().ok().and_then(|mut it| it.replace(vk::PipelineCache::null()));
        if let Some(handle) = handle.filter(|&it| it != vk::PipelineCache::null()) {
            // SAFETY: the cache is ours, nothing uses it, and the device is alive, as `new` requires.
            unsafe { self.vk.destroy_pipeline_cache(handle, None) };
        }
    }
}

/// The file for this application on this kind of device and driver.
pub fn file_name(properties: &vk::PhysicalDeviceProperties) -> String {
    let program = std::env::current_exe().unwrap_or_default();
    let device = xxh64(&properties.pipeline_cache_uuid, properties.device_id.into());
    format!("{:016x}.pipelines", xxh64(program.as_os_str().as_encoded_bytes(), device))
}
