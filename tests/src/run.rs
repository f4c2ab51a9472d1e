//! Starts a program under test in a child process.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Stdio};
use std::{env, fs};

use tempfile::TempDir;

use crate::{Driver, Frame, Loader, Report, Shader, Times, Validation};
use crate::{binary, isolated, repository, ulpscope};

#[derive(Clone, Debug)]
pub struct Run {
    program: Program,
    driver: Driver,
    loader: Loader,
    validation: Option<Validation>,
    /// The command of `ulpscope` that starts the program.
    command: &'static str,
    /// The options of that command, or `None` for a plain run.
    audit: Option<Vec<String>>,
    variables: Vec<(String, OsString)>,
}

#[derive(Clone, Debug)]
enum Program {
    Shader(Shader),
    Frame(Frame),
    Client(String),
    Other(Vec<OsString>),
}

pub struct Finished {
    pub status: ExitStatus,
    /// What the shader, frame or client wrote.
    pub output: Vec<u8>,
    pub stdout: String,
    pub stderr: String,
    scratch: TempDir,
}

impl Run {
    /// A plain run on lavapipe and the system's loader, as are those of the other constructors.
    pub fn shader(shader: &Shader) -> Run {
        Run::new(Program::Shader(shader.clone()))
    }

    pub fn frame(frame: &Frame) -> Run {
        Run::new(Program::Frame(frame.clone()))
    }

    /// A script of `tests/clients`.
    pub fn client(name: &str) -> Run {
        Run::new(Program::Client(name.to_owned()))
    }

    /// Any program and its arguments.
    pub fn program<S: AsRef<OsStr>>(words: impl IntoIterator<Item = S>) -> Run {
        Run::new(Program::Other(words.into_iter().map(|word| word.as_ref().into()).collect()))
    }

    fn new(program: Program) -> Run {
        let (driver, loader) = Default::default();
        Run {
            program,
            driver,
            loader,
            validation: None,
            command: "run",
            audit: None,
            variables: Vec::new(),
        }
    }

    pub fn on(self, driver: Driver) -> Run {
        Run { driver, ..self }
    }

    pub fn loader(self, loader: Loader) -> Run {
        Run { loader, ..self }
    }

    pub fn validated(self, validation: Validation) -> Run {
        Run { validation: Some(validation), ..self }
    }

    /// Under `ulpscope run`.
    pub fn audited(mut self) -> Run {
        self.audit.get_or_insert_default();
        self
    }

    /// Under another command than `run`, which writes its files where the trace would be.
    pub fn by(self, command: &'static str) -> Run {
        Run { command, ..self.audited() }
    }

    /// With any other option. `--seconds` replaces an earlier one.
    pub fn flag(mut self, flag: &str) -> Run {
        let options = self.audit.get_or_insert_default();
        options.retain(|it| !(it.starts_with("--seconds") && flag.starts_with("--seconds")));
        options.push(flag.to_owned());
        self
    }

    /// Under `ulpscope run --mode`.
    pub fn mode(mut self, mode: &str) -> Run {
        self.audit.get_or_insert_default().push(format!("--mode={mode}"));
        self
    }

    /// Under `ulpscope run --set`.
    pub fn set(mut self, name: &str, value: impl ToString) -> Run {
        self.audit.get_or_insert_default().push(format!("--set={name}={}", value.to_string()));
        self
    }

    /// As a finding's proof says to run it. `None` if it has none.
    pub fn proof_of(mut self, finding: &serde_json::Value) -> Option<Run> {
        let options = finding["proof"]
            .as_str()?
            .strip_prefix("ulpscope run ")?
            .strip_suffix(" -- PROGRAM")?;
        self.audit = Some(options.split(' ').map(String::from).collect());
        Some(self)
    }

    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Run {
        self.variables.push((name.to_owned(), value.as_ref().into()));
        self
    }

    /// Runs it, and fails unless it exits with status 0.
    #[track_caller]
    pub fn finish(&self) -> Finished {
        let finished = self.attempt();
        let Finished { status, stdout, stderr, .. } = &finished;
        assert!(status.success(), "{status}\n{stdout}\n{stderr}");
        finished
    }

