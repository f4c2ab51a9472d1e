//! Writes the SPIR-V of a [`Kernel`](super::kernel::Kernel).
//!
//! Both buffers are arrays of `uvec2`, so no 16-bit storage is needed, and no load or store can
//! change a float.

use rspirv::binary::Assemble;
use rspirv::dr::{self, Builder, InsertPoint, Operand};
use rspirv::spirv::{
    AddressingModel, BuiltIn, Capability, Decoration, ExecutionMode, ExecutionModel,
    FunctionControl, GlslStd450Op, MemoryModel, Op, StorageClass, Word,
};
use ulpscope_intervals::Format;

use super::shape::{Element, Shape, elements};

pub const WORKGROUP_SIZE: usize = 64;
pub const SCALAR_BYTES: usize = 8;

#[derive(Clone, Copy)]
pub enum Instruction {
    Core(Op),
    Glsl(GlslStd450Op),
}

impl From<Op> for Instruction {
    fn from(op: Op) -> Instruction {
        Instruction::Core(op)
    }
}

impl From<GlslStd450Op> for Instruction {
    fn from(function: GlslStd450Op) -> Instruction {
        Instruction::Glsl(function)
    }
}

pub struct Shader {
    pub builder: Builder,
    glsl: Word,
    uint: Word,
    pair: Word,
    block_pointer: Word,
    invocation: Word,
}

impl Shader {
    pub fn begin() -> Result<Shader, dr::Error> {
        let mut b = Builder::new();
        b.set_version(1, 3);
        b.capability(Capability::Shader);
        let glsl = b.ext_inst_import("GLSL.std.450");
        b.memory_model(AddressingModel::Logical, MemoryModel::GLSL450);
        let uint = b.type_int(32, 0);
        let (pair, triple) = (b.type_vector(uint, 2), b.type_vector(uint, 3));
        let array = b.type_runtime_array(pair);
        b.decorate(array, Decoration::ArrayStride, [(SCALAR_BYTES as u32).into()]);
        let block = b.type_struct([array]);
        b.decorate(block, Decoration::Block, []);
        b.member_decorate(block, 0, Decoration::Offset, [0u32.into()]);
        let block_pointer = b.type_pointer(None, StorageClass::StorageBuffer, block);
        let input_pointer = b.type_pointer(None, StorageClass::Input, triple);
        let id = b.variable(input_pointer, None, StorageClass::Input, None);
        b.decorate(id, Decoration::BuiltIn, [BuiltIn::GlobalInvocationId.into()]);

        let void = b.type_void();
        let signature = b.type_function(void, []);
        let main = b.begin_function(void, None, FunctionControl::NONE, signature)?;
        b.entry_point(ExecutionModel::GLCompute, main, "main", [id]);
        b.execution_mode(main, ExecutionMode::LocalSize, [WORKGROUP_SIZE as u32, 1, 1]);
        b.begin_block(None)?;
        let id = b.load(triple, None, id, None, [])?;
        let invocation = b.composite_extract(uint, None, id, [0])?;
        Ok(Shader { builder: b, glsl, uint, pair, block_pointer, invocation })
    }

    pub fn finish(mut self) -> Result<Vec<u32>, dr::Error> {
        self.builder.ret()?;
        self.builder.end_function()?;
        Ok(self.builder.module().assemble())
    }

    fn number(&mut self, value: usize) -> Word {
        self.builder.constant_bit32(self.uint, value as u32)
    }

    /// Declares a buffer, and gives the pointer to each scalar that this invocation has in it.
    pub fn slots(&mut self, binding: u32, shapes: &[Shape]) -> Result<Vec<Word>, dr::Error> {
        let class = StorageClass::StorageBuffer;
        let buffer = self.builder.id();
        let declaration = dr::Instruction::new(
            Op::Variable,
            Some(self.block_pointer),
            Some(buffer),
            vec![class.into()],
        );
        self.builder.insert_types_global_values(InsertPoint::End, declaration);
        self.builder.decorate(buffer, Decoration::DescriptorSet, [0u32.into()]);
        self.builder.decorate(buffer, Decoration::Binding, [binding.into()]);
        let pointer = self.builder.type_pointer(None, class, self.pair);
        let count = elements(shapes).len();
        let (zero, stride) = (self.number(0), self.number(count));
        let first = self.builder.i_mul(self.uint, None, self.invocation, stride)?;
        let slot = |at| {
            let offset = self.number(at);
            let index = self.builder.i_add(self.uint, None, first, offset)?;
            self.builder.access_chain(pointer, None, buffer, [zero, index])
        };
        (0..count).map(slot).collect()
    }

