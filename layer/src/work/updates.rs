//! Reads updates of descriptors: writes, copies and templates.

use std::ffi::c_void;
use std::sync::Arc;

use ash::vk::{self, DescriptorType as Type};

use super::Reference;
use super::descriptors::Set;
use crate::device::Device;
use crate::ffi;

pub struct Template {
    entries: Vec<vk::DescriptorUpdateTemplateEntry>,
    /// It means something only in a template for push descriptors.
    pub bind_point: vk::PipelineBindPoint,
}

/// The structure that holds a descriptor of some type.
#[derive(Clone, Copy)]
enum Form {
    Image,
    Buffer,
    BufferView,
}

impl Form {
    /// `None` for samplers and other descriptors that refer to no image and no buffer.
    fn of(kind: Type) -> Option<Form> {
        match kind {
            Type::COMBINED_IMAGE_SAMPLER
            | Type::SAMPLED_IMAGE
            | Type::STORAGE_IMAGE
            | Type::INPUT_ATTACHMENT => Some(Form::Image),
            Type::UNIFORM_BUFFER
            | Type::STORAGE_BUFFER
            | Type::UNIFORM_BUFFER_DYNAMIC
            | Type::STORAGE_BUFFER_DYNAMIC => Some(Form::Buffer),
            Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => Some(Form::BufferView),
            _ => None,
        }
    }

    /// # Safety
    ///
    /// `first` must lead to `count` structures of this form that lie `stride` bytes apart, and they
    /// must stay alive while the iterator is used.
    unsafe fn read(
        self,
        first: *const c_void,
        count: u32,
        stride: usize,
    ) -> impl Iterator<Item = Option<Reference>> {
        // SAFETY: each of these places holds a structure of this form, by this function's contract.
        // The data of a template need not be aligned.
        (0..count as usize).map(move |index| unsafe {
            let place = first.byte_add(index * stride);
            Some(match self {
                Form::Image => {
                    let info = place.cast::<vk::DescriptorImageInfo>().read_unaligned();
                    Reference::ImageView(info.image_view)
                }
                Form::Buffer => {
                    let info = place.cast::<vk::DescriptorBufferInfo>().read_unaligned();
                    Reference::Buffer { buffer: info.buffer, offset: info.offset, size: info.range }
                }
                Form::BufferView => {
                    Reference::BufferView(place.cast::<vk::BufferView>().read_unaligned())
                }
            })
        })
    }
}

/// # Safety
///
/// `write` must be valid, apart from its `dstSet`.
pub unsafe fn apply(write: &vk::WriteDescriptorSet, set: &mut Set) {
    let Some(form) = Form::of(write.descriptor_type) else { return };
    let (first, stride) = match form {
        Form::Image => (write.p_image_info.cast(), size_of::<vk::DescriptorImageInfo>()),
        Form::Buffer => (write.p_buffer_info.cast(), size_of::<vk::DescriptorBufferInfo>()),
        Form::BufferView => (write.p_texel_buffer_view.cast(), size_of::<vk::BufferView>()),
    };
    // SAFETY: in a valid write, the array that goes with its type has `descriptorCount` entries.
    let descriptors = unsafe { form.read(first, write.descriptor_count, stride) };
    set.write(write.dst_binding, write.dst_array_element, descriptors);
}

impl Template {
    /// # Safety
    ///
    /// `data` must be valid for this template.
    pub unsafe fn apply(&self, data: *const c_void, set: &mut Set) {
        for entry in &self.entries {
            let Some(form) = Form::of(entry.descriptor_type) else { continue };
            // SAFETY: valid data has each entry's descriptors at that entry's offset and stride.
            let descriptors = unsafe {
                form.read(data.byte_add(entry.offset), entry.descriptor_count, entry.stride)
            };
            set.write(entry.dst_binding, entry.dst_array_element, descriptors);
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkUpdateDescriptorSets`.
pub unsafe fn update(
    device: &Device,
    write_count: u32,
    writes: *const vk::WriteDescriptorSet,
    copy_count: u32,
    copies: *const vk::CopyDescriptorSet,
) {
    let sets = &mut device.inventory.descriptors().sets;
    // SAFETY: the function requires both arrays to hold as many valid structures as their counts.
    unsafe {
        for write in ffi::slice(writes, write_count) {
            sets.get_mut(&write.dst_set).into_iter().for_each(|set| apply(write, set));
        }
        for copy in ffi::slice(copies, copy_count) {
            let Some(from) = sets.get(&copy.src_set) else { continue };
            if from
                .layout
                .binding(copy.src_binding)
                .is_none_or(|it| it.kind == Type::INLINE_UNIFORM_BLOCK)
            {
                continue;
            }
            let slots = from.layout.slots_from(copy.src_binding, copy.src_array_element);
            let slots = slots.take(copy.descriptor_count as usize);
            let copied: Vec<_> = slots.map(|slot| from.slots[slot?]).collect();
            if let Some(to) = sets.get_mut(&copy.dst_set) {
                to.write(copy.dst_binding, copy.dst_array_element, copied.into_iter());
            }
        }
    }
}

/// # Safety
///
/// `data` must be valid for the template.
pub unsafe fn update_by_template(
    device: &Device,
    set: vk::DescriptorSet,
    template: vk::DescriptorUpdateTemplate,
    data: *const c_void,
) {
    let descriptors = &mut *device.inventory.descriptors();
    if let Some((template, set)) =
        descriptors.templates.get(&template).zip(descriptors.sets.get_mut(&set))
    {
        // SAFETY: `data` is valid for this template, by this function's contract.
        unsafe { template.apply(data, set) };
    }
}

/// # Safety
///
/// `info` and `handle` must be the valid arguments of the `vkCreateDescriptorUpdateTemplate` that
/// has just given `result`.
pub unsafe fn template_created(
    device: &Device,
    result: vk::Result,
    info: *const vk::DescriptorUpdateTemplateCreateInfo,
    handle: *mut vk::DescriptorUpdateTemplate,
) {
    if result == vk::Result::SUCCESS {
        // SAFETY: a valid info points to as many entries as its count, and the success has written
        // `*handle`.
        let (info, handle, entries) = unsafe {
            let info = &*info;
            (
                info,
                *handle,
                ffi::slice(info.p_descriptor_update_entries, info.descriptor_update_entry_count),
            )
        };
        let template = Template { entries: entries.into(), bind_point: info.pipeline_bind_point };
        device.inventory.descriptors().templates.insert(handle, Arc::new(template));
    }
}

pub fn destroy_template(device: &Device, handle: vk::DescriptorUpdateTemplate) {
    device.inventory.descriptors().templates.remove(&handle);
}
