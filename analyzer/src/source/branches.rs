//! Works out which branches of a text's `#if` directives were compiled.

use rustc_hash::FxHashMap;

use super::syntax::precedence;
use super::tokens::{Token, Tokens};

/// Macros that refer to one another, and brackets, are followed so deep.
const MAX_DEPTH: u32 = 24;
/// A condition may take so many steps, since macros can double at every level.
const MAX_STEPS: u32 = 4096;

/// What is known of each macro. `None` for one that was defined in a branch which is in doubt.
type Macros<'a> = FxHashMap<&'a str, Option<&'a [Token]>>;

/// A chain of branches. Each flag is `None` where it depends on the device.
struct Chain {
    is_active: Option<bool>,
    has_been_taken: Option<bool>,
}

/// For each token, whether it may have been compiled.
pub fn compiled(tokens: &Tokens) -> Vec<bool> {
    let (mut macros, mut chains, mut all) = (Macros::default(), Vec::<Chain>::new(), Vec::new());
    for (next_token, words) in &tokens.directives {
        all.resize(*next_token, chains.iter().all(|it| it.is_active != Some(false)));
        let (word, rest) = (&*words[0].text, &words[1..]);
        let condition = || {
            let mut condition = Condition { macros: &macros, steps: 0 };
            match word {
                "ifdef" | "ifndef" => {
                    Some(condition.is_defined(&rest.first()?.text)? == (word == "ifdef"))
                }
                "else" => Some(true),
                _ => Some(condition.binary(&mut { rest }, 0, 0)? != 0),
            }
        };
        match (word, chains.last_mut()) {
            ("if" | "ifdef" | "ifndef", _) => {
                chains.push(Chain { is_active: condition(), has_been_taken: condition() })
            }
            ("elif" | "else", Some(chain)) => {
                let (is_open, holds) = (chain.has_been_taken.map(|it| !it), condition());
                (chain.is_active, chain.has_been_taken) =
                    (both(is_open, holds), both(is_open, holds.map(|it| !it)).map(|it| !it));
            }
            ("endif", _) => drop(chains.pop()),
            ("define" | "undef", _) if !rest.is_empty() => {
                match chains.iter().map(|it| it.is_active).fold(Some(true), both) {
                    Some(false) => {}
                    Some(true) if word == "undef" => _ = macros.remove(&*rest[0].text),
                    is_active => _ = macros.insert(&rest[0].text, is_active.map(|_| &rest[1..])),
                }
            }
            ("version", _) => _ = macros.insert("__VERSION__", rest.get(..1)),
            _ => {}
        }
    }
    all.resize(tokens.all.len(), chains.iter().all(|it| it.is_active != Some(false)));
    all
}

fn both(a: Option<bool>, b: Option<bool>) -> Option<bool> {
    if a == Some(false) || b == Some(false) { Some(false) } else { a.and(b) }
}

struct Condition<'a> {
    macros: &'a Macros<'a>,
    steps: u32,
}

impl Condition<'_> {
    fn is_defined(&self, name: &str) -> Option<bool> {
        match self.macros.get(name) {
            Some(body) => body.map(|_| true),
            None if matches!(name, "GL_ES" | "GL_FRAGMENT_PRECISION_HIGH") => Some(true),
            None => (!name.starts_with("GL_") && !name.starts_with("__")).then_some(false),
        }
    }

    fn binary(&mut self, rest: &mut &[Token], weakest: u8, depth: u32) -> Option<i64> {
        let mut left = self.unary(rest, depth)?;
        while let Some(strength) =
            rest.first().and_then(|it| precedence(&it.text)).filter(|&it| it > weakest)
        {
            let (operator, right) =
                (&*rest.split_off_first()?.text, self.binary(rest, strength, depth + 1)?);
            left = match operator {
                "||" => (left != 0 || right != 0).into(),
                "&&" => (left != 0 && right != 0).into(),
                "==" | "!=" => ((left == right) == (operator == "==")).into(),
                "<" | ">=" => ((left < right) == (operator == "<")).into(),
                ">" | "<=" => ((left > right) == (operator == ">")).into(),
                "+" => left.checked_add(right)?,
                "-" => left.checked_sub(right)?,
                "*" => left.checked_mul(right)?,
                _ => return None,
            };
        }
        Some(left)
    }

    fn unary(&mut self, rest: &mut &[Token], depth: u32) -> Option<i64> {
        self.steps += 1;
        let token =
            rest.split_off_first().filter(|_| depth < MAX_DEPTH && self.steps < MAX_STEPS)?;
        match &*token.text {
            "!" => Some((self.unary(rest, depth + 1)? == 0).into()),
            "-" => self.unary(rest, depth + 1)?.checked_neg(),
            "(" => self
                .binary(rest, 0, depth + 1)
                .filter(|_| rest.split_off_first().is_some_and(|it| it.text == ")")),
            "defined" => {
                let words = rest.split_off(..if rest.first()?.text == "(" { 3 } else { 1 })?;
                self.is_defined(&words[words.len() / 2].text).map(i64::from)
            }
            name if token.is_word() => match self.macros.get(name) {
                Some(&body) => self.binary(&mut body?, 0, depth + 1),
                None => self.is_defined(name).map(i64::from),
            },
            number => number.parse().ok(),
        }
    }
}
