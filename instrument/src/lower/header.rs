//! Points the module's entry points at their wrappers, and widens its [`sources`].

use rspirv::spirv::{AddressingModel, Decoration, Op};
use rustc_hash::FxHashMap;
use ulpscope_graph::Error;
use ulpscope_graph::declarations::Declaration;
use ulpscope_trace::table::Table;

use super::runtime::Wrapper;
use super::writer::Writer;
use crate::emit::push;
use crate::module::{Id, Inst};
use crate::plan::sources;
use crate::rewritten::Rewritten;

/// From this version on, an interface lists every global variable and not only inputs and outputs.
const FULL_INTERFACES: u32 = 0x0001_0400;
const MAX_INSTRUCTION_WORDS: usize = 0xffff;

/// Other entry points go: one may be the very function that a wrapper now calls.
pub fn assemble(
    w: Writer,
    shared_cells: &[(Id, Id)],
    wrappers: &[Wrapper],
    table: Table,
) -> Result<Rewritten, Error> {
    let (module, buffer) = (w.module, w.state.buffer);
    let mut entry_points = FxHashMap::default();
    for (entry, wrapper) in w.plan.entries.iter().zip(wrappers) {
        let inst = &module.insts[entry.inst];
        let (head, interface) = inst.args().split_at(inst.args().len() - entry.interface.len());
        let interface = interface.iter().filter(|&&variable| Some(variable) != buffer.replaced());
        let mut args: Vec<u32> =
            head.iter().chain(interface).chain(&wrapper.interface).copied().collect();
        args[1] = wrapper.function;
        if module.version() >= FULL_INTERFACES {
            args.extend(&w.state.variables);
            args.extend(
                shared_cells
                    .iter()
                    .filter(|(owner, _)| entry.interface.contains(owner))
                    .map(|&(_, cells)| cells),
            );
        }
        if args.len() >= MAX_INSTRUCTION_WORDS {
            return Err(Error::OverLimit {
                what: "the interface of the rewritten entry point",
                limit: MAX_INSTRUCTION_WORDS,
            });
        }
        entry_points.insert(inst.offset, args);
    }
    let widened = sources::widened(w.plan);
    let is_widened = |inst: &Inst, at: usize, declaration| {
        inst.arg(at) == Decoration::RelaxedPrecision as u32 && widened.contains(&declaration)
    };
    let words = w.b.finish(|inst, words| match inst.op {
        Op::Decorate if is_widened(inst, 1, Declaration::Id(inst.arg(0))) => {}
        Op::MemberDecorate
            if is_widened(inst, 2, Declaration::Member(inst.arg(0), inst.arg(1))) => {}
        Op::MemoryModel if buffer.uses_addresses() => push(
            words,
            inst.op,
            &[AddressingModel::PhysicalStorageBuffer64 as u32],
            inst.args_from(1),
        ),
        Op::EntryPoint => {
            if let Some(args) = entry_points.get(&inst.offset) {
                push(words, inst.op, args, &[]);
            }
        }
        Op::ExecutionMode | Op::ExecutionModeId => {
            for (entry, wrapper) in w.plan.entries.iter().zip(wrappers) {
                if entry.function == inst.arg(0) {
                    push(words, inst.op, &[wrapper.function], inst.args_from(1));
                }
            }
        }
        _ => words.extend_from_slice(inst.words),
    })?;
    let patches = buffer.blanks().map(|blanks| find_constants(&words, blanks));
    Ok(Rewritten { words, table, patches })
}

/// The offsets of the values of these constants.
fn find_constants(words: &[u32], ids: [u32; 5]) -> [usize; 5] {
    let (mut offsets, mut at) = ([0; 5], 5);
    while offsets.contains(&0) && at < words.len() {
        if let [head, _, id, ..] = words[at..]
            && head & 0xffff == Op::Constant as u32
            && let Some(index) = ids.iter().position(|&wanted| wanted == id)
        {
            offsets[index] = at + 3;
        }
        at += (words[at] >> 16).max(1) as usize;
    }
    offsets
}
