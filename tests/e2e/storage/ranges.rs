//! Values that a format cannot hold. The limits are those of the Khronos Data Format Specification.

use super::*;
use crate::frames::{assert_says, check, labels};

fn painted(format: &str, value: &str) -> Frame {
    drawn(
        &format!("image hdr {format} 16 16\n{DRAW} target=hdr push=1"),
        &format!("void main() {{ color = {value}; }} // <- cause"),
    )
}

#[test]
fn hdr_target_inf() {
    let finding = check("hdr_target_inf");
    assert_eq!(finding["severity"], "warning");
    assert_says(&finding["message"], "does not fit its 16-bit float attachment");
    assert_eq!(labels(&finding["downstream"]), ["antialias", "tonemap"]);
}

#[test]
fn each_channel_of_each_float_format_has_its_own_limit() {
    for (format, fits, too_large) in [
        ("rgba16f", "vec4(65504, -65504, 0, 1)", "vec4(0, 0, 0, -65600)"),
        ("r16f", "vec4(65504, 1e9, 1e9, 1e9)", "vec4(70000, 0, 0, 0) * v[0]"),
        ("r11g11b10f", "vec4(65024, 65024, 64512, -1e9)", "vec4(0, 0, 65000, 0)"),
    ] {
        assert_silent(&painted(format, fits));
        assert_warns(&painted(format, too_large), "overflow");
    }
    for format in ["rgba32f", "rgba8"] {
        assert_silent(&painted(format, "vec4(1e9 * v[0])"));
    }
}

#[test]
fn signed_data_needs_a_sign_and_a_slight_dip_does_not() {
    let normal = "vec4(normalize(vec3(uv - 0.5, v[0])), 1.0)";
    assert_says(&assert_warns(&painted("r11g11b10f", normal), "overflow")["message"], "no sign");
    assert_silent(&painted("rgba16f", normal));
    assert_silent(&painted("r11g11b10f", "vec4(uv.x * 4.0 - 0.3 * v[0])"));
}

#[test]
fn only_the_draw_with_the_large_value_is_guilty() {
    let passes = [("dim", 100), ("sun", 100_000), ("lamp", 60_000)].map(|(label, power)| {
        format!("{} target=hdr push={power}\n", DRAW.replacen("test", label, 1))
    });
    let text = format!("image hdr rgba16f 16 16\n{}", passes.concat());
    let frame = drawn(&text, "void main() { color = vec4(uv, 0.0, 0.0) * v[0]; } // <- cause");
    assert_eq!(labels(&assert_warns(&frame, "overflow")["where"]), ["sun"]);
}

#[test]
fn a_mediump_overflow_that_the_attachment_could_not_hold_either_is_one_finding() {
    let code = "void main() {
        mediump float x = v[0] + uv.x;
        color = vec4(x * x); // <- cause
    }";
    let frame = drawn(&format!("image hdr rgba16f 16 16\n{DRAW} target=hdr push=300"), code);
    assert_says(&assert_warns(&frame, "overflow")["advice"][0], "does not fit its storage");
}

#[test]
fn a_storage_image_is_held_to_its_real_format_if_the_shader_declares_none() {
    for (declared, real, fits) in [
        ("rgba16f,", "rgba16f", false),
        ("", "rgba16f", false),
        ("", "rgba32f", true),
        ("rgba32f,", "rgba32f", true),
    ] {
        let text = format!(
            "image hdr {real} 8 8\nbuffer data 256 f32=1,70000\ndispatch test comp=test.comp.spv buffers=data store=hdr"
        );
        let frame = dispatched(
            &text,
            &format!(
                "layout(binding = 0) buffer Data {{ float data[]; }};
            layout({declared} binding = 8) writeonly uniform image2D hdr;
            void main() {{ imageStore(hdr, ivec2(id % 8, id / 8), vec4(data[id])); }} // <- cause"
            ),
        );
        if fits {
            assert_silent(&frame);
        } else {
            let finding = assert_warns(&frame, "overflow");
            assert_eq!([&finding["count"], &finding["total"]], [32, 64]);
            assert_eq!(finding["where"][0]["writes"][0], "hdr");
        }
    }
}

#[test]
fn a_texel_buffer() {
    let frame = |scale| {
        dispatched(
            &format!(
                "buffer texels 512\ndispatch test comp=test.comp.spv buffers=texels texels=texels push={scale}"
            ),
            "layout(rgba16f, binding = 9) writeonly uniform imageBuffer texels;
        void main() { imageStore(texels, id, vec4(float(id) * v[0])); } // <- cause",
        )
    };
    // Only 63 times the scale is past 65504.
    assert_eq!(assert_warns(&frame(1050), "overflow")["count"], 1);
    assert_silent(&frame(1039));
}
