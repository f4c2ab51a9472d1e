//! `ulpscope fix` and `ulpscope tune`. Each patch is applied by `patch`, compiled, and run anew.

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;
use ulpscope_tests::{
    Driver, Finished, Frame, Run, Shader, binary, glsl, pixels_beyond, repository,
};

/// A folder with these files, after the patch of a run. The vertex shader of `run-shader` is there too.
fn patched(run: &Finished, files: &[(&str, &str)]) -> TempDir {
    let (folder, vertex) = (
        tempfile::tempdir().unwrap(),
        fs::read_to_string(repository("shaders/headless/fullscreen.vert")).unwrap(),
    );
    write(folder.path(), &[&[("fullscreen.vert", &*vertex)], files].concat());
    let mut patch = Command::new("patch");
    let ended = patch
        .args(["-p1", "--fuzz=0", "-i"])
        .arg(run.trace().join("changes.patch"))
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(ended.status.success(), "{ended:?}\n{}", run.text("changes.patch"));
    folder
}

fn write(folder: &Path, files: &[(&str, &str)]) {
    for (name, text) in files {
        fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        fs::write(folder.join(name), text).unwrap();
    }
}

#[track_caller]
fn proved(run: &Finished) -> Value {
    let result = run.json("result.json");
    assert!(run.status.success() && result["proved"] == true, "{}{}", run.stdout, run.stderr);
    assert!(result["runs"].as_u64().unwrap() <= 20);
    result
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|it| it["name"].as_str().unwrap()).collect()
}

/// The new program raises no alarm, and in fp16 it comes to what the old one does in f32.
#[track_caller]
fn assert_cured(old: Run, new: Run, is_picture: bool) {
    assert!(new.clone().audited().finish().report().alarms().is_empty());
    let (wanted, got) = (old.mode("highp").finish(), new.mode("emulate").finish());
    if is_picture {
        assert!(pixels_beyond(&wanted.output, &got.output, 4) * 50 <= wanted.output.len() / 4);
    } else {
        let largest = wanted.floats().into_iter().fold(0.0, f32::max);
        assert!(
            wanted.floats().iter().zip(got.floats()).all(|(a, b)| (a - b).abs() <= 0.02 * largest)
        );
    }
}

#[test]
fn fix_cures_each_case_that_precision_can_cure() {
    let cases = "blur_sigma_squared.bad.frag depth_sampler.bad.frag fragcoord_product.bad.frag fragcoord_scanline.bad.frag \
        ggx_alpha_underflow.bad.frag ggx_cancellation.bad.frag hue_epsilon.bad.frag int_index.bad.frag light_length.bad.frag \
        march_stall.bad.frag matmul_accumulator.bad.comp norm_square.bad.comp pool_sum_stall.bad.comp scroll_uv.bad.frag \
        sin_hash.bad.frag softplus_exp.bad.comp";
    for name in cases.split_whitespace() {
        let shader = Shader::case(name);
        let run = Run::shader(&shader).by("fix").attempt();
        assert_eq!(proved(&run)["compiled"], true, "{name}");
        let text =
            fs::read_to_string(patched(&run, &[(name, &shader.source)]).path().join(name)).unwrap();
        assert!(
            text.contains("mediump ") || text.contains("float16_t "),
            "{name} has nothing narrow left"
        );
        assert_cured(
            Run::shader(&shader),
            Run::shader(&Shader::glsl(name, &text)),
            name.ends_with(".frag"),
        );
    }
}

#[test]
fn fix_raises_both_ends_of_a_varying_and_a_bug_behind_another() {
    for (case, driver) in
        [("atlas_varying", Driver::SwiftShader), ("area_light_two_bugs", Driver::Lavapipe)]
    {
        let frame = Frame::case(case, "frame.txt");
        let run = Run::frame(&frame).on(driver).by("fix").attempt();
        proved(&run);
        let folder = patched(&run, &frame.sources());
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        let fixed = frame
            .sources()
            .iter()
            .fold(frame.clone(), |fixed, (name, _)| fixed.glsl(name, &read(*name)));
        assert_cured(Run::frame(&frame), Run::frame(&fixed), true);
        assert!(
            case != "atlas_varying"
                || ["sprite.bad.vert", "sprite.bad.frag"]
                    .map(read)
                    .iter()
                    .all(|it| it.contains("highp vec2 texCoord"))
        );
    }
}

