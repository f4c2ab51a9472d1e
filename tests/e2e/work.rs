//! A report says in which draw or dispatch a bug is, and where its values came from and went.

use serde_json::{Value, json};
use ulpscope_tests::{Driver, Finished, Frame, Run};

use crate::frames::{assert_found, assert_says, labels};

const FORMATS: [&str; 4] = ["text", "json", "html", "sarif"];

/// A frame with a fragment shader for each pair of a name and the body of `main`. The body has the
/// push constants `v`, the textures `first` and `second`, and the input `uv`. In `text`, `frag=NAME`
/// stands for that shader on a full-screen triangle.
fn draws(text: &str, shaders: &[(&str, &str)]) -> Frame {
    let word = |word: &str| match word.strip_prefix("frag=") {
        Some(name) => format!("vert=fullscreen.vert.spv frag={name}.frag.spv"),
        None => word.to_owned(),
    };
    let line = |line: &str| Vec::from_iter(line.split(' ').map(word)).join(" ") + "\n";
    let frame = Frame::new(&String::from_iter(text.lines().map(line)));
    shaders.iter().fold(frame, |frame, (name, body)| {
        let source = format!(
            "#version 450
            layout(push_constant) uniform Push {{ float v[2]; }};
            layout(binding = 4) uniform sampler2D first;
            layout(binding = 5) uniform sampler2D second;
            layout(location = 0) in vec2 uv;
            layout(location = 0) out vec4 color;
            void main() {{\n{body}\n}}"
        );
        frame.glsl(&format!("{name}.frag"), &source)
    })
}

/// Overflows where `v[0]` is 256 or more.
const SQUARE: (&str, &str) = (
    "square",
    "mediump float x = v[0] + uv.x;
    float energy = x * x; // <- cause
    color = vec4(energy / 4e5);",
);
const FILL: (&str, &str) = ("fill", "color = vec4(v[0] * (0.5 + 0.25 * uv.x));");
const COPY: (&str, &str) = ("copy", "color = 0.5 * texture(first, uv);");

/// The run and its only alarm.
#[track_caller]
fn found(frame: &Frame, driver: Driver) -> (Finished, Value) {
    let run = Run::frame(frame).on(driver).audited().finish();
    let report = run.report();
    assert_found(frame, &report);
    assert_eq!(report.alarms().len(), 1, "{report}");
    (run, report.alarms()[0].clone())
}

#[test]
fn a_draw_with_half_its_branches_flipped_is_found_among_good_ones() {
    // In fp16, 4096 swallows all of `uv.x`, and the comparison is false in every pixel.
    let body = "mediump float x = v[0] + uv.x; // <- cause
        color = vec4(fract(x) > 0.5 ? 1.0 : 0.0);";
    let good = "draw good frag=cut target=screen push=0 repeat=60";
    let text = format!(
        "image screen rgba8 32 32\n{good}\ndraw bad frag=cut target=screen push=4096\n{good}"
    );
    for driver in Driver::ALL {
        let (_, finding) = found(&draws(&text, &[("cut", body)]), driver);
        assert_eq!(labels(&finding["where"]), ["bad"]);
        assert_eq!([&finding["where"][0]["count"], &finding["where"][0]["total"]], [512, 1024]);
    }
}

#[test]
fn guilty_draws_come_worst_first_across_pipelines() {
    let text = "image screen rgba8 64 64
        image hdr rgba16f 64 64
        draw small frag=square target=screen push=300 rect=0,0,8,8
        draw innocent frag=square target=screen push=200
        draw medium frag=square target=hdr push=300 rect=0,0,32,32
        draw large frag=square target=screen push=300";
    let (_, finding) = found(&draws(text, &[SQUARE]), Driver::Lavapipe);
    assert_eq!(labels(&finding["where"]), ["large", "medium", "small"]);
    assert_eq!(finding["where"][1]["writes"], json!(["hdr"]));
}

#[test]
fn the_frame_and_the_push_constants_are_those_of_a_guilty_run() {
    let body = "mediump float x = 100.0 * v[0] + v[1] + uv.x;
        float energy = x * x; // <- cause
        color = vec4(energy / 4e5);";
    let text = "frames 4
        image screen rgba8 16 16
        draw sky frag=fill target=screen push=1
        draw ship frag=far target=screen push=frame,i repeat=2";
    let (run, finding) = found(&draws(text, &[FILL, ("far", body)]), Driver::Lavapipe);
    let guilty = finding["where"].as_array().unwrap();
    let second = guilty.iter().find(|it| it["index"] == 2).unwrap();
    assert_eq!([&second["frame"], &second["ordinal"], &second["runs"]], [3, 2, 1]);
    assert_eq!(second["push_constants"], json!([{"name": "v", "offset": 0, "values": [3.0, 1.0]}]));
    for format in ["text", "html", "sarif"] {
        let text = run.render(&["--format", format]);
        for words in ["draw 2 of frame 3, the 2nd with this shader", "v = (3, 1)", "writes screen"]
        {
            assert!(text.contains(words), "{words}: {text}");
        }
    }
}

