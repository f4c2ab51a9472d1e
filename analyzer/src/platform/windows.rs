//! What the commands need that is specific to Windows: the registry, processes and the console.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::fs::{self, File, Permissions};
use std::io::{Read, Write};
use std::os::windows::io::{AsRawHandle, OwnedHandle};
use std::path::{Path, PathBuf};
use std::process::{self, Child, Command, ExitCode, ExitStatus, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::{env, io};

use anyhow::{Context, Result};
use ulpscope_settings::platform::{VULKAN_KEY, is_elevated, registered};
use ulpscope_settings::{LAYER_NAME, ManifestKind};
use windows_registry::{CURRENT_USER, Key, LOCAL_MACHINE};
use winsafe::{HPROCESSLIST, co};

use crate::layer::{Tree, prepend};

/// The software driver and the loader that lie beside a browser.
pub const SWIFTSHADER: &str = "vk_swiftshader.dll";
pub const BUNDLED_LOADER: &str = "vulkan-1.dll";

pub const HOW_TO_GET_VULKAN: &str =
    "Vulkan comes with the driver of your graphics card, so update that.";

pub fn default_prefix(for_all_users: bool) -> Option<PathBuf> {
    let folder = if for_all_users {
        env::var_os("ProgramFiles")?.into()
    } else {
        PathBuf::from(env::var_os("LOCALAPPDATA")?).join("Programs")
    };
    Some(folder.join("ulpscope"))
}

/// Only recent loaders know a variable for implicit layers, so the explicit one is turned on too.
pub fn offer_layer(command: &mut Command, tree: &Tree) -> Result<()> {
    tree.add_to_path_variable(command, ManifestKind::Explicit)?;
    prepend(command, "VK_INSTANCE_LAYERS", LAYER_NAME.into())
}

fn list_of(kind: ManifestKind) -> &'static str {
    match kind {
        ManifestKind::Implicit => "ImplicitLayers",
        ManifestKind::Explicit => "ExplicitLayers",
    }
}

fn hive(for_all_users: bool) -> &'static Key {
    if for_all_users { LOCAL_MACHINE } else { CURRENT_USER }
}

/// The manifests, or folders of them, that the loader finds with no variable.
pub fn usual_manifests(kind: ManifestKind) -> Vec<PathBuf> {
    [true, false]
        .into_iter()
        .flat_map(|for_all_users| registered(hive(for_all_users), list_of(kind)))
        .collect()
}

/// The registry keys that [`register`] would have to create.
pub fn missing_keys(for_all_users: bool) -> BTreeSet<String> {
    let lists = ManifestKind::ALL.map(|kind| format!(r"{VULKAN_KEY}\{}", list_of(kind)));
    let all = lists.into_iter().chain([VULKAN_KEY, r"Software\Khronos"].map(String::from));
    all.filter(|key| hive(for_all_users).open(key).is_err()).collect()
}

/// Makes an installed layer known to the loader. Gives what the user still has to do, if anything.
pub fn register(tree: &Tree, for_all_users: bool) -> Result<Option<String>> {
    for kind in ManifestKind::ALL {
        let key = hive(for_all_users).create(format!(r"{VULKAN_KEY}\{}", list_of(kind)));
        let advice = if for_all_users { "; --system needs an administrator" } else { "" };
        (key.and_then(|key| key.set_u32(tree.manifest(kind).to_string_lossy(), 0)))
            .with_context(|| format!("cannot write to the registry{advice}"))?;
    }
    Ok(None)
}

/// Removes what [`register`] wrote, and those of the keys that it `created` which are empty again.
pub fn unregister(tree: &Tree, for_all_users: bool, created: &BTreeSet<String>) -> Result<()> {
    let hive = hive(for_all_users);
    for kind in ManifestKind::ALL {
        let (path, name) = (
            format!(r"{VULKAN_KEY}\{}", list_of(kind)),
            tree.manifest(kind).to_string_lossy().into_owned(),
        );
        if hive.open(&path).is_ok_and(|key| key.get_type(&name).is_ok()) {
            hive.create(&path)
                .and_then(|key| key.remove_value(name))
                .context("cannot remove the layer from the registry")?;
        }
    }
    let is_empty = |key: Key| {
        key.keys().is_ok_and(|it| it.count() == 0) && key.values().is_ok_and(|it| it.count() == 0)
    };
    for path in created.iter().rev().filter(|path| hive.open(path).is_ok_and(is_empty)) {
        let _ = hive.remove_tree(path);
    }
    Ok(())
}

/// Why the variables that `run` sets may have no effect.
pub fn obstacle() -> Option<&'static str> {
    is_elevated().then_some(
        "this runs as an administrator, and so will the program, whose loader then ignores the path variables; \
         start it as a user, or run `ulpscope install --system` first",
    )
}

/// What `doctor` says on this system in any case.
pub const CAVEATS: [&str; 2] = [
    "an elevated program ignores the per-user keys of the registry, and VK_LAYER_PATH and its like;\n\
     `ulpscope install --system` reaches it",
    "a 32-bit program needs a 32-bit layer, and this one has 64 bits",
];

/// A new file has the permissions of its folder.
pub fn public() -> Option<Permissions> {
    None
}

pub fn allows_code(_folder: &Path) -> bool {
    true
}

