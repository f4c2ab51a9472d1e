//! A device's debug buffer, and the way from there to the trace.
//!
//! The buffer has one *log*, a ring of *witnesses*: records of the values that a single invocation
//! saw. It also has one *region* of counters for each program, and one *sheet* of counters for each
//! stage of each recorded command, and the *cells* of the histories of stored values.

mod answers;
mod buffers;
mod courier;
mod gpu;
mod homes;
pub mod memory;
mod mirror;
mod region;
mod ring;
pub mod sheets;
mod submissions;
mod timeline;

use std::collections::hash_map::Entry;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::Duration;

pub use answers::Answer;
use answers::Answers;
use ash::prelude::VkResult;
use ash::vk;
pub use buffers::Buffers;
use courier::Courier;
pub use gpu::Gpu;
use homes::Home;
use memory::Heap;
use region::Region;
use ring::Ring;
use rustc_hash::{FxHashMap, FxHashSet};
use sheets::{CHUNK_SHEETS, Chunk, Directions};
pub use timeline::Submission;
use timeline::{Horizon, Timeline};
use ulpscope_instrument::{Binding, Channel};
use ulpscope_settings::Settings;
use ulpscope_trace::layout::{self, Witness};
use ulpscope_trace::table::Table;

use crate::catalog::{Catalog, ProgramId};
use crate::pipelines::Audit;
use crate::recorder::Recorder;
use crate::work::{Ledger, histories};

/// Where memory is short, the log shrinks down to this many records.
const MIN_CAPACITY: u32 = 1024;
/// Witnesses go to the file in batches of this many, however many the log holds.
const BATCH: usize = 4096;
/// How long `vkDestroyDevice` may wait for our last fences. The application's work has finished by
/// then, so they should signal almost at once.
const PATIENCE: Duration = Duration::from_secs(2);
/// How long a call may wait for results that are being captured.
const CAPTURE_PATIENCE: Duration = Duration::from_millis(250);

pub struct Monitor {
    recorder: Arc<Recorder>,
    settings: Arc<Settings>,
    /// The log of witnesses. It is allocated when the first audited program needs it.
    ring: Option<Ring>,
    heap: Heap,
    regions: FxHashMap<ProgramId, Region>,
    /// Regions without users, each with the last submission that may write to it.
    retiring: FxHashMap<ProgramId, u64>,
    /// The number of chunks of sheets that have been made.
    chunks: usize,
    /// Sheets that record nothing, for commands that find no memory for their own.
    paused: Option<Chunk>,
    cells: Option<u64>,
    ledger: Ledger,
    timeline: Timeline,
    courier: Courier,
    pub answers: Answers,
    is_lost: bool,
    /// Everything up to this submission is in the trace.
    read_up_to: u64,
    /// The latest submission whose frame the `frames` setting selects, and the number of that
    /// frame.
    last_selected: (u64, u32),
    gpu: Gpu,
    /// Owns the memory that the fields above point into. Fields are dropped in order, so this one
    /// comes last.
    pub buffers: Buffers,
}

impl Monitor {
    pub fn new(
        gpu: Gpu,
        buffers: Buffers,
        ledger: Ledger,
        recorder: Arc<Recorder>,
        settings: Arc<Settings>,
    ) -> Monitor {
        Monitor {
            recorder,
            settings,
            ring: None,
            heap: Heap::default(),
            regions: FxHashMap::default(),
            retiring: FxHashMap::default(),
            chunks: 0,
            paused: None,
            cells: None,
            ledger,
            timeline: Timeline::default(),
            courier: Courier::new(),
            answers: Answers::default(),
            is_lost: false,
            read_up_to: 0,
            last_selected: (0, 0),
            gpu,
            buffers,
        }
    }

