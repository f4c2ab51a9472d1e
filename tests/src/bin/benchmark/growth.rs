//! Whether memory, the trace and the cost of a wait follow sites, and not time.

use std::fs;

use ulpscope_tests::{Run, binary};

use crate::table::{self, Figures};
use crate::{Args, usage};

fn scenario(name: &str, count: u32) -> Run {
    Run::program([binary("scenario"), name.into(), count.to_string().into()])
}

pub fn long_runs(args: &Args) {
    let workloads = [
        ("frames", "Frames"),
        ("recorded-anew", "Frames of 12 commands under labels, each recorded anew"),
        ("modules", "Different modules, created and destroyed"),
        ("pipelines", "One module and pipeline, created and destroyed"),
    ];
    for (name, title) in workloads.into_iter().filter(|(name, _)| args.includes(name)) {
        let counts = [1000, 10_000];
        let figures =
            table::rounds(args.rounds, &counts, |&count| sizes(&scenario(name, count).audited()));
        let rows = counts.iter().map(u32::to_string).zip(figures).collect();
        table::ratios(title, &["Peak memory", "Trace"], "kB", rows);
    }
    if args.includes("waits") {
        waits(args);
    }
}

fn sizes(run: &Run) -> Figures {
    let scratch = tempfile::tempdir().map_err(|error| error.to_string())?;
    let (usage, trace) =
        (usage::measure(&run.command(scratch.path()))?, scratch.path().join("trace"));
    usage::check_coverage(&trace)?;
    let files = ulpscope_trace::files(&trace).map_err(|error| error.to_string())?;
    let bytes: u64 = files.iter().flat_map(fs::metadata).map(|file| file.len()).sum();
    Ok(vec![usage.peak_megabytes * 1e3, bytes as f64 / 1e3])
}

fn waits(args: &Args) {
    let runs = [
        ("plain", scenario("live-programs", 1)),
        ("all filtered out", scenario("live-programs", 1).set("stages", "mesh")),
        ("audit, 1 live program", scenario("live-programs", 1).audited()),
        ("audit, 1,000 live programs", scenario("live-programs", 1000).audited()),
    ];
    let figures = table::rounds(args.rounds, &runs, |(_, run)| {
        let printed = run.attempt().stdout;
        printed.trim().parse().map(|time| vec![time]).map_err(|_| "failed".into())
    });
    let rows = runs.iter().map(|(name, _)| name.to_string()).zip(figures).collect();
    table::ratios("A dispatch of 64 invocations and its wait", &["Time"], "µs", rows);
}
