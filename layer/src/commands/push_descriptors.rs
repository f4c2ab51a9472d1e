//! Push descriptors: what they refer to, and a copy with which they can be pushed again.

use std::ffi::c_void;
use std::mem::MaybeUninit;
use std::ops::Range;

use ash::vk;
use ulpscope_trace::work::CommandKind;

use super::encoder::State;
use super::recording::{Bind, run};
use super::{Encoder, bind_point, kind_at, kinds_of};
use crate::ffi;
use crate::work::descriptors::Set;
use crate::work::updates::{Destination, Update};

/// A set as one push leaves it, together with the pushes before it.
pub(super) struct Pushed {
    pub set: Set,
    layout: vk::PipelineLayout,
    number: u32,
    /// The run of [`Copies::writes`] that makes up the set.
    writes: Range<u32>,
}

/// The descriptors that have been pushed, as the application gave them. Only a device with the set
/// channel needs them.
#[derive(Default)]
pub(super) struct Copies {
    /// Each with the index of its first word.
    writes: Vec<(Destination, usize)>,
    words: Vec<MaybeUninit<u64>>,
}

impl Copies {
    /// The writes of `earlier` that still count, followed by `updates`.
    fn add<'a>(
        &mut self,
        earlier: Range<u32>,
        updates: impl Iterator<Item = Update<'a>> + Clone,
    ) -> Range<u32> {
        let start = self.writes.len() as u32;
        for index in earlier {
            let write = self.writes[index as usize];
            if updates.clone().all(|update| update.to != write.0) {
                self.writes.push(write);
            }
        }
        for update in updates {
            self.writes.push((update.to, self.words.len()));
            update.copy_to(&mut self.words);
        }
        start..self.writes.len() as u32
    }
}

impl Encoder<'_> {
    /// Changes the push descriptors of a set. Those that `updates` leave alone stay as they were.
    fn push_set<'a>(
        &mut self,
        kind: CommandKind,
        (layout, number): (vk::PipelineLayout, u32),
        updates: impl Iterator<Item = Update<'a>> + Clone,
    ) {
        let State { recording, bindings, pushed_descriptors, .. } = &mut *self.state;
        let (bindings, index) = (&mut bindings[kind as usize], number as usize);
        let set_layout = self.device.layouts.with(layout, |it| it.sets.get(index).cloned());
        let Some(set_layout) = set_layout.flatten().flatten() else { return };
        let (mut set, mut writes) = match bindings.bind_of(index, recording) {
            Some(Bind::Pushed(earlier)) if earlier.set.layout == set_layout => {
                (earlier.set.clone(), earlier.writes.clone())
            }
            _ => (Set::new(set_layout), 0..0),
        };
        updates.clone().for_each(|update| update.apply(&mut set));
        if self.device.channels.as_ref().is_some_and(|channels| channels.set.is_some()) {
            writes = pushed_descriptors.add(writes, updates);
        }
        let pushed = Pushed { set, layout, number, writes };
        bindings.bind(index..index + 1, Bind::Pushed(pushed), recording);
    }

    /// Pushes all descriptors of a set as the application has pushed them.
    pub(super) fn push_again(&self, point: vk::PipelineBindPoint, pushed: &Pushed) {
        let Some(push) = self.device.push_descriptor_set else { return };
        let Copies { writes, words } = &self.state.pushed_descriptors;
        for &(Destination { binding, element, count, kind }, start) in run(writes, &pushed.writes) {
            let first = words[start..].as_ptr();
            // The driver reads only the array that goes with the type.
            let mut write = vk::WriteDescriptorSet {
                descriptor_count: count,
                p_image_info: first.cast(),
                p_buffer_info: first.cast(),
                p_texel_buffer_view: first.cast(),
                ..vk::WriteDescriptorSet::default()
            };
            let mut khr = vk::WriteDescriptorSetAccelerationStructureKHR::default();
            (khr.acceleration_structure_count, khr.p_acceleration_structures) =
                (count, first.cast());
            let mut nv = vk::WriteDescriptorSetAccelerationStructureNV::default();
            (nv.acceleration_structure_count, nv.p_acceleration_structures) = (count, first.cast());
            match kind {
                vk::DescriptorType::ACCELERATION_STRUCTURE_KHR => write = write.push_next(&mut khr),
                vk::DescriptorType::ACCELERATION_STRUCTURE_NV => write = write.push_next(&mut nv),
                _ => {}
            }
            let write = write.dst_binding(binding).dst_array_element(element).descriptor_type(kind);
            // SAFETY: an encoder has its command buffer to itself. This repeats a valid write of
            // the application's, whose layout Vulkan keeps alive while the recording lasts.
            unsafe { push(self.handle, point, pushed.layout, pushed.number, 1, &write) };
        }
    }
}

/// # Safety
///
/// The arguments must be valid for `vkCmdPushDescriptorSet`.
pub unsafe fn push(
    encoder: &mut Encoder,
    point: vk::PipelineBindPoint,
    layout: vk::PipelineLayout,
    number: u32,
    count: u32,
    writes: *const vk::WriteDescriptorSet,
) {
    let Some(kind) = kind_at(point) else { return };
    // SAFETY: the function requires `count` writes that are valid apart from their `dstSet`.
    let updates = unsafe { ffi::slice(writes, count).iter().filter_map(|it| Update::of_write(it)) };
    encoder.push_set(kind, (layout, number), updates);
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn push2(encoder: &mut Encoder, info: *const vk::PushDescriptorSetInfoKHR) {
    // SAFETY: a valid info has the arguments of `vkCmdPushDescriptorSet` as its fields.
    unsafe {
        let it = &*info;
        for point in kinds_of(it.stage_flags).map(bind_point) {
            push(
                encoder,
                point,
                it.layout,
                it.set,
                it.descriptor_write_count,
                it.p_descriptor_writes,
            );
        }
    }
}

/// # Safety
///
/// `data` must be valid for the template.
pub unsafe fn push_by_template(
    encoder: &mut Encoder,
    template: vk::DescriptorUpdateTemplate,
    layout: vk::PipelineLayout,
    number: u32,
    data: *const c_void,
) {
    let template = encoder.device.inventory.descriptors().templates.get(&template).cloned();
    if let Some((template, kind)) =
        template.as_ref().and_then(|it| Some((it, kind_at(it.bind_point)?)))
    {
        // SAFETY: `data` is valid for the template, by this function's contract.
        encoder.push_set(kind, (layout, number), unsafe { template.updates(data) });
    }
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn push_by_template2(
    encoder: &mut Encoder,
    info: *const vk::PushDescriptorSetWithTemplateInfoKHR,
) {
    // SAFETY: a valid info has data that is valid for its template.
    unsafe {
        let it = &*info;
        push_by_template(encoder, it.descriptor_update_template, it.layout, it.set, it.p_data);
    }
}
