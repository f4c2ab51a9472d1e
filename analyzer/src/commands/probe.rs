//! `ulpscope probe`: audits the device itself.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use ulpscope_headless::Vulkan;
use ulpscope_intervals::{Format, Op, Rules};

use super::printable;
use crate::probe::{ProbeRequest, TYPES};

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value = "text")]
    format: Output,
    /// Whose accuracy table applies
    #[arg(long, value_name = "vulkan|wgsl", default_value_t)]
    rules: Rules,
    /// Probe only these types [default: all that the device has]
    #[arg(long = "type", value_name = "TYPE", value_delimiter = ',', value_parser = shader_type())]
    types: Vec<Format>,
    /// Probe only these operations, named as for `ulpscope interval`
    #[arg(long = "op", value_name = "OP", value_delimiter = ',')]
    operations: Vec<Op>,
    /// Seeded operand sets for each operation that is not run on every input
    #[arg(long, default_value_t = 10_000, value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    samples: u32,
    /// Picks the seeded operands
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The device, counted from 0 in the order that `ulpscope doctor` lists them
    #[arg(long, default_value_t = 0)]
    device: usize,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Output {
    Text,
    Json,
}

fn shader_type() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(TYPES.map(Format::name)).try_map(|name| name.parse())
}

pub fn run(args: Args) -> Result<ExitCode> {
    let Args { format, rules, types, operations, samples, seed, device } = args;
    let vulkan = Vulkan::load()?;
    let last = vulkan.devices()?.len() - 1;
    ensure!(device <= last, "there is no device {device}: the last one is {last}");
    let gpu = vulkan.open(device)?;
    // The bar is drawn only when standard error is a terminal.
    let progress = ProgressBar::no_length()
        .with_style(ProgressStyle::with_template("{bar:40} {pos}/{len} {msg}")?)
        .with_finish(ProgressFinish::AndClear);
    let report = ProbeRequest { rules, types, operations, samples, seed }.run(&gpu, &progress)?;
    drop(progress);
    match format {
        Output::Text => write!(io::stdout(), "{}", printable(report))?,
        Output::Json => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&report)?)?,
    }
    Ok(ExitCode::SUCCESS)
}
