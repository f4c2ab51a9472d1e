//! Finds the comparisons that end a loop once it has converged. Such a loop may end a pass sooner or
//! later and arrive as close, which is not so for one that counts.

use rspirv::spirv::Op;
use rustc_hash::FxHashSet;
use ulpscope_graph::loops::Loop;
use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::operation::{float_operation, moves};
use ulpscope_trace::table::Operation;

use super::code::Code;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The loop ends when the operand at this position falls below the other, which is its tolerance.
    Tolerance { residual: usize },
    /// The loop ends when a value equals what it was a pass before.
    Settled,
}

/// Each comparison that ends a converging loop.
pub fn find(code: &Code) -> Vec<(Id, Exit)> {
    let mut found = Vec::new();
    for branch in code.body.iter().filter(|inst| inst.op == Op::BranchConditional) {
        let Some(around) = code.loops.around(branch.offset) else { continue };
        let search = Search { code, around };
        for (side, ends_if) in [(1, true), (2, false)] {
            if search.leaves(branch.arg(side)) {
                search.conditions(branch.arg(0), ends_if, &mut FxHashSet::default(), &mut found);
            }
        }
    }
    found
}

struct Search<'a, 'm> {
    code: &'a Code<'m>,
    around: &'a Loop,
}

impl Search<'_, '_> {
    /// Whether a block is the end of the loop, or goes straight out of it.
    fn leaves(&self, label: Id) -> bool {
        let goes_out = |last: &Inst| match last.op {
            Op::Branch => last.arg(0) == self.around.merge,
            op => matches!(op, Op::Return | Op::ReturnValue),
        };
        label == self.around.merge || self.code.module.block(label).last().is_some_and(goes_out)
    }

    /// Follows a bool to its comparisons. `ends_if` is the value of it that ends the loop.
    fn conditions(
        &self,
        id: Id,
        ends_if: bool,
        seen: &mut FxHashSet<Id>,
        found: &mut Vec<(Id, Exit)>,
    ) {
        const MOST_CONDITIONS: usize = 32;
        let Some(inst) =
            self.code.module.def(id).filter(|_| seen.len() < MOST_CONDITIONS && seen.insert(id))
        else {
            return;
        };
        let sources = match inst.op {
            Op::LogicalNot => return self.conditions(inst.arg(0), !ends_if, seen, found),
            Op::LogicalAnd | Op::LogicalOr | Op::Any | Op::All => inst.args().to_vec(),
            Op::Select => inst.args().to_vec(),
            Op::Load | Op::Phi => self.updates(inst.id),
            _ => return found.extend(self.exit(inst, ends_if).map(|exit| (id, exit))),
        };
        sources.into_iter().for_each(|source| self.conditions(source, ends_if, seen, found));
    }

    fn exit(&self, comparison: &Inst, ends_if: bool) -> Option<Exit> {
        use Op::*;
        let first_is_less = match comparison.op {
            FOrdLessThan | FUnordLessThan | FOrdLessThanEqual | FUnordLessThanEqual => ends_if,
            FOrdGreaterThan | FUnordGreaterThan | FOrdGreaterThanEqual | FUnordGreaterThanEqual => {
                !ends_if
            }
            FOrdEqual | FUnordEqual | FOrdNotEqual | FUnordNotEqual => {
                let follows = |x, y| {
                    let (earlier, later) = (comparison.arg(x), self.code.holder(comparison.arg(y)));
                    self.updates(earlier).into_iter().any(|value| self.code.holder(value) == later)
                };
                return (follows(0, 1) || follows(1, 0)).then_some(Exit::Settled);
            }
            _ => return None,
        };
        let residual = usize::from(!first_is_less);
        self.is_residual(comparison.arg(residual)).then_some(Exit::Tolerance { residual })
    }

    /// What the loop puts into a phi, or into the variable that a value is loaded from.
    fn updates(&self, value: Id) -> Vec<Id> {
        let all = self.code.updates.get(&self.code.holder(value)).into_iter().flatten();
        all.filter(|(_, offset)| self.around.offsets.contains(offset))
            .map(|&(value, _)| value)
            .collect()
    }

    /// A residual says how far the loop still is from its goal. It is a difference, or the loop's
    /// next step, or a term that is scaled down in every pass. A counter is none of these, even when
    /// it counts down.
    fn is_residual(&self, value: Id) -> bool {
        let (code, kin) = (self.code, self.proportional_to(&[value]));
        let mut steps = kin.iter().filter_map(|id| code.accumulators.get(id));
        if !self.varies(value) || steps.any(|step| !step.iter().any(|&it| self.varies(it))) {
            return false;
        }
        let is_in_loop =
            |id: Id| code.module.def(id).is_some_and(|it| self.around.offsets.contains(&it.offset));
        let steps = code.accumulators.iter().filter(|&(&sum, _)| is_in_loop(sum));
        let steps: Vec<_> = steps.map(|(_, step)| self.proportional_to(step)).collect();
        kin.iter().filter(|&&id| is_in_loop(id) && self.varies(id)).any(|&id| {
            let is_difference =
                matches!(code.made_by(id), Some((Operation::Sub | Operation::Distance, _)));
            let shrinks = self.updates(id).into_iter().any(|update| {
                let factors = self.proportional_to(&[update]);
                matches!(code.made_by(update), Some((Operation::Mul | Operation::Div, _)))
                    && factors.iter().any(|&factor| code.holder(factor) == code.holder(id))
            });
            is_difference || shrinks || steps.iter().any(|step| step.contains(&id))
        })
    }

    /// These values, and those that they would vanish with.
    fn proportional_to(&self, values: &[Id]) -> FxHashSet<Id> {
        use Operation::*;
        let code = self.code;
        code.closure(values, |inst| match float_operation(code.module, inst) {
            Some((
                Mul | Dot | Abs | Neg | Length | Sqrt | Min | Max | NMin | NMax | Convert,
                all,
            )) => all.to_vec(),
            Some((Div | Clamp | NClamp, [first, ..])) => vec![*first],
            None if moves(inst.op) => code.operands(inst),
            None if code.origins.resolve(inst.id) != inst.id => vec![code.origins.resolve(inst.id)],
            None => self.updates(inst.id),
            Some(_) => Vec::new(),
        })
    }

    /// Whether a value can differ from one pass of the loop to the next.
    fn varies(&self, value: Id) -> bool {
        let (code, is_inside) =
            (self.code, |inst: &Inst| self.around.offsets.contains(&inst.offset));
        let sources =
            code.closure(
                &[value],
                |inst| if is_inside(inst) { code.operands(inst) } else { Vec::new() },
            );
        sources.into_iter().filter_map(|id| code.module.def(id)).filter(|inst| is_inside(inst)).any(
            |inst| match inst.op {
                Op::Load => !self.updates(inst.id).is_empty(),
                op => matches!(op, Op::Phi | Op::FunctionCall),
            },
        )
    }
}
