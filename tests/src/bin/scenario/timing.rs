//! The workload with which the benchmark times the recording of draws.

use ash::vk;
use rustix::time::{ClockId, clock_gettime};
use ulpscope_tests::median;

use crate::rig::{self, Rig};

const DRAWS: u32 = 10_000;
const FRAMES: usize = 16;

fn cpu_milliseconds(clock: ClockId) -> f64 {
    let time = clock_gettime(clock);
    time.tv_sec as f64 * 1e3 + time.tv_nsec as f64 / 1e6
}

/// Records, submits and waits for frames of many draws, with `change` before each draw. Prints the
/// medians of three CPU times of a frame, in milliseconds: this thread's up to the end of the
/// submission, this thread's for the wait, and that of the whole process.
pub fn draws(change: &str) {
    let app = &rig::plain_app();
    let (rig, vk) = (Rig::new(app, "everything"), &app.vk);
    let (commands, fences) = (app.commands(vk::CommandBufferLevel::PRIMARY), [app.fence()]);
    let (point, data) = (vk::PipelineBindPoint::GRAPHICS, &rig.canvas.data);
    let (pushes, binds) = match change {
        "nothing" => (false, false),
        "push-constants" => (true, false),
        "descriptor-set" => (false, true),
        "both" => (true, true),
        other => panic!("no change is named {other:?}"),
    };
    let frame = |_| unsafe {
        let (thread, process) = (ClockId::ThreadCPUTime, ClockId::ProcessCPUTime);
        let (process_start, start) = (cpu_milliseconds(process), cpu_milliseconds(thread));
        app.record_into(commands, None, |commands| {
            rig.render(commands, || {
                rig.push_bytes(commands, &[0; 12]);
                for index in 0..DRAWS {
                    if binds {
                        vk.cmd_bind_descriptor_sets(
                            commands,
                            point,
                            data.layout,
                            0,
                            &data.sets,
                            &[],
                        );
                    }
                    if pushes {
                        rig.push_bytes(commands, &(index as f32 / DRAWS as f32).to_ne_bytes());
                    }
                    vk.cmd_draw(commands, 3, 1, 0, 0);
                }
            });
        });
        app.submit(vk::SubmitInfo::default().command_buffers(&[commands]), fences[0]);
        let submitted = cpu_milliseconds(thread);
        vk.wait_for_fences(&fences, true, u64::MAX).unwrap();
        vk.reset_fences(&fences).unwrap();
        let waited = cpu_milliseconds(thread);
        [submitted - start, waited - submitted, cpu_milliseconds(process) - process_start]
    };
    // The first frame compiles the shaders.
    let frames = Vec::from_iter((0..FRAMES).map(frame).skip(1));
    let medians =
        [0, 1, 2].map(|column| median(frames.iter().map(|times| times[column]).collect()));
    println!("{}", medians.map(|time| time.to_string()).join(" "));
}
