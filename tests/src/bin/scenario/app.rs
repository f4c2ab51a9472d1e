//! An instance, a device with one queue, and what most scenarios make on it.

use std::ffi::{CStr, CString, c_void};
use std::sync::Mutex;

use ash::vk;
use ulpscope_tests::{glsl, repository};

/// The input of the shaders, whose square is beyond mediump.
const INPUT: f32 = 300.0;
const BUFFER_WORDS: usize = 1024;
const BUFFER_BYTES: u64 = 4 * BUFFER_WORDS as u64;

/// How to create the instance and the device.
pub struct Setup<'a> {
    /// `None` for no `VkApplicationInfo`.
    pub version: Option<u32>,
    pub instance_extensions: &'a [&'a CStr],
    pub instance_chain: *const c_void,
    pub extensions: &'a [&'a CStr],
    /// These are enabled too, if the device has them.
    pub optional_extensions: &'a [&'a CStr],
    pub chain: *const c_void,
    pub queue_flags: vk::DeviceQueueCreateFlags,
    pub queues: usize,
}

impl Default for Setup<'_> {
    fn default() -> Self {
        Setup {
            version: Some(vk::API_VERSION_1_3),
            instance_extensions: &[],
            instance_chain: std::ptr::null(),
            extensions: &[],
            optional_extensions: &[],
            chain: std::ptr::null(),
            queue_flags: <_>::default(),
            queues: 1,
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
    extensions: Vec<CString>,
    cleanups: Mutex<Vec<Cleanup>>,
    pub entry: ash::Entry,
}

pub struct Buffer {
    pub handle: vk::Buffer,
    words: *mut u32,
}

/// A host-visible buffer that starts with the input, bound at binding 0 of every set.
pub struct Data {
    pub buffer: Buffer,
    pub set_layout: vk::DescriptorSetLayout,
    pub layout: vk::PipelineLayout,
    pub sets: Vec<vk::DescriptorSet>,
}

pub fn chain<T>(structure: &T) -> *const c_void {
    std::ptr::from_ref(structure).cast()
}

/// Compiles a file of `shaders/scenarios`.
pub fn spirv(name: &str) -> Vec<u32> {
    spirv_with(name, &[])
}

/// `macros` are the names and values to define.
pub fn spirv_with(name: &str, macros: &[(&str, u32)]) -> Vec<u32> {
    let needs_1_4 = [".task", ".mesh", ".rgen"].iter().any(|stage| name.ends_with(stage));
    let version = if needs_1_4 { "vulkan1.2" } else { "vulkan1.0" };
    let path = repository("shaders/scenarios").join(name);
    let macros = Vec::from_iter(macros.iter().map(|(name, value)| format!("-D{name}={value}")));
    let flags =
        ["-g", "--target-env", version].into_iter().chain(macros.iter().map(String::as_str));
    glsl::compile(&path, &Vec::from_iter(flags)).unwrap()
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
            let priorities = vec![1.0; setup.queues];
            let queue = vk::DeviceQueueCreateInfo::default().queue_priorities(&priorities);
            let queues = [queue.flags(setup.queue_flags)];
            let offered = instance.enumerate_device_extension_properties(physical).unwrap();
            let offered =
                Vec::from_iter(offered.iter().flat_map(|it| it.extension_name_as_c_str()));
            let optional = setup.optional_extensions.iter().filter(|name| offered.contains(name));
            let enabled = Vec::from_iter(setup.extensions.iter().chain(optional).copied());
            let extensions = pointers(&enabled);
            let info = vk::DeviceCreateInfo { p_next: setup.chain, ..<_>::default() };
            let info = info.queue_create_infos(&queues).enabled_extension_names(&extensions);
            let vk = instance.create_device(physical, &info, None).unwrap();
            let queue = Mutex::new(match setup.queue_flags {
                flags if flags.is_empty() => vk.get_device_queue(0, 0),
                flags => vk.get_device_queue2(&vk::DeviceQueueInfo2::default().flags(flags)),
            });
            let extensions = enabled.into_iter().map(CString::from).collect();
            App { instance, physical, vk, queue, extensions, cleanups: Mutex::default(), entry }
        }
    }

    pub fn has(&self, extension: &CStr) -> bool {
        self.extensions.iter().any(|enabled| **enabled == *extension)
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

    /// A host-visible buffer of zeros.
    pub fn buffer(&self) -> Buffer {
        use vk::BufferUsageFlags as Usage;
        let usage = Usage::STORAGE_BUFFER | Usage::UNIFORM_TEXEL_BUFFER | Usage::INDEX_BUFFER;
        let usage = usage | Usage::INDIRECT_BUFFER | Usage::TRANSFER_SRC | Usage::TRANSFER_DST;
        let (vk, info) =
            (&self.vk, vk::BufferCreateInfo::default().size(BUFFER_BYTES).usage(usage));
        unsafe {
            let handle = self.own(vk.create_buffer(&info, None), ash::Device::destroy_buffer);
            let memory = self.memory(vk.get_buffer_memory_requirements(handle));
            vk.bind_buffer_memory(handle, memory, 0).unwrap();
            // `vkMapMemory` gives `BUFFER_BYTES` aligned bytes, which is what is written here.
            let words =
                vk.map_memory(memory, 0, BUFFER_BYTES, <_>::default()).unwrap().cast::<u32>();
            words.write_bytes(0, BUFFER_WORDS);
            Buffer { handle, words }
        }
    }

    /// The layout of a set with one binding, for all stages.
    pub fn set_layout(
        &self,
        kind: vk::DescriptorType,
        count: u32,
        flags: vk::DescriptorSetLayoutCreateFlags,
    ) -> vk::DescriptorSetLayout {
        let binding = vk::DescriptorSetLayoutBinding::default().descriptor_type(kind);
        let bindings = [binding.descriptor_count(count).stage_flags(vk::ShaderStageFlags::ALL)];
        let info = vk::DescriptorSetLayoutCreateInfo::default().flags(flags).bindings(&bindings);
        let layout = unsafe { self.vk.create_descriptor_set_layout(&info, None) };
        self.own(layout, ash::Device::destroy_descriptor_set_layout)
    }

    pub fn layout(
        &self,
        sets: &[vk::DescriptorSetLayout],
        ranges: &[vk::PushConstantRange],
    ) -> vk::PipelineLayout {
        let info = vk::PipelineLayoutCreateInfo::default().set_layouts(sets);
        let layout =
            unsafe { self.vk.create_pipeline_layout(&info.push_constant_ranges(ranges), None) };
        self.own(layout, ash::Device::destroy_pipeline_layout)
    }

    /// A set with so many descriptors of one type, none of which is written.
    pub fn blank_set(&self, kind: vk::DescriptorType, count: u32) -> vk::DescriptorSet {
        let sizes = [vk::DescriptorPoolSize { ty: kind, descriptor_count: count }];
        let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
        let layouts = [self.set_layout(kind, count, <_>::default())];
        unsafe {
            let pool = self.vk.create_descriptor_pool(&info, None);
            let pool = self.own(pool, ash::Device::destroy_descriptor_pool);
            let info = vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool);
            self.vk.allocate_descriptor_sets(&info.set_layouts(&layouts)).unwrap()[0]
        }
    }

    /// A set with one descriptor.
    pub fn set(&self, kind: vk::DescriptorType, of: vk::DescriptorBufferInfo) -> vk::DescriptorSet {
        let (set, infos) = (self.blank_set(kind, 1), [of]);
        let write = vk::WriteDescriptorSet::default().dst_set(set).descriptor_type(kind);
        unsafe { self.vk.update_descriptor_sets(&[write.buffer_info(&infos)], &[]) };
        set
    }

    pub fn data(&self, sets: u32) -> Data {
        self.data_with(sets, &[])
    }

    pub fn data_with(&self, sets: u32, ranges: &[vk::PushConstantRange]) -> Data {
        let (kind, buffer) = (vk::DescriptorType::STORAGE_BUFFER, self.buffer());
        buffer.write(0, &[INPUT.to_bits()]);
        let set_layout = self.set_layout(kind, 1, <_>::default());
        let layout = self.layout(&vec![set_layout; sets as usize], ranges);
        let sets = (0..sets).map(|_| self.set(kind, buffer.first(BUFFER_BYTES))).collect();
        Data { buffer, set_layout, layout, sets }
    }

    pub fn limits(&self) -> vk::PhysicalDeviceLimits {
        unsafe { self.instance.get_physical_device_properties(self.physical) }.limits
    }

    /// A command buffer with a pool of its own.
    pub fn commands(&self, level: vk::CommandBufferLevel) -> vk::CommandBuffer {
        let resets = vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER;
        unsafe {
            let pool = self
                .vk
                .create_command_pool(&vk::CommandPoolCreateInfo::default().flags(resets), None);
            let pool = self.own(pool, ash::Device::destroy_command_pool);
            let info = vk::CommandBufferAllocateInfo::default().command_pool(pool).level(level);
            self.vk.allocate_command_buffers(&info.command_buffer_count(1)).unwrap()[0]
        }
    }

    /// Records a command buffer anew, so that it may be in flight several times. `within` is for a
    /// secondary one that continues a render pass.
    pub fn record_into(
        &self,
        commands: vk::CommandBuffer,
        within: Option<vk::CommandBufferInheritanceInfo>,
        fill: impl FnOnce(vk::CommandBuffer),
    ) -> vk::CommandBuffer {
        let mut flags = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
        if within.is_some() {
            flags |= vk::CommandBufferUsageFlags::RENDER_PASS_CONTINUE;
        }
        let inheritance = within.unwrap_or_default();
        let begin =
            vk::CommandBufferBeginInfo::default().flags(flags).inheritance_info(&inheritance);
        unsafe { self.vk.begin_command_buffer(commands, &begin) }.unwrap();
        fill(commands);
        unsafe { self.vk.end_command_buffer(commands) }.unwrap();
        commands
    }

    pub fn record_at(
        &self,
        level: vk::CommandBufferLevel,
        fill: impl FnOnce(vk::CommandBuffer),
    ) -> vk::CommandBuffer {
        self.record_into(self.commands(level), None, fill)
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

impl Buffer {
    pub fn first(&self, bytes: u64) -> vk::DescriptorBufferInfo {
        vk::DescriptorBufferInfo { buffer: self.handle, offset: 0, range: bytes }
    }

    pub fn read(&self, first: usize, count: usize) -> Vec<u32> {
        assert!(first + count <= BUFFER_WORDS);
        // SAFETY: these words are mapped while the `App` lives. The scenarios read them only after
        // a barrier to the host and a wait for the work.
        unsafe { std::slice::from_raw_parts(self.words.add(first), count) }.to_vec()
    }

    pub fn write(&self, first: usize, words: &[u32]) {
        assert!(first + words.len() <= BUFFER_WORDS);
        // SAFETY: these words are mapped while the `App` lives. The scenarios write them only while
        // no work that uses the buffer is under way.
        unsafe { self.words.add(first).copy_from(words.as_ptr(), words.len()) }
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
        let results = self.buffer.read(1, count);
        self.buffer.write(1, &vec![0; count]);
        results
    }

    /// Checks what `square.comp` has written.
    pub fn check_squares(&self, factor: f32) {
        assert_eq!(self.take_results(64), [(INPUT * INPUT * factor).to_bits(); 64]);
    }
}
