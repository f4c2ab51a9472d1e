//! `ulpscope install` and `uninstall`: the layer, for programs that `run` cannot start.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};
use ulpscope_settings::{ENABLE_VARIABLE, LAYER_NAME};

use super::say;
use crate::layer::{LibraryPath, Tree, replace};
use crate::platform;

#[derive(clap::Args)]
pub struct Args {
    /// The manifests go under DIR/share/vulkan, and the library under DIR/lib [default: ~/.local,
    /// or %LOCALAPPDATA%\Programs\ulpscope]
    #[arg(long, value_name = "DIR")]
    prefix: Option<PathBuf>,
    /// For all users, and on Windows for elevated programs too; it needs an administrator
    #[arg(long)]
    system: bool,
}

/// The record that `install` leaves behind. A package has none, which is how `uninstall` knows to
/// leave its files alone. It also lists the folders that `install` created.
#[derive(Default, Serialize, Deserialize)]
struct Receipt {
    folders: BTreeSet<PathBuf>,
    /// The registries that list the layer: whether each is the machine's, with the keys created in it.
    #[serde(default)]
    registries: Vec<(bool, BTreeSet<String>)>,
}

impl Args {
    fn tree(self) -> Result<Tree> {
        let prefix = self.prefix.or_else(|| platform::default_prefix(self.system));
        Tree::at(&prefix.context("there is no home folder; pass --prefix")?)
    }
}

pub fn install(args: Args) -> Result<ExitCode> {
    let (for_all_users, tree) = (args.system, args.tree()?);
    let is_first = !tree.files().iter().any(|file| file.exists());
    let mut receipt = Receipt::read(&tree).ok().flatten().unwrap_or_default();
    for file in tree.files() {
        let missing = file.ancestors().skip(1).take_while(|folder| !folder.exists());
        receipt.folders.extend(missing.map(Path::to_owned));
    }
    if receipt.registries.iter().all(|it| it.0 != for_all_users) {
        receipt.registries.push((for_all_users, platform::missing_keys(for_all_users)));
    }
    let written = receipt.write(&tree).and_then(|()| tree.write(LibraryPath::Absolute));
    let left_to_do =
        written.and_then(|()| platform::register(&tree, for_all_users)).inspect_err(|_| {
            if is_first {
                let _ = receipt.undo(&tree);
            }
        })?;

    let mut out = io::stdout().lock();
    for file in tree.files() {
        writeln!(out, "wrote {}", file.display())?;
    }
    writeln!(out, "Turn it on with {ENABLE_VARIABLE}=1 or VK_INSTANCE_LAYERS={LAYER_NAME}.")?;
    left_to_do.into_iter().for_each(|it| say(format_args!("note: {it}")));
    Ok(ExitCode::SUCCESS)
}

pub fn uninstall(args: Args) -> Result<ExitCode> {
    let tree = args.tree()?;
    let Some(receipt) = Receipt::read(&tree)? else {
        say(format_args!("`ulpscope install` has put nothing in {}", tree.share().display()));
        return Ok(ExitCode::SUCCESS);
    };
    for file in receipt.undo(&tree)? {
        writeln!(io::stdout(), "removed {}", file.display())?;
    }
    Ok(ExitCode::SUCCESS)
}

impl Receipt {
    fn path(tree: &Tree) -> PathBuf {
        tree.library().with_file_name("installed.json")
    }

    fn read(tree: &Tree) -> Result<Option<Receipt>> {
        let path = Receipt::path(tree);
        let read = || Ok::<_, anyhow::Error>(serde_json::from_slice(&fs::read(&path)?)?);
        path.exists().then(read).transpose().with_context(|| {
            format!("cannot read {} (`ulpscope install` writes it anew)", path.display())
        })
    }

    fn write(&self, tree: &Tree) -> Result<()> {
        replace(&Receipt::path(tree), &serde_json::to_vec_pretty(self)?)
    }

    /// Removes the installed files, and then each folder that `install` created if it is empty.
    /// Returns the files that it removed.
    fn undo(&self, tree: &Tree) -> Result<Vec<PathBuf>> {
        for (for_all_users, created) in &self.registries {
            platform::unregister(tree, *for_all_users, created)?;
        }
        let mut files = tree.files();
        files.push(Receipt::path(tree));
        files.retain(|file| file.exists());
        for file in &files {
            fs::remove_file(file).with_context(|| format!("cannot remove {}", file.display()))?;
        }
        for folder in self.folders.iter().rev() {
            let _ = fs::remove_dir(folder);
        }
        Ok(files)
    }
}
