//! The text format, in the manner of rustc's diagnostics.

mod passes;

use std::collections::BTreeMap;
use std::io::{self, Write};

use annotate_snippets::{Annotation, AnnotationKind, Element, Group, Level, Renderer, Snippet};
use rayon::prelude::*;

use super::model::{AtSink, Change, Document, Finding, Location, Outcome, Witness};
use super::value::{Number, Text, counted, first, join, name_of, some_of};
use super::{TextStyle, words, work};
use crate::diagnose::Severity;

/// Without `--all`: findings in brief, contributors of a finding, and shaders named for an omission.
const MAX_BRIEF: usize = 12;
const MAX_CONTRIBUTORS: usize = 3;
const MAX_NAMED: usize = 3;
/// Without `--all`: the commands in each list of a finding.
const MAX_LISTED: usize = 3;
const MAX_IN_SUMMARY: usize = 5;
/// A command names every variant of a shader, and there may be hundreds.
const MAX_COMMAND: usize = 800;
/// Code is shortened before it gets here, so the renderer need never cut a line.
const WIDTH: usize = 600;

pub fn write(document: &Document, style: TextStyle, out: &mut impl Write) -> io::Result<()> {
    let renderer = if style.color { Renderer::styled() } else { Renderer::plain() };
    let renderer = renderer.term_width(WIDTH);
    let (full, brief): (Vec<&Finding>, Vec<&Finding>) =
        document.findings.iter().partition(|finding| style.all || finding.needs_attention());
    let rendered: Vec<String> = full
        .par_iter()
        .map(|finding| renderer.render(&[in_full(document, finding, style.all)]))
        .collect();
    for finding in rendered {
        writeln!(out, "{finding}\n")?;
    }
    let has_run = |it: &&Finding| {
        document.shaders.iter().any(|shader| {
            shader.audited && it.occurrences.iter().any(|at| at.shader == shader.hash)
        })
    };
    let (ran, idle): (Vec<&Finding>, Vec<_>) =
        brief.iter().copied().partition(|it| it.severity > Severity::Note || has_run(it));
    let groups = alike(&ran);
    for group in groups.iter().take(MAX_BRIEF) {
        writeln!(out, "{}", renderer.render(&[Group::with_title(title(group[0]))]))?;
        for at in group.iter().take(MAX_NAMED).map(|it| &it.cause.at) {
            writeln!(out, " --> {}: {}", words::place(at), first(&at.expression, 100))?;
        }
        if group.len() > MAX_NAMED {
            writeln!(out, " --> and {}", counted((group.len() - MAX_NAMED) as u64, "more place"))?;
        }
        if let Some(excuse) = words::excuse(group[0]) {
            writeln!(out, "  = excuse: {excuse}")?;
        }
    }
    if !idle.is_empty() {
        writeln!(out, "... and {} on shaders that never ran", counted(idle.len() as u64, "note"))?;
    }
    match groups.iter().skip(MAX_BRIEF).map(Vec::len).sum::<usize>() {
        _ if brief.is_empty() => {}
        0 => writeln!(out, "(`--all` shows these in full)\n")?,
        more => writeln!(out, "... and {more} more (`--all` shows every finding in full)\n")?,
    }
    passes::write(&document.passes, style.all, out)?;
    writeln!(out, "{}", renderer.render(&[conclusion(document, style.all)]))
}

/// The findings that would be given the same sentence, in the order of the first of each.
fn alike<'a>(findings: &[&'a Finding]) -> Vec<Vec<&'a Finding>> {
    let (mut groups, mut indices) = (Vec::<Vec<_>>::new(), BTreeMap::new());
    for &it in findings {
        let sentence =
            (it.severity, it.kind, &it.message, it.baseline, it.excuse.as_ref().map(|it| it.name));
        let index = *indices.entry(sentence).or_insert(groups.len());
        groups.resize_with(groups.len().max(index + 1), Vec::new);
        groups[index].push(it);
    }
    groups
}

pub fn summary(document: &Document) -> String {
    let alarms: Vec<&Finding> =
        document.findings.iter().filter(|it| it.needs_attention()).collect();
    let mut lines: Vec<String> = (alarms.iter().take(MAX_IN_SUMMARY))
        .map(|finding| {
            let (severity, kind) = (name_of(&finding.severity), name_of(&finding.kind));
            let at = &finding.cause.at;
            let code =
                if at.rebuilt { format!(": {}", first(&at.expression, 48)) } else { String::new() };
            format!("{severity}[{kind}]: {} ({}{code})", finding.message, words::place(at))
        })
        .collect();
    if alarms.len() > MAX_IN_SUMMARY {
        lines.push(format!("... and {} more", alarms.len() - MAX_IN_SUMMARY));
    }
    lines.push(words::shaders(document));
    let mut omissions = words::omissions(document, 1);
    // The caveats come last, and concern lists that a summary does not have.
    omissions.truncate(omissions.len() - document.coverage.caveats.len());
    let shown = omissions.iter().take(document.coverage.gaps.len() + MAX_NAMED);
    lines.extend(shown.map(|text| format!("not covered: {text}")));
    lines.push(words::verdict(document));
    join(lines.iter().map(|line| format!("ulpscope: {line}")), "\n")
}

