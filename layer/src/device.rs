//! Devices: their creation, their state and their end.

use std::ffi::CStr;
use std::ptr;
use std::sync::{Arc, Mutex, MutexGuard};

use ash::vk;
use rustc_hash::FxHashMap;
use ulpscope_settings::{Capture, Settings};
use ulpscope_trace::config::Mode;
use ulpscope_trace::model;

use crate::capture::Capturer;
use crate::catalog::{Catalog, ProgramId};
use crate::channel::{self, Channels, Layout};
use crate::commands::CommandBuffers;
use crate::features::{Addressing, Capabilities, Offer, Request};
use crate::hooks::{self, Scope};
use crate::instance::{INSTANCES, Instance};
use crate::loader::{self, Registry};
use crate::monitor::sheets::Stock;
use crate::monitor::{Buffers, Gpu, Monitor};
use crate::objects::Objects;
use crate::pipelines::cache::{self, Cache};
use crate::pipelines::{Compiler, Executable, RenderPass};
use crate::queues::Progress;
use crate::recorder::Recorder;
use crate::shaders::{Replacements, ShaderModule, ShaderObject, Source};
use crate::twins::{Schedule, Twins};
use crate::work::set_layouts::SetLayout;
use crate::work::{Inventory, Ledger};
use crate::worker::Worker;
use crate::{chain, ffi};

pub static DEVICES: Registry<Dispatch> = Registry::new();

/// What every device has, even when the layer is turned off.
pub struct Dispatch {
    pub next_proc_addr: vk::PFN_vkGetDeviceProcAddr,
    pub next: hooks::Next,
    pub device: Option<Device>,
}

pub struct Device {
    /// The functions of the next layer, for calls of our own.
    pub vk: ash::Device,
    pub shader_object_fn: ash::ext::shader_object::DeviceFn,
    pub push_descriptor_set: Option<vk::PFN_vkCmdPushDescriptorSetKHR>,
    pub settings: Arc<Settings>,
    pub recorder: Arc<Recorder>,
    /// The usable Vulkan version: the lower of the instance's and the device's.
    pub version: u32,
    /// What an audit may use, or why there can be none.
    pub capabilities: Result<Capabilities, String>,
    pub modules: Objects<vk::ShaderModule, ShaderModule>,
    pub shader_objects: Objects<vk::ShaderEXT, ShaderObject>,
    pub render_passes: Objects<vk::RenderPass, Arc<RenderPass>>,
    /// The programs that each pipeline can run, including those of its libraries. Their regions of
    /// counters are kept for as long as the pipeline lives.
    pub pipelines: Objects<vk::Pipeline, Arc<Executable>>,
    pub framebuffers: Objects<vk::Framebuffer, Vec<vk::ImageView>>,
    pub set_layouts: Objects<vk::DescriptorSetLayout, Arc<SetLayout>>,
    pub layouts: Objects<vk::PipelineLayout, Arc<Layout>>,
    pub command_buffers: CommandBuffers,
    pub inventory: Arc<Inventory>,
    /// `None` where nothing is audited.
    pub channels: Option<Channels>,
    /// `None` where rewritten shaders take the place of the application's own.
    pub twins: Option<Twins>,
    /// The driver compiles shaders for the CPU.
    pub is_cpu: bool,
    pub compiler: Compiler,
    pub has_shader_objects: bool,
    pub identifiers: Mutex<FxHashMap<Vec<u8>, Arc<Source>>>,
    pub capturer: Option<Capturer>,
    pub replacements: Arc<Replacements>,
    pub stock: Stock,
    pub progress: Progress,
    programs: Mutex<Programs>,
}

/// The state that threads share under one lock. The lock is never held while an application's call
/// is passed down or a shader is rewritten, since either may take long.
pub struct Programs {
    pub catalog: Catalog,
    /// `None` where nothing is audited or captured.
    pub monitor: Option<Monitor>,
}

impl Dispatch {
    pub fn scope(&self) -> Scope {
        match &self.device {
            None => Scope::Lifetime,
            Some(Device { capabilities: Err(_), capturer: None, .. }) => Scope::Shaders,
            Some(_) => Scope::Audit,
        }
    }
}

