//! All the shaders of a program, and the [`Choice`] of what to change in them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use ulpscope_trace::model::{ShaderHash, ShaderText, Stage, Trace};

use super::build::Compiler;
use super::holders::Width;
use super::reading::{Place, Reading};
use super::texts;
use super::ties::written_back;
use crate::patch::{Change, File, Library};
use crate::report::authors::Authors;
use crate::source::Source;

/// What differs from the shaders as they are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Choice {
    /// The highp places that become mediump unless they are raised.
    pub candidates: BTreeSet<Place>,
    pub raised: BTreeSet<Place>,
}

#[derive(Default)]
pub struct Project {
    pub library: Library,
    pub shaders: BTreeMap<ShaderHash, Shader>,
    /// The places that are narrow as the application has them.
    narrow: BTreeSet<Place>,
    /// Those that have to share a precision, such as the two ends of a varying.
    pub(super) ties: BTreeMap<Place, BTreeSet<Place>>,
    linked: BTreeSet<[ShaderHash; 2]>,
    /// The application's module for each that has run in its place.
    pub(super) origins: BTreeMap<ShaderHash, ShaderHash>,
}

pub struct Shader {
    pub words: Vec<u32>,
    /// Indices into the library, the main file first.
    pub files: Vec<usize>,
    /// What a page has given to the browser for it.
    pub(super) text: Option<ShaderText>,
    pub(super) compiler: OnceLock<Option<Compiler>>,
}

impl Choice {
    pub fn changes(&self) -> impl Iterator<Item = (&Place, Change)> {
        let lowered = self.candidates.difference(&self.raised).map(|it| (it, Change::Lower));
        self.raised.difference(&self.candidates).map(|it| (it, Change::Raise)).chain(lowered)
    }
}

impl Project {
    /// Takes in the shaders that are new, and how pipelines join them.
    pub fn learn(&mut self, traces: &[Trace]) {
        let authors = Authors::of(traces);
        for shader in
            traces.iter().flat_map(|it| &it.shaders).filter(|it| !authors.is_apart(it.hash))
        {
            if !self.shaders.contains_key(&self.origin(shader.hash)) {
                self.add(shader.hash, &shader.spirv, authors.text(shader.hash).cloned());
            }
        }
        for (trace, device) in
            traces.iter().flat_map(|trace| trace.devices.iter().map(move |it| (trace, it)))
        {
            for command in &device.work.commands {
                let mut stages =
                    Vec::from_iter(command.programs.iter().map(|&it| &trace.programs[it as usize]));
                stages.sort_by_key(|it| (it.stage == Stage::Fragment, it.stage));
                for pair in stages.windows(2) {
                    let pair = [pair[0].shader, pair[1].shader].map(|hash| self.origin(hash));
                    if self.linked.insert(pair) {
                        self.link(pair);
                        self.link_by_name(pair);
                    }
                }
            }
        }
    }

    pub fn origin(&self, hash: ShaderHash) -> ShaderHash {
        self.origins.get(&hash).copied().unwrap_or(hash)
    }

    fn add(&mut self, hash: ShaderHash, words: &[u32], text: Option<ShaderText>) {
        let texts = Source::with_text(words, text.as_ref()).as_ref().and_then(texts::of);
        let files =
            texts.map(|(language, files)| self.library.add(language, files)).unwrap_or_default();
        self.shaders
            .insert(hash, Shader { words: words.to_vec(), files, text, compiler: OnceLock::new() });
        let Some(reading) = self.read(hash, words) else { return };
        let narrow = Vec::from_iter(
            reading.places_that_are(|width| width != Width::Full).map(|(_, place)| place.clone()),
        );
        let pairs = written_back(&reading);
        self.narrow.extend(narrow);
        pairs.into_iter().for_each(|pair| self.tie(pair));
    }

    pub fn page_files(&self) -> impl Iterator<Item = &File> {
        self.shaders
            .values()
            .filter(|it| it.text.is_some())
            .flat_map(|it| &it.files)
            .map(|&file| &self.library.files[file])
    }

    /// Some shaders, and the stages before and after them in any pipeline.
    pub fn with_neighbours(&self, shaders: &BTreeSet<ShaderHash>) -> BTreeSet<ShaderHash> {
        let pairs = self.linked.iter().filter(|pair| pair.iter().any(|it| shaders.contains(it)));
        pairs.flatten().chain(shaders).copied().collect()
    }

    /// Whether raising it would change anything.
    pub fn can_raise(&self, place: &Place, choice: &Choice) -> bool {
        let is_narrow = || {
            self.narrow.contains(place)
                || matches!(place, Place::Text(name) if self.library.is_narrow(name))
        };
        !choice.raised.contains(place) && (choice.candidates.contains(place) || is_narrow())
    }

    /// `words` is any build of the shader with this hash.
    pub fn read<'a>(&'a self, hash: ShaderHash, words: &'a [u32]) -> Option<Reading<'a>> {
        let shader = self.shaders.get(&hash)?;
        Reading::new(&self.library, hash, (&shader.files, shader.text.as_ref()), words)
    }

    pub fn shaders_with<'a>(&'a self, place: &'a Place) -> impl Iterator<Item = ShaderHash> + 'a {
        let has_it = move |(hash, shader): &(&ShaderHash, &Shader)| match place {
            Place::Text(crate::patch::Name { file, .. }) | Place::Line(file, _) => {
                shader.files.contains(file)
            }
            Place::Module(own, _) => own == *hash,
        };
        self.shaders.iter().filter(has_it).map(|(&hash, _)| hash)
    }

    /// The shader as it is, with its variables if a compiler can bring them back.
    pub fn unoptimized(&self, hash: ShaderHash) -> Option<Reading<'_>> {
        let own = self.read(hash, &self.shaders.get(&hash)?.words)?;
        if own.is_optimized {
            self.read(hash, self.compiler(hash)?.stand_in.as_ref()?)
        } else {
            Some(own)
        }
    }
}
