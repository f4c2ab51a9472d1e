//! The modes that change what a shader computes.
//!
//! Each mode is a chain of passes. A pass keeps every id of its input, so a precision map of
//! the original module holds for all of them.
//!
//! | Pass | What it does |
//! |---|---|
//! | [`relaxed`] | Removes RelaxedPrecision. |
//! | [`widen`] | Computes Float16 in f32. |
//! | [`emulate`] | Computes RelaxedPrecision in 16 bits. |
//! | [`strict`] | Forbids fusion and reassociation. |

mod emulate;
mod kinds;
mod relaxed;
mod strict;
#[cfg(test)]
mod tests;
mod types;
mod widen;

use std::collections::BTreeSet;

use ulpscope_graph::declarations::Declaration;
use ulpscope_trace::config::Mode;

use crate::Error;
use crate::emit::{Builder, push};
use crate::module::{Id, Inst, Module};
use crate::options::Options;
use ulpscope_graph::precision::PrecisionMap;

/// The new module, or `None` if there is nothing to change.
type Outcome = Result<Option<Vec<u32>>, Error>;

pub fn rewrite(module: &Module, options: &Options) -> Outcome {
    let raise = |raised: PrecisionMap| raise(module, &raised);
    let emulate = |module: &Module| emulate::rewrite(module, options.config.gpu, options.device);
    match (options.config.mode, options.raised.as_slice()) {
        (Mode::Plain, _) => Ok(None),
        (Mode::Strict, _) => strict::rewrite(module),
        (Mode::Highp, []) => raise(PrecisionMap::raising_all()),
        (Mode::Highp, causes) => raise(PrecisionMap::raising_causes(module, causes)),
        (_, []) => emulate(module),
        (_, causes) => then(module, raise(PrecisionMap::raising_causes(module, causes))?, emulate),
    }
}

/// Gives full precision to what the map raises. `None` if that changes nothing.
pub fn raise(module: &Module, raised: &PrecisionMap) -> Outcome {
    then(module, relaxed::remove(module, raised)?, |module| widen::rewrite(module, raised))
}

/// Makes these RelaxedPrecision too.
pub fn relax(module: &Module, declarations: &[Declaration]) -> Result<Vec<u32>, Error> {
    let all = Declaration::all_relaxed(module).chain(declarations.iter().copied());
    relaxed::declare(module, BTreeSet::from_iter(all))
}

/// Runs a pass on what an earlier one made of `original`.
fn then(
    original: &Module,
    earlier: Option<Vec<u32>>,
    pass: impl Fn(&Module) -> Outcome,
) -> Outcome {
    match earlier {
        None => pass(original),
        Some(words) => Ok(pass(&Module::parse(&words)?)?.or(Some(words))),
    }
}

/// The functions, and any debug information between them.
fn code<'m>(module: &'m Module<'m>) -> &'m [Inst<'m>] {
    &module.insts[module.globals().len()..]
}

/// Writes an instruction again, with its own result and another type or other operands.
fn write_as(builder: &mut Builder, inst: &Inst, ty: Id, args: &[u32]) {
    match (inst.ty, inst.id) {
        (0, 0) => builder.void(inst.op, args),
        (0, _) => builder.copy(inst),
        (_, id) => push(&mut builder.code, inst.op, &[ty, id], args),
    }
}
