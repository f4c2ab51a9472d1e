//! What has to hold for every operand.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use ulpscope_intervals::{
    Acceptance, Context, Controls, Denormals, Format, Interval, Op, Operand, Rounding, Rules,
    Verdict, true_value,
};

use crate::reference::{self, Real, SCALAR_OPS, VECTOR_OPS, real};

pub fn seeded(cases: u32) -> ProptestConfig {
    // PROPTEST_CASES asks for a longer run.
    let cases = cases.max(ProptestConfig::default().cases);
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(4458),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn context() -> impl Strategy<Value = Context> {
    (select(&[Rules::Vulkan, Rules::Wgsl][..]), select(Format::ALL))
        .prop_map(|(rules, format)| Context::new(rules, format))
}

fn controlled_context() -> impl Strategy<Value = Context> {
    let denormals = select(&[Denormals::MayFlush, Denormals::Preserve, Denormals::Flush][..]);
    let rounding = select(
        &[
            Rounding::Either,
            Rounding::Either,
            Rounding::Either,
            Rounding::NearestEven,
            Rounding::TowardZero,
            Rounding::TowardPositive,
            Rounding::TowardNegative,
        ][..],
    );
    (context(), denormals, rounding, any::<[bool; 2]>()).prop_map(
        |(context, denormals, rounding, flags)| {
            context.with_controls(Controls {
                denormals,
                rounding,
                preserve_inf_nan: flags[0],
                allow_reciprocal: flags[1],
            })
        },
    )
}

/// Finite f32 values: ordinary ones, any bits, any f16, and the neighbours of where rules change.
pub fn number() -> impl Strategy<Value = f64> {
    let edges = &[
        0.0_f32,
        0.5,
        1.0,
        2.0,
        3.0,
        16376.0,
        65504.0,
        6.1035156e-5,
        std::f32::consts::PI,
        f32::MIN_POSITIVE,
        f32::MAX,
    ];
    let near_edge =
        (select(&edges[..]), -2..=2, any::<bool>()).prop_map(|(edge, steps, negative)| {
            f32::from_bits(edge.to_bits().saturating_add_signed(steps) | u32::from(negative) << 31)
        });
    let any_half = any::<u16>().prop_map(|bits| half::f16::from_bits(bits).to_f32());
    prop_oneof![
        -1.0_f32..1.0,
        -4.0_f32..4.0,
        0.0_f32..100.0,
        any::<u32>().prop_map(f32::from_bits),
        any_half,
        near_edge
    ]
    .prop_map(|x| if x.is_finite() { x.into() } else { 1.0 })
}

fn stored<const N: usize>(format: Format, numbers: [f64; N]) -> [f64; N] {
    numbers
        .map(|x| format.round(x))
        .map(|x| if x.is_finite() { x } else { 65504.0_f64.copysign(x) })
}

/// Operands for any operation, cut from 48 components. `size` is the length of a vector.
fn operands<T: Copy>(op: Op, pool: &[T], size: usize, integer: T) -> Vec<Operand<'_, T>> {
    let vector = |position: usize, len: usize| Operand::Vector(&pool[16 * position..][..len]);
    let columns = size.clamp(2, 4);
    let matrix = |position: usize| Operand::Matrix {
        columns,
        values: &pool[16 * position..][..columns * columns],
    };
    let scalar = |position: usize| Operand::Scalar(pool[16 * position]);
    match op {
        Op::Ldexp => vec![scalar(0), Operand::Scalar(integer)],
        Op::Modf | Op::Frexp => vec![scalar(0)],
        Op::MatMul => vec![matrix(0), matrix(1)],
        Op::MatVec => vec![matrix(0), vector(1, columns)],
        Op::VecMat => vec![vector(0, columns), matrix(1)],
        Op::MatScalar => vec![matrix(0), scalar(1)],
        Op::Transpose | Op::Determinant | Op::MatrixInverse => vec![matrix(0)],
        Op::Cross | Op::OuterProduct => vec![vector(0, 3), vector(1, 3)],
        Op::Refract => vec![vector(0, size), vector(1, size), scalar(2)],
        Op::SubgroupMin | Op::SubgroupMax => vec![vector(0, size)],
        _ if op.name().starts_with("unpack") => vec![Operand::Scalar(integer)],
        _ if op.name().starts_with("pack") => {
            vec![vector(0, if op.name().contains("4x8") { 4 } else { 2 })]
        }
        _ => match VECTOR_OPS.iter().find(|(other, _)| *other == op) {
            Some(&(_, count)) => (0..count).map(|position| vector(position, size)).collect(),
            None => (0..op.component_wise_arity().unwrap()).map(scalar).collect(),
        },
    }
}

