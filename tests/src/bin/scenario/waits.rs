//! The ways in which an application submits work and learns that it is done.

use ash::vk;
use ulpscope_tests::WAITS;

use crate::app::{App, Data, Setup, chain};
use crate::compute::{self, dispatch, square};

fn app() -> App {
    let mut newer = vk::PhysicalDeviceVulkan13Features::default().synchronization2(true);
    let mut features = vk::PhysicalDeviceVulkan12Features::default().timeline_semaphore(true);
    features.p_next = std::ptr::from_mut(&mut newer).cast();
    App::with(Setup { chain: chain(&features), ..<_>::default() })
}

/// Dispatches one workgroup, waits in the named way, and dies on the spot.
pub fn killed_after(wait: &str) {
    let app = app();
    let data = app.data(1);
    Work { app: &app, data: &data, pipeline: square(&app, &data) }.run(wait);
    // SAFETY: `raise` takes no pointer, and SIGKILL runs no handler.
    unsafe { libc::raise(libc::SIGKILL) };
}

pub fn every_wait() {
    let app = app();
    let data = app.data(1);
    let work = Work { app: &app, data: &data, pipeline: square(&app, &data) };
    for wait in WAITS {
        work.run(wait);
        unsafe { app.vk.device_wait_idle() }.unwrap();
        data.check_squares(1.0);
    }
}

/// Three submissions wait for a semaphore that the host signals only after many other calls.
pub fn blocked_queue() {
    let app = app();
    let data = app.data(1);
    let pipeline = square(&app, &data);
    let commands = [app.record(|commands| dispatch(&app, &data, commands, pipeline, 1))];
    let gate = [app.semaphore(vk::SemaphoreType::TIMELINE)];
    let mut values = vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&[1]);
    let batch = vk::SubmitInfo::default().command_buffers(&commands).push_next(&mut values);
    let batch =
        batch.wait_semaphores(&gate).wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS]);
    let fences = [app.fence(), app.fence(), app.fence()];
    fences.iter().for_each(|&fence| app.submit(batch, fence));
    unsafe {
        assert_eq!(app.vk.get_semaphore_counter_value(gate[0]), Ok(0));
        assert_eq!(app.vk.wait_for_fences(&fences, false, 1000), Err(vk::Result::TIMEOUT));
        let info = compute::info(&data, app.module(&crate::app::spirv("square.comp")));
        let other = compute::create(&app, info, 1.0);
        app.vk.destroy_pipeline(other, None);
        app.vk
            .signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(gate[0]).value(1))
            .unwrap();
        app.vk.wait_for_fences(&fences, true, u64::MAX).unwrap();
    }
    data.check_squares(1.0);
}

/// Submits all frames before the first may start. Frame `n` has `n` workgroups.
pub fn queued_frames(count: u32) {
    let app = app();
    let (data, gate) = (app.data(1), [app.semaphore(vk::SemaphoreType::TIMELINE)]);
    let pipeline = square(&app, &data);
    let frames =
        (0..count).map(|n| app.record(|commands| dispatch(&app, &data, commands, pipeline, n)));
    for commands in Vec::from_iter(frames).chunks(1) {
        let mut values = vk::TimelineSemaphoreSubmitInfo::default().wait_semaphore_values(&[1]);
        let batch = vk::SubmitInfo::default().command_buffers(commands).wait_semaphores(&gate);
        let batch = batch.wait_dst_stage_mask(&[vk::PipelineStageFlags::ALL_COMMANDS]);
        app.submit(batch.push_next(&mut values), vk::Fence::null());
    }
    unsafe {
        app.vk
            .signal_semaphore(&vk::SemaphoreSignalInfo::default().semaphore(gate[0]).value(1))
            .unwrap();
        app.vk.device_wait_idle().unwrap();
    }
}

/// Polls a semaphore for as long as a long dispatch runs. Prints the polls, and the writes to files that
/// were made during them.
pub fn spinning() {
    let writes = || {
        let counters = std::fs::read_to_string("/proc/thread-self/io").unwrap();
        counters.lines().find_map(|line| line.strip_prefix("syscw: ")?.parse::<u64>().ok()).unwrap()
    };
    let app = app();
    let data = app.data(1);
    let pipeline = square(&app, &data);
    let commands = [app.record(|commands| dispatch(&app, &data, commands, pipeline, 4096))];
    let done = [app.semaphore(vk::SemaphoreType::TIMELINE)];
    let mut values = vk::TimelineSemaphoreSubmitInfo::default().signal_semaphore_values(&[1]);
    let batch = vk::SubmitInfo::default().command_buffers(&commands).push_next(&mut values);
    app.submit(batch.signal_semaphores(&done), vk::Fence::null());
    let before = writes();
    let is_running = |_: &_| unsafe { app.vk.get_semaphore_counter_value(done[0]) } == Ok(0);
    println!("{} {}", (0..).take_while(is_running).count(), writes() - before);
    unsafe { app.vk.device_wait_idle() }.unwrap();
}

