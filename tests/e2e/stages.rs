//! A vertex shader's error is judged where the fragment shader uses it, and blamed where it was made.

use serde_json::Value;
use ulpscope_faulty_driver::{NO_ADDRESSES, NO_VERTEX_STORES};
use ulpscope_tests::{Driver, Frame, Report, Run, Validation, finish_wrapped};

use crate::frames::{assert_found, assert_says, check};

/// A quad that fills the screen. `corner` goes from 0 to 1, and `v` is the push constants.
fn pair(push: &str, vertex: &str, fragment: &str) -> Frame {
    let start = "#version 450\n#extension GL_EXT_shader_explicit_arithmetic_types_float16 : enable\n\
                 layout(push_constant) uniform Push { float v[4]; };\n";
    let start = if (vertex.to_owned() + fragment).contains("float16_t") {
        start.to_owned()
    } else {
        start.replace("#extension GL_EXT_shader_explicit_arithmetic_types_float16 : enable", "")
    };
    let vertex = vertex.replace("void main()", "void vary(vec2 corner)");
    let vertex = format!(
        "{start}{vertex}\nvoid main() {{
            vec2 corner = vec2((50 >> gl_VertexIndex) & 1, (44 >> gl_VertexIndex) & 1);
            vary(corner);
            gl_Position = vec4(corner * 2.0 - 1.0, 0.0, 1.0);
        }}"
    );
    let fragment = format!("{start}layout(location = 0) out vec4 color;\n{fragment}");
    let text = format!(
        "image screen rgba8 64 64\n\
         draw quad vert=test.vert.spv frag=test.frag.spv target=screen vertices=6 push={push}\n"
    );
    Frame::new(&text).glsl("test.vert", &vertex).glsl("test.frag", &fragment)
}

fn audit(frame: &Frame, driver: Driver) -> Report {
    Run::frame(frame).on(driver).audited().finish().report()
}

/// The first alarm, which has its cause in the vertex shader and its effect in the fragment shader.
#[track_caller]
fn relayed(frame: &Frame, driver: Driver) -> Value {
    let report = audit(frame, driver);
    assert_found(frame, &report);
    let finding = report.alarms()[0].clone();
    assert_eq!(finding["stage"], "vertex", "{report}");
    assert_eq!(finding["effect"]["file"], "test.frag", "{report}");
    finding
}

fn worst_difference(a: Run, b: Run) -> u8 {
    let (a, b) = (a.finish().output, b.finish().output);
    a.iter().zip(&b).map(|(a, b)| a.abs_diff(*b)).max().unwrap()
}

/// The emulated GPU shows damage, and the finding's proof takes it away.
#[track_caller]
fn assert_proved(frame: &Frame, finding: &Value) {
    let plain = Run::frame(frame);
    assert!(worst_difference(plain.clone(), plain.clone().mode("emulate")) > 4);
    assert!(worst_difference(plain.clone(), plain.proof_of(finding).unwrap()) <= 2, "{finding:#}");
}

fn restart_reasons(report: &Report) -> String {
    report.shaders().iter().map(|shader| shader["restart_reasons"].to_string()).collect()
}

#[test]
fn world_varying_normal() {
    let finding = check("world_varying_normal");
    // An f32 from 2^17 to 2^18 has steps of 2^-6.
    assert_says(&finding["cause"]["label"], "steps of 0.0156");
    assert_says(&finding["advice"][0], "relative to the camera");
    assert_eq!(finding["proof"], Value::Null);
}

#[test]
fn atlas_varying() {
    assert_says(&check("atlas_varying")["advice"], "`highp` in both shaders");
    for text in ["frame.txt", "half.txt"] {
        let frame = Frame::case("atlas_varying", text);
        assert_proved(&frame, audit(&frame, Driver::Lavapipe).alarms()[0]);
    }
}

