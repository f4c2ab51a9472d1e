//! glslang, spirv-tools, and the comment lines of a case file.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;
use ulpscope_headless::words;

/// How the cases are compiled.
pub const CASE_FLAGS: &[&str] = &["-g", "--target-env", "vulkan1.1"];

/// The modules that have been compiled, by file name, text and flags. glslang is slow to start, and
/// many tests use the same shaders.
static COMPILED: Mutex<BTreeMap<String, Vec<u32>>> = Mutex::new(BTreeMap::new());

/// Compiles a file from inside its folder, so that debug information has its bare name.
pub fn compile(path: &Path, flags: &[&str]) -> Result<Vec<u32>> {
    let path = std::path::absolute(path)?;
    let (folder, name) = path.parent().zip(path.file_name()).context("not a file")?;
    let text = fs::read_to_string(&path).ok().filter(|text| !text.contains("include"));
    let key = text.map(|text| format!("{name:?} {flags:?} {text}"));
    if let Some(module) = key.as_ref().and_then(|key| COMPILED.lock().ok()?.get(key).cloned()) {
        return Ok(module);
    }
    let mut glslang = Command::new("glslangValidator");
    let module = output_of(glslang.current_dir(folder).arg("-V").args(flags).arg(name))?;
    COMPILED.lock().unwrap().extend(key.map(|key| (key, module.clone())));
    Ok(module)
}

/// Runs `spirv-as` for Vulkan 1.1.
pub fn assemble(path: &Path) -> Result<Vec<u32>> {
    output_of(Command::new("spirv-as").args(["--target-env", "vulkan1.1"]).arg(path))
}

/// Runs `spirv-opt`.
pub fn optimize(module: &[u32], flags: &[&str]) -> Result<Vec<u32>> {
    output_of(Command::new("spirv-opt").args(flags).arg(stored(module)?.path()))
}

/// Runs `spirv-link`.
pub fn link(modules: &[Vec<u32>]) -> Result<Vec<u32>> {
    let files: Vec<_> = modules.iter().map(|module| stored(module)).collect::<Result<_>>()?;
    output_of(Command::new("spirv-link").args(files.iter().map(NamedTempFile::path)))
}

/// Runs `spirv-val` for Vulkan 1.3.
pub fn validate(module: &[u32]) -> Result<()> {
    let file = stored(module)?;
    succeed(Command::new("spirv-val").args(["--target-env", "vulkan1.3"]).arg(file.path()))
}

pub fn bytes(module: &[u32]) -> Vec<u8> {
    module.iter().flat_map(|word| word.to_le_bytes()).collect()
}

/// The text after `// NAME:` on the first line that starts so.
pub fn directive<'a>(source: &'a str, name: &str) -> Option<&'a str> {
    let prefix = format!("// {name}:");
    source.lines().find_map(|line| line.trim_start().strip_prefix(&prefix)).map(str::trim)
}

pub fn floats(text: &str) -> Result<Vec<f32>> {
    let parse = |word: &str| word.parse().with_context(|| format!("{word:?} is not a float"));
    text.split_whitespace().map(parse).collect()
}

fn stored(module: &[u32]) -> Result<NamedTempFile> {
    let file = NamedTempFile::new()?;
    fs::write(&file, bytes(module))?;
    Ok(file)
}

fn output_of(tool: &mut Command) -> Result<Vec<u32>> {
    let file = NamedTempFile::new()?;
    succeed(tool.arg("-o").arg(file.path()))?;
    Ok(words(&fs::read(&file)?))
}

fn succeed(tool: &mut Command) -> Result<()> {
    let output = tool.output().with_context(|| format!("cannot start {tool:?}"))?;
    let said = [output.stdout, output.stderr].concat();
    ensure!(output.status.success(), "{tool:?} failed:\n{}", String::from_utf8_lossy(&said));
    Ok(())
}
