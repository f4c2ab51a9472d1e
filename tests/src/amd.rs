//! Compiles shaders for an AMD GPU with RADV, which needs no GPU for that. Nothing is run.

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::sync::LazyLock;

use ulpscope_faulty_driver::{DISCRETE, MODULE_LOG};
use ulpscope_instrument::module::Module;
use ulpscope_trace::model::Stage;

use crate::{Driver, Run, c_client, finish_wrapped, glsl};

const SPIRV_MAGIC: u32 = 0x0723_0203;

static CLIENT: LazyLock<PathBuf> = LazyLock::new(|| c_client::build("gpu_statistics"));

/// The compiler's statistics for a fragment or compute shader on a Radeon RX 6800 (navi21).
#[derive(Clone, Copy, Debug)]
pub struct Compiled {
    pub registers: u64,
    /// How many subgroups one SIMD can hold at a time.
    pub waves: u64,
    pub scratch_bytes: u64,
    /// An estimate of the cycles for each subgroup.
    pub cycles: u64,
}

impl Compiled {
    /// Of the last pipeline that a run gives to a discrete GPU.
    pub fn of(run: Run) -> Compiled {
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("modules");
        finish_wrapped(run.env(DISCRETE, "1").env(MODULE_LOG, &log), Driver::Lavapipe);
        let bytes = fs::read(log).unwrap();
        let words = Vec::from_iter(bytes.as_chunks().0.iter().map(|&it| u32::from_le_bytes(it)));
        let modules = Vec::from_iter(words.chunk_by(|_, &next| next != SPIRV_MAGIC));
        let files = [Stage::Compute, Stage::Fragment, Stage::Vertex].map(|stage| {
            let is_of_stage =
                |words: &&&[u32]| Module::parse(words).unwrap().entry_points[0].stage == stage;
            let (module, file) =
                (modules.iter().rfind(is_of_stage)?, folder.path().join(stage.name()));
            fs::write(&file, glsl::bytes(module)).unwrap();
            Some(file)
        });
        let manifest = Driver::Lavapipe.manifest().to_string_lossy().replace("lvp_", "radeon_");
        let variables = [("VK_ICD_FILENAMES", &*manifest), ("RADV_FORCE_FAMILY", "navi21")];
        let mut client = Command::new(&*CLIENT);
        client.env_clear().envs(variables).env("NODEVICE_SELECT", "1");
        let ended = client.args(files.iter().flatten()).output().unwrap();
        assert!(ended.status.success(), "{}", String::from_utf8_lossy(&ended.stderr));
        let printed = String::from_utf8(ended.stdout).unwrap();
        let figure = |name: &str| {
            let value = printed.lines().find_map(|it| it.strip_prefix(name)?.strip_prefix('='));
            value.expect(name).parse().unwrap()
        };
        Compiled {
            registers: figure("VGPRs"),
            waves: figure("Subgroups per SIMD"),
            scratch_bytes: figure("Scratch size"),
            cycles: figure("Inverse Throughput"),
        }
    }
}
