//! Cases worked out from the text of the specifications.

use ulpscope_intervals::{
    Acceptance, ConstEval, Context, Controls, Denormals, Error, Fit, Format, Interval, MissingRule,
    Op, Operand, Reason, Rounding, Rules, Verdict,
};

pub const MAX: f64 = f32::MAX as f64;
const MIN_NORMAL: f64 = f32::MIN_POSITIVE as f64;
/// The gap between f32 values from 1 to 2.
const ULP: f64 = f32::EPSILON as f64;
pub const INF: f64 = f64::INFINITY;

pub fn vulkan(format: Format) -> Context {
    Context::new(Rules::Vulkan, format)
}

pub fn wgsl(format: Format) -> Context {
    Context::new(Rules::Wgsl, format)
}

pub fn with(change: impl FnOnce(&mut Controls)) -> Context {
    let mut context = vulkan(Format::F32);
    change(&mut context.controls);
    context
}

pub fn scalars(numbers: &[f64]) -> Vec<Operand<'static>> {
    numbers.iter().copied().map(Operand::Scalar).collect()
}

pub fn accept(context: Context, op: Op, numbers: &[f64]) -> Acceptance {
    context.accept(op, &scalars(numbers)).unwrap()[0]
}

#[track_caller]
pub fn check(context: Context, op: Op, numbers: &[f64], expected: &[[f64; 2]]) {
    let Acceptance::Within(set) = accept(context, op, numbers) else {
        panic!("{}", accept(context, op, numbers))
    };
    assert_eq!(set.intervals().iter().map(|part| [part.lo, part.hi]).collect::<Vec<_>>(), expected);
}

#[track_caller]
pub fn check_unbounded(context: Context, op: Op, numbers: &[f64], reason: Reason, step: Op) {
    let Acceptance::Any(why) = accept(context, op, numbers) else {
        panic!("{}", accept(context, op, numbers))
    };
    assert_eq!((why.reason, why.step), (reason, step));
}

#[test]
fn terms_that_f64_loses_still_count() {
    for context in [vulkan(Format::F32), wgsl(Format::F32)] {
        check_unbounded(context, Op::Add, &[MAX, 2.0_f64.powi(-11)], Reason::Overflow, Op::Add);
        check(context, Op::Sub, &[1.0, MIN_NORMAL], &[[1.0 - ULP / 2.0, 1.0]]);
    }
    check(wgsl(Format::F32), Op::Exp, &[2.0_f64.powi(-149)], &[[1.0 - 2.0 * ULP, 1.0 + 4.0 * ULP]]);
    // The cosine is just below 1, so 1 + 2^-11 is too far from it.
    check(vulkan(Format::F32), Op::Cos, &[MIN_NORMAL], &[[1.0 - 4096.0 * ULP, 1.0 + 4095.0 * ULP]]);
    check(wgsl(Format::Abstract), Op::Add, &[1.0, 5e-324], &[[1.0, 1.0 + f64::EPSILON]]);
}

#[test]
fn a_power_of_two_has_the_smaller_ulp() {
    check(vulkan(Format::F32), Op::Div, &[1.0, 1.0], &[[1.0 - ULP, 1.0 + ULP]]);
    check(vulkan(Format::F32), Op::Div, &[3.0, 2.0], &[[1.5 - 2.0 * ULP, 1.5 + 2.0 * ULP]]);
}

#[test]
fn rounding_outward_adds_one_value_to_each_side() {
    let mut context = vulkan(Format::F32);
    context.round_outward = true;
    check(context, Op::Div, &[3.0, 2.0], &[[1.5 - 3.0 * ULP, 1.5 + 3.0 * ULP]]);
}

#[test]
fn one_field_out_of_range_spoils_a_packed_result() {
    for context in [vulkan(Format::F32), wgsl(Format::F32)] {
        let verdict =
            context.judge_component(Op::Pack2x16Float, &[Operand::Vector(&[1e20, 0.5])], 1, 0.75);
        assert!(matches!(verdict, Ok(Verdict::Indeterminate(_))), "{verdict:?}");
    }
}

