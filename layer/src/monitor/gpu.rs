//! The barriers and fences that the layer adds to submissions. They live as long as the device.

use std::cell::Cell;
use std::time::Duration;

use ash::prelude::VkResult;
use ash::vk::{self, Handle};

use crate::instance::Instance;
use crate::loader::{self, bindings::PFN_vkSetDeviceLoaderData};

pub struct Gpu {
    vk: ash::Device,
    set_loader_data: PFN_vkSetDeviceLoaderData,
    families: Vec<Family>,
    pools: Vec<vk::CommandPool>,
    fences: Vec<vk::Fence>,
    is_lost: Cell<bool>,
}

struct Family {
    runs_shaders: bool,
    barrier: Option<vk::CommandBuffer>,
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
            barrier: None,
        };
        // SAFETY: `physical` belongs to `instance` and `info` is valid, by this function's contract.
        let (families, set_loader_data) = unsafe {
            (
                instance.vk.get_physical_device_queue_family_properties(physical),
                loader::set_loader_data(info),
            )
        };
        let families = families.iter().map(family).collect();
        Gpu {
            vk,
            set_loader_data,
            families,
            pools: Vec::new(),
            fences: Vec::new(),
            is_lost: Cell::new(false),
        }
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
        let set_loader_data =
            self.set_loader_data.ok_or(vk::Result::ERROR_INITIALIZATION_FAILED)?;
        let to_host = vk::MemoryBarrier::default()
            .src_access_mask(vk::AccessFlags::SHADER_WRITE)
            .dst_access_mask(vk::AccessFlags::HOST_READ);
        let (all, host) = (vk::PipelineStageFlags::ALL_COMMANDS, vk::PipelineStageFlags::HOST);
        // SAFETY: Vulkan requires that one thread at a time uses a command pool and its buffers.
        // This pool is ours, and `&mut self` excludes other threads. `family` is that of a queue of
        // the application's. The command buffer gets its dispatch table before any use, as the
        // loader rule "Creating New Dispatchable Objects" requires.
        unsafe {
            let info = vk::CommandPoolCreateInfo::default().queue_family_index(family);
            let pool = self.vk.create_command_pool(&info, None)?;
            self.pools.push(pool);
            let info = vk::CommandBufferAllocateInfo::default().command_pool(pool);
            let commands = self.vk.allocate_command_buffers(&info.command_buffer_count(1))?[0];
            set_loader_data(self.vk.handle(), commands.as_raw() as _).result()?;
            let usage = vk::CommandBufferUsageFlags::SIMULTANEOUS_USE;
            self.vk.begin_command_buffer(
                commands,
                &vk::CommandBufferBeginInfo::default().flags(usage),
            )?;
            self.vk.cmd_pipeline_barrier(commands, all, host, <_>::default(), &[to_host], &[], &[]);
            self.vk.end_command_buffer(commands)?;
            Ok(*self.families[family as usize].barrier.insert(commands))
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
            self.pools.iter().for_each(|&pool| self.vk.destroy_command_pool(pool, None));
        }
    }
}
