//! A comparison as a web page, which needs no network.

use askama::Template;
use ulpscope_trace::config::Thresholds;
use ulpscope_trace::snapshot::Snapshot;

use super::{Comparison, Step, images};
use crate::picture::{self, Exposure};
use crate::report::html::pieces;

const MOST_VIEWS: usize = 6;
pub const MOST_ROWS: usize = 2000;

/// The pictures of one step, as `data:` URLs.
#[derive(Clone, Debug)]
pub struct View {
    /// Index into [`Comparison::steps`].
    pub step: usize,
    pub reference: String,
    pub other: String,
    pub difference: String,
    pub is_tone_mapped: bool,
}

#[derive(Template)]
#[template(path = "compare.html")]
struct Page<'a> {
    comparison: &'a Comparison,
}

pub fn render(comparison: &Comparison) -> askama::Result<String> {
    Page { comparison }.render()
}

/// The first image that differs, the last one in colour, and the worst of the others.
pub(super) fn views(steps: &[Step], pairs: &[[&Snapshot; 2]], thresholds: Thresholds) -> Vec<View> {
    let pictured =
        || (0..steps.len()).filter_map(|step| Some((step, images(pairs[step], thresholds)?)));
    let mut differing =
        Vec::from_iter(pictured().map(|(step, _)| step).filter(|&step| steps[step].differs));
    let last = pictured().rfind(|(_, it)| !it.reference.is_depth()).map(|(step, _)| step);
    if let Some(later) = differing.get_mut(1..) {
        later.sort_by(|&a, &b| steps[b].difference.mean.total_cmp(&steps[a].difference.mean));
    }
    differing.truncate(MOST_VIEWS - 1);
    let chosen = pictured().filter(|(step, _)| differing.contains(step) || Some(*step) == last);
    let view = chosen.map(|(step, images)| {
        let exposure = images.reference.exposure();
        View {
            step,
            reference: images.reference.url(exposure),
            other: images.other.url(exposure),
            difference: picture::url(images.reference.size(), |texel| heat(images.error(texel))),
            is_tone_mapped: matches!(exposure, Exposure::ToneMapped { .. }),
        }
    });
    view.collect()
}

/// Blue up to the threshold, and from there red to yellow at 16 times as much.
fn heat(error: f64) -> [u8; 3] {
    match error {
        f64::INFINITY => picture::NAN,
        ..=1.0 => [0, (error * 60.0) as u8, (error * 140.0) as u8],
        _ => [235, (error.log2() * 60.0).min(240.0) as u8, 30],
    }
}

impl Step {
    /// The length of its bar in percent. The scale is logarithmic, with the threshold in the middle.
    pub fn bar(&self) -> u32 {
        let worst =
            if self.difference.non_finite > 0 { f64::INFINITY } else { self.difference.worst };
        (50.0 + 50.0 / 3.0 * worst.log10()).clamp(0.0, 100.0) as u32
    }
}
