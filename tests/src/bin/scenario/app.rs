//! An instance, a device with one queue, and what most scenarios make on it.

use std::ffi::{CStr, c_void};
use std::sync::Mutex;

use ash::vk;
use ulpscope_tests::{glsl, repository};

/// The input of the shaders, whose square is beyond mediump.
const INPUT: f32 = 300.0;
const BUFFER_BYTES: u64 = 4096;

/// How to create the instance and the device.
pub struct Setup<'a> {
    /// `None` for no `VkApplicationInfo`.
    pub version: Option<u32>,
    pub instance_extensions: &'a [&'a CStr],
    pub instance_chain: *const c_void,
    pub extensions: &'a [&'a CStr],
    pub chain: *const c_void,
    pub queue_flags: vk::DeviceQueueCreateFlags,
}

impl Default for Setup<'_> {
    fn default() -> Self {
        Setup {
            version: Some(vk::API_VERSION_1_3),
            instance_extensions: &[],
            instance_chain: std::ptr::null(),
            extensions: &[],
            chain: std::ptr::null(),
            queue_flags: <_>::default(),
        }
    }
}

type Cleanup = Box<dyn FnOnce(&ash::Device) + Send>;

/// An instance and a device. It destroys every object that it has made, so any leak that the
/// validation layer reports is one of our layer's.
pub struct App {
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    pub vk: ash::Device,
    pub queue: Mutex<vk::Queue>,
    cleanups: Mutex<Vec<Cleanup>>,
    pub entry: ash::Entry,
}

/// A host-visible buffer that starts with the input, bound at binding 0 of every set.
pub struct Data {
    pub buffer: vk::Buffer,
    pub set_layout: vk::DescriptorSetLayout,
    pub layout: vk::PipelineLayout,
    sets: Vec<vk::DescriptorSet>,
    floats: *mut f32,
}

pub fn chain<T>(structure: &T) -> *const c_void {
    std::ptr::from_ref(structure).cast()
}

/// Compiles a file of `shaders/scenarios`.
pub fn spirv(name: &str) -> Vec<u32> {
    let needs_1_4 = [".task", ".mesh", ".rgen"].iter().any(|stage| name.ends_with(stage));
    let version = if needs_1_4 { "vulkan1.2" } else { "vulkan1.0" };
    let path = repository("shaders/scenarios").join(name);
    glsl::compile(&path, &["-g", "--target-env", version]).unwrap()
}

pub fn stage(
    stage: vk::ShaderStageFlags,
    module: vk::ShaderModule,
) -> vk::PipelineShaderStageCreateInfo<'static> {
    vk::PipelineShaderStageCreateInfo::default().stage(stage).module(module).name(c"main")
}

impl App {
    pub fn new() -> App {
        App::with(Setup::default())
    }

    pub fn with(setup: Setup) -> App {
        let pointers = |names: &[&CStr]| Vec::from_iter(names.iter().map(|name| name.as_ptr()));
        let application = vk::ApplicationInfo::default().api_version(setup.version.unwrap_or(0));
        let extensions = pointers(setup.instance_extensions);
        let mut info = vk::InstanceCreateInfo::default().enabled_extension_names(&extensions);
        info.p_next = setup.instance_chain;
        if setup.version.is_some() {
            info = info.application_info(&application);
        }
        unsafe {
            let entry = ash::Entry::load().unwrap();
            let instance = entry.create_instance(&info, None).unwrap();
            let physical = instance.enumerate_physical_devices().unwrap()[0];
            let queue = vk::DeviceQueueCreateInfo::default().queue_priorities(&[1.0]);
            let queues = [queue.flags(setup.queue_flags)];
            let extensions = pointers(setup.extensions);
            let info = vk::DeviceCreateInfo { p_next: setup.chain, ..<_>::default() };
            let info = info.queue_create_infos(&queues).enabled_extension_names(&extensions);
            let vk = instance.create_device(physical, &info, None).unwrap();
            let queue = Mutex::new(match setup.queue_flags {
                flags if flags.is_empty() => vk.get_device_queue(0, 0),
                flags => vk.get_device_queue2(&vk::DeviceQueueInfo2::default().flags(flags)),
            });
            App { instance, physical, vk, queue, cleanups: Mutex::default(), entry }
        }
    }

