//! Each bug of `shaders/frames` is found on its line, and its fixed twin is clean.

use serde_json::Value;
use ulpscope_tests::{Driver, Frame, Report, Run, repository};

pub fn audit(name: &str, frame: &Frame, driver: Driver) -> Report {
    let mut run = Run::frame(frame).on(driver).audited();
    if let Some((name, value)) = Frame::expectations(name)["set"].as_str().map(split_setting) {
        run = run.set(name, value);
    }
    run.finish().report()
}

fn split_setting(setting: &str) -> (&str, &str) {
    setting.split_once('=').expect("NAME=VALUE")
}

pub fn line_of(at: &Value) -> (&str, u64) {
    (at["file"].as_str().unwrap_or_default(), at["line"].as_u64().unwrap_or_default())
}

/// The first alarm is on a marked line, and no other line has one.
#[track_caller]
pub fn assert_found(frame: &Frame, report: &Report) {
    let (alarms, marked) = (report.alarms(), frame.marked("cause"));
    assert!(!alarms.is_empty(), "{report}");
    assert!(alarms.iter().all(|alarm| marked.contains(&line_of(&alarm["cause"]))), "{report}");
}

/// Each marked line has one alarm, and no other line has any.
#[track_caller]
pub fn assert_all_found(frame: &Frame, report: &Report) {
    let mut found: Vec<_> =
        report.alarms().into_iter().map(|alarm| line_of(&alarm["cause"])).collect();
    found.sort();
    assert_eq!(found, frame.marked("cause"), "{report}");
}

/// The first finding is as each entry of an `expect.json` says.
#[track_caller]
pub fn assert_expected(expectations: &Value, frame: &Frame, report: &Report) {
    let finding = report.alarms()[0];
    let has = |list: &Value, item: &Value| list.as_array().is_some_and(|it| it.contains(item));
    for (key, expected) in expectations.as_object().unwrap() {
        let holds = match key.as_str() {
            "about" | "set" => true,
            "every" => {
                assert_all_found(frame, report);
                true
            }
            "where" => has(&finding["where"][0]["labels"], expected),
            "writes" => has(&finding["where"][0]["writes"], expected),
            "only" => labels(&finding["where"]).len() == 1,
            "upstream" | "downstream" => labels(&finding[key]).iter().any(|it| expected == it),
            _ => panic!("expect.json has the unknown key {key}"),
        };
        assert!(holds, "{key} is not {expected} in {finding:#}");
    }
}

/// The labels of each command in a list, from the outermost and with slashes between them.
pub fn labels(commands: &Value) -> Vec<String> {
    let path = |command: &Value| {
        let labels: Vec<String> = serde_json::from_value(command["labels"].clone()).unwrap();
        labels.join("/")
    };
    commands.as_array().expect("a list of commands").iter().map(path).collect()
}

/// Holds a case to its marks and its `expect.json`, and gives its first finding.
pub fn check(name: &str) -> Value {
    let (frame, mut first) = (Frame::case(name, "frame.txt"), None);
    for driver in Driver::ALL.into_iter().filter(|&it| it == Driver::Lavapipe || !frame.needs_f16())
    {
        let report = audit(name, &frame, driver);
        assert_found(&frame, &report);
        assert_expected(&Frame::expectations(name), &frame, &report);
        let calls = report.alarms()[0]["cause"]["calls"].as_array().unwrap();
        assert_eq!(calls.iter().map(line_of).collect::<Vec<_>>(), frame.marked("call"));
        first.get_or_insert(report.alarms()[0].clone());

        audit(name, &Frame::case(name, "fixed.txt"), driver).assert_clean();
        if repository("shaders/frames").join(name).join("half.txt").exists() {
            let half = Frame::case(name, "half.txt");
            assert_found(&half, &audit(name, &half, driver));
        }
    }
    first.unwrap()
}

#[track_caller]
pub fn assert_says(text: &Value, words: &str) {
    assert!(text.to_string().contains(words), "{text:#} lacks {words:?}");
}

