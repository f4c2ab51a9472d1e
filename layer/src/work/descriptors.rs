//! Descriptor sets, and what their descriptors refer to.

use std::sync::Arc;

use ash::vk;
use rustc_hash::{FxHashMap, FxHashSet};

use super::Reference;
use super::set_layouts::SetLayout;
use super::updates::Template;
use crate::device::Device;
use crate::ffi;

#[derive(Clone)]
pub struct Set {
    pub layout: Arc<SetLayout>,
    pub slots: Vec<Option<Reference>>,
}

impl Set {
    pub fn new(layout: Arc<SetLayout>) -> Set {
        Set { slots: vec![None; layout.slots], layout }
    }

    /// Replaces the descriptors from an element of a binding on.
    pub fn write(
        &mut self,
        binding: u32,
        element: u32,
        descriptors: impl Iterator<Item = Option<Reference>>,
    ) {
        for (descriptor, slot) in descriptors.zip(self.layout.slots_from(binding, element)) {
            if let Some(slot) = slot {
                self.slots[slot] = descriptor;
            }
        }
    }

    /// What the descriptors of a binding refer to, given the set's dynamic offsets. `None` if that
    /// is not followed.
    pub fn references(
        &self,
        number: u32,
        offsets: &[u32],
    ) -> Option<impl Iterator<Item = Reference>> {
        let binding = self.layout.binding(number)?;
        let slots = &self.slots[binding.first_slot?..][..binding.count as usize];
        Some(slots.iter().enumerate().filter_map(move |(index, &slot)| {
            let mut reference = slot?;
            let shift = binding.first_offset.and_then(|first| offsets.get(first + index));
            if let (Reference::Buffer { offset, .. }, Some(&shift)) = (&mut reference, shift) {
                *offset = offset.saturating_add(shift.into());
            }
            Some(reference)
        }))
    }
}

#[derive(Default)]
pub struct Descriptors {
    pub sets: FxHashMap<vk::DescriptorSet, Set>,
    pub templates: FxHashMap<vk::DescriptorUpdateTemplate, Arc<Template>>,
    pools: FxHashMap<vk::DescriptorPool, FxHashSet<vk::DescriptorSet>>,
}

/// # Safety
///
/// `info` and `handles` must be the valid arguments of the `vkAllocateDescriptorSets` that has just
/// given `result`.
pub unsafe fn allocated(
    device: &Device,
    result: vk::Result,
    info: *const vk::DescriptorSetAllocateInfo,
    handles: *mut vk::DescriptorSet,
) {
    if result != vk::Result::SUCCESS {
        return;
    }
    // SAFETY: a valid info points to `descriptorSetCount` layouts, and the success has written as
    // many handles.
    let (pool, layouts, handles) = unsafe {
        let (info, count) = (&*info, (*info).descriptor_set_count);
        (info.descriptor_pool, ffi::slice(info.p_set_layouts, count), ffi::slice(handles, count))
    };
    let mut descriptors = device.inventory.descriptors();
    descriptors.pools.entry(pool).or_default().extend(handles);
    for (&handle, &layout) in handles.iter().zip(layouts) {
        descriptors.sets.extend(device.set_layouts.get(layout).map(|it| (handle, Set::new(it))));
    }
}

/// # Safety
///
/// `handles` must point to `count` handles.
pub unsafe fn free(
    device: &Device,
    pool: vk::DescriptorPool,
    count: u32,
    handles: *const vk::DescriptorSet,
) {
    let Descriptors { sets, pools, .. } = &mut *device.inventory.descriptors();
    let Some(pool) = pools.get_mut(&pool) else { return };
    // SAFETY: `handles` points to `count` handles, by this function's contract.
    for handle in unsafe { ffi::slice(handles, count) } {
        pool.remove(handle);
        sets.remove(handle);
    }
}

/// Forgets the sets of a pool that is reset or destroyed.
pub fn empty_pool(device: &Device, pool: vk::DescriptorPool) {
    let Descriptors { sets, pools, .. } = &mut *device.inventory.descriptors();
    for handle in pools.remove(&pool).unwrap_or_default() {
        sets.remove(&handle);
    }
}
