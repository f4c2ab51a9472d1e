//! fp16 arithmetic on the host, from the `half` crate.

use std::ops::{Add, Div, Mul, Sub};

use half::f16;
use ulpscope_trace::config::{GpuModel, Range, Rounding, Subnormals};

/// What a modelled GPU makes of an exact result.
pub fn round(exact: f64, gpu: GpuModel) -> f32 {
    let size = exact.abs();
    // `half` goes through f32 on some processors, so this may be either neighbour.
    let near = f16::from_f64(size).min(f16::MAX);
    let below = if near.to_f64() > size { near.to_bits() - 1 } else { near.to_bits() };
    let low = f16::from_bits(below).to_f64();
    let high = f16::from_bits(below + 1).to_f64().min(65536.0);
    let goes_up = match gpu.rounding {
        Rounding::Nearest => {
            size - low > high - size || size - low == high - size && below % 2 == 1
        }
        Rounding::TowardZero => size >= high,
        Rounding::AwayFromZero => size > low,
    };
    let seen = if gpu.rounding == Rounding::Nearest { f64::from(size as f32) } else { size };
    let beyond_guarantee = seen > 16384.0;
    let rounded = match (gpu.range, gpu.subnormals) {
        _ if exact.is_nan() => f64::NAN,
        (Range::Guaranteed, _) if beyond_guarantee => f64::INFINITY,
        (_, Subnormals::Flushed) if size < f16::MIN_POSITIVE.to_f64() => return 0.0,
        _ => f16::from_bits(below + u16::from(goes_up)).to_f64(),
    };
    rounded.copysign(exact) as f32
}

/// A value of the default model.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct H(pub f32);

pub fn h(value: f32) -> H {
    H(round(value.into(), GpuModel::default()))
}

impl H {
    /// One step, rounded once.
    pub fn map(self, function: fn(f32) -> f32) -> H {
        h(function(self.0))
    }

    pub fn fract(self) -> H {
        self - self.map(f32::floor)
    }
}

pub fn dot(a: &[H], b: &[H]) -> H {
    a.iter().zip(b).map(|(&a, &b)| a * b).reduce(Add::add).unwrap()
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl $name for H {
            type Output = H;
            fn $method(self, other: H) -> H {
                H(round(f64::from(self.0).$method(f64::from(other.0)), GpuModel::default()))
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul);

impl Div for H {
    type Output = H;

    /// A GPU divides by a reciprocal, which is flushed for a large divisor.
    fn div(self, other: H) -> H {
        let is_flushed = h(other.0.recip()).0 == 0.0;
        let exact = f64::from(self.0) / f64::from(other.0);
        H(round(if is_flushed { exact * 0.0 } else { exact }, GpuModel::default()))
    }
}

/// Equal, or both NaN.
pub fn same(a: f32, b: f32) -> bool {
    a == b || a.is_nan() && b.is_nan()
}
