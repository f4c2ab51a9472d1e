//! Audits a device with no application.
//!
//! - [`ProbeRequest`] says what to run, and [`ProbeRequest::run`] gives a [`Report`].
//! - [`catalogue`] lists the operations, and [`inputs`] gives their operands.
//! - [`kernel`] makes a compute shader of one and runs it; [`accuracy`] judges the results.
//! - [`behaviour`] finds out what the device does where the rules leave it a choice.

mod accuracy;
mod behaviour;
mod catalogue;
mod inputs;
mod kernel;
mod shader;
mod shape;
mod text;

use anyhow::{Context, Result, ensure};
use indicatif::ProgressBar;
use serde::Serialize;
use ulpscope_headless::Gpu;
use ulpscope_intervals::{Format, Op, Rules};

/// The types that a shader can compute in.
pub const TYPES: [Format; 4] = [Format::F32, Format::F16, Format::F64, Format::Mediump];

pub struct ProbeRequest {
    pub rules: Rules,
    /// The types to probe. An empty list means all that the device has.
    pub types: Vec<Format>,
    /// The operations to probe. An empty list means all of them.
    pub operations: Vec<Op>,
    /// Seeded operand sets for each operation that is not run on every input.
    pub samples: u32,
    pub seed: u64,
}

#[derive(Serialize)]
pub struct Report {
    schema: u32,
    device: Device,
    rules: &'static str,
    samples: u32,
    seed: u64,
    operations: Vec<accuracy::Row>,
    behaviour: Vec<behaviour::Behaviour>,
    /// The types that the device lacks.
    not_probed: Vec<&'static str>,
}

#[derive(Serialize)]
struct Device {
    name: String,
    driver: String,
    api_version: String,
}

impl ProbeRequest {
    pub fn run(&self, gpu: &Gpu, progress: &ProgressBar) -> Result<Report> {
        let info = gpu.info();
        let is_present = |format: Format| match format {
            Format::F16 => info.float16,
            Format::F64 => info.float64,
            _ => true,
        };
        for &format in &self.types {
            ensure!(is_present(format), "{} has no {format} arithmetic", info.name);
        }
        let asked = TYPES.into_iter().filter(|ty| self.types.is_empty() || self.types.contains(ty));
        let (types, lacking): (Vec<_>, Vec<_>) = asked.partition(|&format| is_present(format));
        let probes = self.probes(&types, is_present)?;

        progress.set_length(probes.len() as u64);
        let measure = |probe: &catalogue::Probe| {
            let name = format!("{} {}", probe.format, probe.name());
            progress.set_message(name.clone());
            let inputs = inputs::of(probe, self.samples, self.seed);
            let row = accuracy::measure(gpu, probe, self.rules, &inputs);
            progress.inc(1);
            row.with_context(|| format!("cannot probe {name}"))
        };
        let operations = probes.iter().map(measure).collect::<Result<_>>()?;
        let behaviour = types.iter().map(|&format| behaviour::observe(gpu, format));
        Ok(Report {
            schema: 1,
            device: Device {
                name: info.name.clone(),
                driver: info.driver.clone(),
                api_version: info.api_version.clone(),
            },
            rules: self.rules.name(),
            samples: self.samples,
            seed: self.seed,
            operations,
            behaviour: behaviour.collect::<Result<_>>()?,
            not_probed: lacking.into_iter().map(Format::name).collect(),
        })
    }

    fn probes(
        &self,
        types: &[Format],
        is_present: impl Fn(Format) -> bool,
    ) -> Result<Vec<catalogue::Probe>> {
        let mut probes: Vec<_> =
            types.iter().flat_map(|&ty| catalogue::of(ty, self.rules)).collect();
        probes.retain(|probe| {
            probe.source().is_none_or(&is_present)
                && (self.operations.is_empty() || self.operations.contains(&probe.op))
        });
        for op in &self.operations {
            let is_probed = probes.iter().any(|probe| probe.op == *op);
            ensure!(is_probed, "the probe has no instruction for {op} in the types to be probed");
        }
        Ok(probes)
    }
}
