//! The steps inside each operation. They follow the "inherited from" entries of Vulkan's precision
//! tables, so the modelled GPU is one that the rules allow.

use std::f32::consts::PI;

use crate::{Arithmetic, Extreme, Function, Host, Operation, Sums, Whole};

type Number<A> = <A as Sums>::Number;
type OnThree<A> = fn(&mut A, Number<A>, Number<A>, Number<A>) -> Number<A>;
/// Gives `None` if the operands have the wrong shapes.
type OnVectors<A> = fn(&mut A, &[&[Number<A>]]) -> Option<Vec<Number<A>>>;

/// How the results of an operation depend on its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    /// Each result comes from one component of each operand. A scalar stands for all components.
    Components,
    /// Each result may come from all components.
    Vectors,
    /// Each result is a sum of products; see [`products`].
    Products,
}

enum Steps<A: Arithmetic> {
    Unary(fn(&mut A, Number<A>) -> Number<A>),
    Binary(fn(&mut A, Number<A>, Number<A>) -> Number<A>),
    Ternary(OnThree<A>),
    Vectors(OnVectors<A>),
    Products,
}

/// The steps of one operation from floats to floats.
pub struct Formula<A: Arithmetic> {
    op: Operation,
    steps: Steps<A>,
}

impl Operation {
    /// `None` for an operation that has no [`Formula`].
    pub fn form(self) -> Option<Form> {
        Some(match Formula::<Host>::of(self)?.steps {
            Steps::Unary(_) | Steps::Binary(_) | Steps::Ternary(_) => Form::Components,
            Steps::Vectors(_) => Form::Vectors,
            Steps::Products => Form::Products,
        })
    }
}

