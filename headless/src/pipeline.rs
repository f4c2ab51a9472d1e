//! The descriptor set, render pass and pipeline of a job.

use ash::{Device, vk};

use crate::resources::{Buffer, Image, Scope};
use crate::{Draw, During, Error, Job};

pub struct Bindings {
    pub layout: vk::PipelineLayout,
    pub set: vk::DescriptorSet,
}

/// The attachments of a draw. The pass leaves the colour image ready to be copied.
pub struct Canvas {
    pub color: Image,
    pub pass: vk::RenderPass,
    pub framebuffer: vk::Framebuffer,
    has_depth: bool,
}

const TYPES: [vk::DescriptorType; 3] = [
    vk::DescriptorType::STORAGE_BUFFER,
    vk::DescriptorType::STORAGE_BUFFER,
    vk::DescriptorType::COMBINED_IMAGE_SAMPLER,
];

impl Bindings {
    pub fn new(scope: &Scope, buffers: [&Buffer; 2], texture: &Image) -> Result<Self, Error> {
        let bindings = Self::allocate(scope)?;
        let info = vk::SamplerCreateInfo::default()
            .mag_filter(vk::Filter::LINEAR)
            .min_filter(vk::Filter::LINEAR);
        // SAFETY: the sampler uses no optional feature, so its create info is valid on every
        // device.
        let created = unsafe { scope.device.create_sampler(&info, None) };
        let image = [vk::DescriptorImageInfo {
            sampler: scope.own("vkCreateSampler", created, Device::destroy_sampler)?,
            image_view: texture.view,
            image_layout: vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL,
        }];
        let [input, output] = buffers.map(|buffer| {
            [vk::DescriptorBufferInfo::default().buffer(buffer.handle).range(vk::WHOLE_SIZE)]
        });
        let write = |binding: u32| {
            vk::WriteDescriptorSet::default()
                .dst_set(bindings.set)
                .dst_binding(binding)
                .descriptor_type(TYPES[binding as usize])
        };
        let writes = [
            write(0).buffer_info(&input),
            write(1).buffer_info(&output),
            write(2).image_info(&image),
        ];
        // SAFETY: each write has the descriptor type of its binding, and names a live resource with
        // the matching usage. The set is new, so no command buffer or other thread is using it.
        unsafe { scope.device.update_descriptor_sets(&writes, &[]) };
        Ok(bindings)
    }

    fn allocate(scope: &Scope) -> Result<Self, Error> {
        let binding = |(index, kind)| {
            vk::DescriptorSetLayoutBinding::default()
                .binding(index)
                .descriptor_type(kind)
                .descriptor_count(1)
                .stage_flags(vk::ShaderStageFlags::ALL)
        };
        let bindings: Vec<_> = (0..).zip(TYPES).map(binding).collect();
        let sizes = TYPES.map(|ty| vk::DescriptorPoolSize { ty, descriptor_count: 1 });
        let device = scope.device;
        // SAFETY: each create info points to locals that outlive its call, and to objects that the
        // scope keeps alive. The pool has room for exactly this one set, and no other thread knows
        // it.
        unsafe {
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            let created = device.create_descriptor_set_layout(&info, None);
            let destroy = Device::destroy_descriptor_set_layout;
            let sets = [scope.own("vkCreateDescriptorSetLayout", created, destroy)?];
            let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
            let created = device.create_pipeline_layout(&info, None);
            let layout =
                scope.own("vkCreatePipelineLayout", created, Device::destroy_pipeline_layout)?;
            let info = vk::DescriptorPoolCreateInfo::default().max_sets(1).pool_sizes(&sizes);
            let created = device.create_descriptor_pool(&info, None);
            let pool =
                scope.own("vkCreateDescriptorPool", created, Device::destroy_descriptor_pool)?;
            let info =
                vk::DescriptorSetAllocateInfo::default().descriptor_pool(pool).set_layouts(&sets);
            let set = device.allocate_descriptor_sets(&info).during("vkAllocateDescriptorSets")?[0];
            Ok(Bindings { layout, set })
        }
    }
}

impl Canvas {
    pub fn new(scope: &Scope, draw: &Draw) -> Result<Self, Error> {
        let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::TRANSFER_SRC;
        let color = scope.image(draw.size, draw.format.vulkan(), usage)?;
        let mut views = vec![color.view];
        if let Some(depth) = draw.depth {
            let usage = vk::ImageUsageFlags::DEPTH_STENCIL_ATTACHMENT;
            views.push(scope.image(draw.size, depth.vulkan(), usage)?.view);
        }
        let pass = render_pass(scope, draw)?;
        let info = vk::FramebufferCreateInfo::default()
            .render_pass(pass)
            .attachments(&views)
            .width(color.extent.width)
            .height(color.extent.height)
            .layers(1);
        // SAFETY: the views are in the order of the pass's attachments, and have their formats and
        // usages. All have the framebuffer's size, because both are made from the same `draw`.
        let created = unsafe { scope.device.create_framebuffer(&info, None) };
        let framebuffer = scope.own("vkCreateFramebuffer", created, Device::destroy_framebuffer)?;
        Ok(Canvas { color, pass, framebuffer, has_depth: draw.depth.is_some() })
    }
}

