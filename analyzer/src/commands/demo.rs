//! `ulpscope demo`: audits a built-in program that has a mediump bug and an fp16 one, and fixes it.

use std::fs;
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result, ensure};
use ulpscope_headless::Vulkan;
use ulpscope_settings::{DISABLE_VARIABLE, variable};

use super::run::traces;
use super::{say, scene, this_program};
use crate::layer::Private;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the images, the trace, the HTML report and the patch
    #[arg(short, long, value_name = "DIR", default_value = "ulpscope-demo")]
    output: PathBuf,
}

pub fn run(Args { output }: Args) -> Result<ExitCode> {
    let devices = Vulkan::load().and_then(|vulkan| vulkan.devices());
    let device = devices.context("the demo needs Vulkan (see `ulpscope doctor`)")?.remove(0);
    fs::create_dir_all(&output).with_context(|| format!("cannot create {}", output.display()))?;
    say(format_args!("Drawing a sunset on {}", device.name));

    let [plain, emulated, heatmap, page, trace] =
        ["plain.png", "emulated.png", "heatmap.png", "report.html", "trace"]
            .map(|name| output.join(name));
    succeed(scene::Args::command(Some(&plain), false)?.env(DISABLE_VARIABLE, "1"))?;
    let layer = Private::unpack()?;
    let unused = tempfile::tempdir()?;
    for (mode, image) in [("emulate", &emulated), ("heatmap", &heatmap)] {
        under(&layer, mode, unused.path(), scene::Args::command(Some(image), false)?)?;
    }
    // A report merges all traces in the folder, so one left by an earlier demo would double every
    // count.
    traces(&trace).iter().try_for_each(fs::remove_file)?;
    under(&layer, "audit", &trace, scene::Args::command(None, device.float16)?)?;

    let report = || {
        this_program().map(|mut ulpscope| {
            ulpscope.args(["report", "--format"]);
            ulpscope
        })
    };
    let trace = path::absolute(trace)?;
    succeed(report()?.args(["html", "-o"]).arg(path::absolute(&page)?).arg(&trace))?;
    succeed(report()?.arg("text").arg(&trace))?;

    let (fixed, program) = (output.join("fix"), scene::Args::command(None, device.float16)?);
    say("Looking for a change that cures it");
    let mut fix = this_program()?;
    fix.arg("fix")
        .arg("-o")
        .arg(&fixed)
        .arg("--")
        .arg(program.get_program())
        .args(program.get_args());
    succeed(fix.env_remove(DISABLE_VARIABLE))?;
    let (cured, modules) = (output.join("fixed.png"), path::absolute(fixed.join("modules"))?);
    let mut patched = scene::Args::command(Some(&cured), false)?;
    patched.env(variable("replacements"), modules);
    under(&layer, "emulate", unused.path(), patched)?;

    let mut out = io::stdout().lock();
    writeln!(out)?;
    if !device.float16 {
        writeln!(out, "The fp16 kernel was left out: this device has no shaderFloat16.\n")?;
    }
    for (what, file) in [
        ("As this device draws it:", plain),
        ("As a phone may draw it:", emulated),
        ("Where the damage falls:", heatmap),
        ("The report as a web page:", page),
        ("The proved patch:", fixed.join("changes.patch")),
        ("The phone, with the patch:", cured),
    ] {
        writeln!(out, "{what:26} {}", file.display())?;
    }
    Ok(ExitCode::SUCCESS)
}

fn under(layer: &Private, mode: &str, trace: &Path, mut command: Command) -> Result<()> {
    layer.enable(&mut command)?;
    command.env(variable("mode"), mode).env(variable("output"), path::absolute(trace)?);
    succeed(command.env_remove(DISABLE_VARIABLE))
}

fn succeed(command: &mut Command) -> Result<()> {
    let status = command.status().context("cannot start a step of the demo")?;
    ensure!(status.success(), "a step of the demo ended with {status}");
    Ok(())
}
