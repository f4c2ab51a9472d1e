//! Shadows as an arithmetic of the model.

use rspirv::spirv::Op;
use ulpscope_model::{Arithmetic, Extreme, Function, Operation, Sums, Whole};

use super::{Decision, Math, Num};

impl Sums for Math<'_, '_> {
    type Number = Num;

    fn add(&mut self, x: Num, y: Num) -> Num {
        self.sum(x, y, false)
    }

    fn mul(&mut self, x: Num, y: Num) -> Num {
        self.product(x, y)
    }
}

impl Arithmetic for Math<'_, '_> {
    type Truth = Decision;

    fn constant(&mut self, value: f32) -> Num {
        let constant = Num::constant(self.b, value);
        self.narrowed(constant)
    }

    fn neg(&mut self, x: Num) -> Num {
        Num { narrow: self.b.neg(x.narrow), reference: self.wide_neg(x.reference), ..x }
    }

    fn abs(&mut self, x: Num) -> Num {
        Num { narrow: self.b.abs(x.narrow), reference: self.wide_abs(x.reference), ..x }
    }

    fn sub(&mut self, x: Num, y: Num) -> Num {
        let negated = self.neg(y);
        self.sum(x, negated, !x.exact && !y.exact)
    }

    fn div(&mut self, x: Num, y: Num) -> Num {
        self.quotient(x, y)
    }

    fn fused(&mut self, x: Num, y: Num, z: Num) -> Num {
        self.fused_product(x, y, z)
    }

    /// An f32 `fma` is taken as fused, and so is one of Float16 that may not be rearranged.
    fn fma(&mut self, x: Num, y: Num, z: Num) -> Num {
        if self.gpu().is_none() || self.is_strict && !self.is_relaxed {
            return self.fused(x, y, z);
        }
        let product = self.wide_mul(x.reference, y.reference);
        let reference = self.wide_add(product, z.reference);
        self.products(&[[x, y]], Some(z), Some(reference))
    }

    fn sum_of_products(&mut self, terms: &[[Num; 2]], addend: Option<Num>) -> Num {
        self.products(terms, addend, None)
    }

    fn dot(&mut self, x: &[Num], y: &[Num]) -> Num {
        let terms: Vec<_> = x.iter().zip(y).map(|(&x, &y)| [x, y]).collect();
        let [x, y] = [x, y].map(|vector| vector.iter().map(|it| it.reference).collect::<Vec<_>>());
        let open = self.open_dot(&x, &y);
        self.products(&terms, None, open)
    }

    fn call(&mut self, function: Function, x: Num) -> Num {
        self.function(function, x)
    }

    fn atan2(&mut self, y: Num, x: Num) -> Num {
        self.angle(y, x)
    }

    fn whole(&mut self, kind: Whole, x: Num) -> Num {
        self.rounded_to_whole(kind, x)
    }

    fn extreme(&mut self, kind: Extreme, x: Num, y: Num) -> Num {
        self.least_or_greatest(kind, x, y)
    }

    fn clamp(&mut self, [x, low, high]: [Num; 3], drops_nan: bool) -> Num {
        let between_literals = if drops_nan { None } else { self.between_literals(x, low, high) };
        between_literals.unwrap_or_else(|| {
            let raised = self.extreme(Extreme { largest: true, drops_nan }, x, low);
            self.extreme(Extreme { largest: false, drops_nan }, raised, high)
        })
    }

    fn less(&mut self, x: Num, y: Num) -> Decision {
        self.compare(Op::FOrdLessThan, x, y)
    }

    fn choose(&mut self, decision: Decision, yes: Num, no: Num) -> Num {
        self.chosen(decision, yes, no)
    }

    /// These have a better reference than their steps would give, and drivers have them in f32.
    fn grouped(&mut self, op: Operation, operands: &[Num]) -> Option<Num> {
        use Operation as O;
        Some(match (op, operands) {
            (O::Pow, &[x, y]) => self.pow(x, y),
            (O::Asin | O::Acos, &[x]) => self.arc(op, x),
            (O::Sinh | O::Cosh | O::Tanh, &[x]) => self.hyperbolic(op, x),
            (O::Asinh | O::Acosh | O::Atanh, &[x]) => self.inverse_hyperbolic(op, x),
            _ => return None,
        })
    }
}
