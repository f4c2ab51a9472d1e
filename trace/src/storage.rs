//! What an attachment, an image or a buffer does to the values that are put into it.
//!
//! A value may not fit its format. Or the format may be too coarse for the changes that are made to
//! the value, so that it absorbs them. No single command shows that, so the audit keeps a *history*:
//! for some of the pixels or invocations, the last value that was stored and the error that it has
//! gathered. See [`layout::history`](crate::layout::history).

use serde::{Deserialize, Serialize};

use crate::config::{ColorTarget, Encoding};
use crate::work::Port;

/// One place where a shader stores, and one way in which that is judged.
///
/// Its incidents have site 0, and a sink that nothing else has. Their event says what happened:
///
/// - `Overflow`: the value is too large. The damage is its magnitude.
/// - `Undefined`: the value is negative, and the format has no sign. The damage is its magnitude.
/// - `Underflow`: the changes to the value were absorbed. The damage is the error so far, in steps of
///   a fixed-point format, or else relative to the value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Storage {
    pub sink: u32,
    /// `None` if the store does not name it.
    pub port: Option<Port>,
    /// As far as the shader and its pipeline say. The command's resource may say more.
    pub format: Option<ColorTarget>,
    pub change: Change,
}

/// How a store changes what the storage holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Replaces,
    Blends,
    /// The shader has computed the value from one that an earlier command stored.
    Updates {
        /// The word offset of the last narrow operation on the way, or else of the store.
        cause: u32,
        /// The storage is wide, and it is RelaxedPrecision that makes the value narrow.
        is_relaxed: bool,
    },
}

impl ColorTarget {
    pub const RGBA16F: ColorTarget = ColorTarget { encoding: Encoding::Float, bits: [16; 4] };

    /// The largest number that every channel can hold. `None` for a format that clamps by design.
    pub fn largest(self) -> Option<f64> {
        let channels = self.bits.into_iter().filter(|_| self.encoding == Encoding::Float);
        channels.filter(|&bits| bits > 0).map(|bits| largest_float(bits.into())).reduce(f64::min)
    }

    /// Whether it holds floats of at most 16 bits.
    pub fn is_small_float(self) -> bool {
        self.encoding == Encoding::Float && (1..=16).contains(&self.widest())
    }

    /// The bits of its widest channel.
    pub fn widest(self) -> u8 {
        self.bits.into_iter().max().unwrap_or(0)
    }
}

/// The largest finite float of so many bits. Those below 16 have no sign.
pub fn largest_float(bits: u32) -> f64 {
    // The small formats have an exponent of five bits, and differ in their significant bits.
    let with_significant = |bits: i32| 65536.0 - 2f64.powi(16 - bits);
    match bits {
        // These nine are all significant, and the channels share an exponent.
        9 => with_significant(9),
        10 | 11 => with_significant(bits as i32 - 4),
        ..=16 => with_significant(11),
        17..=32 => f32::MAX.into(),
        _ => f64::MAX,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_largest_floats_are_those_of_the_data_format_specification() {
        assert_eq!([9, 10, 11, 16].map(largest_float), [65408.0, 64512.0, 65024.0, 65504.0]);
        assert_eq!(ColorTarget::RGBA8.largest(), None);
    }
}
