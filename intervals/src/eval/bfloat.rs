//! The operations that are approximate in f32, and that Vulkan asks to round correctly in bfloat16.

use super::approximate::hull_of;
use super::{Bounded, Eval, is_rounded};
use crate::operand::{Component, Lane};
use crate::truth::TrueValue;
use crate::{Accuracy, Context, Format, Interval, Op, Reason, Rules};

/// Up to this many ways of reading the operands are each worked out exactly. It covers a dot product
/// of two 4-component vectors in which every scalar may round either way.
const MOST_READINGS: usize = 256;

fn single() -> Context {
    Context::new(Rules::Vulkan, Format::F32)
}

impl Eval<'_> {
    pub(super) fn is_bfloat_function(self, op: Op) -> bool {
        self.context.format == Format::BF16
            && !(is_rounded(self.accuracy(op, 0.0)) && is_rounded(single().accuracy(op, 0.0)))
    }

    pub(super) fn bfloat_function<T: Component>(self, lane: &Lane<'_, T>) -> Bounded {
        let (op, [x, ..]) = (lane.op, lane.scalars());
        if self.accuracy(op, 0.0) == Accuracy::Unbounded {
            return Err(Reason::Unspecified.at(op));
        }
        if op == Op::Tanh && self.tanh_saturates(x) {
            return Ok(x.map(f64::signum));
        }
        let results = match self.combinations(lane)? {
            Some(all) => {
                hull_of(all.iter().map(|values| self.neighbours(&lane.with_values(values))))
            }
            None => self.enclosure(lane),
        };
        self.output(op, results?)
    }

    /// Every way of rounding and flushing the operands, unless there are too many.
    fn combinations<T: Component>(self, lane: &Lane<'_, T>) -> Bounded<Option<Vec<Vec<f64>>>> {
        let mut all = vec![Vec::new()];
        for value in lane.values().map(Into::<Interval>::into) {
            let readings = self.readings(lane.op, value.lo)?;
            if !value.is_point() || all.len() * readings.len() > MOST_READINGS {
                return Ok(None);
            }
            all = all
                .iter()
                .flat_map(|start| readings.iter().map(move |&x| [&start[..], &[x]].concat()))
                .collect();
        }
        Ok(Some(all))
    }

    /// The values on either side of the true result.
    fn neighbours(self, lane: &Lane<'_, f64>) -> Bounded {
        let (op, [x, y, _]) = (lane.op, lane.numbers());
        let truth = TrueValue::of(lane).filter(|_| op != Op::Smoothstep || x < y);
        let near = truth.ok_or(Reason::Domain.at(op))?.neighbours(self.grid);
        // On the branch cut the sign of zero, which may be ignored, picks between pi and -pi.
        Ok(if op == Op::Atan2 && x == 0.0 { near.hull(-near) } else { near })
    }

    /// The interval of f32 holds the true result for all operands in a range, so it is a safe bound.
    fn enclosure<T: Component>(self, lane: &Lane<'_, T>) -> Bounded {
        let ranges =
            lane.values().map(|x| self.input(lane.op, x.into())).collect::<Bounded<Vec<_>>>()?;
        let results = Eval::new(&single(), lane.op).outcomes(&lane.with_values(&ranges))?;
        Ok(self.grid.outward(results.hull()))
    }
}