/// A fragment shader with these functions, in which `v` is the push constants.
pub fn screen(push: &str, functions: &str) -> Frame {
    let source = format!(
        "#version 450\n#extension GL_EXT_shader_explicit_arithmetic_types_float16 : enable\n\
         layout(push_constant) uniform Push {{ float v[4]; }};\n\
         layout(location = 0) in vec2 uv;\nlayout(location = 0) out vec4 color;\n{functions}"
    );
    let draw =
        format!("draw test vert=fullscreen.vert.spv frag=test.frag.spv target=screen push={push}");
    Frame::new(&format!("image screen rgba8 64 64\n{draw}\n")).glsl("test.frag", &source)
}

#[test]
fn depth_overflow() {
    let effect = &check("depth_overflow")["effect"];
    assert_eq!(effect["sink"], "depth");
    assert_says(&effect["label"], "the position's z");
}

#[test]
fn fog_one_of_50_draws() {
    let guilty = &check("fog_one_of_50_draws")["where"][0];
    assert_eq!([&guilty["index"], &guilty["ordinal"], &guilty["total"]], [37, 38, 48 * 48]);
    assert_eq!(guilty["push_constants"][0]["name"], "depth");
    assert!(guilty["push_constants"][0]["values"][0].as_f64().unwrap() > 255.0, "{guilty:#}");
}

#[test]
fn taa_sharpen_nan() {
    let finding = check("taa_sharpen_nan");
    assert_eq!(labels(&finding["upstream"]), ["taa-resolve"]);
    assert_eq!(labels(&finding["downstream"]), ["taa-resolve", "present"]);
}

#[test]
fn helper_four_callers() {
    let finding = check("helper_four_callers");
    // The other three calls have squared lengths under 500.
    assert!(finding["cause"]["range"][0].as_f64().unwrap() > 65504.0, "{finding:#}");
    let path = finding["path"].to_string();
    assert!(!path.contains("vec3 normal") && !path.contains("vec3 toLamp"), "{path}");
}

#[test]
fn every_format_names_the_guilty_calls_through_any_depth() {
    let frame = screen(
        "300",
        "float square(float x) { mediump float m = x; return m * m; } // <- cause
        float energy(float x, float y) {
            float first = square(x);
            return first + square(y); // <- call
        }
        void main() {
            float near = energy(uv.x, 2.0);
            float far = energy(uv.y, v[0]); // <- call
            color = vec4(near / 8.0, far / 180000.0, energy(1.0, uv.x) / 2.0, 1.0);
        }",
    );
    let run = Run::frame(&frame).audited().finish();
    let report = run.report();
    assert_all_found(&frame, &report);
    let calls = report.alarms()[0]["cause"]["calls"].as_array().unwrap();
    assert_eq!(calls.iter().map(line_of).collect::<Vec<_>>(), frame.marked("call"));
    // `square` and `energy` have one operation each, and `main` has three.
    let fragment = report.shaders().iter().find(|shader| shader["stages"][0] == "fragment");
    assert_eq!(fragment.unwrap()["sites"], 5);
    for format in ["text", "html", "sarif"] {
        let text = run.render(&["--format", format]);
        let mut places =
            frame.marked("call").into_iter().map(|(file, line)| format!("{file}:{line}"));
        assert!(text.contains("in this call") && places.all(|it| text.contains(&it)), "{text}");
    }
}

#[test]
fn area_light_two_bugs() {
    check("area_light_two_bugs");
}

