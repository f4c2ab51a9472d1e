//! What a finding says, and how the settings change it.

use serde_json::Value;
use ulpscope_tests::{Driver, Report, Run, Shader};
use ulpscope_trace::Excuse;

fn fragment(input: &str, body: &str) -> Shader {
    let source = format!(
        "#version 450\n// input: {input}\nlayout(location=0) in vec2 uv;\nlayout(location=0) out vec4 color;\n\
         layout(set=0,binding=0) readonly buffer In {{ float v[]; }};\nvoid main() {{\n{body}\n}}\n"
    );
    Shader::glsl("test.frag", &source).option("size", 32)
}

pub fn compute(input: &str, globals: &str, body: &str) -> Shader {
    let source = format!(
        "#version 450\n// input: {input}\n#extension GL_EXT_shader_explicit_arithmetic_types_float16 : enable\n\
         layout(local_size_x=64) in;\nlayout(set=0,binding=0) readonly buffer In {{ float v[]; }};\n\
         layout(set=0,binding=1) writeonly buffer Out {{ float o[]; }};\n{globals}\n\
         void main() {{\nuint id = gl_GlobalInvocationID.x;\n{body}\n}}\n"
    );
    Shader::glsl("test.comp", &source)
}

fn audit(shader: &Shader, settings: &[(&str, &str)]) -> Report {
    let run = Run::shader(shader).audited().set("validate", true);
    settings.iter().fold(run, |run, (name, value)| run.set(name, value)).finish().report()
}