    /// Has `destroy` called on the handle before the device ends.
    pub fn own<H: Copy + Send + 'static>(
        &self,
        made: Result<H, vk::Result>,
        destroy: unsafe fn(&ash::Device, H, Option<&vk::AllocationCallbacks>),
    ) -> H {
        let handle = made.unwrap();
        let cleanup = move |vk: &ash::Device| unsafe { destroy(vk, handle, None) };
        self.cleanups.lock().unwrap().push(Box::new(cleanup));
        handle
    }

    pub fn module(&self, words: &[u32]) -> vk::ShaderModule {
        let info = vk::ShaderModuleCreateInfo::default().code(words);
        self.own(
            unsafe { self.vk.create_shader_module(&info, None) },
            ash::Device::destroy_shader_module,
        )
    }

    pub fn fence(&self) -> vk::Fence {
        self.own(unsafe { self.vk.create_fence(&<_>::default(), None) }, ash::Device::destroy_fence)
    }

    pub fn semaphore(&self, kind: vk::SemaphoreType) -> vk::Semaphore {
        let mut kind = vk::SemaphoreTypeCreateInfo::default().semaphore_type(kind);
        let info = vk::SemaphoreCreateInfo::default().push_next(&mut kind);
        self.own(unsafe { self.vk.create_semaphore(&info, None) }, ash::Device::destroy_semaphore)
    }

    /// All memory of the drivers here is host-visible and coherent.
    pub fn memory(&self, needs: vk::MemoryRequirements) -> vk::DeviceMemory {
        let info = vk::MemoryAllocateInfo::default().allocation_size(needs.size);
        self.own(unsafe { self.vk.allocate_memory(&info, None) }, ash::Device::free_memory)
    }

    pub fn data(&self, sets: u32) -> Data {
        let vk = &self.vk;
        let kind = vk::DescriptorType::STORAGE_BUFFER;
        unsafe {
            let usage = vk::BufferUsageFlags::STORAGE_BUFFER | vk::BufferUsageFlags::TRANSFER_DST;
            let info = vk::BufferCreateInfo::default().size(BUFFER_BYTES).usage(usage);
            let buffer = self.own(vk.create_buffer(&info, None), ash::Device::destroy_buffer);
            let memory = self.memory(vk.get_buffer_memory_requirements(buffer));
            vk.bind_buffer_memory(buffer, memory, 0).unwrap();
            // `vkMapMemory` gives `BUFFER_BYTES` aligned bytes, which is what is written here.
            let floats =
                vk.map_memory(memory, 0, BUFFER_BYTES, <_>::default()).unwrap().cast::<f32>();
            floats.write_bytes(0, BUFFER_BYTES as usize / 4);
            floats.write(INPUT);

            let binding = vk::DescriptorSetLayoutBinding::default().descriptor_type(kind);
            let bindings = [binding.descriptor_count(1).stage_flags(vk::ShaderStageFlags::ALL)];
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let set_layout = vk.create_descriptor_set_layout(&info, None);
            let set_layout = self.own(set_layout, ash::Device::destroy_descriptor_set_layout);
            let set_layouts = vec![set_layout; sets as usize];
            let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&set_layouts);
            let layout = vk.create_pipeline_layout(&info, None);
            let layout = self.own(layout, ash::Device::destroy_pipeline_layout);

            let sizes = [vk::DescriptorPoolSize { ty: kind, descriptor_count: sets }];
            let info = vk::DescriptorPoolCreateInfo::default().max_sets(sets).pool_sizes(&sizes);
            let pool = vk.create_descriptor_pool(&info, None);
            let pool = self.own(pool, ash::Device::destroy_descriptor_pool);
            let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool);
            let sets = vk.allocate_descriptor_sets(&info.set_layouts(&set_layouts)).unwrap();
            let whole = [vk::DescriptorBufferInfo { buffer, offset: 0, range: BUFFER_BYTES }];
            let write = vk::WriteDescriptorSet::default().descriptor_type(kind).buffer_info(&whole);
            sets.iter().for_each(|&set| vk.update_descriptor_sets(&[write.dst_set(set)], &[]));
            Data { buffer, set_layout, layout, sets, floats }
        }
    }

    /// A command buffer that may be in flight several times.
    pub fn record_at(
        &self,
        level: vk::CommandBufferLevel,
        fill: impl FnOnce(vk::CommandBuffer),
    ) -> vk::CommandBuffer {
        unsafe {
            let pool = self.vk.create_command_pool(&<_>::default(), None);
            let pool = self.own(pool, ash::Device::destroy_command_pool);
            let info = vk::CommandBufferAllocateInfo::default().command_pool(pool).level(level);
            let commands =
                self.vk.allocate_command_buffers(&info.command_buffer_count(1)).unwrap()[0];
            let inheritance = vk::CommandBufferInheritanceInfo::default();
            let begin = vk::CommandBufferBeginInfo::default().inheritance_info(&inheritance);
            let begin = begin.flags(vk::CommandBufferUsageFlags::SIMULTANEOUS_USE);
            self.vk.begin_command_buffer(commands, &begin).unwrap();
            fill(commands);
            self.vk.end_command_buffer(commands).unwrap();
            commands
        }
    }

    pub fn record(&self, fill: impl FnOnce(vk::CommandBuffer)) -> vk::CommandBuffer {
        self.record_at(vk::CommandBufferLevel::PRIMARY, fill)
    }

    /// Orders everything before it ahead of everything after it, the host included.
    pub fn barrier(&self, commands: vk::CommandBuffer) {
        let all = vk::AccessFlags::MEMORY_READ | vk::AccessFlags::MEMORY_WRITE;
        let barriers = [vk::MemoryBarrier::default().src_access_mask(all).dst_access_mask(all)];
        let from = vk::PipelineStageFlags::ALL_COMMANDS;
        let to = from | vk::PipelineStageFlags::HOST;
        unsafe {
            self.vk.cmd_pipeline_barrier(commands, from, to, <_>::default(), &barriers, &[], &[])
        }
    }

    pub fn submit(&self, batch: vk::SubmitInfo, fence: vk::Fence) {
        unsafe { self.vk.queue_submit(*self.queue.lock().unwrap(), &[batch], fence) }.unwrap();
    }

    /// Submits, waits for the fence and resets it.
    pub fn run_with(&self, commands: vk::CommandBuffer, fence: vk::Fence) {
        self.submit(vk::SubmitInfo::default().command_buffers(&[commands]), fence);
        unsafe {
            self.vk.wait_for_fences(&[fence], true, u64::MAX).unwrap();
            self.vk.reset_fences(&[fence]).unwrap();
        }
    }

    pub fn run(&self, commands: vk::CommandBuffer) {
        self.run_with(commands, self.fence());
    }
}

