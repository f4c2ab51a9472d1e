//! `ulpscope doctor`: says why nothing was traced.

use std::ffi::OsString;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};
use ulpscope_headless::{DeviceInfo, Vulkan};
use ulpscope_settings::{
    DISABLE_VARIABLE, ENABLE_VARIABLE, LAYER_NAME, ManifestKind, Settings, Sources, variable,
};
use ulpscope_trace::model::Status;

use super::{printable, scene};
use crate::layer::{DRIVER_VARIABLES, LIBRARY, Private, path_variables};
use crate::{bypass, platform};

#[derive(clap::Args)]
pub struct Args {
    /// A program to run as well, to see whether its work goes past the layer
    #[arg(trailing_var_arg = true, value_name = "PROGRAM")]
    program: Vec<OsString>,
}

/// What was found, line by line.
#[derive(Default)]
struct Checkup {
    lines: Vec<String>,
    problems: usize,
}

impl Checkup {
    fn ok(&mut self, text: impl Display) {
        self.add("ok", text);
    }

    fn note(&mut self, text: impl Display) {
        self.add("note", text);
    }

    fn problem(&mut self, text: impl Display) {
        self.problems += 1;
        self.add("problem", text);
    }

    fn add(&mut self, label: &str, text: impl Display) {
        self.lines.push(format!("  {label:8} {}", printable(text).replace('\n', "\n           ")));
    }

    /// Runs one group of checks and prints its lines at once, because a broken driver may crash the
    /// process in the next group.
    fn part<T>(&mut self, title: &str, check: impl FnOnce(&mut Checkup) -> T) -> io::Result<T> {
        writeln!(io::stdout(), "{title}")?;
        let result = check(self);
        self.lines.drain(..).try_for_each(|line| writeln!(io::stdout(), "{line}"))?;
        Ok(result)
    }
}

/// Exits with 1 if it finds a problem.
pub fn run(Args { program }: Args) -> Result<ExitCode> {
    let mut checkup = Checkup::default();
    checkup.part("Environment", environment)?;
    checkup.part("Settings", settings)?;
    checkup.part("Manifests", manifests)?;
    if checkup.part("Vulkan", vulkan)? {
        checkup.part("Trial run", |checkup| match trial() {
            Ok(0) => checkup.note("the layer runs, but the settings left out every shader"),
            Ok(_) => checkup.ok("the layer instrumented a built-in program"),
            Err(error) => checkup.problem(format_args!("{error:#}")),
        })?;
    }
    if !program.is_empty() {
        checkup.part("Your program", |checkup| {
            watch(checkup, &program)
                .unwrap_or_else(|error| checkup.problem(format_args!("{error:#}")))
        })?;
    }
    if checkup.problems > 0 {
        writeln!(io::stdout(), "\nProblems found: {}", checkup.problems)?;
        return Ok(ExitCode::FAILURE);
    }
    writeln!(
        io::stdout(),
        "\nNo problem found. If a program still leaves no trace, it may not use Vulkan, or it may \
         clear\nits environment or run in a sandbox. `ulpscope doctor -- PROGRAM` looks at what it loads."
    )?;
    Ok(ExitCode::SUCCESS)
}

fn environment(checkup: &mut Checkup) {
    let mut variables: Vec<_> = env::vars_os()
        .map(|(name, value)| (name.display().to_string(), value.display().to_string()))
        .filter(|(name, _)| name.starts_with("VK_") || name.starts_with("ULPSCOPE_"))
        .collect();
    variables.sort();
    if variables.is_empty() {
        checkup.ok("no VK_* or ULPSCOPE_* variable is set");
    }
    for (name, value) in variables {
        match objection(&name, &value) {
            Some(why) => checkup.problem(format_args!("{name}={value}: {why}")),
            None => checkup.ok(format_args!("{name}={value}")),
        }
        if DRIVER_VARIABLES.contains(&name.as_str()) && Path::new(&value).is_file() {
            checkup.note(
                "ncnn opens a single driver itself, which leaves out every layer.\n\
                 End the value with a colon, as `ulpscope run` does.",
            );
        }
    }
}

