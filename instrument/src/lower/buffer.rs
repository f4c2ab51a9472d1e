//! Reaches the log and the program's region by device address.

use std::ops::Range;

use rspirv::spirv::{Capability, Decoration, MemoryAccess, MemoryModel, Op, Scope, StorageClass};

use crate::emit::{Builder, Operand, U};
use crate::module::Id;

const CLASS: StorageClass = StorageClass::PhysicalStorageBuffer;

/// How much one load takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Loads {
    Quads,
    /// Two words, as an f64.
    Pairs,
    Words,
}

/// Memory as an array of uvec4.
#[derive(Clone, Copy)]
pub struct Memory {
    /// Two constants that the layer fills in.
    pub address: [Id; 2],
    block_pointer: Id,
    /// The same memory as dvec2.
    pairs: Option<Id>,
    loads: Loads,
    scope: Scope,
}

#[derive(Clone, Copy)]
pub struct Buffer {
    pub log: Memory,
    pub region: Memory,
    /// A constant that the layer fills in.
    pub program: U,
}

impl Buffer {
    pub fn new(b: &mut Builder, loads: Loads) -> Buffer {
        b.require(Capability::PhysicalStorageBufferAddresses);
        b.require_extension("SPV_KHR_physical_storage_buffer");
        let block_pointer = array_pointer(b, b.u32, 4);
        let pairs = (loads == Loads::Pairs).then(|| {
            let double = b.f64();
            array_pointer(b, double, 2)
        });
        // Under the Vulkan memory model, Device scope needs a feature of its own.
        let vulkan_model =
            b.module.globals().iter().any(|inst| {
                inst.op == Op::MemoryModel && inst.arg(1) == MemoryModel::Vulkan as u32
            });
        let scope = if vulkan_model { Scope::QueueFamily } else { Scope::Device };
        let mut blank = || b.global(Op::Constant, b.u32, &[0]);
        let [log, region] = [(); 2].map(|()| Memory {
            address: [blank(), blank()],
            block_pointer,
            pairs,
            loads,
            scope,
        });
        Buffer { log, region, program: U(blank()) }
    }

    /// In the order of [`crate::Rewritten::bind`].
    pub fn blanks(&self) -> [Id; 5] {
        [
            self.log.address[0],
            self.log.address[1],
            self.region.address[0],
            self.region.address[1],
            self.program.0,
        ]
    }
}

/// The type of a pointer to an array of 16-byte vectors.
fn array_pointer(b: &mut Builder, scalar: Id, count: u32) -> Id {
    let vector = b.vector_type(scalar, count);
    let array = b.global(Op::TypeRuntimeArray, 0, &[vector]);
    b.decorate(array, Decoration::ArrayStride, &[16]);
    let block = b.global(Op::TypeStruct, 0, &[array]);
    b.decorate(block, Decoration::Block, &[]);
    b.decorate_member(block, 0, Decoration::Offset, &[0]);
    b.pointer_type(CLASS, block)
}

fn load_at(b: &mut Builder, pointer: Id, access: MemoryAccess) -> U {
    U(b.value(Op::Load, b.u32, &[pointer, (access | MemoryAccess::ALIGNED).bits(), 4]))
}

impl Memory {
    fn pointer(self, b: &mut Builder, ty: Id, indices: &[U]) -> Id {
        let pair = b.vector_type(b.u32, 2);
        let address = b.declare(Op::ConstantComposite, pair, &self.address);
        let (block, member) = (b.pure(Op::Bitcast, self.block_pointer, &[address]), b.lit::<U>(0));
        let args: Vec<Id> =
            [block, member.0].into_iter().chain(indices.iter().map(|index| index.0)).collect();
        let pointer = b.pointer_type(CLASS, ty);
        b.value(Op::AccessChain, pointer, &args)
    }

    fn word(self, b: &mut Builder, quad: impl Operand<U>, word: impl Operand<U>) -> Id {
        let indices = [b.lit(quad), b.lit(word)];
        self.pointer(b, b.u32, &indices)
    }

    /// These words of a quad; the others read as 0. Other invocations may be changing them, and
    /// every use of them bears a stale value.
    pub fn load(self, b: &mut Builder, quad: impl Operand<U>, wanted: Range<usize>) -> [U; 4] {
        let (quad, mut words) = (b.lit(quad), [b.lit(0); 4]);
        let whole = b.vector_type(b.u32, 4);
        if self.loads == Loads::Quads {
            let pointer = self.pointer(b, whole, &[quad]);
            let all = b.value(Op::Load, whole, &[pointer, MemoryAccess::ALIGNED.bits(), 16]);
            wanted.for_each(|word| words[word] = U(b.extract(b.u32, all, word as u32)));
            return words;
        }

        let mut word = wanted.start;
        while word < wanted.end {
            let is_pair = word.is_multiple_of(2) && word + 1 < wanted.end;
            if let Some(pairs) = self.pairs.filter(|_| is_pair) {
                let pair =
                    Memory { block_pointer: pairs, ..self }.load_pair(b, quad, word as u32 / 2);
                words[word..word + 2].copy_from_slice(&pair);
                word += 2;
            } else {
                let pointer = self.word(b, quad, word as u32);
                words[word] = load_at(b, pointer, MemoryAccess::NONE);
                word += 1;
            }
        }
        words
    }

    /// Half a quad, from memory that is seen as dvec2.
    fn load_pair(self, b: &mut Builder, quad: U, half: u32) -> [U; 2] {
        let (double, two) = (b.f64(), b.vector_type(b.u32, 2));
        let indices = [quad, b.lit(half)];
        let pointer = self.pointer(b, double, &indices);
        let pair = b.value(Op::Load, double, &[pointer, MemoryAccess::ALIGNED.bits(), 8]);
        let pair = b.pure(Op::Bitcast, two, &[pair]);
        [0, 1].map(|index| U(b.extract(b.u32, pair, index)))
    }

    pub fn load_word(self, b: &mut Builder, quad: U, word: U) -> U {
        let pointer = self.word(b, quad, word);
        load_at(b, pointer, MemoryAccess::NONE)
    }

    /// A load that the compiler has to keep, and keep in its place.
    pub fn load_volatile(self, b: &mut Builder, word: u32) -> U {
        let pointer = self.word(b, word / 4, word % 4);
        load_at(b, pointer, MemoryAccess::VOLATILE)
    }

    pub fn store(self, b: &mut Builder, quad: U, word: U, value: U) {
        let pointer = self.word(b, quad, word);
        b.void(Op::Store, &[pointer, value.0, MemoryAccess::ALIGNED.bits(), 4]);
    }

    /// Gives the old value.
    pub fn atomic(
        self,
        b: &mut Builder,
        op: Op,
        quad: impl Operand<U>,
        word: impl Operand<U>,
        value: impl Operand<U>,
    ) -> U {
        let pointer = self.word(b, quad, word);
        let [scope, relaxed, value]: [U; 3] = [b.lit(self.scope as u32), b.lit(0), b.lit(value)];
        U(if op == Op::AtomicCompareExchange {
            // Takes the word if it is 0.
            b.value(op, b.u32, &[pointer, scope.0, relaxed.0, relaxed.0, value.0, relaxed.0])
        } else {
            b.value(op, b.u32, &[pointer, scope.0, relaxed.0, value.0])
        })
    }
}
