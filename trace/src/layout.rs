//! The debug buffer, word by word. The instrumenter writes code against it and the layer reads it.
//!
//! A device has one *log*: a header and a ring of witness records. Each program has a *region* of
//! counters. Both start zeroed, at addresses aligned to 16 bytes. The GPU only ever increases a
//! counter and writes a record once, so the host may read at any time.

use crate::Excuse;
use crate::table::{Check, Table};

/// Words of the log's header. The host writes all but `TICKET`.
pub mod log {
    /// Always 0. Compilers cannot know that, which keeps shadows apart from the real values.
    pub const ZERO: usize = 0;
    /// Changes with every submission, so that other invocations and sites are sampled.
    pub const SEED: usize = 1;
    /// The current frame, or [`PAUSED`].
    pub const FRAME: usize = 2;
    /// Width and height, in the low and high half, for pipelines with a dynamic viewport.
    pub const EXTENT: usize = 3;
    /// The next ticket. A writer takes one, and the record at `ticket % CAPACITY` is its own.
    pub const TICKET: usize = 4;
    /// Tickets before this one have been read. A finding is dropped if its ticket is `CAPACITY` or
    /// more ahead of it (wrapping), and a sample from three quarters of that.
    pub const CONSUMED: usize = 5;
    /// Records in the ring; a power of two.
    pub const CAPACITY: usize = 6;
    /// Where the ring starts.
    pub const HEADER_WORDS: usize = 8;
    /// As `FRAME`: record nothing.
    pub const PAUSED: u32 = u32::MAX;
}

/// Words of one record in the ring.
pub mod record {
    pub const TICKET: usize = 0;
    /// [`CHECKSUM_SALT`] plus the wrapping sum of all other words.
    pub const CHECKSUM: usize = 1;
    pub const PROGRAM: usize = 2;
    /// A finding's key, or 0 for a sample.
    pub const KEY: usize = 3;
    /// Stands for the first word of [`INVOCATION`] in an evaluation shader that has not read it.
    pub const UNKNOWN_PATCH: u32 = u32::MAX;
    /// Three words.
    pub const INVOCATION: usize = 4;
    pub const FRAME: usize = 7;
    /// The captured segment plus one, or 0.
    pub const SEGMENT: usize = 8;
    pub const DAMAGE: usize = 9;
    pub const NARROW: usize = 10;
    pub const REFERENCE: usize = 11;
    /// The second word of a finding's name; see [`super::Detail`].
    pub const DETAIL: usize = 12;
    /// The site of the captured segment's first check, on the call path that was captured.
    pub const FIRST_SITE: usize = 13;
    pub const CAPTURED: usize = 14;
    pub const CAPTURED_WORDS: usize = 28;
    pub const WORDS: usize = CAPTURED + CAPTURED_WORDS;
    pub const CHECKSUM_SALT: u32 = 0x756c_7073;
}

/// Words of one entry in a region, which is an array of entries.
pub mod entry {
    /// A finding's key; 0 in a free entry and in the fixed ones.
    pub const KEY: usize = 0;
    /// Counts every event up to about [`EXACT_LIMIT`].
    pub const COUNT: usize = 1;
    /// From there on counts one event in [`SAMPLED_WEIGHT`], and saturates at [`SAMPLED_LIMIT`].
    pub const SAMPLED: usize = 2;
    /// A running maximum.
    pub const PEAK: usize = 3;
    pub const WORDS: usize = 4;
    pub const EXACT_LIMIT: u32 = 1 << 18;
    pub const SAMPLED_WEIGHT: u32 = 256;
    pub const SAMPLED_LIMIT: u32 = 0xf000_0000;
}

/// The entries of a *sheet*, which one stage of one command has to itself.
///
/// A shader is told only where its command's sheets are, and finds all else from there. The host
/// fills in a sheet as the command is recorded, and the GPU counts in it as it does in a region.
/// CPU drivers pay for each pair of words that is loaded, so words that are needed together lie together.
pub mod sheet {
    use crate::model::Stage;

