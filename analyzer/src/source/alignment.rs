//! Finds the line of each instruction where a module has the author's names but no lines, as those
//! that a browser makes of a page's text do.
//!
//! A function's instructions form trees, each with a store, a named value or the like at its root. A
//! tree *fits* a statement that has all of its names and operations. The trees and the statements of a
//! function come in the same order, and a tree gets a line only if every best way of matching them in
//! order agrees on its statement.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::module::{Function, Id, Inst, Module, Scalar, Type};
use ulpscope_graph::names;
use ulpscope_graph::operation::{float_operation, reads_image};
use ulpscope_graph::spirv::Op;

use super::branches;
use super::syntax::{self, Syntax};
use super::tokens::Tokens;

/// A larger function keeps its rebuilt code.
const MAX_PAIRS: usize = 1 << 22;
const MAX_MACRO_WORDS: usize = 512;

/// What an instruction leaves in the text.
#[derive(Clone, PartialEq)]
enum Trait {
    Word(String),
    Operation(Syntax),
}

struct Text<'a> {
    tokens: &'a Tokens,
    /// The indices of the tokens that may have been compiled.
    live: Vec<usize>,
    words: FxHashSet<&'a str>,
}

/// A function of the text.
struct Body<'a> {
    name: &'a str,
    /// The words before its brace.
    head: Vec<&'a str>,
    /// Indices into [`Text::live`].
    tokens: Range<usize>,
}

/// Each of its tokens with its line, and with what it stands for if it is a macro.
type Statement<'a> = Vec<(u32, &'a str)>;

#[derive(Default)]
struct Tree {
    /// Indices of instructions, each with its own traits and those of its direct operands.
    members: Vec<(usize, Vec<Trait>, Vec<Trait>)>,
    numbers: Vec<f64>,
}

/// For each instruction, the number of lines before its own.
pub fn lines(module: &Module, source: &str) -> Vec<Option<u32>> {
    let tokens = Tokens::of(source.as_bytes());
    let live =
        Vec::from_iter((0..).zip(branches::compiled(&tokens)).filter(|it| it.1).map(|it| it.0));
    let in_macros = tokens.aliases.values().flatten().flatten().map(|it| &**it);
    let text = Text {
        words: live.iter().map(|&it| tokens.text(it)).chain(in_macros).collect(),
        tokens: &tokens,
        live,
    };
    let (bodies, mut lines) = (text.bodies(), vec![None; module.insts.len()]);
    for function in &module.functions {
        let (name, trees) =
            (text.spelled(&names::function(module, function.id)), trees(module, function, &text));
        let overloads = bodies.iter().filter(|it| Some(it.name) == name.as_deref()).map(|body| {
            let statements = text.statements(body.tokens.clone());
            let (score, chosen) = matching(&trees, &statements);
            (((score, likeness(module, function, &body.head)), chosen), statements)
        });
        let mut tried = Vec::from_iter(overloads);
        tried.sort_by_key(|((score, _), _)| std::cmp::Reverse(*score));
        if let [((best, chosen), statements), others @ ..] = &tried[..]
            && others.first().is_none_or(|((second, _), _)| second < best)
        {
            for (tree, statement) in
                trees.iter().zip(chosen).filter_map(|(tree, it)| Some((tree, &statements[(*it)?])))
            {
                for (index, own, operands) in &tree.members {
                    lines[*index] = line(statement, own, operands);
                }
            }
        }
    }
    lines
}

impl<'a> Text<'a> {
    /// The author's word for a name, to which a compiler may have added a number.
    fn spelled(&self, name: &str) -> Option<String> {
        let stem = name.rsplit_once('_').filter(|it| it.1.parse::<u32>().is_ok()).map(|it| it.0);
        [name].into_iter().chain(stem).find(|it| self.words.contains(it)).map(str::to_owned)
    }

    fn bodies(&self) -> Vec<Body<'a>> {
        let word = |at: usize| self.live.get(at).map_or("", |&it| self.tokens.text(it));
        let (mut all, mut depth, mut head, mut start) = (Vec::new(), 0usize, 0, 0);
        for at in 0..self.live.len() {
            match (word(at), depth) {
                ("{", 0) => (depth, start) = (1, at + 1),
                ("{", _) => depth += 1,
                ("}", 1) => {
                    let in_wgsl = (head..start).find(|&it| word(it) == "fn").map(|it| it + 1);
                    let name = in_wgsl.or_else(|| (head..start).find(|&it| word(it + 1) == "("));
                    all.extend(name.map(|name| Body {
                        name: word(name),
                        head: (head..start).map(word).collect(),
                        tokens: start..at,
                    }));
                    (depth, head) = (0, at + 1);
                }
                ("}", 2..) => depth -= 1,
                (";", 0) => head = at + 1,
                _ => {}
            }
        }
        all
    }

    fn statements(&self, body: Range<usize>) -> Vec<Statement<'a>> {
        let tokens = self.tokens;
        let expanded = |&index: &usize| {
            let (mut words, mut next) = (vec![tokens.text(index)], 0);
            while let Some(word) = words.get(next).filter(|_| words.len() < MAX_MACRO_WORDS) {
                let meanings =
                    tokens.aliases.get(*word).into_iter().flatten().flatten().map(|it| &**it);
                words.extend(Vec::from_iter(meanings.filter(|it| !words.contains(it))));
                next += 1;
            }
            words.into_iter().map(move |word| (tokens.all[index].line, word))
        };
        let all = self.live[body].split(|&it| matches!(tokens.text(it), ";" | "{" | "}"));
        all.filter(|it| !it.is_empty()).map(|it| it.iter().flat_map(expanded).collect()).collect()
    }
}