fn title(finding: &Finding) -> annotate_snippets::Title<'_> {
    let level = match finding.severity {
        Severity::Error => Level::ERROR,
        Severity::Warning => Level::WARNING,
        Severity::Note => Level::NOTE,
    };
    let change = match finding.baseline {
        Some(Change::New) => " (new)",
        Some(Change::Worse) => " (worse than in the baseline)",
        Some(Change::Unchanged) => " (as in the baseline)",
        None => "",
    };
    level.primary_title(format!("{}{change}", finding.message)).id(name_of(&finding.kind))
}

fn in_full<'a>(document: &Document, finding: &'a Finding, all: bool) -> Group<'a> {
    let note = |topic: &'static str, text: String| Level::NOTE.with_name(topic).message(text);
    let mut group = title(finding).elements(excerpts(finding));
    let how_often = words::frequency(finding.kind, finding.count, finding.total);
    let how_often = how_often.map(|it| format!("{it}, ")).unwrap_or_default();
    group = group.element(note("seen", format!("{how_often}in {}", words::whereabouts(finding))));
    group = group
        .elements(finding.may_be_hidden.then(|| note("hidden", words::MAY_BE_HIDDEN.to_owned())));
    let elsewhere = words::other_places(finding);
    if !elsewhere.is_empty() {
        group = group.element(note("also at", some_of(&elsewhere, MAX_NAMED)));
    }
    let most = if all { usize::MAX } else { MAX_LISTED };
    let guilty = work::words::guilty(finding, most);
    if !guilty.is_empty() {
        group = group.element(note("where", join(guilty.iter().map(|it| join(it, "\n  ")), "\n")));
    }
    let flows = work::words::flows(finding, most).into_iter();
    group = group.elements(flows.map(|(name, lines)| note(name, join(lines, "\n"))));
    if let Some(witness) = &finding.witness {
        group = group.element(note("example", example(finding, witness)));
    }
    if let Some(range) = finding.cause.range {
        group = group.element(note("range", format!("{} at the cause", words::range(range))));
    }
    group = group.elements(words::excuse(finding).map(|it| note("excuse", it)));
    if finding.devices_disagree {
        let devices = finding.devices.iter().map(|on| words::on_device(document, on));
        group = group.element(note("devices disagree", join(devices, "\n")));
    }
    let proof = finding.proof.as_deref().map(|command| {
        let elsewhere = "the command is long; the HTML and JSON formats have it";
        let command = if command.len() > MAX_COMMAND { elsewhere } else { command };
        format!("{}:\n{command}", words::purpose_of_proof(finding))
    });
    let help = finding.advice.iter().map(Text::to_string).chain(proof);
    group.elements(help.map(|text| Level::HELP.message(text)))
}

fn example(finding: &Finding, witness: &Witness) -> String {
    let show = |number: Number| words::number(finding, number);
    let at_sink = |AtSink { reference, narrow }: &AtSink| {
        format!("at the effect: {} in place of {}", show(*narrow), show(*reference))
    };
    let lines = [
        Some(words::invocation(witness)),
        words::operation(finding, witness),
        words::allowed(finding, witness).map(|allowed| format!("allowed: {allowed}")),
        witness.sink.as_ref().map(at_sink),
    ];
    join(lines.iter().flatten(), "\n")
}

/// A piece of code to underline.
struct Mark<'a> {
    at: &'a Location,
    label: String,
    kind: AnnotationKind,
}

impl<'a> Mark<'a> {
    fn annotation(&self, line_start: usize) -> Annotation<'a> {
        let focus = &self.at.focus;
        self.kind.span(line_start + focus.start..line_start + focus.end).label(self.label.clone())
    }

    fn shares_line_with(&self, other: &Mark) -> bool {
        let (a, b) = (self.at, other.at);
        (&a.file, a.line, &a.code) == (&b.file, b.line, &b.code)
    }
}

