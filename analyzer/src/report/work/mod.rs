//! Places findings among the draws and dispatches, and makes the table of passes.
//!
//! - A [`Timeline`] is the work of one device of one process.
//! - [`passes`] gives each command its figures, and [`rows`] folds them into a table of any length.
//! - [`guilt`] lists a finding's commands, with the help of [`flows`] and [`push_constants`].
//! - [`interface`] is what a shader's module says of its stores and inputs.
//! - [`gaps`] says what is not known of the work, and [`words`] has the formats' sentences.

mod flows;
pub mod gaps;
pub mod guilt;
mod interface;
pub mod passes;
mod push_constants;
pub mod rows;
pub mod words;

use std::sync::OnceLock;

use flows::Flows;
use interface::Interface;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::model::{self as trace, Program, ShaderHash, Stage, Trace};
use ulpscope_trace::snapshot::{Snapshot, Writer};
use ulpscope_trace::work::{self, CommandKind, Figures, Port, Run, Work};

use super::authors::given_name;
use super::model::{Command, Finding};
use super::value::Text;

pub struct Timeline<'a> {
    work: &'a Work,
    device: &'a trace::Device,
    programs: &'a [Program],
    modules: FxHashMap<ShaderHash, &'a [u32]>,
    /// Its own index, and that of its device in the report.
    number: usize,
    device_index: usize,
    /// The index of its first command among the report's passes.
    first_pass: usize,
    /// In the order of their commands.
    figures: Vec<&'a Figures>,
    /// By program. Like the flows, they are made on first use.
    interfaces: Vec<OnceLock<Interface>>,
    flows: OnceLock<Flows>,
}

impl<'a> Timeline<'a> {
    /// One for each device of each trace. `device_indices` has their indices in the report.
    pub fn all(traces: &'a [Trace], device_indices: &[usize]) -> Vec<Timeline<'a>> {
        let devices =
            traces.iter().flat_map(|it| it.devices.iter().map(move |device| (it, device)));
        let mut commands = 0;
        let timeline = |(number, (trace, device)): (usize, (&'a Trace, &'a trace::Device))| {
            let (work, first_pass) = (&device.work, commands);
            commands += work.commands.len();
            let mut figures: Vec<&Figures> = work.figures.iter().collect();
            figures.sort_by_key(|it| it.command);
            Timeline {
                work,
                device,
                programs: &trace.programs,
                modules: trace.shaders.iter().map(|it| (it.hash, &it.spirv[..])).collect(),
                number,
                device_index: device_indices[number],
                first_pass,
                figures,
                interfaces: trace.programs.iter().map(|_| OnceLock::new()).collect(),
                flows: OnceLock::new(),
            }
        };
        devices.enumerate().map(timeline).collect()
    }

    fn command(&self, number: u32) -> &'a work::Command {
        &self.work.commands[number as usize]
    }

    fn program(&self, index: u32) -> &'a Program {
        &self.programs[index as usize]
    }

    pub fn programs_of(&self, command: u32) -> impl Iterator<Item = &'a Program> {
        self.command(command).programs.iter().map(|&index| self.program(index))
    }

    pub fn module(&self, program: &Program) -> Option<&'a [u32]> {
        self.modules.get(&program.shader).copied()
    }

    /// A command as it ran when it wrote what a snapshot shows.
    pub fn writer(&self, snapshot: &Snapshot, writer: &Writer) -> Command {
        let command = self.command(writer.command);
        Command {
            frame: snapshot.frame,
            index: writer.index,
            ..self.describe(command, &command.first, None)
        }
    }

    /// Its debug name, or else a description.
    pub fn resource(&self, index: u32) -> Text {
        let resource = &self.work.resources[index as usize];
        given_name(resource.name.as_ref().unwrap_or(&resource.description))
    }

    /// All that one command counted.
    fn figures(&self, command: u32) -> &[&'a Figures] {
        let from_it = &self.figures[self.figures.partition_point(|it| it.command < command)..];
        &from_it[..from_it.partition_point(|it| it.command == command)]
    }

    fn interface(&self, index: u32) -> &Interface {
        self.interfaces[index as usize].get_or_init(|| {
            let program = self.program(index);
            let spirv = self.modules.get(&program.shader);
            spirv.and_then(|spirv| Interface::of(spirv, program)).unwrap_or_default()
        })
    }

    fn flows(&self) -> &Flows {
        self.flows.get_or_init(|| Flows::of(self.work))
    }

    /// One run of a command. It is counted among those with `shader`, if it has that one.
    fn describe(&self, command: &work::Command, run: &Run, shader: Option<&str>) -> Command {
        let programs = || command.programs.iter().map(|&index| self.program(index));
        let mut shaders: Vec<String> = programs().map(|it| it.shader.to_string()).collect();
        let counted = (shaders.iter().position(|hash| Some(&**hash) == shader))
            .or_else(|| programs().position(|it| it.stage == Stage::Fragment));
        let ordinal = run.ordinals.get(counted.unwrap_or(0)).map(|it| it.saturating_add(1));
        // One module may hold several stages.
        shaders.dedup();
        Command {
            index: run.index,
            command: match command.kind {
                CommandKind::Draw => "draw",
                CommandKind::Dispatch => "dispatch",
                CommandKind::TraceRays => "trace-rays",
            },
            labels: (command.labels.iter())
                .map(|&label| Text::new(&self.work.labels[label as usize]))
                .collect(),
            shaders,
            reads: self.names(&run.reads),
            writes: self.names(&run.writes),
            frame: run.frame,
            ordinal,
            call: Text::new(&run.call),
            unknown_resources: command.has_unknown_resources,
            folded: command.is_folded,
            timeline: self.number,
            device: self.device_index,
        }
    }

    fn names(&self, resources: &[(Port, u32)]) -> Vec<Text> {
        let mut listed = FxHashSet::default();
        let names = resources.iter().map(|&(_, index)| self.resource(index));
        names.filter(|name| listed.insert(name.clone())).collect()
    }
}

/// The picture of what a finding's worst command drew into, with the name of that target.
pub fn backdrop(finding: &Finding, timelines: &[Timeline]) -> Option<(Text, Snapshot)> {
    let guilty = finding.commands.guilty.iter().filter(|_| !finding.pixels.is_empty());
    guilty.map(|it| &it.command).find_map(|command| {
        let timeline = &timelines[command.timeline];
        let is_guilty = |it: &Writer| {
            finding.commands.passes.contains(&(timeline.first_pass + it.command as usize))
        };
        let shows_it = |it: &&Snapshot| {
            it.image.is_some()
                && it.writers.iter().any(|it| matches!(it.port, Port::Color(_)) && is_guilty(it))
        };
        let all = timeline.work.snapshots.iter().filter(shows_it);
        let best =
            all.min_by_key(|it| it.writers.iter().all(|writer| writer.index != command.index))?;
        Some((timeline.resource(best.resource), best.clone()))
    })
}
