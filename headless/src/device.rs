//! An open device with one queue.

use std::ffi::CString;

use ash::{ext, khr, vk};

use crate::instance::Adapter;
use crate::{DeviceInfo, During, Error, Job, Outcome, Vulkan};

const OP_CAPABILITY: u32 = 17;
const FLOAT16: u32 = 9;
const FLOAT64: u32 = 10;

pub struct Gpu {
    pub(crate) device: ash::Device,
    pub(crate) queue: vk::Queue,
    pub(crate) family: u32,
    pub(crate) memory: vk::PhysicalDeviceMemoryProperties,
    limits: vk::PhysicalDeviceLimits,
    info: DeviceInfo,
    vulkan: Vulkan,
}

impl Gpu {
    /// Opens the loader's first device.
    pub fn open() -> Result<Gpu, Error> {
        Vulkan::load()?.open(0)
    }

    pub fn info(&self) -> &DeviceInfo {
        &self.info
    }

    pub fn run(&self, job: &Job) -> Result<Outcome, Error> {
        self.check(job)?;
        if job.declares(OP_CAPABILITY, &[FLOAT16]) {
            crate::platform::expose_libm();
        }
        crate::run::run(self, job)
    }

    /// Creates the device with the numeric types that it has. Buffer device addresses stay off,
    /// as in most applications.
    pub(crate) fn create(vulkan: Vulkan, adapter: &Adapter) -> Result<Gpu, Error> {
        let version = adapter.properties.api_version;
        if version < vk::API_VERSION_1_1 {
            return Err(Error::Lacks("Vulkan 1.1"));
        }
        let family = queue_family(&vulkan, adapter)?;
        let queues = [vk::DeviceQueueCreateInfo::default()
            .queue_family_index(family)
            .queue_priorities(&[1.0])];
        let mut features = vulkan.features(adapter);
        let core = vk::PhysicalDeviceFeatures {
            shader_float64: features.core.shader_float64,
            shader_int16: features.core.shader_int16,
            shader_int64: features.core.shader_int64,
            fragment_stores_and_atomics: features.core.fragment_stores_and_atomics,
            ..Default::default()
        };
        let extensions = [khr::shader_float16_int8::NAME, khr::shader_non_semantic_info::NAME];
        let extensions: Vec<_> =
            extensions.iter().filter(|name| adapter.lists(name)).map(|n| n.as_ptr()).collect();
        let mut info = vk::DeviceCreateInfo::default()
            .queue_create_infos(&queues)
            .enabled_features(&core)
            .enabled_extension_names(&extensions)
            .push_next(&mut features.storage16);
        if features.float16.shader_float16 != 0 {
            info = info.push_next(&mut features.float16);
        }
        if version >= vk::API_VERSION_1_2 {
            info = info.push_next(&mut features.subgroup_types);
        }
        if version >= vk::API_VERSION_1_3 {
            info = info.push_next(&mut features.demote);
        }
        // SAFETY: the physical device belongs to this instance, and has reported every feature and
        // extension that is asked for. `info` points only to locals that outlive the call, and it
        // requests the one queue that is then fetched.
        unsafe {
            let device = vulkan.instance.create_device(adapter.handle, &info, None);
            let device = device.during("vkCreateDevice")?;
            Ok(Gpu {
                queue: device.get_device_queue(family, 0),
                device,
                family,
                memory: vulkan.instance.get_physical_device_memory_properties(adapter.handle),
                limits: adapter.properties.limits,
                info: vulkan.describe(adapter),
                vulkan,
            })
        }
    }

    /// Refuses a job that would break Vulkan's rules, since a driver may crash on it and report no
    /// error. The SPIR-V itself is not validated.
    fn check(&self, job: &Job) -> Result<(), Error> {
        for (capability, present, feature) in [
            (FLOAT16, self.info.float16, "shaderFloat16"),
            (FLOAT64, self.info.float64, "shaderFloat64"),
        ] {
            if !present && job.declares(OP_CAPABILITY, &[capability]) {
                return Err(Error::Lacks(feature));
            }
        }
        let mut sides = job.draw().into_iter().flat_map(|draw| draw.size).chain([job.texture_size]);
        if !sides.all(|side| (1..=self.limits.max_image_dimension2_d).contains(&side)) {
            return Err(Error::BadJob("an image is empty or larger than the device allows"));
        }
        if job.input.len().max(job.output_size) > self.limits.max_storage_buffer_range as usize {
            return Err(Error::BadJob("a buffer is larger than the device allows"));
        }
        if job.frames == 0 {
            return Err(Error::BadJob("it has no frames"));
        }
        Ok(())
    }

    /// Gives an object a debug name, if there is one and the instance takes names.
    pub(crate) fn name(&self, object: impl vk::Handle, name: Option<&str>) -> Result<(), Error> {
        let Some(name) = name.filter(|_| self.vulkan.debug_utils) else { return Ok(()) };
        let name = CString::new(name).map_err(|_| Error::BadJob("its name has a NUL"))?;
        let info =
            vk::DebugUtilsObjectNameInfoEXT::default().object_handle(object).object_name(&name);
        let utils = ext::debug_utils::Device::new(&self.vulkan.instance, &self.device);
        // SAFETY: the instance has `VK_EXT_debug_utils` enabled, as checked above. The object
        // belongs to one job on this device, so no other thread can be using it, as this call
        // requires.
        unsafe { utils.set_debug_utils_object_name(&info) }.during("vkSetDebugUtilsObjectNameEXT")
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: all objects of a device must be destroyed first
        // (VUID-vkDestroyDevice-device-05137). Each belongs to a `Scope`, which borrows `self`, and
        // which has waited and destroyed it.
        unsafe { self.device.destroy_device(None) };
    }
}

fn queue_family(vulkan: &Vulkan, adapter: &Adapter) -> Result<u32, Error> {
    // SAFETY: `Vulkan::adapters` got the handle from this instance, which is still alive.
    let families =
        unsafe { vulkan.instance.get_physical_device_queue_family_properties(adapter.handle) };
    let wanted = vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE;
    let found = (0..).zip(&families).find(|(_, family)| family.queue_flags.contains(wanted));
    found.map(|(index, _)| index).ok_or(Error::Lacks("a queue for both graphics and compute"))
}
