//! Where a value goes: the [links](crate::links) of a whole module, joined through variables and calls.

use std::collections::VecDeque;

use rspirv::spirv::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_model::Operation;

use crate::cancellation::same_value;
use crate::links::{Role, for_each_link};
use crate::loops::Loops;
use crate::module::{Id, Inst, Module};
use crate::operation::{float_operation, integer_operation, moves};
use crate::origins::Origins;

/// The call paths of a module can be exponentially many. Beyond these limits a walk forgets where it
/// was called from, and so returns to every caller.
const MAX_HOPS: usize = 1 << 17;
const MAX_DEPTH: usize = 32;

/// An instruction on a path of calls.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Point {
    pub offset: u32,
    /// The offsets of the calls that lead here, the innermost first. The list may stop short of the
    /// entry point, and then stands for every path that ends in these calls.
    pub calls: Vec<u32>,
}

impl Point {
    /// The instruction on whichever path.
    pub fn anywhere(offset: u32) -> Point {
        Point { offset, calls: Vec::new() }
    }

    pub fn may_be(&self, other: &Point) -> bool {
        self.offset == other.offset && self.calls.iter().zip(&other.calls).all(|(a, b)| a == b)
    }
}

/// An instruction that a value arrives at, and what the value is to it.
#[derive(Clone, Debug)]
pub struct Hop {
    pub point: Point,
    pub role: Role,
    before: Option<usize>,
}

/// A link whose ends are variables in place of pointers.
#[derive(Clone, Copy)]
struct Edge {
    offset: u32,
    function: Id,
    to: Id,
    role: Role,
    computes: bool,
}

pub struct Flow<'a> {
    pub module: Module<'a>,
    origins: Origins,
    /// In the order of their offsets.
    edges: Vec<Edge>,
    /// The edges that read a value, a variable's contents or a function's result.
    readers: FxHashMap<Id, Vec<usize>>,
    loops: FxHashMap<Id, Loops>,
}

/// All that one instruction's value reaches.
#[derive(Default)]
pub struct Reach {
    hops: Vec<Hop>,
    by_offset: FxHashMap<u32, Vec<usize>>,
}

impl<'a> Flow<'a> {
    pub fn new(module: Module<'a>) -> Flow<'a> {
        let (mut edges, mut loops) = (Vec::new(), FxHashMap::default());
        let mut readers: FxHashMap<Id, Vec<usize>> = FxHashMap::default();
        for function in &module.functions {
            loops.insert(function.id, Loops::of(&module, function));
            for_each_link(&module, function, |inst, link| {
                let [from, to] = [link.from, link.to].map(|end| module.pointer_path(end).0);
                let (offset, computes) = (inst.offset, operation_of(&module, inst).is_some());
                readers.entry(from).or_default().push(edges.len());
                edges.push(Edge { offset, function: function.id, to, role: link.role, computes });
            });
        }
        Flow { origins: Origins::new(&module), module, edges, readers, loops }
    }

    pub fn inst(&self, offset: u32) -> Option<&Inst<'a>> {
        self.module.index_at(offset).map(|index| &self.module.insts[index])
    }

    pub fn operation(&self, offset: u32) -> Option<Operation> {
        operation_of(&self.module, self.inst(offset)?).map(|(op, _)| op)
    }

    /// Follows an instruction's value through at most `limit` arithmetic operations. A value that
    /// enters a function leaves it only by the call that it came from.
    pub fn reach(&self, from: &Point, limit: u32) -> Reach {
        let (mut reach, mut seen) = (Reach::default(), FxHashSet::default());
        let mut queue: VecDeque<_> =
            self.starts(from.offset).map(|edge| (edge, from.calls.clone(), None, 0)).collect();
        while let Some((edge, mut calls, before, operations)) = queue.pop_front() {
            if edge.role == Role::Argument {
                calls.insert(0, edge.offset);
            }
            let is_lost = self.is_global(edge.to) || reach.hops.len() > MAX_HOPS;
            calls.truncate(if is_lost { 0 } else { MAX_DEPTH });
            for &index in self.readers.get(&edge.to).into_iter().flatten() {
                let next = self.edges[index];
                let calls = match (next.role, calls.split_first()) {
                    // A function hands back only what it has written.
                    (Role::WrittenBack, _) if edge.role == Role::Argument => continue,
                    (Role::Result | Role::WrittenBack, Some((&call, _))) if call != next.offset => {
                        continue;
                    }
                    (Role::Result | Role::WrittenBack, Some((_, outer))) => outer,
                    _ => &calls,
                };
                let operations = operations + u32::from(next.computes);
                if operations > limit
                    || !self.may_read(edge, next)
                    || !seen.insert((index, calls.to_vec()))
                {
                    continue;
                }
                let point = Point { offset: next.offset, calls: calls.to_vec() };
                let entry = (next, point.calls.clone(), Some(reach.hops.len()), operations);
                reach.by_offset.entry(next.offset).or_default().push(reach.hops.len());
                reach.hops.push(Hop { point, role: next.role, before });
                if next.computes { queue.push_back(entry) } else { queue.push_front(entry) }
            }
        }
        reach
    }

