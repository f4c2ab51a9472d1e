//! Where the drivers, loaders and validation layers are, and how a child process gets them.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{fmt, fs};

use serde_json::json;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[value(rename_all = "lower")]
pub enum Driver {
    #[default]
    Lavapipe,
    /// Has no f16, f64 or Int64.
    SwiftShader,
}

/// The Vulkan loader that a child process gets. Chromium ignores this choice, and uses its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Loader {
    #[default]
    System,
    Chromium,
}

/// A Khronos validation layer. It runs beneath ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Validation {
    /// The system's, with synchronization validation.
    System,
    /// The recent one that ships with Chromium, with synchronization validation.
    Chromium,
    /// Chromium's, with GPU-assisted validation and nothing else.
    GpuAssisted,
}

impl Driver {
    pub const ALL: [Driver; 2] = [Driver::Lavapipe, Driver::SwiftShader];

    pub fn manifest(self) -> PathBuf {
        match self {
            Driver::Lavapipe => {
                let folder = Path::new("/usr/share/vulkan/icd.d");
                let for_this_cpu = folder.join(format!("lvp_icd.{}.json", std::env::consts::ARCH));
                present(if for_this_cpu.exists() {
                    for_this_cpu
                } else {
                    folder.join("lvp_icd.json")
                })
            }
            Driver::SwiftShader => chromium("vk_swiftshader_icd.json"),
        }
    }
}

impl fmt::Display for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Driver::Lavapipe => "lavapipe",
            Driver::SwiftShader => "SwiftShader",
        })
    }
}

impl Loader {
    pub const ALL: [Loader; 2] = [Loader::System, Loader::Chromium];

    /// `scratch` has to outlive the command.
    pub fn select(self, command: &mut Command, scratch: &Path) {
        if self == Loader::Chromium {
            // Chromium's own folder would also replace the system's EGL and validation layer.
            let folder = scratch.join("loader");
            if fs::create_dir(&folder).is_ok() {
                fs::copy(chromium("libvulkan.so.1"), folder.join("libvulkan.so.1")).unwrap();
            }
            command.env("LD_LIBRARY_PATH", folder);
        }
    }
}

impl Validation {
    /// `scratch` has to outlive the command.
    pub fn enable(self, command: &mut Command, scratch: &Path) {
        const NAME: &str = "VK_LAYER_KHRONOS_validation";
        command.env("VK_INSTANCE_LAYERS", NAME);
        if self == Validation::System {
            // The loader silently ignores a layer that it cannot find, and the test would then pass
            // with no validation. So the manifest has to be there.
            present("/usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json".into());
            let sync = "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT";
            command.env("VK_LAYER_ENABLES", sync);
            return;
        }
        let manifest = json!({"file_format_version": "1.2.0", "layer": {
            "name": NAME, "type": "GLOBAL", "api_version": "1.4.0", "implementation_version": "1",
            "description": "Chromium's validation layer",
            "library_path": chromium("libVkLayer_khronos_validation.so"),
        }});
        let folder = scratch.join("validation");
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("validation.json"), manifest.to_string()).unwrap();
        command.env("VK_LAYER_PATH", folder);
        let settings: &[_] = match self {
            Validation::GpuAssisted => &[("GPUAV_ENABLE", "true"), ("VALIDATE_CORE", "false")],
            _ => &[("VALIDATE_SYNC", "true")],
        };
        command.envs(settings.iter().map(|(k, v)| (format!("VK_KHRONOS_VALIDATION_{k}"), v)));
    }
}

fn chromium(file: &str) -> PathBuf {
    present(Path::new("/usr/lib/chromium").join(file))
}

fn present(path: PathBuf) -> PathBuf {
    assert!(path.exists(), "{} is missing: scripts/test installs it", path.display());
    path
}
