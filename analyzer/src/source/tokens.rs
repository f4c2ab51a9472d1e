//! Splits GLSL, HLSL or WGSL into tokens. It works on bytes, since a patch has to keep each of them.

use std::ops::Range;

use rustc_hash::FxHashMap;

const OPERATORS: [&str; 14] =
    ["+=", "-=", "*=", "/=", "==", "!=", "<=", ">=", "&&", "||", "++", "--", "<<", ">>"];

#[derive(Clone, Debug)]
pub struct Token {
    pub text: String,
    pub bytes: Range<usize>,
    /// The number of lines before it.
    pub line: u32,
}

#[derive(Default)]
pub struct Tokens {
    /// Without comments and directives.
    pub all: Vec<Token>,
    /// The words of each directive after its `#`, with the index of the token that follows it.
    pub directives: Vec<(usize, Vec<Token>)>,
    /// The words that each macro or typedef stands for, in all of its definitions.
    pub aliases: FxHashMap<String, Vec<Vec<String>>>,
}

impl Token {
    pub fn is_word(&self) -> bool {
        self.text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
    }
}

impl Tokens {
    pub fn of(bytes: &[u8]) -> Tokens {
        let (mut tokens, mut directive) = (Tokens::default(), None::<Vec<Token>>);
        let (mut at, mut line) = (0, 0);
        while at < bytes.len() {
            let (length, is_token) = next(&bytes[at..]);
            let piece = &bytes[at..at + length];
            if piece == b"\n" {
                tokens.take_directive(directive.take().unwrap_or_default());
            } else if piece == b"#" && directive.is_none() {
                directive = Some(Vec::new());
            } else if is_token {
                let token = Token {
                    text: String::from_utf8_lossy(piece).into_owned(),
                    bytes: at..at + length,
                    line,
                };
                directive.as_mut().unwrap_or(&mut tokens.all).push(token);
            }
            line += piece.iter().filter(|&&byte| byte == b'\n').count() as u32;
            at += length;
        }
        tokens.take_directive(directive.unwrap_or_default());
        tokens
    }

    fn take_directive(&mut self, words: Vec<Token>) {
        if let [define, name, body @ ..] = &words[..]
            && define.text == "define"
        {
            self.aliases
                .entry(name.text.clone())
                .or_default()
                .push(body.iter().map(|it| it.text.clone()).collect());
        }
        self.directives.extend((!words.is_empty()).then_some((self.all.len(), words)));
    }

    /// Empty past the end.
    pub fn text(&self, index: usize) -> &str {
        self.all.get(index).map_or("", |it| &it.text)
    }

    pub fn is_word(&self, index: usize) -> bool {
        self.all.get(index).is_some_and(Token::is_word)
    }

    /// The index after a token, or after its partner if it opens a bracket.
    pub fn past(&self, index: usize) -> usize {
        let mut depth = 0;
        let ends = |at: &usize| {
            depth += i32::from(matches!(self.text(*at), "(" | "[" | "{"))
                - i32::from(matches!(self.text(*at), ")" | "]" | "}"));
            depth <= 0
        };
        (index..self.all.len()).find(ends).map_or(self.all.len().max(index + 1), |at| at + 1)
    }

    /// From `start` up to the next comma, semicolon or closing bracket at its own depth.
    pub fn expression(&self, start: usize) -> Range<usize> {
        let mut end = start;
        while !matches!(self.text(end), "" | "," | ";" | ")" | "]" | "}") {
            end = self.past(end);
        }
        start..end
    }

    /// What the commas divide within the bracket that opens at `open`.
    pub fn list(&self, open: usize) -> Vec<Range<usize>> {
        let next = |last: &Range<usize>| {
            (self.text(last.end) == ",").then(|| self.expression(last.end + 1))
        };
        std::iter::successors(Some(self.expression(open + 1)), next)
            .filter(|it| !it.is_empty())
            .collect()
    }
}

/// The length of what the bytes start with, and whether that is a token.
fn next(rest: &[u8]) -> (usize, bool) {
    let run = |from: usize, goes_on: &dyn Fn(usize) -> bool| {
        (from..rest.len()).find(|&at| !goes_on(at)).unwrap_or(rest.len())
    };
    let is_letter = |at: usize| rest[at].is_ascii_alphanumeric() || rest[at] == b'_';
    match rest {
        [b'/', b'/', ..] => (run(2, &|at| rest[at] != b'\n'), false),
        [b'/', b'*', ..] => (run(4, &|at| !rest[..at].ends_with(b"*/")), false),
        [b'\\', b'\n', ..] => (2, false),
        [b'\\', b'\r', b'\n', ..] => (3, false),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            let is_sign = |at: usize| matches!(rest[at - 1..=at], [b'e' | b'E', b'+' | b'-']);
            (run(1, &|at| is_letter(at) || rest[at] == b'.' || is_sign(at)), true)
        }
        _ if is_letter(0) => (run(1, &is_letter), true),
        _ if OPERATORS.iter().any(|it| rest.starts_with(it.as_bytes())) => (2, true),
        _ => (1, rest[0].is_ascii_graphic()),
    }
}
