//! A shadow as one uvec4, which is how it is kept in memory and handed across a subgroup.

use rspirv::spirv::Op;

use super::lanes::{Lane, Shadow};
use super::writer::Writer;
use crate::emit::{B, F, U};
use crate::module::Id;
use crate::shadow::{Decision, Integer, Num, Ref, Width};

/// Odd, so that no word of a guard's sum is lost.
const GUARD_FACTOR: u32 = 0x9e37_79b1;

/// What a cell holds.
#[derive(Clone, Copy, Debug)]
pub enum Packing {
    /// A 16-bit float needs only an f32 as its reference.
    Float {
        half: bool,
    },
    Int {
        short: bool,
    },
    Bool,
}

impl Writer<'_> {
    pub fn cell_type(&mut self) -> Id {
        self.b.vector_type(self.b.u32, 4)
    }

    /// The words are the narrow value, the tag, and one or two of the reference.
    pub fn pack(&mut self, lane: &Lane, packing: Packing) -> Id {
        let zero: U = self.b.lit(0);
        let words: Vec<U> = match packing {
            Packing::Float { half } => {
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
            Packing::Int { .. } => {
                let integer = self.integer(lane);
                vec![integer.narrow, integer.tag, integer.reference, zero]
            }
            Packing::Bool => {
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

    /// A checksum of a cell, of the real value that it belongs to, and of the workgroup.
    ///
    /// Workgroup memory starts with what was left there, and a store past the end of an array may land
    /// in the cells. A cell with a wrong guard is then no shadow of its value.
    pub fn guard(&mut self, lane: &Lane, packing: Packing, cell: Id) -> U {
        let real = match packing {
            Packing::Float { .. } => {
                let value = self.real_float(lane);
                self.b.bits(value)
            }
            Packing::Int { .. } => U(self.real(lane)),
            Packing::Bool => {
                let value = B(self.real(lane));
                self.b.select(value, 1, 0)
            }
        };
        let words = [0, 1, 2, 3].map(|index| U(self.b.extract(self.b.u32, cell, index)));
        let workgroup = self.state.workgroup(&mut self.b);
        let salt = self.b.get(workgroup);
        words.into_iter().chain([real]).fold(salt, |sum, word| {
            let product = self.b.imul(sum, GUARD_FACTOR);
            self.b.iadd(product, word)
        })
    }

    /// The cell if it has this guard, and else one that starts from the lane's real value.
    pub fn restarted_unless(&mut self, guard: U, lane: &Lane, packing: Packing, cell: Id) -> Id {
        let (expected, fresh) = (self.guard(lane, packing, cell), self.pack(lane, packing));
        let holds = self.b.ieq(guard, expected);
        let words = [0, 1, 2, 3].map(|index| {
            let [kept, fresh] = [cell, fresh].map(|it| U(self.b.extract(self.b.u32, it, index)));
            self.b.select::<U>(holds, kept, fresh).0
        });
        let ty = self.cell_type();
        self.b.value(Op::CompositeConstruct, ty, &words)
    }

    pub fn unpack(&mut self, cell: Id, packing: Packing) -> Shadow {
        let [value, tag, first] = [0, 1, 2].map(|index| U(self.b.extract(self.b.u32, cell, index)));
        let narrow = match packing {
            Packing::Float { half } => half,
            Packing::Int { short } => {
                return Shadow::Int(Integer { narrow: value, reference: first, tag, short });
            }
            Packing::Bool => {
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