const MAIN: &str = "#version 320 es\r
#extension GL_GOOGLE_include_directive : require\r
precision mediump float;\r
#include \"lib/light.glsl\"\r
layout(location = 0) in vec2 uv;\r
layout(location = 0) out vec4 color;\r
void main() {\r
    Light light = Light(vec3(0.5, 0.5, 0.05), REACH);\r
    float tint = 0.5 + 0.5 * uv.x, glow = 9000.0 / falloff(light, vec3(uv, 0.0));\r
    color = vec4(glow * tint);\r
}\r
";
const INCLUDED: &str = "// Größe in cm.\r
struct Light { vec3 at; float reach; };\r
float falloff(Light, vec3);\r
float falloff(Light light, vec3 p) {\r
    vec3 offset = (p - light.at) * light.reach, unused = p;\r
    return dot(offset, offset);\r
}\r
";

fn compiled_in(folder: &Path) -> Shader {
    Shader::spirv(glsl::compile(&folder.join("main.frag"), &["-g", "-DREACH=900.0"]).unwrap())
}

/// With no compiler to be found, the module is changed as the patch would change it.
#[test]
fn fix_follows_includes_defaults_and_crlf_with_and_without_a_compiler() {
    let (folder, files) =
        (tempfile::tempdir().unwrap(), [("main.frag", MAIN), ("lib/light.glsl", INCLUDED)]);
    write(folder.path(), &files);
    let shader = compiled_in(folder.path());
    for (shader, has_compiler) in [
        (shader.clone(), true),
        (shader.clone(), false),
        (shader.clone().transformed(&["-O"]), true),
    ] {
        let run = Run::shader(&shader).by("fix");
        let run = if has_compiler { run } else { run.env("PATH", "/nonexistent") }.attempt();
        assert_eq!(proved(&run)["compiled"], has_compiler);
        assert_eq!(run.stdout.contains("was not compiled"), !has_compiler);
        assert_cured(
            Run::shader(&shader),
            Run::shader(&compiled_in(patched(&run, &files).path())),
            true,
        );
    }
}

#[test]
fn fix_patches_hlsl() {
    let source = "min16float4 main(float2 uv : TEXCOORD0) : SV_Target {
        min16float2 offset = uv * 900.0, unused = uv;
        min16float glow = 100.0 / length(offset);
        return glow;
    }\n";
    let compile =
        |text: &str| Shader::glsl_with("glow.frag.hlsl", text, &["-g", "-D", "-e", "main", "-Od"]);
    let run = Run::shader(&compile(source)).by("fix").attempt();
    proved(&run);
    let text = fs::read_to_string(
        patched(&run, &[("glow.frag.hlsl", source)]).path().join("glow.frag.hlsl"),
    )
    .unwrap();
    assert!(text != source && text.contains("min16float4 main"), "{text}");
    assert_cured(Run::shader(&compile(source)), Run::shader(&compile(&text)), true);
}

#[test]
fn without_source_fix_writes_the_changed_module() {
    for name in ["ggx_cancellation.bad.frag", "softplus_exp.bad.comp"] {
        for shader in
            [Shader::case(name).optimized(), Shader::case(name).transformed(&["--strip-debug"])]
        {
            let run = Run::shader(&shader).by("fix").attempt();
            let result = proved(&run);
            assert!(run.text("changes.patch").is_empty() && !names(&result["raised"]).is_empty());
            let module = fs::read(
                run.trace().join(format!("modules/{}.spv", result["modules"][0].as_str().unwrap())),
            )
            .unwrap();
            let mut fixed = shader.clone();
            fixed.spirv = ulpscope_headless::words(&module);
            glsl::validate(&fixed.spirv).unwrap();
            assert_cured(Run::shader(&shader), Run::shader(&fixed), name.ends_with(".frag"));
        }
    }
}

#[test]
fn what_no_precision_cures_is_left_over_with_its_advice() {
    let cases = ["acos_over_one.bad.frag", "planet_altitude.bad.frag"]
        .map(|name| Run::shader(&Shader::case(name)));
    for run in cases.into_iter().chain([Run::frame(&Frame::case("hdr_target_inf", "frame.txt"))]) {
        let run = run.by("fix").attempt();
        let result = run.json("result.json");
        assert!(
            run.status.code() == Some(1) && run.text("changes.patch").is_empty(),
            "{}",
            run.stdout
        );
        assert!(run.stdout.contains(result["left_over"][0]["advice"][0].as_str().unwrap()));
    }
    let clean = Run::shader(&Shader::case("light_length.good.frag")).by("fix").attempt();
    assert!(proved(&clean)["runs"] == 1 && clean.text("changes.patch").is_empty());
    assert_eq!(Run::program(["true"]).by("fix").attempt().status.code(), Some(1));
}

