//! Shadows across blocks and calls.

use rspirv::spirv::Op;
use ulpscope_graph::links::arguments;
use ulpscope_trace::model::Stage;

use super::Body;
use crate::emit::B;
use crate::lower::cells::Place;
use crate::lower::lanes::Lane;
use crate::module::{EntryPoint, Id, Inst};
use crate::shadow::Decision;

impl Body<'_> {
    /// The lanes of a phi, parameter or call, from the cells of `owner`.
    pub fn take_over(&mut self, inst: &Inst, owner: Id) -> Vec<Lane> {
        let mut lanes = self.w.plain_lanes(inst.id, inst.ty);
        if let Some(place) = self.cells.place_of(&mut self.w, owner) {
            place.read(&mut self.w, inst.ty, &mut lanes);
        }
        lanes
    }

    /// Hands lanes to the phi, parameter or function `owner`. `inst` is blamed if that narrows them.
    pub fn hand_over(&mut self, inst: &Inst, owner: Id, lanes: Vec<Lane>) {
        if let Some(place) = self.cells.place_of(&mut self.w, owner) {
            self.send_to(inst, &place, self.w.module.type_of(owner), lanes);
        }
    }

    fn send_to(&mut self, inst: &Inst, place: &Place, ty: Id, mut lanes: Vec<Lane>) {
        self.narrow(inst, ty, &mut lanes, place.relaxed);
        place.write(&mut self.w, ty, &lanes);
    }

    pub fn before_call(&mut self, call: &Inst) {
        for (argument, parameter) in arguments(self.w.module, call) {
            if self.w.module.pointer(argument).is_none() {
                let lanes = self.w.lanes(argument);
                self.hand_over(call, parameter, lanes);
            } else {
                self.copy_cells(call, argument, argument, parameter);
            }
        }
        if let Some(step) = self.w.plan.causes.step(call) {
            let first_site = self.w.b.iadd(self.w.function.first_site, step);
            self.w.b.set(self.w.state.callee_sites, first_site);
        }
        // Where the callee may end the invocation, what came before has to be captured by then.
        let ends_early = |entry: &&EntryPoint| matches!(entry.stage, Stage::Task | Stage::AnyHit);
        if self.w.plan.config.exhaustive || self.w.plan.entries.iter().any(ends_early) {
            self.watch.close_segment(&mut self.w);
        }
    }

    pub fn after_call(&mut self, call: &Inst) -> Vec<Lane> {
        self.cells.forget_globals();
        for (argument, parameter) in arguments(self.w.module, call) {
            if self.w.plan.shadows.written_parameters.contains(&parameter) {
                let root = self.w.module.pointer_path(argument).0;
                self.cells.forget(root);
                self.copy_cells(call, argument, parameter, argument);
            }
        }
        self.take_over(call, call.arg(0))
    }

    /// Copies the shadows between a pointer argument and its parameter.
    fn copy_cells(&mut self, call: &Inst, argument: Id, from: Id, to: Id) {
        let (Some(target), Some((_, ty))) =
            (self.cells.place(&mut self.w, to), self.w.module.pointer(argument))
        else {
            return;
        };
        let value = self.w.b.value(Op::Load, ty, &[argument]);
        let mut lanes = self.w.plain_lanes(value, ty);
        if let Some(source) = self.cells.place(&mut self.w, from) {
            self.cells.recall(&source, &mut lanes);
            source.read(&mut self.w, ty, &mut lanes);
        }
        self.send_to(call, &target, ty, lanes);
    }

    /// A store from an arm that has been moved before its branch.
    pub fn store_if(&mut self, store: &Inst, taken: B, decision: Decision) {
        let (pointer, value, ty) =
            (store.arg(0), store.arg(1), self.w.module.type_of(store.arg(1)));
        let old = self.w.b.value(Op::Load, ty, &[pointer]);
        let condition = match self.w.plan.shapes.parts(ty) {
            0 => taken.0,
            count => {
                let bools = self.w.b.vector_type(self.w.b.bool, count);
                self.w.b.value(Op::CompositeConstruct, bools, &vec![taken.0; count as usize])
            }
        };
        let new = self.w.b.value(Op::Select, ty, &[condition, value, old]);
        self.w.b.void(Op::Store, &[pointer, new]);
        let (mut yes, no) = (self.w.lanes(value), self.loaded(store, pointer, old, &[]));
        self.narrow_as_pointee(store, pointer, ty, &mut yes);
        let mut lanes = self.w.plain_lanes(new, ty);
        for ((lane, yes), no) in lanes.iter_mut().zip(&yes).zip(&no) {
            lane.shadow = self.w.choose_always(decision, yes, no);
        }
        self.stored(store, pointer, lanes, &[]);
    }
}