fn objection(name: &str, value: &str) -> Option<String> {
    match name {
        DISABLE_VARIABLE => Some("this turns the layer off, whatever its value".into()),
        ENABLE_VARIABLE => (value != "1").then(|| "only the value 1 turns the layer on".into()),
        "VK_INSTANCE_LAYERS" => env::split_paths(value)
            .map(|layer| layer.display().to_string())
            .any(|layer| layer.to_lowercase().contains("ulpscope") && layer != LAYER_NAME)
            .then(|| {
                format!("the layer's name is {LAYER_NAME}, and names are separated as in PATH")
            }),
        "VK_LOADER_LAYERS_DISABLE" => value
            .split(',')
            .any(disables_layer)
            .then(|| "this tells the loader to leave the layer out".into()),
        _ if DRIVER_VARIABLES.contains(&name) => env::split_paths(value)
            .find(|path| path.is_absolute() && !path.exists())
            .map(|path| format!("{} does not exist", path.display())),
        _ if name.starts_with("ULPSCOPE_") => {
            Some(format!("nothing reads this; a setting is {}", variable("<name>")))
        }
        _ => None,
    }
}

/// Whether one entry of `VK_LOADER_LAYERS_DISABLE` matches our layer. An entry is one of the
/// loader's special words, or a name that may have `*` at either end.
fn disables_layer(filter: &str) -> bool {
    let (filter, layer) = (filter.to_lowercase(), LAYER_NAME.to_lowercase());
    let part = filter.trim_matches('*');
    match (filter.starts_with('*'), filter.ends_with('*')) {
        (true, true) => layer.contains(part),
        (true, false) => layer.ends_with(part),
        (false, true) => layer.starts_with(part),
        (false, false) => [layer.as_str(), "~all~", "~implicit~"].contains(&part),
    }
}

fn settings(checkup: &mut Checkup) {
    let sources = Sources::of_process();
    if let Some(file) = &sources.file {
        checkup.ok(format_args!("read from {}", file.display()));
    }
    let (settings, problems) = Settings::load(&sources);
    problems.iter().for_each(|problem| checkup.problem(problem));
    for (name, value) in settings.changed() {
        checkup.note(format_args!("{name} = {value}"));
    }
    if !settings.config.mode.audits() {
        checkup.note("this mode changes what shaders compute, and records no findings");
    }
    let folder = settings.output.display();
    match platform::check_writable(&settings.output) {
        Ok(()) => checkup.ok(format_args!("traces go to {folder}")),
        Err(error) => checkup.problem(format_args!("cannot write traces to {folder}: {error}")),
    }
}

fn manifests(checkup: &mut Checkup) {
    platform::CAVEATS.iter().for_each(|caveat| checkup.note(caveat));
    let listed = env::var("VK_INSTANCE_LAYERS").is_ok_and(|layers| layers.contains(LAYER_NAME));
    let enabled = env::var_os(ENABLE_VARIABLE).is_some();
    for (kind, adjective, switch, is_on) in [
        (ManifestKind::Implicit, "implicit", ENABLE_VARIABLE, enabled),
        (ManifestKind::Explicit, "explicit", "VK_INSTANCE_LAYERS", listed),
    ] {
        let found = find_manifests(kind);
        for (manifest, library) in &found {
            check_library(checkup, manifest, library);
        }
        let missing = format!("the loader finds no {adjective} manifest, so {switch} does nothing");
        match (found.len(), is_on) {
            (0, true) => checkup.problem(format_args!("{missing}; run `ulpscope install`")),
            (0, false) => checkup.note(format_args!("{missing}; `ulpscope run` needs none")),
            (1, _) => {}
            _ => checkup
                .note(format_args!("which {adjective} manifest counts depends on the loader")),
        }
    }
}

/// The manifests of our layer that the loader finds, each with its `library_path`.
fn find_manifests(kind: ManifestKind) -> Vec<(PathBuf, PathBuf)> {
    let [instead, added] = path_variables(kind).map(|variable| platform::list(variable, ""));
    let usual = platform::usual_manifests(kind);
    let places = if instead.is_empty() { [added, usual].concat() } else { instead };
    let files = places.into_iter().flat_map(|place| match fs::read_dir(&place) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(_) => vec![place],
    });
    let ours = |file: PathBuf| {
        let json: serde_json::Value = serde_json::from_slice(&fs::read(&file).ok()?).ok()?;
        let library = json["layer"]["library_path"].as_str()?;
        (json["layer"]["name"] == LAYER_NAME).then(|| (file, library.into()))
    };
    files.filter(|file| file.extension() == Some("json".as_ref())).filter_map(ours).collect()
}

