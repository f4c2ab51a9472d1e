//! The rewriter and the report, with no driver in the timed part.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Context, Result};
use ulpscope_headless::words;
use ulpscope_instrument::{Options, rewrite};
use ulpscope_tests::{Finished, Frame, Run, Shader, glsl, ulpscope};
use ulpscope_trace::model::{self, Program, ShaderHash, Stage, Trace};

use crate::table::{self, Figures, rounded};
use crate::{Args, usage};

pub fn rewriting(args: &Args) -> Result<()> {
    let generated = |steps| (format!("a shader of {steps} steps"), vec![long_shader(steps)]);
    let mut inputs = Vec::from([100, 1000].map(generated));
    if let Some(folder) = &args.corpus {
        let mut modules = Vec::new();
        collect(folder, &mut modules).with_context(|| format!("in {}", folder.display()))?;
        inputs.push((format!("{} modules", modules.len()), modules));
    }
    let figures = table::rounds(args.rounds, &inputs, |(_, modules)| rewrite_all(modules));
    table::heading("Rewriting", &["Input", "Size", "Time", "Speed"]);
    for ((name, _), figures) in inputs.into_iter().zip(figures) {
        let cells = match figures.as_deref() {
            Ok(&[megabytes, seconds]) => vec![
                format!("{} MB", rounded(megabytes)),
                format!("{} ms", rounded(seconds * 1e3)),
                format!("{} MB/s", rounded(megabytes / seconds)),
            ],
            _ => Vec::from_iter(figures.err()),
        };
        table::row([name].into_iter().chain(cells));
    }
    Ok(())
}

/// Megabytes and seconds, of the modules that were not refused.
fn rewrite_all(modules: &[Vec<u32>]) -> Figures {
    let (mut bytes, mut seconds) = (0, 0.0);
    for module in modules {
        let start = Instant::now();
        if rewrite(module, &Options::default()).is_ok() {
            seconds += start.elapsed().as_secs_f64();
            bytes += size_of_val(module.as_slice());
        }
    }
    if bytes == 0 { Err("refused".into()) } else { Ok(vec![bytes as f64 / 1e6, seconds]) }
}

/// Each step has vector arithmetic, built-ins and a branch, in mediump. There is no debug
/// information, which would count as size and cost nothing.
fn long_shader(steps: u32) -> Vec<u32> {
    let mut source = String::from(
        "#version 450
        precision mediump float;
        layout(location = 0) in vec2 uv;
        layout(location = 0) out vec4 color;
        void main() { vec3 a = uv.xyx; float s = uv.y;\n",
    );
    for step in 0..steps {
        let _ = writeln!(
            source,
            "a = normalize(a.yzx * s + {step}.5); s = clamp(dot(a, a.zxy), 0.0, 1.0);
            if (s > uv.x) a = mix(a, a.zyx, sqrt(s));"
        );
    }
    Shader::glsl_with("long.frag", &(source + "color = vec4(a, s); }"), &["-g0"]).spirv
}

fn collect(folder: &Path, modules: &mut Vec<Vec<u32>>) -> Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, modules)?;
        } else if path.extension().is_some_and(|extension| extension == "spv") {
            modules.push(words(&fs::read(path)?));
        }
    }
    Ok(())
}

/// The file name of the sample shaders and a word in each of their lines, which each copy replaces.
const STEM: &str = "sample0000";

pub fn reports(args: &Args) -> Result<()> {
    let samples =
        ["bench/pbr.frag", "cases/light_length.bad.frag", "cases/ggx_cancellation.bad.frag"]
            .map(sample_trace)
            .into_iter()
            .collect::<Result<Vec<_>>>()?;
    let scratch = tempfile::tempdir()?;
    let sizes = [100, 1000];
    let write = |&size| ulpscope_trace::write(scratch.path(), &multiplied(&samples, size));
    let files = sizes.iter().map(write).collect::<Result<Vec<_>, _>>()?;
    table::heading("Reports", &["Format", "Shaders", "Time", "CPU", "Peak memory"]);
    time_reports(args, &sizes.map(|size| size.to_string()), &files);
    Ok(())
}

