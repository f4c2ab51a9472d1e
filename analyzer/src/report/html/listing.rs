//! Each shader's code, annotated per line with what was sampled there and with its findings.

use std::cmp::Reverse;

use rayon::prelude::*;
use rustc_hash::FxHashMap;
use ulpscope_trace::model::ShaderText;

use crate::diagnose::Seen;
use crate::report::model::{Document, Finding};
use crate::report::value::{Number, Text, first};
use crate::report::words;
use crate::source::{Row, Source};

/// Lines in all listings together, which keeps the page quick; and the least that one gets.
const MAX_LINES: usize = 30_000;
const MIN_LINES: usize = 12;
/// Lines that are kept on each side of a finding's, when a listing is shortened.
const CONTEXT: usize = 2;
const MAX_LINE_CHARS: usize = 300;

/// What a listing is made from.
#[derive(Default)]
pub struct Subject {
    pub spirv: Vec<u32>,
    pub text: Option<ShaderText>,
    pub seen: Vec<Seen>,
}

pub struct Listing<'a> {
    pub lines: Vec<Line<'a>>,
    pub rebuilt: bool,
    /// How many lines were left out.
    pub omitted: usize,
    pub findings: Vec<&'a Finding>,
    /// The rank of the shader's most important finding; `usize::MAX` without one.
    pub first_finding: usize,
}

#[derive(Default)]
pub struct Line<'a> {
    pub file: Option<Text>,
    pub number: Option<u32>,
    pub code: Text,
    /// Lines were left out before this one.
    pub after_gap: bool,
    sampled: Option<Seen>,
    /// The findings that are caused here, with the offsets of their causes.
    pub findings: Vec<(u32, &'a Finding)>,
}

impl Line<'_> {
    pub fn range(&self) -> String {
        self.sampled.map(|seen| words::range(seen.range.map(Number))).unwrap_or_default()
    }

    fn relative_error(&self) -> f64 {
        self.sampled.map_or(0.0, |seen| seen.relative_error)
    }

    pub fn error(&self) -> String {
        match self.relative_error() {
            0.0 => String::new(),
            error if error.is_finite() => format!("{}%", Number(error * 100.0).digits(2)),
            _ => "lost".to_owned(),
        }
    }

    /// From 0, for about one rounding in fp16, to 3.
    pub fn heat(&self) -> usize {
        [0.002, 0.02, 0.2].partition_point(|&step| step <= self.relative_error())
    }
}

/// A finding's rank, the offset of its cause in one shader, and itself.
type Mark<'a> = (usize, u32, &'a Finding);

/// One per shader, in the document's order.
pub fn listings<'a>(document: &'a Document, subjects: &[Subject]) -> Vec<Listing<'a>> {
    let mut marks: FxHashMap<&str, Vec<Mark>> = FxHashMap::default();
    for (rank, finding) in document.findings.iter().enumerate() {
        for at in &finding.occurrences {
            marks.entry(&at.shader).or_default().push((rank, at.offset, finding));
        }
    }
    let most = (MAX_LINES / (document.coverage.audited as usize).max(1)).max(MIN_LINES);
    let shaders = document.shaders.par_iter().zip(subjects);
    shaders
        .map(|(shader, subject)| {
            let marks = marks.get(&*shader.hash).map_or(&[][..], Vec::as_slice);
            let listed = shader.audited || !marks.is_empty();
            listing(
                listed.then(|| Source::with_text(&subject.spirv, subject.text.as_ref())).flatten(),
                &subject.seen,
                marks,
                most,
            )
        })
        .collect()
}

fn listing<'a>(
    source: Option<Source>,
    seen: &[Seen],
    marks: &[Mark<'a>],
    most: usize,
) -> Listing<'a> {
    let offsets = seen.iter().map(|seen| seen.offset).chain(marks.iter().map(|mark| mark.1));
    let offsets: Vec<u32> = offsets.collect();
    let rows = source.map(|source| source.listing(&offsets)).unwrap_or_default();
    let rebuilt = rows.first().is_some_and(|row| row.line.is_none());
    let all: Vec<Line> = rows.into_iter().map(|row| line(row, seen, marks)).collect();
    let omitted = all.len().saturating_sub(most);
    let mut findings: Vec<&Finding> = marks.iter().map(|mark| mark.2).collect();
    findings.dedup_by_key(|finding| &finding.id);
    Listing {
        lines: if omitted > 0 { shorten(all, most) } else { all },
        rebuilt,
        omitted,
        findings,
        first_finding: marks.first().map_or(usize::MAX, |mark| mark.0),
    }
}

/// The row holds indices into `seen`, and after those into `marks`.
fn line<'a>(row: Row, seen: &[Seen], marks: &[Mark<'a>]) -> Line<'a> {
    let sampled = row.holds.iter().filter_map(|&held| seen.get(held)).copied();
    let marked = row.holds.iter().filter_map(|held| marks.get(held.checked_sub(seen.len())?));
    Line {
        file: row.file.map(Text::new),
        number: row.line,
        code: Text::new(first(&row.code, MAX_LINE_CHARS).replace('\t', "    ")),
        after_gap: false,
        sampled: sampled.reduce(|a, b| Seen {
            range: [a.range[0].min(b.range[0]), a.range[1].max(b.range[1])],
            relative_error: a.relative_error.max(b.relative_error),
            ..a
        }),
        findings: marked.map(|&(_, offset, finding)| (offset, finding)).collect(),
    }
}

/// Keeps the lines of findings, then those around them, then the sampled ones by their error.
fn shorten(all: Vec<Line>, most: usize) -> Vec<Line> {
    let mut order: Vec<usize> = (0..all.len()).collect();
    order.sort_by_cached_key(|&at| {
        let around = &all[at.saturating_sub(CONTEXT)..all.len().min(at + CONTEXT + 1)];
        let is_near = around.iter().any(|line| !line.findings.is_empty());
        let line = &all[at];
        Reverse((!line.findings.is_empty(), is_near, line.heat(), line.sampled.is_some()))
    });
    let mut kept = vec![false; all.len()];
    order[..most].iter().for_each(|&at| kept[at] = true);
    let mut file = None;
    let lines = all.into_iter().enumerate().filter_map(|(at, mut line)| {
        file = line.file.take().or(file.take());
        kept[at].then(|| Line { file: file.take(), after_gap: at > 0 && !kept[at - 1], ..line })
    });
    lines.collect()
}
