//! Draws behind a depth buffer, with state that a fragment shader's pipeline does not fix.

use ash::vk::{
    self, DynamicState, GraphicsPipelineLibraryFlagsEXT as Subset, ShaderStageFlags as Stage,
};
use ash::{ext, khr};

use crate::app::{App, Setup, chain};
use crate::canvas::{AREA, Canvas, FORMAT, LAYOUT};
use crate::compute::own;
use crate::graphics::stages_of;

const DEPTH: vk::Format = vk::Format::D32_SFLOAT;

/// Draws the same triangle three times, with a test for less depth. `how` names the state that drops
/// all samples of the first draw. So the second has to pass the test, and the third is hidden.
pub fn hidden_draws(how: &str) {
    let mut states = vk::PhysicalDeviceExtendedDynamicState3FeaturesEXT::default()
        .extended_dynamic_state3_alpha_to_coverage_enable(true)
        .extended_dynamic_state3_sample_mask(true);
    let mut linking = vk::PhysicalDeviceGraphicsPipelineLibraryFeaturesEXT::default()
        .graphics_pipeline_library(true);
    let (features, is_linked) = (vk::PhysicalDeviceFeatures2::default(), how == "libraries");
    let (features, extensions) = match is_linked {
        true => (
            features.push_next(&mut linking),
            &[khr::pipeline_library::NAME, ext::graphics_pipeline_library::NAME][..],
        ),
        false => (features.push_next(&mut states), &[ext::extended_dynamic_state3::NAME][..]),
    };
    let app = App::with(Setup { chain: chain(&features), extensions, ..<_>::default() });
    let canvas = Canvas::new(&app);
    let (pass, framebuffer) = with_depth(&app, &canvas);
    let stages = stages_of(&app, &[(Stage::VERTEX, "cover.vert"), (Stage::FRAGMENT, "clear.frag")]);
    let depth = vk::PipelineDepthStencilStateCreateInfo::default().depth_test_enable(true);
    let depth = depth.depth_write_enable(true).depth_compare_op(vk::CompareOp::LESS);
    let blank =
        vk::GraphicsPipelineCreateInfo::default().render_pass(pass).depth_stencil_state(&depth);
    let pipelines = if is_linked {
        let library = |subset, info: vk::GraphicsPipelineCreateInfo| {
            let mut subset = vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(subset);
            let info = vk::GraphicsPipelineCreateInfo { ..info }
                .flags(vk::PipelineCreateFlags::LIBRARY_KHR);
            own(&app, canvas.pipeline(info.push_next(&mut subset)))
        };
        let geometry = library(
            Subset::VERTEX_INPUT_INTERFACE | Subset::PRE_RASTERIZATION_SHADERS,
            blank.stages(&stages[..1]),
        );
        let mut subset =
            vk::GraphicsPipelineLibraryCreateInfoEXT::default().flags(Subset::FRAGMENT_SHADER);
        let info = blank.stages(&stages[1..]).layout(canvas.data.layout).push_next(&mut subset);
        let info = info.flags(vk::PipelineCreateFlags::LIBRARY_KHR);
        let fragments = own(
            &app,
            unsafe { app.vk.create_graphics_pipelines(<_>::default(), &[info], None) }.unwrap()[0],
        );
        [0, 1].map(|mask| {
            let (mask, one) = ([mask], vk::SampleCountFlags::TYPE_1);
            let samples = vk::PipelineMultisampleStateCreateInfo::default()
                .rasterization_samples(one)
                .sample_mask(&mask);
            let output =
                library(Subset::FRAGMENT_OUTPUT_INTERFACE, blank.multisample_state(&samples));
            let libraries = [geometry, fragments, output];
            let mut linked = vk::PipelineLibraryCreateInfoKHR::default().libraries(&libraries);
            own(&app, canvas.pipeline(blank.multisample_state(&samples).push_next(&mut linked)))
        })
    } else {
        let states = [DynamicState::ALPHA_TO_COVERAGE_ENABLE_EXT, DynamicState::SAMPLE_MASK_EXT];
        let dynamic = vk::PipelineDynamicStateCreateInfo::default().dynamic_states(&states);
        [own(&app, canvas.pipeline(blank.stages(&stages).dynamic_state(&dynamic))); 2]
    };
    let set = ext::extended_dynamic_state3::Device::new(&app.instance, &app.vk);
    canvas.draw_with(|commands| unsafe {
        let far =
            vk::ClearValue { depth_stencil: vk::ClearDepthStencilValue { depth: 1.0, stencil: 0 } };
        let values = [vk::ClearValue::default(), far];
        let info = vk::RenderPassBeginInfo::default().render_pass(pass).framebuffer(framebuffer);
        let info = info.render_area(AREA).clear_values(&values);
        app.vk.cmd_begin_render_pass(commands, &info, vk::SubpassContents::INLINE);
        for draw in 0..3 {
            if draw == 0 || is_linked {
                canvas.data.bind(
                    &app,
                    commands,
                    vk::PipelineBindPoint::GRAPHICS,
                    pipelines[draw.min(1)],
                );
            }
            if !is_linked {
                set.cmd_set_alpha_to_coverage_enable(commands, draw == 0 && how == "alpha");
                let mask = [u32::from(draw > 0 || how == "alpha")];
                set.cmd_set_sample_mask(commands, vk::SampleCountFlags::TYPE_1, &mask);
            }
            app.vk.cmd_draw(commands, 3, 1, 0, 0);
        }
        app.vk.cmd_end_render_pass(commands);
        app.barrier(commands);
    });
}

fn with_depth(app: &App, canvas: &Canvas) -> (vk::RenderPass, vk::Framebuffer) {
    let usage = vk::ImageUsageFlags::DEPTH_STENCIL_ATTACHMENT;
    let views = [canvas.view, Canvas::image(app, DEPTH, usage, vk::ImageAspectFlags::DEPTH).1];
    let attachments =
        [(FORMAT, LAYOUT), (DEPTH, vk::ImageLayout::UNDEFINED)].map(|(format, layout)| {
            let attachment = vk::AttachmentDescription::default().format(format);
            let attachment = attachment
                .samples(vk::SampleCountFlags::TYPE_1)
                .load_op(vk::AttachmentLoadOp::CLEAR);
            attachment.initial_layout(layout).final_layout(LAYOUT)
        });
    let [color, depth] =
        [0, 1].map(|attachment| [vk::AttachmentReference { attachment, layout: LAYOUT }]);
    let subpasses = [vk::SubpassDescription::default()
        .color_attachments(&color)
        .depth_stencil_attachment(&depth[0])];
    let info = vk::RenderPassCreateInfo::default().attachments(&attachments).subpasses(&subpasses);
    let pass = app
        .own(unsafe { app.vk.create_render_pass(&info, None) }, ash::Device::destroy_render_pass);
    let info = vk::FramebufferCreateInfo::default().render_pass(pass).attachments(&views);
    let info = info.width(AREA.extent.width).height(AREA.extent.height).layers(1);
    (
        pass,
        app.own(
            unsafe { app.vk.create_framebuffer(&info, None) },
            ash::Device::destroy_framebuffer,
        ),
    )
}
