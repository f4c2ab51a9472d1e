//! Made-up segments, with results computed on the host as an honest or a faulty driver would.

use std::sync::LazyLock;

use proptest::prelude::*;
use ulpscope_trace::layout::Witness;
use ulpscope_trace::table::Operation::{
    Add, Convert, Div, Exp2, Log2, Min, Mul, Sin, Sqrt, Sub, Tanh,
};
use ulpscope_trace::table::{Check, Origin, Precision, Segment, Value};

use super::*;

mod modes;

const LEAF: Origin = Origin::Leaf;
const HIDDEN: Origin = Origin::Hidden(None);

/// A segment whose values are its inputs, then the result of each operation. Site `n` is operation `n`.
fn program(
    inputs: &[Origin],
    operations: &[(Operation, &[u8])],
    samples: impl IntoIterator<Item = Vec<f32>>,
) -> Program {
    let origins = inputs.iter().copied().chain((0..operations.len() as u16).map(Origin::Check));
    let values = origins.zip(0..).map(|(origin, word)| Value {
        real: Place::F32(word),
        narrow: None,
        origin,
    });
    let checks = operations.iter().zip(0..).map(|(&(op, operands), site)| Check {
        site,
        op,
        shape: [0, 1, 2].map(|position| (position < operands.len()).into()),
        values: [operands, &[inputs.len() as u8 + site as u8]].concat(),
    });
    let sites = operations.iter().map(|&(op, _)| Site {
        offset: 0,
        op,
        precision: Precision::F32,
        strict: false,
    });
    let segment = Segment { values: values.collect(), checks: checks.collect() };
    let witness = |values: Vec<f32>| Witness {
        segment: Some(0),
        captured: values.into_iter().map(f32::to_bits).collect(),
        ..Witness::default()
    };
    Program {
        table: Table { sites: sites.collect(), segments: vec![segment], ..Table::default() },
        witnesses: samples.into_iter().map(witness).collect(),
        ..Program::default()
    }
}

fn strictly(mut program: Program) -> Program {
    program.table.sites.iter_mut().for_each(|site| site.strict = true);
    program
}

fn verdicts(program: &Program) -> Vec<SiteVerdicts> {
    judge(program, Standard::default())
}

/// The sites that are out-of-spec, on which both rule sets have to agree.
fn convicted(program: &Program) -> Vec<usize> {
    let [vulkan, wgsl] = [false, true].map(|wgsl| {
        let all = judge(program, Standard { wgsl, strict_tanh: false });
        (0..all.len()).filter(|&site| all[site].out_of_spec.is_some()).collect::<Vec<_>>()
    });
    assert_eq!(vulkan, wgsl);
    vulkan
}

/// Pairs of unremarkable operands.
static PAIRS: LazyLock<Vec<(f32, f32)>> = LazyLock::new(|| {
    (1..=200_u16)
        .map(f32::from)
        .map(|n| (0.1 + n * 0.01437, 0.3 + (n * 0.618_034).fract()))
        .collect()
});

fn binary(origin: Origin, op: Operation, driver: impl Fn(f32, f32) -> f32) -> Program {
    program(&[origin; 2], &[(op, &[0, 1])], PAIRS.iter().map(|&(x, y)| vec![x, y, driver(x, y)]))
}

fn half(x: f32) -> f32 {
    half::f16::from_f32(x).to_f32()
}

fn off_by(ulps: u32, x: f32) -> f32 {
    f32::from_bits(x.to_bits() + ulps)
}

#[test]
fn honest_results_are_all_judged_and_none_convicted() {
    for origin in [LEAF, HIDDEN] {
        let all = verdicts(&strictly(binary(origin, Div, |x, y| x / y)));
        assert_eq!(all, [SiteVerdicts { judged: 200, ..SiteVerdicts::default() }]);
    }
}

#[test]
fn the_three_faults_are_convicted_wherever_their_operands_come_from() {
    for origin in [LEAF, HIDDEN, Origin::Hidden(Some(Add)), Origin::Hidden(Some(Mul))] {
        let sine = program(&[origin], &[(Sin, &[0])], [vec![0.5, 0.5_f32.sin() + 0.002]]);
        assert_eq!(convicted(&sine), [0], "{origin:?}");
        assert_eq!(convicted(&binary(origin, Div, |x, y| off_by(8, x / y))), [0], "{origin:?}");
        assert_eq!(
            convicted(&binary(origin, Mul, |x, y| half(half(x) * half(y)))),
            [0],
            "{origin:?}"
        );
    }
}

#[test]
fn a_fault_is_blamed_on_its_own_site_alone() {
    let samples = PAIRS.iter().map(|&(x, y)| {
        let (sum, product) = (x + y, (x + y) * x);
        let quotient = off_by(8, (product + y) / sum);
        // The last addition is fused with the multiplication before it.
        vec![x, y, sum, product, product + y, quotient, quotient * x, quotient.mul_add(x, -y)]
    });
    let operations: [(_, &[u8]); 6] = [
        (Add, &[0, 1]),
        (Mul, &[2, 0]),
        (Add, &[3, 1]),
        (Div, &[4, 2]),
        (Mul, &[5, 0]),
        (Sub, &[6, 1]),
    ];
    assert_eq!(convicted(&program(&[LEAF; 2], &operations, samples)), [3]);
}

