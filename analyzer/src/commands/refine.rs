//! `ulpscope fix` and `ulpscope tune`.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use ulpscope_settings::Sources;

use super::browse::TargetArgs;
use super::settings;
use crate::launch::Launcher;
use crate::refine::{self, Task};
use crate::terminal::print;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The folder for changes.patch, result.json and result.html [default: ulpscope-fix or ulpscope-tune]
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Run the program at most so many times, and then give the best result so far
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..))]
    max_runs: u32,
    #[command(flatten)]
    settings: settings::Assignments,
    #[command(flatten)]
    target: TargetArgs,
}

#[derive(clap::Args)]
pub struct TuneArgs {
    /// Keep values this many times below the limit of mediump, and errors as far below the thresholds
    #[arg(long, value_name = "X", default_value_t = 2.0, value_parser = margin)]
    margin: f32,
    #[command(flatten)]
    rest: Args,
}

fn margin(text: &str) -> Result<f32, &'static str> {
    text.parse()
        .ok()
        .filter(|it| (1.0..=1000.0).contains(it))
        .ok_or("expected a number from 1 to 1000")
}

pub fn fix(args: Args) -> Result<ExitCode> {
    run(args, "ulpscope-fix", None)
}

pub fn tune(args: TuneArgs) -> Result<ExitCode> {
    run(args.rest, "ulpscope-tune", Some(args.margin))
}

fn run(args: Args, default_folder: &str, margin: Option<f32>) -> Result<ExitCode> {
    let (config, folder) = (
        args.settings.over(Sources::of_process())?.config,
        args.output.unwrap_or(default_folder.into()),
    );
    let launcher = Launcher::new(args.target.target()?, args.settings.variables()?, &folder)?;
    let outcome = refine::run(Task {
        launcher,
        config,
        folder: folder.clone(),
        max_runs: args.max_runs,
        margin,
    })?;
    print(outcome.text(&folder));
    Ok(if outcome.proved { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
