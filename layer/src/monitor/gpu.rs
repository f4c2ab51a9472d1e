//! The command buffers and fences that the layer adds to submissions. They live as long as the device.

use std::cell::Cell;
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};

use super::memory::Span;
use crate::instance::Instance;
use crate::loader::{self, bindings::PFN_vkSetDeviceLoaderData};

pub struct Gpu {
    vk: ash::Device,
    set_loader_data: PFN_vkSetDeviceLoaderData,
    families: Vec<Family>,
    fences: Vec<vk::Fence>,
    is_lost: Cell<bool>,
}

#[derive(Default)]
struct Family {
    runs_shaders: bool,
    pool: Option<vk::CommandPool>,
    spare: Vec<vk::CommandBuffer>,
    barrier: Option<vk::CommandBuffer>,
}

/// A transfer within the layer's own buffers.
pub enum Step {
    Write { to: vk::Buffer, offset: u64, bytes: Vec<u8> },
    Copy { from: vk::Buffer, to: vk::Buffer, region: vk::BufferCopy },
    Barrier,
}

impl Step {
    /// Writes words from `start` on into a span of the buffer `to`.
    pub fn write(
        to: vk::Buffer,
        span: &Span,
        start: usize,
        words: impl IntoIterator<Item = u32>,
    ) -> Step {
        let bytes = words.into_iter().flat_map(u32::to_ne_bytes).collect();
        Step::Write { to, offset: (span.offset + start * size_of::<u32>()) as u64, bytes }
    }
}

impl Gpu {
    /// # Safety
    ///
    /// `vk` must be a device that has just been created from `physical` of `instance`. `info` must
    /// be the argument of that call, which must not have returned. The result must be dropped before
    /// the device is destroyed.
    pub unsafe fn new(
        (instance, physical): (&Instance, vk::PhysicalDevice),
        (vk, info): (ash::Device, &vk::DeviceCreateInfo),
    ) -> Gpu {
        let family = |properties: &vk::QueueFamilyProperties| Family {
            runs_shaders: (properties.queue_flags)
                .intersects(vk::QueueFlags::GRAPHICS | vk::QueueFlags::COMPUTE),
            ..Family::default()
        };
        // SAFETY: `physical` belongs to `instance` and `info` is valid, by this function's contract.
        let (families, set_loader_data) = unsafe {
            (
                instance.vk.get_physical_device_queue_family_properties(physical),
                loader::set_loader_data(info),
            )
        };
        let families = families.iter().map(family).collect();
        Gpu { vk, set_loader_data, families, fences: Vec::new(), is_lost: Cell::new(false) }
    }

    pub fn runs_shaders(&self, family: u32) -> bool {
        self.families.get(family as usize).is_some_and(|family| family.runs_shaders)
    }

    /// A command buffer that makes all earlier shader writes visible to the host. It holds up no
    /// later work, and may be in flight any number of times.
    pub fn barrier(&mut self, family: u32) -> VkResult<vk::CommandBuffer> {
        if let Some(barrier) = self.families[family as usize].barrier {
            return Ok(barrier);
        }
        let commands = self.record(family, &[])?;
        Ok(*self.families[family as usize].barrier.insert(commands))
    }

    /// A command buffer whose steps come after all earlier work and before all later work. It does
    /// what [`Gpu::barrier`] does as well.
    pub fn record(&mut self, family: u32, steps: &[Step]) -> VkResult<vk::CommandBuffer> {
        use vk::{AccessFlags as Access, PipelineStageFlags as Stages};
        let spare = self.families[family as usize].spare.pop();
        let commands = spare.map_or_else(|| self.allocate(family), Ok)?;
        let writes = Access::SHADER_WRITE | Access::TRANSFER_WRITE;
        let (mut later, mut accesses) = (Stages::HOST, Access::HOST_READ);
        // SAFETY: the command buffer is ours and not in flight, and `&mut self` keeps other threads
        // from its pool, which lets it be reset. Each step stays within spans of our own buffers,
        // which allow transfers, and writes whole words and at most 65,536 bytes.
        unsafe {
            let barrier = |to: Stages, accesses: Access| {
                let barrier = vk::MemoryBarrier::default().src_access_mask(writes);
                let (from, barriers) = (Stages::ALL_COMMANDS, [barrier.dst_access_mask(accesses)]);
                self.vk.cmd_pipeline_barrier(
                    commands,
                    from,
                    to,
                    <_>::default(),
                    &barriers,
                    &[],
                    &[],
                );
            };
            let usage = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
            self.vk.begin_command_buffer(
                commands,
                &vk::CommandBufferBeginInfo::default().flags(usage),
            )?;
            for step in steps.first().map(|_| &Step::Barrier).into_iter().chain(steps) {
                match step {
                    Step::Write { to, offset, bytes } => {
                        self.vk.cmd_update_buffer(commands, *to, *offset, bytes)
                    }
                    Step::Copy { from, to, region } => {
                        self.vk.cmd_copy_buffer(commands, *from, *to, &[*region])
                    }
                    Step::Barrier => {
                        barrier(Stages::TRANSFER, Access::TRANSFER_READ | Access::TRANSFER_WRITE)
                    }
                }
                later |= Stages::ALL_COMMANDS;
                accesses |= Access::SHADER_READ | Access::SHADER_WRITE;
            }
            barrier(later, accesses);
            self.vk.end_command_buffer(commands)?;
        }
        Ok(commands)
    }