    /// What an instruction hands on. A declaration has no link, and hands on its own contents.
    fn starts(&self, offset: u32) -> impl Iterator<Item = Edge> {
        let from_here = &self.edges[self.edges.partition_point(|edge| edge.offset < offset)..];
        let own = from_here.iter().copied().take_while(move |edge| edge.offset == offset);
        let declared = self.inst(offset).filter(|inst| inst.op == Op::Variable);
        own.chain(declared.map(|inst| Edge {
            offset,
            function: 0,
            to: inst.id,
            role: Role::Stored,
            computes: false,
        }))
    }

    fn is_global(&self, id: Id) -> bool {
        let last = self.module.globals().last().map_or(0, |inst| inst.offset);
        self.module.def(id).is_some_and(|inst| inst.offset <= last)
    }

    /// Whether a read of a variable can see a write to it. That takes a read that comes later or in
    /// the same loop, and no other store that is known to come between.
    fn may_read(&self, write: Edge, read: Edge) -> bool {
        let module = &self.module;
        let is_entry_point = || module.entry_points.iter().any(|it| it.function == write.function);
        if write.function != read.function
            || !matches!(write.role, Role::Stored | Role::WrittenBack)
            || self.is_global(write.to) && !is_entry_point()
        {
            return true;
        }
        let mut loops = self.loops.get(&write.function).into_iter().flat_map(|loops| &loops.0);
        let is_in_order = write.offset < read.offset
            || loops
                .any(|it| it.offsets.contains(&write.offset) && it.offsets.contains(&read.offset));
        let is_overwritten = || {
            let store = self.inst(write.offset).filter(|inst| inst.op == Op::Store)?;
            let load = self.inst(read.offset).filter(|inst| inst.op == Op::Load)?;
            let held = module.def(self.origins.resolve(load.id))?;
            let is_unknown = held.op == Op::Load && module.pointer_path(held.arg(0)).0 == write.to;
            Some(!is_unknown && held.id != self.origins.resolve(store.arg(1)))
        };
        is_in_order && is_overwritten() != Some(true)
    }