/// Only creating a file tells what the lists of access allow.
pub fn check_can_create_in(folder: &Path) -> io::Result<()> {
    tempfile::tempfile_in(folder).map(drop)
}

/// Runs a program to its end. The console sends Ctrl-C to the program too, which decides what follows.
pub fn supervise(command: &mut Command) -> io::Result<ExitStatus> {
    flag_of_stop_requests()?;
    command.status()
}

/// It is set by Ctrl-C and Ctrl-Break. A process has one handler for those, so all callers share it.
pub fn flag_of_stop_requests() -> io::Result<Arc<AtomicBool>> {
    static FLAG: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
    match ctrlc::set_handler(|| FLAG.store(true, Ordering::Relaxed)) {
        Ok(()) | Err(ctrlc::Error::MultipleHandlers) => Ok(FLAG.clone()),
        Err(error) => Err(io::Error::other(error)),
    }
}

/// An exception that nothing has handled ends a process with a code whose top two bits are set.
pub fn has_crashed(status: ExitStatus) -> bool {
    status.code().is_none_or(|code| code.cast_unsigned() >> 30 == 3)
}

/// A code has 32 bits here, and only exiting at once can give one of more than 8.
pub fn exit_as(status: ExitStatus) -> ExitCode {
    let code = status.code().unwrap_or(1);
    u8::try_from(code).map_or_else(|_| process::exit(code), ExitCode::from)
}

/// One argument, as both cmd and PowerShell take it. PowerShell would make a list of one with a comma.
pub fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|c| c.is_alphanumeric() || r"\/._-+:=".contains(c));
    if is_plain { word.to_owned() } else { format!("\"{}\"", word.trim_end_matches('\\')) }
}

/// The processes that this one has started, directly or not.
pub fn descendants() -> Vec<u32> {
    let Ok(mut snapshot) = HPROCESSLIST::CreateToolhelp32Snapshot(co::TH32CS::SNAPPROCESS, None)
    else {
        return Vec::new();
    };
    let mut others = Vec::from_iter(
        snapshot
            .iter_processes()
            .map_while(Result::ok)
            .map(|it| (it.th32ProcessID, it.th32ParentProcessID)),
    );
    let (mut all, mut next) = (vec![process::id()], 0);
    while let Some(&parent) = all.get(next) {
        all.extend(others.extract_if(.., |it| it.1 == parent).map(|it| it.0));
        next += 1;
    }
    all.split_off(1)
}

/// The name of a process, and the libraries that it has loaded.
pub fn libraries(process: u32) -> Option<(String, BTreeSet<PathBuf>)> {
    let mut snapshot =
        HPROCESSLIST::CreateToolhelp32Snapshot(co::TH32CS::SNAPMODULE, Some(process)).ok()?;
    let mut names = snapshot.iter_modules().map_while(Result::ok).map(|it| it.szModule());
    Some((names.next()?, names.map(PathBuf::from).collect()))
}

/// Paths, or names to look for on the `PATH`.
pub fn browsers() -> Vec<PathBuf> {
    let programs = [
        r"Google\Chrome\Application\chrome.exe",
        r"Chromium\Application\chrome.exe",
        r"Microsoft\Edge\Application\msedge.exe",
    ];
    let folders = || {
        ["ProgramFiles", "ProgramFiles(x86)", "LOCALAPPDATA"]
            .into_iter()
            .filter_map(env::var_os)
            .map(PathBuf::from)
    };
    let installed =
        programs.into_iter().flat_map(|program| folders().map(move |folder| folder.join(program)));
    installed.chain(["chrome", "msedge"].map(PathBuf::from)).collect()
}

pub fn has_display() -> bool {
    true
}

pub fn is_root() -> bool {
    false
}

/// Gives a file or a folder a second name. A symbolic link would need an administrator.
pub fn link(original: &Path, name: &Path) -> io::Result<()> {
    if !original.is_dir() {
        return fs::hard_link(original, name).or_else(|_| fs::copy(original, name).map(drop));
    }
    fs::create_dir(name)?;
    fs::read_dir(original)?
        .try_for_each(|entry| entry.and_then(|it| link(&it.path(), &name.join(it.file_name()))))
}

pub fn devtools_command(browser: &Path) -> Command {
    let mut command = Command::new(browser);
    command.arg("--remote-debugging-pipe");
    command
}

/// Starts a [`devtools_command`], and gives the ends that its commands go into and its answers come from.
pub fn spawn_with_devtools(
    mut command: Command,
) -> io::Result<(Child, impl Write + use<>, impl Read + use<>)> {
    let pipe = || {
        interprocess::unnamed_pipe::pipe()
            .map(|(into, from)| (OwnedHandle::from(into), OwnedHandle::from(from)))
    };
    let ((commands, their_commands), (their_answers, answers)) = (pipe()?, pipe()?);
    // The browser inherits these handles, but not their clones, which are the ends that stay here.
    let (own_commands, own_answers) =
        (File::from(commands.try_clone()?), File::from(answers.try_clone()?));
    drop((commands, answers));
    let [reads, writes] = [&their_commands, &their_answers].map(|it| it.as_raw_handle().addr());
    command.arg(OsString::from(format!("--remote-debugging-io-pipes={reads},{writes}")));
    Ok((command.stdin(Stdio::null()).stdout(Stdio::null()).spawn()?, own_commands, own_answers))
}
