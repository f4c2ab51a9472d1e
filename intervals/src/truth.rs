//! True values: estimated in `f64`, and worked out in arbitrary precision when that cannot decide.

use std::cell::OnceCell;

use crate::big::Big;
use crate::grid::{Grid, RESIDUAL_UNDERFLOW, Real, exponent, pow2};
use crate::operand::{Call, Lane, Row};
use crate::{Error, Interval, Op, Operand};

/// An exponent beyond every format. Its power of two stands in for values that are larger still.
const FAR: isize = 4096;

/// The mathematical result in one component, to 11 digits or more, or `None` where there is none.
pub fn true_value(
    op: Op,
    operands: &[Operand<'_>],
    component: usize,
) -> Result<Option<f64>, Error> {
    let lane = Call::new(op, operands)?.checked_lane(component)?;
    Ok(TrueValue::of(&lane).map(|value| value.estimate))
}

/// The mathematical result of an operation on finite operands.
pub(crate) struct TrueValue {
    estimate: f64,
    /// Bounds the error of `estimate`.
    slack: f64,
    /// How to compute `precise`, if that has not been done.
    source: (Op, f64, f64),
    precise: OnceCell<Big>,
}

impl TrueValue {
    pub fn of(lane: &Lane<'_, f64>) -> Option<Self> {
        if !lane.is_finite() {
            return None;
        }
        let [x, y, _] = lane.numbers();
        if estimate(lane.op, x, y).is_some() {
            return Self::elementary(lane.op, x, y);
        }
        let precise = algebraic(lane)?;
        let Real { nearest, rest } = precise.to_real();
        let slack = if rest == 0.0 { 0.0 } else { Grid::F64.spacing(nearest) };
        Some(Self { estimate: nearest, slack, source: (lane.op, x, y), precise: precise.into() })
    }

    /// A function that the standard library estimates. `None` outside its domain and at a pole.
    pub fn elementary(op: Op, x: f64, y: f64) -> Option<Self> {
        let estimate = estimate(op, x, y).filter(|_| in_domain(op, x, y))?;
        // The standard library composes the inverse hyperbolic functions, at some cost in accuracy.
        let relative =
            pow2(if matches!(op, Op::Asinh | Op::Acosh | Op::Atanh) { -38 } else { -48 });
        let slack = if estimate.is_infinite() || is_exact(op, x, y, estimate) {
            0.0
        } else {
            estimate.abs() * relative + f64::MIN_POSITIVE
        };
        Some(Self { estimate, slack, source: (op, x, y), precise: OnceCell::new() })
    }

    pub fn precise(&self) -> &Big {
        self.precise.get_or_init(|| {
            let (op, x, y) = self.source;
            if self.estimate.is_infinite() {
                Big::pow2(FAR) * Big::from(self.estimate.signum())
            } else if self.slack == 0.0 {
                self.estimate.into()
            } else if self.estimate == 0.0 && matches!(op, Op::Exp | Op::Exp2 | Op::Pow) {
                Big::pow2(-FAR)
            } else if op == Op::Tanh && x.abs() > 128.0 {
                (Big::from(1.0) - Big::pow2(-FAR)) * Big::from(x.signum())
            } else {
                Big::elementary(op, x, y, bits_needed(op, x, y))
                    .unwrap_or_else(|| self.estimate.into())
            }
        })
    }

    /// Applies `round`, which must never decrease, to the value plus `offset`.
    pub fn round(&self, offset: f64, round: impl Fn(Real) -> f64) -> f64 {
        let lowest = round(Real::sum(self.estimate - self.slack, offset));
        if self.slack == 0.0 || lowest == round(Real::sum(self.estimate + self.slack, offset)) {
            return lowest;
        }
        round((self.precise().clone() + offset.into()).to_real())
    }

    pub fn neighbours(&self, grid: Grid) -> Interval {
        Interval::new(self.round(0.0, |x| grid.down(x)), self.round(0.0, |x| grid.up(x)))
    }
}

pub(crate) fn estimate(op: Op, x: f64, y: f64) -> Option<f64> {
    Some(match op {
        Op::Div => x / y,
        Op::Sqrt => x.sqrt(),
        Op::InverseSqrt => 1.0 / x.sqrt(),
        Op::Exp => x.exp(),
        Op::Exp2 => x.exp2(),
        Op::Pow => x.abs().powf(y),
        Op::Log => x.ln(),
        Op::Log2 => x.log2(),
        Op::Sin => x.sin(),
        Op::Cos => x.cos(),
        Op::Tan => x.tan(),
        Op::Asin => x.asin(),
        Op::Acos => x.acos(),
        Op::Atan => x.atan(),
        Op::Atan2 => (x + 0.0).atan2(y),
        Op::Sinh => x.sinh(),
        Op::Cosh => x.cosh(),
        Op::Tanh => x.tanh(),
        Op::Asinh | Op::Acosh if x.abs() > 1e150 => {
            (x.abs().ln() + std::f64::consts::LN_2).copysign(x)
        }
        Op::Asinh => x.asinh(),
        Op::Acosh => ((x - 1.0) + ((x - 1.0) * (x + 1.0)).sqrt()).ln_1p(),
        Op::Atanh => x.abs().atanh().copysign(x),
        _ => return None,
    })
}

fn in_domain(op: Op, x: f64, y: f64) -> bool {
    match op {
        Op::Div => y != 0.0,
        Op::Sqrt => x >= 0.0,
        Op::InverseSqrt | Op::Log | Op::Log2 => x > 0.0,
        Op::Pow => x > 0.0 || (x == 0.0 && y > 0.0),
        Op::Asin | Op::Acos => x.abs() <= 1.0,
        Op::Atan2 => x != 0.0 || y != 0.0,
        Op::Acosh => x >= 1.0,
        Op::Atanh => x.abs() < 1.0,
        _ => true,
    }
}

/// Spots the common exact results, which no estimate could tell from their surroundings.
fn is_exact(op: Op, x: f64, y: f64, estimate: f64) -> bool {
    let is_power_of_two = |value: f64| value.is_normal() && value == pow2(exponent(value));
    let is_product =
        |a: f64, b: f64| x == 0.0 || (x.abs() > RESIDUAL_UNDERFLOW && libm::fma(a, b, -x) == 0.0);
    match op {
        Op::Div => is_product(estimate, y),
        Op::Sqrt => is_product(estimate, estimate),
        Op::InverseSqrt => is_power_of_two(x) && exponent(x) % 2 == 0,
        Op::Exp2 => x.fract() == 0.0 && is_power_of_two(estimate),
        Op::Log2 => is_power_of_two(x),
        Op::Log | Op::Acos | Op::Acosh => x == 1.0,
        Op::Pow => x == 0.0 || x == 1.0 || y == 0.0,
        Op::Atan2 => x == 0.0 && y > 0.0,
        _ => x == 0.0,
    }
}

/// Enough bits to keep the term that parts cos(x) from 1, atan(x) from x, or tanh(x) from 1.
fn bits_needed(op: Op, x: f64, y: f64) -> usize {
    let scale = |value: f64| if value == 0.0 { 0 } else { exponent(value).unsigned_abs() as usize };
    let saturation = if op == Op::Tanh { 3 * x.abs() as usize } else { 0 };
    192 + 2 * (scale(x) + scale(y)) + saturation
}

/// Splits a nonzero x into a significand of magnitude in [0.5, 1) and an exponent.
pub(crate) fn frexp(x: f64) -> (f64, f64) {
    if x == 0.0 {
        return (0.0, 0.0);
    }
    let boost = if x.is_normal() { 0 } else { 64 };
    let x = x * pow2(boost);
    (x / pow2(exponent(x)) / 2.0, f64::from(exponent(x) + 1 - boost))
}

/// x * 2^e, exact unless it is far outside every format.
pub(crate) fn ldexp(x: f64, e: f64) -> Big {
    Big::from(x) * Big::pow2((e as isize).clamp(-FAR, FAR))
}

pub(crate) fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

/// The operations whose result is always an `f64`.
pub(crate) fn representable(op: Op, [x, y, z]: [f64; 3], index: usize) -> Option<f64> {
    Some(match op {
        Op::Copy | Op::Convert | Op::QuantizeToF16 | Op::Pack2x16Float => x,
        Op::Neg => -x,
        Op::Abs => x.abs(),
        Op::Sign => sign(x),
        Op::Floor => x.floor(),
        Op::Ceil => x.ceil(),
        Op::Trunc | Op::ToI32 | Op::ToU32 => x.trunc(),
        Op::Round | Op::RoundEven => x.round_ties_even(),
        Op::Min | Op::NMin => x.min(y),
        Op::Max | Op::NMax => x.max(y),
        Op::Clamp | Op::NClamp => x.max(y).min(z),
        Op::Saturate => x.clamp(0.0, 1.0),
        Op::Rem => x % y,
        Op::Modf => [x.fract(), x.trunc()][index],
        Op::Frexp => <[f64; 2]>::from(frexp(x))[index],
        Op::Unpack2x16Float => op.field(x, index),
        Op::Eq => (x == y).into(),
        Op::Ne => (x != y).into(),
        Op::Lt => (x < y).into(),
        Op::Le | Op::Step => (x <= y).into(),
        Op::Gt => (x > y).into(),
        Op::Ge => (x >= y).into(),
        Op::IsNan => x.is_nan().into(),
        Op::IsInf => x.is_infinite().into(),
        _ => return None,
    })
}

fn algebraic(lane: &Lane<'_, f64>) -> Option<Big> {
    let (op, numbers @ [x, y, z]) = (lane.op, lane.numbers());
    if let Some(value) = representable(op, numbers, lane.index) {
        return value.is_finite().then(|| value.into());
    }
    let big = Big::from;
    Some(match op {
        Op::Add => big(x) + big(y),
        Op::Sub | Op::Derivative => big(x) - big(y),
        Op::Mul => big(x) * big(y),
        Op::Fwidth => big(x.abs()) + big(y.abs()),
        Op::Fma | Op::FusedFma => big(x) * big(y) + big(z),
        Op::Mod if y == 0.0 => return None,
        Op::Mod => big(x % y) + big(if sign(x % y) * sign(y) < 0.0 { y } else { 0.0 }),
        Op::Fract => big(x) - big(x.floor()),
        Op::Ldexp => ldexp(x, y),
        Op::Degrees => (big(x) * big(180.0)).div(&Big::pi())?,
        Op::Radians => (big(x) * Big::pi()).div(&big(180.0))?,
        Op::Mix => big(x) * (big(1.0) - big(z)) + big(y) * big(z),
        Op::Smoothstep => {
            let t = (big(z) - big(x)).div(&(big(y) - big(x)))?;
            let t = if t.sign().is_lt() {
                big(0.0)
            } else if t > big(1.0) {
                big(1.0)
            } else {
                t
            };
            t.clone() * t.clone() * (big(3.0) - big(2.0) * t)
        }
        Op::Pack2x16Snorm | Op::Pack2x16Unorm | Op::Pack4x8Snorm | Op::Pack4x8Unorm => {
            big((0.5 + op.field_scale()? * x.clamp(op.field_floor(), 1.0)).floor())
        }
        Op::Unpack2x16Snorm | Op::Unpack2x16Unorm | Op::Unpack4x8Snorm | Op::Unpack4x8Unorm => {
            big(op.field(x, lane.index)).div(&big(op.field_scale()?))?
        }
        _ => return of_vectors(lane),
    })
}

fn of_vectors(lane: &Lane<'_, f64>) -> Option<Big> {
    let ([a, b, c], index) = (lane.rows, lane.index);
    let big = Big::from;
    let dot = |a: Row<'_, f64>, b: Row<'_, f64>| -> Big {
        a.iter().zip(b.iter()).map(|(x, y)| big(x) * big(y)).sum()
    };
    let square = |x: Big| x.clone() * x;
    Some(match lane.op {
        Op::Dot => dot(a, b),
        Op::Length => dot(a, a).sqrt()?,
        Op::Distance => {
            a.iter().zip(b.iter()).map(|(x, y)| square(big(x) - big(y))).sum::<Big>().sqrt()?
        }
        Op::Normalize => big(a.at(index)).div(&dot(a, a).sqrt()?)?,
        Op::Cross => {
            let (i, j) = ((index + 1) % 3, (index + 2) % 3);
            big(a.at(i)) * big(b.at(j)) - big(a.at(j)) * big(b.at(i))
        }
        Op::FaceForward => big(if dot(c, b).sign().is_lt() { a.at(index) } else { -a.at(index) }),
        Op::Reflect => big(a.at(index)) - big(2.0) * dot(a, b) * big(b.at(index)),
        Op::Refract => {
            let eta = || big(c.at(0));
            let k = big(1.0) - square(eta()) * (big(1.0) - square(dot(a, b)));
            if k.sign().is_lt() {
                return Some(big(0.0));
            }
            eta() * big(a.at(index)) - (eta() * dot(a, b) + k.sqrt()?) * big(b.at(index))
        }
        Op::SubgroupAdd => a.iter().map(big).sum(),
        Op::SubgroupMul => a.iter().map(big).reduce(|x, y| x * y)?,
        Op::SubgroupMin => big(a.iter().reduce(f64::min)?),
        Op::SubgroupMax => big(a.iter().reduce(f64::max)?),
        Op::Determinant => determinant(&a.iter().collect::<Vec<_>>()),
        Op::MatrixInverse => {
            let (matrix, size) = (a.iter().collect::<Vec<_>>(), a.len.isqrt());
            cofactor(&matrix, index % size, index / size).div(&determinant(&matrix))?
        }
        _ => return None,
    })
}

fn determinant(matrix: &[f64]) -> Big {
    if matrix.is_empty() {
        return 1.0.into();
    }
    (0..matrix.len().isqrt()).map(|row| Big::from(matrix[row]) * cofactor(matrix, 0, row)).sum()
}

fn cofactor(matrix: &[f64], column: usize, row: usize) -> Big {
    let size = matrix.len().isqrt();
    let kept = (0..matrix.len()).filter(|index| index / size != column && index % size != row);
    let minor = determinant(&kept.map(|index| matrix[index]).collect::<Vec<_>>());
    if (column + row).is_multiple_of(2) { minor } else { -minor }
}
