//! One instruction, and what the grammar says about its operands.

use std::sync::LazyLock;

use rspirv::grammar::{self, INSTRUCTION_TABLE, OperandKind, OperandQuantifier};
use rspirv::spirv::Op;

use super::Id;

#[derive(Clone, Copy, Debug)]
pub struct Inst<'a> {
    pub op: Op,
    /// The result type, or 0.
    pub ty: Id,
    /// The result, or 0.
    pub id: Id,
    /// Word offset in the module.
    pub offset: u32,
    /// The whole instruction.
    pub words: &'a [u32],
}

impl<'a> Inst<'a> {
    /// The words after the result type and the result.
    pub fn args(&self) -> &'a [u32] {
        &self.words[1 + usize::from(self.ty != 0) + usize::from(self.id != 0)..]
    }

    /// One of [`Inst::args`], or 0 past their end.
    pub fn arg(&self, index: usize) -> u32 {
        self.args().get(index).copied().unwrap_or(0)
    }

    pub fn args_from(&self, index: usize) -> &'a [u32] {
        self.args().get(index..).unwrap_or_default()
    }

    /// Calls `visit` with the index in [`Inst::args`] and the value of each id operand, but for
    /// the scopes in memory operands and the targets of OpSwitch.
    pub fn for_each_id(&self, mut visit: impl FnMut(usize, Id)) {
        let Some(grammar) = grammar_of(self.op as u32) else { return };
        let args = self.args();
        let mut at = 0;
        for operand in grammar.operands {
            let repeats = operand.quantifier == OperandQuantifier::ZeroOrMore;
            let ids = match operand.kind {
                OperandKind::IdResultType | OperandKind::IdResult => continue,
                OperandKind::IdRef | OperandKind::IdScope | OperandKind::IdMemorySemantics
                    if !repeats =>
                {
                    at..at + 1
                }
                OperandKind::IdRef | OperandKind::PairIdRefIdRef => at..args.len(),
                OperandKind::ImageOperands => at + 1..args.len(),
                OperandKind::LiteralString | OperandKind::MemoryAccess => return,
                _ if repeats => return,
                _ => at + 1..at + 1,
            };
            at = ids.end;
            for index in ids.take_while(|&index| index < args.len()) {
                visit(index, args[index]);
            }
        }
    }

    /// Whether this ends a block.
    pub fn is_terminator(&self) -> bool {
        matches!(
            self.op,
            Op::Branch
                | Op::BranchConditional
                | Op::Switch
                | Op::Return
                | Op::ReturnValue
                | Op::Kill
                | Op::TerminateInvocation
                | Op::Unreachable
                | Op::IgnoreIntersectionKHR
                | Op::TerminateRayKHR
                | Op::EmitMeshTasksEXT
        )
    }

    /// Whether this derives a pointer from `arg(0)` by the indices that follow.
    pub fn is_access_chain(&self) -> bool {
        matches!(self.op, Op::AccessChain | Op::InBoundsAccessChain)
    }
}

type Grammar = &'static grammar::Instruction<'static>;

pub(super) fn grammar_of(opcode: u32) -> Option<Grammar> {
    // rspirv searches its table from the start on every lookup.
    static BY_OPCODE: LazyLock<Vec<Option<Grammar>>> = LazyLock::new(|| {
        let mut table = Vec::new();
        for grammar in INSTRUCTION_TABLE.iter() {
            let opcode = grammar.opcode as usize;
            table.resize(table.len().max(opcode + 1), None);
            table[opcode] = Some(grammar);
        }
        table
    });
    *BY_OPCODE.get(opcode as usize)?
}

/// A literal string, with invalid UTF-8 replaced, and the number of words that it takes.
pub fn decode_string(words: &[u32]) -> (String, usize) {
    let bytes: Vec<u8> =
        words.iter().flat_map(|word| word.to_le_bytes()).take_while(|&byte| byte != 0).collect();
    (String::from_utf8_lossy(&bytes).into_owned(), (bytes.len() / 4 + 1).min(words.len()))
}