#[test]
fn vulkan_inherits_symmetrically_and_wgsl_does_not() {
    // 2047 * 3 - 6140 = 1, but the product is rounded to 6140 or 6144.
    let operands = [2047.0, 3.0, -6140.0];
    check(wgsl(Format::F16), Op::Fma, &operands, &[[0.0, 4.0]]);
    check(vulkan(Format::F16), Op::Fma, &operands, &[[-2.0, 4.0]]);
    check(vulkan(Format::F16), Op::FusedFma, &operands, &[[1.0, 1.0]]);
}

#[test]
fn a_reciprocal_widens_a_division_but_not_to_eight_ulp() {
    let operands = [15.5, 7.875];
    let plain = accept(vulkan(Format::F32), Op::Div, &operands).hull().unwrap();
    let fast = accept(with(|controls| controls.allow_reciprocal = true), Op::Div, &operands)
        .hull()
        .unwrap();
    assert!(fast.lo < plain.lo && plain.hi < fast.hi && fast.hi - 15.5 / 7.875 < 7.0 * ULP);
}

#[test]
fn the_reason_names_the_step() {
    for context in [vulkan(Format::F32), wgsl(Format::F32)] {
        check_unbounded(context, Op::Sqrt, &[0.0], Reason::Domain, Op::InverseSqrt);
        check_unbounded(context, Op::Pow, &[-100.0, 2.0], Reason::Domain, Op::Log2);
        check_unbounded(
            context,
            Op::Sin,
            &[std::f32::consts::PI.into()],
            Reason::AccuracyRange,
            Op::Sin,
        );
        check_unbounded(context, Op::Div, &[1.0, MAX], Reason::AccuracyRange, Op::Div);
        check_unbounded(context, Op::Tanh, &[88.5], Reason::AccuracyRange, Op::Div);
        check_unbounded(context, Op::Tanh, &[88.75], Reason::Overflow, Op::Exp);
        check_unbounded(context, Op::Min, &[f64::NAN, 1.0], Reason::NonFiniteOperand, Op::Min);
    }
    check_unbounded(vulkan(Format::F16), Op::Tanh, &[11.1015625], Reason::Overflow, Op::Exp);
    check_unbounded(vulkan(Format::F32), Op::Clamp, &[0.0, 2.0, 1.0], Reason::Domain, Op::Clamp);
    check_unbounded(
        wgsl(Format::F32),
        Op::Derivative,
        &[2.0, 1.0],
        Reason::Unspecified,
        Op::Derivative,
    );
}

#[test]
fn strict_tanh_is_exactly_one_beyond_its_threshold() {
    for (format, below, above) in [(Format::F32, 9.0109, 9.010914), (Format::F16, 4.504, 4.508)] {
        for mut context in [vulkan(format), wgsl(format)] {
            context.strict_tanh = true;
            check(context, Op::Tanh, &[format.round(above)], &[[1.0, 1.0]]);
            check(context, Op::Tanh, &[-60000.0], &[[-1.0, -1.0]]);
            assert!(accept(context, Op::Tanh, &[format.round(below)]).hull().unwrap().lo < 1.0);
        }
    }
}

#[test]
fn denormal_modes_bind_the_operations_that_vulkan_lists() {
    let (operands, tiny) = ([MIN_NORMAL, 0.25], MIN_NORMAL / 4.0);
    let preserve = with(|controls| controls.denormals = Denormals::Preserve);
    check(vulkan(Format::F32), Op::Mul, &operands, &[[0.0, tiny]]);
    check(preserve, Op::Mul, &operands, &[[tiny, tiny]]);
    check(
        with(|controls| controls.denormals = Denormals::Flush),
        Op::Mul,
        &operands,
        &[[0.0, 0.0]],
    );
    check(preserve, Op::Sign, &[tiny], &[[1.0, 1.0]]);
    check(preserve, Op::Ceil, &[tiny], &[[0.0, 0.0], [1.0, 1.0]]);
    check(vulkan(Format::F32), Op::Copy, &[tiny], &[[tiny, tiny]]);
}

