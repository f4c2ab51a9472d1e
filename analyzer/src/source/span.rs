//! Finds an operation's text in a source line, so that a report can underline it. Most compilers
//! give no column, and none says where an expression ends.
//!
//! The lines come with their comments blanked out. A line need not be a whole statement.

use std::cmp::Reverse;
use std::ops::Range;

use super::syntax::{self, Syntax};

/// Beyond this a line is minified or generated, and rebuilt code reads better.
const MAX_LINE_BYTES: usize = 4096;
const KEYWORDS: [&str; 4] = ["return", "else", "if", "while"];

/// One use of an operator or function.
pub struct Found {
    /// Where the operator or the function's name starts.
    pub token: usize,
    /// The bytes of the whole operation, including its operands.
    pub extent: Range<usize>,
}

#[derive(Clone, Copy)]
struct Token<'a> {
    start: usize,
    text: &'a str,
}

impl Token<'_> {
    fn end(&self) -> usize {
        self.start + self.text.len()
    }

    /// A name or a number.
    fn is_word(&self) -> bool {
        self.text.contains(is_word_char) && !KEYWORDS.contains(&self.text)
    }

    fn nesting(&self) -> i32 {
        i32::from(matches!(self.text, "(" | "[")) - i32::from(matches!(self.text, ")" | "]"))
    }
}

fn is_word_char(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn tokens(line: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    let mut rest = line.trim_start();
    while !rest.is_empty() {
        let (text, after) = rest.split_at(token_length(rest));
        tokens.push(Token { start: line.len() - rest.len(), text });
        rest = after.trim_start();
    }
    tokens
}

fn token_length(text: &str) -> usize {
    let is_number = text.trim_start_matches('.').starts_with(|c: char| c.is_ascii_digit());
    let mut previous = ' ';
    let word = text.find(|c: char| {
        let in_number = c == '.' || (matches!(c, '+' | '-') && matches!(previous, 'e' | 'E'));
        previous = c;
        !(is_word_char(c) || (is_number && in_number))
    });
    match (word.unwrap_or(text.len()), text.get(..2)) {
        (0, Some("++" | "--")) => 2,
        (0, Some(pair)) if syntax::precedence(pair).is_some() => 2,
        (0, _) => text.chars().next().map_or(0, char::len_utf8),
        (length, _) => length,
    }
}

/// Whether a line is worth quoting: not blank, no preprocessor directive, and not minified.
pub fn is_code(line: &str) -> bool {
    line.len() <= MAX_LINE_BYTES && line.trim_start().starts_with(|c| c != '#')
}

/// A line without its spacing.
pub fn normalized(line: &str) -> String {
    line.split_whitespace().collect()
}

pub fn reads_as(line: &str, normalized: &str) -> bool {
    line.chars().filter(|c| !c.is_whitespace()).eq(normalized.chars())
}

/// All of a line's code, without a final semicolon.
pub fn statement(line: &str) -> Range<usize> {
    let start = line.len() - line.trim_start().len();
    start..line.trim_end().trim_end_matches(';').len().max(start)
}

/// Where a line declares `name`: after a type, or after the brace that ends a block.
pub fn declaration(line: &str, name: &str) -> Option<Range<usize>> {
    let tokens = if line.contains(name) && is_code(line) { tokens(line) } else { return None };
    let at = (1..tokens.len()).find(|&at| {
        let before = tokens[at - 1];
        let is_function = tokens.get(at + 1).is_some_and(|next| next.text == "(");
        tokens[at].text == name
            && !is_function
            && (before.is_word() || matches!(before.text, "}" | ">"))
    })?;
    Some(tokens[at].start..tokens[at].end())
}

/// The uses of an operator or function, in the order in which they are evaluated.
pub fn operations(line: &str, syntax: &Syntax) -> Vec<Found> {
    let tokens = tokens(line);
    let mut found: Vec<Found> = (0..tokens.len())
        .filter_map(|at| {
            let (first, last) = extent(&tokens, at, syntax)?;
            Some(Found { token: tokens[at].start, extent: tokens[first].start..tokens[last].end() })
        })
        .collect();
    found.sort_by_key(|found| (found.extent.end, Reverse(found.token)));
    found
}

/// The first and last token of the operation at `at`, if it is written as `syntax` says.
fn extent(tokens: &[Token], at: usize, syntax: &Syntax) -> Option<(usize, usize)> {
    let text = tokens[at].text;
    let (leftward, rightward) = ((0..at).rev(), at + 1..tokens.len());
    match *syntax {
        Syntax::Call(ref name) if syntax::is_call_of(text, name) => {
            tokens.get(at + 1).filter(|next| next.text == "(")?;
            let mut depth = 0;
            let close = rightward.into_iter().find(|&next| {
                depth += tokens[next].nesting();
                depth == 0
            });
            Some((at, close.unwrap_or(tokens.len() - 1)))
        }
        Syntax::Prefix(operator) if text == operator && !is_binary(tokens, at) => {
            Some((at, operand(tokens, rightward, 1, syntax::PREFIX).unwrap_or(at)))
        }
        Syntax::Infix(operator @ ("+" | "-")) if text == operator.repeat(2) => Some((at, at)),
        Syntax::Infix(operator) if is_binary(tokens, at) => {
            let own = syntax::precedence(text)?;
            let assigns = own == syntax::ASSIGNMENT && text.strip_suffix('=') == Some(operator);
            (text == operator || assigns).then(|| {
                let first = operand(tokens, leftward, -1, own).unwrap_or(at);
                (first, operand(tokens, rightward, 1, own + 1).unwrap_or(at))
            })
        }
        _ => None,
    }
}

fn is_binary(tokens: &[Token], at: usize) -> bool {
    match at.checked_sub(1).map(|before| tokens[before]) {
        Some(before) => before.is_word() || before.nesting() < 0,
        // A statement that goes on from the line before.
        None => true,
    }
}

/// Walks away from an operator to the far end of its operand. The operand includes any operators
/// that bind at least as tightly as `least`: the right operand of `+` in `a + b * c` is `b * c`.
fn operand(
    tokens: &[Token],
    walk: impl Iterator<Item = usize>,
    direction: i32,
    least: u8,
) -> Option<usize> {
    let mut depth = 0;
    walk.take_while(|&at| {
        let token = tokens[at];
        depth += token.nesting() * direction;
        let ends = match syntax::precedence(token.text) {
            Some(binds) => binds < least && is_binary(tokens, at),
            None => matches!(token.text, "," | ";" | "{" | "}") || KEYWORDS.contains(&token.text),
        };
        depth > 0 || (depth == 0 && !ends)
    })
    .last()
}
