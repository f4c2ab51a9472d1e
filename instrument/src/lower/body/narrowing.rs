//! Applies RelaxedPrecision to values that are put into something narrow.

use rspirv::spirv::Op;
use ulpscope_trace::layout::Event;
use ulpscope_trace::table::Operation;

use super::Body;
use crate::emit::U;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::{Id, Inst, Scalar};
use crate::plan::{Act, Cause};
use crate::shadow::Integer;

impl Body<'_> {
    /// Narrows the lanes of a value of type `ty`: all of them if `relaxed`, and else those in
    /// RelaxedPrecision members. The plan has no cause where they are known to be narrow.
    pub fn narrow(&mut self, inst: &Inst, ty: Id, lanes: &mut [Lane], relaxed: bool) {
        let plan = self.w.plan;
        if !relaxed && !plan.shapes.has_relaxed_member(ty) {
            return;
        }
        let leaves = plan.shapes.leaves(ty);
        for (lane, _) in
            lanes.iter_mut().zip(leaves.iter()).filter(|(_, leaf)| relaxed || leaf.relaxed)
        {
            let act = if lane.is_int() { Act::NarrowingIntegers } else { Act::NarrowingFloats };
            let Some(cause) = plan.causes.of(inst, act) else { continue };
            let Some(shadow) = self.narrowed(cause, lane) else { continue };
            let before = *lane;
            lane.shadow = Some(shadow);
            if inst.op != Op::Variable {
                self.watch.add(&mut self.w, cause, Operation::Narrow, &[&[before]], &[*lane]);
            }
        }
    }

    /// `None` for a lane that narrowing would not change.
    fn narrowed(&mut self, cause: Cause, lane: &Lane) -> Option<Shadow> {
        match lane.scalar? {
            Scalar::Float(32) => {
                let number = Some(self.w.number(lane)).filter(|number| !number.half)?;
                Some(Shadow::Float(self.w.math(cause).narrowed(number)))
            }
            Scalar::Int { bits: 32, signed } if !lane.is_disguised() => {
                let fits =
                    |bits: u64| (bits as u32).wrapping_add(u32::from(signed) << 15) <= 0xffff;
                let integer = self.w.integer(lane);
                let is_short = integer.short || self.w.constant_of(lane).is_some_and(fits);
                (!is_short).then(|| Shadow::Int(self.shortened(cause, integer, signed)))
            }
            _ => None,
        }
    }

    /// An integer in 16 bits. The first site at which it comes out differently keeps the blame.
    pub fn shortened(&mut self, cause: Cause, integer: Integer, signed: bool) -> Integer {
        let (blame, b) = (self.w.math(cause).blame(Event::Overflow), &mut self.w.b);
        let raised = b.shl(integer.narrow, 16);
        let narrow = if signed { b.sar(raised, 16) } else { b.shr(raised, 16) };
        let (wrapped, was_right) =
            (b.ine(narrow, integer.narrow), b.ieq(integer.narrow, integer.reference));
        let first = b.both(wrapped, was_right);
        let tag: U = b.select(first, blame, integer.tag);
        Integer { narrow, tag, short: true, ..integer }
    }
}
