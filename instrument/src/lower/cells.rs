//! Shadows in memory. A variable's shadow is a flat array with one uvec4 *cell* per leaf.

use rspirv::spirv::{MemoryAccess, Op, StorageClass};
use rustc_hash::FxHashMap;

use super::lanes::Lane;
use super::packing::Packing;
use super::quirks::{CallCell, call_cell};
use super::writer::Writer;
use crate::emit::U;
use crate::module::{Id, Scalar};
use crate::plan::influence;

/// The shadow of a variable, phi, parameter or function result.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    pub variable: Id,
    pub class: StorageClass,
    pub len: u32,
    /// In workgroup memory, a variable with the [guard](Writer::guard) of each cell.
    pub guards: Option<Id>,
}

/// Where the cells of one value start.
#[derive(Clone, Debug)]
pub struct Place {
    pub cells: Cells,
    pub first: u32,
    /// Added to `first`, from indices that are not constant.
    pub offset: Option<U>,
    /// Other functions can name it.
    pub is_global: bool,
    /// All that lies here is RelaxedPrecision.
    pub relaxed: bool,
    /// Its integers are the bits of floats.
    pub disguised: bool,
    /// Memory operands, which order accesses to workgroup memory.
    pub access: Vec<u32>,
}

/// The memory operands of an access to a cell, from those of the real access.
pub fn access_like(operands: &[u32]) -> Vec<u32> {
    let Some((&mask, rest)) = operands.split_first() else { return Vec::new() };
    let aligned = MemoryAccess::ALIGNED.bits();
    std::iter::once(mask & !aligned)
        .chain(rest.iter().copied().skip(usize::from(mask & aligned != 0)))
        .collect()
}

/// What a variable is known to hold, within one block.
#[derive(Default)]
struct Contents {
    /// By leaf.
    lanes: FxHashMap<u32, Lane>,
    /// Any call may change it.
    is_global: bool,
}

/// The cells of a module, and what they are known to hold in the current block.
#[derive(Default)]
pub struct CellStore {
    by_owner: FxHashMap<Id, Cells>,
    /// Those that cross calls, by their use and length.
    of_calls: FxHashMap<(CallCell, u32), Cells>,
    /// By the variable of their cells.
    contents: FxHashMap<Id, Contents>,
    /// Each workgroup variable that has cells, with each variable that was added for it.
    pub shared: Vec<(Id, Id)>,
}

impl CellStore {
    /// The cells of `owner`, which are made at their first use.
    fn cells(&mut self, w: &mut Writer, owner: Id, ty: Id, class: StorageClass) -> Cells {
        if let Some(&cells) = self.by_owner.get(&owner) {
            return cells;
        }
        let len = w.plan.shapes.count(ty);
        let call_cell = call_cell(w.plan, owner).map(|call_cell| (call_cell, len));
        let cells = call_cell
            .and_then(|call_cell| self.of_calls.get(&call_cell).copied())
            .unwrap_or_else(|| {
                let (cell, length) = (w.cell_type(), w.b.lit::<U>(len));
                let array = if len == 1 { cell } else { w.b.ty(Op::TypeArray, &[cell, length.0]) };
                let variable = match class {
                    StorageClass::Private => w.state.variable(&mut w.b, array),
                    _ => w.b.variable(class, array),
                };
                let guards = (class == StorageClass::Workgroup).then(|| {
                    let words = if len == 1 {
                        w.b.u32
                    } else {
                        w.b.ty(Op::TypeArray, &[w.b.u32, length.0])
                    };
                    w.b.variable(class, words)
                });
                self.shared
                    .extend(guards.into_iter().flat_map(|it| [(owner, variable), (owner, it)]));
                Cells { variable, class, len, guards }
            });
        self.of_calls.extend(call_cell.map(|call_cell| (call_cell, cells)));
        *self.by_owner.entry(owner).or_insert(cells)
    }

    /// The place of a phi, parameter or function result, if it has shadows.
    pub fn place_of(&mut self, w: &mut Writer, owner: Id) -> Option<Place> {
        let (ty, plan) = (w.module.type_of(owner), w.plan);
        let class = if w.module.op(owner) == Op::Phi {
            StorageClass::Function
        } else {
            StorageClass::Private
        };
        let has_cells = plan.shadows.has_shadow(owner)
            && plan.shapes.leaves(ty).iter().any(|leaf| leaf.scalar.is_some());
        has_cells.then(|| Place {
            cells: self.cells(w, owner, ty, class),
            first: 0,
            offset: None,
            is_global: false,
            relaxed: w.module.is_relaxed(owner),
            disguised: plan.shadows.influence(owner) & influence::DISGUISED != 0,
            access: Vec::new(),
        })
    }

