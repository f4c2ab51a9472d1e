//! Which frames bind a twin, when it is compiled, and which cache gets it.

use std::fs;

use ulpscope_faulty_driver::{MODULE_LIMIT, PIPELINE_LOG};
use ulpscope_tests::{Driver, Finished, Frame, Run, Validation, finish_wrapped};
use ulpscope_trace::model::Stage;

use super::{assert_overflows, only, scenario, trace, whole};
use crate::frames::{assert_found, assert_says};

/// The run, and what the driver has logged.
fn watched(run: Run) -> (Finished, Vec<String>) {
    let log = tempfile::NamedTempFile::new().unwrap();
    let run = finish_wrapped(run.env(PIPELINE_LOG, log.path()), Driver::Lavapipe);
    (run, fs::read_to_string(log).unwrap().lines().map(String::from).collect())
}

/// For each bind, whether it was of a twin.
fn binds(log: &[String]) -> Vec<bool> {
    log.iter().filter_map(|line| line.strip_prefix("bind ")).map(|it| it == "audited").collect()
}

/// A frame has two passes. The second overflows in the frames for which `when` holds of `frame`.
fn two_passes(frames: u32, when: &str) -> Frame {
    let shader = |value: &str| {
        format!(
            "#version 450
        layout(push_constant) uniform Push {{ float number; }};
        layout(location = 0) in vec2 uv;
        layout(location = 0) out vec4 color;
        void main() {{ int frame = int(number); {value} }}"
        )
    };
    let pass = |name| {
        format!(
            "draw {name} vert=fullscreen.vert.spv frag={name}.frag.spv target=screen push=frame\n"
        )
    };
    let glow = format!(
        "mediump float x = {when} ? 300.0 : uv.x;\ncolor = vec4(x * x / 2e5); // <- cause\n"
    );
    Frame::new(&format!("frames {frames}\nimage screen rgba8 8 8\n{}{}", pass("sky"), pass("glow")))
        .glsl("sky.frag", &shader("color = vec4(uv * 0.5, 0.0, 1.0);"))
        .glsl("glow.frag", &shader(&glow))
}

#[test]
fn every_audits_whole_frames_and_finds_a_bug_of_either_parity() {
    for parity in [0, 1] {
        let frame = two_passes(100, &format!("frame > 9 && frame % 2 == {parity}"));
        let (run, log) = watched(Run::frame(&frame).set("every", 10).validated(Validation::System));
        let (report, binds) = (run.report(), binds(&log));
        assert_found(&frame, &report);
        assert!(run.complaints().is_empty(), "{}", run.stdout);
        assert!(binds.len() == 200 && binds.chunks(2).all(|passes| passes[0] == passes[1]));
        let audited = binds.iter().filter(|&&it| it).count() / 2;
        assert!(binds[..4] == [true; 4] && (11..=12).contains(&audited), "{binds:?}");
        let counts = &report.0["coverage"]["frames"];
        assert_eq!([&counts["seen"], &counts["audited"], &counts["forced"]], [100, audited, 0]);
        assert_says(&report.0["coverage"]["gaps"], &format!("saw {audited} of 100 frames"));
    }
}

#[test]
fn a_run_that_leaves_frames_out_is_never_clean() {
    let outcome = |every| {
        Run::frame(&two_passes(20, "false")).set("every", every).finish().report().0["summary"]["outcome"].clone()
    };
    assert_eq!([outcome(1), outcome(5)], ["clean", "partial"]);
}

#[test]
fn frames_outside_the_setting_bind_the_plain_pipelines() {
    let frame = two_passes(40, "frame == 30");
    let (run, log) = watched(Run::frame(&frame).set("frames", 30));
    assert_found(&frame, &run.report());
    // The first recording might have been meant for all frames, and the 29th for the next.
    let audited = binds(&log).into_iter().step_by(2).enumerate().filter(|it| it.1).map(|it| it.0);
    assert_eq!(Vec::from_iter(audited), [0, 29, 30]);
    assert!(trace(&run).gaps.is_empty());
}

#[test]
fn commands_outside_the_labels_bind_the_plain_pipelines() {
    let frame = two_passes(10, "frame == 9");
    let (run, log) = watched(Run::frame(&frame).set("labels", "glow"));
    assert_found(&frame, &run.report());
    assert_eq!(binds(&log)[2..], [false, true].repeat(9));
    assert!(trace(&run).gaps.is_empty());
}

#[test]
fn a_command_buffer_that_is_recorded_once_stays_audited_and_the_report_says_so() {
    let run = scenario("frames 20").set("every", 10).finish();
    assert_overflows(only(&whole(&run), Stage::Compute), 20 * 64);
    assert_says(&run.report().0["coverage"]["caveats"], "19 frames ran as slowly");
}

#[test]
fn a_twin_is_compiled_only_when_it_is_needed_and_outlives_its_layout() {
    let (run, log) =
        watched(scenario("late-use").set("cache", "off").validated(Validation::System));
    assert_eq!(log, ["compile plain", "compile plain", "compile audited", "bind audited"]);
    assert_overflows(&whole(&run).programs[0], 64);
}

#[test]
fn the_applications_cache_has_only_its_own_pipelines_and_ours_lasts() {
    let folder = tempfile::tempdir().unwrap();
    let (theirs, ours) = (folder.path().join("theirs"), folder.path().join("ours"));
    let compiles = || {
        let (_, log) =
            watched(scenario(&format!("cache {}", theirs.display())).set("cache", ours.display()));
        let first = |kind| log.iter().find_map(|line| line.strip_prefix(kind)).unwrap().to_owned();
        ["compile plain with cache ", "compile audited with cache "].map(first)
    };
    assert_eq!(compiles(), ["[]", "[]"]);
    assert_eq!(compiles(), ["[pp]", "[a]"]);
    let file = fs::read_dir(&ours).unwrap().next().unwrap().unwrap().path();
    fs::write(&file, [fs::read(&file).unwrap(), b"damage".to_vec()].concat()).unwrap();
    assert_eq!(compiles(), ["[pppp]", "[]"]);
}

#[test]
fn the_original_runs_when_the_driver_refuses_the_rewritten_shader() {
    for mode in ["audit", "heatmap"] {
        let run = finish_wrapped(
            scenario("frames 2").mode(mode).env(MODULE_LIMIT, "8000"),
            Driver::Lavapipe,
        );
        let report = run.report();
        assert_eq!((report.shaders().len(), report.count("skipped")), (1, 1), "{report}");
        assert_says(
            &report.shaders()[0]["reason"],
            "the driver refused the rewritten module (ERROR_OUT_OF_HOST_MEMORY)",
        );
    }
}
