//! One fault is planted in a chain of mediump operations. It keeps its line and its kind whatever
//! follows, and the numbers at the sink are those of fp16 on the host.

use serde_json::Value;
use ulpscope_tests::{Driver, Run, Shader};

use super::{alarms, audit_unharmed};
use crate::findings::compute;
use crate::modes::Random;
use crate::modes::fp16::{H, dot, h};

/// `x = ...` in terms of `x` and an operand `c`, in fp16 and as it is meant.
#[derive(Clone, Copy)]
struct Link(&'static str, fn(H, H) -> H, fn(f64, f64) -> f64);

const MUL: Link = Link("x * c", |x, c| x * c, |x, c| x * c);
const ADD: Link = Link("x + c", |x, c| x + c, |x, c| x + c);
const DOT: Link =
    Link("dot(vec2(x, c), vec2(c, x))", |x, c| dot(&[x, c], &[c, x]), |x, c| 2.0 * x * c);
const DIVIDE: Link = Link("c / x", |x, c| c / x, |x, c| c / x);

/// These do no harm of their own to numbers near 1.
const HARMLESS: [Link; 10] = [
    MUL,
    ADD,
    DOT,
    Link("x * 0.5", |x, _| x * h(0.5), |x, _| x * 0.5),
    Link("x + 0.25", |x, _| x + h(0.25), |x, _| x + 0.25),
    Link("x / c", |x, c| x / c, |x, c| x / c),
    Link("sqrt(x)", |x, _| x.map(f32::sqrt), |x, _| x.sqrt()),
    Link("twice(x)", |x, _| x + x, |x, _| x + x),
    Link("widened(x)", |x, _| x * h(0.75), |x, _| x * 0.75),
    Link("fma(x, c, x)", |x, c| h(x.0 * c.0 + x.0), |x, c| x * c + x),
];

const FUNCTIONS: &str = "mediump float twice(mediump float x) { return x + x; }
    mediump float widened(highp float x) { return x * 0.75; }";

/// The kind of a fault, the start that it needs, its step, and the step that undoes its scale.
type Fault = (&'static str, f32, (Link, f32), (Link, f32));

const FAULTS: [Fault; 6] = [
    ("overflow", 300.0, (MUL, 250.0), (MUL, 1e-4)),
    ("overflow", 40000.0, (ADD, 30000.0), (MUL, 1e-4)),
    ("overflow", 200.0, (DOT, 200.0), (DIVIDE, 60000.0)),
    ("underflow", 0.005, (MUL, 0.006), (MUL, 30000.0)),
    ("underflow", 0.003, (DOT, 0.004), (DIVIDE, 1e-4)),
    ("mediump-loss", 0.375, (ADD, 1024.0), (ADD, -1024.0)),
];

struct Chain {
    shader: Shader,
    kind: &'static str,
    narrow: f64,
    reference: f64,
}

fn chain(random: &mut Random, fault: usize) -> Chain {
    let (kind, start, planted, undone) = FAULTS[fault];
    let mut steps = vec![planted, undone];
    for _ in 0..3 {
        steps.push((random.pick(&HARMLESS), h(0.7 + random.below(100) as f32 / 128.0).0));
    }
    let (mut narrow, mut reference) = (h(start), f64::from(start));
    let mut body = "mediump float x = v[0], c;\n".to_owned();
    for (index, &(Link(text, in_half, meant), c)) in steps.iter().enumerate() {
        let mark = if index == 0 { "// <- cause" } else { "" };
        body += &format!("c = v[{}];\nx = {text}; {mark}\n", index + 1);
        (narrow, reference) = (in_half(narrow, h(c)), meant(reference, c.into()));
    }
    let input: Vec<f32> = [start].into_iter().chain(steps.iter().map(|&(_, c)| c)).collect();
    let shader = compute("", FUNCTIONS, &(body + "o[id] = x;")).input(&input);
    Chain { shader: shader.option("texture-size", 1), kind, narrow: narrow.0.into(), reference }
}

#[test]
fn a_planted_fault_keeps_its_line_and_its_kind() {
    let mut random = Random(0x2545_f491_4f6c_dd1d);
    for round in 0..6 * FAULTS.len() {
        let mut chains = std::iter::repeat_with(|| chain(&mut random, round % FAULTS.len()));
        let is_damaged = |it: &Chain| (it.narrow / it.reference - 1.0).abs() > 0.05;
        let Chain { shader, kind, narrow, reference } = chains.find(is_damaged).unwrap();
        let driver = Driver::ALL[round / FAULTS.len() % 2];
        let report = Run::shader(&shader).on(driver).audited().finish().report();
        let context = format!("{driver:?}\n{}\n{report}", shader.source);
        assert_eq!(alarms(&report), [(shader.cause_lines()[0], 256)], "{context}");
        let finding = report.alarms()[0];
        assert_eq!(finding["kind"], kind, "{context}");
        let at_sink = &finding["witness"]["sink"];
        for (side, expected, tolerance) in
            [("narrow", narrow, 3e-3), ("reference", reference, 1e-5)]
        {
            let found = at_sink[side].as_f64().unwrap_or(f64::INFINITY);
            let is_close = (found - expected).abs() <= expected.abs().min(1e9) * tolerance;
            assert!(found == expected || is_close, "{side} is {found}, not {expected}: {context}");
        }
    }
}

#[test]
fn a_witness_shows_the_pass_of_a_loop_in_which_the_overflow_happened() {
    let padding = "y = y * 0.5 + v[2];\n".repeat(12);
    let body = format!(
        "mediump float x = v[0], y = v[2], gate = 0.0;
        for (int i = 0; i < 40; i++) {{
            mediump float none = v[3];
            gate += min(1.0 / none, 1.0);
            {padding}
            mediump float growth = v[1];
            x *= growth; // <- cause
            {padding}
        }}
        o[id] = x + y + gate;"
    );
    let shader = compute("1.0 2.0 0.25 0.0", "", &body);
    for driver in Driver::ALL {
        let report = Run::shader(&shader).on(driver).audited().finish().report();
        assert_eq!(alarms(&report), [(shader.cause_lines()[0], 256)], "{report}");
        assert_eq!(
            report.alarms()[0]["witness"]["operands"],
            serde_json::json!([[32768.0], [2.0]])
        );
    }
}

#[test]
fn a_shadow_is_what_a_call_left_in_its_variable() {
    let globals = "mediump float global;
        void spoil(out mediump float to) {
            mediump float x = v[0];
            to = x * x; // <- cause
        }
        void spoil_global() { mediump float x; spoil(x); global = x; }
        void mend(inout mediump vec2 pair) { pair.x = 1.0; global = 1.0; }";
    for (body, is_damaged) in [
        ("mediump float x = 1.0; spoil(x); o[id] = x * 0.5;", true),
        ("global = 1.0; spoil_global(); o[id] = global * 0.5;", true),
        ("mediump vec2 p; spoil(p.y); mend(p); o[id] = p.y * 0.5;", true),
        ("mediump vec2 p; spoil(p.x); global = p.x; mend(p); o[id] = p.x + global;", false),
    ] {
        let shader = compute("300", globals, body);
        let expected = [(shader.cause_lines()[0], 256)];
        let (_, report) = audit_unharmed(&shader, Driver::Lavapipe);
        assert_eq!(alarms(&report), expected[..usize::from(is_damaged)], "{body}\n{report}");
    }
}

#[test]
fn an_overflow_stays_one_through_a_literal_that_is_flushed() {
    let functions = "mediump float scale(mediump float x, mediump float by) { return x * by; }";
    for product in ["square * 2e-5", "scale(square, 2e-5)", "scale(square, 0.0)"] {
        let body = format!(
            "mediump float x = v[0];
            mediump float square = x * x; // <- cause
            o[id] = {product};"
        );
        let shader = compute("300", functions, &body);
        for driver in Driver::ALL {
            let report = Run::shader(&shader).on(driver).audited().finish().report();
            assert_eq!(alarms(&report)[0], (shader.cause_lines()[0], 256), "{product}: {report}");
            assert_eq!(report.alarms()[0]["kind"], "overflow", "{product}: {report}");
            // A factor that is flushed would spoil the product by itself, so it may be named too.
            let is_flushed =
                |alarm: &&Value| alarm["kind"] == "underflow" && product.contains("2e-5");
            assert!(report.alarms()[1..].iter().all(is_flushed), "{product}: {report}");
        }
    }
}

#[test]
fn a_mediump_result_that_is_exact_takes_no_blame_from_f32() {
    for exact in
        ["v[0]", "one * one", "one + one - 1.0", "one / one", "sqrt(one)", "dot(axis, axis)"]
    {
        let body = format!(
            "mediump float one = v[0];
            mediump vec2 axis = vec2(one, 0.0);
            mediump float factor = {exact};
            float moved = v[1] * factor + v[2] * (1.0 + float(id) / 256.0); // <- cause
            o[id] = (moved - v[1]) * 7.0;"
        );
        let shader = compute("1 3000 0.001", "", &body);
        for driver in Driver::ALL {
            let report = Run::shader(&shader).on(driver).audited().finish().report();
            let lines: Vec<_> = alarms(&report).into_iter().map(|(line, _)| line).collect();
            assert_eq!(lines, shader.cause_lines(), "{exact}: {report}");
            assert_eq!(report.alarms()[0]["kind"], "f32-loss", "{exact}: {report}");
        }
    }
}

/// To first order such a product has no error, since one shadow of each factor is 0.
#[test]
fn a_product_of_two_wrong_factors_keeps_their_blame() {
    for (precision, large) in [("mediump", 4096), ("highp", 1 << 25)] {
        for wrong in ["rest", "1.0 - rest"] {
            for product in ["t * t", "t * u", "smoothstep(0.25, 0.75, t)", "dot(pair, pair.yx)"] {
                let body = format!(
                    "{precision} float large = v[0], one = v[1], gain = v[2];
                    {precision} float sum = large + one; // <- cause
                    {precision} float rest = sum - v[3];
                    {precision} float t = {wrong}, u = t * gain;
                    {precision} vec2 pair = vec2(t, u);
                    {precision} float product = {product};
                    o[id] = product * gain + gain;"
                );
                let shader = compute(&format!("{large} 1 0.7 {large}"), "", &body);
                for driver in Driver::ALL {
                    let report = Run::shader(&shader).on(driver).audited().finish().report();
                    assert_eq!(
                        alarms(&report),
                        [(shader.cause_lines()[0], 256)],
                        "{body}: {report}"
                    );
                }
            }
        }
    }
}
