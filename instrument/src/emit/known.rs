//! What is known of a result before the shader runs. Rounding it then takes fewer instructions, and
//! gives the same number.

use ulpscope_model::{Function, GpuModel, Subnormals};

use super::{Builder, F};

/// What is known of a number that is to be rounded. The default is nothing.
#[derive(Clone, Copy, Debug, Default)]
pub struct Known {
    /// It has no more than 11 significant bits.
    pub is_short: bool,
    /// It is 0 or at least the smallest normal.
    pub not_tiny: bool,
    /// A bound on its magnitude, unless it is NaN or Inf.
    pub largest: Option<f32>,
}

impl Known {
    /// Of a function of an fp16 number.
    pub fn of_function(function: Function) -> Known {
        use Function::*;
        // No fp16 number is close enough to 1 for its logarithm to be tiny. The bounds come from
        // the ends of the range, 2^-24 and 2^16, and leave room for the driver's error.
        let (not_tiny, largest) = match function {
            Sin | Cos | Exp | Exp2 => (false, None),
            Atan => (false, Some(2.0)),
            Log | Log2 => (true, Some(25.0)),
            Sqrt | RootOfSquares => (true, Some(257.0)),
            InverseSqrt | InverseRootOfSquares => (true, Some(4100.0)),
        };
        Known { is_short: false, not_tiny, largest }
    }
}

impl Builder<'_> {
    /// Notes that `x` is within `largest` of 0, unless it is NaN or Inf.
    pub fn note_bound(&mut self, x: F, largest: f32) {
        self.bounds.insert(x, largest);
    }

    /// Of the product of two fp16 numbers.
    pub fn known_of_product(&self, factors: [F; 2], gpu: GpuModel) -> Known {
        let is_power_of_two = |x: &F| self.known(x.0).is_some_and(|bits| bits << 9 == 0);
        let [x, y] = factors.map(|factor| self.largest_half(factor));
        Known {
            is_short: factors.iter().any(is_power_of_two),
            not_tiny: self.keeps_normal(factors, 1.0, gpu),
            largest: Some(x * y),
        }
    }

    /// Of the sum of two fp16 numbers. One near an eighth or more is a multiple of the smallest
    /// normal, so a sum with it is never tiny.
    pub fn known_of_sum(&self, terms: [F; 2], gpu: GpuModel) -> Known {
        let [x, y] = terms.map(|term| self.largest_half(term));
        let largest = Some((x + y).next_up());
        Known { is_short: false, not_tiny: self.keeps_normal(terms, 0.125, gpu), largest }
    }

    /// Whether no operand can be subnormal, and one is a constant of at least `size`.
    fn keeps_normal(&self, operands: [F; 2], size: f32, gpu: GpuModel) -> bool {
        let is_large =
            |x: &F| self.known(x.0).is_some_and(|bits| f32::from_bits(bits).abs() >= size);
        gpu.subnormals == Subnormals::Flushed && operands.iter().any(is_large)
    }

    fn largest_half(&self, x: F) -> f32 {
        let constant = self.known(x.0).map(|bits| f32::from_bits(bits).abs());
        constant.or_else(|| self.bounds.get(&x).copied()).unwrap_or(half::f16::MAX.to_f32())
    }
}
