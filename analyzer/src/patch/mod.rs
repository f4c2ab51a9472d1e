//! Changes the precision of declarations in GLSL and HLSL text, and writes the change as a patch.
//!
//! A [`Library`] holds the source files, and [`Library::edited`] gives their text with some
//! [`Changes`]. No line is added or removed, so a finding keeps its line number.
//!
//! - `scan` finds the declarations, and `spelling` knows the two languages.
//! - `declarations` rewrites those, and `casts` adds the conversions that GLSL's Float16 then needs.
//! - `diff` writes the patch, and [`compile`] hands the text to a compiler.

mod casts;
pub mod compile;
mod declarations;
mod diff;
mod scan;
mod spelling;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rustc_hash::FxHashMap;
use scan::{Declared, Role, Scan};
pub use spelling::Language;

use crate::source::tokens::Tokens;

#[derive(Default)]
pub struct Library {
    pub files: Vec<File>,
}

pub struct File {
    /// With forward slashes, and relative to the folder that the patch is applied in.
    pub name: String,
    pub bytes: Vec<u8>,
    pub language: Language,
    /// The files that a shader has together with this one.
    companions: BTreeSet<usize>,
    tokens: Tokens,
    scan: Scan,
    /// The index of the first declaration with a scope and a name.
    by_name: FxHashMap<(String, String), usize>,
}

/// All the declarations in a file that share a scope and a name, as those in the branches of an `#if` do.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name {
    pub file: usize,
    /// The function or struct. It is empty for a global, and for what a function returns.
    pub scope: String,
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Raise,
    Lower,
}

#[derive(Clone, Debug, Default)]
pub struct Changes {
    pub names: BTreeMap<Name, Change>,
    /// The lines whose 16-bit conversions and literals become wide: a file, and the lines before.
    pub lines: BTreeSet<(usize, u32)>,
}

/// Replaces some bytes. Those at one place are made in their order.
type Edits = Vec<(Range<usize>, String)>;

impl Library {
    /// Takes in the files of one shader, and gives their indices.
    pub fn add(
        &mut self,
        language: Language,
        files: impl IntoIterator<Item = (String, Vec<u8>)>,
    ) -> Vec<usize> {
        let indices =
            Vec::from_iter(files.into_iter().map(|(name, bytes)| self.file(language, name, bytes)));
        indices.iter().for_each(|&index| self.files[index].companions.extend(&indices));
        indices
    }

    fn file(&mut self, language: Language, name: String, bytes: Vec<u8>) -> usize {
        let known = self.files.iter().position(|it| it.name == name && it.bytes == bytes);
        known.unwrap_or_else(|| {
            let mut tokens = Tokens::of(&bytes);
            let scan = Scan::of(&mut tokens);
            let named = scan.declared.iter().enumerate().rev().filter_map(|(index, it)| {
                Some(((it.scope.clone(), tokens.text(it.name?).to_owned()), index))
            });
            let by_name = named.collect();
            self.files.push(File {
                name,
                bytes,
                language,
                companions: BTreeSet::new(),
                tokens,
                scan,
                by_name,
            });
            self.files.len() - 1
        })
    }

    /// The first of these files that declares it.
    pub fn find(
        &self,
        files: impl IntoIterator<Item = usize>,
        scope: &str,
        name: &str,
    ) -> Option<Name> {
        let key = (scope.to_owned(), name.to_owned());
        let file = files.into_iter().find(|&file| self.files[file].by_name.contains_key(&key))?;
        Some(Name { file, scope: key.0, name: key.1 })
    }

    fn declared(&self, name: &Name) -> &Declared {
        let file = &self.files[name.file];
        &file.scan.declared[file.by_name[&(name.scope.clone(), name.name.clone())]]
    }

    /// Counted from 1.
    pub fn line_of(&self, name: &Name) -> u32 {
        let declared = self.declared(name);
        self.files[name.file].tokens.all[declared.name.unwrap_or(declared.ty)].line + 1
    }

    /// A file itself, and then those that it can see.
    fn visible(&self, file: usize) -> impl Iterator<Item = usize> + Clone {
        [file].into_iter().chain(self.files[file].companions.iter().copied())
    }

