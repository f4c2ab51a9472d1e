//! Scenarios for what no driver here can run. On Khronos's mock driver the calls are made and
//! validated, but no shader executes.

use std::ffi::CStr;

use ash::vk::{self, ShaderStageFlags as Stage};
use ash::{ext, khr};

use crate::app::{App, Setup, chain, spirv};
use crate::canvas::{AREA, Canvas};
use crate::compute::{self, COMPUTE, own};
use crate::graphics::stages_of;

fn app_with<T>(features: &T, extensions: &[&CStr]) -> App {
    App::with(Setup { chain: chain(features), extensions, ..<_>::default() })
}

/// Makes a shader object from SPIR-V, another from its binary, and a third from a foreign binary.
/// The first is dispatched. It prints the answer to a foreign binary with push constants.
pub fn shader_objects() {
    let features = vk::PhysicalDeviceShaderObjectFeaturesEXT::default().shader_object(true);
    let app = app_with(&features, &[ext::shader_object::NAME]);
    let objects = ext::shader_object::Device::new(&app.instance, &app.vk);
    let data = app.data(1);
    let (layouts, code) = ([data.set_layout], ulpscope_tests::glsl::bytes(&spirv("square.comp")));
    let entries = [vk::SpecializationMapEntry { constant_id: 7, offset: 4, size: 4 }];
    let bytes = [[0; 4], 2f32.to_ne_bytes()].concat();
    let constants = vk::SpecializationInfo::default().map_entries(&entries).data(&bytes);
    let info = vk::ShaderCreateInfoEXT::default().stage(COMPUTE).set_layouts(&layouts);
    unsafe {
        let from_spirv = info.code_type(vk::ShaderCodeTypeEXT::SPIRV).code(&code).name(c"main");
        let first = objects.create_shaders(&[from_spirv.specialization_info(&constants)], None);
        let first = first.unwrap()[0];
        let binary = objects.get_shader_binary_data(first).unwrap();
        let foreign: Vec<u8> = binary.iter().map(|byte| !byte).collect();
        app.run(app.record(|commands| {
            objects.cmd_bind_shaders(commands, &[COMPUTE], &[first]);
            let point = vk::PipelineBindPoint::COMPUTE;
            app.vk.cmd_bind_descriptor_sets(commands, point, data.layout, 0, &data.sets, &[]);
            app.vk.cmd_dispatch(commands, 1, 1, 1);
        }));
        objects.destroy_shader(first, None);
        let info = info.code_type(vk::ShaderCodeTypeEXT::BINARY);
        for shader in
            objects.create_shaders(&[info.code(&binary), info.code(&foreign)], None).unwrap()
        {
            objects.destroy_shader(shader, None);
        }
        let ranges = [vk::PushConstantRange::default().stage_flags(COMPUTE).size(4)];
        match objects.create_shaders(&[info.code(&foreign).push_constant_ranges(&ranges)], None) {
            Ok(shaders) => objects.destroy_shader(shaders[0], None),
            Err((_, result)) => println!("{result:?}"),
        }
    }
}

/// A ray tracing pipeline, through a deferred operation.
pub fn ray_tracing() {
    let features =
        vk::PhysicalDeviceRayTracingPipelineFeaturesKHR::default().ray_tracing_pipeline(true);
    let extensions = [
        khr::ray_tracing_pipeline::NAME,
        khr::acceleration_structure::NAME,
        khr::deferred_host_operations::NAME,
    ];
    let app = app_with(&features, &extensions);
    let stages = stages_of(&app, &[(Stage::RAYGEN_KHR, "square.rgen")]);
    let none = vk::SHADER_UNUSED_KHR;
    let group = vk::RayTracingShaderGroupCreateInfoKHR::default().closest_hit_shader(none);
    let groups = [group.any_hit_shader(none).intersection_shader(none)];
    let info = vk::RayTracingPipelineCreateInfoKHR::default().stages(&stages).groups(&groups);
    let data = app.data(1);
    let info = info.layout(data.layout);
    let operations = khr::deferred_host_operations::Device::new(&app.instance, &app.vk);
    let rays = khr::ray_tracing_pipeline::Device::new(&app.instance, &app.vk);
    let create = rays.fp().create_ray_tracing_pipelines_khr;
    let (mut pipeline, no_cache) = (vk::Pipeline::null(), vk::PipelineCache::null());
    unsafe {
        let operation = operations.create_deferred_operation(None).unwrap();
        let result =
            create(app.vk.handle(), operation, no_cache, 1, &info, std::ptr::null(), &mut pipeline);
        assert!([vk::Result::SUCCESS, vk::Result::OPERATION_NOT_DEFERRED_KHR].contains(&result));
        operations.destroy_deferred_operation(operation, None);
    }
    let (rays, table) = (rays.fp(), &vk::StridedDeviceAddressRegionKHR::default());
    app.run(app.record(|commands| unsafe {
        data.bind(&app, commands, vk::PipelineBindPoint::RAY_TRACING_KHR, own(&app, pipeline));
        (rays.cmd_trace_rays_khr)(commands, table, table, table, table, 4, 2, 1);
        (rays.cmd_trace_rays_indirect_khr)(commands, table, table, table, table, 0);
    }));
}

