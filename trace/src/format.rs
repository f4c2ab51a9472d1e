//! The bytes of a trace file, which the reader and the writer share. See `docs/trace-format.md`.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh64::xxh64;

use crate::config::Target;
use crate::layout::entry;
use crate::model::{ShaderHash, Stage, Status};

/// Of a trace file's name.
pub const EXTENSION: &str = "ulpscope";
/// The writer stops here, and the reader refuses anything larger.
pub const MAX_FILE_BYTES: u64 = 4 << 30;

pub const MAGIC: [u8; 8] = *b"\x89ULPSCO\n";
pub const VERSION: u32 = 2;
/// The magic, the version, the stop flag and the length.
pub const HEADER_BYTES: usize = 24;
/// The payload's length, the kind and the checksum.
pub const FRAME_BYTES: usize = 12;
pub const MAX_RECORD_BYTES: usize = 128 << 20;

/// The kinds of record. A reader passes over those that it does not know.
pub mod kind {
    pub const PROCESS: u32 = 1;
    pub const DEVICE: u32 = 2;
    pub const EXTENT: u32 = 3;
    pub const SHADER: u32 = 4;
    pub const PROGRAM: u32 = 5;
    pub const NAME: u32 = 6;
    pub const COUNTERS: u32 = 7;
    pub const WITNESSES: u32 = 8;
    pub const GAP: u32 = 9;
    pub const WORK: u32 = 10;
    pub const FIGURES: u32 = 11;
    pub const FRAMES: u32 = 12;
    pub const SNAPSHOT: u32 = 13;
    pub const AUTHORSHIP: u32 = 14;
}

/// An entry of a region that is not all zeros: its index plus one, then its words.
pub type Slot = [u32; 1 + entry::WORDS];

/// The JSON part of a program's record.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ProgramHead {
    pub device: usize,
    pub shader: ShaderHash,
    pub stage: Stage,
    pub entry_point: String,
    pub target: Target,
    pub status: Status,
}

pub struct Header {
    pub version: u32,
    /// The writer ran out of room.
    pub stopped: bool,
    /// How many bytes the writer had finished, which shows a cut between two records.
    pub length: u64,
}

impl Header {
    pub fn encode(&self) -> Vec<u8> {
        let words = bytes_of(&[self.version, self.stopped.into()]);
        [&MAGIC[..], &words, &self.length.to_le_bytes()].concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Header> {
        let [version, stopped, low, high] = words_of(bytes.strip_prefix(&MAGIC)?)[..] else {
            return None;
        };
        let length = u64::from(low) | u64::from(high) << 32;
        Some(Header { version, stopped: stopped != 0, length })
    }
}

/// Counters, figures and counts of frames change in place, so only the number of their program or device is covered.
pub fn checksum(kind: u32, payload: &[u8]) -> u32 {
    let changes = matches!(kind, kind::COUNTERS | kind::FIGURES | kind::FRAMES);
    let covered = if changes { payload.len().min(4) } else { payload.len() };
    xxh64(&payload[..covered], u64::from(kind) << 32 | payload.len() as u64) as u32
}

pub fn bytes_of(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}

pub fn words_of(bytes: &[u8]) -> Vec<u32> {
    bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect()
}

/// Puts each slot's words in their place in a region.
pub fn scatter(slots: &[Slot], region: &mut [u32]) {
    let entries = region.as_chunks_mut().0;
    for &[number, words @ ..] in slots {
        if let Some(entry) = entries.get_mut((number as usize).wrapping_sub(1)) {
            *entry = words;
        }
    }
}
