//! `ulpscope report`: reads traces, and needs no Vulkan.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, bail};
use clap::ValueEnum;

use crate::diagnose::Severity;
use crate::report::{Baseline, Format, Report, TextStyle};
use crate::verdict::Standard;

#[derive(clap::Args)]
pub struct Args {
    /// Trace files, or folders of them; several merge into one report
    #[arg(value_name = "TRACE", required = true)]
    traces: Vec<PathBuf>,
    /// The form of the report
    #[arg(long, value_enum, default_value_t = Format::Text)]
    format: Format,
    /// The specification that results are held to
    #[arg(long, value_enum, default_value_t = Rules::Vulkan)]
    rules: Rules,
    /// Hold tanh to exactly +-1 for large arguments
    #[arg(long)]
    strict_tanh: bool,
    /// Write to this file, and not to standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Exit with 1 if a finding is at least this severe, and with 2 if nothing was audited
    #[arg(long, value_enum, value_name = "SEVERITY")]
    fail_on: Option<Level>,
    /// An earlier JSON report; only findings that are new or worse count for --fail-on
    #[arg(long, value_name = "REPORT.json")]
    baseline: Option<PathBuf>,
    /// In the text format, show every finding in full and name every shader that was left out
    #[arg(long)]
    all: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Rules {
    Vulkan,
    Wgsl,
}

#[derive(Clone, Copy, ValueEnum)]
enum Level {
    Error,
    Warning,
    Note,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let baseline = args.baseline.as_deref().map(Baseline::read).transpose()?;
    let standard = Standard { wgsl: args.rules == Rules::Wgsl, strict_tanh: args.strict_tanh };
    let mut report = Report::read(&args.traces, standard)?;
    if let Some(baseline) = &baseline {
        report.compare(baseline);
    }
    write(&report, &args)?;
    let severity = match args.fail_on {
        None => return Ok(ExitCode::SUCCESS),
        Some(Level::Error) => Severity::Error,
        Some(Level::Warning) => Severity::Warning,
        Some(Level::Note) => Severity::Note,
    };
    if report.reaches(severity) {
        return Ok(ExitCode::FAILURE);
    }
    if let Some(why) = report.why_nothing_was_audited() {
        bail!("--fail-on cannot pass, since nothing was audited: {why}");
    }
    Ok(ExitCode::SUCCESS)
}

fn write(report: &Report, args: &Args) -> anyhow::Result<()> {
    let Some(path) = &args.output else {
        let style = TextStyle { all: args.all, ..TextStyle::for_stdout() };
        return match report.write(args.format, style, io::stdout().lock()) {
            // A reader such as `head` may close the pipe early. That is no error, and the exit
            // status must still say whether `--fail-on` was met.
            Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            written => written.context("cannot write the report"),
        };
    };
    if path.is_file() && ulpscope_trace::read_file(path).is_ok() {
        bail!("{} is a trace, which the report would overwrite", path.display());
    }
    let style = TextStyle { all: args.all, color: false };
    File::create(path)
        .and_then(|file| report.write(args.format, style, file))
        .with_context(|| format!("cannot write {}", path.display()))
}
