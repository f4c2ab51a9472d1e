//! The steps that `fix` and `tune` are made of. Each costs runs of the program, and leaves the best
//! choice so far in the [`Search`].

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::{Result, bail};
use tempfile::TempDir;
use ulpscope_trace::model::ShaderHash;

use super::audit::{Alarm, Audit, Conditions, Spot, hash_of};
use super::blame::REACHES;
use super::outcome::{Goal, write_modules};
use super::project::{Choice, Project};
use super::reading::Place;
use crate::compare::{Capture, Comparison};
use crate::launch::{Launcher, Ran};
use crate::report::Report;
use crate::report::value::counted;

/// A finding that more bits at its cause cannot cure still gets so many rounds of raising, since an
/// operand may have lost its digits further back.
const TRIES_WITHOUT_HOPE: usize = 2;
/// When the pictures differ with no warning left, blame is asked again with thresholds this much finer.
const CLOSER_LOOK: f32 = 4.0;

/// The search has ended before its time. What it has learned stays.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Stopped(pub String);

pub struct Search {
    pub launcher: Launcher,
    pub goal: Goal,
    pub folder: PathBuf,
    pub max_runs: u32,
    /// Those of the user's settings.
    pub usual: Conditions,
    pub project: Project,
    pub choice: Choice,
    /// Why each place was raised.
    pub reasons: BTreeMap<Place, String>,
    /// The audit of the shaders as they are.
    pub first: Option<Rc<Audit>>,
    audits: Vec<(Choice, Conditions, Rc<Audit>)>,
    comparisons: Vec<(Choice, Comparison)>,
    /// The original shaders, with all in f32.
    reference: Option<Capture>,
    tries: BTreeMap<Spot, usize>,
}

impl Search {
    pub fn new(
        launcher: Launcher,
        goal: Goal,
        folder: PathBuf,
        max_runs: u32,
        usual: Conditions,
    ) -> Search {
        let (project, choice, reasons, first, audits, comparisons, reference, tries) =
            Default::default();
        Search {
            launcher,
            goal,
            folder,
            max_runs,
            usual,
            project,
            choice,
            reasons,
            first,
            audits,
            comparisons,
            reference,
            tries,
        }
    }

    pub fn runs_left(&self) -> u32 {
        self.max_runs.saturating_sub(self.launcher.runs())
    }

    /// The audits of the present choice.
    pub fn audits(&self) -> impl DoubleEndedIterator<Item = (&Conditions, &Rc<Audit>)> {
        self.audits
            .iter()
            .filter(|it| it.0.changes().eq(self.choice.changes()))
            .map(|it| (&it.1, &it.2))
    }

    /// The choice with the fewest raises in which an audit has found no alarm but these.
    pub fn smallest_passed(
        &self,
        conditions: Conditions,
        allowed: &BTreeSet<Spot>,
    ) -> Option<Choice> {
        let passed =
            self.audits.iter().filter(|it| it.1 == conditions && it.2.spots().is_subset(allowed));
        passed.map(|it| &it.0).min_by_key(|it| it.raised.len()).cloned()
    }

    pub fn comparison(&self) -> Option<&Comparison> {
        self.comparisons.iter().rfind(|it| it.0 == self.choice).map(|it| &it.1)
    }

