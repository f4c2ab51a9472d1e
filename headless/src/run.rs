//! Records, submits and reads back a job.

use ash::{Device, vk};

use crate::pipeline::{self, Bindings, Canvas};
use crate::resources::{Image, Scope, whole};
use crate::timing::Stopwatch;
use crate::{Draw, During, Error, Frame, Gpu, Job, Outcome, Timings, Work, noise};

const MIN_INPUT_BYTES: usize = 64 << 10;

pub fn run(gpu: &Gpu, job: &Job) -> Result<Outcome, Error> {
    let scope = &Scope::new(gpu);
    let commands = Commands::new(scope)?;
    let input = scope.buffer(&job.input, MIN_INPUT_BYTES)?;
    let output = scope.buffer(&[], job.output_size)?;
    let bindings = Bindings::new(scope, [&input, &output], &commands.texture(job)?)?;
    let canvas = job.draw().map(|draw| Canvas::new(scope, draw)).transpose()?;

    let stopwatch = Stopwatch::start();
    let pipeline = pipeline::create(scope, job, bindings.layout, canvas.as_ref())?;
    let mut timings = Timings { pipeline: stopwatch.elapsed(), frames: Vec::new() };
    for _ in 0..job.frames {
        let frame = commands.submit(|| commands.frame(job, pipeline, &bindings, canvas.as_ref()));
        timings.frames.push(frame?);
    }

    let pixels = match job.draw().zip(canvas) {
        Some((draw, canvas)) => commands.pixels(draw, &canvas.color)?,
        None => Vec::new(),
    };
    // SAFETY: `scope` is still alive. Each `submit` ended in a barrier to the host and waited for
    // its fence, so the device's writes are finished and visible.
    Ok(Outcome { pixels, buffer: unsafe { output.read() }, timings })
}

/// One command buffer, recorded anew for each submission.
struct Commands<'a> {
    scope: &'a Scope<'a>,
    device: &'a Device,
    buffer: vk::CommandBuffer,
    fence: vk::Fence,
}

