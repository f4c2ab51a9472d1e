//! Loads, stores and atomics in the debug buffer.

use std::ops::Range;

use rspirv::spirv::{Capability, Decoration, MemoryAccess, MemoryModel, Op, Scope, StorageClass};

use crate::emit::{B, Builder, Operand, U};
use crate::module::Id;

/// How much one load takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Loads {
    Quads,
    /// Two words, as an f64.
    Pairs,
    Words,
}

/// How memory is reached from an address.
#[derive(Clone, Copy)]
pub struct Access {
    /// The type of a pointer to the memory as uvec4. With no buffer addresses it is a variable that
    /// holds all of the memory.
    quads: Id,
    /// The type of that variable.
    variable_type: Id,
    /// The type of a pointer to the same memory as dvec2.
    pairs: Option<Id>,
    class: StorageClass,
    loads: Loads,
    scope: Scope,
}

/// Memory as an array of uvec4.
#[derive(Clone, Copy)]
pub struct Memory {
    access: Access,
    address: [U; 2],
    /// Added to the index of every quad.
    first: U,
}

/// Declares a block with an array of 16-byte vectors.
pub fn block_of(b: &mut Builder, scalar: Id, count: u32) -> Id {
    let vector = b.vector_type(scalar, count);
    let array = b.global(Op::TypeRuntimeArray, 0, &[vector]);
    b.decorate(array, Decoration::ArrayStride, &[16]);
    let block = b.global(Op::TypeStruct, 0, &[array]);
    b.decorate(block, Decoration::Block, &[]);
    b.decorate_member(block, 0, Decoration::Offset, &[0]);
    block
}

impl Access {
    pub fn by_address(b: &mut Builder, loads: Loads) -> Access {
        let class = StorageClass::PhysicalStorageBuffer;
        b.require(Capability::PhysicalStorageBufferAddresses);
        b.require_extension("SPV_KHR_physical_storage_buffer");
        let pointer = |b: &mut Builder, scalar, count| {
            let block = block_of(b, scalar, count);
            b.pointer_type(class, block)
        };
        let pairs = (loads == Loads::Pairs).then(|| {
            let double = b.f64();
            pointer(b, double, 2)
        });
        Access {
            quads: pointer(b, b.u32, 4),
            variable_type: 0,
            pairs,
            class,
            loads,
            scope: scope(b),
        }
    }

    /// `variable` is a storage buffer whose `block` is a [`block_of`] uvec4.
    pub fn within(b: &mut Builder, (variable, block): (Id, Id), loads: Loads) -> Access {
        Access {
            quads: variable,
            variable_type: b.pointer_type(StorageClass::StorageBuffer, block),
            pairs: None,
            class: StorageClass::StorageBuffer,
            loads,
            scope: scope(b),
        }
    }

    pub fn uses_addresses(self) -> bool {
        self.class == StorageClass::PhysicalStorageBuffer
    }

    /// The memory from so many quads past an address.
    pub fn at(self, b: &mut Builder, address: [U; 2], skipped: u32) -> Memory {
        let mut first = b.lit(skipped);
        if !self.uses_addresses() {
            let quads = b.shr(address[0], 4);
            first = b.iadd(first, quads);
        }
        Memory { access: self, address, first }
    }
}

/// Under the Vulkan memory model, Device scope needs a feature of its own.
fn scope(b: &Builder) -> Scope {
    let mut models = b.module.globals().iter().filter(|inst| inst.op == Op::MemoryModel);
    if models.any(|inst| inst.arg(1) == MemoryModel::Vulkan as u32) {
        Scope::QueueFamily
    } else {
        Scope::Device
    }
}

fn load_at(b: &mut Builder, pointer: Id, access: MemoryAccess) -> U {
    U(b.value(Op::Load, b.u32, &[pointer, (access | MemoryAccess::ALIGNED).bits(), 4]))
}

impl Memory {
    pub fn select(b: &mut Builder, condition: B, yes: Memory, no: Memory) -> Memory {
        let address = [0, 1].map(|word| b.select(condition, yes.address[word], no.address[word]));
        Memory { address, first: b.select(condition, yes.first, no.first), ..yes }
    }

