//! Keeps Float16 code valid once some of it is wide.
//!
//! GLSL widens a Float16 value by itself, but never narrows one. So wherever a value that has become
//! wide goes into something that stays Float16, it gets a conversion. One that goes into something
//! raised loses the conversion that it had.

use std::collections::BTreeSet;
use std::ops::Range;

use super::scan::{Declared, Role};
use super::spelling::{Language, indexed_half, swizzled_half};
use super::{Change, Changes, Edits, Library, Name};
use crate::source::tokens::Tokens;

/// A value that is stored, returned or passed.
struct Handover {
    value: Range<usize>,
    /// The Float16 type that takes it.
    ty: String,
    is_raised: bool,
    /// For an assignment such as `+=`: the tokens of its left side.
    updates: Option<Range<usize>>,
}

struct Casts<'a> {
    library: &'a Library,
    file: usize,
    tokens: &'a Tokens,
    changes: &'a Changes,
}

pub fn edits(library: &Library, file: usize, changes: &Changes) -> Edits {
    let (own, language) = (&library.files[file], library.files[file].language);
    let casts = Casts { library, file, tokens: &own.tokens, changes };
    let (handovers, tokens) = (casts.handovers(), &own.tokens);
    let wide_form = |token| library.widened_term(file, token);
    let is_one_term = |it: &Range<usize>| it.len() == 1 || tokens.past(it.start + 1) == it.end;
    let needless = handovers
        .iter()
        .filter(|it| it.is_raised && is_one_term(&it.value))
        .map(|it| it.value.start);
    let on_lines =
        changes.lines.iter().filter(|it| it.0 == file).flat_map(|it| own.tokens_on(it.1));
    let widened =
        BTreeSet::from_iter(needless.chain(on_lines).filter(|&token| wide_form(token).is_some()));

    let mut edits = Edits::from_iter(
        widened.iter().filter_map(|&it| Some((tokens.all[it].bytes.clone(), wide_form(it)?))),
    );
    let narrowing = handovers.iter().filter(|it| language == Language::Glsl && !it.is_raised);
    for Handover { value, ty, updates, .. } in
        narrowing.filter(|it| casts.is_wide(it.value.clone(), &widened))
    {
        let (start, end) =
            (tokens.all[value.start].bytes.start, tokens.all[value.end - 1].bytes.end);
        let Some(left) = updates else {
            edits.extend([(start..start, format!("{ty}(")), (end..end, ")".to_owned())]);
            continue;
        };
        let (target, operator) =
            (String::from_iter(left.clone().map(|it| tokens.text(it))), &tokens.all[left.end]);
        let opening = format!("{ty}({target} {} (", &operator.text[..1]);
        edits.extend([
            (operator.bytes.clone(), "=".to_owned()),
            (start..start, opening),
            (end..end, "))".to_owned()),
        ]);
    }
    edits
}

