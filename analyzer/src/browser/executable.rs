//! Finds the browser, and sets it up so that all its drawing goes through the Vulkan loader.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tempfile::TempDir;
use ulpscope_headless::Vulkan;

use crate::platform::{self, BUNDLED_LOADER, SWIFTSHADER};

const MANIFEST: &str = "vk_swiftshader_icd.json";

const FLAGS: [&str; 14] = [
    "--no-first-run",
    "--no-default-browser-check",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--password-store=basic",
    "--use-gl=angle",
    "--use-angle=vulkan",
    "--ignore-gpu-blocklist",
    "--enable-unsafe-webgpu",
    // An audited shader may take longer to compile than the browser would wait.
    "--disable-gpu-watchdog",
    "--disable-gpu-shader-disk-cache",
    "--enable-angle-features=retainSPIRVDebugInfo",
    "--enable-dawn-features=disable_symbol_renaming,use_user_defined_labels_in_backend",
];
/// A WebGPU canvas can only be shown if the browser itself draws with Vulkan.
const GPU_FLAGS: [&str; 1] = ["--enable-features=Vulkan"];
/// Putting the window together needs no shader of the browser's, which would be slow to audit.
const SOFTWARE_FLAGS: [&str; 3] =
    [GPU_FLAGS[0], "--use-webgpu-adapter=swiftshader", "--disable-gpu-compositing"];

pub struct Executable {
    pub path: PathBuf,
    pub flags: Vec<OsString>,
    /// The manifest of the browser's own software driver, if that is to be used.
    pub driver: Option<PathBuf>,
    _mirror: Option<TempDir>,
}

impl Executable {
    /// With `software`, the browser's own SwiftShader draws wherever there is no GPU. It has WebGL 2
    /// and WebGPU, which lavapipe may lack.
    pub fn find(wanted: Option<&Path>, software: bool) -> Result<Executable> {
        let path = match wanted {
            Some(name) => which::which(name).with_context(|| format!("there is no browser {}", name.display()))?,
            None => platform::browsers().into_iter().find_map(|it| which::which(it).ok()).context(
                "no browser was found. Install Chromium, Chrome or Edge, or name one with --browser",
            )?,
        };
        let devices = Vulkan::load().and_then(|vulkan| vulkan.devices()).unwrap_or_default();
        let has_gpu = devices.iter().any(|it| !it.is_cpu);
        let flags = |more: &[&str]| FLAGS.iter().chain(more).map(OsString::from).collect();
        match installed(&path).filter(|_| software && !has_gpu) {
            Some(program) => {
                let mirror = mirror(&program)
                    .with_context(|| format!("cannot set up {}", program.display()))?;
                let (path, driver) = (
                    mirror.path().join(program.file_name().unwrap_or_default()),
                    Some(mirror.path().join(MANIFEST)),
                );
                Ok(Executable {
                    path,
                    flags: flags(&SOFTWARE_FLAGS),
                    driver,
                    _mirror: Some(mirror),
                })
            }
            None => Ok(Executable {
                path,
                flags: flags(if has_gpu { &GPU_FLAGS } else { &[] }),
                driver: None,
                _mirror: None,
            }),
        }
    }
}

/// The real program, which has SwiftShader beside it. What is on the `PATH` is often a script.
fn installed(launcher: &Path) -> Option<PathBuf> {
    let (launcher, name) = (fs::canonicalize(launcher).ok()?, launcher.file_name()?);
    let folder = launcher.parent()?;
    let beside = ["chrome", "msedge"].map(|it| folder.join(it));
    let in_libraries = ["../lib", "../lib64"].map(|it| folder.join(it).join(name).join(name));
    let mut all = beside.into_iter().chain([launcher.clone()]).chain(in_libraries);
    all.find(|it| {
        it.is_file()
            && it.with_file_name(SWIFTSHADER).is_file()
            && it.with_file_name(BUNDLED_LOADER).is_file()
    })
}

/// WebGPU opens the SwiftShader beside the program directly, and so meets no layer. In this copy of
/// the browser's folder that name leads to the loader, and the loader to the real SwiftShader.
fn mirror(program: &Path) -> Result<TempDir> {
    let parent = platform::cache_folder()
        .filter(|it| fs::create_dir_all(it).is_ok() && platform::check_writable(it).is_ok());
    let mirror = tempfile::Builder::new()
        .prefix("ulpscope-browser-")
        .tempdir_in(parent.unwrap_or_else(std::env::temp_dir))?;
    for entry in fs::read_dir(program.with_file_name(""))? {
        let (source, name) = entry.map(|it| (it.path(), it.file_name()))?;
        let link = mirror.path().join(&name);
        if name == SWIFTSHADER {
            platform::link(&program.with_file_name(BUNDLED_LOADER), &link)?;
        } else if Some(&*name) == program.file_name() {
            // The program finds its folder by its real path, so a symbolic link would not do.
            fs::hard_link(&source, &link).or_else(|_| fs::copy(&source, &link).map(drop))?;
        } else if name != MANIFEST {
            platform::link(&source, &link)?;
        }
    }
    let driver = serde_json::json!({"library_path": program.with_file_name(SWIFTSHADER), "api_version": "1.3.0"});
    fs::write(
        mirror.path().join(MANIFEST),
        serde_json::json!({"file_format_version": "1.0.0", "ICD": driver}).to_string(),
    )?;
    Ok(mirror)
}
