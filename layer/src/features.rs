//! Turns on what audited shaders need, in a copy of the application's `VkDeviceCreateInfo`.

use std::ffi::{CStr, c_char};
use std::io;

use ash::{ext, khr, vk};
use ulpscope_instrument::DeviceLimits;
use ulpscope_trace::model::Stage;

use crate::chain::Chain;
use crate::instance::Instance;
use crate::{ffi, shaders};

/// How the device gives the address of a buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Addressing {
    Core,
    Khr,
    /// `VK_EXT_buffer_device_address` cannot be enabled together with the other two. So it is used
    /// only if the application has already enabled it.
    Ext,
    /// The device has no addresses, so shaders reach the debug buffer through a descriptor.
    None,
}

/// What a device was created with.
#[derive(Clone, Copy, Debug)]
pub struct Capabilities {
    pub addressing: Addressing,
    pub limits: DeviceLimits,
    /// The stages that have subgroup shuffles.
    shuffling_stages: vk::ShaderStageFlags,
    voting_stages: vk::ShaderStageFlags,
    fragment_stores: bool,
    vertex_stores: bool,
    varying_components: [u32; 2],
}

impl Capabilities {
    /// Vertex and compute shaders are where hashes are found outside the fragment stage.
    pub fn has_shuffles(&self, stage: Stage) -> bool {
        match stage {
            Stage::Vertex => self.shuffling_stages.contains(vk::ShaderStageFlags::VERTEX),
            Stage::Compute => self.shuffling_stages.contains(vk::ShaderStageFlags::COMPUTE),
            _ => false,
        }
    }

    pub fn has_ballots(&self, stage: Stage) -> bool {
        let flags = (0..u32::BITS).map(|bit| vk::ShaderStageFlags::from_raw(1 << bit));
        flags
            .filter(|&it| self.voting_stages.contains(it))
            .any(|it| shaders::stage_of(it) == Some(stage))
    }

    /// The locations that a stage and the fragment shader after it may both have.
    pub fn varying_locations(&self, stage: Stage) -> u32 {
        /// Built-ins count against the limits too: the position, two vectors of clip and cull
        /// distances, and scalars such as the point size and the layer.
        const BUILT_INS: u32 = 4;
        let components = self.varying_components[usize::from(stage == Stage::TessEvaluation)];
        (components / 4).saturating_sub(BUILT_INS)
    }

    /// The missing feature that keeps shaders of this stage from being audited, if there is one.
    pub fn lacks(&self, stage: Stage) -> Option<&'static str> {
        match stage {
            Stage::Fragment => (!self.fragment_stores).then_some("fragmentStoresAndAtomics"),
            Stage::Vertex | Stage::TessControl | Stage::TessEvaluation | Stage::Geometry => {
                (!self.vertex_stores).then_some("vertexPipelineStoresAndAtomics")
            }
            _ => None,
        }
    }
}

/// What a physical device has, as far as it matters here.
#[derive(Clone, Copy, Default)]
pub struct Offer {
    /// The usable Vulkan version: the lower of the instance's and the device's.
    pub version: u32,
    pub features: vk::PhysicalDeviceFeatures,
    pub core_addresses: bool,
    pub khr_addresses: bool,
    pub device_scope: bool,
    pub workgroup_bytes: u32,
    pub is_cpu: bool,
    /// What a vertex shader, and an evaluation shader, can hand to a fragment shader.
    pub varying_components: [u32; 2],
    pub shuffling_stages: vk::ShaderStageFlags,
    /// The stages that have subgroup ballots.
    pub voting_stages: vk::ShaderStageFlags,
}

