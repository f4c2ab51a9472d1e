//! Turns one program's counts and witnesses into diagnoses, in two steps.
//!
//! 1. `assess` decides what is wrong, and how badly. It writes no words.
//! 2. `explain` gives each bug its example, its wording and its advice, and adds the notes.
//!
//! Both read a `case::Case`, which is all that is known of the program. [`verdict`] holds the
//! driver's sampled results to their acceptance intervals.

#![forbid(unsafe_code)]

mod assess;
mod case;
mod context;
pub mod decimal;
mod explain;
mod model;
mod samples;
mod sender;
#[cfg(test)]
mod tests;
pub mod verdict;

pub use context::Context;
pub use model::*;
use ulpscope_trace::config::Config;
use ulpscope_trace::model::Program;

use case::Case;
use verdict::Standard;

/// Diagnoses an audited program by itself, as if all its invocations were one command.
pub fn diagnose(program: &Program, spirv: &[u32], config: &Config, standard: Standard) -> Audit {
    diagnose_in(&Context::default(), program, spirv, config, standard)
}

/// Diagnoses an audited program among the work of its trace. `spirv` is its original module.
pub fn diagnose_in(
    context: &Context,
    program: &Program,
    spirv: &[u32],
    config: &Config,
    standard: Standard,
) -> Audit {
    let case = Case::new(context, program, spirv, config, standard);
    let diagnoses = explain::explain(&case, &assess::assess(&case));
    let [sites, sites_sampled] = case.samples.coverage();
    Audit {
        gaps: case.gaps(),
        diagnoses,
        invocations: case.counters.invocations(),
        sites,
        sites_sampled,
        judged: case.verdicts.iter().map(|site| site.judged).sum(),
        undecided: case.verdicts.iter().map(|site| site.undecided).sum(),
        restarts: program.table.restarts.clone(),
        seen: case.samples.seen(),
    }
}
