//! The code around the shader. A new entry point prepares the registers, calls the old one, and
//! reports what that has found.

mod heatmap;
mod invocation;
mod items;
mod report;
mod sent;
mod start;
mod subgroups;

use rspirv::spirv::{ExecutionMode, Op};
use ulpscope_trace::config::Mode;
use ulpscope_trace::layout::Region;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::Table;

use super::body::Body;
use super::log::{self, write_log_function};
use super::writer::FunctionContext;
use crate::module::{EntryPoint, Id};
use crate::plan::early_tests::{self, EarlyTests};

/// What replaces an entry point's function.
pub struct Wrapper {
    pub function: Id,
    /// Built-ins that the interface lacks, and carriers.
    pub interface: Vec<Id>,
}

/// `begin` is the function that [`write_functions`] will write for the start of an invocation.
pub fn wrap(body: &mut Body, entry: &EntryPoint, begin: Id) -> Wrapper {
    let plan = body.w.plan;
    let mut wrapper = Wrapper { function: body.w.b.id(), interface: Vec::new() };
    let function = body.w.b.open_function(wrapper.function, 0);
    body.w.function = FunctionContext::new(body.w.b.lit(0), 0);
    body.begin_block(false);
    let invocation = invocation::invocation(&mut body.w, entry, &mut wrapper.interface);
    body.w.b.call_function(begin, &invocation);
    if entry.stage == Stage::Fragment && body.w.quirks.combines_counts {
        subgroups::pause_helpers(&mut body.w, entry, &mut wrapper.interface);
    }
    invocation::name_workgroup(&mut body.w, entry, &mut wrapper.interface);
    for variable in plan.module.globals().iter().filter(|inst| inst.op == Op::Variable) {
        body.initialize(variable);
    }
    body.read_carriers(&mut wrapper.interface);
    // A blend reads its cell late, so that another fragment is less likely to come between.
    let is_blend = !plan.history.blends.is_empty();
    body.cell.iter().filter(|_| !is_blend).for_each(|cell| cell.read(&mut body.w));
    body.w.b.call_function(entry.function, &[]);
    body.cell.iter().filter(|_| is_blend).for_each(|cell| cell.read(&mut body.w));
    body.begin_block(false);
    body.fill_carriers(&mut wrapper.interface);
    if entry.stage != Stage::Geometry {
        body.judge_outputs(entry.stage, entry.interface, u32::MAX);
    }
    let w = &mut body.w;
    body.cell.iter().for_each(|cell| cell.write(w));
    w.b.call_function(w.state.report, &[]);
    if entry.stage == Stage::Fragment {
        if early_tests::of(plan.module, entry, plan.target) == EarlyTests::Harmless {
            w.b.execution_mode(wrapper.function, ExecutionMode::EarlyFragmentTests);
        }
        if plan.config.mode == Mode::Heatmap {
            heatmap::paint(w, &body.judge.slots, entry);
        }
        w.quirks.pretend_to_discard(&mut w.b, &w.state, plan.target.may_hide_fragments);
    }
    w.b.close_function(function);
    wrapper
}

/// Writes the functions that the wrappers call.
pub fn write_functions(body: &mut Body, table: &Table, begin: Id) {
    let Body { w, judge, watch, sending, .. } = body;
    let first_peaks = start::write_begin_function(w, &judge.scales, table.segments.len(), begin);
    if w.plan.is_mute() {
        w.b.function(w.state.report, 0, |_, _| {});
        return w.b.function(w.state.log, log::PARAMETERS, |_, _| {});
    }
    let function = w.b.open_function(w.state.report, 0);
    let items = items::of(w, judge, &first_peaks);
    report::write(w, table, &watch.captured, &items);
    sent::write(w, Region::of(table), &sending.peaks);
    w.b.close_function(function);
    if let Some(id) = w.state.report_discarded {
        let function = w.b.open_function(id, 0);
        let items = items::of_discarded(w, judge);
        if !items.is_empty() {
            report::write(w, table, &watch.captured, &items);
        }
        w.b.close_function(function);
    }
    write_log_function(&mut w.b, &w.state);
}
