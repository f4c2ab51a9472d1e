//! Overflow, infinities and NaN, where the shader asks for them to be preserved.

use proptest::prelude::*;
use proptest::sample::select;
use ulpscope_intervals::{
    Acceptance, Context, Controls, Denormals, Format, Interval, Op, Operand, Reason, Rounding,
};

use crate::properties::{number, seeded};
use crate::rules::{INF, MAX, accept, check, check_unbounded, vulkan};

const NAN: f64 = f64::NAN;
/// A subnormal f32.
const TINY: f64 = f32::MIN_POSITIVE as f64 / 128.0;

fn preserving(format: Format) -> Context {
    vulkan(format).with_controls(Controls { preserve_inf_nan: true, ..Controls::default() })
}

/// The ends of the first component, or `None` if any value is allowed.
fn ends(op: Op, operands: &[Operand<'_>]) -> Option<[f64; 2]> {
    let acceptance = preserving(Format::F32).accept(op, operands).unwrap()[0];
    assert_ne!(acceptance, Acceptance::Nan);
    acceptance.hull().map(|hull| [hull.lo, hull.hi])
}

#[test]
fn an_overflow_is_infinite_or_the_largest_finite_value() {
    for format in [Format::F16, Format::BF16, Format::F32, Format::F64] {
        let (context, max) = (preserving(format), format.max_finite());
        for (op, y) in
            [(Op::Add, max), (Op::Sub, -max), (Op::Mul, 4.0), (Op::Div, 0.125), (Op::Dot, 4.0)]
        {
            check(context, op, &[max, y], &[[max, INF]]);
        }
        check(context, Op::Div, &[max, -0.125], &[[-INF, -max]]);
    }
    check(preserving(Format::F16), Op::Convert, &[1e10], &[[65504.0, INF]]);
}

#[test]
fn a_rounding_mode_decides_an_overflow_of_a_correctly_rounded_operation() {
    for (rounding, above, below) in [
        (Rounding::NearestEven, INF, -INF),
        (Rounding::TowardZero, MAX, -MAX),
        (Rounding::TowardPositive, INF, -MAX),
        (Rounding::TowardNegative, MAX, -INF),
    ] {
        let mut context = preserving(Format::F32);
        context.controls.rounding = rounding;
        check(context, Op::Mul, &[MAX, 2.0], &[[above; 2]]);
        check(context, Op::Mul, &[MAX, -2.0], &[[below; 2]]);
        check(context, Op::Div, &[MAX, 0.125], &[[MAX, INF]]);
    }
}

#[test]
fn an_error_bound_that_just_passes_the_largest_value_allows_infinity() {
    // f16 values are 32 apart here, so 2.5 ULP is 80, and the largest is 65504.
    check(preserving(Format::F16), Op::Div, &[65440.0, 1.0], &[[65376.0, INF]]);
    check(preserving(Format::F16), Op::Div, &[65408.0, 1.0], &[[65344.0, 65472.0]]);
}

#[test]
fn a_subnormal_operand_matters_only_where_flushing_it_makes_a_nan() {
    let mut context = preserving(Format::F32);
    check(context, Op::Add, &[INF, TINY], &[[INF; 2]]);
    check(context, Op::Sub, &[TINY, INF], &[[-INF; 2]]);
    check(context, Op::Div, &[INF, -TINY], &[[-INF; 2]]);
    check(context, Op::Div, &[TINY, INF], &[[0.0; 2]]);
    check(context, Op::Lt, &[TINY, INF], &[[1.0; 2]]);
    assert_eq!(accept(context, Op::Mul, &[NAN, TINY]), Acceptance::Nan);
    check_unbounded(context, Op::Mul, &[INF, TINY], Reason::NonFiniteOperand, Op::Mul);
    check_unbounded(context, Op::Div, &[TINY, 0.0], Reason::NonFiniteOperand, Op::Div);
    context.controls.denormals = Denormals::Preserve;
    check(context, Op::Mul, &[INF, TINY], &[[INF; 2]]);
}

#[test]
fn a_dot_product_is_infinite_unless_it_may_be_nan() {
    let dot = |a: &[f64], b: &[f64]| ends(Op::Dot, &[Operand::Vector(a), Operand::Vector(b)]);
    assert_eq!(dot(&[INF, 1.0], &[1.0, 1.0]), Some([INF; 2]));
    assert_eq!(dot(&[INF, MAX], &[-1.0, -2.0]), Some([-INF; 2]));
    assert_eq!(dot(&[MAX, MAX], &[1.0, 1.0]), Some([MAX, INF]));
    assert_eq!(dot(&[MAX, -1.0], &[2.0, 1.0]), Some([f32::MAX.next_down().into(), INF]));
    for (a, b) in [
        ([INF, 1.0], [0.0, 1.0]),
        ([INF, INF], [1.0, -1.0]),
        ([INF, MAX], [1.0, -2.0]),
        ([INF, NAN], [1.0, 1.0]),
        ([MAX, MAX], [4.0, -2.0]),
    ] {
        assert_eq!(dot(&a, &b), None, "{a:?} {b:?}");
    }
    let matrix = Operand::Matrix { columns: 2, values: &[INF, 1.0, 1.0, 1.0] };
    let vector = Operand::Vector(&[1.0, 1.0]);
    assert_eq!(ends(Op::MatVec, &[matrix, vector]), Some([INF; 2]));
    assert_eq!(ends(Op::VecMat, &[vector, matrix]), Some([INF; 2]));
    assert_eq!(ends(Op::MatMul, &[matrix, matrix]), Some([INF; 2]));
}

#[test]
fn the_operations_that_pass_over_nan_do_so() {
    let mut context = preserving(Format::F32);
    check(context, Op::NMin, &[NAN, 1.0], &[[1.0; 2]]);
    check(context, Op::NMax, &[1.0, NAN], &[[1.0; 2]]);
    check(context, Op::NMin, &[INF, 1.0], &[[1.0; 2]]);
    check(context, Op::NClamp, &[NAN, 2.0, 3.0], &[[2.0; 2]]);
    assert_eq!(accept(context, Op::NMin, &[NAN, NAN]), Acceptance::Nan);
    check_unbounded(context, Op::NClamp, &[NAN, 3.0, 2.0], Reason::Domain, Op::NClamp);
    check_unbounded(context, Op::Min, &[NAN, 1.0], Reason::NonFiniteOperand, Op::Min);
    let values = [Operand::Vector(&[NAN, 2.0, INF, 1.0])];
    assert_eq!(ends(Op::SubgroupMin, &values), Some([1.0; 2]));
    assert_eq!(ends(Op::SubgroupMax, &values), Some([INF; 2]));
    assert_eq!(ends(Op::SubgroupMax, &[Operand::Vector(&[NAN, NAN])]), None);
    context.controls.denormals = Denormals::Flush;
    check(context, Op::NMin, &[NAN, TINY], &[[0.0; 2]]);
}

fn any_f32() -> impl Strategy<Value = f32> {
    prop_oneof![number(), select(&[INF, -INF, NAN, TINY, -TINY, 0.0, MAX, -MAX][..])]
        .prop_map(|x| x as f32)
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn the_processors_result_is_accepted_with_or_without_flushing(values in prop::array::uniform6(any_f32())) {
        let wide = values.map(f64::from);
        let context = preserving(Format::F32);
        let flushed = values.map(|x| if x.is_subnormal() { 0.0_f32.copysign(x) } else { x });
        for [a, b, c, x, y, z] in [values, flushed] {
            for (op, result) in [(Op::Add, a + b), (Op::Sub, a - b), (Op::Mul, a * b), (Op::Div, a / b), (Op::NMin, a.min(b)), (Op::NMax, a.max(b))] {
                let acceptance = accept(context, op, &wide[..2]);
                prop_assert!(acceptance.contains(result.into()), "{op}: {result} is outside {acceptance}");
            }
            let dot = context.accept(Op::Dot, &[Operand::Vector(&wide[..3]), Operand::Vector(&wide[3..])])?[0];
            for result in [a * x + b * y + c * z, a * x + (b * y + c * z), a.mul_add(x, b.mul_add(y, c * z))] {
                prop_assert!(dot.contains(result.into()), "{result} is outside {dot}");
            }
        }
    }

    #[test]
    fn a_sum_with_one_infinity_is_that_infinity(x in number()) {
        prop_assert_eq!(accept(preserving(Format::F32), Op::Add, &[x, -INF]).hull(), Some(Interval::point(-INF)));
    }
}
