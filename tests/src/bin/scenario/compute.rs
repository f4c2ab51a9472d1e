//! Scenarios that dispatch `square.comp`.

use std::time::Instant;
use std::{fs, thread};

use ash::{ext, vk};
use ulpscope_tests::{glsl, repository};

use crate::app::{App, Data, Setup, chain, spirv, stage};
use crate::debug::Debug;

pub const COMPUTE: vk::ShaderStageFlags = vk::ShaderStageFlags::COMPUTE;

pub fn info(data: &Data, module: vk::ShaderModule) -> vk::ComputePipelineCreateInfo<'static> {
    vk::ComputePipelineCreateInfo::default().stage(stage(COMPUTE, module)).layout(data.layout)
}

/// The caller destroys it.
pub fn create(app: &App, info: vk::ComputePipelineCreateInfo, factor: f32) -> vk::Pipeline {
    let entries = [vk::SpecializationMapEntry { constant_id: 7, offset: 0, size: 4 }];
    let bytes = factor.to_ne_bytes();
    let constants = vk::SpecializationInfo::default().map_entries(&entries).data(&bytes);
    let info = info.stage(info.stage.specialization_info(&constants));
    unsafe { app.vk.create_compute_pipelines(<_>::default(), &[info], None) }.unwrap()[0]
}

pub fn own(app: &App, pipeline: vk::Pipeline) -> vk::Pipeline {
    app.own(Ok(pipeline), ash::Device::destroy_pipeline)
}

pub fn square(app: &App, data: &Data) -> vk::Pipeline {
    own(app, create(app, info(data, app.module(&spirv("square.comp"))), 1.0))
}

pub fn dispatch(
    app: &App,
    data: &Data,
    commands: vk::CommandBuffer,
    pipeline: vk::Pipeline,
    groups: u32,
) {
    data.bind(app, commands, vk::PipelineBindPoint::COMPUTE, pipeline);
    unsafe { app.vk.cmd_dispatch(commands, groups, 1, 1) };
    app.barrier(commands);
}

pub fn run_and_check(app: &App, data: &Data, pipeline: vk::Pipeline, factor: f32) {
    app.run(app.record(|commands| dispatch(app, data, commands, pipeline, 1)));
    data.check_squares(factor);
}

/// One workgroup of 64 invocations.
pub fn once(app: &App) {
    let data = app.data(1);
    run_and_check(app, &data, square(app, &data), 1.0);
}

/// One command buffer, recorded once and run many times.
pub fn frames(count: u32) {
    let app = App::new();
    let data = app.data(1);
    let (pipeline, fence) = (square(&app, &data), app.fence());
    let commands = app.record(|commands| dispatch(&app, &data, commands, pipeline, 1));
    for _ in 0..count {
        app.run_with(commands, fence);
        data.check_squares(1.0);
    }
}

pub fn workgroups(count: u32) {
    let app = App::new();
    let data = app.data(1);
    let pipeline = square(&app, &data);
    app.run(app.record(|commands| dispatch(&app, &data, commands, pipeline, count)));
    data.check_squares(1.0);
}

/// Creates and destroys modules that all differ.
pub fn modules(count: u32) {
    let app = App::new();
    once(&app);
    let mut words = spirv("square.comp");
    for generator in 0..count {
        words[2] = generator;
        let info = vk::ShaderModuleCreateInfo::default().code(&words);
        unsafe {
            app.vk.destroy_shader_module(app.vk.create_shader_module(&info, None).unwrap(), None)
        };
    }
}

/// Creates, runs and destroys the same module and pipeline again and again.
pub fn pipelines(count: u32) {
    let app = App::new();
    let (data, words, fence) = (app.data(1), spirv("square.comp"), app.fence());
    let nothing = app.record(drop);
    for round in 0..count {
        let module = vk::ShaderModuleCreateInfo::default().code(&words);
        let module = unsafe { app.vk.create_shader_module(&module, None) }.unwrap();
        let pipeline = create(&app, info(&data, module), 1.0);
        // Only the first three pipelines and the last are run, because lavapipe compiles at the
        // first dispatch, which is slow. The other rounds still submit an empty command buffer,
        // because lavapipe frees a destroyed pipeline only at the next submission.
        if round < 3 || round + 1 == count {
            run_and_check(&app, &data, pipeline, 1.0);
        } else {
            app.run_with(nothing, fence);
        }
        unsafe {
            app.vk.destroy_shader_module(module, None);
            app.vk.destroy_pipeline(pipeline, None);
        }
    }
}

