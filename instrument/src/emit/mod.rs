//! Writes a new module: the original's globals with additions, and new function bodies.

mod assemble;
mod control;
mod grid;
pub mod half;
mod known;
mod scalar;
pub mod steps;

use std::collections::hash_map::Entry;

pub use control::{Quad, Register};

pub use known::Known;
use rspirv::spirv::{Capability, Decoration, ExecutionMode, GlslStd450Op, Op, StorageClass};
use rustc_hash::{FxBuildHasher, FxHashMap};
pub use scalar::{B, F, Operand, U};

use crate::DeviceLimits;
use crate::module::{Id, Inst, Module};

/// Room for the pure instructions of most blocks.
const USUAL_BLOCK: usize = 1792;
const USUAL_CONSTANTS: usize = 224;

/// Collects what a pass adds. The pass itself writes all functions to [`Builder::code`].
pub struct Builder<'m> {
    pub module: &'m Module<'m>,
    /// The functions, as words.
    pub code: Vec<u32>,
    next_id: Id,
    version: u32,
    capabilities: Vec<u32>,
    extensions: Vec<&'static str>,
    /// An import of GLSL.std.450 that the original lacks.
    new_glsl_set: Option<Id>,
    execution_modes: Vec<u32>,
    annotations: Vec<u32>,
    globals: Vec<u32>,
    /// Types and constants, by their words without the result.
    declared: FxHashMap<Vec<u32>, Id>,
    /// Room for a key of `declared`.
    key: Vec<u32>,
    /// Constants of up to 32 bits by type and bits, and their bits by id from the original's bound.
    constants: FxHashMap<(Id, u32), Id>,
    constant_bits: Vec<Option<u32>>,
    /// Pure instructions of the current block.
    computed: FxHashMap<(u64, u64, u32), Id>,
    /// See [`Builder::note_bound`].
    bounds: FxHashMap<F, f32>,
    /// FPFastMathDefault rules out NoContraction.
    uses_fast_math_default: bool,
    /// The driver is known to round f32 to nearest, and to keep NaN and Inf. Vulkan promises neither.
    is_ieee: bool,
    pub bool: Id,
    pub u32: Id,
    pub f32: Id,
    f64: Option<Id>,
    /// The variables of the function being written, which belong in its first block.
    locals: Vec<u32>,
}

/// Appends one instruction.
pub fn push(words: &mut Vec<u32>, op: Op, head: &[u32], tail: &[u32]) {
    let first = ((1 + head.len() + tail.len()) as u32) << 16 | op as u32;
    // Not `extend_from_slice`, which would call memcpy for two or three words.
    words.push(first);
    head.iter().chain(tail).for_each(|&word| words.push(word));
}

/// Names an instruction of up to three operands.
fn computation(code: u32, ty: Id, args: &[u32]) -> (u64, u64, u32) {
    let arg = |index: usize| args.get(index).copied().unwrap_or(u32::MAX);
    let pair = |high: u32, low: u32| u64::from(high) << 32 | u64::from(low);
    (pair(code, arg(0)), pair(ty, arg(1)), arg(2))
}

/// See [`Builder::blank`].
pub struct Blank {
    pub value: U,
    at: usize,
}