    /// Saves what is known, since the run may be the last, and writes the modules that it is to run.
    fn prepare(
        &mut self,
        choice: &Choice,
        mode: &str,
    ) -> Result<(Vec<(&'static str, OsString)>, TempDir)> {
        if self.launcher.is_interrupted() {
            bail!(Stopped("it was interrupted".into()));
        } else if self.runs_left() == 0 {
            bail!(Stopped(format!(
                "--max-runs allows only {}",
                counted(self.max_runs.into(), "run")
            )));
        }
        let present = self.project.build(&self.choice);
        self.save(&present, Some("it has not ended yet"))?;
        let to_run = if *choice == self.choice { present } else { self.project.build(choice) };
        let folder = tempfile::tempdir()?;
        write_modules(&to_run, folder.path())?;
        Ok((vec![("mode", mode.into()), ("replacements", folder.path().into())], folder))
    }

    pub fn audit_of(&mut self, choice: &Choice, conditions: Conditions) -> Result<Rc<Audit>> {
        if let Some(known) =
            self.audits.iter().find(|it| it.0.changes().eq(choice.changes()) && it.1 == conditions)
        {
            return Ok(known.2.clone());
        }
        let (settings, _modules) = self.prepare(choice, "audit")?;
        let mut purpose = format!("audit {}", describe(choice));
        if conditions.model() != self.usual.model() || matches!(self.goal, Goal::Tune { .. }) {
            purpose += &format!(" ({})", conditions.model());
        }
        let settings = [settings, conditions.settings(), vec![("capture", "off".into())]].concat();
        let Ran { traces, mishap } = self.launcher.run(&purpose, &settings)?;
        self.project.learn(&traces);
        let audit = Rc::new(Audit::new(Report::new(traces, Default::default()), &self.project));
        self.first.get_or_insert(audit.clone());
        if let Some(mishap) = mishap {
            // What it saw before it ended is true all the same.
            if *choice == self.choice {
                self.raise_for(&audit, &audit.alarms);
            }
            bail!(Stopped(mishap));
        } else if let Some(why) = audit.report.why_nothing_was_audited() {
            bail!(Stopped(format!("nothing was audited: {why}")));
        }
        self.audits.push((choice.clone(), conditions, audit.clone()));
        Ok(audit)
    }

    pub fn audit(&mut self, conditions: Conditions) -> Result<Rc<Audit>> {
        self.audit_of(&self.choice.clone(), conditions)
    }

    /// Audits and raises until nothing is left that raising may cure.
    pub fn grow(&mut self, conditions: Conditions) -> Result<Rc<Audit>> {
        loop {
            let audit = self.audit(conditions)?;
            if !self.raise_for(&audit, &audit.alarms) {
                return Ok(audit);
            }
        }
    }

    /// An alarm that comes back is met with a longer reach. Returns whether anything was raised.
    fn raise_for(&mut self, audit: &Audit, alarms: &[Alarm]) -> bool {
        let (before, old) =
            (self.choice.clone(), self.first.as_ref().map(|it| it.spots()).unwrap_or_default());
        for alarm in alarms.iter().filter(|it| it.may_be_about_width()) {
            let is_old = alarm.spots.is_subset(&old);
            let most = match (alarm.finding.proof.is_some(), &self.goal) {
                (false, Goal::Tune { .. }) if is_old => 0,
                (false, Goal::Fix) => TRIES_WITHOUT_HOPE,
                _ => REACHES.len(),
            };
            let tried =
                alarm.spots.iter().filter_map(|it| self.tries.get(it)).copied().min().unwrap_or(0);
            let found = (tried.min(REACHES.len() - 1)..most).find_map(|attempt| {
                let places = &audit.blamed(alarm, &self.project, REACHES[attempt]) - &before.raised;
                (!places.is_empty()).then_some((attempt, places))
            });
            if let Some((attempt, places)) = found {
                self.tries.extend(alarm.spots.iter().map(|&spot| (spot, attempt + 1)));
                self.raise(places, &alarm.reason());
            }
        }
        self.choice != before
    }

    /// With all that is tied to them.
    pub fn raise(&mut self, places: impl IntoIterator<Item = Place>, reason: &str) {
        for place in places {
            let tied = self
                .project
                .group(&place)
                .into_iter()
                .filter(|it| self.project.can_raise(it, &self.choice));
            for place in Vec::from_iter(tied).into_iter().chain([place]) {
                if self.choice.raised.insert(place.clone()) {
                    self.reasons.insert(place, reason.to_owned());
                }
            }
        }
    }

    fn capture(&mut self, choice: &Choice, mode: &str, purpose: &str) -> Result<Capture> {
        let (settings, _modules) = self.prepare(choice, mode)?;
        let capture = Capture::take(&self.launcher, purpose, &settings)?;
        match capture.ran.mishap {
            Some(mishap) => bail!(Stopped(mishap)),
            None => Ok(capture),
        }
    }

    fn against_reference(
        &mut self,
        choice: &Choice,
        mode: &str,
        purpose: &str,
    ) -> Result<Comparison> {
        if self.reference.is_none() {
            self.reference = Some(self.capture(
                &Choice::default(),
                "highp",
                "capture the shaders as they are, in f32",
            )?);
        }
        let other = self.capture(choice, mode, purpose)?;
        let sides = ["the original in f32".to_owned(), "the patch in fp16".to_owned()];
        let comparison = self
            .reference
            .as_ref()
            .map(|it| Comparison::new(it, &other, sides, self.usual.thresholds));
        Ok(comparison.unwrap_or_default())
    }

    /// Whether a choice, emulated, writes what the original does in f32.
    pub fn agrees(&mut self, choice: &Choice) -> Result<bool> {
        if let Some(known) = self.comparisons.iter().find(|it| it.0 == *choice) {
            return Ok(known.1.agrees());
        }
        let comparison = self.against_reference(
            choice,
            "emulate",
            &format!("capture {}, emulated", describe(choice)),
        )?;
        let is_first_doubt = comparison.first_difference.is_some() && self.comparisons.is_empty();
        let index = self.comparisons.len();
        self.comparisons.push((choice.clone(), comparison));
        if is_first_doubt {
            let again = self.against_reference(
                &Choice::default(),
                "highp",
                "capture in f32 again, to see whether it repeats itself",
            )?;
            self.comparisons[index].1.allow_for(&again);
        }
        Ok(self.comparisons[index].1.agrees())
    }

    pub fn confirm(&mut self) -> Result<bool> {
        self.agrees(&self.choice.clone())
    }

    /// Raises more until the pictures agree. Errors that are each too small for a warning may add up,
    /// and an audit excuses noise that is other noise.
    pub fn close_in(&mut self, conditions: Conditions) -> Result<bool> {
        let mut has_looked_closer = false;
        while !self.confirm()? {
            let Some(comparison) = self.comparison().filter(|it| it.repeatable) else {
                return Ok(false);
            };
            let Some(first) = comparison.steps.iter().find(|it| it.differs).cloned() else {
                return Ok(false);
            };
            let before = self.choice.clone();
            if !std::mem::replace(&mut has_looked_closer, true) {
                let audit = self.audit(conditions.stricter(CLOSER_LOOK))?;
                self.raise_for(&audit, &audit.alarms);
                let excused =
                    Vec::from_iter(audit.notes.iter().filter(|it| it.finding.excuse.is_some()));
                for note in excused {
                    self.raise(
                        audit.blamed(note, &self.project, REACHES[REACHES.len() - 1]),
                        &note.reason(),
                    );
                }
            }
            // With nothing else to go by, it is the shaders that wrote the difference, and then any.
            let suspects = BTreeSet::from_iter(
                first.command.shaders.iter().map(|it| self.project.origin(hash_of(it))),
            );
            for shaders in [suspects, self.project.shaders.keys().copied().collect()] {
                if self.choice == before {
                    self.raise(
                        self.narrow_places(&shaders),
                        &format!("after {}, {}", first.place(), first.damage()),
                    );
                }
            }
            if self.choice == before {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn narrow_places(&self, shaders: &BTreeSet<ShaderHash>) -> BTreeSet<Place> {
        let readings =
            Vec::from_iter(shaders.iter().filter_map(|&hash| self.project.unoptimized(hash)));
        let all =
            readings.iter().flat_map(|it| it.places_that_are(|_| true)).map(|(_, place)| place);
        all.filter(|it| self.project.can_raise(it, &self.choice)).cloned().collect()
    }
}

fn describe(choice: &Choice) -> String {
    match (choice.changes().count() as u64, choice.candidates.is_empty()) {
        (0, _) => "the shaders as they are".to_owned(),
        (count, true) => format!("with {} raised", counted(count, "declaration")),
        (count, false) => format!("with {} changed", counted(count, "declaration")),
    }
}
