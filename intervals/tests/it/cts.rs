//! Compares the WGSL rules with intervals computed by the WebGPU conformance test suite.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use flate2::read::GzDecoder;
use serde_json::Value;
use ulpscope_intervals::{Acceptance, Context, Format, Op, Operand, Rules};

fn vectors() -> PathBuf {
    let beside_checkout = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/cts-vectors");
    std::env::var_os("ULPSCOPE_CTS_VECTORS").map_or_else(beside_checkout, PathBuf::from)
}

fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        number => vec![number.as_f64().expect("a number")],
    }
}

fn operand<'a>(shape: &Value, values: &'a [f64]) -> Operand<'a> {
    match shape.as_array() {
        Some(columns) if columns[0].is_array() => {
            Operand::Matrix { columns: columns.len(), values }
        }
        Some(_) => Operand::Vector(values),
        None => Operand::Scalar(values[0]),
    }
}

/// The least value of the format that is not below `x`, found without the crate under test.
fn ceiling(format: Format, x: f64) -> f64 {
    match format {
        Format::F16 => {
            let gap = 2.0_f64.powi((x.abs().max(1e-9).log2().floor() as i32).max(-14) - 10);
            (x / gap).ceil() * gap
        }
        Format::F32 if f64::from(x as f32) < x => (x as f32).next_up().into(),
        Format::F32 => (x as f32).into(),
        _ => x,
    }
}

/// The ends of each run of values that the CTS accepts; `None` for any value.
fn expected(format: Format, entry: &Value) -> Option<Vec<f64>> {
    let ends = numbers(entry.get("any_of").or(entry.is_array().then_some(entry))?);
    Some(
        ends.chunks(2)
            .flat_map(|ends| [ceiling(format, ends[0]), -ceiling(format, -ends[1])])
            .collect(),
    )
}

fn actual(acceptance: &Acceptance) -> Option<Vec<f64>> {
    let Acceptance::Within(set) = acceptance else { return None };
    Some(set.intervals().iter().flat_map(|part| [part.lo, part.hi]).collect())
}

/// Describes how our answer differs from that of the CTS, if it does.
fn difference(case: &Value) -> Option<String> {
    let op: Op = case["op"].as_str().unwrap().parse().unwrap();
    let format: Format = case["type"].as_str().unwrap().parse().unwrap();
    let shapes = case["args"].as_array().unwrap();
    let values: Vec<_> = shapes.iter().map(numbers).collect();
    let operands: Vec<_> =
        shapes.iter().zip(&values).map(|(shape, values)| operand(shape, values)).collect();
    let ours: Vec<_> = Context::new(Rules::Wgsl, format)
        .accept(op, &operands)
        .unwrap()
        .iter()
        .map(actual)
        .collect();
    let theirs: Vec<_> =
        case["accept"].as_array().unwrap().iter().map(|entry| expected(format, entry)).collect();
    (ours != theirs)
        .then(|| format!("{op} {format} {}: ours {ours:?}, CTS {theirs:?}", case["args"]))
}

#[test]
fn accepts_exactly_what_the_cts_accepts() {
    assert!(
        vectors().is_dir(),
        "The CTS vectors are not in {}. Set ULPSCOPE_CTS_VECTORS to their folder, or leave this \
         test out with `scripts/test -- --skip cts::`.",
        vectors().display()
    );
    let (mut compared, mut differences) = (0, Vec::new());
    for name in ["f32", "f16", "abstract"] {
        let file = File::open(vectors().join(format!("{name}.jsonl.gz"))).unwrap();
        for line in BufReader::new(GzDecoder::new(file)).lines() {
            let case: Value = serde_json::from_str(&line.unwrap()).unwrap();
            let difference = difference(&case);
            if case.get("spec_differs").is_none() {
                compared += 1;
                differences.extend(difference);
            }
        }
    }
    // This goes past the test harness's capture, so that a run always says what it compared.
    writeln!(
        std::io::stderr(),
        "CTS comparison: {} of {compared} cases agree",
        compared - differences.len()
    )
    .unwrap();
    assert!(compared > 0 && differences.is_empty(), "{}", differences.join("\n"));
}