impl Device {
    pub fn programs(&self) -> MutexGuard<'_, Programs> {
        ffi::lock(&self.programs)
    }

    /// Runs `work` on the monitor, if there is one. A panic in it goes no further.
    pub fn monitor<T>(&self, work: impl FnOnce(&mut Monitor, &Catalog) -> T) -> Option<T> {
        let Programs { catalog, monitor } = &mut *self.programs();
        let monitor = monitor.as_mut()?;
        let result = ffi::contain(|| work(monitor, catalog));
        if result.is_none() {
            self.recorder.gap("An internal error of the layer may have lost results.");
        }
        result
    }

    /// Lets go of all that holds our own Vulkan objects or points into their memory. The application
    /// may have leaked some of its objects, and threads remember the device itself.
    ///
    /// # Safety
    ///
    /// No other thread may be using the device.
    unsafe fn let_go(&self) {
        self.compiler.worker.stop();
        // SAFETY: no other thread uses a command buffer, by this function's contract.
        unsafe { self.command_buffers.free_all(self) };
        self.twins.iter().for_each(|twins| twins.duplicates.clear());
        self.shader_objects.clear();
        self.pipelines.clear();
        self.layouts.clear();
        self.modules.clear();
        self.programs().monitor = None;
        ffi::lock(&self.stock).clear();
    }

    /// Gives up the regions that a pipeline or a shader object held.
    pub fn release(&self, programs: &[ProgramId]) {
        self.monitor(|monitor, catalog| monitor.release(programs, catalog));
    }
}

/// The layer's `vkCreateDevice`.
///
/// # Safety
///
/// The arguments must be valid for `vkCreateDevice`, and the loader's link in the chain of `info`
/// must be the one for this layer.
pub unsafe extern "system" fn create(
    physical: vk::PhysicalDevice,
    info: *const vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Device,
) -> vk::Result {
    // SAFETY: `vkCreateDevice` requires `info` to point to a valid structure until the call
    // returns, and the loader has added its link for this layer to the chain.
    let result = ffi::contain(|| unsafe { create_beneath(physical, &*info, allocator, handle) });
    result.flatten().unwrap_or(vk::Result::ERROR_INITIALIZATION_FAILED)
}

/// Has the next layer create the device with the features that an audit needs. If that cannot be
/// done, the device is created as the application asked, and is not audited.
///
/// # Safety
///
/// The arguments must be valid for `vkCreateDevice`, and the loader's link in the chain of `info`
/// must be the one for this layer.
unsafe fn create_beneath(
    physical: vk::PhysicalDevice,
    info: &vk::DeviceCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    handle: *mut vk::Device,
) -> Option<vk::Result> {
    // SAFETY: these are the steps of the loader rule "Layer Dispatch Initialization": take the next
    // layer's `vkCreateDevice` from the link, advance the link, and call down. The call gets either
    // the application's valid `info`, or a copy that points into `request`, which lives until the
    // call returns. `*handle` is read only after a success has written it.
    unsafe {
        let instance = INSTANCES.get(physical)?;
        let (link, instance_proc_addr, next_proc_addr) = loader::device_link(info)?;
        let next = instance_proc_addr(instance.vk.handle(), c"vkCreateDevice".as_ptr());
        let next: vk::PFN_vkCreateDevice = ffi::typed(next)?;
        let settings = instance.settings.as_deref();
        let recorder = settings.map(|settings| Recorder::for_folder(&settings.output));

        // The request may copy the loader's structure that holds the link. The link has to be
        // advanced first, or the copy would lead the next layer back to itself.
        link.advance();
        let capabilities = match (settings.map(|settings| settings.config.mode), &recorder) {
            (Some(Mode::Audit), Some(recorder)) if !recorder.is_open() => Err("no trace".into()),
            (Some(mode), _) if mode.audits() => {
                let request = Request::new(info, &Offer::of(&instance, physical));
                request.and_then(|request| {
                    match next(physical, &request.info(), allocator, handle) {
                        vk::Result::SUCCESS => Ok(request.capabilities),
                        error => {
                            Err(format!("the driver refused the audit's features ({error:?})"))
                        }
                    }
                })
            }
            _ => Err("this mode does not audit".into()),
        };
        if capabilities.is_err() {
            link.advance();
            let result = next(physical, info, allocator, handle);
            if result != vk::Result::SUCCESS {
                return Some(result);
            }
        }
        let created =
            Created { instance: &instance, physical, info, handle: *handle, next_proc_addr };
        let device = instance.settings.clone().zip(recorder);
        let device =
            device.map(|(settings, recorder)| created.adopt(settings, recorder, capabilities));
        let next = hooks::Next::load(*handle, next_proc_addr);
        DEVICES.insert(*handle, Dispatch { next_proc_addr, next, device });
        Some(vk::Result::SUCCESS)
    }
}

/// A device that the driver has just made.
struct Created<'a> {
    instance: &'a Instance,
    physical: vk::PhysicalDevice,
    info: &'a vk::DeviceCreateInfo<'a>,
    handle: vk::Device,
    next_proc_addr: vk::PFN_vkGetDeviceProcAddr,
}

