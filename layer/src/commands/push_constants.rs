//! The application's push constants, and ours.
//!
//! Where the device has the [push channel](crate::channel), the application's values wait here for
//! the next command, and go down in one call with the address of that command's sheets.

use std::ffi::c_void;
use std::ops::Range;

use ash::vk;
use ulpscope_trace::work::CommandKind;

use super::{Encoder, KINDS, kinds_of};
use crate::channel::{ADDRESS_BYTES, PushRange};
use crate::ffi;

#[derive(Default)]
pub struct PushConstants {
    /// By the kind of command. The driver now has one range for all stages, in which the values of
    /// one kind would overwrite those of another.
    values: [Values; 3],
    /// The kind whose values the driver has.
    sent: Option<CommandKind>,
}

#[derive(Default)]
struct Values {
    bytes: Vec<u8>,
    /// What the application has ever pushed, and what of that the driver lacks.
    written: Range<usize>,
    unsent: Range<usize>,
}

fn joined(one: Range<usize>, other: Range<usize>) -> Range<usize> {
    match (one.is_empty(), other.is_empty()) {
        (true, _) => other,
        (_, true) => one,
        _ => one.start.min(other.start)..one.end.max(other.end),
    }
}

impl Values {
    fn write(&mut self, offset: usize, bytes: &[u8]) {
        let range = offset..offset + bytes.len();
        self.reach(range.end);
        self.bytes[range.clone()].copy_from_slice(bytes);
        self.written = joined(self.written.clone(), range.clone());
        self.unsent = joined(self.unsent.clone(), range);
    }

    fn reach(&mut self, end: usize) {
        if self.bytes.len() < end {
            self.bytes.resize(end, 0);
        }
    }
}

impl PushConstants {
    /// At most so many of the bytes that commands of this kind see.
    pub(super) fn of(&self, kind: CommandKind, most: usize) -> &[u8] {
        let values = &self.values[kind as usize];
        &values.bytes[..values.written.end.min(most)]
    }

    /// After secondary command buffers, the driver's values are undefined.
    pub(super) fn forget_sent(&mut self) {
        self.sent = None;
    }

    /// Calls `push` with an offset and bytes, unless the driver has all that the command needs.
    fn send(
        &mut self,
        kind: CommandKind,
        ours: Option<(usize, u64)>,
        push: impl FnOnce(usize, &[u8]),
    ) {
        let values = &mut self.values[kind as usize];
        let mut range = std::mem::take(&mut values.unsent);
        if self.sent.replace(kind) != Some(kind) {
            range = values.written.clone();
        }
        let Some((offset, address)) = ours else {
            return if !range.is_empty() {
                push(range.start, &values.bytes[range])
            };
        };
        let place = offset..offset + ADDRESS_BYTES as usize;
        let range = joined(range, place.clone());
        values.reach(range.end);
        let mut theirs = address.to_le_bytes();
        theirs.swap_with_slice(&mut values.bytes[place.clone()]);
        push(range.start, &values.bytes[range]);
        theirs.swap_with_slice(&mut values.bytes[place.clone()]);
        // A later pipeline may read what our address has overwritten.
        if values.written.end > offset {
            values.unsent = place;
        }
    }
}

impl Encoder<'_> {
    fn push_range(&self) -> Option<PushRange> {
        self.device.channels.as_ref()?.push
    }

    pub(super) fn send_push_constants(&mut self, kind: CommandKind, address: Option<u64>) {
        let Some(PushRange { layout, offset, .. }) = self.push_range() else { return };
        let ours = address.map(|address| (offset as usize, address));
        let (vk, handle, stages) = (&self.device.vk, self.handle, vk::ShaderStageFlags::ALL);
        // SAFETY: an encoder has its command buffer to itself. The layout is ours, and has one range
        // for all stages that takes up all the device allows. The application's offsets and sizes
        // are multiples of 4 within that, and so are ours.
        self.state.push_constants.send(kind, ours, |offset, bytes| unsafe {
            vk.cmd_push_constants(handle, layout, stages, offset as u32, bytes);
        });
    }

    /// Sends what is waiting, for the sake of secondary command buffers. They inherit nothing by
    /// the rules, but do on some drivers. Their subpass allows no other command, so this has to
    /// come before it begins.
    pub(super) fn flush_push_constants(&mut self) {
        for (kind, ..) in KINDS.into_iter().rev() {
            if !self.state.push_constants.values[kind as usize].unsent.is_empty() {
                self.send_push_constants(kind, None);
            }
        }
    }

    /// Keeps the application's values. Gives whether they have to go down as they are.
    fn keep(&mut self, stages: vk::ShaderStageFlags, offset: u32, bytes: &[u8]) -> bool {
        for kind in kinds_of(stages) {
            self.state.push_constants.values[kind as usize].write(offset as usize, bytes);
        }
        self.push_range().is_none()
    }
}

/// The layer's `vkCmdPushConstants`.
///
/// # Safety
///
/// The arguments from `handle` on must be valid for that function, and `next` must be the next
/// layer's version of it.
#[expect(clippy::too_many_arguments, reason = "those of the Vulkan function")]
pub unsafe fn push(
    encoder: &mut Encoder,
    next: vk::PFN_vkCmdPushConstants,
    handle: vk::CommandBuffer,
    layout: vk::PipelineLayout,
    stages: vk::ShaderStageFlags,
    offset: u32,
    size: u32,
    values: *const c_void,
) {
    // SAFETY: the function requires `values` to point to `size` bytes, and `next` gets the
    // application's arguments unchanged.
    unsafe {
        if encoder.keep(stages, offset, ffi::slice(values.cast(), size)) {
            next(handle, layout, stages, offset, size, values);
        }
    }
}

/// The layer's `vkCmdPushConstants2`.
///
/// # Safety
///
/// As for [`push`].
pub unsafe fn push2(
    encoder: &mut Encoder,
    next: vk::PFN_vkCmdPushConstants2KHR,
    handle: vk::CommandBuffer,
    info: *const vk::PushConstantsInfoKHR,
) {
    // SAFETY: a valid info points to `size` bytes, and `next` gets the application's arguments
    // unchanged.
    unsafe {
        let vk::PushConstantsInfoKHR { stage_flags, offset, size, p_values, .. } = *info;
        if encoder.keep(stage_flags, offset, ffi::slice(p_values.cast(), size)) {
            next(handle, info);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        /// The driver is modelled as one array for all kinds of command.
        #[test]
        fn each_command_sees_what_was_pushed_for_its_kind(
            steps in prop::collection::vec((0..2usize, 0..4u8, 0..8usize, 1..=255u8), 0..60),
        ) {
            const OURS: usize = 24;
            let (mut constants, mut driver, mut pushed) = (PushConstants::default(), [0; 32], [[None; 32]; 2]);
            for (kind, step, word, value) in steps {
                if step < 2 {
                    constants.values[kind].write(word * 4, &[value; 4]);
                    pushed[kind][word * 4..][..4].fill(Some(value));
                    continue;
                }
                let (ours, mut expected) = ((step == 2).then_some((OURS, u64::from(value))), pushed[kind]);
                constants.send(KINDS[kind].0, ours, |at, bytes| driver[at..][..bytes.len()].copy_from_slice(bytes));
                if let Some((_, address)) = ours {
                    expected[OURS..].copy_from_slice(&address.to_le_bytes().map(Some));
                }
                prop_assert!(expected.iter().zip(driver).all(|(wanted, got)| wanted.is_none_or(|it| it == got)));
            }
        }
    }
}
