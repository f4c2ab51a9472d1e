//! What a device ran: which commands, under which labels, on which images and buffers.
//!
//! Recording has to be cheap, so a [`Recording`](crate::commands::Recording) holds only handles.
//! They get their meaning here, once the recording has been submitted and the application waits.
//!
//! - [`Resources`] and [`Descriptors`] say what a handle stands for.
//! - [`Ledger`] goes through a submission, finds each command's place in the trace, and adds what
//!   the command counted to its figures.

pub mod descriptors;
mod figures;
mod flows;
pub mod histories;
mod identity;
pub mod labels;
mod ledger;
pub mod resources;
pub mod runs;
pub mod set_layouts;
pub mod updates;

use std::sync::{Mutex, MutexGuard};

pub use descriptors::Descriptors;
pub use ledger::{Ledger, Submitted};
pub use resources::{Reference, Resources};
use ulpscope_trace::work::MAX_TEXT_BYTES;

use crate::ffi;

/// The application's objects. Whoever needs both locks takes the one of the descriptors first.
#[derive(Default)]
pub struct Inventory {
    descriptors: Mutex<Descriptors>,
    resources: Mutex<Resources>,
}

impl Inventory {
    pub fn descriptors(&self) -> MutexGuard<'_, Descriptors> {
        ffi::lock(&self.descriptors)
    }

    pub fn resources(&self) -> MutexGuard<'_, Resources> {
        ffi::lock(&self.resources)
    }
}

/// Cuts a label or a name to the length that a trace keeps.
pub fn shortened(text: &str) -> &str {
    let end = (0..=MAX_TEXT_BYTES.min(text.len())).rfind(|&end| text.is_char_boundary(end));
    &text[..end.unwrap_or(0)]
}
