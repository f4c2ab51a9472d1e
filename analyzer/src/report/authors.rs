//! Tells the user's shaders from those of a tool that only runs them, and finds a page's texts.

use std::collections::{BTreeMap, BTreeSet};

use ulpscope_graph::module::{Inst, Module};
use ulpscope_graph::spirv::{Op, SourceLanguage};
use ulpscope_trace::model::{Author, Shader, ShaderHash, ShaderText, Trace};

use super::value::Text;

#[derive(Default)]
pub struct Authors(BTreeMap<ShaderHash, Author>);

impl Authors {
    pub fn of(traces: &[Trace]) -> Authors {
        let in_replays = traces
            .iter()
            .flat_map(renderdocs_own)
            .map(|it| (it, Author::Tool("RenderDoc".to_owned())));
        let stated =
            traces.iter().flat_map(|it| &it.authorship).map(|it| (it.shader, it.author.clone()));
        Authors(in_replays.chain(stated).collect())
    }

    pub fn text(&self, shader: ShaderHash) -> Option<&ShaderText> {
        if let Author::Page(text) = self.0.get(&shader)? { Some(text) } else { None }
    }

    pub fn is_apart(&self, shader: ShaderHash) -> bool {
        matches!(self.0.get(&shader), Some(Author::Tool(_)))
    }

    /// How many shaders each tool has.
    pub fn tools(&self) -> BTreeMap<&str, u64> {
        let mut counts = BTreeMap::new();
        for author in self.0.values() {
            if let Author::Tool(name) = author {
                *counts.entry(&**name).or_default() += 1;
            }
        }
        counts
    }
}

/// RenderDoc prepares its shaders, all in GLSL 4.30, whenever it replays. It keeps only those of the
/// application that the frame uses, and the blocks of those of its own that draw end in `UBOData`.
fn renderdocs_own(trace: &Trace) -> Vec<ShaderHash> {
    if !trace
        .process
        .executable
        .rsplit(['/', '\\'])
        .next()
        .is_some_and(|name| name.contains("renderdoc"))
    {
        return Vec::new();
    }
    let commands = trace.devices.iter().flat_map(|it| &it.work.commands);
    let used = BTreeSet::from_iter(
        commands.flat_map(|it| &it.programs).map(|&it| trace.programs[it as usize].shader),
    );
    let is_its_own = |shader: &&Shader| {
        let Ok(module) = Module::parse(&shader.spirv) else { return false };
        let has = |wanted: &dyn Fn(&Inst) -> bool| module.globals().iter().any(wanted);
        has(&|it| it.op == Op::Source && it.args() == [SourceLanguage::GLSL as u32, 430])
            && (!used.contains(&shader.hash)
                || has(&|it| module.name(it.id).is_some_and(|name| name.ends_with("UBOData"))))
    };
    trace.shaders.iter().filter(is_its_own).map(|it| it.hash).collect()
}

/// The debug names of a shader, without those that Dawn makes for an object that has no label.
pub fn given_names(names: &[String]) -> impl Iterator<Item = Text> {
    let is_made_up = |name: &&String| name.starts_with("DawnDbg=") && name.matches('_').count() < 2;
    names.iter().filter(move |name| !is_made_up(name)).map(|name| given_name(name))
}

/// A debug name as the author gave it. Dawn puts its own words in front.
pub fn given_name(name: &str) -> Text {
    let of_dawn = || name.strip_prefix("DawnDbg=")?.split_once(';')?.1.strip_prefix("Dawn_");
    Text::new(of_dawn().map_or(name, |rest| rest.split_once('_').map_or(rest, |(_, label)| label)))
}
