//! What an audited shader takes of a hardware GPU, by the statistics of AMD's compiler.

use anyhow::Result;
use ulpscope_tests::{Compiled, Run, Shader};

use crate::shaders::{MLP, PBR};
use crate::{Args, table};

const MATMUL: &str = "shaders/bench/tiled_matmul.comp";

pub fn on_amd(args: &Args) -> Result<()> {
    table::heading(
        "Compiled for navi21 and not run: plain, and audited",
        &["", "Registers", "Waves", "Scratch bytes", "Estimated cycles"],
    );
    let extra = args.shader.iter().map(std::path::absolute).collect::<Result<Vec<_>, _>>()?;
    for path in [PBR.into(), MLP.into(), MATMUL.into()].iter().chain(&extra) {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if !args.includes(&name) {
            continue;
        }
        let run = Run::shader(&Shader::file(path));
        let [plain, audited] = [run.clone(), run.audited()].map(Compiled::of);
        table::row([
            name.into(),
            format!("{}, {}", plain.registers, audited.registers),
            format!("{}, {}", plain.waves, audited.waves),
            format!("{}, {}", plain.scratch_bytes, audited.scratch_bytes),
            format!("{:.1}x", audited.cycles as f64 / plain.cycles as f64),
        ]);
    }
    Ok(())
}
