//! What a caller asks of a rewrite.

use ulpscope_graph::Error;
use ulpscope_graph::module::{EntryPoint, Module};
use ulpscope_graph::precision::PrecisionMap;
use ulpscope_trace::config::{Config, Target};
use ulpscope_trace::model::Stage;
use ulpscope_trace::relay::Relay;

use crate::blend::Blend;

/// What to do with a module.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub config: Config,
    pub target: Target,
    pub device: DeviceLimits,
    /// The entry point that will run, or `None` for all of them.
    pub entry_point: Option<(Stage, String)>,
    /// Word offsets of the causes that the `emulate` and `highp` modes raise to full precision.
    pub raised: Vec<u32>,
}

impl Options {
    /// The entry points to rewrite; at least one.
    pub(crate) fn entries<'m>(
        &self,
        module: &'m Module<'m>,
    ) -> Result<Vec<&'m EntryPoint<'m>>, Error> {
        let Some((stage, name)) = &self.entry_point else {
            return Ok(module.entry_points.iter().collect());
        };
        let entry =
            module.entry_points.iter().find(|entry| entry.stage == *stage && entry.name == *name);
        entry
            .map(|entry| vec![entry])
            .ok_or_else(|| Error::NoEntryPoint(stage.name(), name.clone()))
    }
}

/// What an audit knows of the device and the run, beyond its [`Options`]. The default knows nothing.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Surroundings {
    /// The RelaxedPrecision of what this raises does not count.
    pub precisions: PrecisionMap,
    /// The device has subgroup shuffles in the shader's stage, and takes SPIR-V 1.3.
    pub has_shuffles: bool,
    /// The same for subgroup ballots.
    pub has_ballots: bool,
    pub channel: Channel,
    /// From [`relay`](crate::relay). The other shader of the pair has to be rewritten with it too,
    /// unless it has no scalars. With none, outputs are judged where they are written.
    pub relay: Option<Relay>,
    /// For a fragment shader, the attachments that are known to be blended into.
    pub blends: Vec<Blend>,
}

/// How a shader learns where the debug buffer is, and which command it runs for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Channel {
    /// The addresses are written into the module, which has to be [bound](crate::Rewritten::bind).
    /// The shader does not learn its command.
    #[default]
    Constants,
    /// The address of the command's [sheets](ulpscope_trace::layout::sheet) is a push constant at
    /// this offset, which has to lie past the shader's own.
    Push { offset: u32 },
    /// Binding 0 of this descriptor set is a storage buffer that starts with the command's sheets.
    Set { index: u32 },
    /// As `Set`, with no buffer addresses. Binding 1 is a storage buffer that holds the log, the
    /// regions and the sheets, and an address is an offset into it.
    SetWithoutAddresses { index: u32 },
}

/// What the rewritten module may use, beyond buffer device addresses and stores and atomics.
#[derive(Clone, Copy, Debug)]
pub struct DeviceLimits {
    /// `shaderFloat64` is enabled.
    pub float64: bool,
    /// `maxComputeSharedMemorySize`.
    pub workgroup_bytes: u32,
    /// The driver compiles shaders for the CPU.
    pub is_cpu: bool,
}

impl Default for DeviceLimits {
    /// What every Vulkan device has.
    fn default() -> Self {
        DeviceLimits { float64: false, workgroup_bytes: 16384, is_cpu: false }
    }
}
