//! Says where an instruction is, in terms that the shader's author knows.
//!
//! - [`Source`] answers for one module, and works out each kind of answer on first use.
//! - [`Excerpt`] is a source line or, without one, a statement rebuilt from the SPIR-V.
//! - [`Fingerprint`]s recognise an operation in another build or variant of its shader.
//! - `alignment` finds the lines of a web page's text, of which its module says nothing.

mod alignment;
mod branches;
mod dataflow;
mod lines;
mod listing;
pub(crate) mod print;
mod span;
mod statements;
mod syntax;
#[cfg(test)]
pub(crate) mod tests;
mod text;
pub mod tokens;

use std::cell::OnceCell;
use std::ops::Range;

pub use dataflow::Fingerprint;
use dataflow::{Dataflow, Mixer};
use lines::{Lines, Position};
pub use listing::Row;
use statements::Statements;
pub use text::Embedded;
use ulpscope_graph::module::Module;
use ulpscope_graph::names;
use ulpscope_graph::spirv::Op;
use ulpscope_trace::model::ShaderText;

pub struct Source<'a> {
    module: Module<'a>,
    lines: Lines,
    statements: OnceCell<Statements>,
    dataflow: OnceCell<Dataflow>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Excerpt {
    pub file: Option<String>,
    pub line: Option<u32>,
    pub function: Option<String>,
    /// The source line, or the rebuilt statement.
    pub code: String,
    /// The bytes of `code` that stand for the instruction.
    pub focus: Range<usize>,
    pub rebuilt: bool,
    /// Rebuilt statements that give the operands their values, in program order.
    pub definitions: Vec<String>,
}

/// An instruction's place in the embedded source text.
struct Quote {
    /// Index into the text's lines.
    line: usize,
    focus: Range<usize>,
    /// Which of the line's operations of this kind it is, such as the second `*`. Copies that come
    /// from unrolling or inlining have the same ordinal.
    ordinal: usize,
}

