//! Variables, functions and structured control flow.

use rspirv::spirv::{Op, StorageClass};

use super::scalar::Operand;
use super::{B, Builder, U, push};
use crate::module::Id;

/// A u32 variable.
#[derive(Clone, Copy, Debug)]
pub struct Register(pub Id);

/// A uvec4 variable.
#[derive(Clone, Copy, Debug)]
pub struct Quad(pub Id);

impl Builder<'_> {
    /// A variable that starts as zero, where its storage class allows that. A Function variable
    /// waits for [`Builder::place_locals`].
    pub fn variable(&mut self, class: StorageClass, ty: Id) -> Id {
        let pointer = self.pointer_type(class, ty);
        if !matches!(class, StorageClass::Function | StorageClass::Private) {
            return self.global(Op::Variable, pointer, &[class as u32]);
        }
        let args = [class as u32, self.declare(Op::ConstantNull, ty, &[])];
        if class == StorageClass::Private {
            return self.global(Op::Variable, pointer, &args);
        }
        let id = self.id();
        push(&mut self.locals, Op::Variable, &[pointer, id], &args);
        id
    }

    /// Puts the Function variables made so far at this offset in the code.
    pub fn place_locals(&mut self, at: usize) {
        self.code.splice(at..at, self.locals.drain(..));
    }

    pub fn local(&mut self) -> Register {
        Register(self.variable(StorageClass::Function, self.u32))
    }

    pub fn get(&mut self, register: Register) -> U {
        U(self.value(Op::Load, self.u32, &[register.0]))
    }

    pub fn set(&mut self, register: Register, value: impl Operand<U>) {
        let value = value.id(self);
        self.void(Op::Store, &[register.0, value]);
    }

    /// Without a branch.
    pub fn set_if(&mut self, condition: B, register: Register, value: impl Operand<U>) {
        let old = self.get(register);
        let new: U = self.select(condition, value, old);
        self.set(register, new);
    }

    pub fn get_quad(&mut self, quad: Quad) -> [U; 4] {
        let ty = self.vector_type(self.u32, 4);
        let whole = self.value(Op::Load, ty, &[quad.0]);
        [0, 1, 2, 3].map(|index| U(self.extract(self.u32, whole, index)))
    }

    /// Sets the first words, without a branch.
    pub fn set_quad_if(&mut self, condition: B, quad: Quad, words: &[U]) {
        let (ty, bools) = (self.vector_type(self.u32, 4), self.vector_type(self.bool, 4));
        let old = self.value(Op::Load, ty, &[quad.0]);
        let parts = [0, 1, 2, 3].map(|index| match words.get(index as usize) {
            Some(word) => word.0,
            None => self.extract(self.u32, old, index),
        });
        let (new, condition) = (
            self.value(Op::CompositeConstruct, ty, &parts),
            self.pure(Op::CompositeConstruct, bools, &[condition.0; 4]),
        );
        let chosen = self.value(Op::Select, ty, &[condition, new, old]);
        self.void(Op::Store, &[quad.0, chosen]);
    }

    /// Sets one word, without a branch.
    pub fn set_lane_if(&mut self, condition: B, quad: Quad, lane: u32, word: U) {
        let (pointer, lane) =
            (self.pointer_type(StorageClass::Private, self.u32), self.lit::<U>(lane));
        let lane = Register(self.value(Op::AccessChain, pointer, &[quad.0, lane.0]));
        self.set_if(condition, lane, word);
    }

    pub fn extract(&mut self, ty: Id, composite: Id, index: u32) -> Id {
        self.pure(Op::CompositeExtract, ty, &[composite, index])
    }

    /// Writes a function of u32 parameters that returns nothing.
    pub fn function(&mut self, id: Id, parameters: usize, body: impl FnOnce(&mut Self, &[U])) {
        let start = self.open_function(id, parameters);
        body(self, &start.parameters);
        self.close_function(start);
    }

    pub fn open_function(&mut self, id: Id, parameters: usize) -> OpenFunction {
        let void = self.ty(Op::TypeVoid, &[]);
        let signature =
            self.ty(Op::TypeFunction, &[vec![void], vec![self.u32; parameters]].concat());
        self.void(Op::Function, &[void, id, 0, signature]);
        let parameters =
            (0..parameters).map(|_| U(self.value(Op::FunctionParameter, self.u32, &[]))).collect();
        let label = self.id();
        self.label(label);
        OpenFunction { parameters, locals_at: self.code.len() }
    }

    pub fn close_function(&mut self, function: OpenFunction) {
        self.void(Op::Return, &[]);
        self.void(Op::FunctionEnd, &[]);
        self.place_locals(function.locals_at);
    }

    pub fn call_function(&mut self, function: Id, arguments: &[U]) {
        let void = self.ty(Op::TypeVoid, &[]);
        let args: Vec<Id> =
            std::iter::once(function).chain(arguments.iter().map(|argument| argument.0)).collect();
        self.value(Op::FunctionCall, void, &args);
    }

    pub fn when(&mut self, condition: B, body: impl FnOnce(&mut Self)) {
        let (inside, after) = (self.id(), self.id());
        self.void(Op::SelectionMerge, &[after, 0]);
        self.void(Op::BranchConditional, &[condition.0, inside, after]);
        self.label(inside);
        body(self);
        self.void(Op::Branch, &[after]);
        self.label(after);
    }

    /// The value of `body` where `condition` holds, and `otherwise` elsewhere.
    pub fn value_when(
        &mut self,
        condition: B,
        otherwise: impl Operand<U>,
        body: impl FnOnce(&mut Self) -> U,
    ) -> U {
        let result = self.local();
        self.set(result, otherwise);
        self.when(condition, |b| {
            let value = body(b);
            b.set(result, value);
        });
        self.get(result)
    }

    /// Runs `body` until it gives false. The loop is not to be unrolled.
    pub fn repeat(&mut self, body: impl FnOnce(&mut Self) -> B) {
        let [header, inside, latch, after] = [(); 4].map(|()| self.id());
        self.void(Op::Branch, &[header]);
        self.label(header);
        self.void(Op::LoopMerge, &[after, latch, rspirv::spirv::LoopControl::DONT_UNROLL.bits()]);
        self.void(Op::Branch, &[inside]);
        self.label(inside);
        let again = body(self);
        self.void(Op::BranchConditional, &[again.0, latch, after]);
        self.label(latch);
        self.void(Op::Branch, &[header]);
        self.label(after);
    }
}

pub struct OpenFunction {
    parameters: Vec<U>,
    locals_at: usize,
}