fn render_pass(scope: &Scope, draw: &Draw) -> Result<vk::RenderPass, Error> {
    let attachment = |format, final_layout| {
        vk::AttachmentDescription::default()
            .format(format)
            .samples(vk::SampleCountFlags::TYPE_1)
            .load_op(vk::AttachmentLoadOp::CLEAR)
            .stencil_load_op(vk::AttachmentLoadOp::DONT_CARE)
            .stencil_store_op(vk::AttachmentStoreOp::DONT_CARE)
            .final_layout(final_layout)
    };
    let color = [vk::AttachmentReference {
        attachment: 0,
        layout: vk::ImageLayout::COLOR_ATTACHMENT_OPTIMAL,
    }];
    let depth = vk::AttachmentReference {
        attachment: 1,
        layout: vk::ImageLayout::DEPTH_STENCIL_ATTACHMENT_OPTIMAL,
    };
    let mut attachments =
        vec![attachment(draw.format.vulkan(), vk::ImageLayout::TRANSFER_SRC_OPTIMAL)];
    let mut subpasses = [vk::SubpassDescription::default().color_attachments(&color)];
    if let Some(format) = draw.depth {
        attachments.push(attachment(format.vulkan(), depth.layout));
        subpasses[0] = subpasses[0].depth_stencil_attachment(&depth);
    }
    let info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    // SAFETY: the subpass refers to attachment 1 only if a depth attachment was added, and all that
    // `info` points to outlives the call.
    let created = unsafe { scope.device.create_render_pass(&info, None) };
    scope.own("vkCreateRenderPass", created, Device::destroy_render_pass)
}

/// Creates the job's shader modules and its pipeline.
pub fn create(
    scope: &Scope,
    job: &Job,
    layout: vk::PipelineLayout,
    canvas: Option<&Canvas>,
) -> Result<vk::Pipeline, Error> {
    let entry = |(index, &(constant_id, _)): (u32, &(u32, u32))| vk::SpecializationMapEntry {
        constant_id,
        offset: 4 * index,
        size: 4,
    };
    let entries: Vec<_> = (0..).zip(&job.specialization).map(entry).collect();
    let data: Vec<_> = job.specialization.iter().flat_map(|(_, bits)| bits.to_ne_bytes()).collect();
    let constants = vk::SpecializationInfo::default().map_entries(&entries).data(&data);
    let stage = |kind, code: &[u32], name: Option<&str>| {
        let info = vk::ShaderModuleCreateInfo::default().code(code);
        // SAFETY: Vulkan requires valid SPIR-V. `Job` asks that of whoever fills it in, and we do
        // not check.
        let created = unsafe { scope.device.create_shader_module(&info, None) };
        let module = scope.own("vkCreateShaderModule", created, Device::destroy_shader_module)?;
        scope.gpu.name(module, name)?;
        let info = vk::PipelineShaderStageCreateInfo::default().stage(kind).module(module);
        Ok::<_, Error>(info.name(c"main").specialization_info(&constants))
    };
    let name = job.name.as_deref();
    let (call, created) = if let Some((draw, canvas)) = job.draw().zip(canvas) {
        let stages = [
            stage(vk::ShaderStageFlags::VERTEX, &draw.vertex_shader, None)?,
            stage(vk::ShaderStageFlags::FRAGMENT, &job.shader, name)?,
        ];
        ("vkCreateGraphicsPipelines", graphics(scope, &stages, layout, canvas))
    } else {
        let stage = stage(vk::ShaderStageFlags::COMPUTE, &job.shader, name)?;
        let info = [vk::ComputePipelineCreateInfo::default().stage(stage).layout(layout)];
        let cache = vk::PipelineCache::null();
        // SAFETY: the scope keeps the module and the layout alive, and `constants` outlives the
        // call. `Job` requires a compute entry point named `main` that uses only the layout's
        // bindings.
        let created = unsafe { scope.device.create_compute_pipelines(cache, &info, None) };
        ("vkCreateComputePipelines", created)
    };
    let created = created.map(|pipelines| pipelines[0]).map_err(|(_, result)| result);
    let pipeline = scope.own(call, created, Device::destroy_pipeline)?;
    scope.gpu.name(pipeline, name)?;
    Ok(pipeline)
}

fn graphics(
    scope: &Scope,
    stages: &[vk::PipelineShaderStageCreateInfo],
    layout: vk::PipelineLayout,
    canvas: &Canvas,
) -> Result<Vec<vk::Pipeline>, (Vec<vk::Pipeline>, vk::Result)> {
    let extent = canvas.color.extent;
    let vertex_input = vk::PipelineVertexInputStateCreateInfo::default();
    let assembly = vk::PipelineInputAssemblyStateCreateInfo::default()
        .topology(vk::PrimitiveTopology::TRIANGLE_LIST);
    let viewports = [vk::Viewport::default()
        .width(extent.width as f32)
        .height(extent.height as f32)
        .max_depth(1.0)];
    let scissors = [extent.into()];
    let viewport =
        vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(&scissors);
    let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
    let samples = vk::PipelineMultisampleStateCreateInfo::default()
        .rasterization_samples(vk::SampleCountFlags::TYPE_1);
    let depth = vk::PipelineDepthStencilStateCreateInfo::default()
        .depth_test_enable(canvas.has_depth)
        .depth_write_enable(canvas.has_depth)
        .depth_compare_op(vk::CompareOp::LESS);
    let targets = [vk::PipelineColorBlendAttachmentState::default()
        .color_write_mask(vk::ColorComponentFlags::RGBA)];
    let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&targets);
    let info = vk::GraphicsPipelineCreateInfo::default()
        .stages(stages)
        .vertex_input_state(&vertex_input)
        .input_assembly_state(&assembly)
        .viewport_state(&viewport)
        .rasterization_state(&raster)
        .multisample_state(&samples)
        .depth_stencil_state(&depth)
        .color_blend_state(&blend)
        .layout(layout)
        .render_pass(canvas.pass);
    // SAFETY: the scope keeps the modules, the layout and the pass alive, and each state is a local
    // that outlives the call. No state is dynamic, and the one blend state matches the one colour
    // attachment.
    unsafe { scope.device.create_graphics_pipelines(vk::PipelineCache::null(), &[info], None) }
}
