//! Says what was audited and what was not, and from that what the report may claim.

use std::collections::{BTreeMap, BTreeSet};

use ulpscope_trace::config::Checks;
use ulpscope_trace::model::{self as trace, ShaderHash, Trace};
use ulpscope_trace::table::RestartReason;

use super::authors::given_names;
use super::collect::{Collection, Run};
use super::finding::Locator;
use super::model::{
    Coverage, Document, Finding, Frames, Outcome, Pass, Restart, Rules, SCHEMA, Shader, Status,
    Summary, Work,
};
use super::value::{Text, counted, grouped, join, name_of};
use super::work::{self, Timeline};
use crate::decimal::percent;
use crate::diagnose::{Audit, Severity};
use crate::verdict::Standard;

pub fn document(
    traces: &[Trace],
    collection: &Collection,
    timelines: &[Timeline],
    standard: Standard,
    findings: Vec<Finding>,
    passes: Vec<Pass>,
) -> Document {
    let shaders: Vec<Shader> = collection.shaders.iter().map(|it| it.shader.clone()).collect();
    let frames = frames(traces);
    let gaps = [gaps(traces), Vec::from_iter(frames.and_then(share)), work::gaps::gaps(timelines)]
        .concat();
    let caveats =
        [Vec::from_iter(frames.and_then(forced)), work::gaps::caveats(timelines)].concat();
    let coverage = Coverage { caveats, frames, ..coverage(&shaders, gaps) };
    let count = |severity| findings.iter().filter(|it| it.severity == severity).count() as u64;
    let (errors, warnings) = (count(Severity::Error), count(Severity::Warning));
    let is_whole = coverage.audited + coverage.no_float_ops == coverage.shaders
        && coverage.gaps.is_empty()
        && shaders.iter().all(|shader| shader.gaps.is_empty());
    let outcome = match (errors + warnings, coverage.audited) {
        (1.., _) => Outcome::Findings,
        (0, 0) => Outcome::NothingAudited,
        _ if is_whole => Outcome::Clean,
        _ => Outcome::Partial,
    };
    Document {
        schema: SCHEMA,
        version: env!("CARGO_PKG_VERSION"),
        rules: if standard.wgsl { Rules::Wgsl } else { Rules::Vulkan },
        strict_tanh: standard.strict_tanh,
        summary: Summary { outcome, errors, warnings, notes: count(Severity::Note) },
        coverage,
        baseline: None,
        devices: collection.devices.clone(),
        shaders,
        findings,
        passes,
    }
}

fn coverage(shaders: &[Shader], gaps: Vec<Text>) -> Coverage {
    let mut coverage = Coverage { shaders: shaders.len() as u64, gaps, ..Coverage::default() };
    for shader in shaders {
        *match shader.status {
            Status::Instrumented if shader.audited => &mut coverage.audited,
            Status::Instrumented if shader.other_mode => &mut coverage.other_mode,
            Status::Instrumented => &mut coverage.never_ran,
            Status::NoFloatOps => &mut coverage.no_float_ops,
            Status::Filtered => &mut coverage.filtered,
            Status::Skipped => &mut coverage.skipped,
        } += 1;
        coverage.work.add_results(&shader.work);
        coverage.work.sites += shader.work.sites;
        coverage.work.sites_sampled += shader.work.sites_sampled;
        coverage.work.restarts += shader.work.restarts;
    }
    coverage
}

impl Work {
    fn add_results(&mut self, other: &Work) {
        self.invocations = self.invocations.saturating_add(other.invocations);
        self.results_judged = self.results_judged.saturating_add(other.results_judged);
        self.results_undecided = self.results_undecided.saturating_add(other.results_undecided);
    }
}

fn frames(traces: &[Trace]) -> Option<Frames> {
    let counts = traces.iter().flat_map(|trace| &trace.devices).map(|device| device.work.frames);
    let all = counts.fold(Frames::default(), |all, it| Frames {
        seen: all.seen + u64::from(it.seen),
        audited: all.audited + u64::from(it.audited),
        forced: all.forced + u64::from(it.forced),
    });
    (all.seen > 0).then_some(all)
}

fn share(Frames { seen, audited, .. }: Frames) -> Option<Text> {
    let (frames, share) = (counted(seen, "frame"), percent(audited as f64 / seen as f64));
    (audited < seen)
        .then(|| Text::new(format!("The audit saw {} of {frames} ({share}).", grouped(audited))))
}

fn forced(frames: Frames) -> Option<Text> {
    (frames.forced > 0).then(|| {
        Text::new(format!(
            "{} ran as slowly as under a full audit. A command buffer that is recorded once and \
             submitted again keeps its audited shaders, and so does ray tracing.",
            counted(frames.forced, "frame")
        ))
    })
}

/// What the traces say that they lost, and what their settings left out.
fn gaps(traces: &[Trace]) -> Vec<Text> {
    let mut gaps: BTreeSet<Text> = traces.iter().flat_map(|it| &it.gaps).map(Text::new).collect();
    let (auditing, rewriting): (Vec<_>, Vec<_>) =
        traces.iter().flat_map(|trace| &trace.devices).partition(|it| it.config.mode.audits());
    // Where no run audits, the verdict says so.
    for device in rewriting.iter().filter(|_| !auditing.is_empty()) {
        let mode = name_of(&device.config.mode);
        gaps.insert(Text::new(format!("A run in the {mode} mode audits nothing.")));
    }
    for device in auditing {
        let Checks { spec, mediump, f16, f32 } = device.config.checks;
        let checks = [("spec", spec), ("mediump", mediump), ("f16", f16), ("f32", f32)];
        let off = join(checks.iter().filter(|(_, on)| !on).map(|(name, _)| name), ", ");
        if !off.is_empty() {
            gaps.insert(Text::new(format!("These checks were off: {off}.")));
        }
        for (name, value) in &device.settings {
            gaps.insert(Text::new(match name.as_str() {
                "frames" => format!("Only these frames were recorded: {value}."),
                "labels" => format!("Only the commands under these labels were audited: {value}."),
                _ => continue,
            }));
        }
    }
    gaps.into_iter().collect()
}

