//! `ulpscope browse`, and the choice between a program and a page that other commands share.

use std::ffi::OsString;
use std::path::{self, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, Result};
use ulpscope_settings::{Sources, variable};

use super::run::{conclude, prepare, traces};
use super::settings;
use crate::browser::{Options, Page, Site, Timing};
use crate::launch::{self, Target};
use crate::layer::Private;
use crate::platform::Interruption;

/// How long a page is watched without a window, unless `--seconds` says otherwise.
const HEADLESS_LENGTH: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Args {
    /// The folder for the trace [default: ulpscope-trace]
    #[arg(short, long, value_name = "TRACE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    settings: settings::Args,
    #[command(flatten)]
    browser: BrowserArgs,
    /// The page, on the web or in a local file
    #[arg(value_name = "URL|FILE")]
    page: String,
}

#[derive(clap::Args)]
#[command(next_help_heading = "For a page")]
struct BrowserArgs {
    /// Open no window
    #[arg(long)]
    headless: bool,
    /// End so long after the page's first draw [default: 3 without a window]
    #[arg(long, value_name = "N", value_parser = seconds)]
    seconds: Option<Duration>,
    /// Chromium, Chrome or Edge, if the one that is found is not the one to use
    #[arg(long, value_name = "PROGRAM")]
    browser: Option<PathBuf>,
    /// One more flag for the browser; may be repeated
    #[arg(long, value_name = "FLAG", allow_hyphen_values = true)]
    browser_flag: Vec<OsString>,
    /// With no GPU, draw with the system's software driver and not with the browser's own
    #[arg(long)]
    system_driver: bool,
}

/// What `compare`, `fix` and `tune` run.
#[derive(clap::Args)]
pub struct TargetArgs {
    /// The program to run and its arguments, or a page as a URL or an HTML file
    #[arg(required = true, trailing_var_arg = true, value_name = "PROGRAM")]
    program: Vec<OsString>,
    #[command(flatten)]
    browser: BrowserArgs,
    /// End an animation after so many frames
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..))]
    animation_frames: u32,
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let length = text.parse().ok().and_then(|it| Duration::try_from_secs_f64(it).ok());
    length.ok_or("expected a number of seconds")
}

impl BrowserArgs {
    fn options(self, steady_frames: Option<u32>) -> Options {
        let is_headless = self.headless || steady_frames.is_some();
        let timing = Timing {
            length: self.seconds.or(is_headless.then_some(HEADLESS_LENGTH)),
            steady_frames,
        };
        Options {
            browser: self.browser,
            more_flags: self.browser_flag,
            is_headless,
            keeps_driver: self.system_driver,
            timing,
        }
    }
}

impl TargetArgs {
    pub fn target(self) -> Result<Target> {
        match self.program[0].to_str().filter(|it| Site::is_page(it)) {
            Some(_) if self.program.len() > 1 => anyhow::bail!("options go before the page"),
            Some(page) => Ok(Target::Page(Box::new(Page::new(
                page,
                self.browser.options(Some(self.animation_frames)),
            )?))),
            None => Ok(Target::Program(self.program)),
        }
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let assignments = args.settings.assignments();
    let settings = assignments.over(Sources::of_process())?;
    let (folder, page) = (
        args.output.unwrap_or(settings.output),
        Page::new(&args.page, args.browser.options(None))?,
    );
    prepare(&folder).with_context(|| format!("cannot write a trace to {}", folder.display()))?;
    let mut variables = assignments.variables()?;
    variables.push((variable("output").into(), path::absolute(&folder)?.into()));

    let earlier = traces(&folder);
    let visited = page.visit(&Private::unpack()?, &variables, &Interruption::watch()?)?;
    let own = traces(&folder)
        .difference(&earlier)
        .filter_map(|file| ulpscope_trace::read_file(file).ok())
        .collect::<Vec<_>>();
    launch::write_notes(&folder, visited.notes(&own))?;
    conclude(&folder, &earlier, settings.config.mode.audits());
    Ok(ExitCode::SUCCESS)
}
