//! Values as lists of scalars, each with its shadow, and the instructions that only move them.

use rspirv::spirv::{GlslStd450Op, Op};
use ulpscope_trace::config::Subnormals;

use super::Pass;
use super::math::{Decision, Num};
use crate::emit::{B, F, U};
use crate::module::{Id, Inst, Scalar, Type};

/// One leaf of a value of the application. It is extracted only where it is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Real {
    pub id: Id,
    pub ty: Id,
    pub leaf: u32,
}

/// The shadow of a 32-bit integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Integer {
    pub narrow: U,
    pub reference: U,
    pub tag: U,
    /// `narrow` is known to fit in 16 bits.
    pub short: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shadow {
    Float(Num),
    Int(Integer),
    Bool(Decision),
}

#[derive(Clone, Copy, Debug)]
pub struct Lane {
    pub real: Real,
    pub scalar: Option<Scalar>,
    /// `None`: the real value is all there is to know.
    pub shadow: Option<Shadow>,
}

impl Lane {
    pub fn is_float(&self) -> bool {
        matches!(self.scalar, Some(Scalar::Float(16 | 32)))
    }

    /// Whether this is an integer that holds the bits of a float with a shadow.
    pub fn is_disguised(&self) -> bool {
        matches!((self.scalar, self.shadow), (Some(Scalar::Int { .. }), Some(Shadow::Float(_))))
    }

    /// Whether this can be read as an f16 or f32.
    pub fn has_float_bits(&self) -> bool {
        matches!(self.scalar, Some(Scalar::Float(16 | 32) | Scalar::Int { bits: 16 | 32, .. }))
    }

    pub fn is_int(&self) -> bool {
        matches!(self.scalar, Some(Scalar::Int { bits: 32, .. }))
    }
}

/// One component of an operand that may be a scalar beside vectors.
pub fn component<T: Copy>(operand: &[T], index: usize) -> Option<T> {
    operand.get(if operand.len() == 1 { 0 } else { index }).copied()
}

