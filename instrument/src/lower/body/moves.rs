//! Instructions that only move lanes, or choose among them.

use rspirv::spirv::Op;

use crate::emit::U;
use crate::lower::lanes::{Lane, Shadow};
use crate::lower::writer::Writer;
use crate::module::{Inst, Scalar};
use crate::shadow::{Decision, Integer};

impl Writer<'_> {
    /// The lanes of a result that only rearranges its operands. `None` for other instructions.
    pub fn rearranged(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        let count = self.plan.shapes.count(inst.ty) as usize;
        let (whole, indices) = match inst.op {
            Op::CompositeExtract => (self.module.type_of(inst.arg(0)), inst.args_from(1)),
            Op::CompositeInsert => (inst.ty, inst.args_from(2)),
            Op::CompositeConstruct => (inst.ty, &[0][..]),
            _ => (inst.ty, &[][..]),
        };
        let first = self.plan.shapes.offset(whole, indices)?;
        Some(match inst.op {
            Op::CopyObject | Op::CopyLogical => self.lanes(inst.arg(0)),
            Op::CompositeConstruct => {
                inst.args().iter().take(count).flat_map(|&part| self.lanes(part)).collect()
            }
            Op::CompositeExtract => {
                self.lanes(inst.arg(0)).into_iter().skip(first).take(count).collect()
            }
            Op::CompositeInsert => {
                let (part, mut whole) = (self.lanes(inst.arg(0)), self.lanes(inst.arg(1)));
                whole.iter_mut().skip(first).zip(part).for_each(|(lane, new)| *lane = new);
                whole
            }
            Op::VectorShuffle => {
                let both = [self.lanes(inst.arg(0)), self.lanes(inst.arg(1))].concat();
                let undefined = self.plain_lanes(inst.id, inst.ty);
                inst.args_from(2)
                    .iter()
                    .zip(undefined)
                    .map(|(&index, or)| both.get(index as usize).copied().unwrap_or(or))
                    .collect()
            }
            Op::Transpose => {
                let (lanes, columns) =
                    (self.lanes(inst.arg(0)), self.plan.shapes.parts(inst.ty).max(1) as usize);
                let rows = (count / columns).max(1);
                (0..lanes.len())
                    .filter_map(|at| lanes.get(at % rows * columns + at / rows).copied())
                    .collect()
            }
            _ => return None,
        })
    }

    pub fn negate(&mut self, decision: Decision) -> Decision {
        Decision {
            narrow: self.b.not(decision.narrow),
            reference: self.b.not(decision.reference),
            ..decision
        }
    }

    /// `None` if the choice is as certain as the real value.
    pub fn choose(&mut self, decision: Decision, yes: &Lane, no: &Lane) -> Option<Shadow> {
        let certain = decision.narrow == decision.reference
            && self.b.known(decision.tag.0).is_none_or(|tag| tag == 0);
        let by_real = certain && self.module.def(decision.narrow.0).is_some();
        if by_real && yes.shadow.is_none() && no.shadow.is_none() {
            return None;
        }
        self.choose_always(decision, yes, no)
    }

    pub fn choose_always(&mut self, decision: Decision, yes: &Lane, no: &Lane) -> Option<Shadow> {
        if (yes.is_float() || yes.is_disguised() || no.is_disguised())
            && yes.has_float_bits()
            && no.has_float_bits()
        {
            let (yes, no) = (self.number(yes), self.number(no));
            return Some(Shadow::Float(self.bare_math().chosen(decision, yes, no)));
        }
        let blame = |w: &mut Self, yes: U, no: U| {
            let (differs, chosen) = (
                w.b.differ(decision.narrow, decision.reference),
                w.b.select::<U>(decision.narrow, yes, no),
            );
            w.b.select(differs, decision.tag, chosen)
        };
        if yes.is_int() && no.is_int() {
            let (yes, no) = (self.integer(yes), self.integer(no));
            return Some(Shadow::Int(Integer {
                narrow: self.b.select(decision.narrow, yes.narrow, no.narrow),
                reference: self.b.select(decision.reference, yes.reference, no.reference),
                tag: blame(self, yes.tag, no.tag),
                short: yes.short && no.short,
            }));
        }
        (yes.scalar == Some(Scalar::Bool) && no.scalar == yes.scalar).then(|| {
            let (yes, no) = (self.decision(yes), self.decision(no));
            Shadow::Bool(Decision {
                narrow: self.b.select(decision.narrow, yes.narrow, no.narrow),
                reference: self.b.select(decision.reference, yes.reference, no.reference),
                tag: blame(self, yes.tag, no.tag),
            })
        })
    }
}
