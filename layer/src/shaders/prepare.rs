//! Decides what becomes of each shader, and falls back to the original when the driver objects.

use std::sync::Arc;

use ash::vk;
use ulpscope_graph::bindings::Bindings;
use ulpscope_instrument::{Channel, DeviceLimits, Options, Rewritten, Surroundings};
use ulpscope_trace::config::{Mode, Target};
use ulpscope_trace::model::{Stage, Status};
use ulpscope_trace::relay::Relay;

use super::recipe::{Recipe, refusal};
use super::{Source, names, rewrite};
use crate::catalog::{Identity, ProgramId};
use crate::channel::Extended;
use crate::device::{Device, Programs};
use crate::pipelines::{Audit, Blending, History, LoadedProgram};
use crate::work::histories::Keeper;

/// One stage of a pipeline, or one shader object.
#[derive(Clone)]
pub struct Request {
    pub source: Arc<Source>,
    pub stage: Stage,
    pub entry_point: String,
    pub target: Target,
    pub blending: Blending,
    pub name: Option<String>,
    pub bindings: Option<Arc<Bindings>>,
    /// Why this pipeline must keep its original shaders, if it must.
    pub veto: Option<&'static str>,
    /// It is set for the two ends of a relay, by [`prepare_together`](super::prepare_together).
    pub relay: Option<Relay>,
    /// Its target allows early tests, though a draw [may rule them out](crate::pipelines::coverage).
    pub is_hopeful: bool,
}

/// What a pipeline or a shader object leaves free for a channel.
#[derive(Clone, Copy)]
pub struct Room {
    /// The most push constants that a shader which runs with it may read, in bytes.
    pub push_bytes: u32,
    pub extended: Option<Extended>,
}

/// A shader that is ready for the driver. Dropping it gives its region back.
pub struct Prepared<'a> {
    device: &'a Device,
    request: Request,
    room: Room,
    /// The rewritten module, or the reason why the driver gets the original.
    outcome: Result<Rewritten, Status>,
    /// What the module was rewritten with.
    way: Option<Arc<(Options, Surroundings)>>,
    /// It is set while this holds a program's region.
    audit: Option<Audit>,
}

