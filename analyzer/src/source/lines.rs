//! Reads line information: OpLine and OpSource, or NonSemantic.Shader.DebugInfo.100.

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::generators::GLSLANG;
use ulpscope_graph::module::{Id, Inst, Module, decode_string};
use ulpscope_graph::spirv::{NonsemanticShaderDebuginfo100Op as DebugOp, Op};
use ulpscope_trace::model::ShaderText;

use super::alignment;
use super::text::SourceText;

const HEADER_WORDS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Position {
    pub file: u32,
    pub line: u32,
}

#[derive(Default)]
pub struct Lines {
    pub text: SourceText,
    /// The source position of each instruction, by its index. Empty without line information.
    marks: Vec<Option<Mark>>,
    by_position: FxHashMap<Position, Vec<usize>>,
}

#[derive(Clone, Copy)]
struct Mark {
    position: Position,
    /// Counted from 1, or 0 if it is not known.
    column: u32,
    /// Whether the module gives this position itself. If not, it was taken from a user of the
    /// value.
    stated: bool,
}

impl Lines {
    pub fn new(module: &Module) -> Lines {
        let mut reader = Reader::new(module);
        reader.read_sources();
        let mut marks = reader.read_marks();
        if marks.iter().any(Option::is_some) {
            inherit_from_users(module, &mut marks, |_| true);
            inherit_from_predecessors(module, &mut marks);
        }
        Lines::of(module, reader.text, marks)
    }

    /// An instruction whose line is in doubt has none, and takes none from its neighbours.
    pub fn aligned(module: &Module, given: &ShaderText) -> Lines {
        let mut text = SourceText::default();
        let file = text.file(&given.name);
        text.add_as_numbered(file, given.text.as_bytes());
        let mark = |before: u32| Mark {
            position: Position { file, line: before + 1 },
            column: 0,
            stated: true,
        };
        let mut marks = Vec::from_iter(
            alignment::lines(module, &given.text).into_iter().map(|it| it.map(mark)),
        );
        inherit_from_users(module, &mut marks, |op| {
            matches!(op, Op::Variable | Op::FunctionParameter)
        });
        Lines::of(module, text, marks)
    }

    fn of(module: &Module, text: SourceText, marks: Vec<Option<Mark>>) -> Lines {
        let mut lines = Lines { text, ..Lines::default() };
        if marks.iter().any(Option::is_some) {
            for index in module.functions.iter().flat_map(|function| function.insts.clone()) {
                if let Some(mark) = marks[index] {
                    lines.by_position.entry(mark.position).or_default().push(index);
                }
            }
            lines.marks = marks;
        }
        lines
    }

    pub fn is_empty(&self) -> bool {
        self.marks.is_empty()
    }

    pub fn position(&self, index: usize) -> Option<Position> {
        Some((*self.marks.get(index)?)?.position)
    }

    /// The column of an instruction, counted from 0.
    pub fn column(&self, index: usize) -> Option<usize> {
        ((*self.marks.get(index)?)?.column as usize).checked_sub(1)
    }

    /// The indices of the instructions on a source line, in the module's order.
    pub fn instructions_on(&self, position: Position) -> &[usize] {
        self.by_position.get(&position).map_or(&[], Vec::as_slice)
    }
}

/// The first OpString that looks like a file's name. Compilers put the main file's first.
pub fn first_file(spirv: &[u32]) -> Option<String> {
    let is_file = |name: &String| {
        let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
        (1..=8).contains(&extension.len())
            && extension.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && !name.contains('\n')
    };
    let mut rest = spirv.get(HEADER_WORDS..)?;
    loop {
        let first = *rest.first()?;
        let (words, after) = rest.split_at_checked((first as usize >> 16).max(1))?;
        match Op::from_u32(first & 0xffff)? {
            Op::String => match decode_string(words.get(2..)?).0 {
                name if is_file(&name) => return Some(name),
                _ => {}
            },
            Op::Name | Op::Decorate | Op::Function => return None,
            _ => {}
        }
        rest = after;
    }
}

struct Reader<'a> {
    module: &'a Module<'a>,
    debug_set: Option<Id>,
    text: SourceText,
    /// The index of each file in `text`, by the id of the OpString that names it.
    files: FxHashMap<Id, u32>,
}

impl<'a> Reader<'a> {
    fn new(module: &'a Module<'a>) -> Self {
        let debug_set = module.globals().iter().find(|inst| {
            inst.op == Op::ExtInstImport
                && decode_string(inst.args()).0.starts_with("NonSemantic.Shader.DebugInfo.")
        });
        let debug_set = debug_set.map(|inst| inst.id);
        Reader { module, debug_set, text: SourceText::default(), files: FxHashMap::default() }
    }

