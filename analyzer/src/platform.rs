//! What the commands need that is specific to Linux: folders, permissions and signals.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, io};

use rustix::fs::{Access, StatVfsMountFlags};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;

/// The variables that list folders in which the loader looks for manifests, with their defaults.
pub const SEARCH_LISTS: [(&str, &str); 2] =
    [("XDG_CONFIG_DIRS", "/etc/xdg"), ("XDG_DATA_DIRS", "/usr/local/share:/usr/share")];

/// The folders under which the loader looks for `vulkan/*_layer.d`, in its order.
pub fn search_folders() -> Vec<PathBuf> {
    let [config, data] = SEARCH_LISTS.map(|(variable, default)| list(variable, default));
    let user = |variable, default| Vec::from_iter(user_folder(variable, default));
    let system = vec![PathBuf::from("/etc")];
    [
        user("XDG_CONFIG_HOME", ".config"),
        config,
        system,
        user("XDG_DATA_HOME", ".local/share"),
        data,
    ]
    .concat()
}

/// The paths in a variable, or in `default` if it is unset or empty.
pub fn list(variable: &str, default: &str) -> Vec<PathBuf> {
    let value = env::var_os(variable).filter(|value| !value.is_empty()).unwrap_or(default.into());
    env::split_paths(&value).filter(|path| !path.as_os_str().is_empty()).collect()
}

pub fn default_prefix() -> Option<PathBuf> {
    Some(env::home_dir()?.join(".local"))
}

pub fn cache_folder() -> Option<PathBuf> {
    user_folder("XDG_CACHE_HOME", ".cache")
}

fn user_folder(variable: &str, under_home: &str) -> Option<PathBuf> {
    let set = env::var_os(variable).filter(|value| !value.is_empty());
    set.map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(under_home)))
}

/// Readable by all, and writable by the owner.
pub fn public() -> Permissions {
    Permissions::from_mode(0o644)
}

/// False on a file system that is mounted `noexec`.
pub fn allows_code(folder: &Path) -> bool {
    !rustix::fs::statvfs(folder).is_ok_and(|fs| fs.f_flag.contains(StatVfsMountFlags::NOEXEC))
}

/// Whether files could be created in `folder`, which need not exist yet. Nothing is changed.
pub fn check_writable(folder: &Path) -> io::Result<()> {
    let existing = folder.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    if !existing.is_dir() {
        return Err(io::ErrorKind::NotADirectory.into());
    }
    Ok(rustix::fs::access(existing, Access::WRITE_OK | Access::EXEC_OK)?)
}

/// Runs a program to its end. Signals that would end this process go to the program instead.
pub fn supervise(command: &mut Command) -> io::Result<ExitStatus> {
    // A handler would stop the program from inheriting an ignored signal, as under `nohup`.
    let ignored = ignored_signals();
    let forwarded = [SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2]
        .into_iter()
        .filter(|signal| ignored >> (signal - 1) & 1 == 0);
    let mut signals = SignalsInfo::<WithRawSiginfo>::new(forwarded.chain([SIGCHLD]))?;
    let mut child = command.spawn()?;
    loop {
        // Only this loop reaps the child, so its id cannot have been reused below.
        if let Some(status) = child.try_wait()? {
            return Ok(status);
        }
        for info in signals.wait() {
            if let Some(signal) = to_forward(info.si_signo, info.si_code) {
                let _ = kill_process(Pid::from_child(&child), signal);
            }
        }
    }
}

/// Notes a request to stop, so that a command can save its work before it ends.
pub struct Interruption(Arc<AtomicBool>);

impl Interruption {
    pub fn watch() -> io::Result<Interruption> {
        let (flag, ignored) = (Arc::default(), ignored_signals());
        for signal in
            [SIGHUP, SIGINT, SIGTERM].into_iter().filter(|it| ignored >> (it - 1) & 1 == 0)
        {
            signal_hook::flag::register(signal, Arc::clone(&flag))?;
        }
        Ok(Interruption(flag))
    }

    pub fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// Whether a signal ended the program, or the child of a shell that stands in for it.
pub fn has_crashed(status: ExitStatus) -> bool {
    exit_code(status) > 128
}

/// The terminal's keys signal the whole process group, so the program has those already.
fn to_forward(signal: c_int, code: c_int) -> Option<Signal> {
    let from_terminal = code > 0 && matches!(signal, SIGINT | SIGQUIT);
    Signal::from_named_raw(signal).filter(|_| signal != SIGCHLD && !from_terminal)
}

/// A mask with bit N - 1 for signal N.
fn ignored_signals() -> u64 {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok()).unwrap_or(0)
}

/// The status as a shell gives it: 128 + N after signal N.
pub fn exit_code(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}

/// The processes that this one has started, directly or not.
pub fn descendants() -> Vec<u32> {
    let (mut all, mut next) = (vec![std::process::id()], 0);
    while let Some(process) = all.get(next) {
        let threads = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
        let children = String::from_iter(
            threads.filter_map(|it| fs::read_to_string(it.path().join("children")).ok()),
        );
        all.extend(children.split_whitespace().filter_map(|it| it.parse::<u32>().ok()));
        next += 1;
    }
    all.split_off(1)
}

/// The name of a process, and the libraries that it has loaded.
pub fn libraries(process: u32) -> Option<(String, BTreeSet<PathBuf>)> {
    let [name, maps] =
        ["comm", "maps"].map(|file| fs::read_to_string(format!("/proc/{process}/{file}")).ok());
    let (name, maps) = name.zip(maps)?;
    let files = maps
        .lines()
        .filter(|line| line.contains(".so"))
        .filter_map(|line| Some(line[line.find('/')?..].into()));
    Some((name.trim_end().to_owned(), files.collect()))
}

/// The software driver and the loader that lie beside a browser.
pub const SWIFTSHADER: &str = "libvk_swiftshader.so";
pub const BUNDLED_LOADER: &str = "libvulkan.so.1";

/// Paths, or names to look for on the `PATH`.
pub fn browsers() -> Vec<PathBuf> {
    ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "microsoft-edge"]
        .map(PathBuf::from)
        .into()
}

pub fn has_display() -> bool {
    ["DISPLAY", "WAYLAND_DISPLAY"]
        .into_iter()
        .any(|name| env::var_os(name).is_some_and(|it| !it.is_empty()))
}

pub fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

/// Gives a file or a folder a second name.
pub fn link(original: &Path, name: &Path) -> io::Result<()> {
    std::os::unix::fs::symlink(original, name)
}

/// The browser expects its pipes as descriptors 3 and 4, and a shell moves them there.
pub fn devtools_command(browser: &Path) -> Command {
    let mut command = Command::new("/bin/sh");
    command
        .args(["-c", r#"exec "$0" "$@" 3<&0 4>&1 </dev/null >&2"#])
        .arg(browser)
        .arg("--remote-debugging-pipe");
    command
}

/// Starts a [`devtools_command`], and gives the ends that its commands go into and its answers come from.
pub fn spawn_with_devtools(
    mut command: Command,
) -> io::Result<(Child, impl Write + use<>, impl Read + use<>)> {
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
    let (commands, answers) =
        child.stdin.take().zip(child.stdout.take()).ok_or(io::ErrorKind::BrokenPipe)?;
    Ok((child, commands, answers))
}
