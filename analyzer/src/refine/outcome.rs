//! What a search has come to, and the files that say so.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::Result;
use askama::Template;
use serde::Serialize;
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::names;
use ulpscope_trace::model::ShaderHash;

use super::audit::{Alarm, Audit, Conditions};
use super::blame::REACHES;
use super::build::{Build, Making};
use super::reading::Place;
use super::regions::narrow_share;
use super::search::Search;
use crate::compare::Comparison;
use crate::layer::replace;
use crate::patch::Change;
use crate::report::html::pieces;
use crate::report::model::{self, Finding};
use crate::report::value::Text;
use crate::report::words;

/// The folder that gets the texts of a page, which the patch is against.
pub const PAGE_SOURCES: &str = "sources";

pub enum Goal {
    Fix,
    Tune { margin: f32, models: Vec<Conditions> },
}

/// This is `result.json`.
#[derive(Serialize, Template)]
#[template(path = "result.html")]
pub struct Outcome {
    /// "fix" or "tune".
    pub command: &'static str,
    pub proved: bool,
    /// Why it is not proved.
    pub doubts: Vec<Text>,
    pub runs: u32,
    /// Why the search ended early.
    pub stopped: Option<Text>,
    /// Whether a compiler has taken the patched text of every shader.
    pub compiled: bool,
    pub raised: Vec<Entry>,
    pub lowered: Vec<Entry>,
    /// The declarations that `tune` leaves highp.
    pub kept: Vec<Entry>,
    /// The errors and warnings that no precision cures.
    pub left_over: Vec<Finding>,
    /// What the last audit of the patch came to.
    pub audit: Option<model::Outcome>,
    /// What that audit did not see.
    pub gaps: Vec<Text>,
    pub margin: Option<f32>,
    /// The models of a GPU that the patch was audited under.
    pub models: Vec<String>,
    pub narrow_share: Option<Shares>,
    pub comparison: Option<Comparison>,
    /// The hashes of the shaders that change.
    pub modules: Vec<String>,
    #[serde(skip)]
    pub makings: BTreeSet<Making>,
    #[serde(skip)]
    pub patch: String,
    #[serde(skip)]
    pub is_page: bool,
}

#[derive(Clone, Copy, Serialize)]
pub struct Shares {
    pub before: f64,
    pub after: f64,
}

/// A declaration.
#[derive(Serialize)]
pub struct Entry {
    pub name: Text,
    /// Its function or struct. Empty for a global.
    pub scope: Text,
    pub file: Option<Text>,
    pub line: Option<u32>,
    pub shaders: Vec<String>,
    /// Why it needs highp.
    pub reason: Option<Text>,
}

pub fn write_modules(build: &Build, folder: &Path) -> Result<()> {
    build.modules.iter().try_for_each(|(hash, (words, _))| {
        replace(
            &folder.join(format!("{hash}.spv")),
            &Vec::from_iter(words.iter().flat_map(|word| word.to_le_bytes())),
        )
    })
}

impl Search {
    /// Writes the build of the present choice, and what is known of it.
    pub fn save(&self, build: &Build, stopped: Option<&str>) -> Result<Outcome> {
        let (outcome, modules) = (self.outcome(build, stopped), self.folder.join("modules"));
        // A module of an earlier choice would be taken for a part of this one.
        let is_ours = |name: &str| name.strip_suffix(".spv").and_then(ShaderHash::parse).is_some();
        for file in fs::read_dir(&modules)
            .into_iter()
            .flatten()
            .flatten()
            .filter(|it| it.file_name().to_str().is_some_and(is_ours))
        {
            fs::remove_file(file.path())?;
        }
        write_modules(build, &modules)?;
        for file in self.project.page_files().filter(|_| !build.patch.is_empty()) {
            replace(&self.folder.join(PAGE_SOURCES).join(&file.name), &file.bytes)?;
        }
        replace(&self.folder.join("changes.patch"), &build.patch)?;
        replace(&self.folder.join("result.json"), &serde_json::to_vec_pretty(&outcome)?)?;
        replace(&self.folder.join("result.html"), outcome.render()?.as_bytes())?;
        Ok(outcome)
    }

