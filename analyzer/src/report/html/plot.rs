//! Lays out the plot of each command's largest stored value, along the frame.

use crate::decimal::digits;
use crate::report::model::Pass;
use crate::report::value::join;
use crate::report::work::rows::Row;
use crate::report::work::words;

/// The most bars. With more commands, each bar stands for several.
const MAX_BARS: usize = 400;
/// Where the axis ends, in pixels from the top. The marks for a NaN or Inf lie above it.
const TOP: f64 = 24.0;
const BOTTOM: f64 = 200.0;
/// The most lines across the plot, and the most powers of ten that it spans.
const MAX_TICKS: i32 = 6;
const MAX_DECADES: i32 = 12;
/// The limit of f32 would flatten the plot, so a limit is drawn only within this factor of the values.
const NEAR: f64 = 65536.0;

pub struct Plot {
    pub bars: Vec<Bar>,
    /// The powers of ten, and the limits of the formats, each with its height and its text.
    pub ticks: Vec<(f64, String)>,
    pub limits: Vec<(f64, String)>,
    /// Of one bar, in percent of the plot's.
    pub width: f64,
}

pub struct Bar {
    /// In percent of the plot's width.
    pub x: f64,
    /// Its top, in pixels.
    pub y: f64,
    pub has_non_finite: bool,
    /// None of the limits that are drawn is its own.
    pub is_unbounded: bool,
    pub severity: String,
    pub title: String,
}

impl Bar {
    pub fn height(&self) -> f64 {
        BOTTOM - self.y
    }
}

/// A logarithmic axis between two powers of ten.
struct Axis {
    least: i32,
    most: i32,
}

impl Axis {
    fn of(values: impl Iterator<Item = f64> + Clone) -> Option<Axis> {
        let most = values.clone().reduce(f64::max)?.log10().floor() as i32 + 1;
        let least = values.reduce(f64::min)?.log10().ceil() as i32 - 1;
        Some(Axis { least: least.max(most - MAX_DECADES), most })
    }

    fn y(&self, value: f64) -> f64 {
        let share = (value.log10() - f64::from(self.least)) / f64::from(self.most - self.least);
        (BOTTOM - share.clamp(0.0, 1.0) * (BOTTOM - TOP)).round()
    }

    fn line(&self, value: f64) -> (f64, String) {
        (self.y(value), digits(value, 5))
    }
}

/// `None` if no command was seen to store anything.
pub fn plot(passes: &[Pass]) -> Option<Plot> {
    let values = passes.iter().filter_map(|pass| pass.figures.largest).filter(|&it| it > 0.0);
    let highest = values.clone().reduce(f64::max)?;
    let mut limits: Vec<f64> = passes.iter().filter_map(|pass| pass.figures.limit).collect();
    let is_drawn = |limit: f64| limit <= NEAR * highest.max(1.0);
    limits.retain(|&limit| is_drawn(limit));
    limits.sort_by(f64::total_cmp);
    let axis = Axis::of(values.chain(limits.iter().copied()))?;
    let mut limits: Vec<_> = limits.into_iter().rev().map(|limit| axis.line(limit)).collect();
    limits.dedup_by_key(|(y, _)| *y);
    let step = (axis.most - axis.least + MAX_TICKS - 1) / MAX_TICKS;
    let powers = (axis.least..=axis.most).step_by(step as usize);
    let groups = passes.chunks(passes.len().div_ceil(MAX_BARS));
    let width = 100.0 / groups.len() as f64;
    let bar = |(index, group)| {
        let row = Row::of(group);
        let cells = words::COLUMNS.iter().zip(words::cells(&row, passes));
        let cells = cells.filter(|(_, cell)| !cell.is_empty());
        Bar {
            x: index as f64 * width,
            y: axis.y(row.figures.largest.unwrap_or(0.0)),
            has_non_finite: row.figures.non_finite > 0,
            is_unbounded: !limits.is_empty() && !row.figures.limit.is_some_and(is_drawn),
            severity: words::guilt(&row),
            title: join(cells.map(|(name, cell)| format!("{name}: {cell}")), "\n"),
        }
    };
    Some(Plot {
        bars: groups.enumerate().map(bar).collect(),
        ticks: powers.map(|power| axis.line(10f64.powi(power))).collect(),
        limits,
        width,
    })
}
