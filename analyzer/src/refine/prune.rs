//! Drops the raises that are not needed. A trial is a set of places that one run goes without.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, VecDeque};

use anyhow::Result;
use ulpscope_trace::model::ShaderHash;

use super::audit::{Conditions, Spot};
use super::blame::REACHES;
use super::project::Choice;
use super::reading::Place;
use super::regions;
use super::search::Search;

type Places = BTreeSet<Place>;
type Shaders = BTreeSet<ShaderHash>;

/// What tells whether a place can do without its raise.
#[derive(Clone, Copy)]
pub enum Judge {
    Audit(Conditions),
    Pictures,
}

/// What has gone wrong in a run with some trials.
#[derive(Default)]
struct Objection {
    /// Empty if it may lie in any.
    shaders: Shaders,
    blamed: Places,
    reason: Option<String>,
}

impl Search {
    /// Tries to do without these raises, and leaves `reserve` runs.
    pub fn prune(&mut self, places: &Places, judge: Judge, reserve: u32) -> Result<()> {
        let mut queue = self.trials(places, self.runs_left().saturating_sub(reserve), judge);
        let allowed = match judge {
            Judge::Audit(conditions) if !queue.is_empty() => self.audit(conditions)?.spots(),
            _ => BTreeSet::new(),
        };
        while !queue.is_empty() && self.runs_left() > reserve {
            let trials = self.independent(&mut queue, judge);
            let mut choice = self.choice.clone();
            choice.raised.retain(|place| trials.iter().all(|(trial, _)| !trial.contains(place)));
            let objections = self.objections(&choice, judge, &allowed)?;
            let is_unplaced =
                |it: &Objection| trials.iter().all(|(_, reached)| it.shaders.is_disjoint(reached));
            for (trial, reached) in &trials {
                let own = Vec::from_iter(
                    objections
                        .iter()
                        .filter(|it| !it.shaders.is_disjoint(reached) || is_unplaced(it)),
                );
                match (&own[..], &self.groups(trial)[..]) {
                    ([], _) => self.choice.raised.retain(|place| !trial.contains(place)),
                    ([first, ..], [_]) => self.reasons.extend(
                        trial.iter().filter_map(|it| Some((it.clone(), first.reason.clone()?))),
                    ),
                    (_, groups) => {
                        let [likely, unlikely] = split(groups, &own);
                        queue.push_front(likely);
                        queue.push_back(unlikely);
                    }
                }
            }
        }
        Ok(())
    }

    /// Takes the trials that can share a run, each with the shaders that it bears on. An audit says which
    /// shader is at fault, so those are the trials that meet in no pipeline.
    fn independent(&self, queue: &mut VecDeque<Places>, judge: Judge) -> Vec<(Places, Shaders)> {
        let mut taken = Vec::<(Places, Shaders)>::new();
        queue.retain(|trial| {
            let shaders = self.shaders_of(trial);
            let waits = taken.iter().any(|(_, reached)| {
                matches!(judge, Judge::Pictures) || !reached.is_disjoint(&shaders)
            });
            taken.extend((!waits).then(|| (trial.clone(), self.project.with_neighbours(&shaders))));
            waits
        });
        taken
    }

    fn objections(
        &mut self,
        choice: &Choice,
        judge: Judge,
        allowed: &BTreeSet<Spot>,
    ) -> Result<Vec<Objection>> {
        let Judge::Audit(conditions) = judge else {
            return Ok(Vec::from_iter((!self.agrees(choice)?).then(Objection::default)));
        };
        let audit = self.audit_of(choice, conditions)?;
        let new =
            audit.alarms.iter().filter(|it| !it.spots.is_subset(allowed)).map(|alarm| Objection {
                shaders: alarm.shaders(&self.project),
                blamed: audit.blamed(alarm, &self.project, REACHES[0]),
                reason: Some(alarm.reason()),
            });
        Ok(new.collect())
    }

    fn shaders_of(&self, places: &Places) -> Shaders {
        places.iter().flat_map(|place| self.project.shaders_with(place)).collect()
    }

    /// What is tied goes together. Those that are read most come first, since dropping one may leave
    /// another needed.
    fn groups(&self, places: &Places) -> Vec<Places> {
        let groups = BTreeSet::from_iter(
            places.iter().map(|it| &self.project.group(it) & &self.choice.raised),
        );
        let reads = regions::reads(&self.project, &self.shaders_of(places));
        let mut groups = Vec::from_iter(groups.into_iter().filter(|it| !it.is_empty()));
        groups.sort_by_cached_key(|it| {
            Reverse(it.iter().filter_map(|place| reads.get(place)).sum::<usize>())
        });
        groups
    }

    /// One group in each trial if the runs allow it. Otherwise half of them are left for the parts of
    /// trials that fail.
    fn trials(&self, places: &Places, runs: u32, judge: Judge) -> VecDeque<Places> {
        let mut classes = BTreeMap::<_, Vec<_>>::new();
        for group in self.groups(places).into_iter().filter(|_| runs > 0) {
            let is_audit = matches!(judge, Judge::Audit(_));
            let shaders = is_audit.then(|| self.project.with_neighbours(&self.shaders_of(&group)));
            classes.entry(shaders).or_default().push(group);
        }
        let size = |groups: usize| {
            if groups <= runs as usize { 1 } else { groups.div_ceil(runs.div_ceil(2) as usize) }
        };
        let chunks = classes.values().flat_map(|groups| groups.chunks(size(groups.len())));
        chunks.map(joined).collect()
    }
}

fn joined<'a>(groups: impl IntoIterator<Item = &'a Places>) -> Places {
    groups.into_iter().flatten().cloned().collect()
}

/// The part of a failed trial that is not blamed, and the rest. Where blame cannot tell, its halves.
fn split(groups: &[Places], objections: &[&Objection]) -> [Places; 2] {
    let is_blamed = |group: &&Places| objections.iter().any(|it| !it.blamed.is_disjoint(group));
    let (blamed, others): (Vec<_>, Vec<_>) = groups.iter().partition(is_blamed);
    if blamed.is_empty() || others.is_empty() {
        let (first, second) = groups.split_at(groups.len() / 2);
        return [joined(first), joined(second)];
    }
    [joined(others), joined(blamed)]
}
