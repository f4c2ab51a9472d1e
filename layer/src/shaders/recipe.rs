//! How to make a shader's module again. A rewritten module is many times as large as its original, and
//! most twins are compiled late or never, so a twin keeps this in its place.

use std::sync::{Arc, OnceLock};

use ash::prelude::VkResult;
use ash::vk;
use ulpscope_instrument::{Binding, Options, Surroundings};
use ulpscope_trace::model::{Stage, Status};

use super::{Prepared, Request, Room, Source, rewrite};
use crate::catalog::Identity;
use crate::device::Device;
use crate::pipelines::LoadedProgram;

type Way = (Arc<(Options, Surroundings)>, Binding);

/// A hopeful shader with late tests. It is prepared when a draw first needs it, and its region then
/// lasts as long as the device.
struct Late {
    request: Request,
    room: Room,
    made: OnceLock<(Recipe, LoadedProgram)>,
}

#[derive(Clone)]
pub struct Recipe {
    source: Arc<Source>,
    entry_point: (Stage, String),
    /// `None` for a shader that stays as it is.
    way: Option<Way>,
    late: Option<Arc<Late>>,
}

impl Recipe {
    pub(super) fn new(
        source: Arc<Source>,
        entry_point: (Stage, String),
        way: Option<Way>,
        late: Option<(Request, Room)>,
    ) -> Recipe {
        let late =
            late.map(|(request, room)| Arc::new(Late { request, room, made: OnceLock::new() }));
        Recipe { source, entry_point, way, late }
    }

    /// What takes its place in a draw that drops samples, if it is hopeful.
    pub fn with_late_tests(&self, device: &Device) -> Option<&(Recipe, LoadedProgram)> {
        let Late { request, room, made } = self.late.as_deref()?;
        Some(made.get_or_init(|| {
            let prepared = Prepared::new(device, request.clone(), *room);
            (prepared.recipe(), prepared.commit())
        }))
    }

    pub fn is_rewritten(&self) -> bool {
        self.way.is_some() || self.source.replaces.is_some()
    }

    /// A rewrite gives the same module every time.
    pub fn words(&self) -> VkResult<Vec<u32>> {
        let Some((way, binding)) = &self.way else { return Ok(self.source.words.clone()) };
        let rewritten = rewrite::rewrite(&self.source.words, &way.0, &way.1).ok().flatten();
        let mut rewritten = rewritten.ok_or(vk::Result::ERROR_UNKNOWN)?;
        rewritten.bind(*binding);
        Ok(rewritten.words)
    }

    pub fn record_refusal(&self, device: &Device, result: vk::Result) {
        if self.is_rewritten() {
            let ((stage, entry_point), status) =
                (self.entry_point.clone(), Status::Skipped(refusal(result)));
            let identity = Identity {
                shader: self.source.hash,
                stage,
                entry_point,
                status,
                ..Identity::default()
            };
            device.programs().catalog.record(identity, &self.source.words, <_>::default());
        }
    }
}

pub(super) fn refusal(result: vk::Result) -> String {
    format!("the driver refused the rewritten module ({result:?})")
}
