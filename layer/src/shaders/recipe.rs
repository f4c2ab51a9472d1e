//! How to make a shader's module again. A rewritten module is many times as large as its original, and
//! most twins are compiled late or never, so a twin keeps this in its place.

use std::sync::Arc;

use ash::prelude::VkResult;
use ash::vk;
use ulpscope_instrument::{Binding, Options, Surroundings};
use ulpscope_trace::model::{Stage, Status};

use super::{Source, rewrite};
use crate::catalog::Identity;
use crate::device::Device;

type Way = (Arc<(Options, Surroundings)>, Binding);

pub struct Recipe {
    source: Arc<Source>,
    entry_point: (Stage, String),
    /// `None` for a shader that stays as it is.
    way: Option<Way>,
}

impl Recipe {
    pub(super) fn new(
        source: Arc<Source>,
        entry_point: (Stage, String),
        way: Option<Way>,
    ) -> Recipe {
        Recipe { source, entry_point, way }
    }

    pub fn is_rewritten(&self) -> bool {
        self.way.is_some()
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
