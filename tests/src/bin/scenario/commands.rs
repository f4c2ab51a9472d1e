//! Scenarios that record and submit commands in each way that Vulkan has.

use std::thread;

use ash::vk::{self, CommandBufferLevel as Level, PipelineBindPoint as Point};
use ash::{ext, khr};

use crate::app::{Setup, chain};
use crate::canvas::{AREA, FORMAT};
use crate::compute;
use crate::rig::{self, GUILTY, INNOCENT, Rig};

/// Where the buffer of arguments has each kind of them, in words. Its first words are indices.
const DRAW: u64 = 4;
const INDEXED: u64 = 8;
const ONES: u64 = 16;
const BYTE_COUNT: u64 = 20;

/// Each kind of draw and dispatch that the driver has, first innocent and then guilty. Both are
/// under a label with the function's name, which is also printed.
pub fn every_command(room: &str) {
    let optional =
        [khr::draw_indirect_count::NAME, ext::multi_draw::NAME, ext::transform_feedback::NAME];
    let offering = rig::app(Setup { optional_extensions: &optional, ..<_>::default() });
    let mut multi = vk::PhysicalDeviceMultiDrawFeaturesEXT::default().multi_draw(true);
    let mut feedback =
        vk::PhysicalDeviceTransformFeedbackFeaturesEXT::default().transform_feedback(true);
    let mut features = vk::PhysicalDeviceFeatures2::default();
    if offering.has(ext::multi_draw::NAME) {
        features = features.push_next(&mut multi);
    }
    if offering.has(ext::transform_feedback::NAME) {
        features = features.push_next(&mut feedback);
    }
    drop(offering);
    let app = &rig::app(Setup {
        chain: features.p_next,
        optional_extensions: &optional,
        ..<_>::default()
    });
    let (rig, vk, arguments) = (Rig::new(app, room), &app.vk, app.buffer());
    let contents: [(u64, &[u32]); 5] = [
        (0, &[0, 1, 2]),
        (DRAW, &[3, 1]),
        (INDEXED, &[3, 1]),
        (ONES, &[1; 3]),
        (BYTE_COUNT, &[12]),
    ];
    contents.iter().for_each(|&(first, words)| arguments.write(first as usize, words));
    let (buffer, [draw, indexed, ones, byte_count]) =
        (arguments.handle, [DRAW, INDEXED, ONES, BYTE_COUNT].map(|word| word * 4));
    app.run(app.record(|commands| unsafe {
        let twice = |name: &str, record: &dyn Fn()| {
            println!("{name}");
            rig.debug.label(commands, name, || {
                for x in [INNOCENT, GUILTY] {
                    rig.push(commands, x);
                    record();
                }
            });
        };
        rig.render(commands, || {
            vk.cmd_bind_index_buffer(commands, buffer, 0, vk::IndexType::UINT32);
            twice("vkCmdDraw", &|| vk.cmd_draw(commands, 3, 1, 0, 0));
            twice("vkCmdDrawIndexed", &|| vk.cmd_draw_indexed(commands, 3, 1, 0, 0, 0));
            twice("vkCmdDrawIndirect", &|| vk.cmd_draw_indirect(commands, buffer, draw, 1, 0));
            twice("vkCmdDrawIndexedIndirect", &|| {
                vk.cmd_draw_indexed_indirect(commands, buffer, indexed, 1, 0)
            });
            if app.has(khr::draw_indirect_count::NAME) {
                let khr = khr::draw_indirect_count::Device::new(&app.instance, vk);
                twice("vkCmdDrawIndirectCountKHR", &|| {
                    khr.cmd_draw_indirect_count(commands, buffer, draw, buffer, ones, 1, 16)
                });
                twice("vkCmdDrawIndexedIndirectCountKHR", &|| {
                    khr.cmd_draw_indexed_indirect_count(
                        commands, buffer, indexed, buffer, ones, 1, 20,
                    )
                });
            }
            if app.has(ext::multi_draw::NAME) {
                let multi = ext::multi_draw::Device::new(&app.instance, vk).fp().clone();
                let plain = vk::MultiDrawInfoEXT::default().vertex_count(3);
                let indexed = vk::MultiDrawIndexedInfoEXT::default().index_count(3);
                twice("vkCmdDrawMultiEXT", &|| {
                    (multi.cmd_draw_multi_ext)(commands, 1, &plain, 1, 0, 8)
                });
                twice("vkCmdDrawMultiIndexedEXT", &|| {
                    (multi.cmd_draw_multi_indexed_ext)(
                        commands,
                        1,
                        &indexed,
                        1,
                        0,
                        12,
                        std::ptr::null(),
                    )
                });
            }
            if app.has(ext::transform_feedback::NAME) {
                let feedback = ext::transform_feedback::Device::new(&app.instance, vk).fp().clone();
                twice("vkCmdDrawIndirectByteCountEXT", &|| {
                    (feedback.cmd_draw_indirect_byte_count_ext)(
                        commands, 1, 0, buffer, byte_count, 0, 4,
                    )
                });
            }
        });
        let info = compute::info(&rig.canvas.data, rig.compute_module);
        let based = compute::create(app, info.flags(vk::PipelineCreateFlags::DISPATCH_BASE), 1.0);
        rig.bind(commands, Point::COMPUTE, compute::own(app, based));
        twice("vkCmdDispatch", &|| vk.cmd_dispatch(commands, 1, 1, 1));
        twice("vkCmdDispatchBase", &|| vk.cmd_dispatch_base(commands, 5, 0, 0, 1, 1, 1));
        twice("vkCmdDispatchIndirect", &|| vk.cmd_dispatch_indirect(commands, buffer, ones));
        app.barrier(commands);
    }));
    rig.check();
}

