//! The audit on real drivers: the shader keeps its meaning, and the shadows get everywhere.

mod blame;
mod depth;
mod fragments;
mod programs;
mod shadows;
mod unharmed;
mod verdicts;

use ulpscope_tests::{Driver, Finished, Report, Run, Shader};

/// A fragment shader over 16 x 16 pixels, with `uv`, `color`, and `v[0]`, whose square overflows
/// mediump.
fn fragment(declarations: &str, body: &str) -> Shader {
    let source = format!(
        "#version 450
        {declarations}
        layout(location = 0) in vec2 uv;
        layout(location = 0) out vec4 color;
        layout(binding = 0) readonly buffer In {{ float v[]; }};
        void main() {{ {body} }}"
    );
    Shader::glsl("test.frag", &source).input(&[300.0]).option("size", 16)
}

/// Audits a shader, which has to give the same bytes as it does alone.
#[track_caller]
fn audit_unharmed(shader: &Shader, driver: Driver) -> (Finished, Report) {
    let run = Run::shader(&shader.clone().option("texture-size", 4)).on(driver);
    let (plain, audited) = (run.finish(), run.set("validate", true).finish());
    assert!(plain.output.iter().any(|&byte| byte != 0), "no output:\n{}", shader.source);
    assert!(plain.output == audited.output, "changed on {driver:?}:\n{}", shader.source);
    let report = audited.report();
    report.assert_covered();
    (audited, report)
}

/// The line and the count of each alarm.
fn alarms(report: &Report) -> Vec<(u64, u64)> {
    let alarms = report.alarms().into_iter();
    alarms
        .map(|it| (it["cause"]["line"].as_u64().unwrap(), it["count"].as_u64().unwrap()))
        .collect()
}