    /// What the word with this index in a file stands for.
    fn resolve(&self, file: usize, token: usize) -> Option<Name> {
        let (own, word) = (&self.files[file], self.files[file].tokens.text(token));
        let member = || {
            self.visible(file).find_map(|file| {
                let it = &self.files[file];
                let is_it = |declared: &&Declared| {
                    declared.role == Role::Member
                        && declared.name.is_some_and(|at| it.tokens.text(at) == word)
                };
                Some(Name {
                    file,
                    scope: it.scan.declared.iter().find(is_it)?.scope.clone(),
                    name: word.to_owned(),
                })
            })
        };
        if !own.tokens.is_word(token) {
            return None;
        } else if token > 0 && own.tokens.text(token - 1) == "." {
            return member();
        }
        let local =
            own.function_around(token).and_then(|function| self.find([file], function, word));
        // The members of a block without a name of its own are globals.
        local.or_else(|| self.find(self.visible(file), "", word)).or_else(member)
    }

    /// What a line declares or uses.
    pub fn named_on(&self, file: usize, line: u32) -> BTreeSet<Name> {
        self.files[file].tokens_on(line).filter_map(|token| self.resolve(file, token)).collect()
    }

    /// What a word stands for, through any macros and typedefs. It is the word itself if it is neither.
    fn meanings<'a>(&'a self, file: usize, word: &'a str) -> Vec<&'a str> {
        let (mut all, mut next) = (vec![word], 0);
        while let Some(&word) = all.get(next) {
            let definitions =
                self.visible(file).filter_map(|it| self.files[it].tokens.aliases.get(word));
            for meaning in definitions.flatten().filter(|body| body.len() <= 2).flatten() {
                if !all.contains(&meaning.as_str()) {
                    all.push(meaning);
                }
            }
            next += 1;
        }
        all
    }

    /// The narrow type that a word is or stands for, if its very name makes it narrow.
    fn narrow_type(&self, file: usize, token: usize) -> Option<&str> {
        let it = &self.files[file];
        self.meanings(file, it.tokens.text(token))
            .into_iter()
            .find(|word| it.language.widened(word).is_some())
    }

    /// Whether a line has a 16-bit conversion or literal.
    pub fn has_narrow_terms(&self, file: usize, line: u32) -> bool {
        self.files[file].tokens_on(line).any(|token| self.widened_term(file, token).is_some())
    }

    /// The wide form of a token that is a 16-bit literal, or starts a conversion to 16 bits.
    fn widened_term(&self, file: usize, token: usize) -> Option<String> {
        let File { language, tokens, .. } = &self.files[file];
        match language.widened_literal(tokens.text(token)) {
            Some(literal) => Some(literal.to_owned()),
            None => language
                .widened(self.narrow_type(file, token).filter(|_| tokens.text(token + 1) == "(")?),
        }
    }

    pub fn is_float(&self, name: &Name) -> bool {
        let ty = self.files[name.file].tokens.text(self.declared(name).ty);
        self.meanings(name.file, ty).into_iter().any(spelling::is_float_type)
    }

    /// Whether the text makes it narrow, by its type, its qualifier or a default precision.
    pub fn is_narrow(&self, name: &Name) -> bool {
        let (file, declared) = (&self.files[name.file], self.declared(name));
        let words = |range: Range<usize>| {
            range.flat_map(|token| self.meanings(name.file, file.tokens.text(token)))
        };
        let stated = |range| {
            words(range)
                .filter(|word| spelling::QUALIFIERS.contains(word))
                .min_by_key(|&word| word == "highp")
        };
        let default = || {
            let is_default = |&at: &usize| {
                file.tokens.text(at) == "precision" && file.tokens.text(at + 2) == "float"
            };
            (0..declared.ty)
                .rfind(is_default)
                .filter(|_| self.is_float(name))
                .and_then(|at| stated(at + 1..at + 2))
        };
        self.narrow_type(name.file, declared.ty).is_some()
            || stated(declared.qualifiers.start..declared.ty + 1)
                .or_else(default)
                .is_some_and(|it| it != "highp")
    }

