//! All the shaders of a program, and what they become under a [`Choice`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::OnceLock;

use rayon::prelude::*;
use ulpscope_graph::bindings::Bindings;
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::links::Role;
use ulpscope_graph::spirv::{Decoration, Op, StorageClass};
use ulpscope_trace::model::{ShaderHash, Stage, Trace};

use super::holders::{Width, edges};
use super::reading::{Place, Reading};
use super::{prediction, texts};
use crate::patch::compile::Recipe;
use crate::patch::{Change, Changes, Language, Library};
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
        for shader in traces.iter().flat_map(|it| &it.shaders) {
            if !self.shaders.contains_key(&self.origin(shader.hash)) {
                self.add(shader.hash, &shader.spirv);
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
                    }
                }
            }
        }
    }

    pub fn origin(&self, hash: ShaderHash) -> ShaderHash {
        self.origins.get(&hash).copied().unwrap_or(hash)
    }

    fn add(&mut self, hash: ShaderHash, words: &[u32]) {
        let texts = Source::new(words).as_ref().and_then(texts::of);
        let files =
            texts.map(|(language, files)| self.library.add(language, files)).unwrap_or_default();
        self.shaders
            .insert(hash, Shader { words: words.to_vec(), files, compiler: OnceLock::new() });
        let Some(reading) = self.read(hash, words) else { return };
        let narrow = Vec::from_iter(
            reading.places_that_are(|width| width != Width::Full).map(|(_, place)| place.clone()),
        );
        let pairs = written_back(&reading);
        self.narrow.extend(narrow);
        pairs.into_iter().for_each(|pair| self.tie(pair));
    }

    /// Varyings meet by location. In GLSL ES they meet by name, and a uniform needs one precision too.
    fn link(&mut self, pair: [ShaderHash; 2]) {
        let ends = |hash, class| {
            let Some(reading) = self.shaders.get(&hash).and_then(|it| self.read(hash, &it.words))
            else {
                return Vec::new();
            };
            let module = reading.module();
            let keyed = reading.places_that_are(|_| true).filter_map(|(holder, place)| {
                let is_es = module.globals().iter().any(|it| (it.op, it.arg(0)) == (Op::Source, 1));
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
                    _ if is_es && holder.class == StorageClass::Uniform && reading.has_text() => {
                        holder.name.clone()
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

    fn tie(&mut self, [first, second]: [Place; 2]) {
        self.ties.entry(first.clone()).or_default().insert(second.clone());
        self.ties.entry(second).or_default().insert(first);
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
        Reading::new(&self.library, hash, &self.shaders.get(&hash)?.files, words)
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
            let recipe = Recipe::of(own.module(), language)?;
            let words = recipe.compile(&self.texts(shader, &BTreeMap::new()))?.ok()?;
            // Two compilers of HLSL lay out buffers differently.
            let is_same_kind = language == Language::Glsl || own.source.is_from_glslang();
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
        self.lower_constants(&mut changes);
        let edited = self.library.edited(&changes);
        let modules: BTreeMap<_, _> = touched
            .into_par_iter()
            .filter_map(|hash| Some((hash, self.make(hash, choice, &edited)?)))
            .collect();
        self.origins
            .extend(modules.iter().map(|(&hash, (words, _))| (ShaderHash::of(words), hash)));
        Build { modules, patch: self.library.patch(&edited) }
    }

    /// A highp constant would keep the operations on it highp. It follows the code around it.
    fn lower_constants(&self, changes: &mut Changes) {
        let lowered = changes.names.iter().filter(|(_, change)| **change == Change::Lower);
        let constants = BTreeSet::from_iter(lowered.map(|(name, _)| name.file))
            .into_iter()
            .flat_map(|it| self.library.constants(it));
        let constants = BTreeMap::from_iter(constants);
        for (constant, company) in constants.iter().filter(|(it, _)| !self.library.is_narrow(it)) {
            let floats = Vec::from_iter(
                company
                    .iter()
                    .filter(|it| self.library.is_float(it) && !constants.contains_key(it)),
            );
            if !floats.is_empty()
                && floats.iter().all(|it| changes.names.get(it) == Some(&Change::Lower))
            {
                changes.names.insert(constant.clone(), Change::Lower);
            }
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
