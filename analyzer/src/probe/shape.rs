//! The types of operands and results, and how their scalars travel to the device and back.

use half::f16;
use ulpscope_intervals::{Format, Operand};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    Float(Format),
    I32,
    U32,
    Bool,
}

/// A scalar, a vector (one column) or a matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub element: Element,
    pub rows: u32,
    pub columns: u32,
}

impl Element {
    pub fn scalar(self) -> Shape {
        self.vector(1)
    }

    pub fn vector(self, rows: u32) -> Shape {
        self.matrix(1, rows)
    }

    pub fn matrix(self, columns: u32, rows: u32) -> Shape {
        Shape { element: self, rows, columns }
    }

    /// Every scalar takes 64 bits in a buffer, and fills them from the low end.
    pub fn encode(self, value: f64) -> u64 {
        match self {
            Element::Float(Format::F16) => f16::from_f64(value).to_bits().into(),
            Element::Float(Format::F64) => value.to_bits(),
            Element::Float(_) => (value as f32).to_bits().into(),
            Element::I32 => (value as i32 as u32).into(),
            Element::U32 | Element::Bool => (value as u32).into(),
        }
    }

    pub fn decode(self, bits: u64) -> f64 {
        match self {
            Element::Float(Format::F16) => f16::from_bits(bits as u16).to_f64(),
            Element::Float(Format::F64) => f64::from_bits(bits),
            Element::Float(_) => f32::from_bits(bits as u32).into(),
            Element::I32 => (bits as i32).into(),
            Element::U32 | Element::Bool => (bits as u32).into(),
        }
    }

    /// The value that the device will see.
    pub fn stored(self, value: f64) -> f64 {
        self.decode(self.encode(value))
    }
}

impl Shape {
    pub fn scalars(self) -> usize {
        (self.rows * self.columns) as usize
    }
}

/// The element of each scalar of these shapes, in order.
pub fn elements(shapes: &[Shape]) -> Vec<Element> {
    shapes.iter().flat_map(|shape| vec![shape.element; shape.scalars()]).collect()
}

/// Splits scalars into operands of these shapes.
pub fn operands<'a>(shapes: &[Shape], mut scalars: &'a [f64]) -> Vec<Operand<'a>> {
    let operand = |shape: &Shape| {
        let values;
        (values, scalars) = scalars.split_at(shape.scalars());
        match (shape.columns, values) {
            (1, &[value]) => Operand::Scalar(value),
            (1, _) => Operand::Vector(values),
            (columns, _) => Operand::Matrix { columns: columns as usize, values },
        }
    };
    shapes.iter().map(operand).collect()
}

/// The fraction bits of a format, and the exponents of its smallest and largest normal values.
pub fn layout(format: Format) -> (i32, i32, i32) {
    match format {
        Format::F16 => (10, -14, 15),
        Format::Mediump => (10, -14, 13),
        Format::BF16 => (7, -126, 127),
        Format::F32 => (23, -126, 127),
        Format::F64 | Format::Abstract => (52, -1022, 1023),
    }
}

/// 2 to the power of `exponent`. Unlike `powi`, this is exact for the subnormals of f64 too.
pub fn two_to(exponent: i32) -> f64 {
    f64::from(exponent).exp2()
}