pub fn shader(hash: ShaderHash, file: Option<Text>, runs: &[Run], locator: &Locator) -> Shader {
    let mut statuses: BTreeSet<_> = runs.iter().map(|run| status(run.program)).collect();
    // The driver refuses a twin only when it is needed, after its program has been recorded.
    let has_run = runs.iter().flat_map(|run| &run.audit).any(|audit| audit.invocations > 0);
    let is_audit = runs.iter().any(|run| run.audit.is_some());
    if is_audit && !has_run && statuses.iter().any(|(status, _)| *status == Status::Skipped) {
        statuses.retain(|(status, _)| *status != Status::Instrumented);
    }
    let unused = (Status::Skipped, Some(Text::new("the trace has no pipeline that uses it")));
    let (status, reason) = statuses.first().cloned().unwrap_or(unused);
    let left_out = statuses.iter().skip(1).filter_map(|(status, reason)| {
        Some(format!("In another pipeline it was {}: {}.", name_of(status), reason.as_ref()?))
    });
    let ran: Vec<(&Run, &Audit)> = (runs.iter())
        .filter_map(|run| Some((run, run.audit.as_ref().filter(|audit| audit.invocations > 0)?)))
        .collect();
    let missed = runs.iter().flat_map(|run| &run.audit).flat_map(|audit| &audit.gaps).cloned();
    let restart_reasons = restarts(&ran, locator);
    let programs = || runs.iter().map(|run| run.program);
    Shader {
        hash: hash.to_string(),
        status,
        reason,
        audited: !ran.is_empty(),
        stages: distinct(programs().map(|program| program.stage.name())),
        entry_points: distinct(programs().map(|program| Text::new(&program.entry_point))),
        names: distinct(programs().flat_map(|program| given_names(&program.names))),
        file,
        devices: distinct(ran.iter().map(|(run, _)| run.device_index)),
        work: Work { restarts: restart_reasons.iter().map(|it| it.count).sum(), ..work(&ran) },
        restart_reasons,
        generator: None,
        gaps: distinct(left_out.chain(missed).map(Text::new)),
        other_mode: status == Status::Instrumented && runs.iter().all(|run| run.audit.is_none()),
    }
}

fn distinct<T: Ord>(all: impl Iterator<Item = T>) -> Vec<T> {
    all.collect::<BTreeSet<T>>().into_iter().collect()
}

fn status(program: &trace::Program) -> (Status, Option<Text>) {
    const MUTE: &str = "the device lacks vertexPipelineStoresAndAtomics, so only the errors that \
                        reach the fragment shader through its varyings were audited";
    let is_mute = program.table.relay.as_ref().is_some_and(|relay| relay.mutes(program.stage));
    match &program.status {
        trace::Status::Instrumented if is_mute => (Status::Skipped, Some(Text::new(MUTE))),
        trace::Status::Instrumented => (Status::Instrumented, None),
        trace::Status::NoFloatOps => (Status::NoFloatOps, None),
        trace::Status::Filtered(reason) => (Status::Filtered, Some(Text::new(reason))),
        trace::Status::Skipped(reason) => (Status::Skipped, Some(Text::new(reason))),
    }
}

/// The programs of one entry point have the same operations, so the best sampled counts for all.
fn work(ran: &[(&Run, &Audit)]) -> Work {
    let mut work = Work::default();
    let mut entry_points: BTreeMap<_, (u64, u64)> = BTreeMap::new();
    for (Run { program, .. }, audit) in ran {
        work.add_results(&Work {
            invocations: audit.invocations,
            results_judged: audit.judged,
            results_undecided: audit.undecided,
            ..Work::default()
        });
        let best = entry_points.entry((program.stage, &program.entry_point)).or_default();
        *best = (audit.sites_sampled, audit.sites).max(*best);
    }
    work.sites_sampled = entry_points.values().map(|best| best.0).sum();
    work.sites = entry_points.values().map(|best| best.1).sum();
    work
}

fn restarts(ran: &[(&Run, &Audit)], locator: &Locator) -> Vec<Restart> {
    let all = ran.iter().flat_map(|(_, audit)| &audit.restarts);
    distinct(all.map(|restart| (restart.reason, restart.offset)))
        .chunk_by(|a, b| a.0 == b.0)
        .map(|alike| Restart {
            reason: restart_reason(alike[0].0),
            count: alike.len() as u64,
            first: locator.locate(alike[0].1),
        })
        .collect()
}

fn restart_reason(reason: RestartReason) -> &'static str {
    match reason {
        RestartReason::WorkgroupLimit => "workgroup memory has no room for the shadow",
        RestartReason::Pointer => "a pointer cannot be followed",
        RestartReason::TooLarge => "a value has too many components",
        RestartReason::Bits => "a float's bits are used as an integer",
        RestartReason::Operation => "an operation has no shadow",
        RestartReason::StagesApart => {
            "a varying is judged where it is written, since no fragment shader was audited right after this stage in one pipeline"
        }
        RestartReason::NoSpareVarying => {
            "a varying is judged where it is written, since no spare varying is left to carry its shadow"
        }
        RestartReason::VaryingUse => {
            "a varying is judged where it is written, since the fragment shader does not simply load it"
        }
    }
}
