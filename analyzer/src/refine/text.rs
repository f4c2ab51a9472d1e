//! The sentences of an outcome, for the terminal and the page alike.

use std::path::Path;

use super::build::Making;
use super::outcome::{Entry, Outcome, PAGE_SOURCES, Shares};
use crate::decimal::percent;
use crate::report::value::{counted, join};
use crate::report::words::place;

/// The terminal gets so many entries of each list, and so many lines of the patch.
const MOST_ENTRIES: usize = 24;
const MOST_PATCH_LINES: usize = 40;

impl Outcome {
    pub fn verdict(&self) -> String {
        let declarations = |all: &[Entry]| counted(all.len() as u64, "declaration");
        let change = match (self.raised.len(), self.lowered.len()) {
            (0, 0) => "nothing to change".to_owned(),
            (_, 0) => format!("raise {}", declarations(&self.raised)),
            (0, _) => format!("lower {}", declarations(&self.lowered)),
            (raised, _) => format!("lower {} and raise {raised}", declarations(&self.lowered)),
        };
        let runs = counted(self.runs.into(), "run");
        match self.proved {
            true => format!("proved in {runs}: {change}"),
            false => {
                format!("not proved after {runs}: {change}, but {}", join(&self.doubts, ", and "))
            }
        }
    }

    /// What the proof rests on, and what it leaves out.
    pub fn remarks(&self) -> Vec<String> {
        let mut all = Vec::from_iter(
            self.stopped.iter().map(|why| format!("The search stopped early: {why}.")),
        );
        all.extend(self.narrow_share.filter(|_| !self.modules.is_empty()).map(
            |Shares { before, after }| {
                format!(
                    "Of the float operations that ran, {} were narrow before, and {} are now.",
                    percent(before),
                    percent(after)
                )
            },
        ));
        all.extend(self.makings.iter().filter_map(|making| {
            let sentence = match making {
                Making::Compiled => "The patched text was compiled, and those modules ran.",
                Making::Checked => "The patched text compiles, but not to the application's own module. So that module was changed to match, and ran.",
                Making::Predicted => "The patched text was not compiled, since no glslang is here that takes this source. The module was changed to match, and ran.",
                Making::WithoutSource => "A shader without source is not in the patch. Its changed module is in the folder `modules`.",
                Making::Refused(_) => return None,
            };
            Some(sentence.to_owned())
        }));
        if self.proved && self.comparison.is_some() {
            let audit = match self.margin {
                Some(margin) => format!(
                    "With a margin of {margin}, the audit finds no damage from it under any of {} models of a GPU",
                    self.models.len()
                ),
                None => "The audit finds no warning".to_owned(),
            };
            all.push(format!("{audit}, and an emulated phone writes what f32 does."));
        }
        all.extend(self.gaps.iter().map(ToString::to_string));
        all.extend(
            self.comparison
                .iter()
                .flat_map(|it| it.remarks())
                .filter(|it| !all.contains(it))
                .collect::<Vec<_>>(),
        );
        all.extend(
            self.proved
                .then(|| "The proof covers the inputs of these runs, and no others.".to_owned()),
        );
        all
    }

    /// The lists that give a reason, each under its heading.
    pub fn lists(&self) -> Vec<(&'static str, &[Entry])> {
        let all = [("Raised", &self.raised[..]), ("Kept highp", &self.kept)];
        all.into_iter().filter(|it| !it.1.is_empty()).collect()
    }

    pub fn text(&self, folder: &Path) -> String {
        let mut lines = Vec::new();
        for (heading, entries) in self.lists() {
            lines.push(format!("{heading}:"));
            for alike in
                entries[..entries.len().min(MOST_ENTRIES)].chunk_by(|a, b| a.reason == b.reason)
            {
                lines.extend(alike.iter().map(|it| format!("  {}  {}", it.place(), it.title())));
                lines.extend(alike[0].reason.iter().map(|it| format!("      {it}")));
            }
            lines.extend(
                (entries.len() > MOST_ENTRIES)
                    .then(|| format!("  and {} more", entries.len() - MOST_ENTRIES)),
            );
            lines.push(String::new());
        }
        for finding in &self.left_over {
            lines.push(format!(
                "Left over: {} at {}: {}",
                finding.message,
                place(&finding.cause.at),
                finding.cause.label
            ));
            lines.extend(
                finding.advice.iter().map(|it| format!("  help: {it}")).chain([String::new()]),
            );
        }
        if (1..=MOST_PATCH_LINES).contains(&self.patch.lines().count()) {
            lines.extend(
                self.patch.lines().map(|it| it.replace('\t', "    ")).chain([String::new()]),
            );
        }
        lines.extend(self.remarks().into_iter().chain([self.verdict()]));
        if !self.patch.is_empty() && self.is_page {
            lines.push(format!("The patch, {}, is against the texts that the page gave to the browser. They are in {}.", folder.join("changes.patch").display(), folder.join(PAGE_SOURCES).display()));
        } else if !self.patch.is_empty() {
            lines.push(format!(
                "To apply it where the shaders were compiled: patch -p1 -i {}",
                crate::platform::quoted(&folder.join("changes.patch").to_string_lossy())
            ));
        }
        lines.push(format!("The whole result: {}", folder.join("result.html").display()));
        join(lines, "\n")
    }
}

impl Entry {
    pub fn place(&self) -> String {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => format!("{file}:{line}"),
            _ => format!("shader {}", join(&self.shaders, ", ")),
        }
    }

    pub fn title(&self) -> String {
        if self.scope.is_empty() {
            self.name.to_string()
        } else {
            format!("{} in {}", self.name, self.scope)
        }
    }
}