impl<'a> Prepared<'a> {
    pub fn new(device: &'a Device, request: Request, room: Room) -> Prepared<'a> {
        let (mut channel, mut way) = (None, None);
        let outcome = request.options(device).and_then(|options| {
            channel = request.channel(device, room)?;
            let (options, surroundings) =
                &**way.insert(Arc::new((options, request.surroundings(device, channel))));
            request.rewrite(device, options, surroundings)
        });
        let mut prepared = Prepared { device, request, room, outcome, way, audit: None };
        if let Some(Err(error)) = channel.map(|channel| prepared.bind(channel)) {
            prepared.skip(format!("no memory for the debug buffer ({error:?})"));
        }
        prepared
    }

    pub fn is_rewritten(&self) -> bool {
        self.outcome.is_ok()
    }

    /// The module that the driver should get, unless that is the application's own.
    pub fn words(&self) -> Option<&[u32]> {
        let source = &self.request.source;
        let rewritten = self.outcome.as_ref().ok().map(|rewritten| rewritten.words.as_slice());
        rewritten.or(source.replaces.map(|_| &source.words[..]))
    }

    pub fn recipe(&self) -> Recipe {
        let way = self.way.clone().zip(self.audit.as_ref().map(|audit| audit.binding));
        let tests_early = self.outcome.as_ref().is_ok_and(|it| !it.table.counts_hidden_fragments);
        let late = (self.request.is_hopeful && tests_early).then(|| {
            let target = Target { early_tests_allowed: false, ..self.request.target.clone() };
            (Request { target, is_hopeful: false, ..self.request.clone() }, self.room)
        });
        Recipe::new(
            self.request.source.clone(),
            (self.request.stage, self.request.entry_point.clone()),
            way,
            late,
        )
    }

    /// Whether its pipeline has to be made with the extended copy of its layout.
    pub fn takes_set(&self) -> bool {
        self.audit.as_ref().is_some_and(Audit::takes_set)
    }

    /// Records what the driver has accepted. The caller now holds the program's region.
    pub fn commit(mut self) -> LoadedProgram {
        let (identity, is_rewritten) = (self.identity(), self.words().is_some());
        let table = self.outcome.as_mut().map(|rewritten| std::mem::take(&mut rewritten.table));
        let catalog = &mut self.device.programs().catalog;
        let id = catalog.record(identity, &self.request.source.words, table.unwrap_or_default());
        self.request.name.iter().for_each(|name| catalog.add_name(id, name));
        let Request { source, stage, target, bindings, .. } = &mut self.request;
        let (bindings, target) = (bindings.take(), Arc::new(std::mem::take(target)));
        LoadedProgram {
            id,
            shader: source.hash,
            stage: *stage,
            bindings,
            target,
            is_rewritten,
            audit: self.audit.take(),
        }
    }

    fn identity(&self) -> Identity {
        let Request { source, stage, entry_point, target, blending, relay, .. } = &self.request;
        let status = self.outcome.as_ref().err().cloned().unwrap_or(Status::Instrumented);
        // A filtered or skipped shader does not depend on the pipeline's state. Leaving the state
        // out records it once, however many pipelines it goes into.
        let is_ignored = matches!(status, Status::Filtered(_) | Status::Skipped(_));
        let target = if is_ignored { Target::default() } else { target.clone() };
        Identity {
            shader: source.hash,
            stage: *stage,
            entry_point: entry_point.clone(),
            target,
            blends: if status == Status::Instrumented {
                blending.blends.clone()
            } else {
                Vec::new()
            },
            relay: relay.clone().filter(|_| status == Status::Instrumented),
            status,
        }
    }

    fn bind(&mut self, channel: Channel) -> Result<(), vk::Result> {
        let identity = self.identity();
        let Ok(rewritten) = &mut self.outcome else { return Ok(()) };
        let Programs { catalog, monitor } = &mut *self.device.programs();
        let monitor = monitor.as_mut().ok_or(vk::Result::ERROR_FEATURE_NOT_PRESENT)?;
        let id = catalog.id(&identity);
        let (keeper, blend_constants) =
            (Keeper::of(identity.shader, &rewritten.table), self.request.blending.constants);
        let history = keeper.map(|keeper| {
            Ok::<_, vk::Result>(History { keeper, cells: monitor.cells()?, blend_constants })
        });
        let audit = Audit {
            history: history.transpose()?,
            ..monitor.acquire(id, &rewritten.table, channel, catalog)?
        };
        rewritten.bind(audit.binding);
        self.audit = Some(audit);
        self.device.progress.start_auditing();
        Ok(())
    }

    fn skip(&mut self, reason: String) {
        self.outcome = Err(Status::Skipped(reason));
        self.release();
    }

    fn release(&mut self) {
        if let Some(audit) = self.audit.take() {
            self.device.release(&[ProgramId(audit.binding.program)]);
        }
    }
}

impl Drop for Prepared<'_> {
    fn drop(&mut self) {
        self.release();
    }
}

impl Request {
    pub fn hoping(mut self, may_hope: bool) -> Request {
        self.is_hopeful = may_hope
            && self.stage == Stage::Fragment
            && self.target.may_hide_fragments
            && !self.target.early_tests_allowed;
        self.target.early_tests_allowed |= self.is_hopeful;
        self
    }

