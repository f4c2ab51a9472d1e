//! How a shader is told which command it runs for; see [`Channel`].
//!
//! The *push channel* comes first, because it adds no call to a draw that has push constants. Every
//! pipeline layout gets one range of them, as large as the device allows and for all stages, and
//! the last bytes are ours. All layouts are widened alike, so compatible ones stay compatible.
//!
//! A pipeline whose shaders need those bytes takes the *set channel*. It is made with an *extended* copy of
//! its layout that has a descriptor set of ours, and a dynamic offset picks the command's sheets.
//!
//! Where neither has room, a shader gets its addresses as constants, and is audited over all its
//! commands together.

pub mod layouts;

use std::ffi::CStr;

use ash::vk::{self, DescriptorType as Type};
pub use layouts::{Extended, Layout};
use ulpscope_instrument::Channel;
use ulpscope_settings::Channels as Allowed;
use ulpscope_trace::layout::sheet;
use ulpscope_trace::model::Stage;

pub const ADDRESS_BYTES: u32 = 8;
/// Our address ends here at the latest, so that one call can hold it and the application's values.
const LAST_PUSH_BYTE: u32 = 256;

/// These extensions run shaders or set their constants in ways that the layer does not follow. An
/// audited shader would then look for directions that it was never given.
const UNFOLLOWED: [&str; 11] = [
    "_device_generated_commands",
    "_cluster_culling_shader",
    "_subpass_shading",
    "_tile_shading",
    "_shader_enqueue",
    "_device_address_commands",
    "_descriptor_heap",
    "_push_constant_bank",
    "_per_stage_descriptor_set",
    "_command_buffer_inheritance",
    "_data_graph",
];
/// A stored binary fits only the layout that it was made with.
const NEEDS_OWN_LAYOUTS: &CStr = c"VK_KHR_pipeline_binary";
/// Binding a set of ours would unbind the application's descriptor buffers.
const BINDS_NO_SETS: &CStr = ash::ext::descriptor_buffer::NAME;

#[derive(Clone, Copy)]
pub struct PushRange {
    /// A layout of ours with this range and no sets. It outlives the application's.
    pub layout: vk::PipelineLayout,
    bytes: u32,
    /// Where our address is.
    pub offset: u32,
}

#[derive(Clone, Copy)]
pub struct SetLayouts {
    pub ours: vk::DescriptorSetLayout,
    /// Fills the set numbers between the application's and ours.
    empty: vk::DescriptorSetLayout,
}

/// The channels that a device has.
pub struct Channels {
    vk: ash::Device,
    limits: vk::PhysicalDeviceLimits,
    has_addresses: bool,
    pub push: Option<PushRange>,
    pub set: Option<SetLayouts>,
}

impl Channels {
    /// # Safety
    ///
    /// `vk` must be a live device with these limits and extensions, and [`Channels::destroy`] must
    /// be called before it is destroyed.
    pub unsafe fn new(
        vk: ash::Device,
        limits: vk::PhysicalDeviceLimits,
        has_addresses: bool,
        extensions: &[&CStr],
        allowed: Allowed,
    ) -> Channels {
        let mut channels = Channels { vk, limits, has_addresses, push: None, set: None };
        if allowed == Allowed::None || !follows_all(extensions) {
            return channels;
        }
        let binding = |number, kind| {
            let binding =
                vk::DescriptorSetLayoutBinding::default().binding(number).descriptor_type(kind);
            binding.descriptor_count(1).stage_flags(vk::ShaderStageFlags::ALL)
        };
        let bindings = [binding(0, Type::STORAGE_BUFFER_DYNAMIC), binding(1, Type::STORAGE_BUFFER)];
        let (vk, bytes) = (&channels.vk, limits.max_push_constants_size);
        // SAFETY: the device is alive, by this function's contract. Every device allows a set with
        // two storage buffers, and a range of `maxPushConstantsSize` bytes.
        unsafe {
            let set_layout = |bindings| {
                vk.create_descriptor_set_layout(
                    &vk::DescriptorSetLayoutCreateInfo::default().bindings(bindings),
                    None,
                )
            };
            if !extensions.contains(&BINDS_NO_SETS) {
                let ours = set_layout(&bindings[..channels.set_buffers() as usize]);
                channels.set = ours.ok().and_then(|ours| {
                    let empty = set_layout(&[])
                        .inspect_err(|_| vk.destroy_descriptor_set_layout(ours, None));
                    Some(SetLayouts { ours, empty: empty.ok()? })
                });
            }
            if has_addresses && allowed == Allowed::Auto && !extensions.contains(&NEEDS_OWN_LAYOUTS)
            {
                let range = [whole_range(bytes)];
                let layout = vk.create_pipeline_layout(
                    &vk::PipelineLayoutCreateInfo::default().push_constant_ranges(&range),
                    None,
                );
                let offset = bytes.min(LAST_PUSH_BYTE) - ADDRESS_BYTES;
                channels.push = layout.ok().map(|layout| PushRange { layout, bytes, offset });
            }
        }
        channels
    }

    /// The storage buffers in our set.
    fn set_buffers(&self) -> u32 {
        if self.has_addresses { 1 } else { 2 }
    }

    /// The range that takes the place of the application's ranges, if one does.
    pub fn widened_range(&self) -> Option<vk::PushConstantRange> {
        self.push.map(|push| whole_range(push.bytes))
    }

    /// The channel for a stage whose pipeline reads `push_bytes` of push constants at most. The
    /// error says why the stage cannot be audited.
    pub fn choose(
        &self,
        stage: Stage,
        push_bytes: u32,
        extended: Option<Extended>,
    ) -> Result<Channel, &'static str> {
        let push = self.push.filter(|push| push_bytes <= push.offset);
        match (push, extended) {
            (Some(PushRange { offset, .. }), _) if sheet::of(stage).is_some() => {
                Ok(Channel::Push { offset })
            }
            (_, Some(Extended { set: index, .. })) if sheet::of(stage).is_some() => {
                Ok(match self.has_addresses {
                    true => Channel::Set { index },
                    false => Channel::SetWithoutAddresses { index },
                })
            }
            _ if self.has_addresses => Ok(Channel::Constants),
            _ => Err(
                "the device lacks bufferDeviceAddress, and the pipeline leaves no descriptor set free",
            ),
        }
    }

    /// # Safety
    ///
    /// The device must be about to be destroyed, and nothing may use the channels afterwards.
    pub unsafe fn destroy(&self) {
        // SAFETY: these objects are ours, and no command buffer is being recorded with them.
        unsafe {
            self.push.iter().for_each(|push| self.vk.destroy_pipeline_layout(push.layout, None));
            for layout in self.set.iter().flat_map(|set| [set.ours, set.empty]) {
                self.vk.destroy_descriptor_set_layout(layout, None);
            }
        }
    }
}

/// Whether the layer sees every bind and every command of a device with these extensions.
pub fn follows_all(extensions: &[&CStr]) -> bool {
    !extensions.iter().any(|name| UNFOLLOWED.iter().any(|it| name.to_string_lossy().contains(it)))
}

fn whole_range(bytes: u32) -> vk::PushConstantRange {
    vk::PushConstantRange::default().stage_flags(vk::ShaderStageFlags::ALL).size(bytes)
}
