//! The loader, an instance, and what its devices can do.

use std::ffi::{CStr, FromBytesUntilNulError};

use ash::{ext, khr, vk};

use crate::{During, Error, Gpu};

pub struct Vulkan {
    entry: ash::Entry,
    pub(crate) instance: ash::Instance,
    pub(crate) debug_utils: bool,
    loader_version: u32,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DeviceInfo {
    pub name: String,
    /// The driver's name and version, if it tells them.
    pub driver: String,
    pub api_version: String,
    /// A software driver.
    pub is_cpu: bool,
    pub float16: bool,
    pub storage16: bool,
    pub float64: bool,
    pub buffer_device_address: bool,
    pub fragment_stores: bool,
    pub vertex_stores: bool,
}

/// The features that this crate asks about. Those that a device cannot be asked about stay off.
#[derive(Default)]
pub(crate) struct Features {
    pub core: vk::PhysicalDeviceFeatures,
    pub storage16: vk::PhysicalDevice16BitStorageFeatures<'static>,
    pub float16: vk::PhysicalDeviceShaderFloat16Int8Features<'static>,
    pub address: vk::PhysicalDeviceBufferDeviceAddressFeatures<'static>,
    pub subgroup_types: vk::PhysicalDeviceShaderSubgroupExtendedTypesFeatures<'static>,
    pub demote: vk::PhysicalDeviceShaderDemoteToHelperInvocationFeatures<'static>,
}

/// A physical device, with the version and extensions that decide what it may be asked.
pub(crate) struct Adapter {
    pub handle: vk::PhysicalDevice,
    pub properties: vk::PhysicalDeviceProperties,
    extensions: Vec<vk::ExtensionProperties>,
}

impl Adapter {
    pub fn lists(&self, extension: &CStr) -> bool {
        self.extensions.iter().any(|listed| listed.extension_name_as_c_str() == Ok(extension))
    }

    fn has(&self, core_since: u32, extension: &CStr) -> bool {
        self.properties.api_version >= core_since || self.lists(extension)
    }
}

impl Vulkan {
    pub fn load() -> Result<Vulkan, Error> {
        // SAFETY: loading a library runs its initializers, and we trust those of the system's
        // Vulkan loader. Its functions stay valid while `entry` lives, and `Vulkan` keeps that to
        // the end.
        let entry = unsafe { ash::Entry::load() }.map_err(|e| Error::NoLoader(e.to_string()))?;
        // SAFETY: these functions need no instance. `info` points only to locals that outlive the
        // call, and enables only an extension that the loader has listed.
        unsafe {
            let version = entry.try_enumerate_instance_version().ok().flatten();
            let loader_version = version.ok_or(Error::Lacks("a Vulkan 1.1 loader"))?;
            let listed = entry.enumerate_instance_extension_properties(None).unwrap_or_default();
            let debug_utils =
                listed.iter().any(|e| e.extension_name_as_c_str() == Ok(ext::debug_utils::NAME));
            let extensions = Vec::from_iter(debug_utils.then_some(ext::debug_utils::NAME.as_ptr()));
            let application = vk::ApplicationInfo::default()
                .application_name(c"ulpscope")
                .api_version(vk::API_VERSION_1_3);
            let info = vk::InstanceCreateInfo::default()
                .application_info(&application)
                .enabled_extension_names(&extensions);
            let instance = match entry.create_instance(&info, None) {
                Err(vk::Result::ERROR_INCOMPATIBLE_DRIVER) => return Err(Error::NoDevice),
                other => other.during("vkCreateInstance")?,
            };
            Ok(Vulkan { entry, instance, debug_utils, loader_version })
        }
    }

    pub fn loader_version(&self) -> String {
        version_text(self.loader_version)
    }

    /// The names of the layers whose manifests the loader finds.
    pub fn layers(&self) -> Result<Vec<String>, Error> {
        // SAFETY: the function needs no instance, and `entry` keeps the loader loaded. ash sizes
        // the array.
        let layers = unsafe { self.entry.enumerate_instance_layer_properties() };
        let layers = layers.during("vkEnumerateInstanceLayerProperties")?;
        Ok(layers.iter().map(|layer| text(layer.layer_name_as_c_str())).collect())
    }

    /// The devices, in the loader's order. There is at least one.
    pub fn devices(&self) -> Result<Vec<DeviceInfo>, Error> {
        Ok(self.adapters()?.iter().map(|adapter| self.describe(adapter)).collect())
    }

    /// Opens the device at `index` in [`Vulkan::devices`].
    pub fn open(self, index: usize) -> Result<Gpu, Error> {
        let adapter = self.adapters()?.into_iter().nth(index);
        Gpu::create(self, &adapter.ok_or(Error::BadJob("there is no device of that number"))?)
    }