    /// What an invocation needs as it starts: two words with the address of the program's region, then
    /// the [`SEED`](super::log::SEED) and the [`FRAME`](super::log::FRAME). The latter is the command's
    /// ticket, which the host turns back into a frame and a command.
    pub const START: u32 = 0;
    pub const SEED: usize = 2;
    pub const FRAME: usize = 3;
    /// What a record needs: two words with the address of the log, then the log's
    /// [`CAPACITY`](super::log::CAPACITY) and the program's id.
    pub const LOG: u32 = 1;
    pub const CAPACITY: usize = 2;
    pub const PROGRAM: usize = 3;
    /// Its key word has the count up to which this sheet's counts are exact. Its peak is the worst
    /// error, as a multiple of its threshold.
    pub const INVOCATIONS: u32 = 2;
    /// Its key word has the [`EXTENT`](super::log::EXTENT). Its peak is the largest finite magnitude that was stored.
    pub const LARGEST: u32 = 3;
    /// Counts the invocations that stored a NaN or Inf.
    pub const NON_FINITE: u32 = 4;
    /// Counts the incidents that found the hash table full.
    pub const UNPLACED: u32 = 5;
    /// In a command's first sheet, two words with that sheet's address, for a shader that reaches
    /// the sheet through a descriptor.
    pub const OWN_ADDRESS: u32 = 6;
    /// In that same entry, the words with the red and the alpha of the blend constants.
    pub const BLEND_CONSTANTS: std::ops::Range<usize> = 2..4;
    /// The words of [`history`](super::history).
    pub const HISTORY: u32 = 7;
    /// A hash table of findings by their keys alone.
    pub const FINDINGS: u32 = 8;
    pub const FINDING_ENTRIES: u32 = 8;
    /// 256 bytes, which suits the alignment of a dynamic offset on every device.
    pub const ENTRIES: u32 = FINDINGS + FINDING_ENTRIES;
    pub const WORDS: usize = ENTRIES as usize * super::entry::WORDS;
    /// The most sheets that one command has.
    pub const MOST: usize = 5;

    /// Which of its command's sheets a stage has. `None` for the ray tracing stages, since one
    /// command may run any number of shaders of each.
    pub fn of(stage: Stage) -> Option<usize> {
        match stage {
            Stage::Compute | Stage::Vertex | Stage::Mesh => Some(0),
            Stage::Fragment => Some(1),
            Stage::Task | Stage::Geometry => Some(2),
            Stage::TessEvaluation => Some(3),
            Stage::TessControl => Some(4),
            Stage::RayGeneration
            | Stage::Intersection
            | Stage::AnyHit
            | Stage::ClosestHit
            | Stage::Miss
            | Stage::Callable => None,
        }
    }
}

/// The [history](crate::storage) of an image or a buffer is an array of *cells*.
///
/// An invocation's number gives it a cell and a rank. The one with the lowest rank keeps the cell, so
/// it is the same in every command. Cells are read and written with no atomics: a race can lose an
/// update, which only makes the error that is found smaller.
pub mod history {
    /// In a sheet's entry, two words with the address of the cells.
    pub const ADDRESS: usize = 0;
    /// Tells this history from earlier ones in the same cells. The bits of [`RANK`] are 0.
    pub const SERIAL: usize = 2;
    /// 0 if the command is part of no history. Otherwise bit n says that the port
    /// [`followed`](crate::table::Table::followed)`[n]` holds what the history's last command stored.
    pub const FED_BACK: usize = 3;
    /// The bits of a cell's first word that have its owner's rank. The others have the serial.
    pub const RANK: u32 = (1 << 20) - 1;
    pub const CELLS: u32 = 256;
    /// After its first word, a cell has the value and the error of up to so many scalars.
    pub const SCALARS: usize = 8;
    pub const CELL_QUADS: u32 = (1 + 2 * SCALARS as u32).div_ceil(4);
    pub const WORDS: usize = (CELLS * CELL_QUADS) as usize * 4;
}

/// Groups of stores whose scale is tracked apart.
pub const SCALE_GROUPS: u32 = 8;
/// A stored value below this part of its group's scale is held to that, and not to its own size.
pub const SCALE_FLOOR: f32 = 0.125;
/// Entries that hold a sample of the damaged pixels.
pub const SCATTER_ENTRIES: u32 = 1024;
/// The n-th incident of a finding tries to mark its pixel with a chance of this many in n.
pub const SCATTER_RATE: u32 = 8192;
/// Odd, so that multiplying by it scrambles a scatter point and can be undone.
pub const SCATTER_SCRAMBLE: u32 = 0x9e37_79b1;
const SCATTER_UNSCRAMBLE: u32 = 0x0e8b_2f51;
/// The damage of a NaN or Inf that the narrow shadow carried to a sink.
pub const MODELLED_NON_FINITE: u32 = 0x7f80_0000;
/// The damage of a NaN or Inf that really reached a sink.
pub const REAL_NON_FINITE: u32 = 0x7fc0_0000;

