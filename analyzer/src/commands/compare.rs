//! `ulpscope compare`: runs a program plainly and in a mode, and measures what that changes.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use ulpscope_settings::Sources;

use super::browse::TargetArgs;
use super::settings;
use crate::compare::{Capture, Comparison, page};
use crate::launch::Launcher;
use crate::layer::replace;
use crate::terminal::print;

#[derive(clap::Args)]
pub struct Args {
    /// The folder for compare.html and compare.json
    #[arg(short, long, value_name = "DIR", default_value = "ulpscope-compare")]
    output: PathBuf,
    /// The mode to hold against a plain run
    #[arg(long, value_parser = settings::MODES, default_value = "emulate")]
    mode: String,
    #[command(flatten)]
    settings: settings::Assignments,
    /// Exit with 1 if a result differs, and with 2 if that cannot be told
    #[arg(long)]
    fail_on_difference: bool,
    #[command(flatten)]
    target: TargetArgs,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let thresholds = args.settings.over(Sources::of_process())?.config.thresholds;
    let launcher = Launcher::new(args.target.target()?, args.settings.variables()?, &args.output)?;
    let capture = |purpose: &str, settings: &[(&str, OsString)]| {
        let capture = Capture::take(&launcher, purpose, settings)?;
        match &capture.ran.mishap {
            Some(mishap) if launcher.is_interrupted() => bail!("{mishap}"),
            _ => Ok(capture),
        }
    };
    // Replacements belong to the other side, so that a patch can be held against the original.
    let as_it_is = [("mode", "plain".into()), ("replacements", "".into())];
    let sides = ["the plain run".to_owned(), format!("the {} mode", args.mode)];
    let plain = capture("the program as it is", &as_it_is)?;
    let other = capture(&sides[1], &[("mode", args.mode.into())])?;
    let mut comparison = Comparison::new(&plain, &other, sides.clone(), thresholds);
    drop(other);
    if comparison.first_difference.is_some() {
        let again = capture("the program as it is, to see whether it repeats itself", &as_it_is)?;
        comparison.allow_for(&Comparison::new(&plain, &again, sides, thresholds));
    }

    let html = args.output.join("compare.html");
    replace(&html, page::render(&comparison)?.as_bytes())?;
    replace(&args.output.join("compare.json"), &serde_json::to_vec_pretty(&comparison)?)?;
    print(format_args!("{}\nThe pictures and every result: {}", comparison.text(), html.display()));
    match args.fail_on_difference {
        true if comparison.first_difference.is_some() => Ok(ExitCode::FAILURE),
        true if !comparison.agrees() => {
            bail!("--fail-on-difference cannot pass: {}", comparison.verdict())
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}
