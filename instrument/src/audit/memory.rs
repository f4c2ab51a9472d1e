//! Loads and stores.

use rspirv::spirv::{Op, StorageClass};
use rustc_hash::FxHashMap;
use ulpscope_trace::table::{Operation, RestartReason};

use super::Pass;
use super::cells::{Place, access_like};
use super::lanes::Lane;
use super::outputs::Store;
use super::plan::influence;
use crate::emit::U;
use crate::module::{Id, Inst, Scalar, Type};

/// What a variable is known to hold, within one block.
#[derive(Default)]
pub struct Contents {
    /// By leaf.
    lanes: FxHashMap<u32, Lane>,
    /// Any call may change it.
    pub is_global: bool,
}

impl Pass<'_> {
    /// The cells behind a pointer, if its variable has shadows.
    pub fn place(&mut self, pointer: Id) -> Option<Place> {
        let (root, indices) = self.module.pointer_path(pointer);
        let (class, mut ty) = self.module.pointer(root).filter(|_| self.plan.has_shadow(root))?;
        let is_global = class != StorageClass::Function;
        let class = match (self.module.op(root), class) {
            (Op::Variable, StorageClass::Function | StorageClass::Workgroup) => class,
            (Op::Variable, StorageClass::Private | StorageClass::Output) => StorageClass::Private,
            // The caller fills these.
            (Op::FunctionParameter, StorageClass::Function) if self.shapes.is_small(ty) => {
                StorageClass::Private
            }
            _ => return None,
        };
        let (cells, relaxed) =
            (self.cells(root, ty, class), self.module.is_pointee_relaxed(pointer));
        let disguised = self.plan.influence(root) & influence::DISGUISED != 0;
        let mut place = Place {
            cells,
            first: 0,
            offset: None,
            is_global,
            relaxed,
            disguised,
            access: Vec::new(),
        };
        for index in indices {
            // The elements of a cooperative matrix have no cells.
            if self.shapes.parts(ty) == 0 {
                return None;
            }
            let constant = self.module.constant(index);
            let (first, part) = self.shapes.part(ty, constant.unwrap_or(0) as u32);
            (place.first, ty) = (place.first.saturating_add(first), part);
            if constant.is_none() {
                let index = self.index(index);
                let step = self.b.imul(index, self.shapes.count(part));
                place.offset = Some(place.offset.map_or(step, |offset| self.b.iadd(offset, step)));
            }
        }
        Some(place)
    }

    /// An integer of any type as a u32.
    pub fn index(&mut self, id: Id) -> U {
        U(match self.module.scalar_of(id) {
            _ if self.module.type_of(id) == self.b.u32 => id,
            Some(Scalar::Int { bits: 32, .. }) => self.b.pure(Op::Bitcast, self.b.u32, &[id]),
            _ => self.b.pure(Op::UConvert, self.b.u32, &[id]),
        })
    }

    /// The lanes of `value`, which has just been loaded through `pointer`.
    pub fn loaded(&mut self, inst: &Inst, pointer: Id, value: Id, access: &[u32]) -> Vec<Lane> {
        let ty = self.module.pointer(pointer).map_or(inst.ty, |(_, pointee)| pointee);
        let mut lanes = self.plain_lanes(value, ty);
        if let Some(place) = self.place(pointer) {
            let place = Place { access: access_like(access), ..place };
            if lanes.is_empty() {
                self.restart(inst, RestartReason::TooLarge);
            }
            self.recall(&place, &mut lanes);
            self.read_cells(&place, ty, &mut lanes);
            self.remember(&place, &lanes);
        }
        self.follow_indices(inst, pointer, &mut lanes);
        self.narrow_as_pointee(inst, pointer, ty, &mut lanes);
        lanes
    }

    /// Narrows lanes of type `ty` as far as what `pointer` points at is RelaxedPrecision.
    pub fn narrow_as_pointee(&mut self, inst: &Inst, pointer: Id, ty: Id, lanes: &mut [Lane]) {
        self.narrow(inst, Operation::Narrow, ty, lanes, self.module.is_pointee_relaxed(pointer));
    }

    /// Shadows or judges a store of `lanes` through `pointer`.
    pub fn stored(&mut self, inst: &Inst, pointer: Id, mut lanes: Vec<Lane>, access: &[u32]) {
        let Some((class, ty)) = self.module.pointer(pointer) else {
            // An untyped pointer leads to memory that others share.
            return self.judge_stored(inst.offset, Vec::new(), false, &lanes);
        };
        self.judge_indices(inst, pointer);
        let place = self.place(pointer);
        let local = matches!(class, StorageClass::Function | StorageClass::Private);
        if place.is_none() && local {
            return;
        }
        self.narrow_as_pointee(inst, pointer, ty, &mut lanes);
        let Some(place) = place else {
            let group = self.data_behind(pointer);
            return self.judge_stored(inst.offset, group, class == StorageClass::Output, &lanes);
        };
        if class == StorageClass::Output {
            let reach = if place.offset.is_some() {
                self.indexed_leaves(pointer)
            } else {
                lanes.len() as u32
            };
            let end = place.first.saturating_add(reach);
            let is_computed = lanes.iter().any(|lane| self.constant_of(lane).is_none());
            self.output_stores
                .entry(place.cells.variable)
                .or_default()
                .push((place.first..end, Store { is_computed, offset: inst.offset }));
        }
        let place = Place { access: access_like(access), ..place };
        self.write_cells(&place, ty, &lanes);
        if place.offset.is_some() {
            self.block.contents.remove(&place.cells.variable);
        }
        self.remember(&place, &lanes);
    }

    /// The leaves of the outermost array that a pointer has a dynamic index into.
    fn indexed_leaves(&self, pointer: Id) -> u32 {
        let (root, indices) = self.module.pointer_path(pointer);
        let whole = self.module.pointer(root).map_or(0, |(_, pointee)| pointee);
        let fixed = indices.iter().map_while(|&index| self.module.constant(index));
        self.shapes.count(fixed.fold(whole, |ty, index| self.module.part_type(ty, index as u32)))
    }

    pub fn copy_memory(&mut self, inst: &Inst) {
        let (target, source) = (inst.arg(0), inst.arg(1));
        let Some((class, ty)) =
            self.module.pointer(source).filter(|&(_, ty)| self.shapes.is_small(ty))
        else {
            return;
        };
        let copied = if class == StorageClass::PhysicalStorageBuffer { target } else { source };
        if self.place(target).is_some() || self.place(source).is_some() {
            let value = self.b.value(Op::Load, ty, &[copied]);
            let lanes = self.loaded(inst, source, value, &[]);
            self.stored(inst, target, lanes, &[]);
        }
    }

    /// Starts the shadow of a variable from its initializer.
    pub fn initialize(&mut self, variable: &Inst) {
        let initializer = variable.arg(1);
        if initializer != 0
            && self.module.op(initializer) != Op::ConstantNull
            && self.plan.has_shadow(variable.id)
        {
            let lanes = self.lanes(initializer);
            self.stored(variable, variable.id, lanes, &[]);
        }
    }

    /// Names the data that a pointer reaches: one member of one variable, in every array element.
    fn data_behind(&self, pointer: Id) -> Vec<u32> {
        let (root, indices) = self.module.pointer_path(pointer);
        let mut ty = self.module.pointer(root).map_or(0, |(_, pointee)| pointee);
        let mut name = vec![if self.module.op(root) == Op::Variable { root } else { ty }];
        for index in indices {
            let index = self.module.constant(index).unwrap_or(0) as u32;
            if let Type::Struct(_) = self.module.ty(ty) {
                name.push(index);
            }
            ty = self.module.part_type(ty, index);
        }
        name
    }

    /// Within a block, a load gives the very lanes that were stored, with all that is known of them.
    pub fn recall(&mut self, place: &Place, lanes: &mut [Lane]) {
        let Some(known) =
            self.block.contents.get(&place.cells.variable).filter(|_| place.offset.is_none())
        else {
            return;
        };
        for (leaf, lane) in (place.first..=u32::MAX).zip(lanes) {
            *lane = known
                .lanes
                .get(&leaf)
                .copied()
                .filter(|known| known.scalar == lane.scalar)
                .unwrap_or(*lane);
        }
    }

    fn remember(&mut self, place: &Place, lanes: &[Lane]) {
        if place.offset.is_none() && place.cells.class != StorageClass::Workgroup {
            let known = self.block.contents.entry(place.cells.variable).or_default();
            known.is_global = place.is_global;
            known.lanes.extend((place.first..=u32::MAX).zip(lanes.iter().copied()));
        }
    }

    pub fn forget_contents(&mut self, variable: Id) {
        if let Some(cells) = self.cells.get(&variable) {
            self.block.contents.remove(&cells.variable);
        }
    }
}
