//! What follows when an index has a shadow that differs from it.

use rspirv::spirv::{Decoration, Op, StorageClass};

use super::Body;
use crate::emit::U;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::{Id, Inst, Type};
use crate::plan::{influence, sinks};
use crate::shadow::{Decision, Integer};

impl Body<'_> {
    /// Counts each index on the way to a pointer that comes out differently as a flip.
    pub fn judge_indices(&mut self, inst: &Inst, pointer: Id) {
        for index in self.w.module.pointer_path(pointer).1 {
            self.judge_integers(inst, index);
        }
    }

    pub fn judge_integers(&mut self, inst: &Inst, value: Id) {
        let kind = sinks::of_integer(&self.w.plan.shadows, value);
        for lane in self.w.function.values.get(&value).cloned().unwrap_or_default() {
            if let Some(Shadow::Int(integer)) = lane.shadow {
                self.judge.integer(&mut self.w, inst, kind, integer);
            }
        }
    }

    /// Where a float picks the element of a buffer, reads the element that its shadow picks too:
    /// the neighbour in a smooth table does no harm. Other indices are judged as they are.
    pub fn follow_indices(&mut self, inst: &Inst, pointer: Id, lanes: &mut [Lane]) {
        let (root, mut indices) = self.w.module.pointer_path(pointer);
        let uncertain: Vec<_> =
            (0..indices.len()).filter_map(|at| Some((at, self.int_shadow(indices[at])?))).collect();
        if let &[(at, index)] = uncertain.as_slice()
            && inst.op == Op::Load
            && inst.args().len() == 1
            && self.w.plan.shadows.influence(indices[at]) & influence::CONVERTED != 0
            && lanes.iter().all(|lane| lane.is_float() && lane.shadow.is_none())
            && let Some(last) = self.last_index(root, &indices[..at])
        {
            let real = self.w.index(indices[at]);
            let narrow_is_other = self.w.b.ine(index.narrow, real);
            let other: U = self.w.b.select(narrow_is_other, index.narrow, index.reference);
            let inside = self.w.b.umin(other, last);
            // With the real index outside the array, the application reads nothing that we may.
            let real_is_outside = self.w.b.ult(last, real);
            indices[at] = self.w.b.select::<U>(real_is_outside, real, inside).0;
            let other = self.w.b.value(
                Op::AccessChain,
                self.w.module.type_of(pointer),
                &[&[root], indices.as_slice()].concat(),
            );
            let other = self.w.b.value(Op::Load, inst.ty, &[other]);
            let differ = self.w.b.ine(index.narrow, index.reference);
            let reference_is_real = self.w.b.ieq(index.reference, real);
            let narrow = self.w.b.both(differ, narrow_is_other);
            let reference = self.w.b.not(reference_is_real);
            let decision =
                Decision { narrow, reference: self.w.b.both(differ, reference), tag: index.tag };
            for (lane, other) in lanes.iter_mut().zip(self.w.plain_lanes(other, inst.ty)) {
                lane.shadow = self.w.choose(decision, &other, lane);
            }
        } else {
            self.judge_indices(inst, pointer);
        }
    }

    fn int_shadow(&self, id: Id) -> Option<Integer> {
        match self.w.function.values.get(&id)?.first()?.shadow? {
            Shadow::Int(integer) => Some(integer),
            _ => None,
        }
    }

    /// The last index of the array that `indices` lead to, if any of its elements may be read.
    fn last_index(&mut self, root: Id, indices: &[Id]) -> Option<U> {
        use StorageClass::{Function, Private, StorageBuffer, Uniform};
        let (class, whole) =
            self.w.module.pointer(root).filter(|_| self.w.module.op(root) == Op::Variable)?;
        // An array of blocks is an array of descriptors, which need not all be bound.
        let is_storage_block = match class {
            StorageBuffer => matches!(self.w.module.ty(whole), Type::Struct(_)),
            Uniform => self.w.module.decoration(whole, Decoration::BufferBlock).is_some(),
            _ => false,
        };
        if !(matches!(class, Function | Private) || is_storage_block) {
            return None;
        }
        let literal = |index: &Id| self.w.module.constant(*index).unwrap_or(0) as u32;
        let ty =
            indices.iter().fold(whole, |ty, index| self.w.module.part_type(ty, literal(index)));
        let length = match (self.w.module.ty(ty), indices) {
            (Type::RuntimeArray(_), [member]) => {
                U(self.w.b.value(Op::ArrayLength, self.w.b.u32, &[root, literal(member)]))
            }
            // A buffer may be bound with less than its declared size.
            (Type::Array(..), _) if matches!(class, Function | Private) => {
                self.w.b.lit(self.w.module.part_count(ty)?)
            }
            _ => return None,
        };
        let length = self.w.b.umax(length, 1);
        Some(self.w.b.isub(length, 1))
    }
}
