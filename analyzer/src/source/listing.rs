//! A whole shader, line by line: its embedded source, or its rebuilt statements.

use rustc_hash::FxHashMap;
use ulpscope_graph::module::{Function, Id};
use ulpscope_graph::spirv::Op;

use super::{Source, names};

/// Deeper code is not indented further.
const MAX_INDENT: usize = 12;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Row {
    /// The file, where it differs from that of the row before.
    pub file: Option<String>,
    /// `None` in a rebuilt listing.
    pub line: Option<u32>,
    pub code: String,
    /// Which of the requested instructions are on this row, as indices into their list of offsets.
    pub holds: Vec<usize>,
}

/// An `if`, `switch` or loop whose end has not been reached.
struct Construct {
    merge: Id,
    otherwise: Option<Id>,
    is_loop: bool,
}

impl Source<'_> {
    /// Lists the shader, and places the instructions at `offsets` on its rows.
    pub fn listing(&self, offsets: &[u32]) -> Vec<Row> {
        let indices = offsets.iter().map(|&offset| self.module.index_at(offset));
        let indices = indices.enumerate().filter_map(|(given, index)| Some((given, index?)));
        if self.lines.is_empty() || self.lines.text.len() == 0 {
            self.rebuilt_rows(indices)
        } else {
            self.source_rows(indices)
        }
    }

    fn source_rows(&self, indices: impl Iterator<Item = (usize, usize)>) -> Vec<Row> {
        let text = &self.lines.text;
        let mut file = None;
        let mut rows: Vec<Row> = (0..text.len())
            .map(|line| {
                let position = text.position(line);
                let is_new = file.replace(position.file) != Some(position.file);
                Row {
                    file: text.file_name(position.file).filter(|_| is_new).map(str::to_owned),
                    line: Some(position.line),
                    code: text.line(line).to_owned(),
                    holds: Vec::new(),
                }
            })
            .collect();
        for (given, index) in indices {
            let candidates = self.lines.position(index).map(|position| text.lines_at(position));
            let line = match (self.module.insts[index].op, candidates) {
                (op, Some(&[only])) if op != Op::Variable => Some(only),
                _ => self.quote(index).map(|quote| quote.line),
            };
            if let Some(line) = line {
                rows[line].holds.push(given);
            }
        }
        rows
    }

    fn rebuilt_rows(&self, indices: impl Iterator<Item = (usize, usize)>) -> Vec<Row> {
        let mut held: FxHashMap<usize, Vec<usize>> = FxHashMap::default();
        for (given, index) in indices {
            held.entry(self.statements().around(&self.module, index)).or_default().push(given);
        }
        let mut rows = Vec::new();
        for index in 0..self.module.globals().len() {
            if let Some(holds) = held.remove(&index) {
                rows.push(row(0, &self.statements().print(&self.module, index, 0).text, holds));
            }
        }
        for function in &self.module.functions {
            self.function_rows(function, &mut held, &mut rows);
        }
        rows
    }

    fn function_rows(
        &self,
        function: &Function,
        held: &mut FxHashMap<usize, Vec<usize>>,
        rows: &mut Vec<Row>,
    ) {
        let (module, statements) = (&self.module, self.statements());
        rows.push(row(0, &(names::signature(module, function.id) + " {"), Vec::new()));
        let mut open: Vec<Construct> = Vec::new();
        let mut merge = None;
        for index in function.insts.clone() {
            let inst = &module.insts[index];
            let depth = open.len() + 1;
            let holds = held.remove(&index).unwrap_or_default();
            match inst.op {
                Op::SelectionMerge => merge = Some(inst.arg(0)),
                Op::LoopMerge => {
                    rows.push(row(depth, "loop {", holds));
                    open.push(Construct { merge: inst.arg(0), otherwise: None, is_loop: true });
                }
                Op::Label => rows.extend(leave(&mut open, inst.id)),
                Op::Branch if breaks(&open, inst.arg(0)) => rows.push(row(depth, "break;", holds)),
                Op::BranchConditional | Op::Switch => {
                    let (text, entered) = self.branch(index, merge.take(), &open);
                    rows.push(row(depth, &text, holds));
                    open.extend(entered);
                }
                _ if statements.is_statement(inst) || !holds.is_empty() => {
                    rows.push(row(depth, &statements.print(module, index, 0).text, holds));
                }
                _ => {}
            }
        }
        rows.push(row(0, "}", Vec::new()));
    }

    /// The text of a branch, and the construct that it opens if it has a merge block.
    fn branch(
        &self,
        index: usize,
        merge: Option<Id>,
        open: &[Construct],
    ) -> (String, Option<Construct>) {
        let inst = &self.module.insts[index];
        let text = self.statements().print(&self.module, index, 0).text;
        let negated = || text.replacen("if ", "if (!", 1) + ")";
        let (yes, no) = (inst.arg(1), inst.arg(2));
        let Some(merge) = merge else {
            let exit = if breaks(open, no) { negated() } else { text.clone() };
            let leaves = breaks(open, yes) || breaks(open, no);
            return (exit + if leaves { " break;" } else { " continue;" }, None);
        };
        let position = |label| self.module.def(label).map(|label| label.offset);
        let (text, second) = match inst.op {
            Op::Switch => (text, merge),
            _ if position(no) < position(yes) => (negated(), yes),
            _ => (text, no),
        };
        let otherwise = (second != merge).then_some(second);
        (text + " {", Some(Construct { merge, otherwise, is_loop: false }))
    }
}

fn breaks(open: &[Construct], target: Id) -> bool {
    open.iter().rev().find(|inner| inner.is_loop).is_some_and(|inner| inner.merge == target)
}

/// The row that a block's label stands for, if it ends a construct or a part of one.
fn leave(open: &mut Vec<Construct>, label: Id) -> Option<Row> {
    let depth = open.len();
    if open.pop_if(|inner| inner.merge == label).is_some() {
        return Some(row(depth, "}", Vec::new()));
    }
    (open.last()?.otherwise == Some(label)).then(|| row(depth, "} else {", Vec::new()))
}

fn row(depth: usize, code: &str, holds: Vec<usize>) -> Row {
    Row { code: "  ".repeat(depth.min(MAX_INDENT)) + code, holds, ..Row::default() }
}
