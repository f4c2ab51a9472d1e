//! Emulated operations, against the `half` crate.

use half::f16;

use ulpscope_tests::{Driver, Run};
use ulpscope_trace::config::{GpuModel, Mode, Range, Rounding, Subnormals};

use super::fp16::{H, dot, h, round, same};
use super::{Random, compute, emulated, options, rewritten};

pub fn all_models() -> impl Iterator<Item = GpuModel> {
    let roundings = [Rounding::Nearest, Rounding::TowardZero, Rounding::AwayFromZero];
    roundings.into_iter().flat_map(|rounding| {
        [Subnormals::Flushed, Subnormals::Kept].into_iter().flat_map(move |subnormals| {
            [Range::Fp16, Range::Guaranteed].map(|range| GpuModel { rounding, subnormals, range })
        })
    })
}

/// Values on, between and just beside fp16 values, then seeded ones; each with a seeded partner.
fn operand_pairs() -> Vec<[f32; 2]> {
    let mut random = Random(1);
    let edges = [0, 1, 2, 0x3fe, 0x3ff, 0x400, 0x73ff, 0x7400, 0x7bfe];
    let mut firsts = vec![65504.0, 65519.996, 65520.0, 65535.996, 65536.0, 1e30, 1e-30];
    firsts.extend([f32::INFINITY, f32::NAN]);
    for bits in edges.into_iter().chain((0..0x7bff).step_by(67)) {
        let [low, high] = [bits, bits + 1].map(|bits| f16::from_bits(bits).to_f32());
        let tie = (low + high) / 2.0;
        firsts.extend([low, tie, tie.next_down(), tie.next_up(), high.next_down(), high.next_up()]);
    }
    firsts.extend((0..2000).map(|_| random.float(-26, 17)));
    firsts.into_iter().map(|x| [x * random.pick(&[-1.0, 1.0]), random.float(-16, 15)]).collect()
}

#[test]
fn every_model_rounds_as_ieee_754_does() {
    let pairs = operand_pairs();
    let body = "mediump float a = v[2 * id], b = v[2 * id + 1];
        o[5 * id] = a; o[5 * id + 1] = a + b; o[5 * id + 2] = a - b;
        o[5 * id + 3] = a * b; o[5 * id + 4] = a / b;";
    let shader = compute("", body)
        .input(pairs.as_flattened())
        .option("workgroups", pairs.len())
        .option("output-size", 20 * pairs.len());
    for gpu in all_models() {
        let shader = emulated(&shader, gpu);
        for driver in Driver::ALL {
            let results = Run::shader(&shader).on(driver).finish().floats();
            assert_eq!(results.len(), 5 * pairs.len());
            for (pair, results) in pairs.iter().zip(results.chunks(5)) {
                let [a, b] = pair.map(|x| f64::from(round(x.into(), gpu)));
                // A GPU divides by a reciprocal, which has to fit in 16 bits too.
                let reciprocal = round(b.recip(), gpu);
                let is_lost = reciprocal == 0.0 || reciprocal.is_infinite();
                let quotient = if is_lost { a * f64::from(reciprocal) } else { a / b };
                let expected = [a, a + b, a - b, a * b, quotient].map(|exact| round(exact, gpu));
                // Vulkan does not keep the sign of a zero, and so not that of a quotient by one.
                let same = |got: f32, want: f32| {
                    same(got, want) || b == 0.0 && got.is_infinite() && got == -want
                };
                let agree = results.iter().zip(expected).all(|(&got, want)| same(got, want));
                assert!(
                    agree,
                    "{gpu:?} on {driver:?}: {pair:?} gave {results:?}, not {expected:?}"
                );
            }
        }
    }
}