    fn debug_op(&self, inst: &Inst) -> Option<DebugOp> {
        let extended = matches!(inst.op, Op::ExtInst | Op::ExtInstWithForwardRefsKHR);
        (extended && Some(inst.arg(0)) == self.debug_set)
            .then(|| DebugOp::from_u32(inst.arg(1)))
            .flatten()
    }

    fn string(&self, id: Id) -> &'a [u32] {
        self.module.def(id).filter(|inst| inst.op == Op::String).map_or(&[], Inst::args)
    }

    fn file(&mut self, string: Id) -> u32 {
        let words = self.string(string);
        *self.files.entry(string).or_insert_with(|| self.text.file(&decode_string(words).0))
    }

    fn read_sources(&mut self) {
        // The text is joined as bytes, since a compiler may split it in the middle of a character.
        let mut sources: Vec<(u32, Vec<u8>)> = Vec::new();
        // A module can refer to one long string many times. The budget keeps the copies from taking
        // far more memory than the module does.
        let mut budget = self.module.words.len() * 2;
        for inst in self.module.globals() {
            let (file, words) = match (inst.op, self.debug_op(inst)) {
                (Op::Source, _) if inst.arg(2) != 0 => (Some(inst.arg(2)), inst.args_from(3)),
                (Op::SourceContinued, _) => (None, inst.args()),
                (_, Some(DebugOp::DebugSource)) => (Some(inst.arg(2)), self.string(inst.arg(3))),
                (_, Some(DebugOp::DebugSourceContinued)) => (None, self.string(inst.arg(2))),
                _ => continue,
            };
            let Some(left) = budget.checked_sub(words.len()) else { break };
            budget = left;
            sources.extend(file.map(|file| (self.file(file), Vec::new())));
            if let Some((_, bytes)) = sources.last_mut() {
                let all = words.iter().flat_map(|word| word.to_le_bytes());
                bytes.extend(all.take_while(|&byte| byte != 0));
            }
        }
        // Both kinds of debug information may carry the same file.
        let mut added = FxHashSet::default();
        for (file, bytes) in sources {
            if !bytes.is_empty() && added.insert(file) {
                self.text.may_have_lost_lines |= bytes.contains(&0xff);
                self.text.add(file, &bytes);
            }
        }
    }

    fn read_marks(&mut self) -> Vec<Option<Mark>> {
        let module = self.module;
        // In SPIR-V a line applies only to the end of its block. But glslang states a line only
        // when it changes, so in its modules the line carries on into the next block.
        let spans_blocks = GLSLANG.contains(&module.generator());
        let first_function = module.globals().len();
        let mut current = None;
        let mut marks = vec![None; module.insts.len()];
        for (index, inst) in module.insts.iter().enumerate() {
            match (inst.op, self.debug_op(inst)) {
                (Op::Line, _) => current = self.mark(inst.arg(0), inst.arg(1), inst.arg(2)),
                (_, Some(DebugOp::DebugLine)) => {
                    let file = module.def(inst.arg(2)).map_or(0, |source| source.arg(2));
                    let number = |at| module.constant(inst.arg(at)).unwrap_or(0) as u32;
                    current = self.mark(file, number(3), number(5));
                }
                (Op::NoLine | Op::FunctionEnd, _) | (_, Some(DebugOp::DebugNoLine)) => {
                    current = None;
                }
                _ if module.is_non_semantic(inst) => {}
                _ if index < first_function => marks[index] = current.take(),
                // SPIR-V puts all local variables at the top of their function, so the current line
                // is not where this one was declared.
                (Op::Variable, _) => {}
                _ if inst.is_terminator() && !spans_blocks => marks[index] = current.take(),
                _ => marks[index] = current,
            }
        }
        marks
    }

    fn mark(&mut self, file: Id, line: u32, column: u32) -> Option<Mark> {
        let position = Position { file: self.file(file), line };
        (line != 0).then_some(Mark { position, column, stated: true })
    }
}

/// Gives a value without a line, such as a constant, that of its first use.
fn inherit_from_users(module: &Module, marks: &mut [Option<Mark>], inherits: impl Fn(Op) -> bool) {
    for (index, inst) in module.insts.iter().enumerate().rev() {
        let Some(mark) = marks[index] else { continue };
        inst.for_each_id(|_, id| {
            let operand = module
                .def(id)
                .filter(|def| inherits(def.op))
                .and_then(|def| module.index_at(def.offset));
            if let Some(operand) = operand.filter(|&at| !marks[at].is_some_and(|it| it.stated)) {
                marks[operand] = Some(Mark { column: 0, stated: false, ..mark });
            }
        });
    }
}

fn inherit_from_predecessors(module: &Module, marks: &mut [Option<Mark>]) {
    for function in &module.functions {
        let mut last = None;
        for mark in &mut marks[function.insts.clone()] {
            match *mark {
                Some(own) => last = Some(Mark { column: 0, stated: false, ..own }),
                None => *mark = last,
            }
        }
    }
}
