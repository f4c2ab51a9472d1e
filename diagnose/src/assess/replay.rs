//! Works out on the CPU what one lost number does on its way to a sink, if all else is exact.
//!
//! No witness holds a whole invocation. So each operation on the way takes its other operands from
//! the sample that is nearest to the number that is being carried.

use ulpscope_graph::flow::{Hop, Point, Reach};
use ulpscope_model::{GpuModel, Host};
use ulpscope_trace::table::Sink;

use crate::case::Case;

/// A sample that is more than this many powers of two from the carried number is of something else.
const FURTHEST: f64 = 4.0;
/// The samples that are tried at one operation.
const MOST_SAMPLES: usize = 256;

#[derive(Default)]
pub struct Replay {
    /// The exact and the narrow value at the sink. `None` if the samples do not tell.
    pub at_sink: Option<[f64; 2]>,
    /// The 16-bit operations on the way for which the exact number is too large as well.
    pub too_narrow: Vec<u32>,
}

/// `carried` is the exact and the narrow result at `from`, whose reach this is.
pub fn replay(
    case: &Case,
    from: &Point,
    reach: &Reach,
    mut carried: [f64; 2],
    sink: Sink,
) -> Replay {
    let mut replay = Replay::default();
    let Some((flow, way)) = case.flow().and_then(|it| Some((it, it.way_into(reach, sink.offset)?)))
    else {
        return replay;
    };
    for hop in &way {
        if flow.operation(hop.point.offset).is_some_and(|op| !op.copies()) {
            let Some(result) = through(case, reach, hop, carried) else { return replay };
            carried = result;
        }
        let gpu = case
            .sites_at(&hop.point)
            .find_map(|site| case.samples.gpu(case.table.sites[site as usize]));
        if gpu.is_some_and(|gpu| carried[0].is_finite() && gpu.round(carried[0]).is_infinite()) {
            replay.too_narrow.push(hop.point.offset);
        }
    }
    Replay { at_sink: (!flow.may_replace(reach, from.offset, &way)).then_some(carried), ..replay }
}

/// The exact and the narrow result of an operation that takes the carried number.
fn through(case: &Case, reach: &Reach, hop: &Hop, carried: [f64; 2]) -> Option<[f64; 2]> {
    let (flow, site) = (case.flow()?, case.sites_at(&hop.point).next()?);
    let operand = flow.operand_of(hop)?;
    // Another bug may have spoiled a sample on this device, and it then fits any number.
    let distance = |sampled: f64| {
        if sampled.is_normal() { (sampled / carried[0]).abs().log2().abs() } else { FURTHEST }
    };
    let places = case.samples.all_at(site).take(MOST_SAMPLES).filter_map(|sample| {
        let scalars = sample.real_operands().into_iter().nth(operand)?.into_iter().map(distance);
        let (at, distance) =
            scalars.enumerate().filter(|it| it.1 <= FURTHEST).min_by(|a, b| a.1.total_cmp(&b.1))?;
        Some((distance, at, sample))
    });
    let (_, at, sample) = places.min_by(|a, b| a.0.total_cmp(&b.0))?;
    let sampled = sample.real_operands();
    let reached: Vec<usize> =
        reach.arrivals(&hop.point).filter_map(|it| flow.operand_of(it)).collect();
    // The number may come in twice: as itself in `x * x`, or changed in `x / (1 + x)`.
    let is_square = flow.repeats_an_operand(hop.point.offset);
    let value_on = |side: usize, index: usize, position: usize, value: f64| match position == at
        && reached.contains(&index)
    {
        true if index == operand || is_square || !carried[side].is_finite() => carried[side],
        true if !value.is_finite() => 1.0,
        _ => unspoiled(value),
    };
    let [exact, narrow] = [0, 1].map(|side| {
        let operands = sampled.iter().enumerate().map(|(index, scalars)| {
            (0..)
                .zip(scalars)
                .map(|(position, &value)| value_on(side, index, position, value))
                .collect()
        });
        sample.evaluate(&mut Host::exact(), &operands.collect::<Vec<_>>())
    });
    let error = |[exact, narrow]: &[f64; 2]| (narrow - exact).abs().min(f64::INFINITY);
    exact?
        .into_iter()
        .zip(narrow?)
        .map(<[f64; 2]>::from)
        .max_by(|a, b| error(a).total_cmp(&error(b)))
}

/// What stands in for an operand that another bug has spoiled. An Inf was at least the largest
/// 16-bit number. Of a NaN nothing is known, and 1 neither hides an error nor magnifies it.
fn unspoiled(value: f64) -> f64 {
    match value {
        _ if value.is_nan() => 1.0,
        _ if value.is_infinite() => f64::from(GpuModel::default().largest()).copysign(value),
        _ => value,
    }
}