impl<'m> Builder<'m> {
    pub fn new(module: &'m Module<'m>) -> Builder<'m> {
        let mut declared = FxHashMap::default();
        let mut uses_fast_math_default = false;
        for inst in module.globals() {
            match inst.op {
                // SPIR-V forbids declaring these twice.
                Op::TypeVoid
                | Op::TypeBool
                | Op::TypeInt
                | Op::TypeFloat
                | Op::TypeVector
                | Op::TypeMatrix
                | Op::TypeFunction => {
                    declared.insert([&[inst.op as u32, 0], inst.args()].concat(), inst.id);
                }
                Op::ExecutionModeId => {
                    uses_fast_math_default |=
                        inst.arg(1) == ExecutionMode::FPFastMathDefault as u32;
                }
                _ => {}
            }
        }
        let mut builder = Builder {
            module,
            code: Vec::with_capacity((module.words.len() * 16).min(1 << 22) + 4096),
            next_id: module.bound().max(1),
            version: module.version(),
            capabilities: Vec::new(),
            extensions: Vec::new(),
            new_glsl_set: None,
            execution_modes: Vec::new(),
            annotations: Vec::new(),
            globals: Vec::new(),
            declared,
            key: Vec::new(),
            constants: FxHashMap::with_capacity_and_hasher(USUAL_CONSTANTS, FxBuildHasher),
            constant_bits: Vec::new(),
            computed: FxHashMap::with_capacity_and_hasher(USUAL_BLOCK, FxBuildHasher),
            bounds: FxHashMap::default(),
            uses_fast_math_default,
            is_ieee: false,
            bool: 0,
            u32: 0,
            f32: 0,
            f64: None,
            locals: Vec::new(),
        };
        builder.bool = builder.ty(Op::TypeBool, &[]);
        builder.u32 = builder.ty(Op::TypeInt, &[32, 0]);
        builder.f32 = builder.ty(Op::TypeFloat, &[32]);
        builder
    }

    /// As [`Builder::new`], with the shorter arithmetic that the CPU drivers allow.
    pub fn for_device(module: &'m Module<'m>, device: DeviceLimits) -> Builder<'m> {
        let asks_to_truncate = module.globals().iter().any(|inst| {
            inst.op == Op::ExecutionMode
                && [inst.arg(1), inst.arg(2)] == [ExecutionMode::RoundingModeRTZ as u32, 32]
        });
        Builder { is_ieee: device.is_cpu && !asks_to_truncate, ..Builder::new(module) }
    }

    pub fn id(&mut self) -> Id {
        self.next_id += 1;
        self.next_id - 1
    }

    /// Whether the module has outgrown SPIR-V's id bound, so that a pass may as well stop.
    pub fn is_exhausted(&self) -> bool {
        self.next_id > crate::module::MAX_ID_BOUND
    }

    pub fn require(&mut self, capability: Capability) {
        if !self.capabilities.contains(&(capability as u32)) {
            self.capabilities.push(capability as u32);
        }
    }

    /// `0x0001_0300` is SPIR-V 1.3.
    pub fn require_version(&mut self, version: u32) {
        self.version = self.version.max(version);
    }

    pub fn require_extension(&mut self, name: &'static str) {
        if !self.extensions.contains(&name) {
            self.extensions.push(name);
        }
    }

    pub fn execution_mode(&mut self, function: Id, mode: ExecutionMode) {
        push(&mut self.execution_modes, Op::ExecutionMode, &[function, mode as u32], &[]);
    }

    pub fn decorate(&mut self, id: Id, decoration: Decoration, args: &[u32]) {
        push(&mut self.annotations, Op::Decorate, &[id, decoration as u32], args);
    }

    pub fn decorate_member(
        &mut self,
        structure: Id,
        member: u32,
        decoration: Decoration,
        args: &[u32],
    ) {
        push(
            &mut self.annotations,
            Op::MemberDecorate,
            &[structure, member, decoration as u32],
            args,
        );
    }

    /// Keeps the compiler from fusing or rearranging a float operation.
    pub fn forbid_contraction(&mut self, id: Id) {
        if self.uses_fast_math_default {
            self.decorate(id, Decoration::FPFastMathMode, &[0]);
        } else {
            self.decorate(id, Decoration::NoContraction, &[]);
        }
    }

    /// Declares a type (`ty` is 0), constant or variable that is shared with nothing.
    pub fn global(&mut self, op: Op, ty: Id, args: &[u32]) -> Id {
        let id = self.id();
        push(&mut self.globals, op, &[ty, id][usize::from(ty == 0)..], args);
        id
    }

    /// A constant whose value is given later, with [`Builder::fill`].
    pub fn blank(&mut self) -> Blank {
        Blank { value: U(self.global(Op::Constant, self.u32, &[0])), at: self.globals.len() - 1 }
    }

    pub fn fill(&mut self, blank: Blank, value: u32) {
        self.globals[blank.at] = value;
    }

    /// As [`Builder::global`], but an equal declaration is reused.
    pub fn declare(&mut self, op: Op, ty: Id, args: &[u32]) -> Id {
        self.key.clear();
        self.key.extend([op as u32, ty].iter().chain(args));
        if let Some(&id) = self.declared.get(&self.key) {
            return id;
        }
        let id = self.global(op, ty, args);
        self.declared.insert(self.key.clone(), id);
        id
    }

    pub fn ty(&mut self, op: Op, args: &[u32]) -> Id {
        self.declare(op, 0, args)
    }

    pub fn f64(&mut self) -> Id {
        self.f64.unwrap_or_else(|| {
            self.require(Capability::Float64);
            let ty = self.ty(Op::TypeFloat, &[64]);
            *self.f64.insert(ty)
        })
    }

    /// A vector type, or the scalar type for a count of 1.
    pub fn vector_type(&mut self, scalar: Id, count: u32) -> Id {
        if count == 1 { scalar } else { self.ty(Op::TypeVector, &[scalar, count]) }
    }

    pub fn pointer_type(&mut self, class: StorageClass, pointee: Id) -> Id {
        self.ty(Op::TypePointer, &[class as u32, pointee])
    }

    /// A constant of a scalar type of at most 32 bits.
    pub fn constant(&mut self, ty: Id, bits: u32) -> Id {
        if let Some(&id) = self.constants.get(&(ty, bits)) {
            return id;
        }
        let id = match (ty == self.bool, bits) {
            (false, _) => self.global(Op::Constant, ty, &[bits]),
            (true, 0) => self.global(Op::ConstantFalse, ty, &[]),
            (true, _) => self.global(Op::ConstantTrue, ty, &[]),
        };
        self.constants.insert((ty, bits), id);
        self.constant_bits.resize((id - self.module.bound()) as usize, None);
        self.constant_bits.push(Some(bits));
        id
    }

    /// The bits of a constant that this builder made.
    pub fn known(&self, id: Id) -> Option<u32> {
        *self.constant_bits.get(id.checked_sub(self.module.bound())? as usize)?
    }

    pub fn is_known_zero(&self, x: F) -> bool {
        self.known(x.0).is_some_and(|bits| f32::from_bits(bits) == 0.0)
    }

    /// Copies an instruction to the code.
    pub fn copy(&mut self, inst: &Inst) {
        if inst.op == Op::Label {
            self.forget_block();
        }
        self.code.extend_from_slice(inst.words);
    }

    pub fn label(&mut self, id: Id) {
        self.forget_block();
        self.void(Op::Label, &[id]);
    }

    fn forget_block(&mut self) {
        // Clearing takes as long as the map is large, which one long block must not make quadratic.
        self.computed.clear();
        self.computed.shrink_to(USUAL_BLOCK);
    }

    /// Writes an instruction with no result.
    pub fn void(&mut self, op: Op, args: &[u32]) {
        push(&mut self.code, op, args, &[]);
    }

    /// Writes an instruction with a new result.
    pub fn value(&mut self, op: Op, ty: Id, args: &[u32]) -> Id {
        let id = self.id();
        push(&mut self.code, op, &[ty, id], args);
        id
    }

    /// As [`Builder::value`] for an instruction that depends on its operands alone: an equal one
    /// in this block is reused. Float arithmetic is kept from contraction.
    pub fn pure(&mut self, op: Op, ty: Id, args: &[u32]) -> Id {
        self.reuse(op as u32, ty, args, |builder| {
            let id = builder.value(op, ty, args);
            if matches!(op, Op::FAdd | Op::FSub | Op::FMul | Op::FDiv) {
                builder.forbid_contraction(id);
            }
            id
        })
    }

    /// A bitcast, which a later one back to `from` undoes.
    fn recast(&mut self, value: Id, from: Id, to: Id) -> Id {
        self.reuse(Op::Bitcast as u32, to, &[value], |builder| {
            let cast = builder.value(Op::Bitcast, to, &[value]);
            builder.computed.insert(computation(Op::Bitcast as u32, from, &[cast]), value);
            cast
        })
    }

    /// As [`Builder::pure`] for f32 arithmetic that the compiler may treat as it likes.
    pub fn loose(&mut self, op: Op, args: &[Id]) -> Id {
        self.reuse(2 << 16 | op as u32, self.f32, args, |builder| {
            builder.value(op, builder.f32, args)
        })
    }

    /// A pure GLSL.std.450 instruction.
    pub fn glsl(&mut self, op: GlslStd450Op, ty: Id, args: &[Id]) -> Id {
        self.reuse(1 << 16 | op as u32, ty, args, |builder| {
            let id = builder.id();
            let set = builder.glsl_set();
            push(&mut builder.code, Op::ExtInst, &[ty, id, set, op as u32], args);
            id
        })
    }

    /// `emit` must give its result the next id.
    fn reuse(&mut self, code: u32, ty: Id, args: &[u32], emit: impl FnOnce(&mut Self) -> Id) -> Id {
        if args.len() > 3 {
            return emit(self);
        }
        match self.computed.entry(computation(code, ty, args)) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(vacant) => {
                vacant.insert(self.next_id);
                emit(self)
            }
        }
    }

    fn glsl_set(&mut self) -> Id {
        self.module.glsl_set().or(self.new_glsl_set).unwrap_or_else(|| {
            let id = self.id();
            *self.new_glsl_set.insert(id)
        })
    }
}
