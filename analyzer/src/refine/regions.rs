//! Which code has run, how much of it is narrow, and where narrowing it would not pay.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::links::Role;
use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::spirv::{Decoration, Op, StorageClass};
use ulpscope_trace::model::ShaderHash;

use super::audit::{Audit, hash_of};
use super::blame;
use super::build::Build;
use super::holders::{Width, edges, node};
use super::project::{Choice, Project};
use super::reading::{Place, Reading};

pub const ISLAND: &str = "narrowing it would cost more conversions than it gains operations";
const NEVER_RAN: &str = "code that never ran uses it";
const STORED: &str = "it is stored in a buffer, whose other readers are not known";
const TIED: &str = "it shares its precision with a declaration that cannot be lowered";

/// The code of one shader that the first audit saw run.
struct Executed {
    invocations: u64,
    blocks: FxHashSet<Id>,
    lines: BTreeSet<(usize, u32)>,
}

impl Executed {
    fn all(project: &Project, first: &Audit) -> BTreeMap<ShaderHash, Executed> {
        let audited = first
            .report
            .document()
            .shaders
            .iter()
            .zip(first.report.subjects())
            .filter(|it| it.0.audited);
        let executed = audited.filter_map(|(shader, subject)| {
            let reading = project.read(hash_of(&shader.hash), &subject.spirv)?;
            let seen = FxHashSet::from_iter(subject.seen.iter().map(|it| it.offset));
            let blocks = FxHashSet::from_iter(
                reading.arithmetic().filter(|it| seen.contains(&it.0.offset)).map(|it| it.1),
            );
            let lines = reading
                .arithmetic()
                .filter(|it| blocks.contains(&it.1))
                .filter_map(|it| reading.line(it.0))
                .collect();
            Some((reading.hash, Executed { invocations: shader.work.invocations, blocks, lines }))
        });
        executed.collect()
    }

    /// Another compilation has other blocks, but the same lines.
    fn has(&self, reading: &Reading, (inst, block): (&Inst, Id), is_recompiled: bool) -> bool {
        match reading.line(inst).filter(|_| is_recompiled) {
            Some(line) => self.lines.contains(&line),
            None => self.blocks.contains(&block),
        }
    }
}

/// The highp places of the shaders that ran, and those of them that have to stay so, with the reason.
pub fn candidates(
    project: &Project,
    first: &Audit,
) -> (BTreeSet<Place>, BTreeMap<Place, &'static str>) {
    let (executed, mut candidates, mut kept) =
        (Executed::all(project, first), BTreeSet::new(), BTreeMap::new());
    let mut in_idle_shaders = BTreeSet::new();
    for (&hash, shader) in &project.shaders {
        let Some(reading) = project.unoptimized(hash) else { continue };
        let (module, full) =
            (reading.module(), reading.places_that_are(|width| width == Width::Full));
        let live = BTreeSet::from_iter(edges(module).into_iter().flat_map(|it| [it.from, it.to]));
        let full =
            full.filter(|(it, _)| live.contains(&it.declaration)).map(|(_, place)| place.clone());
        let Some(executed) = executed.get(&hash) else {
            // A shader with no arithmetic only hands values on, and may follow the other end of a varying.
            if reading.arithmetic().next().is_some() {
                &mut in_idle_shaders
            } else {
                &mut candidates
            }
            .extend(full);
            continue;
        };
        candidates.extend(full);
        let is_recompiled = module.words != shader.words;
        let idle = Vec::from_iter(
            reading
                .arithmetic()
                .filter(|&it| !executed.has(&reading, it, is_recompiled))
                .map(|it| it.0.offset),
        );
        kept.extend(blame::operands(&reading, &idle).into_iter().map(|place| (place, NEVER_RAN)));
        let stores = module.insts.iter().filter(|it| it.op == Op::Store).map(|it| it.arg(0));
        let is_buffer = |&pointer: &Id| {
            module.pointer(pointer).is_some_and(|it| {
                matches!(
                    it.0,
                    StorageClass::Uniform
                        | StorageClass::StorageBuffer
                        | StorageClass::PhysicalStorageBuffer
                )
            })
        };
        let images = module
            .globals()
            .iter()
            .filter(|it| module.decoration(it.id, Decoration::NonReadable).is_some())
            .map(|it| it.id);
        let stored = stores
            .filter(is_buffer)
            .chain(images)
            .filter_map(|it| reading.places.get(&node(module, it)));
        kept.extend(stored.map(|place| (place.clone(), STORED)));
    }
    kept.extend(in_idle_shaders.into_iter().map(|place| (place, NEVER_RAN)));
    let is_wide_for_good =
        |it: &Place| !candidates.contains(it) && !project.can_raise(it, &Choice::default());
    let tied = candidates.iter().filter(|it| project.group(it).iter().any(is_wide_for_good));
    tied.for_each(|place| _ = kept.entry(place.clone()).or_insert(TIED));
    kept.retain(|place, _| candidates.contains(place));
    (candidates, kept)
}

