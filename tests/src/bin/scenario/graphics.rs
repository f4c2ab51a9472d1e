//! Scenarios that draw or present.

use ash::vk::{self, GraphicsPipelineLibraryFlagsEXT as Subset, ShaderStageFlags as Stage};
use ash::{ext, khr};
use ulpscope_tests::glsl;

use crate::app::{App, Setup, chain, spirv, stage};
use crate::canvas::{Canvas, transition};
use crate::compute::{self, own};

pub fn stages_of(
    app: &App,
    files: &[(Stage, &str)],
) -> Vec<vk::PipelineShaderStageCreateInfo<'static>> {
    files.iter().map(|&(flag, name)| stage(flag, app.module(&spirv(name)))).collect()
}

const PLAIN: [(Stage, &str); 2] = [(Stage::VERTEX, "cover.vert"), (Stage::FRAGMENT, "square.frag")];

/// The same draw with a render pass and with dynamic rendering.
pub fn render_passes() {
    let features = vk::PhysicalDeviceVulkan13Features::default().dynamic_rendering(true);
    let app = App::with(Setup { chain: chain(&features), ..<_>::default() });
    let (canvas, stages) = (Canvas::new(&app), stages_of(&app, &PLAIN));
    for pass in [Some(canvas.render_pass()), None] {
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages);
        canvas.draw(own(&app, canvas.pipeline(info.render_pass(pass.unwrap_or_default()))), pass);
    }
}

/// Links a pipeline from four libraries, whose SPIR-V is inline and has no shader module. They are
/// linked once before that, into a pipeline that is destroyed at once.
pub fn libraries() {
    let features = vk::PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT::default();
    let features = features.graphics_pipeline_library(true);
    let extensions = &[khr::pipeline_library::NAME, ext::graphics_pipeline_library::NAME];
    let app = App::with(Setup { chain: chain(&features), extensions, ..<_>::default() });
    let canvas = Canvas::new(&app);
    let pass = canvas.render_pass();
    let library = |subset: Subset, shader: Option<(Stage, &str)>| {
        let words = shader.map(|(_, name)| spirv(name)).unwrap_or_default();
        let code = vk::ShaderModuleCreateInfo::default().code(&words);
        let inline = |(flag, _)| vk::PipelineShaderStageCreateInfo {
            p_next: chain(&code),
            ..stage(flag, vk::ShaderModule::null())
        };
        let stages = Vec::from_iter(shader.map(inline));
        let mut subset = vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(subset);
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages).render_pass(pass);
        canvas.pipeline(info.flags(vk::PipelineCreateFlags::LIBRARY_KHR).push_next(&mut subset))
    };
    let libraries = [
        library(Subset::VERTEX_INPUT_INTERFACE, None),
        library(Subset::PRE_RASTERIZATION_SHADERS, Some(PLAIN[0])),
        library(Subset::FRAGMENT_SHADER, Some(PLAIN[1])),
        library(Subset::FRAGMENT_OUTPUT_INTERFACE, None),
    ]
    .map(|library| own(&app, library));
    let mut linked = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
    let info = vk::GraphicsPipelineCreateInfo::default().render_pass(pass).push_next(&mut linked);
    unsafe { app.vk.destroy_pipeline(canvas.pipeline(info), None) };
    let pipeline = own(&app, canvas.pipeline(info));
    // If destroying the first pipeline had freed the libraries' counters, this program would be
    // given their memory, and the counts of the two would be mixed.
    compute::once(&app);
    canvas.draw(pipeline, Some(pass));
}

/// Destroys the modules and the layout of two pipelines, and only then uses one of them.
pub fn late_use() {
    let app = App::new();
    let data = app.data(1);
    let (sets, code) = ([data.set_layout], spirv("square.comp"));
    let pipelines = [1.0, 2.0].map(|scale| unsafe {
        let layout = app
            .vk
            .create_pipeline_layout(
                &vk::PipelineLayoutCreateInfo::default().set_layouts(&sets),
                None,
            )
            .unwrap();
        let module = app
            .vk
            .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None)
            .unwrap();
        let pipeline = compute::create(&app, compute::info(&data, module).layout(layout), scale);
        app.vk.destroy_shader_module(module, None);
        app.vk.destroy_pipeline_layout(layout, None);
        own(&app, pipeline)
    });
    compute::run_and_check(&app, &data, pipelines[0], 1.0);
}

