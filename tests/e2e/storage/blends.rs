//! Blending that stalls or overflows.

use super::*;
use crate::frames::{assert_says, check};

/// `options` follow the target of one pass.
fn blended(format: &str, options: &str, color: &str) -> Frame {
    drawn(
        &format!("image sum {format} 4 4\n{DRAW} target=sum {options}"),
        &format!("void main() {{ color = {color}; }} // <- cause"),
    )
}

#[test]
fn blend_accumulate() {
    let finding = check("blend_accumulate");
    assert_says(&finding["message"], "blending stalls");
}

#[test]
fn ones_add_up_to_2048_in_fp16() {
    let finding =
        assert_warns(&blended("rgba16f", "blend=add repeat=4096", "vec4(1.0)"), "f16-loss");
    // From 2048 on the step is 2, and a tie goes to the even number.
    let [stored, right] = example(&finding);
    assert!(stored == 2048.0 && (3000.0..=4096.0).contains(&right), "{finding:#}");
    assert_eq!(finding["effect"]["damage"], 0.5);
    assert_silent(&blended("rgba16f", "blend=add repeat=2048", "vec4(1.0)"));
    assert_silent(&blended("rgba32f", "blend=add repeat=4096", "vec4(1.0)"));
}

#[test]
fn a_sum_goes_on_from_frame_to_frame_until_it_is_cleared() {
    let options = |start| format!("{start} blend=add repeat=300 push=0.37\nframes 12");
    assert_warns(&blended("r16f", &options(""), "vec4(v[0])"), "f16-loss");
    for start in ["clear", "wipe", "wipe rect=0,0,2,4"] {
        assert_silent(&blended("r16f", &options(start), "vec4(v[0])"));
    }
    let background = format!("push=1\n{DRAW} target=sum");
    assert_silent(&blended("r16f", &options(&background), "vec4(v[0])"));
}

#[test]
fn one_draw_of_many_triangles() {
    let vertex = "#version 450
        layout(location = 0) out vec2 uv;
        void main() {
            uv = vec2(gl_VertexIndex % 3 == 1, gl_VertexIndex % 3 == 2) * 2.0;
            gl_Position = vec4(uv * 2.0 - 1.0, 0.0, 1.0);
        }";
    let frame = blended("rgba16f", "blend=add vertices=12000", "vec4(0.001)");
    assert_warns(&frame.glsl("fullscreen.vert", vertex), "f16-loss");
}

#[test]
fn a_mean_by_blend_constants() {
    let rising = "vec4(1.0 + v[0] / 1000.0)";
    assert_warns(&blended("rgba16f", "blend=mean push=i repeat=4000", rising), "f16-loss");
    assert_silent(&blended("rgba16f", "blend=mean push=i repeat=200", rising));
}

#[test]
fn formats_with_fewer_digits_stall_sooner() {
    let options = "blend=add repeat=200";
    assert_warns(&blended("r11g11b10f", options, "vec4(1.0)"), "f16-loss");
    // A step of 8 bits is 0.0039.
    assert_warns(&blended("rgba8", options, "vec4(0.001)"), "underflow");
    assert_silent(&blended("rgba8", options, "vec4(0.01)"));
    assert_silent(&blended("rgba16f", options, "vec4(0.001)"));
}

#[test]
fn a_sum_of_values_that_fit_may_not() {
    let finding =
        assert_warns(&blended("rgba16f", "blend=add repeat=3", "vec4(30000)"), "overflow");
    assert_eq!(finding["where"][0]["index"], 2);
    assert_silent(&blended("rgba16f", "blend=add repeat=2", "vec4(30000)"));
    assert_silent(&blended("rgba16f", "blend=alpha", "vec4(vec3(1e5), 0.25)"));
}

#[test]
fn particles_bloom_and_smoothing_are_ordinary() {
    let particle =
        "vec4(2.0, 1.0, 0.4, 1.0) * exp(-20.0 * distance(uv, fract(v[0] * vec2(0.618, 0.755))))";
    let noise = "vec3(1.0 + fract(v[0] * 0.618 + uv.x))";
    for (format, options, color) in [
        ("rgba16f", "clear blend=add push=i repeat=1000\nframes 3", particle),
        ("rgba16f", "clear blend=alpha push=i repeat=500", &format!("{particle} * 0.5")),
        (
            "rgba16f",
            "clear blend=add push=i repeat=6\nframes 500",
            "vec4(50.0) * exp2(-3.0 * v[0])",
        ),
        ("rgba16f", "blend=alpha push=i repeat=2000", &format!("vec4({noise}, 0.05)")),
        ("rgba16f", "blend=alpha repeat=2000", "vec4(vec3(1.0 + uv.x), 0.02)"),
        ("r11g11b10f", "blend=alpha repeat=500", "vec4(vec3(1.0 + uv.x), 0.1)"),
        ("rgba8", "blend=alpha repeat=500", "vec4(uv, 0.5, 0.05)"),
    ] {
        assert_silent(&blended(format, options, color));
    }
}
