//! Bools, and what they select.

use rspirv::spirv::Op;

use super::Body;
use crate::emit::B;
use crate::lower::lanes::{Lane, Shadow, component};
use crate::module::Inst;
use crate::plan::{Cause, Grade};
use crate::shadow::{Decision, Integer};

impl Body<'_> {
    pub fn compare_floats(
        &mut self,
        inst: &Inst,
        cause: Cause,
        operands: &[Vec<Lane>],
        mut results: Vec<Lane>,
    ) -> Option<Vec<Lane>> {
        let [left, right] = operands else { return None };
        let rounds = matches!(cause.grade, Grade::Half(_));
        for ((x, y), result) in left.iter().zip(right).zip(&mut results) {
            if !x.is_float()
                || !y.is_float()
                || !(rounds || x.shadow.is_some() || y.shadow.is_some())
            {
                continue;
            }
            let numbers = [x, y].map(|lane| self.w.operand(cause, lane));
            let mut decision = self.w.math(cause).compare(inst.op, numbers[0], numbers[1]);
            if x.real == y.real
                || self.w.plan.origins.resolve(inst.arg(0))
                    == self.w.plan.origins.resolve(inst.arg(1))
            {
                decision = self.tested(inst, x, decision.narrow);
            } else if let Some(exit) = self.w.plan.idioms.of(inst).exit {
                decision = self.unless_converged(cause, exit, numbers, decision);
            }
            result.shadow = Some(Shadow::Bool(decision));
        }
        Some(results)
    }

    /// OpIsNan and OpIsInf.
    pub fn classify_floats(&mut self, inst: &Inst) -> Vec<Lane> {
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        for (lane, result) in self.w.lanes(inst.arg(0)).iter().zip(&mut results) {
            if let Some(Shadow::Float(number)) = lane.shadow {
                let magnitude = self.w.b.magnitude(number.narrow);
                let infinity = f32::INFINITY.to_bits();
                let narrow = if inst.op == Op::IsNan {
                    self.w.b.ult(infinity, magnitude)
                } else {
                    self.w.b.ieq(magnitude, infinity)
                };
                result.shadow = Some(Shadow::Bool(self.tested(inst, lane, narrow)));
            }
        }
        results
    }

    /// The shader looks for a NaN or Inf, so both shadows take the way that it has for one.
    fn tested(&mut self, inst: &Inst, lane: &Lane, narrow: B) -> Decision {
        self.judge.handled(&mut self.w, inst, lane);
        Decision { narrow, reference: narrow, tag: self.w.b.lit(0) }
    }

    /// Operations from bools to bools. `None` for other instructions.
    pub fn logical(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        let pairwise = match inst.op {
            Op::LogicalAnd
            | Op::LogicalOr
            | Op::LogicalEqual
            | Op::LogicalNotEqual
            | Op::LogicalNot => inst.op,
            Op::All => Op::LogicalAnd,
            Op::Any => Op::LogicalOr,
            _ => return None,
        };
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        if !self.w.any_shadow(inst.args()) {
            return Some(results);
        }
        let operands: Vec<Vec<Lane>> =
            inst.args().iter().take(2).map(|&id| self.w.lanes(id)).collect();
        for (index, result) in results.iter_mut().enumerate() {
            let lanes = if pairwise == inst.op {
                operands.iter().filter_map(|lanes| lanes.get(index).copied()).collect()
            } else {
                operands[0].clone()
            };
            let decisions: Vec<Decision> = lanes.iter().map(|lane| self.w.decision(lane)).collect();
            let decision = decisions.into_iter().reduce(|x, y| self.combine(pairwise, x, y))?;
            result.shadow = Some(Shadow::Bool(if inst.op == Op::LogicalNot {
                self.w.negate(decision)
            } else {
                decision
            }));
        }
        Some(results)
    }

    fn combine(&mut self, op: Op, x: Decision, y: Decision) -> Decision {
        let [narrow, reference] = [[x.narrow.0, y.narrow.0], [x.reference.0, y.reference.0]]
            .map(|operands| B(self.w.b.pure(op, self.w.b.bool, &operands)));
        let differs = self.w.b.differ(x.narrow, x.reference);
        Decision { narrow, reference, tag: self.w.b.select(differs, x.tag, y.tag) }
    }

    /// OpSelect, and the dynamic indexing of vectors. `None` for other instructions.
    pub fn selection(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        if !matches!(inst.op, Op::Select | Op::VectorExtractDynamic | Op::VectorInsertDynamic) {
            return None;
        }
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        if !self.w.any_shadow(inst.args()) {
            return Some(results);
        }
        let [first, second, third] = [0, 1, 2].map(|index| self.w.lanes(inst.arg(index)));
        for (index, result) in results.iter_mut().enumerate() {
            match inst.op {
                Op::Select => {
                    let decision = self.w.decision(&component(&first, index)?);
                    result.shadow = self.w.choose(decision, second.get(index)?, third.get(index)?);
                }
                Op::VectorInsertDynamic => {
                    let decision = self.is_index(inst.arg(2), third.first()?, index);
                    result.shadow = self.w.choose(decision, second.first()?, first.get(index)?);
                }
                _ => {
                    let mut chosen = *first.first()?;
                    for (index, lane) in first.iter().enumerate().skip(1) {
                        let decision = self.is_index(inst.arg(1), second.first()?, index);
                        chosen.shadow = Some(self.w.choose_always(decision, lane, &chosen)?);
                    }
                    result.shadow = chosen.shadow;
                }
            }
        }
        Some(results)
    }

    fn is_index(&mut self, id: u32, lane: &Lane, index: usize) -> Decision {
        let integer = if lane.is_int() {
            self.w.integer(lane)
        } else {
            let real = self.w.index(id);
            Integer { narrow: real, reference: real, tag: self.w.b.lit(0), short: false }
        };
        Decision {
            narrow: self.w.b.ieq(integer.narrow, index as u32),
            reference: self.w.b.ieq(integer.reference, index as u32),
            tag: integer.tag,
        }
    }
}
