//! Reads trace files. A file that is cut or damaged opens up to its last whole record.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use crate::consistency::{
    addition_holds, counters_hold, figures_hold, snapshot_holds, table_holds, witness_holds,
};
use crate::format::{
    self, EXTENSION, FRAME_BYTES, HEADER_BYTES, Header, MAGIC, MAX_FILE_BYTES, MAX_RECORD_BYTES,
    ProgramHead, Slot, VERSION, kind,
};
use crate::layout::{Region, Witness, entry};
use crate::model::{Program, Shader, ShaderHash, Status, Trace};
use crate::snapshot::Snapshot;
use crate::table::Table;
use crate::version_1::{TableV1, WitnessV1};
use crate::work::{Addition, Figures, FrameCounts};

/// Why a path gives no trace.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ReadError {
    #[error("{} does not exist", .0.display())]
    Missing(PathBuf),
    #[error("cannot read {}: {}", .0.display(), .1)]
    Unreadable(PathBuf, io::Error),
    #[error("{} is empty: nothing was traced, or the disk was full", .0.display())]
    Empty(PathBuf),
    #[error("{} holds no ulpscope trace: no Vulkan device was created under the layer", .0.display())]
    NoTraces(PathBuf),
    #[error("{} is not an ulpscope trace", .0.display())]
    Foreign(PathBuf),
    #[error("{} has trace format {}, and this ulpscope reads up to {VERSION}", .0.display(), .1)]
    Newer(PathBuf, u32),
    #[error("{} is over the limit of {} GiB for a trace", .0.display(), MAX_FILE_BYTES >> 30)]
    TooLarge(PathBuf),
}

/// Reads a trace file, or each trace in a folder. The result is never empty.
///
/// Where only some files of a folder can be read, the others become gaps of the first.
pub fn read(path: &Path) -> Result<Vec<Trace>, ReadError> {
    let (mut traces, mut errors) = (Vec::new(), Vec::new());
    for file in files(path)? {
        match read_file(&file) {
            Ok(trace) => traces.push(trace),
            Err(error) => errors.push(error),
        }
    }
    let Some(first) = traces.first_mut() else {
        return Err(errors.into_iter().next().unwrap_or(ReadError::NoTraces(path.into())));
    };
    first.gaps.extend(errors.iter().map(|error| format!("A file was left out: {error}.")));
    Ok(traces)
}

/// The trace files in a folder, sorted by name; or the path itself, if it is no folder.
pub fn files(path: &Path) -> Result<Vec<PathBuf>, ReadError> {
    let failed = |error| unreadable(path, error);
    if !fs::metadata(path).map_err(failed)?.is_dir() {
        return Ok(vec![path.into()]);
    }
    let entries = fs::read_dir(path).map_err(failed)?.map(|entry| Ok(entry?.path()));
    let mut files: Vec<_> = entries.collect::<io::Result<_>>().map_err(failed)?;
    files.retain(|file| file.is_file() && looks_like_trace(file));
    files.sort();
    Ok(files)
}

fn looks_like_trace(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == EXTENSION)
        || File::open(path)
            .and_then(|mut file| take(&mut file, MAGIC.len()))
            .is_ok_and(|s| s == MAGIC)
}

/// Reads one trace file.
///
/// Every index in the result is in range: a program's device and shader, and the sites, sinks,
/// segments, checks and values that its table, tallies and witnesses name, and all that a device's
/// work names, other than the command of a witness. Word offsets into the
/// SPIR-V, and the SPIR-V itself, are not checked.
pub fn read_file(path: &Path) -> Result<Trace, ReadError> {
    let failed = |error| unreadable(path, error);
    let file = File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    let mut input = BufReader::new(file).take(MAX_FILE_BYTES);
    let start = take(&mut input, HEADER_BYTES).map_err(failed)?;
    if start.is_empty() {
        return Err(ReadError::Empty(path.into()));
    }
    if !MAGIC.starts_with(&start[..start.len().min(MAGIC.len())]) {
        return Err(ReadError::Foreign(path.into()));
    }
    let mut loader = Loader::default();
    let ending = match Header::decode(&start) {
        None => Ending::Cut,
        Some(Header { version, .. }) if version > VERSION => {
            return Err(ReadError::Newer(path.into(), version));
        }
        Some(_) if size > MAX_FILE_BYTES => return Err(ReadError::TooLarge(path.into())),
        Some(header) => loader.load(&mut input, &header).map_err(failed)?,
    };
    loader.check_figures(matches!(ending, Ending::Whole));
    let name = path.file_name().unwrap_or(path.as_os_str()).display();
    let gap = ending.problem().map(|problem| {
        format!("The trace {name} {problem}; it was read up to its last whole record.")
    });
    loader.trace.gaps.extend(gap);
    if loader.has_nonsense {
        loader.trace.gaps.push(format!("Some results in {name} are damaged and were left out."));
    }
    Ok(loader.trace)
}

