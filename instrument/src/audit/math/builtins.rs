//! Every float operation, as the steps that Vulkan's precision rules define it by.

use std::f32::consts::PI;

use rspirv::spirv::{GlslStd450Op as Glsl, Op};
use ulpscope_trace::table::Operation;

use super::{Edge, Math, Num, Ref, Whole};

impl Math<'_, '_> {
    /// One component of a component-wise operation. `None` for any other operation.
    pub fn scalar(&mut self, op: Operation, operands: &[Num], edge: Edge) -> Option<Num> {
        use Operation as O;
        Some(match (op, operands) {
            (O::Convert | O::QuantizeToF16, &[x]) => x,
            (O::Neg, &[x]) => self.neg(x),
            (O::Abs, &[x]) => self.abs(x),
            (O::Add, &[x, y]) => self.add(x, y),
            (O::Sub, &[x, y]) => self.sub(x, y),
            (O::Mul, &[x, y]) => self.mul(x, y),
            (O::Div, &[x, y]) => self.div(x, y),
            (O::Rem, &[x, y]) => self.remainder(Whole::Trunc, x, y),
            (O::Mod, &[x, y]) => self.remainder(Whole::Floor, x, y),
            (O::Fract, &[x]) => self.fraction(Whole::Floor, x, edge),
            (O::Fma | O::FusedFma, &[x, y, z]) => self.fma(x, y, z),
            (O::Round | O::RoundEven, &[x]) => self.whole(Whole::Nearest, x, edge),
            (O::Trunc, &[x]) => self.whole(Whole::Trunc, x, edge),
            (O::Floor, &[x]) => self.whole(Whole::Floor, x, edge),
            (O::Ceil, &[x]) => self.whole(Whole::Ceil, x, edge),
            (O::Sign, &[x]) => self.sign(x),
            (O::Radians, &[x]) => self.times(x, PI / 180.0),
            (O::Degrees, &[x]) => self.times(x, 180.0 / PI),
            (O::Sin | O::Cos, &[x]) => self.sin_cos(x, op == O::Cos),
            (O::Tan, &[x]) => {
                let (sin, cos) = (self.sin_cos(x, false), self.sin_cos(x, true));
                self.div(sin, cos)
            }
            (O::Asin | O::Acos, &[x]) => self.arc(x, op == O::Acos),
            (O::Atan2, &[y, x]) => self.atan2(y, x),
            (O::Atan, &[x]) => self.inverse_function(Glsl::Atan, x),
            (O::Asinh, &[x]) => self.inverse_function(Glsl::Asinh, x),
            (O::Acosh, &[x]) => self.inverse_function(Glsl::Acosh, x),
            (O::Atanh, &[x]) => self.inverse_function(Glsl::Atanh, x),
            (O::Sinh, &[x]) => self.hyperbolic(Glsl::Sinh, x),
            (O::Cosh, &[x]) => self.hyperbolic(Glsl::Cosh, x),
            (O::Tanh, &[x]) => self.hyperbolic(Glsl::Tanh, x),
            (O::Pow, &[x, y]) => self.pow(x, y),
            (O::Exp | O::Exp2, &[x]) => self.exp(x, op == O::Exp2),
            (O::Log | O::Log2, &[x]) => self.log(x, op == O::Log2),
            (O::Sqrt, &[x]) => self.sqrt(x),
            (O::InverseSqrt, &[x]) => self.inverse_sqrt(x),
            (O::Min | O::NMin, &[x, y]) => self.extreme(x, y, false, op == O::NMin),
            (O::Max | O::NMax, &[x, y]) => self.extreme(x, y, true, op == O::NMax),
            (O::Clamp | O::NClamp, &[x, low, high]) => self.clamp(x, low, high, op == O::NClamp),
            (O::Mix, &[x, y, a]) => {
                let one = self.constant(1.0);
                let rest = self.sub(one, a);
                let open = self.open_built_in(Glsl::FMix, [x, y, a].map(|x| x.reference));
                self.dot_as(&[(x, rest), (y, a)], open)
            }
            (O::Step, &[edge, x]) => self.indicator(Op::FUnordGreaterThanEqual, x, edge),
            (O::SmoothStep, &[low, high, x]) => self.smoothstep(low, high, x),
            _ => return None,
        })
    }

    /// An operation on whole vectors or a matrix. `None` for any other operation.
    pub fn geometric(&mut self, op: Operation, operands: &[Vec<Num>]) -> Option<Vec<Num>> {
        use Operation as O;
        Some(match (op, operands) {
            (O::Dot, [x, y]) => vec![self.inner(x, y)],
            (O::Length, [x]) => vec![self.length(x)],
            (O::Distance, [x, y]) => {
                let offset: Vec<Num> = x.iter().zip(y).map(|(&x, &y)| self.sub(x, y)).collect();
                vec![self.length(&offset)]
            }
            (O::Normalize, [x]) => self.normalize(x),
            (O::Cross, [x, y]) if x.len() == 3 && y.len() == 3 => [(1, 2), (2, 0), (0, 1)]
                .map(|(i, j)| {
                    let negated = self.neg(x[j]);
                    self.dot(&[(x[i], y[j]), (negated, y[i])])
                })
                .to_vec(),
            (O::FaceForward, [normal, incident, facing]) => {
                let (side, zero) = (self.inner(facing, incident), self.constant(0.0));
                let keep = self.compare(Op::FOrdLessThan, side, zero);
                let oriented = normal.iter().map(|&n| {
                    let negated = self.neg(n);
                    self.choose(keep, n, negated)
                });
                oriented.collect()
            }
            (O::Reflect, [incident, normal]) => {
                let along = self.inner(normal, incident);
                let twice = self.times(along, -2.0);
                incident.iter().zip(normal).map(|(&i, &n)| self.fma(twice, n, i)).collect()
            }
            (O::Refract, [incident, normal, eta]) => self.refract(incident, normal, *eta.first()?),
            (O::Modf, [x]) => {
                let mut parts: Vec<Num> =
                    x.iter().map(|&x| self.fraction(Whole::Trunc, x, Edge::Compensated)).collect();
                parts.extend(x.iter().map(|&x| self.whole(Whole::Trunc, x, Edge::Compensated)));
                parts
            }
            (O::Determinant, [matrix]) => vec![self.determinant(&Square::new(matrix)?)],
            (O::Inverse, [matrix]) => self.inverse(&Square::new(matrix)?),
            _ => return None,
        })
    }

