//! Operands, and the part of them that one component of a result depends on.

use crate::op::Signature;
use crate::{Error, Interval, Op};

/// An operand whose components are numbers, or [`Interval`]s of them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Operand<'a, T = f64> {
    /// One value. It also serves as a vector of one component.
    Scalar(T),
    /// A vector.
    Vector(&'a [T]),
    /// A matrix.
    Matrix {
        /// The number of columns.
        columns: usize,
        /// The components, column after column.
        values: &'a [T],
    },
}

impl<T> Operand<'_, T> {
    /// The components, column after column.
    pub fn values(&self) -> &[T] {
        match self {
            Self::Scalar(value) => std::slice::from_ref(value),
            Self::Vector(values) | Self::Matrix { values, .. } => values,
        }
    }

    fn shape(&self) -> Option<Shape> {
        let len = self.values().len();
        match *self {
            _ if len == 0 => None,
            Self::Matrix { columns, .. } => (columns > 0 && len.is_multiple_of(columns))
                .then(|| Shape::Matrix(columns, len / columns)),
            _ => Some(Shape::Vector(len)),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Vector(usize),
    /// Columns and rows.
    Matrix(usize, usize),
}

impl Shape {
    const SCALAR: Self = Self::Vector(1);

    fn len(self) -> usize {
        match self {
            Self::Vector(len) => len,
            Self::Matrix(columns, rows) => columns * rows,
        }
    }
}

/// What can be a component of an operand.
pub(crate) trait Component: Copy + Into<Interval> {}
impl Component for f64 {}
impl Component for Interval {}

/// Evenly spaced components of an operand: a vector, or a row or column of a matrix.
#[derive(Clone, Copy)]
pub(crate) struct Row<'a, T> {
    values: &'a [T],
    stride: usize,
    pub len: usize,
}

impl<'a, T: Copy> Row<'a, T> {
    fn new(values: &'a [T], start: usize, stride: usize, len: usize) -> Self {
        Self { values: &values[start..], stride, len }
    }

    fn whole(values: &'a [T]) -> Self {
        Self::new(values, 0, 1, values.len())
    }

    /// One component; a scalar stands for all of them.
    fn single(values: &'a [T], index: usize) -> Self {
        Self::new(values, if values.len() == 1 { 0 } else { index }, 1, 1)
    }

    pub fn at(self, index: usize) -> T {
        self.values[index * self.stride]
    }

    pub fn iter(self) -> impl Iterator<Item = T> {
        (0..self.len).map(move |index| self.at(index))
    }
}

/// An operation with operands that suit it.
#[derive(Clone, Copy)]
pub(crate) struct Call<'a, T> {
    pub op: Op,
    operands: &'a [Operand<'a, T>],
    pub components: usize,
}

/// One component of a call. Matrix operations are reduced to `dot`, `mul` and `copy`.
#[derive(Clone, Copy)]
pub(crate) struct Lane<'a, T> {
    pub op: Op,
    /// Unused operands are empty.
    pub rows: [Row<'a, T>; 3],
    /// Which component, part or field is meant, where `rows` does not settle it.
    pub index: usize,
}

impl<'a, T: Component> Call<'a, T> {
    pub fn new(op: Op, operands: &'a [Operand<'a, T>]) -> Result<Self, Error> {
        let components = components(op, operands).ok_or(Error::Operands(op))?;
        let call = Self { op, operands, components };
        match (op, op.signature()) {
            (Op::Ldexp, _) => call.require_integers(1, i32::MIN.into(), i32::MAX.into()),
            (_, Signature::Unpack(_)) => call.require_integers(0, 0.0, u32::MAX.into()),
            _ => Ok(call),
        }
    }

    fn require_integers(self, position: usize, min: f64, max: f64) -> Result<Self, Error> {
        let mut values = self.operands[position].values().iter().map(|&value| value.into());
        let is_integer =
            |x: &Interval| x.is_point() && x.lo.fract() == 0.0 && (min..=max).contains(&x.lo);
        match values.find(|value| !is_integer(value)) {
            Some(value) => Err(Error::Integer { op: self.op, value: value.lo }),
            None => Ok(self),
        }
    }

    pub fn wrong_components(self) -> Error {
        Error::Components { op: self.op, components: self.components }
    }

    pub fn checked_lane(self, index: usize) -> Result<Lane<'a, T>, Error> {
        if index < self.components { Ok(self.lane(index)) } else { Err(self.wrong_components()) }
    }

    pub fn lanes(self) -> impl Iterator<Item = Lane<'a, T>> {
        (0..self.components).map(move |index| self.lane(index))
    }

    pub fn lane(self, index: usize) -> Lane<'a, T> {
        let values = |position: usize| self.operands.get(position).map_or(&[][..], Operand::values);
        let (a, b, c) = (values(0), values(1), values(2));
        let columns = match self.operands[0] {
            Operand::Matrix { columns, .. } => columns,
            _ => 1,
        };
        let none = Row::whole(&[]);
        let each =
            |values: &'a [T]| if values.is_empty() { none } else { Row::single(values, index) };
        let (op, rows, index) = match self.op.signature() {
            Signature::Each(_) | Signature::Pack(_) => (self.op, [each(a), each(b), each(c)], 0),
            Signature::MatScalar => (Op::Mul, [each(a), each(b), none], 0),
            Signature::Split => {
                (self.op, [Row::single(a, index % a.len()), none, none], index / a.len())
            }
            Signature::Outer => (
                Op::Mul,
                [Row::single(a, index % a.len()), Row::single(b, index / a.len()), none],
                0,
            ),
            Signature::Matrix => {
                let source = index % columns * (a.len() / columns) + index / columns;
                (Op::Copy, [Row::single(a, source), none, none], 0)
            }
            Signature::MatMat | Signature::MatVec => {
                let height = a.len() / columns;
                let row = Row::new(a, index % height, height, columns);
                (Op::Dot, [row, Row::new(b, index / height * columns, 1, columns), none], 0)
            }
            Signature::VecMat => {
                (Op::Dot, [Row::whole(a), Row::new(b, index * a.len(), 1, a.len()), none], 0)
            }
            _ => (self.op, [a, b, c].map(Row::whole), index),
        };
        Lane { op, rows, index }
    }
}

