//! Joins the original's global sections, the additions to each, and the new code.

use rspirv::spirv::Op;

use super::{Builder, push};
use crate::Error;
use crate::module::{Inst, MAX_ID_BOUND, decode_string};

/// The global sections, in the order that SPIR-V lays them out.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Section {
    Capabilities,
    Extensions,
    Imports,
    Modes,
    Annotations,
    Declarations,
}

impl Section {
    fn of(op: Op) -> Section {
        match op {
            Op::Capability => Section::Capabilities,
            Op::Extension => Section::Extensions,
            Op::ExtInstImport => Section::Imports,
            Op::MemoryModel | Op::EntryPoint | Op::ExecutionMode | Op::ExecutionModeId => {
                Section::Modes
            }
            Op::String
            | Op::Source
            | Op::SourceContinued
            | Op::SourceExtension
            | Op::Name
            | Op::MemberName
            | Op::ModuleProcessed
            | Op::DecorationGroup => Section::Annotations,
            op if op.is_annotation() => Section::Annotations,
            _ => Section::Declarations,
        }
    }
}

impl Builder<'_> {
    /// Gives the new module. `write` writes what becomes of each global instruction of the
    /// original: usually its words.
    pub fn finish(self, mut write: impl FnMut(&Inst, &mut Vec<u32>)) -> Result<Vec<u32>, Error> {
        if self.is_exhausted() {
            return Err(Error::OverLimit {
                what: "the id bound of the rewritten module",
                limit: MAX_ID_BOUND as usize,
            });
        }
        let module = self.module;
        let added = [
            (Section::Capabilities, &self.new_capabilities()),
            (Section::Extensions, &self.new_extensions()),
            (Section::Imports, &self.new_imports()),
            (Section::Modes, &self.execution_modes),
            (Section::Annotations, &self.annotations),
            (Section::Declarations, &self.globals),
        ];
        let size = module.words.len() + added.iter().map(|(_, words)| words.len()).sum::<usize>();
        let mut words = Vec::with_capacity(size);
        words.extend_from_slice(&module.words[..5]);
        words[1] = self.version;
        words[3] = self.next_id;
        let mut originals = module.globals().iter().peekable();
        for (section, additions) in added {
            while let Some(inst) = originals.next_if(|inst| Section::of(inst.op) <= section) {
                write(inst, &mut words);
            }
            words.extend_from_slice(additions);
        }
        // The code is by far the largest part, and keeps its memory.
        let mut whole = self.code;
        whole.splice(..0, words);
        Ok(whole)
    }

    fn originals(&self, op: Op) -> impl Iterator<Item = &Inst<'_>> {
        let preamble = self.module.insts.iter().take_while(|inst| inst.op != Op::MemoryModel);
        preamble.filter(move |inst| inst.op == op)
    }

    fn new_capabilities(&self) -> Vec<u32> {
        let mut words = Vec::new();
        for &capability in &self.capabilities {
            if !self.originals(Op::Capability).any(|inst| inst.arg(0) == capability) {
                push(&mut words, Op::Capability, &[capability], &[]);
            }
        }
        words
    }

    fn new_extensions(&self) -> Vec<u32> {
        let mut words = Vec::new();
        for &name in &self.extensions {
            if !self.originals(Op::Extension).any(|inst| decode_string(inst.args()).0 == name) {
                push(&mut words, Op::Extension, &encode_string(name), &[]);
            }
        }
        words
    }

    fn new_imports(&self) -> Vec<u32> {
        let mut words = Vec::new();
        if let Some(id) = self.new_glsl_set {
            push(&mut words, Op::ExtInstImport, &[id], &encode_string("GLSL.std.450"));
        }
        words
    }
}

fn encode_string(text: &str) -> Vec<u32> {
    let mut words = vec![0; text.len() / 4 + 1];
    for (at, byte) in text.bytes().enumerate() {
        words[at / 4] |= u32::from(byte) << (at % 4 * 8);
    }
    words
}
