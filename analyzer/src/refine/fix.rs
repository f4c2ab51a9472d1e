//! Finds a small set of declarations to raise, so that no warning is left.

use std::collections::BTreeSet;

use anyhow::Result;

use super::audit::Spot;
use super::prune::Judge;
use super::reading::Place;
use super::search::Search;

pub fn fix(search: &mut Search) -> Result<()> {
    let usual = search.usual;
    let left_over = search.grow(usual)?.spots();
    let blamed = search.choice.raised.clone();
    if blamed.is_empty() {
        return Ok(());
    }
    // What is left over spoils the pictures whatever is raised.
    if !left_over.is_empty() || !search.close_in(usual)? {
        search.choice.raised = blamed.clone();
        return prune(search, &blamed, &left_over, 0);
    }
    let for_pictures = &search.choice.raised - &blamed;
    search.prune(&for_pictures, Judge::Pictures, (search.runs_left() / 2).max(1))?;
    if !search.grow(usual)?.alarms.is_empty() || !search.confirm()? {
        return Ok(());
    }

    let proved = search.choice.clone();
    let by_audit = prune(search, &blamed, &left_over, 1).and_then(|()| search.confirm());
    if matches!(by_audit, Ok(true)) {
        return Ok(());
    }
    // The audit cannot see why these were needed, so the pictures have to judge.
    let dropped = &proved.raised - &search.choice.raised;
    search.choice = proved.clone();
    let by_pictures = by_audit
        .and_then(|_| search.prune(&dropped, Judge::Pictures, 1))
        .and_then(|()| search.audit(usual));
    if !by_pictures.as_ref().is_ok_and(|audit| audit.alarms.is_empty()) {
        search.choice = proved;
    }
    by_pictures.map(drop)
}

/// Ends on a choice that an audit has passed. Raises that were dropped in one run may need each other.
fn prune(
    search: &mut Search,
    places: &BTreeSet<Place>,
    allowed: &BTreeSet<Spot>,
    reserve: u32,
) -> Result<()> {
    search.prune(places, Judge::Audit(search.usual), reserve + 1)?;
    if !search.audit(search.usual)?.spots().is_subset(allowed) {
        search.choice =
            search.smallest_passed(search.usual, allowed).unwrap_or(search.choice.clone());
    }
    Ok(())
}
