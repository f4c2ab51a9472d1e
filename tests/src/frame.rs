//! A frame of several draws and dispatches, which the client `tests/clients/passes.c` runs. The first
//! lines of that file give the format of a frame's text.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde_json::Value;

use crate::{Shader, c_client, glsl, repository};

const CASES: &str = "shaders/frames";

#[derive(Clone, Debug)]
pub struct Frame {
    pub text: String,
    /// By name, such as `light.frag`, which the text calls `light.frag.spv`.
    shaders: BTreeMap<String, Shader>,
}

impl Frame {
    /// Any text. It has `fullscreen.vert`, and [`Frame::glsl`] adds its other shaders.
    pub fn new(text: &str) -> Frame {
        let frame = Frame { text: text.to_owned(), shaders: BTreeMap::new() };
        frame.shader("fullscreen.vert", Shader::file(Path::new(CASES).join("fullscreen.vert")))
    }

    /// One text of a folder of `shaders/frames`, such as `("depth_overflow", "fixed.txt")`.
    pub fn case(name: &str, text: &str) -> Frame {
        let folder = repository(CASES).join(name);
        let mut frame = Frame::new(&fs::read_to_string(folder.join(text)).unwrap());
        for file in fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap()) {
            let name = file.file_name().into_string().unwrap();
            if frame.text.contains(&format!("={name}.spv")) {
                frame = frame.shader(&name, Shader::file(file.path()));
            }
        }
        frame
    }

    /// The `expect.json` of a case.
    pub fn expectations(name: &str) -> Value {
        let path = repository(CASES).join(name).join("expect.json");
        serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
    }

    /// Adds GLSL text, compiled with line information. The extension of `name` gives the stage.
    pub fn glsl(self, name: &str, source: &str) -> Frame {
        self.shader(name, Shader::glsl(name, source))
    }

    pub fn shader(mut self, name: &str, shader: Shader) -> Frame {
        self.shaders.insert(name.to_owned(), shader);
        self
    }

    /// The name and the text of each shader.
    pub fn sources(&self) -> Vec<(&str, &str)> {
        self.shaders.iter().map(|(name, shader)| (&**name, &*shader.source)).collect()
    }

    /// The file and the number of each line that is marked `// <- MARK`.
    pub fn marked(&self, mark: &str) -> Vec<(&str, u64)> {
        let mark = format!("// <- {mark}");
        let lines = self.shaders.iter().flat_map(|(name, shader)| {
            (1..).zip(shader.source.lines()).map(move |(number, line)| (&**name, number, line))
        });
        lines.filter(|(.., line)| line.contains(&mark)).map(|(name, at, _)| (name, at)).collect()
    }

    /// Whether only a driver with Float16 can run it.
    pub fn needs_f16(&self) -> bool {
        self.shaders.values().any(|shader| shader.source.contains("float16"))
    }

    /// Writes its files into `folder`, and gives the command line that runs it.
    pub(crate) fn words(&self, folder: &Path, output: OsString) -> Vec<OsString> {
        for (name, shader) in &self.shaders {
            fs::write(folder.join(format!("{name}.spv")), glsl::bytes(&shader.spirv)).unwrap();
        }
        let text = folder.join("frame.txt");
        fs::write(&text, &self.text).unwrap();
        vec![CLIENT.clone().into(), text.into(), output, folder.into()]
    }
}

static CLIENT: LazyLock<PathBuf> = LazyLock::new(|| c_client::build("passes"));
