//! Builds the layer for the binary to carry, since `cargo install` installs nothing but binaries.
//!
//! Stable Cargo cannot depend on another package's shared library, so this runs a second Cargo. It
//! has a target folder of its own, because the first one holds the lock on the usual one.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs, io};

/// What the layer is built from. The second Cargo decides what of it has to be compiled again.
const SOURCES: [&str; 8] =
    ["layer", "graph", "instrument", "model", "settings", "trace", "Cargo.toml", "Cargo.lock"];

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let library = if is_clippy() {
        let empty = out.join("empty");
        fs::write(&empty, [])?;
        println!("cargo::rerun-if-changed=build.rs");
        empty
    } else {
        build_layer(&out)?
    };
    println!("cargo::rustc-env=ULPSCOPE_LAYER_LIBRARY={}", library.display());
    Ok(())
}

/// Clippy links nothing, and Cargo keeps its results apart from those of a build.
fn is_clippy() -> bool {
    let wrapper = env::var_os("RUSTC_WORKSPACE_WRAPPER").unwrap_or_default();
    Path::new(&wrapper).file_stem().is_some_and(|name| name == "clippy-driver")
}

fn build_layer(out: &Path) -> Result<PathBuf, Box<dyn Error>> {
    for source in SOURCES {
        println!("cargo::rerun-if-changed=../{source}");
    }
    let (target, profile) = (env::var("TARGET")?, env::var("PROFILE")?);
    let mut cargo = Command::new(env::var("CARGO")?);
    cargo.args(["build", "--manifest-path", "../layer/Cargo.toml", "--target", &target]);
    cargo.args((profile == "release").then_some("--release"));
    cargo.arg("--target-dir").arg(out).env("CARGO_BUILD_BUILD_DIR", out).stdout(io::stderr());
    if !cargo.status()?.success() {
        return Err("the layer does not build".into());
    }
    let is_windows = env::var_os("CARGO_CFG_WINDOWS").is_some();
    let file = if is_windows {
        "VkLayer_ulpscope_precision.dll"
    } else {
        "libVkLayer_ulpscope_precision.so"
    };
    Ok(out.join(target).join(profile).join(file))
}
