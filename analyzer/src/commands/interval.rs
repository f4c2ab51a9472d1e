//! `ulpscope interval`: which results the rules allow for one operation.

mod batch;
mod operand;
mod text;

use std::io;
use std::process::ExitCode;

use anyhow::{Context as _, anyhow};
use ulpscope_intervals::{Context, Controls, Denormals, Format, Op, Rounding, Rules};

use super::say;
use operand::Argument;

#[derive(clap::Args)]
#[command(after_help = format!("Operations: {}", operation_names()))]
pub struct Args {
    /// Whose accuracy table applies
    #[arg(long, value_name = "vulkan|wgsl", default_value_t)]
    rules: Rules,
    /// The type of the operation
    #[arg(long = "type", value_name = "f16|bf16|f32|f64|mediump|abstract", default_value_t = Format::F32)]
    format: Format,
    /// Require tanh to be exactly 1 or -1 for large arguments
    #[arg(long)]
    strict_tanh: bool,
    /// Vulkan's denormal mode [default: subnormals may be flushed]
    #[arg(long)]
    denorms: Option<DenormMode>,
    /// Vulkan's rounding mode [default: either neighbour]
    #[arg(long)]
    rounding: Option<RoundingMode>,
    /// Vulkan's SignedZeroInfNanPreserve mode
    #[arg(long)]
    preserve_inf_nan: bool,
    /// Let a division multiply by the reciprocal, as Vulkan does without NoContraction
    #[arg(long)]
    allow_reciprocal: bool,
    /// Answer JSON lines such as {"op":"exp","type":"f16","args":[1]} from standard input
    #[arg(long, conflicts_with = "op")]
    batch: bool,
    /// The operation
    #[arg(required_unless_present = "batch")]
    op: Option<String>,
    // One argument each, so that options may follow operands that start with a minus sign.
    /// A number (0.1, -0x1.8p3, inf), a vector ([1,2]) or a matrix by columns ([[1,2],[3,4]])
    #[arg(value_name = "ARG", allow_hyphen_values = true)]
    first: Option<Argument>,
    /// The second operand
    #[arg(value_name = "ARG", allow_hyphen_values = true)]
    second: Option<Argument>,
    /// The third operand
    #[arg(value_name = "ARG", allow_hyphen_values = true)]
    third: Option<Argument>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum DenormMode {
    Preserve,
    Flush,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum RoundingMode {
    Rte,
    Rtz,
}

impl Args {
    fn context(&self) -> anyhow::Result<Context> {
        let controls = Controls {
            denormals: match self.denorms {
                None => Denormals::MayFlush,
                Some(DenormMode::Preserve) => Denormals::Preserve,
                Some(DenormMode::Flush) => Denormals::Flush,
            },
            rounding: match self.rounding {
                None => Rounding::Either,
                Some(RoundingMode::Rte) => Rounding::NearestEven,
                Some(RoundingMode::Rtz) => Rounding::TowardZero,
            },
            preserve_inf_nan: self.preserve_inf_nan,
            allow_reciprocal: self.allow_reciprocal,
        };
        let applicable = self.rules == Rules::Vulkan || controls == Controls::default();
        anyhow::ensure!(applicable, "WGSL has no float controls; they need --rules vulkan");
        let mut context = Context::new(self.rules, self.format).with_controls(controls);
        context.strict_tanh = self.strict_tanh;
        Ok(context)
    }
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let context = args.context()?;
    if let Some(name) = args.op {
        let op =
            name.parse().map_err(|error| anyhow!("{error}; there are: {}", operation_names()))?;
        let arguments = [args.first, args.second, args.third].into_iter().flatten().collect();
        text::explain(&context, op, arguments, &mut io::stdout().lock())?;
    } else {
        let bad_lines = batch::answer(&context, io::stdin().lock(), io::stdout().lock())
            .context("the batch broke off")?;
        if bad_lines > 0 {
            say(format_args!("{bad_lines} line(s) got an error in place of an answer"));
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn operation_names() -> String {
    Op::ALL.iter().map(|op| op.name()).collect::<Vec<_>>().join(" ")
}
