//! An audit's shaders against those of another build of ulpscope.

use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use ulpscope_tests::{Driver, Run, Shader, Times, median};

use crate::Args;
use crate::shaders::{MLP, PBR, full_size};
use crate::table::{self, Figures};
use crate::usage::{check_coverage, imitate};

/// The two builds run at the same time on one core, so that the machine's load meets them alike.
pub fn compare(args: &Args, baseline: &Path) -> Result<()> {
    let baseline = std::path::absolute(baseline)?;
    ensure!(baseline.is_file(), "{} is not a file", baseline.display());
    for (path, drivers) in [(PBR, &Driver::ALL[..]), (MLP, &[Driver::Lavapipe])] {
        let shader = full_size(Shader::file(path), args);
        for driver in
            args.drivers().into_iter().filter(|it| drivers.contains(it) && args.includes(path))
        {
            let run = Run::shader(&shader).on(driver).audited();
            let mut rounds = Vec::new();
            for _ in 0..args.rounds {
                rounds.push(side_by_side(&run, &baseline)?);
            }
            let medians = |build: usize| -> Figures {
                let of = |pick: fn(&Times) -> f64| {
                    median(rounds.iter().map(|both| pick(&both[build])).collect())
                };
                Ok(vec![of(|times| times.frame_cpu_ms), of(|times| times.startup_cpu_ms)])
            };
            let rows = vec![("baseline".into(), medians(0)), ("this build".into(), medians(1))];
            let title = format_args!("Audits of {path} on {driver}");
            table::ratios(title, &["Frame, CPU", "Pipeline + first frame, CPU"], "ms", rows);
        }
    }
    Ok(())
}

/// The times of the baseline, and those of this build.
fn side_by_side(run: &Run, baseline: &Path) -> Result<Vec<Times>> {
    let mut started = Vec::new();
    for program in [Some(baseline), None] {
        let scratch = tempfile::tempdir()?;
        let own = run.command(scratch.path());
        let mut pinned = Command::new("taskset");
        pinned.args(["-c", "0"]).arg(program.map_or(own.get_program(), Path::as_os_str));
        let child = imitate(&mut pinned, &own).stdout(Stdio::piped()).stderr(Stdio::null()).spawn();
        started.push((scratch, child.context("cannot start taskset")?));
    }
    let ended = started.into_iter().map(|(scratch, child)| {
        let output = child.wait_with_output()?;
        check_coverage(&scratch.path().join("trace")).map_err(anyhow::Error::msg)?;
        serde_json::from_slice(&output.stdout).context("a run printed no times")
    });
    ended.collect()
}
