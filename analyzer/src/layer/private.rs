//! A copy of the layer that only the programs we start can see.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;
use ulpscope_settings::{ENABLE_VARIABLE, ManifestKind};

use super::{DRIVER_VARIABLES, LibraryPath, Tree};
use crate::platform;
use crate::terminal::say;

/// A temporary installation of the layer. Dropping this value removes its files.
pub struct Private {
    tree: Tree,
    _folder: TempDir,
}

impl Private {
    pub fn unpack() -> Result<Private> {
        platform::obstacle().into_iter().for_each(|why| say(format_args!("ulpscope: {why}")));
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
        platform::offer_layer(command, &self.tree)?;
        self.tree.add_to_path_variable(command, ManifestKind::Implicit)?;
        command.env(ENABLE_VARIABLE, "1");

        // When one of these names a single driver, ncnn opens it without the loader, and so
        // without layers. An empty second entry stops that, and means nothing to the loader.
        for variable in DRIVER_VARIABLES {
            if let drivers @ [_] = &platform::list(variable, "")[..] {
                command.env(variable, env::join_paths([&drivers[0], &PathBuf::new()])?);
            }
        }
        Ok(())
    }
}
