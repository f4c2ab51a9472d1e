//! What the commands need that is specific to Linux: folders, signals and processes.

use std::collections::BTreeSet;
use std::ffi::c_int;
use std::fs::{self, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitCode, ExitStatus, Stdio};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::{env, io};

use anyhow::Result;
use rustix::fs::{Access, StatVfsMountFlags};
use rustix::process::{Pid, Signal, kill_process};
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2};
use signal_hook::iterator::SignalsInfo;
use signal_hook::iterator::exfiltrator::WithRawSiginfo;
use ulpscope_settings::ManifestKind;
use ulpscope_settings::platform::user_folder;

use super::list;
use crate::layer::{Tree, manifest_folder};

/// The variables that list folders in which the loader looks for manifests, with their defaults.
const SEARCH_LISTS: [(&str, &str); 2] =
    [("XDG_CONFIG_DIRS", "/etc/xdg"), ("XDG_DATA_DIRS", "/usr/local/share:/usr/share")];

/// The folders under which the loader looks for `vulkan/*_layer.d`, in its order.
fn search_folders() -> Vec<PathBuf> {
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

pub const HOW_TO_GET_VULKAN: &str = "On Debian and Ubuntu, install libvulkan1 and mesa-vulkan-drivers, whose lavapipe needs no GPU.";

/// What `doctor` says on this system in any case.
pub const CAVEATS: [&str; 0] = [];

pub fn default_prefix(for_all_users: bool) -> Option<PathBuf> {
    if for_all_users { Some("/usr/local".into()) } else { Some(env::home_dir()?.join(".local")) }
}

/// Puts a layer's folder among those that every loader searches.
pub fn offer_layer(command: &mut Command, tree: &Tree) -> Result<()> {
    // If several manifests name the same layer, recent loaders take the first and old ones the
    // last. So our folder goes at both ends of the search. A loader drops a folder that is
    // listed twice, so the second entry is spelled with a trailing `/.`.
    let [(early, early_default), (late, late_default)] = SEARCH_LISTS;
    command
        .env(early, env::join_paths([tree.share()].into_iter().chain(list(early, early_default)))?);
    command.env(
        late,
        env::join_paths(list(late, late_default).into_iter().chain([tree.share().join(".")]))?,
    );
    Ok(())
}

/// The manifests, or folders of them, that the loader finds with no variable of its own.
pub fn usual_manifests(kind: ManifestKind) -> Vec<PathBuf> {
    search_folders().iter().map(|base| manifest_folder(base, kind)).collect()
}

/// Linux has no registry, so there are none.
pub fn missing_keys(_for_all_users: bool) -> BTreeSet<String> {
    BTreeSet::new()
}

/// The loader finds a layer by its folder alone. Gives what the user still has to do, if anything.
pub fn register(tree: &Tree, _for_all_users: bool) -> Result<Option<String>> {
    let (share, (variable, default)) = (fs::canonicalize(tree.share())?, SEARCH_LISTS[1]);
    let is_searched =
        search_folders().iter().flat_map(fs::canonicalize).any(|folder| folder == share);
    let export = format!("export {variable}=\"{}:${{{variable}:-{default}}}\"", share.display());
    Ok((!is_searched)
        .then(|| format!("the Vulkan loader does not look there until you run\n  {export}")))
}

pub fn unregister(_tree: &Tree, _for_all_users: bool, _created: &BTreeSet<String>) -> Result<()> {
    Ok(())
}

/// Why the variables that `run` sets may have no effect.
pub fn obstacle() -> Option<&'static str> {
    None
}

/// Readable by all, and writable by the owner.
pub fn public() -> Option<Permissions> {
    Some(Permissions::from_mode(0o644))
}

/// False on a file system that is mounted `noexec`.
pub fn allows_code(folder: &Path) -> bool {
    !rustix::fs::statvfs(folder).is_ok_and(|fs| fs.f_flag.contains(StatVfsMountFlags::NOEXEC))
}

pub fn check_can_create_in(folder: &Path) -> io::Result<()> {
    Ok(rustix::fs::access(folder, Access::WRITE_OK | Access::EXEC_OK)?)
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

/// It is set by the signals that ask this process to stop, unless it was started to ignore them.
pub fn flag_of_stop_requests() -> io::Result<Arc<AtomicBool>> {
    let (flag, ignored) = (Arc::default(), ignored_signals());
    for signal in [SIGHUP, SIGINT, SIGTERM].into_iter().filter(|it| ignored >> (it - 1) & 1 == 0) {
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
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

pub fn exit_as(status: ExitStatus) -> ExitCode {
    exit_code(status).into()
}

/// One argument, as a shell takes it.
pub fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || "/._-+:=,".contains(c));
    if is_plain { word.to_owned() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

/// The status as a shell gives it: 128 + N after signal N.
fn exit_code(status: ExitStatus) -> u8 {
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
