//! The command line. Each command is a module with a clap `Args` and a `run`.

mod browse;
mod compare;
mod demo;
mod doctor;
mod install;
mod instrument;
mod interval;
mod probe;
mod refine;
mod report;
mod run;
mod scene;
mod settings;

use std::io;
use std::process::ExitCode;

use anyhow::Context;
use clap::{CommandFactory, Parser, Subcommand};

use crate::terminal::{printable, say};

/// The exit status for bad usage and unreadable input. clap uses it too.
const FAILED: u8 = 2;

const GETTING_STARTED: &str =
    "Start with `ulpscope demo`. Then audit your own program with `ulpscope run -- PROGRAM`.";

/// Finds the shader line that loses the number, and says whether it will show on some GPU.
#[derive(Parser)]
#[command(name = "ulpscope", version, after_help = GETTING_STARTED)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a program under the layer, and summarize what it finds
    Run(run::Args),
    /// Open a web page under the layer, and summarize what it finds
    Browse(browse::Args),
    /// Report what traces show, as text, JSON, HTML or SARIF
    Report(report::Args),
    /// Run a program plainly and in a mode, and measure how its pictures and buffers differ
    Compare(compare::Args),
    /// Find the declarations to raise so that no warning is left, and prove the patch
    Fix(refine::Args),
    /// Find the declarations that may be mediump with no damage, and prove the patch
    Tune(refine::TuneArgs),
    /// Rewrite one SPIR-V module as the layer would
    Instrument(instrument::Args),
    /// Show which results the accuracy rules allow for one operation
    Interval(interval::Args),
    /// Install the layer, so that an environment variable turns it on for any program
    Install(install::Args),
    /// Remove what `install` wrote
    Uninstall(install::Args),
    /// Audit a built-in program that has two precision bugs, draw what they do, and fix them
    Demo(demo::Args),
    /// Measure the accuracy of a device against the rules, with no application
    Probe(probe::Args),
    /// Check the loader, manifests, devices and variables, to say why nothing was traced
    Doctor(doctor::Args),
    #[command(hide = true)]
    Scene(scene::Args),
}

impl Command {
    fn run(self) -> anyhow::Result<ExitCode> {
        match self {
            Command::Run(args) => run::run(args),
            Command::Browse(args) => browse::run(args),
            Command::Report(args) => report::run(args),
            Command::Compare(args) => compare::run(args),
            Command::Fix(args) => refine::fix(args),
            Command::Tune(args) => refine::tune(args),
            Command::Instrument(args) => instrument::run(args),
            Command::Interval(args) => interval::run(args),
            Command::Install(args) => install::install(args),
            Command::Uninstall(args) => install::uninstall(args),
            Command::Demo(args) => demo::run(args),
            Command::Probe(args) => probe::run(args),
            Command::Doctor(args) => doctor::run(args),
            Command::Scene(args) => scene::run(args),
        }
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(status) => status,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            say(format_args!("error: {error:#}"));
            ExitCode::from(FAILED)
        }
    }
}

/// The description of the command line, from which the man page and completions are made.
pub fn definition() -> clap::Command {
    // The hidden commands are left out, because the generated completions would offer them too.
    let all = Cli::command();
    let shown = all.get_subcommands().filter(|command| !command.is_hide_set()).cloned();
    clap::Command::new("ulpscope")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .after_help(GETTING_STARTED)
        .subcommands(shown)
}

fn this_program() -> anyhow::Result<std::process::Command> {
    let path = std::env::current_exe().context("cannot find this program's own file")?;
    Ok(std::process::Command::new(path))
}

fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| {
        let io = cause.downcast_ref::<io::Error>().map(io::Error::kind);
        let json = cause.downcast_ref().and_then(serde_json::Error::io_error_kind);
        io.or(json) == Some(io::ErrorKind::BrokenPipe)
    })
}
