//! Lowers one instruction at a time: copies it, and writes what its shadows do.

mod blending;
mod casts;
mod control;
mod excuses;
mod floats;
mod images;
mod indices;
mod instruction;
mod integers;
mod logic;
mod memory;
mod moves;
mod narrowing;
mod neighbours;
mod outputs;
mod ranges;
mod receiving;
mod sending;
mod stalls;

use receiving::Receiving;
use sending::Sending;
use ulpscope_graph::Error;
use ulpscope_trace::table::{Restart, RestartReason};

use super::cells::CellStore;
use super::history::Cell;
use super::judge::Judge;
use super::watch::Watch;
use super::writer::{BlockContext, Writer};
use crate::module::Inst;
use crate::plan::Plan;
use crate::plan::outputs::Outputs;

/// The parts that the shadows of an instruction can involve.
pub struct Body<'m> {
    pub w: Writer<'m>,
    pub cells: CellStore,
    pub watch: Watch,
    pub judge: Judge,
    pub restarts: Vec<Restart>,
    pub outputs: Outputs<'m, 'm>,
    pub sending: Sending,
    receiving: Receiving,
    pub cell: Option<Cell>,
}

impl<'m> Body<'m> {
    pub fn new(plan: &'m Plan<'m>) -> Result<Body<'m>, Error> {
        let ((cells, watch, judge, sending), mut w) = (Default::default(), Writer::new(plan)?);
        let restarts = plan.shadows.restarts().collect();
        Ok(Body {
            receiving: Receiving::new(&mut w),
            cell: Cell::new(&mut w),
            sending,
            w,
            cells,
            watch,
            judge,
            restarts,
            outputs: Outputs::new(plan),
        })
    }

    pub fn begin_block(&mut self, repeats: bool) {
        self.w.block = BlockContext { repeats, ..BlockContext::default() };
        self.w.quirks.begin_block();
        self.cells.begin_block();
    }

    fn restart(&mut self, inst: &Inst, reason: RestartReason) {
        self.restarts.push(Restart { offset: inst.offset, reason });
    }
}