/// An innocent and a guilty command in a secondary command buffer, for a render pass, for dynamic
/// rendering and for dispatches. An innocent dispatch of the primary one follows.
pub fn secondaries(room: &str) {
    let features = vk::PhysicalDeviceVulkan13Features::default().dynamic_rendering(true);
    let app = &rig::app(Setup { chain: chain(&features), ..<_>::default() });
    let rig = Rig::new(app, room);
    let draws = |within, pipeline| {
        app.record_into(app.commands(Level::SECONDARY), Some(within), |commands| {
            rig.bind(commands, Point::GRAPHICS, pipeline);
            rig.draw(commands, INNOCENT);
            rig.debug.label(commands, "guilty", || rig.draw(commands, GUILTY));
        })
    };
    let rendering =
        vk::CommandBufferInheritanceRenderingInfo::default().color_attachment_formats(&[FORMAT]);
    let mut rendering = rendering.rasterization_samples(vk::SampleCountFlags::TYPE_1);
    let within = vk::CommandBufferInheritanceInfo::default();
    let passes = [
        ("render pass", Some(rig.pass), draws(within.render_pass(rig.pass.handle), rig.graphics)),
        (
            "rendering",
            None,
            draws(within.push_next(&mut rendering), rig.pipeline_for_dynamic_rendering()),
        ),
    ];
    let dispatches = app.record_at(Level::SECONDARY, |commands| {
        rig.dispatch(commands, INNOCENT);
        rig.debug.label(commands, "guilty", || rig.dispatch(commands, GUILTY));
    });
    app.run(app.record(|commands| {
        let execute = |secondary| unsafe { app.vk.cmd_execute_commands(commands, &[secondary]) };
        for (name, pass, secondary) in passes {
            // No command reads these. If they were held back, they would go down within the pass.
            rig.push_bytes(commands, &[0; 4]);
            rig.debug.label(commands, name, || {
                rig.canvas.begin(
                    commands,
                    pass,
                    AREA,
                    vk::SubpassContents::SECONDARY_COMMAND_BUFFERS,
                );
                execute(secondary);
                rig.canvas.end(commands, pass);
            });
        }
        rig.debug.label(commands, "dispatches", || execute(dispatches));
        rig.dispatch(commands, INNOCENT);
    }));
    rig.check();
}

/// One secondary command buffer with a guilty dispatch, executed under two labels.
pub fn executed_twice() {
    let app = &rig::plain_app();
    let rig = Rig::new(app, "everything");
    let secondary = [app.record_at(Level::SECONDARY, |commands| rig.dispatch(commands, GUILTY))];
    app.run(app.record(|commands| {
        for eye in ["left", "right"] {
            rig.debug.label(commands, eye, || unsafe {
                app.vk.cmd_execute_commands(commands, &secondary)
            });
        }
    }));
    rig.check();
}

/// Ten innocent draws, a guilty one and an innocent dispatch, in each of so many frames.
pub fn same_frames(count: u32, is_recorded_once: bool) {
    let app = &rig::plain_app();
    let (rig, commands, fence) =
        (Rig::new(app, "everything"), app.commands(Level::PRIMARY), app.fence());
    for frame in 0..count {
        if frame == 0 || !is_recorded_once {
            rig.forget();
            app.record_into(commands, None, |commands| {
                rig.render(commands, || {
                    rig.debug.label(commands, "scene", || {
                        (0..10).for_each(|_| rig.draw(commands, INNOCENT))
                    });
                    rig.debug.label(commands, "sky", || rig.draw(commands, GUILTY));
                });
                rig.dispatch(commands, INNOCENT);
            });
        }
        app.run_with(commands, fence);
        rig.check();
    }
}

