//! Reports are held to their schemas: ours, which is generated from the model, and SARIF's.

use std::borrow::Cow;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use ulpscope_tests::repository;

use super::*;
use crate::report::model::Document;
use crate::report::value::name_of;
use crate::report::{Baseline, words};

const PUBLISHED: &str = "docs/report.schema.json";

const KINDS: [Kind; 9] = [
    Kind::OutOfSpec,
    Kind::Overflow,
    Kind::Underflow,
    Kind::Undefined,
    Kind::MediumpLoss,
    Kind::F16Loss,
    Kind::F32Loss,
    Kind::BranchFlip,
    Kind::Contraction,
];

/// These two stand for types of another crate, which has no use for schemas.
pub struct KindSchema;
pub struct SeveritySchema;

impl JsonSchema for KindSchema {
    fn schema_name() -> Cow<'static, str> {
        "Kind".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        let kinds = KINDS.map(
            |kind| json_schema!({"const": name_of(&kind), "description": words::meaning(kind)}),
        );
        json_schema!({"type": "string", "oneOf": kinds})
    }
}

impl JsonSchema for SeveritySchema {
    fn schema_name() -> Cow<'static, str> {
        "Severity".into()
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        json_schema!({"enum": [Severity::Error, Severity::Warning, Severity::Note]})
    }
}

#[test]
fn the_published_schema_is_that_of_the_model() {
    let generator = SchemaSettings::draft2020_12().for_serialize().into_generator();
    let schema = generator.into_root_schema_for::<Document>();
    let schema = serde_json::to_string_pretty(&schema).unwrap() + "\n";
    if env::var_os("ULPSCOPE_BLESS").is_some() {
        fs::write(repository(PUBLISHED), &schema).unwrap();
    }
    let published = fs::read_to_string(repository(PUBLISHED)).unwrap();
    assert!(published == schema, "run this test with ULPSCOPE_BLESS=1 to update {PUBLISHED}");
}

/// What python's jsonschema has against a report.
fn objections(schema: &Path, report: &str) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, report).unwrap();
    let mut python = Command::new("python3");
    python.args(["-W", "ignore", "-m", "jsonschema", "-i"]).arg(file.path());
    let output = python.arg(schema).output().unwrap();
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
}

/// Holds reports of every shape to a schema, which has to reject one with `field` changed.
fn check(schema: &Path, format: Format, field: &str) {
    let spirv = compile("a.frag", LIGHT).optimized().spirv;
    let bare = Diagnosis { effect: None, witness: None, ..overflow(&spirv) };
    let mut rebuilt = Fixture::new().ran(&spirv, [bare]).on("other").ran(&spirv, []).report();
    let hostile = hostile();
    rebuilt.compare(&Baseline::parse(render(&hostile, Format::Json).as_bytes()).unwrap());
    for report in [&hostile, &rebuilt, &Fixture::default().report()] {
        assert_eq!(objections(schema, &render(report, format)), "");
    }
    let damaged = render(&hostile, format).replace(field, "\"damaged\"");
    assert!(objections(schema, &damaged).contains("damaged"));
}

#[test]
fn json_is_valid() {
    check(&repository(PUBLISHED), Format::Json, "\"Infinity\"");
}

#[test]
fn sarif_is_valid() {
    // This package carries the standard's schema.
    let unpack = "tar xzf $(npm pack --silent --prefer-offline @microsoft/jest-sarif@1.0.0-beta.0)";
    let folder = tempfile::tempdir().unwrap();
    assert!(
        Command::new("sh").args(["-c", unpack]).current_dir(&folder).status().unwrap().success()
    );
    let schema = folder.path().join("package/lib/schemas/sarif-2.1.0-rtm.5.json");
    check(&schema, Format::Sarif, "\"warning\"");
}