#[test]
fn overflow_has_a_band_where_infinities_are_preserved() {
    let preserve = with(|controls| controls.preserve_inf_nan = true);
    check(preserve, Op::Add, &[MAX, 1.0], &[[MAX, INF]]);
    check(preserve, Op::Mul, &[MAX, -2.0], &[[-INF, -MAX]]);
    check(preserve, Op::Div, &[1.0, 0.0], &[[INF, INF]]);
    check(preserve, Op::Div, &[MAX, 0.25], &[[MAX, INF]]);
    check(preserve, Op::Div, &[1.0, INF], &[[0.0, 0.0]]);
    check(preserve, Op::IsNan, &[f64::NAN], &[[1.0, 1.0]]);
    assert_eq!(accept(preserve, Op::Sub, &[INF, INF]), Acceptance::Nan);
    check_unbounded(preserve, Op::Exp, &[100.0], Reason::Overflow, Op::Exp);
    check(
        with(|controls| controls.rounding = Rounding::TowardZero),
        Op::Mul,
        &[MAX, 2.0],
        &[[MAX, MAX]],
    );
    check(
        with(|controls| controls.rounding = Rounding::NearestEven),
        Op::Add,
        &[MAX, 1.0],
        &[[MAX, MAX]],
    );
}

#[test]
fn mediump_is_half_precision_or_anything_better() {
    let mediump = vulkan(Format::Mediump);
    check(mediump, Op::Add, &[2048.0, 1.0], &[[2048.0, 2050.0]]);
    assert!(accept(mediump, Op::Add, &[2048.0, 1.0]).contains(2049.0));
    check(mediump, Op::Mul, &[8188.0, 2.0], &[[16376.0, 16376.0]]);
    check_unbounded(mediump, Op::Mul, &[128.0, 128.0], Reason::Overflow, Op::Mul);
    check(mediump, Op::Sin, &[0.0], &[[-1.0 / 128.0, 1.0 / 128.0]]);
}

#[test]
fn f64_has_its_own_range_and_the_accuracy_of_f32() {
    let large = 2.0_f64.powi(600);
    check(vulkan(Format::F64), Op::Add, &[large, 1.0], &[[large, large * (1.0 + ULP)]]);
}

#[test]
fn a_rounding_mode_leaves_one_f64() {
    let (next, tiny) = (1.0_f64.next_up(), 2.0_f64.powi(-53));
    for (rounding, operands, expected) in [
        (Rounding::NearestEven, [1.0, tiny], 1.0),
        (Rounding::NearestEven, [1.0, 1.5 * tiny], next),
        (Rounding::TowardZero, [1.0, 1.5 * tiny], 1.0),
        (Rounding::TowardZero, [f64::MAX, f64::MAX], f64::MAX),
        (Rounding::TowardPositive, [1.0, tiny], next),
        (Rounding::TowardNegative, [-1.0, -tiny], -next),
    ] {
        let context =
            vulkan(Format::F64).with_controls(Controls { rounding, ..Controls::default() });
        check(context, Op::Add, &operands, &[[expected; 2]]);
        // A division is not correctly rounded, so no mode binds it.
        assert_eq!(
            accept(context, Op::Div, &[1.0, 3.0]),
            accept(vulkan(Format::F64), Op::Div, &[1.0, 3.0])
        );
    }
}

