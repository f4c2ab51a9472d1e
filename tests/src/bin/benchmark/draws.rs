//! What following commands costs the thread that records them.

use ulpscope_tests::{Run, binary};

use crate::Args;
use crate::table::{self, Figures};
use crate::usage::check_coverage;
use crate::variant::Variant;

/// The scenario's name for what comes before each draw, and its description.
const CHANGES: [(&str, &str); 4] = [
    ("both", "a descriptor set and push constants before each"),
    ("push-constants", "push constants before each"),
    ("descriptor-set", "a descriptor set before each"),
    ("nothing", "nothing between them"),
];

pub fn recording(args: &Args) {
    use Variant::{Audit, ChannelNone, ChannelSet, Filtered, GpuAv, Plain};
    let mut variants = args.variants();
    variants.retain(|it| matches!(it, Plain | Audit | ChannelSet | ChannelNone | Filtered | GpuAv));
    for (change, description) in CHANGES.into_iter().filter(|(name, _)| args.includes(name)) {
        for driver in args.drivers() {
            let plain =
                Run::program([binary("scenario"), "draws".into(), change.into()]).on(driver);
            let figures = table::rounds(args.rounds, &variants, |variant| {
                times(&variant.apply(plain.clone()))
            });
            let rows = variants.iter().map(|variant| variant.name()).zip(figures).collect();
            let title = format_args!("10,000 draws with {description}, on {driver}");
            let columns = ["Recording and submitting, CPU", "The wait, CPU", "Whole frame, CPU"];
            table::ratios(title, &columns, "ms", rows);
        }
    }
}

fn times(run: &Run) -> Figures {
    let finished = run.attempt();
    if !finished.status.success() {
        return Err(format!("failed: {}", finished.status));
    }
    check_coverage(&finished.trace())?;
    let last_line = finished.stdout.lines().last().unwrap_or_default();
    last_line.split(' ').map(|time| time.parse().map_err(|_| "printed no times".into())).collect()
}
