//! Descriptor set layouts: where in a set each binding's descriptors are kept.

use std::sync::Arc;

use ash::vk::{self, DescriptorType as Type};
use ulpscope_trace::work::MAX_DESCRIPTOR_ARRAY;

use crate::device::Device;
use crate::ffi;
use crate::twins::duplicates;

#[derive(PartialEq)]
pub struct SetLayout {
    pub flags: vk::DescriptorSetLayoutCreateFlags,
    /// In the order of their numbers.
    pub bindings: Vec<Binding>,
    /// The number of descriptors that a set keeps.
    pub slots: usize,
    pub dynamic_offsets: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Binding {
    pub number: u32,
    pub kind: Type,
    pub count: u32,
    pub stages: vk::ShaderStageFlags,
    /// Where a set keeps the first descriptor. `None` for an array that is too long to follow.
    pub first_slot: Option<usize>,
    /// Which of the set's dynamic offsets belongs to the first descriptor, if any does.
    pub first_offset: Option<usize>,
}

impl SetLayout {
    pub fn new(
        flags: vk::DescriptorSetLayoutCreateFlags,
        declared: &[vk::DescriptorSetLayoutBinding],
    ) -> SetLayout {
        let mut layout = SetLayout { flags, bindings: Vec::new(), slots: 0, dynamic_offsets: 0 };
        let mut declared = declared.to_vec();
        declared.sort_by_key(|binding| binding.binding);
        for binding in declared {
            let kind = binding.descriptor_type;
            // The count of an inline uniform block is its size in bytes, and it names no resource.
            let count =
                if kind == Type::INLINE_UNIFORM_BLOCK { 0 } else { binding.descriptor_count };
            let take = |next: &mut usize| std::mem::replace(next, *next + count as usize);
            let is_dynamic =
                matches!(kind, Type::UNIFORM_BUFFER_DYNAMIC | Type::STORAGE_BUFFER_DYNAMIC);
            layout.bindings.push(Binding {
                number: binding.binding,
                kind,
                count,
                stages: binding.stage_flags,
                first_slot: (count <= MAX_DESCRIPTOR_ARRAY).then(|| take(&mut layout.slots)),
                first_offset: is_dynamic.then(|| take(&mut layout.dynamic_offsets)),
            });
        }
        layout
    }

    pub fn binding(&self, number: u32) -> Option<&Binding> {
        let index = self.bindings.binary_search_by_key(&number, |binding| binding.number);
        index.ok().map(|index| &self.bindings[index])
    }

    /// The slots of the descriptors from an element of a binding on. An update that is longer than
    /// its binding goes on in the next.
    pub fn slots_from(&self, number: u32, element: u32) -> impl Iterator<Item = Option<usize>> {
        let start = self.bindings.partition_point(|binding| binding.number < number);
        self.bindings[start..]
            .iter()
            .scan(element, |skipped, binding| {
                let first = (*skipped).min(binding.count);
                *skipped -= first;
                Some((first..binding.count).map(|index| Some(binding.first_slot? + index as usize)))
            })
            .flatten()
    }
}

/// # Safety
///
/// `info` and `handle` must be the valid arguments of the `vkCreateDescriptorSetLayout` that has
/// just given `result`.
pub unsafe fn created(
    device: &Device,
    result: vk::Result,
    info: *const vk::DescriptorSetLayoutCreateInfo,
    handle: *mut vk::DescriptorSetLayout,
) {
    if result == vk::Result::SUCCESS {
        // SAFETY: a valid info points to `bindingCount` bindings, and the success has written
        // `*handle`.
        unsafe {
            let bindings = ffi::slice((*info).p_bindings, (*info).binding_count);
            device.set_layouts.insert(*handle, Arc::new(SetLayout::new((*info).flags, bindings)));
            // Only a shader object is made from set layouts themselves.
            if device.has_shader_objects {
                let vk = device.vk.fp_v1_0();
                duplicates::add(
                    device,
                    (vk.create_descriptor_set_layout, vk.destroy_descriptor_set_layout),
                    info,
                    *handle,
                );
            }
        }
    }
}

pub fn destroy(device: &Device, handle: vk::DescriptorSetLayout) {
    device.set_layouts.remove(handle);
    duplicates::remove(device, handle);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_runs_on_into_the_next_bindings_and_past_long_arrays() {
        let declared =
            [(5, 2), (0, 2), (3, 0), (4, MAX_DESCRIPTOR_ARRAY + 1)].map(|(number, count)| {
                vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_count(count)
            });
        let layout = SetLayout::new(<_>::default(), &declared);
        assert_eq!(Vec::from_iter(layout.slots_from(0, 1).take(2)), [Some(1), None]);
        let slots = layout.slots_from(4, MAX_DESCRIPTOR_ARRAY);
        assert_eq!(Vec::from_iter(slots), [None, Some(2), Some(3)]);
    }
}