#[test]
fn an_answer_that_no_rule_gives_says_so() {
    use MissingRule::{FromVulkan, FromWgsl, NoBound, NoInstruction, Recommended};
    for (context, op, x, expected) in [
        (vulkan(Format::F32), Op::MatrixInverse, 1.0, Some(NoBound)),
        (wgsl(Format::F32), Op::Determinant, 1.0, Some(NoBound)),
        (wgsl(Format::F32), Op::Fwidth, 1.0, Some(NoBound)),
        (vulkan(Format::F32), Op::Fwidth, 1.0, None),
        (vulkan(Format::F32), Op::Frexp, MIN_NORMAL, None),
        (vulkan(Format::F32), Op::Frexp, MIN_NORMAL / 2.0, Some(FromWgsl)),
        (wgsl(Format::F32), Op::Frexp, MIN_NORMAL / 2.0, Some(NoBound)),
        (vulkan(Format::F32), Op::SubgroupAdd, 1.0, Some(FromWgsl)),
        (wgsl(Format::F32), Op::SubgroupAdd, 1.0, None),
        (wgsl(Format::F32), Op::Mod, 1.0, Some(FromVulkan)),
        (wgsl(Format::Abstract), Op::Sin, 1.0, Some(Recommended)),
        (wgsl(Format::Abstract), Op::Fract, 1.0, None),
        (vulkan(Format::BF16), Op::Sin, 1.0, Some(NoInstruction)),
        (vulkan(Format::BF16), Op::Dot, 1.0, None),
    ] {
        assert_eq!(context.missing_rule(op, &scalars(&[x])), expected, "{op} {context:?}");
    }
    assert_eq!("inverse".parse(), Ok(Op::MatrixInverse));
}

#[test]
fn abstract_float_takes_the_f32_interval_of_an_approximation() {
    assert_eq!(
        accept(wgsl(Format::Abstract), Op::Div, &[3.0, 2.0]).hull(),
        Some(Interval::new(1.5 - 2.5 * ULP, 1.5 + 2.5 * ULP))
    );
    check(
        wgsl(Format::Abstract),
        Op::Fract,
        &[1.0 + f64::EPSILON],
        &[[f64::EPSILON, f64::EPSILON]],
    );
}

#[test]
fn the_rule_sets_differ_on_ties_integers_and_quantizing() {
    let (vulkan, wgsl) = (vulkan(Format::F32), wgsl(Format::F32));
    check(vulkan, Op::Round, &[2.5], &[[2.0, 2.0], [3.0, 3.0]]);
    check(wgsl, Op::Round, &[2.5], &[[2.0, 2.0]]);
    check(wgsl, Op::ToI32, &[1e20], &[[2147483520.0, 2147483520.0]]);
    check_unbounded(vulkan, Op::ToI32, &[1e20], Reason::Domain, Op::ToI32);
    check(vulkan, Op::QuantizeToF16, &[2.0_f64.powi(-20)], &[[0.0, 0.0]]);
    check(wgsl, Op::QuantizeToF16, &[2.0_f64.powi(-20)], &[[0.0, 2.0_f64.powi(-20)]]);
    check(
        vulkan,
        Op::Atan2,
        &[0.0, 1.0],
        &[[-4096.0 * 2.0_f64.powi(-149), 4096.0 * 2.0_f64.powi(-149)]],
    );
    check_unbounded(wgsl, Op::Atan2, &[0.0, 1.0], Reason::AccuracyRange, Op::Atan2);
}

#[test]
fn results_with_parts_come_in_order() {
    let ends = |op, operands: &[Operand<'_>]| -> Vec<_> {
        vulkan(Format::F32)
            .accept(op, operands)
            .unwrap()
            .iter()
            .map(|each| each.hull().unwrap().lo)
            .collect()
    };
    assert_eq!(ends(Op::Frexp, &[Operand::Vector(&[-6.0, 0.0])]), [-0.75, 0.0, 3.0, 0.0]);
    assert_eq!(
        ends(Op::OuterProduct, &[Operand::Vector(&[1.0, 2.0]), Operand::Vector(&[3.0, 5.0])]),
        [3.0, 6.0, 5.0, 10.0]
    );
    assert_eq!(
        ends(Op::Pack4x8Snorm, &[Operand::Vector(&[-2.0, 0.0, 0.25, 1.0])]),
        [-127.0, 0.0, 32.0, 127.0]
    );
    assert_eq!(ends(Op::Mod, &scalars(&[-1.0, 3.0])), [2.0]);
}

