//! Adds shadow recomputation to SPIR-V. SPIR-V in; SPIR-V and a table of sites out. No I/O.
//!
//! - [`rewrite`] does the job, as [`Options`] say, and gives a [`Rewritten`] module.
//! - [`module::Module`] is a parsed module, which the analyzer reads too.
//! - [`flow::Origins`] follows a value back through variables.
#![forbid(unsafe_code)]

mod audit;
mod emit;
mod modes;

/// Where `ulpscope_graph::origins` stood in earlier releases.
pub mod flow {
    pub use ulpscope_graph::origins::Origins;
}

pub use audit::unrecovered_sum;
pub use ulpscope_graph::{Error, module, operation, spirv};
use ulpscope_trace::config::{Config, Target};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::Table;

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
    fn entries<'m>(
        &self,
        module: &'m module::Module<'m>,
    ) -> Result<Vec<&'m module::EntryPoint<'m>>, Error> {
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

/// A rewritten module. One that audits must be [bound](Rewritten::bind) before it runs.
#[derive(Clone, Debug)]
pub struct Rewritten {
    pub words: Vec<u32>,
    /// Empty in the modes that do not audit.
    pub table: Table,
    /// Offsets of the constants that [`Binding`] fills, in the order of its words.
    patches: Option<[usize; 5]>,
}

/// Where an audited program writes; see [`ulpscope_trace::layout`].
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    pub log_address: u64,
    pub region_address: u64,
    /// Goes into every record.
    pub program: u32,
}

impl Rewritten {
    /// Whether the module writes to the debug buffer.
    pub fn needs_binding(&self) -> bool {
        self.patches.is_some()
    }

    pub fn bind(&mut self, binding: Binding) {
        let Binding { log_address: log, region_address: region, program } = binding;
        let values =
            [log as u32, (log >> 32) as u32, region as u32, (region >> 32) as u32, program];
        for (offset, value) in self.patches.into_iter().flatten().zip(values) {
            self.words[offset] = value;
        }
    }
}

/// Rewrites a module. `None` if it has no float operations to work on, and can run as it is.
pub fn rewrite(words: &[u32], options: &Options) -> Result<Option<Rewritten>, Error> {
    let module = module::Module::parse(words)?;
    if options.config.mode.audits() {
        audit::rewrite(&module, options)
    } else {
        let words = modes::rewrite(&module, options)?;
        Ok(words.map(|words| Rewritten { words, table: Table::default(), patches: None }))
    }
}
