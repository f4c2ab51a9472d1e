//! Makes the patch and the modules of a choice, with a compiler where one can be used.

use std::collections::{BTreeMap, BTreeSet};

use rayon::prelude::*;
use ulpscope_graph::bindings::Bindings;
use ulpscope_graph::generators::GLSLANG;
use ulpscope_trace::model::ShaderHash;

use super::prediction;
use super::project::{Choice, Project, Shader};
use super::reading::{Place, Reading};
use crate::patch::compile::Recipe;
use crate::patch::{Change, Changes, Language};

/// A compiler that takes a shader's source as it stands.
pub struct Compiler {
    recipe: Recipe,
    /// What it makes of that source, if that can stand in for the application's module.
    pub stand_in: Option<Vec<u32>>,
}

/// How a changed module was made, from the least to the most certain.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Making {
    /// The compiler refuses the patched text, with these words.
    Refused(String),
    WithoutSource,
    /// The module was changed as the patch would change it, and no compiler has seen the patch.
    Predicted,
    /// As `Predicted`, but the patched text compiles.
    Checked,
    Compiled,
}

#[derive(Default)]
pub struct Build {
    pub modules: BTreeMap<ShaderHash, (Vec<u32>, Making)>,
    pub patch: Vec<u8>,
}

impl Project {
    fn texts<'a>(
        &'a self,
        shader: &Shader,
        edited: &'a BTreeMap<usize, Vec<u8>>,
    ) -> Vec<(&'a str, &'a [u8])> {
        let text = |&file: &usize| {
            (
                &*self.library.files[file].name,
                &**edited.get(&file).unwrap_or(&self.library.files[file].bytes),
            )
        };
        shader.files.iter().map(text).collect()
    }

    pub(super) fn compiler(&self, hash: ShaderHash) -> Option<&Compiler> {
        let shader = &self.shaders[&hash];
        let find = || {
            let (own, language) = (
                self.read(hash, &shader.words)?,
                self.library.files[*shader.files.first()?].language,
            );
            let recipe = Recipe::of(own.module(), language, shader.text.is_some())?;
            let words = recipe.compile(&self.texts(shader, &BTreeMap::new()))?.ok()?;
            // Two compilers of HLSL lay out buffers differently.
            let is_same_kind =
                language == Language::Glsl || GLSLANG.contains(&own.module().generator());
            let fits =
                is_same_kind && self.read(hash, &words).is_some_and(|it| can_stand_in(&it, &own));
            Some(Compiler { recipe, stand_in: fits.then_some(words) })
        };
        shader.compiler.get_or_init(find).as_ref()
    }

    pub fn build(&mut self, choice: &Choice) -> Build {
        let (mut changes, mut touched) = (Changes::default(), BTreeSet::new());
        for (place, change) in choice.changes() {
            match place {
                Place::Text(name) => drop(changes.names.insert(name.clone(), change)),
                Place::Line(file, line) => drop(changes.lines.insert((*file, *line))),
                Place::Module(..) => {}
            }
            touched.extend(self.shaders_with(place));
        }
        self.follow_with_constants(&mut changes);
        let edited = self.library.edited(&changes);
        let modules: BTreeMap<_, _> = touched
            .into_par_iter()
            .filter_map(|hash| Some((hash, self.make(hash, choice, &edited)?)))
            .collect();
        self.origins
            .extend(modules.iter().map(|(&hash, (words, _))| (ShaderHash::of(words), hash)));
        Build { modules, patch: self.library.patch(&edited) }
    }

    /// A constant follows the code around it. A highp one would keep the operations on it highp, and a
    /// phone's own compiler, which a page's text goes to, may round a mediump one.
    fn follow_with_constants(&self, changes: &mut Changes) {
        let library = &self.library;
        let files = BTreeSet::from_iter(changes.names.keys().map(|name| name.file));
        let constants = BTreeMap::from_iter(files.into_iter().flat_map(|it| library.constants(it)));
        for (constant, company) in &constants {
            let floats =
                company.iter().filter(|it| library.is_float(it) && !constants.contains_key(it));
            let around = Vec::from_iter(floats.map(|it| changes.names.get(it).copied()));
            let is_of_page =
                || self.page_files().any(|it| it.name == library.files[constant.file].name);
            let change = match (library.is_narrow(constant), library.fits_half(constant)) {
                (false, true)
                    if !around.is_empty() && around.iter().all(|it| *it == Some(Change::Lower)) =>
                {
                    Change::Lower
                }
                (true, false) if around.contains(&Some(Change::Raise)) && is_of_page() => {
                    Change::Raise
                }
                _ => continue,
            };
            changes.names.insert(constant.clone(), change);
        }
    }

    fn make(
        &self,
        hash: ShaderHash,
        choice: &Choice,
        edited: &BTreeMap<usize, Vec<u8>>,
    ) -> Option<(Vec<u32>, Making)> {
        let shader = &self.shaders[&hash];
        let compiled = self.compiler(hash).and_then(|it| {
            Some((it.recipe.compile(&self.texts(shader, edited))?, it.stand_in.is_some()))
        });
        let making = match compiled {
            Some((Ok(words), true)) => return Some((words, Making::Compiled)),
            Some((Ok(_), false)) => Making::Checked,
            Some((Err(error), _)) => Making::Refused(format!("{error:#}")),
            None if shader.files.is_empty() => Making::WithoutSource,
            None => Making::Predicted,
        };
        Some((prediction::module(&self.read(hash, &shader.words)?, choice)?, making))
    }
}

/// Whether a compilation has come to the same shader. Definitions that were not recorded would show as
/// other lines or other bindings. An optimizer only takes lines away.
fn can_stand_in(compiled: &Reading, own: &Reading) -> bool {
    let bindings = |it: &Reading| {
        let all = it
            .module()
            .entry_points
            .iter()
            .flat_map(|entry| Bindings::of(it.module(), entry).descriptors);
        Vec::from_iter(all.map(|it| (it.set, it.binding)))
    };
    let (lines, own_lines) = (compiled.arithmetic_lines(), own.arithmetic_lines());
    bindings(compiled) == bindings(own)
        && if own.is_optimized { own_lines.is_subset(&lines) } else { own_lines == lines }
}
