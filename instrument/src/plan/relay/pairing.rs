//! Decides which varyings of two shaders are relayed, and with what cargo.

use std::ops::Range;

use rspirv::spirv::{ExecutionMode, Op, StorageClass};
use ulpscope_graph::module::{EntryPoint, Function, Id, Inst, Module, Scalar};
use ulpscope_graph::operation::float_operation;
use ulpscope_graph::shapes::Shapes;
use ulpscope_graph::varyings::{Varying, varyings};
use ulpscope_trace::model::{ShaderHash, Stage};
use ulpscope_trace::relay::{Cargo, Relay, Relayed};
use ulpscope_trace::table::{Operation, RestartReason};

use crate::options::Options;
use crate::plan::{Plan, influence};

/// The fragment shader's half of what a relay is decided from.
pub struct Receiver<'m> {
    module: &'m Module<'m>,
    shapes: Shapes<'m>,
    entry: &'m EntryPoint<'m>,
    functions: Vec<&'m Function>,
}

/// An instruction's use of some leaves of a variable.
struct Access<T> {
    variable: Id,
    leaves: Range<u32>,
    how: T,
}

impl<T> Access<T> {
    fn covers(&self, varying: &Varying) -> bool {
        self.variable == varying.variable && self.leaves.contains(&varying.leaf)
    }
}

/// `locations` is the number that both stages may have. `None` if the shaders cannot be paired.
pub fn pair(
    sender: &Plan,
    receiver: &Receiver,
    locations: u32,
    sender_is_mute: bool,
) -> Option<Relay> {
    let &[entry] = &sender.entries[..] else { return None };
    if !matches!(entry.stage, Stage::Vertex | Stage::TessEvaluation)
        || is_captured(sender.module, entry)
    {
        return None;
    }
    let outputs = varyings(sender.module, &sender.shapes, entry, StorageClass::Output)?;
    let inputs = varyings(receiver.module, &receiver.shapes, receiver.entry, StorageClass::Input)?;
    let last = outputs.iter().chain(&inputs).map(|it| it.slot.location).max();
    let mut relay = Relay {
        sender: ShaderHash::of(sender.module.words),
        first_location: last.map_or(0, |last| last.saturating_add(1)),
        sender_is_mute,
        ..Relay::default()
    };
    let (stores, reads, has_derivatives) =
        (stores(sender), receiver.reads(), receiver.has_derivatives());
    let mut wanted = Vec::new();
    for input in inputs.iter().filter(|it| matches!(it.scalar, Scalar::Float(16 | 32))) {
        let output = outputs.iter().find(|it| it.slot == input.slot && it.scalar == input.scalar);
        let written = stores.iter().filter(|store| output.is_some_and(|it| store.covers(it)));
        let own_reads = reads.iter().filter(|read| read.covers(input));
        let (Some(bits), Some(are_plain)) = (
            written.map(|store| store.how).reduce(|a, b| a | b),
            own_reads.map(|read| read.how).reduce(|a, b| a && b),
        ) else {
            continue;
        };
        let has_fine_part = sender.config.checks.f32 && (bits != 0 || has_derivatives);
        let Some(cargo) = cargo(bits, input, has_fine_part) else { continue };
        if are_plain {
            wanted.push(Relayed { slot: input.slot, interpolation: input.interpolation, cargo });
        } else {
            relay.left.push((input.slot, RestartReason::VaryingUse));
        }
    }
    fill(&mut relay, wanted, locations);
    Some(relay)
}

/// What to send of a value that has this [`influence`].
fn cargo(bits: u8, input: &Varying, has_fine_part: bool) -> Option<Cargo> {
    // A rounding to 16 bits in the fragment shader hides that of the interpolation.
    let is_interpolated_in_f32 =
        input.scalar == Scalar::Float(32) && !input.is_relaxed && !input.interpolation.is_flat;
    match (bits != 0, has_fine_part && is_interpolated_in_f32) {
        _ if bits & (influence::MEDIUMP | influence::F16) != 0 => Some(Cargo::Shadows),
        (true, true) => Some(Cargo::ErrorAndFinePart),
        (true, false) => Some(Cargo::Error),
        (false, true) => Some(Cargo::FinePart),
        (false, false) => None,
    }
}

