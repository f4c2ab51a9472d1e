//! All the shaders of a program, and what they become under a [`Choice`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use rayon::prelude::*;
use ulpscope_graph::bindings::Bindings;
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::generators::GLSLANG;
use ulpscope_graph::links::Role;
use ulpscope_graph::spirv::{Decoration, Op, StorageClass};
use ulpscope_trace::model::{ShaderHash, ShaderText, Stage, Trace};

use super::holders::{Width, edges};
use super::reading::{Place, Reading};
use super::{prediction, texts};
use crate::patch::compile::Recipe;
use crate::patch::{Change, Changes, File, Language, Library};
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
    ties: BTreeMap<Place, BTreeSet<Place>>,
    linked: BTreeSet<[ShaderHash; 2]>,
    /// The application's module for each that has run in its place.
    origins: BTreeMap<ShaderHash, ShaderHash>,
}

pub struct Shader {
    pub words: Vec<u32>,
    /// Indices into the library, the main file first.
    pub files: Vec<usize>,
    /// What a page has given to the browser for it.
    text: Option<ShaderText>,
    compiler: OnceLock<Option<Compiler>>,
}

/// A compiler that takes a shader's source as it stands.
struct Compiler {
    recipe: Recipe,
    /// What it makes of that source, if that can stand in for the application's module.
    stand_in: Option<Vec<u32>>,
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

    /// Varyings meet by location, and the members of their blocks by name.
    fn link(&mut self, pair: [ShaderHash; 2]) {
        let ends = |hash, class| {
            let Some(reading) = self.shaders.get(&hash).and_then(|it| self.read(hash, &it.words))
            else {
                return Vec::new();
            };
            let module = reading.module();
            let keyed = reading.places_that_are(|_| true).filter_map(|(holder, place)| {
                let key = match holder.declaration {
                    Declaration::Id(id) if holder.class == class => {
                        format!(
                            "{:?}",
                            (
                                module.decoration(id, Decoration::Location)?,
                                module.decoration(id, Decoration::Component).unwrap_or(&[0])
                            )
                        )
                    }
                    Declaration::Member(structure, _)
                        if is_of_class(&reading, structure, class) =>
                    {
                        format!("{}.{}", holder.scope, holder.name)
                    }
                    _ => return None,
                };
                Some((key, place.clone()))
            });
            Vec::from_iter(keyed)
        };
        let (outputs, inputs) =
            (ends(pair[0], StorageClass::Output), ends(pair[1], StorageClass::Input));
        for (key, output) in outputs {
            inputs
                .iter()
                .filter(|it| it.0 == key)
                .for_each(|it| self.tie([output.clone(), it.1.clone()]));
        }
    }

    /// WebGL refuses a program whose stages give one uniform two precisions.
    fn link_by_name(&mut self, pair: [ShaderHash; 2]) {
        let [Some(first), Some(second)] =
            pair.map(|hash| self.shaders.get(&hash).filter(|it| it.text.is_some()))
        else {
            return;
        };
        let names = first.files.iter().flat_map(|&file| self.library.interface(file));
        let twins = names.filter_map(|it| {
            Some(
                [self.library.find(second.files.iter().copied(), &it.scope, &it.name)?, it]
                    .map(Place::Text),
            )
        });
        Vec::from_iter(twins).into_iter().for_each(|twins| self.tie(twins));
    }

    pub fn page_files(&self) -> impl Iterator<Item = &File> {
        self.shaders
            .values()
            .filter(|it| it.text.is_some())
            .flat_map(|it| &it.files)
            .map(|&file| &self.library.files[file])
    }

    fn tie(&mut self, [first, second]: [Place; 2]) {
        self.ties.entry(first.clone()).or_default().insert(second.clone());
        self.ties.entry(second).or_default().insert(first);
    }

    /// Some shaders, and the stages before and after them in any pipeline.
    pub fn with_neighbours(&self, shaders: &BTreeSet<ShaderHash>) -> BTreeSet<ShaderHash> {
        let pairs = self.linked.iter().filter(|pair| pair.iter().any(|it| shaders.contains(it)));
        pairs.flatten().chain(shaders).copied().collect()
    }

    /// A place and all that is tied to it.
    pub fn group(&self, place: &Place) -> BTreeSet<Place> {
        let (mut group, mut pending) = (BTreeSet::new(), vec![place]);
        while let Some(place) = pending.pop() {
            if group.insert(place.clone()) {
                pending.extend(self.ties.get(place).into_iter().flatten());
            }
        }
        group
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

    fn compiler(&self, hash: ShaderHash) -> Option<&Compiler> {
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

fn is_of_class(reading: &Reading, structure: u32, class: StorageClass) -> bool {
    let module = reading.module();
    let mut variables = module
        .globals()
        .iter()
        .filter(|it| it.op == Op::Variable)
        .filter_map(|it| module.pointer(it.id));
    variables
        .any(|(own, ty)| own == class && (ty == structure || module.part_type(ty, 0) == structure))
}

/// A Float16 `out` parameter and the variable that takes it, since no conversion can go between them.
fn written_back(reading: &Reading) -> Vec<[Place; 2]> {
    let halves = BTreeMap::from_iter(
        reading
            .places_that_are(|width| width == Width::Half)
            .map(|(it, place)| (it.declaration, place)),
    );
    let all = edges(reading.module());
    let from = |node| all.iter().filter(move |it| it.from == node);
    let passed =
        all.iter().filter(|it| it.role == Role::WrittenBack && halves.contains_key(&it.from));
    let takers = passed.flat_map(|back| {
        let is_copy = halves.get(&back.to) == halves.get(&back.from);
        let stores = from(back.to)
            .filter(move |it| is_copy && it.role == Role::Loaded)
            .flat_map(|load| from(load.to));
        stores.map(|it| it.to).chain([back.to]).map(|taker| [back.from, taker])
    });
    takers
        .filter_map(|pair| {
            Some([(*halves.get(&pair[0])?).clone(), (*halves.get(&pair[1])?).clone()])
        })
        .collect()
}