/// How many of the types of a function's result and parameters a head has, in their order. It tells
/// apart overloads with the same body.
fn likeness(module: &Module, function: &Function, head: &[&str]) -> usize {
    let (mut words, ids) = (head.iter(), [&function.id].into_iter().chain(&function.parameters));
    let types = ids.map(|&id| {
        names::of_type(module, module.pointer(id).map_or(module.type_of(id), |it| it.1))
    });
    types.take_while(|ty| words.any(|word| word == ty)).count()
}

impl Trait {
    fn is_in(&self, word: &str) -> bool {
        match self {
            Trait::Word(own) => own == word,
            Trait::Operation(Syntax::Call(name)) => syntax::is_call_of(word, name),
            Trait::Operation(Syntax::Infix(sign) | Syntax::Prefix(sign)) => {
                word.strip_prefix(sign).is_some_and(|rest| ["", "=", sign].contains(&rest))
            }
            Trait::Operation(Syntax::Other(_)) => false,
        }
    }
}

fn trees(module: &Module, function: &Function, text: &Text) -> Vec<Tree> {
    let name = |id| text.spelled(&names::given(module, id)?);
    let (mut used, mut steps) = (FxHashSet::default(), FxHashSet::default());
    for inst in module.body(function) {
        inst.for_each_id(|_, id| _ = used.insert(id));
        steps.extend((inst.op == Op::LoopMerge).then(|| inst.arg(1)));
    }
    let (mut trees, mut taken, mut is_in_step) = (Vec::new(), FxHashSet::default(), false);
    for (index, root) in function.insts.clone().zip(module.body(function)) {
        let is_root = match root.op {
            // The step of a loop is written before its body and compiled after it.
            Op::Label => {
                is_in_step = steps.contains(&root.id);
                false
            }
            Op::Store | Op::ReturnValue | Op::BranchConditional | Op::ImageWrite => true,
            Op::Function | Op::FunctionParameter | Op::Variable => false,
            op => name(root.id).is_some() || op == Op::FunctionCall && !used.contains(&root.id),
        };
        let (mut tree, mut pending) =
            (Tree::default(), Vec::from_iter((is_root && !is_in_step).then_some(index)));
        while let Some(index) = pending.pop().inspect(|&it| _ = taken.insert(it)) {
            let (inst, mut operands) = (&module.insts[index], Vec::new());
            inst.for_each_id(|_, id| {
                tree.numbers.extend(
                    module
                        .numbers(id)
                        .filter(|_| module.scalar_of(id).is_some_and(Scalar::is_float))
                        .into_iter()
                        .flatten(),
                );
                let Some(source) = module.def(id).filter(|it| it.ty != 0 && it.op != Op::Function)
                else {
                    return;
                };
                let is_leaf = name(id).is_some()
                    || matches!(source.op, Op::Variable | Op::FunctionParameter | Op::Phi);
                operands.extend(name(id).map(Trait::Word));
                operands.extend(words_of(module, source, text).into_iter().filter(|_| !is_leaf));
                pending.extend(
                    module.index_at(source.offset).filter(|it| {
                        !is_leaf && function.insts.contains(it) && !taken.contains(it)
                    }),
                );
            });
            let own = operation(module, inst, text).into_iter().chain(words_of(module, inst, text));
            tree.members.push((
                index,
                own.chain(name(inst.id).map(Trait::Word)).collect(),
                operands,
            ));
        }
        trees.extend((!tree.members.is_empty()).then_some(tree));
    }
    trees
}

fn operation(module: &Module, inst: &Inst, text: &Text) -> Option<Trait> {
    let is_arithmetic = float_operation(module, inst).is_some_and(|it| !it.0.copies())
        && module.scalar(inst.ty).is_some_and(Scalar::is_float);
    match syntax::of(module, inst) {
        _ if inst.op == Op::ReturnValue => Some(Trait::Word("return".to_owned())),
        Syntax::Call(name) if inst.op == Op::FunctionCall => text.spelled(&name).map(Trait::Word),
        Syntax::Call(name) if reads_image(inst.op) && name.starts_with("texture") => {
            Some(Trait::Operation(Syntax::Call("texture".into())))
        }
        Syntax::Other(_) => None,
        // A conversion is spelled in too many ways, or not at all.
        _ if matches!(inst.op, Op::ConvertSToF | Op::ConvertUToF | Op::FConvert) => None,
        syntax => is_arithmetic.then_some(Trait::Operation(syntax)),
    }
}