impl Pass<'_> {
    /// Empty for a value that is too large.
    pub fn lanes(&mut self, id: Id) -> Vec<Lane> {
        if let Some(lanes) = self.values.get(&id) {
            return lanes.clone();
        }
        let ty = self.module.type_of(id);
        if let Some(inst) = self.module.def(id).filter(|inst| {
            matches!(inst.op, Op::ConstantComposite | Op::SpecConstantComposite)
                && self.shapes.is_small(ty)
        }) && (0..)
            .zip(inst.args())
            .all(|(index, &part)| self.module.type_of(part) == self.module.part_type(ty, index))
            && inst.args().len() == self.shapes.parts(ty).max(1) as usize
        {
            return inst.args().iter().flat_map(|&part| self.lanes(part)).collect();
        }
        self.plain_lanes(id, ty)
    }

    pub fn plain_lanes(&mut self, id: Id, ty: Id) -> Vec<Lane> {
        let leaves = self.shapes.leaves(ty);
        (0..)
            .zip(leaves.iter())
            .map(|(leaf, kind)| Lane {
                real: Real { id, ty, leaf },
                scalar: kind.scalar,
                shadow: None,
            })
            .collect()
    }

    /// The bits of a lane that is a plain constant.
    pub fn constant_of(&self, lane: &Lane) -> Option<u64> {
        if self.module.op(lane.real.id) == Op::ConstantNull {
            Some(0)
        } else {
            self.module.constant(lane.real.id)
        }
    }

    /// The application's scalar. An f16 is widened to f32, and a 32-bit integer becomes a u32.
    pub fn real(&mut self, lane: &Lane) -> Id {
        let Real { mut id, ty, leaf } = lane.real;
        match (self.constant_of(lane), lane.scalar) {
            (Some(bits), Some(scalar)) if lane.is_float() => {
                return self.b.lit::<F>(scalar.value(bits) as f32).0;
            }
            (Some(bits), _) if lane.is_int() => return self.b.lit::<U>(bits as u32).0,
            _ => {}
        }
        let leaf_ty = match self.module.ty(ty) {
            Type::Scalar(_) => ty,
            Type::Vector(mut part, count) => {
                if self.module.scalar(part) == Some(Scalar::Float(16)) {
                    // With 16-bit storage alone, a vector can be converted but not taken apart.
                    let wide = self.b.vector_type(self.b.f32, count);
                    (id, part) = (self.b.pure(Op::FConvert, wide, &[id]), self.b.f32);
                }
                id = self.b.extract(part, id, leaf);
                part
            }
            _ => {
                let (mut path, part) = self.shapes.path(ty, leaf);
                if !path.is_empty() {
                    path.insert(0, id);
                    id = self.b.pure(Op::CompositeExtract, part, &path);
                }
                part
            }
        };
        match self.module.scalar(leaf_ty) {
            Some(Scalar::Float(16)) => self.b.pure(Op::FConvert, self.b.f32, &[id]),
            Some(Scalar::Int { bits: 32, signed: true }) => {
                self.b.pure(Op::Bitcast, self.b.u32, &[id])
            }
            _ => id,
        }
    }

    /// The application's float, or the one that an integer has the bits of, as an f32.
    pub fn real_float(&mut self, lane: &Lane) -> F {
        let value = self.real(lane);
        match lane.scalar {
            Some(Scalar::Int { bits: 32, .. }) => self.b.float(U(value)),
            Some(Scalar::Int { .. }) => {
                let (bits, pair) = (
                    self.b.pure(Op::UConvert, self.b.u32, &[value]),
                    self.b.vector_type(self.b.f32, 2),
                );
                let halves = self.b.glsl(GlslStd450Op::UnpackHalf2x16, pair, &[bits]);
                F(self.b.extract(self.b.f32, halves, 0))
            }
            Some(Scalar::Float(64)) => F(self.b.pure(Op::FConvert, self.b.f32, &[value])),
            _ => F(value),
        }
    }

    /// The shadow of a float lane, which starts from the real value if it has none.
    pub fn number(&mut self, lane: &Lane) -> Num {
        if let Some(Shadow::Float(number)) = lane.shadow {
            return number;
        }
        let value = self.real_float(lane);
        if let Some(bits) = self.b.known(value.0) {
            return Num::constant(&mut self.b, f32::from_bits(bits));
        }
        let zero = self.opaque_zero();
        let half = lane.scalar == Some(Scalar::Float(16))
            && self.half_model.subnormals == Subnormals::Kept;
        Num::source(&mut self.b, value, zero, half)
    }

    pub fn integer(&mut self, lane: &Lane) -> Integer {
        if let Some(Shadow::Int(integer)) = lane.shadow {
            return integer;
        }
        let value = U(self.real(lane));
        Integer { narrow: value, reference: value, tag: self.b.lit(0), short: false }
    }

    pub fn decision(&mut self, lane: &Lane) -> Decision {
        if let Some(Shadow::Bool(decision)) = lane.shadow {
            return decision;
        }
        let value = B(self.real(lane));
        Decision { narrow: value, reference: value, tag: self.b.lit(0) }
    }

    /// The lanes of a result that only rearranges its operands. `None` for other instructions.
    pub fn rearranged(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        let count = self.shapes.count(inst.ty) as usize;
        let (whole, indices) = match inst.op {
            Op::CompositeExtract => (self.module.type_of(inst.arg(0)), inst.args_from(1)),
            Op::CompositeInsert => (inst.ty, inst.args_from(2)),
            Op::CompositeConstruct => (inst.ty, &[0][..]),
            _ => (inst.ty, &[][..]),
        };
        let first = self.shapes.offset(whole, indices)?;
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
                    (self.lanes(inst.arg(0)), self.shapes.parts(inst.ty).max(1) as usize);
                let rows = (count / columns).max(1);
                (0..lanes.len())
                    .filter_map(|at| lanes.get(at % rows * columns + at / rows).copied())
                    .collect()
            }
            _ => return None,
        })
    }
}
