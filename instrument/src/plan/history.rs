//! Decides which stored values are followed from one command to the next; see
//! [`ulpscope_trace::storage`]. They are either blended into an attachment, or *updated*: loaded,
//! changed by a few operations, and stored again.

use std::ops::Range;

use rspirv::spirv::{Decoration, GlslStd450Op as Glsl, Op, StorageClass};
use rustc_hash::FxHashMap;
use ulpscope_graph::bindings::{descriptor_of, written_descriptor};
use ulpscope_graph::calls::{CallGraph, LOOPED};
use ulpscope_graph::declarations::has_relaxed_result;
use ulpscope_graph::flow::{Flow, Hop, Point};
use ulpscope_graph::links::Role;
use ulpscope_graph::loops::Loops;
use ulpscope_graph::module::{Function, Id, Inst, Module, Scalar};
use ulpscope_graph::operation::reads_image;
use ulpscope_graph::shapes::{Leaf, Shapes};
use ulpscope_trace::config::{Checks, ColorTarget, Encoding, Target};
use ulpscope_trace::layout::history::SCALARS;
use ulpscope_trace::storage::Change;
use ulpscope_trace::table::Operation;
use ulpscope_trace::work::Port;

use super::formats::{self, Grid};
use super::outputs::location;
use crate::blend::Blend;

/// A value that goes through more operations than this is made anew, and is not updated.
const MOST_OPERATIONS: u32 = 6;
/// A descriptor with more reads that lead to a store is being filtered or summed.
const MOST_READS: usize = 6;
/// Each descriptor takes one bit of a word.
const MOST_DESCRIPTORS: usize = 32;
/// Stands for a buffer, whose types alone say how narrow it is.
const WIDE: ColorTarget = ColorTarget { encoding: Encoding::Float, bits: [32; 4] };

/// A shader has blends or updates, and never both, since a command is part of one history.
#[derive(Debug, Default)]
pub struct History {
    pub blends: Vec<Blend>,
    pub updates: Vec<Update>,
    /// The attachments of the blends, or the descriptors that the updated values come from.
    pub followed: Vec<Port>,
    /// By the id of an instruction that reads such a descriptor, its index.
    pub reads: FxHashMap<Id, usize>,
}

/// A narrow store of an updated value.
#[derive(Clone, Debug, PartialEq)]
pub struct Update {
    /// The word offset of the store, or of the variable for an output.
    pub offset: u32,
    /// The word offset of the store in either case.
    pub store: u32,
    pub port: Option<Port>,
    pub format: Option<ColorTarget>,
    pub change: Change,
    /// For each leaf, its scalar in a cell and what it is rounded to.
    pub leaves: Vec<Option<(usize, Grid)>>,
    /// Bit n is set if its value comes from `followed[n]`.
    pub sources: u32,
}

/// What a history is planned from.
pub struct Chronicler<'a, 'm> {
    pub module: &'m Module<'m>,
    pub shapes: &'a Shapes<'m>,
    pub functions: &'a [&'m Function],
    pub target: &'a Target,
    pub checks: Checks,
    /// The outputs of a fragment shader.
    pub colors: Vec<Id>,
    pub calls: &'a CallGraph,
}

/// An instruction that may be an update's store.
struct Candidate {
    update: Update,
    grids: Vec<Option<Grid>>,
}

impl History {
    pub fn scalars(&self) -> usize {
        let updated = self.updates.iter().flat_map(|update| update.leaves.iter().flatten());
        4 * self.blends.len() + updated.count()
    }

    pub fn update_at(&self, offset: u32) -> Option<&Update> {
        self.updates.iter().find(|update| update.offset == offset)
    }
}

impl Chronicler<'_, '_> {
    /// `blends` are those of the pipeline.
    pub fn history(&self, blends: &[Blend]) -> History {
        let is_written = |it: &Blend| {
            self.colors.iter().any(|&color| location(self.module, color) <= Some(it.location))
        };
        let can_stall =
            |it: &Blend| (0..4).filter_map(|at| Grid::of(it.format, at)).any(Grid::can_stall);
        let chosen = blends.iter().filter(|it| self.checks.f16 && is_written(it) && can_stall(it));
        let chosen: Vec<Blend> = chosen.take(SCALARS / 4).copied().collect();
        if !chosen.is_empty() {
            let followed = chosen.iter().map(|it| Port::Color(it.location)).collect();
            return History { blends: chosen, followed, ..History::default() };
        }
        let is_blended = |port| blends.iter().any(|it| Some(Port::Color(it.location)) == port);
        let candidates = self.code().filter_map(|inst| self.candidate(inst));
        self.updates(candidates.filter(|it| !is_blended(it.update.port)).collect())
    }

