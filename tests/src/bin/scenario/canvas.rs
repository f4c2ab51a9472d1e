//! A small attachment to draw `square.frag` into, and the pipeline state for it.

use ash::vk;

use crate::app::{App, Data};

pub const FORMAT: vk::Format = vk::Format::A2B10G10R10_UNORM_PACK32;
const EXTENT: vk::Extent2D = vk::Extent2D { width: 16, height: 8 };
pub const AREA: vk::Rect2D = vk::Rect2D { offset: vk::Offset2D { x: 0, y: 0 }, extent: EXTENT };
pub const LAYOUT: vk::ImageLayout = vk::ImageLayout::GENERAL;

pub struct Canvas<'a> {
    app: &'a App,
    pub data: Data,
    pub image: vk::Image,
    pub view: vk::ImageView,
}

/// A render pass with the canvas as its attachment. `None` in its place is dynamic rendering.
#[derive(Clone, Copy)]
pub struct Pass {
    pub handle: vk::RenderPass,
    framebuffer: vk::Framebuffer,
}

fn whole_image() -> vk::ImageSubresourceRange {
    let range = vk::ImageSubresourceRange::default().aspect_mask(vk::ImageAspectFlags::COLOR);
    range.level_count(1).layer_count(1)
}

pub fn transition(app: &App, commands: vk::CommandBuffer, image: vk::Image, to: vk::ImageLayout) {
    let barrier = vk::ImageMemoryBarrier::default().image(image).subresource_range(whole_image());
    let barriers = [barrier.new_layout(to).dst_access_mask(vk::AccessFlags::MEMORY_WRITE)];
    let all = vk::PipelineStageFlags::ALL_COMMANDS;
    unsafe { app.vk.cmd_pipeline_barrier(commands, all, all, <_>::default(), &[], &[], &barriers) }
}

