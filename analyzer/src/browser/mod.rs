//! Opens a web page in Chromium, Chrome or Edge under the layer.
//!
//! - `executable` finds the browser and chooses its flags, and `devtools` talks to it.
//! - `visit` follows the page. It gives each frame and worker `hook.js`, and serves a local `site`.
//! - `authorship` ties the page's texts to the modules in the trace.

mod authorship;
mod devtools;
mod executable;
mod site;
mod visit;

use std::cell::Cell;
use std::ffi::OsString;
use std::fs::File;
use std::io::{Read, Seek};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use devtools::DevTools;
use executable::Executable;
pub use site::Site;
use ulpscope_trace::model::Trace;
pub use visit::Timing;
use visit::{Seen, Visit};

use crate::layer::{DRIVER_VARIABLES, Private};
use crate::platform::{self, Interruption};
use crate::terminal::say;

const TO_EXIT: Duration = Duration::from_secs(10);

pub struct Options {
    pub browser: Option<PathBuf>,
    pub more_flags: Vec<OsString>,
    pub is_headless: bool,
    pub keeps_driver: bool,
    pub timing: Timing,
}

pub struct Page {
    site: Site,
    executable: Executable,
    options: Options,
    is_sandboxed: Cell<bool>,
}

/// What a visit has seen, to be held against the traces.
pub struct Visited(Seen);

impl Visited {
    pub fn notes(&self, traces: &[Trace]) -> Trace {
        authorship::notes(&self.0, traces)
    }
}

impl Page {
    pub fn new(address: &str, options: Options) -> Result<Page> {
        let site = Site::of(address)?;
        let executable = Executable::find(options.browser.as_deref(), !options.keeps_driver)?;
        if !options.is_headless && !platform::has_display() {
            bail!("there is no display for the browser's window; add --headless");
        }
        if executable.driver.is_some() {
            say("ulpscope: there is no GPU, so the browser draws with its own SwiftShader");
        }
        let page = Page { site, executable, options, is_sandboxed: Cell::new(true) };
        if platform::is_root() {
            page.leave_sandbox("it cannot be used as root");
        }
        Ok(page)
    }

    fn leave_sandbox(&self, why: &str) {
        self.is_sandboxed.set(false);
        say(format_args!(
            "ulpscope: the browser runs without its sandbox, since {why}. Open only pages that you trust."
        ));
    }

    /// `variables` are the layer's settings.
    pub fn visit(
        &self,
        layer: &Private,
        variables: &[(OsString, OsString)],
        interruption: &Interruption,
    ) -> Result<Visited> {
        let (profile, mut log) = (tempfile::tempdir()?, tempfile::tempfile()?);
        let mut command = self.command(profile.path(), &log)?;
        layer.enable(&mut command)?;
        command.envs(variables.iter().cloned());
        command.envs(
            self.executable
                .driver
                .iter()
                .flat_map(|driver| DRIVER_VARIABLES.map(|it| (it, driver))),
        );
        let (mut child, commands, answers) = platform::spawn_with_devtools(command)
            .with_context(|| format!("cannot run {}", self.executable.path.display()))?;
        let seen = Visit::new(DevTools::new(commands, answers), &self.site, self.options.timing)
            .run(interruption);
        let start = Instant::now();
        while child.try_wait()?.is_none() && start.elapsed() < TO_EXIT {
            thread::sleep(Duration::from_millis(20));
        }
        let status = child.kill().and_then(|()| child.wait())?;

        let mut said = Vec::new();
        log.rewind().and_then(|()| log.read_to_end(&mut said))?;
        let said = String::from_utf8_lossy(&said);
        said.lines().filter(|line| line.starts_with("ulpscope")).for_each(say);
        if !seen.has_started && !interruption.has_come() {
            if self.is_sandboxed.get() && said.to_lowercase().contains("sandbox") {
                self.leave_sandbox("this system does not allow it");
                return self.visit(layer, variables, interruption);
            }
            bail!(
                "the browser did not start, and ended with {status}: {}",
                said.trim().lines().last().unwrap_or("it said nothing")
            );
        }
        match &seen.load_error {
            Some(why) => bail!("the page {} did not load: {why}", self.site.url),
            None => Ok(Visited(seen)),
        }
    }

    fn command(&self, profile: &Path, log: &File) -> Result<Command> {
        let mut command = platform::devtools_command(&self.executable.path);
        let mut in_profile = OsString::from("--user-data-dir=");
        in_profile.push(profile);
        command.args(&self.executable.flags).arg(in_profile);
        command.args(self.options.is_headless.then_some("--headless"));
        command.args((!self.is_sandboxed.get()).then_some("--no-sandbox"));
        command.args(&self.options.more_flags).arg("about:blank").stderr(log.try_clone()?);
        Ok(command)
    }
}