    /// Adds a user to a program's region, and allocates the region if need be. A program whose
    /// region was freed earlier continues from the counts in the trace.
    pub fn acquire(
        &mut self,
        id: ProgramId,
        table: &Table,
        channel: Channel,
        catalog: &Catalog,
    ) -> VkResult<Audit> {
        let (log_address, log_capacity) = self.log()?;
        if self.paused.is_none() {
            let chunk = self.allocate_chunk()?;
            chunk.pause_for_good(log_address);
            self.paused = Some(chunk);
        }
        let region = match self.regions.entry(id) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let layout = layout::Region::of(table);
                let span = self.heap.take(layout.words(), |words| {
                    self.buffers.allocate(words, self.buffers.counters)
                })?;
                let mut counters = vec![0; layout.words()];
                if let Some(index) = catalog.index(id) {
                    self.recorder.write(|writer| writer.restore_counters(index, &mut counters));
                }
                entry.insert(Region::new(span, layout, &counters))
            }
        };
        let binding = Binding { log_address, region_address: region.address(), program: id.0 };
        let audit = Audit {
            channel,
            binding,
            log_capacity,
            is_busy: region.is_busy.clone(),
            history: None,
        };
        self.retain(&[id]);
        Ok(audit)
    }

    /// The address of the cells of all histories. They are allocated for the first program that asks.
    pub fn cells(&mut self) -> VkResult<u64> {
        let cells = match self.cells {
            Some(address) => address,
            None => {
                self.buffers
                    .allocate(histories::SLOTS * layout::history::WORDS, self.buffers.counters)?
                    .address
            }
        };
        Ok(*self.cells.insert(cells))
    }

    fn allocate_chunk(&mut self) -> VkResult<Chunk> {
        let words = CHUNK_SHEETS * layout::sheet::WORDS;
        let span =
            self.heap.take(words, |words| self.buffers.allocate(words, self.buffers.counters))?;
        let set = self.buffers.set_for(&span)?;
        let chunk = Chunk::new(span, self.chunks, set);
        self.chunks += 1;
        Ok(chunk)
    }

    pub fn new_chunk(&mut self) -> Option<Chunk> {
        let gap =
            |error: &_| format!("Some commands were not audited, for lack of memory ({error:?}).");
        self.allocate_chunk().inspect_err(|error| self.recorder.gap(&gap(error))).ok()
    }

    pub fn paused_sheets(&self) -> Option<Directions> {
        self.paused.as_ref().map(|chunk| chunk.directions(0))
    }

    pub fn label_queue(&mut self, queue: vk::Queue, text: Option<&str>) {
        self.ledger.label_queue(queue, text);
    }

    pub fn add_swapchain(&mut self, catalog: &Catalog) {
        self.ledger.add_swapchain(catalog);
    }

    /// The address and the capacity of the log.
    fn log(&mut self) -> VkResult<(u64, u32)> {
        let mut capacity = Ring::capacity_within(self.settings.buffer_bytes());
        loop {
            if let Some(ring) = &self.ring {
                return Ok((ring.address(), ring.capacity));
            }
            match self.buffers.allocate(Ring::words(capacity), Home::Shared) {
                Ok(span) => {
                    tracing::debug!("the log holds {capacity} witnesses");
                    let first_ticket = RandomState::new().hash_one(span.address) as u32;
                    self.ring = Some(Ring::new(span, capacity, first_ticket));
                }
                Err(_) if capacity > MIN_CAPACITY => capacity /= 2,
                Err(error) => return Err(error),
            }
        }
    }

    /// Adds a user to those of `programs` that have a region.
    pub fn retain(&mut self, programs: &[ProgramId]) {
        for id in programs {
            if let Some(region) = self.regions.get_mut(id) {
                region.users += 1;
                self.retiring.remove(id);
            }
        }
    }

    /// Takes a user away. A region is freed once all work that was in flight has been read.
    pub fn release(&mut self, programs: &[ProgramId], catalog: &Catalog) {
        for &id in programs {
            if let Some(region) = self.regions.get_mut(&id) {
                region.users -= 1;
                if region.users == 0 {
                    self.retiring.insert(id, self.timeline.latest());
                }
            }
        }
        self.read_back(catalog);
    }

    /// Puts in the trace whatever the GPU has written so far.
    pub fn read_back(&mut self, catalog: &Catalog) {
        if self.read_up_to < self.timeline.latest() {
            let horizon = self.poll();
            self.read(horizon, catalog);
        }
        let (regions, heap, read_up_to) = (&mut self.regions, &mut self.heap, self.read_up_to);
        for (id, _) in self.retiring.extract_if(|_, &mut submission| submission <= read_up_to) {
            regions.remove(&id).into_iter().for_each(|region| heap.give_back(region.into_span()));
        }
    }

    /// The application may end, or overwrite a copy, as soon as it has seen its work finish. That can
    /// be a moment before our own fence signals.
    fn poll(&mut self) -> Horizon {
        if self.ledger.snapshots.as_ref().is_some_and(|it| it.has_to_wait()) {
            self.gpu.wait(&self.timeline.pending_fences(), CAPTURE_PATIENCE);
        }
        self.timeline.poll(&self.gpu)
    }

    /// The driver has said that the device is lost, no later than in `frame`.
    pub fn lose(&mut self, frame: u32, catalog: &Catalog) {
        self.note_loss(frame, catalog);
        self.read_back(catalog);
    }

    fn note_loss(&mut self, frame: u32, catalog: &Catalog) {
        if std::mem::replace(&mut self.is_lost, true) {
            return;
        }
        self.ledger.enter(catalog);
        let place = self
            .ledger
            .place_of_loss(self.buffers.counters == Home::Shared)
            .unwrap_or_else(|| format!("in frame {frame}"));
        self.recorder.gap(&format!(
            "The device was lost {place}, and nothing after that was audited. If the audit's cost has \
             caused a timeout, audit less at a time with the `every`, `labels` or `shaders` setting."
        ));
    }

    /// The last read, when the device is destroyed.
    pub fn finish(&mut self, catalog: &Catalog) {
        self.gpu.wait(&self.timeline.pending_fences(), PATIENCE);
        self.read_back(catalog);
    }

    /// Copies new witnesses and changed counters to the trace. It also reads what seems to be still
    /// running, because the application's fence may signal before ours does.
    fn read(&mut self, horizon: Horizon, catalog: &Catalog) {
        // One of our own fences may be the first to tell.
        if self.gpu.is_lost() {
            self.note_loss(self.last_selected.1, catalog);
        }
        let running: FxHashSet<_> = self.timeline.running().collect();
        self.courier.receive(&running, (&mut self.gpu, &self.buffers));
        self.ledger.enter(catalog);
        // A witness names its command by a sheet, so it is read before that sheet can be reused.
        let (witnessed, lost) = self.read_witnesses(horizon, catalog);
        self.regions.values_mut().for_each(Region::forget_unsettled);
        self.ledger.collect(&running, catalog, |id, count, is_settled| {
            self.regions
                .get_mut(&id)
                .into_iter()
                .for_each(|it| it.add_invocations(count, is_settled));
        });
        let changed = (self.regions.iter_mut())
            .filter(|(id, region)| lost || witnessed.contains(id) || region.has_changed())
            .filter_map(|(&id, region)| Some((catalog.index(id)?, region.copy())));
        self.recorder.write(|writer| {
            changed.for_each(|(index, counters)| writer.set_counters(index, &counters));
            self.ledger.write(writer, catalog.device());
            if let Some(snapshots) = &mut self.ledger.snapshots {
                snapshots
                    .collect(&running, |snapshot| writer.add_snapshot(catalog.device(), snapshot));
            }
        });
        self.ledger.gaps().for_each(|gap| self.recorder.gap(&gap));
        if lost {
            self.recorder.gap(
                "The witness buffer was full, so some results were not checked and some findings \
                 may have no example. Raise the `buffer_size` setting.",
            );
        }
        self.read_up_to = horizon.finished;
    }

    /// Returns the programs that had a witness, and whether any was lost.
    fn read_witnesses(
        &mut self,
        horizon: Horizon,
        catalog: &Catalog,
    ) -> (FxHashSet<ProgramId>, bool) {
        let mut witnessed = FxHashSet::default();
        let Some(ring) = self.ring.as_mut().filter(|ring| ring.has_news()) else {
            return (witnessed, false);
        };
        // Witnesses name commands, which have to be in the trace before them.
        self.recorder.write(|writer| self.ledger.write(writer, catalog.device()));
        let write = |batch: &mut Vec<(usize, Witness)>| {
            self.recorder.write(|writer| {
                batch.iter().for_each(|(index, witness)| writer.add_witness(*index, witness));
            });
            batch.clear();
        };
        let mut batch = Vec::new();
        let lost = ring.drain(horizon, |id, mut witness| {
            self.ledger.place(&mut witness);
            witnessed.insert(ProgramId(id));
            batch.extend(catalog.index(ProgramId(id)).map(|index| (index, witness)));
            if batch.len() == BATCH {
                write(&mut batch);
            }
        });
        write(&mut batch);
        (witnessed, lost)
    }
}
