//! What the code around a cause says about it. The wording, the advice and the proof all go by this.

use ulpscope_graph::flow::Point;
use ulpscope_graph::module::Scalar;
use ulpscope_model::{GpuModel, UnfitDivisors};
use ulpscope_trace::config::ColorTarget;
use ulpscope_trace::layout::Event;
use ulpscope_trace::storage::Change;
use ulpscope_trace::table::{Operation, Precision};

use super::evidence::{self, CANCELLED};
use crate::assess::{Basis, Harm};
use crate::case::Case;
use crate::model::{Calculation, Evidence};

pub struct Story<'a, 'c> {
    pub case: &'a Case<'c>,
    pub harm: &'a Harm,
    pub evidence: Option<Evidence>,
    /// The instructions between the cause and the sink.
    pub path: Vec<Point>,
    /// The arithmetic among them.
    pub following: Vec<Operation>,
}

impl<'a, 'c> Story<'a, 'c> {
    pub fn of(case: &'a Case<'c>, harm: &'a Harm) -> Self {
        let reach = case.reach(&harm.point, u32::MAX);
        let way = case.flow().and_then(|flow| flow.way_into(&reach, harm.sink.offset));
        let mut path: Vec<Point> = way.into_iter().flatten().map(|hop| hop.point.clone()).collect();
        path.pop();
        let following = path.iter().filter_map(|it| case.flow()?.operation(it.offset)).collect();
        Story { case, harm, evidence: evidence::of_harm(case, harm), path, following }
    }

    pub fn example(&self) -> Option<&Calculation> {
        self.evidence.as_ref()?.at_cause.as_ref()
    }

    fn gpu(&self) -> Option<GpuModel> {
        self.case.samples.gpu(self.harm.site)
    }

    /// Whether a number is too large for the cause's type.
    pub fn overflows(&self, value: f64) -> bool {
        match (self.gpu(), self.harm.site.precision) {
            (Some(gpu), _) => gpu.round(value).is_infinite(),
            (_, Precision::MediumpInt) => value.abs() > i16::MAX.into(),
            _ => value.abs() > f32::MAX.into(),
        }
    }

    /// An operand that is too large for a mediump operation before that even starts.
    pub fn oversized_operand(&self) -> Option<f64> {
        let site = self.harm.site;
        let mut operands = self.example()?.operands.iter().flatten().copied();
        let rounds_them = site.precision == Precision::Mediump && !site.op.copies();
        operands.find(|&x| rounds_them && x.is_finite() && self.overflows(x))
    }

    /// A divisor that fits in 16 bits, although its reciprocal does not.
    pub fn unfit_divisor(&self) -> Option<f64> {
        let (gpu, &[dividend, divisor]) = (self.gpu()?, &self.example()?.operands.concat()[..])
        else {
            return None;
        };
        let is_unfit = match gpu.unfit_divisors() {
            UnfitDivisors::Above(bound) => divisor.abs() > bound.into(),
            UnfitDivisors::Below(bound) => divisor.abs() < bound.into(),
        };
        let divides = matches!(self.harm.site.op, Operation::Div | Operation::Mod | Operation::Rem);
        let is_modelled = self.harm.event != Event::Rounding && !self.harm.is_birth();
        let all_fit = gpu.round(divisor).is_normal()
            && !self.overflows(dividend)
            && !self.overflows(dividend / divisor);
        (divides && is_modelled && is_unfit && all_fit).then_some(divisor)
    }

    /// Whether the sink keeps its value in 16 bits, however that was computed.
    pub fn is_stored_in_16_bits(&self) -> bool {
        let Some(flow) = self.case.flow() else { return false };
        let mut takes_half = flow.operation(self.harm.sink.offset) == Some(Operation::PackHalf);
        if let Some(sink) = flow.inst(self.harm.sink.offset).filter(|_| self.harm.is_stored()) {
            sink.for_each_id(|_, id| {
                takes_half |= flow.module.scalar_of(id) == Some(Scalar::Float(16))
            });
        }
        let table = self.case.table;
        let mut storages = table
            .storages
            .iter()
            .filter(|it| table.sinks[it.sink as usize].offset == self.harm.sink.offset);
        takes_half |= storages.any(|it| {
            it.change == Change::Replaces && it.format.is_some_and(ColorTarget::is_small_float)
        });
        takes_half || self.following.contains(&Operation::PackHalf)
    }

    /// An exact value that the sink's 16 bits cannot hold.
    pub fn unstorable_value(&self) -> Option<f64> {
        let gpu = self.gpu().filter(|_| self.is_stored_in_16_bits())?;
        let logged = self.case.witnesses(self.harm.tally).filter(|_| !self.harm.is_hidden());
        let replayed = if let Basis::Hidden(at_sink) = self.harm.basis { at_sink } else { None };
        let mut values = logged
            .map(|witness| f32::from_bits(witness.reference).into())
            .chain(replayed.map(|[exact, _]| exact));
        values.find(|&value| match self.harm.event {
            Event::Underflow => value != 0.0 && gpu.round(value) == 0.0,
            _ => value.is_finite() && gpu.round(value).is_infinite(),
        })
    }

    /// Whether the cause is a sum, or the copy of one, that comes back to itself in a loop.
    pub fn accumulates(&self) -> bool {
        let (Some(flow), point) = (self.case.flow(), &self.harm.point) else { return false };
        // The sum may pass through a conversion in each direction.
        let reach = flow.reach(point, 3);
        let cycle = reach.way_to(point).unwrap_or_default();
        let mut operations = cycle
            .iter()
            .filter_map(|hop| flow.operation(hop.point.offset))
            .filter(|op| !op.copies());
        matches!(operations.next(), Some(Operation::Add | Operation::Sub | Operation::Fma))
            && operations.next().is_none()
    }

    /// Whether a later subtraction takes away nearly all of the value in most invocations.
    pub fn cancels_later(&self) -> bool {
        let sites = self.path.iter().filter_map(|point| self.case.sites_at(point).next());
        let mut sums = sites.filter(|&site| {
            matches!(
                self.case.table.sites[site as usize].op,
                Operation::Add | Operation::Sub | Operation::Fma
            )
        });
        sums.any(|site| {
            let votes = self.case.samples.all_at(site).map(|sample| {
                let term = sample.real_operands().concat().last().map_or(0.0, |it| it.abs());
                if sample.real_results().all(|result| result.abs() < term * CANCELLED) {
                    1
                } else {
                    -1
                }
            });
            votes.sum::<i64>() > 0
        })
    }
}
