//! The agreement by which one stage hands its shadows to the fragment shader.
//!
//! A *varying* is an output of one stage that the next one reads. A *relay* adds varyings of its own,
//! the *carriers*, at locations that the application leaves free. The rasterizer interpolates them as
//! it does the values, so an error arrives at each pixel as large as it really is there.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::model::{ShaderHash, Stage};
use crate::table::RestartReason;

/// Both shaders of a pipeline are rewritten with equal relays.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Relay {
    /// The shader that writes the varyings.
    pub sender: ShaderHash,
    /// Of the first carrier. Each is a vec4, and the others follow it.
    pub first_location: u32,
    /// In the order in which they fill the carriers.
    pub scalars: Vec<Relayed>,
    /// The floats that are judged where they are written, and why. The fragment shader does not
    /// read a float that is in neither list, unless that has no error.
    pub left: Vec<(Slot, RestartReason)>,
    /// The device does not let the sender write to the debug buffer. It then judges nothing, and the
    /// fragment shader keeps its [`Sent`](crate::layout::Sent) for it.
    pub sender_is_mute: bool,
}

/// Where one scalar of a varying lies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Slot {
    pub location: u32,
    pub component: u32,
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
pub struct Interpolation {
    pub is_flat: bool,
    pub ignores_perspective: bool,
    pub at_centroid: bool,
    pub at_sample: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Relayed {
    pub slot: Slot,
    pub interpolation: Interpolation,
    pub cargo: Cargo,
}

/// What is sent for one scalar.
///
/// The *fine part* of an f32 is what is left when a nearby round number is taken from it. It is
/// small, so it keeps digits that the interpolation of the whole value rounds away.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Cargo {
    /// The narrow shadow and the reference, for a value that has been through 16 bits.
    Shadows,
    /// The reference minus the narrow shadow, for an f32, whose reference has too many digits.
    Error,
    ErrorAndFinePart,
    /// For an f32 that has no error at the vertices.
    FinePart,
}

impl Cargo {
    pub fn components(self) -> usize {
        match self {
            Cargo::Shadows | Cargo::ErrorAndFinePart => 2,
            Cargo::Error | Cargo::FinePart => 1,
        }
    }
}

/// What a site of the fragment shader stands for, if its error was not made in that shader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// The error that the sender made in the scalar with this index.
    Error(usize),
    /// The rounding to f32 at each pixel, of the variable that starts with this scalar.
    Interpolation(usize),
}

impl Relay {
    /// Whether the shader of this stage may only read the debug buffer.
    pub fn mutes(&self, stage: Stage) -> bool {
        self.sender_is_mute && stage != Stage::Fragment
    }

    /// How each carrier is interpolated, and the component at which each scalar's cargo starts,
    /// counted through all the carriers.
    pub fn carriers(&self) -> (Vec<Interpolation>, Vec<usize>) {
        let (mut carriers, mut starts, mut used) = (Vec::new(), Vec::new(), 0);
        for scalar in &self.scalars {
            if carriers.last() != Some(&scalar.interpolation) {
                used = carriers.len() * 4;
            }
            starts.push(used);
            used += scalar.cargo.components();
            carriers.resize(used.div_ceil(4), scalar.interpolation);
        }
        (carriers, starts)
    }

    /// After the carriers, a mute sender has flat ones with the blame tag of each scalar.
    pub fn tag_locations(&self) -> Range<u32> {
        let first = self.first_location + self.carriers().0.len() as u32;
        let tags = if self.sender_is_mute { self.scalars.len() as u32 } else { 0 };
        first..first + tags.div_ceil(4)
    }

    /// The fragment shader has these sites right after its placeholder.
    pub fn site(&self, arrival: Arrival) -> u32 {
        1 + match arrival {
            Arrival::Error(index) => index,
            Arrival::Interpolation(index) => self.scalars.len() + index,
        } as u32
    }

    /// What a site of the fragment shader stands for. `None` for one of its own.
    pub fn arrival(&self, site: u32) -> Option<Arrival> {
        let (index, count) = (site.checked_sub(1)? as usize, self.scalars.len());
        match index.checked_sub(count) {
            None => Some(Arrival::Error(index)),
            Some(index) => (index < count).then_some(Arrival::Interpolation(index)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_carrier_holds_scalars_of_one_interpolation() {
        let (smooth, flat) =
            (Interpolation::default(), Interpolation { is_flat: true, ..<_>::default() });
        let slot = Slot { location: 0, component: 0 };
        let scalars = [
            (smooth, Cargo::Error),
            (smooth, Cargo::Shadows),
            (smooth, Cargo::ErrorAndFinePart),
            (flat, Cargo::Error),
        ]
        .map(|(interpolation, cargo)| Relayed { slot, interpolation, cargo });
        let relay = Relay { scalars: scalars.into(), ..Relay::default() };
        assert_eq!(relay.carriers(), (vec![smooth, smooth, flat], vec![0, 1, 3, 8]));
        for arrival in [Arrival::Error(0), Arrival::Error(3), Arrival::Interpolation(3)] {
            assert_eq!(relay.arrival(relay.site(arrival)), Some(arrival));
        }
        assert_eq!([relay.arrival(0), relay.arrival(9)], [None, None]);
    }
}
