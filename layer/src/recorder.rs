//! The trace file of this process, which all its devices share.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::{env, process};

use ulpscope_trace::Writer;
use ulpscope_trace::model::Process;

use crate::ffi::lock;
use crate::platform;

/// Files stay open to the end: a sandbox may not let the process open one later.
static RECORDERS: Mutex<Vec<Arc<Recorder>>> = Mutex::new(Vec::new());

pub struct Recorder {
    folder: PathBuf,
    /// A forked child inherits the recorder, and must leave its parent's file alone.
    pid: u32,
    writer: Option<Mutex<Writer>>,
    gaps: Mutex<HashSet<String>>,
}

impl Recorder {
    pub fn for_folder(folder: &Path) -> Arc<Recorder> {
        let pid = process::id();
        let mut recorders = lock(&RECORDERS);
        if let Some(open) = recorders.iter().find(|open| open.pid == pid && open.folder == folder) {
            return open.clone();
        }
        let writer = create_writer(folder, pid).map(Mutex::new);
        let recorder =
            Arc::new(Recorder { folder: folder.into(), pid, writer, gaps: <_>::default() });
        // Write the header now, so that the file is a readable trace even if no device is created.
        recorder.write(|_| ());
        recorders.push(recorder.clone());
        recorder
    }

    pub fn is_open(&self) -> bool {
        self.writer.is_some()
    }

    /// Runs `changes` and puts them in the file. `None` if there is no file.
    pub fn write<T>(&self, changes: impl FnOnce(&mut Writer) -> T) -> Option<T> {
        let mut writer = lock(self.writer.as_ref().filter(|_| self.pid == process::id())?);
        let result = changes(&mut writer);
        if let Err(error) = writer.flush() {
            tracing::warn!("the trace {} ends here: {error}", writer.path().display());
        }
        Some(result)
    }

    /// Says once, on standard error and in the trace, what the audit misses.
    pub fn gap(&self, sentence: &str) {
        if lock(&self.gaps).insert(sentence.into()) {
            tracing::warn!("{sentence}");
            self.write(|writer| writer.add_gap(sentence));
        }
    }
}

fn create_writer(folder: &Path, pid: u32) -> Option<Writer> {
    let process = Process {
        executable: env::current_exe().unwrap_or_default().display().to_string(),
        pid,
        layer_version: env!("CARGO_PKG_VERSION").into(),
    };
    match Writer::create(folder, &process) {
        Ok(mut writer) => {
            writer.limit_to(platform::file_size_limit());
            tracing::info!("writing the trace {}", writer.path().display());
            Some(writer)
        }
        Err(error) => {
            let folder = folder.display();
            tracing::warn!("cannot write a trace to {folder}: {error}; nothing will be recorded");
            None
        }
    }
}
