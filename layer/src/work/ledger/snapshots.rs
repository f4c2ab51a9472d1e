//! Takes the copies of a [capture](crate::capture) from their submission to the trace.

use std::sync::{Arc, Mutex};

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::snapshot::{Image, Snapshot, Writer};

use crate::capture::{Capturer, Copy, Shelf, Thinning};
use crate::ffi::lock;

/// The longer side of a picture, and the most pictures in a trace.
const PICTURE_SIDE: u32 = 320;
const MOST_PICTURES: usize = 64;

/// A copy whose submission has not been seen to end.
struct Due {
    submission: u64,
    /// It has no bytes yet.
    snapshot: Snapshot,
    copy: Arc<Copy>,
}

pub struct Snapshots {
    takes_all: bool,
    most_bytes: usize,
    shelf: Arc<Mutex<Shelf>>,
    /// By where a part starts: who has written it since its last copy.
    writers: FxHashMap<(u64, u64), Vec<Writer>>,
    due: Vec<Due>,
    /// The last copy of a submission shows where it all led. So those have half the budget to themselves.
    thinnings: [Thinning; 2],
    pub has_thinned: bool,
    /// The draws that have done damage, and whether the trace has a picture of each.
    guilty: FxHashMap<u32, bool>,
    pictures: usize,
}

impl Snapshots {
    pub fn new(capturer: &Capturer) -> Snapshots {
        let (writers, due, thinnings, has_thinned, guilty, pictures) = Default::default();
        let (takes_all, most_bytes, shelf) =
            (capturer.takes_all, capturer.most_bytes, capturer.shelf.clone());
        Snapshots {
            takes_all,
            most_bytes,
            shelf,
            writers,
            due,
            thinnings,
            has_thinned,
            guilty,
            pictures,
        }
    }

    pub fn note_writer(&mut self, start: (u64, u64), writer: Writer) {
        self.writers.entry(start).or_default().push(writer);
    }

    /// A copy that no selected command has written is dropped.
    pub fn note_copy(
        &mut self,
        copy: &Arc<Copy>,
        submission: u64,
        frame: u32,
        resource: impl FnOnce() -> u32,
    ) {
        if let Some(writers) = self.writers.remove(&copy.written.start()) {
            let (resource, image) = (resource(), copy.image.clone());
            let snapshot = Snapshot { frame, writers, resource, image, bytes: Vec::new() };
            self.due.push(Due { submission, snapshot, copy: copy.clone() });
        }
    }

    pub fn end_submission(&mut self) {
        self.writers.clear();
    }

    pub fn note_guilty_draw(&mut self, command: u32) {
        self.guilty.entry(command).or_default();
    }

    /// Whether a copy could be overwritten or lost, unless the layer waits for it.
    pub fn has_to_wait(&self) -> bool {
        self.takes_all && !self.due.is_empty()
    }

    /// Hands over the snapshots that are worth keeping, of the submissions that have ended.
    pub fn collect(&mut self, running: &FxHashSet<u64>, mut keep: impl FnMut(&Snapshot)) {
        let ended = Vec::from_iter(self.due.extract_if(.., |it| !running.contains(&it.submission)));
        for (index, Due { submission, snapshot, copy }) in ended.iter().enumerate() {
            let whole = || Snapshot { bytes: copy.span.bytes(copy.bytes), ..snapshot.clone() };
            if self.takes_all {
                let is_last =
                    ended.get(index + 1).is_none_or(|next| next.submission != *submission);
                match self.thinnings[usize::from(is_last)].keeps(copy.bytes, self.most_bytes / 2) {
                    true => keep(&whole()),
                    false => self.has_thinned = true,
                }
            } else if self.is_wanted_picture(snapshot) {
                keep(&shrunk(whole()));
            }
        }
        if self.due.is_empty() && self.guilty.values().any(|is_pictured| !is_pictured) {
            lock(&self.shelf).retake();
        }
    }

    fn is_wanted_picture(&mut self, snapshot: &Snapshot) -> bool {
        let mut is_wanted = false;
        for writer in &snapshot.writers {
            let is_pictured = self.guilty.get_mut(&writer.command);
            is_wanted |= is_pictured.is_some_and(|it| !std::mem::replace(it, true));
        }
        self.pictures += usize::from(is_wanted);
        is_wanted && self.pictures <= MOST_PICTURES
    }
}

/// Every so many texels of the first layer.
fn shrunk(snapshot: Snapshot) -> Snapshot {
    let Some(image) = snapshot.image.clone() else { return snapshot };
    let ([width, height], rows) = (image.extent, image.size[1]);
    let texel = snapshot.bytes.len() / (width as usize * rows as usize);
    let step = width.max(height).div_ceil(PICTURE_SIDE);
    let kept =
        snapshot.bytes.chunks(width as usize * texel).take(height as usize).step_by(step as usize);
    let bytes =
        kept.flat_map(|row| row.chunks(texel).step_by(step as usize)).flatten().copied().collect();
    let size = [width, height].map(|side| side.div_ceil(step));
    Snapshot { bytes, image: Some(Image { size, ..image }), ..snapshot }
}
