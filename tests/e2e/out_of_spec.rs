//! A faulty driver is caught on the right line, and an honest one is left alone.

use serde_json::{Value, json};
use ulpscope_faulty_driver::{FAULT, Fault};
use ulpscope_tests::{Driver, Report, Run, Shader, finish_wrapped};

const HEADER: &str = "#version 450
// input: 0.3 0.0071 1.7 0.37
layout(local_size_x = 64) in;
layout(set = 0, binding = 0) readonly buffer In { float v[]; };
layout(set = 0, binding = 1) writeonly buffer Out { float o[]; };
";

/// Each operation is on a line of its own, and reads what other arithmetic has made.
const STRAIGHT: &str = "
void main() {
    uint id = gl_GlobalInvocationID.x;
    float x = fma(float(id), v[1], v[0]);
    float wave = sin(x); // Sin
    float ratio = (x + v[3]) / (wave + v[2]); // Division
    float scaled = ratio * x; // HalfMultiplication
    o[id] = scaled + wave;
}";

/// Calls and a loop hide where the operands come from.
const WINDING: &str = "
float wave(float x) { return sin(x); } // Sin
float ratio(float x, float y) { return x / y; } // Division
void main() {
    uint id = gl_GlobalInvocationID.x;
    float x = fma(float(id), v[1], v[0]), total = v[2];
    for (int i = 0; i < int(v[2] + 1.0); i++) {
        float scaled = total * x; // HalfMultiplication
        total += ratio(scaled, wave(x) + v[2]);
    }
    o[id] = total;
}";

fn compute(body: &str) -> Shader {
    Shader::glsl("fault.comp", &format!("{HEADER}{body}"))
}

/// Audits `run` on a driver that wraps `driver` and has `fault`.
fn audit(run: Run, driver: Driver, fault: Fault) -> Report {
    let report = finish_wrapped(run.env(FAULT, format!("{fault:?}")).audited(), driver).report();
    report.assert_covered();
    report
}

fn convictions(report: &Report) -> Vec<&Value> {
    report.findings().iter().filter(|finding| finding["kind"] == "out-of-spec").collect()
}

/// Fails unless the lines marked with the fault's name, and no others, are out-of-spec errors.
#[track_caller]
fn check(shader: &Shader, report: &Report, fault: Fault) {
    let marker = format!("// {fault:?}");
    let marked = (1..).zip(shader.source.lines()).filter(|(_, line)| line.ends_with(&marker));
    let expected: Vec<_> = marked.map(|(number, _)| (json!(number), json!("error"))).collect();
    let found = convictions(report)
        .into_iter()
        .map(|found| (found["cause"]["line"].clone(), found["severity"].clone()));
    assert_eq!(found.collect::<Vec<_>>(), expected, "{fault:?}\n{report}");
}

#[test]
fn each_fault_is_caught_on_its_line() {
    let precise = STRAIGHT.replace("    float ", "    precise float ");
    for (body, driver) in [
        (STRAIGHT, Driver::Lavapipe),
        (STRAIGHT, Driver::SwiftShader),
        (WINDING, Driver::Lavapipe),
        (&precise, Driver::SwiftShader),
    ] {
        let shader = compute(body);
        for fault in [Fault::None, Fault::Sin, Fault::Division, Fault::HalfMultiplication] {
            check(&shader, &audit(Run::shader(&shader), driver, fault), fault);
        }
    }
}

#[test]
fn the_exhaustive_check_finds_one_wrong_result_in_a_million() {
    let body = "
void main() {
    uint id = gl_GlobalInvocationID.x;
    o[id] = float(id) * v[0]; // RareMultiplication
}";
    let shader = compute(body).input(&[3.0]).option("workgroups", 1_000_000 / 64);
    let report = audit(
        Run::shader(&shader).set("exhaustive", true),
        Driver::Lavapipe,
        Fault::RareMultiplication,
    );
    check(&shader, &report, Fault::RareMultiplication);
    assert_eq!(convictions(&report)[0]["count"], 1);
}

#[test]
fn legal_rearrangements_are_not_out_of_spec() {
    // Compilers are known to simplify, fuse or fold each of these.
    let body = "
float opaque(float x) { return x; }
void main() {
    uint id = gl_GlobalInvocationID.x;
    float x = fma(float(id), v[1], v[0]), big = v[2] * 1e7, y = x * v[3];
    float total = (big + x) - big;
    total += opaque(big + y) - big;
    total += (x * y - y * x) + (x * v[2] - 1.0) + (x + 1e6 - 1e6) + x * 0.1 * 10.0 + x * y / x;
    total += exp2(log2(x)) + log2(exp2(y)) + sqrt(x) * sqrt(x) + exp2(x) * exp2(y) + log2(sqrt(x));
    total += 1.0 / sqrt(x) + 1.0 / (1.0 / y) + pow(x, 2.0) + pow(x, 4.0) + sqrt(exp2(x)) + log2(pow(x, y));
    total += x - fract(x) + fract(x * 100.1) + mod(x * 7.3, y) + mix(big, x, min(y, 1.0)) + (x * big + y * big);
    o[id] = total;
}";
    for driver in Driver::ALL {
        let report =
            Run::shader(&compute(body)).on(driver).set("exhaustive", true).finish().report();
        report.assert_covered();
        assert!(convictions(&report).is_empty(), "{driver}\n{report}");
    }
}