const CLOCKS: [(&str, &str); 5] = [
    (
        "layout(location = 0) out float phase;
        void main() {
            mediump float time = v[0]; // <- cause
            phase = time + corner.x;
        }",
        "layout(location = 0) in float phase;
        void main() { color = vec4(fract(phase)); }",
    ),
    (
        "layout(location = 2) out Data { vec3 tint; mediump vec2 phase; } data;
        void main() {
            data.tint = vec3(corner, 0.5);
            data.phase = corner + v[0]; // <- cause
        }",
        "layout(location = 2) in Data { vec3 tint; vec2 phase; } data;
        void main() { color = vec4(data.tint * abs(fract(data.phase.y) - 0.5) * 2.0, 1.0); }",
    ),
    (
        "layout(location = 1, component = 2) flat out float phase;
        layout(location = 0) noperspective out vec2 uv;
        float ticks(mediump float time) { return time; }
        void main() {
            uv = corner;
            float time = v[0];
            phase = ticks(time); // <- cause
        }",
        "layout(location = 1, component = 2) flat in float phase;
        layout(location = 0) noperspective in vec2 uv;
        void main() { color = vec4(0.5 + 0.5 * sin(6.0 * fract(phase) - 3.0), uv, 1.0); }",
    ),
    (
        "layout(location = 0) out vec2 taps[3];
        void main() {
            taps[0] = corner;
            taps[1] = corner * 0.5;
            mediump vec2 moved = corner + v[0]; // <- cause
            taps[2] = moved;
        }",
        "layout(location = 0) centroid in vec2 taps[3];
        float wave(vec2 at) { return abs(mod(at.x, 2.0) - 1.0); }
        void main() { color = vec4(wave(taps[0]), wave(taps[1]), wave(taps[2]), 1.0); }",
    ),
    (
        "layout(location = 0) out mat2 frame;
        void main() {
            mediump float shift = v[0] + corner.y; // <- cause
            frame = mat2(1.0, 0.0, corner.x, shift);
        }",
        "layout(location = 0) in mat2 frame;
        void main() { color = vec4(frame * vec2(0.0, 1.0) - vec2(0.0, v[0]), 0.0, 1.0); }",
    ),
];

#[test]
fn a_mediump_clock_is_blamed_in_the_vertex_shader() {
    for (vertex, fragment) in CLOCKS {
        // The error is under a thousandth of the value, which would pass at the boundary.
        let late = pair("700.2", vertex, fragment);
        for driver in Driver::ALL {
            assert_eq!(relayed(&late, driver)["cause"]["precision"], "mediump");
            audit(&pair("700.2", &vertex.replace("mediump", "highp"), fragment), driver)
                .assert_clean();
        }
        assert_proved(&late, &relayed(&late, Driver::Lavapipe));
        audit(&pair("0.2", vertex, fragment), Driver::Lavapipe).assert_clean();
    }
}

#[test]
fn the_relay_changes_no_pixel_and_is_valid() {
    for (vertex, fragment) in CLOCKS {
        for driver in Driver::ALL {
            let plain = Run::frame(&pair("700.2", vertex, fragment)).on(driver);
            let audited =
                plain.clone().audited().set("validate", "true").validated(Validation::System);
            assert_eq!(worst_difference(plain, audited), 0);
        }
    }
}

#[test]
fn a_float16_clock_is_blamed_in_the_vertex_shader() {
    let frame = pair(
        "700.2",
        "layout(location = 0) out float phase;
        void main() { phase = float(float16_t(v[0])) + corner.x; } // <- cause",
        CLOCKS[0].1,
    );
    assert_eq!(relayed(&frame, Driver::Lavapipe)["kind"], "f16-loss");
}

#[test]
fn an_f32_that_cancels_in_the_vertex_shader_is_judged_by_its_use() {
    let vertex = "layout(location = 0) out float height;
        void main() {
            float world = v[0] + 40.0 + corner.x * 0.3; // <- cause
            height = world - v[0];
        }";
    let shade = |gain: &str| {
        let fragment = format!(
            "layout(location = 0) in float height;\nvoid main() {{ color = vec4((height - 40.0) * {gain}); }}"
        );
        pair("3000000", vertex, &fragment)
    };
    for driver in Driver::ALL {
        assert_eq!(relayed(&shade("3.0"), driver)["kind"], "f32-loss");
        audit(&shade("0.1"), driver).assert_clean();
    }
}

#[test]
fn a_varying_that_is_exact_at_the_vertices_can_be_too_coarse_between_them() {
    let spellings = [
        ("at = corner + v[0];", "color = vec4(at - v[0], 0.0, 1.0);", "1048576"),
        ("at = corner.yx * 1.75 - v[0];", "color = vec4(fwidth(at) * 16.0, 0.0, 1.0);", "70000"),
        (
            "at = vec2(gl_VertexIndex > 1 ? v[0] : v[1]);",
            "color = vec4(abs(dFdy(at)) * 9.0, 0.0, 1.0);",
            "90000,90000.7",
        ),
    ];
    for (vertex, fragment, far) in spellings {
        let vertex =
            format!("layout(location = 0) out vec2 at;\nvoid main() {{\n{vertex} // <- cause\n}}");
        let fragment = format!("layout(location = 0) in vec2 at;\nvoid main() {{ {fragment} }}");
        for driver in Driver::ALL {
            assert_says(&relayed(&pair(far, &vertex, &fragment), driver)["message"], "too large");
            audit(&pair("100,101", &vertex, &fragment), driver).assert_clean();
        }
    }
}

