//! Writes a trace file as the application runs.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::mem;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::format::{
    self, EXTENSION, FRAME_BYTES, HEADER_BYTES, Header, MAX_FILE_BYTES, MAX_RECORD_BYTES,
    ProgramHead, Slot, VERSION, kind,
};
use crate::layout::{Witness, entry};
use crate::model::{Device, Process, Program, ShaderHash, Trace};
use crate::snapshot::Snapshot;
use crate::work::{Addition, Figures, FrameCounts, Work};

/// Witnesses share a record up to this size, which is what a cut can cost.
const BATCH_BYTES: usize = 16 << 10;
/// What the queue of records shrinks to after a burst.
const KEPT_QUEUE_BYTES: usize = 64 << 10;

/// Figures are stored in pages of so many, and a page is rewritten when one of them changes.
const PAGE_ROWS: usize = 64;

/// Writes a whole trace into a new file in `folder`, and returns the file's path.
pub fn write(folder: &Path, trace: &Trace) -> io::Result<PathBuf> {
    let mut writer = Writer::create(folder, &trace.process)?;
    for device in &trace.devices {
        writer.add_device(device);
    }
    for shader in &trace.shaders {
        writer.add_shader(shader.hash, &shader.spirv);
    }
    for program in &trace.programs {
        writer.add_program(program);
    }
    for (index, device) in trace.devices.iter().enumerate() {
        writer.add_whole_work(index, &device.work);
        device.work.snapshots.iter().for_each(|snapshot| writer.add_snapshot(index, snapshot));
    }
    for gap in &trace.gaps {
        writer.add_gap(gap);
    }
    for authorship in &trace.authorship {
        writer.push(kind::AUTHORSHIP, json(authorship).as_bytes());
    }
    writer.flush()?;
    Ok(writer.path)
}

/// A trace file that is being written. Changes reach it at [`Writer::flush`].
pub struct Writer {
    file: File,
    path: PathBuf,
    limit: u64,
    /// Bytes in the file.
    length: u64,
    stopped: bool,
    /// Records to append.
    queue: Vec<u8>,
    /// The payload of the next record of witnesses, or of additions to the work.
    batch: Vec<u8>,
    batch_kind: u32,
    /// By device.
    pages: Vec<Vec<Page>>,
    /// The devices and pages whose figures differ from the file's.
    changed_pages: Vec<(usize, usize)>,
    /// By device.
    frames: Vec<StoredFrames>,
    shaders: HashSet<ShaderHash>,
    /// By program.
    counters: Vec<StoredCounters>,
    /// Programs whose counters differ from the file's.
    changed: Vec<usize>,
}

#[derive(Default)]
struct StoredFrames {
    counts: FrameCounts,
    /// Where the counts lie in the file, once they do.
    offset: Option<u64>,
    is_changed: bool,
}

struct Page {
    rows: Vec<[u32; Figures::WORDS]>,
    /// Where the rows lie in the file, once they do.
    offset: Option<u64>,
    is_changed: bool,
}

/// A slot keeps its place and its words only grow, so a write that is torn leaves a valid mix.
#[derive(Default)]
struct StoredCounters {
    slots: Vec<Slot>,
    /// Where the latest record's slots lie in the file, and how many it has room for.
    offset: u64,
    room: usize,
}

