//! What a whole process tree took, and whether its run counts.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use rustix::process::{WaitOptions, getpid, set_child_subreaper, wait};
use ulpscope_trace::model::Status;

pub struct Usage {
    pub wall_seconds: f64,
    /// The CPU time of the program and of all the processes that it started.
    pub cpu_seconds: f64,
    /// The peak memory of the largest process, as GNU time measures it.
    pub peak_megabytes: f64,
}

/// Gives `wrapper` the arguments, the folder and the environment of `command`.
pub fn imitate<'a>(wrapper: &'a mut Command, command: &Command) -> &'a mut Command {
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => wrapper.env(name, value),
            None => wrapper.env_remove(name),
        };
    }
    wrapper.current_dir(command.get_current_dir().map_or_else(env::temp_dir, Path::to_owned));
    wrapper.args(command.get_args())
}

pub fn measure(command: &Command) -> Result<Usage, String> {
    let figures = tempfile::NamedTempFile::new().map_err(|error| error.to_string())?;
    let mut timed = Command::new("time");
    timed.args(["-f", "%M", "-o"]).arg(figures.path());
    imitate(timed.arg(command.get_program()), command);
    // A child's CPU time is counted only when its parent waits for it, and Chromium never waits for
    // its GPU process. So we adopt orphans and wait for them.
    set_child_subreaper(Some(getpid())).map_err(|error| error.to_string())?;
    let (start, cpu_before) = (Instant::now(), reaped_cpu_seconds());
    let status = timed.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::null()).status();
    let wall_seconds = start.elapsed().as_secs_f64();
    let status = status.map_err(|error| format!("cannot start GNU time: {error}"))?;
    reap_orphans();
    let cpu_seconds = reaped_cpu_seconds() - cpu_before;
    let kibibytes = fs::read_to_string(&figures).unwrap_or_default().trim().parse::<f64>();
    let kibibytes =
        kibibytes.ok().filter(|_| status.success()).ok_or(format!("failed: {status}"))?;
    Ok(Usage { wall_seconds, cpu_seconds, peak_megabytes: kibibytes * 1024.0 / 1e6 })
}

/// Waits for the adopted processes, but gives up on those that keep running, such as a session bus.
fn reap_orphans() {
    let deadline = Instant::now() + Duration::from_secs(3);
    while wait(WaitOptions::NOHANG).is_ok() && Instant::now() < deadline {
        thread::sleep(Duration::from_millis(10));
    }
}

/// `cutime` plus `cstime` of proc(5), which come in hundredths of a second.
fn reaped_cpu_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    let after_name = stat.rsplit(") ").next().unwrap_or_default();
    after_name.split(' ').skip(13).take(2).flat_map(str::parse::<f64>).sum::<f64>() / 100.0
}

/// A run that skipped shaders would look cheap. A run without the layer has no `trace` folder.
pub fn check_coverage(trace: &Path) -> Result<(), String> {
    if !trace.exists() {
        return Ok(());
    }
    let traces = ulpscope_trace::read(trace).map_err(|_| "left no trace")?;
    let mut programs = traces.iter().flat_map(|trace| &trace.programs);
    programs.try_for_each(|program| match &program.status {
        Status::Skipped(why) => Err(format!("skipped a shader: {why}")),
        _ => Ok(()),
    })
}
