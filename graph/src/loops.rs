//! The loops of a function.

use std::ops::Range;

use rspirv::spirv::Op;

use crate::module::{Function, Id, Module};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Loop {
    /// The word offsets from its header's label up to its merge block.
    pub offsets: Range<u32>,
    /// The block that follows it.
    pub merge: Id,
}

/// In the order of their headers, so that a loop comes before those inside it.
pub struct Loops(pub Vec<Loop>);

impl Loops {
    pub fn of(module: &Module, function: &Function) -> Loops {
        let (mut loops, mut header) = (Vec::new(), 0);
        for inst in module.body(function) {
            match inst.op {
                Op::Label => header = inst.offset,
                Op::LoopMerge => loops.extend(
                    module
                        .def(inst.arg(0))
                        .map(|it| Loop { offsets: header..it.offset, merge: it.id }),
                ),
                _ => {}
            }
        }
        Loops(loops)
    }

    /// The innermost loop that holds the instruction at a word offset.
    pub fn around(&self, offset: u32) -> Option<&Loop> {
        let begun = self.0.partition_point(|it| it.offsets.start <= offset);
        self.0[..begun].iter().rfind(|it| it.offsets.contains(&offset))
    }
}