impl Writer {
    /// Makes the folder if need be, and in it a file whose name no other has.
    pub fn create(folder: &Path, process: &Process) -> io::Result<Writer> {
        fs::create_dir_all(folder)?;
        let (file, path) = create_unique(folder, process)?;
        let header = Header { version: VERSION, stopped: false, length: HEADER_BYTES as u64 };
        let mut writer = Writer {
            file,
            path,
            limit: MAX_FILE_BYTES,
            length: 0,
            stopped: false,
            queue: header.encode(),
            batch: Vec::new(),
            batch_kind: kind::WITNESSES,
            pages: Vec::new(),
            changed_pages: Vec::new(),
            frames: Vec::new(),
            shaders: HashSet::new(),
            counters: Vec::new(),
            changed: Vec::new(),
        };
        writer.push(kind::PROCESS, json(process).as_bytes());
        Ok(writer)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Lowers the size at which the file stops growing.
    pub fn limit_to(&mut self, bytes: u64) {
        self.limit = self.limit.min(bytes);
    }

    /// Returns the device's index.
    pub fn add_device(&mut self, device: &Device) -> usize {
        self.push(kind::DEVICE, json(device).as_bytes());
        self.pages.push(Vec::new());
        self.frames.push(StoredFrames::default());
        self.pages.len() - 1
    }

    pub fn set_extent(&mut self, device: usize, extent: [u32; 2]) {
        self.push(kind::EXTENT, &binary(&(device, extent)));
    }

    /// Stores a shader, unless the file has it already.
    pub fn add_shader(&mut self, hash: ShaderHash, spirv: &[u32]) {
        if self.shaders.insert(hash) {
            let mut payload = hash.0.to_le_bytes().to_vec();
            // A module that is too large to store is too large to audit: its hash is enough.
            if size_of_val(spirv) < MAX_RECORD_BYTES - payload.len() {
                payload.extend(format::bytes_of(spirv));
            }
            self.push(kind::SHADER, &payload);
        }
    }

    /// Returns the program's index. Its device and its shader have to be added first.
    pub fn add_program(&mut self, program: &Program) -> usize {
        let Program { device, shader, stage, .. } = *program;
        let head = ProgramHead {
            device,
            shader,
            stage,
            entry_point: program.entry_point.clone(),
            target: program.target.clone(),
            status: program.status.clone(),
        };
        self.push(kind::PROGRAM, &binary(&(json(&head), &program.table)));
        let index = self.counters.len();
        self.counters.push(StoredCounters::default());
        program.names.iter().for_each(|name| self.add_name(index, name));
        program.witnesses.iter().for_each(|witness| self.add_witness(index, witness));
        self.set_counters(index, &program.counters);
        index
    }

    pub fn add_name(&mut self, program: usize, name: &str) {
        self.push(kind::NAME, &binary(&(program, name)));
    }

    pub fn add_witness(&mut self, program: usize, witness: &Witness) {
        self.add_to_batch(kind::WITNESSES, &(program, witness));
    }

    /// What an addition names has to be added before it.
    pub fn add_work(&mut self, device: usize, addition: &Addition) {
        self.add_to_batch(kind::WORK, &(device, addition));
    }

    /// Its commands and its resource have to be added first.
    pub fn add_snapshot(&mut self, device: usize, snapshot: &Snapshot) {
        self.push_batch();
        self.push(kind::SNAPSHOT, &[&binary(&(device, snapshot))[..], &snapshot.bytes].concat());
    }

    /// Replaces one row of a device's figures. Its command has to be added first.
    pub fn set_figures(&mut self, device: usize, row: usize, figures: &Figures) {
        let Some(pages) = self.pages.get_mut(device) else { return };
        let blank =
            || Page { rows: vec![[0; Figures::WORDS]; PAGE_ROWS], offset: None, is_changed: false };
        pages.resize_with(pages.len().max(row / PAGE_ROWS + 1), blank);
        let page = &mut pages[row / PAGE_ROWS];
        let words = figures.encode();
        let differs = mem::replace(&mut page.rows[row % PAGE_ROWS], words) != words;
        if differs && !mem::replace(&mut page.is_changed, true) {
            self.changed_pages.push((device, row / PAGE_ROWS));
        }
    }

    pub fn set_frames(&mut self, device: usize, counts: FrameCounts) {
        if let Some(stored) = self.frames.get_mut(device) {
            stored.is_changed |= mem::replace(&mut stored.counts, counts) != counts;
        }
    }

    fn add_whole_work(&mut self, device: usize, work: &Work) {
        self.set_frames(device, work.frames);
        let additions = (work.labels.iter().cloned().map(Addition::Label))
            .chain(work.resources.iter().cloned().map(Addition::Resource))
            .chain(work.commands.iter().cloned().map(Addition::Command))
            .chain(work.flows.iter().copied().map(Addition::Flow));
        additions.for_each(|addition| self.add_work(device, &addition));
        work.figures
            .iter()
            .enumerate()
            .for_each(|(row, figures)| self.set_figures(device, row, figures));
    }

    fn add_to_batch(&mut self, kind: u32, value: &impl Serialize) {
        if kind != self.batch_kind || self.batch.len() >= BATCH_BYTES {
            self.push_batch();
        }
        self.batch_kind = kind;
        self.batch = postcard::to_extend(value, mem::take(&mut self.batch)).unwrap_or_default();
    }

    /// Replaces the copy of a program's region.
    pub fn set_counters(&mut self, program: usize, region: &[u32]) {
        if self.counters.get_mut(program).is_some_and(|stored| stored.update(region)) {
            self.changed.push(program);
        }
    }

    /// Fills a zeroed region with the counters that were last set.
    pub fn restore_counters(&self, program: usize, region: &mut [u32]) {
        if let Some(stored) = self.counters.get(program) {
            format::scatter(&stored.slots, region);
        }
    }

    /// Says, in a sentence for the report, what was lost.
    pub fn add_gap(&mut self, sentence: &str) {
        self.push(kind::GAP, sentence.as_bytes());
    }

    /// Hands all changes to the operating system, so that they outlive the process.
    ///
    /// It fails at most once. The file is then marked as incomplete, and changes no more.
    pub fn flush(&mut self) -> io::Result<()> {
        self.push_batch();
        let result = if self.stopped { Ok(()) } else { self.write_changes() };
        self.changed.clear();
        self.changed_pages.clear();
        self.queue.clear();
        self.queue.shrink_to(KEPT_QUEUE_BYTES);
        if result.is_err() {
            self.stopped = true;
            // The header has its room already. If this fails too, the file reads as cut.
            let _ = self.write_header();
        }
        result
    }

    fn write_changes(&mut self) -> io::Result<()> {
        for program in mem::take(&mut self.changed) {
            self.write_counters(program)?;
        }
        for (device, page) in mem::take(&mut self.changed_pages) {
            self.write_page(device, page)?;
        }
        for device in 0..self.frames.len() {
            if mem::take(&mut self.frames[device].is_changed) {
                let StoredFrames { counts: FrameCounts { seen, audited, forced }, offset, .. } =
                    self.frames[device];
                self.frames[device].offset = Some(self.write_in_place(
                    kind::FRAMES,
                    device,
                    offset,
                    &[seen, audited, forced],
                )?);
            }
        }
        if self.queue.is_empty() {
            return Ok(());
        }
        self.write_at(self.length, &self.queue)?;
        self.length += self.queue.len() as u64;
        self.write_header()
    }

    /// In place, or in a new record of twice the room: the file follows sites, and not time.
    fn write_counters(&mut self, program: usize) -> io::Result<()> {
        let stored = &self.counters[program];
        let slots = format::bytes_of(stored.slots.as_flattened());
        if stored.slots.len() <= stored.room {
            // A record that is still queued was made from these same slots.
            let queued = stored.offset >= self.length;
            return if queued { Ok(()) } else { self.write_at(stored.offset, &slots) };
        }
        let stored = &mut self.counters[program];
        let mut payload = (program as u32).to_le_bytes().to_vec();
        stored.room = stored.slots.len().next_power_of_two();
        stored.offset = self.length + (self.queue.len() + FRAME_BYTES + payload.len()) as u64;
        let size = payload.len() + stored.room * size_of::<Slot>();
        payload.extend(slots);
        payload.resize(size, 0);
        self.push(kind::COUNTERS, &payload);
        Ok(())
    }

    fn write_page(&mut self, device: usize, index: usize) -> io::Result<()> {
        let page = &mut self.pages[device][index];
        page.is_changed = false;
        let (rows, offset) = (page.rows.concat(), page.offset);
        self.pages[device][index].offset =
            Some(self.write_in_place(kind::FIGURES, device, offset, &rows)?);
        Ok(())
    }

    /// Overwrites the words of a device's record, or adds the record if it has no `offset` yet. Gives
    /// where the words lie.
    fn write_in_place(
        &mut self,
        kind: u32,
        device: usize,
        offset: Option<u64>,
        words: &[u32],
    ) -> io::Result<u64> {
        let (number, bytes) = ((device as u32).to_le_bytes(), format::bytes_of(words));
        if let Some(offset) = offset {
            return self.write_at(offset, &bytes).map(|()| offset);
        }
        let offset = self.length + (self.queue.len() + FRAME_BYTES + number.len()) as u64;
        self.push(kind, &[&number[..], &bytes].concat());
        Ok(offset)
    }

    fn write_header(&self) -> io::Result<()> {
        let header = Header { version: VERSION, stopped: self.stopped, length: self.length };
        self.write_at(0, &header.encode())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let fitting = self.limit.saturating_sub(offset).min(bytes.len() as u64) as usize;
        let mut file = &self.file;
        file.seek(SeekFrom::Start(offset))?;
        file.write_all(&bytes[..fitting])?;
        if fitting < bytes.len() {
            let message = format!("it has reached the limit of {} bytes", self.limit);
            return Err(io::Error::new(io::ErrorKind::FileTooLarge, message));
        }
        Ok(())
    }

    fn push_batch(&mut self) {
        if !self.batch.is_empty() {
            let batch = mem::take(&mut self.batch);
            self.push(self.batch_kind, &batch);
        }
    }

    /// Records are padded to whole words, so that no counter straddles two pages.
    fn push(&mut self, kind: u32, payload: &[u8]) {
        let frame = [payload.len() as u32, kind, format::checksum(kind, payload)];
        self.queue.extend(format::bytes_of(&frame));
        self.queue.extend(payload);
        self.queue.resize(self.queue.len().next_multiple_of(4), 0);
    }
}

impl StoredCounters {
    /// Returns whether anything changed.
    fn update(&mut self, region: &[u32]) -> bool {
        let (entries, rest) = region.as_chunks::<{ entry::WORDS }>();
        let mut entries = entries.to_vec();
        if !rest.is_empty() {
            entries.push(std::array::from_fn(|word| rest.get(word).copied().unwrap_or(0)));
        }
        let mut changed = false;
        for [number, words @ ..] in &mut self.slots {
            let latest = entries.get_mut(*number as usize - 1).map(mem::take).unwrap_or_default();
            changed |= mem::replace(words, latest) != latest;
        }
        let known = self.slots.len();
        let fresh = (1..).zip(entries).filter(|(_, words)| *words != [0; entry::WORDS]);
        self.slots.extend(fresh.map(|(number, [a, b, c, d])| [number, a, b, c, d]));
        changed || self.slots.len() > known
    }
}

fn create_unique(folder: &Path, process: &Process) -> io::Result<(File, PathBuf)> {
    let program = Path::new(&process.executable).file_name().unwrap_or("trace".as_ref());
    let plain = |c: char| if c.is_ascii_alphanumeric() || "-_".contains(c) { c } else { '_' };
    let program: String = program.to_string_lossy().chars().map(plain).take(64).collect();
    let mut suffix = String::new();
    let mut attempt = 1u64;
    loop {
        let path = folder.join(format!("{program}-{}{suffix}.{EXTENSION}", process.pid));
        match File::create_new(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => attempt += 1,
            result => return Ok((result?, path)),
        }
        suffix = format!("-{attempt}");
    }
}

// Neither encoder can fail on these types: they have no maps, and their lengths are known.
fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

fn binary(value: &impl Serialize) -> Vec<u8> {
    postcard::to_stdvec(value).unwrap_or_default()
}