/// The cause, its calls, its contributors and the effect, with one excerpt per line of code.
fn excerpts(finding: &Finding) -> Vec<Element<'_>> {
    let context = |at, label: &str| Mark { at, label: label.into(), kind: AnnotationKind::Context };
    let cause = context(&finding.cause.at, &finding.cause.label);
    let mut marks = vec![Mark { kind: AnnotationKind::Primary, ..cause }];
    marks.extend(finding.cause.calls.iter().map(|at| context(at, words::CALL)));
    let most = marks.len() + MAX_CONTRIBUTORS;
    for at in &finding.contributors {
        let mark = context(at, "this adds to it");
        if marks.len() < most && !marks.iter().any(|it| it.shares_line_with(&mark)) {
            marks.push(mark);
        }
    }
    marks.extend(finding.effect.iter().map(|effect| context(&effect.at, &effect.label)));
    let mut lines: Vec<Vec<Mark>> = Vec::new();
    for mark in marks {
        match lines.iter_mut().find(|line| line[0].shares_line_with(&mark)) {
            Some(line) => line.push(mark),
            None => lines.push(vec![mark]),
        }
    }
    if lines.iter().all(|marks| marks[0].at.rebuilt) {
        return vec![rebuilt_excerpt(&Vec::from_iter(lines.iter().map(Vec::as_slice))).into()];
    }
    lines.iter().map(|marks| excerpt(marks)).collect()
}

/// Rebuilt statements have no line numbers, so comments say where they are.
fn rebuilt_excerpt<'a>(lines: &[&[Mark<'a>]]) -> Snippet<'a, Annotation<'a>> {
    let mut last = lines[0][0].at;
    let mut code = format!("// {} (rebuilt from SPIR-V)\n", words::place(last));
    code.extend(last.definitions.iter().map(|definition| format!("{definition}\n")));
    let mut annotations = Vec::new();
    for marks in lines {
        let at = marks[0].at;
        match (&at.function, at.line) {
            _ if at.shader != last.shader => code += &format!("// {}\n", words::place(at)),
            (_, Some(_)) if at.line != last.line => code += &format!("// {}\n", words::place(at)),
            (Some(function), None) if at.function != last.function => {
                code += &format!("// in {function}\n");
            }
            _ => {}
        }
        annotations.extend(marks.iter().map(|mark| mark.annotation(code.len())));
        code += &format!("{}\n", at.code);
        last = at;
    }
    code.pop();
    Snippet::source(code).line_numbering(false).fold(false).annotations(annotations)
}

fn excerpt<'a>(marks: &[Mark<'a>]) -> Element<'a> {
    let at = marks[0].at;
    if at.code.is_empty() {
        let labels = join(marks.iter().map(|mark| &mark.label), "; ");
        let text = format!("{}, word {}: {labels}", words::place(at), at.offset);
        return Level::NOTE.with_name("at").message(text).into();
    }
    if at.line.is_none() {
        return rebuilt_excerpt(&[marks]).path("SPIR-V").into();
    }
    let file = at.file.as_ref().map_or_else(|| at.shader.clone(), Text::to_string);
    Snippet::source(format!("{}{}", at.code, if at.rebuilt { " // rebuilt" } else { "" }))
        .path(file)
        .line_start(at.line.unwrap_or(1) as usize)
        .annotations(marks.iter().map(|mark| mark.annotation(0)))
        .into()
}

fn conclusion(document: &Document, all: bool) -> Group<'static> {
    let note = |topic: &'static str, text: String| Level::NOTE.with_name(topic).message(text);
    let level = match document.summary.outcome {
        Outcome::Clean => Level::NOTE,
        _ if document.summary.errors > 0 => Level::ERROR,
        _ => Level::WARNING,
    };
    let mut lines = vec![note("shaders", words::shaders(document))];
    if document.coverage.audited > 0 {
        lines.push(note("checked", words::work_done(document)));
    }
    let omissions = words::omissions(document, if all { usize::MAX } else { MAX_NAMED });
    let shown = if all { omissions.len() } else { omissions.len().min(MAX_BRIEF) };
    lines.extend(omissions[..shown].iter().map(|text| note("not covered", text.clone())));
    if shown < omissions.len() {
        let more = counted((omissions.len() - shown) as u64, "more reason");
        lines.push(note("not covered", format!("{more} (`--all` lists them)")));
    }
    lines.extend(document.devices.iter().map(|device| note("device", words::device(device))));
    let disputed = document.findings.iter().filter(|finding| finding.devices_disagree).count();
    if disputed > 0 {
        lines.push(note("devices disagree", format!("on {}", counted(disputed as u64, "finding"))));
    }
    lines.extend(document.baseline.iter().map(|it| note("baseline", words::comparison(it))));
    lines.extend(words::line_hints(document).into_iter().map(|hint| Level::HELP.message(hint)));
    level.with_name("result").primary_title(words::verdict(document)).elements(lines)
}
