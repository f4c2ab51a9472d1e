//! Starts the user's program under the layer, as often as a command needs it.

use std::cell::Cell;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::Write;
use std::path::{self, Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};

use anyhow::{Context, Result};
use ulpscope_settings::variable;
use ulpscope_trace::model::{Process, Trace};

use crate::browser::Page;
use crate::bypass;
use crate::layer::Private;
use crate::platform::{self, Interruption};
use crate::terminal::say;

pub enum Target {
    /// With its arguments.
    Program(Vec<OsString>),
    Page(Box<Page>),
}

pub struct Launcher {
    target: Target,
    /// The user's own settings, as the layer's variables.
    variables: Vec<(OsString, OsString)>,
    layer: Private,
    /// What the program prints goes here, so that it does not bury the progress.
    log: PathBuf,
    interruption: Interruption,
    runs: Cell<u32>,
    first_status: Cell<Option<ExitStatus>>,
}

/// What one run has left.
pub struct Ran {
    pub traces: Vec<Trace>,
    /// Why it may not have done all of its work.
    pub mishap: Option<String>,
}

impl Launcher {
    /// Creates `folder`, which gets the log.
    pub fn new(
        target: Target,
        variables: Vec<(OsString, OsString)>,
        folder: &Path,
    ) -> Result<Launcher> {
        let log = path::absolute(folder)?.join("run.log");
        (fs::create_dir_all(folder).and_then(|()| File::create(&log)))
            .with_context(|| format!("cannot write to {}", folder.display()))?;
        let (layer, interruption) = (Private::unpack()?, Interruption::watch()?);
        Ok(Launcher {
            target,
            variables,
            layer,
            log,
            interruption,
            runs: Cell::new(0),
            first_status: Cell::new(None),
        })
    }

    pub fn runs(&self) -> u32 {
        self.runs.get()
    }

    pub fn is_interrupted(&self) -> bool {
        self.interruption.has_come()
    }

    /// Runs it to its end, with these settings over the user's.
    pub fn run(&self, purpose: &str, settings: &[(&str, OsString)]) -> Result<Ran> {
        self.runs.set(self.runs() + 1);
        let heading = format!("ulpscope: run {}: {purpose}", self.runs());
        say(&heading);
        let folder = tempfile::tempdir().context("cannot make a folder for a trace")?;
        let mut log = File::options().append(true).open(&self.log)?;
        writeln!(log, "{heading}")?;

        let own = settings.iter().map(|(name, value)| (variable(name).into(), value.clone()));
        let output = (variable("output").into(), folder.path().into());
        let variables = Vec::from_iter(self.variables.iter().cloned().chain(own).chain([output]));
        let read = || -> Result<Vec<Trace>> {
            let files = ulpscope_trace::files(folder.path())?;
            Ok(files
                .iter()
                .map(|file| ulpscope_trace::read_file(file))
                .collect::<Result<_, _>>()?)
        };
        let (mut traces, notes, status) = match &self.target {
            Target::Program(program) => {
                let mut command = Command::new(&program[0]);
                command
                    .args(&program[1..])
                    .envs(variables)
                    .stdin(Stdio::null())
                    .stdout(log.try_clone()?)
                    .stderr(log);
                self.layer.enable(&mut command)?;
                let (status, gaps) = bypass::supervise(&mut command)
                    .with_context(|| format!("cannot run {}", program[0].display()))?;
                (read()?, Trace { gaps, ..Trace::default() }, status)
            }
            Target::Page(page) => {
                let (visited, traces) =
                    (page.visit(&self.layer, &variables, &self.interruption)?, read()?);
                let notes = visited.notes(&traces);
                (traces, notes, ExitStatus::default())
            }
        };
        traces.push(notes);
        Ok(Ran { traces, mishap: self.mishap(status) })
    }

    /// A test that fails on the bug in question ends with the same code each time, or with 0.
    fn mishap(&self, status: ExitStatus) -> Option<String> {
        let first = self.first_status.get().unwrap_or(status);
        self.first_status.set(Some(first));
        if self.is_interrupted() {
            return Some(format!("run {} was interrupted", self.runs()));
        }
        let is_usual = status.success() || status == first && !platform::has_crashed(status);
        (!is_usual).then(|| {
            format!(
                "the program ended with {status} in run {} (its output is in {})",
                self.runs(),
                self.log.display()
            )
        })
    }
}

/// Adds what ulpscope has seen from outside to a folder of traces, as a trace of its own.
pub fn write_notes(folder: &Path, notes: Trace) -> Result<()> {
    if !notes.gaps.is_empty() || !notes.authorship.is_empty() {
        let process = Process {
            executable: "notes".into(),
            pid: std::process::id(),
            layer_version: env!("CARGO_PKG_VERSION").into(),
        };
        ulpscope_trace::write(folder, &Trace { process, ..notes })
            .with_context(|| format!("cannot write to {}", folder.display()))?;
    }
    Ok(())
}
