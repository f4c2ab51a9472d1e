//! Takes a shader's source files out of its debug information.

use std::{env, fs};

use ulpscope_graph::generators::{DXC, SLANG};
use ulpscope_graph::spirv::{Op, SourceLanguage};

use crate::patch::Language;
use crate::source::{Embedded, Source};

/// Each file's name and bytes, the main one first.
type Files = Vec<(String, Vec<u8>)>;

/// `None` without source, or in another language.
pub fn of(source: &Source) -> Option<(Language, Files)> {
    let (module, main) = (source.module(), source.embedded().first()?);
    let stated = module
        .globals()
        .iter()
        .find(|it| it.op == Op::Source)
        .and_then(|it| SourceLanguage::from_u32(it.arg(0)));
    let language = match (stated, main.name.rsplit('.').next()) {
        (Some(SourceLanguage::HLSL | SourceLanguage::Slang), _)
        | (None, Some("hlsl" | "slang" | "fx")) => Language::Hlsl,
        _ if [DXC, SLANG].contains(&module.generator()) => Language::Hlsl,
        (Some(SourceLanguage::WGSL), _) | (_, Some("wgsl" | "rs")) => return None,
        _ => Language::Glsl,
    };
    Some((
        language,
        source.embedded().iter().map(|it| (relative_name(&it.name), undamaged(it))).collect(),
    ))
}

/// Old versions of glslang overwrite some bytes with 0xff. The file itself still has them.
fn undamaged(Embedded { name, bytes, .. }: &Embedded) -> Vec<u8> {
    let is_it = |file: &Vec<u8>| {
        file.len() <= bytes.len()
            && file.iter().zip(bytes).all(|(own, held)| own == held || *held == 0xff)
            && bytes[file.len()..].iter().all(|&it| it == 0xff)
    };
    let has_its_size =
        fs::metadata(name).is_ok_and(|it| it.is_file() && it.len() <= bytes.len() as u64);
    let file = (bytes.contains(&0xff) && has_its_size).then(|| fs::read(name).ok()).flatten();
    file.filter(is_it).unwrap_or_else(|| bytes.clone())
}

/// A file's name as a patch gives it. An absolute path starts from this folder if it lies in it, and
/// otherwise from the root.
pub fn relative_name(name: &str) -> String {
    let here = env::current_dir()
        .map(|it| it.to_string_lossy().replace('\\', "/") + "/")
        .unwrap_or_default();
    let (name, mut parts) = (name.replace('\\', "/"), Vec::new());
    for part in name.strip_prefix(&here).unwrap_or(&name).split('/') {
        match part {
            "" | "." => {}
            _ if part.ends_with(':') => {}
            ".." if parts.last().is_some_and(|&last| last != "..") => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    if parts.is_empty() { "shader".to_owned() } else { parts.join("/") }
}
