//! A copy of what a pass has left in an image or a buffer.

use serde::{Deserialize, Serialize};

use crate::config::Encoding;
use crate::work::Port;

/// The most bytes in one snapshot, which has to fit in a record.
pub const MAX_SNAPSHOT_BYTES: usize = 120 << 20;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    pub frame: u32,
    /// The commands that have written it since its last snapshot, in order. There is at least one.
    pub writers: Vec<Writer>,
    /// Index into [`Work::resources`](crate::work::Work::resources).
    pub resource: u32,
    /// `None` for a buffer, whose types only its shader knows.
    pub image: Option<Image>,
    #[serde(skip)]
    pub bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Writer {
    /// The number of commands before it in the frame.
    pub index: u32,
    /// Index into [`Work::commands`](crate::work::Work::commands).
    pub command: u32,
    pub port: Port,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Image {
    /// Vulkan's name without `VK_FORMAT_`.
    pub format: String,
    /// Of the texels that are kept, row by row. Layers and slices lie below one another.
    pub size: [u32; 2],
    /// The corner and the size of the part of the image that those stand for.
    pub corner: [u32; 2],
    pub extent: [u32; 2],
}

/// How a format lays out a texel, whose bytes are read as one little-endian number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TexelLayout {
    pub bytes: usize,
    pub encoding: Encoding,
    pub is_signed: bool,
    pub channels: Vec<Channel>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    /// R, G, B, A, or D for depth.
    pub letter: char,
    pub shift: u32,
    pub bits: u32,
}

impl TexelLayout {
    /// Reads the layout off a format's name. `None` for one that is compressed, has several planes
    /// or aspects, or shares an exponent.
    pub fn of(format: &str) -> Option<TexelLayout> {
        let parts = Vec::from_iter(format.split('_'));
        let (encoding, is_signed) =
            match *parts.iter().rfind(|it| !it.starts_with("PACK") && **it != "KHR")? {
                "UNORM" => (Encoding::Unorm, false),
                "SNORM" => (Encoding::Snorm, true),
                "SRGB" => (Encoding::Srgb, false),
                "SFLOAT" => (Encoding::Float, true),
                "UFLOAT" => (Encoding::Float, false),
                "UINT" => (Encoding::Integer, false),
                "SINT" => (Encoding::Integer, true),
                _ => return None,
            };
        let named = parts.iter().filter(|it| it.ends_with(|c: char| c.is_ascii_digit()));
        let letters = String::from_iter(named.copied().filter(|it| !it.starts_with("PACK")));
        let names = letters.matches(char::is_alphabetic).flat_map(str::chars);
        let widths = letters.split(char::is_alphabetic).skip(1).map(|it| it.parse::<u32>().ok());
        let mut fields = names
            .zip(widths)
            .map(|(letter, bits)| Some((letter, bits?)))
            .collect::<Option<Vec<_>>>()?;
        // A packed format names its highest bits first.
        if format.contains("_PACK") {
            fields.reverse();
        }
        let (mut channels, mut shift) = (Vec::new(), 0);
        for (letter, bits) in fields {
            let is_float = [10, 11, 16, 32].contains(&bits);
            if !"RGBADX".contains(letter)
                || !(1..=32).contains(&bits)
                || encoding == Encoding::Float && !is_float
            {
                return None;
            }
            channels.extend((letter != 'X').then_some(Channel { letter, shift, bits }));
            shift += bits;
        }
        let bytes = shift as usize / 8;
        (shift.is_power_of_two() && (1..=16).contains(&bytes) && (1..=4).contains(&channels.len()))
            .then_some(TexelLayout { bytes, encoding, is_signed, channels })
    }

    /// The value of a channel in a texel of this layout. An sRGB value stays encoded.
    pub fn read(&self, texel: &[u8], channel: Channel) -> f32 {
        let mut whole = [0; 16];
        whole[..texel.len()].copy_from_slice(texel);
        let Channel { shift, bits, .. } = channel;
        let (most, raw) = (u32::MAX >> (32 - bits), (u128::from_le_bytes(whole) >> shift) as u32);
        let (raw, signed) = (raw & most, (raw << (32 - bits)).cast_signed() >> (32 - bits));
        match (self.encoding, bits) {
            (Encoding::Float, 32) => f32::from_bits(raw),
            // The small floats have the exponent of fp16, and no sign.
            (Encoding::Float, _) => {
                half::f16::from_bits((raw << 15u32.saturating_sub(bits)) as u16).to_f32()
            }
            (Encoding::Unorm | Encoding::Srgb, _) => (f64::from(raw) / f64::from(most)) as f32,
            (Encoding::Snorm, _) => (signed as f32 / (most >> 1).max(1) as f32).max(-1.0),
            (Encoding::Integer, _) if self.is_signed => signed as f32,
            (Encoding::Integer, _) => raw as f32,
        }
    }
}

impl Snapshot {
    /// Whether it has as many bytes as its image needs.
    pub fn is_whole(&self) -> bool {
        self.image.as_ref().is_none_or(|Image { format, size: [width, height], .. }| {
            let texels = u128::from(*width) * u128::from(*height);
            TexelLayout::of(format).is_some_and(|it| {
                texels > 0 && texels * it.bytes as u128 == self.bytes.len() as u128
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texels_read_as_the_specification_lays_them_out() {
        let read = |format, bytes: &[u8]| {
            let layout = TexelLayout::of(format).unwrap();
            assert_eq!(layout.bytes, bytes.len(), "{format}");
            Vec::from_iter(layout.channels.iter().map(|&it| (it.letter, layout.read(bytes, it))))
        };
        assert_eq!(
            read("B8G8R8A8_SRGB", &[255, 0, 51, 0]),
            [('B', 1.0), ('G', 0.0), ('R', 0.2), ('A', 0.0)]
        );
        assert_eq!(read("R5G6B5_UNORM_PACK16", &[0, 0xf8]), [('B', 0.0), ('G', 0.0), ('R', 1.0)]);
        let small_floats = (0x3c0u32 | 0x400 << 11 | 0x3e0 << 22).to_le_bytes();
        assert_eq!(
            read("B10G11R11_UFLOAT_PACK32", &small_floats),
            [('R', 1.0), ('G', 2.0), ('B', f32::INFINITY)]
        );
        assert_eq!(read("R16G16_SFLOAT", &[0, 0xbc, 0xff, 0x7b]), [('R', -1.0), ('G', 65504.0)]);
        assert_eq!(read("R8G8_SNORM", &[0x80, 0x7f]), [('R', -1.0), ('G', 1.0)]);
        assert_eq!(read("X8_D24_UNORM_PACK32", &[255, 255, 255, 7]), [('D', 1.0)]);
        assert_eq!(read("R16_SINT", &[0xfe, 0xff]), [('R', -2.0)]);
        let others = [
            "BC1_RGB_UNORM_BLOCK",
            "E5B9G9R9_UFLOAT_PACK32",
            "D24_UNORM_S8_UINT",
            "R8G8B8_UNORM",
            "17",
            "",
        ];
        assert!(others.into_iter().all(|format| TexelLayout::of(format).is_none()));
    }
}
