//! What formats do to stored values. Each bug stands beside a twin that must raise no alarm.

mod blends;
mod ranges;
mod updates;

use serde_json::Value;
use ulpscope_tests::{Driver, Frame, Report, Run};

use crate::frames::assert_found;

const PRELUDE: &str = "#version 450\nlayout(push_constant) uniform Push { float v[4]; };\n";
const HALVES: &str = "#extension GL_EXT_shader_explicit_arithmetic_types_float16 : require\n\
                      #extension GL_EXT_shader_16bit_storage : require\n";
/// The start of a pass that runs `test.frag`.
const DRAW: &str = "draw test vert=fullscreen.vert.spv frag=test.frag.spv";

/// A frame whose `test.frag` has this code. `v` is the push constants, and `last` is the texel of the
/// first image under the pixel.
fn drawn(text: &str, code: &str) -> Frame {
    Frame::new(text).glsl("test.frag", &fragment(code))
}

fn fragment(code: &str) -> String {
    format!(
        "{PRELUDE}layout(binding = 4) uniform sampler2D image;
        #define last texelFetch(image, ivec2(gl_FragCoord.xy), 0)
        layout(location = 0) in vec2 uv;\nlayout(location = 0) out vec4 color;\n{code}"
    )
}

/// A frame whose `test.comp` has this code, for 64 invocations that are numbered by `id`.
fn dispatched(text: &str, code: &str) -> Frame {
    Frame::new(text).glsl("test.comp", &compute(code))
}

fn compute(code: &str) -> String {
    let halves = if code.contains("16_t") || code.contains("f16vec") { HALVES } else { "" };
    format!(
        "{PRELUDE}{halves}layout(local_size_x = 64) in;\n#define id int(gl_GlobalInvocationID.x)\n{code}"
    )
}

/// From each driver that can run the frame. The audit must not change what the frame computes.
fn reports(frame: &Frame) -> impl Iterator<Item = Report> {
    let drivers =
        Driver::ALL.into_iter().filter(|&it| it == Driver::Lavapipe || !frame.needs_f16());
    drivers.map(|driver| {
        let plain = Run::frame(frame).on(driver);
        let audited = plain.clone().audited().finish();
        assert!(audited.output == plain.finish().output, "{}", frame.text);
        audited.report()
    })
}

/// The one alarm is on the marked line on every driver. Gives lavapipe's.
#[track_caller]
fn assert_warns(frame: &Frame, kind: &str) -> Value {
    let mut alarms = Vec::new();
    for report in reports(frame) {
        assert_found(frame, &report);
        let [alarm] = report.alarms()[..] else { panic!("{}\n{report}", frame.text) };
        assert_eq!([&alarm["severity"], &alarm["kind"]], ["warning", kind], "{}", frame.text);
        alarms.push(alarm.clone());
    }
    alarms.swap_remove(0)
}

#[track_caller]
fn assert_silent(frame: &Frame) {
    for report in reports(frame) {
        assert!(
            report.alarms().is_empty() && report.count("skipped") == 0,
            "{}\n{report}",
            frame.text
        );
    }
}

/// The stored value of a finding's example, and the one that it should have been.
fn example(finding: &Value) -> [f64; 2] {
    ["narrow", "reference"].map(|key| finding["witness"]["sink"][key].as_f64().unwrap())
}
