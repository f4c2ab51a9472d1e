//! Operations across invocations: derivatives and subgroups. The shadows do them too.

use rspirv::spirv::{Capability, Op, Scope};

use super::Body;
use crate::emit::{F, U};
use crate::lower::lanes::{Lane, Shadow};
use crate::lower::packing::Packing;
use crate::module::Inst;
use crate::plan::{Cause, Neighbours};
use crate::shadow::{Math, Num, Ref, Width, tag};

impl Body<'_> {
    pub fn derivative(&mut self, op: Op, cause: Cause, x: Num) -> Num {
        let mut math = self.w.math(cause);
        let (high, low) = (math.high(x.reference), math.low(x.reference));
        let flipped = math.b.and(x.tag, tag::FLIPPED);
        let flipped = F(math.b.pure(Op::ConvertUToF, math.b.f32, &[flipped.0]));
        let along = |math: &mut Math, op, value: F| F(math.b.value(op, math.b.f32, &[value.0]));
        let flipped = along(&mut math, op, flipped);
        let axes = match op {
            Op::Fwidth => Some([Op::DPdx, Op::DPdy]),
            Op::FwidthFine => Some([Op::DPdxFine, Op::DPdyFine]),
            Op::FwidthCoarse => Some([Op::DPdxCoarse, Op::DPdyCoarse]),
            _ => None,
        };
        let (raw, reference) = if math.width == Width::Single || x.reference.single().is_some() {
            (along(&mut math, op, x.narrow), Ref::Single(along(&mut math, op, high)))
        } else if let Some(axes) = axes {
            // The two parts of the reference have to be added before the sign is dropped.
            let [across, down] = axes.map(|axis| {
                let [narrow, high, low] =
                    [x.narrow, high, low].map(|it| along(&mut math, axis, it));
                [narrow, math.b.fadd(high, low)].map(|slope| math.b.abs(slope))
            });
            (math.b.fadd(across[0], down[0]), Ref::Single(math.b.fadd(across[1], down[1])))
        } else {
            let [raw, high, low] = [x.narrow, high, low].map(|it| along(&mut math, op, it));
            (raw, math.wide_add(Ref::Single(high), Ref::Single(low)))
        };
        // A neighbour that fell on the other side of a step shows here as well.
        let (smooth, marked) = (math.b.feq(flipped, 0.0), math.b.flipped(x.tag));
        let blamed = math.b.select(smooth, x.tag, marked);
        math.derived(raw, reference, blamed)
    }

    /// A sum, product, minimum or maximum over a subgroup.
    pub fn reduction(&mut self, inst: &Inst, cause: Cause, x: Num) -> Num {
        let mut math = self.w.math(cause);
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

    /// How far a value moves on the way to each neighbour. Where a neighbour does not run this
    /// code the answer is undefined, which does no harm.
    pub fn steps_to(&mut self, neighbours: Neighbours, value: F) -> Vec<F> {
        let b = &mut self.w.b;
        match neighbours {
            Neighbours::Pixels => {
                b.require(Capability::DerivativeControl);
                [Op::DPdxFine, Op::DPdyFine].map(|op| F(b.value(op, b.f32, &[value.0]))).to_vec()
            }
            Neighbours::Subgroup => {
                b.require(Capability::GroupNonUniformShuffle);
                b.require_version(0x0001_0300);
                let [scope, lowest_bit]: [U; 2] = [b.lit(Scope::Subgroup as u32), b.lit(1)];
                let other = b.value(
                    Op::GroupNonUniformShuffleXor,
                    b.f32,
                    &[scope.0, value.0, lowest_bit.0],
                );
                vec![b.fsub(F(other), value)]
            }
        }
    }

    /// A broadcast, shuffle or swap.
    pub fn moved_across_subgroup(&mut self, inst: &Inst) -> Vec<Lane> {
        let mut results = self.w.plain_lanes(inst.id, inst.ty);
        for (lane, result) in self.w.lanes(inst.arg(1)).iter().zip(&mut results) {
            let packing = match lane.shadow {
                Some(Shadow::Float(number)) => Packing::Float { half: number.half },
                Some(Shadow::Int(integer)) => Packing::Int { short: integer.short },
                Some(Shadow::Bool(_)) => Packing::Bool,
                None => continue,
            };
            let (mut args, ty) = (inst.args().to_vec(), self.w.cell_type());
            args[1] = self.w.pack(lane, packing);
            let moved = self.w.b.value(inst.op, ty, &args);
            result.shadow = Some(self.w.unpack(moved, packing));
        }
        results
    }
}