fn kinds(findings: &[&Value]) -> Vec<String> {
    findings.iter().map(|finding| finding["kind"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
fn assert_note(report: &Report, words: &str) {
    let says = |finding: &Value| {
        finding["severity"] == "note" && finding["message"].as_str().unwrap().contains(words)
    };
    assert!(
        report.findings().iter().any(says),
        "no note says {words:?}: {:#}",
        report.0["findings"]
    );
}

#[test]
fn tanh_of_100_is_reported_on_both_drivers() {
    let shader = compute("100.0", "", "o[id] = tanh(v[0]);");
    for (driver, severity) in [(Driver::Lavapipe, "warning"), (Driver::SwiftShader, "error")] {
        let run = Run::shader(&shader).on(driver).audited().finish();
        assert_eq!(run.floats()[0].is_nan(), driver == Driver::SwiftShader);
        let report = run.report();
        let finding = report.alarms()[0];
        assert_eq!(
            [&finding["kind"], &finding["severity"], &finding["cause"]["op"]],
            ["overflow", severity, "tanh"]
        );
        assert!(finding["advice"].to_string().contains("clamp the argument"), "{finding:#}");
    }
}

#[test]
fn precise_ends_a_contraction_finding() {
    let loose = Shader::file("shaders/kinds/fused_product.bad.comp");
    let strict = Shader::glsl(
        "precise.comp",
        &loose.source.replace("float residual", "precise float residual"),
    );
    assert_eq!(kinds(&audit(&loose, &[]).alarms()), ["f32-loss", "contraction"]);
    assert_eq!(kinds(&audit(&strict, &[]).alarms()), ["f32-loss"]);
}

#[test]
fn mediump_positions_are_measured_in_pixels() {
    let vertex = |precision: &str| {
        let source = format!(
            "#version 450\nlayout(location=0) out vec2 uv;\nlayout(set=0,binding=0) readonly buffer In {{ float v[]; }};\n\
             void main() {{\nuv = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);\n\
             {precision} vec2 world = uv * 0.83 + v[0];\ngl_Position = vec4(world - v[1], 0.0, 1.0);\n}}\n"
        );
        Shader::glsl("test.vert", &source)
    };
    let draw = |precision, input| {
        audit(
            &fragment(input, "color = vec4(1.0);")
                .vertex(&vertex(precision), 3)
                .option("size", 256),
            &[],
        )
    };
    let report = draw("mediump", "100.0 100.0");
    let finding = report.alarms()[0];
    assert_eq!([&finding["kind"], &finding["effect"]["unit"]], ["mediump-loss", "pixels"]);
    assert_eq!(finding["cause"]["line"], 6);
    // 100.83 becomes 100.8125, and the screen is 2 wide.
    let pixels = finding["effect"]["damage"].as_f64().unwrap();
    assert!((pixels - 0.0175 * 128.0).abs() < 0.01, "{pixels}");
    draw("highp", "100.0 100.0").assert_clean();
    let near_origin = draw("mediump", "0.0 0.0");
    near_origin.assert_clean();
    assert_note(&near_origin, "vertex position");
}

#[test]
fn a_finding_names_one_invocation_with_its_numbers() {
    let shader = compute(
        "2.0",
        "",
        "mediump float x = id == 201u ? 300.0 : v[0];\nmediump float y = x * x;\no[id] = y;",
    );
    let report = audit(&shader.option("name", "squares"), &[]);
    let finding = report.alarms()[0];
    assert_eq!(finding["count"], 1);
    let text = finding.to_string();
    assert!(["201", "90000", "squares"].iter().all(|word| text.contains(word)), "{finding:#}");
}

/// The name is the one that ANGLE gives to `gl_FragColor`.
#[test]
fn an_output_is_shown_where_it_is_computed() {
    let source = "#version 450
        layout(location=0) in vec2 uv;
        layout(location=0) out mediump vec4 webgl_FragColor;
        void main() {
            if (uv.x > 0.25) webgl_FragColor = vec4(uv, 0.0, 1.0) * 0.7; // <- cause
            else webgl_FragColor = vec4(0.0);
        }";
    let shader = Shader::glsl("test.frag", source).option("format", "rgba32f");
    let report = audit(&shader, &[]);
    let finding = report.alarms()[0];
    assert_eq!(finding["effect"]["line"], shader.cause_lines()[0], "{finding:#}");
    let advice = finding["advice"].to_string();
    assert!(advice.contains("`gl_FragColor` is always mediump"), "{advice}");
}

#[test]
fn one_faintly_wrong_pixel_is_a_note_in_any_format() {
    // mediump makes 1024 of 1024.25, so that pixel loses a quarter of the gain.
    let body = "mediump float level = gl_FragCoord.xy == vec2(9.5) ? v[0] : v[1];
        color = vec4((level - v[1]) * v[2] + 0.75);";
    for format in ["rgba8", "rgba16f", "rgba32f"] {
        for (gain, severity) in [(0.09, "note"), (0.2, "warning")] {
            let shader = fragment(&format!("1024.25 1024 {gain}"), body);
            let shader = Shader::glsl("test.frag", &shader.source).option("format", format);
            let report = audit(&shader, &[]);
            let finding = &report.findings()[0];
            assert_eq!(finding["count"], 1, "{format}: {report}");
            assert_eq!(finding["severity"], severity, "{format}: {report}");
        }
    }
}

#[test]
fn three_bugs_in_one_colour_are_three_findings() {
    let body = "mediump float far = 3000.0 + uv.x;\nmediump vec2 p = uv * v[0];\nmediump float tiny = v[1];\n\
                color = vec4(fract(far), length(p) / 600.0, tiny * 1.0e3 * 1.0e3, 1.0);";
    let mut found = kinds(&audit(&fragment("400.0 0.0000005", body), &[]).alarms());
    found.sort();
    assert_eq!(found, ["mediump-loss", "overflow", "underflow"]);
}

#[test]
fn the_modelled_gpu_decides() {
    let scaled = |input| {
        fragment(
            input,
            "mediump float x = v[0];\nhighp float wide = x;\ncolor = vec4((wide - v[1]) * v[2]);",
        )
    };
    for (input, setting, by_default, with_setting) in [
        ("0.00003 0.0 20000.0", ("subnormals", "kept"), vec!["underflow"], vec![]),
        ("20000.0 0.0 0.00001", ("range", "guaranteed"), vec![], vec!["overflow"]),
        ("1024.99 1024.0 0.5", ("rounding", "toward-zero"), vec![], vec!["mediump-loss"]),
        ("1024.01 1024.0 0.5", ("rounding", "away-from-zero"), vec![], vec!["mediump-loss"]),
        ("1024.4 1024.0 0.5", ("color_threshold", "60"), vec!["mediump-loss"], vec![]),
        ("1024.4 1024.0 0.5", ("checks", "spec,f16,f32"), vec!["mediump-loss"], vec![]),
    ] {
        assert_eq!(kinds(&audit(&scaled(input), &[]).alarms()), by_default, "{input}");
        assert_eq!(kinds(&audit(&scaled(input), &[setting]).alarms()), with_setting, "{setting:?}");
    }
}

#[test]
fn a_pair_of_f32_finds_what_f64_finds() {
    for name in ["planet_altitude.bad.frag", "index_truncation.bad.comp", "two_sum_folded.bad.comp"]
    {
        let [double, pair] = ["auto", "pair"]
            .map(|reference| audit(&Shader::case(name), &[("reference", reference)]));
        let [double, pair] = [&double, &pair].map(|report| report.alarms()[0]);
        assert_eq!(double["kind"], pair["kind"]);
        let [first, second] =
            [double, pair].map(|finding| finding["effect"]["damage"].as_f64().unwrap());
        assert!((first / second - 1.0).abs() < 0.01, "{name}: {first} and {second}");
    }
}

/// The reference is read back from a store that magnifies the f32 result's own rounding.
#[test]
fn the_reference_has_more_digits_than_f32() {
    type Exact = fn(f64) -> f64;
    let functions: [(&str, Exact); 9] = [
        ("exp(x)", f64::exp),
        ("exp2(x)", f64::exp2),
        ("log(x)", f64::ln),
        ("sin(x)", f64::sin),
        ("cos(x)", f64::cos),
        ("tanh(x)", f64::tanh),
        ("pow(x, 2.5)", |x| x.powf(2.5)),
        ("inversesqrt(x)", |x| 1.0 / x.sqrt()),
        ("7.0 / x", |x| 7.0 / x),
    ];
    for (index, (formula, exact)) in functions.into_iter().enumerate() {
        let x = 1.3 + 0.2 * index as f32;
        let (exact, rounded) = (exact(x.into()), exact(x.into()) as f32);
        let body = format!("float x = v[0];\nfloat y = {formula};\no[id] = (y - v[1]) * 1.0e6;");
        let shader = compute("0", "", &body).input(&[x, rounded]);
        for reference in ["auto", "pair"] {
            let report = audit(&shader, &[("reference", reference)]);
            let found = report.alarms()[0]["witness"]["sink"]["reference"].as_f64().unwrap() / 1e6;
            let error = (f64::from(rounded) + found - exact) / exact;
            assert!(error.abs() < 4e-9, "{formula} with {reference}: {error:e}");
        }
    }
}

#[test]
fn what_did_no_harm_is_a_note() {
    for (body, words) in [
        ("o[id] = sin(v[0]);", "`sin` has no guaranteed result"),
        ("o[id] = sqrt(v[1]);", "`sqrt` has no guaranteed result"),
        ("mediump float x = v[0];\no[id] = x * 5000.0;", "may overflow"),
        ("mediump float x = v[0];\no[id] = x + 1.0e-10;", "constant is too small"),
        ("mediump float x = v[0];\no[id] = x + EPSILON;", "constant is too small"),
        ("float x = v[0] / v[1];\no[id] = isinf(x) ? 0.0 : x;", "the shader tests for"),
        (&"o[id] = float(float16_t(v[0]) * float16_t(v[0]));\n".repeat(8), "mostly conversions"),
        (
            &format!(
                "float16_t x = float16_t(v[0]);\n{}o[id] = float(x);",
                "x = x * 0.5hf + 1.0hf;\n".repeat(10)
            ),
            "mostly scalar",
        ),
    ] {
        let report = audit(
            &compute(
                "4.0 0.0",
                "layout(constant_id=0) const mediump float EPSILON = 1.0e-10;",
                body,
            ),
            &[],
        );
        report.assert_clean();
        assert_note(&report, words);
    }
    let vertex = "#version 450\nlayout(location=0) out vec2 uv;\nvoid main() {\n\
                  uv = vec2(gl_VertexIndex & 1, gl_VertexIndex >> 1);\ngl_Position = vec4(uv * 0.9, 0.5, 1.0);\n}\n";
    let draw = fragment("0", "color = vec4(uv * 0.5, 0.0, 1.0);")
        .vertex(&Shader::glsl("test.vert", vertex), 3);
    assert_note(&audit(&draw.option("depth", "unorm16"), &[]), "depth attachment has 16 bits");
}

#[test]
fn coverage_says_where_a_shadow_restarts() {
    let body = "tile[id & 63u] = v[0] * 3.0;\nbarrier();\no[id] = tile[(id + 1u) & 63u];";
    for (floats, restarts) in [(64, false), (6000, true)] {
        let run = Run::shader(&compute("1.0", &format!("shared float tile[{floats}];"), body))
            .audited()
            .finish();
        assert_eq!(run.render(&[]).contains("workgroup"), restarts, "{}", run.render(&[]));
    }
}

#[test]
fn the_heatmap_paints_damage_and_nothing_else() {
    for (name, paint) in
        [("light_length.bad.frag", None), ("fragcoord_product.bad.frag", Some([255, 0, 255, 255]))]
    {
        let shader = Shader::case(name);
        let (plain, painted) =
            (Run::shader(&shader).finish(), Run::shader(&shader).mode("heatmap").finish());
        let pixels = plain.output.chunks(4).zip(painted.output.chunks(4));
        let changed: Vec<&[u8]> =
            pixels.filter(|(before, after)| before != after).map(|(_, after)| after).collect();
        assert_eq!(painted.report().alarms()[0]["count"], changed.len());
        match paint {
            Some(magenta) => assert!(changed.iter().all(|pixel| *pixel == magenta)),
            None => {
                assert!(changed.iter().all(|pixel| pixel[0] == 255 && pixel[2] == 0));
                let greens = changed.iter().map(|pixel| pixel[1]);
                assert!(greens.clone().min() < Some(32) && greens.max() > Some(224));
            }
        }
    }
    let twin = Shader::case("light_length.good.frag");
    assert_eq!(
        Run::shader(&twin).finish().output,
        Run::shader(&twin).mode("heatmap").finish().output
    );
}

#[test]
fn every_format_shows_an_excuse_with_its_reason() {
    let body = "float x = v[0] / v[1];\no[id] = isinf(x) ? 0.0 : x;";
    let run = Run::shader(&compute("4.0 0.0", "", body)).audited().finish();
    assert_eq!(run.report().findings()[0]["excuse"]["name"], "tested");
    for format in ["text", "json", "html", "sarif"] {
        assert!(run.render(&["--format", format]).contains(Excuse::Tested.reason()), "{format}");
    }
}