struct Work<'a> {
    app: &'a App,
    data: &'a Data,
    pipeline: vk::Pipeline,
}

impl Work<'_> {
    fn record(&self, then: impl FnOnce(vk::CommandBuffer)) -> [vk::CommandBuffer; 1] {
        [self.app.record(|commands| {
            dispatch(self.app, self.data, commands, self.pipeline, 1);
            then(commands);
        })]
    }

    fn run(&self, wait: &str) {
        match wait {
            "timeline-wait" | "timeline-value" => self.by_timeline(wait),
            "event" => self.by_event(),
            "query" => self.by_query(),
            "secondary" => self.through_secondary(),
            _ => self.by_fence_or_idle(wait),
        }
    }

    fn by_fence_or_idle(&self, wait: &str) {
        let (app, vk) = (self.app, &self.app.vk);
        let (commands, fence, queue) = (self.record(drop), app.fence(), *app.queue.lock().unwrap());
        let batch = vk::SubmitInfo::default().command_buffers(&commands);
        let mut masks = vk::DeviceGroupSubmitInfo::default().command_buffer_device_masks(&[1]);
        let infos = commands.map(|c| vk::CommandBufferSubmitInfo::default().command_buffer(c));
        let batches2 = [vk::SubmitInfo2::default().command_buffer_infos(&infos)];
        unsafe {
            match wait {
                "submit2" => vk.queue_submit2(queue, &batches2, fence).unwrap(),
                "device-group" => app.submit(batch.push_next(&mut masks), fence),
                "queue-idle" | "device-idle" => app.submit(batch, vk::Fence::null()),
                "later-fence" => {
                    app.submit(batch, vk::Fence::null());
                    vk.queue_submit(queue, &[], fence).unwrap();
                }
                _ => app.submit(batch, fence),
            }
            match wait {
                "queue-idle" => vk.queue_wait_idle(queue).unwrap(),
                "device-idle" => vk.device_wait_idle().unwrap(),
                "fence-status" => while !vk.get_fence_status(fence).unwrap() {},
                _ => vk.wait_for_fences(&[fence], true, u64::MAX).unwrap(),
            }
        }
    }

    fn by_timeline(&self, wait: &str) {
        let (commands, done) =
            (self.record(drop), [self.app.semaphore(vk::SemaphoreType::TIMELINE)]);
        let mut values = vk::TimelineSemaphoreSubmitInfo::default().signal_semaphore_values(&[1]);
        let batch = vk::SubmitInfo::default().command_buffers(&commands).signal_semaphores(&done);
        self.app.submit(batch.push_next(&mut values), vk::Fence::null());
        if wait == "timeline-wait" {
            let info = vk::SemaphoreWaitInfo::default().semaphores(&done).values(&[1]);
            unsafe { self.app.vk.wait_semaphores(&info, u64::MAX) }.unwrap();
        } else {
            while unsafe { self.app.vk.get_semaphore_counter_value(done[0]) }.unwrap() == 0 {}
        }
    }

    fn by_event(&self) {
        let (app, all) = (self.app, vk::PipelineStageFlags::ALL_COMMANDS);
        unsafe {
            let event =
                app.own(app.vk.create_event(&<_>::default(), None), ash::Device::destroy_event);
            let commands = self.record(|commands| app.vk.cmd_set_event(commands, event, all));
            app.submit(vk::SubmitInfo::default().command_buffers(&commands), vk::Fence::null());
            while !app.vk.get_event_status(event).unwrap() {}
        }
    }

    fn by_query(&self) {
        let (app, end) = (self.app, vk::PipelineStageFlags::BOTTOM_OF_PIPE);
        let info = vk::QueryPoolCreateInfo::default().query_type(vk::QueryType::TIMESTAMP);
        unsafe {
            let pool = app.vk.create_query_pool(&info.query_count(1), None);
            let pool = app.own(pool, ash::Device::destroy_query_pool);
            app.run(app.record(|commands| app.vk.cmd_reset_query_pool(commands, pool, 0, 1)));
            let commands =
                self.record(|commands| app.vk.cmd_write_timestamp(commands, end, pool, 0));
            app.submit(vk::SubmitInfo::default().command_buffers(&commands), vk::Fence::null());
            let wide = vk::QueryResultFlags::TYPE_64;
            while app.vk.get_query_pool_results(pool, 0, &mut [0u64], wide)
                == Err(vk::Result::NOT_READY)
            {}
        }
    }

    fn through_secondary(&self) {
        let Work { app, data, pipeline } = *self;
        let level = vk::CommandBufferLevel::SECONDARY;
        let inner = app.record_at(level, |commands| dispatch(app, data, commands, pipeline, 1));
        app.run(app.record(|commands| unsafe { app.vk.cmd_execute_commands(commands, &[inner]) }));
    }
}