impl Offer {
    /// # Safety
    ///
    /// `physical` must be a physical device of `instance`.
    pub unsafe fn of(instance: &Instance, physical: vk::PhysicalDevice) -> Offer {
        // SAFETY: `physical` belongs to `instance`, by this function's contract. The queries are
        // from Vulkan 1.0, except the one for `vulkan12`, which is made only if the instance and
        // the device both have Vulkan 1.2.
        unsafe {
            let properties = instance.vk.get_physical_device_properties(physical);
            let version = properties.api_version.min(instance.version);
            let mut vulkan12 = vk::PhysicalDeviceVulkan12Features::default();
            if version >= vk::API_VERSION_1_2 {
                let mut all = vk::PhysicalDeviceFeatures2::default().push_next(&mut vulkan12);
                instance.vk.get_physical_device_features2(physical, &mut all);
            }
            // If the application asked for Vulkan 1.0, the loader may answer the query itself. It
            // then reports nothing, not even the timeline semaphores that Vulkan 1.2 requires. Every
            // Vulkan 1.3 device has buffer addresses and device scope, so there we need no answer.
            let required = version >= vk::API_VERSION_1_2
                && properties.api_version >= vk::API_VERSION_1_3
                && vulkan12.timeline_semaphore == 0;
            let mut subgroups = vk::PhysicalDeviceSubgroupProperties::default();
            if version >= vk::API_VERSION_1_1 {
                let mut all = vk::PhysicalDeviceProperties2::default().push_next(&mut subgroups);
                instance.vk.get_physical_device_properties2(physical, &mut all);
            }
            let stages_with = |operations| match subgroups.supported_operations.contains(operations)
            {
                true => subgroups.supported_stages,
                false => <_>::default(),
            };
            let extensions = instance.vk.enumerate_device_extension_properties(physical);
            let is_khr = |extension: &vk::ExtensionProperties| {
                extension.extension_name_as_c_str() == Ok(khr::buffer_device_address::NAME)
            };
            Offer {
                version,
                features: instance.vk.get_physical_device_features(physical),
                core_addresses: required || vulkan12.buffer_device_address != 0,
                khr_addresses: extensions.is_ok_and(|all| all.iter().any(is_khr)),
                device_scope: required || vulkan12.vulkan_memory_model_device_scope != 0,
                workgroup_bytes: properties.limits.max_compute_shared_memory_size,
                shuffling_stages: stages_with(vk::SubgroupFeatureFlags::SHUFFLE),
                voting_stages: stages_with(vk::SubgroupFeatureFlags::BALLOT),
                is_cpu: properties.device_type == vk::PhysicalDeviceType::CPU,
                varying_components: [
                    properties.limits.max_vertex_output_components,
                    properties.limits.max_tessellation_evaluation_output_components,
                ]
                .map(|most| most.min(properties.limits.max_fragment_input_components)),
            }
        }
    }
}

/// The features and extensions to create a device with: the application's, and the audit's.
pub struct Request<'a> {
    original: &'a vk::DeviceCreateInfo<'a>,
    chain: Chain,
    extensions: Vec<*const c_char>,
    features: vk::PhysicalDeviceFeatures,
    pub capabilities: Capabilities,
}

impl<'a> Request<'a> {
    /// Adds the audit's features to the application's. The error says why this device cannot be
    /// audited.
    ///
    /// # Safety
    ///
    /// `original` must be a valid `VkDeviceCreateInfo`, and all that it points to must stay alive
    /// and unchanged for `'a`.
    pub unsafe fn new(
        original: &'a vk::DeviceCreateInfo<'a>,
        offer: &Offer,
    ) -> Result<Request<'a>, String> {
        // SAFETY: a valid `VkDeviceCreateInfo` has a valid chain, arrays as long as their counts,
        // and a `pEnabledFeatures` that is null or valid. All of them live for `'a`, which the
        // request cannot outlive.
        let (chain, extensions, queues, features) = unsafe {
            (
                Chain::new(original.p_next),
                ffi::slice(original.pp_enabled_extension_names, original.enabled_extension_count),
                ffi::slice(original.p_queue_create_infos, original.queue_create_info_count),
                original.p_enabled_features.as_ref().copied().unwrap_or_default(),
            )
        };
        // SAFETY: Vulkan requires each entry of `ppEnabledExtensionNames` to be a NUL-terminated
        // string.
        let names: Vec<_> = extensions.iter().map(|&name| unsafe { ffi::c_str(name) }).collect();
        if queues.iter().any(|queue| queue.flags.contains(vk::DeviceQueueCreateFlags::PROTECTED)) {
            return Err("the device has protected queues, whose work must not be observed".into());
        }
        let group = chain.find::<vk::DeviceGroupDeviceCreateInfo>();
        if group.is_some_and(|group| group.physical_device_count > 1) {
            return Err("the device spans several GPUs".into());
        }
        if offer.version < vk::API_VERSION_1_1 {
            return Err("the device lacks Vulkan 1.1".into());
        }
        let capabilities = Capabilities {
            addressing: choose_addressing(offer, &names),
            limits: DeviceLimits {
                // A GPU computes a pair of f32 faster than an f64.
                float64: offer.features.shader_float64 != 0 && offer.is_cpu,
                workgroup_bytes: offer.workgroup_bytes,
                is_cpu: offer.is_cpu,
            },
            shuffling_stages: offer.shuffling_stages,
            voting_stages: offer.voting_stages,
            varying_components: offer.varying_components,
            fragment_stores: offer.features.fragment_stores_and_atomics != 0,
            vertex_stores: offer.features.vertex_pipeline_stores_and_atomics != 0,
        };
        let mut extensions = extensions.to_vec();
        let khr = khr::buffer_device_address::NAME;
        if capabilities.addressing == Addressing::Khr && !names.contains(&khr) {
            extensions.push(khr.as_ptr());
        }
        let mut request = Request { original, chain, extensions, features, capabilities };
        request.enable(offer).map_err(|error| format!("cannot copy the feature chain: {error}"))?;
        Ok(request)
    }

    fn enable(&mut self, offer: &Offer) -> io::Result<()> {
        let chain = &mut self.chain;
        let chained = chain.edit::<vk::PhysicalDeviceFeatures2>()?.map(|all| &mut all.features);
        let features = chained.unwrap_or(&mut self.features);
        features.shader_float64 |= u32::from(self.capabilities.limits.float64);
        features.fragment_stores_and_atomics |= offer.features.fragment_stores_and_atomics;
        features.vertex_pipeline_stores_and_atomics |=
            offer.features.vertex_pipeline_stores_and_atomics;

        // The audit's atomics have device scope. Once the application enables the Vulkan memory
        // model, that scope needs a feature of its own, even in modules that use another model.
        let device_scope = u32::from(offer.device_scope);
        if let Some(model) = chain.edit::<vk::PhysicalDeviceVulkanMemoryModelFeatures>()? {
            model.vulkan_memory_model_device_scope |= model.vulkan_memory_model & device_scope;
        }
        let is_ext = self.capabilities.addressing == Addressing::Ext;
        let is_khr = matches!(self.capabilities.addressing, Addressing::Core | Addressing::Khr);
        if let Some(all) = chain.edit::<vk::PhysicalDeviceVulkan12Features>()? {
            all.vulkan_memory_model_device_scope |= all.vulkan_memory_model & device_scope;
            all.buffer_device_address = is_khr.into();
        } else if is_khr {
            let addresses = chain.edit_or_add::<vk::PhysicalDeviceBufferDeviceAddressFeatures>()?;
            addresses.buffer_device_address = vk::TRUE;
        }
        if is_ext {
            let addresses =
                chain.edit_or_add::<vk::PhysicalDeviceBufferDeviceAddressFeaturesEXT>()?;
            addresses.buffer_device_address = vk::TRUE;
        }
        Ok(())
    }

    pub fn info(&self) -> vk::DeviceCreateInfo<'_> {
        let info = vk::DeviceCreateInfo { p_next: self.chain.head(), ..*self.original };
        let info = info.enabled_extension_names(&self.extensions);
        match self.chain.find::<vk::PhysicalDeviceFeatures2>() {
            Some(_) => info,
            None => info.enabled_features(&self.features),
        }
    }
}