fn pool() -> impl Strategy<Value = [f64; 48]> {
    let ordinary = (-2.0_f32..2.0).prop_map(f64::from);
    // Six numbers for each operand, since drawing them takes longer than judging them.
    prop_oneof![prop::array::uniform18(number()), prop::array::uniform18(ordinary)]
        .prop_map(|drawn| std::array::from_fn(|index| drawn[index / 16 * 6 + index % 16 % 6]))
}

/// The value of the format that is `steps` values away from `x`, or about that far.
fn stepped(format: Format, x: f64, steps: i32) -> f64 {
    let ulp = if format == Format::F16 { Format::F16.ulp(x) } else { Format::F32.ulp(x) };
    format.round(x + f64::from(steps) * ulp)
}

fn check_truth(
    format: Format,
    acceptance: &Acceptance,
    truth: impl FnOnce() -> Real,
) -> Result<(), TestCaseError> {
    if acceptance.hull().is_some() {
        let truth = truth().to_f64();
        prop_assert!(
            truth.is_some_and(|x| acceptance.contains(format.round(x))),
            "{truth:?} is outside {acceptance}"
        );
    }
    Ok(())
}

fn includes(outer: &Acceptance, inner: &Acceptance) -> bool {
    match (outer, inner) {
        (Acceptance::Within(outer), Acceptance::Within(inner)) => inner
            .intervals()
            .iter()
            .all(|part| outer.intervals().iter().any(|&whole| whole.hull(*part) == whole)),
        _ => matches!(outer, Acceptance::Any(_)),
    }
}

