//! Says whose each shader of a visit is, and what the visit has missed.

use std::collections::BTreeSet;

use ulpscope_graph::module::Module;
use ulpscope_graph::names::MARKER;
use ulpscope_trace::model::{Author, Authorship, ShaderText, Trace};

use super::visit::{PageText, Seen};
use crate::report::value::{counted, join};

/// What a visit adds to the traces of the browser's processes.
pub fn notes(seen: &Seen, traces: &[Trace]) -> Trace {
    let shaders = traces.iter().flat_map(|it| &it.shaders).map(|it| (it.hash, marker(&it.spirv)));
    let shaders = BTreeSet::from_iter(shaders);
    let arrived = BTreeSet::from_iter(shaders.iter().filter_map(|it| it.1.clone()));
    let missing = seen.used.difference(&arrived).count() as u64;
    let authorship = shaders.into_iter().filter_map(|(shader, marker)| {
        let author = match marker {
            Some(id) => Author::Page(text(seen.texts.get(&id)?)),
            // A shader of the page may be among those without a marker.
            None if missing > 0 => return None,
            None => Author::Tool("the browser".to_owned()),
        };
        Some(Authorship { shader, author })
    });
    let unseen = (missing > 0).then(|| {
        format!("{} that the page drew with cannot be found in the trace. The browser may have drawn them without the Vulkan loader.", counted(missing, "shader"))
    });
    let lost = seen
        .has_lost_context
        .then(|| "The page lost its WebGL context or its WebGPU device.".to_owned());
    let cut_short =
        seen.cut_short.map(|why| format!("The last work of the page may be missing, since {why}."));
    let gaps = [idleness(seen), unseen, lost, cut_short];
    Trace {
        authorship: authorship.collect(),
        gaps: gaps.into_iter().flatten().collect(),
        ..Trace::default()
    }
}

fn idleness(seen: &Seen) -> Option<String> {
    let why = match (seen.has_context, seen.refused.is_empty()) {
        _ if !seen.used.is_empty() => return None,
        (false, false) => format!("The browser gave the page no context for {}. `ulpscope doctor` checks the Vulkan driver", join(&seen.refused, " or ")),
        (false, true) => "The page asked for no WebGL or WebGPU context".to_owned(),
        (true, _) => "The page got a context, but drew nothing. It may wait for a click, or need more --seconds".to_owned(),
    };
    Some(join([why].into_iter().chain(seen.remarks.iter().cloned()), "; ") + ".")
}

/// The id of the text whose marker a module has.
fn marker(spirv: &[u32]) -> Option<String> {
    let module = Module::parse(spirv).ok()?;
    let mut names = module.functions.iter().filter_map(|function| module.name(function.id));
    names.find_map(|name| Some(name.split_once(MARKER)?.1.get(..16)?.to_owned()))
}

/// The file's own name is the same for all variants of a shader, so that their findings merge. Its
/// folder tells them apart.
fn text(page: &PageText) -> ShaderText {
    let defined = |name: &str| {
        page.text
            .lines()
            .find_map(|line| Some(line.trim().strip_prefix("#define ")?.strip_prefix(name)?.trim()))
            .filter(|it| !it.is_empty())
    };
    let plain = |text: &str| {
        String::from_iter(
            text.chars().take(48).map(|c| if c.is_alphanumeric() || c == '-' { c } else { '_' }),
        )
    };
    let (title, file) = match &*page.kind {
        "wgsl" if page.label.is_empty() => (None, "shader.wgsl".to_owned()),
        "wgsl" => (None, plain(page.label.trim_end_matches(".wgsl")) + ".wgsl"),
        kind => {
            (defined("SHADER_NAME ").or_else(|| defined("SHADER_TYPE ")), plain(kind) + ".glsl")
        }
    };
    let title = title.map(|it| plain(it) + "-").unwrap_or_default();
    ShaderText { name: format!("{title}{}/{file}", &page.id[..6]), text: page.text.clone() }
}