    /// How to rewrite the shader, or why not to.
    pub(super) fn options(&self, device: &Device) -> Result<Options, Status> {
        let settings = &device.settings;
        let causes = settings.highp_causes.iter().filter(|(hash, _)| *hash == self.source.hash);
        let raised: Vec<_> = causes.map(|&(_, offset)| offset).collect();
        let is_beside_the_point = settings.config.mode == Mode::Highp
            && raised.is_empty()
            && !settings.highp_causes.is_empty();
        let own_hash = self.source.replaces.unwrap_or(self.source.hash);
        let filter = settings.filter.rejects(own_hash, self.stage, || self.names());
        if let Some(setting) = filter.or(is_beside_the_point.then_some("highp_causes")) {
            return Err(Status::Filtered(format!("not selected by the `{setting}` setting")));
        }
        if let Some(reason) = self.veto {
            return Err(Status::Skipped(reason.into()));
        }
        Ok(Options {
            config: settings.config.clone(),
            target: self.target.clone(),
            device: self.limits(device).map_err(Status::Skipped)?,
            entry_point: Some((self.stage, self.entry_point.clone())),
            raised,
        })
    }

    fn names(&self) -> Vec<String> {
        let mut names = names::source_files(&self.source.words);
        names.extend(self.name.iter().chain([&self.entry_point]).cloned());
        names
    }

    fn limits(&self, device: &Device) -> Result<DeviceLimits, String> {
        if !device.settings.config.mode.audits() {
            return Ok(DeviceLimits { is_cpu: device.is_cpu, ..<_>::default() });
        }
        let capabilities = device.capabilities.as_ref().map_err(String::clone)?;
        let only_reads = self.relay.as_ref().is_some_and(|relay| relay.mutes(self.stage));
        match capabilities.lacks(self.stage).filter(|_| !only_reads) {
            Some(feature) => Err(format!("the device lacks {feature}")),
            None => Ok(capabilities.limits),
        }
    }

    /// `None` in the modes that do not audit.
    fn channel(&self, device: &Device, room: Room) -> Result<Option<Channel>, Status> {
        // Our address has to follow the shader's whole block, which may be longer than what it
        // reads. It cannot be added to a block that the shader passes around.
        let own = self.bindings.as_ref().filter(|it| !it.push_block_escapes);
        let push_bytes = own.map_or(u32::MAX, |own| own.push_bytes.max(room.push_bytes));
        let channel =
            device.channels.as_ref().map(|it| it.choose(self.stage, push_bytes, room.extended));
        channel.transpose().map_err(|reason| Status::Skipped(reason.into()))
    }

    fn surroundings(&self, device: &Device, channel: Option<Channel>) -> Surroundings {
        let mut surroundings = Surroundings::default();
        surroundings.channel = channel.unwrap_or_default();
        surroundings.relay = self.relay.clone();
        surroundings.blends = self.blending.blends.clone();
        surroundings.has_shuffles =
            device.capabilities.as_ref().is_ok_and(|it| it.has_shuffles(self.stage));
        surroundings.has_ballots =
            device.capabilities.as_ref().is_ok_and(|it| it.has_ballots(self.stage));
        surroundings
    }

    fn rewrite(
        &self,
        device: &Device,
        options: &Options,
        surroundings: &Surroundings,
    ) -> Result<Rewritten, Status> {
        let original = &self.source.words;
        let rewritten =
            rewrite::rewrite(original, options, surroundings).map_err(Status::Skipped)?;
        let rewritten = rewritten.ok_or(Status::NoFloatOps)?;
        if device.settings.validate {
            rewrite::validate(original, &rewritten.words, device.version)
                .map_err(Status::Skipped)?;
        }
        Ok(rewritten)
    }
}

/// Calls `attempt` with the shaders as they are prepared. If it fails and any was rewritten, they
/// are all skipped, and it is called again. `None` stands for a shader that we cannot see.
pub fn create_with_fallback(
    shaders: &mut [Option<Prepared>],
    mut attempt: impl FnMut(&[Option<&[u32]>]) -> vk::Result,
) -> vk::Result {
    let modules: Vec<_> = shaders.iter().map(|shader| shader.as_ref()?.words()).collect();
    let result = attempt(&modules);
    if result == vk::Result::SUCCESS || modules.iter().all(Option::is_none) {
        return result;
    }
    for shader in shaders.iter_mut().flatten().filter(|shader| shader.words().is_some()) {
        shader.skip(refusal(result));
    }
    attempt(&vec![None; shaders.len()])
}
