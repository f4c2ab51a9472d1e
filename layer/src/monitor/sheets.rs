//! The host's side of [sheets](sheet): their memory, what goes into them, and what comes out.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::{Arc, Mutex};

use ash::vk;
use ulpscope_trace::layout::{entry, history, log, sheet};
use ulpscope_trace::work::Figures;

use super::memory::Span;
use crate::ffi::lock;
use crate::pipelines::LoadedProgram;
use crate::work::histories::Turn;

/// A recording takes its sheets in chunks of so many, so that it seldom takes a lock.
pub const CHUNK_SHEETS: usize = 64;
/// Marks a ticket, which a record has in the place of its frame. Frames stay below it.
pub const TICKET: u32 = 1 << 31;
/// The count up to which a command is counted exactly once its program is busy. Past it, counting
/// is sampled, and costs next to nothing.
const BUSY_EXACT_LIMIT: u32 = 4096;

/// The number of the sheet that gave a record this frame, if a sheet did.
pub fn number_of_ticket(frame: u32) -> Option<usize> {
    frame.checked_sub(TICKET).map(|number| number as usize)
}

/// Sheets in a row. While no recording has it, all its counts are 0.
pub struct Chunk {
    pub span: Span,
    first_number: usize,
    /// The set through which shaders reach the chunk, where the device has such a channel.
    set: vk::DescriptorSet,
}

/// The chunks that no recording has.
pub type Stock = Arc<Mutex<Vec<Chunk>>>;

/// Chunks that go back to their stock when they are dropped.
#[derive(Default)]
pub struct Chunks {
    pub list: Vec<Chunk>,
    pub stock: Option<Stock>,
}

impl Drop for Chunks {
    fn drop(&mut self) {
        if let Some(stock) = &self.stock {
            lock(stock).extend(self.list.drain(..).rev());
        }
    }
}

/// What a shader has to be told to find its command's sheets.
#[derive(Clone, Copy)]
pub struct Directions {
    pub address: u64,
    pub set: vk::DescriptorSet,
    pub dynamic_offset: u32,
}

impl Chunk {
    pub fn new(span: Span, number: usize, set: vk::DescriptorSet) -> Chunk {
        span.words().iter().for_each(|word| word.store(0, Relaxed));
        let chunk = Chunk { span, first_number: number * CHUNK_SHEETS, set };
        for index in 0..CHUNK_SHEETS {
            for (word, half) in halves(chunk.directions(index).address).into_iter().enumerate() {
                chunk.sheet(index).word(sheet::OWN_ADDRESS, word).store(half, Relaxed);
            }
        }
        chunk
    }

    pub fn directions(&self, index: usize) -> Directions {
        let bytes = index * sheet::WORDS * size_of::<u32>();
        Directions {
            address: self.span.address + bytes as u64,
            set: self.set,
            dynamic_offset: (self.span.offset + bytes) as u32,
        }
    }

    pub fn sheet(&self, index: usize) -> Sheet<'_> {
        let words = &self.span.words()[index * sheet::WORDS..][..sheet::WORDS];
        Sheet { entries: words.as_chunks().0, number: self.first_number + index }
    }

    /// Makes every sheet one that records nothing. Shaders still read their region, for which the
    /// log stands in.
    pub fn pause_for_good(&self, log_address: u64) {
        for sheet in (0..CHUNK_SHEETS).map(|index| self.sheet(index)) {
            sheet.set_addresses(log_address, log_address);
            sheet.set_paused(true);
            sheet.set_turn(log_address, Turn::default(), false);
        }
    }
}

#[derive(Clone, Copy)]
pub struct Sheet<'a> {
    entries: &'a [[AtomicU32; entry::WORDS]],
    number: usize,
}