    fn scalar_type(&mut self, element: Element) -> Word {
        let (bits, capability) = match element {
            Element::I32 => return self.builder.type_int(32, 1),
            Element::U32 => return self.uint,
            Element::Bool => return self.builder.type_bool(),
            Element::Float(Format::F16) => (16, Capability::Float16),
            Element::Float(Format::F64) => (64, Capability::Float64),
            Element::Float(_) => (32, Capability::Shader),
        };
        let declared = &self.builder.module_ref().capabilities;
        if !declared.iter().any(|inst| inst.operands == [capability.into()]) {
            self.builder.capability(capability);
        }
        self.builder.type_float(bits, None)
    }

    fn shape_type(&mut self, shape: Shape) -> Word {
        let scalar = self.scalar_type(shape.element);
        let column =
            if shape.rows == 1 { scalar } else { self.builder.type_vector(scalar, shape.rows) };
        if shape.columns == 1 { column } else { self.builder.type_matrix(column, shape.columns) }
    }

    pub fn result_type(&mut self, shapes: &[Shape]) -> Word {
        let members: Vec<Word> = shapes.iter().map(|&shape| self.shape_type(shape)).collect();
        if let [only] = members[..] { only } else { self.builder.type_struct(members) }
    }

    /// A 64-bit type whose first component is the element, and its number of components. A bit cast
    /// between it and a buffer's `uvec2` leaves the element's bits as they are.
    fn carrier(&mut self, element: Element) -> (Word, usize) {
        let count = match element {
            Element::Float(Format::F16) => 4,
            Element::Float(Format::F64) => 1,
            _ => 2,
        };
        (self.shape_type(element.vector(count)), count as usize)
    }

    pub fn load(
        &mut self,
        shape: Shape,
        slots: &mut impl Iterator<Item = Word>,
    ) -> Result<Word, dr::Error> {
        let ty = self.shape_type(shape);
        if let Some((part, count)) = parts(shape) {
            let parts: Result<Vec<_>, _> = (0..count).map(|_| self.load(part, slots)).collect();
            return self.builder.composite_construct(ty, None, parts?);
        }
        let (carrier, count) = self.carrier(shape.element);
        let bits =
            self.builder.load(self.pair, None, slots.next().unwrap_or_default(), None, [])?;
        let value = self.builder.bitcast(carrier, None, bits)?;
        if count == 1 { Ok(value) } else { self.builder.composite_extract(ty, None, value, [0]) }
    }

    pub fn store(&mut self, shapes: &[Shape], result: Word) -> Result<(), dr::Error> {
        let mut slots = self.slots(1, shapes)?.into_iter();
        if let [shape] = *shapes {
            return self.store_value(shape, result, &mut slots);
        }
        self.store_parts(shapes, result, &mut slots)
    }

    fn store_parts(
        &mut self,
        shapes: &[Shape],
        whole: Word,
        slots: &mut impl Iterator<Item = Word>,
    ) -> Result<(), dr::Error> {
        (0..).zip(shapes).try_for_each(|(at, &shape)| {
            let ty = self.shape_type(shape);
            let part = self.builder.composite_extract(ty, None, whole, [at])?;
            self.store_value(shape, part, slots)
        })
    }

    fn store_value(
        &mut self,
        shape: Shape,
        mut value: Word,
        slots: &mut impl Iterator<Item = Word>,
    ) -> Result<(), dr::Error> {
        if let Some((part, count)) = parts(shape) {
            return self.store_parts(&vec![part; count], value, slots);
        }
        if shape.element == Element::Bool {
            let (one, zero) = (self.number(1), self.number(0));
            let number = self.builder.select(self.uint, None, value, one, zero)?;
            return self.store_value(Element::U32.scalar(), number, slots);
        }
        let (carrier, count) = self.carrier(shape.element);
        if count > 1 {
            value = self.builder.composite_construct(carrier, None, vec![value; count])?;
        }
        let bits = self.builder.bitcast(self.pair, None, value)?;
        self.builder.store(slots.next().unwrap_or_default(), bits, None, [])
    }

    pub fn apply(
        &mut self,
        instruction: Instruction,
        ty: Word,
        operands: impl Iterator<Item = Word>,
    ) -> Result<Word, dr::Error> {
        let operands = operands.map(Operand::IdRef);
        match instruction {
            Instruction::Glsl(function) => {
                self.builder.ext_inst(ty, None, self.glsl, function as u32, operands)
            }
            Instruction::Core(op) => {
                let id = self.builder.id();
                let inst = dr::Instruction::new(op, Some(ty), Some(id), operands.collect());
                self.builder.insert_into_block(InsertPoint::End, inst).map(|()| id)
            }
        }
    }
}

/// The columns of a matrix, or the components of a vector.
fn parts(shape: Shape) -> Option<(Shape, usize)> {
    match (shape.columns, shape.rows) {
        (1, 1) => None,
        (1, rows) => Some((shape.element.scalar(), rows as usize)),
        (columns, rows) => Some((shape.element.vector(rows), columns as usize)),
    }
}
