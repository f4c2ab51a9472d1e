//! Rewrites every `.spv` file under a folder, validates the results, and reports the speed.
//! `NAME.vert.spv` and `NAME.frag.spv` are rewritten as the two ends of a relay.
//!
//!     cargo run --release -p ulpscope-instrument --example rewrite_all -- FOLDER [--f64] [--cpu] [--no-validate]

use std::error::Error;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};

use ulpscope_instrument::module::Module;
use ulpscope_instrument::{Channel, Options, Surroundings, relay, rewrite_in};
use ulpscope_trace::config::ColorTarget;
use ulpscope_trace::layout::sheet;

/// The varyings that every device has room for, beside the built-ins.
const LOCATIONS: u32 = 12;
const FREE_SET: u32 = 31;

fn may_have_sheet(words: &[u32]) -> bool {
    let has_sheet =
        |module: Module| matches!(&module.entry_points[..], [it] if sheet::of(it.stage).is_some());
    Module::parse(words).is_ok_and(has_sheet)
}

fn modules_under(folder: &Path, found: &mut Vec<PathBuf>) -> std::io::Result<()> {
    for entry in folder.read_dir()? {
        let path = entry?.path();
        if path.is_dir() {
            modules_under(&path, found)?;
        } else if path.extension().is_some_and(|extension| extension == "spv") {
            found.push(path);
        }
    }
    Ok(())
}

fn read(path: &Path) -> std::io::Result<Vec<u32>> {
    Ok(std::fs::read(path)?.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect())
}

/// The vertex and the fragment shader that a file is one of, if both are there.
fn pair(path: &Path) -> Option<[Vec<u32>; 2]> {
    const ENDINGS: [&str; 2] = [".vert.spv", ".frag.spv"];
    let name = ENDINGS.iter().find_map(|ending| path.to_str()?.strip_suffix(ending))?;
    let [vertex, fragment] = ENDINGS.map(|ending| read(Path::new(&format!("{name}{ending}"))).ok());
    Some([vertex?, fragment?])
}

/// What spirv-val has against a module, in the oldest Vulkan that takes its version.
fn complaint(words: &[u32]) -> std::io::Result<Option<String>> {
    let environment = match words.get(1).map_or(0, |version| version >> 8 & 0xff) {
        0 => "vulkan1.0",
        1..=3 => "vulkan1.1",
        4 | 5 => "vulkan1.2",
        _ => "vulkan1.3",
    };
    let mut child = Command::new("spirv-val")
        .args(["--target-env", environment, "--scalar-block-layout", "--allow-localsizeid", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()?;
    let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    child.stdin.take().map(|mut input| input.write_all(&bytes)).transpose()?;
    let output = child.wait_with_output()?;
    Ok((!output.status.success()).then(|| String::from_utf8_lossy(&output.stderr).into_owned()))
}

fn main() -> Result<ExitCode, Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let has = |flag: &str| arguments.iter().any(|argument| argument == flag);
    let mut paths = Vec::new();
    modules_under(Path::new(arguments.first().ok_or("name a folder")?), &mut paths)?;
    let mut options = Options::default();
    options.device.float64 = has("--f64");
    options.device.is_cpu = has("--cpu");
    let [mut rewritten, mut unchanged, mut skipped, mut broken, mut invalid, mut relayed] = [0; 6];
    let (mut bytes_in, mut bytes_out, mut time) = (0, 0, Duration::ZERO);
    for (index, path) in paths.iter().enumerate() {
        let (words, mut surroundings) = (read(path)?, Surroundings::default());
        surroundings.relay = pair(path).and_then(|[vertex, fragment]| {
            relay((&vertex, &options), (&fragment, &options), LOCATIONS, false)
        });
        // The modules take turns at a narrow attachment, an unknown one, and having no sheet.
        options.target.colors = (index % 3 == 0).then(|| vec![ColorTarget::RGBA16F; 4]);
        if index % 3 < 2 && may_have_sheet(&words) {
            surroundings.channel = Channel::Set { index: FREE_SET };
        }
        relayed +=
            usize::from(surroundings.relay.as_ref().is_some_and(|it| !it.scalars.is_empty()));
        let start = Instant::now();
        let result = rewrite_in(&words, &options, &surroundings);
        time += start.elapsed();
        bytes_in += words.len() * 4;
        let (count, problem) = match result {
            Ok(None) => (&mut unchanged, None),
            Ok(Some(module)) => {
                bytes_out += module.words.len() * 4;
                match if has("--no-validate") { None } else { complaint(&module.words)? } {
                    None => (&mut rewritten, None),
                    problem => (&mut broken, problem),
                }
            }
            Err(error) => (&mut skipped, Some(error.to_string())),
        };
        match problem {
            Some(_) if complaint(&words)?.is_some() => invalid += 1,
            Some(problem) => {
                *count += 1;
                println!("{}: {}", path.display(), problem.trim_end());
            }
            None => *count += 1,
        }
    }
    println!(
        "{rewritten} rewritten ({relayed} with a relay), {unchanged} without float operations, {skipped} skipped, \
         {broken} made invalid, {invalid} invalid before"
    );
    let [megabytes_in, megabytes_out] = [bytes_in, bytes_out].map(|bytes| bytes as f64 / 1e6);
    println!(
        "{megabytes_in:.1} MB to {megabytes_out:.1} MB at {:.1} MB/s",
        megabytes_in / time.as_secs_f64()
    );
    Ok(if broken == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
