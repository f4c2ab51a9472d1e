//! Removes and adds RelaxedPrecision decorations.

use rspirv::spirv::Decoration;

use ulpscope_graph::declarations::Declaration;
use ulpscope_graph::precision::PrecisionMap;

use super::{Outcome, code, kinds};
use crate::Error;
use crate::emit::Builder;
use crate::module::{Inst, Module};

pub fn remove(module: &Module, raised: &PrecisionMap) -> Outcome {
    let (removed, kept): (Vec<_>, Vec<_>) =
        Declaration::all_relaxed(module).partition(|&declaration| raised.raises(declaration));
    if removed.is_empty() {
        return Ok(None);
    }
    declare(module, kept).map(Some)
}

/// The module with RelaxedPrecision on these and on nothing else.
pub fn declare(
    module: &Module,
    relaxed: impl IntoIterator<Item = Declaration>,
) -> Result<Vec<u32>, Error> {
    // All go and some return, since a decoration group may be raised in part.
    let mut builder = Builder::new(module);
    for declaration in relaxed {
        match declaration {
            Declaration::Id(id) => builder.decorate(id, Decoration::RelaxedPrecision, &[]),
            Declaration::Member(structure, member) => {
                builder.decorate_member(structure, member, Decoration::RelaxedPrecision, &[]);
            }
        }
    }
    code(module).iter().for_each(|inst| builder.copy(inst));
    builder.finish(copy_unless_relaxed)
}

pub fn copy_unless_relaxed(inst: &Inst, words: &mut Vec<u32>) {
    if !kinds::declares_relaxed(inst) {
        words.extend_from_slice(inst.words);
    }
}
