//! The layer under each way of using Vulkan. The `scenario` program plays the application.

mod api;
mod channels;
mod clients;
mod commands;
mod mock;
mod persistence;
mod resources;
mod settings;
mod stand_ins;
mod twins;

use ulpscope_tests::{Driver, Finished, Loader, Run, Validation, binary};
use ulpscope_trace::layout::{Counters, Event};
use ulpscope_trace::model::{Program, Stage, Status, Trace};
use ulpscope_trace::work::{Command, Work};

/// A scenario and its argument, under `ulpscope run`.
fn scenario(words: &str) -> Run {
    scenario_after("", words)
}

/// Runs shell commands first. The program's standard error joins its standard output, so that
/// the layer's messages stay apart from the summary of `ulpscope run`.
fn scenario_after(commands: &str, words: &str) -> Run {
    let script = format!("{commands}\nexec \"$0\" {words} 2>&1");
    Run::program(["sh".into(), "-c".into(), script.into(), binary("scenario")]).audited()
}

/// The old loader and validation layer on lavapipe, and the recent ones on SwiftShader.
fn on_both(words: &str) -> [Run; 2] {
    let recent = scenario(words).on(Driver::SwiftShader).loader(Loader::Chromium);
    [scenario(words).validated(Validation::System), recent.validated(Validation::Chromium)]
}

/// The trace of a run with one process.
#[track_caller]
fn trace(run: &Finished) -> Trace {
    let mut traces = ulpscope_trace::read(&run.trace()).unwrap();
    assert_eq!(traces.len(), 1, "{}", run.stderr);
    traces.remove(0)
}

/// Runs it, and checks that nothing was lost and that no validation layer had a complaint.
#[track_caller]
fn whole_trace(run: &Run) -> Trace {
    whole(&run.finish())
}

#[track_caller]
fn whole(run: &Finished) -> Trace {
    assert!(run.complaints().is_empty(), "{}\n{}", run.stdout, run.stderr);
    let trace = trace(run);
    assert_eq!(trace.gaps, [""; 0]);
    trace
}

#[track_caller]
fn only(trace: &Trace, stage: Stage) -> &Program {
    let programs: Vec<_> = trace.programs.iter().filter(|p| p.stage == stage).collect();
    assert_eq!(programs.len(), 1, "programs of the {stage:?} stage");
    programs[0]
}

fn invocations(program: &Program) -> u64 {
    Counters::new(&program.table, &program.counters).invocations()
}

/// Each invocation of the `square` shaders overflows: each must be counted, and one witnessed.
#[track_caller]
fn assert_overflows(program: &Program, expected: u64) {
    assert_eq!(program.status, Status::Instrumented);
    let counters = Counters::new(&program.table, &program.counters);
    let overflows: Vec<_> =
        counters.tallies().filter(|tally| tally.key.event == Event::Overflow).collect();
    let counts: Vec<_> = overflows.iter().map(|tally| tally.count).collect();
    assert_eq!((invocations(program), counts), (expected, vec![expected]));
    assert!(program.witnesses.iter().any(|witness| witness.key == overflows[0].key.encode()));
}

/// The work of the last device.
fn work(trace: &Trace) -> &Work {
    &trace.devices.last().unwrap().work
}

/// A command's labels, joined by slashes.
fn labels(work: &Work, command: &Command) -> String {
    Vec::from_iter(command.labels.iter().map(|&label| &*work.labels[label as usize])).join("/")
}

/// For each command: its labels, the invocations of its last stage, and the incidents of all stages.
fn counts(trace: &Trace) -> Vec<(String, u64, u64)> {
    let work = work(trace);
    let mut counts = Vec::from_iter(work.commands.iter().map(|it| (labels(work, it), 0, 0)));
    for figures in &work.figures {
        let index = figures.command as usize;
        if figures.key != 0 {
            counts[index].2 += figures.count;
        } else if work.commands[index].programs.last() == Some(&figures.program) {
            counts[index].1 += figures.count;
        }
    }
    counts
}

#[track_caller]
fn assert_counts(trace: &Trace, expected: &[(&str, u64, u64)]) {
    let counts = counts(trace);
    let counts = counts.iter().map(|(labels, all, guilty)| (&**labels, *all, *guilty));
    assert_eq!(Vec::from_iter(counts), expected);
}

/// The lines in which the layer says something with these words.
fn messages<'a>(run: &'a Finished, words: &str) -> Vec<&'a str> {
    run.stdout
        .lines()
        .filter(|line| line.starts_with("ulpscope: ") && line.contains(words))
        .collect()
}
