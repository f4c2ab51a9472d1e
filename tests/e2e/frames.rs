//! Each bug of `shaders/frames` is found on its line, and its fixed twin is clean.

use serde_json::Value;
use ulpscope_tests::{Driver, Frame, Report, Run, repository};

fn audit(name: &str, frame: &Frame, driver: Driver) -> Report {
    let mut run = Run::frame(frame).on(driver).audited();
    if let Some((name, value)) = Frame::expectations(name)["set"].as_str().map(split_setting) {
        run = run.set(name, value);
    }
    run.finish().report()
}

fn split_setting(setting: &str) -> (&str, &str) {
    setting.split_once('=').expect("NAME=VALUE")
}

fn line_of(at: &Value) -> (&str, u64) {
    (at["file"].as_str().unwrap_or_default(), at["line"].as_u64().unwrap_or_default())
}

/// The first alarm is on a marked line, and no other line has one.
#[track_caller]
fn assert_found(frame: &Frame, report: &Report) {
    let (alarms, marked) = (report.alarms(), frame.marked("cause"));
    assert!(!alarms.is_empty(), "{report}");
    assert!(alarms.iter().all(|alarm| marked.contains(&line_of(&alarm["cause"]))), "{report}");
}

/// Holds a case to its marks and its `expect.json`, and gives its first finding.
fn check(name: &str) -> Value {
    let (frame, mut first) = (Frame::case(name, "frame.txt"), None);
    for driver in Driver::ALL.into_iter().filter(|&it| it == Driver::Lavapipe || !frame.needs_f16())
    {
        let report = audit(name, &frame, driver);
        assert_found(&frame, &report);
        first.get_or_insert(report.alarms()[0].clone());

        audit(name, &Frame::case(name, "fixed.txt"), driver).assert_clean();
        if repository("shaders/frames").join(name).join("half.txt").exists() {
            let half = Frame::case(name, "half.txt");
            assert_found(&half, &audit(name, &half, driver));
        }
    }
    first.unwrap()
}

#[test]
fn depth_overflow() {
    assert_eq!(check("depth_overflow")["effect"]["sink"], "depth");
}
