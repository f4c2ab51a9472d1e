//! The results that a site may give when it permits some fast math, but no change of order.
//!
//! AllowRecip lets a division multiply by the reciprocal, and AllowContract lets an operation read
//! its operands unrounded. Only the operation that reads a value needs the flag.

use ulpscope_intervals::{Acceptance, Interval, Op, Rounding, Rules};
use ulpscope_trace::table::{Operation, Origin};

use super::rule::Rule;
use super::segment::{RuledCheck, RuledSegment};

pub struct InOrder<'a> {
    segment: &'a RuledSegment<'a>,
    values: &'a [f64],
    /// For each value, the range that it may have had before it was rounded, if that is known.
    unrounded: Vec<Option<Interval>>,
}

impl<'a> InOrder<'a> {
    pub fn new(segment: &'a RuledSegment<'a>, values: &'a [f64]) -> Self {
        let whole = |(index, &value): (usize, &f64)| {
            let is_leaf = segment.layout.values[index].origin == Origin::Leaf;
            (is_leaf || segment.producer(index).is_some_and(Operation::is_opaque))
                .then(|| value.into())
        };
        let mut all =
            Self { segment, values, unrounded: values.iter().enumerate().map(whole).collect() };
        for ruled in segment.checks.iter().flatten() {
            // Both neighbours of the true value enclose it, whichever a rounding mode would pick.
            let mut rule = ruled.rule;
            rule.context.controls.rounding = Rounding::Either;
            for (component, &index) in ruled.check.results().iter().enumerate() {
                let index = usize::from(index);
                let range = all.under(rule, ruled, component).and_then(|allowed| allowed.hull());
                all.unrounded[index] = range.map(|range| range.hull(values[index].into()));
            }
        }
        all
    }

    /// What one component of a check may be. `None` if the order may change after all, or if the
    /// check may be fused with arithmetic that has no known range.
    pub fn allowed(&self, ruled: &RuledCheck<'_>, component: usize) -> Option<Acceptance> {
        self.under(ruled.rule, ruled, component)
    }

    fn under(&self, rule: Rule, ruled: &RuledCheck<'_>, component: usize) -> Option<Acceptance> {
        let permits = rule.mode.permits;
        let range = |index: usize| {
            if permits.contract { self.unrounded[index] } else { Some(self.values[index].into()) }
        };
        let mut operands = ruled.check.operands().flatten().map(|&index| usize::from(index));
        if operands.any(|index| range(index).is_none() || self.may_reorder(ruled, index)) {
            return None;
        }
        let mut context = ruled
            .with_operands(|index| self.values[index], |operands| rule.reading(operands))
            .context;
        if permits.reciprocal && rule.op == Op::Div {
            // WGSL gives a division the same error, but its rules have no float controls.
            context.rules = Rules::Vulkan;
            context.controls.allow_reciprocal = true;
        }
        ruled.with_operands(
            |index| range(index).unwrap_or_default(),
            |operands| context.accept_over(rule.op, operands, component).ok(),
        )
    }

    /// Whether `reader` may change places with the operation that computed one of its operands.
    fn may_reorder(&self, reader: &RuledCheck<'_>, index: usize) -> bool {
        let (permits, producer) = (reader.rule.mode.permits, self.segment.producer(index));
        if self.segment.layout.values[index].origin == Origin::Leaf
            || producer.is_some_and(Operation::is_opaque)
        {
            return false;
        }
        permits.transform
            || (permits.reassociate
                && producer.is_none_or(|producer| associates(reader.check.op, producer)))
    }
}

/// Sums associate with sums, and products with products. Mixing the two takes distribution, which is
/// a transformation. Any other operation may have steps of both kinds inside it.
fn associates(a: Operation, b: Operation) -> bool {
    let is_sum = |op| matches!(op, Operation::Add | Operation::Sub);
    let is_product = |op| matches!(op, Operation::Mul | Operation::Div);
    !((is_sum(a) && is_product(b)) || (is_product(a) && is_sum(b)))
}