impl<A: Arithmetic> Formula<A> {
    /// `None` for an operation that works on integers, on bools, or across invocations.
    pub fn of(op: Operation) -> Option<Formula<A>> {
        use Operation as O;
        use Steps::{Binary, Products, Ternary, Unary, Vectors};
        const MIN: Extreme = Extreme { largest: false, drops_nan: false };
        const MAX: Extreme = Extreme { largest: true, drops_nan: false };

        let steps: Steps<A> = match op {
            O::ToInt | O::FromInt | O::Integer | O::PackHalf | O::Frexp | O::Ldexp => return None,
            O::Compare | O::Derivative | O::Subgroup => return None,
            O::Narrow | O::Sample | O::Convert | O::QuantizeToF16 => Unary(|_, x| x),
            O::Neg => Unary(A::neg),
            O::Abs => Unary(A::abs),
            O::Add => Binary(A::add),
            O::Sub => Binary(A::sub),
            O::Mul => Binary(A::mul),
            O::Div => Binary(A::div),
            O::Rem => Binary(|a, x, y| remainder(a, Whole::Trunc, x, y)),
            O::Mod => Binary(|a, x, y| remainder(a, Whole::Floor, x, y)),
            O::Fma => Ternary(A::fma),
            O::FusedFma => Ternary(A::fused),
            O::Round | O::RoundEven => Unary(|a, x| a.whole(Whole::Nearest, x)),
            O::Trunc => Unary(|a, x| a.whole(Whole::Trunc, x)),
            O::Floor => Unary(|a, x| a.whole(Whole::Floor, x)),
            O::Ceil => Unary(|a, x| a.whole(Whole::Ceil, x)),
            O::Fract => Unary(|a, x| split(a, Whole::Floor, x).0),
            O::Sign => Unary(sign),
            O::Radians => Unary(|a, x| times(a, x, PI / 180.0)),
            O::Degrees => Unary(|a, x| times(a, x, 180.0 / PI)),
            O::Sin => Unary(|a, x| a.call(Function::Sin, x)),
            O::Cos => Unary(|a, x| a.call(Function::Cos, x)),
            O::Tan => Unary(|a, x| {
                let (sine, cosine) = (a.call(Function::Sin, x), a.call(Function::Cos, x));
                a.div(sine, cosine)
            }),
            O::Asin => Unary(|a, x| {
                let cosine = other_leg(a, x);
                a.atan2(x, cosine)
            }),
            O::Acos => Unary(|a, x| {
                let sine = other_leg(a, x);
                a.atan2(sine, x)
            }),
            O::Atan => Unary(|a, x| a.call(Function::Atan, x)),
            O::Atan2 => Binary(A::atan2),
            O::Sinh => Unary(|a, x| sinh_and_cosh(a, x)[0]),
            O::Cosh => Unary(|a, x| sinh_and_cosh(a, x)[1]),
            O::Tanh => Unary(|a, x| {
                let [sinh, cosh] = sinh_and_cosh(a, x);
                a.div(sinh, cosh)
            }),
            O::Asinh => Unary(|a, x| inverse_hyperbolic(a, x, 1.0)),
            O::Acosh => Unary(|a, x| inverse_hyperbolic(a, x, -1.0)),
            O::Atanh => Unary(atanh),
            O::Pow => Binary(|a, x, y| {
                let logarithm = a.call(Function::Log2, x);
                let exponent = a.mul(y, logarithm);
                a.call(Function::Exp2, exponent)
            }),
            O::Exp => Unary(|a, x| a.call(Function::Exp, x)),
            O::Exp2 => Unary(|a, x| a.call(Function::Exp2, x)),
            O::Log => Unary(|a, x| a.call(Function::Log, x)),
            O::Log2 => Unary(|a, x| a.call(Function::Log2, x)),
            O::Sqrt => Unary(|a, x| a.call(Function::Sqrt, x)),
            O::InverseSqrt => Unary(|a, x| a.call(Function::InverseSqrt, x)),
            O::Min => Binary(|a, x, y| a.extreme(MIN, x, y)),
            O::Max => Binary(|a, x, y| a.extreme(MAX, x, y)),
            O::NMin => Binary(|a, x, y| a.extreme(Extreme { drops_nan: true, ..MIN }, x, y)),
            O::NMax => Binary(|a, x, y| a.extreme(Extreme { drops_nan: true, ..MAX }, x, y)),
            O::Clamp => Ternary(|a, x, low, high| a.clamp([x, low, high], false)),
            O::NClamp => Ternary(|a, x, low, high| a.clamp([x, low, high], true)),
            O::Mix => Ternary(|a, x, y, weight| {
                let rest = one_minus(a, weight);
                a.sum_of_products(&[[x, rest], [y, weight]], None)
            }),
            O::Step => Binary(|a, edge, x| {
                let (below, zero, one) = (a.less(x, edge), a.constant(0.0), a.constant(1.0));
                a.choose(below, zero, one)
            }),
            O::SmoothStep => Ternary(smoothstep),
            O::Modf => Vectors(|a, v| {
                let (fractions, wholes): (Vec<_>, Vec<_>) =
                    v.first()?.iter().map(|&x| split(a, Whole::Trunc, x)).unzip();
                Some([fractions, wholes].concat())
            }),
            O::Dot => Vectors(|a, v| Some(vec![a.dot(v.first()?, v.get(1)?)])),
            O::Length => Vectors(|a, v| Some(vec![length(a, v.first()?)])),
            O::Distance => Vectors(|a, v| {
                let pairs = v.first()?.iter().zip(*v.get(1)?);
                let between: Vec<_> = pairs.map(|(&x, &y)| a.sub(x, y)).collect();
                Some(vec![length(a, &between)])
            }),
            O::Normalize => Vectors(|a, v| {
                let squares = a.dot(v.first()?, v[0]);
                let factor = a.call(Function::InverseRootOfSquares, squares);
                Some(v[0].iter().map(|&x| a.mul(x, factor)).collect())
            }),
            O::Cross => Vectors(cross),
            O::FaceForward => Vectors(face_forward),
            O::Reflect => Vectors(reflect),
            O::Refract => Vectors(refract),
            O::Determinant => Vectors(|a, v| Some(vec![Square::new(v.first()?)?.determinant(a)])),
            O::Inverse => Vectors(|a, v| Some(Square::new(v.first()?)?.inverse(a))),
            O::MatMul | O::MatVec | O::VecMat | O::OuterProduct => Products,
        };
        Some(Formula { op, steps })
    }

    /// Gives the `count` scalars of the result. Each operand is a list of scalars, in which a matrix
    /// is column-major. `None` if the operands have the wrong shapes.
    pub fn apply(
        &self,
        a: &mut A,
        operands: &[&[Number<A>]],
        count: usize,
    ) -> Option<Vec<Number<A>>> {
        let results = match (&self.steps, operands) {
            (Steps::Vectors(steps), _) => steps(a, operands)?,
            (Steps::Products, [left, right]) => {
                let sums = products(left, right, count)?.into_iter();
                sums.map(|terms| a.sum_of_products(&terms, None)).collect()
            }
            _ => {
                let each = (0..count).map(|index| {
                    let pick = |x: &&[_]| x.get(if x.len() == 1 { 0 } else { index }).copied();
                    self.component(a, &operands.iter().map(pick).collect::<Option<Vec<_>>>()?)
                });
                each.collect::<Option<_>>()?
            }
        };
        (results.len() >= count).then_some(results)
    }