impl Drop for App {
    fn drop(&mut self) {
        for cleanup in self.cleanups.get_mut().unwrap().drain(..).rev() {
            cleanup(&self.vk);
        }
        unsafe {
            self.vk.destroy_device(None);
            self.instance.destroy_instance(None);
        }
    }
}

impl Data {
    pub fn bind(
        &self,
        app: &App,
        commands: vk::CommandBuffer,
        point: vk::PipelineBindPoint,
        pipeline: vk::Pipeline,
    ) {
        unsafe {
            app.vk.cmd_bind_pipeline(commands, point, pipeline);
            app.vk.cmd_bind_descriptor_sets(commands, point, self.layout, 0, &self.sets, &[]);
        }
    }

    /// The words after the input, which are then cleared.
    pub fn take_results(&self, count: usize) -> Vec<u32> {
        // SAFETY: the scenarios ask for at most 128 words, and `BUFFER_BYTES` are mapped while the
        // `App` lives. They call this only after a barrier to the host and a wait for the work.
        let results = unsafe { std::slice::from_raw_parts_mut(self.floats.add(1).cast(), count) };
        results.iter_mut().map(std::mem::take).collect()
    }

    /// Checks what `square.comp` has written.
    pub fn check_squares(&self, factor: f32) {
        assert_eq!(self.take_results(64), [(INPUT * INPUT * factor).to_bits(); 64]);
    }
}
