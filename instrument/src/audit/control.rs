//! Shadows across blocks and calls.

use rspirv::spirv::{Capability, Decoration, Op, StorageClass};
use ulpscope_trace::model::Stage;
use ulpscope_trace::table::Operation;

use super::Pass;
use super::cells::Place;
use super::lanes::{Lane, Shadow};
use super::math::Decision;
use crate::emit::B;
use crate::module::{EntryPoint, Id, Inst, Module, Scalar, Type};
use ulpscope_graph::diamonds::Diamond;

pub fn phis_of<'m>(module: &'m Module<'m>, label: Id) -> impl Iterator<Item = &'m Inst<'m>> {
    let start = module
        .def(label)
        .and_then(|label| module.index_at(label.offset))
        .map_or(module.insts.len(), |index| index + 1);
    let semantic = module.insts[start..].iter().filter(|inst| !module.is_non_semantic(inst));
    semantic.take_while(|inst| inst.op == Op::Phi)
}

impl Pass<'_> {
    /// The lanes of a phi, parameter or call, from the cells of `owner`.
    pub fn receive(&mut self, inst: &Inst, owner: Id, class: StorageClass) -> Vec<Lane> {
        let mut lanes = self.plain_lanes(inst.id, inst.ty);
        if let Some(place) = self.place_of(owner, class) {
            self.read_cells(&place, inst.ty, &mut lanes);
        }
        lanes
    }

    /// Hands lanes to the phi, parameter or function `owner`. `inst` is blamed if that narrows them.
    pub fn send(&mut self, inst: &Inst, owner: Id, class: StorageClass, lanes: Vec<Lane>) {
        if let Some(place) = self.place_of(owner, class) {
            self.send_to(inst, &place, self.module.type_of(owner), lanes);
        }
    }

    fn send_to(&mut self, inst: &Inst, place: &Place, ty: Id, mut lanes: Vec<Lane>) {
        self.narrow(inst, Operation::Narrow, ty, &mut lanes, place.relaxed);
        self.write_cells(place, ty, &lanes);
    }

    pub fn before_call(&mut self, call: &Inst) {
        for (argument, parameter) in self.arguments(call) {
            if self.module.pointer(argument).is_none() {
                let lanes = self.lanes(argument);
                self.send(call, parameter, StorageClass::Private, lanes);
            } else {
                self.copy_cells(call, argument, argument, parameter);
            }
        }
        // Where the callee may end the invocation, what came before has to be captured by then.
        let ends_early = |entry: &&EntryPoint| matches!(entry.stage, Stage::Task | Stage::AnyHit);
        if self.config.exhaustive || self.entries.iter().any(ends_early) {
            self.close_segment();
        }
    }

    pub fn after_call(&mut self, call: &Inst) -> Vec<Lane> {
        self.block.contents.retain(|_, contents| !contents.is_global);
        for (argument, parameter) in self.arguments(call) {
            if self.writes_through.contains(&parameter) {
                let root = self.module.pointer_path(argument).0;
                self.forget_contents(root);
                self.copy_cells(call, argument, parameter, argument);
            }
        }
        self.receive(call, call.arg(0), StorageClass::Private)
    }

    fn arguments(&self, call: &Inst) -> Vec<(Id, Id)> {
        let parameters =
            self.module.function(call.arg(0)).map_or(&[][..], |callee| &callee.parameters);
        call.args_from(1).iter().copied().zip(parameters.iter().copied()).collect()
    }

    /// Copies the shadows between a pointer argument and its parameter.
    fn copy_cells(&mut self, call: &Inst, argument: Id, from: Id, to: Id) {
        let (Some(target), Some((_, ty))) = (self.place(to), self.module.pointer(argument)) else {
            return;
        };
        let value = self.b.value(Op::Load, ty, &[argument]);
        let mut lanes = self.plain_lanes(value, ty);
        if let Some(source) = self.place(from) {
            self.recall(&source, &mut lanes);
            self.read_cells(&source, ty, &mut lanes);
        }
        self.send_to(call, &target, ty, lanes);
    }

    /// Sends on what the phis of the following blocks take from this one.
    pub fn leave_block(&mut self) {
        for (phi, value) in self.incoming.remove(&self.block.label).unwrap_or_default() {
            if !self.settled_phis.contains(&phi.id) {
                let lanes = self.lanes(value);
                self.send(phi, phi.id, StorageClass::Function, lanes);
            }
        }
        self.close_segment();
        self.end_pass();
    }

    /// Judges the condition of the branch with this index, or follows it down both sides.
    pub fn branch(&mut self, index: usize) {
        let module = self.module;
        let inst = &module.insts[index];
        if inst.op == Op::Switch {
            return self.judge_integers(inst, inst.arg(0));
        }
        let Some(&Lane { shadow: Some(Shadow::Bool(decision)), .. }) =
            self.lanes(inst.arg(0)).first().filter(|_| inst.op == Op::BranchConditional)
        else {
            return;
        };
        match self.diamonds.remove(&index).filter(|diamond| self.can_predicate(diamond)) {
            Some(diamond) => self.speculate(&diamond, decision),
            None => {
                let decision = self.unless_converging(inst, decision);
                self.judge_branch(inst, decision);
            }
        }
    }

    /// Whether OpSelect takes all that the arms store, in every version of SPIR-V.
    fn can_predicate(&self, diamond: &Diamond) -> bool {
        let module = self.module;
        let has_f16 = module
            .globals()
            .iter()
            .take_while(|inst| inst.op == Op::Capability)
            .any(|inst| inst.arg(0) == Capability::Float16 as u32);
        let stores = diamond
            .arms
            .iter()
            .flat_map(|arm| &module.insts[arm.clone()])
            .filter(|inst| inst.op == Op::Store);
        stores.map(|store| (store.arg(1), module.type_of(store.arg(1)))).all(|(value, ty)| {
            // A conversion with a rounding mode may only be stored.
            module.decoration(value, Decoration::FPRoundingMode).is_none()
                && matches!(module.ty(ty), Type::Scalar(_) | Type::Vector(..))
                && match module.scalar(ty) {
                    Some(Scalar::Bool | Scalar::Float(32) | Scalar::Int { bits: 32, .. }) => true,
                    Some(Scalar::Float(16)) => has_f16,
                    _ => false,
                }
        })
    }

    /// Moves both arms of a small branch before it, with their stores made conditional. Each shadow
    /// then takes its own side, and a flip counts for as much as it changes.
    fn speculate(&mut self, diamond: &Diamond, decision: Decision) {
        let module = self.module;
        let sides = [
            (B(diamond.condition), decision),
            (self.b.not(B(diamond.condition)), self.negate(decision)),
        ];
        for (arm, (taken, decision)) in diamond.arms.iter().zip(sides) {
            self.close_segment();
            self.block.guard = Some(taken);
            for inst in
                module.insts[arm.clone()].iter().filter(|inst| !module.is_non_semantic(inst))
            {
                if inst.op == Op::Store {
                    self.store_if(inst, taken, decision);
                } else {
                    self.instruction(inst);
                }
                self.moved.insert(inst.offset);
            }
        }
        self.close_segment();
        self.block.guard = None;
        for phi in phis_of(module, diamond.merge) {
            let from = |label| {
                phi.args().chunks_exact(2).find(|pair| pair[1] == label).map(|pair| pair[0])
            };
            let [Some(yes), Some(no)] = diamond.arm_labels.map(from) else { continue };
            let (yes, no) = (self.lanes(yes), self.lanes(no));
            let chosen = yes
                .iter()
                .zip(&no)
                .map(|(yes, no)| Lane { shadow: self.choose_always(decision, yes, no), ..*yes });
            let lanes = chosen.collect();
            self.send(phi, phi.id, StorageClass::Function, lanes);
            self.settled_phis.insert(phi.id);
        }
    }

    fn store_if(&mut self, store: &Inst, taken: B, decision: Decision) {
        let (pointer, value, ty) = (store.arg(0), store.arg(1), self.module.type_of(store.arg(1)));
        let old = self.b.value(Op::Load, ty, &[pointer]);
        let condition = match self.shapes.parts(ty) {
            0 => taken.0,
            count => {
                let bools = self.b.vector_type(self.b.bool, count);
                self.b.value(Op::CompositeConstruct, bools, &vec![taken.0; count as usize])
            }
        };
        let new = self.b.value(Op::Select, ty, &[condition, value, old]);
        self.b.void(Op::Store, &[pointer, new]);
        let (mut yes, no) = (self.lanes(value), self.loaded(store, pointer, old, &[]));
        self.narrow_as_pointee(store, pointer, ty, &mut yes);
        let mut lanes = self.plain_lanes(new, ty);
        for ((lane, yes), no) in lanes.iter_mut().zip(&yes).zip(&no) {
            lane.shadow = self.choose_always(decision, yes, no);
        }
        self.stored(store, pointer, lanes, &[]);
    }
}
