//! The `--mode` and `--set` options, which several commands share.

use std::ffi::OsString;

use anyhow::Result;
use ulpscope_settings::{Settings, Sources, assignment};

pub const MODES: [&str; 6] = ["audit", "emulate", "highp", "strict", "heatmap", "plain"];

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// What to do with the shaders [default: audit]
    #[arg(long, value_parser = MODES)]
    mode: Option<String>,
    #[command(flatten)]
    assignments: Assignments,
}

#[derive(clap::Args, Default)]
#[group(skip)]
pub struct Assignments {
    /// Change a setting of the layer; may be repeated
    #[arg(long, value_name = "NAME=VALUE")]
    set: Vec<String>,
}

impl Args {
    /// The mode as one more setting.
    pub fn assignments(self) -> Assignments {
        let mode = self.mode.map(|mode| format!("mode={mode}"));
        Assignments { set: self.assignments.set.into_iter().chain(mode).collect() }
    }
}

impl Assignments {
    /// The environment variables that carry these options to the layer.
    pub fn variables(&self) -> Result<Vec<(OsString, OsString)>> {
        let variable = |text: &String| {
            let (name, value) = assignment(text)?;
            Ok((name.into(), value.into()))
        };
        self.set.iter().map(variable).collect()
    }

    /// The settings that the layer will have when these options are applied on top of `sources`.
    pub fn over(&self, mut sources: Sources) -> Result<Settings> {
        let variables = self.variables()?;
        sources.environment.retain(|(name, _)| variables.iter().all(|(set, _)| set != name));
        sources.environment.extend(variables);
        // Mistakes in the other sources are ignored here, because the layer reports them itself.
        Ok(Settings::load(&sources).0)
    }
}
