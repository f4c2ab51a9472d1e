//! Loads and stores.

use rspirv::spirv::{Op, StorageClass};
use ulpscope_trace::table::RestartReason;

use super::Body;
use crate::lower::cells::{Place, access_like};
use crate::lower::lanes::Lane;
use crate::module::{Id, Inst};
use crate::plan::sinks::Destination;

impl Body<'_> {
    /// The lanes of `value`, which has just been loaded through `pointer`.
    pub fn loaded(&mut self, inst: &Inst, pointer: Id, value: Id, access: &[u32]) -> Vec<Lane> {
        let ty = self.w.module.pointer(pointer).map_or(inst.ty, |(_, pointee)| pointee);
        let mut lanes = self.w.plain_lanes(value, ty);
        if let Some(place) = self.cells.place(&mut self.w, pointer) {
            let place = Place { access: access_like(access), ..place };
            if lanes.is_empty() {
                self.restart(inst, RestartReason::TooLarge);
            }
            self.cells.recall(&place, &mut lanes);
            place.read(&mut self.w, ty, &mut lanes);
            self.cells.remember(&place, &lanes, false);
        }
        self.take_received(pointer, &mut lanes);
        self.follow_indices(inst, pointer, &mut lanes);
        self.narrow_as_pointee(inst, pointer, ty, &mut lanes);
        lanes
    }

    /// Narrows lanes of type `ty` as far as what `pointer` points at is RelaxedPrecision.
    pub fn narrow_as_pointee(&mut self, inst: &Inst, pointer: Id, ty: Id, lanes: &mut [Lane]) {
        self.narrow(inst, ty, lanes, self.w.module.is_pointee_relaxed(pointer));
    }

    /// Shadows or judges a store of `lanes` through `pointer`.
    pub fn stored(&mut self, inst: &Inst, pointer: Id, mut lanes: Vec<Lane>, access: &[u32]) {
        let Some((class, ty)) = self.w.module.pointer(pointer) else {
            // An untyped pointer leads to memory that others share.
            return self.judge.stored(&mut self.w, inst.offset, Destination::default(), &lanes);
        };
        self.judge_indices(inst, pointer);
        let place = self.cells.place(&mut self.w, pointer);
        let local = matches!(class, StorageClass::Function | StorageClass::Private);
        if place.is_none() && local {
            return;
        }
        self.narrow_as_pointee(inst, pointer, ty, &mut lanes);
        let Some(place) = place else {
            self.judge_update(inst.offset, &lanes);
            let destination = Destination::behind(self.w.module, pointer);
            return self.judge.stored(&mut self.w, inst.offset, destination, &lanes);
        };
        let place = Place { access: access_like(access), ..place };
        place.write(&mut self.w, ty, &lanes);
        self.cells.remember(&place, &lanes, true);
    }

    pub fn copy_memory(&mut self, inst: &Inst) {
        let (target, source) = (inst.arg(0), inst.arg(1));
        let Some((class, ty)) =
            self.w.module.pointer(source).filter(|&(_, ty)| self.w.plan.shapes.is_small(ty))
        else {
            return;
        };
        let copied = if class == StorageClass::PhysicalStorageBuffer { target } else { source };
        if self.cells.place(&mut self.w, target).is_some()
            || self.cells.place(&mut self.w, source).is_some()
        {
            let value = self.w.b.value(Op::Load, ty, &[copied]);
            let lanes = self.loaded(inst, source, value, &[]);
            self.stored(inst, target, lanes, &[]);
        }
    }

    /// Starts the shadow of a variable from its initializer.
    pub fn initialize(&mut self, variable: &Inst) {
        let initializer = variable.arg(1);
        if initializer != 0
            && self.w.module.op(initializer) != Op::ConstantNull
            && self.w.plan.shadows.has_shadow(variable.id)
        {
            let lanes = self.w.lanes(initializer);
            self.stored(variable, variable.id, lanes, &[]);
        }
    }
}
