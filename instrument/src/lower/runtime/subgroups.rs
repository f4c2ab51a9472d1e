//! Lets one lane count for all of its subgroup. Atomics on one word are done one after another, and
//! on a GPU thousands of lanes would wait in that line.

use rspirv::spirv::{BuiltIn, Capability, GroupOperation, Op, Scope};
use ulpscope_trace::layout::log;

use super::invocation::read_built_in;
use crate::emit::{B, Builder, U};
use crate::lower::buffer::Memory;
use crate::lower::writer::Writer;
use crate::module::{EntryPoint, Id};

/// The atomics of a helper invocation do nothing, so it must not count for others.
pub fn pause_helpers(w: &mut Writer, entry: &EntryPoint, inputs: &mut Vec<Id>) {
    let demotes = w.module.globals().iter().any(|inst| {
        inst.op == Op::Capability && inst.arg(0) == Capability::DemoteToHelperInvocation as u32
    });
    // Such a module may read the built-in only as a volatile value.
    let is_helper = if demotes {
        w.b.value(Op::IsHelperInvocationEXT, w.b.bool, &[])
    } else {
        read_built_in(w, entry, BuiltIn::HelperInvocation, (w.b.bool, 1), inputs).0
    };
    w.b.set_if(B(is_helper), w.state.frame, log::PAUSED);
}

/// Adds 1 to a word for each active lane. Gives each the value that an atomic of its own would.
pub fn increment(b: &mut Builder, memory: Memory, quad: U, word: U) -> U {
    b.require(Capability::GroupNonUniformBallot);
    b.require_version(0x0001_0300);
    let scope = b.lit::<U>(Scope::Subgroup as u32).0;
    let of_first = |b: &mut Builder, value: U| {
        U(b.value(Op::GroupNonUniformBroadcastFirst, b.u32, &[scope, value.0]))
    };
    // Lanes that count in another word than the first lane does go alone.
    let place = memory.place(b, quad, word);
    let first_place = of_first(b, place);
    let (joins, votes) = (b.ieq(place, first_place), b.vector_type(b.u32, 4));
    let ballot = b.value(Op::GroupNonUniformBallot, votes, &[scope, joins.0]);
    let [all, earlier] = [GroupOperation::Reduce, GroupOperation::ExclusiveScan].map(|how| {
        U(b.value(Op::GroupNonUniformBallotBitCount, b.u32, &[scope, how as u32, ballot]))
    });
    let (amount, earlier): (U, U) = (b.select(joins, all, 1), b.select(joins, earlier, 0));
    let adds = b.ieq(earlier, 0);
    let own = b.value_when(adds, 0, |b| memory.atomic(b, Op::AtomicIAdd, quad, word, amount));
    let shared = of_first(b, own);
    let shared = b.iadd(shared, earlier);
    b.select(joins, shared, own)
}
