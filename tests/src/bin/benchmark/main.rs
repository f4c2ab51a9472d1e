//! Measures what ulpscope costs, as ratios within one run, and prints Markdown tables.
//!
//! Variants take turns within each round, so that a change in the machine's load meets them all.

mod baseline;
mod clients;
mod draws;
mod growth;
mod offline;
mod registers;
mod sampling;
mod shaders;
mod table;
mod usage;
mod variant;

use std::path::PathBuf;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use ulpscope_tests::Driver;
use variant::Variant;

/// Measures what ulpscope costs, and prints Markdown tables
#[derive(Parser)]
struct Args {
    /// What to measure [default: everything]
    parts: Vec<Part>,
    /// Only these drivers
    #[arg(long, value_delimiter = ',')]
    driver: Vec<Driver>,
    /// Only these variants, beside the plain run
    #[arg(long, value_delimiter = ',')]
    variant: Vec<Variant>,
    /// Only the shaders and clients whose names contain one of these
    #[arg(long, value_delimiter = ',')]
    only: Vec<String>,
    /// One more shader for the `shaders` and `registers` parts, written like those in shaders/bench
    #[arg(long, value_name = "FILE")]
    shader: Vec<PathBuf>,
    /// Another build of the `ulpscope` command, with which the `shaders` part compares this one
    #[arg(long, value_name = "FILE")]
    baseline: Option<PathBuf>,
    /// One more folder of .spv files for the `rewriting` part
    #[arg(long, value_name = "DIR")]
    corpus: Option<PathBuf>,
    /// How often each measurement is made; the tables give the median
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    rounds: u32,
    /// Timed frames in each round, after the first
    #[arg(long, default_value_t = 8, value_parser = clap::value_parser!(u32).range(1..))]
    frames: u32,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Frames and pipeline creation of shaders/bench
    Shaders,
    /// The registers of shaders/bench on an AMD GPU, which are compiled and not run
    Registers,
    /// A frame with a finding in every pixel, against a clean audited frame
    Findings,
    /// The CPU time of recording and submitting 10,000 small draws
    Draws,
    /// Whole runs of tests/clients
    Clients,
    /// Runs under `every` and `frames`, and a second run with the caches on
    Sampling,
    /// The rewriter's speed, at two sizes of module
    Rewriting,
    /// A report's time and memory, on 100 and 1,000 shaders
    Reports,
    /// The same on one frame of 10,000 and of 100,000 commands
    LongFrames,
    /// Memory and trace size at 1,000 and 10,000 frames and modules, and the cost of a wait
    Growth,
}

impl Args {
    fn drivers(&self) -> Vec<Driver> {
        chosen(&self.driver)
    }

    /// The plain run comes first.
    fn variants(&self) -> Vec<Variant> {
        let others = chosen(&self.variant).into_iter().filter(|&other| other != Variant::Plain);
        [Variant::Plain].into_iter().chain(others).collect()
    }

    fn includes(&self, workload: &str) -> bool {
        self.only.is_empty() || self.only.iter().any(|part| workload.contains(part))
    }
}

fn chosen<T: ValueEnum>(given: &[T]) -> Vec<T> {
    if given.is_empty() { T::value_variants() } else { given }.to_vec()
}

fn main() -> Result<()> {
    let args = Args::parse();
    if cfg!(debug_assertions) {
        println!("This build is not optimized: use scripts/benchmark for real figures.\n");
    }
    ulpscope_tests::turn_shader_cache_off();
    let cores = std::thread::available_parallelism()?;
    println!("{cores} cores. Shader caches are off. Medians of {} rounds.", args.rounds);
    for part in chosen(&args.parts) {
        match part {
            Part::Shaders => match &args.baseline {
                Some(baseline) => baseline::compare(&args, baseline)?,
                None => shaders::frames(&args)?,
            },
            Part::Registers => registers::on_amd(&args)?,
            Part::Findings => shaders::findings(&args),
            Part::Draws => draws::recording(&args),
            Part::Clients => clients::whole_runs(&args),
            Part::Sampling => sampling::all(&args),
            Part::Growth => growth::long_runs(&args),
            Part::Rewriting => offline::rewriting(&args)?,
            Part::Reports => offline::reports(&args)?,
            Part::LongFrames => offline::long_frames(&args)?,
        }
    }
    Ok(())
}