/// One module with a vertex, a fragment and a compute entry point, all named `main`.
pub fn entry_points() {
    let app = App::new();
    let module =
        app.module(&glsl::link(&["cover.vert", "square.frag", "square.comp"].map(spirv)).unwrap());
    let (canvas, stages) = (Canvas::new(&app), PLAIN.map(|(flag, _)| stage(flag, module)));
    let (pass, data) = (canvas.render_pass(), &canvas.data);
    let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages).render_pass(pass);
    canvas.draw(own(&app, canvas.pipeline(info)), Some(pass));
    let pipeline = own(&app, compute::create(&app, compute::info(data, module), 1.0));
    compute::run_and_check(&app, data, pipeline, 1.0);
}

/// Tessellation and geometry.
pub fn stages() {
    let more = [
        (Stage::TESSELLATION_CONTROL, "scale.tesc"),
        (Stage::TESSELLATION_EVALUATION, "blend.tese"),
        (Stage::GEOMETRY, "scale.geom"),
    ];
    draw_patches(&[&PLAIN[..], &more].concat(), 3);
}

/// Three patches over one another, which only the fragment shader tells apart.
pub fn primitive_ids() {
    let files = [
        PLAIN[0],
        (Stage::TESSELLATION_CONTROL, "single.tesc"),
        (Stage::TESSELLATION_EVALUATION, "cover.tese"),
        (Stage::FRAGMENT, "third.frag"),
    ];
    draw_patches(&files, 1);
}

fn draw_patches(files: &[(Stage, &str)], points: u32) {
    let features = vk::PhysicalDeviceFeatures::default().tessellation_shader(true);
    let features = vk::PhysicalDeviceFeatures2::default().features(features.geometry_shader(true));
    let app = App::with(Setup { chain: chain(&features), ..<_>::default() });
    let (canvas, stages) = (Canvas::new(&app), stages_of(&app, files));
    let patches = vk::PipelineTessellationStateCreateInfo::default().patch_control_points(points);
    let pass = canvas.render_pass();
    let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages).render_pass(pass);
    canvas.draw(own(&app, canvas.pipeline(info.tessellation_state(&patches))), Some(pass));
}

/// Presents five frames. Frame `n` has two submissions, of `n + 1` workgroups and of none.
pub fn present() {
    let app = App::with(Setup {
        instance_extensions: &[khr::surface::NAME, ext::headless_surface::NAME],
        extensions: &[khr::swapchain::NAME],
        ..<_>::default()
    });
    let swapchains = khr::swapchain::Device::new(&app.instance, &app.vk);
    let data = app.data(1);
    let pipeline = compute::square(&app, &data);
    unsafe {
        let headless = ext::headless_surface::Instance::new(&app.entry, &app.instance);
        let surface = headless.create_headless_surface(&<_>::default(), None).unwrap();
        let info = vk::SwapchainCreateInfoKHR::default().surface(surface).min_image_count(2);
        let info = info.image_format(vk::Format::B8G8R8A8_UNORM).image_array_layers(1);
        let info = info.image_extent(vk::Extent2D { width: 8, height: 8 });
        let info = info.image_usage(vk::ImageUsageFlags::COLOR_ATTACHMENT);
        let info = info.pre_transform(vk::SurfaceTransformFlagsKHR::IDENTITY);
        let info = info.composite_alpha(vk::CompositeAlphaFlagsKHR::OPAQUE);
        let chain = swapchains.create_swapchain(&info.present_mode(vk::PresentModeKHR::FIFO), None);
        let chains = [chain.unwrap()];
        let images = swapchains.get_swapchain_images(chains[0]).unwrap();
        for frame in 0..5 {
            let ready = app.fence();
            let acquired =
                swapchains.acquire_next_image(chains[0], u64::MAX, <_>::default(), ready);
            let index = [acquired.unwrap().0];
            app.vk.wait_for_fences(&[ready], true, u64::MAX).unwrap();
            app.run(
                app.record(|commands| {
                    compute::dispatch(&app, &data, commands, pipeline, frame + 1)
                }),
            );
            let (image, layout) = (images[index[0] as usize], vk::ImageLayout::PRESENT_SRC_KHR);
            app.run(app.record(|commands| transition(&app, commands, image, layout)));
            let info = vk::PresentInfoKHR::default().swapchains(&chains).image_indices(&index);
            let queue = *app.queue.lock().unwrap();
            swapchains.queue_present(queue, &info).unwrap();
            app.vk.queue_wait_idle(queue).unwrap();
        }
        swapchains.destroy_swapchain(chains[0], None);
        khr::surface::Instance::new(&app.entry, &app.instance).destroy_surface(surface, None);
    }
}