/// Where each entry of a program's region lies.
#[derive(Clone, Copy, Debug)]
pub struct Region {
    segments: u32,
    findings: u32,
    scatter: u32,
    sent: u32,
}

impl Region {
    /// Counts invocations. Its peak names the site whose operands are wanted, in the low 16 bits.
    pub const INVOCATIONS: u32 = 0;
    /// Counts findings that found the hash table full.
    pub const UNPLACED: u32 = 1;
    /// The peaks hold the largest magnitude stored, per group of stores.
    pub const SCALES: u32 = 2;
    /// One entry per segment, which counts its samples.
    pub const SEGMENTS: u32 = Self::SCALES + SCALE_GROUPS;

    pub fn of(table: &Table) -> Region {
        Region {
            segments: table.segments.len() as u32,
            findings: table.finding_entries,
            scatter: if table.has_scatter { SCATTER_ENTRIES } else { 0 },
            sent: match &table.relay {
                Some(relay) if relay.sender_is_mute => relay.scalars.len() as u32,
                _ => table.sent.len() as u32,
            },
        }
    }

    /// The hash table of findings. A peak is the worst damage, as f32 bits.
    pub fn findings(self) -> u32 {
        Self::SEGMENTS + self.segments
    }

    pub fn scatter(self) -> u32 {
        self.findings() + self.findings
    }

    /// One word for each entry of the hash table, with its [`Detail`].
    pub fn details(self) -> u32 {
        self.scatter() + self.scatter
    }

    /// One entry for each scalar that a [relay](crate::relay) sends; see [`Sent`].
    pub fn sent(self) -> u32 {
        self.details() + self.findings.div_ceil(entry::WORDS as u32)
    }

    pub fn words(self) -> usize {
        (self.sent() + self.sent) as usize * entry::WORDS
    }
}

/// The maxima over a sample of the vertices, for one scalar that a relay sends. The fragment shader
/// learns only how large an error is, and these say where it was made.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Sent {
    /// The size of the largest single error, to within a factor of two.
    pub error: f32,
    /// The site that made it, or 0.
    pub site: u32,
    pub event: Option<Event>,
    pub magnitude: f32,
}

impl Sent {
    /// The word with the greatest blame tag: 12 bits of size, 16 of site and 4 of event.
    pub const BLAME: usize = 0;
    /// The word with the greatest finite magnitude.
    pub const MAGNITUDE: usize = 1;
}

/// What happened at the site that a blame tag names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Event {
    Rounding,
    Underflow,
    Overflow,
    Undefined,
    /// The site can be simplified away, which changes the result.
    Contraction,
    /// The operand is within f32 rounding of a step of the operation.
    KnifeEdge,
    /// A NaN or Inf that the shader tested for.
    Handled,
    /// A NaN or Inf that was not computed here: a constant, or data.
    Foreign,
}

impl Event {
    const ALL: [Event; 8] = [
        Event::Rounding,
        Event::Underflow,
        Event::Overflow,
        Event::Undefined,
        Event::Contraction,
        Event::KnifeEdge,
        Event::Handled,
        Event::Foreign,
    ];
}

/// Names a finding: the low 20 bits of a blame tag, and the sink above them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    pub site: u32,
    pub event: Event,
    /// The error turned a decision or crossed a step on its way.
    pub flipped: bool,
    pub sink: u32,
}

impl Key {
    pub const MAX_SITES: usize = 1 << Self::EVENT_SHIFT;
    /// Sinks are stored plus one, so that no key is 0.
    pub const MAX_SINKS: usize = (1 << (32 - Self::SINK_SHIFT)) - 1;
    pub const EVENT_SHIFT: u32 = 16;
    pub const FLIPPED: u32 = 1 << 19;
    pub const SINK_SHIFT: u32 = 20;

