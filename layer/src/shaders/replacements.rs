//! The modules that the `replacements` setting runs in place of the application's.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use ulpscope_instrument::module::Module;
use ulpscope_trace::model::ShaderHash;

use super::Source;

#[derive(Default)]
pub struct Replacements(FxHashMap<ShaderHash, Arc<Source>>);

impl Replacements {
    /// All are read at once, since a sandbox may not let the process open a file later.
    pub fn read(folder: &Path) -> Replacements {
        let entries = fs::read_dir(folder).inspect_err(|error| {
            tracing::warn!("cannot read the replacements in {}: {error}", folder.display());
        });
        let files = entries.into_iter().flatten().flatten().map(|entry| entry.path());
        let read = files.filter_map(|path| {
            let original = ShaderHash::parse(path.file_name()?.to_str()?.strip_suffix(".spv")?)?;
            let words = words(&path)
                .inspect_err(|error| tracing::warn!("{} is left out: {error}", path.display()));
            Some((
                original,
                Arc::new(Source { replaces: Some(original), ..Source::new(words.ok()?) }),
            ))
        });
        Replacements(read.collect())
    }

    /// What runs for this module of the application's.
    pub fn apply(&self, source: Arc<Source>) -> Arc<Source> {
        self.0.get(&source.hash).cloned().unwrap_or(source)
    }
}

fn words(path: &Path) -> Result<Vec<u32>, Box<dyn std::error::Error>> {
    let words =
        Vec::from_iter(fs::read(path)?.as_chunks().0.iter().copied().map(u32::from_le_bytes));
    Module::parse(&words)?;
    Ok(words)
}
