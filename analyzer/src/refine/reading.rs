//! Ties one build of a shader to the places where its precision can be changed.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;
use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::module::{Id, Inst, Module, Scalar};
use ulpscope_graph::operation::float_operation;
use ulpscope_graph::spirv::Op;
use ulpscope_trace::model::{ShaderHash, ShaderText};

use super::holders::{Holder, Width, argument_copies, holders};
use super::texts::relative_name;
use crate::patch::{Library, Name};
use crate::source::Source;

/// A place whose precision can be changed. It means the same in every build of a shader.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Place {
    /// A declaration in the source, which all shaders with that file share.
    Text(Name),
    /// The 16-bit conversions and literals of a source line: a file, and the lines before.
    Line(usize, u32),
    /// A declaration or a single result in a module that has no source.
    Module(ShaderHash, Declaration),
}

pub struct Reading<'a> {
    pub source: Source<'a>,
    pub library: &'a Library,
    /// Of the application's own module.
    pub hash: ShaderHash,
    pub holders: Vec<Holder>,
    /// A holder that has none is a compiler's temporary, or is declared by a macro.
    pub places: FxHashMap<Declaration, Place>,
    /// For each file that the module embeds, its index in the library.
    files: Vec<Option<usize>>,
    /// It has source, but its variables are gone, so only its lines lead to declarations.
    pub is_optimized: bool,
}

impl<'a> Reading<'a> {
    /// With the shader's files in the library, and a page's text. `None` if the module cannot be parsed.
    pub fn new(
        library: &'a Library,
        hash: ShaderHash,
        (files, text): (&[usize], Option<&ShaderText>),
        words: &'a [u32],
    ) -> Option<Reading<'a>> {
        let source = Source::with_text(words, text)?;
        let holders = holders(source.module());
        let place = |it: &Holder| {
            if files.is_empty() {
                return Some(Place::Module(hash, it.declaration));
            }
            let find = |scope| library.find(files.iter().copied(), scope, &it.name);
            // A compiler gathers loose uniforms in a block of its own.
            let as_global =
                || matches!(it.declaration, Declaration::Member(..)).then(|| find("")).flatten();
            find(&it.scope).or_else(as_global).map(Place::Text)
        };
        let mut places = FxHashMap::from_iter(
            holders.iter().filter_map(|it| Some((it.declaration, place(it)?))),
        );
        for (copy, parameter) in argument_copies(source.module()) {
            places.extend(places.get(&parameter).map(|place| (copy, place.clone())));
        }
        let in_library =
            |name: String| files.iter().copied().find(|&file| library.files[file].name == name);
        let embedded =
            source.embedded().iter().map(|it| in_library(relative_name(&it.name))).collect();
        let mut reading = Reading {
            source,
            library,
            hash,
            holders,
            places,
            files: embedded,
            is_optimized: false,
        };
        reading.is_optimized = reading.has_lost_variables(files);
        Some(reading)
    }

    fn has_lost_variables(&self, files: &[usize]) -> bool {
        let (lines, kept) = (self.arithmetic_lines(), BTreeSet::from_iter(self.places.values()));
        let locals = files.iter().flat_map(|&file| self.library.initialized_locals(file));
        let computed = locals.filter(|it| lines.contains(&(it.file, self.library.line_of(it) - 1)));
        let (kept, lost): (Vec<_>, Vec<_>) =
            computed.partition(|it| kept.contains(&Place::Text(it.clone())));
        lost.len() > kept.len()
    }

    pub fn module(&self) -> &Module<'a> {
        self.source.module()
    }

    pub fn has_text(&self) -> bool {
        self.files.iter().any(Option::is_some)
    }

    /// The file in the library, and the lines before that of an instruction.
    pub fn line(&self, inst: &Inst) -> Option<(usize, u32)> {
        let (file, line) = self.source.written_at(self.module().index_at(inst.offset)?)?;
        Some((self.files[file]?, line))
    }

    /// The float operations that compute something, each with the label of its block.
    pub fn arithmetic(&self) -> impl Iterator<Item = (&Inst<'a>, Id)> {
        let mut block = 0;
        self.module().insts.iter().filter_map(move |inst| {
            block = if inst.op == Op::Label { inst.id } else { block };
            let (op, _) = float_operation(self.module(), inst)?;
            (!op.copies() && self.module().scalar(inst.ty).is_some_and(Scalar::is_float))
                .then_some((inst, block))
        })
    }

    pub fn arithmetic_lines(&self) -> BTreeSet<(usize, u32)> {
        self.arithmetic().filter_map(|(inst, _)| self.line(inst)).collect()
    }

    pub fn is_narrow(&self, id: Id) -> bool {
        self.module().is_relaxed(id) || self.module().scalar_of(id) == Some(Scalar::Float(16))
    }

    /// The places of the holders of a width.
    pub fn places_that_are(
        &self,
        wanted: impl Fn(Width) -> bool,
    ) -> impl Iterator<Item = (&Holder, &Place)> {
        self.holders
            .iter()
            .filter(move |it| wanted(it.width))
            .filter_map(|it| Some((it, self.places.get(&it.declaration)?)))
    }
}
