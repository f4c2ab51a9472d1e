//! The modes of single instructions: FPRoundingMode, and each flag of FPFastMathMode.

use ulpscope_trace::table::{Direction, FloatControls, InstructionMode, Permissions};

use super::*;

const NOTHING: Permissions = Permissions {
    reciprocal: false,
    contract: false,
    reassociate: false,
    transform: false,
    no_signed_zeros: false,
};
const NO_SIGNED_ZEROS: Permissions = Permissions { no_signed_zeros: true, ..NOTHING };
const RECIPROCAL: Permissions = Permissions { reciprocal: true, ..NOTHING };
const CONTRACT: Permissions = Permissions { contract: true, ..NOTHING };
const REASSOCIATE: Permissions = Permissions { reassociate: true, ..NOTHING };
const BOTH: Permissions = Permissions { reassociate: true, ..CONTRACT };
/// SPIR-V allows AllowTransform only together with AllowContract and AllowReassoc.
const TRANSFORM: Permissions = Permissions { transform: true, ..BOTH };

/// Gives the last operation `mode`. The others are strict, since only a value's reader needs a flag.
fn decorated(program: &Program, mode: InstructionMode) -> Program {
    let mut program = strictly(program.clone());
    let last = program.table.sites.last_mut().unwrap();
    (last.offset, last.strict) = (40, mode.is_strict());
    program.table.modes = vec![(40, mode)];
    program
}

fn permitting(program: &Program, permits: Permissions) -> Program {
    decorated(program, InstructionMode { rounding: None, permits })
}

/// The last operation must stay silent under the flags in `legal`, and be reported under all others.
#[track_caller]
fn check(program: &Program, legal: &[Permissions]) {
    let last = program.table.sites.len() - 1;
    for permits in [NOTHING, NO_SIGNED_ZEROS, RECIPROCAL, CONTRACT, REASSOCIATE, BOTH, TRANSFORM] {
        let expected = if legal.contains(&permits) { vec![] } else { vec![last] };
        assert_eq!(convicted(&permitting(program, permits)), expected, "{permits:?}");
    }
}

/// `second(first(a, b), c)`, where the driver gave `inner` and `result`.
fn chain(
    first: Operation,
    second: Operation,
    [a, b, c]: [f32; 3],
    inner: f32,
    result: f32,
) -> Program {
    program(&[LEAF; 3], &[(first, &[0, 1]), (second, &[3, 2])], [vec![a, b, c, inner, result]])
}

#[test]
fn a_rounding_decoration_wins_over_the_execution_mode() {
    // The neighbours of 1.0009 in f16 are 1 and the nearer 1 + 2^-10.
    let (low, high) = (1.0, 1.0 + 2.0_f32.powi(-10));
    let execution_modes = [
        FloatControls::default(),
        FloatControls { round_to_even: true, ..FloatControls::default() },
        FloatControls { round_to_zero: true, ..FloatControls::default() },
    ];
    for (direction, of_positive, of_negative) in [
        (Direction::NearestEven, high, -high),
        (Direction::TowardZero, low, -low),
        (Direction::TowardPositive, high, -low),
        (Direction::TowardNegative, low, -high),
    ] {
        for (x, result) in [(1.0009, low), (1.0009, high), (-1.0009, -low), (-1.0009, -high)] {
            let mut conversion = program(&[LEAF], &[(Convert, &[0])], [vec![x, result]]);
            conversion.table.sites[0].precision = Precision::F16;
            for (controls, strict) in
                execution_modes.into_iter().flat_map(|it| [(it, false), (it, true)])
            {
                conversion.table.float_controls[0] = controls;
                let mode =
                    InstructionMode { rounding: Some(direction), ..InstructionMode::usual(strict) };
                assert_eq!(
                    verdicts(&decorated(&conversion, mode))[0].out_of_spec.is_none(),
                    result == of_positive || result == of_negative,
                    "{result} under {mode:?} and {controls:?}"
                );
            }
        }
    }
}