#[test]
fn push_constants_are_read_by_their_declared_layout() {
    let source = "#version 450
        struct Lamp { float reach; int id; };
        layout(push_constant) uniform Push { layout(offset = 8) Lamp lamps[2]; layout(row_major) mat2 turn; };
        layout(location = 0) out vec4 color;
        void main() {
            mediump float x = lamps[1].reach;
            float energy = x * x; // <- cause
            color = vec4(energy / 4e5, turn[0], 1.0);
        }";
    // The bits of the float 1 are the integer 1065353216, and those of -2 are -1073741824.
    let text =
        "image screen rgba8 8 8\ndraw a frag=lamp target=screen push=9,9,0.1,1,300,-2,1,2,3,4";
    let (run, finding) = found(&draws(text, &[]).glsl("lamp.frag", source), Driver::Lavapipe);
    assert!(run.render(&[]).contains("lamps[0].reach = 0.1, lamps[0].id = 1065353216,"));
    let expected = json!([
        {"name": "lamps[0].reach", "offset": 8, "values": [0.1]},
        {"name": "lamps[0].id", "offset": 12, "values": [1065353216.0]},
        {"name": "lamps[1].reach", "offset": 16, "values": [300.0]},
        {"name": "lamps[1].id", "offset": 20, "values": [-1073741824.0]},
        {"name": "turn", "offset": 24, "values": [1.0, 3.0, 2.0, 4.0]},
    ]);
    assert_eq!(finding["where"][0]["push_constants"], expected);
}

#[test]
fn flows_follow_the_data_of_the_cause_and_end_at_a_clear() {
    let body = "vec4 level = sqrt(texture(first, uv)); // <- cause
        color = level + texture(second, uv);";
    let images = ["signed", "tint", "levels", "blurred", "screen", "aside"];
    let images = images.map(|name| format!("image {name} rgba16f 8 8\n")).concat();
    let text = "draw stale frag=fill target=signed push=1
        draw peek frag=copy target=aside images=signed
        draw negative frag=fill target=signed push=-1
        draw tint frag=fill target=tint push=1
        draw early frag=copy target=aside images=levels
        draw expose frag=root target=levels images=signed,tint
        draw blur frag=copy target=blurred images=levels
        draw unrelated frag=copy target=aside images=tint
        draw show frag=copy target=screen images=blurred
        draw reuse frag=fill target=levels clear push=1
        draw late frag=copy target=aside images=levels";
    for driver in Driver::ALL {
        let (run, finding) =
            found(&draws(&(images.clone() + text), &[FILL, COPY, ("root", body)]), driver);
        assert_eq!(labels(&finding["where"]), ["expose"]);
        assert_eq!(finding["where"][0]["reads"], json!(["signed", "tint"]));
        assert_eq!(labels(&finding["upstream"]), ["negative"]);
        assert_eq!(labels(&finding["downstream"]), ["blur", "show"]);
        for format in ["text", "html", "sarif"] {
            let text = run.render(&["--format", format]);
            assert!(text.contains("(draw 2), which writes signed"), "{text}");
            assert!(text.contains("(draw 6), which writes NaN or Inf to blurred"), "{text}");
        }
    }
}

#[test]
fn an_inf_is_one_finding_whatever_later_passes_make_of_it() {
    let birth = "color = vec4(1.0 / max(uv.x - v[0], 0.0)); // <- cause";
    let readers = [
        "vec4 c = texture(first, uv); color = c / (1.0 + c);",
        "mediump vec3 c = texture(first, uv).rgb; color = vec4(normalize(c), 1.0);",
        "float c = texture(first, uv).r; color = vec4(sin(c), pow(c, 0.45), log(c) * 0.0, c - c);",
        "color = texture(first, uv + 0.01 * texture(first, uv).xy);",
        "mediump float c = texture(first, uv).r; color = vec4(int(c) > 3 ? 1.0 : exp(-c));",
    ];
    let names = ["a", "b", "c", "d", "e"];
    let read = names.map(|it| format!("draw {it} frag={it} target=after images=hdr\n")).concat();
    let text = "image hdr rgba32f 8 8\nimage after rgba16f 8 8\n\
        draw birth frag=birth target=hdr push=0.5\n";
    let shaders = Vec::from_iter(names.into_iter().zip(readers).chain([("birth", birth)]));
    for driver in Driver::ALL {
        let (_, finding) = found(&draws(&(text.to_owned() + &read), &shaders), driver);
        assert_eq!(labels(&finding["where"]), ["birth"]);
        assert_eq!(labels(&finding["downstream"]), names);
    }
}

