//! Reads `vk_layer_settings.txt`, however an editor has saved it.

use crate::{Error, KEY_PREFIX, Settings};

/// Applies the lines that are meant for this layer, and returns the problems by line number.
pub fn apply(bytes: &[u8], settings: &mut Settings) -> Vec<(usize, String)> {
    let text = decode(bytes).replace("\r\n", "\n").replace(INVISIBLE, "");
    let lines = (1..).zip(text.split(['\n', '\r']));
    lines.filter_map(|(number, line)| Some((number, apply_line(line, settings).err()?))).collect()
}

/// Byte-order marks, zero-width spaces and the end-of-file mark of DOS.
const INVISIBLE: [char; 4] = ['\u{feff}', '\u{200b}', '\u{1a}', '\0'];

fn apply_line(line: &str, settings: &mut Settings) -> Result<(), String> {
    let line = line.split('#').next().unwrap_or_default().trim();
    if !line.to_ascii_lowercase().contains("ulpscope") {
        return Ok(());
    }
    let no_assignment = || Error::NoAssignment(line.into()).to_string();
    let (key, value) = line.split_once('=').ok_or_else(no_assignment)?;
    let key = key.to_ascii_lowercase().replace(char::is_whitespace, "");
    match key.strip_prefix(KEY_PREFIX) {
        None if key.contains("ulpscope") => Err(format!("a key has to start with {KEY_PREFIX}")),
        Some(_) if value.contains(char::REPLACEMENT_CHARACTER) => {
            Err("the value is neither UTF-8 nor UTF-16; save the file as UTF-8".into())
        }
        Some(name) if !value.trim().is_empty() => {
            settings.set(name, value).map_err(|error| error.to_string())
        }
        // Another layer's setting, or an empty value, which leaves the setting as it is.
        _ => Ok(()),
    }
}

/// Decodes UTF-8, UTF-16 or UTF-32. A byte-order mark says which it is. Without one, the first
/// character is taken to be ASCII, and the zero bytes around it show its width and byte order.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units: Vec<_> = bytes.as_chunks().0.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let utf32 = |unit: fn([u8; 4]) -> u32| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        units.map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect()
    };
    match bytes {
        [0, 0, ..] => utf32(u32::from_be_bytes),
        [_, _, 0, 0, ..] => utf32(u32::from_le_bytes),
        [0xfe, 0xff, ..] | [0, ..] => utf16(u16::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        _ => String::from_utf8_lossy(bytes).into(),
    }
}