#[test]
fn one_wrong_result_is_found_among_right_ones() {
    let mut program = binary(LEAF, Mul, |x, y| x * y);
    program.witnesses[77].captured[2] += 4;
    let example = verdicts(&program).remove(0).out_of_spec.unwrap();
    let (x, y) = (f64::from(PAIRS[77].0), f64::from(PAIRS[77].1));
    assert_eq!((example.witness, example.count, example.evaluation.exact), (77, 1, x * y));
    assert_eq!(example.operands, [[x], [y]]);
}

#[test]
fn a_bound_is_rounded_outward_as_the_conformance_suite_does() {
    // SwiftShader's result, 3.25 ULP off where 3.09 are allowed.
    let (x, result) = (-0.043_720_905, 0.957_221_27);
    let exp = |result| strictly(program(&[LEAF], &[(Operation::Exp, &[0])], [vec![x, result]]));
    assert_eq!(convicted(&exp(result)), [0_usize; 0]);
    assert_eq!(convicted(&exp(result + 1e-6)), [0]);
}

#[test]
fn a_cancelled_sum_is_legal_unless_the_site_is_strict() {
    let (a, b) = (1e8_f32, 0.3);
    let simplified = program(&[LEAF; 2], &[(Add, &[0, 1]), (Sub, &[2, 0])], [vec![a, b, a + b, b]]);
    assert_eq!(verdicts(&simplified)[1], SiteVerdicts { judged: 1, ..SiteVerdicts::default() });
    assert_eq!(convicted(&strictly(simplified)), [1]);
}

#[test]
fn a_hidden_producer_leaves_a_sum_undecided() {
    let undecided = SiteVerdicts { undecided: 1, ..SiteVerdicts::default() };
    let with = |origin| program(&[origin, LEAF], &[(Add, &[0, 1])], [vec![0.0, 0.3, 0.0]]);
    assert_eq!(verdicts(&with(Origin::Hidden(Some(Sub)))), [undecided]);
    assert_eq!(convicted(&with(Origin::Hidden(Some(Operation::Sample)))), [0]);
}

#[test]
fn distributing_over_a_hidden_difference_makes_no_pattern() {
    for offset in [1.0, 100.0, 8192.0, 1e6] {
        let samples = PAIRS
            .iter()
            .map(|&(x, y)| vec![(offset + x) - offset, y, (offset + x) * y - offset * y]);
        assert_eq!(
            convicted(&program(&[HIDDEN, LEAF], &[(Mul, &[0, 1])], samples)),
            [0_usize; 0],
            "{offset}"
        );
    }
}

#[test]
fn a_folded_constant_makes_no_pattern() {
    let (offset, scale) = (-999.0_f32, 0.37);
    let samples = PAIRS
        .iter()
        .map(|&(_, y)| 1000.0 + y)
        .map(|x| vec![x + offset, scale, x.mul_add(scale, offset * scale)]);
    let all = verdicts(&program(&[HIDDEN, LEAF], &[(Mul, &[0, 1])], samples));
    assert_eq!(all, [SiteVerdicts { undecided: 200, ..SiteVerdicts::default() }]);
}

#[test]
fn a_steady_error_is_convicted_where_cancellation_would_excuse_each_result() {
    let samples =
        PAIRS.iter().take(12).map(|&(x, y)| vec![x, 0.2, y, x - 0.2, off_by(8, (x - 0.2) / y)]);
    assert_eq!(convicted(&program(&[LEAF; 3], &[(Sub, &[0, 1]), (Div, &[3, 2])], samples)), [1]);
}

#[test]
fn identities_between_functions_are_legal() {
    let x = 1000.123_f32;
    let round_trip =
        program(&[LEAF], &[(Log2, &[0]), (Exp2, &[1])], [vec![x, off_by(2, x.log2()), x]]);
    assert_eq!(convicted(&round_trip), [0_usize; 0]);
    let squared_root =
        program(&[LEAF], &[(Sqrt, &[0]), (Mul, &[1, 1])], [vec![x, off_by(3, x.sqrt()), x]]);
    assert_eq!(convicted(&squared_root), [0_usize; 0]);
    let mut widened = program(&[LEAF], &[(Convert, &[0]), (Convert, &[1])], [vec![x, half(x), x]]);
    widened.table.sites[0].precision = Precision::F16;
    assert_eq!(convicted(&widened), [0_usize; 0]);
}

#[test]
fn a_conversion_out_of_range_is_undefined_and_so_is_the_way_back() {
    // The driver saturates the integer, and turns `float(int(x))` into `trunc(x)`.
    let round_trip = [(Operation::ToInt, &[0][..]), (Operation::FromInt, &[1])];
    let mut program = program(&[LEAF], &round_trip, [vec![1e10, f32::from_bits(1 << 31), 1e10]]);
    program.table.segments[0].values[1].real = Place::I32(1);
    assert_eq!(convicted(&program), [0_usize; 0]);
    program.table.segments[0].checks.remove(0);
    program.table.segments[0].values[1].origin = Origin::Hidden(Some(Operation::ToInt));
    assert_eq!(convicted(&program), [0_usize; 0]);
}