    fn times(&mut self, x: Num, constant: f32) -> Num {
        let constant = self.constant(constant);
        self.mul(x, constant)
    }

    fn sign(&mut self, x: Num) -> Num {
        let (zero, minus_one) = (self.constant(0.0), self.constant(-1.0));
        let (positive, negative) =
            (self.indicator(Op::FOrdGreaterThan, x, zero), self.compare(Op::FOrdLessThan, x, zero));
        self.choose(negative, minus_one, positive)
    }

    fn smoothstep(&mut self, low: Num, high: Num, x: Num) -> Num {
        let [zero, one, minus_two, three] = [0.0, 1.0, -2.0, 3.0].map(|value| self.constant(value));
        let (along, span) = (self.sub(x, low), self.sub(high, low));
        let t = self.div(along, span);
        let t = self.clamp(t, zero, one, false);
        let (square, slope) = (self.mul(t, t), self.fma(minus_two, t, three));
        self.mul(square, slope)
    }

    fn inner(&mut self, x: &[Num], y: &[Num]) -> Num {
        let terms: Vec<_> = x.iter().copied().zip(y.iter().copied()).collect();
        let open = self.open_dot(&references(x), &references(y));
        self.dot_as(&terms, open)
    }

    fn length(&mut self, x: &[Num]) -> Num {
        if let &[only] = x {
            return self.abs(only);
        }
        let square = self.inner(x, x);
        self.root_of_squares(square)
    }

    fn normalize(&mut self, x: &[Num]) -> Vec<Num> {
        let square = self.inner(x, x);
        let factor = self.inverse_root_of_squares(square);
        let mut unit: Vec<Num> = x.iter().map(|&x| self.mul(x, factor)).collect();
        for (part, open) in
            unit.iter_mut().zip(self.open_normalize(&references(x)).unwrap_or_default())
        {
            part.reference = open;
        }
        unit
    }

    fn refract(&mut self, incident: &[Num], normal: &[Num], eta: Num) -> Vec<Num> {
        let [zero, one, minus_one] = [0.0, 1.0, -1.0].map(|value| self.constant(value));
        let cosine = self.inner(normal, incident);
        let (minus_sine_squared, eta_squared) =
            (self.fma(cosine, cosine, minus_one), self.mul(eta, eta));
        let k = self.fma(eta_squared, minus_sine_squared, one);
        let (reflected, root) = (self.compare(Op::FOrdLessThan, k, zero), self.sqrt(k));
        let bend = self.fma(eta, cosine, root);
        let bend = self.neg(bend);
        let refracted = incident.iter().zip(normal).map(|(&i, &n)| {
            let bent = self.dot(&[(eta, i), (bend, n)]);
            self.choose(reflected, zero, bent)
        });
        refracted.collect()
    }

    fn determinant(&mut self, matrix: &Square) -> Num {
        if matrix.order == 1 {
            return matrix.cells[0];
        }
        let terms: Vec<_> = (0..matrix.order)
            .map(|row| (matrix.cells[row], self.cofactor(matrix, 0, row)))
            .collect();
        self.dot(&terms)
    }

    fn cofactor(&mut self, matrix: &Square, column: usize, row: usize) -> Num {
        let minor = self.determinant(&matrix.without(column, row));
        if (column + row) % 2 == 1 { self.neg(minor) } else { minor }
    }

    fn inverse(&mut self, matrix: &Square) -> Vec<Num> {
        let determinant = self.determinant(matrix);
        let cells = (0..matrix.cells.len()).map(|at| {
            let cofactor = self.cofactor(matrix, at % matrix.order, at / matrix.order);
            self.div(cofactor, determinant)
        });
        cells.collect()
    }
}

fn references(numbers: &[Num]) -> Vec<Ref> {
    numbers.iter().map(|number| number.reference).collect()
}

/// Column-major.
struct Square {
    order: usize,
    cells: Vec<Num>,
}

impl Square {
    fn new(cells: &[Num]) -> Option<Square> {
        let order = (2..=4).find(|order| order * order == cells.len())?;
        Some(Square { order, cells: cells.to_vec() })
    }

    fn without(&self, column: usize, row: usize) -> Square {
        let kept = self
            .cells
            .iter()
            .enumerate()
            .filter(|(at, _)| at / self.order != column && at % self.order != row);
        Square { order: self.order - 1, cells: kept.map(|(_, &cell)| cell).collect() }
    }
}