impl Created<'_> {
    /// Sets up the layer's state for the device, and adds the device to the trace.
    ///
    /// # Safety
    ///
    /// The fields must describe a `vkCreateDevice` call that has succeeded and has not yet returned
    /// to the application. `capabilities` must say what that call enabled.
    unsafe fn adopt(
        &self,
        settings: Arc<Settings>,
        recorder: Arc<Recorder>,
        capabilities: Result<Capabilities, String>,
    ) -> Device {
        let Created { instance, physical, info, handle, next_proc_addr } = *self;
        // SAFETY: the device has just been created from `physical` and `info`, and `next_proc_addr`
        // is the next layer's lookup for it, so each name gives a function of that name's
        // signature. `destroy` drops the monitor and then destroys the channels, before the
        // device is destroyed.
        unsafe {
            let lookup = |name: &CStr| next_proc_addr(handle, name.as_ptr());
            let load = |name: &CStr| lookup(name).map_or(ptr::null(), |found| found as _);
            let vk = ash::Device::load_with(load, handle);
            let properties = instance.vk.get_physical_device_properties(physical);
            let version = properties.api_version.min(instance.version);
            let description = self.describe(&properties, version, &settings);
            if let (Err(reason), true) =
                (&capabilities, settings.config.mode.audits() && recorder.is_open())
            {
                tracing::warn!("{} runs without an audit: {reason}", description.name);
            }
            let index = recorder.write(|writer| writer.add_device(&description)).unwrap_or(0);
            let extensions =
                ffi::slice(info.pp_enabled_extension_names, info.enabled_extension_count);
            let extensions = Vec::from_iter(extensions.iter().map(|&name| ffi::c_str(name)));
            // A heat map paints every frame.
            let has_twins = settings.config.mode == Mode::Audit
                && capabilities.is_ok()
                && channel::follows_all(&extensions);
            let twins = has_twins.then(|| Twins {
                schedule: Schedule::new(settings.clone()),
                duplicates: <_>::default(),
            });
            let folder = settings
                .cache
                .folder(|| Some(ulpscope_settings::platform::cache_folder()?.join("ulpscope")));
            let cache =
                Cache::new(vk.clone(), folder.map(|it| it.join(cache::file_name(&properties))));
            let compiler = Compiler {
                vk: Arc::new(vk.clone()),
                cache: Arc::new(cache),
                worker: Worker::default(),
            };
            let inventory = Arc::<Inventory>::default();
            let addressing = capabilities.as_ref().ok().map(|it| it.addressing);
            let channels = addressing.map(|addressing| {
                let has_addresses = addressing != Addressing::None;
                Channels::new(
                    vk.clone(),
                    properties.limits,
                    has_addresses,
                    &extensions,
                    settings.channels,
                )
            });
            let capturer = self.capturer(&settings, has_twins).filter(|_| recorder.is_open());
            let monitor = (channels.is_some() || capturer.is_some()).then(|| {
                let (parent, set) = ((instance, physical), channels.as_ref().and_then(|it| it.set));
                let addressing = addressing.unwrap_or(Addressing::None);
                let buffers = Buffers::new(
                    parent,
                    (vk.clone(), info),
                    addressing,
                    set.map(|it| it.ours),
                    lookup,
                );
                let ledger = Ledger::new(inventory.clone(), settings.clone(), capturer.as_ref());
                let gpu = Gpu::new(parent, (vk.clone(), info));
                Monitor::new(gpu, buffers, ledger, recorder.clone(), settings.clone())
            });
            let progress = Progress::default();
            if capturer.as_ref().is_some_and(|it| it.takes_all) {
                progress.start_auditing();
            }
            let catalog = Catalog::new(recorder.clone(), index);
            Device {
                vk,
                shader_object_fn: ash::ext::shader_object::DeviceFn::load(load),
                push_descriptor_set: ffi::typed(
                    lookup(c"vkCmdPushDescriptorSetKHR").or(lookup(c"vkCmdPushDescriptorSet")),
                ),
                settings,
                recorder,
                version,
                capabilities,
                modules: Objects::default(),
                shader_objects: Objects::default(),
                render_passes: Objects::default(),
                pipelines: Objects::default(),
                framebuffers: Objects::default(),
                set_layouts: Objects::default(),
                layouts: Objects::default(),
                command_buffers: CommandBuffers::default(),
                inventory,
                channels,
                twins,
                is_cpu: properties.device_type == vk::PhysicalDeviceType::CPU,
                compiler,
                has_shader_objects: extensions.contains(&ash::ext::shader_object::NAME),
                identifiers: Mutex::default(),
                stock: Stock::default(),
                progress,
                capturer,
                replacements: instance.replacements.clone(),
                programs: Mutex::new(Programs { catalog, monitor }),
            }
        }
    }

    /// `None` if nothing is captured.
    ///
    /// # Safety
    ///
    /// As for [`Created::adopt`].
    unsafe fn capturer(&self, settings: &Settings, has_twins: bool) -> Option<Capturer> {
        let Created { instance, physical, info, .. } = *self;
        let takes_all = settings.capture == Capture::All;
        // SAFETY: `info` is valid, and so are its chain and its queues. The function that is looked up
        // gets the type of its name.
        unsafe {
            let queues = ffi::slice(info.p_queue_create_infos, info.queue_create_info_count);
            let is_protected =
                queues.iter().any(|it| it.flags.contains(vk::DeviceQueueCreateFlags::PROTECTED));
            let core = chain::find::<vk::PhysicalDeviceVulkan12Features>(info.p_next);
            let own =
                chain::find::<vk::PhysicalDeviceSeparateDepthStencilLayoutsFeatures>(info.p_next);
            let is_wanted = takes_all || settings.capture == Capture::Pictures && has_twins;
            (is_wanted && !is_protected).then(|| Capturer {
                takes_all,
                most_bytes: (settings.capture_size as usize) << 20,
                instance: instance.vk.clone(),
                physical,
                has_separate_layouts: core.is_some_and(|it| it.separate_depth_stencil_layouts != 0)
                    || own.is_some_and(|it| it.separate_depth_stencil_layouts != 0),
                surface_capabilities: ffi::typed((instance.next_proc_addr)(
                    instance.vk.handle(),
                    c"vkGetPhysicalDeviceSurfaceCapabilitiesKHR".as_ptr(),
                )),
                shelf: Arc::default(),
            })
        }
    }

    /// The device as the trace records it.
    ///
    /// # Safety
    ///
    /// `self.physical` must belong to `self.instance`, and both must support Vulkan `version`.
    unsafe fn describe(
        &self,
        properties: &vk::PhysicalDeviceProperties,
        version: u32,
        settings: &Settings,
    ) -> model::Device {
        let mut driver = vk::PhysicalDeviceDriverProperties::default();
        if version >= vk::API_VERSION_1_2 {
            let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut driver);
            // SAFETY: `physical` belongs to this instance. The function and the chained structure
            // are both core in Vulkan 1.2, which the instance and the device have here.
            unsafe { self.instance.vk.get_physical_device_properties2(self.physical, &mut all) };
        }
        let text = |name: Result<&CStr, _>| name.unwrap_or_default().to_string_lossy().into_owned();
        let driver = [text(driver.driver_name_as_c_str()), text(driver.driver_info_as_c_str())];
        model::Device {
            name: text(properties.device_name_as_c_str()),
            driver: match driver.join(" ").trim() {
                "" => dotted(properties.driver_version),
                named => named.into(),
            },
            api_version: dotted(properties.api_version),
            application: self.instance.application.clone(),
            config: settings.config.clone(),
            settings: settings.changed(),
            ..model::Device::default()
        }
    }
}

