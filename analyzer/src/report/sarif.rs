//! The SARIF 2.1.0 format, for code scanning services and editors.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::model::{Change, Document, Finding, Location, Outcome, Pass};
use super::value::{join, name_of};
use super::work::rows::{Row, rows};
use super::{words, work};
use crate::diagnose::Kind;

const SCHEMA: &str =
    "https://docs.oasis-open.org/sarif/sarif/v2.1.0/errata01/os/schemas/sarif-schema-2.1.0.json";

/// Services limit the size of a log, so it has at most so many rows of passes, and so many commands
/// in each list of a result and in its message.
const MAX_ROWS: usize = 1001;
const MAX_LISTED: usize = 32;
const MAX_IN_MESSAGE: usize = 3;

pub fn log(document: &Document) -> Value {
    let kinds: BTreeSet<Kind> = document.findings.iter().map(|finding| finding.kind).collect();
    let rules: Vec<Value> = (kinds.iter())
        .map(|&kind| json!({"id": kind, "shortDescription": {"text": words::meaning(kind)}}))
        .collect();
    let results: Vec<Value> = (document.findings.iter())
        .map(|finding| result(document, finding, kinds.range(..finding.kind).count()))
        .collect();
    let mut run = json!({
        "tool": {"driver": {"name": "ulpscope", "version": document.version, "rules": rules}},
        "invocations": [invocation(document)],
        "columnKind": "unicodeCodePoints",
        "properties": {"summary": document.summary, "coverage": document.coverage},
    });
    run["properties"]["passes"] = rows(&document.passes, MAX_ROWS).iter().map(row).collect();
    run["results"] = results.into();
    let mut log = json!({"$schema": SCHEMA, "version": "2.1.0"});
    log["runs"] = vec![run].into();
    log
}

/// The row's first pass, with the figures of all its passes and their number.
fn row(row: &Row) -> Value {
    let finding = row.guiltiest.and_then(|pass| pass.finding.clone());
    let mut value = json!(Pass { figures: row.figures, finding, ..row.passes[0].clone() });
    value["commands"] = row.passes.len().into();
    value
}

/// An empty list of results reads as a pass, so what was not audited is said here.
fn invocation(document: &Document) -> Value {
    let audited = document.summary.outcome != Outcome::NothingAudited;
    let notification = |level, text: &str| json!({"level": level, "message": message(text)});
    let verdict = notification(if audited { "note" } else { "error" }, &words::verdict(document));
    let omissions = words::omissions(document, 10);
    let omissions = omissions.iter().map(|text| notification("warning", text));
    let notifications: Vec<Value> = [verdict].into_iter().chain(omissions).collect();
    json!({"executionSuccessful": audited, "toolExecutionNotifications": notifications})
}

fn result(document: &Document, finding: &Finding, rule: usize) -> Value {
    let cause = location(&finding.cause.at, Some(&finding.cause.label));
    let mut result = json!({
        "ruleId": finding.kind,
        "ruleIndex": rule,
        "level": finding.severity,
        "message": message(&explanation(document, finding)),
        "locations": [cause],
        "partialFingerprints": {"ulpscope/v1": finding.id},
        "occurrenceCount": finding.count.clamp(1, i32::MAX as u64),
        "properties": {"highp_causes": finding.highp_causes, "witness": finding.witness, "excuse": finding.excuse},
    });
    if let Value::Object(lists) = json!(finding.commands.shortened(MAX_LISTED)) {
        lists.into_iter().for_each(|(name, list)| result["properties"][name] = list);
    }
    let effect = finding.effect.iter().map(|effect| location(&effect.at, Some(&effect.label)));
    let contributors = finding.contributors.iter().map(|at| location(at, Some("this adds to it")));
    let calls = finding.cause.calls.iter().map(|at| location(at, Some(words::CALL)));
    let related = effect.clone().chain(calls.clone()).chain(contributors).enumerate().map(
        |(id, mut location)| {
            location["id"] = id.into();
            location
        },
    );
    result["relatedLocations"] = related.collect();
    if !finding.cause.calls.is_empty() {
        let frames =
            [cause.clone()].into_iter().chain(calls.clone()).map(|it| json!({"location": it}));
        result["stacks"] = json!([{"frames": frames.collect::<Vec<_>>()}]);
    }
    if finding.effect.is_some() {
        let steps = finding.path.iter().map(|at| location(at, None));
        let steps = [cause].into_iter().chain(calls).chain(steps).chain(effect);
        let steps: Vec<Value> = steps.map(|location| json!({"location": location})).collect();
        result["codeFlows"] = json!([{"threadFlows": [{"locations": steps}]}]);
    }
    if let Some(change) = finding.baseline {
        let state = if change == Change::Worse { "updated".to_owned() } else { name_of(&change) };
        result["baselineState"] = state.into();
    }
    result
}