    /// What GLSL ES requires to have one precision in all stages that declare it.
    pub fn interface(&self, file: usize) -> impl Iterator<Item = Name> {
        let own = &self.files[file];
        let is_shared = |it: &&Declared| {
            let mut qualifiers = it.qualifiers.clone().map(|token| own.tokens.text(token));
            it.role == Role::Member
                || it.scope.is_empty()
                    && qualifiers.any(|it| ["uniform", "varying", "in", "out"].contains(&it))
        };
        own.scan.declared.iter().filter(is_shared).filter_map(move |it| own.name_of(file, it))
    }

    /// The local variables that are given a value where they are declared.
    pub fn initialized_locals(&self, file: usize) -> impl Iterator<Item = Name> {
        self.files[file]
            .initialized(file, false)
            .filter(|(name, _)| !name.scope.is_empty())
            .map(|(name, _)| name)
    }

    /// The float constants, each with all that shares a line with it. A compiler folds them away, but an
    /// operation still takes their precision.
    pub fn constants(&self, file: usize) -> Vec<(Name, BTreeSet<Name>)> {
        let own = &self.files[file];
        let floats = own.initialized(file, true).filter(|(name, _)| self.is_float(name));
        let with_company = |(name, _): (Name, _)| {
            let tokens = own
                .companions
                .iter()
                .flat_map(|&file| self.files[file].tokens.all.iter().map(move |it| (file, it)));
            let lines = tokens
                .filter(|(_, it)| it.text == name.name)
                .map(|(file, it)| self.named_on(file, it.line));
            let company =
                lines.filter(|it| it.contains(&name)).flatten().filter(|it| *it != name).collect();
            (name, company)
        };
        floats.map(with_company).collect()
    }

    /// Whether a constant is given by literals alone, which fp16 can hold.
    pub fn fits_half(&self, constant: &Name) -> bool {
        let tokens = &self.files[constant.file].tokens;
        self.declared(constant)
            .initializer
            .clone()
            .unwrap_or_default()
            .map(|it| tokens.text(it))
            .all(|word| {
                let number = word.trim_end_matches(['f', 'F']).parse::<f32>();
                number.map_or(
                    ["(", ")", ",", "-"].contains(&word) || spelling::is_float_type(word),
                    |it| it == 0.0 || half::f16::from_f32(it).is_normal(),
                )
            })
    }

    /// The new text of each file that changes.
    pub fn edited(&self, changes: &Changes) -> BTreeMap<usize, Vec<u8>> {
        let changed =
            changes.names.keys().map(|it| it.file).chain(changes.lines.iter().map(|it| it.0));
        let touched = BTreeSet::from_iter(changed.flat_map(|file| self.visible(file)));
        let edited = touched.into_iter().map(|file| {
            // A cast that closes at a comma has to come before what replaces the comma.
            let mut edits =
                [casts::edits(self, file, changes), declarations::edits(self, file, changes)]
                    .concat();
            edits.sort_by_key(|(bytes, _)| (bytes.start, bytes.end));
            let (old, mut new, mut done) = (&self.files[file].bytes, Vec::new(), 0);
            for (bytes, text) in edits {
                if bytes.start >= done {
                    new.extend([&old[done..bytes.start], text.as_bytes()].concat());
                    done = bytes.end;
                }
            }
            (file, [&new, &old[done..]].concat())
        });
        edited.filter(|(file, new)| *new != self.files[*file].bytes).collect()
    }
}

impl File {
    fn function_around(&self, token: usize) -> Option<&str> {
        self.scan.bodies.iter().find(|(_, body)| body.contains(&token)).map(|(name, _)| &**name)
    }

    fn tokens_on(&self, line: u32) -> Range<usize> {
        let all = &self.tokens.all;
        all.partition_point(|it| it.line < line)..all.partition_point(|it| it.line <= line)
    }

    /// `own` is this file's index.
    fn name_of(&self, own: usize, declared: &Declared) -> Option<Name> {
        Some(Name {
            file: own,
            scope: declared.scope.clone(),
            name: self.tokens.text(declared.name?).to_owned(),
        })
    }

    fn initialized(&self, own: usize, constant: bool) -> impl Iterator<Item = (Name, &Declared)> {
        let is_constant =
            |it: &Declared| it.qualifiers.clone().any(|token| self.tokens.text(token) == "const");
        let all = self
            .scan
            .declared
            .iter()
            .filter(move |it| it.initializer.is_some() && is_constant(it) == constant);
        all.filter_map(move |it| Some((self.name_of(own, it)?, it)))
    }
}