#[test]
fn face_forward_flips_all_components_or_none() {
    // The product is subnormal, so it is negative or flushed.
    let operands = [
        Operand::Vector(&[1.0, 2.0]),
        Operand::Vector(&[MIN_NORMAL, 0.0]),
        Operand::Vector(&[-0.5, 0.0]),
    ];
    let judge =
        |results: &[f64]| wgsl(Format::F32).judge(Op::FaceForward, &operands, results).unwrap();
    assert_eq!(
        [judge(&[1.0, 2.0]), judge(&[-1.0, -2.0]), judge(&[1.0, -2.0])],
        [Verdict::Accepted, Verdict::Accepted, Verdict::Rejected]
    );
}

#[test]
fn constant_expressions() {
    use ConstEval::{Either, MustCompile, MustFail};
    let cases: &[(Format, Op, &[f64], ConstEval)] = &[
        (Format::F16, Op::Add, &[65472.0, 32.0], MustCompile),
        (Format::F16, Op::Add, &[65504.0, 31.0], Either),
        (Format::F16, Op::Add, &[65504.0, 32.0], MustFail),
        (Format::F32, Op::Add, &[MAX, 1.0 / 2048.0], Either),
        (Format::Abstract, Op::Add, &[f64::MAX, 1.0], Either),
        (Format::Abstract, Op::Mul, &[f64::MAX, 2.0], MustFail),
        (Format::Abstract, Op::Exp, &[100.0], MustCompile),
        (Format::Abstract, Op::Exp, &[710.0], MustFail),
        (Format::F16, Op::Exp2, &[16.0], Either),
        (Format::F16, Op::Exp2, &[17.0], MustFail),
        (Format::F32, Op::Tanh, &[100.0], Either),
        (Format::F32, Op::Sin, &[100.0], MustCompile),
        (Format::F32, Op::Sqrt, &[0.0], MustCompile),
        (Format::F32, Op::Sqrt, &[-1.0], MustFail),
        (Format::F32, Op::Div, &[1.0, 0.0], MustFail),
        (Format::F32, Op::Log, &[MIN_NORMAL / 2.0], Either),
        (Format::F32, Op::Clamp, &[0.0, 2.0, 1.0], MustFail),
        (Format::F32, Op::Smoothstep, &[1.0, 1.0, 0.0], MustFail),
        (Format::F32, Op::Ldexp, &[0.0, 129.0], MustFail),
    ];
    for &(format, op, numbers, expected) in cases {
        assert_eq!(
            wgsl(format).const_eval(op, &scalars(numbers)),
            Ok(expected),
            "{op} {format} {numbers:?}"
        );
    }
}

#[test]
fn constants_fit_overflow_or_vanish() {
    let fits = [0.5, 0.1, 1e-6, 1e-10, 65520.0, 65536.0].map(|value| Format::F16.fit(value));
    assert_eq!(
        fits,
        [Fit::Exact, Fit::Rounded, Fit::MayVanish, Fit::Vanishes, Fit::MayOverflow, Fit::Overflows]
    );
    assert_eq!(
        [Format::Mediump.fit(-1e-10), Format::Mediump.fit(20000.0)],
        [Fit::Vanishes, Fit::Overflows]
    );
}

#[test]
fn malformed_questions_are_errors() {
    let context = vulkan(Format::F32);
    let ragged = Operand::Matrix { columns: 2, values: &[1.0; 3] };
    for (op, operands) in [
        (Op::Add, &scalars(&[1.0])[..]),
        (Op::Neg, &[Operand::Vector(&[])]),
        (Op::Transpose, &[ragged]),
        (Op::Sin, &[]),
    ] {
        assert_eq!(context.accept(op, operands), Err(Error::Operands(op)));
    }
    assert_eq!(
        context.judge(Op::Neg, &scalars(&[1.0]), &[]),
        Err(Error::Components { op: Op::Neg, components: 1 })
    );
    assert!(Op::ALL.iter().all(|&op| op.to_string().parse() == Ok(op)));
}