    /// Takes back command buffers that have finished.
    pub fn recycle(&mut self, family: u32, commands: Vec<vk::CommandBuffer>) {
        self.families[family as usize].spare.extend(commands);
    }

    fn allocate(&mut self, family: u32) -> VkResult<vk::CommandBuffer> {
        let set_loader_data =
            self.set_loader_data.ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
        let info = vk::CommandPoolCreateInfo::default().queue_family_index(family);
        let info = info.flags(vk::CommandPoolCreateFlags::RESET_COMMAND_BUFFER);
        let pool = &mut self.families[family as usize].pool;
        // SAFETY: Vulkan requires that one thread at a time uses a command pool and its buffers.
        // This pool is ours, and `&mut self` excludes other threads. `family` is that of a queue of
        // the application's. The command buffer gets its dispatch table before any use, as the
        // loader rule "Creating New Dispatchable Objects" requires.
        unsafe {
            let pool =
                *pool.insert(pool.map_or_else(|| self.vk.create_command_pool(&info, None), Ok)?);
            let info = vk::CommandBufferAllocateInfo::default().command_pool(pool);
            let commands = self.vk.allocate_command_buffers(&info.command_buffer_count(1))?[0];
            set_loader_data(self.vk.handle(), commands.as_raw() as _).result()?;
            Ok(commands)
        }
    }

    pub fn create_fence(&mut self) -> VkResult<vk::Fence> {
        // SAFETY: the device outlives `self`, as `new` requires, and a default create info is
        // valid.
        let fence = unsafe { self.vk.create_fence(&vk::FenceCreateInfo::default(), None) }?;
        self.fences.push(fence);
        Ok(fence)
    }

    /// Resets one of our submitted fences if it has signalled. A lost device counts as finished.
    pub fn take_if_signalled(&self, fence: vk::Fence) -> bool {
        // SAFETY: `vkQueueSubmit` and `vkResetFences` need the fence to themselves. `Timeline`
        // passes only fences whose submission has returned, under the device's lock. A signalled
        // fence belongs to no unfinished command, as VUID-vkResetFences-pFences-01123 requires.
        unsafe {
            let status = self.vk.get_fence_status(fence);
            self.is_lost.set(self.is_lost() || status == Err(vk::Result::ERROR_DEVICE_LOST));
            let pending = status == Ok(false);
            if !pending {
                let _ = self.vk.reset_fences(&[fence]);
            }
            !pending
        }
    }

    pub fn is_lost(&self) -> bool {
        self.is_lost.get()
    }

    pub fn wait(&self, fences: &[vk::Fence], patience: Duration) {
        if !fences.is_empty() {
            // SAFETY: the fences came from `create_fence` and live until `drop`. The list is not
            // empty, which Vulkan forbids.
            let _ = unsafe { self.vk.wait_for_fences(fences, true, patience.as_nanos() as u64) };
        }
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // SAFETY: an object may be destroyed once no unfinished command uses it. This runs in
        // `vkDestroyDevice`, before which the application must have finished its work, and
        // `Monitor::finish` has waited for the fences that we submitted behind that work.
        unsafe {
            self.fences.iter().for_each(|&fence| self.vk.destroy_fence(fence, None));
            self.families
                .iter()
                .filter_map(|it| it.pool)
                .for_each(|pool| self.vk.destroy_command_pool(pool, None));
        }
    }
}
