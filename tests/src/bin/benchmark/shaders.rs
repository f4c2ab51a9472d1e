//! Single shaders in the headless runner.

use anyhow::Result;
use serde_json::Value;
use ulpscope_tests::{Driver, Run, Shader, Times};

use crate::Args;
use crate::table::{self, Figures};
use crate::usage::check_coverage;
use crate::variant::Variant;

pub const PBR: &str = "shaders/bench/pbr.frag";
pub const MLP: &str = "shaders/bench/mlp_f16.comp";

pub fn full_size(shader: Shader, args: &Args) -> Shader {
    shader.option("size", 768).option("workgroups", 2048).option("frames", args.frames + 1)
}

fn times(run: &Run, pick: fn(Times) -> Vec<f64>) -> Figures {
    let finished = run.attempt();
    if finished.stderr.contains("lacks shaderFloat16") {
        return Err("needs f16".into());
    }
    if !finished.status.success() {
        return Err(format!("failed: {}", finished.status));
    }
    check_coverage(&finished.trace())?;
    Ok(pick(finished.times()))
}

fn compare(
    args: &Args,
    shader: &Shader,
    driver: Driver,
    variants: &[Variant],
    pick: fn(Times) -> Vec<f64>,
) -> Vec<(String, Figures)> {
    let run = |variant: &Variant| {
        let shader = match variant {
            Variant::RelaxedToHalf => shader.clone().transformed(&["--convert-relaxed-to-half"]),
            _ => shader.clone(),
        };
        variant.apply(Run::shader(&shader).on(driver))
    };
    let runs: Vec<_> = variants.iter().map(run).collect();
    let figures = table::rounds(args.rounds, &runs, |run| times(run, pick));
    variants.iter().map(|variant| variant.name()).zip(figures).collect()
}

pub fn frames(args: &Args) -> Result<()> {
    let extra = args.shader.iter().map(std::path::absolute).collect::<Result<Vec<_>, _>>()?;
    for path in [PBR.into(), MLP.into()].iter().chain(&extra) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if !args.includes(&name) {
            continue;
        }
        let shader = full_size(Shader::file(path), args);
        for driver in args.drivers() {
            let pick = |t: Times| vec![t.frame_ms, t.frame_cpu_ms, t.startup_ms, t.startup_cpu_ms];
            let mut rows = compare(args, &shader, driver, &args.variants(), pick);
            if rows[0].1.is_err() {
                rows.truncate(1);
            }
            let columns = ["Frame", "Frame, CPU", "Pipeline + first frame", "The same, CPU"];
            table::ratios(format_args!("{name} on {driver}"), &columns, "ms", rows);
        }
    }
    Ok(())
}

pub fn findings(args: &Args) {
    let clean = full_size(Shader::file(PBR), args);
    // The square of this roughness overflows in every pixel.
    let damaged = clean.clone().input(&[1.0, 1.0, 2.0, 3.0, 300.0, 0.5, 0.4, 0.3]);
    for driver in args.drivers() {
        let runs = [&clean, &damaged].map(|shader| Run::shader(shader).on(driver).audited());
        let pick = |t: Times| vec![t.frame_ms, t.frame_cpu_ms];
        let figures = table::rounds(args.rounds, &runs, |run| times(run, pick));
        let label = |(name, run): (&str, &Run)| {
            let report = run.finish().report();
            let number = |alarm: &Value, key| alarm[key].as_f64().unwrap_or(f64::NAN);
            let first = report.alarms().first().map(|it| number(it, "count") / number(it, "total"));
            format!("{name}: a finding in {:.0}% of the pixels", first.unwrap_or(0.0) * 100.0)
        };
        let rows = ["clean", "damaged"].into_iter().zip(&runs).map(label).zip(figures);
        let title = format_args!("Audited frames of pbr.frag on {driver}");
        table::ratios(title, &["Frame", "Frame, CPU"], "ms", rows.collect());
    }
}
