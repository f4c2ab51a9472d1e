//! The single steps that every formula is made of.

use crate::Operation;

/// A function that hardware has, and that rounds once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Function {
    Sin,
    Cos,
    Atan,
    Exp,
    Exp2,
    Log,
    Log2,
    Sqrt,
    InverseSqrt,
    /// The root of a sum of squares, which needs no test for a negative operand.
    RootOfSquares,
    InverseRootOfSquares,
}

/// A way to round to a whole number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Whole {
    Floor,
    Ceil,
    Trunc,
    Nearest,
}

/// A minimum or a maximum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extreme {
    pub largest: bool,
    /// Without this, a GPU may give either operand for a NaN, and the modelled one gives the NaN.
    pub drops_nan: bool,
}

/// The two steps of a sum of products. Each rounds its result.
pub trait Sums {
    type Number: Copy;

    fn add(&mut self, x: Self::Number, y: Self::Number) -> Self::Number;
    fn mul(&mut self, x: Self::Number, y: Self::Number) -> Self::Number;
}

/// Adds the products from the first to the last, and then the addend. Nothing is fused. `None` if
/// there is nothing to add.
pub fn sum_of_products<S: Sums>(
    steps: &mut S,
    terms: &[[S::Number; 2]],
    addend: Option<S::Number>,
) -> Option<S::Number> {
    let products: Vec<_> = terms.iter().map(|&[x, y]| steps.mul(x, y)).collect();
    products.into_iter().chain(addend).reduce(|sum, term| steps.add(sum, term))
}

/// A way to compute: on the CPU, or by writing the instructions that will.
///
/// Operands are numbers of the arithmetic's own precision, and each step rounds its result to it.
/// Outside its domain a step gives NaN. The methods with a body are groups of steps. An arithmetic
/// that tracks errors may override them to judge the group as one, and must give the same value.
pub trait Arithmetic: Sums + Sized {
    type Truth: Copy;

    fn constant(&mut self, value: f32) -> Self::Number;
    fn neg(&mut self, x: Self::Number) -> Self::Number;
    fn abs(&mut self, x: Self::Number) -> Self::Number;
    /// See [`GpuModel::unfit_divisors`](crate::GpuModel::unfit_divisors).
    fn div(&mut self, x: Self::Number, y: Self::Number) -> Self::Number;
    /// `x * y + z`, with one rounding.
    fn fused(&mut self, x: Self::Number, y: Self::Number, z: Self::Number) -> Self::Number;
    fn call(&mut self, function: Function, x: Self::Number) -> Self::Number;
    fn atan2(&mut self, y: Self::Number, x: Self::Number) -> Self::Number;
    fn whole(&mut self, kind: Whole, x: Self::Number) -> Self::Number;
    fn extreme(&mut self, kind: Extreme, x: Self::Number, y: Self::Number) -> Self::Number;
    fn less(&mut self, x: Self::Number, y: Self::Number) -> Self::Truth;
    fn choose(&mut self, truth: Self::Truth, yes: Self::Number, no: Self::Number) -> Self::Number;

    fn sub(&mut self, x: Self::Number, y: Self::Number) -> Self::Number {
        let negated = self.neg(y);
        self.add(x, negated)
    }

    fn sum_of_products(
        &mut self,
        terms: &[[Self::Number; 2]],
        addend: Option<Self::Number>,
    ) -> Self::Number {
        sum_of_products(self, terms, addend).unwrap_or_else(|| self.constant(0.0))
    }

    /// `x * y + z`, which a GPU may fuse or not.
    fn fma(&mut self, x: Self::Number, y: Self::Number, z: Self::Number) -> Self::Number {
        self.sum_of_products(&[[x, y]], Some(z))
    }

    fn dot(&mut self, x: &[Self::Number], y: &[Self::Number]) -> Self::Number {
        let terms: Vec<_> = x.iter().zip(y).map(|(&x, &y)| [x, y]).collect();
        self.sum_of_products(&terms, None)
    }

    fn clamp(&mut self, [x, low, high]: [Self::Number; 3], drops_nan: bool) -> Self::Number {
        let raised = self.extreme(Extreme { largest: true, drops_nan }, x, low);
        self.extreme(Extreme { largest: false, drops_nan }, raised, high)
    }

    /// One component of a component-wise operation, if this arithmetic judges it as one group.
    fn grouped(&mut self, _op: Operation, _operands: &[Self::Number]) -> Option<Self::Number> {
        None
    }
}