/// Prints a row for each format and trace.
fn time_reports(args: &Args, names: &[String], traces: &[PathBuf]) {
    for format in ["text", "json", "html", "sarif"] {
        let figures = table::rounds(args.rounds, traces, |trace| {
            let used = usage::measure(ulpscope().args(["report", "--format", format]).arg(trace))?;
            Ok(vec![used.wall_seconds, used.cpu_seconds, used.peak_megabytes])
        });
        for (name, figures) in names.iter().zip(figures) {
            let with_unit = |(value, unit)| format!("{} {unit}", rounded(value));
            let cells = match figures {
                Ok(figures) => figures.into_iter().zip(["s", "s", "MB"]).map(with_unit).collect(),
                Err(why) => vec![why],
            };
            table::row([format.to_owned(), name.clone()].into_iter().chain(cells));
        }
    }
}

pub fn long_frames(args: &Args) -> Result<()> {
    let (mut names, mut runs) = (Vec::new(), Vec::new());
    for commands in [10_000, 100_000] {
        let run = Run::frame(&long_frame(commands / 1000)).audited().finish();
        let report = run.report();
        let passes = report.0["passes"].as_array().context("no passes")?;
        let guilty = passes.iter().filter(|pass| pass["finding"].is_string()).count();
        names.push(format!("{}, of which {guilty} are guilty", passes.len()));
        runs.push(run);
    }
    table::heading("Reports on one frame", &["Format", "Commands", "Time", "CPU", "Peak memory"]);
    time_reports(args, &names, &Vec::from_iter(runs.iter().map(Finished::trace)));
    Ok(())
}

/// A thousand labelled passes of so many draws, each of which reads what the pass before it wrote.
/// Every second pass overflows.
fn long_frame(draws: u32) -> Frame {
    let source = "#version 450
        layout(push_constant) uniform Push { float distance, draw; };
        layout(binding = 4) uniform sampler2D earlier;
        layout(location = 0) in vec2 uv;
        layout(location = 0) out vec4 color;
        void main() {
            mediump float reach = distance + texture(earlier, uv).x;
            float energy = reach * reach;
            color = vec4(energy / 4e5, draw / 128.0, uv);
        }";
    let mut text = String::from("image 0 rgba16f 4 4\nimage 1 rgba16f 4 4\n");
    for pass in 0..1000 {
        let (target, earlier, distance) = (pass % 2, 1 - pass % 2, 100 + pass % 2 * 200);
        let _ = writeln!(
            text,
            "draw pass{pass} vert=fullscreen.vert.spv frag=glow.frag.spv target={target} \
             images={earlier} push={distance},i repeat={draws}"
        );
    }
    Frame::new(&text).glsl("glow.frag", source)
}

fn sample_trace(path: &str) -> Result<Trace> {
    let source = Shader::file(Path::new("shaders").join(path)).source;
    let (version, rest) = source.split_once('\n').context("no #version line")?;
    let source = format!("{version}\n#define {STEM}\n{}", rest.replace(';', &format!(" {STEM};")));
    let finished = Run::shader(&Shader::glsl(&format!("{STEM}.frag"), &source)).audited().finish();
    Ok(ulpscope_trace::read(&finished.trace())?.remove(0))
}

/// A trace of `count` fragment shaders. Each has a file name and lines of its own, so that the
/// report cannot merge their findings.
fn multiplied(samples: &[Trace], count: usize) -> Trace {
    let mut trace = Trace { shaders: Vec::new(), programs: Vec::new(), ..samples[0].clone() };
    let fragments = samples.iter().filter_map(|sample| {
        let program = sample.programs.iter().find(|program| program.stage == Stage::Fragment)?;
        Some((program, sample.shaders.iter().find(|shader| shader.hash == program.shader)?))
    });
    for (index, (program, shader)) in fragments.cycle().take(count).enumerate() {
        let mut bytes = glsl::bytes(&shader.spirv);
        for at in 0..bytes.len() {
            if bytes[at..].starts_with(STEM.as_bytes()) {
                bytes[at..][..STEM.len()].copy_from_slice(format!("shader{index:04}").as_bytes());
            }
        }
        let spirv = words(&bytes);
        let hash = ShaderHash::of(&spirv);
        trace.shaders.push(model::Shader { hash, spirv });
        trace.programs.push(Program { shader: hash, ..program.clone() });
    }
    trace
}