/// Gives the free locations to the scalars that are likeliest to have large errors.
fn fill(relay: &mut Relay, mut wanted: Vec<Relayed>, locations: u32) {
    wanted.sort_by_key(|scalar| (scalar.cargo, scalar.slot));
    for scalar in wanted {
        let order = |it: &Relayed| (it.interpolation, it.slot);
        let at = relay.scalars.partition_point(|other| order(other) < order(&scalar));
        relay.scalars.insert(at, scalar);
        if relay.first_location >= locations || relay.tag_locations().end > locations {
            relay.scalars.remove(at);
            relay.left.push((scalar.slot, RestartReason::NoSpareVarying));
        }
    }
}

/// Transform feedback writes the outputs to memory, so they count even if no fragment reads them.
fn is_captured(module: &Module, entry: &EntryPoint) -> bool {
    let mut modes = module.globals().iter().filter(|inst| inst.op == Op::ExecutionMode);
    modes.any(|mode| mode.args() == [entry.function, ExecutionMode::Xfb as u32])
}

/// The writes to a sender's outputs, with the [`influence`] of what each writes.
fn stores(plan: &Plan) -> Vec<Access<u8>> {
    let Plan { module, shapes, shadows, config, .. } = plan;
    let access = |inst: &Inst, pointer| {
        let (variable, leaves) = shapes.behind(pointer)?;
        let is_relaxed = config.checks.mediump
            && (module.is_pointee_relaxed(pointer)
                || shapes.has_relaxed_member(module.pointer(pointer)?.1));
        let bits = match inst.op {
            _ if !shadows.has_shadow(variable) => 0,
            Op::Store if !is_relaxed => shadows.influence(inst.arg(1)),
            // The variable has the influence of all that is put into any part of it.
            _ => shadows.influence(variable),
        };
        Some(Access { variable, leaves, how: bits & !influence::DISGUISED })
    };
    let uses = uses(module, &plan.functions, StorageClass::Output).into_iter();
    uses.filter(|(inst, _)| inst.op != Op::Load).filter_map(|(inst, it)| access(inst, it)).collect()
}

/// Each instruction that reads or writes through a pointer of a storage class, with that pointer.
fn uses<'m>(
    module: &'m Module<'m>,
    functions: &[&Function],
    class: StorageClass,
) -> Vec<(&'m Inst<'m>, Id)> {
    let mut uses = Vec::new();
    for inst in functions.iter().flat_map(|function| module.body(function)) {
        if !inst.is_access_chain() && inst.op != Op::CopyObject && !module.is_non_semantic(inst) {
            inst.for_each_id(|_, id| {
                uses.extend(module.pointer(id).filter(|it| it.0 == class).map(|_| (inst, id)));
            });
        }
    }
    uses
}

impl<'m> Receiver<'m> {
    /// `None` unless the options select one fragment shader.
    pub fn new(module: &'m Module<'m>, options: &Options) -> Option<Receiver<'m>> {
        let &[entry] = &options.entries(module).ok()?[..] else { return None };
        let shapes = Shapes::new(module, &options.target.specialization);
        let functions = module.reachable([entry.function]);
        (entry.stage == Stage::Fragment).then_some(Receiver { module, shapes, entry, functions })
    }

    /// The reads of its inputs. Each says whether it is a load at constant indices.
    fn reads(&self) -> Vec<Access<bool>> {
        let module = self.module;
        let uses = uses(module, &self.functions, StorageClass::Input).into_iter();
        let reads = uses.filter_map(|(inst, pointer)| {
            let (variable, leaves) = self.shapes.behind(pointer)?;
            let is_constant = |&index: &Id| module.constant(index).is_some();
            let how = inst.op == Op::Load && module.pointer_path(pointer).1.iter().all(is_constant);
            Some(Access { variable, leaves, how })
        });
        reads.collect()
    }

    fn has_derivatives(&self) -> bool {
        let code = self.functions.iter().flat_map(|function| self.module.body(function));
        let mut operations = code.filter_map(|inst| float_operation(self.module, inst));
        operations.any(|(op, _)| op == Operation::Derivative)
    }
}
