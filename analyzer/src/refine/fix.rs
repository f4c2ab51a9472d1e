//! Finds a small set of declarations to raise, so that no warning is left.

use anyhow::Result;

use super::search::{Judge, Search};

/// A last audit and a last comparison.
const FINAL_RUNS: u32 = 2;

pub fn fix(search: &mut Search) -> Result<()> {
    let usual = search.usual;
    let has_left_overs = !search.grow(usual)?.alarms.is_empty();
    let blamed = search.choice.raised.clone();
    if blamed.is_empty() {
        return Ok(());
    }
    // What is left over spoils the pictures whatever is raised.
    if has_left_overs || !search.close_in(usual)? {
        search.choice.raised = blamed.clone();
        search.prune(&blamed, Judge::Audit(usual), 1)?;
        return search.audit(usual).map(drop);
    }
    let for_pictures = &search.choice.raised - &blamed;
    search.prune(&for_pictures, Judge::Pictures, (search.runs_left() / 2).max(1))?;
    search.grow(usual)?;
    if !search.confirm()? {
        return Ok(());
    }

    let proved = search.choice.clone();
    let pruned = (|| {
        search.prune(&blamed, Judge::Audit(usual), FINAL_RUNS)?;
        anyhow::Ok(search.audit(usual)?.alarms.is_empty() && search.confirm()?)
    })();
    if !matches!(pruned, Ok(true)) {
        // The audit cannot see why these were needed, so the pictures have to judge.
        let dropped = &proved.raised - &search.choice.raised;
        search.choice = proved.clone();
        pruned?;
        let by_pictures =
            search.prune(&dropped, Judge::Pictures, 1).and_then(|()| search.audit(usual));
        if !by_pictures.as_ref().is_ok_and(|audit| audit.alarms.is_empty()) {
            search.choice = proved;
        }
        by_pictures?;
    }
    Ok(())
}
