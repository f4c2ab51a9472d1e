//! `ulpscope compare`, and the captures that it and the reports rest on.

use serde_json::Value;
use ulpscope_tests::{Driver, Finished, Frame, Run, Shader, Validation, binary, repository};

fn compared(run: Run) -> (Finished, Value) {
    let run = run.by("compare").attempt();
    let result = run.json("compare.json");
    (run, result)
}

fn steps(result: &Value) -> &[Value] {
    result["steps"].as_array().unwrap()
}

#[test]
fn the_share_that_differs_is_that_of_the_pictures_themselves() {
    for driver in Driver::ALL {
        let run = Run::shader(&Shader::case("light_length.bad.frag")).on(driver);
        let (plain, emulated) = (run.finish().output, run.clone().mode("emulate").finish().output);
        let (finished, result) =
            compared(run.flag("--fail-on-difference").validated(Validation::System));
        assert_eq!(finished.status.code(), Some(1), "{}", finished.stderr);
        assert_eq!(
            (&result["repeatable"], &result["first_difference"]["command"]),
            (&true.into(), &"draw".into())
        );
        assert_eq!(
            steps(&result)[0]["beyond"],
            ulpscope_tests::pixels_beyond(&plain, &emulated, 4)
        );
        assert!(
            !finished.text("run.log").contains("Validation Error"),
            "{}",
            finished.text("run.log")
        );
        let page = finished.text("compare.html");
        assert!(page.contains("type=\"range\"") && page.matches("data:image/png").count() == 3);
    }
}

#[test]
fn a_correct_shader_passes_the_gate_in_every_format() {
    for (format, depth) in [("rgba8", "unorm16"), ("srgb8", "float32"), ("rgba16f", "float32")] {
        let shader =
            Shader::case("light_length.good.frag").option("format", format).option("depth", depth);
        let (run, result) = compared(
            Run::shader(&shader).flag("--fail-on-difference").validated(Validation::System),
        );
        assert!(run.status.success() && result["first_difference"].is_null(), "{}", run.stdout);
        assert!(steps(&result).iter().any(|it| it["total"] == 65536), "{result}");
        assert!(!run.text("run.log").contains("Validation Error"), "{}", run.text("run.log"));
    }
}

#[test]
fn the_first_guilty_pass_is_named_and_the_later_ones_follow() {
    let (_, result) = compared(Run::frame(&Frame::case("atlas_varying", "frame.txt")));
    assert_eq!(result["first_difference"]["labels"][0], "sprite");
    assert_eq!(result["first_difference"]["writes"][0], "screen");
    assert_eq!(Vec::from_iter(steps(&result).iter().map(|it| &it["differs"])), [false, true]);
}

#[test]
fn buffers_are_read_by_their_types_layer_by_layer() {
    let layer = "#version 450
        #extension GL_EXT_shader_explicit_arithmetic_types_float16 : require
        layout(local_size_x = 64) in;
        layout(push_constant) uniform Push { float terms; };
        layout(binding = 0) buffer Data { uint count; float16_t x[]; };
        void main() {
            float16_t sum = 0.0hf;
            for (int i = 0; i < int(terms); i++) sum += x[gl_LocalInvocationIndex];
            x[gl_LocalInvocationIndex] = sum / float16_t(terms);
        }";
    let text = "buffer data 132 f16=0.75\ndispatch short comp=layer.comp.spv buffers=data push=4\ndispatch long comp=layer.comp.spv buffers=data push=4096";
    let (_, result) =
        compared(Run::frame(&Frame::new(text).glsl("layer.comp", layer)).mode("highp"));
    assert_eq!(result["first_difference"]["labels"][0], "long");
    let [short, long] = steps(&result) else { panic!("{result}") };
    assert_eq!(
        (&short["worst"], &long["total"], &long["beyond"]),
        (&0.0.into(), &65.into(), &64.into())
    );
    // The sum stalls at 2048 in place of 3072, so the plain run has 0.5 for 0.75, against a threshold of 2%.
    assert!((long["worst"].as_f64().unwrap() - 25.0).abs() < 0.01, "{long}");
}