/// The variable and the members that a load or a store names.
fn words_of(module: &Module, inst: &Inst, text: &Text) -> Vec<Trait> {
    let pointer: Id =
        if matches!(inst.op, Op::Load | Op::Store) { inst.arg(0) } else { return Vec::new() };
    let (root, indices) = module.pointer_path(pointer);
    let (mut all, mut ty) =
        (Vec::from_iter(names::given(module, root)), module.pointer(root).map_or(0, |it| it.1));
    for index in indices.iter().map(|&it| module.constant(it).unwrap_or(0) as u32) {
        all.extend(
            matches!(module.ty(ty), Type::Struct(_))
                .then(|| names::given_member(module, ty, index))
                .flatten(),
        );
        ty = module.part_type(ty, index);
    }
    all.iter().filter_map(|it| text.spelled(it)).map(Trait::Word).collect()
}

/// How well a tree fits a statement. Its literals only add to that, since a compiler folds them.
fn fit(tree: &Tree, statement: &Statement) -> Option<i64> {
    let mut traits = tree.members.iter().flat_map(|(_, own, operands)| own.iter().chain(operands));
    let count = traits.try_fold(0, |count, it| {
        statement.iter().any(|(_, word)| it.is_in(word)).then_some(count + 1)
    })?;
    let literals = Vec::from_iter(
        statement.iter().filter_map(|it| it.1.trim_end_matches(['f', 'h']).parse::<f32>().ok()),
    );
    let shared =
        tree.numbers.iter().filter(|it| literals.contains(&(it.abs() as f32))).count() as i64;
    (count > 0).then_some(4 * count + 2 * shared)
}

/// The score of the best matching in order, and each tree's statement if all the best ones agree.
fn matching(trees: &[Tree], statements: &[Statement]) -> (i64, Vec<Option<usize>>) {
    if trees.len() * statements.len() > MAX_PAIRS {
        return (0, Vec::new());
    }
    let fits = Vec::from_iter(
        trees.iter().map(|tree| Vec::from_iter(statements.iter().map(|it| fit(tree, it)))),
    );
    let mirrored = |table: &[Vec<Option<i64>>]| {
        Vec::from_iter(table.iter().rev().map(|row| Vec::from_iter(row.iter().rev().copied())))
    };
    let (forward, backward) = (chains(&fits), mirrored(&chains(&mirrored(&fits))));
    let through =
        |tree: usize, at: usize| Some(forward[tree][at]? + backward[tree][at]? - fits[tree][at]?);
    let best = forward.iter().flatten().copied().max().flatten();
    let chosen = (0..trees.len()).map(|tree| {
        let mut all =
            (0..statements.len()).filter(|&at| best.is_some() && through(tree, at) == best);
        all.next().filter(|_| all.next().is_none())
    });
    (best.unwrap_or(0), chosen.collect())
}

/// For each tree at each statement: the best score of a matching that ends there. Trees may share a
/// statement, but moving on to another scores a little more.
fn chains(fits: &[Vec<Option<i64>>]) -> Vec<Vec<Option<i64>>> {
    let mut ending_at = FxHashMap::<usize, i64>::default();
    let row = |fits: &Vec<Option<i64>>| {
        let mut from_earlier = 0;
        let scores = fits.iter().enumerate().map(|(at, fit)| {
            let here = ending_at.get(&at).copied();
            let score = fit.map(|fit| fit + from_earlier.max(here.unwrap_or(0)));
            ending_at.extend(score.map(|score| (at, score)));
            from_earlier = from_earlier.max(here.map_or(0, |it| it + 1));
            score
        });
        scores.collect()
    };
    fits.iter().map(row).collect()
}

/// In a statement of several lines, it is the only one with the instruction's traits, or else the only
/// one that has its operands too.
fn line(statement: &Statement, own: &[Trait], operands: &[Trait]) -> Option<u32> {
    let only_with = |traits: &[&[Trait]]| {
        let has_all = |line: &&[(u32, &str)]| {
            traits.iter().copied().flatten().all(|it| line.iter().any(|(_, word)| it.is_in(word)))
        };
        let mut lines = statement.chunk_by(|a, b| a.0 == b.0).filter(has_all);
        lines.next().filter(|_| lines.next().is_none()).map(|line| line[0].0)
    };
    only_with(&[own]).or_else(|| only_with(&[own, operands]))
}
