//! OpBitcast. Some compilers keep every float in an integer between operations, so a float's
//! shadow stays with its bits for as long as they are only moved.

use super::Body;
use crate::lower::lanes::{Lane, Shadow};
use crate::module::{Inst, Scalar};

fn width(lane: &Lane) -> Option<u32> {
    match lane.scalar? {
        Scalar::Float(bits) | Scalar::Int { bits, .. } => Some(bits),
        Scalar::Bool => None,
    }
}

impl Body<'_> {
    /// `None` if the components change their width.
    pub fn bitcast(&mut self, inst: &Inst) -> Option<Vec<Lane>> {
        let (from, to) = (self.w.lanes(inst.arg(0)), self.w.plain_lanes(inst.id, inst.ty));
        let bits = width(to.first()?).filter(|bits| matches!(bits, 16 | 32))?;
        (from.len() == to.len() && width(&from[0]) == Some(bits))
            .then(|| from.into_iter().zip(to).map(|(from, to)| self.cast(from, to)).collect())
    }

    fn cast(&mut self, from: Lane, to: Lane) -> Lane {
        // The float that these bits were made from, so that the watch sees one value and not two.
        let float = if from.is_float() {
            Some(from.real)
        } else {
            self.w.function.undisguised.get(&from.real).copied()
        };
        if !to.is_float() {
            self.w.function.undisguised.extend(float.map(|float| (to.real, float)));
            return Lane { shadow: from.shadow, ..to };
        }
        let real = float.or(self.w.constant_of(&from).map(|_| from.real)).unwrap_or(to.real);
        Lane {
            real,
            scalar: to.scalar,
            shadow: from.shadow.filter(|shadow| matches!(shadow, Shadow::Float(_))),
        }
    }
}