#[test]
fn beyond_the_size_limit_fewer_passes_are_kept_and_that_is_said() {
    let shader = Shader::case("light_length.good.frag").option("frames", 20);
    let (run, result) = compared(Run::shader(&shader).set("capture_size", 2));
    assert!((2..=8).contains(&steps(&result).len()), "{result}");
    assert!(run.stdout.contains("capture_size"), "{}", run.stdout);
}

#[test]
fn the_gate_does_not_pass_a_program_that_draws_nothing() {
    let (run, _) = compared(Run::program(["true"]).flag("--fail-on-difference"));
    assert!(
        run.status.code() == Some(2) && run.stderr.contains("nothing was compared"),
        "{}",
        run.stderr
    );
}

#[test]
fn a_program_that_never_repeats_itself_is_compared_through_its_replay() {
    let (runner, shader) =
        (binary("run-shader"), repository("shaders/cases/light_length.bad.frag"));
    let script = format!(
        "echo >>runs; exec {} {} --input=\"$((600 * $(wc -l <runs))) 420.0 30.0\"",
        runner.display(),
        shader.display()
    );
    let (run, result) = compared(Run::program(["sh", "-c", &script]));
    assert!(result["repeatable"] == false && result["first_difference"].is_null(), "{result}");
    assert!(run.stdout.contains("gfxrecon-replay"), "{}", run.stdout);

    let capture = Run::program(["sh", "-c", &script])
        .env("VK_INSTANCE_LAYERS", "VK_LAYER_LUNARG_gfxreconstruct");
    let capture = capture
        .env("GFXRECON_CAPTURE_FILE", "frames.gfxr")
        .env("GFXRECON_CAPTURE_FILE_TIMESTAMP", "false")
        .finish();
    let recording = capture.folder().join("frames.gfxr");
    // A capture from a phone is replayed on another driver too.
    let replay = [
        "xvfb-run",
        "-a",
        "gfxrecon-replay",
        "-m",
        "rebind",
        "--remove-unsupported",
        recording.to_str().unwrap(),
    ];
    let replay = Run::program(replay).on(Driver::SwiftShader);
    assert_eq!(replay.clone().audited().finish().report().alarms()[0]["cause"]["line"], 14);
    let (_, result) = compared(replay);
    assert!(
        result["repeatable"] == true && result["first_difference"]["command"] == "draw",
        "{result}"
    );
}

#[test]
fn what_goes_to_a_swapchain_is_captured_in_the_chosen_frames() {
    let cube =
        Run::program(["xvfb-run", "-a", "vkcube", "--c", "6", "--width", "64", "--height", "64"]);
    let (run, result) = compared(cube.set("frames", "2-3").flag("--fail-on-difference"));
    assert!(run.status.success(), "{}{}", run.stdout, run.stderr);
    let colors = steps(&result).iter().filter(|it| it["total"] == 4096);
    assert_eq!(Vec::from_iter(colors.map(|it| &it["frame"])), [2, 3], "{result}");
}

#[test]
fn a_report_draws_a_finding_on_its_target() {
    let run = Run::frame(&Frame::case("area_light_two_bugs", "frame.txt"));
    let page = run.clone().audited().finish().render(&["--format", "html"]);
    assert!(page.contains("<figcaption>On screen ") && page.contains("href=\"data:image/png"));
    assert!(
        !run.set("capture", "off")
            .finish()
            .render(&["--format", "html"])
            .contains("data:image/png")
    );
}

#[test]
fn the_gate_does_not_pass_when_most_results_have_no_partner() {
    let (runner, shader) =
        (binary("run-shader"), repository("shaders/cases/light_length.good.frag"));
    let script = format!(
        "[ -e ran ] || more=--frames=9; touch ran; exec {} {} $more",
        runner.display(),
        shader.display()
    );
    let (run, result) = compared(Run::program(["sh", "-c", &script]).flag("--fail-on-difference"));
    assert!(run.status.code() == Some(2) && result["unmatched"] == 8, "{}", run.stdout);
}
