//! The scalars of a stage's inputs or outputs, by the locations at which two stages meet.

use rspirv::spirv::{Decoration, StorageClass};
use ulpscope_trace::relay::{Interpolation, Slot};

use crate::module::{EntryPoint, Id, Module, Scalar, Type};
use crate::shapes::Shapes;

/// One scalar of an input or output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Varying {
    pub variable: Id,
    pub leaf: u32,
    pub slot: Slot,
    pub scalar: Scalar,
    pub is_relaxed: bool,
    pub interpolation: Interpolation,
}

/// All that has a location, in the order of the interface. `None` if that cannot be told. The stage
/// must be one that has no array of vertices on this side.
pub fn varyings(
    module: &Module,
    shapes: &Shapes,
    entry: &EntryPoint,
    class: StorageClass,
) -> Option<Vec<Varying>> {
    let mut walk = Walk { module, shapes, found: Vec::new(), leaf: 0, location: None };
    for &variable in entry.interface {
        let Some((_, ty)) = module.pointer(variable).filter(|pointer| pointer.0 == class) else {
            continue;
        };
        let decoration = |kind| module.decoration(variable, kind);
        if !shapes.is_small(ty) || decoration(Decoration::PerVertexKHR).is_some() {
            return None;
        }
        let outermost = Part {
            variable,
            component: 0,
            is_built_in: false,
            is_relaxed: module.is_relaxed(variable),
            interpolation: Interpolation::default(),
        };
        (walk.leaf, walk.location) = (0, None);
        let part = walk.decorated(outermost, decoration);
        walk.add(ty, part)?;
    }
    Some(walk.found)
}

/// What a part of a variable has from the decorations on it and around it.
#[derive(Clone, Copy)]
struct Part {
    variable: Id,
    component: u32,
    is_built_in: bool,
    is_relaxed: bool,
    interpolation: Interpolation,
}

/// Assigns locations as Vulkan does: a vector starts a new one, and the parts of the rest follow on.
struct Walk<'a, 'm> {
    module: &'a Module<'m>,
    shapes: &'a Shapes<'m>,
    found: Vec<Varying>,
    leaf: u32,
    location: Option<u32>,
}

impl<'m> Walk<'_, 'm> {
    fn decorated(&mut self, outer: Part, of: impl Fn(Decoration) -> Option<&'m [u32]>) -> Part {
        let (has, number) = (|kind| of(kind).is_some(), |kind| of(kind)?.first().copied());
        self.location = number(Decoration::Location).or(self.location);
        let known = outer.interpolation;
        Part {
            component: number(Decoration::Component).unwrap_or(0),
            is_built_in: outer.is_built_in || has(Decoration::BuiltIn),
            interpolation: Interpolation {
                is_flat: known.is_flat || has(Decoration::Flat),
                ignores_perspective: known.ignores_perspective || has(Decoration::NoPerspective),
                at_centroid: known.at_centroid || has(Decoration::Centroid),
                at_sample: known.at_sample || has(Decoration::Sample),
            },
            ..outer
        }
    }

    fn add(&mut self, ty: Id, part: Part) -> Option<()> {
        let module = self.module;
        match module.ty(ty) {
            _ if part.is_built_in => self.leaf += self.shapes.count(ty),
            Type::Scalar(_) | Type::Vector(..) => self.add_vector(ty, part)?,
            Type::Matrix(element, _) | Type::Array(element, _) => {
                (0..self.shapes.parts(ty)).try_for_each(|_| self.add(element, part))?
            }
            Type::Struct(members) if !members.is_empty() => {
                for (index, &member) in (0..).zip(members) {
                    let inner = self.decorated(part, |it| module.member_decoration(ty, index, it));
                    let is_relaxed = part.is_relaxed || module.is_member_relaxed(ty, index);
                    self.add(member, Part { is_relaxed, ..inner })?;
                }
            }
            _ => return None,
        }
        Some(())
    }

    fn add_vector(&mut self, ty: Id, part: Part) -> Option<()> {
        let Part { variable, is_relaxed, interpolation, .. } = part;
        let (scalar, first) = (self.module.scalar(ty)?, self.location?);
        let is_double = matches!(scalar, Scalar::Float(64) | Scalar::Int { bits: 64, .. });
        let (width, mut at) = (1 + u32::from(is_double), part.component.min(3));
        for _ in 0..self.shapes.count(ty) {
            let slot = Slot { location: first.checked_add(at / 4)?, component: at % 4 };
            let leaf = self.leaf;
            self.found.push(Varying { variable, leaf, slot, scalar, is_relaxed, interpolation });
            (self.leaf, at) = (leaf + 1, at + width);
        }
        self.location = Some(first.checked_add(at.div_ceil(4))?);
        Some(())
    }
}
