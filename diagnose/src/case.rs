//! All that is known of one program.

use std::cell::OnceCell;

use ulpscope_graph::flow::{Flow, Point, Reach};
use ulpscope_graph::module::Module;
use ulpscope_trace::config::Config;
use ulpscope_trace::layout::{Counters, Tally, Witness};
use ulpscope_trace::model::Program;
use ulpscope_trace::table::{Sink, Table};

use crate::context::Context;
use crate::samples::Samples;
use crate::verdict::{self, SiteVerdicts, Standard};

pub struct Case<'a> {
    pub context: &'a Context<'a>,
    pub program: &'a Program,
    pub table: &'a Table,
    pub config: &'a Config,
    pub standard: Standard,
    pub counters: Counters<'a>,
    pub samples: Samples<'a>,
    /// By site. The first call path to an operation stands for all.
    pub verdicts: Vec<SiteVerdicts>,
    pub spirv: &'a [u32],
    flow: OnceCell<Option<Flow<'a>>>,
}

impl<'a> Case<'a> {
    pub fn new(
        context: &'a Context<'a>,
        program: &'a Program,
        spirv: &'a [u32],
        config: &'a Config,
        standard: Standard,
    ) -> Self {
        Case {
            context,
            program,
            table: &program.table,
            config,
            standard,
            counters: Counters::new(&program.table, &program.counters),
            samples: Samples::of(program, config.gpu),
            verdicts: if config.checks.spec {
                verdict::judge(program, standard)
            } else {
                Vec::new()
            },
            spirv,
            flow: OnceCell::new(),
        }
    }

    /// Made on first use, since most programs have nothing to explain.
    pub fn flow(&self) -> Option<&Flow<'a>> {
        self.flow.get_or_init(|| Module::parse(self.spirv).ok().map(Flow::new)).as_ref()
    }

    /// The number of invocations that a tally's count is a share of.
    pub fn population(&self, tally: &Tally) -> u64 {
        self.counters.invocations().max(tally.count)
    }

    /// The logged incidents of a tally.
    pub fn witnesses(&self, tally: Tally) -> impl Iterator<Item = &'a Witness> + use<'a> {
        self.program.witnesses.iter().filter(move |witness| witness.proves(&tally))
    }

    pub fn point(&self, site: u32) -> Point {
        Point { offset: self.table.sites[site as usize].offset, calls: self.table.calls_to(site) }
    }

    /// The sites of an instruction. The one for its arithmetic, if it has any, comes first.
    pub fn sites_at(&self, point: &Point) -> impl Iterator<Item = u32> {
        let sites = (0..).zip(&self.table.sites).filter(|(_, site)| site.offset == point.offset);
        sites.map(|(index, _)| index).filter(|&index| self.point(index).may_be(point))
    }

    /// What a value reaches through at most `limit` operations. Nothing, if the module is unreadable.
    pub fn reach(&self, from: &Point, limit: u32) -> Reach {
        self.flow().map(|flow| flow.reach(from, limit)).unwrap_or_default()
    }

    /// The sinks that measure the shadows, and not a format.
    pub fn sinks_of_shadows(&self) -> impl Iterator<Item = Sink> + use<'a> {
        let table = self.table;
        (0..).zip(&table.sinks).filter(|it| table.storage_of(it.0).is_none()).map(|it| *it.1)
    }

    pub fn arrives(&self, reach: &Reach, sink: Sink) -> bool {
        self.flow().is_some_and(|flow| flow.way_into(reach, sink.offset).is_some())
    }

    /// What this program's audit missed, in sentences.
    pub fn gaps(&self) -> Vec<String> {
        let unplaced = self.counters.unplaced();
        let gaps = [
            (unplaced > 0)
                .then(|| format!("{unplaced} incidents found the shader's table of findings full")),
            self.counters.saturated().then(|| {
                "the count of invocations reached its limit, so shares are too high".into()
            }),
        ];
        gaps.into_iter().flatten().collect()
    }
}
