//! The audit: gives values shadows, judges them at sinks, and samples operations.
//!
//! [`plan`] and [`idioms`] study the module. [`walk`] then copies each function and hands every
//! instruction to the part that knows it; those parts work on [`lanes`] and leave the arithmetic
//! to [`math`]. [`runtime`] wraps the entry point. No block is added to the application's functions.

mod calls;
mod casts;
mod cells;
mod control;
mod convergence;
mod floats;
mod header;
mod idioms;
mod images;
mod indices;
mod integers;
mod lanes;
mod logic;
mod math;
mod memory;
mod neighbours;
mod outputs;
mod passes;
mod plan;
mod runtime;

mod sinks;
mod sites;
#[cfg(test)]
mod tests;
mod walk;
mod watch;

pub use idioms::unrecovered_sum;

use rspirv::spirv::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::config::{self, Config, GpuModel, Rounding, Subnormals, Target};
use ulpscope_trace::layout::Key;
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::{FloatControls, Operation, Precision, RestartReason, Site, Table};

use crate::emit::{B, Builder, Quad, Register, U};
use crate::flow::Origins;
use crate::module::{EntryPoint, Function, Id, Inst, Module, Scalar};
use crate::{DeviceLimits, Error, Options, Rewritten};
use lanes::Lane;
use math::Width;
use ulpscope_graph::diamonds::{Diamond, diamonds};
use ulpscope_graph::shapes;

/// A CPU driver compiles up to so many float instructions quickly as they are.
const SHORT_SHADER: u64 = 100;

struct Pass<'m> {
    module: &'m Module<'m>,
    config: &'m Config,
    target: &'m Target,
    device: DeviceLimits,
    entries: Vec<&'m EntryPoint<'m>>,
    /// How Float16 is computed: the modelled GPU, within the shader's float controls.
    half_model: GpuModel,
    /// Of the reference for f32.
    width: Width,
    fast_math_defaults: FxHashMap<Scalar, u32>,

    origins: Origins,
    idioms: idioms::Idioms,
    updates: convergence::Updates,
    shapes: shapes::Shapes<'m>,
    plan: plan::Plan,
    /// By the index of their branch.
    diamonds: FxHashMap<usize, Diamond>,
    /// Pointer parameters that their function may write through.
    writes_through: FxHashSet<Id>,
    calls: FxHashMap<Id, calls::Calls>,
    /// The driver compiles long blocks slowly, and the shader has some.
    breaks_blocks: bool,

    b: Builder<'m>,
    table: Table,
    block: Block,
    /// The values of the current function that are more than their real leaves.
    values: FxHashMap<Id, Vec<Lane>>,
    /// The float behind each integer that was cast from one.
    undisguised: FxHashMap<lanes::Real, lanes::Real>,
    /// By predecessor block: each phi and the value that it takes from there.
    incoming: FxHashMap<Id, Vec<(&'m Inst<'m>, Id)>>,
    /// The offsets of instructions that were moved before their branch, and the phis after it.
    moved: FxHashSet<u32>,
    settled_phis: FxHashSet<Id>,
    /// The merge blocks of the loops around this block, the innermost last.
    loops: Vec<Id>,
    /// In a function that runs several times: whether this run may be captured.
    eligible: Option<B>,
    cells: FxHashMap<Id, cells::Cells>,
    carriers: FxHashMap<Id, calls::Carrier>,
    /// By their carrier and length.
    carried_cells: FxHashMap<(calls::Carrier, u32), cells::Cells>,
    /// By an output's cells.
    output_stores: FxHashMap<Id, outputs::Stores>,

    state: runtime::State,
    buffer: runtime::Buffer,
    slots: Vec<sinks::Slot>,
    captured: Vec<Quad>,
    /// The largest magnitude stored, for each group.
    scales: Vec<Register>,
    scale_groups: FxHashMap<Vec<u32>, u8>,
    /// New global variables, for the interfaces; those in workgroup memory with what they shadow.
    private_variables: Vec<Id>,
    shared_cells: Vec<(Id, Id)>,
}

/// What holds only within one block.
#[derive(Default)]
struct Block {
    label: Id,
    /// It is in a loop, or in a function that a loop calls.
    repeats: bool,
    /// Its merge instruction or terminator has been reached.
    closed: bool,
    /// While an arm is being moved here: whether the application takes it.
    guard: Option<B>,
    zero: Option<U>,
    /// The words captured since a CPU driver last had to end its own block.
    unbroken: usize,
    /// By a variable's cells.
    contents: FxHashMap<Id, memory::Contents>,
    /// The number of its first segment, and the one that is being filled.
    first_segment: u32,
    segment: watch::OpenSegment,
    births: passes::Births,
}

pub fn rewrite(module: &Module, options: &Options) -> Result<Option<Rewritten>, Error> {
    let entries = options.entries(module)?;
    let functions = module.reachable(entries.iter().map(|entry| entry.function));
    let mut pass = Pass::new(module, options, entries, &functions);
    let audited: FxHashSet<Id> = functions.iter().map(|function| function.id).collect();
    let mut copied = module.globals().len();
    for function in module.functions.iter().filter(|function| audited.contains(&function.id)) {
        module.insts[copied..function.insts.start].iter().for_each(|inst| pass.b.copy(inst));
        pass.function(function);
        copied = function.insts.end;
    }
    module.insts[copied..].iter().for_each(|inst| pass.b.copy(inst));
    if !pass.has_float_operations() {
        return Ok(None);
    }
    let wrappers = pass.write_runtime();
    for (what, count, limit) in [
        ("the number of float operations", pass.table.sites.len(), Key::MAX_SITES),
        ("the number of sinks", pass.table.sinks.len(), Key::MAX_SINKS),
    ] {
        if count > limit {
            return Err(Error::OverLimit { what, limit });
        }
    }
    pass.table.restarts.extend(pass.plan.restarts());
    pass.table.restarts.sort_by_key(|restart| (restart.offset, restart.reason));
    pass.table.restarts.dedup();
    pass.assemble(&wrappers).map(Some)
}

