//! A copy of the layer that only the programs we start can see.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use ulpscope_settings::{ENABLE_VARIABLE, ManifestKind};

use super::{DRIVER_VARIABLES, LibraryPath, Tree, manifest_folder};
use crate::platform;

/// A temporary installation of the layer. Dropping this value removes its files.
pub struct Private {
    tree: Tree,
    _folder: TempDir,
}

impl Private {
    pub fn unpack() -> Result<Private> {
        let temporary = env::temp_dir();
        let fallback = |error| {
            platform::cache_folder().and_then(|cache| Private::under(&cache).ok()).ok_or(error)
        };
        Private::under(&temporary)
            .or_else(fallback)
            .with_context(|| format!("cannot unpack the layer in TMPDIR ({})", temporary.display()))
    }

    fn under(parent: &Path) -> Result<Private> {
        fs::create_dir_all(parent)?;
        ensure!(platform::allows_code(parent), "libraries cannot be loaded from there");
        let folder = tempfile::Builder::new().prefix("ulpscope-").tempdir_in(parent)?;
        let tree = Tree::at(folder.path())?;
        env::join_paths([tree.share()])?;
        tree.write(LibraryPath::Absolute)?;
        Ok(Private { tree, _folder: folder })
    }

    /// Turns the layer on for `command` and its children, in place of any installed copy.
    ///
    /// It is offered as an implicit layer, because programs often overwrite `VK_INSTANCE_LAYERS`
    /// and `VK_LAYER_PATH`, which an explicit layer needs. They may overwrite a search list too, so
    /// its folder is added to several.
    pub fn enable(&self, command: &mut Command) -> Result<()> {
        // If several manifests name the same layer, recent loaders take the first and old ones the
        // last. So our folder goes at both ends of the search. A loader drops a folder that is
        // listed twice, so the second entry is spelled with a trailing `/.`.
        let share = self.tree.share();
        let [(early, early_default), (late, late_default)] = platform::SEARCH_LISTS;
        command.env(early, joined(vec![share.clone()], platform::list(early, early_default))?);
        command.env(late, joined(platform::list(late, late_default), vec![share.join(".")])?);

        // Only recent loaders know these variables. If the first is set, they search nowhere else,
        // so our folder has to be in it. Otherwise the second adds our folder to the usual ones.
        let variable = match env::var_os("VK_IMPLICIT_LAYER_PATH") {
            Some(_) => "VK_IMPLICIT_LAYER_PATH",
            None => "VK_ADD_IMPLICIT_LAYER_PATH",
        };
        let implicit = manifest_folder(&share, ManifestKind::Implicit);
        command.env(variable, joined(vec![implicit], platform::list(variable, ""))?);
        command.env(ENABLE_VARIABLE, "1");

        // When one of these names a single driver, ncnn opens it without the loader, and so
        // without layers. An empty second entry stops that, and means nothing to the loader.
        for variable in DRIVER_VARIABLES {
            if let drivers @ [_] = &platform::list(variable, "")[..] {
                command.env(variable, joined(drivers.to_vec(), vec![PathBuf::new()])?);
            }
        }
        Ok(())
    }
}

fn joined(first: Vec<PathBuf>, second: Vec<PathBuf>) -> Result<OsString> {
    Ok(env::join_paths(first.into_iter().chain(second))?)
}
