//! Whole runs of real applications. A run under ulpscope includes the time to unpack the layer and
//! to print the summary.

use ulpscope_tests::{CLIENTS, Run};

use crate::table::{self, Figures};
use crate::variant::Variant;
use crate::{Args, usage};

pub fn whole_runs(args: &Args) {
    let mut variants = args.variants();
    variants.retain(|&variant| variant != Variant::RelaxedToHalf);
    for (name, drivers) in CLIENTS.into_iter().filter(|(name, _)| args.includes(name)) {
        for driver in args.drivers().into_iter().filter(|driver| drivers.contains(driver)) {
            let plain = Run::client(name).on(driver);
            // Untimed, to bring the application's files into memory.
            plain.attempt();
            let figures = table::rounds(args.rounds, &variants, |variant| {
                time(&variant.apply(plain.clone()))
            });
            let rows = variants.iter().map(|variant| variant.name()).zip(figures).collect();
            table::ratios(format_args!("{name} on {driver}"), &["Whole run", "CPU"], "s", rows);
        }
    }
}

pub fn time(run: &Run) -> Figures {
    let scratch = tempfile::tempdir().map_err(|error| error.to_string())?;
    let usage = usage::measure(&run.command(scratch.path()))?;
    usage::check_coverage(&scratch.path().join("trace"))?;
    Ok(vec![usage.wall_seconds, usage.cpu_seconds])
}
