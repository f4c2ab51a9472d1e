//! Which shaders, commands and frames are worked on.

use std::fmt;
use std::ops::RangeInclusive;

use ulpscope_trace::model::{ShaderHash, Stage};

use crate::value;

/// The `shaders`, `stages` and `names` settings. A shader is selected if it matches each of the
/// lists that are not empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Filter {
    /// The first hex digits of hashes.
    pub(crate) shaders: Vec<String>,
    pub(crate) stages: Vec<Stage>,
    /// Parts of names.
    pub(crate) names: Vec<String>,
    /// Parts of debug labels. They select commands, and not shaders.
    pub(crate) labels: Vec<String>,
}

impl Filter {
    /// Whether the `names` setting asks for this name.
    pub fn selects_name(&self, name: &str) -> bool {
        contains_any(name, &self.names)
    }

    /// Whether the `labels` setting limits the audit to some commands.
    pub fn has_labels(&self) -> bool {
        !self.labels.is_empty()
    }

    /// Whether the `labels` setting asks for the commands under this label.
    pub fn selects_label(&self, label: &str) -> bool {
        contains_any(label, &self.labels)
    }

    /// Whether every shader of this stage is selected, whatever its hash and its names.
    pub fn selects_all_of(&self, stage: Stage) -> bool {
        self.shaders.is_empty()
            && self.names.is_empty()
            && !excludes(&self.stages, |&it| it == stage)
    }

    /// The setting that leaves this shader out, if one does. `names` is called only if need be.
    pub fn rejects(
        &self,
        hash: ShaderHash,
        stage: Stage,
        names: impl FnOnce() -> Vec<String>,
    ) -> Option<&'static str> {
        if excludes(&self.shaders, |digits| hash.to_string().starts_with(digits)) {
            Some("shaders")
        } else if excludes(&self.stages, |&listed| listed == stage) {
            Some("stages")
        } else if self.names.is_empty() || names().iter().any(|name| self.selects_name(name)) {
            None
        } else {
            Some("names")
        }
    }
}

fn contains_any(text: &str, parts: &[String]) -> bool {
    parts.iter().any(|part| text.to_lowercase().contains(&part.to_lowercase()))
}

fn excludes<T>(list: &[T], matches: impl Fn(&T) -> bool) -> bool {
    !list.is_empty() && !list.iter().any(matches)
}

/// The frames that are recorded. The default has them all.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Frames(Vec<RangeInclusive<u32>>);

impl Frames {
    pub fn contains(&self, frame: u32) -> bool {
        !excludes(&self.0, |range| range.contains(&frame))
    }

    pub fn overlaps(&self, frames: RangeInclusive<u32>) -> bool {
        !excludes(&self.0, |range| range.start() <= frames.end() && frames.start() <= range.end())
    }

    pub(crate) fn parse(text: &str) -> Option<Frames> {
        if value::same_word("all", text) {
            return Some(Frames::default());
        }
        let number = |text: &str| text.trim().parse().ok();
        let ranges = value::list(text, |range| {
            let (first, last) = range.split_once(['-', '–']).unwrap_or((range, range));
            let last = if last.is_empty() { u32::MAX } else { number(last)? };
            Some(number(first)?..=last).filter(|range| !range.is_empty())
        });
        ranges.map(Frames)
    }
}

impl fmt::Display for Frames {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ranges = self.0.iter().map(|range| match (range.start(), range.end()) {
            (first, &u32::MAX) => format!("{first}-"),
            (first, last) if first == last => first.to_string(),
            (first, last) => format!("{first}-{last}"),
        });
        f.write_str(&if self.0.is_empty() { "all".into() } else { value::join(ranges) })
    }
}