    pub fn decode(word: u32) -> Option<Key> {
        Some(Key {
            site: word & 0xffff,
            event: Event::ALL[(word >> Self::EVENT_SHIFT & 7) as usize],
            flipped: word & Self::FLIPPED != 0,
            sink: (word >> Self::SINK_SHIFT).checked_sub(1)?,
        })
    }

    pub fn encode(self) -> u32 {
        let flipped = if self.flipped { Self::FLIPPED } else { 0 };
        self.site
            | (self.event as u32) << Self::EVENT_SHIFT
            | flipped
            | (self.sink + 1) << Self::SINK_SHIFT
    }
}

/// The second word of a finding's name. Incidents are counted together if they agree in both words.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Detail {
    /// In a witness, the index plus one of its [command](crate::work::Work::commands), up to
    /// [`Detail::MAX_COMMAND`]. It is 0 where that is not known, and in a tally, which is over all
    /// commands.
    pub command: u32,
    pub remark: Option<Remark>,
}

/// Marks a count as something other than damage that a blame tag has traced.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Remark {
    /// A real NaN or Inf reached the key's sink. The key's site was the first of the invocation at
    /// which this device gave one, among the operations that have a domain or are Float16.
    RealBirth,
    /// The shadows differed at the key's site, and the GPU let that pass for this reason.
    Excused(Excuse),
}

impl Detail {
    pub const MAX_COMMAND: u32 = (1 << Self::REMARK_SHIFT) - 1;
    const REMARK_SHIFT: u32 = 24;
    /// Set in every word that the GPU writes, so that 0 can stand for a free one.
    const TAKEN: u32 = 1 << 31;

    /// `None` for a remark that this version does not know.
    pub fn decode(word: u32) -> Option<Detail> {
        let remark = match (word & !Self::TAKEN) >> Self::REMARK_SHIFT {
            0 => None,
            1 => Some(Remark::RealBirth),
            code => Some(Remark::Excused(*Excuse::ALL.get(code as usize - 2)?)),
        };
        Some(Detail { command: word & Self::MAX_COMMAND, remark })
    }

    pub fn encode(self) -> u32 {
        let code = match self.remark {
            None => 0,
            Some(Remark::RealBirth) => 1,
            Some(Remark::Excused(excuse)) => 2 + excuse as u32,
        };
        Self::TAKEN | code << Self::REMARK_SHIFT | self.command
    }
}

/// One invocation's record: a sample of a segment, or the proof of a finding.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Witness {
    /// An encoded [`Key`], or 0 for a sample.
    pub key: u32,
    /// Pixel and layer, vertex and instance, or global id.
    pub invocation: [u32; 3],
    pub frame: u32,
    pub segment: Option<u32>,
    /// At the sink, as f32 bits.
    pub damage: u32,
    pub narrow: u32,
    pub reference: u32,
    /// The segment's values, without trailing zeros.
    pub captured: Vec<u32>,
    /// An encoded [`Detail`].
    pub detail: u32,
    /// See [`record::FIRST_SITE`]. It is 0 where the call path is not known.
    pub first_site: u32,
}

impl Witness {
    /// Whether this is an incident of that count.
    pub fn proves(&self, tally: &Tally) -> bool {
        self.key == tally.key.encode()
            && Detail::decode(self.detail).is_some_and(|it| it.remark == tally.detail.remark)
    }

    /// The site of one of the captured segment's checks, on the call path that was captured.
    pub fn site_of(&self, check: &Check, table: &Table) -> u32 {
        let shift = self.first_site - table.sampled_as(self.first_site);
        Some(check.site + shift)
            .filter(|&site| (site as usize) < table.sites.len())
            .unwrap_or(check.site)
    }

    /// Decodes the record for `ticket` into its program's id and its witness. `None` if the GPU
    /// dropped it or has not finished writing it.
    pub fn decode(ticket: u32, words: &[u32; record::WORDS]) -> Option<(u32, Witness)> {
        let sum = words.iter().fold(record::CHECKSUM_SALT, |sum, &word| sum.wrapping_add(word));
        let checksum = words[record::CHECKSUM];
        if words[record::TICKET] != ticket || sum.wrapping_sub(checksum) != checksum {
            return None;
        }
        let captured = &words[record::CAPTURED..];
        let used = captured.iter().rposition(|&word| word != 0).map_or(0, |last| last + 1);
        let witness = Witness {
            key: words[record::KEY],
            invocation: [0, 1, 2].map(|axis| words[record::INVOCATION + axis]),
            frame: words[record::FRAME],
            segment: words[record::SEGMENT].checked_sub(1),
            damage: words[record::DAMAGE],
            narrow: words[record::NARROW],
            reference: words[record::REFERENCE],
            captured: captured[..used].to_vec(),
            detail: words[record::DETAIL],
            first_site: words[record::FIRST_SITE],
        };
        Some((words[record::PROGRAM], witness))
    }
}

