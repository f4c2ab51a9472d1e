//! Puts each program in the trace once, however often the application makes it.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use ulpscope_instrument::blend::Blend;
use ulpscope_trace::config::Target;
use ulpscope_trace::model::{Program, ShaderHash, Stage, Status};
use ulpscope_trace::relay::Relay;
use ulpscope_trace::table::Table;

use crate::recorder::Recorder;

/// The most names that are kept for one program. An application may put the frame number in a name,
/// and the trace must not grow with every frame.
const MAX_NAMES: usize = 16;

/// A device's number for a program. The GPU writes it into each record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ProgramId(pub u32);

/// What makes two programs the same, on one device with its settings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Identity {
    pub shader: ShaderHash,
    pub stage: Stage,
    pub entry_point: String,
    pub target: Target,
    pub blends: Vec<Blend>,
    pub relay: Option<Relay>,
    pub status: Status,
}

#[derive(Default)]
struct Entry {
    /// The program's index in the trace. It gets one when the driver has accepted it.
    index: Option<usize>,
    names: Vec<String>,
}

pub struct Catalog {
    recorder: Arc<Recorder>,
    /// The device's index in the trace.
    device: usize,
    ids: FxHashMap<Identity, ProgramId>,
    entries: Vec<Entry>,
}

impl Catalog {
    pub fn new(recorder: Arc<Recorder>, device: usize) -> Catalog {
        Catalog { recorder, device, ids: FxHashMap::default(), entries: Vec::new() }
    }

    /// The device's index in the trace.
    pub fn device(&self) -> usize {
        self.device
    }

    pub fn id(&mut self, identity: &Identity) -> ProgramId {
        *self.ids.entry(identity.clone()).or_insert_with(|| {
            self.entries.push(Entry::default());
            ProgramId(self.entries.len() as u32 - 1)
        })
    }

    /// The program's index in the trace.
    pub fn index(&self, id: ProgramId) -> Option<usize> {
        self.entries.get(id.0 as usize)?.index
    }

    /// Writes a program and its shader to the trace, unless they are there.
    pub fn record(&mut self, identity: Identity, spirv: &[u32], table: Table) -> ProgramId {
        let id = self.id(&identity);
        if self.index(id).is_none() {
            let Identity { shader, stage, entry_point, target, status, .. } = identity;
            tracing::info!("{} shader {shader}: {status:?}", stage.name());
            let (device, blank) = (self.device, Program::default());
            let program =
                Program { device, shader, stage, entry_point, target, status, table, ..blank };
            self.entries[id.0 as usize].index = self.recorder.write(|writer| {
                writer.add_shader(shader, spirv);
                writer.add_program(&program)
            });
        }
        id
    }

    pub fn add_name(&mut self, id: ProgramId, name: &str) {
        let Some(Entry { index: Some(index), names }) = self.entries.get_mut(id.0 as usize) else {
            return;
        };
        if names.len() < MAX_NAMES && !names.iter().any(|known| known == name) {
            names.push(name.into());
            self.recorder.write(|writer| writer.add_name(*index, name));
        }
    }

    /// The shaders of those among `programs` that a filter has left out.
    pub fn filtered_shaders(&self, programs: &[ProgramId]) -> Vec<ShaderHash> {
        let chosen = self.ids.iter().filter(|(identity, id)| {
            matches!(identity.status, Status::Filtered(_)) && programs.contains(id)
        });
        chosen.map(|(identity, _)| identity.shader).collect()
    }

    pub fn set_extent(&self, extent: [u32; 2]) {
        self.recorder.write(|writer| writer.set_extent(self.device, extent));
    }
}
