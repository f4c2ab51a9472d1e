//! Copies what passes write, for `compare` and for the pictures in a report.
//!
//! - [`creation`] makes the application's images and buffers fit to be copied from.
//! - [`copies`] records a copy behind a render pass or a dispatch, into the application's own command
//!   buffer. That leaves a [`Copy`] in its recording.
//! - The [ledger](crate::work::Ledger) puts it in the trace once its submission has ended.

pub mod copies;
pub mod creation;
mod thinning;

use std::sync::{Arc, Mutex};

use ash::vk;
use rustc_hash::FxHashSet;
pub use thinning::Thinning;
use ulpscope_trace::snapshot::Image;

use crate::ffi::lock;
use crate::monitor::memory::{Heap, Span};
use crate::twins::duplicates::Owned;
use crate::work::resources::Part;

/// An audit asks so many times for new pictures, of damage that began after the first ones.
const MOST_RETAKES: u32 = 16;
/// Pictures are a side job of an audit, and may take no more than this of the application's memory.
const PICTURE_BYTES: usize = 96 << 20;

pub struct Capturer {
    /// All is captured, and not only pictures.
    pub takes_all: bool,
    /// For the trace.
    pub most_bytes: usize,
    pub instance: ash::Instance,
    pub physical: vk::PhysicalDevice,
    /// The depth and the stencil of an image may be in different layouts.
    pub has_separate_layouts: bool,
    pub surface_capabilities: Option<vk::PFN_vkGetPhysicalDeviceSurfaceCapabilitiesKHR>,
    pub shelf: Arc<Mutex<Shelf>>,
}

/// What recordings share.
#[derive(Default)]
pub struct Shelf {
    heap: Heap,
    /// The bytes that recordings hold.
    taken: usize,
    /// The passes that a recording has taken a picture of, by their target and their programs.
    pictured: FxHashSet<u64>,
    retakes: u32,
}

impl Shelf {
    /// Has the next recordings take their pictures again.
    pub fn retake(&mut self) {
        if self.retakes < MOST_RETAKES && !self.pictured.is_empty() {
            self.retakes += 1;
            self.pictured.clear();
        }
    }
}

impl Capturer {
    /// What recordings may hold at a time. Several frames may be in flight.
    fn most_held(&self) -> usize {
        if self.takes_all { self.most_bytes.saturating_mul(4) } else { PICTURE_BYTES }
    }
}

/// Memory that a recording copies an image or a buffer into.
pub struct Copy {
    /// What the commands wrote, and what was copied. They differ where a pass resolves its samples.
    pub written: Part,
    pub source: Part,
    pub image: Option<Image>,
    pub bytes: usize,
    pub span: Span,
    /// An image that samples are resolved into, and its memory.
    _resolved: Vec<Owned>,
    shelf: Arc<Mutex<Shelf>>,
}

impl Drop for Copy {
    fn drop(&mut self) {
        let mut shelf = lock(&self.shelf);
        shelf.taken -= self.bytes;
        shelf.heap.give_back(self.span.clone());
    }
}