/// The share of the float operations that are narrow. Each that ran counts once for each invocation of
/// its shader.
pub fn narrow_share(project: &Project, first: &Audit, build: &Build) -> f64 {
    let (mut narrow, mut all) = (0.0, 0.0);
    for (hash, executed) in Executed::all(project, first) {
        let own = &project.shaders[&hash].words;
        let words = build.modules.get(&hash).map_or(own, |it| &it.0);
        let Some(reading) = project.read(hash, words) else { continue };
        for (inst, _) in reading.arithmetic().filter(|&it| executed.has(&reading, it, true)) {
            all += executed.invocations as f64;
            narrow += if reading.is_narrow(inst.id) { executed.invocations as f64 } else { 0.0 };
        }
    }
    narrow / f64::max(all, 1.0)
}

/// How often each place is read.
pub fn reads(project: &Project, shaders: &BTreeSet<ShaderHash>) -> BTreeMap<Place, usize> {
    let mut reads = BTreeMap::new();
    for reading in
        shaders.iter().filter_map(|&hash| project.read(hash, &project.shaders[&hash].words))
    {
        let places =
            edges(reading.module()).into_iter().filter_map(|edge| reading.places.get(&edge.from));
        places.for_each(|place| *reads.entry(place.clone()).or_default() += 1);
    }
    reads
}

/// The lowered places that lie only in regions with more conversions at their edge than operations inside.
pub fn islands(project: &Project, choice: &Choice, build: &Build) -> Vec<Place> {
    let mut gaining = BTreeSet::new();
    for reading in build.modules.iter().filter_map(|(&hash, (words, _))| project.read(hash, words))
    {
        let nodes = gaining_nodes(&reading);
        gaining.extend(
            nodes
                .iter()
                .filter_map(|node| reading.places.get(node))
                .flat_map(|place| project.group(place)),
        );
    }
    choice
        .candidates
        .difference(&choice.raised)
        .filter(|it| !gaining.contains(it))
        .cloned()
        .collect()
}

fn gaining_nodes(reading: &Reading) -> FxHashSet<Declaration> {
    let module = reading.module();
    let is_narrow = |node: Declaration| match node {
        Declaration::Id(id) => reading.is_narrow(id),
        Declaration::Member(structure, member) => module.is_member_relaxed(structure, member),
    };
    let is_constant = |node| matches!(node, Declaration::Id(id) if module.numbers(id).is_some());
    let (mut neighbours, mut conversions) =
        (FxHashMap::<_, Vec<_>>::default(), FxHashSet::default());
    for edge in
        edges(module).into_iter().filter(|it| !is_constant(it.from) && it.role != Role::WrittenBack)
    {
        match (is_narrow(edge.from), is_narrow(edge.to)) {
            (true, true) => {
                neighbours.entry(edge.from).or_default().push(edge.to);
                neighbours.entry(edge.to).or_default().push(edge.from);
            }
            (true, false) => drop(conversions.insert(edge.from)),
            (false, true) => drop(conversions.insert(edge.to)),
            (false, false) => {}
        }
    }
    let arithmetic = FxHashSet::from_iter(reading.arithmetic().map(|it| Declaration::Id(it.0.id)));
    let (mut gaining, mut visited) = (FxHashSet::default(), FxHashSet::default());
    for &start in neighbours.keys() {
        let (mut region, mut pending) = (Vec::new(), vec![start]);
        while let Some(node) = pending.pop() {
            if visited.insert(node) {
                region.push(node);
                pending.extend(&neighbours[&node]);
            }
        }
        let count =
            |among: &FxHashSet<Declaration>| region.iter().filter(|it| among.contains(it)).count();
        if count(&arithmetic) >= count(&conversions).max(1) {
            gaining.extend(region);
        }
    }
    gaining
}