pub fn mesh() {
    let mut newer = vk::PhysicalDeviceVulkan13Features::default().maintenance4(true);
    let mut features = vk::PhysicalDeviceMeshShaderFeaturesEXT::default().task_shader(true);
    features.p_next = std::ptr::from_mut(&mut newer).cast();
    let app = app_with(&features.mesh_shader(true), &[ext::mesh_shader::NAME]);
    let files = [
        (Stage::TASK_EXT, "launch.task"),
        (Stage::MESH_EXT, "cover.mesh"),
        (Stage::FRAGMENT, "square.frag"),
    ];
    let (canvas, stages) = (Canvas::new(&app), stages_of(&app, &files));
    let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages);
    let (pass, buffer) = (canvas.pass(canvas.render_pass()), canvas.data.buffer.handle);
    let pipeline = own(&app, canvas.pipeline(info.render_pass(pass.handle)));
    let meshes = ext::mesh_shader::Device::new(&app.instance, &app.vk);
    app.run(app.record(|commands| unsafe {
        canvas.begin(commands, Some(pass), AREA, vk::SubpassContents::INLINE);
        canvas.data.bind(&app, commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
        meshes.cmd_draw_mesh_tasks(commands, 1, 1, 1);
        meshes.cmd_draw_mesh_tasks_indirect(commands, buffer, 4, 1, 12);
        meshes.cmd_draw_mesh_tasks_indirect_count(commands, buffer, 4, buffer, 4, 1, 12);
        canvas.end(commands, Some(pass));
    }));
}

/// Asks for a pipeline by its module's identifier, and by the module if that fails.
pub fn identifier() {
    let mut control =
        vk::PhysicalDeviceVulkan13Features::default().pipeline_creation_cache_control(true);
    let mut features = vk::PhysicalDeviceShaderModuleIdentifierFeaturesEXT::default()
        .shader_module_identifier(true);
    features.p_next = std::ptr::from_mut(&mut control).cast();
    let app = app_with(&features, &[ext::shader_module_identifier::NAME]);
    let data = app.data(1);
    let identifier =
        vk::PipelineShaderStageModuleIdentifierCreateInfoEXT::default().identifier(&[1; 16]);
    let mut info = compute::info(&data, vk::ShaderModule::null());
    info.stage.p_next = chain(&identifier);
    let info = info.flags(vk::PipelineCreateFlags::FAIL_ON_PIPELINE_COMPILE_REQUIRED);
    match unsafe { app.vk.create_compute_pipelines(<_>::default(), &[info], None) } {
        Ok(pipelines) => own(&app, pipelines[0]),
        Err((pipelines, result)) => {
            assert_eq!(
                (pipelines[0], result),
                (vk::Pipeline::null(), vk::Result::PIPELINE_COMPILE_REQUIRED)
            );
            println!("compile required");
            compute::square(&app, &data)
        }
    };
}

/// A pipeline whose binary the application means to store, by `VK_KHR_pipeline_binary`.
pub fn captured() {
    let features = vk::PhysicalDeviceMaintenance5FeaturesKHR::default().maintenance5(true);
    let app = app_with(&features, &[khr::maintenance5::NAME, c"VK_KHR_pipeline_binary"]);
    let capture_data = vk::PipelineCreateFlags2KHR::from_raw(1 << 31);
    let mut flags = vk::PipelineCreateFlags2CreateInfoKHR::default().flags(capture_data);
    let info = compute::info(&app.data(1), app.module(&spirv("square.comp"))).push_next(&mut flags);
    own(
        &app,
        unsafe { app.vk.create_compute_pipelines(<_>::default(), &[info], None) }.unwrap()[0],
    );
}

/// Enables `VK_EXT_buffer_device_address`, which may not be combined with the core feature that the
/// layer would otherwise turn on.
pub fn ext_addresses() {
    let features = vk::PhysicalDeviceVulkan12Features::default();
    let app = app_with(&features, &[ext::buffer_device_address::NAME]);
    compute::square(&app, &app.data(1));
}

pub fn protected() {
    let features = vk::PhysicalDeviceProtectedMemoryFeatures::default().protected_memory(true);
    let queue_flags = vk::DeviceQueueCreateFlags::PROTECTED;
    let app = App::with(Setup { chain: chain(&features), queue_flags, ..<_>::default() });
    compute::square(&app, &app.data(1));
}

/// Creates a pipeline from a truncated module. This breaks Vulkan's rules on purpose, and is safe
/// only on the mock driver, which never reads the code.
pub fn damaged() {
    let (app, words) = (App::new(), spirv("square.comp"));
    let info = compute::info(&app.data(1), app.module(&words[..words.len() - 9]));
    own(
        &app,
        unsafe { app.vk.create_compute_pipelines(<_>::default(), &[info], None) }.unwrap()[0],
    );
}
