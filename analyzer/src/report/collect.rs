//! Diagnoses every program of every trace, shader by shader and in parallel.

use std::collections::BTreeMap;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use ulpscope_trace::config::Config;
use ulpscope_trace::model::{self as trace, Program, ShaderHash, Stage, Status, Trace};

use super::authors::Authors;
use super::coverage;
use super::finding::{self, Locator, Locators};
use super::model::{Device, Finding, Shader};
use super::value::{Text, name_of};
use crate::diagnose::{Audit, Context, Kind, Proof, Seen, Whereabouts};
use crate::source::{Fingerprint, Source};
use crate::verdict::Standard;

pub type Diagnose = dyn Fn(&Context, &Program, &[u32], &Config, Standard) -> Audit + Sync;

/// Settings that change no result.
const INCIDENTAL_SETTINGS: [&str; 5] = ["output", "log", "cache", "capture", "capture_size"];

pub struct Collection {
    pub devices: Vec<Device>,
    /// For each device of each trace, its index into `devices`.
    pub device_indices: Vec<usize>,
    /// In the order of their hashes.
    pub shaders: Vec<Collected>,
}

pub struct Collected {
    pub hash: ShaderHash,
    pub shader: Shader,
    pub seen: Vec<Seen>,
    pub sightings: Vec<Sighting>,
}

/// A finding as one program shows it.
pub struct Sighting {
    pub finding: Finding,
    /// The hash of the program's shader. The cause may lie in that of an earlier stage.
    pub shader: String,
    pub rank: f64,
    pub proof: Option<Proof>,
    pub fingerprints: Vec<Fingerprint>,
    /// Index into [`Collection::devices`].
    pub device: usize,
    /// Tells apart the programs of one shader.
    pub program: usize,
    pub stage: Stage,
    /// Index into [`Collection::device_indices`], of the device whose commands `whereabouts` names.
    pub timeline: usize,
    pub whereabouts: Whereabouts,
}

/// A program, and where it ran.
pub struct Run<'a> {
    pub program: &'a Program,
    pub context: Context<'a>,
    pub device: &'a trace::Device,
    /// Index into [`Collection::devices`].
    pub device_index: usize,
    /// Index into [`Collection::device_indices`].
    pub timeline: usize,
    /// `None` unless it was instrumented for an audit.
    pub audit: Option<Audit>,
}

pub fn collect(
    traces: &[Trace],
    authors: &Authors,
    standard: Standard,
    diagnose: &Diagnose,
) -> Collection {
    let (mut devices, mut device_indices) = (Devices::default(), Vec::new());
    let mut shaders: BTreeMap<ShaderHash, (&[u32], Vec<Run>)> = BTreeMap::new();
    for trace in traces {
        let first_timeline = device_indices.len();
        device_indices.extend(trace.devices.iter().map(|it| devices.add(trace, it)));
        for shader in &trace.shaders {
            let (spirv, _) = shaders.entry(shader.hash).or_default();
            if spirv.is_empty() {
                *spirv = &shader.spirv;
            }
        }
        for (program, context) in trace.programs.iter().zip(Context::all(trace)) {
            let timeline = first_timeline + program.device;
            let (device, device_index) = (&trace.devices[program.device], device_indices[timeline]);
            let run = Run { program, context, device, device_index, timeline, audit: None };
            shaders.entry(program.shader).or_default().1.push(run);
        }
    }
    shaders.retain(|&hash, _| !authors.is_apart(hash));
    let shaders = shaders.into_par_iter().map(|(hash, (spirv, mut runs))| {
        runs.par_iter_mut().for_each(|Run { program, context, device, audit, .. }| {
            let audited = program.status == Status::Instrumented && device.config.mode.audits();
            *audit = audited.then(|| diagnose(context, program, spirv, &device.config, standard));
        });
        describe(hash, spirv, &runs, authors)
    });
    Collection { shaders: shaders.collect(), devices: devices.all, device_indices }
}

fn describe(hash: ShaderHash, spirv: &[u32], runs: &[Run], authors: &Authors) -> Collected {
    let locator = Locator::new(hash, spirv, authors);
    let mut sightings = Vec::new();
    for (program, run) in runs.iter().enumerate() {
        for diagnosis in run.audit.iter().flat_map(|audit| &audit.diagnoses) {
            // A driver's fault and the shader's own are two bugs, even at one operation.
            let culprit = if diagnosis.kind == Kind::OutOfSpec { "driver" } else { "shader" };
            let earlier = diagnosis.earlier_stage.as_ref().map(|stage| {
                let shader = run.context.shaders.iter().find(|it| it.hash == stage.shader);
                Locator::new(stage.shader, shader.map_or(&[], |it| &it.spirv), authors)
            });
            let locators =
                Locators { own: &locator, earlier: earlier.as_ref().unwrap_or(&locator) };
            let fingerprints = locators.of_cause(diagnosis).fingerprints(diagnosis.cause.offset);
            sightings.push(Sighting {
                finding: finding::of(diagnosis, run, locators),
                shader: hash.to_string(),
                rank: diagnosis.rank,
                proof: diagnosis.proof.clone(),
                fingerprints: fingerprints.iter().map(|it| it.qualified(culprit)).collect(),
                device: run.device_index,
                program,
                stage: run.program.stage,
                timeline: run.timeline,
                whereabouts: diagnosis.whereabouts.clone(),
            });
        }
    }
    let text = authors.text(hash);
    let file = text.map(|it| it.name.clone()).or_else(|| Source::first_file(spirv)).map(Text::new);
    let seen = runs.iter().flat_map(|run| &run.audit).flat_map(|audit| &audit.seen).copied();
    let generator = spirv.get(2).map(|word| word >> 16).filter(|_| text.is_none());
    let shader = Shader { generator, ..coverage::shader(hash, file, runs, &locator) };
    Collected { hash, shader, seen: seen.collect(), sightings }
}

#[derive(Default)]
struct Devices {
    all: Vec<Device>,
    indices: FxHashMap<String, usize>,
}

impl Devices {
    fn add(&mut self, trace: &Trace, device: &trace::Device) -> usize {
        let settings = device.settings.iter();
        let described = Device {
            name: Text::new(&device.name),
            driver: Text::new(&device.driver),
            api_version: Text::new(&device.api_version),
            mode: name_of(&device.config.mode),
            settings: settings
                .filter(|(name, _)| !INCIDENTAL_SETTINGS.contains(&name.as_str()))
                .map(|(name, value)| (Text::new(name), Text::new(value)))
                .collect(),
            applications: Vec::new(),
            audits: device.config.mode.audits(),
        };
        let Device { name, driver, mode, settings, .. } = &described;
        let key = format!("{:?}", (name, driver, mode, settings));
        let index = *self.indices.entry(key).or_insert(self.all.len());
        if index == self.all.len() {
            self.all.push(described);
        }
        let application =
            Text::new(trace.process.executable.rsplit(['/', '\\']).next().unwrap_or_default());
        let applications = &mut self.all[index].applications;
        if let (Err(at), false) = (applications.binary_search(&application), application.is_empty())
        {
            applications.insert(at, application);
        }
        index
    }
}
