//! Finds as many declarations as it can that may be mediump.

use std::collections::BTreeSet;

use anyhow::Result;
use ulpscope_trace::config::{Rounding, Subnormals};

use super::audit::Conditions;
use super::prune::Judge;
use super::regions;
use super::search::Search;

/// The two of the comparison, and some for a model that asks for more to be raised.
const OTHER_RUNS: u32 = 5;

/// Every model of a GPU with the margin taken off, those that do the most damage first.
pub fn conditions(usual: Conditions, margin: f32, largest: f32) -> Vec<Conditions> {
    let strict =
        Conditions { largest: Some((largest / margin).max(1.0) as u16), ..usual.stricter(margin) };
    let roundings = [Rounding::TowardZero, Rounding::AwayFromZero, Rounding::Nearest];
    let with = |subnormals| roundings.map(|rounding| Conditions { rounding, subnormals, ..strict });
    [Subnormals::Flushed, Subnormals::Kept].into_iter().flat_map(with).collect()
}

pub fn tune(search: &mut Search, models: &[Conditions]) -> Result<()> {
    let first = search.audit(search.usual)?;
    let (candidates, kept) = regions::candidates(&search.project, &first);
    search.choice.candidates = candidates;
    for (place, reason) in kept {
        search.raise([place], reason);
    }
    let fixed = search.choice.raised.clone();
    if search.choice.changes().next().is_none() {
        return Ok(());
    }
    for &model in &models[..2] {
        search.grow(model)?;
    }
    let blamed: BTreeSet<_> = &search.choice.raised - &fixed;
    let reserve = models.len() as u32 + OTHER_RUNS;
    if search.runs_left() > reserve + 1 {
        search.prune(&blamed, Judge::Audit(models[1]), reserve)?;
    }
    let build = search.project.build(&search.choice);
    search.raise(regions::islands(&search.project, &search.choice, &build), regions::ISLAND);

    // Whatever is raised, all that was checked before has to be checked again.
    let mut order = models.to_vec();
    loop {
        let before = search.choice.clone();
        for index in 0..order.len() {
            search.grow(order[index])?;
            if search.choice != before {
                order.rotate_left(index);
                break;
            }
        }
        // More raises may be what makes the pictures agree.
        let is_hopeless = search.choice == before && !search.close_in(order[0])?;
        if is_hopeless || search.choice == before {
            return Ok(());
        }
    }
}
