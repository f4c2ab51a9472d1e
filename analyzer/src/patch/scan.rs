//! Finds the declarations in GLSL or HLSL. Two words in a row are a type and a name, so no type has
//! to be known, and macros and all branches of an `#if` are read as they stand.

use std::ops::Range;

use crate::source::tokens::Tokens;

/// The words that may have another word behind them in something that is no declaration.
const STATEMENTS: [&str; 7] = ["return", "else", "case", "do", "precision", "typedef", "namespace"];
/// The words that open a list of members.
const AGGREGATES: [&str; 7] = ["struct", "uniform", "buffer", "in", "out", "cbuffer", "tbuffer"];

/// Its fields are indices of tokens.
#[derive(Clone, Debug)]
pub struct Declared {
    /// The function or struct that it is in. Empty for a global or a function.
    pub scope: String,
    pub role: Role,
    pub qualifiers: Range<usize>,
    pub ty: usize,
    /// A parameter of a prototype may have none.
    pub name: Option<usize>,
    /// The comma before it, if it is not the first of its statement.
    pub comma: Option<usize>,
    /// The pairs of square brackets on its type and on its name.
    pub dimensions: usize,
    pub initializer: Option<Range<usize>>,
    /// It is in the head of a `for`, where a statement cannot be split in two.
    pub is_in_loop_head: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Variable,
    Member,
    Function,
    Parameter { position: usize, count: usize },
}

#[derive(Default)]
pub struct Scan {
    pub declared: Vec<Declared>,
    /// The name of each function with the tokens of its body.
    pub bodies: Vec<(String, Range<usize>)>,
}

#[derive(Clone, Default)]
struct Scope {
    name: String,
    has_members: bool,
    start: usize,
}

/// The qualifiers, the type and the name that a declaration starts with.
struct Head {
    words: Vec<usize>,
    dimensions: usize,
    end: usize,
}

impl Scan {
    pub fn of(tokens: &mut Tokens) -> Scan {
        let (mut scan, mut scopes, mut branches) =
            (Scan::default(), Vec::<Scope>::new(), Vec::new());
        let (mut directives, mut opening, mut at) = (0, None::<Scope>, 0);
        while at < tokens.all.len() {
            // Each branch of an `#if` starts from the same braces.
            while let Some((_, words)) = tokens.directives.get(directives).filter(|it| it.0 <= at) {
                match &*words[0].text {
                    "if" | "ifdef" | "ifndef" => branches.push(scopes.clone()),
                    "else" | "elif" => scopes = branches.last().cloned().unwrap_or(scopes),
                    "endif" => drop(branches.pop()),
                    _ => {}
                }
                directives += 1;
            }
            let around = scopes.last().cloned().unwrap_or_default();
            match tokens.text(at) {
                "{" => scopes.push(Scope { start: at, ..opening.take().unwrap_or(around) }),
                "}" => {
                    let closed = scopes.pop().filter(|it| {
                        !it.has_members && scopes.last().is_none_or(|outer| outer.name != it.name)
                    });
                    scan.bodies.extend(closed.map(|it| (it.name, it.start..at)));
                }
                ";" => opening = None,
                "typedef" if tokens.text(at + 3) == ";" => {
                    let (ty, name) =
                        (tokens.text(at + 1).to_owned(), tokens.text(at + 2).to_owned());
                    tokens.aliases.entry(name).or_default().push(vec![ty]);
                }
                _ if starts_statement(tokens, at) => {
                    if let Some((end, opened)) = scan.statement(tokens, at, &around) {
                        (at, opening) = (end, opened);
                        continue;
                    }
                }
                _ => {}
            }
            at += 1;
        }
        scan
    }