impl<'a> Source<'a> {
    #[cfg(test)]
    pub fn new(spirv: &'a [u32]) -> Option<Source<'a>> {
        Source::with_text(spirv, None)
    }

    /// With the text that a page has given for the module, if it is a page's. `None` if the module
    /// cannot be parsed.
    pub fn with_text(spirv: &'a [u32], text: Option<&ShaderText>) -> Option<Source<'a>> {
        let module = Module::parse(spirv).ok()?;
        let lines = text.map_or_else(|| Lines::new(&module), |text| Lines::aligned(&module, text));
        Some(Source { module, lines, statements: OnceCell::new(), dataflow: OnceCell::new() })
    }

    /// The first source file that a module names. Only its first instructions are read.
    pub fn first_file(spirv: &[u32]) -> Option<String> {
        lines::first_file(spirv)
    }

    pub fn module(&self) -> &Module<'a> {
        &self.module
    }

    pub fn embedded(&self) -> &[Embedded] {
        &self.lines.text.embedded
    }

    /// Where the instruction with this index is written: an index into [`Source::embedded`], and the
    /// number of lines before it in that file, whatever `#line` says.
    pub fn written_at(&self, index: usize) -> Option<(usize, u32)> {
        let text = &self.lines.text;
        let only = match text.lines_at(self.lines.position(index)?) {
            [only] => *only,
            _ => self.quote_use(index)?.line,
        };
        Some(text.origin(only))
    }

    /// Whether an instruction only passes a value through a compiler's temporary variable. Rebuilt
    /// code leaves such variables out, so there is nothing to show for it.
    pub fn is_omitted(&self, offset: u32) -> bool {
        self.module.index_at(offset).is_some_and(|index| {
            self.quote(index).is_none() && self.statements().is_silent(&self.module.insts[index])
        })
    }

    /// Where the instruction at a word offset is. Empty if none starts there.
    pub fn place(&self, offset: u32) -> Excerpt {
        let Some(index) = self.module.index_at(offset) else { return Excerpt::default() };
        let quote = self.quote(index);
        let text = &self.lines.text;
        let position = match &quote {
            Some(quote) => Some(text.position(quote.line)),
            None => self.lines.position(index),
        };
        let shown = match quote {
            Some(Quote { line, focus, .. }) => {
                Excerpt { code: text.line(line).to_owned(), focus, ..Excerpt::default() }
            }
            None => self.statements().place(&self.module, index),
        };
        let function = self.module.function_around(index);
        Excerpt {
            file: position.and_then(|at| text.file_name(at.file)).map(str::to_owned),
            line: position.map(|at| at.line),
            function: function.map(|function| names::function(&self.module, function.id)),
            ..shown
        }
    }

    /// The fingerprints of an operation. Two operations count as the same if they share any of
    /// them.
    ///
    /// The first is made of the file's name and the line's text, so it survives changes to the code
    /// around it. It exists only if the module has source text. The other is made of the
    /// computation that feeds the operation, and needs no file name.
    pub fn fingerprints(&self, offset: u32) -> Vec<Fingerprint> {
        let Some(index) = self.module.index_at(offset) else { return Vec::new() };
        let dataflow = self.dataflow.get_or_init(|| Dataflow::new(&self.module));
        let computation = Mixer::new().number(dataflow.fingerprint(index));
        let Some(quote) = self.quote(index) else { return vec![computation.finish()] };
        let text = &self.lines.text;
        let words = span::normalized(text.code(quote.line));
        let function = self.module.function_around(index);
        let name = function.and_then(|function| names::given(&self.module, function.id));
        let file = text.file_name(text.position(quote.line).file).unwrap_or_default();
        let in_file = Mixer::new()
            .text(file.rsplit(['/', '\\']).next().unwrap_or_default())
            .text(&name.unwrap_or_default())
            .text(&words)
            .number(self.repeats_before(index, &quote, &words))
            .number(dataflow::operation(&self.module, &self.module.insts[index]))
            .number(quote.ordinal as u64);
        vec![in_file.finish(), computation.text(&words).finish()]
    }

    /// How many earlier lines of the instruction's function read the same as its own.
    fn repeats_before(&self, index: usize, quote: &Quote, words: &str) -> u64 {
        let Some(function) = self.module.function_around(index) else { return 0 };
        let text = &self.lines.text;
        let own = text.position(quote.line);
        let is_in_function = |line: &usize| {
            let on_line = self.lines.instructions_on(text.position(*line));
            on_line.iter().any(|other| function.insts.contains(other))
        };
        (0..quote.line)
            .filter(|&line| text.position(line) != own && span::reads_as(text.code(line), words))
            .filter(is_in_function)
            .count() as u64
    }

    fn statements(&self) -> &Statements {
        self.statements.get_or_init(|| Statements::new(&self.module))
    }

    fn quote(&self, index: usize) -> Option<Quote> {
        self.quote_declaration(index).or_else(|| self.quote_use(index))
    }

    /// Compilers give a declaration no line, or a wrong one, so it is found by its name.
    fn quote_declaration(&self, index: usize) -> Option<Quote> {
        let inst = &self.module.insts[index];
        let declares = matches!(
            inst.op,
            Op::Variable | Op::FunctionParameter | Op::SpecConstant | Op::SpecConstantComposite
        );
        let name = declares.then(|| names::declared(&self.module, inst.id)).flatten()?;
        let text = &self.lines.text;
        let declaration = |line: usize| {
            let focus = span::declaration(text.code(line), &name)?;
            Some(Quote { line, focus, ordinal: 0 })
        };
        if self.module.function_around(index).is_none() {
            let mut all = (0..text.len()).filter_map(declaration);
            return all.find(|quote| text.is_top_level(quote.line, quote.focus.start));
        }
        let first_use = *text.lines_at(self.lines.position(index)?).last()?;
        (0..=first_use).rev().find_map(declaration)
    }

    fn quote_use(&self, index: usize) -> Option<Quote> {
        let position = self.lines.position(index)?;
        let text = &self.lines.text;
        let (ordinal, alike) = self.rank_on_line(index, position);
        let spelling = syntax::of(&self.module, &self.module.insts[index]);
        // `#line` directives can give several lines the same number. We prefer a line in which this
        // operation is written.
        let (line, found) = text
            .lines_at(position)
            .iter()
            .filter(|&&line| span::is_code(text.code(line)))
            .map(|&line| (line, span::operations(text.code(line), &spelling)))
            .max_by_key(|(_, found)| !found.is_empty())?;
        let column = self.lines.column(index);
        let chosen = found.iter().position(|found| Some(found.token) == column).or_else(|| {
            (!found.is_empty() && alike.is_multiple_of(found.len())).then(|| ordinal % found.len())
        });
        Some(match chosen {
            Some(ordinal) => Quote { line, focus: found[ordinal].extent.clone(), ordinal },
            None if text.may_have_lost_lines => return None,
            None => Quote { line, focus: span::statement(text.code(line)), ordinal },
        })
    }

    /// Looks at the line's instructions that are written with the same operator or function as this
    /// one. Returns how many come before it, and how many there are in all.
    fn rank_on_line(&self, index: usize, position: Position) -> (usize, usize) {
        let spell = |index: usize| syntax::of(&self.module, &self.module.insts[index]);
        let own = spell(index);
        let on_line = self.lines.instructions_on(position).iter();
        let alike: Vec<usize> = on_line.copied().filter(|&other| spell(other) == own).collect();
        (alike.partition_point(|&other| other < index), alike.len())
    }
}
