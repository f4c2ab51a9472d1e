//! Decides what an audit will do. A plan is a pure function of the module, with its precision map
//! applied, and of what is known of the pipeline around it.
//!
//! - [`Causes`] numbers what can be blamed, once for each call path.
//! - [`Shadows`] says which variables, phis and parameters need room for shadows.
//! - [`sinks`] and [`outputs`] say what each consumer of a number does with it.
//! - [`sources`] says which reads have to be done at full precision.
//! - [`relay`] says which shadows go on to the next stage, or come from the one before.
//! - [`History`] says which stored values are followed from one command to the next.
//! - [`Idioms`] marks the code that means more than its operations do one by one.

mod causes;
pub mod early_tests;
mod float_modes;
pub mod formats;
mod history;
mod idioms;
pub mod outputs;
mod provenance;
pub mod relay;
mod shadows;
pub mod sinks;
pub mod sources;
#[cfg(test)]
pub mod tests;

pub use causes::{Act, Cause, Causes};
pub use float_modes::{FloatModes, Grade};
use history::Chronicler;
pub use history::History;
pub use idioms::{Edge, Exit, Idiom, Idioms, Wrap};
pub use provenance::Provenance;
use relay::RelayEnd;
use rspirv::spirv::StorageClass;
use rustc_hash::FxHashMap;
pub use shadows::{Shadows, influence};
use ulpscope_graph::Error;
use ulpscope_graph::calls::CallGraph;
use ulpscope_graph::diamonds::{Diamond, diamonds};
use ulpscope_graph::module::{EntryPoint, Function, Id, Module};
use ulpscope_graph::origins::Origins;
use ulpscope_graph::shapes::Shapes;
use ulpscope_trace::config::{Config, Target};
use ulpscope_trace::model::Stage;

use crate::options::{Channel, DeviceLimits, Options, Surroundings};

pub struct Plan<'m> {
    pub module: &'m Module<'m>,
    pub config: &'m Config,
    pub target: &'m Target,
    pub device: DeviceLimits,
    pub surroundings: &'m Surroundings,
    pub entries: Vec<&'m EntryPoint<'m>>,
    /// Those that the entry points can reach, in the module's order.
    pub functions: Vec<&'m Function>,
    pub calls: CallGraph,
    pub shapes: Shapes<'m>,
    pub origins: Origins,
    /// The branches whose arms both run before them, by the index of the branch.
    pub diamonds: FxHashMap<usize, Diamond>,
    pub modes: FloatModes,
    pub shadows: Shadows,
    pub causes: Causes,
    pub idioms: Idioms,
    pub provenance: Provenance,
    pub relay_end: RelayEnd,
    pub history: History,
}

/// How an invocation can see the values of the invocations next to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Neighbours {
    /// Derivatives reach the pixels beside and below it.
    Pixels,
    /// A shuffle reaches another invocation of its subgroup.
    Subgroup,
}

impl<'m> Plan<'m> {
    pub fn new(
        module: &'m Module<'m>,
        options: &'m Options,
        surroundings: &'m Surroundings,
    ) -> Result<Plan<'m>, Error> {
        let Options { config, target, device, .. } = options;
        let entries = options.entries(module)?;
        let functions = module.reachable(entries.iter().map(|entry| entry.function));
        let calls = CallGraph::new(module, &functions);
        let (shapes, origins) = (Shapes::new(module, &target.specialization), Origins::new(module));
        let diamonds = functions.iter().flat_map(|function| diamonds(module, function));
        let diamonds: FxHashMap<_, _> = diamonds
            .filter(|diamond| diamond.can_predicate(module))
            .map(|diamond| (diamond.branch, diamond))
            .collect();
        let modes = FloatModes::new(module, entries[0], config);
        let survey = shadows::Survey::new(module, &shapes, config.checks, &entries);
        let relay = surroundings.relay.as_ref();
        let relay_end = RelayEnd::new(module, &shapes, &entries, relay)?;
        let history = match entries[..] {
            // Only a command's sheet can lead to a history, and a vertex may be shaded several times.
            [entry]
                if surroundings.channel != Channel::Constants
                    && matches!(entry.stage, Stage::Fragment | Stage::Compute) =>
            {
                let is_output =
                    |&id: &Id| matches!(module.pointer(id), Some((StorageClass::Output, _)));
                let colors = entry
                    .interface
                    .iter()
                    .copied()
                    .filter(is_output)
                    .filter(|&it| outputs::location(module, it).is_some())
                    .collect();
                let (shapes, functions, calls, checks) =
                    (&shapes, &functions[..], &calls, config.checks);
                Chronicler { module, shapes, functions, calls, target, checks, colors }
                    .history(&surroundings.blends)
            }
            _ => History::default(),
        };
        let mut arriving = relay_end.loads(module, &functions, relay);
        arriving.extend(history.reads.keys().map(|&read| (read, influence::F32)));
        let shadows =
            survey.shadows(&functions, diamonds.values(), arriving, device.workgroup_bytes);
        let census = causes::Census { module, shapes: &shapes, shadows: &shadows, modes: &modes };
        Ok(Plan {
            causes: census.causes(&calls, relay_end.sites(module))?,
            idioms: Idioms::find(module, &origins, &modes, &functions),
            provenance: Provenance::new(module, &functions),
            module,
            config,
            target,
            device: *device,
            surroundings,
            entries,
            functions,
            calls,
            shapes,
            origins,
            diamonds,
            modes,
            shadows,
            relay_end,
            history,
        })
    }

    /// Whether the shader may only read the debug buffer.
    pub fn is_mute(&self) -> bool {
        let relay = self.surroundings.relay.as_ref();
        relay.is_some_and(|relay| self.entries.iter().any(|entry| relay.mutes(entry.stage)))
    }

    pub fn has_only(&self, stage: Stage) -> bool {
        self.entries.iter().all(|entry| entry.stage == stage)
    }

    pub fn neighbours(&self) -> Option<Neighbours> {
        let shuffles = self.surroundings.has_shuffles.then_some(Neighbours::Subgroup);
        if self.has_only(Stage::Fragment) { Some(Neighbours::Pixels) } else { shuffles }
    }
}
