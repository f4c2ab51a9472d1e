//! Searches for the precision that each declaration needs, by running the program again and again.
//!
//! [`fix`] and [`tune`] are two plans for one [`Search`]. Its state is a `project::Choice`: the
//! places that are raised, among those that are narrow or are being lowered.
//!
//! - `holders`, `texts` and `reading` find the places in a module and in its source.
//! - `project` has all the shaders, and `ties` the places that go together.
//! - `build` makes the shaders of a choice: with a compiler, or else by `prediction`.
//! - `audit` digests a run, and `blame` leads from its findings to places.
//! - `search` raises places, and `prune` drops those that are not needed.
//! - `regions` says what may be lowered, and where that pays.
//! - `outcome` and `text` write the result.

mod audit;
mod blame;
mod build;
mod fix;
mod holders;
mod outcome;
mod prediction;
mod project;
mod prune;
mod reading;
mod regions;
mod search;
mod text;
mod texts;
mod ties;
mod tune;

use std::path::PathBuf;

use anyhow::Result;
use audit::Conditions;
use outcome::Goal;
pub use outcome::Outcome;
use search::{Search, Stopped};
use ulpscope_trace::config::Config;

use crate::launch::Launcher;

pub struct Task {
    pub launcher: Launcher,
    pub config: Config,
    pub folder: PathBuf,
    pub max_runs: u32,
    /// With one, it tunes. Without, it fixes.
    pub margin: Option<f32>,
}

pub fn run(Task { launcher, config, folder, max_runs, margin }: Task) -> Result<Outcome> {
    let (gpu, thresholds) = (config.gpu, config.thresholds);
    let usual = Conditions {
        rounding: gpu.rounding,
        subnormals: gpu.subnormals,
        largest: None,
        thresholds,
    };
    let models = margin.map(|margin| tune::conditions(usual, margin, gpu.largest()));
    let goal = margin
        .zip(models.clone())
        .map_or(Goal::Fix, |(margin, models)| Goal::Tune { margin, models });
    let mut search = Search::new(launcher, goal, folder, max_runs, usual);
    let ended = match models {
        Some(models) => tune::tune(&mut search, &models),
        None => fix::fix(&mut search),
    };
    let build = search.project.build(&search.choice);
    let outcome =
        search.save(&build, ended.as_ref().err().map(|error| format!("{error:#}")).as_deref());
    match ended {
        Err(error) if !error.is::<Stopped>() => Err(error),
        _ => outcome,
    }
}
