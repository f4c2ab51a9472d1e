//! A value of the application is a list of *lanes*: its scalars, each with its shadow.

use crate::module::{Id, Scalar};
use crate::shadow::{Decision, Integer, Num};

/// One leaf of a value of the application. It is extracted only where it is needed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Real {
    pub id: Id,
    pub ty: Id,
    pub leaf: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shadow {
    Float(Num),
    Int(Integer),
    Bool(Decision),
}

#[derive(Clone, Copy, Debug)]
pub struct Lane {
    pub real: Real,
    pub scalar: Option<Scalar>,
    /// `None`: the real value is all there is to know.
    pub shadow: Option<Shadow>,
}

impl Lane {
    pub fn is_float(&self) -> bool {
        matches!(self.scalar, Some(Scalar::Float(16 | 32)))
    }

    /// Whether this is an integer that holds the bits of a float with a shadow.
    pub fn is_disguised(&self) -> bool {
        matches!((self.scalar, self.shadow), (Some(Scalar::Int { .. }), Some(Shadow::Float(_))))
    }

    /// Whether this can be read as an f16 or f32.
    pub fn has_float_bits(&self) -> bool {
        matches!(self.scalar, Some(Scalar::Float(16 | 32) | Scalar::Int { bits: 16 | 32, .. }))
    }

    pub fn is_int(&self) -> bool {
        matches!(self.scalar, Some(Scalar::Int { bits: 32, .. }))
    }
}

/// One component of an operand that may be a scalar beside vectors.
pub fn component<T: Copy>(operand: &[T], index: usize) -> Option<T> {
    operand.get(if operand.len() == 1 { 0 } else { index }).copied()
}
