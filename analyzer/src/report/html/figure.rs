//! Lays out a finding's pictures: number lines, and where on the screen it falls.

use std::collections::BTreeSet;

use crate::picture::Texels;
use crate::report::model::Finding;
use crate::report::value::{Number, Text, join};
use crate::report::words;

/// Where finite values lie on a number line, in percent of its width.
const FINITE: [f64; 2] = [16.0, 84.0];
/// Where -Inf, and Inf or NaN, lie: beyond a break in the axis.
const BEYOND: [f64; 2] = [3.0, 97.0];
/// So that an interval of one value can be seen.
const NARROWEST_BAND: f64 = 1.0;
/// Positions across a picture of the screen.
const GRID: u32 = 160;

pub struct NumberLine {
    pub title: &'static str,
    pub reference: Point,
    pub result: Point,
    /// The start and the width of what the rules allow.
    pub band: Option<(f64, f64)>,
    pub caption: String,
}

impl NumberLine {
    pub fn points(&self) -> [&Point; 2] {
        [&self.reference, &self.result]
    }
}

pub struct Point {
    pub x: f64,
    pub label: String,
}

impl Point {
    /// Keeps a label inside the picture.
    pub fn anchor(&self) -> &'static str {
        match self.x {
            ..35.0 => "start",
            65.0.. => "end",
            _ => "middle",
        }
    }

    /// Where the axis breaks, if the value is not on it.
    pub fn axis_break(&self) -> Option<f64> {
        BEYOND.contains(&self.x).then_some(if self.x < 50.0 { 9.0 } else { 91.0 })
    }
}

/// Spreads the finite ones among some values over the axis.
struct Scale {
    least: f64,
    most: f64,
}

impl Scale {
    fn of(values: impl Iterator<Item = Number> + Clone) -> Scale {
        // Halved, so that their difference is finite.
        let finite = values.map(|value| value.0 / 2.0).filter(|value| value.is_finite());
        Scale {
            least: finite.clone().fold(f64::MAX, f64::min),
            most: finite.fold(f64::MIN, f64::max),
        }
    }

    fn x(&self, Number(value): Number) -> f64 {
        if !value.is_finite() {
            return BEYOND[usize::from(value != f64::NEG_INFINITY)];
        }
        let span = self.most - self.least;
        let share = if span > 0.0 { (value / 2.0 - self.least) / span } else { 0.5 };
        ((FINITE[0] + share * (FINITE[1] - FINITE[0])) * 10.0).round() / 10.0
    }

    fn point(&self, value: Number, label: String) -> Point {
        Point { x: self.x(value), label }
    }

    fn band(&self, [least, most]: [Number; 2]) -> (f64, f64) {
        let width = (self.x(most) - self.x(least)).max(NARROWEST_BAND);
        ((self.x(least) + self.x(most) - width) / 2.0, width)
    }
}

pub fn number_lines(finding: &Finding) -> Vec<NumberLine> {
    let Some(witness) = &finding.witness else { return Vec::new() };
    let show = |number: Number| words::number(finding, number);
    let mut lines = Vec::new();
    if let Some((exact, result)) =
        witness.reference.filter(|exact| !exact.0.is_nan()).zip(witness.narrow)
    {
        let scale =
            Scale::of([exact, result].into_iter().chain(witness.interval.into_iter().flatten()));
        let allowed = words::allowed(finding, witness);
        let everything = allowed.is_some().then_some((0.0, 100.0));
        lines.push(NumberLine {
            title: "At the cause",
            reference: scale.point(exact, words::exact(finding, exact)),
            result: scale
                .point(result, format!("{} {}", show(result), words::narrow_side(finding))),
            band: witness.interval.map(|interval| scale.band(interval)).or(everything),
            caption: allowed.map(|allowed| format!("Allowed: {allowed}")).unwrap_or_default(),
        });
    }
    if let Some(sink) = &witness.sink {
        let scale = Scale::of([sink.reference, sink.narrow].into_iter());
        lines.push(NumberLine {
            title: "At the effect",
            reference: scale.point(sink.reference, format!("{} wanted", show(sink.reference))),
            result: scale.point(sink.narrow, format!("{} arrives", show(sink.narrow))),
            band: None,
            caption: String::new(),
        });
    }
    lines
}

pub struct Screen {
    pub extent: [u32; 2],
    /// The picture's size, in positions.
    pub size: [u32; 2],
    /// An SVG path of dots, and their diameter.
    pub dots: String,
    pub diameter: u32,
    pub backdrop: Option<Backdrop>,
}

/// The target that was drawn into.
pub struct Backdrop {
    pub name: Text,
    pub url: String,
    /// In positions.
    pub corner: [u32; 2],
    pub size: [u32; 2],
}

pub fn screen(finding: &Finding, most: usize) -> Option<Screen> {
    let target = finding.backdrop.as_ref().and_then(|(name, it)| Some((name, Texels::of(it)?)));
    let far_corner = |it: &Texels| {
        [0, 1].map(|axis| it.image.corner[axis].saturating_add(it.image.extent[axis]))
    };
    let (pixels, extent) =
        (&finding.pixels, target.as_ref().map_or(finding.extent, |(_, it)| far_corner(it)));
    let reach = |axis: usize| pixels.iter().map(|pixel| pixel[axis].saturating_add(1)).max();
    let extent = [reach(0)?.max(extent[0]), reach(1)?.max(extent[1])];
    let longer = u64::from(extent[0].max(extent[1]));
    let to_grid = |pixels: u32| (u64::from(pixels) * u64::from(GRID) / longer) as u32;
    let sample = pixels.iter().step_by(pixels.len().div_ceil(most));
    // A sampled pixel stands for the square of 4 x 4 at whose corner it is.
    let dots: BTreeSet<[u32; 2]> =
        sample.map(|at| at.map(|it| to_grid(it.saturating_add(2)))).collect();
    Some(Screen {
        extent,
        size: extent.map(|pixels| to_grid(pixels).max(1)),
        diameter: to_grid(4).max(if dots.len() < 200 { 4 } else { 3 }),
        dots: join(dots.iter().map(|[x, y]| format!("M{x} {y}h0")), ""),
        backdrop: target.map(|(name, texels)| Backdrop {
            name: name.clone(),
            url: texels.url(texels.exposure()),
            corner: texels.image.corner.map(to_grid),
            size: texels.image.extent.map(|pixels| to_grid(pixels).max(1)),
        }),
    })
}