impl<'a> Commands<'a> {
    fn new(scope: &'a Scope<'a>) -> Result<Self, Error> {
        let device = scope.device;
        let info = vk::CommandPoolCreateInfo::default()
            .flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER)
            .queue_family_index(scope.gpu.family);
        // SAFETY: the queue family is the one that the device was created with. Only one thread may
        // use a pool at a time, and this one never leaves its `Scope`, which is not `Sync`.
        unsafe {
            let created = device.create_command_pool(&info, None);
            let pool = scope.own("vkCreateCommandPool", created, Device::destroy_command_pool)?;
            let info =
                vk::CommandBufferAllocateInfo::default().command_pool(pool).command_buffer_count(1);
            let buffer =
                device.allocate_command_buffers(&info).during("vkAllocateCommandBuffers")?[0];
            let created = device.create_fence(&Default::default(), None);
            let fence = scope.own("vkCreateFence", created, Device::destroy_fence)?;
            Ok(Commands { scope, device, buffer, fence })
        }
    }

    /// Runs what `record` records, and waits until the host and later commands can see its writes.
    fn submit(&self, record: impl FnOnce()) -> Result<Frame, Error> {
        let (device, buffers) = (self.device, [self.buffer]);
        let stopwatch = Stopwatch::start();
        // SAFETY: a fence or a command buffer may be reset only when its submission has finished,
        // and the previous call waited for that. The pool lets `vkBeginCommandBuffer` reset the
        // buffer. The queue must not be used by another thread, which holds while a `Gpu` runs one
        // job at a time.
        unsafe {
            device.reset_fences(&[self.fence]).during("vkResetFences")?;
            let begun = device.begin_command_buffer(self.buffer, &Default::default());
            begun.during("vkBeginCommandBuffer")?;
            record();
            self.barrier(&[]);
            device.end_command_buffer(self.buffer).during("vkEndCommandBuffer")?;
            let info = [vk::SubmitInfo::default().command_buffers(&buffers)];
            device.queue_submit(self.scope.gpu.queue, &info, self.fence).during("vkQueueSubmit")?;
            let calls = stopwatch.thread_cpu();
            device.wait_for_fences(&[self.fence], true, u64::MAX).during("vkWaitForFences")?;
            Ok(Frame { total: stopwatch.elapsed(), calls })
        }
    }

    /// Orders everything before against everything after, and changes the layouts of `images`.
    fn barrier(&self, images: &[vk::ImageMemoryBarrier]) {
        let memory = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
            .dst_access_mask(ANY_ACCESS);
        let all = vk::PipelineStageFlags::ALL_COMMANDS;
        // SAFETY: this is called only from within `submit`, so the buffer is recording. It is never
        // called inside a render pass, where a barrier would need a subpass dependency.
        unsafe {
            self.device.cmd_pipeline_barrier(
                self.buffer,
                all,
                all | vk::PipelineStageFlags::HOST,
                vk::DependencyFlags::empty(),
                &[memory],
                &[],
                images,
            );
        }
    }

    fn frame(&self, job: &Job, pipeline: vk::Pipeline, set: &Bindings, canvas: Option<&Canvas>) {
        let (device, buffer) = (self.device, self.buffer);
        let point = match job.work {
            Work::Dispatch { .. } => vk::PipelineBindPoint::COMPUTE,
            Work::Draw(_) => vk::PipelineBindPoint::GRAPHICS,
        };
        // SAFETY: this is called only from within `submit`, so the buffer is recording. The
        // pipeline, the set and the canvas were made for each other from this job, and the scope
        // keeps them alive until the work has finished.
        unsafe {
            device.cmd_bind_pipeline(buffer, point, pipeline);
            device.cmd_bind_descriptor_sets(buffer, point, set.layout, 0, &[set.set], &[]);
            if let Some((draw, canvas)) = job.draw().zip(canvas) {
                let depth_stencil = vk::ClearDepthStencilValue { depth: 1.0, stencil: 0 };
                let clears = [vk::ClearValue::default(), vk::ClearValue { depth_stencil }];
                let info = vk::RenderPassBeginInfo::default()
                    .render_pass(canvas.pass)
                    .framebuffer(canvas.framebuffer)
                    .render_area(canvas.color.extent.into())
                    .clear_values(&clears);
                device.cmd_begin_render_pass(buffer, &info, vk::SubpassContents::INLINE);
                for _ in 0..job.repeats {
                    device.cmd_draw(buffer, draw.vertices, 1, 0, 0);
                }
                device.cmd_end_render_pass(buffer);
            } else if let Work::Dispatch { workgroups } = job.work {
                for repeat in 0..job.repeats {
                    if repeat > 0 {
                        self.barrier(&[]);
                    }
                    device.cmd_dispatch(buffer, workgroups, 1, 1);
                }
            }
        }
    }

    /// The noise texture. A job that declares no image gets one texel, which is quicker to make.
    fn texture(&self, job: &Job) -> Result<Image, Error> {
        const OP_TYPE_IMAGE: u32 = 25;
        let size = if job.declares(OP_TYPE_IMAGE, &[]) { job.texture_size } else { 1 };
        let usage = vk::ImageUsageFlags::SAMPLED | vk::ImageUsageFlags::TRANSFER_DST;
        let image = self.scope.image([size; 2], vk::Format::R8G8B8A8_UNORM, usage)?;
        let texels = self.scope.buffer(&noise(size), 0)?;
        let change = |old, new| {
            self.barrier(&[vk::ImageMemoryBarrier::default()
                .src_access_mask(vk::AccessFlags::MEMORY_WRITE)
                .dst_access_mask(ANY_ACCESS)
                .old_layout(old)
                .new_layout(new)
                .image(image.handle)
                .subresource_range(whole(vk::ImageAspectFlags::COLOR))]);
        };
        self.submit(|| {
            let (layout, regions) = (vk::ImageLayout::TRANSFER_DST_OPTIMAL, [image.region()]);
            let (from, to) = (texels.handle, image.handle);
            change(vk::ImageLayout::UNDEFINED, layout);
            // SAFETY: the buffer is recording, and the barrier above has put the image in `layout`.
            // `texels` holds 4 bytes for each texel of the region.
            unsafe {
                self.device.cmd_copy_buffer_to_image(self.buffer, from, to, layout, &regions)
            };
            change(layout, vk::ImageLayout::SHADER_READ_ONLY_OPTIMAL);
        })?;
        Ok(image)
    }

    fn pixels(&self, draw: &Draw, image: &Image) -> Result<Vec<u8>, Error> {
        let [width, height] = draw.size.map(|side| side as usize);
        let pixels = self.scope.buffer(&[], width * height * draw.format.pixel_bytes())?;
        let (layout, regions) = (vk::ImageLayout::TRANSFER_SRC_OPTIMAL, [image.region()]);
        let (from, to) = (image.handle, pixels.handle);
        // SAFETY: the render pass left the image in `layout`, and `pixels` has room for all of it.
        // `submit` ends in a barrier to the host and waits, so the copy is visible when it is read.
        unsafe {
            self.submit(|| {
                self.device.cmd_copy_image_to_buffer(self.buffer, from, layout, to, &regions);
            })?;
            Ok(pixels.read())
        }
    }
}

const ANY_ACCESS: vk::AccessFlags = vk::AccessFlags::from_raw(
    vk::AccessFlags::MEMORY_READ.as_raw() | vk::AccessFlags::MEMORY_WRITE.as_raw(),
);