    /// One result of an operation whose form is [`Form::Components`].
    pub fn component(&self, a: &mut A, operands: &[Number<A>]) -> Option<Number<A>> {
        a.grouped(self.op, operands).or_else(|| match (&self.steps, operands) {
            (Steps::Unary(steps), &[x]) => Some(steps(a, x)),
            (Steps::Binary(steps), &[x, y]) => Some(steps(a, x, y)),
            (Steps::Ternary(steps), &[x, y, z]) => Some(steps(a, x, y, z)),
            _ => None,
        })
    }
}

/// The pairs of factors in one result of a matrix product.
pub type Product<T> = Vec<[T; 2]>;

/// The factors in each of the `count` results of a product of matrices or vectors.
pub fn products<T: Copy>(left: &[T], right: &[T], count: usize) -> Option<Vec<Product<T>>> {
    // The three sizes are rows * inner, inner * columns and rows * columns.
    let inner = (left.len() * right.len()).checked_div(count)?.isqrt();
    let (rows, columns) = (left.len().checked_div(inner)?, right.len() / inner);
    let cell = |at: usize| {
        (0..inner).map(|k| [left[k * rows + at % rows], right[at / rows * inner + k]]).collect()
    };
    (rows * columns == count).then(|| (0..count).map(cell).collect())
}

fn times<A: Arithmetic>(a: &mut A, x: Number<A>, factor: f32) -> Number<A> {
    let factor = a.constant(factor);
    a.mul(x, factor)
}

fn one_minus<A: Arithmetic>(a: &mut A, x: Number<A>) -> Number<A> {
    let one = a.constant(1.0);
    a.sub(one, x)
}

/// `1 - x * y`.
fn one_minus_product<A: Arithmetic>(a: &mut A, x: Number<A>, y: Number<A>) -> Number<A> {
    let (negated, one) = (a.neg(x), a.constant(1.0));
    a.fma(negated, y, one)
}

/// The fraction and the whole part.
fn split<A: Arithmetic>(a: &mut A, kind: Whole, x: Number<A>) -> (Number<A>, Number<A>) {
    let whole = a.whole(kind, x);
    (a.sub(x, whole), whole)
}

fn remainder<A: Arithmetic>(a: &mut A, kind: Whole, x: Number<A>, y: Number<A>) -> Number<A> {
    let quotient = a.div(x, y);
    let whole = a.whole(kind, quotient);
    let multiple = a.mul(y, whole);
    a.sub(x, multiple)
}

fn sign<A: Arithmetic>(a: &mut A, x: Number<A>) -> Number<A> {
    let [zero, one, minus_one] = [0.0, 1.0, -1.0].map(|value| a.constant(value));
    let (positive, negative) = (a.less(zero, x), a.less(x, zero));
    let unless_negative = a.choose(positive, one, zero);
    a.choose(negative, minus_one, unless_negative)
}

/// `sqrt(1 - x * x)`.
fn other_leg<A: Arithmetic>(a: &mut A, x: Number<A>) -> Number<A> {
    let square = one_minus_product(a, x, x);
    a.call(Function::Sqrt, square)
}

fn sinh_and_cosh<A: Arithmetic>(a: &mut A, x: Number<A>) -> [Number<A>; 2] {
    let negated = a.neg(x);
    let (rising, falling) = (a.call(Function::Exp, x), a.call(Function::Exp, negated));
    [a.sub(rising, falling), a.add(rising, falling)].map(|twice| times(a, twice, 0.5))
}

/// `log(x + sqrt(x * x + term))`.
fn inverse_hyperbolic<A: Arithmetic>(a: &mut A, x: Number<A>, term: f32) -> Number<A> {
    let term = a.constant(term);
    let square = a.fma(x, x, term);
    let root = a.call(Function::Sqrt, square);
    let sum = a.add(x, root);
    a.call(Function::Log, sum)
}

fn atanh<A: Arithmetic>(a: &mut A, x: Number<A>) -> Number<A> {
    let one = a.constant(1.0);
    let (above, below) = (a.add(x, one), a.sub(one, x));
    let ratio = a.div(above, below);
    let logarithm = a.call(Function::Log, ratio);
    times(a, logarithm, 0.5)
}