    /// Reads a declaration if one starts here. Gives where to go on, and the scope of the next brace.
    fn statement(
        &mut self,
        tokens: &Tokens,
        start: usize,
        around: &Scope,
    ) -> Option<(usize, Option<Scope>)> {
        let head = Head::at(tokens, start);
        let (&name, before) = head.words.split_last()?;
        let &ty = before
            .last()
            .filter(|_| head.words.iter().all(|&it| !STATEMENTS.contains(&tokens.text(it))))?;
        let opened =
            |has_members| Some(Scope { name: tokens.text(name).to_owned(), has_members, start });
        let mut declared = Declared {
            scope: around.name.clone(),
            role: if around.has_members { Role::Member } else { Role::Variable },
            qualifiers: start..ty,
            ty,
            name: Some(name),
            comma: None,
            dimensions: head.dimensions,
            initializer: None,
            is_in_loop_head: start > 0 && tokens.text(start - 1) == "(",
        };
        match tokens.text(head.end) {
            "{" | ":" if AGGREGATES.contains(&tokens.text(ty)) || tokens.text(head.end) == "{" => {
                Some((head.end, opened(true)))
            }
            "(" if around.name.is_empty() || around.has_members => {
                self.declared.push(Declared {
                    scope: String::new(),
                    role: Role::Function,
                    ..declared
                });
                self.parameters(tokens, head.end, tokens.text(name));
                Some((tokens.past(head.end), opened(false)))
            }
            "=" | ";" | "," | ":" => {
                let mut rest = tokens.expression(head.end);
                loop {
                    let equals = rest.clone().find(|&at| tokens.text(at) == "=");
                    self.declared.push(Declared {
                        initializer: equals.map(|at| at + 1..rest.end),
                        ..declared.clone()
                    });
                    if tokens.text(rest.end) != "," || !tokens.is_word(rest.end + 1) {
                        return Some((rest.end, None));
                    }
                    let next = Head::at(tokens, rest.end + 1);
                    declared = Declared {
                        name: Some(rest.end + 1),
                        comma: Some(rest.end),
                        dimensions: next.dimensions,
                        ..declared
                    };
                    rest = tokens.expression(next.end);
                }
            }
            _ => None,
        }
    }

    fn parameters(&mut self, tokens: &Tokens, open: usize, function: &str) {
        const QUALIFIERS: [&str; 7] = ["in", "out", "inout", "const", "highp", "mediump", "lowp"];
        let all = tokens.list(open);
        for (position, parameter) in all.iter().enumerate() {
            let head = Head::at(tokens, parameter.start);
            let (ty, name) = match head.words[..] {
                [.., ty, name] if !QUALIFIERS.contains(&tokens.text(ty)) => (ty, Some(name)),
                [.., ty] => (ty, None),
                [] => continue,
            };
            self.declared.push(Declared {
                scope: function.to_owned(),
                role: Role::Parameter { position, count: all.len() },
                qualifiers: parameter.start..ty,
                ty,
                name,
                comma: None,
                dimensions: head.dimensions,
                initializer: None,
                is_in_loop_head: false,
            });
        }
    }
}

fn starts_statement(tokens: &Tokens, at: usize) -> bool {
    let before = |back: usize| at.checked_sub(back).map_or(";", |it| tokens.text(it));
    tokens.is_word(at)
        && (matches!(before(1), ";" | "{" | "}" | ")" | "]" | ":")
            || [before(2), before(1)] == ["for", "("])
}

impl Head {
    fn at(tokens: &Tokens, start: usize) -> Head {
        let mut head = Head { words: Vec::new(), dimensions: 0, end: start };
        loop {
            let at = head.end;
            // A template's arguments hold only words, numbers and commas, which tells them from a comparison.
            let is_argument = |&it: &usize| {
                tokens.text(it).starts_with(|c: char| c.is_ascii_alphanumeric() || ",_".contains(c))
            };
            let closing = || {
                (at + 1..)
                    .find(|it| !is_argument(it))
                    .filter(|&it| tokens.text(it) == ">" && tokens.is_word(it + 1))
            };
            head.end = match tokens.text(at) {
                "layout" if tokens.text(at + 1) == "(" => tokens.past(at + 1),
                "[" => {
                    head.dimensions += usize::from(!head.words.is_empty());
                    tokens.past(at)
                }
                "<" if closing().is_some() => closing().unwrap_or(at) + 1,
                _ if tokens.is_word(at) => {
                    head.words.push(at);
                    at + 1
                }
                _ => return head,
            };
        }
    }
}
