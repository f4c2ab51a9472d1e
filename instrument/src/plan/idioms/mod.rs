//! Shapes of code whose meaning differs from that of their operations taken one by one.

mod code;
mod digits;
mod exits;
mod shortcuts;
mod terms;
mod wraps;

use code::Code;
pub use exits::Exit;
use rspirv::spirv::Op;
use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_graph::cancellation::Cancellation;
use ulpscope_graph::handovers::Handovers;
use ulpscope_graph::module::{Function, Id, Inst, Module};
use ulpscope_graph::origins::Origins;
use ulpscope_trace::table::Operation;
pub use wraps::Wrap;

use super::float_modes::FloatModes;

/// What is special about one instruction. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Idiom {
    /// Its rounding is taken out again, as that of the `a + b` in `(a + b) - a` is.
    pub is_deliberate: bool,
    /// It takes such a rounding out.
    pub cancels: Option<Cancellation>,
    /// Fast math lets a compiler replace it by what the cancellation leaves.
    pub may_be_simplified: bool,
    /// It adds two products, of which a compiler may fuse one.
    pub has_rival_products: bool,
    /// Its result is its own operand in the next pass of a loop.
    pub accumulates: bool,
    pub edge: Edge,
    /// It scales a number that is then split into digits. A result above this bound has leading
    /// digits that no part keeps, so it is no packing.
    pub exposes_digits: Option<f32>,
    pub wrap: Option<Wrap>,
    pub exit: Option<Exit>,
}

/// What to make of a value that lies within f32 rounding of a whole number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Edge {
    /// The side that it falls on matters.
    #[default]
    Sharp,
    /// The fraction makes up for it, as in interpolation.
    Compensated,
}

#[derive(Default)]
pub struct Idioms(FxHashMap<Id, Idiom>);

impl Idioms {
    pub fn of(&self, inst: &Inst) -> Idiom {
        self.0.get(&inst.id).copied().unwrap_or_default()
    }

    pub fn find(
        module: &Module,
        origins: &Origins,
        modes: &FloatModes,
        functions: &[&Function],
    ) -> Idioms {
        let (mut idioms, handovers) = (Idioms::default(), Handovers::new(module, functions));
        for function in functions {
            let code = Code::new(module, origins, &handovers, function);
            for (inst, op, _) in code.operations() {
                if matches!(op, Operation::Add | Operation::Sub | Operation::Fma) {
                    idioms.note_rearrangements(&code, modes, inst);
                }
                if let Some(wrap) = Wrap::of(&code, inst) {
                    idioms.at(inst.id).wrap = Some(wrap);
                }
            }
            code.accumulators.keys().for_each(|&sum| idioms.at(sum).accumulates = true);
            for (id, bound) in digits::scalings(&code) {
                let known = &mut idioms.at(id).exposes_digits;
                *known = Some(known.map_or(bound, |other| other.max(bound)));
            }
            exits::find(&code).into_iter().for_each(|(id, exit)| idioms.at(id).exit = Some(exit));
            idioms.note_compensation(&code);
        }
        idioms
    }

    fn at(&mut self, id: Id) -> &mut Idiom {
        self.0.entry(id).or_default()
    }

    fn note_rearrangements(&mut self, code: &Code, modes: &FloatModes, outer: &Inst) {
        let (module, permits) = (code.module, |inst| modes.of(code.module, inst).permits);
        if let Some(found) = Cancellation::of(module, code.origins, outer) {
            let allows = |inst| {
                if found.value.is_some() {
                    permits(inst).reassociate
                } else {
                    permits(inst).contract
                }
            };
            self.at(found.inner).is_deliberate = true;
            self.at(outer.id).cancels = Some(found);
            self.at(outer.id).may_be_simplified =
                allows(outer) && module.def(found.inner).is_some_and(allows);
        }
        let may_fuse = |inst| permits(inst).contract && !module.is_relaxed(inst.id);
        let is_product = |&id: &Id| {
            let product = module.def(code.origins.resolve(id));
            product
                .is_some_and(|it| matches!(it.op, Op::FMul | Op::VectorTimesScalar) && may_fuse(it))
        };
        if outer.op != Op::ExtInst && outer.args().iter().all(is_product) && may_fuse(outer) {
            self.at(outer.id).has_rival_products = true;
        }
    }

    /// Where both the whole part and the fraction of a number are used, one makes up for the other.
    fn note_compensation(&mut self, code: &Code) {
        use Operation::{Floor, Fract, Modf, ToInt, Trunc};
        let operands_of = |wanted: &[Operation]| -> FxHashSet<Id> {
            let found = code.operations().filter(|(_, op, _)| wanted.contains(op));
            found
                .filter_map(|(.., operands)| Some(code.origins.resolve(*operands.first()?)))
                .collect()
        };
        let split = &operands_of(&[Fract]) & &operands_of(&[Floor, Trunc, ToInt]);
        for (inst, op, operands) in code.operations() {
            let is_part = matches!(operands, &[x] if split.contains(&code.origins.resolve(x)));
            let subtracted = wraps::subtracted_whole(code, inst);
            for id in subtracted.into_iter().chain((is_part || op == Modf).then_some(inst.id)) {
                self.at(id).edge = Edge::Compensated;
            }
        }
    }
}