fn smoothstep<A: Arithmetic>(
    a: &mut A,
    low: Number<A>,
    high: Number<A>,
    x: Number<A>,
) -> Number<A> {
    let [zero, one, minus_two, three] = [0.0, 1.0, -2.0, 3.0].map(|value| a.constant(value));
    let (rise, span) = (a.sub(x, low), a.sub(high, low));
    let ratio = a.div(rise, span);
    let t = a.clamp([ratio, zero, one], false);
    let (square, slope) = (a.mul(t, t), a.fma(minus_two, t, three));
    a.mul(square, slope)
}

fn length<A: Arithmetic>(a: &mut A, x: &[Number<A>]) -> Number<A> {
    if let &[only] = x {
        return a.abs(only);
    }
    let squares = a.dot(x, x);
    a.call(Function::RootOfSquares, squares)
}

fn cross<A: Arithmetic>(a: &mut A, operands: &[&[Number<A>]]) -> Option<Vec<Number<A>>> {
    let [x @ [_, _, _], y @ [_, _, _]] = operands else { return None };
    let components = [(1, 2), (2, 0), (0, 1)].map(|(i, j)| {
        let negated = a.neg(x[j]);
        a.sum_of_products(&[[x[i], y[j]], [negated, y[i]]], None)
    });
    Some(components.to_vec())
}

fn face_forward<A: Arithmetic>(a: &mut A, operands: &[&[Number<A>]]) -> Option<Vec<Number<A>>> {
    let [normal, incident, facing] = *operands else { return None };
    let (side, zero) = (a.dot(facing, incident), a.constant(0.0));
    let keeps = a.less(side, zero);
    let oriented = normal.iter().map(|&n| {
        let negated = a.neg(n);
        a.choose(keeps, n, negated)
    });
    Some(oriented.collect())
}

fn reflect<A: Arithmetic>(a: &mut A, operands: &[&[Number<A>]]) -> Option<Vec<Number<A>>> {
    let [incident, normal] = *operands else { return None };
    let cosine = a.dot(normal, incident);
    let twice = times(a, cosine, -2.0);
    Some(incident.iter().zip(normal).map(|(&i, &n)| a.fma(twice, n, i)).collect())
}

fn refract<A: Arithmetic>(a: &mut A, operands: &[&[Number<A>]]) -> Option<Vec<Number<A>>> {
    let [incident, normal, &[eta]] = *operands else { return None };
    let (cosine, zero) = (a.dot(normal, incident), a.constant(0.0));
    let (sine_squared, eta_squared) = (one_minus_product(a, cosine, cosine), a.mul(eta, eta));
    let k = one_minus_product(a, eta_squared, sine_squared);
    let (reflects, root) = (a.less(k, zero), a.call(Function::Sqrt, k));
    let depth = a.fma(eta, cosine, root);
    let bend = a.neg(depth);
    let refracted = incident.iter().zip(normal).map(|(&i, &n)| {
        let bent = a.sum_of_products(&[[eta, i], [bend, n]], None);
        a.choose(reflects, zero, bent)
    });
    Some(refracted.collect())
}

/// A square matrix, column-major.
struct Square<T> {
    order: usize,
    cells: Vec<T>,
}

impl<T: Copy> Square<T> {
    fn new(cells: &[T]) -> Option<Square<T>> {
        let order = (2..=4).find(|order| order * order == cells.len())?;
        Some(Square { order, cells: cells.to_vec() })
    }

    /// Expands along the first column.
    fn determinant(&self, a: &mut impl Arithmetic<Number = T>) -> T {
        if self.order == 1 {
            return self.cells[0];
        }
        let terms: Vec<_> =
            (0..self.order).map(|row| [self.cells[row], self.cofactor(a, 0, row)]).collect();
        a.sum_of_products(&terms, None)
    }

    fn cofactor(&self, a: &mut impl Arithmetic<Number = T>, column: usize, row: usize) -> T {
        let is_kept = |at: &usize| at / self.order != column && at % self.order != row;
        let cells = (0..self.cells.len()).filter(is_kept).map(|at| self.cells[at]).collect();
        let minor = Square { order: self.order - 1, cells }.determinant(a);
        if (column + row) % 2 == 1 { a.neg(minor) } else { minor }
    }

    fn inverse(&self, a: &mut impl Arithmetic<Number = T>) -> Vec<T> {
        let determinant = self.determinant(a);
        let cells = (0..self.cells.len()).map(|at| {
            let cofactor = self.cofactor(a, at % self.order, at / self.order);
            a.div(cofactor, determinant)
        });
        cells.collect()
    }
}
