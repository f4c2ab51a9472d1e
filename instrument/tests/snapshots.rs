//! Pins the code that is emitted for a few small shaders, so that a change to it is seen in review.
//!
//! `ULPSCOPE_BLESS=1` writes the snapshots anew.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;
use std::{env, fs};

use ulpscope_instrument::{Options, rewrite};
use ulpscope_trace::config::{Config, Mode};

/// Runs one of the SPIR-V tools, and gives what it prints.
fn tool(name: &str, flags: &[&str], file: &Path) -> Vec<u8> {
    let output = Command::new(name).args(flags).arg(file).output().unwrap();
    assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

/// Lists the first `count` functions. Their ids are numbered from the start of each, so that one
/// new instruction does not change the lines of all the others.
fn listing(disassembly: &str, count: usize) -> String {
    let (mut text, mut numbers, mut functions) = (String::new(), HashMap::new(), 0);
    for line in disassembly.lines().skip_while(|line| !line.contains(" OpFunction ")) {
        let words = line.split_whitespace().take_while(|&word| word != ";").map(|word| {
            if word.strip_prefix('%').is_some_and(|id| id.parse::<u32>().is_ok()) {
                let next = numbers.len();
                format!("%{}", numbers.entry(word).or_insert(next))
            } else {
                word.to_owned()
            }
        });
        text += &(words.collect::<Vec<_>>().join(" ") + "\n");
        if line.contains("OpFunctionEnd") {
            numbers.clear();
            functions += 1;
        }
        if functions == count {
            break;
        }
    }
    text
}

/// Rewrites `snapshots/SHADER.spvasm`, validates it, and compares its first functions.
#[track_caller]
fn check(shader: &str, mode: Mode, functions: usize) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/snapshots");
    let source = folder.join(format!("{shader}.spvasm"));
    let bytes = tool("spirv-as", &["--target-env", "vulkan1.1", "-o", "-"], &source);
    let words: Vec<u32> = bytes.as_chunks().0.iter().copied().map(u32::from_le_bytes).collect();

    let options = Options { config: Config { mode, ..Config::default() }, ..Options::default() };
    let rewritten = rewrite(&words, &options).unwrap().expect("a change").words;
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, rewritten.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>())
        .unwrap();
    tool("spirv-val", &["--target-env", "vulkan1.1"], file.path());

    let disassembly = String::from_utf8(tool("spirv-dis", &[], file.path())).unwrap();
    let emitted = listing(&disassembly, functions);
    let snapshot = folder.join(format!("{shader}.{mode:?}.txt").to_lowercase());
    if env::var_os("ULPSCOPE_BLESS").is_some() {
        fs::write(&snapshot, &emitted).unwrap();
    }
    let expected = fs::read_to_string(&snapshot).unwrap();
    let differing = emitted.lines().zip(expected.lines()).position(|(now, then)| now != then);
    assert!(emitted == expected, "{} differs from line {differing:?} on", snapshot.display());
}

#[test]
fn a_helper_with_two_callers_and_all_the_code_around_it() {
    check("helper", Mode::Audit, usize::MAX);
}

#[test]
fn mediump_built_ins() {
    check("builtins", Mode::Audit, 1);
    check("builtins", Mode::Emulate, 1);
}

#[test]
fn a_float16_sum_in_a_loop() {
    check("sum", Mode::Audit, 1);
    check("sum", Mode::Highp, 1);
}
