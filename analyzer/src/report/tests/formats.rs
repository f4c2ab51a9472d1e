use serde_json::json;

use super::*;
use crate::report::value::Number;

fn report() -> Report {
    let spirv = light();
    Fixture::new().ran(&spirv, [overflow(&spirv)]).report()
}

#[test]
fn json_has_the_fields_of_the_interface() {
    let (report, hash) = (json(&report()), ShaderHash::of(&light()).to_string());
    for (pointer, expected) in [
        ("/schema", json!(1)),
        ("/shaders/0/hash", json!(hash)),
        ("/shaders/0/status", json!("instrumented")),
        ("/shaders/0/reason", Value::Null),
        ("/findings/0/kind", json!("overflow")),
        ("/findings/0/severity", json!("warning")),
        ("/findings/0/count", json!(2500)),
        ("/findings/0/cause/shader", json!(hash)),
        ("/findings/0/cause/op", json!("length")),
        ("/findings/0/cause/file", json!("light.frag")),
        ("/findings/0/cause/line", json!(7)),
        ("/findings/0/effect/line", json!(9)),
        ("/findings/0/witness/operands", json!([[300.0, 400.0]])),
        ("/findings/0/witness/narrow", json!("Infinity")),
        ("/findings/0/witness/sink/narrow", json!("NaN")),
    ] {
        assert_eq!(report.pointer(pointer), Some(&expected), "{pointer}");
    }
}

#[test]
fn text_reads_like_a_compiler() {
    let causes = json(&report())["findings"][0]["highp_causes"].as_str().unwrap().to_owned();
    let text = render(&report(), Format::Text).replace(
        &crate::platform::quoted(&format!("highp_causes={causes}")),
        "highp_causes=CAUSES",
    );
    let text = text.replace(&ShaderHash::of(&light()).to_string(), "HASH");
    assert_eq!(text, include_str!("light.txt"), "\n{text}");
}

#[test]
fn notes_are_brief_and_the_hint_comes_once() {
    let body = format!(
        "void main() {{ float a = uv.x; {} color = vec4(sqrt(length(uv) - a)); }}",
        "a *= a;".repeat(30)
    );
    let spirv = compile("a.frag", &body).optimized().spirv;
    let notes = offsets(&spirv, "*").into_iter().map(|offset| {
        let mut note = Diagnosis { severity: Severity::Note, ..overflow(&spirv) };
        note.cause.offset = offset;
        note
    });
    let report = Fixture::new().ran(&spirv, notes.chain([overflow(&spirv)])).report();
    let text = render(&report, Format::Text);
    assert!(text.starts_with("warning[") && text.contains("length(in_location0)"), "{text}");
    assert!(
        text.matches("note[").count() == 1
            && text.contains("and 27 more places")
            && text.lines().count() < 70,
        "{text}"
    );
    assert_eq!(text.matches("glslc -g").count(), 1);
    assert_eq!(json(&report)["findings"][0]["cause"]["file"], Value::Null);
    let mut all = Vec::new();
    report.write(Format::Text, TextStyle { all: true, color: false }, &mut all).unwrap();
    assert_eq!(String::from_utf8(all).unwrap().matches("make `dist` highp").count(), 31);
}

#[test]
fn a_minified_line_is_cut_around_the_cause() {
    for length in [100, 3000] {
        let padding = "/* padding */".repeat(length);
        let body = LIGHT.replace("length(offset)", &format!("{padding}length(offset){padding}"));
        let spirv = compile("a.frag", &body).spirv;
        let text = render(&Fixture::new().ran(&spirv, [overflow(&spirv)]).report(), Format::Text);
        assert!(text.lines().all(|line| line.chars().count() < 400), "{text}");
        assert!(text.contains("length(offset)") && text.contains("a.frag:7"), "{text}");
    }
}

#[test]
fn a_module_that_cannot_be_read_still_has_its_findings() {
    let report = Fixture::new().ran(&[1, 2, 3], [overflow(&light())]).report();
    for format in [Format::Text, Format::Json, Format::Html, Format::Sarif] {
        assert!(render(&report, format).contains("the sum of squares is above 65504"));
    }
}

#[test]
fn no_control_character_or_markup_gets_through() {
    let report = hostile();
    let formats = [Format::Text, Format::Json, Format::Html, Format::Sarif];
    for text in formats.map(|format| render(&report, format)).into_iter().chain([report.summary()])
    {
        assert!(text.contains("onerror"));
        assert!(
            !text.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{202e}'),
            "{text}"
        );
    }
    assert!(!render(&report, Format::Html).contains("<img"));
    assert!(!json(&report)["findings"][0]["proof"].as_str().unwrap().contains("onerror"));
}

#[test]
fn sarif_places_a_finding_and_its_flow() {
    let log: Value = serde_json::from_str(&render(&report(), Format::Sarif)).unwrap();
    let (run, result) = (&log["runs"][0], &log["runs"][0]["results"][0]);
    assert_eq!((&log["version"], &result["level"]), (&json!("2.1.0"), &json!("warning")));
    assert_eq!(run["tool"]["driver"]["rules"][0]["id"], result["ruleId"]);
    let region = json!({
        "startLine": 7, "startColumn": 26, "endColumn": 40, "snippet": {"text": "length(offset)"}
    });
    let expected = json!({"artifactLocation": {"uri": "light.frag"}, "region": region});
    assert_eq!(result["locations"][0]["physicalLocation"], expected);
    let steps = result["codeFlows"][0]["threadFlows"][0]["locations"].as_array().unwrap();
    let lines =
        steps.iter().map(|step| &step["location"]["physicalLocation"]["region"]["startLine"]);
    assert_eq!(lines.collect::<Vec<_>>(), [7, 8, 9]);
}

#[test]
fn paths_become_uris() {
    let uri = crate::report::sarif::uri;
    assert_eq!(uri("./a b/c:d#.frag"), "a%20b/c%3Ad%23.frag");
    assert_eq!(uri("/src/\u{e9}.frag"), "file:///src/%C3%A9.frag");
    assert_eq!(uri("C:\\src\\a.hlsl"), "file:///C:/src/a.hlsl");
}

#[test]
fn numbers_keep_the_digits_that_are_asked_for() {
    let shown =
        [65504.0, 0.1 + 0.2, 1234.5678, -6.103_515_625e-5, 1e30, f64::NEG_INFINITY, f64::NAN];
    let expected = ["65504", "0.3", "1235", "-6.104e-5", "1e30", "-Inf", "NaN"];
    assert_eq!(shown.map(|value| Number(value).digits(4)), expected);
}
