//! Draws and dispatches of the `pushed` shaders. Each is guilty or innocent by its push constants,
//! and stores a result that shows whether it saw those, and its own descriptor set.

use std::cell::RefCell;

use ash::ext;
use ash::vk::{self, PipelineBindPoint as Point, ShaderStageFlags as Stage};

use crate::app::{App, Setup, chain, spirv, spirv_with, stage};
use crate::canvas::{AREA, Canvas, LAYOUT, Pass, transition};
use crate::compute::{self, own};
use crate::debug::Debug;

/// Its square is beyond mediump.
pub const GUILTY: f32 = 300.0;
pub const INNOCENT: f32 = 2.0;
const STAGES: Stage = Stage::from_raw(Stage::FRAGMENT.as_raw() | Stage::COMPUTE.as_raw());

/// An application with labels, and with stores in fragment shaders.
pub fn app(setup: Setup) -> App {
    let stores = vk::PhysicalDeviceFeatures::default().fragment_stores_and_atomics(true);
    let mut all = vk::PhysicalDeviceFeatures2::default().features(stores);
    all.p_next = setup.chain.cast_mut();
    let instance_extensions = &[ext::debug_utils::NAME, ext::debug_report::NAME];
    App::with(Setup { instance_extensions, chain: chain(&all), ..setup })
}

pub fn plain_app() -> App {
    app(Setup::default())
}

pub struct Rig<'a> {
    pub app: &'a App,
    pub debug: Debug,
    pub canvas: Canvas<'a>,
    pub pass: Pass,
    stages: [vk::PipelineShaderStageCreateInfo<'static>; 2],
    pub graphics: vk::Pipeline,
    pub compute: vk::Pipeline,
    pub compute_module: vk::ShaderModule,
    push_bytes: usize,
    /// By slot, what the commands so far will store.
    expected: RefCell<Vec<u32>>,
}

impl<'a> Rig<'a> {
    /// `room` says what the pipelines leave free for the layer.
    pub fn new(app: &'a App, room: &str) -> Rig<'a> {
        let limits = app.limits();
        let (most_bytes, most_sets) =
            (limits.max_push_constants_size, limits.max_bound_descriptor_sets);
        let (push_bytes, sets, used_set) = match room {
            "everything" => (12, 1, 0),
            "push-constants" => (12, most_sets, most_sets - 1),
            "a-further-set" => (most_bytes, 1, 0),
            "the-last-set" => (most_bytes, most_sets, 0),
            "nothing" => (most_bytes, most_sets, most_sets - 1),
            other => panic!("no room is named {other:?}"),
        };
        let range = vk::PushConstantRange::default().stage_flags(STAGES).size(push_bytes);
        let canvas = Canvas::with(app, app.data_with(sets, &[range]));
        app.run(app.record(|commands| transition(app, commands, canvas.image, LAYOUT)));
        let module =
            |name| app.module(&spirv_with(name, &[("SET", used_set), ("LAST", push_bytes - 4)]));
        let stages = [
            stage(Stage::VERTEX, app.module(&spirv("cover.vert"))),
            stage(Stage::FRAGMENT, module("pushed.frag")),
        ];
        let pass = canvas.pass(canvas.render_pass());
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&stages);
        let graphics = own(app, canvas.pipeline(info.render_pass(pass.handle)));
        let compute_module = module("pushed.comp");
        let compute =
            own(app, compute::create(app, compute::info(&canvas.data, compute_module), 1.0));
        let (debug, push_bytes, expected) =
            (Debug::of(app), push_bytes as usize, RefCell::default());
        debug.name(canvas.image, "canvas");
        debug.name(canvas.data.buffer.handle, "results");
        Rig {
            app,
            debug,
            canvas,
            pass,
            stages,
            graphics,
            compute,
            compute_module,
            push_bytes,
            expected,
        }
    }

    pub fn pipeline_for_dynamic_rendering(&self) -> vk::Pipeline {
        let info = vk::GraphicsPipelineCreateInfo::default().stages(&self.stages);
        own(self.app, self.canvas.pipeline(info))
    }

    pub fn bind(&self, commands: vk::CommandBuffer, point: Point, pipeline: vk::Pipeline) {
        self.canvas.data.bind(self.app, commands, point, pipeline);
    }

    /// Pushes `x`, the next slot, and at the very end of the range a scale.
    pub fn push(&self, commands: vk::CommandBuffer, x: f32) {
        let mut expected = self.expected.borrow_mut();
        let (slot, scale) = (expected.len() as u32, expected.len() as f32 + 1.0);
        expected.push((x * x * scale).to_bits());
        let mut bytes = vec![0; self.push_bytes];
        bytes[..8].copy_from_slice([x.to_ne_bytes(), slot.to_ne_bytes()].as_flattened());
        bytes[self.push_bytes - 4..].copy_from_slice(&scale.to_ne_bytes());
        self.push_bytes(commands, &bytes);
    }

    pub fn push_bytes(&self, commands: vk::CommandBuffer, bytes: &[u8]) {
        unsafe {
            self.app.vk.cmd_push_constants(commands, self.canvas.data.layout, STAGES, 0, bytes)
        };
    }

    /// Begins the render pass and binds its pipeline, runs `draws`, and ends the pass.
    pub fn render(&self, commands: vk::CommandBuffer, draws: impl FnOnce()) {
        self.canvas.begin(commands, Some(self.pass), AREA, vk::SubpassContents::INLINE);
        self.bind(commands, Point::GRAPHICS, self.graphics);
        draws();
        self.canvas.end(commands, Some(self.pass));
    }

    /// Covers all 128 pixels, with whatever pipeline is bound.
    pub fn draw(&self, commands: vk::CommandBuffer, x: f32) {
        self.push(commands, x);
        unsafe { self.app.vk.cmd_draw(commands, 3, 1, 0, 0) };
    }

    /// One invocation.
    pub fn dispatch(&self, commands: vk::CommandBuffer, x: f32) {
        self.bind(commands, Point::COMPUTE, self.compute);
        self.push(commands, x);
        unsafe { self.app.vk.cmd_dispatch(commands, 1, 1, 1) };
        self.app.barrier(commands);
    }

    /// Checks the results of all that has been recorded, which must have run.
    pub fn check(&self) {
        let expected = self.expected.borrow();
        assert_eq!(self.canvas.data.take_results(expected.len()), *expected);
    }

    /// Comes before the commands are recorded anew.
    pub fn forget(&self) {
        self.expected.take();
    }
}