fn dotted(version: u32) -> String {
    let (major, minor) = (vk::api_version_major(version), vk::api_version_minor(version));
    format!("{major}.{minor}.{}", vk::api_version_patch(version))
}

/// The layer's `vkDestroyDevice`. It reads the last results, and frees the layer's own objects.
///
/// # Safety
///
/// The arguments must be valid for `vkDestroyDevice`. So all work on the device must have finished,
/// and no other thread may be using it.
pub unsafe extern "system" fn destroy(
    handle: vk::Device,
    allocator: *const vk::AllocationCallbacks,
) {
    // SAFETY: `vkDestroyDevice` takes null or a live device, and the driver has not destroyed it
    // yet.
    let Some(dispatch) = (unsafe { DEVICES.remove(handle) }) else { return };
    if let Some(device) = &dispatch.device {
        device.monitor(Monitor::finish);
        // SAFETY: `vkDestroyDevice` requires that no other thread uses the device.
        ffi::contain(|| unsafe { device.let_go() });
        // SAFETY: the device is destroyed next, no hook can find it any more, and the worker has
        // stopped.
        ffi::contain(|| unsafe {
            device.compiler.cache.close();
            device.channels.iter().for_each(|channels| channels.destroy());
        });
    }
    // SAFETY: the pointer has the type of the name that was looked up, and gets the application's
    // arguments unchanged. The layer's own objects were destroyed above, as
    // VUID-vkDestroyDevice-device-05137 requires.
    unsafe {
        let next = (dispatch.next_proc_addr)(handle, c"vkDestroyDevice".as_ptr());
        if let Some(next) = ffi::typed::<vk::PFN_vkDestroyDevice>(next) {
            next(handle, allocator);
        }
    }
}
