//! What a format does to a number.

use rspirv::spirv::{ImageFormat, Op};
use ulpscope_graph::module::{Id, Module};
use ulpscope_trace::config::{ColorTarget, Encoding};

/// The numbers that one channel can hold.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Grid {
    pub encoding: Encoding,
    pub bits: u8,
}

impl Grid {
    pub const HALF: Grid = Grid { encoding: Encoding::Float, bits: 16 };

    /// `None` for a channel that the format does not have.
    pub fn of(format: ColorTarget, channel: usize) -> Option<Grid> {
        let bits = *format.bits.get(channel).filter(|&&bits| bits > 0)?;
        match (format.encoding, channel) {
            (Encoding::Srgb, 3) => Some(Grid { encoding: Encoding::Unorm, bits }),
            // A target has an alpha wherever blending reads it, and the packed floats store none.
            (Encoding::Float, 3) if bits < 16 => None,
            (encoding, _) => Some(Grid { encoding, bits }),
        }
    }

    /// See [`Encoding::steps`].
    pub fn steps(self) -> f32 {
        self.encoding.steps(self.bits)
    }

    pub fn is_small_float(self) -> bool {
        self.encoding == Encoding::Float && self.bits <= 16
    }

    pub fn is_unsigned_float(self) -> bool {
        self.encoding == Encoding::Float && self.bits < 16
    }

    /// Whether it has no more digits than fp16, and enough of them to be meant for sums. The step of
    /// a 9-bit float depends on the other channels, so that format is left out.
    pub fn can_stall(self) -> bool {
        match self.encoding {
            Encoding::Float => (10..=16).contains(&self.bits),
            Encoding::Unorm | Encoding::Snorm | Encoding::Srgb => (8..=11).contains(&self.bits),
            Encoding::Integer => false,
        }
    }
}

/// The format that a storage image or a texel buffer is declared with, if it has one.
pub fn of_image(module: &Module, image: Id) -> Option<ColorTarget> {
    use Encoding::{Float, Integer, Snorm, Unorm};
    use ImageFormat as Is;
    let declaration = module.def(module.type_of(image)).filter(|ty| ty.op == Op::TypeImage)?;
    let (encoding, bits) = match ImageFormat::from_u32(declaration.arg(6))? {
        Is::Unknown => return None,
        Is::Rgba32f => (Float, [32; 4]),
        Is::Rg32f => (Float, [32, 32, 0, 0]),
        Is::R32f => (Float, [32, 0, 0, 0]),
        Is::Rgba16f => (Float, [16; 4]),
        Is::Rg16f => (Float, [16, 16, 0, 0]),
        Is::R16f => (Float, [16, 0, 0, 0]),
        Is::R11fG11fB10f => (Float, [11, 11, 10, 0]),
        Is::Rgba16 | Is::Rg16 | Is::R16 => (Unorm, [16; 4]),
        Is::Rgba16Snorm | Is::Rg16Snorm | Is::R16Snorm => (Snorm, [16; 4]),
        Is::Rgb10A2 => (Unorm, [10, 10, 10, 2]),
        Is::Rgba8 => (Unorm, [8; 4]),
        Is::Rg8 => (Unorm, [8, 8, 0, 0]),
        Is::R8 => (Unorm, [8, 0, 0, 0]),
        Is::Rgba8Snorm => (Snorm, [8; 4]),
        Is::Rg8Snorm => (Snorm, [8, 8, 0, 0]),
        Is::R8Snorm => (Snorm, [8, 0, 0, 0]),
        _ => (Integer, [32; 4]),
    };
    Some(ColorTarget { encoding, bits })
}
