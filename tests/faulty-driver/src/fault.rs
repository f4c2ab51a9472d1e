//! The faults, as rewrites of every scalar f32 instruction of one kind.

use std::mem;

use rspirv::binary::Assemble;
use rspirv::dr::{self, Builder, Instruction, Operand};
use rspirv::spirv::{Capability, GlslStd450Op, Op, Word};

use crate::narrowing;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nothing is changed.
    None,
    /// sin is too large by twice its allowed error.
    Sin,
    /// A quotient is 8 ULP too far from zero.
    Division,
    /// A multiplication is done in half precision.
    HalfMultiplication,
    /// The product [`Fault::RARE_PRODUCT`], and no other, is 4 ULP too large.
    RareMultiplication,
    /// No fault: each RelaxedPrecision float is really rounded to 16 bits, as on a phone.
    Narrowing,
    /// No fault either: sums and products are rounded toward zero, and a constant that is NaN or Inf
    /// becomes 0, as if the compiler had assumed that there is none.
    LooseFloats,
}

impl Fault {
    pub const RARE_PRODUCT: f32 = 777_777.0 * 3.0;

    /// The fault that `Debug` prints as `name`.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let all = [
            Self::None,
            Self::Sin,
            Self::Division,
            Self::HalfMultiplication,
            Self::RareMultiplication,
            Self::Narrowing,
            Self::LooseFloats,
        ];
        all.into_iter().find(|fault| format!("{fault:?}") == name)
    }

    pub(crate) fn apply(self, words: &[u32]) -> Vec<u32> {
        let mut module = dr::load_words(words).expect("a module that rspirv can load");
        let narrowed =
            if self == Self::Narrowing { narrowing::results(&module) } else { <_>::default() };
        let mut functions = mem::take(&mut module.functions);
        let mut writer = Writer::new(module);
        if self == Self::LooseFloats {
            writer.drop_non_finite_constants();
        }
        for block in functions.iter_mut().flat_map(|function| &mut function.blocks) {
            for instruction in mem::take(&mut block.instructions) {
                let is_narrowed = instruction.result_id.is_some_and(|id| narrowed.contains(&id));
                if is_narrowed
                    || instruction.result_type == Some(writer.float) && self.strikes(&instruction)
                {
                    self.damage(&mut writer, instruction);
                } else {
                    writer.code.push(instruction);
                }
            }
            block.instructions = mem::take(&mut writer.code);
        }
        dr::Module { functions, ..writer.builder.module() }.assemble()
    }

    fn strikes(self, instruction: &Instruction) -> bool {
        match self {
            Self::None | Self::Narrowing => false,
            Self::Sin => {
                instruction.operands.get(1)
                    == Some(&Operand::LiteralExtInstInteger(GlslStd450Op::Sin as u32))
            }
            Self::Division => instruction.class.opcode == Op::FDiv,
            Self::LooseFloats => matches!(instruction.class.opcode, Op::FAdd | Op::FSub | Op::FMul),
            Self::HalfMultiplication | Self::RareMultiplication => {
                instruction.class.opcode == Op::FMul
            }
        }
    }

    fn damage(self, writer: &mut Writer, mut instruction: Instruction) {
        let Writer { float, uint, boolean, .. } = *writer;
        if self == Self::HalfMultiplication {
            for operand in &mut instruction.operands {
                *operand = Operand::IdRef(writer.emit(
                    Op::QuantizeToF16,
                    float,
                    &[operand.unwrap_id_ref()],
                ));
            }
        }
        let right = writer.builder.id();
        let (result, ty) =
            (instruction.result_id.replace(right), instruction.result_type.unwrap_or(float));
        writer.code.push(instruction.clone());
        let wrong = match self {
            Self::None => right,
            Self::Sin => {
                let error = writer.builder.constant_bit32(float, (1.0_f32 / 1024.0).to_bits());
                writer.emit(Op::FAdd, float, &[right, error])
            }
            Self::Division => writer.step(right, 8),
            Self::LooseFloats => writer.toward_zero(&instruction, right),
            Self::HalfMultiplication | Self::Narrowing => {
                writer.emit(Op::QuantizeToF16, ty, &[right])
            }
            Self::RareMultiplication => {
                let rare = writer.builder.constant_bit32(uint, Self::RARE_PRODUCT.to_bits());
                let (bits, stepped) =
                    (writer.emit(Op::Bitcast, uint, &[right]), writer.step(right, 4));
                let is_rare = writer.emit(Op::IEqual, boolean, &[bits, rare]);
                writer.emit(Op::Select, float, &[is_rare, stepped, right])
            }
        };
        writer.code.push(Instruction::new(
            Op::CopyObject,
            Some(ty),
            result,
            vec![Operand::IdRef(wrong)],
        ));
    }
}

/// Collects the instructions of one block. The builder keeps the types, constants and ids.
struct Writer {
    builder: Builder,
    code: Vec<Instruction>,
    float: Word,
    uint: Word,
    boolean: Word,
}

impl Writer {
    fn new(module: dr::Module) -> Self {
        let mut builder = Builder::new_from_module(module);
        let (float, uint, boolean) =
            (builder.type_float(32, None), builder.type_int(32, 0), builder.type_bool());
        Self { builder, code: Vec::new(), float, uint, boolean }
    }

    fn emit(&mut self, op: Op, ty: Word, operands: &[Word]) -> Word {
        let id = self.builder.id();
        self.code.push(Instruction::new(
            op,
            Some(ty),
            Some(id),
            operands.iter().copied().map(Operand::IdRef).collect(),
        ));
        id
    }

    fn drop_non_finite_constants(&mut self) {
        for constant in &mut self.builder.module_mut().types_global_values {
            if let [Operand::LiteralBit32(bits)] = &mut constant.operands[..]
                && constant.result_type == Some(self.float)
                && !f32::from_bits(*bits).is_finite()
            {
                *bits = 0;
            }
        }
    }

    /// Repeats an instruction in f64, and steps back from its `nearest` result if that is larger.
    fn toward_zero(&mut self, instruction: &Instruction, nearest: Word) -> Word {
        self.builder.capability(Capability::Float64);
        let double = self.builder.type_float(64, None);
        let [x, y] = [0, 1].map(|index| instruction.operands[index].unwrap_id_ref());
        let [x, y, rounded] = [x, y, nearest].map(|it| self.emit(Op::FConvert, double, &[it]));
        let exact = self.emit(instruction.class.opcode, double, &[x, y]);
        let [exact, rounded] = [exact, rounded].map(|it| self.emit(Op::FMul, double, &[it, it]));
        let is_larger = self.emit(Op::FOrdLessThan, self.boolean, &[exact, rounded]);
        let smaller = self.step(nearest, u32::MAX);
        self.emit(Op::Select, self.float, &[is_larger, smaller, nearest])
    }

    /// The float that is `ulps` further from zero than `value`.
    fn step(&mut self, value: Word, ulps: u32) -> Word {
        let (bits, ulps) = (
            self.emit(Op::Bitcast, self.uint, &[value]),
            self.builder.constant_bit32(self.uint, ulps),
        );
        let stepped = self.emit(Op::IAdd, self.uint, &[bits, ulps]);
        self.emit(Op::Bitcast, self.float, &[stepped])
    }
}
