//! Each way in which a shader is told its command, and that the application does not notice.

use std::fs;

use ulpscope_faulty_driver::{MODULE_LOG, NO_ADDRESSES};
use ulpscope_tests::{Driver, Finished, Run, Validation, finish_wrapped};
use ulpscope_trace::layout::Counters;
use ulpscope_trace::model::{Stage, Status, Trace};

use super::{assert_counts, on_both, only, scenario, trace, whole, whole_trace, work};

/// Of the `every-command` scenario: each call is in the trace twice, and only the second is guilty.
#[track_caller]
fn assert_told_apart(run: &Finished) {
    let (trace, calls) = (whole(run), Vec::from_iter(run.stdout.lines()));
    assert!(calls.len() >= 7, "{calls:?}");
    let expected = calls.iter().flat_map(|&call| {
        let invocations = if call.contains("Dispatch") { 1 } else { 128 };
        [(call, invocations, 0), (call, invocations, invocations)]
    });
    assert_counts(&trace, &Vec::from_iter(expected));
    for (index, command) in work(&trace).commands.iter().enumerate() {
        assert_eq!(command.first.index as usize, index);
        assert_eq!(command.first.call.split('(').next(), Some(calls[index / 2]));
        assert_eq!(command.first.push_constants[4..8], (index as u32).to_ne_bytes());
    }
}

/// The shaders were audited, over all their commands together.
#[track_caller]
fn assert_coarse(trace: &Trace) {
    let program = only(trace, Stage::Compute);
    let counters = Counters::new(&program.table, &program.counters);
    let incidents = Vec::from_iter(counters.tallies().map(|tally| tally.count));
    assert_eq!((counters.invocations(), incidents), (6, vec![3]));
    let commands = &work(trace).commands;
    assert!(commands.len() >= 14 && commands.iter().all(|command| command.is_uncounted));
}

fn every_command(room: &str) -> [Run; 2] {
    on_both(&format!("every-command {room}"))
}

#[test]
fn a_push_constant_tells_every_kind_of_command_apart() {
    every_command("push-constants").iter().for_each(|run| assert_told_apart(&run.finish()));
}

#[test]
fn a_further_set_does_where_the_push_constants_are_taken() {
    every_command("a-further-set").iter().for_each(|run| assert_told_apart(&run.finish()));
}

#[test]
fn an_unused_last_set_does_where_the_sets_are_taken_too() {
    every_command("the-last-set").iter().for_each(|run| assert_told_apart(&run.finish()));
}

#[test]
fn with_no_room_at_all_the_audit_is_coarse() {
    every_command("nothing").iter().for_each(|run| assert_coarse(&whole_trace(run)));
}

#[test]
fn the_channels_setting_rules_channels_out() {
    assert_coarse(&whole_trace(&scenario("every-command push-constants").set("channels", "set")));
    assert_coarse(&whole_trace(&scenario("every-command everything").set("channels", "none")));
}

#[test]
fn sets_that_are_left_bound_survive_our_own() {
    let recent = scenario("sets-left-bound").validated(Validation::Chromium);
    for run in on_both("sets-left-bound").into_iter().chain([recent]) {
        let trace = whole_trace(&run.set("channels", "set"));
        assert_counts(&trace, &[("", 1, 0), ("", 1, 0), ("", 0, 0)]);
    }
}

#[test]
fn a_device_without_buffer_addresses_is_audited() {
    for (run, driver) in every_command("everything").into_iter().zip(Driver::ALL) {
        assert_told_apart(&finish_wrapped(run.env(NO_ADDRESSES, "1"), driver));
    }
    let run = scenario("every-command the-last-set").validated(Validation::System);
    assert_told_apart(&finish_wrapped(run.env(NO_ADDRESSES, "1"), Driver::Lavapipe));
}

#[test]
fn with_neither_addresses_nor_a_free_set_a_shader_is_skipped_for_that_reason() {
    let run = scenario("every-command push-constants").env(NO_ADDRESSES, "1");
    let trace = trace(&finish_wrapped(run, Driver::Lavapipe));
    let status = &only(&trace, Stage::Compute).status;
    assert!(matches!(status, Status::Skipped(why) if why.contains("lacks bufferDeviceAddress")));
}

#[test]
fn a_rewritten_module_holds_nothing_of_its_run() {
    // A log of another size moves everything that is allocated after it.
    let modules = |channels: &str, buffer_size: u32| {
        let log = tempfile::NamedTempFile::new().unwrap();
        let run = scenario("frames 1").set("channels", channels).set("buffer_size", buffer_size);
        whole(&finish_wrapped(run.env(MODULE_LOG, log.path()), Driver::Lavapipe));
        fs::read(log).unwrap()
    };
    for (channels, is_same) in [("auto", true), ("set", true), ("none", false)] {
        assert_eq!(modules(channels, 1) == modules(channels, 64), is_same, "{channels}");
    }
}