#[test]
fn bugs_that_spoil_the_same_pixels_are_all_found_and_proved_together() {
    let spellings = [
        "void main() {
            mediump vec3 toLight = vec3((uv - 0.5) * 500.0, v[0]);
            mediump float size = v[1];
            float area = size * size; // <- cause
            float reach = length(toLight); // <- cause
            float lit = 1.5 * area / (reach * reach);
            color = vec4(vec3(0.1 + lit / (1.0 + lit)), 1.0);
        }",
        "float falloff(mediump vec3 to) { float reach = length(to); return 1.0 / (reach * reach); } // <- cause
        float areaOf(mediump float size) { return size * size; } // <- cause
        void main() {
            float lit = falloff(vec3(uv * 100.0, v[0])) * areaOf(v[1]) * areaOf(0.8);
            color = vec4(vec3(lit), 1.0);
        }",
        "void main() {
            mediump vec3 m = vec3(v[0], v[1], v[2]) + uv.x;
            float a = m.x * m.x; // <- cause
            float b = exp(m.z); // <- cause
            mediump vec2 p = vec2(v[1], uv.y);
            float c = dot(p, p); // <- cause
            color = vec4(vec3(a / 4e5 + b / 2e6 + c / 4e5), 1.0);
        }",
    ];
    for source in spellings {
        let frame = screen("280,300,12", source);
        let run = Run::frame(&frame).audited().finish();
        assert_all_found(&frame, &run.report());
        assert!(!run.render(&["--all"]).contains("no harm"), "{}", run.render(&["--all"]));
        let proved = Run::frame(&frame).proof_of(run.report().alarms()[0]).unwrap().finish().output;
        assert!(proved.iter().zip(&run.output).all(|(a, b)| a.abs_diff(*b) <= 2), "{source}");
    }
}

#[test]
fn an_overflow_that_may_be_harmless_beside_a_bug_is_not_judged() {
    for gate in ["1.0 / (1.0 + exp(m.y))", "min(exp(m.y), 0.5)", "uv.x > 2.0 ? gain : 0.5"] {
        let gain = if gate.contains("gain") { "float gain = exp(m.y);" } else { "" };
        let source = format!(
            "void main() {{
                mediump vec2 m = vec2(v[0], v[1]) + uv.x; {gain}
                float gate = {gate};
                float energy = m.x * m.x; // <- cause
                color = vec4(vec3(energy / 4e5 + gate), 1.0);
            }}"
        );
        let frame = screen("300,12", &source);
        let report = Run::frame(&frame).audited().finish().report();
        assert_all_found(&frame, &report);
        let note = report.findings().iter().find(|finding| finding["cause"]["op"] == "exp");
        assert_says(&note.unwrap()["message"], "may be hidden");
    }
}

#[test]
fn vertex_light_share() {
    let finding = check("vertex_light_share");
    assert_says(&finding["cause"]["label"], "multiplies by 1 /");
    assert_says(&finding["advice"], "keep the divisor at");
}

#[test]
fn vertex_reciprocal() {
    let finding = check("vertex_reciprocal");
    assert_eq!([&finding["severity"], &finding["cause"]["op"]], ["error", "div"]);
    let [broken, fixed] =
        ["frame.txt", "fixed.txt"].map(|text| Run::frame(&Frame::case("vertex_reciprocal", text)));
    let meant = fixed.finish().output;
    let is_meant =
        |run: Run| run.finish().output.iter().zip(&meant).all(|(a, b)| a.abs_diff(*b) <= 2);
    assert!(!is_meant(broken.clone()) && is_meant(broken.proof_of(&finding).unwrap()));
}

#[test]
fn a_value_that_does_not_fit_its_storage_has_no_proof() {
    for (name, reader) in [("residual_overflow", "layer8.norm"), ("splat_pack_half", "splats")] {
        let finding = check(name);
        assert_eq!(labels(&finding["downstream"])[0], reader);
        assert_says(&finding["advice"][0], "does not fit its storage");
        assert_eq!(finding["proof"], Value::Null);
    }
}

#[test]
fn a_fragment_that_is_discarded_here_and_kept_in_mediump_is_damage() {
    for cut in ["discard", "cut()"] {
        let source = format!(
            "void cut() {{ discard; }}
            void main() {{
                mediump float x = v[0] + uv.x; // <- cause
                if (x - v[1] > 0.25) {cut};
                color = vec4(1.0);
            }}"
        );
        // In mediump `x` is 2500 everywhere, so no fragment that is really kept has a flip.
        let (far, near) = (screen("2500,2500", &source), screen("1,1", &source));
        for driver in Driver::ALL {
            let report = Run::frame(&far).on(driver).audited().finish().report();
            assert_found(&far, &report);
            assert_eq!(
                [&report.alarms()[0]["count"], &report.alarms()[0]["total"]],
                [48 * 64, 64 * 64]
            );
            Run::frame(&near).on(driver).audited().finish().report().assert_clean();
        }
    }
}
