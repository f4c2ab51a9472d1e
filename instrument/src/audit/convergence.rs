//! A loop that runs until it converges may end a round sooner or later, and arrive at the same place.

use rspirv::spirv::Op;
use rustc_hash::FxHashSet;

use super::Pass;
use super::math::Decision;
use crate::module::{Function, Id, Inst, Module};

/// Pairs of a variable or phi, and what a loop copies into it.
pub struct Updates(FxHashSet<[Id; 2]>);

impl Updates {
    pub fn find(module: &Module, functions: &[&Function]) -> Updates {
        let (mut updates, mut loop_ends) = (FxHashSet::default(), Vec::new());
        for inst in functions.iter().flat_map(|function| module.body(function)) {
            match inst.op {
                Op::LoopMerge => loop_ends.push(inst.arg(0)),
                Op::Label => loop_ends.retain(|&end| end != inst.id),
                Op::Store if !loop_ends.is_empty() => {
                    updates.insert([inst.arg(0), holder(module, inst.arg(1))]);
                }
                Op::Phi => {
                    let incoming = inst.args().iter().step_by(2).filter_map(|&id| module.def(id));
                    let from_later = incoming.filter(|value| value.offset > inst.offset);
                    updates.extend(from_later.map(|value| [inst.id, value.id]));
                }
                _ => {}
            }
        }
        Updates(updates)
    }

    /// Whether one operand of a comparison is what the other was a round before.
    fn relates(&self, module: &Module, comparison: &Inst) -> bool {
        let [x, y] = [0, 1].map(|side| holder(module, comparison.arg(side)));
        self.0.contains(&[x, y]) || self.0.contains(&[y, x])
    }
}

/// The pointer that a value is loaded through, or else the value.
fn holder(module: &Module, value: Id) -> Id {
    module.def(value).filter(|inst| inst.op == Op::Load).map_or(value, |load| load.arg(0))
}

impl Pass<'_> {
    /// The decision of a branch, with no flip where it ends a loop that has converged.
    pub fn unless_converging(&mut self, branch: &Inst, decision: Decision) -> Decision {
        let module = self.module;
        let comparisons = Op::FOrdEqual as u32..=Op::FUnordGreaterThanEqual as u32;
        let comparison =
            module.def(branch.arg(0)).filter(|inst| comparisons.contains(&(inst.op as u32)));
        let Some(comparison) = comparison.filter(|_| self.leaves_loop(branch)) else {
            return decision;
        };
        let (left, right) = (self.lanes(comparison.arg(0)), self.lanes(comparison.arg(1)));
        let ([left], [right]) = (&left[..], &right[..]) else {
            return decision;
        };
        let awaits_equality = (comparison.op as u32) < Op::FOrdLessThan as u32;
        if !left.is_float()
            || !right.is_float()
            || awaits_equality && !self.updates.relates(module, comparison)
        {
            return decision;
        }
        let (left, right) = (self.number(left), self.number(right));
        let converged = if awaits_equality {
            self.bare_math().is_settled(left, right)
        } else {
            self.bare_math().is_resolved(left, right)
        };
        Decision {
            reference: self.b.select(converged, decision.narrow, decision.reference),
            ..decision
        }
    }

    /// Whether a side of a conditional branch goes straight to the end of the innermost loop.
    fn leaves_loop(&self, branch: &Inst) -> bool {
        let module = self.module;
        let after = |label: Id| {
            let start = module.index_at(module.def(label)?.offset)?;
            let last = module.insts[start..].iter().find(|inst| inst.is_terminator())?;
            (last.op == Op::Branch).then(|| last.arg(0))
        };
        self.loops.last().is_some_and(|&end| {
            [1, 2]
                .into_iter()
                .any(|side| branch.arg(side) == end || after(branch.arg(side)) == Some(end))
        })
    }
}
