//! Finds an operation that takes the rounding of an earlier one out again, and that algebra would
//! therefore simplify: `(a + b) - a`, and `fma(a, b, -(a * b))`.

use rspirv::spirv::{Op, StorageClass};
use ulpscope_model::Operation;

use crate::declarations::has_relaxed_result;
use crate::module::{Id, Inst, Module};
use crate::operation::float_operation;
use crate::origins::Origins;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cancellation {
    /// The earlier operation: the `a + b` or the `a * b`.
    pub inner: Id,
    /// What algebra leaves. `None` is 0.
    pub value: Option<Id>,
    pub negated: bool,
}

impl Cancellation {
    pub fn of(module: &Module, origins: &Origins, outer: &Inst) -> Option<Cancellation> {
        match float_operation(module, outer)? {
            (Operation::Add | Operation::Sub, _) => of_sum(module, origins, outer),
            (Operation::Fma, &[x, y, addend]) => of_product(module, origins, [x, y], addend),
            _ => None,
        }
    }
}

/// If the instruction at `offset` is an `(a + b) - a` that is never compared with `b`, the offset
/// of its sum. Unlike that of a two-sum, its rounding may be an accident.
pub fn unrecovered_sum(module: &Module, offset: u32) -> Option<u32> {
    let (outer, origins) = (&module.insts[module.index_at(offset)?], Origins::new(module));
    let found = Cancellation::of(module, &origins, outer)?;
    (!is_recovered(module, &origins, outer, found.value?))
        .then_some(module.def(found.inner)?.offset)
}

fn of_sum(module: &Module, origins: &Origins, outer: &Inst) -> Option<Cancellation> {
    let signed = |inst: &Inst| [(inst.arg(0), false), (inst.arg(1), inst.op == Op::FSub)];
    let [first, second] = signed(outer);
    [(first, second), (second, first)].into_iter().find_map(
        |((sum, negated), (term, term_negated))| {
            let is_read_as_mediump = module.def(sum).is_some_and(|it| has_relaxed_result(module, it));
            let sum = module
                .def(origins.resolve(sum))
                .filter(|it| matches!(it.op, Op::FAdd | Op::FSub))?;
            let [a, b] = signed(sum).map(|(id, subtracted)| (id, subtracted != negated));
            let (_, (value, negated)) =
                [(a, b), (b, a)].into_iter().find(|&((cancelled, negated), (value, _))| {
                    negated != term_negated
                && same_value(module, origins, cancelled, term)
                && share_a_block(module, sum, outer)
                // No shader can count on how mediump rounds, but it can take the error back.
                && (!module.is_relaxed(sum.id) && !is_read_as_mediump || is_recovered(module, origins, outer, value))
                })?;
            Some(Cancellation { inner: sum.id, value: Some(value), negated })
        },
    )
}

/// `fma(a, b, -(a * b))` is 0 unless it is really fused.
fn of_product(
    module: &Module,
    origins: &Origins,
    [x, y]: [Id; 2],
    addend: Id,
) -> Option<Cancellation> {
    let made_by = |id, op| module.def(origins.resolve(id)).filter(|inst| inst.op == op);
    let product = made_by(made_by(addend, Op::FNegate)?.arg(0), Op::FMul)?;
    let is = |at, factor| same_value(module, origins, product.arg(at), factor);
    (is(0, x) && is(1, y) || is(0, y) && is(1, x)).then_some(Cancellation {
        inner: product.id,
        value: None,
        negated: false,
    })
}

/// Whether `later` follows `earlier` in one block.
pub fn share_a_block(module: &Module, earlier: &Inst, later: &Inst) -> bool {
    let between = module.index_at(earlier.offset).zip(module.index_at(later.offset));
    let between = between.and_then(|(first, last)| module.insts.get(first..last));
    between.is_some_and(|insts| insts.iter().all(|inst| inst.op != Op::Label))
}

/// Whether `kept`, which is what a sum kept of `value`, is compared with it to find the rest.
fn is_recovered(module: &Module, origins: &Origins, kept: &Inst, value: Id) -> bool {
    let function = module.index_at(kept.offset).and_then(|index| module.function_around(index));
    let body = function.map_or(&[][..], |function| module.body(function));
    body.iter().filter(|inst| matches!(inst.op, Op::FAdd | Op::FSub)).any(|inst| {
        [(0, 1), (1, 0)].into_iter().any(|(one, other)| {
            origins.resolve(inst.arg(one)) == kept.id
                && same_value(module, origins, inst.arg(other), value)
        })
    })
}

/// Whether a compiler can see that two ids hold the same number.
pub fn same_value(module: &Module, origins: &Origins, a: Id, b: Id) -> bool {
    let (a, b) = (origins.resolve(a), origins.resolve(b));
    let read_from = |id| {
        let load = module.def(id).filter(|load| load.op == Op::Load)?;
        let (class, _) = module.pointer(load.arg(0))?;
        let fixed = !matches!(
            class,
            StorageClass::Function
                | StorageClass::Private
                | StorageClass::Workgroup
                | StorageClass::Output
        );
        fixed.then(|| module.pointer_path(load.arg(0)))
    };
    let part_of = |id| {
        let extract = module.def(id).filter(|inst| inst.op == Op::CompositeExtract)?;
        Some((origins.resolve(extract.arg(0)), extract.args_from(1)))
    };
    a == b
        || part_of(a).is_some_and(|part| Some(part) == part_of(b))
        || read_from(a).is_some_and(|path| Some(path) == read_from(b))
}