proptest! {
    #![proptest_config(seeded(2500))]

    #[test]
    fn the_rounded_true_value_of_a_scalar_is_accepted(
        context in context(),
        op in select(SCALAR_OPS),
        numbers in prop::array::uniform3(number()),
    ) {
        let numbers = stored(context.format, numbers);
        let operands = &numbers.map(Operand::Scalar)[..op.component_wise_arity().unwrap()];
        check_truth(context.format, &context.accept(op, operands)?[0], || reference::scalar(op, numbers))?;
    }

    #[test]
    fn the_rounded_true_value_of_a_vector_is_accepted(
        context in context(),
        (op, _) in select(VECTOR_OPS),
        pool in pool(),
        size in 2_usize..7,
    ) {
        let (pool, size) = (stored(context.format, pool), if op == Op::Cross { 3 } else { size });
        let vectors = [0, 16, 32].map(|start| &pool[start..][..size]);
        for (index, acceptance) in context.accept(op, &operands(op, &pool, size, 0.0))?.iter().enumerate() {
            check_truth(context.format, acceptance, || reference::vector(op, vectors, index))?;
        }
    }

    #[test]
    fn a_vulkan_bound_holds_exactly_the_values_within_its_error(
        op in select(&[Op::Add, Op::Mul, Op::FusedFma, Op::Div, Op::InverseSqrt, Op::Atan, Op::Log2, Op::Sin][..]),
        numbers in prop::array::uniform3(number()),
    ) {
        let is_plain = |x: f64| x.abs() > 1e-30;
        let operands = &numbers.map(Operand::Scalar)[..op.component_wise_arity().unwrap()];
        let hull = Context::new(Rules::Vulkan, Format::F32).accept(op, operands)?[0].hull();
        let Some(hull) = hull.filter(|hull| is_plain(hull.lo) && numbers.into_iter().all(is_plain)) else { return Ok(()) };
        let truth = reference::scalar(op, numbers);
        let below = truth.to_f64().unwrap().abs();
        let ulp = f64::from(f32::EPSILON) * 2.0_f64.powf(below.log2().floor());
        let error = match op {
            // The reference cannot tell on which side of a power of two these fall.
            Op::Atan | Op::Sin if numbers[0].abs() < 1e-15 => return Ok(()),
            _ if below.log2().fract() == 0.0 => return Ok(()),
            Op::Div => 2.5 * ulp,
            Op::InverseSqrt => 2.0 * ulp,
            Op::Atan => 4096.0 * ulp,
            Op::Log2 if (0.5..=2.0).contains(&numbers[0]) => 2.0_f64.powi(-21),
            Op::Log2 if numbers[0].log2().fract() == 0.0 => return Ok(()),
            Op::Log2 => 3.0 * ulp,
            Op::Sin => 2.0_f64.powi(-11),
            _ => 0.0,
        };
        let (lo, hi) = (truth.clone() - real(error), truth + real(error));
        let (before, after) = (|x: f64| real((x as f32).next_down().into()), |x: f64| real((x as f32).next_up().into()));
        if error == 0.0 {
            prop_assert!(real(hull.lo) <= lo && lo < after(hull.lo) && before(hull.hi) < hi && hi <= real(hull.hi));
        } else {
            prop_assert!(before(hull.lo) < lo && lo <= real(hull.lo) && real(hull.hi) <= hi && hi < after(hull.hi));
        }
    }

    #[test]
    fn rounding_to_nearest_agrees_with_the_processor(x in number(), y in number(), z in number()) {
        let controls = Controls { denormals: Denormals::Preserve, rounding: Rounding::NearestEven, preserve_inf_nan: true, ..Controls::default() };
        let context = Context::new(Rules::Vulkan, Format::F32).with_controls(controls);
        let (a, b) = (x as f32, y as f32);
        for (op, expected) in [(Op::Add, a + b), (Op::Sub, a - b), (Op::Mul, a * b)] {
            let acceptance = context.accept(op, &[x, y].map(Operand::Scalar))?[0];
            prop_assert_eq!(acceptance.hull(), Some(Interval::point(expected.into())));
        }
        let fused = context.accept(Op::FusedFma, &[x, y, z].map(Operand::Scalar))?[0];
        prop_assert!(fused.hull().is_none_or(|hull| hull == Interval::point(libm::fmaf(a, b, z as f32).into())));
        prop_assert_eq!(Format::F16.round(x), half::f16::from_f32(a).to_f64());
        prop_assert_eq!(Format::BF16.round(x), half::bf16::from_f32(a).to_f64());
    }

    #[test]
    fn each_rounding_mode_picks_its_neighbour_in_f64(
        op in select(&[Op::Add, Op::Sub, Op::Mul, Op::FusedFma][..]),
        numbers in prop::array::uniform3((-2.0..2.0, -60..60).prop_map(|(x, e): (f64, i32)| x * 2.0_f64.powi(e))),
    ) {
        let ([x, y, z], truth) = (numbers, reference::scalar(op, numbers));
        let nearest = match op {
            Op::Add => x + y,
            Op::Sub => x - y,
            Op::Mul => x * y,
            _ => libm::fma(x, y, z),
        };
        let below = if real(nearest) > truth { nearest.next_down() } else { nearest };
        let above = if real(nearest) < truth { nearest.next_up() } else { nearest };
        for (rounding, expected) in [
            (Rounding::NearestEven, nearest),
            (Rounding::TowardZero, if nearest < 0.0 { above } else { below }),
            (Rounding::TowardPositive, above),
            (Rounding::TowardNegative, below),
        ] {
            let context = Context::new(Rules::Vulkan, Format::F64).with_controls(Controls { rounding, ..Controls::default() });
            let operands = &numbers.map(Operand::Scalar)[..op.component_wise_arity().unwrap()];
            prop_assert_eq!(context.accept(op, operands)?[0].hull(), Some(expected.into()), "{:?}", rounding);
        }
    }
}

