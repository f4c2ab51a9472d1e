//! What both ends of a [relay](ulpscope_trace::relay) do with varyings.

use rspirv::spirv::{Decoration, Op, StorageClass};
use ulpscope_graph::varyings::Varying;

use super::lanes::Lane;
use super::writer::Writer;
use crate::emit::U;
use crate::module::Id;

impl Writer<'_> {
    /// Declares a carrier. Gives it with its type.
    pub fn carrier(&mut self, class: StorageClass, location: u32, scalar: Id) -> (Id, Id) {
        let ty = self.b.vector_type(scalar, 4);
        let variable = self.b.variable(class, ty);
        self.b.decorate(variable, Decoration::Location, &[location]);
        (variable, ty)
    }

    /// Loads one scalar of an input or output.
    pub fn varying(&mut self, varying: &Varying, class: StorageClass) -> Lane {
        let whole = self.module.pointer(varying.variable).map_or(0, |(_, pointee)| pointee);
        let (path, ty) = self.plan.shapes.path(whole, varying.leaf);
        let mut pointer = varying.variable;
        if !path.is_empty() {
            let indices = path.into_iter().map(|index| self.b.lit::<U>(index).0);
            let args = Vec::from_iter([pointer].into_iter().chain(indices));
            let pointer_type = self.b.pointer_type(class, ty);
            pointer = self.b.value(Op::AccessChain, pointer_type, &args);
        }
        let value = self.b.value(Op::Load, ty, &[pointer]);
        self.plain_lanes(value, ty)[0]
    }
}
