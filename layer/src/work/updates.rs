//! Reads updates of descriptors: writes, copies and templates.

use std::ffi::c_void;
use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::sync::Arc;

use ash::vk::{self, DescriptorType as Type};

use super::Reference;
use super::descriptors::Set;
use crate::device::Device;
use crate::{chain, ffi};

pub struct Template {
    entries: Vec<vk::DescriptorUpdateTemplateEntry>,
    /// It means something only in a template for push descriptors.
    pub bind_point: vk::PipelineBindPoint,
}

/// The structure that holds a descriptor of some type.
#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    Image,
    Buffer,
    BufferView,
    AccelerationStructure,
}

impl Form {
    /// `None` for an inline uniform block, which is no descriptor.
    pub fn of(kind: Type) -> Option<Form> {
        match kind {
            Type::SAMPLER
            | Type::COMBINED_IMAGE_SAMPLER
            | Type::SAMPLED_IMAGE
            | Type::STORAGE_IMAGE
            | Type::INPUT_ATTACHMENT
            | Type::SAMPLE_WEIGHT_IMAGE_QCOM
            | Type::BLOCK_MATCH_IMAGE_QCOM => Some(Form::Image),
            Type::UNIFORM_BUFFER
            | Type::STORAGE_BUFFER
            | Type::UNIFORM_BUFFER_DYNAMIC
            | Type::STORAGE_BUFFER_DYNAMIC => Some(Form::Buffer),
            Type::UNIFORM_TEXEL_BUFFER | Type::STORAGE_TEXEL_BUFFER => Some(Form::BufferView),
            Type::ACCELERATION_STRUCTURE_KHR | Type::ACCELERATION_STRUCTURE_NV => {
                Some(Form::AccelerationStructure)
            }
            _ => None,
        }
    }

    fn bytes(self) -> usize {
        match self {
            Form::Image => size_of::<vk::DescriptorImageInfo>(),
            Form::Buffer => size_of::<vk::DescriptorBufferInfo>(),
            Form::BufferView | Form::AccelerationStructure => size_of::<u64>(),
        }
    }
}

/// The descriptors that an update replaces.
#[derive(Clone, Copy, PartialEq)]
pub struct Destination {
    pub binding: u32,
    pub element: u32,
    pub count: u32,
    pub kind: Type,
}

/// One write, or one entry of a template, with its descriptors in the application's memory.
pub struct Update<'a> {
    pub to: Destination,
    form: Form,
    /// It leads to `to.count` structures of this form, which lie `stride` bytes apart.
    first: *const c_void,
    stride: usize,
    lifetime: PhantomData<&'a ()>,
}

impl Update<'_> {
    /// # Safety
    ///
    /// `write` must be valid, apart from its `dstSet`.
    pub unsafe fn of_write<'a>(write: &'a vk::WriteDescriptorSet) -> Option<Update<'a>> {
        let (kind, count) = (write.descriptor_type, write.descriptor_count);
        let form = Form::of(kind)?;
        // SAFETY: a valid write has a valid chain.
        let first = unsafe {
            match (form, kind) {
                (Form::Image, _) => write.p_image_info.cast(),
                (Form::Buffer, _) => write.p_buffer_info.cast(),
                (Form::BufferView, _) => write.p_texel_buffer_view.cast(),
                (_, Type::ACCELERATION_STRUCTURE_NV) => {
                    let list: &vk::WriteDescriptorSetAccelerationStructureNV =
                        chain::find(write.p_next)?;
                    list.p_acceleration_structures.cast::<c_void>()
                }
                _ => {
                    let list: &vk::WriteDescriptorSetAccelerationStructureKHR =
                        chain::find(write.p_next)?;
                    list.p_acceleration_structures.cast()
                }
            }
        };
        let to = Destination {
            binding: write.dst_binding,
            element: write.dst_array_element,
            count,
            kind,
        };
        // A write of immutable samplers needs no descriptors.
        (!first.is_null()).then_some(Update {
            to,
            form,
            first,
            stride: form.bytes(),
            lifetime: PhantomData,
        })
    }

    fn places(&self) -> impl Iterator<Item = *const c_void> {
        (0..self.to.count as usize).map(|index| self.first.wrapping_byte_add(index * self.stride))
    }

    pub fn apply(&self, set: &mut Set) {
        if self.to.kind == Type::SAMPLER {
            return;
        }
        // SAFETY: each place holds a structure of this form, as both constructors require. The data
        // of a template need not be aligned.
        let references = self.places().map(|place| unsafe {
            match self.form {
                Form::Image => {
                    let info = place.cast::<vk::DescriptorImageInfo>().read_unaligned();
                    Some(Reference::ImageView(info.image_view))
                }
                Form::Buffer => {
                    let vk::DescriptorBufferInfo { buffer, offset, range: size } =
                        place.cast::<vk::DescriptorBufferInfo>().read_unaligned();
                    Some(Reference::Buffer { buffer, offset, size })
                }
                Form::BufferView => {
                    Some(Reference::BufferView(place.cast::<vk::BufferView>().read_unaligned()))
                }
                Form::AccelerationStructure => None,
            }
        });
        set.write(self.to.binding, self.to.element, references);
    }

    /// Appends the descriptors as an array of their structures, whose padding may be uninitialized.
    pub fn copy_to(&self, words: &mut Vec<MaybeUninit<u64>>) {
        for place in self.places() {
            let own = (0..self.form.bytes() / size_of::<u64>()).map(|word| {
                // SAFETY: the place holds a structure of this form, as both constructors require.
                unsafe { place.cast::<MaybeUninit<u64>>().add(word).read_unaligned() }
            });
            words.extend(own);
        }
    }
}

impl Template {
    /// # Safety
    ///
    /// `data` must be valid for this template while the updates are used.
    pub unsafe fn updates(&self, data: *const c_void) -> impl Iterator<Item = Update<'_>> + Clone {
        self.entries.iter().filter_map(move |entry| {
            let (kind, count) = (entry.descriptor_type, entry.descriptor_count);
            Some(Update {
                to: Destination {
                    binding: entry.dst_binding,
                    element: entry.dst_array_element,
                    count,
                    kind,
                },
                form: Form::of(kind)?,
                first: data.wrapping_byte_add(entry.offset),
                stride: entry.stride,
                lifetime: PhantomData,
            })
        })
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
            if let Some((update, set)) = Update::of_write(write).zip(sets.get_mut(&write.dst_set)) {
                update.apply(set);
            }
        }
        for copy in ffi::slice(copies, copy_count) {
            let Some(from) = sets.get(&copy.src_set) else { continue };
            let binding = from.layout.binding(copy.src_binding);
            if binding.is_none_or(|it| it.kind == Type::INLINE_UNIFORM_BLOCK) {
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
        unsafe { template.updates(data) }.for_each(|update| update.apply(set));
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
