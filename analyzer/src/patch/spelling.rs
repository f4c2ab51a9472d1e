//! How GLSL and HLSL spell precision.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Language {
    Glsl,
    Hlsl,
}

pub const QUALIFIERS: [&str; 3] = ["highp", "mediump", "lowp"];

/// The start of a narrow type's name, and that of its wide one.
const GLSL_HALVES: [(&str, &str); 3] =
    [("float16_t", "float"), ("f16vec", "vec"), ("f16mat", "mat")];
const HLSL_NARROW: [(&str, &str); 7] = [
    ("min16float", "float"),
    ("min10float", "float"),
    ("float16_t", "float"),
    ("half", "float"),
    ("min16int", "int"),
    ("min12int", "int"),
    ("min16uint", "uint"),
];

impl Language {
    /// The wide counterpart of a type whose very name makes it narrow.
    pub fn widened(self, ty: &str) -> Option<String> {
        let names: &[_] = if self == Language::Glsl { &GLSL_HALVES } else { &HLSL_NARROW };
        names.iter().find_map(|(narrow, wide)| respelled(ty, narrow, wide))
    }

    /// The word to write before a float type, or in its place, to make it mediump.
    pub fn narrowed(self, ty: &str) -> Option<String> {
        match self {
            Language::Glsl => Some(format!("mediump {ty}")),
            Language::Hlsl => respelled(ty, "float", "min16float"),
        }
    }

    /// A literal without the suffix that makes it 16 bits wide, if it has one.
    pub fn widened_literal(self, literal: &str) -> Option<&str> {
        let suffixes = if self == Language::Glsl { ["hf", "HF"] } else { ["h", "H"] };
        let is_number = literal.starts_with(|c: char| c.is_ascii_digit() || c == '.');
        suffixes.iter().find_map(|it| literal.strip_suffix(it)).filter(|_| is_number)
    }
}

pub fn is_float_type(ty: &str) -> bool {
    ["float", "vec", "mat"].iter().any(|start| respelled(ty, start, "").is_some())
}

/// A size such as `3` or `2x4` may follow the start of a type's name.
fn respelled(ty: &str, from: &str, to: &str) -> Option<String> {
    let size = ty.strip_prefix(from)?;
    matches!(size.as_bytes(), [] | [b'1'..=b'4'] | [b'1'..=b'4', b'x', b'1'..=b'4'])
        .then(|| format!("{to}{size}"))
}

/// The GLSL Float16 type that an index picks out of a vector or matrix.
pub fn indexed_half(ty: &str) -> String {
    match ty.strip_prefix("f16mat").and_then(|size| size.chars().last()) {
        Some(rows) => format!("f16vec{rows}"),
        None => swizzled_half(1),
    }
}

pub fn swizzled_half(components: usize) -> String {
    if components == 1 { "float16_t".to_owned() } else { format!("f16vec{components}") }
}
