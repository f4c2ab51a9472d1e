//! The sentences on commands that the text, HTML and SARIF formats share.

use super::rows::Row;
use crate::decimal::{digits, percent};
use crate::report::model::{
    Command, Commands, Figures, Finding, Guilty, Linked, Pass, PushConstant,
};
use crate::report::value::{Number, Text, counted, grouped, join, name_of, some_of};
use crate::report::words::frequency;

/// The most resources of a command, push constants, and numbers of one of those, that are shown.
const MAX_RESOURCES: usize = 3;
const MAX_PUSH_CONSTANTS: usize = 8;
const MAX_VALUES: usize = 4;
/// More than one resource is named only within so many characters.
pub const SHORT_LIST: usize = 52;
/// A headroom above this is nothing to watch.
const AMPLE: f64 = 1e6;

pub const COLUMNS: [&str; 7] =
    ["command", "labels", "writes", "largest", "headroom", "error", "non-finite"];

/// The guilty commands, each in a few lines, and how many more there are.
pub fn guilty(finding: &Finding, most: usize) -> Vec<Vec<String>> {
    let Commands { guilty, unlisted, .. } = &finding.commands;
    let mut shown: Vec<_> = guilty.iter().take(most).map(|it| charge(finding, it)).collect();
    let more = (guilty.len() + unlisted.guilty - shown.len()) as u64;
    shown.extend((more > 0).then(|| vec![format!("and {}", counted(more, "more command"))]));
    shown
}

fn charge(finding: &Finding, guilty: &Guilty) -> Vec<String> {
    let Guilty { command, count, total, runs, push_constants, push_constants_frame, .. } = guilty;
    let mut place = place(command);
    if let Some(ordinal) = command.ordinal.filter(|_| !command.folded) {
        place += &format!(", the {} with this shader", nth(ordinal));
    }
    if !command.labels.is_empty() {
        place += &format!(", in \"{}\"", labels(command));
    }
    let in_runs =
        if *runs > 1 { format!(" in {} runs", grouped((*runs).into())) } else { String::new() };
    let facts = [
        frequency(finding.kind, *count, *total).map(|it| it + &in_runs),
        (!command.writes.is_empty()).then(|| format!("writes {}", writes(command))),
    ];
    let when = match *push_constants_frame {
        frame if frame == command.frame => String::new(),
        frame => format!(" in frame {frame}"),
    };
    let pushed: Vec<String> = push_constants.iter().map(push_constant).collect();
    let pushed = (!pushed.is_empty())
        .then(|| format!("push constants{when}: {}", some_of(&pushed, MAX_PUSH_CONSTANTS)));
    [place, join(facts.iter().flatten(), "; ")].into_iter().chain(pushed).collect()
}

/// "dispatch 131 of frame 2".
fn place(Command { command, index, frame, folded, .. }: &Command) -> String {
    let rest = if *folded { " and the later ones folded into it" } else { "" };
    format!("{command} {index} of frame {frame}{rest}")
}

fn nth(number: u32) -> String {
    let suffix = match (number % 100, number % 10) {
        (11..=13, _) => "th",
        (_, 1) => "st",
        (_, 2) => "nd",
        (_, 3) => "rd",
        _ => "th",
    };
    format!("{}{suffix}", grouped(number.into()))
}

fn labels(command: &Command) -> String {
    join(&command.labels, " > ")
}

fn writes(command: &Command) -> String {
    let lists = (2..=MAX_RESOURCES).map(|most| some_of(&command.writes, most));
    let longest = lists.take_while(|list| list.chars().count() <= SHORT_LIST).last();
    match (longest.unwrap_or_else(|| some_of(&command.writes, 1)), command.unknown_resources) {
        (known, false) => known,
        (known, true) if known.is_empty() => "(unknown)".to_owned(),
        (known, true) => format!("{known} and maybe more"),
    }
}

fn push_constant(PushConstant { name, values, .. }: &PushConstant) -> String {
    // An integer may be a set of bits, of which none is to be rounded away.
    let shown = |it: &Number| match it.0.fract() == 0.0 && it.0.abs() <= u32::MAX.into() {
        true => it.0.to_string(),
        false => it.digits(9),
    };
    let values: Vec<String> = values.iter().map(shown).collect();
    match &values[..] {
        [value] => format!("{name} = {value}"),
        _ => format!("{name} = ({})", some_of(&values, MAX_VALUES)),
    }
}

