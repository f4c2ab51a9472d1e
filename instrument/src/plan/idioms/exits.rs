//! Finds the comparisons that end a loop once it has converged. Such a loop may end a pass sooner or
//! later and arrive as close, which is not so for one that counts.

use rspirv::spirv::Op;
use rustc_hash::FxHashSet;
use ulpscope_graph::loops::Loop;
use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::operation::{compares_integers, float_operation, moves};
use ulpscope_trace::table::Operation;

use super::code::Code;
use super::shortcuts::is_shortcut;
use super::terms::Term;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// The loop ends when the operand at this position falls below the other, which is its tolerance.
    Tolerance { residual: usize },
    /// As `Tolerance`, where the loop gives the same result if it never ends here.
    Shortcut { residual: usize },
    /// The loop ends when a value equals what it was a pass before.
    Settled,
}

/// Each comparison that ends a converging loop.
pub fn find(code: &Code) -> Vec<(Id, Exit)> {
    let mut found = Vec::new();
    for around in &code.loops.0 {
        let search = Search { code, around };
        let tests = search.tests();
        let is_bounded = tests.iter().any(|test| search.counts(test.comparison));
        for Test { comparison, ends_if, leads_to } in tests {
            let exit = search.exit(comparison, ends_if).map(|exit| match exit {
                Exit::Tolerance { residual }
                    if is_bounded
                        && is_shortcut(code, around, comparison.arg(residual), leads_to) =>
                {
                    Exit::Shortcut { residual }
                }
                _ => exit,
            });
            found.extend(exit.map(|exit| (comparison.id, exit)));
        }
    }
    found
}

/// A comparison that can end a loop.
#[derive(Clone, Copy)]
struct Test<'m> {
    comparison: &'m Inst<'m>,
    /// The result that ends the loop.
    ends_if: bool,
    /// The block that runs then.
    leads_to: Id,
}

struct Search<'a, 'm> {
    code: &'a Code<'m>,
    around: &'a Loop,
}

impl<'m> Search<'_, 'm> {
    /// Each way out of a conditional branch of this loop: its condition, the value of that, and
    /// the block that it leads to.
    fn ways(&self) -> impl Iterator<Item = (Id, bool, Id)> {
        let branches = self.code.within(self.around).iter().filter(|inst| {
            inst.op == Op::BranchConditional
                && self.code.loops.around(inst.offset) == Some(self.around)
        });
        branches.flat_map(|it| [(it.arg(0), true, it.arg(1)), (it.arg(0), false, it.arg(2))])
    }

    fn tests(&self) -> Vec<Test<'m>> {
        const MOST_CONDITIONS: usize = 32;
        let mut tests = Vec::new();
        for (condition, taken_if, leads_to) in self.ways().filter(|&(.., to)| self.leaves(to)) {
            let (mut pending, mut seen) = (vec![(condition, taken_if)], FxHashSet::default());
            while let Some((id, ends_if)) = pending.pop().filter(|_| seen.len() < MOST_CONDITIONS) {
                let Some(inst) = self.code.module.def(id).filter(|_| seen.insert(id)) else {
                    continue;
                };
                match self.sources(inst, ends_if) {
                    Some(sources) => pending.extend(sources),
                    None => tests.push(Test { comparison: inst, ends_if, leads_to }),
                }
            }
        }
        tests
    }

    /// Whether a comparison is that of a counter, which ends the loop in any case.
    fn counts(&self, comparison: &Inst) -> bool {
        let is_counter = |&side: &Id| {
            let mut steps =
                self.updates(side).into_iter().filter_map(|it| self.code.accumulators.get(&it));
            steps.any(|step| !step.iter().any(|&it| self.varies(it)))
        };
        compares_integers(comparison.op) || self.code.operands(comparison).iter().any(is_counter)
    }

    /// Whether a block is the end of the loop, or goes straight out of it.
    fn leaves(&self, label: Id) -> bool {
        let goes_out = |last: &Inst| match last.op {
            Op::Branch => last.arg(0) == self.around.merge,
            op => matches!(op, Op::Return | Op::ReturnValue),
        };
        label == self.around.merge || self.code.module.block(label).last().is_some_and(goes_out)
    }

    /// The bools that a bool is made of, each with the value of it that ends the loop.
    fn sources(&self, inst: &Inst, ends_if: bool) -> Option<Vec<(Id, bool)>> {
        Some(match inst.op {
            Op::LogicalNot => vec![(inst.arg(0), !ends_if)],
            Op::LogicalAnd | Op::LogicalOr | Op::Any | Op::All | Op::Select => {
                inst.args().iter().map(|&id| (id, ends_if)).collect()
            }
            Op::Load | Op::Phi => {
                let ending = if ends_if { Op::ConstantTrue } else { Op::ConstantFalse };
                let sources = self.placed_updates(inst.id).filter_map(|(value, offset)| {
                    // A flag that an `if` sets stands for the condition of that `if`.
                    let sets_flag = self.code.module.op(value) == ending;
                    if sets_flag { self.condition_of(offset) } else { Some((value, ends_if)) }
                });
                sources.collect()
            }
            _ => return None,
        })
    }

    /// The condition that leads straight to the block with this word offset, and its value then.
    fn condition_of(&self, offset: u32) -> Option<(Id, bool)> {
        let mut insts = self.code.within(self.around).iter();
        let label = insts.rfind(|inst| inst.op == Op::Label && inst.offset <= offset)?;
        self.ways().find(|&(.., to)| to == label.id).map(|(condition, value, _)| (condition, value))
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
        self.placed_updates(value).map(|(value, _)| value).collect()
    }

    /// As [`Search::updates`], each with its word offset.
    fn placed_updates(&self, value: Id) -> impl Iterator<Item = (Id, u32)> {
        let all = self.code.updates.get(&self.code.holder(value)).into_iter().flatten();
        all.copied().filter(|(_, offset)| self.around.offsets.contains(offset))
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
            let terms =
                code.module.def(code.origins.resolve(id)).and_then(|it| Term::both(code, it));
            let is_difference = terms.is_some_and(|[a, b]| a.is_negative != b.is_negative)
                || matches!(code.made_by(id), Some((Operation::Distance, _)));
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
