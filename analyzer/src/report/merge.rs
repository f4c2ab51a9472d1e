//! Makes one finding of one bug, however many programs, variants, processes and devices show it.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use super::collect::{Collection, Sighting};
use super::model::{Device, Finding, Occurrence, OnDevice, Pass};
use super::value::join;
use super::work::{Timeline, guilt};
use crate::diagnose::Proof;
use crate::platform;

/// The settings that describe the modelled GPU, which a proof has to repeat.
const MODEL_SETTINGS: [&str; 3] = ["rounding", "subnormals", "range"];

/// The most important first.
pub fn findings(collection: &Collection, timelines: &[Timeline], passes: &[Pass]) -> Vec<Finding> {
    let mut sightings: Vec<&Sighting> =
        collection.shaders.iter().flat_map(|shader| &shader.sightings).collect();
    // Stable, so that a program's diagnoses of equal rank keep their order.
    sightings.sort_by(|a, b| importance(b, a));
    let finding = |group: &Vec<&Sighting>| Finding {
        commands: guilt::commands(group, timelines, passes),
        ..merge(group, collection)
    };
    groups(&sightings).par_iter().map(finding).collect()
}

fn importance(a: &Sighting, b: &Sighting) -> Ordering {
    a.finding.severity.cmp(&b.finding.severity).then(a.rank.total_cmp(&b.rank))
}

/// Sightings that share a fingerprint, directly or through others. Both levels keep their order.
fn groups<'a>(sightings: &[&'a Sighting]) -> Vec<Vec<&'a Sighting>> {
    let mut leaders: Vec<usize> = (0..sightings.len()).collect();
    let mut first_with = FxHashMap::default();
    for (index, sighting) in sightings.iter().enumerate() {
        for fingerprint in &sighting.fingerprints {
            let other = *first_with.entry(fingerprint).or_insert(index);
            let (own, other) = (leader(&mut leaders, index), leader(&mut leaders, other));
            leaders[own.max(other)] = own.min(other);
        }
    }
    let mut groups: BTreeMap<usize, Vec<&Sighting>> = BTreeMap::new();
    for (index, sighting) in sightings.iter().enumerate() {
        groups.entry(leader(&mut leaders, index)).or_default().push(sighting);
    }
    groups.into_values().collect()
}

fn leader(leaders: &mut [usize], mut index: usize) -> usize {
    while leaders[index] != index {
        leaders[index] = leaders[leaders[index]];
        index = leaders[index];
    }
    index
}

/// The worst sighting, which is the first, speaks for the group.
fn merge(group: &[&Sighting], collection: &Collection) -> Finding {
    let worst = group[0];
    let (count, total) = counts(group.iter().copied());
    let devices = on_devices(group, collection);

    let id = group.iter().map(|it| it.fingerprints[0]).fold(worst.fingerprints[0], Ord::min);
    let fingerprints: BTreeSet<_> = group.iter().flat_map(|it| &it.fingerprints).collect();
    let names: BTreeSet<_> = group.iter().flat_map(|it| &it.finding.names).collect();
    let verdict = |on: &OnDevice| (on.kind, on.severity);
    Finding {
        id: id.to_string(),
        count,
        total,
        proof: proof(group, &collection.devices[worst.device]),
        highp_causes: as_setting(group.iter().flat_map(|it| causes(it))),
        names: names.into_iter().cloned().collect(),
        occurrences: occurrences(group),
        devices_disagree: devices.windows(2).any(|pair| verdict(&pair[0]) != verdict(&pair[1])),
        devices,
        fingerprints: fingerprints.iter().map(ToString::to_string).collect(),
        ..worst.finding.clone()
    }
}

/// Copies of a cause in one program share its invocations, so only programs add up.
fn counts<'a>(sightings: impl Iterator<Item = &'a Sighting>) -> (u64, u64) {
    let mut programs: FxHashMap<(&str, usize), (u64, u64)> = FxHashMap::default();
    for Sighting { finding, shader, program, .. } in sightings {
        let most = programs.entry((shader, *program)).or_default();
        *most = (finding.count, finding.total).max(*most);
    }
    programs.values().fold((0, 0), |(count, total), program| {
        (program.0.saturating_add(count), program.1.saturating_add(total))
    })
}

fn occurrences(group: &[&Sighting]) -> Vec<Occurrence> {
    let mut listed = FxHashSet::default();
    let causes = group.iter().map(|sighting| &sighting.finding.cause.at);
    causes
        .filter(|at| listed.insert((&at.shader, at.offset)))
        .map(|at| Occurrence {
            shader: at.shader.clone(),
            offset: at.offset,
            file: at.file.clone(),
            line: at.line,
        })
        .collect()
}

fn on_devices(group: &[&Sighting], collection: &Collection) -> Vec<OnDevice> {
    let mut devices: BTreeMap<usize, Vec<&Sighting>> = BTreeMap::new();
    for sighting in group {
        devices.entry(sighting.device).or_default().push(sighting);
        let hash = &sighting.shader;
        let found = collection.shaders.binary_search_by(|it| it.shader.hash.cmp(hash));
        for &device in found.iter().flat_map(|&at| &collection.shaders[at].shader.devices) {
            devices.entry(device).or_default();
        }
    }
    let on_device = |(device, sightings): (usize, Vec<&Sighting>)| {
        let worst = sightings.first().map(|sighting| &sighting.finding);
        let (count, total) = counts(sightings.iter().copied());
        let (kind, severity) = worst.map(|finding| (finding.kind, finding.severity)).unzip();
        OnDevice { device, kind, severity, count, total }
    };
    devices.into_iter().map(on_device).collect()
}

/// The cause and its contributors, each as its shader and its offset.
fn causes(Sighting { finding, .. }: &Sighting) -> impl Iterator<Item = (&str, u32)> {
    [&finding.cause.at].into_iter().chain(&finding.contributors).map(|at| (&*at.shader, at.offset))
}

/// A value of `highp_causes`.
fn as_setting<'a>(causes: impl Iterator<Item = (&'a str, u32)>) -> String {
    let mut listed = FxHashSet::default();
    let causes = causes.filter(|&cause| listed.insert(cause));
    join(causes.map(|(shader, offset)| format!("{shader}:{offset}")), ",")
}

fn proof(group: &[&Sighting], device: &Device) -> Option<String> {
    let causes = as_setting(group.iter().flat_map(|it| {
        let also = if let Some(Proof::Raised { also }) = &it.proof { &also[..] } else { &[] };
        causes(it).chain(also.iter().map(|&offset| (&*it.shader, offset)))
    }));
    let causes = platform::quoted(&format!("highp_causes={causes}"));
    let options = match (group[0].proof.as_ref()?, group[0].finding.cause.precision) {
        (Proof::Strict, _) => "--mode strict".to_owned(),
        (Proof::Raised { .. }, "f16") => format!("--mode highp --set {causes}"),
        (Proof::Raised { .. }, _) => {
            // A value from a trace goes into a command only if a shell would read it as one word.
            let is_word =
                |value: &str| value.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
            let model = (device.settings.iter())
                .filter(|(name, value)| MODEL_SETTINGS.contains(&&***name) && is_word(value))
                .map(|(name, value)| format!(" --set {name}={value}"));
            format!("--mode emulate{} --set {causes}", join(model, ""))
        }
    };
    Some(format!("ulpscope run {options} -- PROGRAM"))
}
