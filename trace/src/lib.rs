//! The ulpscope trace format, and the record layout that GPU and host share.
//!
//! - [`model::Trace`] is what one process recorded: devices, shaders and [`model::Program`]s.
//! - [`read`] opens a trace file or a folder of them, and a [`Writer`] makes one.
//! - [`config::Config`] and [`config::Target`] say how a program was rewritten, and for what.
//! - [`table::Table`] lists a program's sites, sinks and segments.
//! - [`relay::Relay`] says how shadows get from one stage to the next.
//! - [`storage::Storage`] says how a store is held to the format that it goes to.
//! - [`work::Work`] is the draws and dispatches of a device, and what they read and wrote.
//! - [`snapshot::Snapshot`] is a copy of an image or a buffer that they wrote.
//! - [`layout`] gives every word of the debug buffer its meaning.
#![forbid(unsafe_code)]

pub mod config;
mod consistency;
mod excuse;
mod format;
pub mod layout;
pub mod model;
mod reader;
pub mod relay;
pub mod snapshot;
pub mod storage;
pub mod table;
mod version_1;
pub mod work;
mod writer;

pub use excuse::Excuse;
pub use format::MAX_FILE_BYTES;
pub use reader::{ReadError, files, read, read_file};
pub use writer::{Writer, write};
