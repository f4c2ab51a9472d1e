//! Holds what the passes of one run wrote against those of another.
//!
//! - [`Capture`] is one run, and [`Comparison`] what two of them show. It is the JSON as it stands.
//! - `difference` measures one image or buffer.
//! - `page` and `text` write a comparison for people.

mod difference;
pub mod page;
#[cfg(test)]
mod tests;
mod text;

use std::collections::BTreeSet;
use std::ffi::OsString;

use anyhow::Result;
use difference::{Contents, Difference, Images};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use serde::Serialize;
use ulpscope_graph::bindings::{descriptor_of, source};
use ulpscope_graph::module::{Module, Scalar, Type};
use ulpscope_graph::spirv::{GlslStd450Op, Op};
use ulpscope_trace::config::Thresholds;
use ulpscope_trace::model::{Status, Trace};
use ulpscope_trace::snapshot::{Snapshot, Writer};
use ulpscope_trace::work::Port;

use crate::launch::{Launcher, Ran};
use crate::picture::Texels;
use crate::report::authors::Authors;
use crate::report::model::Command;
use crate::report::value::{Text, counted};
use crate::report::work::Timeline;

/// A run in which the layer has copied what each pass wrote.
pub struct Capture {
    pub ran: Ran,
}

/// Finds a snapshot's partner in another run: its device, its frame, its last writer's index and
/// port, and how many like it came before.
type Key = (usize, u32, u32, Port, usize);

#[derive(Clone, Debug, Default, Serialize)]
pub struct Comparison {
    /// Whether a second reference run wrote what the first did. It is made only after a difference.
    pub repeatable: bool,
    /// The first command whose result differs by more than the thresholds.
    pub first_difference: Option<Command>,
    /// The first command whose result differs between two reference runs.
    pub first_unrepeatable: Option<Command>,
    /// What ran on each side.
    pub sides: [String; 2],
    /// Each result that both runs have, in order.
    pub steps: Vec<Step>,
    /// The results that only one run has, or that cannot be read.
    pub unmatched: usize,
    /// What was not compared.
    pub gaps: Vec<Text>,
    #[serde(skip)]
    pub views: Vec<page::View>,
}

/// An image after a render pass, or an image or buffer after a dispatch.
#[derive(Clone, Debug, Serialize)]
pub struct Step {
    /// Of the draws of a render pass, the first that runs a shader which the two runs do not share.
    #[serde(flatten)]
    pub command: Command,
    /// The index of the last command that wrote it.
    pub last_index: u32,
    pub resource: Text,
    /// "texel" or "number".
    pub element: &'static str,
    #[serde(flatten)]
    pub difference: Difference,
    pub differs: bool,
    /// WebGL counts its rows from the bottom.
    #[serde(skip)]
    pub is_bottom_up: bool,
    #[serde(skip)]
    key: Key,
}

impl Capture {
    pub fn take(
        launcher: &Launcher,
        purpose: &str,
        settings: &[(&str, OsString)],
    ) -> Result<Capture> {
        let settings = [settings, &[("capture", "all".into())]].concat();
        Ok(Capture { ran: launcher.run(purpose, &settings)? })
    }

    /// Each with the index of its timeline, in the order in which they were taken. A browser's own
    /// passes are left out. So are its numbers of frames, which depend on its timing.
    fn snapshots(&self) -> Vec<(Key, usize, &Snapshot)> {
        let (traces, mut all, mut repeats) = (&self.ran.traces, Vec::new(), FxHashMap::default());
        let (authors, is_page) =
            (Authors::of(traces), traces.iter().any(|it| !it.authorship.is_empty()));
        let devices = traces
            .iter()
            .flat_map(|trace| trace.devices.iter().map(move |it| (trace, &it.work)))
            .enumerate();
        let mut ordinal = 0;
        for (timeline, (trace, work)) in devices {
            let is_users = |it: &Writer| {
                work.commands[it.command as usize]
                    .programs
                    .iter()
                    .any(|&it| !authors.is_apart(trace.programs[it as usize].shader))
            };
            let own = work
                .snapshots
                .iter()
                .filter_map(|it| Some((it, it.writers.iter().rfind(|it| is_users(it))?)));
            let before = all.len();
            for (snapshot, &Writer { index, port, .. }) in own {
                let (frame, index) = if is_page {
                    (0, (all.len() - before) as u32)
                } else {
                    (snapshot.frame, index)
                };
                let repeat = repeats
                    .entry((ordinal, frame, index, port))
                    .and_modify(|it| *it += 1)
                    .or_insert(0);
                all.push(((ordinal, frame, index, port, *repeat), timeline, snapshot));
            }
            ordinal += usize::from(all.len() > before);
        }
        all
    }
}