    /// The cells behind a pointer, if its variable has shadows.
    pub fn place(&mut self, w: &mut Writer, pointer: Id) -> Option<Place> {
        let (root, indices) = w.module.pointer_path(pointer);
        let (declared, mut ty) = w.module.pointer(root)?;
        let class = w.plan.shadows.storage(w.module, &w.plan.shapes, root)?;
        let (is_global, relaxed) =
            (declared != StorageClass::Function, w.module.is_pointee_relaxed(pointer));
        let cells = self.cells(w, root, ty, class);
        let disguised = w.plan.shadows.influence(root) & influence::DISGUISED != 0;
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
            if w.plan.shapes.parts(ty) == 0 {
                return None;
            }
            let constant = w.module.constant(index);
            let (first, part) = w.plan.shapes.part(ty, constant.unwrap_or(0) as u32);
            (place.first, ty) = (place.first.saturating_add(first), part);
            if constant.is_none() {
                let index = w.index(index);
                let step = w.b.imul(index, w.plan.shapes.count(part));
                place.offset = Some(place.offset.map_or(step, |offset| w.b.iadd(offset, step)));
            }
        }
        Some(place)
    }

    /// Within a block, a load gives the very lanes that were stored, with all that is known of them.
    pub fn recall(&self, place: &Place, lanes: &mut [Lane]) {
        let Some(known) =
            self.contents.get(&place.cells.variable).filter(|_| place.offset.is_none())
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

    /// Notes what a place holds now. An access at a dynamic index may have changed any part of it.
    pub fn remember(&mut self, place: &Place, lanes: &[Lane], is_written: bool) {
        if place.offset.is_none() && place.cells.class != StorageClass::Workgroup {
            let known = self.contents.entry(place.cells.variable).or_default();
            known.is_global = place.is_global;
            known.lanes.extend((place.first..=u32::MAX).zip(lanes.iter().copied()));
        } else if is_written {
            self.contents.remove(&place.cells.variable);
        }
    }

    pub fn forget(&mut self, variable: Id) {
        if let Some(cells) = self.by_owner.get(&variable) {
            self.contents.remove(&cells.variable);
        }
    }

    pub fn forget_globals(&mut self) {
        self.contents.retain(|_, contents| !contents.is_global);
    }

    pub fn begin_block(&mut self) {
        self.contents = FxHashMap::default();
    }
}

impl Place {
    /// Lanes that go to a RelaxedPrecision place must have been narrowed.
    pub fn write(&self, w: &mut Writer, ty: Id, lanes: &[Lane]) {
        for ((leaf, lane), packing) in (0..).zip(lanes).zip(self.packings(w, ty)) {
            if let Some(packing) = packing {
                let (cell, ty) = (w.pack(lane, packing), w.cell_type());
                self.store(w, (self.cells.variable, ty), leaf, cell);
                if let Some(guards) = self.cells.guards {
                    let guard = w.guard(lane, packing, cell);
                    self.store(w, (guards, w.b.u32), leaf, guard.0);
                }
            }
        }
    }

    /// Gives the lanes that have no shadow yet the one in their cell.
    pub fn read(&self, w: &mut Writer, ty: Id, lanes: &mut [Lane]) {
        for ((leaf, lane), packing) in (0..).zip(lanes).zip(self.packings(w, ty)) {
            if let (None, Some(packing)) = (lane.shadow, packing) {
                let ty = w.cell_type();
                let mut cell = self.load(w, (self.cells.variable, ty), leaf);
                if let Some(guards) = self.cells.guards {
                    let guard = U(self.load(w, (guards, w.b.u32), leaf));
                    cell = w.restarted_unless(guard, lane, packing, cell);
                }
                lane.shadow = Some(w.unpack(cell, packing));
            }
        }
    }

    /// `array` is a variable, and the type that it has for each leaf.
    fn store(&self, w: &mut Writer, array: (Id, Id), leaf: u32, value: Id) {
        let pointer = self.pointer(w, array, leaf);
        w.b.void(Op::Store, &[&[pointer, value], self.access.as_slice()].concat());
    }

    fn load(&self, w: &mut Writer, array: (Id, Id), leaf: u32) -> Id {
        let pointer = self.pointer(w, array, leaf);
        w.b.value(Op::Load, array.1, &[&[pointer], self.access.as_slice()].concat())
    }

    fn pointer(&self, w: &mut Writer, (variable, ty): (Id, Id), leaf: u32) -> Id {
        let Cells { class, len, .. } = self.cells;
        if len == 1 {
            return variable;
        }
        let mut index = w.b.lit(self.first.saturating_add(leaf));
        if let Some(offset) = self.offset {
            index = w.b.iadd(offset, index);
        }
        // An index that is out of bounds must not spoil the application's other variables.
        let (index, pointer) = (w.b.umin(index, len - 1), w.b.pointer_type(class, ty));
        w.b.value(Op::AccessChain, pointer, &[variable, index.0])
    }

    fn packings(&self, w: &mut Writer, ty: Id) -> Vec<Option<Packing>> {
        let checks = w.plan.config.checks;
        let leaves = w.plan.shapes.leaves(ty);
        let packings = leaves.iter().map(|leaf| {
            let relaxed = checks.mediump && (self.relaxed || leaf.relaxed);
            Some(match leaf.scalar? {
                Scalar::Float(16) => Packing::Float { half: checks.f16 },
                Scalar::Float(32) => Packing::Float { half: relaxed },
                Scalar::Int { bits: bits @ (16 | 32), .. } if self.disguised => {
                    Packing::Float { half: bits == 16 && checks.f16 }
                }
                Scalar::Int { bits: 32, .. } => Packing::Int { short: relaxed },
                Scalar::Bool => Packing::Bool,
                _ => return None,
            })
        });
        packings.collect()
    }
}
