//! Finds the places that have to share a precision, such as the two ends of a varying.

use std::collections::{BTreeMap, BTreeSet};

use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::links::Role;
use ulpscope_graph::spirv::{Decoration, Op, StorageClass};
use ulpscope_trace::model::ShaderHash;

use super::holders::{Width, edges};
use super::project::Project;
use super::reading::{Place, Reading};

impl Project {
    /// Varyings meet by location, and the members of their blocks by name.
    pub(super) fn link(&mut self, pair: [ShaderHash; 2]) {
        let ends = |hash, class| {
            let Some(reading) = self.shaders.get(&hash).and_then(|it| self.read(hash, &it.words))
            else {
                return Vec::new();
            };
            let module = reading.module();
            let keyed = reading.places_that_are(|_| true).filter_map(|(holder, place)| {
                let key = match holder.declaration {
                    Declaration::Id(id) if holder.class == class => {
                        format!(
                            "{:?}",
                            (
                                module.decoration(id, Decoration::Location)?,
                                module.decoration(id, Decoration::Component).unwrap_or(&[0])
                            )
                        )
                    }
                    Declaration::Member(structure, _)
                        if is_of_class(&reading, structure, class) =>
                    {
                        format!("{}.{}", holder.scope, holder.name)
                    }
                    _ => return None,
                };
                Some((key, place.clone()))
            });
            Vec::from_iter(keyed)
        };
        let (outputs, inputs) =
            (ends(pair[0], StorageClass::Output), ends(pair[1], StorageClass::Input));
        for (key, output) in outputs {
            inputs
                .iter()
                .filter(|it| it.0 == key)
                .for_each(|it| self.tie([output.clone(), it.1.clone()]));
        }
    }

    /// WebGL refuses a program whose stages give one uniform two precisions.
    pub(super) fn link_by_name(&mut self, pair: [ShaderHash; 2]) {
        let [Some(first), Some(second)] =
            pair.map(|hash| self.shaders.get(&hash).filter(|it| it.text.is_some()))
        else {
            return;
        };
        let names = first.files.iter().flat_map(|&file| self.library.interface(file));
        let twins = names.filter_map(|it| {
            Some(
                [self.library.find(second.files.iter().copied(), &it.scope, &it.name)?, it]
                    .map(Place::Text),
            )
        });
        Vec::from_iter(twins).into_iter().for_each(|twins| self.tie(twins));
    }

    pub(super) fn tie(&mut self, [first, second]: [Place; 2]) {
        self.ties.entry(first.clone()).or_default().insert(second.clone());
        self.ties.entry(second).or_default().insert(first);
    }

    /// A place and all that is tied to it.
    pub fn group(&self, place: &Place) -> BTreeSet<Place> {
        let (mut group, mut pending) = (BTreeSet::new(), vec![place]);
        while let Some(place) = pending.pop() {
            if group.insert(place.clone()) {
                pending.extend(self.ties.get(place).into_iter().flatten());
            }
        }
        group
    }
}

fn is_of_class(reading: &Reading, structure: u32, class: StorageClass) -> bool {
    let module = reading.module();
    let mut variables = module
        .globals()
        .iter()
        .filter(|it| it.op == Op::Variable)
        .filter_map(|it| module.pointer(it.id));
    variables
        .any(|(own, ty)| own == class && (ty == structure || module.part_type(ty, 0) == structure))
}

/// A Float16 `out` parameter and the variable that takes it, since no conversion can go between them.
pub fn written_back(reading: &Reading) -> Vec<[Place; 2]> {
    let halves = BTreeMap::from_iter(
        reading
            .places_that_are(|width| width == Width::Half)
            .map(|(it, place)| (it.declaration, place)),
    );
    let all = edges(reading.module());
    let from = |node| all.iter().filter(move |it| it.from == node);
    let passed =
        all.iter().filter(|it| it.role == Role::WrittenBack && halves.contains_key(&it.from));
    let takers = passed.flat_map(|back| {
        let is_copy = halves.get(&back.to) == halves.get(&back.from);
        let stores = from(back.to)
            .filter(move |it| is_copy && it.role == Role::Loaded)
            .flat_map(|load| from(load.to));
        stores.map(|it| it.to).chain([back.to]).map(|taker| [back.from, taker])
    });
    takers
        .filter_map(|pair| {
            Some([(*halves.get(&pair[0])?).clone(), (*halves.get(&pair[1])?).clone()])
        })
        .collect()
}
