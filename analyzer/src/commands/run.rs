//! `ulpscope run`: runs a program under the layer, with nothing installed.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs, io};

use anyhow::{Context, Result};
use ulpscope_settings::{DISABLE_VARIABLE, Sources, variable};
use ulpscope_trace::model::Trace;

use super::{say, settings};
use crate::layer::Private;
use crate::report::Report;
use crate::{bypass, launch, platform};

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the trace, which gets a file per process [default: ulpscope-trace]
    #[arg(short, long, value_name = "TRACE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    settings: settings::Args,
    /// The program to run, and its arguments
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    program: Vec<OsString>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let assignments = args.settings.assignments();
    let settings = assignments.over(Sources::of_process())?;
    let folder = args.output.unwrap_or(settings.output);
    let mut command = Command::new(&args.program[0]);
    command.args(&args.program[1..]).envs(assignments.variables()?);
    // Absolute, because the program may change its working directory.
    command.env(variable("output"), path::absolute(&folder).context("cannot use this folder")?);

    let writable = prepare(&folder);
    if let Err(error) = &writable {
        say(format_args!(
            "ulpscope: cannot write a trace to {}: {error}; the program runs without one",
            folder.display()
        ));
        // The layer would repeat this message, so its log is turned off. It is still loaded,
        // because `emulate`, `highp` and `strict` work without a trace.
        command.env(variable("log"), "off");
    }
    let layer = Private::unpack()?;
    layer.enable(&mut command)?;

    let earlier = traces(&folder);
    let (status, gaps) = bypass::supervise(&mut command)
        .with_context(|| format!("cannot run {}", args.program[0].display()))?;
    if status.code().is_none_or(|code| code < 0) {
        say(format_args!("ulpscope: the program ended with {status}"));
    }
    if writable.is_ok() {
        if let Err(error) = launch::write_notes(&folder, Trace { gaps, ..Trace::default() }) {
            say(format_args!("ulpscope: {error:#}"));
        }
        conclude(&folder, &earlier, settings.config.mode.audits());
    }
    drop(layer);
    Ok(platform::exit_as(status))
}

/// Summarizes the files that have joined the `earlier` ones.
pub(super) fn conclude(folder: &Path, earlier: &BTreeSet<PathBuf>, audits: bool) {
    let files: Vec<_> = traces(folder).difference(earlier).cloned().collect();
    match summarize(&files) {
        Ok(summary) => say(summary),
        Err(error) => say(format_args!("ulpscope: {error:#}")),
    }
    if !files.is_empty() && audits {
        point_to_report(folder, !earlier.is_empty());
    }
}

pub(super) fn prepare(folder: &Path) -> io::Result<()> {
    platform::check_writable(folder)?;
    fs::create_dir_all(folder)?;
    // Only creating a file shows that it can be done. The check above passes for root, for example,
    // in a folder such as `/proc` that takes no new files.
    tempfile::tempfile_in(folder).map(drop)
}

/// The layer never uses a name twice, so the new files in a folder are those of this run.
pub(super) fn traces(folder: &Path) -> BTreeSet<PathBuf> {
    ulpscope_trace::files(folder).unwrap_or_default().into_iter().collect()
}

fn summarize(files: &[PathBuf]) -> Result<String> {
    if files.is_empty() {
        let why = match env::var_os(DISABLE_VARIABLE) {
            Some(_) => format!("{DISABLE_VARIABLE} is set"),
            None => "the program created no Vulkan device, or the layer was not loaded".into(),
        };
        return Ok(format!("ulpscope: nothing was audited: {why}. Try `ulpscope doctor`."));
    }
    Ok(Report::read(files, Default::default())?.summary())
}

fn point_to_report(folder: &Path, reused: bool) {
    let name = folder.display().to_string();
    if reused {
        say(format_args!("ulpscope: {name} holds earlier runs too; this summary does not"));
    }
    let name = platform::quoted(&name);
    say(format_args!("ulpscope: for the full report, run `ulpscope report {name}`"));
}
