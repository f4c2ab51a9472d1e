use std::ops::Range;

use serde_json::json;
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::work::{Command, Figures, Flow, Port, Resource, Run, Work};

use super::*;
use crate::diagnose::{Guilt, Whereabouts, WorstRun};

const TEXTURE: Port = Port::Descriptor { set: 0, binding: 0 };

/// Draws of program 0, each of which reads what the one before wrote. Draw `n` stores `10^(n % 5)`
/// in an f16 image that has the name of its label.
pub fn chain(length: u32, label: impl Fn(u32) -> String) -> Work {
    let (mut work, port) = (Work::default(), Port::Color(0));
    let format = Some(ColorTarget { encoding: Encoding::Float, bits: [16; 4] });
    for command in 0..length {
        work.labels.push(label(command));
        work.resources.push(Resource { name: Some(label(command)), format, ..Resource::default() });
        let (call, writes) = (label(command), vec![(port, command)]);
        let first = Run { index: command, ordinals: vec![command], call, writes, ..Run::default() };
        let (labels, programs) = (vec![command], vec![0]);
        work.commands.push(Command { labels, programs, first, ..Command::default() });
        work.flows.push(Flow::Reads { command, port: TEXTURE, contents: command });
        work.flows.push(Flow::Writes { command, port, contents: command + 1 });
        let largest = 10f32.powi(command as i32 % 5).to_bits();
        work.figures.push(Figures { command, runs: 1, count: 64, largest, ..Figures::default() });
    }
    work
}

pub fn guilty(commands: Range<u32>) -> Whereabouts {
    let guilt = |command| {
        let worst_run = WorstRun { index: command, count: 8, total: 64, frame: 0 };
        Guilt { command, count: 8, total: 64, runs: 1, worst_run, ..Guilt::default() }
    };
    Whereabouts { commands: commands.map(guilt).collect(), reads: vec![TEXTURE], ..<_>::default() }
}

pub fn on_chain(length: u32, commands: Range<u32>) -> Fixture {
    let spirv = light();
    let diagnosis = Diagnosis { whereabouts: guilty(commands), ..overflow(&spirv) };
    (Fixture::new().configured(|device| device.work = chain(length, |it| format!("pass{it}"))))
        .ran(&spirv, [diagnosis])
}

#[test]
fn long_lists_are_cut_and_say_so() {
    let report = on_chain(1200, 0..1100).report();
    let finding = &json(&report)["findings"][0];
    assert_eq!(finding["where"].as_array().unwrap().len(), 1024);
    assert_eq!(finding["unlisted"], json!({"where": 76, "upstream": 75, "downstream": 175}));
    assert!(json(&report)["passes"][1099]["finding"].is_string());
    for (format, more) in [(Format::Text, 97), (Format::Html, 94), (Format::Sarif, 97)] {
        assert!(render(&report, format).contains(&format!("and 1,0{more} more commands")));
    }
}

#[test]
fn commands_with_nothing_in_common_are_folded_around_the_guilty_and_the_tightest() {
    let text = render(&on_chain(1200, 777..778).report(), Format::Text);
    let rows = text.lines().filter(|line| line.starts_with("  draw "));
    let rows: Vec<Vec<&str>> = rows.map(|row| row.split_whitespace().collect()).collect();
    let size = |row: &Vec<&str>| match row[2] {
        "+" => row[3].replace(',', "").parse::<u32>().unwrap() + 1,
        _ => 1,
    };
    assert_eq!((rows.len(), rows.iter().map(size).sum()), (41, 1200), "{text}");
    let mut single = rows.iter().filter(|row| size(row) == 1);
    assert_eq!(single.next_back().map(|row| (row[2], row[9])), Some(("pass777", "warning")));
    assert!(single.all(|row| row[4] == "10000"), "{text}");
}

#[test]
fn places_are_counted_in_english() {
    for (command, nth) in [(0, "1st"), (10, "11th"), (20, "21st"), (102, "103rd"), (111, "112th")] {
        let text = render(&on_chain(120, command..command + 1).report(), Format::Text);
        assert!(text.contains(&format!("draw {command} of frame 0, the {nth} with")), "{text}");
    }
}

#[test]
fn a_run_that_may_be_innocent_is_not_given_as_the_guilty_one() {
    let mut fixture = on_chain(1, 0..1).configured(|device| {
        let all = &mut device.work.figures;
        all[0].runs = 9;
        all.extend([(1, 8), (2, 50)].map(|(key, count)| Figures { key, count, ..<_>::default() }));
    });
    let worst_run = &mut fixture.audits[0].diagnoses[0].whereabouts.commands[0].worst_run;
    (worst_run.frame, worst_run.index) = (7, 3);
    let guilty = &findings(fixture)[0]["where"][0];
    assert_eq!([&guilty["frame"], &guilty["index"], &guilty["push_constants_frame"]], [7, 3, 0]);
    assert_eq!(guilty["ordinal"], Value::Null);
}

#[test]
fn the_commands_of_two_devices_stay_apart() {
    let spirv = light();
    let diagnosis = Diagnosis { whereabouts: guilty(1..2), ..overflow(&spirv) };
    let other = |device: &mut Device| device.work = chain(3, |it| format!("other{it}"));
    let report =
        json(&on_chain(2, 0..0).on("other").configured(other).ran(&spirv, [diagnosis]).report());
    let finding = &report["findings"][0];
    let lists = ["upstream", "where", "downstream"].map(|list| &finding[list][0]["labels"][0]);
    assert_eq!(lists, ["other0", "other1", "other2"]);
    assert_eq!(report["passes"][3]["finding"], finding["id"]);
}

#[test]
fn only_what_can_hide_a_finding_makes_an_audit_partial() {
    type Change = fn(&mut Work);
    let cases: [(Change, &str, &str); 4] = [
        (|work| work.commands[0].has_unknown_resources = true, "clean", "not all reads and writes"),
        (|work| work.commands[0].is_uncounted = true, "partial", "could not be told"),
        (|work| work.figures[0].unplaced = 1, "clean", "a few incidents"),
        (|work| work.figures[0].unplaced = 32, "partial", "too many kinds of incident"),
    ];
    for (change, outcome, words) in cases {
        let mut fixture = on_chain(2, 0..0).configured(|device| change(&mut device.work));
        fixture.audits[0].diagnoses.clear();
        let report = fixture.report();
        assert_eq!(json(&report)["summary"]["outcome"], outcome);
        for format in [Format::Text, Format::Json, Format::Html, Format::Sarif] {
            assert!(render(&report, format).contains(words), "{words}");
        }
    }
    let unknown =
        on_chain(2, 0..1).configured(|it| it.work.commands[1].has_unknown_resources = true);
    assert!(render(&unknown.report(), Format::Text).contains("upstream: not known, since"));
}
