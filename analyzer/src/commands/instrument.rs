//! `ulpscope instrument`: rewrites one module, with no Vulkan device.

use std::fs;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use ulpscope_instrument::{Error, Options, rewrite};
use ulpscope_settings::Sources;

use super::{say, settings};

#[derive(clap::Args)]
pub struct Args {
    /// The module to read
    #[arg(value_name = "IN.spv")]
    input: PathBuf,
    /// Where to write the result
    #[arg(short, long, value_name = "OUT.spv")]
    output: PathBuf,
    #[command(flatten)]
    settings: settings::Args,
}

pub fn run(args: Args) -> anyhow::Result<ExitCode> {
    let config = args.settings.assignments().over(Sources::default())?.config;
    let input = args.input.display();
    let original = fs::read(&args.input).with_context(|| format!("cannot read {input}"))?;
    let options = Options { config, ..Options::default() };
    let rewritten = words(&original).and_then(|words| rewrite(&words, &options));
    let bytes = match rewritten {
        Ok(Some(module)) => module.words.iter().flat_map(|word| word.to_le_bytes()).collect(),
        Ok(None) => {
            say(format_args!("{input}: no float operations to work on; written unchanged"));
            original
        }
        Err(error @ (Error::NotSpirv(_) | Error::Damaged { .. })) => {
            return Err(error).with_context(|| format!("cannot read {input}"));
        }
        Err(reason) => {
            say(format_args!("{input}: skipped: {reason}"));
            return Ok(ExitCode::FAILURE);
        }
    };
    fs::write(&args.output, bytes)
        .with_context(|| format!("cannot write {}", args.output.display()))?;
    Ok(ExitCode::SUCCESS)
}

/// A SPIR-V file may have either byte order, and its magic number says which.
fn words(bytes: &[u8]) -> Result<Vec<u32>, Error> {
    let (words, []) = bytes.as_chunks() else {
        return Err(Error::NotSpirv("its size is no multiple of 4 bytes"));
    };
    let big_endian = words.first() == Some(&ulpscope_instrument::spirv::MAGIC_NUMBER.to_be_bytes());
    let decode = if big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
    Ok(words.iter().copied().map(decode).collect())
}
