//! The source text that a module embeds, numbered as its compiler numbered it.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::lines::Position;

#[derive(Default)]
pub struct SourceText {
    files: Vec<String>,
    file_indices: FxHashMap<String, u32>,
    /// Every embedded file, one after the other.
    text: String,
    /// `text` with its comments blanked out, byte for byte.
    code: String,
    lines: Vec<Line>,
    by_position: FxHashMap<Position, Vec<usize>>,
    /// Whether line numbers may be off. Older versions of glslang overwrite the bytes after a
    /// non-ASCII one with 0xff, and a line end that is overwritten joins two lines.
    pub may_have_lost_lines: bool,
    pub embedded: Vec<Embedded>,
}

/// A file as the module holds it.
pub struct Embedded {
    pub name: String,
    pub bytes: Vec<u8>,
    /// The index of its first line among those of all files.
    first_line: usize,
}

struct Line {
    bytes: Range<usize>,
    position: Position,
    /// Braces and parentheses that are open where it starts.
    depth: i64,
}

impl SourceText {
    /// The index that stands for a file's name.
    pub fn file(&mut self, name: &str) -> u32 {
        *self.file_indices.entry(name.to_owned()).or_insert_with(|| {
            self.files.push(name.to_owned());
            self.files.len() as u32 - 1
        })
    }

    pub fn file_name(&self, file: u32) -> Option<&str> {
        self.files.get(file as usize).map(String::as_str).filter(|name| !name.is_empty())
    }

    pub fn add(&mut self, file: u32, bytes: &[u8]) {
        self.add_lines(file, bytes, line_directive);
    }

    /// With each line under its own number, whatever `#line` says.
    pub fn add_as_numbered(&mut self, file: u32, bytes: &[u8]) {
        self.add_lines(file, bytes, |_| None);
    }

    fn add_lines(
        &mut self,
        file: u32,
        bytes: &[u8],
        line_directive: fn(&str) -> Option<(u32, Named)>,
    ) {
        let whole = String::from_utf8_lossy(bytes);
        let text = without_glslang_prefix(&whole);
        let (name, bytes) = (
            self.files[file as usize].clone(),
            bytes.get(whole.len() - text.len()..).unwrap_or_default().to_vec(),
        );
        self.embedded.push(Embedded { name, bytes, first_line: self.lines.len() });
        let text = text.trim_start_matches('\u{feff}');
        let code = without_comments(text);
        let mut next = Position { file, line: 1 };
        let mut start = self.text.len();
        let mut depth = 0;
        for line in code.split_inclusive('\n') {
            let bytes = start..start + line.trim_end_matches(['\n', '\r']).len();
            start += line.len();
            self.by_position.entry(next).or_default().push(self.lines.len());
            self.lines.push(Line { bytes, position: next, depth });
            depth += line.bytes().map(nesting).sum::<i64>();
            next = match line_directive(line) {
                Some((line, Named::File(name))) => Position { file: self.file(&name), line },
                Some((line, Named::SourceString)) => Position { file, line },
                Some((line, Named::Nothing)) => Position { line, ..next },
                None => Position { line: next.line.saturating_add(1), ..next },
            };
        }
        self.text.push_str(text);
        self.code.push_str(&code);
    }

    pub fn len(&self) -> usize {
        self.lines.len()
    }

    pub fn line(&self, line: usize) -> &str {
        &self.text[self.lines[line].bytes.clone()]
    }

    /// A line with its comments blanked out.
    pub fn code(&self, line: usize) -> &str {
        &self.code[self.lines[line].bytes.clone()]
    }

    pub fn position(&self, line: usize) -> Position {
        self.lines[line].position
    }

    /// The index into `embedded` of a line's file, and how many lines come before it there.
    pub fn origin(&self, line: usize) -> (usize, u32) {
        let file = self.embedded.partition_point(|it| it.first_line <= line) - 1;
        (file, (line - self.embedded[file].first_line) as u32)
    }

    /// Whether no brace or parenthesis is open at a byte of a line.
    pub fn is_top_level(&self, line: usize, byte: usize) -> bool {
        self.lines[line].depth + self.code(line).bytes().take(byte).map(nesting).sum::<i64>() <= 0
    }

    /// The lines that have this file and number.
    pub fn lines_at(&self, position: Position) -> &[usize] {
        self.by_position.get(&position).map_or(&[], Vec::as_slice)
    }
}

fn nesting(byte: u8) -> i64 {
    i64::from(matches!(byte, b'{' | b'(')) - i64::from(matches!(byte, b'}' | b')'))
}

/// For SPIR-V 1.0, glslang puts its options in front of the source.
fn without_glslang_prefix(text: &str) -> &str {
    let mut rest = text;
    while let Some(("", line)) = rest.split_once("// OpModuleProcessed") {
        rest = line.split_once('\n').map_or("", |(_, rest)| rest);
    }
    rest.strip_prefix("#line 1\n").unwrap_or(text)
}

fn without_comments(text: &str) -> String {
    let mut code = String::with_capacity(text.len());
    let mut rest = text;
    while let Some(start) = rest.find(['/', '"']) {
        let (before, from) = rest.split_at(start);
        code.push_str(before);
        let line_end = || from.find('\n').unwrap_or(from.len());
        let (length, is_comment) = match from.as_bytes() {
            [b'/', b'/', ..] => (line_end(), true),
            [b'/', b'*', ..] => (from[2..].find("*/").map_or(from.len(), |end| end + 4), true),
            [b'"', ..] => (from[1..].find(['"', '\n']).map_or(1, |end| end + 2), false),
            _ => (1, false),
        };
        let (part, after) = from.split_at(length);
        if is_comment {
            let blank = |byte| if matches!(byte, b'\n' | b'\r') { byte as char } else { ' ' };
            code.extend(part.bytes().map(blank));
        } else {
            code.push_str(part);
        }
        rest = after;
    }
    code + rest
}

/// What follows the number in a `#line` directive.
enum Named {
    Nothing,
    File(String),
    /// GLSL's source string number, for which glslang names the file that is being compiled.
    SourceString,
}

fn line_directive(line: &str) -> Option<(u32, Named)> {
    let rest = line.trim_start().strip_prefix('#')?.trim_start().strip_prefix("line")?.trim();
    let (number, rest) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    let named = match rest.split('"').nth(1) {
        Some(name) => Named::File(name.replace("\\\\", "\\")),
        None if rest.is_empty() => Named::Nothing,
        None => Named::SourceString,
    };
    Some((number.parse().ok()?, named))
}