type Vector = [H; 3];
/// A GLSL expression of the mediump vec3 `a`, `b` and `c`, and its steps on the host.
type Formula = (&'static str, fn(Vector, Vector, Vector) -> H);

fn minus(a: Vector, b: Vector) -> Vector {
    [0, 1, 2].map(|at| a[at] - b[at])
}

fn length(a: Vector) -> H {
    dot(&a, &a).map(f32::sqrt)
}

const FORMULAS: [Formula; 15] = [
    ("dot(a, b)", |a, b, _| dot(&a, &b)),
    ("length(a)", |a, _, _| length(a)),
    ("distance(a, b)", |a, b, _| length(minus(a, b))),
    ("normalize(a).y", |a, _, _| a[1] * dot(&a, &a).map(|x| x.sqrt().recip())),
    ("cross(a, b).x", |a, b, _| a[1] * b[2] - a[2] * b[1]),
    ("reflect(a, b).z", |a, b, _| a[2] - h(2.0) * dot(&b, &a) * b[2]),
    ("faceforward(a, b, c).x", |a, b, c| if dot(&c, &b).0 < 0.0 { a[0] } else { H(-a[0].0) }),
    ("mod(a, b).y", |a, b, _| a[1] - b[1] * (a[1] / b[1]).map(f32::floor)),
    ("fma(a, b, c).x", |a, b, c| a[0] * b[0] + c[0]),
    ("mix(a, b, c).z", |a, b, c| a[2] * (h(1.0) - c[2]) + b[2] * c[2]),
    ("smoothstep(a, b, c).x", |a, b, c| {
        let t = ((c[0] - a[0]) / (b[0] - a[0])).map(|t| t.clamp(0.0, 1.0));
        t * t * (h(3.0) - h(2.0) * t)
    }),
    ("(mat3(a, b, c) * a).y", |a, b, c| dot(&[a[1], b[1], c[1]], &a)),
    ("(a * mat3(a, b, c)).y", |a, b, _| dot(&a, &b)),
    ("determinant(mat2(a.xy, b.xy))", |a, b, _| a[0] * b[1] - a[1] * b[0]),
    ("degrees(a).x", |a, _, _| a[0] * h(1f32.to_degrees())),
];

/// Each expression, emulated and plain, on each nine inputs.
fn evaluate(expressions: &[&str], inputs: &[[f32; 9]]) -> [Vec<f32>; 2] {
    let count = expressions.len();
    let vector = |at| format!("vec3(v[9 * id + {at}], v[9 * id + {at} + 1], v[9 * id + {at} + 2])");
    let mut body = format!("mediump vec3 a = {}, b = {}, c = {};", vector(0), vector(3), vector(6));
    for (at, expression) in expressions.iter().enumerate() {
        body += &format!("o[{count} * id + {at}] = {expression};\n");
    }
    let shader = compute("", &body)
        .input(inputs.as_flattened())
        .option("workgroups", inputs.len())
        .option("output-size", 4 * count * inputs.len());
    let emulated = rewritten(&shader, &options(Mode::Emulate));
    [emulated, shader].map(|shader| Run::shader(&shader).finish().floats())
}

#[test]
fn built_ins_round_and_overflow_step_by_step() {
    let mut random = Random(2);
    let inputs: Vec<[f32; 9]> = (0..500).map(|_| [(); 9].map(|_| random.float(-9, 9))).collect();
    let [results, _] = evaluate(&FORMULAS.map(|(glsl, _)| glsl), &inputs);
    assert!(results.iter().skip(1).step_by(FORMULAS.len()).any(|length| length.is_infinite()));
    for (input, results) in inputs.iter().zip(results.chunks(FORMULAS.len())) {
        let [a, b, c] = [0, 3, 6].map(|at| [0, 1, 2].map(|lane| h(input[at + lane])));
        for ((glsl, formula), &result) in FORMULAS.iter().zip(results) {
            let expected = formula(a, b, c).0;
            assert!(same(result, expected), "{glsl} of {input:?} is {result}, not {expected}");
        }
    }
}

#[test]
fn the_other_formulas_give_their_functions_and_overflow_inside() {
    let expressions = [
        "tanh(a.x)",
        "asinh(a.y)",
        "acosh(a.y + 1.0)",
        "sinh(b.x)",
        "cosh(b.x)",
        "atanh(c.x)",
        "tan(c.x)",
        "asin(c.x)",
        "acos(c.x)",
        "pow(b.x, b.y)",
        "radians(b.z)",
        "refract(normalize(b), normalize(-c), 0.7).y",
        "refract(b.xy * 0.1, c.xy, 3.0).x + 1.0",
        "inverse(mat3(b, c, b.zxy))[2][1]",
        "(mat2(b.xy, c.xy) * mat2(c.yz, b.yz))[1][0]",
        "determinant(mat4(vec4(b, 1), vec4(c, 2), vec4(b.zxy, 3), vec4(c.yzx, -1)))",
    ];
    let mild = [0.75, 1.5, 0.0, 1.25, 2.5, -0.5, 0.5, 0.25, 0.875];
    let mut large = mild;
    (large[0], large[1]) = (12.0, 300.0);
    let [emulated, plain] = evaluate(&expressions, &[mild, large]);
    for ((expression, emulated), plain) in expressions.iter().zip(&emulated).zip(&plain) {
        assert!((emulated / plain - 1.0).abs() < 0.005, "{expression}: {emulated} for {plain}");
        assert_eq!(h(*emulated).0, *emulated, "{expression}");
    }
    let overflowing = expressions.len()..expressions.len() + 3;
    assert!(plain[overflowing.clone()].iter().all(|result| result.is_finite()));
    assert!(!emulated[overflowing].iter().any(|result| result.is_finite()));
}