#[test]
fn fast_math_flags_leave_the_execution_mode_in_force() {
    let mut nearest = permitting(&binary(LEAF, Mul, |x, y| x * y), CONTRACT);
    nearest.table.float_controls[1].round_to_even = true;
    assert_eq!(verdicts(&nearest)[0].out_of_spec, None);
    nearest.table.float_controls[1] = FloatControls { round_to_zero: true, ..Default::default() };
    assert!(verdicts(&nearest)[0].out_of_spec.is_some());
}

#[test]
fn fusing_needs_allow_contract() {
    let (a, b) = (1.1_f32, 1.3);
    check(
        &chain(Mul, Sub, [a, b, a * b], a * b, a.mul_add(b, -(a * b))),
        &[CONTRACT, BOTH, TRANSFORM],
    );
}

#[test]
fn regrouping_a_sum_needs_allow_reassoc() {
    let (a, b, c) = (1e8_f32, -1e8, 1.0);
    check(&chain(Add, Add, [a, b, c], a + b, a + (b + c)), &[REASSOCIATE, BOTH, TRANSFORM]);
}

#[test]
fn regrouping_a_product_needs_allow_reassoc() {
    let (a, b, c) = (1e-30_f32, 1e25, 1e25);
    check(&chain(Mul, Mul, [a, b, c], a * b, a * (b * c)), &[REASSOCIATE, BOTH, TRANSFORM]);
}

#[test]
fn distributing_needs_allow_transform() {
    let (a, b, c) = (1000.1_f32, -1000.0, 0.37);
    check(&chain(Add, Mul, [a, b, c], a + b, a * c + b * c), &[TRANSFORM]);
}

#[test]
fn multiplying_by_the_reciprocal_needs_allow_recip() {
    // This reciprocal is 1.7 ULP off, which is legal, and puts the quotient 3.7 ULP off.
    let (x, y) = (1.96_f32, 0.99_f32);
    let division = program(&[LEAF; 2], &[(Div, &[0, 1])], [vec![x, y, x * off_by(2, y.recip())]]);
    let error = f64::from(x * off_by(2, y.recip())) - f64::from(x) / f64::from(y);
    assert!(error > 3.5 * f64::from(f32::EPSILON), "{error}");
    check(&division, &[RECIPROCAL, TRANSFORM]);
}

#[test]
fn no_flag_excuses_a_wrong_result() {
    let (a, b, c) = (1.1_f32, 1.3, 0.7);
    check(&chain(Mul, Add, [a, b, c], a * b, off_by(64, a * b + c)), &[]);
}

#[test]
fn a_hidden_producer_matters_only_if_the_flags_reach_it() {
    let wrong =
        program(&[Origin::Hidden(Some(Mul)), LEAF], &[(Add, &[0, 1])], [vec![1.0, -1.0, 1e-8]]);
    check(&wrong, &[CONTRACT, BOTH, TRANSFORM]);
    assert_eq!(verdicts(&permitting(&wrong, CONTRACT))[0].undecided, 1);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_fused_form_is_legal_under_allow_contract(a in operand(), b in operand(), c in operand(), d in operand()) {
        let operations: [(_, &[u8]); 3] = [(Mul, &[0, 1]), (Mul, &[2, 3]), (Sub, &[4, 5])];
        let unrounded = f64::from(a) * f64::from(b) - f64::from(c) * f64::from(d);
        let forms = [libm::fmaf(a, b, -(c * d)), libm::fmaf(-c, d, a * b), unrounded as f32];
        let samples = forms.map(|form| vec![a, b, c, d, a * b, c * d, form]);
        prop_assert!(convicted(&permitting(&program(&[LEAF; 4], &operations, samples), CONTRACT)).is_empty());
    }

    #[test]
    fn every_grouping_is_legal_under_allow_reassoc(a in operand(), b in operand(), c in operand()) {
        for regrouped in [
            chain(Add, Sub, [a, b, c], a + b, (a - c) + b),
            chain(Mul, Div, [a, b, c], a * b, a * (b / c)),
        ] {
            prop_assert!(convicted(&permitting(&regrouped, REASSOCIATE)).is_empty());
        }
    }
}
