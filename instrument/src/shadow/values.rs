//! The shadows of a float, an integer and a bool.

use super::tag;
use crate::emit::{B, Builder, F, U};
use crate::module::Id;

/// The shadow of a float.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Num {
    /// What the modelled GPU computes.
    pub narrow: F,
    pub reference: Ref,
    pub tag: U,
    /// `narrow` is known to be an fp16 number.
    pub half: bool,
    /// There is known to be no error, so the tag is 0 or poison.
    pub exact: bool,
}

impl Num {
    pub fn constant(b: &mut Builder, value: f32) -> Num {
        let narrow = b.lit(value);
        let fits = half::f16::from_f32(value).to_f32() == value
            && (6.2e-5..=16384.0).contains(&value.abs());
        let tag = b.lit(if value.is_finite() { 0 } else { tag::FOREIGN });
        Num { narrow, reference: Ref::Single(narrow), tag, half: fits || value == 0.0, exact: true }
    }

    /// A value from outside, which is right by definition.
    pub fn source(b: &mut Builder, real: F, opaque_zero: U, half: bool) -> Num {
        let narrow = hidden(b, real, opaque_zero);
        let finite = b.is_finite(narrow);
        let tag = b.select(finite, 0, tag::FOREIGN);
        Num { narrow, reference: Ref::Open(real), tag, half, exact: true }
    }
}

/// How a reference is computed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Width {
    Single,
    /// The sum of two f32, good for about 44 bits.
    Pair,
    Double,
}

/// A reference: the value that exact arithmetic would give, as nearly as it is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ref {
    Single(F),
    /// An f32 that the compiler may find to be one of the application's own values.
    Open(F),

    Pair(F, F),
    Double(Id),
}

impl Ref {
    /// The number, if it is one f32.
    pub fn single(self) -> Option<F> {
        match self {
            Ref::Single(value) | Ref::Open(value) => Some(value),
            Ref::Pair(..) | Ref::Double(_) => None,
        }
    }
}

/// The shadow of a 32-bit integer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Integer {
    pub narrow: U,
    pub reference: U,
    pub tag: U,
    /// `narrow` is known to fit in 16 bits.
    pub short: bool,
}

/// The shadow of a bool.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Decision {
    pub narrow: B,
    pub reference: B,
    /// Takes the blame if the two differ.
    pub tag: U,
}

/// NoContraction arithmetic must not be merged with the application's, which would become
/// NoContraction too. A compiler cannot see through an unknown zero.
pub(super) fn hidden(b: &mut Builder, value: F, opaque_zero: U) -> F {
    if b.known(value.0).is_some() {
        return value;
    }
    let bits = b.bits(value);
    let bits = b.xor(bits, opaque_zero);
    b.float(bits)
}
