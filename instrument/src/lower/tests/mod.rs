//! Whatever the module and the options, the audit gives a valid module. The end-to-end tests
//! cover what it does on a driver.

mod assembled;
mod compiled;

use std::path::{Path, PathBuf};

use spirv_tools::TargetEnv;
use spirv_tools::assembler::{self, Assembler};
use spirv_tools::val::{self, Validator};
use ulpscope_trace::config::{Checks, ColorTarget, Config, Encoding, Mode, Target};
use ulpscope_trace::table::{RestartReason, Table};

use crate::blend::{Blend, Equation, Factor, Weight};
use crate::module::Module;
use crate::{Channel, DeviceLimits, Options, Rewritten, Surroundings, rewrite, rewrite_in};

fn shader_path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../shaders/audit").join(name)
}

/// Assembles SPIR-V 1.`minor`.
fn assemble(text: &str, minor: u32) -> Vec<u32> {
    let binary = assembler::create(None).assemble(text, Default::default()).unwrap();
    let mut words = binary.as_words().to_vec();
    words[1] = 0x0001_0000 | minor << 8;
    words
}

/// Validates for the oldest Vulkan that takes the module's version.
#[track_caller]
pub fn validate(words: &[u32], what: &str) {
    let target = match words[1] >> 8 & 0xff {
        0 => TargetEnv::Vulkan_1_0,
        1..=3 => TargetEnv::Vulkan_1_1,
        4 | 5 => TargetEnv::Vulkan_1_2,
        _ => TargetEnv::Vulkan_1_3,
    };
    if let Err(error) = val::create(Some(target)).validate(words, None) {
        panic!("{what}: {error}");
    }
}

/// The defaults, every option that adds code, and each check alone.
pub fn variants() -> Vec<Options> {
    let everything = Options {
        config: Config { mode: Mode::Heatmap, exhaustive: true, ..Config::default() },
        target: Target { may_hide_fragments: true, early_tests_allowed: true, ..Target::default() },
        device: DeviceLimits { float64: true, is_cpu: true, ..DeviceLimits::default() },
        ..Options::default()
    };
    let alone = (0..4).map(|on| {
        let checks = Checks { spec: on == 0, mediump: on == 1, f16: on == 2, f32: on == 3 };
        let device = DeviceLimits { is_cpu: checks.mediump, ..DeviceLimits::default() };
        Options { config: Config { checks, ..Config::default() }, device, ..Options::default() }
    });
    [Options::default(), everything].into_iter().chain(alone).collect()
}

#[track_caller]
fn audit(words: &[u32], options: &Options) -> Rewritten {
    let rewritten = rewrite(words, options).unwrap().expect("float operations");
    validate(&rewritten.words, &format!("{options:?}"));
    rewritten
}

/// Audits a module that learns its command, for each kind of narrow attachment.
#[track_caller]
fn check_with_sheets(words: &[u32]) {
    let factor = |weight, is_complement| Factor { weight, is_complement, is_negated: false };
    let mean = Equation {
        source: factor(Weight::Constant, false),
        destination: factor(Weight::SaturatedAlpha, true),
    };
    let srgb = ColorTarget { encoding: Encoding::Srgb, ..ColorTarget::RGBA8 };
    for (format, blends) in [(None, false), (Some(ColorTarget::RGBA16F), true), (Some(srgb), false)]
    {
        let target = Target { colors: format.map(|it| vec![it; 2]), ..Target::default() };
        let blend = format.filter(|_| blends).map(|format| Blend {
            location: 0,
            format,
            color: mean,
            alpha: mean,
        });
        let channel = if blends {
            Channel::Set { index: 7 }
        } else {
            Channel::SetWithoutAddresses { index: 7 }
        };
        let surroundings =
            Surroundings { channel, blends: Vec::from_iter(blend), ..Surroundings::default() };
        match rewrite_in(words, &Options { target, ..Options::default() }, &surroundings) {
            Ok(rewritten) => {
                validate(&rewritten.expect("float operations").words, &format!("{surroundings:?}"))
            }
            // Only one entry point at a time can have a sheet.
            Err(error) => assert!(Module::parse(words).unwrap().entry_points.len() > 1, "{error}"),
        }
    }
}

/// Audits a valid module in all variants, and gives the table of the default one.
#[track_caller]
fn check(words: &[u32]) -> Table {
    validate(words, "the original");
    check_with_sheets(words);
    let mut tables: Vec<_> = variants().iter().map(|options| audit(words, options).table).collect();
    tables.swap_remove(0)
}

fn restarts(table: &Table) -> Vec<RestartReason> {
    let mut reasons: Vec<_> = table.restarts.iter().map(|restart| restart.reason).collect();
    reasons.sort();
    reasons.dedup();
    reasons
}
