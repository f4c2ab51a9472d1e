//! Pipeline layouts: each is widened for the push channel, and gets an extended copy if it may need one.

use std::sync::Arc;

use ash::vk::{self, DescriptorSetLayoutCreateFlags as SetFlags, DescriptorType as Type};

use super::{Channels, SetLayouts};
use crate::device::Device;
use crate::ffi;
use crate::twins::duplicates;
use crate::work::set_layouts::SetLayout;

/// Our set gets this number if the device has so many, since few applications come near it.
const PREFERRED_SET: u32 = 7;

/// One of the application's pipeline layouts.
pub struct Layout {
    /// A layout for a pipeline library may leave sets out.
    pub sets: Vec<Option<Arc<SetLayout>>>,
    /// Where the application's own ranges of push constants end.
    pub push_bytes: u32,
    extended: Option<OwnedExtended>,
}

impl Layout {
    pub fn extended(&self) -> Option<Extended> {
        self.extended.as_ref().map(|owned| owned.extended)
    }
}

/// A layout with the same sets and push constants as one of the application's, and our set. Where
/// there is no room for one more, ours takes the place of the last. The extended layout then suits only the
/// pipelines that do not use that set.
#[derive(Clone, Copy, PartialEq)]
pub struct Extended {
    pub layout: vk::PipelineLayout,
    pub set: u32,
}

struct OwnedExtended {
    extended: Extended,
    device: vk::Device,
    destroy: vk::PFN_vkDestroyPipelineLayout,
}

impl Drop for OwnedExtended {
    fn drop(&mut self) {
        // SAFETY: each pipeline and recording that uses the extended layout holds its `Layout`, so none is
        // left. `Device::let_go` drops all of them while the device is alive.
        unsafe { (self.destroy)(self.device, self.extended.layout, std::ptr::null()) }
    }
}

pub fn end_of(ranges: &[vk::PushConstantRange]) -> u32 {
    ranges.iter().map(|range| range.offset.saturating_add(range.size)).max().unwrap_or(0)
}

/// The layer's `vkCreatePipelineLayout`.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for that function, and `next` must be the next
/// layer's version of it.
pub unsafe fn create(
    device: &Device,
    next: vk::PFN_vkCreatePipelineLayout,
    handle: vk::Device,
    info: *const vk::PipelineLayoutCreateInfo,
    allocator: *const vk::AllocationCallbacks,
    out: *mut vk::PipelineLayout,
) -> vk::Result {
    // SAFETY: a valid info has arrays as long as their counts. Our copy differs only in a range
    // that is within the device's limit, and that lives until the calls return. `*out` is read only
    // after a success has written it.
    unsafe {
        let mut info = *info;
        let push_bytes =
            end_of(ffi::slice(info.p_push_constant_ranges, info.push_constant_range_count));
        let widened = device.channels.as_ref().and_then(Channels::widened_range);
        if widened.is_some() {
            info = info.push_constant_ranges(widened.as_slice());
        }
        let result = next(handle, &info, allocator, out);
        if result == vk::Result::SUCCESS {
            ffi::contain(|| {
                duplicates::add(
                    device,
                    (next, device.vk.fp_v1_0().destroy_pipeline_layout),
                    &info,
                    *out,
                );
                let handles = ffi::slice(info.p_set_layouts, info.set_layout_count);
                let sets: Vec<_> = handles.iter().map(|&set| device.set_layouts.get(set)).collect();
                let channels = device
                    .channels
                    .as_ref()
                    .filter(|it| it.push.is_none_or(|push| push_bytes > push.offset));
                let extended = channels.and_then(|channels| channels.create_extended(info, &sets));
                device.layouts.insert(*out, Arc::new(Layout { sets, push_bytes, extended }));
            });
        }
        result
    }
}

pub fn destroy(device: &Device, handle: vk::PipelineLayout) {
    device.layouts.remove(handle);
    duplicates::remove(device, handle);
}

impl Channels {
    /// The extended layout is made at once, because the application may destroy its set layouts from now on.
    ///
    /// # Safety
    ///
    /// `info` must be valid, and `sets` must describe its set layouts.
    unsafe fn create_extended(
        &self,
        info: vk::PipelineLayoutCreateInfo,
        sets: &[Option<Arc<SetLayout>>],
    ) -> Option<OwnedExtended> {
        let SetLayouts { ours, empty } = self.set?;
        let sets: Vec<&SetLayout> = sets.iter().map(Option::as_deref).collect::<Option<_>>()?;
        let set = number_of_our_set(&self.limits, &sets, self.set_buffers())?;
        // SAFETY: `info` points to `setLayoutCount` layouts. Our set has a number at which the
        // extended layout stays within the device's limits.
        let layout = unsafe {
            let mut handles = ffi::slice(info.p_set_layouts, info.set_layout_count).to_vec();
            handles.resize(set as usize, empty);
            handles.push(ours);
            self.vk.create_pipeline_layout(&info.set_layouts(&handles), None).ok()?
        };
        let (device, destroy) = (self.vk.handle(), self.vk.fp_v1_0().destroy_pipeline_layout);
        Some(OwnedExtended { extended: Extended { layout, set }, device, destroy })
    }
}

