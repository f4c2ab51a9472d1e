//! Float instructions: gives each a site, its shadows and its place in a segment.

use rspirv::spirv::{GlslStd450Op as Glsl, Op};
use ulpscope_trace::table::{Operation, Precision, RestartReason};

use super::Pass;
use super::lanes::{Lane, Shadow, component};
use super::math::{Edge, Grade, Math, Num};
use crate::emit::{F, U};
use crate::module::{Id, Inst, Scalar};

/// One result that is a sum of products: the leaves of the two operands that go into it.
type Product = [Vec<usize>; 2];

impl Pass<'_> {
    /// `None` if the operation has no shadow, as for a cooperative matrix.
    pub fn float_operation(
        &mut self,
        inst: &Inst,
        op: Operation,
        operand_ids: &[Id],
    ) -> Option<Vec<Lane>> {
        let operands: Vec<Vec<Lane>> =
            operand_ids.iter().take(3).map(|&id| self.lanes(id)).collect();
        let mut results = self.plain_lanes(inst.id, inst.ty);
        if operands.is_empty()
            || operands
                .iter()
                .chain([&results])
                .any(|lanes| lanes.first().is_none_or(|lane| lane.scalar.is_none()))
        {
            return None;
        }
        let (from, to) = (operands[0][0].scalar, results[0].scalar);
        match op {
            Operation::Compare => return self.compare_floats(inst, &operands, results),
            Operation::ToInt => return self.float_to_int(inst, &operands[0], results),
            Operation::FromInt => return self.int_to_float(inst, &operands[0], results),
            Operation::PackHalf => return self.pack_half(inst, &operands[0], results),
            Operation::Convert
                if (from, to) == (Some(Scalar::Float(16)), Some(Scalar::Float(32))) =>
            {
                let widened = operands[0].iter().zip(results).map(|(lane, result)| {
                    match self.constant_of(lane) {
                        Some(_) => result,
                        None => Lane { scalar: to, ..*lane },
                    }
                });
                return Some(widened.collect());
            }
            Operation::Frexp => return None,
            _ => {}
        }
        let precision =
            if op == Operation::QuantizeToF16 { Precision::F16 } else { self.precision(inst, to)? };
        let site = self.site(inst, op, precision);
        let has_shadows = operands.iter().flatten().any(|lane| lane.shadow.is_some());
        if precision == Precision::F64 {
            if has_shadows {
                self.restart(inst, RestartReason::Operation);
            }
        } else if has_shadows || self.grade(precision) != Grade::Unchecked {
            let numbers = self.compute(inst, site, op, operand_ids, &operands, results.len())?;
            for (lane, number) in results.iter_mut().zip(numbers) {
                lane.shadow = Some(Shadow::Float(number));
            }
        }
        self.watch_operation(inst, site, op, &operands, &results);
        Some(results)
    }

    /// The shadows of a lane as an operand of a site.
    pub fn operand(&mut self, site: u32, lane: &Lane) -> Num {
        let number = self.number(lane);
        self.math(site).narrowed(number)
    }

    fn compute(
        &mut self,
        inst: &Inst,
        site: u32,
        op: Operation,
        ids: &[Id],
        operands: &[Vec<Lane>],
        count: usize,
    ) -> Option<Vec<Num>> {
        if op == Operation::Ldexp {
            return self.ldexp(site, operands);
        }
        if !operands.iter().flatten().all(|lane| lane.scalar.is_some_and(Scalar::is_float)) {
            return None;
        }
        let numbers: Vec<Vec<Num>> = operands
            .iter()
            .map(|lanes| lanes.iter().map(|lane| self.operand(site, lane)).collect())
            .collect();
        match op {
            Operation::Derivative => {
                return Some(
                    numbers[0].iter().map(|&x| self.derivative(inst.op, site, x)).collect(),
                );
            }
            Operation::Subgroup => {
                return Some(numbers[0].iter().map(|&x| self.reduction(inst, site, x)).collect());
            }
            _ => {}
        }
        let products = self.products(inst, op, operands);
        let edge = self.edge(inst, ids[0]);
        let as_written = self.idioms.deliberate.contains(&inst.id);
        let undoes = self.idioms.simplified.contains_key(&inst.id);
        let may_fuse = self.idioms.rival_products.contains(&inst.id) && !self.is_strict(inst);
        let accumulates = self.block.repeats && self.idioms.accumulators.contains(&inst.id);
        let packs = op == Operation::Mul
            && operands.iter().flatten().any(|lane| self.is_packing_factor(lane));
        let mut math = Math { accumulates, ..self.math(site) };
        let results = if let Some(products) = products {
            let terms = |[left, right]: &Product| {
                left.iter()
                    .zip(right)
                    .map(|(&x, &y)| (numbers[0][x], numbers[1][y]))
                    .collect::<Vec<_>>()
            };
            products.iter().map(|product| math.dot(&terms(product))).collect()
        } else if let Some(results) = math.geometric(op, &numbers) {
            results
        } else {
            let scalar = |index| {
                let operands: Vec<Num> = numbers
                    .iter()
                    .map(|operand| component(operand, index))
                    .collect::<Option<_>>()?;
                match operands[..] {
                    [x, y] if as_written => math.as_written(op, x, y),
                    // The term must leave the sum with the digits that it entered with.
                    [x, y] if undoes => {
                        let operands = [x, y].map(|operand| math.in_f32(operand));
                        math.scalar(op, &operands, edge)
                    }
                    [x, y] if packs => {
                        let product = math.mul(x, y);
                        Some(math.as_digits(product))
                    }
                    [x, _] if may_fuse => {
                        math.scalar(op, &operands, edge).map(|sum| math.fused_at_zero(sum, x))
                    }
                    _ => math.scalar(op, &operands, edge),
                }
            };
            (0..count).map(scalar).collect::<Option<_>>()?
        };
        Some(self.simplify(inst, site, results))
    }

    /// A constant that spreads all the digits of an f32 over three bytes, as in packing a depth.
    fn is_packing_factor(&self, lane: &Lane) -> bool {
        const FACTORS: [f32; 3] = [16_777_216.0, 16_777_215.0, 255.0 * 255.0 * 255.0];
        self.constant_of(lane).is_some_and(|bits| FACTORS.contains(&f32::from_bits(bits as u32)))
    }

    pub fn edge(&self, inst: &Inst, operand: Id) -> Edge {
        if self.idioms.is_compensated(&self.origins, inst.id, operand) {
            Edge::Compensated
        } else {
            Edge::Sharp
        }
    }

    /// Lets the narrow shadow take the shortcut that fast math allows, whether or not this driver does.
    fn simplify(&mut self, inst: &Inst, site: u32, written: Vec<Num>) -> Vec<Num> {
        let Some(&shortcut) = self.idioms.simplified.get(&inst.id) else { return written };
        let strict = self.is_strict(inst)
            || self.module.def(shortcut.inner).is_some_and(|inner| self.is_strict(inner));
        if strict || self.math(site).grade == Grade::Unchecked {
            return written;
        }
        let lanes = shortcut.value.map(|value| self.lanes(value)).unwrap_or_default();
        let simplified = written.into_iter().enumerate().map(|(index, written)| {
            let value = lanes.get(index).map(|lane| self.operand(site, lane));
            let mut math = self.math(site);
            let value = value.unwrap_or_else(|| math.constant(0.0));
            let value = if shortcut.negated { math.neg(value) } else { value };
            math.folded(written, value)
        });
        simplified.collect()
    }

    fn ldexp(&mut self, site: u32, operands: &[Vec<Lane>]) -> Option<Vec<Num>> {
        let scaled = operands[0].iter().zip(operands.get(1)?).map(|(lane, exponent)| {
            let exponent = exponent.is_int().then(|| U(self.real(exponent)))?;
            let (x, one) = (self.operand(site, lane), self.b.lit::<F>(1.0));
            // In two steps, since the whole factor may not fit in an f32.
            let first = self.b.sar(exponent, 1);
            let [first, second] = [first, self.b.isub(exponent, first)]
                .map(|part| F(self.b.glsl(Glsl::Ldexp, self.b.f32, &[one.0, part.0])));
            let mut math = self.math(site);
            let (raw, reference) =
                (math.b.fmul(x.narrow, first), math.wide_scale(x.reference, first));
            let (raw, reference) = (math.b.fmul(raw, second), math.wide_scale(reference, second));
            Some(math.derived(raw, reference, x.tag))
        });
        scaled.collect()
    }

    /// Two floats leave as the bits of an integer, so they are judged here.
    fn pack_half(
        &mut self,
        inst: &Inst,
        operand: &[Lane],
        results: Vec<Lane>,
    ) -> Option<Vec<Lane>> {
        let site = self.site(inst, Operation::PackHalf, Precision::F16);
        for lane in operand.iter().filter(|lane| lane.is_float()) {
            let packed = Lane { shadow: Some(Shadow::Float(self.operand(site, lane))), ..*lane };
            self.watch(site, Operation::Narrow, &[&[*lane]], &[packed]);
            self.judge_stored(inst.offset, vec![Op::ExtInst as u32], false, &[packed]);
        }
        self.restart(inst, RestartReason::Bits);
        Some(results)
    }

    /// The results of a matrix product. `None` for other operations.
    fn products(&self, inst: &Inst, op: Operation, operands: &[Vec<Lane>]) -> Option<Vec<Product>> {
        let [left, right] = operands else { return None };
        let inner = match op {
            Operation::MatMul | Operation::MatVec => {
                self.shapes.parts(self.module.type_of(inst.arg(0))).max(1) as usize
            }
            Operation::VecMat => left.len(),
            Operation::OuterProduct => 1,
            _ => return None,
        };
        let (rows, columns) = (left.len() / inner, right.len() / inner);
        let cell = |at: usize| {
            [
                (0..inner).map(|k| k * rows + at % rows).collect(),
                (0..inner).map(|k| at / rows * inner + k).collect(),
            ]
        };
        Some((0..rows * columns).map(cell).collect())
    }

    fn watch_operation(
        &mut self,
        inst: &Inst,
        site: u32,
        op: Operation,
        operands: &[Vec<Lane>],
        results: &[Lane],
    ) {
        use Operation as O;
        if let Some(products) = self.products(inst, op, operands) {
            for (product, result) in products.iter().zip(results) {
                let [left, right] = [0, 1].map(|side| {
                    product[side].iter().map(|&leaf| operands[side][leaf]).collect::<Vec<_>>()
                });
                self.watch(
                    site,
                    if op == O::OuterProduct { O::Mul } else { O::Dot },
                    &[&left, &right],
                    &[*result],
                );
            }
        } else if matches!(
            op,
            O::Dot
                | O::Length
                | O::Distance
                | O::Cross
                | O::Normalize
                | O::FaceForward
                | O::Reflect
                | O::Refract
                | O::Determinant
        ) {
            self.watch(site, op, &operands.iter().map(Vec::as_slice).collect::<Vec<_>>(), results);
        } else if op == O::Modf {
            let count = operands[0].len();
            for (index, &operand) in operands[0].iter().enumerate() {
                let parts: Vec<Lane> = results.iter().skip(index).step_by(count).copied().collect();
                self.watch(site, op, &[&[operand]], &parts);
            }
        } else if op != O::Inverse {
            for (index, result) in results.iter().enumerate() {
                let scalars: Vec<[Lane; 1]> = operands
                    .iter()
                    .filter_map(|operand| Some([component(operand, index)?]))
                    .collect();
                self.watch(
                    site,
                    op,
                    &scalars.iter().map(<[Lane; 1]>::as_slice).collect::<Vec<_>>(),
                    &[*result],
                );
            }
        }
    }
}
