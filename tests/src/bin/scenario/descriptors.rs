//! Scenarios that hand buffers to `triple.comp` in each way that Vulkan has.

use ash::khr::push_descriptor;
use ash::vk::{self, DescriptorSetLayoutCreateFlags as Flags, DescriptorType as Type};
use ulpscope_trace::work::MAX_DESCRIPTOR_ARRAY;

use crate::app::{App, Buffer, Setup, chain, spirv_with, stage};
use crate::compute::{self, COMPUTE, own};
use crate::debug::Debug;
use crate::rig;

const POINT: vk::PipelineBindPoint = vk::PipelineBindPoint::COMPUTE;
const STORAGE: Type = Type::STORAGE_BUFFER;
/// What the shader declares of a buffer.
const BYTES: u64 = 16;

#[derive(Clone, Copy)]
struct Kernel<'a> {
    app: &'a App,
    layout: vk::PipelineLayout,
    pipeline: vk::Pipeline,
}

impl<'a> Kernel<'a> {
    fn new(app: &'a App, sets: &[vk::DescriptorSetLayout], macros: &[(&str, u32)]) -> Kernel<'a> {
        let (layout, module) =
            (app.layout(sets, &[]), app.module(&spirv_with("triple.comp", macros)));
        let info = vk::ComputePipelineCreateInfo::default().stage(stage(COMPUTE, module));
        Kernel { app, layout, pipeline: own(app, compute::create(app, info.layout(layout), 1.0)) }
    }

    fn bind(
        self,
        commands: vk::CommandBuffer,
        first: u32,
        sets: &[vk::DescriptorSet],
        offsets: &[u32],
    ) {
        unsafe {
            self.app.vk.cmd_bind_descriptor_sets(commands, POINT, self.layout, first, sets, offsets)
        };
    }

    fn push(self, commands: vk::CommandBuffer, set: u32, buffer: &Buffer) {
        let (pusher, infos) =
            (push_descriptor::Device::new(&self.app.instance, &self.app.vk), [buffer.first(BYTES)]);
        let write = vk::WriteDescriptorSet::default().descriptor_type(STORAGE).buffer_info(&infos);
        unsafe { pusher.cmd_push_descriptor_set(commands, POINT, self.layout, set, &[write]) };
    }

    fn dispatch(self, commands: vk::CommandBuffer) {
        unsafe {
            self.app.vk.cmd_bind_pipeline(commands, POINT, self.pipeline);
            self.app.vk.cmd_dispatch(commands, 1, 1, 1);
        }
        self.app.barrier(commands);
    }
}

fn first_float(buffer: &Buffer) -> f32 {
    f32::from_bits(buffer.read(0, 1)[0])
}

fn set_by_template(app: &App, buffer: &Buffer) -> vk::DescriptorSet {
    let entry = vk::DescriptorUpdateTemplateEntry::default().descriptor_type(STORAGE);
    let entries = [entry.descriptor_count(1).offset(size_of::<vk::DescriptorBufferInfo>())];
    let info =
        vk::DescriptorUpdateTemplateCreateInfo::default().descriptor_update_entries(&entries);
    let info = info.descriptor_set_layout(app.set_layout(STORAGE, 1, Flags::empty()));
    let (set, data) = (app.blank_set(STORAGE, 1), [<_>::default(), buffer.first(BYTES)]);
    unsafe {
        let template = app.vk.create_descriptor_update_template(&info, None);
        let template = app.own(template, ash::Device::destroy_descriptor_update_template);
        app.vk.update_descriptor_set_with_template(set, template, chain(&data));
    }
    set
}

fn copy_of(app: &App, original: vk::DescriptorSet) -> vk::DescriptorSet {
    let set = app.blank_set(STORAGE, 1);
    let copy = vk::CopyDescriptorSet::default().src_set(original).dst_set(set).descriptor_count(1);
    unsafe { app.vk.update_descriptor_sets(&[], &[copy]) };
    set
}

/// A value goes from the buffer `a` to `e`, through dispatches that are labelled by how they are
/// given their buffers. Then `c` is cleared and read again.
pub fn data_flow() {
    let app = &rig::app(Setup { optional_extensions: &[push_descriptor::NAME], ..<_>::default() });
    let debug = Debug::of(app);
    let [a, b, c, d, e] = ["a", "b", "c", "d", "e"].map(|name| {
        let buffer = app.buffer();
        debug.name(buffer.handle, name);
        buffer
    });
    a.write(256 / 4, &[1f32.to_bits()]);
    let [plain, pushed] =
        [Flags::empty(), Flags::PUSH_DESCRIPTOR_KHR].map(|it| app.set_layout(STORAGE, 1, it));
    let dynamic = app.set_layout(Type::STORAGE_BUFFER_DYNAMIC, 1, Flags::empty());
    let [by_offsets, by_sets, by_pushes] =
        [[dynamic; 2], [plain; 2], [plain, pushed]].map(|sets| Kernel::new(app, &sets, &[]));
    let dynamic_sets = [&a, &b].map(|it| app.set(Type::STORAGE_BUFFER_DYNAMIC, it.first(BYTES)));
    let [set_c, set_d] = [&c, &d].map(|buffer| set_by_template(app, buffer));
    let copied_sets = [set_c, set_d].map(|set| copy_of(app, set));
    app.run(app.record(|commands| unsafe {
        let dispatch =
            |label, kernel: Kernel| debug.label(commands, label, || kernel.dispatch(commands));
        by_offsets.bind(commands, 0, &dynamic_sets, &[256, 512]);
        dispatch("offsets", by_offsets);
        by_offsets.bind(commands, 0, &dynamic_sets, &[256, 0]);
        dispatch("elsewhere", by_offsets);
        let region = vk::BufferCopy { src_offset: 512, dst_offset: 0, size: 4 };
        app.vk.cmd_copy_buffer(commands, b.handle, c.handle, &[region]);
        app.barrier(commands);
        by_sets.bind(commands, 0, &[set_c, set_d], &[]);
        dispatch("template", by_sets);
        by_pushes.bind(commands, 0, &[set_d], &[]);
        by_pushes.push(commands, 1, &e);
        dispatch("push", by_pushes);
        app.vk.cmd_fill_buffer(commands, c.handle, 0, vk::WHOLE_SIZE, 0);
        app.barrier(commands);
        by_sets.bind(commands, 0, &copied_sets, &[]);
        dispatch("copy", by_sets);
    }));
    assert_eq!([&d, &e].map(first_float), [0.0, 27.0]);
}

/// Dispatches with the longest array of descriptors that is followed, with a longer one, and with
/// a buffer address.
pub fn unknown_resources() {
    let features = vk::PhysicalDeviceVulkan12Features::default().buffer_device_address(true);
    let app = &rig::app(Setup { chain: chain(&features), ..<_>::default() });
    let (buffers, plain) =
        ([app.buffer(), app.buffer()], app.set_layout(STORAGE, 1, Flags::empty()));
    let sets = buffers.each_ref().map(|buffer| app.set(STORAGE, buffer.first(BYTES)));
    let info = vk::BufferViewCreateInfo::default().buffer(app.buffer().handle).range(BYTES);
    let view = unsafe { app.vk.create_buffer_view(&info.format(vk::Format::R32_SFLOAT), None) };
    let (view, kind) =
        (app.own(view, ash::Device::destroy_buffer_view), Type::UNIFORM_TEXEL_BUFFER);
    buffers[0].write(0, &[1f32.to_bits()]);
    app.run(app.record(|commands| {
        for count in [MAX_DESCRIPTOR_ARRAY, MAX_DESCRIPTOR_ARRAY + 1] {
            let (table, views) = (app.blank_set(kind, count), vec![view; count as usize]);
            let write = vk::WriteDescriptorSet::default().dst_set(table).descriptor_type(kind);
            unsafe { app.vk.update_descriptor_sets(&[write.texel_buffer_view(&views)], &[]) };
            let layouts = [plain, plain, app.set_layout(kind, count, Flags::empty())];
            let kernel = Kernel::new(app, &layouts, &[("TABLE", count)]);
            kernel.bind(commands, 0, &[sets[0], sets[1], table], &[]);
            kernel.dispatch(commands);
        }
        Kernel::new(app, &[plain; 2], &[("ADDRESS", 1)]).dispatch(commands);
    }));
    assert_eq!(first_float(&buffers[1]), 3.0);
}

/// Binds every set once, and pushes the third where the driver can. They stay bound while a kernel
/// with a shorter layout runs, and one that leaves the last set unused.
pub fn sets_left_bound() {
    let app = &rig::app(Setup { optional_extensions: &[push_descriptor::NAME], ..<_>::default() });
    let (count, pushes) = (app.limits().max_bound_descriptor_sets, app.has(push_descriptor::NAME));
    let buffers = Vec::from_iter((0..count).map(|_| app.buffer()));
    let sets = Vec::from_iter(buffers.iter().map(|buffer| app.set(STORAGE, buffer.first(BYTES))));
    let plain = vec![app.set_layout(STORAGE, 1, Flags::empty()); count as usize];
    let mut layouts = plain.clone();
    if pushes {
        layouts[2] = app.set_layout(STORAGE, 1, Flags::PUSH_DESCRIPTOR_KHR);
    }
    let kernel = |layouts, from, to| Kernel::new(app, layouts, &[("FROM", from), ("TO", to)]);
    let (earlier, short) = (kernel(&plain, 0, 1), kernel(&layouts[..2], 0, 1));
    let (middle, last) = (kernel(&layouts, 1, 2), kernel(&layouts, 2, count - 1));
    let decoy = app.set(STORAGE, app.buffer().first(BYTES));
    buffers[0].write(0, &[1f32.to_bits()]);
    app.run(app.record(|commands| {
        earlier.bind(commands, 0, &[sets[0], sets[1], decoy, decoy], &[]);
        match pushes {
            true => last.push(commands, 2, &buffers[2]),
            false => last.bind(commands, 2, &sets[2..3], &[]),
        }
        last.bind(commands, 3, &sets[3..], &[]);
        [short, middle, last].into_iter().for_each(|kernel| kernel.dispatch(commands));
    }));
    assert_eq!(first_float(&buffers[count as usize - 1]), 27.0);
}