proptest! {
    #![proptest_config(seeded(10_000))]

    #[test]
    fn widening_an_operand_never_narrows_the_result(
        context in controlled_context(),
        op in select(Op::ALL),
        pool in pool(),
        size in 1_usize..6,
        integer in 0_u8..20,
        widths in prop::array::uniform4(select(&[0.0, 1e-7, 1e-5, 1e-3, 0.1, 2.0][..])),
    ) {
        let (points, integer) = (stored(context.format, pool), f64::from(integer));
        let widen = |x: Interval, below: f64, above: f64| Interval::new(x.lo - x.lo.abs() * below, x.hi + x.hi.abs() * above);
        let narrow = points.map(|x| widen(x.into(), widths[0], widths[1]));
        let wide = narrow.map(|x| widen(x, widths[2], widths[3]));
        let at_points = context.accept(op, &operands(op, &points, size, integer))?;
        let component = size % at_points.len();
        let over = |pool: &[Interval]| context.accept_over(op, &operands(op, pool, size, integer.into()), component);
        let (at_point, narrow, wide) = (at_points[component], over(&narrow)?, over(&wide)?);
        prop_assert!(includes(&narrow, &at_point), "{narrow} lacks {at_point}");
        prop_assert!(includes(&wide, &narrow), "{wide} lacks {narrow}");
    }

    #[test]
    fn a_quick_verdict_is_the_verdict_of_the_interval(
        context in controlled_context(),
        op in select(Op::ALL),
        pool in pool(),
        size in 1_usize..6,
        steps in prop::array::uniform4(prop_oneof![-1..=1, -8..=8, -9000..=9000]),
    ) {
        let pool = stored(context.format, pool);
        let operands = operands(op, &pool, size, 3.0);
        for (component, acceptance) in context.accept(op, &operands)?.iter().enumerate().take(2) {
            let truth = true_value(op, &operands, component)?.unwrap_or(0.0);
            let ends = acceptance.hull().unwrap_or(truth.into());
            for result in [truth, ends.lo, ends.hi].into_iter().flat_map(|x| steps.map(|n| stepped(context.format, x, n))) {
                let verdict = context.judge_component(op, &operands, component, result)?;
                let both_unbounded = matches!((verdict, acceptance), (Verdict::Indeterminate(_), Acceptance::Any(_)));
                prop_assert!(both_unbounded || verdict == acceptance.verdict(result), "{result} is {verdict:?} in {acceptance}");
            }
        }
    }

    #[test]
    fn no_operand_causes_a_panic_or_an_empty_answer(
        context in controlled_context(),
        op in select(Op::ALL),
        values in prop::array::uniform6(prop_oneof![prop::num::f64::ANY, number(), Just(f64::MAX), Just(5e-324)]),
        integer in prop_oneof![0..2000_i32, any::<i32>()],
    ) {
        let pool: [f64; 48] = std::array::from_fn(|index| values[(index / 8 + index) % 6]);
        let integer = if op == Op::Ldexp { integer.into() } else { integer.unsigned_abs().into() };
        let operands = operands(op, &pool, 2, integer);
        for acceptance in context.accept(op, &operands)? {
            if let Acceptance::Within(set) = acceptance {
                prop_assert!(!set.intervals().is_empty() && set.intervals().iter().all(|part| part.lo <= part.hi), "{set:?}");
            }
        }
        if integer % 16.0 == 0.0 {
            context.explain(op, &operands)?;
            context.const_eval(op, &operands)?;
        }
    }
}