    fn adapters(&self) -> Result<Vec<Adapter>, Error> {
        // SAFETY: the instance is destroyed only in `drop`.
        let handles = match unsafe { self.instance.enumerate_physical_devices() } {
            // What the loader answers when its drivers have no device.
            Err(vk::Result::ERROR_INITIALIZATION_FAILED) => Vec::new(),
            other => other.during("vkEnumeratePhysicalDevices")?,
        };
        if handles.is_empty() {
            return Err(Error::NoDevice);
        }
        // SAFETY: the handles have just come from this instance, and both queries are in Vulkan
        // 1.0.
        let adapter = |handle| unsafe {
            let extensions = self.instance.enumerate_device_extension_properties(handle);
            Ok(Adapter {
                handle,
                properties: self.instance.get_physical_device_properties(handle),
                extensions: extensions.during("vkEnumerateDeviceExtensionProperties")?,
            })
        };
        handles.into_iter().map(adapter).collect()
    }

    pub(crate) fn features(&self, adapter: &Adapter) -> Features {
        let mut features = Features::default();
        let version = adapter.properties.api_version;
        // SAFETY: `adapters` got the handle from this instance, and the query is in Vulkan 1.0.
        features.core = unsafe { self.instance.get_physical_device_features(adapter.handle) };
        if version >= vk::API_VERSION_1_1 {
            self.query(adapter, &mut features.storage16);
            if adapter.has(vk::API_VERSION_1_2, khr::shader_float16_int8::NAME) {
                self.query(adapter, &mut features.float16);
            }
            if adapter.has(vk::API_VERSION_1_2, khr::buffer_device_address::NAME) {
                self.query(adapter, &mut features.address);
            }
        }
        if version >= vk::API_VERSION_1_2 {
            self.query(adapter, &mut features.subgroup_types);
        }
        if version >= vk::API_VERSION_1_3 {
            self.query(adapter, &mut features.demote);
        }
        features
    }

    fn query(&self, adapter: &Adapter, part: &mut impl vk::ExtendsPhysicalDeviceFeatures2) {
        let mut chain = vk::PhysicalDeviceFeatures2::default().push_next(part);
        // SAFETY: the query needs Vulkan 1.1, and a structure may be chained only if the device has
        // its version or extension. `features`, the only caller, checks both.
        unsafe { self.instance.get_physical_device_features2(adapter.handle, &mut chain) };
    }

    fn driver(&self, adapter: &Adapter) -> Option<String> {
        if adapter.properties.api_version < vk::API_VERSION_1_1
            || !adapter.has(vk::API_VERSION_1_2, khr::driver_properties::NAME)
        {
            return None;
        }
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        let mut chain = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
        // SAFETY: the check above shows that the device has Vulkan 1.1, which the query needs, and
        // the version or extension that defines the chained structure.
        unsafe { self.instance.get_physical_device_properties2(adapter.handle, &mut chain) };
        let (name, info) = (driver.driver_name_as_c_str(), driver.driver_info_as_c_str());
        Some(format!("{} {}", text(name), text(info)).trim().to_owned())
    }

    pub(crate) fn describe(&self, adapter: &Adapter) -> DeviceInfo {
        let features = self.features(adapter);
        DeviceInfo {
            name: text(adapter.properties.device_name_as_c_str()),
            driver: self.driver(adapter).unwrap_or_default(),
            api_version: version_text(adapter.properties.api_version),
            is_cpu: adapter.properties.device_type == vk::PhysicalDeviceType::CPU,
            float16: features.float16.shader_float16 != 0,
            storage16: features.storage16.storage_buffer16_bit_access != 0,
            float64: features.core.shader_float64 != 0,
            buffer_device_address: features.address.buffer_device_address != 0,
            fragment_stores: features.core.fragment_stores_and_atomics != 0,
            vertex_stores: features.core.vertex_pipeline_stores_and_atomics != 0,
        }
    }
}

impl Drop for Vulkan {
    fn drop(&mut self) {
        // SAFETY: an instance must outlive its devices. A `Gpu` owns its `Vulkan`, and destroys its
        // device before its fields are dropped.
        unsafe { self.instance.destroy_instance(None) };
    }
}

fn text(field: Result<&CStr, FromBytesUntilNulError>) -> String {
    field.unwrap_or_default().to_string_lossy().into_owned()
}

fn version_text(version: u32) -> String {
    let parts = [vk::api_version_major, vk::api_version_minor, vk::api_version_patch];
    parts.map(|part| part(version).to_string()).join(".")
}
