//! Compiles source text with glslang, with the options that a module says it was compiled with.

use std::path::{Component, Path};
use std::process::{Command, Stdio};
use std::{fs, io};

use anyhow::{Context, Result, bail};
use ulpscope_graph::module::{Module, decode_string};
use ulpscope_graph::spirv::{Capability, Op};
use ulpscope_trace::model::Stage;

use super::Language;

const COMPILERS: [&str; 2] = ["glslangValidator", "glslang"];
/// The recorded options that are passed on. Others could name a file to write.
const OPTIONS: [&str; 9] = [
    "target-env",
    "auto-map-",
    "shift-",
    "hlsl-",
    "invert-y",
    "source-entrypoint",
    "resource-set-binding",
    "flatten-uniform-arrays",
    "keep-uncalled",
];
const STAGES: [&str; Stage::ALL.len()] = [
    "vert", "tesc", "tese", "geom", "frag", "comp", "task", "mesh", "rgen", "rint", "rahit",
    "rchit", "rmiss", "rcall",
];

pub struct Recipe {
    arguments: Vec<String>,
    makes_module: bool,
}

impl Recipe {
    /// `None` for a module with several entry points, which no one compilation gives.
    /// The text of a page is only checked, since it is not written for Vulkan.
    pub fn of(module: &Module, language: Language, is_of_page: bool) -> Option<Recipe> {
        let [entry] = &module.entry_points[..] else { return None };
        let version = format!("spirv{}.{}", module.version() >> 16, module.version() >> 8 & 0xff);
        let stage = STAGES[Stage::ALL.iter().position(|&it| it == entry.stage)?];
        if is_of_page {
            return Some(Recipe {
                arguments: vec!["-S".to_owned(), stage.to_owned()],
                makes_module: false,
            });
        }
        let mut arguments =
            Vec::from(["-V", "-g", "--quiet", "-S", stage, "-e", &entry.name].map(String::from));
        if language == Language::Hlsl {
            let has_half = module
                .globals()
                .iter()
                .any(|it| (it.op, it.arg(0)) == (Op::Capability, Capability::Float16 as u32));
            arguments.extend(
                ["-D"]
                    .into_iter()
                    .chain(has_half.then_some("--hlsl-enable-16bit-types"))
                    .map(String::from),
            );
        } else if entry.name != "main" {
            arguments.extend(["--source-entrypoint", "main"].map(String::from));
        }
        for record in records(module) {
            match record.split_once(' ') {
                Some(("define-macro", definition)) => arguments.push(format!("-D{definition}")),
                Some(("undef-macro", name)) => arguments.push(format!("-U{name}")),
                _ if OPTIONS.iter().any(|it| record.starts_with(it)) && !record.contains(" -") => {
                    arguments.extend(format!("--{record}").split(' ').map(String::from));
                }
                _ => {}
            }
        }
        arguments.extend(["--target-env".to_owned(), version]);
        Some(Recipe { arguments, makes_module: true })
    }

    /// The first file is the main one. `None` if there is no compiler.
    pub fn compile(&self, files: &[(&str, &[u8])]) -> Option<Result<Vec<u32>>> {
        COMPILERS.iter().find_map(|compiler| match self.compile_with(compiler, files) {
            Err(error) if error.downcast_ref::<Missing>().is_some() => None,
            outcome => Some(outcome),
        })
    }

    fn compile_with(&self, compiler: &str, files: &[(&str, &[u8])]) -> Result<Vec<u32>> {
        let root = tempfile::tempdir()?;
        // A name may lead upwards, so the work is done deep enough for it to stay in the folder.
        let ups = |name: &str| {
            Path::new(name).components().filter(|it| *it == Component::ParentDir).count()
        };
        let folder =
            root.path().join("in/".repeat(files.iter().map(|it| ups(it.0)).max().unwrap_or(0) + 1));
        let (mut command, output) = (Command::new(compiler), root.path().join("module.spv"));
        for (name, bytes) in files {
            let path = folder.join(name);
            fs::create_dir_all(path.parent().context("a file has no name")?)?;
            fs::write(path, bytes)?;
            command.args(
                Path::new(name)
                    .ancestors()
                    .skip(1)
                    .map(|it| format!("-I{}", Path::new(".").join(it).display())),
            );
        }
        let main = files.first().context("there is no source")?.0;
        command
            .args(&self.arguments)
            .args(["-o".as_ref(), output.as_os_str()].iter().filter(|_| self.makes_module))
            .arg(Path::new(if main.starts_with('-') { "." } else { "" }).join(main));
        let ended = match command.current_dir(&folder).stdin(Stdio::null()).output() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => bail!(Missing),
            ended => ended?,
        };
        if !ended.status.success() {
            let said = String::from_utf8_lossy(&ended.stdout);
            bail!(
                "{}",
                said.lines()
                    .find(|it| it.contains("ERROR"))
                    .unwrap_or("the compiler failed")
                    .trim()
            );
        }
        let bytes = if self.makes_module { fs::read(output)? } else { Vec::new() };
        Ok(ulpscope_headless::words(&bytes))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the compiler is not installed")]
struct Missing;

/// For SPIR-V 1.0, glslang puts them in front of the source text.
fn records(module: &Module) -> Vec<String> {
    let of = |op, from| {
        module
            .globals()
            .iter()
            .filter(move |it| it.op == op)
            .map(move |it| decode_string(it.args_from(from)).0)
    };
    let source = of(Op::Source, 3).next().unwrap_or_default();
    let in_text = source
        .lines()
        .map_while(|line| line.strip_prefix("// OpModuleProcessed "))
        .map(String::from);
    of(Op::ModuleProcessed, 0).chain(in_text).collect()
}