    fn code(&self) -> impl Iterator<Item = &Inst<'_>> {
        self.functions.iter().flat_map(|function| self.module.body(function))
    }

    fn candidate(&self, inst: &Inst) -> Option<Candidate> {
        let module = self.module;
        let port = written_descriptor(module, inst)
            .map(|(set, binding)| Port::Descriptor { set, binding });
        // The value, whether its place is RelaxedPrecision, and where it goes.
        let (value, is_relaxed, offset, port, format) = match inst.op {
            Op::ImageWrite => {
                (inst.arg(2), false, inst.offset, port, formats::of_image(module, inst.arg(0)))
            }
            Op::Store => {
                let (root, is_relaxed) =
                    (module.pointer_path(inst.arg(0)).0, module.is_pointee_relaxed(inst.arg(0)));
                if self.colors.contains(&root) {
                    let location = location(module, root)?;
                    let format = self.target.colors.as_ref().map(|_| self.target.color(location));
                    (
                        inst.arg(1),
                        is_relaxed,
                        module.def(root)?.offset,
                        Some(Port::Color(location)),
                        format,
                    )
                } else {
                    (inst.arg(1), is_relaxed, inst.offset, Some(port?), Some(WIDE))
                }
            }
            _ if module.glsl_op(inst) == Some(Glsl::PackHalf2x16) => {
                (inst.arg(2), false, inst.offset, None, Some(ColorTarget::RGBA16F))
            }
            _ => return None,
        };
        let is_relaxed =
            is_relaxed || module.def(value).is_some_and(|it| has_relaxed_result(module, it));
        // An output is judged as a whole, however it is stored.
        let ty = match port {
            Some(Port::Color(_)) => module.pointer(module.pointer_path(inst.arg(0)).0)?.1,
            _ => module.type_of(value),
        };
        let (leaves, mut is_by_relaxed) = (self.shapes.leaves(ty), false);
        let grids = leaves.iter().enumerate().map(|(at, leaf)| {
            let own = format
                .map_or(Some(Grid::HALF), |it| Grid::of(it, if it == WIDE { 0 } else { at }))?;
            match leaf.scalar? {
                Scalar::Float(16 | 32) if own.can_stall() => self.checks.f16.then_some(own),
                _ if own.encoding != Encoding::Float => None,
                Scalar::Float(16) => self.checks.f16.then_some(Grid::HALF),
                Scalar::Float(32) if self.checks.mediump && (is_relaxed || leaf.relaxed) => {
                    is_by_relaxed = true;
                    Some(Grid::HALF)
                }
                _ => None,
            }
        });
        let grids: Vec<Option<Grid>> = grids.collect();
        let change = Change::Updates { cause: inst.offset, is_relaxed: is_by_relaxed };
        let format = format.map(|it| if it.widest() > 16 { ColorTarget::RGBA16F } else { it });
        let update = Update {
            offset,
            store: inst.offset,
            port,
            format,
            change,
            leaves: Vec::new(),
            sources: 0,
        };
        grids.iter().any(Option::is_some).then_some(Candidate { update, grids })
    }

    fn updates(&self, candidates: Vec<Candidate>) -> History {
        let (module, mut history) = (self.module, History::default());
        let variables = module.globals().iter().filter(|inst| self.may_be_written(inst));
        let variables: Vec<_> =
            variables.filter_map(|it| Some((it, descriptor_of(module, it.id)?))).collect();
        if candidates.is_empty() || variables.is_empty() {
            return history;
        }
        let (flow, repeating) = (Flow::new(module.clone()), self.repeating());
        let repeats = |offset| repeating.iter().any(|code| code.contains(&offset));
        for (variable, (set, binding)) in variables {
            // Each read, with a candidate that it reaches and the cause on the way there.
            let mut links = Vec::new();
            for read in self.reads(&flow, variable) {
                let reach = flow.reach(&Point::anywhere(read.offset), MOST_OPERATIONS);
                // Many reads for one store are a sum, and not the update of one value.
                let near = candidates
                    .iter()
                    .filter(|it| !repeats(read.offset) || repeats(it.update.store));
                // What every pixel loads from one fixed place is a parameter, and no pixel's past.
                let is_fixed = read.op == Op::Load
                    && (module.pointer_path(read.arg(0)).1.iter())
                        .all(|&index| module.constant(index).is_some());
                let near =
                    near.filter(|it| !is_fixed || !matches!(it.update.port, Some(Port::Color(_))));
                links.extend(near.filter_map(|candidate| {
                    let way = reach.way_to(&Point::anywhere(candidate.update.store))?;
                    Some((read.id, candidate, cause_on(&flow, &way)?))
                }));
            }
            let (index, reads_of) = (history.followed.len(), |store| {
                links.iter().filter(|it| it.1.update.store == store).count()
            });
            for &(read, candidate, cause) in
                links.iter().filter(|it| reads_of(it.1.update.store) <= MOST_READS)
            {
                if let Some(update) =
                    history.admit(candidate, cause).filter(|_| index < MOST_DESCRIPTORS)
                {
                    update.sources |= 1 << index;
                    history.reads.insert(read, index);
                    history.followed.resize(index + 1, Port::Descriptor { set, binding });
                }
            }
        }
        history
    }

    /// The word offsets of the code that may run again and again in one invocation.
    fn repeating(&self) -> Vec<Range<u32>> {
        let of_function = |function: &&Function| match self.module.body(function) {
            [first, .., last] if self.calls.usage(function.id).runs == LOOPED => {
                std::iter::once(first.offset..last.offset).collect::<Vec<_>>()
            }
            _ => Loops::of(self.module, function).0.into_iter().map(|it| it.offsets).collect(),
        };
        self.functions.iter().flat_map(of_function).collect()
    }

    /// Whether an instruction declares a buffer or an image that a command can write.
    fn may_be_written(&self, inst: &Inst) -> bool {
        let is_storage = |ty| self.module.decoration(ty, Decoration::BufferBlock).is_some();
        match self.module.pointer(inst.id).filter(|_| inst.op == Op::Variable) {
            Some((StorageClass::StorageBuffer | StorageClass::UniformConstant, _)) => true,
            Some((StorageClass::Uniform, ty)) => {
                is_storage(ty) || is_storage(self.module.part_type(ty, 0))
            }
            _ => false,
        }
    }

    /// The instructions that give floats as a descriptor holds them.
    fn reads<'f>(&self, flow: &'f Flow, variable: &Inst) -> Vec<&'f Inst<'f>> {
        let (module, reach) = (self.module, flow.reach(&Point::anywhere(variable.offset), 0));
        let is_read = |inst: &&Inst| {
            let point = Point::anywhere(inst.offset);
            let takes_data = match inst.op {
                Op::Load => module.pointer_path(inst.arg(0)).0 == variable.id,
                op if reads_image(op) => {
                    reach.arrivals(&point).any(|hop| hop.role == Role::Operand(0))
                }
                _ => module.glsl_op(inst) == Some(Glsl::UnpackHalf2x16),
            };
            let is_float = |leaf: &Leaf| matches!(leaf.scalar, Some(Scalar::Float(16 | 32)));
            let runs = || {
                module
                    .index_at(inst.offset)
                    .is_some_and(|at| self.functions.iter().any(|it| it.insts.contains(&at)))
            };
            takes_data && self.shapes.leaves(inst.ty).iter().any(is_float) && runs()
        };
        let mut reads: Vec<_> =
            reach.points().filter_map(|it| flow.inst(it.offset)).filter(is_read).collect();
        reads.sort_by_key(|inst| inst.offset);
        reads.dedup_by_key(|inst| inst.offset);
        reads
    }
}

