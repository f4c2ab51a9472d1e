//! What is written differently for drivers that compile shaders for the CPU. None of it changes what
//! an audit finds.

use rspirv::spirv::{BuiltIn, Op};
use ulpscope_graph::operation::float_operation;
use ulpscope_trace::model::Stage;

use super::buffer::Loads;
use super::state::State;
use crate::emit::Builder;
use crate::module::Id;
use crate::plan::Plan;

/// A CPU driver compiles up to so many float instructions quickly as they are.
const SHORT_SHADER: u64 = 100;

pub struct Quirks {
    is_cpu: bool,
    /// A CPU driver loops over its lanes for each scalar that is loaded, used or not, of any width.
    pub loads: Loads,
    /// A CPU driver has few lanes, and gains nothing if they share an atomic.
    pub combines_counts: bool,
    /// A GPU is short of registers, and a CPU driver compiles a few wide selects faster than many.
    pub selects_early: bool,
    /// The shader is long enough for its blocks to need breaking.
    breaks_blocks: bool,
    /// The words captured since the driver last had to end its own block.
    unbroken: usize,
}

impl Quirks {
    pub fn new(plan: &Plan) -> Quirks {
        let is_cpu = plan.device.is_cpu;
        let inlined_sizes = plan.functions.iter().map(|function| {
            let floats = plan
                .module
                .body(function)
                .iter()
                .filter(|inst| float_operation(plan.module, inst).is_some());
            floats.count() as u64 * u64::from(plan.calls.usage(function.id).paths)
        });
        let loads = match (is_cpu, plan.device.float64 && !plan.config.avoid_f64) {
            (false, _) => Loads::Quads,
            (true, true) => Loads::Pairs,
            (true, false) => Loads::Words,
        };
        Quirks {
            is_cpu,
            loads,
            selects_early: !is_cpu,
            combines_counts: !is_cpu && plan.surroundings.has_ballots,
            breaks_blocks: is_cpu && inlined_sizes.sum::<u64>() > SHORT_SHADER,
            unbroken: 0,
        }
    }

    pub fn begin_block(&mut self) {
        self.unbroken = 0;
    }

    /// A CPU driver turns a shader into one huge block, on which its register allocator takes
    /// quadratic time. A load is a loop there, and so ends the block.
    pub fn break_long_block(
        &mut self,
        b: &mut Builder,
        state: &State,
        captured_words: usize,
        is_ending: bool,
    ) {
        self.unbroken += captured_words;
        // What follows the end of a block, or of an inlined function, is not known here.
        let limit = if is_ending { 6 } else { 30 };
        if !self.breaks_blocks || self.unbroken < limit {
            return;
        }
        self.unbroken = 0;
        let zero = state.buffer.volatile_zero(b);
        // A load that nothing uses is dropped, volatile or not.
        let sites = b.get(state.held_sites);
        let sites = b.xor(sites, zero);
        b.set(state.held_sites, sites);
    }

    /// lavapipe gives fragments no PrimitiveId once the evaluation shader reads it.
    pub fn may_read(&self, stage: Stage, built_in: BuiltIn) -> bool {
        !self.is_cpu || (stage, built_in) != (Stage::TessEvaluation, BuiltIn::PrimitiveId)
    }

    /// lavapipe compiles a fragment shader a second time, for whole tiles, unless it can discard.
    /// Where fragments may be hidden, a discard would keep the depth test from running early.
    pub fn pretend_to_discard(&self, b: &mut Builder, state: &State, may_hide_fragments: bool) {
        if !self.is_cpu || may_hide_fragments {
            return;
        }
        let (zero, [discard, after]) = (b.get(state.zero), [b.id(), b.id()]);
        let never = b.ine(zero, 0);
        b.void(Op::SelectionMerge, &[after, 0]);
        b.void(Op::BranchConditional, &[never.0, discard, after]);
        b.label(discard);
        b.void(Op::Kill, &[]);
        b.label(after);
    }
}

/// What takes a shadow into or out of a call. lavapipe compares each store with every global that
/// has been written, so cells that are never in use at once are equal, and share their memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum CallCell {
    Parameter { depth: u32, index: usize },
    Result,
}

/// The call cell of a parameter, or of a function's result.
pub fn call_cell(plan: &Plan, owner: Id) -> Option<CallCell> {
    let module = plan.module;
    let inst =
        module.def(owner).filter(|inst| matches!(inst.op, Op::Function | Op::FunctionParameter))?;
    let function = module.function_around(module.index_at(inst.offset)?)?;
    let index = function.parameters.iter().position(|&parameter| parameter == owner);
    let depth = plan.calls.usage(function.id).depth;
    Some(index.map_or(CallCell::Result, |index| CallCell::Parameter { depth, index }))
}
