//! What is left of the cost when few frames are audited, or the shaders have been compiled before.

use ulpscope_tests::{Frame, Run, Shader, Validation, glsl};

use crate::Args;
use crate::shaders::PBR;
use crate::table::{self, Figures};

/// The client times the later half, which then has three audited frames of 90.
const FRAMES: u32 = 180;
const GLMARK_SECONDS: u32 = 20;

pub fn all(args: &Args) {
    if args.includes("pbr.frag") {
        shader(args);
    }
    if args.includes("glmark2-zink") {
        long_run(args);
    }
    if args.includes("chromium-threejs") {
        second_run(args);
    }
}

/// Times each run by the number that follows `marker` in its output.
fn compare(args: &Args, title: &str, marker: &str, runs: &[(&str, Run)]) {
    let time = |(_, run): &(&str, Run)| -> Figures {
        let printed = run.attempt().stdout;
        let number = printed
            .split_once(marker)
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse().ok());
        Ok(vec![number.ok_or("printed no time")?])
    };
    let rows =
        runs.iter().map(|(name, _)| name.to_string()).zip(table::rounds(args.rounds, runs, time));
    table::ratios(title, &["Mean frame"], "ms", rows.collect());
}

fn shader(args: &Args) {
    let shader = Shader::file(PBR);
    let input =
        glsl::directive(&shader.source, "input").unwrap_or_default().trim().replace(' ', ",");
    let text = format!(
        "frames {FRAMES}\nimage screen rgba8 768 768\nbuffer input 32 f32={input}\n\
         draw pbr vert=fullscreen.vert.spv frag=pbr.frag.spv target=screen buffers=input"
    );
    let plain = Run::frame(&Frame::new(&text).shader("pbr.frag", shader));
    let runs = [
        ("plain", plain.clone()),
        ("every=30", plain.clone().set("every", 30)),
        ("outside `frames`", plain.set("frames", 0)),
    ];
    compare(args, "pbr.frag on lavapipe", "mean_frame_ms", &runs);
}

fn long_run(args: &Args) {
    let scene = format!("shading:shading=phong:duration={GLMARK_SECONDS}");
    let zink =
        ["MESA_LOADER_DRIVER_OVERRIDE=zink", "GALLIUM_DRIVER=zink", "LIBGL_ALWAYS_SOFTWARE=1"];
    let plain = Run::program(
        [&["xvfb-run", "-a", "env"], &zink[..], &["glmark2-es2", "-b", &scene]].concat(),
    );
    let runs = [
        ("plain", plain.clone()),
        ("every=30", plain.clone().set("every", 30)),
        ("gpu-av", plain.validated(Validation::GpuAssisted)),
    ];
    compare(args, "glmark2 through zink on lavapipe", "FrameTime:", &runs);
}

fn second_run(args: &Args) {
    let Ok(cache) = tempfile::tempdir() else { return };
    let plain = Run::client("chromium-threejs").env("MESA_SHADER_CACHE_DISABLE", "false");
    let plain = plain.env("MESA_SHADER_CACHE_DIR", cache.path());
    let runs = [("plain", plain.clone()), ("audit", plain.set("cache", cache.path().display()))];
    runs.iter().for_each(|(_, run)| _ = run.attempt());
    let figures = table::rounds(args.rounds, &runs, |(_, run)| crate::clients::time(run));
    let rows = runs.iter().map(|(name, _)| name.to_string()).zip(figures).collect();
    table::ratios("A second run of chromium-threejs on lavapipe", &["Whole run", "CPU"], "s", rows);
}
