//! The HTML format: one page that needs no network. The templates escape every value.

mod figure;
mod listing;
mod plot;

use std::io::{self, Write};

use askama::Template;
use figure::{NumberLine, Screen};
pub use listing::Subject;
use listing::{Listing, listings};
use plot::Plot;

use super::model::{Document, Finding, Location, Shader};
use super::value::{first, grouped, join, name_of};
use super::work::rows::{Row, rows};
use super::{words, work};

/// Errors and warnings that start unfolded.
const UNFOLDED: usize = 8;
/// Dots in all pictures of the screen together, and the least that one picture gets.
const MAX_DOTS: usize = 60_000;
const MIN_DOTS: usize = 48;
const MAX_NAMED: usize = 6;
/// The most rows in the table of passes.
const MAX_ROWS: usize = 1001;

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    document: &'a Document,
    cards: Vec<Card<'a>>,
    kinds: Vec<String>,
    shaders: Vec<(&'a Shader, Listing<'a>)>,
    rows: Vec<Row<'a>>,
    plot: Option<Plot>,
    /// The parts of the coverage bar, as (class, shaders).
    shares: [(&'static str, u64); 3],
}

struct Card<'a> {
    finding: &'a Finding,
    unfolded: bool,
    steps: Vec<Waypoint<'a>>,
    number_lines: Vec<NumberLine>,
    screen: Option<Screen>,
}

/// A line of code on the way from the cause to the effect.
struct Waypoint<'a> {
    role: &'static str,
    at: &'a Location,
    label: &'a str,
}

pub fn write(document: &Document, subjects: &[Subject], out: &mut impl Write) -> io::Result<()> {
    let findings = &document.findings;
    let pictures = findings.iter().filter(|finding| !finding.pixels.is_empty()).count();
    let dots = (MAX_DOTS / pictures.max(1)).max(MIN_DOTS);
    let mut kinds: Vec<String> = findings.iter().map(|finding| name_of(&finding.kind)).collect();
    kinds.sort();
    kinds.dedup();
    let mut shaders: Vec<_> = document.shaders.iter().zip(listings(document, subjects)).collect();
    shaders
        .sort_by_key(|(shader, listing)| (listing.first_finding, !shader.audited, shader.status));
    let coverage = &document.coverage;
    let left_out = coverage.shaders - coverage.audited - coverage.no_float_ops;
    let page = Page {
        document,
        cards: findings.iter().enumerate().map(|(rank, it)| card(it, rank, dots)).collect(),
        kinds,
        shaders,
        rows: rows(&document.passes, MAX_ROWS),
        plot: plot::plot(&document.passes),
        shares: [
            ("audited", coverage.audited),
            ("left-out", left_out),
            ("idle", coverage.no_float_ops),
        ],
    };
    page.write_into(out)
}

fn card(finding: &Finding, rank: usize, dots: usize) -> Card<'_> {
    let step = |role, at, label| Waypoint { role, at, label };
    let mut steps = vec![step("cause", &finding.cause.at, &*finding.cause.label)];
    steps.extend(finding.cause.calls.iter().map(|at| step("call", at, words::CALL)));
    steps.extend(finding.path.iter().map(|at| step("via", at, "")));
    steps.extend(finding.effect.iter().map(|effect| step("effect", &effect.at, &effect.label)));
    Card {
        finding,
        unfolded: rank < UNFOLDED && finding.needs_attention(),
        steps,
        number_lines: figure::number_lines(finding),
        screen: figure::screen(finding, dots),
    }
}

/// Plain text and code in turn, as backticks divide them.
pub(crate) fn pieces(text: &str) -> impl Iterator<Item = &str> {
    text.split('`')
}

fn names(shader: &Shader) -> String {
    join(shader.names.iter().chain(&shader.file), ", ")
}

impl Card<'_> {
    /// What the search field looks through.
    fn keywords(&self) -> String {
        let Finding { id, message, cause, names, occurrences, stage, .. } = self.finding;
        let function = cause.at.function.as_deref().unwrap_or_default();
        let shaders = join(occurrences.iter().map(|it| &it.shader), " ");
        let (kind, place) = (name_of(&self.finding.kind), words::place(&cause.at));
        let (code, names) = (cause.at.code.trim(), join(names, " "));
        let guilty = self.finding.commands.guilty.iter().take(MAX_NAMED);
        let labels = join(guilty.flat_map(|it| &it.command.labels), " ");
        format!(
            "{id} {kind} {message} {place} {function} {code} {stage} {names} {shaders} {labels}"
        )
    }
}

/// The code before, in and after an instruction's expression.
fn parts(Location { code, focus, .. }: &Location) -> (&str, &str, &str) {
    (code[..focus.start].trim_start(), &code[focus.clone()], &code[focus.end..])
}
