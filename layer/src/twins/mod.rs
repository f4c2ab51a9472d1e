//! The application gets its plain pipelines and shader objects. The frames that are audited bind a
//! *twin* of each, which has the rewritten shaders, so that all other frames cost next to nothing.
//!
//! - A [`Twin`] is compiled when it is first needed. Until then it has a [`copy`] of its create info,
//!   and [`duplicates`] of the objects that the application may destroy in the meantime.
//! - [`Schedule`] says which commands get a twin.
//! - [`Worker`](crate::worker::Worker) compiles those that no frame has to wait for.

pub mod copy;
pub mod duplicates;
mod schedule;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use ash::prelude::VkResult;
use ash::vk;
use duplicates::{Duplicates, Owned};
pub use schedule::{Candidate, Choice, Outlook, Schedule};

use crate::device::Device;
use crate::pipelines::LoadedProgram;
use crate::shaders::{self, Recipe};

/// What a device with twins has.
pub struct Twins {
    pub schedule: Schedule,
    pub duplicates: Duplicates,
}

/// What a twin is made from, beside its create info. `None` stands for the application's own module
/// or library, which only a twin that is compiled at once can use.
pub struct Parts {
    /// For each stage, whether it is rewritten or not.
    pub modules: Vec<Option<Vec<u32>>>,
    pub libraries: Vec<Option<vk::Pipeline>>,
}

type Compile = Arc<dyn Fn(Parts) -> VkResult<Owned> + Send + Sync>;

pub struct Twin {
    compiled: OnceLock<VkResult<Owned>>,
    late: OnceLock<Option<Arc<Twin>>>,
    shaders: Vec<Option<Recipe>>,
    /// They outlive `compiled`, since fields are dropped in order.
    libraries: Vec<Option<Arc<Twin>>>,
    /// `None` for one that was compiled at once.
    compile: Option<Compile>,
    is_queued: AtomicBool,
    is_given_up: AtomicBool,
}

impl Twin {
    /// `kept` is what `compile` relies on. It lives as long as the twin, since some drivers go on
    /// using a layout.
    pub fn later(
        shaders: Vec<Option<Recipe>>,
        libraries: Vec<Option<Arc<Twin>>>,
        kept: impl Send + Sync + 'static,
        compile: impl Fn(Parts) -> VkResult<Owned> + Send + Sync + 'static,
    ) -> Twin {
        let compile = move |parts| {
            let _kept = &kept;
            compile(parts)
        };
        Twin { compile: Some(Arc::new(compile)), ..Twin::blank(shaders, libraries) }
    }

    /// For a create info that cannot be copied.
    pub fn now(
        shaders: Vec<Option<Recipe>>,
        libraries: Vec<Option<Arc<Twin>>>,
        compile: impl FnOnce(Parts) -> VkResult<Owned>,
    ) -> Twin {
        let twin = Twin::blank(shaders, libraries);
        twin.compiled.get_or_init(|| twin.parts().and_then(compile));
        twin
    }

    fn blank(shaders: Vec<Option<Recipe>>, libraries: Vec<Option<Arc<Twin>>>) -> Twin {
        let (compile, compiled, late, is_queued, is_given_up) = Default::default();
        Twin { compile, compiled, late, shaders, libraries, is_queued, is_given_up }
    }

    /// The fragment program for draws that [drop samples](crate::pipelines::coverage), if it has a
    /// hopeful one.
    pub fn late_program(&self, device: &Device) -> Option<&LoadedProgram> {
        let own = self.shaders.iter().flatten().find_map(|it| Some(&it.with_late_tests(device)?.1));
        own.or_else(|| self.libraries.iter().flatten().find_map(|it| it.late_program(device)))
    }

    /// The twin for such draws. `None` if its create info could not be kept.
    pub fn with_late_tests(self: &Arc<Twin>, device: &Device) -> Option<Arc<Twin>> {
        if self.late_program(device).is_none() {
            return Some(self.clone());
        }
        let make = || {
            let late = |it: &Recipe| it.with_late_tests(device).map_or(it, |late| &late.0).clone();
            let shaders = self.shaders.iter().map(|it| it.as_ref().map(late)).collect();
            let libraries =
                self.libraries.iter().map(|it| it.as_ref()?.with_late_tests(device).map(Some));
            let blank = Twin::blank(shaders, libraries.collect::<Option<_>>()?);
            Some(Arc::new(Twin { compile: Some(self.compile.clone()?), ..blank }))
        };
        self.late.get_or_init(make).clone()
    }

    /// Whether it differs from what the application has. One that does not is only a part of others.
    pub fn is_rewritten(&self) -> bool {
        self.shaders.iter().flatten().any(Recipe::is_rewritten)
            || self.libraries.iter().flatten().any(|it| it.is_rewritten())
    }

    fn parts(&self) -> VkResult<Parts> {
        let modules = self.shaders.iter().map(|it| it.as_ref().map(Recipe::words).transpose());
        let libraries = self
            .libraries
            .iter()
            .map(|it| it.as_ref().map(|it| Ok(it.compiled()?.handle())).transpose());
        Ok(Parts {
            modules: modules.collect::<VkResult<_>>()?,
            libraries: libraries.collect::<VkResult<_>>()?,
        })
    }

    /// Waits if another thread is compiling it.
    fn compiled(&self) -> VkResult<&Owned> {
        let compile = || {
            let compile = self.compile.as_deref()?;
            Some(self.parts().and_then(compile))
        };
        // A thread that records commands may have too little stack for a compiler.
        let contained =
            || shaders::contained(compile).flatten().unwrap_or(Err(vk::Result::ERROR_UNKNOWN));
        self.compiled.get_or_init(contained).as_ref().map_err(|&error| error)
    }

    /// `None` if the driver refuses it. Its shaders are then reported as skipped.
    pub fn raw_handle(&self, device: &Device) -> Option<u64> {
        self.compiled()
            .inspect_err(|&error| self.give_up(device, error))
            .ok()
            .map(|owned| owned.raw)
    }

    fn give_up(&self, device: &Device, error: vk::Result) {
        if !self.is_given_up.swap(true, Relaxed) {
            self.shaders.iter().flatten().for_each(|shader| shader.record_refusal(device, error));
            self.libraries.iter().flatten().for_each(|library| library.give_up(device, error));
        }
    }

    /// Has it compiled on another thread, unless it is destroyed before that.
    pub fn prepare(self: &Arc<Twin>, device: &Device) {
        if self.compiled.get().is_none() && !self.is_queued.swap(true, Relaxed) {
            let twin = Arc::downgrade(self);
            device
                .compiler
                .worker
                .add(move || _ = twin.upgrade().map(|twin| twin.compiled().is_ok()));
        }
    }
}