#[test]
fn a_large_error_that_the_fragment_shader_barely_uses_is_clean() {
    let vertex = "layout(location = 0) out float wobble;
        void main() {
            mediump float near = v[0] + corner.x * 0.7; // <- cause
            wobble = near - v[0];
        }";
    let uses = |body: &str| {
        pair(
            "500",
            vertex,
            &format!("layout(location = 0) in float wobble;\nvoid main() {{ color = {body}; }}"),
        )
    };
    relayed(&uses("vec4(wobble)"), Driver::Lavapipe);
    for harmless in ["vec4(0.5 + wobble * 0.01)", "vec4(v[0] / 1000.0)"] {
        audit(&uses(harmless), Driver::Lavapipe).assert_clean();
    }
}

#[test]
fn a_mediump_member_of_an_output_block_is_read_as_it_was_kept() {
    let frame = pair(
        "0.3",
        "layout(location = 0) out Data { mediump float shade; } data;
        void main() { data.shade = corner.x + v[0]; }",
        "layout(location = 0) in Data { mediump float shade; } data;
        void main() { color = vec4(data.shade); }",
    );
    let apart = Run::frame(&frame).audited().set("stages", "vertex").finish().report();
    assert!(apart.alarms().is_empty(), "{apart}");
}

#[test]
fn where_no_relay_reaches_the_boundary_is_judged_and_the_coverage_says_so() {
    let vertex = |declarations: &str| {
        format!(
            "{declarations}
            void main() {{
                mediump float near = v[0] + corner.x * 0.7; // <- cause
                wobble[0] = wobble[1] = near - v[0];
            }}"
        )
    };
    let frame = |location: u32, index: &str| {
        let declare = |way: &str| format!("layout(location = {location}) {way} float wobble[2];");
        let fragment =
            format!("{}\nvoid main() {{ color = vec4(wobble[{index}]); }}", declare("in"));
        pair("500", &vertex(&declare("out")), &fragment)
    };
    let runs = [
        (frame(0, "1"), "vertex", "no fragment shader was audited"),
        (frame(26, "1"), "vertex,fragment", "no spare varying"),
        (frame(0, "int(v[1])"), "vertex,fragment", "does not simply load it"),
    ];
    for (frame, stages, reason) in runs {
        let report = Run::frame(&frame).audited().set("stages", stages).finish().report();
        assert_found(&frame, &report);
        assert_eq!(report.alarms()[0]["effect"]["sink"], "varying");
        assert!(restart_reasons(&report).contains(reason), "{report}");
    }
    assert!(!restart_reasons(&audit(&frame(0, "1"), Driver::Lavapipe)).contains("varying"));
}

#[test]
fn every_format_shows_both_shaders() {
    let run = Run::frame(&pair("700.2", CLOCKS[0].0, CLOCKS[0].1)).audited().finish();
    for format in ["text", "html", "sarif"] {
        let text = run.render(&["--format", format]);
        assert!(text.contains("test.vert") && text.contains("fract(phase)"), "{text}");
    }
}

#[test]
fn a_vertex_shader_that_cannot_store_is_blamed_for_what_reaches_the_pixels() {
    let audit = |frame: &Frame, lacks: &[&str]| {
        let run = Run::frame(frame).audited().validated(Validation::System);
        let run = lacks.iter().fold(run, |run, variable| run.env(variable, "1"));
        let finished = finish_wrapped(run, Driver::Lavapipe);
        assert_eq!(finished.complaints(), <_>::default());
        finished.report()
    };
    let overflow = "layout(location = 0) out float fog;
        void main() {
            mediump vec2 far = corner + v[0];
            mediump float range = length(far); // <- cause
            fog = range / 1000.0;
        }";
    let fog = "layout(location = 0) in float fog;\nvoid main() { color = vec4(fog); }";
    let bugs = [
        (Frame::case("world_varying_normal", "frame.txt"), &[NO_VERTEX_STORES][..]),
        (Frame::case("atlas_varying", "frame.txt"), &[NO_VERTEX_STORES, NO_ADDRESSES]),
        (pair("4000.3", CLOCKS[0].0, CLOCKS[0].1), &[NO_VERTEX_STORES]),
        (pair("300", overflow, fog), &[NO_VERTEX_STORES]),
    ];
    for (frame, lacks) in &bugs {
        let (report, usual) = (audit(frame, lacks), audit(frame, &[]));
        assert_found(frame, &report);
        assert_eq!(report.alarms()[0]["kind"], usual.alarms()[0]["kind"], "{report}");
    }
    for frame in [Frame::case("atlas_varying", "fixed.txt"), pair("30", overflow, fog)] {
        let report = audit(&frame, &[NO_VERTEX_STORES]);
        assert_eq!(report.0["summary"]["outcome"], "partial", "{report}");
        assert_says(
            &report.0["shaders"],
            "lacks vertexPipelineStoresAndAtomics, so only the errors",
        );
    }
}
