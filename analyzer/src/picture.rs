//! Reads the texels of a snapshot, and shows them in a web page.

use base64::Engine;
use ulpscope_trace::config::Encoding;
use ulpscope_trace::snapshot::{Image, Snapshot, TexelLayout};

/// A larger image is shown by every so many texels.
const LONGEST_SIDE: usize = 1024;
pub const NAN: [u8; 3] = [255, 0, 255];
pub const INFINITY: [u8; 3] = [0, 255, 255];

pub struct Texels<'a> {
    pub image: &'a Image,
    pub layout: TexelLayout,
    bytes: &'a [u8],
}

/// How values become colours. Two pictures that are compared share one.
#[derive(Clone, Copy)]
pub enum Exposure {
    /// From black to white between these values.
    Between(f32, f32),
    /// For light that goes past 1: the largest value is white, and the dark parts stay visible.
    ToneMapped { largest: f32 },
}

impl<'a> Texels<'a> {
    /// `None` for a buffer.
    pub fn of(snapshot: &'a Snapshot) -> Option<Texels<'a>> {
        let image = snapshot.image.as_ref().filter(|_| snapshot.is_whole())?;
        Some(Texels { image, layout: TexelLayout::of(&image.format)?, bytes: &snapshot.bytes })
    }

    pub fn size(&self) -> [usize; 2] {
        self.image.size.map(|side| side as usize)
    }

    /// A channel of the texel with this index, by its place in the layout.
    pub fn value(&self, texel: usize, channel: usize) -> f32 {
        let bytes = &self.bytes[texel * self.layout.bytes..][..self.layout.bytes];
        self.layout.read(bytes, self.layout.channels[channel])
    }

    pub fn is_depth(&self) -> bool {
        self.layout.channels[0].letter == 'D'
    }

    pub fn exposure(&self) -> Exposure {
        let [width, height] = self.size();
        let all =
            (0..width * height).flat_map(|texel| self.color(texel)).filter(|it| it.is_finite());
        let (least, largest) =
            all.fold((f32::MAX, f32::MIN), |(least, most), it| (least.min(it), most.max(it)));
        match self.layout.encoding {
            _ if self.is_depth() && least < largest => Exposure::Between(least, largest),
            Encoding::Integer => Exposure::Between(least.min(0.0), largest.max(1.0)),
            Encoding::Snorm => Exposure::Between(-1.0, 1.0),
            Encoding::Float if largest > 1.0 => Exposure::ToneMapped { largest },
            _ => Exposure::Between(0.0, 1.0),
        }
    }

    /// Red, green and blue. One channel alone is grey.
    fn color(&self, texel: usize) -> [f32; 3] {
        let channels = &self.layout.channels;
        ['R', 'G', 'B'].map(|letter| match channels.iter().position(|it| it.letter == letter) {
            _ if channels.len() == 1 => self.value(texel, 0),
            Some(channel) => self.value(texel, channel),
            None => 0.0,
        })
    }

    pub fn shown(&self, texel: usize, exposure: Exposure) -> [u8; 3] {
        let mut values = (0..self.layout.channels.len()).map(|channel| self.value(texel, channel));
        match values.clone().any(f32::is_nan) {
            true => NAN,
            false if values.any(f32::is_infinite) => INFINITY,
            false => {
                self.color(texel).map(|value| (exposure.brightness(value) * 255.0).round() as u8)
            }
        }
    }

    /// As a `data:` URL.
    pub fn url(&self, exposure: Exposure) -> String {
        url(self.size(), |texel| self.shown(texel, exposure))
    }
}

impl Exposure {
    fn brightness(self, value: f32) -> f32 {
        match self {
            Exposure::Between(black, white) => (value - black) / (white - black),
            Exposure::ToneMapped { largest } => {
                let reinhard = |light: f32| light / (1.0 + light);
                (reinhard(value.max(0.0)) / reinhard(largest)).powf(1.0 / 2.2)
            }
        }
    }
}

/// A PNG as a `data:` URL. `color` gives each texel by its index.
pub fn url([width, height]: [usize; 2], color: impl Fn(usize) -> [u8; 3]) -> String {
    let step = width.max(height).div_ceil(LONGEST_SIDE).max(1);
    let texels = (0..height)
        .step_by(step)
        .flat_map(|y| (0..width).step_by(step).map(move |x| y * width + x));
    let (pixels, mut file) = (Vec::from_iter(texels.flat_map(color)), Vec::new());
    let mut encoder =
        png::Encoder::new(&mut file, width.div_ceil(step) as u32, height.div_ceil(step) as u32);
    encoder.set_color(png::ColorType::Rgb);
    // Only an image with no texel can fail, and then there is nothing to show.
    let _ = encoder.write_header().and_then(|mut writer| writer.write_image_data(&pixels));
    format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(file))
}
