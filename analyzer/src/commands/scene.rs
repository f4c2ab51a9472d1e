//! The small Vulkan program that `demo` and `doctor` audit. It runs in a child process, so that it
//! gets the layer through the real loader, as a user's program does.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use ulpscope_headless::{Draw, Gpu, Job, Work, words};

use super::this_program;

const SUNSET: &[u8] = include_bytes!("../../../shaders/demo/sunset.frag.spv");
const VARIANCE: &[u8] = include_bytes!("../../../shaders/demo/variance.comp.spv");
const SIZE: [u32; 2] = [600, 400];

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the picture
    #[arg(long)]
    image: Option<PathBuf>,
    /// Run the fp16 kernel too
    #[arg(long)]
    kernel: bool,
}

impl Args {
    /// The command that runs the scene in a child process.
    pub fn command(image: Option<&Path>, kernel: bool) -> Result<Command> {
        let mut command = this_program()?;
        command.arg("scene").args(kernel.then_some("--kernel"));
        if let Some(image) = image {
            command.arg("--image").arg(std::path::absolute(image)?);
        }
        Ok(command)
    }
}

pub fn run(args: Args) -> Result<ExitCode> {
    let gpu = Gpu::open()?;
    let work = Work::Draw(Draw { size: SIZE, ..Draw::default() });
    let sunset = Job { work, name: Some("sunset".into()), ..Job::new(words(SUNSET))? };
    let pixels = gpu.run(&sunset)?.pixels;
    if let Some(path) = args.image {
        write_png(&path, &pixels).with_context(|| format!("cannot write {}", path.display()))?;
    }
    if args.kernel {
        let mut variance = Job { name: Some("variance".into()), ..Job::new(words(VARIANCE))? };
        variance.set_input(&activations());
        gpu.run(&variance)?;
    }
    Ok(ExitCode::SUCCESS)
}

/// 256 rows of 32 small values. As in large language models, some rows have one huge outlier.
fn activations() -> Vec<f32> {
    let value = |index: u16| match index % 256 {
        7 => 300.0 + f32::from(index / 256) * 4.0,
        _ => f32::from(index % 17) * 0.25 - 2.0,
    };
    (0..256 * 32).map(value).collect()
}

fn write_png(path: &Path, pixels: &[u8]) -> Result<()> {
    let mut encoder = png::Encoder::new(BufWriter::new(File::create(path)?), SIZE[0], SIZE[1]);
    encoder.set_color(png::ColorType::Rgba);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(pixels)?;
    Ok(writer.finish()?)
}
