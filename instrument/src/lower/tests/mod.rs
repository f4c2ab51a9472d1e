//! Whatever the module and the options, the audit gives a valid module. The end-to-end tests
//! cover what it does on a driver.

mod assembled;
mod compiled;

use std::path::{Path, PathBuf};

use spirv_tools::TargetEnv;
use spirv_tools::assembler::{self, Assembler};
use spirv_tools::val::{self, Validator};
use ulpscope_trace::config::{Checks, Config, Mode, Target};
use ulpscope_trace::table::{RestartReason, Table};

use crate::{DeviceLimits, Options, Rewritten, rewrite};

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

/// Audits a valid module in all variants, and gives the table of the default one.
#[track_caller]
fn check(words: &[u32]) -> Table {
    validate(words, "the original");
    let mut tables: Vec<_> = variants().iter().map(|options| audit(words, options).table).collect();
    tables.swap_remove(0)
}

fn restarts(table: &Table) -> Vec<RestartReason> {
    let mut reasons: Vec<_> = table.restarts.iter().map(|restart| restart.reason).collect();
    reasons.sort();
    reasons.dedup();
    reasons
}
