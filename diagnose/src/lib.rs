//! Turns one program's counts and witnesses into diagnoses.
//!
//! [`harm`] weighs each tally of the GPU, [`cause`] gathers them by what is to blame, and [`bug`]
//! joins the causes that belong together. [`notes`] adds what did no harm. [`evidence`],
//! [`wording`] and [`advice`] make each one readable.

#![forbid(unsafe_code)]

mod advice;
mod bug;
mod cause;
mod contraction;
pub mod decimal;
mod evidence;
mod graph;
mod half;
mod harm;
mod model;
mod notes;
mod samples;
pub mod verdict;
mod wording;

use std::cell::OnceCell;

pub use model::*;
use ulpscope_graph::module::Module;
use ulpscope_trace::config::Config;
use ulpscope_trace::layout::Counters;
use ulpscope_trace::model::Program;
use ulpscope_trace::table::{Operation, Table};

use graph::Graph;
use samples::Samples;
use verdict::{SiteVerdicts, Standard};

/// All that is known of one program.
struct Case<'a> {
    program: &'a Program,
    table: &'a Table,
    config: &'a Config,
    standard: Standard,
    counters: Counters<'a>,
    samples: Samples,
    verdicts: Vec<SiteVerdicts>,
    spirv: &'a [u32],
    graph: OnceCell<Option<Graph<'a>>>,
}

impl<'a> Case<'a> {
    /// Made on first use, since most programs have nothing to explain.
    fn graph(&self) -> Option<&Graph<'a>> {
        self.graph.get_or_init(|| Module::parse(self.spirv).ok().map(Graph::new)).as_ref()
    }

    fn gaps(&self, has_alarms: bool) -> Vec<String> {
        let unplaced = self.counters.unplaced();
        let gaps = [
            (unplaced > 0).then(|| format!("{unplaced} incidents found the shader's table of findings full")),
            self.counters.saturated().then(|| "the count of invocations reached its limit, so shares are too high".into()),
            (self.table.counts_hidden_fragments && has_alarms).then(|| {
                "the depth test cannot run before this shader, so hidden fragments are counted too".into()
            }),
        ];
        gaps.into_iter().flatten().collect()
    }
}

/// Diagnoses an audited program. `spirv` is its original module.
pub fn diagnose(program: &Program, spirv: &[u32], config: &Config, standard: Standard) -> Audit {
    let table = &program.table;
    let case = Case {
        program,
        table,
        config,
        standard,
        counters: Counters::new(table, &program.counters),
        samples: Samples::of(program),
        verdicts: if config.checks.spec { verdict::judge(program, standard) } else { Vec::new() },
        spirv,
        graph: OnceCell::new(),
    };
    let mut diagnoses = notes::out_of_spec(&case);
    diagnoses.extend(cause::diagnoses(&case));
    diagnoses.extend(notes::harmless(&case));
    diagnoses.sort_by(|a, b| b.severity.cmp(&a.severity).then(b.rank.total_cmp(&a.rank)));
    let mut explained = std::collections::HashSet::new();
    diagnoses.retain(|diagnosis| {
        let first = explained.insert(diagnosis.cause.offset);
        explained.extend(diagnosis.contributors.iter().chain(&diagnosis.path));
        // What a NaN or Inf meets on its way is part of the same story.
        if let (Kind::Overflow | Kind::Undefined, true, Some(graph)) =
            (diagnosis.kind, diagnosis.severity > Severity::Note, case.graph())
        {
            explained.extend(graph.reach(diagnosis.cause.offset, 4).offsets());
        }
        first || diagnosis.severity > Severity::Note
    });
    let operations = table.sites.iter().zip(&case.samples.sites).filter(|(site, seen)| {
        seen.is_watched && !matches!(site.op, Operation::Narrow | Operation::Sample)
    });
    Audit {
        gaps: case.gaps(diagnoses.iter().any(|diagnosis| diagnosis.severity > Severity::Note)),
        diagnoses,
        invocations: case.counters.invocations(),
        sites: operations.clone().count() as u64,
        sites_sampled: operations.filter(|(_, seen)| seen.count > 0).count() as u64,
        judged: case.verdicts.iter().map(|site| site.judged).sum(),
        undecided: case.verdicts.iter().map(|site| site.undecided).sum(),
        restarts: table.restarts.clone(),
        seen: case.samples.seen(table),
    }
}
