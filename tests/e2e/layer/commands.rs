//! Commands get their own counts and labels, however they are recorded and submitted.

use ulpscope_faulty_driver::TWO_QUEUES;
use ulpscope_tests::{Driver, Run, Validation, finish_wrapped};
use ulpscope_trace::model::Stage;
use ulpscope_trace::work::{MAX_COMMANDS, MAX_LABELS, Port};

use super::{
    assert_counts, assert_overflows, counts, invocations, labels, on_both, only, scenario, trace,
    whole, whole_trace, work,
};

/// lavapipe crashes if a label ends in another command buffer than it began in.
fn with_open_labels(name: &str) -> Run {
    scenario(name).on(Driver::SwiftShader).validated(Validation::System)
}

#[test]
fn a_secondary_command_buffer_takes_the_labels_and_the_target_of_its_primary() {
    let runs = ["everything", "a-further-set"].map(|room| on_both(&format!("secondaries {room}")));
    for trace in runs.as_flattened().iter().map(whole_trace) {
        let expected = [
            ("render pass", 128, 0),
            ("render pass/guilty", 128, 128),
            ("rendering", 128, 0),
            ("rendering/guilty", 128, 128),
            ("dispatches", 1, 0),
            ("dispatches/guilty", 1, 1),
            ("", 1, 0),
        ];
        assert_counts(&trace, &expected);
        let work = work(&trace);
        for draw in &work.commands[..4] {
            let (port, target) = draw.first.writes[0];
            let name = work.resources[target as usize].name.as_deref();
            assert_eq!((port, name), (Port::Color(0), Some("canvas")));
        }
    }
}

#[test]
fn a_command_buffer_that_runs_twice_at_once_shares_its_counts_and_says_so() {
    let trace = trace(&scenario("executed-twice").finish());
    assert_counts(&trace, &[("left", 1, 1), ("right", 1, 1)]);
    assert_overflows(only(&trace, Stage::Compute), 2);
    assert!(trace.gaps.len() == 1 && trace.gaps[0].contains("shared equally"), "{:?}", trace.gaps);
}

#[test]
fn a_command_is_the_same_in_every_frame_however_often_it_is_recorded() {
    for name in ["recorded-once", "recorded-anew"] {
        let trace = whole_trace(&scenario(&format!("{name} 7")).validated(Validation::System));
        let rest = [("sky", 7 * 128, 7 * 128), ("", 7, 0)];
        assert_counts(&trace, &[&[("scene", 7 * 128, 0); 10], &rest[..]].concat());
        assert!(work(&trace).figures.iter().all(|figures| figures.runs == 7));
    }
}

#[test]
fn threads_and_their_queues_keep_their_labels_and_counts_apart() {
    let run = with_open_labels("two-queues").env(TWO_QUEUES, "1");
    let mut counts = counts(&whole(&finish_wrapped(run, Driver::SwiftShader)));
    counts.sort();
    assert_eq!(counts, [("queue 0/thread 0".into(), 20, 0), ("queue 1/thread 1".into(), 20, 20)]);
}

#[test]
fn labels_nest_across_queues_command_buffers_and_markers() {
    let trace = whole_trace(&with_open_labels("labels"));
    let cut = format!("Frame/{}", "€".repeat(85));
    let all = ["Frame/Shadows/Cascade <1> \"é\"", "Frame/Shadows", "Frame/Old marker", &cut, ""];
    assert_counts(&trace, &all.map(|labels| (labels, 1, 1)));
}

#[test]
fn the_labels_setting_audits_only_the_commands_under_a_matching_label() {
    let run = with_open_labels("labels");
    for (wanted, commands) in [("shadows", 2), ("CASCADE,marker", 2), ("frame", 4), ("water", 0)] {
        let trace = whole_trace(&run.clone().set("labels", wanted));
        assert_eq!(work(&trace).commands.len(), commands, "{wanted}");
        let program = only(&trace, Stage::Compute);
        assert_eq!(
            (invocations(program), program.witnesses.is_empty()),
            (commands as u64, commands == 0)
        );
    }
    let trace = whole_trace(&scenario("recorded-once 3").set("labels", "scene"));
    assert_counts(&trace, &[("scene", 3 * 128, 0); 10]);
    assert!(only(&trace, Stage::Fragment).witnesses.iter().all(|witness| witness.key == 0));
}

#[test]
fn a_shader_that_the_labels_setting_cannot_limit_is_mentioned() {
    let run = scenario("recorded-once 1").set("labels", "scene").set("channels", "none").finish();
    let gaps = trace(&run).gaps;
    assert!(gaps.len() == 1 && gaps[0].contains("`labels` setting did not limit"), "{gaps:?}");
}

#[test]
fn commands_and_labels_past_their_limits_are_folded_and_still_audited() {
    let trace =
        trace(&scenario(&format!("crowd {} {}", MAX_COMMANDS + 5, MAX_LABELS + 5)).finish());
    let work = work(&trace);
    assert_eq!((work.commands.len(), work.labels.len()), (MAX_COMMANDS + 1, MAX_LABELS + 1));
    assert_eq!(labels(work, &work.commands[MAX_LABELS + 4]), "(further labels)");
    let last = &work.commands[MAX_COMMANDS];
    assert!(last.is_folded && last.guiltiest.as_ref().unwrap().index as usize == MAX_COMMANDS + 5);
    assert_eq!(counts(&trace)[MAX_COMMANDS], (String::new(), 1, 1));
    let mentions = |limit: usize| trace.gaps.iter().any(|gap| gap.contains(&limit.to_string()));
    assert!(mentions(MAX_COMMANDS) && mentions(MAX_LABELS), "{:?}", trace.gaps);
}