impl<'a> Canvas<'a> {
    pub fn new(app: &'a App) -> Canvas<'a> {
        Canvas::with(app, app.data(1))
    }

    pub fn with(app: &'a App, data: Data) -> Canvas<'a> {
        let usage = vk::ImageUsageFlags::COLOR_ATTACHMENT | vk::ImageUsageFlags::TRANSFER_SRC;
        let (image, view) = Canvas::image(app, FORMAT, usage, vk::ImageAspectFlags::COLOR);
        Canvas { app, data, image, view }
    }

    /// An image of the canvas's size, and its view.
    pub fn image(
        app: &App,
        format: vk::Format,
        usage: vk::ImageUsageFlags,
        aspect: vk::ImageAspectFlags,
    ) -> (vk::Image, vk::ImageView) {
        let info = vk::ImageCreateInfo::default().image_type(vk::ImageType::TYPE_2D).format(format);
        let info = info.extent(EXTENT.into()).mip_levels(1).array_layers(1).usage(usage);
        unsafe {
            let image = app.vk.create_image(&info.samples(vk::SampleCountFlags::TYPE_1), None);
            let image = app.own(image, ash::Device::destroy_image);
            let memory = app.memory(app.vk.get_image_memory_requirements(image));
            app.vk.bind_image_memory(image, memory, 0).unwrap();
            let info = vk::ImageViewCreateInfo::default().image(image).format(format);
            let info = info
                .view_type(vk::ImageViewType::TYPE_2D)
                .subresource_range(whole_image().aspect_mask(aspect));
            let view =
                app.own(app.vk.create_image_view(&info, None), ash::Device::destroy_image_view);
            (image, view)
        }
    }

    pub fn render_pass(&self) -> vk::RenderPass {
        let attachment = vk::AttachmentDescription2::default().format(FORMAT);
        let attachment =
            attachment.samples(vk::SampleCountFlags::TYPE_1).load_op(vk::AttachmentLoadOp::CLEAR);
        let attachments = [attachment.initial_layout(LAYOUT).final_layout(LAYOUT)];
        let colors = [vk::AttachmentReference2::default().layout(LAYOUT)];
        let subpasses = [vk::SubpassDescription2::default().color_attachments(&colors)];
        let info =
            vk::RenderPassCreateInfo2::default().attachments(&attachments).subpasses(&subpasses);
        let pass = unsafe { self.app.vk.create_render_pass2(&info, None) };
        self.app.own(pass, ash::Device::destroy_render_pass)
    }

    /// Makes a pipeline from `info` and the fixed state, which leaves alpha unwritten. Without a
    /// render pass it is for dynamic rendering. The caller destroys it.
    pub fn pipeline(&self, info: vk::GraphicsPipelineCreateInfo) -> vk::Pipeline {
        let patches = !info.p_tessellation_state.is_null();
        let topology = if patches {
            vk::PrimitiveTopology::PATCH_LIST
        } else {
            vk::PrimitiveTopology::TRIANGLE_LIST
        };
        let input = vk::PipelineVertexInputStateCreateInfo::default();
        let assembly = vk::PipelineInputAssemblyStateCreateInfo::default().topology(topology);
        let viewports =
            [vk::Viewport::default().width(EXTENT.width as f32).height(EXTENT.height as f32)];
        let viewport =
            vk::PipelineViewportStateCreateInfo::default().viewports(&viewports).scissors(&[AREA]);
        let raster = vk::PipelineRasterizationStateCreateInfo::default().line_width(1.0);
        let samples = vk::PipelineMultisampleStateCreateInfo::default();
        let samples = samples.rasterization_samples(vk::SampleCountFlags::TYPE_1);
        let depth = vk::PipelineDepthStencilStateCreateInfo::default();
        let rgb = vk::ColorComponentFlags::from_raw(0b0111);
        let blends = [vk::PipelineColorBlendAttachmentState::default().color_write_mask(rgb)];
        let blend = vk::PipelineColorBlendStateCreateInfo::default().attachments(&blends);
        let mut rendering =
            vk::PipelineRenderingCreateInfo::default().color_attachment_formats(&[FORMAT]);
        let mut info = info.layout(self.data.layout).vertex_input_state(&input);
        info = info.input_assembly_state(&assembly).viewport_state(&viewport);
        info = info.rasterization_state(&raster).color_blend_state(&blend);
        if info.p_multisample_state.is_null() {
            info = info.multisample_state(&samples);
        }
        if info.p_depth_stencil_state.is_null() {
            info = info.depth_stencil_state(&depth);
        }
        if info.render_pass == vk::RenderPass::null() {
            info = info.push_next(&mut rendering);
        }
        unsafe { self.app.vk.create_graphics_pipelines(<_>::default(), &[info], None) }.unwrap()[0]
    }

    /// Draws one triangle, and checks that all 128 pixels are white.
    pub fn draw(&self, pipeline: vk::Pipeline, pass: Option<vk::RenderPass>) {
        self.draw_with(|commands| {
            let pass = pass.map(|pass| self.pass(pass));
            self.begin(commands, pass, AREA, vk::SubpassContents::INLINE);
            self.data.bind(self.app, commands, vk::PipelineBindPoint::GRAPHICS, pipeline);
            unsafe { self.app.vk.cmd_draw(commands, 3, 1, 0, 0) };
            self.end(commands, pass);
        });
    }

    /// Checks that what `draw` records leaves all 128 pixels white.
    pub fn draw_with(&self, draw: impl FnOnce(vk::CommandBuffer)) {
        let (app, vk) = (self.app, &self.app.vk);
        let layers = vk::ImageSubresourceLayers::default().aspect_mask(vk::ImageAspectFlags::COLOR);
        let copy = vk::BufferImageCopy::default().buffer_offset(4).image_extent(EXTENT.into());
        let copies = [copy.image_subresource(layers.layer_count(1))];
        app.run(app.record(|commands| unsafe {
            transition(app, commands, self.image, LAYOUT);
            draw(commands);
            vk.cmd_copy_image_to_buffer(
                commands,
                self.image,
                LAYOUT,
                self.data.buffer.handle,
                &copies,
            );
            app.barrier(commands);
        }));
        assert_eq!(self.data.take_results(128), [0x3fff_ffff; 128]);
    }

    pub fn pass(&self, handle: vk::RenderPass) -> Pass {
        let views = [self.view];
        let info = vk::FramebufferCreateInfo::default().render_pass(handle).attachments(&views);
        let info = info.width(EXTENT.width).height(EXTENT.height).layers(1);
        let framebuffer = unsafe { self.app.vk.create_framebuffer(&info, None) };
        Pass { handle, framebuffer: self.app.own(framebuffer, ash::Device::destroy_framebuffer) }
    }

    /// Clears `area`, and starts to draw into it.
    pub fn begin(
        &self,
        commands: vk::CommandBuffer,
        pass: Option<Pass>,
        area: vk::Rect2D,
        contents: vk::SubpassContents,
    ) {
        let vk = &self.app.vk;
        let Some(Pass { handle, framebuffer }) = pass else {
            let color = vk::RenderingAttachmentInfo::default().image_view(self.view);
            let colors = [color.image_layout(LAYOUT).load_op(vk::AttachmentLoadOp::CLEAR)];
            let mut info = vk::RenderingInfo::default().render_area(area).layer_count(1);
            if contents != vk::SubpassContents::INLINE {
                info.flags = vk::RenderingFlags::CONTENTS_SECONDARY_COMMAND_BUFFERS;
            }
            return unsafe { vk.cmd_begin_rendering(commands, &info.color_attachments(&colors)) };
        };
        let black = [vk::ClearValue::default()];
        let info = vk::RenderPassBeginInfo::default().render_pass(handle).framebuffer(framebuffer);
        let info = info.render_area(area).clear_values(&black);
        unsafe { vk.cmd_begin_render_pass(commands, &info, contents) };
    }

    pub fn end(&self, commands: vk::CommandBuffer, pass: Option<Pass>) {
        match pass {
            Some(_) => unsafe { self.app.vk.cmd_end_render_pass(commands) },
            None => unsafe { self.app.vk.cmd_end_rendering(commands) },
        }
        self.app.barrier(commands);
    }
}