fn check_library(checkup: &mut Checkup, manifest: &Path, library: &Path) {
    let name = manifest.display();
    if library.parent() == Some(Path::new("")) {
        let library = library.display();
        return checkup.note(format_args!("{name} leaves {library} to the dynamic linker"));
    }
    let library = manifest.with_file_name("").join(library);
    match fs::read(&library) {
        Ok(bytes) if bytes == LIBRARY => checkup.ok(name),
        Ok(_) => checkup.note(format_args!(
            "{name} names another build of the layer; `ulpscope install` writes this one"
        )),
        Err(error) => checkup.problem(format_args!("{name} names {}: {error}", library.display())),
    }
}

/// Checks the loader and its devices, and returns whether there is a device for the trial run.
fn vulkan(checkup: &mut Checkup) -> bool {
    let devices = Vulkan::load().and_then(|vulkan| {
        checkup.ok(format_args!("loader {}", vulkan.loader_version()));
        vulkan.devices()
    });
    match &devices {
        Ok(devices) => devices.iter().for_each(|found| device(checkup, found)),
        Err(error) => checkup.problem(format_args!("{error}\n{}", platform::HOW_TO_GET_VULKAN)),
    }
    devices.is_ok()
}

fn device(checkup: &mut Checkup, device: &DeviceInfo) {
    let DeviceInfo { name, driver, api_version, .. } = device;
    checkup.ok(format_args!("{name}: Vulkan {api_version}, {driver}"));
    for (present, feature, consequence) in [
        (device.buffer_device_address, "bufferDeviceAddress", "nothing can be audited on it"),
        (device.fragment_stores, "fragmentStoresAndAtomics", "fragment shaders are skipped"),
        (device.vertex_stores, "vertexPipelineStoresAndAtomics", "vertex stages are skipped"),
        (device.float16, "shaderFloat16", "programs cannot use their Float16 shaders"),
        (device.float64, "shaderFloat64", "the reference for f32 is a pair of f32"),
    ] {
        if !present {
            checkup.note(format_args!("it has no {feature}, so {consequence}"));
        }
    }
}

fn watch(checkup: &mut Checkup, program: &[OsString]) -> Result<()> {
    let (layer, folder) = (Private::unpack()?, tempfile::tempdir()?);
    let mut command = Command::new(&program[0]);
    command
        .args(&program[1..])
        .env(variable("output"), folder.path())
        .env(variable("mode"), "plain")
        .stdout(io::stderr());
    layer.enable(&mut command)?;
    let (_, bypasses) = bypass::supervise(&mut command)
        .with_context(|| format!("cannot run {}", program[0].display()))?;
    bypasses.iter().for_each(|bypass| checkup.problem(bypass));
    match ulpscope_trace::files(folder.path())?.len() {
        0 if bypasses.is_empty() => checkup.problem("it created no Vulkan device"),
        0 => {}
        _ => checkup.ok("its Vulkan devices have the layer"),
    }
    Ok(())
}

/// Audits the demo's scene as `run` would, and counts the instrumented shaders.
fn trial() -> Result<usize> {
    let (layer, folder) = (Private::unpack()?, tempfile::tempdir()?);
    let mut command = scene::Args::command(None, false)?;
    layer.enable(&mut command)?;
    let ended = command.env(variable("output"), folder.path()).output()?;
    let said = String::from_utf8_lossy(&ended.stderr);
    ensure!(ended.status.success(), "it ended with {}\n{}", ended.status, said.trim());
    let traces = ulpscope_trace::read(folder.path()).ok();
    let traces =
        traces.with_context(|| format!("the layer left no trace\n{said}").trim().to_owned())?;
    let mut count = 0;
    for program in traces.iter().flat_map(|trace| &trace.programs) {
        match &program.status {
            Status::Instrumented => count += 1,
            Status::Skipped(why) => bail!("a shader was skipped: {why}"),
            Status::Filtered(_) | Status::NoFloatOps => {}
        }
    }
    Ok(count)
}