/// Where a set of ours with so many storage buffers goes: after `sets`, or else in place of the last.
fn number_of_our_set(
    limits: &vk::PhysicalDeviceLimits,
    sets: &[&SetLayout],
    buffers: u32,
) -> Option<u32> {
    let after = (sets.len() as u32).max(PREFERRED_SET.min(limits.max_bound_descriptor_sets - 1));
    if after < limits.max_bound_descriptor_sets && fits_beside(limits, sets, buffers) {
        return Some(after);
    }
    let (_, kept) = sets.split_last()?;
    fits_beside(limits, kept, buffers).then_some(kept.len() as u32)
}

/// Whether the device allows so many more storage buffers, of which one is dynamic.
fn fits_beside(limits: &vk::PhysicalDeviceLimits, sets: &[&SetLayout], buffers: u32) -> bool {
    // Sets that are updated after they are bound count towards limits of their own, which are larger.
    let counted = sets.iter().filter(|set| !set.flags.contains(SetFlags::UPDATE_AFTER_BIND_POOL));
    let count = |is_kind: fn(Type) -> bool, stages: vk::ShaderStageFlags| {
        let bindings = counted.clone().flat_map(|set| &set.bindings);
        let matching = bindings.filter(|it| is_kind(it.kind) && it.stages.intersects(stages));
        matching.map(|binding| u64::from(binding.count)).sum::<u64>()
    };
    let in_all = |is_kind| count(is_kind, vk::ShaderStageFlags::ALL);
    let per_stage = |is_kind| {
        let stages = (0..u32::BITS).map(|bit| vk::ShaderStageFlags::from_raw(1 << bit));
        stages.map(|stage| count(is_kind, stage)).max().unwrap_or(0)
    };
    let is_dynamic = |kind| kind == Type::STORAGE_BUFFER_DYNAMIC;
    let is_storage = |kind| matches!(kind, Type::STORAGE_BUFFER | Type::STORAGE_BUFFER_DYNAMIC);
    let needs = [
        (in_all(is_dynamic), 1, limits.max_descriptor_set_storage_buffers_dynamic),
        (in_all(is_storage), buffers, limits.max_descriptor_set_storage_buffers),
        (per_stage(is_storage), buffers, limits.max_per_stage_descriptor_storage_buffers),
        (per_stage(|kind| kind != Type::SAMPLER), buffers, limits.max_per_stage_resources),
    ];
    needs.iter().all(|&(used, ours, limit)| used + u64::from(ours) <= limit.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_extended_layout_stays_within_the_least_limits_that_vulkan_allows() {
        let limits = vk::PhysicalDeviceLimits::default()
            .max_bound_descriptor_sets(4)
            .max_descriptor_set_storage_buffers_dynamic(4)
            .max_descriptor_set_storage_buffers(24)
            .max_per_stage_descriptor_storage_buffers(4)
            .max_per_stage_resources(128);
        let set = |kind, count, stages| {
            let binding = vk::DescriptorSetLayoutBinding::default().descriptor_type(kind);
            SetLayout::new(<_>::default(), &[binding.descriptor_count(count).stage_flags(stages)])
        };
        let (vertex, fragment) = (vk::ShaderStageFlags::VERTEX, vk::ShaderStageFlags::FRAGMENT);
        let [one, other] = [vertex, fragment].map(|stage| set(Type::STORAGE_BUFFER, 3, stage));
        let [dynamic, more] =
            [vertex, fragment].map(|stage| set(Type::STORAGE_BUFFER_DYNAMIC, 2, stage));
        let images = set(Type::SAMPLED_IMAGE, 9, fragment);
        let many = set(Type::SAMPLED_IMAGE, 128, fragment);
        let number = |sets: &[&SetLayout], buffers| number_of_our_set(&limits, sets, buffers);
        assert_eq!(number(&[&one, &other, &images], 1), Some(3));
        assert_eq!(number(&[&one, &other], 2), None);
        assert_eq!(number(&[&dynamic, &more], 1), Some(1));
        assert_eq!(number(&[&dynamic, &more, &images], 1), None);
        assert_eq!(number(&[&many, &images], 1), None);
        assert_eq!(number(&[&images; 4], 1), Some(3));
    }
}
