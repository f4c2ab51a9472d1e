//! Strings and numbers that every format can carry.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

/// Text that is safe on a terminal: it has no control character, and nothing that reorders it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline, description = ""))]
pub struct Text(String);

impl Text {
    pub fn new(text: impl AsRef<str>) -> Text {
        let text = text.as_ref();
        if text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) {
            return Text(text.to_owned());
        }
        let shown = |c: char| match c {
            '\t' | '\n' | '\r' => ' ',
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' => '\u{fffd}',
            '\u{2066}'..='\u{2069}' => '\u{fffd}',
            _ if c.is_control() => '\u{fffd}',
            _ => c,
        };
        Text(text.chars().map(shown).collect())
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A number, or one of the strings "NaN", "Infinity" and "-Infinity", for which JSON has none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(from = "Encoded", into = "Encoded")]
pub struct Number(pub f64);

#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
#[serde(untagged)]
enum Encoded {
    Finite(f64),
    NonFinite(NonFinite),
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema), schemars(inline))]
enum NonFinite {
    NaN,
    Infinity,
    #[serde(rename = "-Infinity")]
    NegativeInfinity,
}

impl From<Number> for Encoded {
    fn from(Number(value): Number) -> Encoded {
        match value {
            f64::INFINITY => Encoded::NonFinite(NonFinite::Infinity),
            f64::NEG_INFINITY => Encoded::NonFinite(NonFinite::NegativeInfinity),
            _ if value.is_nan() => Encoded::NonFinite(NonFinite::NaN),
            _ => Encoded::Finite(value),
        }
    }
}

impl From<Encoded> for Number {
    fn from(encoded: Encoded) -> Number {
        Number(match encoded {
            Encoded::Finite(value) => value,
            Encoded::NonFinite(NonFinite::NaN) => f64::NAN,
            Encoded::NonFinite(NonFinite::Infinity) => f64::INFINITY,
            Encoded::NonFinite(NonFinite::NegativeInfinity) => f64::NEG_INFINITY,
        })
    }
}

impl Number {
    /// With at most this many significant digits.
    pub fn digits(self, digits: usize) -> String {
        crate::decimal::digits(self.0, digits)
    }
}

/// A count with its thousands apart: 25,431.
pub fn grouped(count: u64) -> String {
    let digits = count.to_string();
    let groups = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy);
    groups.collect::<Vec<_>>().join(",")
}

/// "1 shader", "2 shaders".
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

pub fn join(parts: impl IntoIterator<Item = impl fmt::Display>, separator: &str) -> String {
    parts.into_iter().map(|part| part.to_string()).collect::<Vec<_>>().join(separator)
}

/// The first few of a list, and how many more there are.
pub fn some_of(all: &[impl fmt::Display], most: usize) -> String {
    let shown = join(all.iter().take(most), ", ");
    match all.len().saturating_sub(most) {
        0 => shown,
        more => format!("{shown} and {} more", grouped(more as u64)),
    }
}

/// The first characters of a text, with dots for the rest.
pub fn first(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// The last characters of a text, with dots for the rest.
pub fn last(text: &str, most: usize) -> String {
    match text.char_indices().nth_back(most) {
        Some((start, c)) => format!("...{}", &text[start + c.len_utf8()..]),
        None => text.to_owned(),
    }
}

/// The name that a variant without fields has in the JSON.
pub fn name_of(variant: &impl Serialize) -> String {
    let value = serde_json::to_value(variant).unwrap_or_default();
    value.as_str().unwrap_or_default().to_owned()
}
