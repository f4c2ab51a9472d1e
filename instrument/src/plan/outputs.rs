//! What the next stage, or the attachments, make of each output.

use std::ops::Range;

use rspirv::spirv::{BuiltIn, Decoration, Op, StorageClass};
use ulpscope_graph::module::{Id, Module, Type};
use ulpscope_trace::config::{ColorTarget, Encoding};
use ulpscope_trace::model::Stage;

use super::Plan;
use super::formats::Grid;
use super::sinks::Destination;

/// An output variable, or one member of an output block.
#[derive(Debug, PartialEq)]
pub struct Output {
    pub variable: Id,
    pub member: Option<u32>,
    pub ty: Id,
    /// Its first leaf in the variable.
    pub first: u32,
    /// The store at which a report shows the effect.
    pub offset: u32,
    pub purpose: Purpose,
}

#[derive(Debug, PartialEq)]
pub enum Purpose {
    /// For each leaf. `None` for one that is never stored, or that no attachment takes.
    Colors(Vec<Option<Channel>>),
    Position,
    Depth,
    Varying(Destination),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    pub offset: u32,
    pub location: u32,
    /// 0 for red, up to 3 for alpha.
    pub index: u32,
    pub grid: Grid,
}

/// A store to an output.
struct Store {
    variable: Id,
    leaves: Range<u32>,
    /// A constant does no damage, and compilers add such stores to initialize an output.
    is_computed: bool,
    offset: u32,
}

/// The stores to outputs.
pub struct Outputs<'a, 'm> {
    plan: &'a Plan<'m>,
    stores: Vec<Store>,
}

pub fn location(module: &Module, variable: Id) -> Option<u32> {
    module.decoration(variable, Decoration::Location)?.first().copied()
}

impl<'a, 'm> Outputs<'a, 'm> {
    pub fn new(plan: &'a Plan<'m>) -> Outputs<'a, 'm> {
        let module = plan.module;
        let code = plan.functions.iter().flat_map(|function| module.body(function));
        let stores = module.globals().iter().chain(code).filter_map(|inst| {
            let pointer = match inst.op {
                Op::Store | Op::CopyMemory => inst.arg(0),
                Op::Variable if inst.arg(1) != 0 => inst.id,
                _ => return None,
            };
            module.pointer(pointer).filter(|&(class, _)| class == StorageClass::Output)?;
            let (variable, leaves) = plan.shapes.behind(pointer)?;
            let value = module.op(plan.origins.resolve(inst.arg(1)));
            let is_computed =
                !matches!(value, Op::Constant | Op::ConstantComposite | Op::ConstantNull);
            Some(Store { variable, leaves, is_computed, offset: inst.offset })
        });
        Outputs { plan, stores: stores.collect() }
    }

    /// The outputs that the shader writes, as they stand at the word offset `until`. The others must
    /// not even be read, since reading a clip distance could turn clipping on.
    pub fn of(&self, stage: Stage, interface: &[Id], until: u32) -> Vec<Output> {
        let module = self.plan.module;
        // A colour with no error may still be too much for its attachment.
        let is_color = |it| {
            let is_small = module.pointer(it).is_some_and(|(_, ty)| self.plan.shapes.is_small(ty));
            stage == Stage::Fragment && is_small && location(module, it).is_some()
        };
        let judged =
            interface.iter().filter(|&&it| self.plan.shadows.has_shadow(it) || is_color(it));
        let parts = judged.flat_map(|&variable| {
            let ty = module.pointer(variable).map_or(0, |(_, pointee)| pointee);
            match module.ty(ty) {
                Type::Struct(members) => {
                    (0..members.len() as u32).map(|it| (variable, ty, Some(it))).collect()
                }
                _ => vec![(variable, ty, None)],
            }
        });
        parts
            .filter_map(|(variable, whole, member)| {
                self.output(stage, variable, whole, member, until)
            })
            .collect()
    }

    fn output(
        &self,
        stage: Stage,
        variable: Id,
        whole: Id,
        member: Option<u32>,
        until: u32,
    ) -> Option<Output> {
        let Plan { module, shapes, .. } = self.plan;
        let (first, ty) = member.map_or((0, whole), |member| shapes.part(whole, member));
        let offset =
            self.shown_store(variable, first..first.saturating_add(shapes.count(ty)), until)?;
        let built_in = match member {
            Some(member) => module.member_decoration(whole, member, Decoration::BuiltIn),
            None => module.decoration(variable, Decoration::BuiltIn),
        };
        let purpose = match (
            built_in.and_then(|words| BuiltIn::from_u32(*words.first()?)),
            location(module, variable),
        ) {
            (Some(BuiltIn::Position), _) if shapes.count(ty) == 4 => Purpose::Position,
            (Some(BuiltIn::FragDepth), _) => Purpose::Depth,
            (_, Some(location)) if stage == Stage::Fragment && member.is_none() => {
                Purpose::Colors(self.channels(variable, ty, location))
            }
            _ => Purpose::Varying(Destination {
                path: [variable].into_iter().chain(member).collect(),
                is_varying: true,
            }),
        };
        Some(Output { variable, member, ty, first, offset, purpose })
    }

    /// The store at which a report shows some leaves of an output, if any writes them.
    pub fn shown_store(&self, variable: Id, leaves: Range<u32>, until: u32) -> Option<u32> {
        let reaching = self.stores.iter().filter(|store| {
            store.variable == variable
                && store.leaves.start < leaves.end
                && leaves.start < store.leaves.end
        });
        reaching.max_by_key(|it| (it.is_computed, it.offset < until, it.offset)).map(|it| it.offset)
    }

    fn channels(&self, variable: Id, ty: Id, first_location: u32) -> Vec<Option<Channel>> {
        let Plan { module, shapes, target, .. } = self.plan;
        let element = if let Type::Array(element, _) = module.ty(ty) { element } else { ty };
        let component = module.decoration(variable, Decoration::Component).and_then(<[u32]>::first);
        let (width, first_index) = (shapes.count(element), component.copied().unwrap_or(0));
        let channel = |leaf: u32| {
            let location = first_location.saturating_add(leaf / width);
            let index = first_index.saturating_add(leaf % width).min(3);
            let ColorTarget { encoding, bits } = target.color(location);
            let is_linear = encoding == Encoding::Srgb && index == 3;
            let (encoding, bits) =
                (if is_linear { Encoding::Unorm } else { encoding }, bits[index as usize]);
            let offset =
                self.shown_store(variable, leaf..leaf + 1, u32::MAX).filter(|_| bits > 0)?;
            Some(Channel { offset, location, index, grid: Grid { encoding, bits } })
        };
        (0..shapes.leaves(ty).len() as u32).map(channel).collect()
    }
}
