//! What the modelled GPU makes of one mediump operation. The GPU captures real operands, and the
//! narrow result follows from them.

use ulpscope_trace::config::{GpuModel, Range, Rounding, Subnormals};
use ulpscope_trace::table::{Operation, Precision, Site};

use super::{Case, Step};
use crate::verdict;

pub const SMALLEST_NORMAL: f64 = 1.0 / 16384.0;

fn largest(gpu: GpuModel) -> f64 {
    if gpu.range == Range::Guaranteed { 16384.0 } else { 65504.0 }
}

pub fn round(x: f64, gpu: GpuModel) -> f64 {
    if !x.is_finite() {
        return x;
    }
    if x.abs() < SMALLEST_NORMAL && gpu.subnormals == Subnormals::Flushed {
        return 0.0;
    }
    let step = x.abs().max(SMALLEST_NORMAL).log2().floor().exp2() / 1024.0;
    let steps = match gpu.rounding {
        Rounding::Nearest => (x.abs() / step).round_ties_even(),
        Rounding::TowardZero => (x.abs() / step).floor(),
        Rounding::AwayFromZero => (x.abs() / step).ceil(),
    };
    if steps * step > largest(gpu) { f64::INFINITY } else { steps * step }.copysign(x)
}

/// One component of a result. `exact` is its value for the operands as they are given.
pub fn result(
    case: &Case,
    site: &Site,
    op: Operation,
    operands: &[Vec<f64>],
    component: usize,
    exact: f64,
) -> f64 {
    let gpu = case.config.gpu;
    if matches!(op, Operation::Narrow | Operation::FromInt) {
        return round(exact, gpu);
    }
    let rounded: Vec<Vec<f64>> =
        operands.iter().map(|operand| operand.iter().map(|&x| round(x, gpu)).collect()).collect();
    if let Some(&lost) = rounded.iter().flatten().find(|x| !x.is_finite()) {
        let divides_by_it = op == Operation::Div && rounded[0].iter().all(|x| x.is_finite());
        return if divides_by_it { 0.0 } else { lost };
    }
    let evaluations = verdict::evaluate(case.table, site, op, &rounded, case.standard);
    let result = evaluations.get(component).map_or(exact, |evaluation| evaluation.exact);
    match (op, sum_of_squares(op, &rounded).map(|sum| round(sum, gpu))) {
        (Operation::ToInt, _) => result,
        (Operation::Normalize, Some(sum)) if sum == 0.0 || sum.is_infinite() => {
            rounded[0][component] / sum
        }
        (_, Some(sum)) if sum == 0.0 || sum.is_infinite() => sum,
        (Operation::Tanh, _) if rounded.iter().flatten().any(|x| x.abs() > largest(gpu).ln()) => {
            f64::NAN
        }
        _ => round(result, gpu),
    }
}

/// An operand that is too large for a mediump operation before that even starts.
pub fn oversized_operand(site: Site, step: &Step, gpu: GpuModel) -> Option<f64> {
    let computes = !matches!(site.op, Operation::Narrow | Operation::Sample | Operation::FromInt);
    let oversized = step.operands.iter().flatten().copied().find(|&x| round(x, gpu).is_infinite());
    oversized.filter(|x| x.is_finite() && computes && site.precision == Precision::Mediump)
}

/// The step inside `length`, `distance` and `normalize`.
pub fn sum_of_squares(op: Operation, operands: &[Vec<f64>]) -> Option<f64> {
    match (op, operands) {
        (Operation::Length | Operation::Normalize, [x]) => Some(x.iter().map(|x| x * x).sum()),
        (Operation::Distance, [x, y]) => Some(x.iter().zip(y).map(|(x, y)| (x - y).powi(2)).sum()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_to_nearest_as_the_half_crate_does() {
        let gpu = GpuModel { subnormals: Subnormals::Kept, ..GpuModel::default() };
        for bits in (0x3000_0000u32..0x4800_0000).step_by(0x801) {
            let x = -f32::from_bits(bits);
            assert_eq!(round(x.into(), gpu), ::half::f16::from_f32(x).to_f64(), "{x}");
        }
    }
}