impl<'m> Pass<'m> {
    fn new(
        module: &'m Module<'m>,
        options: &'m Options,
        entries: Vec<&'m EntryPoint<'m>>,
        functions: &[&Function],
    ) -> Pass<'m> {
        let config = &options.config;
        let origins = Origins::new(module);
        let shapes = shapes::Shapes::new(module, &options.target.specialization);
        let diamonds: FxHashMap<_, _> = functions
            .iter()
            .flat_map(|function| diamonds(module, function))
            .map(|diamond| (diamond.branch, diamond))
            .collect();
        let survey = plan::Survey {
            module,
            shapes: &shapes,
            checks: config.checks,
            private_outputs: !entries
                .iter()
                .any(|entry| matches!(entry.stage, Stage::TessControl | Stage::Mesh)),
            workgroup_bytes: workgroup_bytes(&entries, options.device.workgroup_bytes),
        };
        let float_controls = header::float_controls(module, entries[0]);
        let has_f64 = options.device.float64 && !config.avoid_f64;
        let calls = calls::count_calls(module, functions);
        let no_site =
            Site { offset: 0, op: Operation::Narrow, precision: Precision::F32, strict: false };
        let (mut b, mut private_variables) = (Builder::new(module), Vec::new());
        Pass {
            module,
            config,
            target: &options.target,
            device: options.device,
            half_model: half_model(config.gpu, float_controls[0]),
            width: match (config.checks.f32, has_f64) {
                (false, _) => Width::Single,
                (true, false) => Width::Pair,
                (true, true) => Width::Double,
            },
            fast_math_defaults: header::fast_math_defaults(module, entries[0]),
            entries,
            idioms: idioms::Idioms::find(module, &origins, functions),
            origins,
            updates: convergence::Updates::find(module, functions),
            plan: survey.plan(functions, diamonds.values()),
            shapes,
            diamonds,
            writes_through: written_parameters(module, functions),
            table: Table { sites: vec![no_site], float_controls, ..Table::default() },
            block: Block::default(),
            values: FxHashMap::default(),
            undisguised: FxHashMap::default(),
            incoming: FxHashMap::default(),
            moved: FxHashSet::default(),
            settled_phis: FxHashSet::default(),
            loops: Vec::new(),
            eligible: None,
            breaks_blocks: options.device.is_cpu
                && calls::inlined_size(module, functions, &calls) > SHORT_SHADER,
            carriers: calls::carriers(functions, &calls),
            calls,
            cells: FxHashMap::default(),
            carried_cells: FxHashMap::default(),
            output_stores: FxHashMap::default(),
            state: runtime::State::new(&mut b, &mut private_variables),
            buffer: runtime::Buffer::new(&mut b, options.device.is_cpu, has_f64),
            b,
            slots: Vec::new(),
            captured: Vec::new(),
            scales: Vec::new(),
            scale_groups: FxHashMap::default(),
            private_variables,
            shared_cells: Vec::new(),
        }
    }

    /// Operations with no shadow count, so that the report can say that they went unaudited.
    fn has_float_operations(&self) -> bool {
        self.table.sites.len() > 1
            || self.table.restarts.iter().any(|restart| restart.reason == RestartReason::Operation)
    }
}

/// Task and mesh shaders have limits of their own, which the task payload counts towards.
fn workgroup_bytes(entries: &[&EntryPoint], for_compute: u32) -> u32 {
    let guaranteed = entries.iter().filter_map(|entry| match entry.stage {
        Stage::Task => Some(32768),
        Stage::Mesh => Some(28672),
        _ => None,
    });
    guaranteed.fold(for_compute, u32::min)
}

fn half_model(gpu: GpuModel, controls: FloatControls) -> GpuModel {
    GpuModel {
        rounding: match (controls.round_to_even, controls.round_to_zero) {
            (true, _) => Rounding::Nearest,
            (_, true) => Rounding::TowardZero,
            _ => gpu.rounding,
        },
        subnormals: match (controls.denorm_preserve, controls.denorm_flush) {
            (true, _) => Subnormals::Kept,
            (_, true) => Subnormals::Flushed,
            _ => gpu.subnormals,
        },
        range: config::Range::Fp16,
    }
}

fn written_parameters(module: &Module, functions: &[&Function]) -> FxHashSet<Id> {
    let mut written = FxHashSet::default();
    let uses = functions.iter().flat_map(|function| module.body(function));
    for inst in uses.filter(|inst| {
        inst.op != Op::Load && !inst.is_access_chain() && !module.is_non_semantic(inst)
    }) {
        inst.for_each_id(|_, id| {
            let root = module.pointer(id).map(|_| module.pointer_path(id).0);
            written.extend(root.filter(|&root| module.op(root) == Op::FunctionParameter));
        });
    }
    written
}
