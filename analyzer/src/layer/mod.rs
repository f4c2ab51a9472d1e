//! The layer that this binary carries, and the ways it reaches the loader.
//!
//! - [`Tree`] is the library and its manifests under one prefix.
//! - [`Private`] is a temporary tree, for the programs that we start.

mod private;

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};
pub(crate) use private::Private;
use ulpscope_settings::{LIBRARY_NAME, MANIFEST_NAME, ManifestKind, manifest};

use crate::platform;

pub(crate) static LIBRARY: &[u8] = include_bytes!(env!("ULPSCOPE_LAYER_LIBRARY"));

/// The variables that list the drivers for the loader to use.
pub(crate) const DRIVER_VARIABLES: [&str; 2] = ["VK_DRIVER_FILES", "VK_ICD_FILENAMES"];

const LIBRARY_FOLDER: [&str; 2] = ["lib", "ulpscope"];

pub struct Tree {
    prefix: PathBuf,
}

/// How the manifests name the library.
#[derive(Clone, Copy)]
pub enum LibraryPath {
    /// An absolute path, which works even if `share` is a symbolic link to another place.
    Absolute,
    /// A path from the manifest's folder, which still works after the whole tree has been moved.
    Relative,
}

impl Tree {
    pub fn at(prefix: &Path) -> Result<Tree> {
        let prefix = std::path::absolute(prefix).context("cannot use this prefix")?;
        Ok(Tree { prefix })
    }

    pub fn write(&self, library_path: LibraryPath) -> Result<()> {
        let library = match library_path {
            LibraryPath::Absolute => self.library(),
            LibraryPath::Relative => {
                [".."; 3].iter().chain(&LIBRARY_FOLDER).chain(&[LIBRARY_NAME]).collect()
            }
        };
        let library =
            library.to_str().context("a manifest cannot name a path that is not UTF-8")?;
        replace(&self.library(), LIBRARY)?;
        for kind in ManifestKind::ALL {
            replace(&self.manifest(kind), manifest(kind, library).as_bytes())?;
        }
        Ok(())
    }

    /// The folder that has to be among the loader's search folders.
    pub(crate) fn share(&self) -> PathBuf {
        self.prefix.join("share")
    }

    pub(crate) fn library(&self) -> PathBuf {
        self.prefix.join(PathBuf::from_iter(LIBRARY_FOLDER)).join(LIBRARY_NAME)
    }

    pub(crate) fn manifest(&self, kind: ManifestKind) -> PathBuf {
        manifest_folder(&self.share(), kind).join(MANIFEST_NAME)
    }

    /// Adds a manifest's folder to whichever of its [`path_variables`] counts.
    pub(crate) fn add_to_path_variable(
        &self,
        command: &mut Command,
        kind: ManifestKind,
    ) -> Result<()> {
        let [instead, added] = path_variables(kind);
        prepend(
            command,
            if env::var_os(instead).is_some() { instead } else { added },
            manifest_folder(&self.share(), kind),
        )
    }

    /// What [`Tree::write`] writes, the manifests first.
    pub(crate) fn files(&self) -> Vec<PathBuf> {
        ManifestKind::ALL.iter().map(|&kind| self.manifest(kind)).chain([self.library()]).collect()
    }
}

/// If the first variable is set, the loader searches nowhere else. The second adds to the usual places.
pub(crate) fn path_variables(kind: ManifestKind) -> [&'static str; 2] {
    match kind {
        ManifestKind::Implicit => ["VK_IMPLICIT_LAYER_PATH", "VK_ADD_IMPLICIT_LAYER_PATH"],
        ManifestKind::Explicit => ["VK_LAYER_PATH", "VK_ADD_LAYER_PATH"],
    }
}

/// Puts an entry at the start of a variable that is a list.
pub(crate) fn prepend(command: &mut Command, variable: &str, first: PathBuf) -> Result<()> {
    command
        .env(variable, env::join_paths([first].into_iter().chain(platform::list(variable, "")))?);
    Ok(())
}

/// Where the loader looks for manifests under one of its search folders.
pub(crate) fn manifest_folder(base: &Path, kind: ManifestKind) -> PathBuf {
    base.join("vulkan").join(kind.folder())
}

/// Writes a new file and renames it, so a running program keeps the library that it has mapped.
pub(crate) fn replace(path: &Path, contents: &[u8]) -> Result<()> {
    let write = || -> Result<()> {
        let folder = path.parent().context("it has no folder")?;
        fs::create_dir_all(folder)?;
        let mut builder = tempfile::Builder::new();
        if let Some(permissions) = platform::public() {
            builder.permissions(permissions);
        }
        let mut file = builder.tempfile_in(folder)?;
        file.write_all(contents)?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
