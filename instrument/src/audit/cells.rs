//! Shadows in memory. A variable's shadow is a flat array with one uvec4 *cell* per leaf.

use rspirv::spirv::{MemoryAccess, Op, StorageClass};

use super::Pass;
use super::lanes::{Integer, Lane, Shadow};
use super::math::{Decision, Num, Ref, Width};
use super::plan::influence;
use crate::emit::{B, F, U};
use crate::module::{Id, Scalar};

/// The shadow of a variable, phi, parameter or function result.
#[derive(Clone, Copy, Debug)]
pub struct Cells {
    pub variable: Id,
    pub class: StorageClass,
    pub len: u32,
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

/// What a cell holds.
#[derive(Clone, Copy, Debug)]
pub enum Encoding {
    /// A 16-bit float needs only an f32 as its reference.
    Float {
        half: bool,
    },
    Int {
        short: bool,
    },
    Bool,
}

/// The memory operands of an access to a cell, from those of the real access.
pub fn access_like(operands: &[u32]) -> Vec<u32> {
    let Some((&mask, rest)) = operands.split_first() else { return Vec::new() };
    let aligned = MemoryAccess::ALIGNED.bits();
    std::iter::once(mask & !aligned)
        .chain(rest.iter().copied().skip(usize::from(mask & aligned != 0)))
        .collect()
}

impl Pass<'_> {
    /// The cells of `owner`, which are made at their first use.
    pub fn cells(&mut self, owner: Id, ty: Id, class: StorageClass) -> Cells {
        if let Some(&cells) = self.cells.get(&owner) {
            return cells;
        }
        let len = self.shapes.count(ty);
        // lavapipe compares each store with every global that has been written, so calls share theirs.
        let carrier = self.carriers.get(&owner).map(|&carrier| (carrier, len));
        if let Some(&cells) = carrier.and_then(|carrier| self.carried_cells.get(&carrier)) {
            return *self.cells.entry(owner).or_insert(cells);
        }
        let array = if len == 1 {
            self.cell_type()
        } else {
            let (cell, length) = (self.cell_type(), self.b.lit::<U>(len));
            self.b.ty(Op::TypeArray, &[cell, length.0])
        };
        let cells = Cells { variable: self.b.variable(class, array), class, len };
        match class {
            StorageClass::Function => {}
            StorageClass::Workgroup => self.shared_cells.push((owner, cells.variable)),
            _ => self.private_variables.push(cells.variable),
        }
        self.carried_cells.extend(carrier.map(|carrier| (carrier, cells)));
        *self.cells.entry(owner).or_insert(cells)
    }

    /// The place of a phi, parameter or function result, if it has shadows.
    pub fn place_of(&mut self, owner: Id, class: StorageClass) -> Option<Place> {
        let ty = self.module.type_of(owner);
        (self.plan.has_shadow(owner)
            && self.shapes.is_small(ty)
            && self.shapes.leaves(ty).iter().any(|leaf| leaf.scalar.is_some()))
        .then(|| Place {
            cells: self.cells(owner, ty, class),
            first: 0,
            offset: None,
            is_global: false,
            relaxed: self.module.is_relaxed(owner),
            disguised: self.plan.influence(owner) & influence::DISGUISED != 0,
            access: Vec::new(),
        })
    }

    pub fn cell_type(&mut self) -> Id {
        self.b.vector_type(self.b.u32, 4)
    }

    fn cell_pointer(&mut self, place: &Place, leaf: u32) -> Id {
        let Cells { variable, class, len } = place.cells;
        if len == 1 {
            return variable;
        }
        let mut index = self.b.lit(place.first.saturating_add(leaf));
        if let Some(offset) = place.offset {
            index = self.b.iadd(offset, index);
        }
        // An index that is out of bounds must not spoil the application's other variables.
        let (index, cell) = (self.b.umin(index, len - 1), self.cell_type());
        let pointer = self.b.pointer_type(class, cell);
        self.b.value(Op::AccessChain, pointer, &[variable, index.0])
    }

    fn encodings(&mut self, place: &Place, ty: Id) -> Vec<Option<Encoding>> {
        let checks = self.config.checks;
        let leaves = self.shapes.leaves(ty);
        let encodings = leaves.iter().map(|leaf| {
            let relaxed = checks.mediump && (place.relaxed || leaf.relaxed);
            Some(match leaf.scalar? {
                Scalar::Float(16) => Encoding::Float { half: checks.f16 },
                Scalar::Float(32) => Encoding::Float { half: relaxed },
                Scalar::Int { bits: bits @ (16 | 32), .. } if place.disguised => {
                    Encoding::Float { half: bits == 16 && checks.f16 }
                }
                Scalar::Int { bits: 32, .. } => Encoding::Int { short: relaxed },
                Scalar::Bool => Encoding::Bool,
                _ => return None,
            })
        });
        encodings.collect()
    }