fn unreadable(path: &Path, error: io::Error) -> ReadError {
    match error.kind() {
        io::ErrorKind::NotFound => ReadError::Missing(path.into()),
        _ => ReadError::Unreadable(path.into(), error),
    }
}

/// Up to `count` bytes. Memory follows what is there, and not what a damaged length claims.
fn take(input: &mut impl Read, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(count.min(1 << 20));
    input.take(count as u64).read_to_end(&mut bytes)?;
    Ok(bytes)
}

enum Ending {
    Whole,
    Cut,
    Stopped,
    Damaged(u64),
}

impl Ending {
    fn problem(&self) -> Option<String> {
        match self {
            Ending::Whole => None,
            Ending::Cut => Some("is cut short".into()),
            Ending::Stopped => {
                Some("is incomplete, because the disk was full or a size limit was reached".into())
            }
            Ending::Damaged(at) => Some(format!("is damaged at byte {at}")),
        }
    }
}

#[derive(Default)]
struct Loader {
    version: u32,
    trace: Trace,
    shaders: HashSet<ShaderHash>,
    /// Results were dropped because they name what their table does not have. A shader of the
    /// application's that writes out of bounds can cause that, and must not cost the whole file.
    has_nonsense: bool,
}

impl Loader {
    fn load(&mut self, input: &mut impl Read, header: &Header) -> io::Result<Ending> {
        self.version = header.version;
        let short = if header.stopped { Ending::Stopped } else { Ending::Cut };
        let mut at = HEADER_BYTES as u64;
        loop {
            let frame = take(input, FRAME_BYTES)?;
            let [length, kind, checksum] = format::words_of(&frame)[..] else {
                let whole = frame.is_empty() && at >= header.length && !header.stopped;
                return Ok(if whole { Ending::Whole } else { short });
            };
            let length = length as usize;
            if length > MAX_RECORD_BYTES {
                return Ok(Ending::Damaged(at));
            }
            let padded = take(input, length.next_multiple_of(4))?;
            if padded.len() < length.next_multiple_of(4) {
                return Ok(short);
            }
            let payload = &padded[..length];
            if format::checksum(kind, payload) != checksum || self.apply(kind, payload).is_none() {
                return Ok(Ending::Damaged(at));
            }
            at += (FRAME_BYTES + padded.len()) as u64;
        }
    }

    /// `None` if the record makes no sense.
    fn apply(&mut self, kind: u32, payload: &[u8]) -> Option<()> {
        let trace = &mut self.trace;
        match kind {
            kind::PROCESS => trace.process = serde_json::from_slice(payload).ok()?,
            kind::DEVICE => trace.devices.push(serde_json::from_slice(payload).ok()?),
            kind::EXTENT => {
                let (device, extent): (usize, _) = postcard::from_bytes(payload).ok()?;
                trace.devices.get_mut(device)?.extent = extent;
            }
            kind::SHADER => {
                let (hash, spirv) = payload.split_first_chunk()?;
                let hash = ShaderHash(u64::from_le_bytes(*hash));
                self.shaders.insert(hash);
                trace.shaders.push(Shader { hash, spirv: format::words_of(spirv) });
            }
            kind::PROGRAM => self.add_program(payload)?,
            kind::NAME => {
                let (program, name): (usize, _) = postcard::from_bytes(payload).ok()?;
                trace.programs.get_mut(program)?.names.push(name);
            }
            kind::COUNTERS => self.set_counters(&format::words_of(payload))?,
            kind::WITNESSES => self.add_witnesses(payload)?,
            kind::WORK => self.add_work(payload)?,
            kind::FIGURES => self.add_figures(&format::words_of(payload))?,
            kind::FRAMES => {
                let [device, seen, audited, forced] = format::words_of(payload)[..] else {
                    return None;
                };
                trace.devices.get_mut(device as usize)?.work.frames =
                    FrameCounts { seen, audited, forced };
            }
            kind::SNAPSHOT => {
                let ((device, snapshot), bytes): ((usize, Snapshot), _) =
                    postcard::take_from_bytes(payload).ok()?;
                let (work, snapshot) = (
                    &mut trace.devices.get_mut(device)?.work,
                    Snapshot { bytes: bytes.into(), ..snapshot },
                );
                snapshot_holds(&snapshot, work).then(|| work.snapshots.push(snapshot))?;
            }
            kind::AUTHORSHIP => trace.authorship.push(serde_json::from_slice(payload).ok()?),
            kind::GAP => trace.gaps.push(String::from_utf8_lossy(payload).into()),
            _ => {}
        }
        Some(())
    }