    fn outcome(&self, build: &Build, stopped: Option<&str>) -> Outcome {
        let (margin, required) = match &self.goal {
            Goal::Tune { margin, models } if !build.modules.is_empty() => {
                (Some(*margin), models.clone())
            }
            Goal::Tune { margin, .. } => (Some(*margin), vec![self.usual]),
            Goal::Fix => (None, vec![self.usual]),
        };
        let audits = Vec::from_iter(
            required.iter().filter_map(|wanted| self.audits().rfind(|it| it.0 == wanted)),
        );
        let last = audits.last().map(|it| it.1);
        let changed = |wanted| {
            self.choice.changes().filter(|it| it.1 == wanted).map(|it| self.entry(it.0)).collect()
        };
        let makings = BTreeSet::from_iter(build.modules.values().map(|it| it.1.clone()));

        let mut doubts = Vec::new();
        if audits.len() < required.len() {
            doubts.push(
                if audits.is_empty() {
                    "it was not audited"
                } else {
                    "it was not audited under every model"
                }
                .to_owned(),
            );
        }
        if audits
            .iter()
            .any(|(_, audit)| audit.alarms.iter().any(|it| self.stands_in_the_way(audit, it)))
        {
            doubts.push("the audit still finds damage".to_owned());
        }
        let audited = |audit: &Audit| audit.report.document().coverage.audited;
        if last.zip(self.first.as_ref()).is_some_and(|(last, first)| audited(last) < audited(first))
        {
            doubts.push("fewer shaders were audited than in the first run".to_owned());
        }
        doubts.extend(makings.iter().filter_map(|it| {
            if let Making::Refused(why) = it {
                Some(format!("the patched text does not compile: {why}"))
            } else {
                None
            }
        }));
        match self.comparison() {
            Some(comparison) if !comparison.agrees() => doubts.push(comparison.verdict()),
            None if !build.modules.is_empty() && doubts.is_empty() => {
                doubts.push("its results were not compared".to_owned())
            }
            _ => {}
        }
        let shares = |first: &Audit| Shares {
            before: narrow_share(&self.project, first, &Build::default()),
            after: narrow_share(&self.project, first, build),
        };
        Outcome {
            command: if margin.is_some() { "tune" } else { "fix" },
            proved: doubts.is_empty(),
            doubts: doubts.into_iter().map(Text::new).collect(),
            runs: self.launcher.runs(),
            stopped: stopped.map(Text::new),
            compiled: makings.first().is_some_and(|least| *least >= Making::Checked),
            raised: changed(Change::Raise),
            lowered: changed(Change::Lower),
            kept: self
                .choice
                .candidates
                .intersection(&self.choice.raised)
                .map(|it| self.entry(it))
                .collect(),
            left_over: last.iter().flat_map(|it| &it.alarms).map(|it| it.finding.clone()).collect(),
            audit: last.map(|it| it.report.document().summary.outcome),
            gaps: last.map(|it| gaps(it)).unwrap_or_default(),
            margin,
            models: audits.iter().map(|it| it.0.model()).collect(),
            narrow_share: self.first.as_deref().map(shares),
            comparison: self.comparison().cloned(),
            modules: build.modules.keys().map(ToString::to_string).collect(),
            patch: String::from_utf8_lossy(&build.patch).into_owned(),
            makings,
            is_page: self.project.page_files().next().is_some(),
        }
    }

    /// `tune` answers only for the damage that its own lowering may have a part in.
    fn stands_in_the_way(&self, audit: &Audit, alarm: &Alarm) -> bool {
        let is_old = self.first.as_ref().is_some_and(|first| alarm.spots.is_subset(&first.spots()));
        let upstream = || audit.blamed(alarm, &self.project, REACHES[REACHES.len() - 1]);
        matches!(self.goal, Goal::Fix)
            || !is_old
                && alarm.may_be_about_width()
                && (alarm.finding.proof.is_some() || !upstream().is_empty())
    }

    fn entry(&self, place: &Place) -> Entry {
        let (library, is_raised) = (&self.project.library, self.choice.raised.contains(place));
        let (name, scope, at) = match place {
            Place::Text(it) => {
                (it.name.clone(), it.scope.clone(), Some((it.file, library.line_of(it))))
            }
            Place::Line(file, before) => {
                ("its 16-bit conversions".to_owned(), String::new(), Some((*file, before + 1)))
            }
            Place::Module(hash, declaration) => {
                let reading = self.project.read(*hash, &self.project.shaders[hash].words);
                let named = reading.map(|reading| {
                    match (
                        reading.holders.iter().find(|it| it.declaration == *declaration),
                        declaration,
                    ) {
                        (Some(holder), _) => (holder.name.clone(), holder.scope.clone()),
                        (None, Declaration::Id(id) | Declaration::Member(id, _)) => {
                            (names::value(reading.module(), *id), String::new())
                        }
                    }
                });
                let (name, scope) = named.unwrap_or_default();
                (name, scope, None)
            }
        };
        Entry {
            name: Text::new(name),
            scope: Text::new(scope),
            file: at.map(|(file, _)| Text::new(&library.files[file].name)),
            line: at.map(|(_, line)| line),
            shaders: self.project.shaders_with(place).map(|it| it.to_string()).collect(),
            reason: self.reasons.get(place).filter(|_| is_raised).map(Text::new),
        }
    }
}

fn gaps(audit: &Audit) -> Vec<Text> {
    let document = audit.report.document();
    let unseen = document
        .shaders
        .iter()
        .filter(|it| matches!(it.status, model::Status::Skipped | model::Status::Filtered));
    let unseen = unseen.filter_map(|it| {
        Some(Text::new(format!("Shader {} was not audited: {}.", it.hash, it.reason.as_ref()?)))
    });
    let all = document
        .coverage
        .gaps
        .iter()
        .chain(document.shaders.iter().flat_map(|it| &it.gaps))
        .cloned();
    BTreeSet::from_iter(all.chain(unseen)).into_iter().collect()
}
