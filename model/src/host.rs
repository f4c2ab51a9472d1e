//! The modelled GPU's 16-bit arithmetic, computed on the CPU.

use crate::{
    Arithmetic, Extreme, Formula, Function, GpuModel, Operation, Sums, UnfitDivisors, Whole,
};

/// Computes as the modelled GPU does, and remembers the first step that lost its number.
pub struct Host {
    /// `None` rounds nothing.
    gpu: Option<GpuModel>,
    pub failure: Option<Failure>,
}

/// A step whose result was lost altogether, although its operands were finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Failure {
    /// This number became Inf.
    Overflow(f64),
    /// This number became 0.
    Underflow(f64),
    /// The step has no finite result, as `sqrt(-1)` or `1 / 0` has none.
    Undefined,
}

impl Host {
    pub fn new(gpu: GpuModel) -> Host {
        Host { gpu: Some(gpu), failure: None }
    }

    /// Takes the same steps in f64, to show what the code means.
    pub fn exact() -> Host {
        Host { gpu: None, failure: None }
    }

    /// Rounds the operands to 16 bits, and gives the `count` scalars of the result. `None` for an
    /// operation with no [`Formula`], or for operands of the wrong shapes.
    pub fn evaluate(
        &mut self,
        op: Operation,
        operands: &[Vec<f64>],
        count: usize,
    ) -> Option<Vec<f64>> {
        let rounded: Vec<Vec<f64>> = operands
            .iter()
            .map(|operand| operand.iter().map(|&x| self.round(x, &[x])).collect())
            .collect();
        Formula::of(op)?.apply(self, &rounded.iter().map(Vec::as_slice).collect::<Vec<_>>(), count)
    }

    fn round(&mut self, exact: f64, operands: &[f64]) -> f64 {
        let rounded = self.gpu.map_or(exact, |gpu| gpu.round(exact));
        let failure = match rounded {
            _ if !operands.iter().all(|operand| operand.is_finite()) => None,
            _ if !exact.is_finite() => Some(Failure::Undefined),
            _ if rounded.is_infinite() => Some(Failure::Overflow(exact)),
            _ => (rounded == 0.0 && exact != 0.0).then_some(Failure::Underflow(exact)),
        };
        // One product of several may vanish harmlessly before another overflows.
        let replaces = matches!(
            (self.failure, failure),
            (None, _) | (Some(Failure::Underflow(_)), Some(Failure::Overflow(_)))
        );
        if replaces {
            self.failure = failure;
        }
        rounded
    }
}

impl Sums for Host {
    type Number = f64;

    fn add(&mut self, x: f64, y: f64) -> f64 {
        self.round(x + y, &[x, y])
    }

    fn mul(&mut self, x: f64, y: f64) -> f64 {
        self.round(x * y, &[x, y])
    }
}

impl Arithmetic for Host {
    type Truth = bool;

    fn constant(&mut self, value: f32) -> f64 {
        self.gpu.map_or(value.into(), |gpu| gpu.round(value.into()))
    }

    fn neg(&mut self, x: f64) -> f64 {
        -x
    }

    fn abs(&mut self, x: f64) -> f64 {
        x.abs()
    }

    fn div(&mut self, x: f64, y: f64) -> f64 {
        let is_unfit = self.gpu.is_some_and(|gpu| match gpu.unfit_divisors() {
            UnfitDivisors::Above(bound) => y.abs() > bound.into(),
            UnfitDivisors::Below(bound) => y.abs() < bound.into(),
        });
        if !is_unfit {
            return self.round(x / y, &[x, y]);
        }
        let reciprocal = self.round(y.recip(), &[y]);
        self.mul(x, reciprocal)
    }

    fn fused(&mut self, x: f64, y: f64, z: f64) -> f64 {
        self.round(libm::fma(x, y, z), &[x, y, z])
    }

    fn call(&mut self, function: Function, x: f64) -> f64 {
        let exact = match function {
            Function::Sin => x.sin(),
            Function::Cos => x.cos(),
            Function::Atan => x.atan(),
            // Beyond f64's own range these are still overflows, and not undefined.
            Function::Exp if x.is_finite() => x.exp().min(f64::MAX),
            Function::Exp2 if x.is_finite() => x.exp2().min(f64::MAX),
            Function::Exp | Function::Exp2 => x.exp(),
            Function::Log => x.ln(),
            Function::Log2 => x.log2(),
            Function::Sqrt | Function::RootOfSquares => x.sqrt(),
            Function::InverseSqrt | Function::InverseRootOfSquares => x.sqrt().recip(),
        };
        self.round(exact, &[x])
    }

