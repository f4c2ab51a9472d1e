//! What users have kept from a release still works. `tests/released` has two traces of version 1, the
//! JSON report that the first release made of them, and three traces of version 2.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use ulpscope_tests::{Frame, Report, Run, Shader, repository, ulpscope};

use crate::frames::{assert_expected, assert_found};

fn stored(name: &str) -> PathBuf {
    repository("tests/released").join(name)
}

fn report(traces: &[PathBuf], options: &[&str]) -> String {
    let ended = ulpscope().arg("report").args(traces).args(options).output().unwrap();
    assert!(ended.status.success(), "{}", String::from_utf8_lossy(&ended.stderr));
    String::from_utf8(ended.stdout).unwrap()
}

fn old_traces() -> [PathBuf; 2] {
    ["light_length.ulpscope", "helper_four_callers.ulpscope"].map(stored)
}

/// Each field of `old` is in `new`, with a value of the same type or null.
fn assert_fields_kept(old: &Value, new: &Value, path: &str) {
    match (old, new) {
        (Value::Object(old), Value::Object(new)) => old.iter().for_each(|(name, value)| {
            let path = format!("{path}.{name}");
            assert_fields_kept(value, new.get(name).expect(&path), &path);
        }),
        (Value::Array(old), Value::Array(new)) => {
            old.iter().zip(new).for_each(|(old, new)| assert_fields_kept(old, new, path));
        }
        (Value::Null, _) | (_, Value::Null) => {}
        _ => assert_eq!(std::mem::discriminant(old), std::mem::discriminant(new), "{path}"),
    }
}

#[test]
fn old_traces_give_the_same_findings_in_the_same_fields() {
    let old: Value = serde_json::from_slice(&fs::read(stored("report.json")).unwrap()).unwrap();
    let new: Value = serde_json::from_str(&report(&old_traces(), &["--format", "json"])).unwrap();
    assert_fields_kept(&old, &new, "");
    assert_eq!([&new["summary"], &new["coverage"]], [&old["summary"], &old["coverage"]]);
    for index in 0..2 {
        for field in ["id", "kind", "severity", "message", "count", "effect", "advice", "proof"] {
            assert_eq!(new["findings"][index][field], old["findings"][index][field], "{field}");
        }
    }
}

#[test]
fn traces_of_version_2_keep_their_passes_relays_and_storage() {
    for name in ["taa_sharpen_nan", "atlas_varying", "hdr_target_inf"] {
        let (frame, trace) = (Frame::case(name, "frame.txt"), stored(&format!("{name}.ulpscope")));
        let json = report(&[trace], &["--format", "json"]);
        let report = Report(serde_json::from_str(&json).unwrap());
        assert_found(&frame, &report);
        assert_expected(&Frame::expectations(name), &frame, &report);
        if name == "taa_sharpen_nan" {
            let frames = &report.0["coverage"]["frames"];
            assert_eq!([&frames["audited"], &frames["seen"]], [6, 12]);
        }
    }
}

#[test]
fn an_old_baseline_accepts_the_findings_of_new_runs() {
    let shader = Run::shader(&Shader::case("light_length.bad.frag"));
    let frame = Run::frame(&Frame::case("helper_four_callers", "frame.txt"));
    let runs = [shader, frame].map(|run| run.audited().finish());
    let baseline = stored("report.json");
    let options = ["--baseline", baseline.to_str().unwrap(), "--fail-on", "warning"];
    let text = report(&runs.each_ref().map(|run| run.trace()), &options);
    assert!(text.contains("0 new, 0 worse, 2 unchanged, 0 no longer seen"), "{text}");
}

#[test]
fn the_example_in_the_manual_is_real_output() {
    let text = report(&old_traces()[..1], &[]);
    let (finding, _) = text.split_once("\n\n").unwrap();
    let page = fs::read_to_string(repository("docs/reports.md")).unwrap();
    assert!(page.contains(&format!("```\n{finding}\n```")), "{finding}");
}