impl Comparison {
    pub fn new(
        reference: &Capture,
        other: &Capture,
        sides: [String; 2],
        thresholds: Thresholds,
    ) -> Comparison {
        let (own, others) = (reference.snapshots(), other.snapshots());
        let partners = FxHashMap::from_iter(own.iter().map(|&(key, _, snapshot)| (key, snapshot)));
        let pairs = others
            .iter()
            .filter_map(|&(key, timeline, it)| Some((key, timeline, [*partners.get(&key)?, it])));
        let pairs = Vec::from_iter(pairs);
        let (traces, authors) = (&other.ran.traces, Authors::of(&other.ran.traces));
        let timelines =
            Timeline::all(traces, &vec![0; traces.iter().map(|it| it.devices.len()).sum()]);
        let shared = BTreeSet::from_iter(
            reference.ran.traces.iter().flat_map(|it| &it.shaders).map(|it| it.hash),
        );
        let measure = |&(key, timeline, pair): &(Key, usize, [&Snapshot; 2])| {
            let (timeline, snapshot): (&Timeline, _) = (&timelines[timeline], pair[1]);
            let difference = difference(pair, timeline, thresholds)?;
            let is_changed = |writer: &&Writer| {
                timeline
                    .programs_of(writer.command)
                    .any(|it| it.status == Status::Instrumented || !shared.contains(&it.shader))
            };
            let suspect = snapshot.writers.iter().find(is_changed).unwrap_or(&snapshot.writers[0]);
            Some(Step {
                command: timeline.writer(snapshot, suspect),
                last_index: snapshot.writers.last()?.index,
                resource: timeline.resource(snapshot.resource),
                element: if snapshot.image.is_some() { "texel" } else { "number" },
                differs: difference.is_damage(&thresholds),
                is_bottom_up: timeline.programs_of(suspect.command).any(|it| {
                    authors.text(it.shader).is_some_and(|text| text.name.ends_with(".glsl"))
                }),
                difference,
                key,
            })
        };
        let (steps, compared): (Vec<Step>, Vec<_>) =
            pairs.par_iter().filter_map(|it| Some((measure(it)?, it.2))).unzip();
        let unmatched = own.len().max(others.len()) - steps.len();
        Comparison {
            repeatable: true,
            first_difference: steps.iter().find(|it| it.differs).map(|it| it.command.clone()),
            first_unrepeatable: None,
            views: page::views(&steps, &compared, thresholds),
            gaps: gaps([&reference.ran, &other.ran], unmatched),
            unmatched,
            sides,
            steps,
        }
    }

    /// Takes in how the reference compares with a second run of itself. From the first result that
    /// differs there, a difference says nothing about precision.
    pub fn allow_for(&mut self, repetition: &Comparison) {
        let Some(unsteady) = repetition.steps.iter().find(|it| it.differs) else { return };
        (self.repeatable, self.first_unrepeatable) = (false, Some(unsteady.command.clone()));
        let place = |step: &Step| (step.key.0, step.key.1, step.key.2);
        let mut steady = self.steps.iter().take_while(|it| place(it) < place(unsteady));
        self.first_difference = steady.find(|it| it.differs).map(|it| it.command.clone());
    }

    /// Whether the two runs were seen to write the same, within the thresholds, in most of their results.
    pub fn agrees(&self) -> bool {
        self.repeatable && self.first_difference.is_none() && self.steps.len() > self.unmatched
    }
}

/// `None` if the two are not of one kind, or nothing tells what a buffer holds.
fn difference(
    pair: [&Snapshot; 2],
    timeline: &Timeline,
    thresholds: Thresholds,
) -> Option<Difference> {
    if pair[0].image.is_some() || pair[1].image.is_some() {
        return Some(images(pair, thresholds)?.difference());
    }
    let writer = pair[1].writers.last()?;
    timeline.programs_of(writer.command).find_map(|program| {
        let module = Module::parse(timeline.module(program)?).ok()?;
        Some(contents(&module, writer.port)?.difference(pair.map(|it| &it.bytes[..]), &thresholds))
    })
}

fn images([reference, other]: [&Snapshot; 2], thresholds: Thresholds) -> Option<Images<'_>> {
    let (reference, other) = Texels::of(reference).zip(Texels::of(other))?;
    (reference.image == other.image).then_some(Images { reference, other, thresholds })
}

/// Several variables may share a binding, so one that is stored to is preferred.
fn contents<'m>(module: &'m Module<'m>, port: Port) -> Option<Contents<'m>> {
    let is_at_port = |&variable: &u32| {
        descriptor_of(module, variable)
            .is_some_and(|(set, binding)| port == Port::Descriptor { set, binding })
    };
    let stores = module.insts.iter().filter(|inst| inst.op == Op::Store);
    let stored = stores.map(|store| source(module, store.arg(0)));
    let variable = stored.chain(module.globals().iter().map(|inst| inst.id)).find(is_at_port)?;
    let (_, pointee) = module.pointer(variable)?;
    let ty = if let Type::Struct(_) = module.ty(pointee) {
        pointee
    } else {
        module.part_type(pointee, 0)
    };
    let packs =
        module.insts.iter().any(|inst| module.glsl_op(inst) == Some(GlslStd450Op::PackHalf2x16));
    let mut has_floats = false;
    ulpscope_graph::layout::for_each_scalar(module, ty, 256, |_, _, scalar| {
        has_floats |= Scalar::is_float(scalar)
    });
    Some(Contents { module, ty, packs_halves: packs && !has_floats })
}

fn gaps(runs: [&Ran; 2], unmatched: usize) -> Vec<Text> {
    let traces = || runs.iter().flat_map(|it| &it.traces);
    let mut gaps = BTreeSet::from_iter(traces().flat_map(|it: &Trace| it.gaps.iter().cloned()));
    gaps.extend(
        runs.iter().flat_map(|it| &it.mishap).map(|it| format!("A run was cut short: {it}.")),
    );
    for program in traces().flat_map(|it| &it.programs) {
        if let Status::Skipped(reason) = &program.status {
            gaps.insert(format!("Shader {} ran as it is: {reason}.", program.shader));
        }
    }
    if unmatched > 0 {
        gaps.insert(format!(
            "{} had no partner of the same kind in the other run.",
            counted(unmatched as u64, "result")
        ));
    }
    gaps.into_iter().map(Text::new).collect()
}
