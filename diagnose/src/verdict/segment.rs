//! A segment of the table, with the rule that each of its checks is held to.

use ulpscope_intervals::{Op, Operand};
use ulpscope_trace::table::{Check, Operation, Origin, Place, Segment, Table};

use super::rule::{Rule, Standard};

/// The most scalars in the operands of one check: three vectors, or a 4 x 4 matrix.
const MAX_SCALARS: usize = 16;

/// A segment with the rule for each check worked out.
pub struct RuledSegment<'a> {
    pub layout: &'a Segment,
    /// By check. `None` for one that has no rule, or that points outside the table.
    pub checks: Vec<Option<RuledCheck<'a>>>,
}

pub struct RuledCheck<'a> {
    pub check: &'a Check,
    pub rule: Rule,
}

impl<'a> RuledSegment<'a> {
    pub fn new(table: &Table, segment: &'a Segment, standard: Standard) -> Self {
        Self {
            layout: segment,
            checks: segment
                .checks
                .iter()
                .map(|check| RuledCheck::new(table, segment, check, standard))
                .collect(),
        }
    }

    /// The operation that computed a value, if that is known.
    pub fn producer(&self, index: usize) -> Option<Operation> {
        match self.layout.values[index].origin {
            Origin::Leaf => None,
            Origin::Check(check) => {
                self.layout.checks.get(usize::from(check)).map(|check| check.op)
            }
            Origin::Hidden(operation) => operation,
        }
    }
}

impl<'a> RuledCheck<'a> {
    fn new(table: &Table, segment: &Segment, check: &'a Check, standard: Standard) -> Option<Self> {
        let site = table.sites.get(check.site as usize)?;
        let result = segment.values.get(usize::from(*check.results().first()?))?;
        let well_formed = check.values.len() - check.results().len() <= MAX_SCALARS
            && check.values.iter().all(|&index| usize::from(index) < segment.values.len());
        let rule = Rule::new(table, site, check.op, standard)?;
        let rule = match (check.op, result.real) {
            (Operation::ToInt, Place::U32(_)) => Rule { op: Op::ToU32, ..rule },
            // These mark where the narrow shadow rounds. The driver computes nothing there.
            (Operation::Narrow | Operation::Sample, _) => return None,
            _ => rule,
        };
        well_formed.then_some(Self { check, rule })
    }

    /// Calls `apply` on the operands, with each scalar looked up by `read`.
    pub fn with_operands<T: Copy + Default, R>(
        &self,
        read: impl Fn(usize) -> T,
        apply: impl FnOnce(&[Operand<'_, T>]) -> R,
    ) -> R {
        let mut scalars = [T::default(); MAX_SCALARS];
        for (scalar, &index) in scalars.iter_mut().zip(self.check.operands().flatten()) {
            *scalar = read(index.into());
        }
        let (mut operands, mut count, mut rest) =
            ([Operand::Scalar(T::default()); 3], 0, &scalars[..]);
        for indices in self.check.operands() {
            let (values, tail) = rest.split_at(indices.len());
            (operands[count], count, rest) = (self.rule.operand(values), count + 1, tail);
        }
        apply(&operands[..count])
    }
}
