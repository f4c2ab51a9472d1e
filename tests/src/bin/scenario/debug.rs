//! Debug labels and names, for an `App` whose instance has `VK_EXT_debug_utils`.

use std::ffi::CString;

use ash::{ext, vk};

use crate::app::App;

pub struct Debug(ext::debug_utils::Device);

impl Debug {
    pub fn of(app: &App) -> Debug {
        Debug(ext::debug_utils::Device::new(&app.instance, &app.vk))
    }

    pub fn name(&self, handle: impl vk::Handle, name: &str) {
        let name = CString::new(name).unwrap();
        let info = vk::DebugUtilsObjectNameInfoEXT::default().object_handle(handle);
        unsafe { self.0.set_debug_utils_object_name(&info.object_name(&name)) }.unwrap();
    }

    pub fn begin(&self, commands: vk::CommandBuffer, text: &str) {
        let text = CString::new(text).unwrap();
        let label = vk::DebugUtilsLabelEXT::default().label_name(&text);
        unsafe { self.0.cmd_begin_debug_utils_label(commands, &label) };
    }

    pub fn end(&self, commands: vk::CommandBuffer) {
        unsafe { self.0.cmd_end_debug_utils_label(commands) };
    }

    pub fn label(&self, commands: vk::CommandBuffer, text: &str, record: impl FnOnce()) {
        self.begin(commands, text);
        record();
        self.end(commands);
    }

    pub fn label_queue(&self, queue: vk::Queue, text: &str, submit: impl FnOnce()) {
        let text = CString::new(text).unwrap();
        let label = vk::DebugUtilsLabelEXT::default().label_name(&text);
        unsafe { self.0.queue_begin_debug_utils_label(queue, &label) };
        submit();
        unsafe { self.0.queue_end_debug_utils_label(queue) };
    }
}