#[test]
fn a_search_that_is_cut_short_keeps_what_it_has_learned() {
    let (name, runner) = ("light_length.bad.frag", binary("run-shader"));
    let start =
        format!("{} {}", runner.display(), repository("shaders/cases").join(name).display());
    let then = |mishap: &str| {
        Run::program(["sh", "-c", &format!("[ -e ran ] && {mishap}; touch ran; {start}")]).by("fix")
    };
    let limited = Run::shader(&Shader::case(name)).by("fix").flag("--max-runs=1");
    for (run, why, runs) in [
        (limited, "--max-runs", 1),
        (then("kill -SEGV $$"), "SIGSEGV", 2),
        (then("kill -INT $PPID && exec sleep 60"), "interrupted", 2),
    ] {
        let run = run.attempt();
        let result = run.json("result.json");
        assert!(
            run.status.code() == Some(1) && result["stopped"].as_str().unwrap().contains(why),
            "{result}"
        );
        assert!(
            result["proved"] == false
                && result["runs"] == runs
                && run.text("changes.patch").contains("+    highp vec3 offset")
        );
    }
}

#[test]
#[ignore = "it takes minutes; run it with `scripts/test -- --ignored`"]
fn fix_makes_three_js_clean() {
    let run = Run::client("chromium-threejs").by("fix").flag("--max-runs=7").attempt();
    let result = proved(&run);
    assert!(
        result["left_over"] == Value::Array(Vec::new())
            && result["comparison"]["first_difference"].is_null()
    );
    assert!(result["narrow_share"]["after"].as_f64().unwrap() > 0.3, "{}", result["narrow_share"]);
}

/// Tunes a shader, and checks the patch with the fp16 lowering of `spirv-opt`.
fn tuned(name: &str, source: &str) -> Value {
    let (shader, run) =
        (Shader::glsl(name, source), Run::shader(&Shader::glsl(name, source)).by("tune").attempt());
    let result = proved(&run);
    assert!(
        run.stdout.contains("covers the inputs of these runs")
            && result["models"].as_array().unwrap().len() == 6
    );
    let text = fs::read_to_string(patched(&run, &[(name, source)]).path().join(name)).unwrap();
    let halves = Shader::glsl(name, &text).transformed(&["-O", "--convert-relaxed-to-half"]);
    let [wanted, got] = [shader, halves].map(|it| Run::shader(&it).finish().output);
    assert!(wanted != got && pixels_beyond(&wanted, &got, 4) * 50 <= wanted.len() / 4, "{text}");
    assert!(
        result["narrow_share"]["before"] == 0.0
            && result["narrow_share"]["after"].as_f64().unwrap() >= 0.6,
        "{}",
        run.stdout
    );
    result
}

#[test]
fn tune_narrows_most_of_a_lit_surface() {
    tuned(
        "pbr.frag",
        &fs::read_to_string(repository("shaders/bench/pbr.frag"))
            .unwrap()
            .replace("precision mediump", "precision highp"),
    );
}

#[test]
fn tune_leaves_a_clock_a_coordinate_a_distance_and_idle_code_highp() {
    let result =
        tuned("grade.frag", &fs::read_to_string(repository("shaders/tune/grade.frag")).unwrap());
    let (kept, lowered) = (names(&result["kept"]), names(&result["lowered"]));
    assert!(["time", "st", "toLamp", "debugScale"].iter().all(|it| kept.contains(it)), "{kept:?}");
    assert!(["luma", "graded"].iter().all(|it| lowered.contains(it)), "{lowered:?}");
    let reason = |name| {
        result["kept"][kept.iter().position(|it| *it == name).unwrap()]["reason"].as_str().unwrap()
    };
    assert!(
        reason("toLamp").contains(char::is_numeric) && reason("debugScale").contains("never ran")
    );
}

#[test]
fn the_margin_holds_for_range() {
    let source = "#version 450\n// input: 40000.0 0.5\nlayout(location = 0) out vec4 color;\nlayout(binding = 0) readonly buffer In { float big; float small; };
        void main() { float scaled = big * small * small * 0.25 * 0.25 * 0.25 * 0.25 * 0.25 * 0.0625; color = vec4(scaled); }\n";
    for (margin, is_lowered) in [("1.2", true), ("2", false)] {
        let run = Run::shader(&Shader::glsl("big.frag", source))
            .by("tune")
            .flag(&format!("--margin={margin}"))
            .attempt();
        assert_eq!(names(&proved(&run)["lowered"]).contains(&"big"), is_lowered, "{}", run.stdout);
    }
}