fn explanation(document: &Document, finding: &Finding) -> String {
    let mut lines = vec![format!("{}: {}", finding.message, finding.cause.label)];
    lines.extend(
        finding.cause.calls.iter().map(|at| format!("In the call at {}", words::place(at))),
    );
    lines.extend(words::excuse(finding).map(|excuse| format!("Excuse: {excuse}")));
    lines.extend(finding.effect.iter().map(|effect| format!("Effect: {}", effect.label)));
    let how_often = words::frequency(finding.kind, finding.count, finding.total);
    lines.extend(how_often.map(|it| format!("Seen in {it}, in {}", words::whereabouts(finding))));
    let guilty = work::words::guilty(finding, MAX_IN_MESSAGE);
    lines.extend(guilty.iter().map(|lines| format!("Where: {}", join(lines, "; "))));
    let flows = work::words::flows(finding, MAX_IN_MESSAGE);
    lines.extend(flows.iter().map(|(name, all)| format!("Commands {name}: {}", join(all, "; "))));
    if finding.devices_disagree {
        let devices = finding.devices.iter().map(|on| words::on_device(document, on));
        lines.push(format!("Devices disagree: {}", join(devices, "; ")));
    }
    lines.extend(finding.advice.iter().map(|advice| format!("Help: {advice}")));
    join(lines.iter().map(|line| format!("{}.", line.trim_end_matches('.'))), "\n")
}

/// SARIF reads braces as placeholders and brackets as links.
fn message(text: &str) -> Value {
    let text = text.replace('{', "{{").replace('}', "}}");
    json!({"text": text.replace("](", "] (")})
}

fn location(at: &Location, label: Option<&str>) -> Value {
    let name = at.function.as_deref().unwrap_or(&at.expression);
    let mut location = json!({
        "physicalLocation": physical_location(at),
        "logicalLocations": [{
            "name": name,
            "fullyQualifiedName": format!("{}::{name}", at.shader),
            "kind": if at.function.is_some() { "function" } else { "variable" },
        }],
    });
    let code = at.rebuilt.then(|| format!("`{}`", at.expression));
    let text = join(code.as_deref().into_iter().chain(label), ": ");
    if !text.is_empty() {
        location["message"] = message(&text);
    }
    location
}

/// Services want a file for every result, so a module without one stands under its hash.
fn physical_location(at: &Location) -> Value {
    let (Some(file), Some(line)) = (&at.file, at.line) else {
        let uri = format!("{}.spv", at.shader);
        let region = json!({"byteOffset": u64::from(at.offset) * 4});
        return json!({"artifactLocation": {"uri": uri}, "region": region});
    };
    let mut region = json!({"startLine": line});
    if let Some(column) = at.column {
        region["startColumn"] = column.into();
        region["endColumn"] = (column as usize + at.expression.chars().count()).into();
        region["snippet"] = json!({"text": at.expression});
    }
    json!({"artifactLocation": {"uri": uri(file)}, "region": region})
}

/// A path as a URI reference: relative if it is, and otherwise a `file` URI.
pub fn uri(path: &str) -> String {
    let path = path.replace('\\', "/");
    let (prefix, rest) = match path.as_bytes() {
        [drive, b':', b'/', ..] if drive.is_ascii_alphabetic() => {
            (format!("file:///{}", &path[..2]), &path[2..])
        }
        [b'/', ..] => ("file://".to_owned(), &path[..]),
        _ => (String::new(), path.trim_start_matches("./")),
    };
    rest.bytes().fold(prefix, |uri, byte| match byte {
        b'/' | b'-' | b'.' | b'_' | b'~' => format!("{uri}{}", byte as char),
        _ if byte.is_ascii_alphanumeric() => format!("{uri}{}", byte as char),
        _ => format!("{uri}%{byte:02X}"),
    })
}