#[test]
fn data_reaches_a_fragment_shader_through_its_vertex_shader() {
    let fill = "#version 450
        layout(binding = 0) buffer Data { float data[]; };
        void main() { data[0] = data[1] - 1.0; }";
    let vertex = "#version 450
        layout(binding = 0) readonly buffer Data { float data[]; };
        layout(location = 0) out vec2 uv;
        void main() {
            uv = vec2(data[0]);
            gl_Position = vec4(gl_VertexIndex == 1 ? 3 : -1, gl_VertexIndex == 2 ? 3 : -1, 0, 1);
        }";
    let text = "image screen rgba8 8 8
        buffer heights 16
        dispatch simulate comp=fill.comp.spv buffers=heights
        draw water vert=water.vert.spv frag=root.frag.spv target=screen buffers=heights";
    let mut frame = draws("", &[("root", "color = vec4(sqrt(uv.x)); // <- cause")]);
    frame.text = text.to_owned();
    let frame = frame.glsl("fill.comp", fill).glsl("water.vert", vertex);
    assert_eq!(labels(&found(&frame, Driver::Lavapipe).1["upstream"]), ["simulate"]);
}

/// Doubles a buffer of f16 from 3 on, so that the 15th dispatch overflows.
fn doubling(dispatches: u32) -> Frame {
    let source = "#version 450
        #extension GL_EXT_shader_explicit_arithmetic_types_float16 : require
        layout(local_size_x = 4) in;
        layout(binding = 0) buffer Data { float16_t data[]; };
        void main() { data[gl_LocalInvocationIndex] *= 2.0hf; } // <- cause";
    let text = format!(
        "buffer activations 8 f16=1,-3,0.5,0\n\
         dispatch grow comp=grow.comp.spv buffers=activations repeat={dispatches}"
    );
    Frame::new(&text).glsl("grow.comp", source)
}

#[test]
fn passes_show_values_climbing_in_a_clean_run() {
    let run = Run::frame(&doubling(14)).audited().finish();
    let report = run.report().0;
    assert_eq!(report["summary"]["outcome"], "clean");
    let passes = report["passes"].as_array().unwrap();
    assert_eq!(passes.len(), 14);
    for (index, pass) in passes.iter().enumerate() {
        let largest = f64::from(6 << index);
        assert_eq!([&pass["index"], &pass["non_finite"]], [index, 0]);
        assert_eq!([&pass["largest"], &pass["headroom"]], [largest, 65504.0 / largest]);
    }
    for format in FORMATS {
        assert!(run.render(&["--format", format]).contains("49152"), "{format}");
    }
}

#[test]
fn the_dispatch_that_overflows_is_guilty_and_not_those_that_inherit_its_inf() {
    let (run, finding) = found(&doubling(15), Driver::Lavapipe);
    assert_eq!([&finding["where"][0]["count"], &finding["where"][0]["total"]], [1, 4]);
    assert_eq!(finding["upstream"][0]["index"], 13);
    let last = &run.report().0["passes"][14];
    assert_eq!((&last["largest"], &last["non_finite"]), (&json!(32768.0), &json!(1)));
    assert_eq!(last["finding"], finding["id"]);
    // The 1 and the 0.5 overflow in the next two.
    let (_, finding) = found(&doubling(20), Driver::Lavapipe);
    let indices = finding["where"].as_array().unwrap().iter().map(|it| &it["index"]);
    assert_eq!(indices.collect::<Vec<_>>(), [14, 15, 16]);
}

#[test]
fn each_target_has_the_limit_of_its_format() {
    let formats = ["rgba8", "rgba16f", "r11g11b10f", "r32f"];
    let text = formats
        .map(|it| format!("image {it} {it} 4 4\ndraw {it} frag=flat target={it} push=0.25\n"));
    let frame = draws(&text.concat(), &[("flat", "color = vec4(v[0] * 2.0);")]);
    for driver in Driver::ALL {
        let report = Run::frame(&frame).on(driver).audited().finish().report().0;
        let passes = report["passes"].as_array().unwrap();
        // The largest numbers of the Vulkan specification's "16-Bit" and "Unsigned 10-Bit" floats.
        let limits = [None, Some(65504.0), Some(64512.0), Some(f32::MAX.into())];
        assert_eq!(Vec::from_iter(passes.iter().map(|it| it["limit"].as_f64())), limits);
        assert!(passes.iter().all(|it| it["largest"] == 0.5), "{passes:#?}");
    }
}

