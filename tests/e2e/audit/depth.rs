//! The z of a position is judged for clipping, and in the steps of a depth buffer.

use ulpscope_tests::{Driver, Run, Shader};

use super::fragment;

/// Draws a triangle whose `z` and `w` are set by `body`. It raises an alarm at the depth if
/// `is_damaged`, and else none.
#[track_caller]
fn check(input: &[f32], body: &str, has_depth_buffer: bool, is_damaged: bool) {
    let source = format!(
        "#version 450
        layout(location = 0) out vec2 uv;
        layout(binding = 0) readonly buffer In {{ float v[]; }};
        void main() {{
            uv = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);
            float z, w = 1.0;
            {body} // <- cause
            gl_Position = vec4((uv * 2.0 - 1.0) * w, z, w);
        }}"
    );
    let vertex = Shader::glsl("test.vert", &source);
    let shader = fragment("", "color = vec4(1.0);").vertex(&vertex, 3).input(input);
    let shader = shader.option("texture-size", 1);
    let shader = if has_depth_buffer { shader.option("depth", "unorm16") } else { shader };
    for driver in Driver::ALL {
        let report = Run::shader(&shader).on(driver).audited().finish().report();
        report.assert_covered();
        assert_eq!(report.alarms().len(), usize::from(is_damaged), "{driver:?}: {report}");
        for alarm in report.alarms() {
            assert_eq!(alarm["effect"]["sink"], "depth", "{report}");
            assert_eq!(alarm["cause"]["line"], vertex.cause_lines()[0], "{report}");
        }
    }
}

#[test]
fn an_overflow_in_z_clips_the_triangle() {
    let body = "mediump float far = v[0]; mediump float square = far * far; z = square * v[1];";
    check(&[300.0, 5e-6], body, false, true);
    check(&[200.0, 5e-6], body, false, false);
}

/// fp16 has steps of 2 here, so 2051 becomes 2052.
#[test]
fn a_z_that_is_rounded_past_the_far_plane_is_clipped() {
    let body = "mediump float distance = v[0]; z = distance; w = v[1];";
    check(&[2051.0, 2051.5], body, false, true);
    check(&[2051.0, 2053.0], body, false, false);
}

#[test]
fn a_sky_box_on_the_far_plane_is_clean() {
    check(&[0.7, 3.3], "w = v[0] * v[1] + uv.x * 0.3; z = w;", true, false);
    check(
        &[0.7, 3.3],
        "mediump float far = v[0] * v[1] + uv.x * 0.3; w = far; z = w;",
        true,
        false,
    );
}

/// fp16 is off by 13 steps of a 16-bit buffer at 0.7, and by less than one at 0.007.
#[test]
fn an_error_in_z_counts_in_steps_where_there_is_a_depth_buffer() {
    let body = "mediump float depth = v[0]; z = depth;";
    check(&[0.7], body, true, true);
    check(&[0.007], body, true, false);
    check(&[0.7], body, false, false);
}
