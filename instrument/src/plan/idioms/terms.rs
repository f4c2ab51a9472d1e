//! Reads a sum as two signed terms, however an optimizer has fused it or moved its signs.

use ulpscope_graph::module::{Id, Inst};
use ulpscope_graph::operation::float_operation;
use ulpscope_trace::table::Operation;

use super::code::Code;

/// One value, or the product of two.
pub struct Term {
    pub is_negative: bool,
    pub factors: Vec<Id>,
}

impl Term {
    /// Takes the sign out of each factor that is a negation or a negative constant.
    pub fn new(code: &Code, mut is_negative: bool, factors: &[Id]) -> Term {
        let factors = factors.iter().map(|&factor| {
            if let Some((Operation::Neg, &[negated])) = code.made_by(factor) {
                is_negative ^= true;
                return negated;
            }
            let numbers = code.module.numbers(factor);
            is_negative ^= numbers.is_some_and(|all| all.iter().all(|&number| number < 0.0));
            factor
        });
        let factors = factors.collect();
        Term { is_negative, factors }
    }

    /// The terms of a sum, a difference or an `fma`.
    pub fn both(code: &Code, inst: &Inst) -> Option<[Term; 2]> {
        use Operation::{Add, Fma, FusedFma, Sub};
        let (op @ (Add | Sub | Fma | FusedFma), operands) = float_operation(code.module, inst)?
        else {
            return None;
        };
        let (last, first) = operands.split_last()?;
        Some([Term::new(code, false, first), Term::new(code, op == Sub, &[*last])])
    }
}
