//! Turns traces into one report, and writes it as text, JSON, HTML or SARIF.
//!
//! - [`Report`] is made from traces, held against a [`Baseline`], and written in a [`Format`].
//! - `model::Document` is what it says. It is the JSON as it stands, and the other formats' input.
//! - `collect` diagnoses each shader's programs, `merge` makes one finding of each bug, and
//!   `coverage` says what was audited. `work` adds the draws and dispatches.

pub(crate) mod authors;
mod baseline;
mod collect;
mod coverage;
mod finding;
pub(crate) mod html;
mod merge;
pub(crate) mod model;
mod sarif;
#[cfg(test)]
mod tests;
mod text;
pub(crate) mod value;
pub(crate) mod words;
pub(crate) mod work;

use std::collections::{HashMap, HashSet};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use authors::Authors;
pub use baseline::Baseline;
use collect::{Collected, Diagnose};
use model::{Change, Document, Outcome};
use ulpscope_trace::ReadError;
use ulpscope_trace::model::{ShaderHash, Trace};
use work::Timeline;

use crate::diagnose::{Severity, diagnose_in};
use crate::verdict::Standard;

pub struct Report {
    document: Document,
    /// One for each of the document's shaders.
    subjects: Vec<html::Subject>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
    Html,
    Sarif,
}

/// How the text format looks. The default has no colour, and keeps notes short.
#[derive(Clone, Copy, Debug, Default)]
pub struct TextStyle {
    pub color: bool,
    /// Show every finding in full, and every shader that was not audited.
    pub all: bool,
}

impl TextStyle {
    /// With colour if standard output is a terminal, and `NO_COLOR` and its like agree.
    pub fn for_stdout() -> TextStyle {
        let color = anstream::AutoStream::choice(&io::stdout()) != anstream::ColorChoice::Never;
        TextStyle { color, all: false }
    }
}

impl Report {
    /// Reads trace files and folders of them. A path that is given twice counts once.
    pub fn read(paths: &[impl AsRef<Path>], standard: Standard) -> Result<Report, ReadError> {
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let given: HashSet<PathBuf> = paths.iter().map(|path| real(path.as_ref())).collect();
        let (mut traces, mut done) = (Vec::new(), HashSet::new());
        for path in paths.iter().map(AsRef::as_ref) {
            let resolved = real(path);
            let in_given_folder =
                resolved.is_file() && resolved.parent().is_some_and(|it| given.contains(it));
            if !in_given_folder && done.insert(resolved) {
                traces.extend(ulpscope_trace::read(path)?);
            }
        }
        Ok(Report::new(traces, standard))
    }

    pub fn new(traces: Vec<Trace>, standard: Standard) -> Report {
        Report::with_diagnoses(traces, standard, &diagnose_in)
    }

    fn with_diagnoses(traces: Vec<Trace>, standard: Standard, diagnose: &Diagnose) -> Report {
        let authors = Authors::of(&traces);
        let collection = collect::collect(&traces, &authors, standard, diagnose);
        let timelines = Timeline::all(&traces, &collection.device_indices);
        let mut passes = work::passes::all(&timelines);
        let mut findings = merge::findings(&collection, &timelines, &passes);
        findings.iter_mut().for_each(|it| it.backdrop = work::backdrop(it, &timelines));
        work::passes::mark_guilty(&mut passes, &findings);
        passes.retain(|pass| {
            !pass
                .command
                .shaders
                .iter()
                .all(|it| ShaderHash::parse(it).is_some_and(|it| authors.is_apart(it)))
                || pass.command.shaders.is_empty()
        });
        let mut document =
            coverage::document(&traces, &collection, &timelines, standard, findings, passes);
        document.coverage.set_apart = authors
            .tools()
            .into_iter()
            .map(|(tool, count)| (value::Text::new(tool), count))
            .collect();
        let shaders = traces.into_iter().flat_map(|trace| trace.shaders);
        let mut modules: HashMap<_, _> =
            shaders.map(|shader| (shader.hash, shader.spirv)).collect();
        let subjects =
            collection.shaders.into_iter().map(|Collected { hash, seen, .. }| html::Subject {
                spirv: modules.remove(&hash).unwrap_or_default(),
                text: authors.text(hash).cloned(),
                seen,
            });
        Report { document, subjects: subjects.collect() }
    }

    pub(crate) fn document(&self) -> &Document {
        &self.document
    }

    /// One for each of the document's shaders.
    pub(crate) fn subjects(&self) -> &[html::Subject] {
        &self.subjects
    }

    /// Marks each finding as new, worse or unchanged.
    pub fn compare(&mut self, baseline: &Baseline) {
        self.document.baseline = Some(baseline.compare(&mut self.document.findings));
    }

    /// Whether a finding is at least this severe. Those that a baseline has already do not count.
    pub fn reaches(&self, severity: Severity) -> bool {
        let mut findings = self.document.findings.iter();
        findings.any(|it| it.severity >= severity && it.baseline != Some(Change::Unchanged))
    }

    /// Why the traces say nothing about precision, if no audited shader ran.
    pub fn why_nothing_was_audited(&self) -> Option<String> {
        (self.document.summary.outcome == Outcome::NothingAudited)
            .then(|| words::why_nothing_was_audited(&self.document))
    }

    /// A few lines, without a final newline: the worst findings, the coverage and the verdict.
    pub fn summary(&self) -> String {
        text::summary(&self.document)
    }

    pub fn write(&self, format: Format, style: TextStyle, out: impl Write) -> io::Result<()> {
        let mut out = BufWriter::new(out);
        match format {
            Format::Text => text::write(&self.document, style, &mut out)?,
            Format::Json => write_json(&self.document, &mut out)?,
            Format::Html => html::write(&self.document, &self.subjects, &mut out)?,
            Format::Sarif => write_json(&sarif::log(&self.document), &mut out)?,
        }
        out.flush()
    }
}

fn write_json(value: &impl serde::Serialize, out: &mut impl Write) -> io::Result<()> {
    serde_json::to_writer_pretty(&mut *out, value)?;
    writeln!(out)
}