/// Prints the microseconds of a submission and its wait, while this many programs are alive.
pub fn live_programs(count: u32) {
    const ROUNDS: u32 = 2000;
    let app = App::new();
    let data = app.data(1);
    let info = info(&data, app.module(&spirv("square.comp")));
    let all: Vec<_> = (0..count).map(|n| own(&app, create(&app, info, (n + 1) as f32))).collect();
    let (commands, fence) =
        (app.record(|commands| dispatch(&app, &data, commands, all[0], 1)), app.fence());
    app.run_with(commands, fence);
    let start = Instant::now();
    (0..ROUNDS).for_each(|_| app.run_with(commands, fence));
    println!("{}", start.elapsed().as_secs_f64() * 1e6 / f64::from(ROUNDS));
}

/// A layout that takes every descriptor set that the device has.
pub fn all_sets() {
    let app = App::new();
    let data = app.data(app.limits().max_bound_descriptor_sets);
    run_and_check(&app, &data, square(&app, &data), 1.0);
}

/// Eight threads make, run and destroy three pipelines each, of four programs in all.
pub fn threads() {
    let (app, words) = (&App::new(), &spirv("square.comp"));
    let start = &std::sync::Barrier::new(8);
    thread::scope(|scope| {
        for thread in 0..8u8 {
            scope.spawn(move || {
                let data = app.data(1);
                start.wait();
                for round in 0..3 {
                    let factor = f32::from((thread + round) % 4 + 1);
                    let pipeline = create(app, info(&data, app.module(words)), factor);
                    run_and_check(app, &data, pipeline, factor);
                    unsafe { app.vk.destroy_pipeline(pipeline, None) };
                }
            });
        }
    });
}

/// The shader as SPIR-V 1.0 to 1.6, and under the Vulkan memory model without its device scope.
pub fn spirv_versions() {
    let mut newer = vk::PhysicalDeviceVulkan13Features::default().maintenance4(true);
    let mut features = vk::PhysicalDeviceVulkan12Features::default().vulkan_memory_model(true);
    features.p_next = std::ptr::from_mut(&mut newer).cast();
    let app = App::with(Setup { chain: chain(&features), ..<_>::default() });
    let (data, path) = (app.data(1), repository("shaders/scenarios/square.comp"));
    let versions = (0..=6).map(|minor| (format!("spirv1.{minor}"), "-DDEFAULT_MODEL"));
    for (version, model) in versions.chain([("spirv1.5".into(), "-DVULKAN_MODEL")]) {
        let words = glsl::compile(&path, &["--target-env", &version, model]).unwrap();
        run_and_check(
            &app,
            &data,
            own(&app, create(&app, info(&data, app.module(&words)), 1.0)),
            1.0,
        );
    }
}

/// Two pipelines in one call, the second a derivative of the first by its index.
pub fn batch() {
    let app = App::new();
    let data = app.data(1);
    let info = info(&data, app.module(&spirv("square.comp"))).base_pipeline_index(-1);
    let infos = [
        info.flags(vk::PipelineCreateFlags::ALLOW_DERIVATIVES),
        info.flags(vk::PipelineCreateFlags::DERIVATIVE).base_pipeline_index(0),
    ];
    for pipeline in
        unsafe { app.vk.create_compute_pipelines(<_>::default(), &infos, None) }.unwrap()
    {
        run_and_check(&app, &data, own(&app, pipeline), 1.0);
    }
}

/// Loads a pipeline cache from a file, and stores it again afterwards. The pipeline is first
/// requested from the cache alone, and is compiled only if that fails.
pub fn cache(path: &str) {
    let features =
        vk::PhysicalDeviceVulkan13Features::default().pipeline_creation_cache_control(true);
    let app = App::with(Setup { chain: chain(&features), ..<_>::default() });
    let (data, stored) = (app.data(1), fs::read(path).unwrap_or_default());
    let info = info(&data, app.module(&spirv("square.comp")));
    unsafe {
        let cache = vk::PipelineCacheCreateInfo::default().initial_data(&stored);
        let cache = app
            .own(app.vk.create_pipeline_cache(&cache, None), ash::Device::destroy_pipeline_cache);
        let create = |info| app.vk.create_compute_pipelines(cache, &[info], None);
        let cached = create(info.flags(vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED));
        run_and_check(&app, &data, own(&app, cached.or_else(|_| create(info)).unwrap()[0]), 1.0);
        fs::write(path, app.vk.get_pipeline_cache_data(cache).unwrap()).unwrap();
    }
}

/// Names the module before the pipeline is made, and the pipeline after.
pub fn names() {
    let app = App::with(Setup { instance_extensions: &[ext::debug_utils::NAME], ..<_>::default() });
    let (debug, data, module) = (Debug::of(&app), app.data(1), app.module(&spirv("square.comp")));
    debug.name(module, "Brightness");
    let pipeline = own(&app, create(&app, info(&data, module), 1.0));
    debug.name(pipeline, "Exposure pass");
    run_and_check(&app, &data, pipeline, 1.0);
}