/// A copy of a program's region, decoded. Words that are missing read as 0.
#[derive(Clone, Copy)]
pub struct Counters<'a> {
    region: Region,
    words: &'a [u32],
}

/// One entry of the hash table of findings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tally {
    pub key: Key,
    pub detail: Detail,
    pub count: u64,
    /// As f32 bits.
    pub worst: u32,
    entry: u32,
}

impl<'a> Counters<'a> {
    pub fn new(table: &Table, words: &'a [u32]) -> Self {
        Counters { region: Region::of(table), words }
    }

    fn word(&self, index: u32, field: usize) -> u32 {
        self.words.get(index as usize * entry::WORDS + field).copied().unwrap_or(0)
    }

    fn count(&self, index: u32) -> u64 {
        let sampled = u64::from(self.word(index, entry::SAMPLED));
        u64::from(self.word(index, entry::COUNT)) + sampled * u64::from(entry::SAMPLED_WEIGHT)
    }

    pub fn invocations(&self) -> u64 {
        self.count(Region::INVOCATIONS)
    }

    pub fn saturated(&self) -> bool {
        self.word(Region::INVOCATIONS, entry::SAMPLED) >= entry::SAMPLED_LIMIT
    }

    pub fn unplaced(&self) -> u64 {
        self.count(Region::UNPLACED)
    }

    pub fn scale(&self, group: u8) -> f32 {
        f32::from_bits(self.word(Region::SCALES + u32::from(group), entry::PEAK))
    }

    pub fn sent(&self, scalar: usize) -> Sent {
        let word = |field| self.word(self.region.sent() + scalar as u32, field);
        let blame = word(Sent::BLAME);
        Sent {
            error: f32::from_bits(blame & !0xf_ffff),
            site: blame >> 4 & 0xffff,
            event: (blame != 0).then(|| Event::ALL[blame as usize & 7]),
            magnitude: f32::from_bits(word(Sent::MAGNITUDE)),
        }
    }

    pub fn tallies(&self) -> impl Iterator<Item = Tally> {
        let stored = (self.words.len() / entry::WORDS) as u32;
        (0..self.region.findings.min(stored)).filter_map(move |slot| {
            let index = self.region.findings() + slot;
            let key = Key::decode(self.word(index, entry::KEY))?;
            Some(Tally {
                key,
                detail: Detail::decode(self.word(self.region.details(), slot as usize))?,
                count: self.count(index),
                worst: self.word(index, entry::PEAK),
                entry: slot,
            })
        })
    }

    /// An even sample of the pixels where a finding falls, to the nearest 4 pixels.
    pub fn pixels(&self, tally: &Tally) -> Vec<[u32; 2]> {
        let slots = 0..self.region.scatter;
        let mut marks: Vec<u32> =
            slots.map(|slot| self.word(self.region.scatter() + slot, entry::PEAK)).collect();
        // A point is x / 4 in 11 bits, y / 4 in 11 bits, and the finding's entry in 10.
        marks.retain(|&mark| {
            mark != 0 && mark.wrapping_mul(SCATTER_UNSCRAMBLE) >> 22 == tally.entry
        });
        marks.sort_unstable_by(|a, b| b.cmp(a));
        // Only the first incidents could leave a low mark, and they would crowd one corner.
        let reach =
            (u64::from(SCATTER_RATE) << 32) / tally.count.clamp(1, entry::EXACT_LIMIT.into());
        let even = marks.partition_point(|&mark| u64::from(!mark) <= reach);
        let points =
            marks.iter().take(even.max(32)).map(|mark| mark.wrapping_mul(SCATTER_UNSCRAMBLE));
        points.map(|point| [(point & 0x7ff) * 4, (point >> 11 & 0x7ff) * 4]).collect()
    }
}

const _: () = assert!(SCATTER_SCRAMBLE.wrapping_mul(SCATTER_UNSCRAMBLE) == 1);
