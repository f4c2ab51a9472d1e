//! Follows data from one command to others, backward and forward.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};
use ulpscope_trace::work::{Flow, Port, Work};

/// A trace's [`Flow`]s, by their commands and by their contents.
pub struct Flows {
    /// By command, each with its contents.
    reads: Vec<Vec<(Port, u32)>>,
    writes: Vec<Vec<(Port, u32)>>,
    contents: FxHashMap<u32, Contents>,
    /// Some command may have flows that the trace lacks.
    pub are_incomplete: bool,
}

#[derive(Default)]
struct Contents {
    writers: Vec<u32>,
    readers: Vec<u32>,
    /// The contents that were drawn over these, and may let them show.
    covers: Vec<u32>,
}

impl Flows {
    pub fn of(work: &Work) -> Flows {
        let none = vec![Vec::new(); work.commands.len()];
        let (mut reads, mut writes) = (none.clone(), none);
        let mut all: FxHashMap<u32, Contents> = FxHashMap::default();
        for &flow in &work.flows {
            match flow {
                Flow::Reads { command, port, contents } => {
                    reads[command as usize].push((port, contents));
                    all.entry(contents).or_default().readers.push(command);
                }
                Flow::Writes { command, port, contents } => {
                    writes[command as usize].push((port, contents));
                    all.entry(contents).or_default().writers.push(command);
                }
                Flow::Covers { contents, earlier } => {
                    all.entry(earlier).or_default().covers.push(contents);
                }
            }
        }
        let are_incomplete = work.commands.iter().any(|it| it.has_unknown_resources);
        Flows { reads, writes, contents: all, are_incomplete }
    }

    /// The contents that a command reads at some of its ports.
    pub fn read(&self, command: u32, at: impl Fn(Port) -> bool) -> impl Iterator<Item = u32> {
        self.reads[command as usize].iter().filter(move |it| at(it.0)).map(|it| it.1)
    }

    pub fn written(&self, command: u32, at: impl Fn(Port) -> bool) -> impl Iterator<Item = u32> {
        self.writes[command as usize].iter().filter(move |it| at(it.0)).map(|it| it.1)
    }

    /// The commands that wrote these contents. Of each, the latest comes first.
    pub fn writers(&self, contents: Vec<u32>) -> Vec<u32> {
        let (mut seen, mut listed) = (FxHashSet::default(), FxHashSet::default());
        let distinct = contents.into_iter().filter(|&it| seen.insert(it));
        let writers = distinct.flat_map(|it| self.contents[&it].writers.iter().rev());
        writers.copied().filter(|&command| listed.insert(command)).collect()
    }

    /// The commands that read these contents or anything made from them, the nearest first.
    pub fn reached(&self, contents: Vec<u32>) -> Vec<u32> {
        let (mut seen, mut listed) = (FxHashSet::default(), FxHashSet::default());
        let (mut pending, mut reached) = (VecDeque::from(contents), Vec::new());
        while let Some(next) = pending.pop_front() {
            let Some(contents) = self.contents.get(&next).filter(|_| seen.insert(next)) else {
                continue;
            };
            pending.extend(&contents.covers);
            for &reader in contents.readers.iter().filter(|&&it| listed.insert(it)) {
                reached.push(reader);
                pending.extend(self.written(reader, |_| true));
            }
        }
        reached
    }
}