    /// Reads a value as this file's version stores it, and gives the bytes after it.
    fn decode<'a, Old, New>(&self, bytes: &'a [u8]) -> Option<(New, &'a [u8])>
    where
        Old: DeserializeOwned + Into<New>,
        New: DeserializeOwned,
    {
        if self.version < 2 {
            postcard::take_from_bytes::<Old>(bytes).ok().map(|(old, rest)| (old.into(), rest))
        } else {
            postcard::take_from_bytes(bytes).ok()
        }
    }

    fn add_program(&mut self, payload: &[u8]) -> Option<()> {
        let (head, rest): (&str, _) = postcard::take_from_bytes(payload).ok()?;
        let (table, _) = self.decode::<TableV1, Table>(rest)?;
        let ProgramHead { device, shader, stage, entry_point, target, status } =
            serde_json::from_str(head).ok()?;
        if device >= self.trace.devices.len() || !self.shaders.contains(&shader) {
            return None;
        }
        let (status, table) = match table_holds(&table) {
            true => (status, table),
            false => (Status::Skipped("its table of sites is damaged".into()), Table::default()),
        };
        let blank = Program::default();
        self.trace.programs.push(Program {
            device,
            shader,
            stage,
            entry_point,
            target,
            status,
            table,
            ..blank
        });
        Some(())
    }

    fn set_counters(&mut self, payload: &[u32]) -> Option<()> {
        let (&program, slots) = payload.split_first()?;
        let program = self.trace.programs.get_mut(program as usize)?;
        let slots: &[Slot] = slots.as_chunks().0;
        let entries = slots.iter().map(|slot| slot[0] as usize).max().unwrap_or(0);
        let room = Region::of(&program.table).words() / entry::WORDS;
        let mut words = vec![0; entries.min(room) * entry::WORDS];
        format::scatter(slots, &mut words);
        if entries <= room && counters_hold(&words, &program.table) {
            program.counters = words;
        } else {
            self.has_nonsense = true;
        }
        Some(())
    }

    fn add_work(&mut self, mut payload: &[u8]) -> Option<()> {
        while !payload.is_empty() {
            let ((device, addition), rest): ((usize, Addition), _) =
                postcard::take_from_bytes(payload).ok()?;
            let work = &mut self.trace.devices.get_mut(device)?.work;
            match addition_holds(&addition, work, self.trace.programs.len()).then_some(addition)? {
                Addition::Label(text) => work.labels.push(text),
                Addition::Resource(resource) => work.resources.push(resource),
                Addition::Command(command) => work.commands.push(command),
                Addition::Flow(flow) => work.flows.push(flow),
                Addition::Guiltiest(command, run) => {
                    work.commands[command as usize].guiltiest = Some(run)
                }
            }
            payload = rest;
        }
        Some(())
    }

    fn add_figures(&mut self, payload: &[u32]) -> Option<()> {
        let (&device, rows) = payload.split_first()?;
        let figures = rows.as_chunks().0.iter().copied().filter_map(Figures::decode);
        self.trace.devices.get_mut(device as usize)?.work.figures.extend(figures);
        Some(())
    }

    /// A page of figures changes in place, so it may name commands that come later in the file.
    fn check_figures(&mut self, is_whole: bool) {
        let Trace { devices, programs, .. } = &mut self.trace;
        for work in devices.iter_mut().map(|device| &mut device.work) {
            let (before, commands) = (work.figures.len(), work.commands.len());
            work.figures.retain(|figures| figures_hold(figures, commands, programs));
            self.has_nonsense |= is_whole && work.figures.len() < before;
        }
    }

    fn add_witnesses(&mut self, mut payload: &[u8]) -> Option<()> {
        while !payload.is_empty() {
            let (program, rest): (usize, _) = postcard::take_from_bytes(payload).ok()?;
            let (witness, rest) = self.decode::<WitnessV1, Witness>(rest)?;
            let program = self.trace.programs.get_mut(program)?;
            if witness_holds(&witness, &program.table) {
                program.witnesses.push(witness);
            } else {
                self.has_nonsense = true;
            }
            payload = rest;
        }
        Some(())
    }
}