impl History {
    /// The update of a candidate. `None` if it is new, and a cell has no room left for it.
    fn admit(&mut self, candidate: &Candidate, narrow: Option<u32>) -> Option<&mut Update> {
        let Candidate { update, grids, .. } = candidate;
        if let Some(at) = self.updates.iter().position(|it| it.offset == update.offset) {
            return self.updates.get_mut(at);
        }
        let mut free = self.scalars()..SCALARS;
        let leaves: Vec<_> =
            grids.iter().map(|&grid| grid.and_then(|it| Some((free.next()?, it)))).collect();
        let mut change = update.change;
        if let (Change::Updates { cause, .. }, Some(narrow)) = (&mut change, narrow) {
            *cause = narrow;
        }
        let has_room = leaves.iter().any(Option::is_some);
        self.updates.extend(has_room.then(|| Update { leaves, change, ..update.clone() }));
        self.updates.last_mut().filter(|_| has_room)
    }
}

/// `None` if a value is not updated on this way. Otherwise its last narrow sum or product, if any.
fn cause_on(flow: &Flow, way: &[&Hop]) -> Option<Option<u32>> {
    use Operation::{Add, Div, Fma, Mix, Mul, Sub};
    let module = &flow.module;
    let insts = way.iter().filter_map(|hop| flow.inst(hop.point.offset));
    let is_an_address =
        way.iter().any(|hop| hop.role == Role::Index) || insts.clone().any(|it| reads_image(it.op));
    let changes: Vec<&Inst> = insts
        .filter(|it| matches!(flow.operation(it.offset), Some(Add | Sub | Fma | Mix | Mul | Div)))
        .collect();
    let is_narrow = |inst: &&&Inst| {
        module.scalar(inst.ty) == Some(Scalar::Float(16)) || has_relaxed_result(module, inst)
    };
    (!is_an_address && !changes.is_empty())
        .then(|| changes.iter().rfind(is_narrow).map(|it| it.offset))
}
