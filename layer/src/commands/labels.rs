//! Debug labels of command buffers and queues, and the older debug markers.

use ash::vk;

use super::{Encoder, Event};
use crate::device::Device;
use crate::ffi;

/// # Safety
///
/// `info` must be valid.
pub unsafe fn begin(encoder: &mut Encoder, info: *const vk::DebugUtilsLabelEXT) {
    // SAFETY: the name of a valid label ends in a NUL.
    let text = unsafe { ffi::string((*info).p_label_name) };
    encoder.state.recording.add(Event::Label(Some(text.into())));
}

/// # Safety
///
/// `info` must be valid.
pub unsafe fn begin_marker(encoder: &mut Encoder, info: *const vk::DebugMarkerMarkerInfoEXT) {
    // SAFETY: the name of a valid marker ends in a NUL.
    let text = unsafe { ffi::string((*info).p_marker_name) };
    encoder.state.recording.add(Event::Label(Some(text.into())));
}

pub fn end(encoder: &mut Encoder) {
    encoder.state.recording.add(Event::Label(None));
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
    device.monitor(|monitor, _| monitor.label_queue(queue, Some(&text)));
}

pub fn end_on_queue(device: &Device, queue: vk::Queue) {
    device.monitor(|monitor, _| monitor.label_queue(queue, None));
}
