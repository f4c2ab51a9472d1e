//! What the rest of a trace says about one of its programs.

use std::sync::LazyLock;

use ulpscope_trace::model::{Program, Shader, Trace};
use ulpscope_trace::work::{Figures, Work};

/// The default knows of no command and of no other program.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Context<'a> {
    /// Of the program's device.
    pub work: &'a Work,
    /// All those of the trace. Commands name them by their indices.
    pub programs: &'a [Program],
    pub shaders: &'a [Shader],
    /// The program's own index.
    pub index: u32,
    /// The program's own figures, in the order of their keys and then of their commands.
    figures: Vec<&'a Figures>,
}

impl Default for Context<'_> {
    fn default() -> Self {
        static NO_WORK: LazyLock<Work> = LazyLock::new(Work::default);
        Context { work: &NO_WORK, programs: &[], shaders: &[], index: 0, figures: Vec::new() }
    }
}

impl<'a> Context<'a> {
    /// One for each of the trace's programs.
    pub fn all(trace: &'a Trace) -> Vec<Context<'a>> {
        let Trace { devices, programs, shaders, .. } = trace;
        let mut all: Vec<Context> = (0..)
            .zip(programs)
            .map(|(index, program)| {
                let work = &devices[program.device].work;
                Context { work, programs, shaders, index, figures: Vec::new() }
            })
            .collect();
        for (index, device) in devices.iter().enumerate() {
            let figures = device.work.figures.iter();
            for figures in figures.filter(|it| programs[it.program as usize].device == index) {
                all[figures.program as usize].figures.push(figures);
            }
        }
        all.iter_mut().for_each(|it| it.figures.sort_by_key(|it| (it.key, it.command)));
        all
    }

    /// What each command counted under a key, in the order of the commands.
    pub fn figures(&self, key: u32) -> &[&'a Figures] {
        let from_key = &self.figures[self.figures.partition_point(|it| it.key < key)..];
        &from_key[..from_key.partition_point(|it| it.key == key)]
    }

    /// The program's invocations in one command.
    pub fn invocations(&self, command: u32) -> Option<&'a Figures> {
        let all = self.figures(0);
        all.binary_search_by_key(&command, |it| it.command).ok().map(|at| all[at])
    }
}
