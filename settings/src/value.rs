//! The kinds of value that settings take, and how each is spelled.

use ulpscope_trace::config::{Checks, Mode, Range, Rounding, Subnormals};
use ulpscope_trace::model::{ShaderHash, Stage};

use crate::{Cache, Capture, Channels, LogLevel};

pub enum Kind {
    Folder,
    Switch,
    Threshold,
    OneOf(fn() -> Vec<&'static str>),
    AnyOf(fn() -> Vec<&'static str>),
    /// Anything else, with the words that describe it.
    Text(&'static str),
}

impl Kind {
    /// Describes the valid values, in words that follow "takes" in a message or in the manual.
    pub fn expected(&self) -> String {
        match self {
            Kind::Folder => "a folder".into(),
            Kind::Switch => "true or false".into(),
            Kind::Threshold => "a number above 0".into(),
            Kind::OneOf(words) => format!("one of {}", words().join(", ")),
            Kind::AnyOf(words) => format!("a list of {}", words().join(", ")),
            Kind::Text(expected) => (*expected).into(),
        }
    }
}

/// A value that is spelled as one of a few words.
pub trait Word: Copy + PartialEq {
    fn all() -> Vec<(&'static str, Self)>;

    fn words() -> Vec<&'static str> {
        Self::all().into_iter().map(|(word, _)| word).collect()
    }

    fn parse(text: &str) -> Option<Self> {
        Self::all().into_iter().find(|(word, _)| same_word(word, text)).map(|(_, value)| value)
    }

    fn word(self) -> &'static str {
        Self::all().into_iter().find(|&(_, value)| value == self).map_or("", |(word, _)| word)
    }
}

macro_rules! words {
    ($($type:ident { $($word:literal => $variant:ident),* })*) => {$(
        impl Word for $type {
            fn all() -> Vec<(&'static str, Self)> {
                vec![$(($word, $type::$variant)),*]
            }
        }
    )*};
}

words! {
    Mode {
        "audit" => Audit, "emulate" => Emulate, "highp" => Highp, "strict" => Strict,
        "heatmap" => Heatmap, "plain" => Plain
    }
    Rounding { "nearest" => Nearest, "toward-zero" => TowardZero, "away-from-zero" => AwayFromZero }
    Subnormals { "flushed" => Flushed, "kept" => Kept }
    Range { "fp16" => Fp16, "guaranteed" => Guaranteed }
    Channels { "auto" => Auto, "set" => Set, "none" => None }
    Capture { "pictures" => Pictures, "all" => All, "off" => Off }
    LogLevel { "off" => Off, "warn" => Warn, "info" => Info, "debug" => Debug }
    Reference { "auto" => Auto, "pair" => Pair }
    Check { "spec" => Spec, "mediump" => Mediump, "f16" => F16, "f32" => F32 }
}

impl Word for Stage {
    fn all() -> Vec<(&'static str, Self)> {
        Stage::ALL.map(|stage| (stage.name(), stage)).into()
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reference {
    Auto,
    Pair,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Check {
    Spec,
    Mediump,
    F16,
    F32,
}

pub fn checks(text: &str) -> Option<Checks> {
    if same_word("all", text) {
        return Some(Checks::default());
    }
    let chosen = list(text, Check::parse).filter(|chosen| !chosen.is_empty())?;
    let [spec, mediump, f16, f32] =
        [Check::Spec, Check::Mediump, Check::F16, Check::F32].map(|check| chosen.contains(&check));
    Some(Checks { spec, mediump, f16, f32 })
}

pub fn show_checks(Checks { spec, mediump, f16, f32 }: Checks) -> String {
    let chosen = Check::words().into_iter().zip([spec, mediump, f16, f32]);
    join(chosen.filter_map(|(word, on)| on.then_some(word)))
}

/// Letter case, and the choice between hyphen, underscore and space, do not matter.
pub fn same_word(word: &str, text: &str) -> bool {
    let fold = |c: char| if c == '-' || c == ' ' { '_' } else { c.to_ascii_lowercase() };
    word.chars().map(fold).eq(text.trim().chars().map(fold))
}

pub fn unquote(text: &str) -> &str {
    let text = text.trim();
    let inside = |&(open, close)| text.strip_prefix::<char>(open)?.strip_suffix::<char>(close);
    [('"', '"'), ('\'', '\''), ('“', '”')].iter().find_map(inside).unwrap_or(text)
}

pub fn switch(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "on" | "yes" | "1" => Some(true),
        "false" | "off" | "no" | "0" => Some(false),
        _ => None,
    }
}

pub fn threshold(text: &str) -> Option<f32> {
    text.parse().ok().filter(|number: &f32| number.is_finite() && *number > 0.0)
}

pub fn mebibytes(text: &str) -> Option<Option<u32>> {
    if same_word("auto", text) {
        return Some(None);
    }
    text.parse().ok().filter(|size| (1..=4096).contains(size)).map(Some)
}

pub fn range(text: &str) -> Option<Range> {
    let number = || text.parse().ok().filter(|largest| (1..=65504).contains(largest));
    Range::parse(text).or_else(|| number().map(Range::UpTo))
}

pub fn show_range(range: &Range) -> String {
    match range {
        Range::UpTo(largest) => largest.to_string(),
        named => named.word().into(),
    }
}

pub fn cache(text: &str) -> Option<Cache> {
    let words = [("auto", Cache::Auto), ("off", Cache::Off)];
    let named = words.into_iter().find(|(word, _)| same_word(word, text)).map(|(_, cache)| cache);
    named.or_else(|| (!text.is_empty()).then(|| Cache::Folder(text.into())))
}

pub fn show_cache(cache: &Cache) -> String {
    match cache {
        Cache::Auto => "auto".into(),
        Cache::Off => "off".into(),
        Cache::Folder(folder) => folder.display().to_string(),
    }
}

pub fn list<T>(text: &str, item: impl Fn(&str) -> Option<T>) -> Option<Vec<T>> {
    text.split(',').map(unquote).filter(|part| !part.is_empty()).map(item).collect()
}

pub fn join(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(",")
}

/// The first hex digits of a shader's hash, in lower case.
pub fn hash_prefix(text: &str) -> Option<String> {
    let text = text.trim().to_ascii_lowercase();
    let digits = text.strip_prefix("0x").unwrap_or(&text);
    let valid = (4..=16).contains(&digits.len()) && digits.chars().all(|c| c.is_ascii_hexdigit());
    valid.then(|| digits.into())
}

pub fn cause(text: &str) -> Option<(ShaderHash, u32)> {
    let (hash, offset) = text.split_once(':')?;
    let digits = hash_prefix(hash).filter(|digits| digits.len() == 16)?;
    Some((ShaderHash(u64::from_str_radix(&digits, 16).ok()?), offset.trim().parse().ok()?))
}