/// Two threads each record and submit 20 dispatches, on a queue of their own. Those of the second
/// are guilty. Each keeps a label open from its first command buffer to its last.
pub fn two_queues() {
    let (app, start) =
        (&rig::app(Setup { queues: 2, ..<_>::default() }), &std::sync::Barrier::new(2));
    let run = |index: u32, x: f32| {
        let (rig, queue) =
            (Rig::new(app, "everything"), unsafe { app.vk.get_device_queue(0, index) });
        let (commands, fences) = ([app.commands(Level::PRIMARY)], [app.fence()]);
        let submit = |fill: &dyn Fn(vk::CommandBuffer)| unsafe {
            app.record_into(commands[0], None, fill);
            let batch = vk::SubmitInfo::default().command_buffers(&commands);
            app.vk.queue_submit(queue, &[batch], fences[0]).unwrap();
            app.vk.wait_for_fences(&fences, true, u64::MAX).unwrap();
            app.vk.reset_fences(&fences).unwrap();
        };
        start.wait();
        rig.debug.label_queue(queue, &format!("queue {index}"), || {
            submit(&|commands| rig.debug.begin(commands, &format!("thread {index}")));
            (0..20).for_each(|_| submit(&|commands| rig.dispatch(commands, x)));
            submit(&|commands| rig.debug.end(commands));
        });
        rig.check();
    };
    thread::scope(|scope| {
        scope.spawn(|| run(0, INNOCENT));
        run(1, GUILTY);
    });
}

/// Guilty dispatches under labels of every kind, and one under none. The validation layer supplies
/// the older markers.
#[expect(deprecated, reason = "applications still use the markers")]
pub fn labels() {
    let app = &rig::app(Setup { extensions: &[ext::debug_marker::NAME], ..<_>::default() });
    let (rig, queue) = (Rig::new(app, "everything"), *app.queue.lock().unwrap());
    let (debug, markers) = (&rig.debug, ext::debug_marker::Device::new(&app.instance, &app.vk));
    let opening = app.record(|commands| {
        debug.begin(commands, "Shadows");
        debug.label(commands, "Cascade <1> \"é\"", || rig.dispatch(commands, GUILTY));
    });
    let closing = app.record(|commands| unsafe {
        rig.dispatch(commands, GUILTY);
        debug.end(commands);
        let marker = vk::DebugMarkerMarkerInfoEXT::default().marker_name(c"Old marker");
        markers.cmd_debug_marker_begin(commands, &marker);
        rig.dispatch(commands, GUILTY);
        markers.cmd_debug_marker_end(commands);
        debug.label(commands, &"€".repeat(100), || rig.dispatch(commands, GUILTY));
    });
    debug.label_queue(queue, "Frame", || [opening, closing].into_iter().for_each(|it| app.run(it)));
    app.run(app.record(|commands| rig.dispatch(commands, GUILTY)));
    rig.check();
}

/// So many empty dispatches, of which the first `labelled` have a label each, and then a guilty one.
pub fn crowd(count: u32, labelled: u32) {
    let app = &rig::plain_app();
    let rig = Rig::new(app, "everything");
    app.run(app.record(|commands| {
        let dispatch = || unsafe { app.vk.cmd_dispatch(commands, 0, 0, 0) };
        rig.bind(commands, Point::COMPUTE, rig.compute);
        rig.push_bytes(commands, &[0; 12]);
        (0..labelled).for_each(|index| rig.debug.label(commands, &index.to_string(), dispatch));
        (labelled..count).for_each(|_| dispatch());
        rig.dispatch(commands, GUILTY);
    }));
    rig.check();
}

/// Three passes with one draw each. The second clears only a part of the canvas.
pub fn render_areas() {
    let app = &rig::plain_app();
    let rig = Rig::new(app, "everything");
    let part = AREA.extent(AREA.extent.width(4));
    app.run(app.record(|commands| {
        for area in [AREA, part, AREA] {
            rig.canvas.begin(commands, Some(rig.pass), area, vk::SubpassContents::INLINE);
            rig.bind(commands, Point::GRAPHICS, rig.graphics);
            rig.push_bytes(commands, &[0; 12]);
            // With no vertices, the draw stays within any area.
            unsafe { app.vk.cmd_draw(commands, 0, 1, 0, 0) };
            rig.canvas.end(commands, Some(rig.pass));
        }
    }));
}