    fn atan2(&mut self, y: f64, x: f64) -> f64 {
        self.round(if [y, x] == [0.0; 2] { f64::NAN } else { y.atan2(x) }, &[y, x])
    }

    fn whole(&mut self, kind: Whole, x: f64) -> f64 {
        match kind {
            Whole::Floor => x.floor(),
            Whole::Ceil => x.ceil(),
            Whole::Trunc => x.trunc(),
            Whole::Nearest => x.round_ties_even(),
        }
    }

    fn extreme(&mut self, kind: Extreme, x: f64, y: f64) -> f64 {
        match kind {
            Extreme { drops_nan: false, .. } if x.is_nan() || y.is_nan() => f64::NAN,
            Extreme { largest: true, .. } => x.max(y),
            Extreme { largest: false, .. } => x.min(y),
        }
    }

    fn less(&mut self, x: f64, y: f64) -> bool {
        x < y
    }

    fn choose(&mut self, truth: bool, yes: f64, no: f64) -> f64 {
        if truth { yes } else { no }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Subnormals;

    fn evaluate(gpu: GpuModel, op: Operation, operands: &[&[f64]]) -> (f64, Option<Failure>) {
        let (mut host, operands) = (Host::new(gpu), operands.iter().map(|x| x.to_vec()));
        (host.evaluate(op, &operands.collect::<Vec<_>>(), 1).unwrap()[0], host.failure)
    }

    /// fp16 has steps of 1 from 1024 on, and of 2 from 2048 on.
    #[test]
    fn every_step_is_rounded() {
        let value = |op, operands| evaluate(GpuModel::default(), op, operands).0;
        assert_eq!(value(Operation::Fma, &[&[45.25], &[45.25], &[-2047.0]]), 1.0);
        assert_eq!(value(Operation::FusedFma, &[&[45.25], &[45.25], &[-2047.0]]), 0.5625);
        assert_eq!(value(Operation::Dot, &[&[2048.0, 0.5, -2048.0], &[1.0; 3]]), 0.0);
    }

    #[test]
    fn the_failing_step_is_named() {
        let failure = |op, operands| evaluate(GpuModel::default(), op, operands).1;
        assert_eq!(failure(Operation::Length, &[&[0.001, 300.0]]), Some(Failure::Overflow(9e4)));
        assert_eq!(failure(Operation::Length, &[&[3.0, 4.0]]), None);
        assert_eq!(failure(Operation::Acos, &[&[1.5]]), Some(Failure::Undefined));
        let tiny = 2f64.powi(-8);
        assert_eq!(
            failure(Operation::Normalize, &[&[tiny, 0.0]]),
            Some(Failure::Underflow(tiny * tiny))
        );
    }

    #[test]
    fn a_reciprocal_has_the_range_of_fp16() {
        let (flushed, tiny) = (GpuModel::default(), 2f64.powi(-20));
        let kept = GpuModel { subnormals: Subnormals::Kept, ..flushed };
        let quotient = |gpu, x, y| evaluate(gpu, Operation::Div, &[&[x], &[y]]).0;
        assert!(quotient(kept, 0.0, tiny).is_nan());
        assert_eq!(quotient(kept, tiny, tiny), f64::INFINITY);
        assert_eq!([kept, flushed].map(|gpu| quotient(gpu, 32768.0, 32768.0)), [1.0, 0.0]);
        assert_eq!([kept, flushed].map(|gpu| quotient(gpu, 6.0, 3.0)), [2.0, 2.0]);
    }

    #[test]
    fn matrix_products_are_column_major() {
        let (matrix, mut host) = (vec![1.0, 2.0, 3.0, 4.0, 5.0, 6.0], Host::new(<_>::default()));
        let mut product = |op, operands: [Vec<f64>; 2], count| host.evaluate(op, &operands, count);
        let (column, row) = (vec![1.0, 10.0, 100.0], vec![1.0, 10.0]);
        assert_eq!(product(Operation::MatVec, [matrix.clone(), column], 2).unwrap(), [531., 642.]);
        assert_eq!(product(Operation::VecMat, [row.clone(), matrix], 3).unwrap(), [21., 43., 65.]);
        let outer = product(Operation::OuterProduct, [row, vec![2.0, 3.0]], 4);
        assert_eq!(outer.unwrap(), [2.0, 20.0, 3.0, 30.0]);
    }
}
