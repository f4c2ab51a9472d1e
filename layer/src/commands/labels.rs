//! Debug labels of command buffers and queues, and the older debug markers.

use ash::vk;

use super::executables::Bound;
use super::{Encoder, Event};
use crate::device::Device;
use crate::ffi;

/// # Safety
///
/// `info` must be valid.
pub unsafe fn begin(encoder: &mut Encoder, info: *const vk::DebugUtilsLabelEXT) {
    // SAFETY: the name of a valid label ends in a NUL.
    let text = unsafe { ffi::string((*info).p_label_name) };
    label(encoder, Some(&text));
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn begin_marker(encoder: &mut Encoder, info: *const vk::DebugMarkerMarkerInfoEXT) {
    // SAFETY: the name of a valid marker ends in a NUL.
    let text = unsafe { ffi::string((*info).p_marker_name) };
    label(encoder, Some(&text));
}

pub fn end(encoder: &mut Encoder) {
    label(encoder, None);
}

/// Opens a label, or closes the innermost with `None`.
fn label(encoder: &mut Encoder, text: Option<&str>) {
    let (state, filter) = (&mut *encoder.state, &encoder.device.settings.filter);
    state.recording.add(Event::Label(text.map(Box::from)));
    if filter.has_labels() {
        let was_selected = state.labels.is_selected();
        match text {
            Some(text) => state.labels.push(text, filter, |_| 0),
            None => state.labels.pop(),
        }
        if state.labels.is_selected() != was_selected {
            state.bound.iter_mut().for_each(Bound::reconsider);
        }
    }
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn begin_on_queue(
    device: &Device,
    queue: vk::Queue,
    info: *const vk::DebugUtilsLabelEXT,
) {
    // SAFETY: the name of a valid label ends in a NUL.
    let text = unsafe { ffi::string((*info).p_label_name) };
    if let Some(twins) =
        device.twins.as_ref().filter(|_| device.settings.filter.selects_label(&text))
    {
        twins.schedule.note_outer_label();
    }
    device.monitor(|monitor, _| monitor.label_queue(queue, Some(&text)));
}

pub fn end_on_queue(device: &Device, queue: vk::Queue) {
    device.monitor(|monitor, _| monitor.label_queue(queue, None));
}
