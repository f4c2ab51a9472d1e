//! Writes a plan as SPIR-V.
//!
//! [`walk`] copies each function, and [`body`] writes the shadows of each instruction. They write with
//! a [`writer::Writer`], and use three parts that each keep their own state: [`cells`] holds shadows
//! in memory, [`watch`] captures operands, and [`judge`] measures damage. [`runtime`] then wraps the
//! entry points. All that is done for the sake of one kind of driver is in [`quirks`].

mod body;
mod buffer;
mod carriers;
mod cells;
mod channel;
mod figures;
mod header;
mod history;
mod judge;
mod lanes;
mod log;
mod packing;
mod passes;
mod quirks;
mod runtime;
mod state;
#[cfg(test)]
pub mod tests;
mod walk;
mod watch;
mod writer;

use body::Body;
use ulpscope_graph::Error;
use ulpscope_graph::varyings::Varying;
use ulpscope_trace::layout::Key;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{RestartReason, Table};

use crate::plan::Plan;
use crate::plan::early_tests::{self, EarlyTests};
use crate::rewritten::Rewritten;

/// `None` if there is nothing to audit.
pub fn lower(plan: &Plan) -> Result<Option<Rewritten>, Error> {
    let (module, mut body) = (plan.module, Body::new(plan)?);
    let mut copied = module.globals().len();
    for &function in &plan.functions {
        module.insts[copied..function.insts.start].iter().for_each(|inst| body.w.b.copy(inst));
        walk::lower_function(&mut body, function);
        copied = function.insts.end;
    }
    module.insts[copied..].iter().for_each(|inst| body.w.b.copy(inst));
    // Operations with no shadow count, so that the report can say that they went unaudited.
    let has_unshadowed = body.restarts.iter().any(|it| it.reason == RestartReason::Operation);
    let begin = body.w.b.id();
    let wrappers: Vec<_> =
        plan.entries.iter().map(|entry| runtime::wrap(&mut body, entry, begin)).collect();
    let has_nothing_to_follow = plan.relay_end.sent.is_empty() && body.judge.storages.is_empty();
    if plan.causes.sites.len() == 1 && !has_unshadowed && has_nothing_to_follow {
        return Ok(None);
    }
    let table = table(&mut body)?;
    runtime::write_functions(&mut body, &table, begin);
    header::assemble(body.w, &body.cells.shared, &wrappers, table).map(Some)
}

fn table(body: &mut Body) -> Result<Table, Error> {
    let Plan { module, causes, target, entries, modes, surroundings, relay_end, history, .. } =
        body.w.plan;
    if body.judge.sinks.len() > Key::MAX_SINKS {
        return Err(Error::OverLimit { what: "the number of sinks", limit: Key::MAX_SINKS });
    }
    body.restarts.sort_by_key(|restart| (restart.offset, restart.reason));
    body.restarts.dedup();
    let mut fragments = entries.iter().filter(|entry| entry.stage == Stage::Fragment);
    let store = |it: &Varying| {
        body.outputs.shown_store(it.variable, it.leaf..it.leaf + 1, u32::MAX).unwrap_or(0)
    };
    Ok(Table {
        sites: causes.sites.clone(),
        contexts: causes.contexts.clone(),
        modes: causes.modes.clone(),
        sinks: std::mem::take(&mut body.judge.sinks),
        segments: std::mem::take(&mut body.watch.segments),
        restarts: std::mem::take(&mut body.restarts),
        finding_entries: (causes.sites.len() as u32 * 4).next_power_of_two().clamp(64, 1024),
        has_scatter: body.w.plan.has_only(Stage::Fragment),
        counts_hidden_fragments: fragments
            .any(|it| early_tests::of(module, it, target) == EarlyTests::Harmful),
        float_controls: modes.controls,
        relay: surroundings.relay.clone(),
        sent: relay_end.sent.iter().map(store).collect(),
        storages: std::mem::take(&mut body.judge.storages),
        followed: history.followed.clone(),
    })
}
