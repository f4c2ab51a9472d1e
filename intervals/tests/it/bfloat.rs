//! bfloat16, in which Vulkan asks every instruction to round correctly.

use half::bf16;
use proptest::prelude::*;
use proptest::sample::select;
use ulpscope_intervals::{Controls, Denormals, Format, Interval, Op, Operand, Reason, Rounding};

use crate::properties::seeded;
use crate::reference::{self, Real, real};
use crate::rules::{accept, check, check_unbounded, vulkan};

/// The gap between bfloat16 values from 1 to 2.
const ULP: f64 = 1.0 / 128.0;

#[test]
fn it_has_the_range_of_f32_and_seven_fraction_bits() {
    assert_eq!(["bf16", "bfloat16"].map(|name| name.parse().ok()), [Some(Format::BF16); 2]);
    assert_eq!(Format::BF16.max_finite(), bf16::MAX.to_f64());
    assert_eq!(Format::BF16.min_normal(), bf16::MIN_POSITIVE.to_f64());
    check(vulkan(Format::BF16), Op::Convert, &[257.0], &[[256.0, 258.0]]);
    check_unbounded(
        vulkan(Format::BF16),
        Op::Convert,
        &[f32::MAX.into()],
        Reason::Overflow,
        Op::Convert,
    );
}

#[test]
fn an_exact_result_is_the_only_one() {
    let context = vulkan(Format::BF16);
    check(context, Op::Div, &[3.0, 2.0], &[[1.5; 2]]);
    check(context, Op::Sqrt, &[0.0], &[[0.0; 2]]);
    check(context, Op::Pow, &[2.0, 3.0], &[[8.0; 2]]);
    // Adding 256 and 1 first would lose the 1.
    let operands = [Operand::Vector(&[256.0, 1.0, -256.0]), Operand::Vector(&[1.0; 3])];
    assert_eq!(context.accept(Op::Dot, &operands).unwrap()[0].hull(), Some(Interval::point(1.0)));
    check_unbounded(context, Op::Log, &[-1.0], Reason::Domain, Op::Log);
}

#[test]
fn rounding_modes_and_denorm_preserve_do_not_bind_it() {
    let controls = Controls {
        rounding: Rounding::TowardZero,
        denormals: Denormals::Preserve,
        ..Controls::default()
    };
    let (context, tiny) = (vulkan(Format::BF16).with_controls(controls), 2.0_f64.powi(-130));
    check(context, Op::Convert, &[1.0 + ULP / 4.0], &[[1.0, 1.0 + ULP]]);
    check(context, Op::Convert, &[tiny], &[[0.0, tiny]]);
    check(context, Op::Dot, &[tiny, 2.0_f64.powi(100)], &[[0.0, 2.0_f64.powi(-30)]]);
    check(context, Op::Copy, &[tiny], &[[tiny; 2]]);
}

/// The values on either side of `truth`, found by stepping through the `half` crate's bits.
fn neighbours(truth: Real) -> Interval {
    let near = bf16::from_f64(truth.to_f64().unwrap()).to_bits();
    let around = [near.wrapping_sub(1), near, near + 1].map(|bits| bf16::from_bits(bits).to_f64());
    let side = |keep: fn(Real, Real) -> bool| {
        around
            .into_iter()
            .filter(|&x| !x.is_nan() && keep(real(x), truth.clone()))
            .collect::<Vec<_>>()
    };
    Interval::new(
        side(|x, truth| x <= truth).into_iter().reduce(f64::max).unwrap(),
        side(|x, truth| x >= truth).into_iter().reduce(f64::min).unwrap(),
    )
}

fn positive() -> impl Strategy<Value = f64> {
    (0.01_f32..50.0).prop_map(|x| bf16::from_f32(x).to_f64())
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn a_function_gives_the_two_neighbours_of_its_true_value(
        op in select(&[Op::Add, Op::Mul, Op::Div, Op::Fma, Op::Mix, Op::Sqrt, Op::Exp, Op::Sin, Op::Tan, Op::Atan2, Op::Sinh][..]),
        numbers in prop::array::uniform3(positive()),
    ) {
        let acceptance = accept(vulkan(Format::BF16), op, &numbers[..op.component_wise_arity().unwrap()]);
        prop_assert_eq!(acceptance.hull(), Some(neighbours(reference::scalar(op, numbers))));
    }

    #[test]
    fn a_dot_product_is_rounded_once(a in prop::array::uniform4(positive()), b in prop::array::uniform4(positive())) {
        let b = [b[0], -b[1], b[2], -b[3]];
        let acceptance = vulkan(Format::BF16).accept(Op::Dot, &[Operand::Vector(&a), Operand::Vector(&b)])?[0];
        prop_assert_eq!(acceptance.hull(), Some(neighbours(reference::vector(Op::Dot, [&a, &b, &b], 0))));
    }
}
