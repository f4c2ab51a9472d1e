//! Changes a module as a compiler would if its declarations were changed: an operation has the
//! precision of its widest operand.

use std::collections::BTreeSet;

use ulpscope_graph::declarations::{Declaration, pointer_read};
use ulpscope_graph::links::Role;
use ulpscope_graph::module::{Id, Inst, Module, Scalar};
use ulpscope_graph::operation::reads_image;
use ulpscope_graph::precision::PrecisionMap;
use ulpscope_graph::spirv::Op;

use super::holders::{edges, node};
use super::project::Choice;
use super::reading::{Place, Reading};
use crate::patch::Change;

/// `None` if nothing changes, or the module cannot be rewritten.
pub fn module(reading: &Reading, choice: &Choice) -> Option<Vec<u32>> {
    let chosen =
        |wanted| BTreeSet::from_iter(choice.changes().filter(|it| it.1 == wanted).map(|it| it.0));
    let (raised, lowered) = (chosen(Change::Raise), chosen(Change::Lower));
    let at = |places: &BTreeSet<&Place>| {
        Vec::from_iter(reading.places.iter().filter(|it| places.contains(it.1)).map(|it| *it.0))
    };
    let (mut wide, narrow) = (at(&raised), at(&lowered));
    let relaxed = match narrow.is_empty() {
        true => None,
        false => Some(
            ulpscope_instrument::relax(reading.module(), &with_their_operations(reading, narrow))
                .ok()?,
        ),
    };
    let module = Module::parse(relaxed.as_deref().unwrap_or(reading.module().words)).ok()?;
    if relaxed.is_some() {
        wide.extend(wide_values(&module));
    }
    let (results, edges) = (single_results(reading, &raised), edges(&module));
    let temporaries = BTreeSet::from_iter(temporaries(reading));
    loop {
        // A compiler's temporary has the precision of what it holds.
        let map = PrecisionMap::raising_declarations(&module, &wide, &results);
        let stores =
            edges.iter().filter(|it| it.role == Role::Stored && temporaries.contains(&it.to));
        let more = Vec::from_iter(
            stores.filter(|it| map.raises(it.from) && !map.raises(it.to)).map(|it| it.to),
        );
        if more.is_empty() {
            return ulpscope_instrument::raise(&module, &map).ok()?.or_else(|| relaxed.clone());
        }
        wide.extend(more);
    }
}

fn temporaries(reading: &Reading) -> impl Iterator<Item = Declaration> {
    let is_temporary = |id| {
        reading.module().op(id) == Op::Variable
            && ulpscope_graph::names::given(reading.module(), id).is_none()
    };
    let unplaced = reading
        .holders
        .iter()
        .filter(|it| !it.scope.is_empty())
        .map(|it| it.declaration)
        .filter(|it| !reading.places.contains_key(it));
    unplaced.filter(move |it| matches!(*it, Declaration::Id(id) if is_temporary(id)))
}

fn values<'m>(module: &'m Module<'m>) -> impl Iterator<Item = &'m Inst<'m>> {
    let code = module.functions.iter().flat_map(|function| module.body(function));
    code.filter(|it| {
        it.op != Op::Function
            && matches!(module.scalar(it.ty), Some(Scalar::Float(32) | Scalar::Int { .. }))
    })
}

/// All operations start out narrow with them. Those with a wide operand are raised again.
fn with_their_operations(reading: &Reading, holders: Vec<Declaration>) -> Vec<Declaration> {
    let module = reading.module();
    let mut narrow = BTreeSet::from_iter(
        holders.into_iter().chain(temporaries(reading)).chain(Declaration::all_relaxed(module)),
    );
    let is_narrow = |inst: &&Inst| match inst.op {
        Op::FunctionParameter | Op::Phi => false,
        op if op == Op::FunctionCall || reads_image(op) => {
            Declaration::read_by(module, inst).iter().any(|it| narrow.contains(it))
        }
        _ => {
            pointer_read(module, inst).is_none_or(|it| narrow.contains(&node(module, it)))
                && module.glsl_op(inst).is_none_or(|_| !is_unpacking(module, inst))
        }
    };
    let floats = values(module).filter(|it| module.scalar(it.ty) == Some(Scalar::Float(32)));
    let operations = Vec::from_iter(floats.filter(is_narrow).map(|it| Declaration::Id(it.id)));
    narrow.extend(operations);
    narrow.into_iter().collect()
}

fn is_unpacking(module: &Module, inst: &Inst) -> bool {
    inst.args_from(2).iter().all(|&it| !module.scalar_of(it).is_some_and(Scalar::is_float))
}

fn wide_values<'m>(module: &'m Module<'m>) -> impl Iterator<Item = Declaration> {
    values(module).filter(|it| !module.is_relaxed(it.id)).map(|it| Declaration::Id(it.id))
}

/// The results that are raised with no declaration to raise them.
fn single_results(reading: &Reading, raised: &BTreeSet<&Place>) -> Vec<Id> {
    let is_raised = |inst: &&Inst| match reading.line(inst) {
        None => raised.contains(&Place::Module(reading.hash, Declaration::Id(inst.id))),
        Some((file, line)) if reading.is_optimized => {
            let operands = reading
                .library
                .named_on(file, line)
                .into_iter()
                .filter(|it| (it.file, reading.library.line_of(it)) != (file, line + 1));
            operands
                .map(Place::Text)
                .chain([Place::Line(file, line)])
                .any(|it| raised.contains(&it))
        }
        Some((file, line)) => {
            raised.contains(&Place::Line(file, line))
                && reading.module().scalar(inst.ty) == Some(Scalar::Float(16))
                && inst.op != Op::Load
        }
    };
    let code =
        reading.module().functions.iter().flat_map(|function| reading.module().body(function));
    code.filter(|it| it.id != 0 && it.op != Op::Variable && it.op != Op::Function)
        .filter(is_raised)
        .map(|it| it.id)
        .collect()
}
