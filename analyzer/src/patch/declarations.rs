//! Rewrites the qualifier or the type of each declaration that changes.

use std::collections::BTreeSet;

use super::scan::{Declared, Role};
use super::spelling::{Language, QUALIFIERS};
use super::{Change, Changes, Edits, Library};

pub fn edits(library: &Library, file: usize, changes: &Changes) -> Edits {
    let (own, mut edits) = (&library.files[file], Edits::new());
    for statement in own.scan.declared.chunk_by(|a, b| a.ty == b.ty) {
        let mut wanted =
            Vec::from_iter(statement.iter().map(|it| change_of(library, file, it, changes)));
        if statement[0].is_in_loop_head {
            // These have to share a precision, so they get the widest that one of them needs.
            let widest = [Some(Change::Raise), None, Some(Change::Lower)]
                .into_iter()
                .find(|it| wanted.contains(it));
            wanted.fill(widest.flatten());
        }
        edits.extend(head(library, file, &statement[0], wanted[0]));
        for (declared, pair) in
            statement[1..].iter().zip(wanted.windows(2)).filter(|(_, it)| it[0] != it[1])
        {
            let Some(comma) = declared.comma else { continue };
            let changed = head(library, file, declared, pair[1]);
            let words = (declared.qualifiers.start..statement[0].name.unwrap_or(declared.ty)).map(
                |token| {
                    let token = &own.tokens.all[token];
                    changed.iter().find(|it| it.0 == token.bytes).map_or(&*token.text, |it| &it.1)
                },
            );
            let comma = own.tokens.all[comma].bytes.clone();
            let space = if own.bytes[comma.end].is_ascii_whitespace() { "" } else { " " };
            edits.push((comma, format!("; {}{space}", Vec::from_iter(words).join(" "))));
        }
    }
    edits
}

/// A prototype has to match its definition, which may be in another file and name its parameters
/// otherwise.
fn change_of(
    library: &Library,
    file: usize,
    declared: &Declared,
    changes: &Changes,
) -> Option<Change> {
    let name = library.files[file].name_of(file, declared);
    if !matches!(declared.role, Role::Function | Role::Parameter { .. }) {
        return changes.names.get(&name?).copied();
    }
    let visible = BTreeSet::from_iter(library.visible(file));
    let alike = changes
        .names
        .iter()
        .filter(|(it, _)| it.scope == declared.scope && visible.contains(&it.file));
    let mut twins = alike.filter(|(it, _)| {
        let other = &library.files[it.file];
        let is_twin = |twin: &Declared| {
            twin.role == declared.role && other.name_of(it.file, twin).as_ref() == Some(it)
        };
        (declared.role != Role::Function || name.as_ref().is_some_and(|own| own.name == it.name))
            && other.scan.declared.iter().any(is_twin)
    });
    twins.next().map(|(_, &change)| change)
}

/// The edit of a statement's qualifiers or type. It replaces one whole token.
fn head(
    library: &Library,
    file: usize,
    declared: &Declared,
    change: Option<Change>,
) -> Option<(std::ops::Range<usize>, String)> {
    let own = &library.files[file];
    let (change, ty, written) = (change?, declared.ty, own.tokens.text(declared.ty));
    let replace = |token: usize, text: String| Some((own.tokens.all[token].bytes.clone(), text));
    let is_qualifier = |word: &&str| QUALIFIERS.contains(word);
    let meanings = |token| library.meanings(file, own.tokens.text(token));
    if own.language == Language::Hlsl {
        // The type of what a texture or a buffer holds is its template argument.
        return (ty..declared.name.unwrap_or(ty + 1)).find_map(|token| {
            let respell = |word| {
                if change == Change::Raise {
                    own.language.widened(word)
                } else {
                    own.language.narrowed(word)
                }
            };
            replace(token, meanings(token).into_iter().find_map(respell)?)
        });
    }
    let wanted = if change == Change::Raise { "highp" } else { "mediump" };
    let wide = library.narrow_type(file, ty).and_then(|half| own.language.widened(half));
    let stated =
        declared.qualifiers.clone().find(|&token| meanings(token).iter().any(is_qualifier));
    match (wide, stated) {
        (Some(_), _) if change == Change::Lower => None,
        (Some(wide), _) if own.tokens.all.iter().any(|it| it.text == "precision") => {
            replace(ty, format!("highp {wide}"))
        }
        (Some(wide), _) => replace(ty, wide),
        (None, Some(qualifier)) => replace(qualifier, wanted.to_owned()),
        // A macro may hold both the qualifier and the type.
        (None, None) if meanings(ty).iter().any(is_qualifier) => replace(
            ty,
            format!("{wanted} {}", meanings(ty).into_iter().rfind(|it| !is_qualifier(it))?),
        ),
        (None, None) => replace(ty, format!("{wanted} {written}")),
    }
}