/// What is upstream and what is downstream, each under that name, where there is anything to say.
pub fn flows(finding: &Finding, most: usize) -> Vec<(&'static str, Vec<String>)> {
    let Commands { upstream, downstream, unlisted, flows_incomplete, .. } = &finding.commands;
    let lists = [
        ("upstream", upstream, unlisted.upstream),
        ("downstream", downstream, unlisted.downstream),
    ];
    let described = lists.map(|(name, list, unlisted)| {
        let mut lines: Vec<String> = list.iter().take(most).map(linked).collect();
        let more = (list.len() + unlisted - lines.len()) as u64;
        lines.extend((more > 0).then(|| format!("and {}", counted(more, "more command"))));
        if *flows_incomplete {
            let others = if lines.is_empty() { "not known" } else { "maybe others" };
            lines.push(format!("{others}, since some commands use memory that cannot be followed"));
        }
        (name, lines)
    });
    described.into_iter().filter(|(_, lines)| !lines.is_empty()).collect()
}

fn linked(Linked { command, non_finite }: &Linked) -> String {
    let mut text = match command.labels[..] {
        [] => place(command),
        _ => format!("\"{}\" ({} {})", labels(command), command.command, command.index),
    };
    if !command.writes.is_empty() {
        let what = if *non_finite > 0 { "NaN or Inf to " } else { "" };
        text += &format!(", which writes {what}{}", writes(command));
    }
    text
}

/// The cells of a row, under [`COLUMNS`]. `all` has the passes of the whole table.
pub fn cells(row: &Row, all: &[Pass]) -> [String; COLUMNS.len()] {
    let Figures { largest, headroom, worst_error, non_finite, invocations, .. } = row.figures;
    let (first, count) = (&row.passes[0].command, row.passes.len() as u64);
    let mut which = format!("{} {}", first.command, first.index);
    let (start, end) = (&all[0].command, &all[all.len() - 1].command);
    if (start.timeline, start.frame) != (end.timeline, end.frame) {
        which += &format!(" of frame {}", first.frame);
    }
    if start.timeline != end.timeline {
        which = format!("#{} {which}", first.timeline);
    }
    match count - 1 {
        0 if first.folded => which += " + later ones",
        0 => {}
        more => which += &format!(" + {}", grouped(more)),
    }
    let has_one_target = row.passes.iter().all(|pass| pass.command.writes == first.writes);
    let or_dash = |figure: Option<String>| figure.unwrap_or_else(|| "-".to_owned());
    [
        which,
        common_labels(row),
        if has_one_target { writes(first) } else { "...".to_owned() },
        or_dash(largest.map(|it| digits(it, 4))),
        or_dash(headroom.map(|it| if it > AMPLE { "ample".into() } else { digits(it, 3) + "x" })),
        or_dash(worst_error.map(error)),
        or_dash((invocations > 0).then(|| grouped(non_finite))),
    ]
}

/// As a share of the threshold, or above that as a multiple.
fn error(thresholds: f64) -> String {
    match thresholds {
        0.0 => "0".to_owned(),
        ..0.001 => "<0.1%".to_owned(),
        ..=1.0 => percent(thresholds),
        _ => digits(thresholds, 3) + "x",
    }
}

/// The outer labels that the passes of a row share, with dots for those that differ.
fn common_labels(row: &Row) -> String {
    let (own, all) =
        (&row.passes[0].command.labels, row.passes.iter().map(|it| &it.command.labels));
    let shared = |other: &Vec<Text>| own.iter().zip(other).take_while(|(a, b)| a == b).count();
    let common = &own[..all.clone().map(shared).min().unwrap_or(0)];
    let dots = all.clone().any(|labels| labels.len() > common.len()).then_some("...");
    join(common.iter().map(|label| &**label).chain(dots), " > ")
}

/// The severity of the worst finding that a row's passes are guilty of, or nothing.
pub fn guilt(row: &Row) -> String {
    row.severity().map(|severity| name_of(&severity)).unwrap_or_default()
}

/// How many commands there are, and whether the table has folded them.
pub fn extent(passes: &[Pass], rows: &[Row]) -> String {
    let commands = counted(passes.len() as u64, "command");
    match rows.len() < passes.len() {
        true => format!("{commands}, folded into {}", counted(rows.len() as u64, "row")),
        false => commands,
    }
}