    /// `block` is one of the ways in which [`Access`] sees the memory.
    fn pointer(self, b: &mut Builder, mut block: Id, ty: Id, quad: U, part: Option<U>) -> Id {
        if self.access.uses_addresses() {
            let pair = b.vector_type(b.u32, 2);
            let address = b.pure(Op::CompositeConstruct, pair, &self.address.map(|word| word.0));
            block = b.pure(Op::Bitcast, block, &[address]);
        } else {
            // Our writes need no barriers, as they are atomic or go to a record of the writer's own.
            // Synchronization checks cannot know that, and call a write through the variable itself
            // a hazard between the stages of one draw.
            block = b.value(Op::CopyObject, self.access.variable_type, &[block]);
        }
        let quad = if b.known(self.first.0) == Some(0) { quad } else { b.iadd(self.first, quad) };
        let indices =
            [Some(b.lit(0)), Some(quad), part].into_iter().flatten().map(|index: U| index.0);
        let (args, pointer) = (
            Vec::from_iter([block].into_iter().chain(indices)),
            b.pointer_type(self.access.class, ty),
        );
        b.value(Op::AccessChain, pointer, &args)
    }

    fn word(self, b: &mut Builder, quad: impl Operand<U>, word: impl Operand<U>) -> Id {
        let (quad, word) = (b.lit(quad), b.lit(word));
        self.pointer(b, self.access.quads, b.u32, quad, Some(word))
    }

    /// A number that two words have in common only if they are the same, or a multiple of 16 GiB apart.
    pub fn place(self, b: &mut Builder, quad: U, word: U) -> U {
        let mut quads = b.iadd(self.first, quad);
        if self.access.uses_addresses() {
            let (low, high) = (b.shr(self.address[0], 4), b.shl(self.address[1], 28));
            quads = [low, high].into_iter().fold(quads, |sum, part| b.iadd(sum, part));
        }
        let words = b.shl(quads, 2);
        b.iadd(words, word)
    }

    /// These words of a quad; the others read as 0. Other invocations may be changing them, and
    /// every use of them bears a stale value.
    pub fn load(self, b: &mut Builder, quad: impl Operand<U>, wanted: Range<usize>) -> [U; 4] {
        let (quad, mut words) = (b.lit(quad), [b.lit(0); 4]);
        if self.access.loads == Loads::Quads {
            let whole = b.vector_type(b.u32, 4);
            let pointer = self.pointer(b, self.access.quads, whole, quad, None);
            let all = b.value(Op::Load, whole, &[pointer, MemoryAccess::ALIGNED.bits(), 16]);
            wanted.for_each(|word| words[word] = U(b.extract(b.u32, all, word as u32)));
            return words;
        }
        let mut word = wanted.start;
        while word < wanted.end {
            let is_pair = word.is_multiple_of(2) && word + 1 < wanted.end;
            if let Some(pairs) = self.access.pairs.filter(|_| is_pair) {
                words[word..word + 2].copy_from_slice(&self.load_pair(
                    b,
                    pairs,
                    quad,
                    word as u32 / 2,
                ));
                word += 2;
            } else {
                words[word] = self.load_word(b, quad, word as u32);
                word += 1;
            }
        }
        words
    }

    /// Half a quad, from memory that is seen as dvec2.
    fn load_pair(self, b: &mut Builder, pairs: Id, quad: U, half: u32) -> [U; 2] {
        let (double, two, half) = (b.f64(), b.vector_type(b.u32, 2), b.lit(half));
        let pointer = self.pointer(b, pairs, double, quad, Some(half));
        let pair = b.value(Op::Load, double, &[pointer, MemoryAccess::ALIGNED.bits(), 8]);
        let pair = b.pure(Op::Bitcast, two, &[pair]);
        [0, 1].map(|index| U(b.extract(b.u32, pair, index)))
    }

    pub fn load_word(self, b: &mut Builder, quad: impl Operand<U>, word: impl Operand<U>) -> U {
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
        let [scope, relaxed, value]: [U; 3] =
            [b.lit(self.access.scope as u32), b.lit(0), b.lit(value)];
        U(if op == Op::AtomicCompareExchange {
            // Takes the word if it is 0.
            b.value(op, b.u32, &[pointer, scope.0, relaxed.0, relaxed.0, value.0, relaxed.0])
        } else {
            b.value(op, b.u32, &[pointer, scope.0, relaxed.0, value.0])
        })
    }
}