    /// The way by which a value gets to an instruction, or to any store to the variable that the
    /// instruction stores to. An output may be written in parts.
    pub fn way_into<'r>(&self, reach: &'r Reach, offset: u32) -> Option<Vec<&'r Hop>> {
        let stored = |offset| {
            let store = self.inst(offset).filter(|inst| inst.op == Op::Store)?;
            let variable = self.module.pointer_path(store.arg(0)).0;
            let is_output = self.module.pointer(variable)?.0 == rspirv::spirv::StorageClass::Output;
            is_output.then_some(variable)
        };
        reach.way_to(&Point::anywhere(offset)).or_else(|| {
            let output = stored(offset)?;
            reach.way_to(
                &reach.hops.iter().find(|hop| stored(hop.point.offset) == Some(output))?.point,
            )
        })
    }

    /// Whether a value that starts at `from` may be replaced on this way, by a select or by a store
    /// in a branch.
    pub fn may_replace(&self, reach: &Reach, from: u32, way: &[&Hop]) -> bool {
        let befores = std::iter::once(from).chain(way.iter().map(|hop| hop.point.offset));
        way.iter().zip(befores).any(|(hop, before)| {
            let Some(inst) = self.inst(hop.point.offset) else { return false };
            let [first, last] =
                [before, inst.offset].map(|it| self.module.index_at(it).unwrap_or(0));
            let mut loops = self.loops.values().flat_map(|loops| &loops.0);
            match inst.op {
                Op::Select => true,
                // The phi of a loop only carries the value into the next pass.
                Op::Phi => {
                    before < inst.offset
                        && !loops.any(|it| {
                            self.inst(it.offsets.start).is_some_and(|label| {
                                self.module.phis(label.id).any(|phi| phi.id == inst.id)
                            })
                        })
                }
                Op::Load => {
                    self.module.insts.get(first + 1..last).into_iter().flatten().any(|other| {
                        (other.op, other.arg(0)) == (Op::Store, inst.arg(0))
                            && !reach.contains(&Point::anywhere(other.offset))
                    })
                }
                _ => hop.role == Role::Index,
            }
        })
    }

    /// Which operand of its operation a hop arrives as.
    pub fn operand_of(&self, hop: &Hop) -> Option<usize> {
        let (Role::Operand(at), inst) = (hop.role, self.inst(hop.point.offset)?) else {
            return None;
        };
        at.checked_sub(if inst.op == Op::ExtInst { 2 } else { 0 })
    }

    /// Whether two operations take one computed value.
    pub fn share_an_operand(&self, a: u32, b: u32) -> bool {
        let (a, b) = (self.operands(a), self.operands(b));
        let mut computed = a.iter().filter(|&&id| !self.is_global(self.origins.resolve(id)));
        computed.any(|&x| b.iter().any(|&y| same_value(&self.module, &self.origins, x, y)))
    }

    /// Whether an operation's first two operands are one value.
    pub fn repeats_an_operand(&self, offset: u32) -> bool {
        matches!(*self.operands(offset), [a, b, ..] if same_value(&self.module, &self.origins, a, b))
    }

    fn operands(&self, offset: u32) -> &'a [Id] {
        self.inst(offset).and_then(|inst| operation_of(&self.module, inst)).map_or(&[], |it| it.1)
    }

    /// The pointer that an instruction loads or stores by, or that its result is stored by.
    pub fn pointer_at(&self, offset: u32) -> Option<Id> {
        let inst = self.inst(offset)?;
        if matches!(inst.op, Op::Store | Op::Load) {
            return Some(inst.arg(0));
        }
        let edges = self.readers.get(&inst.id)?.iter().map(|&index| self.edges[index]);
        let mut stores = edges.filter(|edge| edge.role == Role::Stored);
        Some(self.inst(stores.next()?.offset)?.arg(0))
    }

    /// The pointers that an operation's operands, or the vectors that they are parts of, are loaded by.
    pub fn operand_pointers(&self, offset: u32) -> impl Iterator<Item = Id> {
        self.operands(offset).iter().filter_map(|&id| {
            let whole = self.module.def(id).filter(|inst| moves(inst.op)).map(|inst| inst.arg(0));
            let source = self.module.def(whole.unwrap_or(id))?;
            (source.op == Op::Load).then(|| source.arg(0))
        })
    }
}

fn operation_of<'a>(module: &Module, inst: &Inst<'a>) -> Option<(Operation, &'a [Id])> {
    float_operation(module, inst).or_else(|| integer_operation(module, inst))
}

impl Reach {
    pub fn contains(&self, point: &Point) -> bool {
        self.arrivals(point).next().is_some()
    }

    /// The hops at a point, the nearest first. An operation has one for each operand that is reached.
    pub fn arrivals(&self, point: &Point) -> impl Iterator<Item = &Hop> {
        let hops = self.by_offset.get(&point.offset).into_iter().flatten();
        hops.map(|&index| &self.hops[index]).filter(|hop| hop.point.may_be(point))
    }

    /// The nearest first.
    pub fn points(&self) -> impl Iterator<Item = &Point> {
        self.hops.iter().map(|hop| &hop.point)
    }

    /// The way with the fewest operations, from after the start up to and including `to`.
    pub fn way_to(&self, to: &Point) -> Option<Vec<&Hop>> {
        let hops = self.by_offset.get(&to.offset)?.iter().map(|&index| &self.hops[index]);
        let last = hops.into_iter().find(|hop| hop.point.may_be(to))?;
        let mut way: Vec<&Hop> =
            std::iter::successors(Some(last), |hop| Some(&self.hops[hop.before?])).collect();
        way.reverse();
        Some(way)
    }
}

#[cfg(test)]
mod tests;