    /// Lanes that go to a RelaxedPrecision place must have been narrowed.
    pub fn write_cells(&mut self, place: &Place, ty: Id, lanes: &[Lane]) {
        for ((leaf, lane), encoding) in (0..).zip(lanes).zip(self.encodings(place, ty)) {
            if let Some(encoding) = encoding {
                let (cell, pointer) = (self.pack(lane, encoding), self.cell_pointer(place, leaf));
                self.b.void(Op::Store, &[&[pointer, cell], place.access.as_slice()].concat());
            }
        }
    }

    /// Gives the lanes that have no shadow yet the one in their cell.
    pub fn read_cells(&mut self, place: &Place, ty: Id, lanes: &mut [Lane]) {
        for ((leaf, lane), encoding) in (0..).zip(lanes).zip(self.encodings(place, ty)) {
            if let (None, Some(encoding)) = (lane.shadow, encoding) {
                let (pointer, ty) = (self.cell_pointer(place, leaf), self.cell_type());
                let cell =
                    self.b.value(Op::Load, ty, &[&[pointer], place.access.as_slice()].concat());
                lane.shadow = Some(self.unpack(cell, encoding));
            }
        }
    }

    /// The words are the narrow value, the tag, and one or two of the reference.
    pub fn pack(&mut self, lane: &Lane, encoding: Encoding) -> Id {
        let zero: U = self.b.lit(0);
        let words: Vec<U> = match encoding {
            Encoding::Float { half } => {
                let number = self.number(lane);
                let mut narrow = self.b.bits(number.narrow);
                // A compiler that follows a zero into a product may take Inf * 0 to be 0.
                if self.b.is_known_zero(number.narrow) {
                    let unknown = self.opaque_zero();
                    narrow = self.b.xor(narrow, unknown);
                }
                let mut words = vec![narrow, number.tag];
                words.extend(self.reference_words(number.reference, half));
                words
            }
            Encoding::Int { .. } => {
                let integer = self.integer(lane);
                vec![integer.narrow, integer.tag, integer.reference, zero]
            }
            Encoding::Bool => {
                let decision = self.decision(lane);
                let [narrow, reference] =
                    [decision.narrow, decision.reference].map(|side| self.b.select(side, 1, 0));
                vec![narrow, decision.tag, reference, zero]
            }
        };
        let (ty, words) = (self.cell_type(), words.iter().map(|word| word.0).collect::<Vec<_>>());
        self.b.value(Op::CompositeConstruct, ty, &words)
    }

    fn reference_words(&mut self, reference: Ref, narrow: bool) -> Vec<U> {
        let width = if narrow { Width::Single } else { self.width };
        let mut math = self.bare_math();
        let parts = match width {
            Width::Single => [math.peek(reference), math.b.lit(0.0)],
            Width::Pair => [math.high(reference), math.low(reference)],
            Width::Double => {
                let (double, pair) = (math.double(reference), self.b.vector_type(self.b.u32, 2));
                return vec![U(self.b.pure(Op::Bitcast, pair, &[double]))];
            }
        };
        parts.map(|part| self.b.bits(part)).to_vec()
    }

    pub fn unpack(&mut self, cell: Id, encoding: Encoding) -> Shadow {
        let [value, tag, first] = [0, 1, 2].map(|index| U(self.b.extract(self.b.u32, cell, index)));
        let narrow = match encoding {
            Encoding::Float { half } => half,
            Encoding::Int { short } => {
                return Shadow::Int(Integer { narrow: value, reference: first, tag, short });
            }
            Encoding::Bool => {
                let [narrow, reference]: [B; 2] = [value, first].map(|word| self.b.ine(word, 0));
                return Shadow::Bool(Decision { narrow, reference, tag });
            }
        };
        let reference = match if narrow { Width::Single } else { self.width } {
            Width::Single => Ref::Open(self.b.float(first)),
            Width::Pair => {
                let second = U(self.b.extract(self.b.u32, cell, 3));
                Ref::Pair(self.b.float(first), self.b.float(second))
            }
            Width::Double => {
                let (pair, double) = (self.b.vector_type(self.b.u32, 2), self.b.f64());
                let words = self.b.value(Op::VectorShuffle, pair, &[cell, cell, 2, 3]);
                Ref::Double(self.b.pure(Op::Bitcast, double, &[words]))
            }
        };
        let value: F = self.b.float(value);
        Shadow::Float(Num { narrow: value, reference, tag, half: narrow, exact: false })
    }
}
