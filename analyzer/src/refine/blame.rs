//! Goes from the operations that a finding blames to the places that would raise them.

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::links::Role;
use ulpscope_graph::module::Inst;
use ulpscope_graph::operation::reads_image;
use ulpscope_graph::precision::PrecisionMap;
use ulpscope_graph::spirv::Op;

use super::holders::{Width, edges, node};
use super::reading::{Place, Reading};

/// How many declarations are passed before and behind the causes, in each try at one finding.
pub const REACHES: [[u32; 2]; 4] = [[1, 0], [2, 1], [4, 2], [u32::MAX; 2]];

/// The narrow places within reach of the causes, which are word offsets.
pub fn places(reading: &Reading, causes: &[u32], [before, behind]: [u32; 2]) -> BTreeSet<Place> {
    let module = reading.module();
    let (insts, starts) = starts(reading, causes);
    let [sources, users] = links(reading);
    // A conversion is cured by raising what takes its result.
    let behind = behind.max(insts.iter().any(|it| it.op == Op::FConvert).into());
    let reached =
        &walk(reading, &sources, &starts, before) | &walk(reading, &users, &starts, behind);

    let advice = PrecisionMap::raising_causes(module, causes);
    let narrow = reading.places_that_are(|width| width != Width::Full);
    let blamed =
        narrow.filter(|(it, _)| reached.contains(&it.declaration) || advice.raises(it.declaration));
    let mut places = BTreeSet::from_iter(blamed.map(|(_, place)| place.clone()));
    let is_blamed = |inst: &&Inst| match inst.op {
        _ if reading.is_optimized || places.is_empty() => true,
        op => op == Op::FConvert && (before > 1 || causes.contains(&inst.offset)),
    };
    let values = reached
        .iter()
        .filter_map(|it| if let Declaration::Id(id) = *it { module.def(id) } else { None });
    let single = Vec::from_iter(values.filter(|it| reading.is_narrow(it.id)).filter(is_blamed));
    places.extend(single.into_iter().flat_map(|inst| raising(reading, inst)));
    places
}

/// The places that the instructions at some offsets take their operands from.
pub fn operands(reading: &Reading, offsets: &[u32]) -> BTreeSet<Place> {
    let reached = walk(reading, &links(reading)[0], &starts(reading, offsets).1, 1);
    reached.iter().filter_map(|node| reading.places.get(node)).cloned().collect()
}

fn starts<'r>(reading: &'r Reading, offsets: &[u32]) -> (Vec<&'r Inst<'r>>, Vec<Declaration>) {
    let module = reading.module();
    let insts = Vec::from_iter(
        offsets.iter().filter_map(|&offset| module.index_at(offset)).map(|it| &module.insts[it]),
    );
    let nodes =
        insts.iter().map(|it| node(module, if it.id == 0 { it.arg(0) } else { it.id })).collect();
    (insts, nodes)
}

/// Each node's sources, and its users.
fn links(reading: &Reading) -> [Links; 2] {
    let (mut sources, mut users) = (Links::default(), Links::default());
    for edge in edges(reading.module()) {
        // A texel has the precision of its sampler, whatever its coordinates have.
        let is_far = reads_image(edge.op) && edge.role != Role::Operand(0);
        sources.entry(edge.to).or_default().push((edge.from, is_far));
        users.entry(edge.from).or_default().push((edge.to, is_far));
    }
    [sources, users]
}

/// A link that is marked counts as one declaration more.
type Links = FxHashMap<Declaration, Vec<(Declaration, bool)>>;

/// In an optimized module each new source line counts as a declaration.
fn walk(
    reading: &Reading,
    links: &Links,
    starts: &[Declaration],
    reach: u32,
) -> FxHashSet<Declaration> {
    let line = |node| {
        if let Declaration::Id(id) = node { reading.line(reading.module().def(id)?) } else { None }
    };
    let (mut pending, mut reached) =
        (VecDeque::from_iter(starts.iter().map(|&it| (it, 0))), FxHashSet::default());
    while let Some((node, passed)) = pending.pop_front() {
        if !reached.insert(node) {
            continue;
        }
        for &(next, is_far) in links.get(&node).into_iter().flatten() {
            // The copy of an argument is one with its parameter.
            let leaves_place = !starts.contains(&node)
                && reading
                    .places
                    .get(&node)
                    .is_some_and(|it| reading.places.get(&next) != Some(it));
            match leaves_place || is_far || reading.is_optimized && line(next) != line(node) {
                true if passed + 1 < reach => pending.push_back((next, passed + 1)),
                false if passed < reach => pending.push_front((next, passed)),
                _ => {}
            }
        }
    }
    reached
}

/// What raises one result, where no declaration of the module does.
fn raising(reading: &Reading, inst: &Inst) -> Vec<Place> {
    match reading.line(inst) {
        None if reading.has_text() || reading.module().numbers(inst.id).is_some() => Vec::new(),
        None => vec![Place::Module(reading.hash, Declaration::Id(inst.id))],
        Some((file, line)) => {
            let named = reading
                .library
                .named_on(file, line)
                .into_iter()
                .filter(|it| reading.is_optimized && reading.library.is_narrow(it));
            named
                .map(Place::Text)
                .chain(
                    reading.library.has_narrow_terms(file, line).then_some(Place::Line(file, line)),
                )
                .collect()
        }
    }
}
