//! Notices drawing that no layer can see, by the libraries that a program's processes load.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};
use std::{fs, thread};

use ulpscope_settings::LIBRARY_NAME;

use crate::platform;

/// Drivers are loaded early, so a young process is looked at often and an old one seldom.
const QUICKEST: Duration = Duration::from_millis(10);
const SLOWEST: Duration = Duration::from_secs(1);
/// The loader opens drivers for a moment, with no layer, to list their extensions.
const MORE_THAN_A_QUERY: Duration = Duration::from_secs(1);

/// Parts of file names.
const LOADERS: [&str; 2] = ["libvulkan.so", "vulkan-1.dll"];
const VULKAN_DRIVERS: [&str; 3] = ["libvulkan_", "vk_swiftshader", "amdvlk"];
const OPENGL_DRIVERS: [&str; 8] = [
    "nvoglv",
    "atio6axx",
    "icd64.dll",
    "_dri.so",
    "libgallium",
    "libOSMesa",
    "libnvidia-glcore",
    "libnvidia-eglcore",
];
/// These load OpenGL for their clients, and draw nothing of the program's.
const DISPLAY_SERVERS: [&str; 5] = ["Xvfb", "Xorg", "Xwayland", "Xephyr", "weston"];

struct Watched {
    born: Instant,
    due: Instant,
    name: String,
    /// Each with when it was first and last seen.
    libraries: BTreeMap<PathBuf, [Instant; 2]>,
}

/// Runs a program as [`platform::supervise`] does. Also gives a sentence for each bypass.
pub fn supervise(command: &mut Command) -> io::Result<(ExitStatus, Vec<String>)> {
    let (running, has_ended) = mpsc::channel::<()>();
    let watcher = thread::spawn(move || {
        let (mut all, mut youngest) = (BTreeMap::<u32, Watched>::new(), Instant::now());
        while has_ended.recv_timeout((youngest.elapsed() / 32).clamp(QUICKEST, SLOWEST / 8))
            == Err(RecvTimeoutError::Timeout)
        {
            for process in platform::descendants() {
                let now = Instant::now();
                let watched = all.entry(process).or_insert_with(|| Watched {
                    born: now,
                    due: now,
                    name: String::new(),
                    libraries: BTreeMap::new(),
                });
                youngest = youngest.max(watched.born);
                watched.look(process, now);
            }
        }
        all
    });
    let status = platform::supervise(command)?;
    drop(running);
    let (all, known) = (watcher.join().unwrap_or_default(), drivers_of_the_loader());
    Ok((
        status,
        BTreeSet::from_iter(all.values().filter_map(|it| it.bypass(&known))).into_iter().collect(),
    ))
}

impl Watched {
    fn look(&mut self, process: u32, now: Instant) {
        let Some((name, libraries)) =
            (now >= self.due).then(|| platform::libraries(process)).flatten()
        else {
            return;
        };
        (self.name, self.due) = (name, now + ((now - self.born) / 16).min(SLOWEST));
        for library in libraries {
            self.libraries.entry(library).or_insert([now; 2])[1] = now;
        }
    }

    fn with<'a>(
        &'a self,
        parts: &'a [&str],
    ) -> impl Iterator<Item = (&'a PathBuf, &'a [Instant; 2])> {
        self.libraries
            .iter()
            .filter(|(path, _)| parts.iter().any(|part| file_name(path).contains(part)))
    }

    fn bypass(&self, known: &BTreeSet<String>) -> Option<String> {
        let (name, has) = (&self.name, |parts: &[&str]| self.with(parts).next().is_some());
        let (has_loader, has_layer) = (has(&LOADERS), has(&[LIBRARY_NAME]));
        let mut drivers = self.with(&VULKAN_DRIVERS).map(|(path, _)| file_name(path));
        if let Some(driver) = drivers.find(|it| {
            !has_loader
                || !known.contains(it)
                    && it.contains("swiftshader")
                    && !self.is_angle_on_swiftshader()
        }) {
            let advice = match driver.contains("swiftshader") {
                true => "For a web page, use `ulpscope browse`",
                false => "Have it open libvulkan in place of the driver",
            };
            return Some(format!(
                "{name} opened the Vulkan driver {driver} without the loader, so no layer saw that work. {advice}."
            ));
        }
        if !has_layer
            && self
                .with(&VULKAN_DRIVERS)
                .any(|(_, [first, last])| *last - *first > MORE_THAN_A_QUERY)
        {
            return Some(format!(
                "{name} used Vulkan without the layer. If it clears its environment, use `ulpscope install` and set ULPSCOPE_ENABLE=1 for it."
            ));
        }
        (!has_layer && has(&OPENGL_DRIVERS) && !DISPLAY_SERVERS.contains(&&**name)).then(|| {
            format!("{name} used OpenGL, which a Vulkan layer cannot see. Run it through zink, with MESA_LOADER_DRIVER_OVERRIDE=zink, or through ANGLE.")
        })
    }

    /// ANGLE can point the loader at its own SwiftShader, and then no other driver is loaded.
    fn is_angle_on_swiftshader(&self) -> bool {
        self.with(&[LIBRARY_NAME]).next().is_some() && self.with(&VULKAN_DRIVERS).count() == 1
    }
}

fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// The file names of the libraries that the loader's manifests lead to.
fn drivers_of_the_loader() -> BTreeSet<String> {
    let library = |manifest: PathBuf| {
        let json: serde_json::Value = serde_json::from_slice(&fs::read(manifest).ok()?).ok()?;
        Some(file_name(Path::new(json["ICD"]["library_path"].as_str()?)))
    };
    let named = crate::layer::DRIVER_VARIABLES
        .into_iter()
        .chain(["VK_ADD_DRIVER_FILES"])
        .flat_map(|it| platform::list(it, ""));
    named.filter_map(library).collect()
}
