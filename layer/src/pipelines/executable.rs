//! The programs that run together in a command, and what the command needs for them.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use ash::vk;
use rustc_hash::FxBuildHasher;
use ulpscope_graph::bindings::{BindingUse, Bindings};
use ulpscope_instrument::{Binding, Channel};
use ulpscope_trace::config::Target;
use ulpscope_trace::layout::sheet;
use ulpscope_trace::model::{ShaderHash, Stage};
use ulpscope_trace::work::Port;

use super::Coverage;
use crate::catalog::ProgramId;
use crate::channel::{Extended, Layout};
use crate::device::Device;
use crate::twins::Twin;
use crate::work::histories::Keeper;

/// A program as the driver has it in one pipeline or shader object.
#[derive(Clone)]
pub struct LoadedProgram {
    pub id: ProgramId,
    pub shader: ShaderHash,
    pub stage: Stage,
    /// `None` for a module that we cannot read.
    pub bindings: Option<Arc<Bindings>>,
    pub target: Arc<Target>,
    pub is_rewritten: bool,
    pub audit: Option<Audit>,
}

#[derive(Clone)]
pub struct Audit {
    pub channel: Channel,
    pub binding: Binding,
    /// The number of records in the log.
    pub log_capacity: u32,
    /// The program has run so often that its commands need not be counted exactly.
    pub is_busy: Arc<AtomicBool>,
    pub history: Option<History>,
}

/// What a program that keeps a history needs for that.
#[derive(Clone)]
pub struct History {
    pub keeper: Arc<Keeper>,
    /// The address of the device's cells.
    pub cells: u64,
    /// Those of its pipeline, unless they are dynamic.
    pub blend_constants: Option<[f32; 4]>,
}

impl Audit {
    pub fn takes_set(&self) -> bool {
        matches!(self.channel, Channel::Set { .. } | Channel::SetWithoutAddresses { .. })
    }
}

impl LoadedProgram {
    fn channel(&self) -> Option<Channel> {
        self.audit.as_ref().map(|audit| audit.channel)
    }

    /// Which of its command's sheets it counts in.
    pub fn sheet(&self) -> Option<usize> {
        self.channel().filter(|&it| it != Channel::Constants).and(sheet::of(self.stage))
    }
}

/// A pipeline, or the shader objects that are bound together.
pub struct Executable {
    /// In the order of their stages, and including those of its libraries.
    pub programs: Vec<LoadedProgram>,
    /// The sheets that a command takes.
    pub sheets: usize,
    pub takes_push: bool,
    /// The layout that it was made with, if it takes our set.
    pub extended: Option<Extended>,
    /// Keeps the extended layout alive.
    layout: Option<Arc<Layout>>,
    /// Some program is audited without learning its command.
    pub is_uncounted: bool,
    pub descriptors: Vec<BindingUse>,
    /// It may reach memory that `descriptors` does not lead to.
    pub uses_addresses: bool,
    pub push_bytes: usize,
    /// Equal for those with the same programs.
    pub likeness: u64,
    /// What has to be bound for these programs to run: the twin of the pipeline, or that of the shader
    /// object of each stage. Empty if the application's own objects have them.
    pub twins: Vec<(vk::ShaderStageFlags, Arc<Twin>)>,
    /// What runs if the twins are not bound. `None` if that is no different.
    pub plain: Option<Arc<Executable>>,
    /// It is the `plain` of another.
    pub is_left_out: bool,
    pub coverage: Coverage,
    late: OnceLock<Option<Arc<Executable>>>,
}

impl Executable {
    pub fn new(mut programs: Vec<LoadedProgram>, layout: Option<Arc<Layout>>) -> Executable {
        programs.sort_by_key(|program| program.stage);
        let bindings = || programs.iter().filter_map(|program| program.bindings.as_deref());
        let mut descriptors: Vec<_> = bindings().flat_map(|it| &it.descriptors).copied().collect();
        descriptors.sort_unstable();
        descriptors.dedup_by(|later, kept| {
            let is_same = (later.set, later.binding) == (kept.set, kept.binding);
            kept.reads |= is_same && later.reads;
            kept.writes |= is_same && later.writes;
            is_same
        });
        let takes = |is_it: fn(Channel) -> bool| {
            programs.iter().filter_map(LoadedProgram::channel).any(is_it)
        };
        let takes_set = programs.iter().filter_map(|it| it.audit.as_ref()).any(Audit::takes_set);
        let layout = layout.filter(|_| takes_set);
        Executable {
            sheets: programs
                .iter()
                .filter_map(LoadedProgram::sheet)
                .max()
                .map_or(0, |last| last + 1),
            takes_push: takes(|it| matches!(it, Channel::Push { .. })),
            extended: layout.as_deref().and_then(Layout::extended),
            layout,
            is_uncounted: takes(|it| it == Channel::Constants),
            descriptors,
            uses_addresses: bindings().count() < programs.len()
                || bindings().any(|it| it.uses_addresses),
            push_bytes: bindings().map(|it| it.push_bytes as usize).max().unwrap_or(0),
            likeness: FxBuildHasher.hash_one(Vec::from_iter(programs.iter().map(|it| it.id))),
            programs,
            twins: Vec::new(),
            plain: None,
            is_left_out: false,
            coverage: Coverage::default(),
            late: OnceLock::new(),
        }
    }

    pub fn with_twins(
        self,
        twins: impl IntoIterator<Item = (vk::ShaderStageFlags, Arc<Twin>)>,
    ) -> Executable {
        let twins = Vec::from_iter(twins);
        let differs = twins.iter().any(|(_, twin)| twin.is_rewritten());
        let plain = differs.then(|| Arc::new(Executable { is_left_out: true, ..self.unaudited() }));
        Executable { twins, plain, ..self }
    }

    /// What is audited in a draw that drops samples. `None` if nothing can be.
    pub fn with_late_tests(self: &Arc<Executable>, device: &Device) -> Option<Arc<Executable>> {
        let Some(late) = self.twins.iter().find_map(|(_, twin)| twin.late_program(device)) else {
            return Some(self.clone());
        };
        let make = || {
            let programs =
                self.programs.iter().map(|it| if it.stage == late.stage { late } else { it });
            let twins =
                self.twins.iter().map(|(stage, it)| Some((*stage, it.with_late_tests(device)?)));
            let executable = Executable::new(programs.cloned().collect(), self.layout.clone());
            Some(Arc::new(executable.with_twins(twins.collect::<Option<Vec<_>>>()?)))
        };
        self.late.get_or_init(make).clone()
    }

    /// The same programs as the application gave them.
    pub fn unaudited(&self) -> Executable {
        let original =
            |it: &LoadedProgram| LoadedProgram { is_rewritten: false, audit: None, ..it.clone() };
        Executable::new(self.programs.iter().map(original).collect(), None)
    }

    pub fn is_audited(&self) -> bool {
        self.programs.iter().any(|program| program.audit.is_some())
    }

    pub fn program_ids(&self) -> Vec<ProgramId> {
        self.programs.iter().map(|program| program.id).collect()
    }

    /// Whether a draw may change this attachment.
    pub fn draws_to(&self, port: Port) -> bool {
        let fragment = self.programs.iter().find(|program| program.stage == Stage::Fragment);
        match (port, fragment.map(|program| &*program.target)) {
            (Port::Color(index), Some(Target { colors: Some(colors), .. })) => {
                colors.get(index as usize).is_none_or(|color| color.bits != [0; 4])
            }
            (Port::Color(_), target) => target.is_some(),
            (_, target) => target.is_none_or(|target| target.may_hide_fragments),
        }
    }
}