fn choose_addressing(offer: &Offer, enabled: &[&CStr]) -> Addressing {
    match enabled.contains(&ext::buffer_device_address::NAME) {
        // Rewritten modules name the KHR SPIR-V extension, which Vulkan 1.2 accepts.
        true if offer.version >= vk::API_VERSION_1_2 => Addressing::Ext,
        false if offer.core_addresses => Addressing::Core,
        false if offer.khr_addresses => Addressing::Khr,
        _ => Addressing::None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn offer(version: u32) -> Offer {
        let features = vk::PhysicalDeviceFeatures::default().fragment_stores_and_atomics(true);
        Offer { version, features, khr_addresses: true, ..Offer::default() }
    }

    #[test]
    fn an_older_device_gets_the_extension_and_keeps_the_applications_features() {
        let own = vk::PhysicalDeviceFeatures::default().wide_lines(true);
        let original = vk::DeviceCreateInfo::default().enabled_features(&own);
        // SAFETY: `original` points only to `own`, and `info` only into `request`. Both live to the
        // end of the block.
        unsafe {
            let request = Request::new(&original, &offer(vk::API_VERSION_1_1)).unwrap();
            let info = request.info();
            let names = ffi::slice(info.pp_enabled_extension_names, info.enabled_extension_count);
            assert_eq!((names.len(), ffi::c_str(names[0])), (1, khr::buffer_device_address::NAME));
            let features = *info.p_enabled_features;
            assert_eq!(
                [
                    features.wide_lines,
                    features.fragment_stores_and_atomics,
                    features.shader_float64
                ],
                [1, 1, 0]
            );
            let addresses = request.chain.find::<vk::PhysicalDeviceBufferDeviceAddressFeatures>();
            assert_eq!(addresses.unwrap().buffer_device_address, vk::TRUE);
            let lacks = [Stage::Compute, Stage::Fragment, Stage::Geometry]
                .map(|s| request.capabilities.lacks(s));
            assert_eq!(lacks, [None, None, Some("vertexPipelineStoresAndAtomics")]);
        }
    }

    #[test]
    fn a_device_without_addresses_is_not_asked_for_them_and_needs_vulkan_1_1() {
        let info = vk::DeviceCreateInfo::default();
        // SAFETY: every pointer in a default `info` is null, and every count is 0.
        let request = |version| unsafe {
            Request::new(&info, &Offer { khr_addresses: false, ..offer(version) })
        };
        let without = request(vk::API_VERSION_1_2).unwrap();
        assert_eq!(without.capabilities.addressing, Addressing::None);
        assert!(without.info().p_next.is_null());
        assert_eq!(request(vk::API_VERSION_1_0).err().unwrap(), "the device lacks Vulkan 1.1");
    }
}