    /// Runs it, however it ends.
    pub fn attempt(&self) -> Finished {
        let scratch = tempfile::tempdir().unwrap();
        let mut command = self.command(scratch.path());
        let ended = command.output().unwrap_or_else(|e| panic!("cannot start {command:?}: {e}"));
        Finished {
            status: ended.status,
            output: fs::read(scratch.path().join("output")).unwrap_or_default(),
            stdout: String::from_utf8_lossy(&ended.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&ended.stderr).into_owned(),
            scratch,
        }
    }

    /// The command, which works in `scratch` and writes `output` and `trace` there.
    pub fn command(&self, scratch: &Path) -> Command {
        let words = self.words(scratch);
        let mut command = match &self.audit {
            Some(options) => {
                let mut command = ulpscope();
                command.args([self.command, "-o", "trace"]).args(options).arg("--").arg(&words[0]);
                command
            }
            None => isolated(&words[0]),
        };
        command.args(&words[1..]).current_dir(scratch).stdin(Stdio::null());
        command.env("VK_ICD_FILENAMES", self.driver.manifest()).env("CLIENTS_HOME", clients_home());
        self.loader.select(&mut command, scratch);
        if let Some(validation) = self.validation {
            validation.enable(&mut command, scratch);
            // Without the colon, ncnn would open the driver itself and meet no layer.
            command.env("VK_ICD_FILENAMES", format!("{}:", self.driver.manifest().display()));
        }
        command.envs(self.variables.iter().cloned());
        command
    }

    fn words(&self, scratch: &Path) -> Vec<OsString> {
        let output = scratch.join("output").into();
        match &self.program {
            Program::Shader(shader) => {
                let start = vec![binary("run-shader").into(), "-o".into(), output];
                [start, shader.arguments(scratch)].concat()
            }
            Program::Frame(frame) => frame.words(scratch, output),
            Program::Client(name) => vec![repository("tests/clients").join(name).into(), output],
            Program::Other(words) => words.clone(),
        }
    }
}

impl Finished {
    /// The output as 32-bit floats.
    pub fn floats(&self) -> Vec<f32> {
        self.output.as_chunks().0.iter().copied().map(f32::from_le_bytes).collect()
    }

    /// The folder that the program ran in. It goes when this value does.
    pub fn folder(&self) -> &Path {
        self.scratch.path()
    }

    pub fn trace(&self) -> PathBuf {
        self.folder().join("trace")
    }

    /// A file that a command has written, [by](Run::by) its name.
    #[track_caller]
    pub fn text(&self, name: &str) -> String {
        let bytes = fs::read(self.trace().join(name))
            .unwrap_or_else(|e| panic!("{name}: {e}\n{}", self.stderr));
        String::from_utf8_lossy(&bytes).into_owned()
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> serde_json::Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    #[track_caller]
    pub fn report(&self) -> Report {
        Report(serde_json::from_str(&self.render(&["--format", "json"])).unwrap())
    }

    /// What `ulpscope report` prints with these options.
    #[track_caller]
    pub fn render(&self, options: &[&str]) -> String {
        let ended = ulpscope().arg("report").arg(self.trace()).args(options).output().unwrap();
        let complaint = String::from_utf8_lossy(&ended.stderr);
        assert!(ended.status.success(), "{complaint}\nThe run said:\n{}", self.stderr);
        String::from_utf8(ended.stdout).unwrap()
    }

    /// The identifiers of the validation layer's errors and warnings.
    pub fn complaints(&self) -> BTreeSet<String> {
        let identifier = |line: &str| {
            let markers = ["Validation Error: [", "Validation Warning: ["];
            let (_, rest) = markers.iter().find_map(|marker| line.split_once(marker))?;
            Some(rest.split(']').next()?.trim().to_owned())
        };
        self.stdout.lines().chain(self.stderr.lines()).filter_map(identifier).collect()
    }

    /// The timings of a shader.
    pub fn times(&self) -> Times {
        let found = self.stdout.lines().find_map(|line| serde_json::from_str(line).ok());
        found.unwrap_or_else(|| panic!("no timings in {:?}", self.stdout))
    }
}

/// Where `tests/clients/setup.sh` has installed to.
pub fn clients_home() -> PathBuf {
    let default = || env::home_dir().unwrap_or_default().join(".cache/ulpscope-clients");
    env::var_os("CLIENTS_HOME").map_or_else(default, PathBuf::from)
}