#[test]
fn an_audit_that_cannot_tell_commands_apart_or_leaves_some_out_is_not_clean() {
    let text = "image screen rgba8 16 16
        draw near frag=square target=screen push=10
        draw far frag=square target=screen push=300";
    let run = Run::frame(&draws(text, &[SQUARE]));
    let limited = run.clone().set("labels", "near").finish().report().0;
    assert_eq!(limited["summary"]["outcome"], "partial");
    assert_eq!(labels(&limited["passes"]), ["near"]);
    assert_says(&limited["coverage"]["gaps"], "Only the commands under these labels");
    let coarse = run.set("channels", "none").finish().report().0;
    assert_says(&coarse["coverage"]["gaps"], "In 2 commands, a shader could not be told");
    assert_eq!(coarse["findings"][0]["where"], json!([]));
    assert_eq!(coarse["passes"][1]["largest"], Value::Null);
}

#[test]
fn a_long_frame_is_folded_around_what_matters() {
    let draw = |index| {
        let push = if index == 700 { 300 } else { 10 };
        format!("draw prop{index} frag=square target=screen push={push} repeat=2\n")
    };
    let text = "image screen rgba8 8 8\n".to_owned() + &String::from_iter((0..1010).map(draw));
    let (run, finding) = found(&draws(&text, &[SQUARE]), Driver::Lavapipe);
    assert_eq!(labels(&finding["where"]), ["prop700"; 2]);
    assert_eq!(labels(&run.report().0["passes"]).len(), 2020);
    let text = run.render(&[]);
    let marked: Vec<&str> = text.lines().filter(|line| line.ends_with("<- warning")).collect();
    assert!(marked.len() == 1 && marked[0].contains("draw 1400 + 1 "), "{text}");
    assert!(text.contains("2,020 commands, folded into 3 rows"), "{text}");
    assert!(run.render(&["--all"]).contains("draw 2019"));
    let log: Value = serde_json::from_str(&run.render(&["--format", "sarif"])).unwrap();
    let rows = log["runs"][0]["properties"]["passes"].as_array().unwrap();
    assert_eq!(rows.iter().map(|row| row["commands"].as_u64().unwrap()).sum::<u64>(), 2020);
}

#[test]
fn labels_and_names_stay_text() {
    let hostile = "</svg><img/src=x/onerror=alert(1)>\u{1b}[2J\u{202e}{0}[a](b)";
    let text =
        format!("image {hostile} rgba8 8 8\ndraw {hostile} frag=square target={hostile} push=300");
    let (run, finding) = found(&draws(&text, &[SQUARE]), Driver::Lavapipe);
    let shown = json!([hostile.replace(['\u{1b}', '\u{202e}'], "\u{fffd}")]);
    assert_eq!([&finding["where"][0]["labels"], &finding["where"][0]["writes"]], [&shown; 2]);
    for format in FORMATS {
        let text = run.render(&["--format", format]);
        assert!(text.contains("onerror") && !text.contains(['\u{1b}', '\u{202e}']), "{text}");
        assert!(format != "html" || !text.contains("<img"), "{text}");
    }
    let log: Value = serde_json::from_str(&run.render(&["--format", "sarif"])).unwrap();
    assert_says(&log["runs"][0]["results"][0]["message"], "{{0}}[a] (b)");
}

#[test]
fn the_overflow_of_a_real_model_is_placed_in_its_layer() {
    let report = Run::client("ncnn-t5").audited().finish().report();
    let finding = report.alarms()[0];
    assert_eq!([&finding["severity"], &finding["kind"]], ["error", "overflow"]);
    let [guilty] = &finding["where"].as_array().unwrap()[..] else { panic!("{finding:#}") };
    // Each block has the dense layers `wi0`, `wi1` and `wo`, so `b6_wo` is the 21st.
    assert_eq!(guilty["ordinal"], 6 * 3 + 3);
    let passes = report.0["passes"].as_array().unwrap();
    let first_broken = passes.iter().find(|pass| pass["non_finite"] != 0).unwrap();
    assert_eq!(first_broken["index"], guilty["index"]);
}

#[test]
fn the_post_processing_of_three_js_is_listed_and_clean() {
    let report = Run::client("chromium-threejs-post").audited().finish().report();
    report.assert_clean();
    let passes = report.0["passes"].as_array().unwrap();
    // The bloom blurs across and down at each size.
    for size in [32, 16, 8, 4] {
        let target = format!("({size}x{size} R16G16B16A16_SFLOAT)");
        let blurs = passes.iter().filter(|pass| pass["writes"].to_string().contains(&target));
        assert!(blurs.count() >= 2, "{target}: {passes:#?}");
    }
    // The ball's blue is 12.
    assert!(passes.iter().any(|pass| pass["largest"] == 12.0), "{passes:#?}");
}