#[test]
fn a_rearrangement_may_overflow_or_flush() {
    let chain: [(_, &[u8]); 2] = [(Mul, &[0, 1]), (Mul, &[3, 2])];
    for (a, b) in [(1e-30_f32, 1e25_f32), (1e30, 1e-25)] {
        assert_eq!(
            convicted(&program(&[LEAF; 3], &chain, [vec![a, b, b, a * b, a * (b * b)]])),
            [0_usize; 0]
        );
    }
}

#[test]
fn indeterminate_results_are_never_out_of_spec() {
    let tanh = verdicts(&strictly(program(
        &[LEAF],
        &[(Tanh, &[0])],
        [vec![90.0, 1.0], vec![100.0, f32::NAN]],
    )))
    .remove(0);
    let example = tanh.unbounded.unwrap();
    assert_eq!((tanh.out_of_spec, example.count, example.witness), (None, 2, 1));
    assert_eq!(example.evaluation.allowed, Allowed::Anything(Unbounded::Overflow));
    let non_finite = program(
        &[LEAF; 2],
        &[(Min, &[0, 1]), (Add, &[2, 1])],
        [vec![f32::NAN, 1.0, 1.0, f32::NAN]],
    );
    assert_eq!(convicted(&non_finite), [0_usize; 0]);
}

#[test]
fn strict_tanh_convicts_a_nan() {
    let nan = program(&[LEAF], &[(Tanh, &[0])], [vec![100.0, f32::NAN]]);
    assert!(judge(&nan, Standard { wgsl: false, strict_tanh: true })[0].out_of_spec.is_some());
}

#[test]
fn mediump_may_be_computed_in_half_precision() {
    let mut relaxed = strictly(binary(LEAF, Mul, |x, y| half(half(x) * half(y))));
    relaxed.table.sites[0].precision = Precision::Mediump;
    assert_eq!(convicted(&relaxed), [0_usize; 0]);
}

#[test]
fn a_rounding_mode_binds_a_strict_site() {
    let mut nearest = strictly(binary(LEAF, Mul, |x, y| x * y));
    nearest.table.float_controls[1].round_to_even = true;
    assert_eq!(verdicts(&nearest)[0].out_of_spec, None);
    nearest.table.float_controls[1] =
        ulpscope_trace::table::FloatControls { round_to_zero: true, ..Default::default() };
    assert!(verdicts(&nearest)[0].out_of_spec.is_some());
}

#[test]
fn a_constant_is_held_against_the_precision_of_its_site() {
    let mut table = binary(LEAF, Add, |x, y| x + y).table;
    table.segments[0].values[1].real = Place::Constant(1e-10);
    assert_eq!(unfit_constants(&table), []);
    table.sites[0].precision = Precision::Mediump;
    assert_eq!(
        unfit_constants(&table),
        [UnfitConstant { site: 0, value: 1e-10, fit: Fit::Vanishes }]
    );
}

fn seeded() -> ProptestConfig {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(3);
    ProptestConfig { cases: 2000, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

fn operand() -> impl Strategy<Value = f32> {
    (1.0_f32..2.0, -12..12, any::<bool>())
        .prop_map(|(m, e, negative)| m * 2.0_f32.powi(e) * if negative { -1.0 } else { 1.0 })
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_form_of_an_expression_is_legal(a in operand(), b in operand(), c in operand(), d in operand(), e in operand()) {
        // ((a + b) * c - d) / e
        let operations: [(_, &[u8]); 4] = [(Add, &[0, 1]), (Mul, &[5, 2]), (Sub, &[6, 3]), (Div, &[7, 4])];
        let forms = [
            (a + b).mul_add(c, -d) / e,
            (a * c + (b * c - d)) * e.recip(),
            a * (c / e) + b * (c / e) - d / e,
            a.mul_add(c / e, b.mul_add(c, -d) * off_by(1, e.recip())),
            (a / e + b / e) * c - d / e,
        ];
        let samples = forms.map(|form| vec![a, b, c, d, e, a + b, (a + b) * c, (a + b) * c - d, form]);
        prop_assert!(convicted(&program(&[LEAF; 5], &operations, samples)).is_empty());
    }

    #[test]
    fn a_damaged_table_is_passed_over(
        shape in any::<[u8; 3]>(),
        indices in prop::collection::vec(0_u8..4, 0..24),
        site in 0_u32..2,
        producer in 0_u16..3,
        op in prop::sample::select(vec![Add, Div, Operation::Dot, Operation::Cross, Operation::Ldexp, Operation::Fract, Operation::Determinant]),
    ) {
        let mut damaged = program(&[Origin::Check(producer); 2], &[(op, &[0, 1])], [vec![1.5, 2.0, 77.0]]);
        damaged.table.segments[0].checks.push(Check { site, op, shape: shape.map(|n| n % 5), values: indices });
        prop_assert_eq!(verdicts(&damaged).len(), 1);
    }
}