impl Sheet<'_> {
    /// No other sheet of the device has this number.
    pub fn number(self) -> usize {
        self.number
    }

    fn word(&self, entry: u32, word: usize) -> &AtomicU32 {
        &self.entries[entry as usize][word]
    }

    fn set_addresses(self, region: u64, log: u64) {
        for (entry, address) in [(sheet::START, region), (sheet::LOG, log)] {
            for (word, half) in halves(address).into_iter().enumerate() {
                self.word(entry, word).store(half, Relaxed);
            }
        }
    }

    /// Prepares the sheet for a program that has one. `blend_constants` are the dynamic ones.
    pub fn fill(self, program: &LoadedProgram, seed: u32, extent: u32, blend_constants: [f32; 4]) {
        let Some(audit) = &program.audit else { return };
        self.set_addresses(audit.binding.region_address, audit.binding.log_address);
        self.word(sheet::START, sheet::SEED).store(seed, Relaxed);
        self.set_paused(false);
        self.set_extent(extent);
        self.set_exact_limit(program);
        self.word(sheet::LOG, sheet::CAPACITY).store(audit.log_capacity, Relaxed);
        self.word(sheet::LOG, sheet::PROGRAM).store(audit.binding.program, Relaxed);
        if let Some(history) = &audit.history {
            let [red, .., alpha] = history.blend_constants.unwrap_or(blend_constants);
            for (word, constant) in sheet::BLEND_CONSTANTS.zip([red, alpha]) {
                self.word(sheet::OWN_ADDRESS, word).store(constant.to_bits(), Relaxed);
            }
            self.set_turn(history.cells, Turn::default(), false);
        }
    }

    /// `cells` is the address of all slots' cells. `is_running` says that an earlier run may still
    /// read the sheet. That must not be taken into another history, so both runs then go without.
    pub fn set_turn(self, cells: u64, turn: Turn, is_running: bool) {
        let word = |word| self.word(sheet::HISTORY, word);
        let [low, high] = halves(cells + (turn.slot * history::WORDS * size_of::<u32>()) as u64);
        let words =
            [(history::ADDRESS, low), (history::ADDRESS + 1, high), (history::SERIAL, turn.serial)];
        let is_another = words.iter().any(|&(at, value)| word(at).load(Relaxed) != value);
        word(history::FED_BACK)
            .store(if is_running && is_another { 0 } else { turn.fed_back }, SeqCst);
        words.into_iter().for_each(|(at, value)| word(at).store(value, SeqCst));
    }

    fn set_exact_limit(self, program: &LoadedProgram) {
        let is_busy = program.audit.as_ref().is_some_and(|audit| audit.is_busy.load(Relaxed));
        let limit = if is_busy { BUSY_EXACT_LIMIT } else { entry::EXACT_LIMIT };
        self.word(sheet::INVOCATIONS, entry::KEY).store(limit, Relaxed);
    }

    pub fn set_extent(self, extent: u32) {
        self.word(sheet::LARGEST, entry::KEY).store(extent, Relaxed);
    }

    pub fn set_paused(self, is_paused: bool) {
        let ticket = if is_paused { log::PAUSED } else { TICKET + self.number as u32 };
        self.word(sheet::START, sheet::FRAME).store(ticket, Relaxed);
    }

    fn count(self, index: u32) -> u64 {
        let [exact, sampled] =
            [entry::COUNT, entry::SAMPLED].map(|word| self.word(index, word).load(Relaxed));
        u64::from(exact) + u64::from(sampled) * u64::from(entry::SAMPLED_WEIGHT)
    }

    pub fn has_counted(self) -> bool {
        self.count(sheet::INVOCATIONS) > 0
    }

    /// Hands over the figures of the invocations and of each finding, as variations of `run`.
    pub fn read(self, run: Figures, mut deliver: impl FnMut(Figures)) {
        let peak = |index| self.word(index, entry::PEAK).load(Relaxed);
        let narrow = |count: u64| u32::try_from(count).unwrap_or(u32::MAX);
        let total = self.count(sheet::INVOCATIONS);
        if total == 0 {
            return;
        }
        let per_run = |count: u64| narrow(count.div_ceil(run.runs.max(1).into()));
        let of = |index: u32, key| {
            // Two counts that are sampled apart may come out in the wrong order.
            let count = self.count(index).min(total);
            let (worst_count, worst_total) = (per_run(count), per_run(total));
            Figures { key, count, worst: peak(index), worst_count, worst_total, ..run }
        };
        deliver(Figures {
            largest: peak(sheet::LARGEST),
            non_finite: narrow(self.count(sheet::NON_FINITE).min(total)),
            unplaced: narrow(self.count(sheet::UNPLACED)),
            ..of(sheet::INVOCATIONS, 0)
        });
        for index in sheet::FINDINGS..sheet::ENTRIES {
            match self.word(index, entry::KEY).load(Relaxed) {
                0 => {}
                key => deliver(of(index, key)),
            }
        }
    }

    /// Has the next run sample other invocations.
    pub fn reseed(self) {
        let seed = self.word(sheet::START, sheet::SEED);
        seed.store(seed.load(Relaxed).wrapping_add(1), Relaxed);
    }

    /// Has the next run count from 0. This is safe only while nothing counts in the sheet.
    pub fn empty(self, program: &LoadedProgram) {
        if self.has_counted() {
            let fixed = &self.entries[sheet::INVOCATIONS as usize..=sheet::UNPLACED as usize];
            let counts = fixed.iter().flat_map(|entry| &entry[entry::COUNT..]);
            let findings = self.entries[sheet::FINDINGS as usize..].as_flattened();
            counts.chain(findings).for_each(|word| word.store(0, Relaxed));
            self.set_exact_limit(program);
        }
    }
}

fn halves(address: u64) -> [u32; 2] {
    [address as u32, (address >> 32) as u32]
}