impl<T: Component> Lane<'_, T> {
    /// The first component of each operand, and zero for an operand that is absent.
    pub fn scalars(&self) -> [Interval; 3] {
        self.rows.map(|row| if row.len == 0 { Interval::default() } else { row.at(0).into() })
    }

    pub fn values(&self) -> impl Iterator<Item = T> {
        self.rows.into_iter().flat_map(Row::iter)
    }

    /// The same component with other operands, given in the order of [`Self::values`].
    pub fn with_values<'b, U: Copy>(&self, mut values: &'b [U]) -> Lane<'b, U> {
        let rows = self.rows.map(|row| {
            let own;
            (own, values) = values.split_at(row.len);
            Row::whole(own)
        });
        Lane { op: self.op, rows, index: self.index }
    }

    pub fn is_finite(&self) -> bool {
        self.values().map(Into::into).all(|x: Interval| x.lo.is_finite() && x.hi.is_finite())
    }
}

impl Lane<'_, f64> {
    pub fn numbers(&self) -> [f64; 3] {
        self.scalars().map(|x| x.lo)
    }
}

/// The number of components in the result, if the operands suit the operation.
fn components<T>(op: Op, operands: &[Operand<'_, T>]) -> Option<usize> {
    use Shape::{Matrix, Vector};
    let mut shapes = [Shape::SCALAR; 3];
    let shapes = shapes.get_mut(..operands.len())?;
    for (shape, operand) in shapes.iter_mut().zip(operands) {
        *shape = operand.shape()?;
    }
    let alike =
        |count: usize| shapes.len() == count && shapes.iter().all(|&shape| shape == shapes[0]);
    match (op.signature(), &*shapes) {
        (Signature::Each(count), _) if count == shapes.len() => {
            let widest = shapes.iter().copied().max_by_key(|shape| shape.len())?;
            shapes
                .iter()
                .all(|&shape| shape == widest || shape == Shape::SCALAR)
                .then_some(widest.len())
        }
        (Signature::Split, &[Vector(len)]) => Some(2 * len),
        (Signature::Reduce(count), [Vector(_), ..]) if alike(count) => Some(1),
        (Signature::Vectors(count), &[Vector(len), ..]) if alike(count) => Some(len),
        (Signature::Cross, [Vector(3), Vector(3)]) => Some(3),
        (Signature::Refract, &[Vector(len), Vector(other), Vector(1)]) if len == other => Some(len),
        (Signature::MatMat, &[Matrix(inner, rows), Matrix(columns, other)]) if inner == other => {
            Some(columns * rows)
        }
        (Signature::MatVec, &[Matrix(columns, rows), Vector(len)]) if columns == len => Some(rows),
        (Signature::VecMat, &[Vector(len), Matrix(columns, rows)]) if rows == len => Some(columns),
        (
            Signature::MatScalar,
            &[Matrix(columns, rows), Vector(1)] | &[Vector(1), Matrix(columns, rows)],
        )
        | (Signature::Outer, &[Vector(rows), Vector(columns)])
        | (Signature::Matrix, &[Matrix(columns, rows)]) => Some(columns * rows),
        (Signature::Square, &[Matrix(size @ ..=4, rows)]) if size == rows => {
            Some(if op == Op::Determinant { 1 } else { size * size })
        }
        (Signature::Subgroup, [Vector(_)]) => Some(1),
        (Signature::Pack(fields), &[Vector(len)]) if len == fields => Some(fields),
        (Signature::Unpack(fields), [Vector(1)]) => Some(fields),
        _ => None,
    }
}
