//! Operations across invocations: derivatives and subgroups. The shadows do them too.

use rspirv::spirv::Op;

use super::Pass;
use super::cells::Encoding;
use super::lanes::{Lane, Shadow};
use super::math::{Num, Ref, Width, tag};
use crate::emit::{F, U};
use crate::module::Inst;

impl Pass<'_> {
    pub fn derivative(&mut self, op: Op, site: u32, x: Num) -> Num {
        let mut math = self.math(site);
        let (high, low) = (math.high(x.reference), math.low(x.reference));
        let linear = !matches!(op, Op::Fwidth | Op::FwidthFine | Op::FwidthCoarse);
        let flipped = math.b.and(x.tag, tag::FLIPPED);
        let flipped = F(math.b.pure(Op::ConvertUToF, math.b.f32, &[flipped.0]));
        let [raw, high, low, flipped] =
            [x.narrow, high, low, flipped].map(|value| F(math.b.value(op, math.b.f32, &[value.0])));
        let reference = if linear && math.width != Width::Single {
            math.wide_add(Ref::Single(high), Ref::Single(low))
        } else {
            Ref::Single(high)
        };
        // A neighbour that fell on the other side of a step shows here as well.
        let (smooth, marked) = (math.b.feq(flipped, 0.0), math.b.flipped(x.tag));
        let blamed = math.b.select(smooth, x.tag, marked);
        math.derived(raw, reference, blamed)
    }

    /// A sum, product, minimum or maximum over a subgroup.
    pub fn reduction(&mut self, inst: &Inst, site: u32, x: Num) -> Num {
        let mut math = self.math(site);
        let (high, low) = (math.high(x.reference), math.low(x.reference));
        let (f32, u32) = (math.b.f32, math.b.u32);
        let mut reduce = |op, ty, value| {
            let mut args = inst.args().to_vec();
            args[2] = value;
            math.b.value(op, ty, &args)
        };
        let [raw, high] = [x.narrow, high].map(|value| F(reduce(inst.op, f32, value.0)));
        let low = (inst.op == Op::GroupNonUniformFAdd && x.reference.single().is_none())
            .then(|| F(reduce(inst.op, f32, low.0)));
        let blamed = U(reduce(Op::GroupNonUniformUMax, u32, x.tag.0));
        let reference =
            low.map_or(Ref::Single(high), |low| math.wide_add(Ref::Single(high), Ref::Single(low)));
        math.derived(raw, reference, blamed)
    }

    /// A broadcast, shuffle or swap.
    pub fn moved_across_subgroup(&mut self, inst: &Inst) -> Vec<Lane> {
        let mut results = self.plain_lanes(inst.id, inst.ty);
        for (lane, result) in self.lanes(inst.arg(1)).iter().zip(&mut results) {
            let encoding = match lane.shadow {
                Some(Shadow::Float(number)) => Encoding::Float { half: number.half },
                Some(Shadow::Int(integer)) => Encoding::Int { short: integer.short },
                Some(Shadow::Bool(_)) => Encoding::Bool,
                None => continue,
            };
            let (mut args, ty) = (inst.args().to_vec(), self.cell_type());
            args[1] = self.pack(lane, encoding);
            let moved = self.b.value(inst.op, ty, &args);
            result.shadow = Some(self.unpack(moved, encoding));
        }
        results
    }
}