impl Casts<'_> {
    fn is_raised(&self, name: &Name) -> bool {
        self.changes.names.get(name) == Some(&Change::Raise)
    }

    fn half_type(&self, name: &Name) -> Option<&str> {
        self.library.narrow_type(name.file, self.library.declared(name).ty)
    }

    fn handover(&self, file: usize, holder: &Declared, value: Range<usize>) -> Option<Handover> {
        let ty = self
            .library
            .narrow_type(file, holder.ty)
            .filter(|_| holder.dimensions == 0)?
            .to_owned();
        let is_raised =
            self.library.files[file].name_of(file, holder).is_some_and(|it| self.is_raised(&it));
        Some(Handover { value, ty, is_raised, updates: None })
    }

    fn handovers(&self) -> Vec<Handover> {
        let (own, tokens) = (&self.library.files[self.file], self.tokens);
        let declared = own.scan.declared.iter();
        let names = BTreeSet::from_iter(declared.clone().filter_map(|it| it.name));
        let mut all = Vec::from_iter(
            declared.filter_map(|it| self.handover(self.file, it, it.initializer.clone()?)),
        );
        for (function, body) in &own.scan.bodies {
            let is_it = |it: &&Declared| {
                it.role == Role::Function
                    && it.ty < body.start
                    && it.name.is_some_and(|at| tokens.text(at) == function)
            };
            for at in body.clone().filter(|at| {
                tokens.is_word(*at) && !names.contains(at) && tokens.text(at - 1) != "."
            }) {
                match (tokens.text(at), tokens.text(at + 1)) {
                    ("return", _) => {
                        let function = own.scan.declared.iter().rfind(is_it);
                        all.extend(function.and_then(|it| {
                            self.handover(self.file, it, tokens.expression(at + 1))
                        }));
                    }
                    (_, "(") => all.extend(self.arguments(at)),
                    _ => all.extend(self.assignment(at)),
                }
            }
        }
        all.retain(|it| !it.value.is_empty());
        all
    }

    /// Of a call or a struct's constructor. An argument that an overload takes wide needs nothing.
    fn arguments(&self, callee: usize) -> Vec<Handover> {
        let (name, arguments) = (self.tokens.text(callee), self.tokens.list(callee + 1));
        let files = BTreeSet::from_iter(self.library.visible(self.file));
        let all = files.iter().flat_map(|&file| {
            self.library.files[file].scan.declared.iter().map(move |it| (file, it))
        });
        let within = Vec::from_iter(all.filter(|(_, it)| it.scope == name));
        let taken = arguments.iter().enumerate().filter_map(|(position, value)| {
            let role = Role::Parameter { position, count: arguments.len() };
            let member = within.iter().filter(|(_, it)| it.role == Role::Member).nth(position);
            let takers = within.iter().filter(|(_, it)| it.role == role).chain(member);
            let all = takers
                .map(|&(file, it)| self.handover(file, it, value.clone()))
                .collect::<Option<Vec<_>>>()?;
            let is_ambiguous = all.iter().any(|it| it.ty != all[0].ty);
            all.into_iter().max_by_key(|it| it.is_raised).filter(|_| !is_ambiguous)
        });
        taken.collect()
    }

    /// An assignment whose left side starts with this word.
    fn assignment(&self, root: usize) -> Option<Handover> {
        let (tokens, mut holder) = (self.tokens, self.library.resolve(self.file, root)?);
        let (mut ty, mut dimensions) =
            (self.half_type(&holder).map(str::to_owned), self.library.declared(&holder).dimensions);
        let mut at = root + 1;
        loop {
            match tokens.text(at) {
                "[" if dimensions > 0 => dimensions -= 1,
                "[" => ty = ty.as_deref().map(indexed_half),
                "." if ty.is_some() => ty = Some(swizzled_half(tokens.text(at + 1).len())),
                "." => {
                    holder = self.library.resolve(self.file, at + 1)?;
                    (ty, dimensions) = (
                        self.half_type(&holder).map(str::to_owned),
                        self.library.declared(&holder).dimensions,
                    );
                }
                operator @ ("=" | "+=" | "-=" | "*=" | "/=") if dimensions == 0 => {
                    let updates = (operator != "=").then_some(root..at);
                    return Some(Handover {
                        value: tokens.expression(at + 1),
                        ty: ty?,
                        is_raised: self.is_raised(&holder),
                        updates,
                    });
                }
                _ => return None,
            }
            at = if tokens.text(at) == "." { at + 2 } else { tokens.past(at) };
        }
    }

    /// Whether an expression has become wide. Where that is in doubt, a needless conversion does no harm.
    fn is_wide(&self, value: Range<usize>, widened: &BTreeSet<usize>) -> bool {
        let mut at = value.start;
        while at < value.end {
            let named = self.library.resolve(self.file, at);
            if widened.contains(&at)
                || named
                    .as_ref()
                    .is_some_and(|it| self.is_raised(it) && self.half_type(it).is_some())
            {
                return true;
            }
            // What goes into an index, a conversion or a function of the author's has no say in its type.
            let has_own_type = self.tokens.text(at + 1) == "("
                && (named.is_some() || self.library.narrow_type(self.file, at).is_some());
            at = match self.tokens.text(at) {
                "[" => self.tokens.past(at),
                _ if has_own_type => self.tokens.past(at + 1),
                _ => at + 1,
            };
        }
        false
    }
}
