//! The code around the shader: what an invocation does as it starts, and as it ends. All accesses
//! to the debug buffer are here.

mod buffer;
mod heatmap;
mod log;
mod report;
mod start;

pub use buffer::Buffer;
use rspirv::spirv::StorageClass;
pub use start::Wrapper;

use super::Pass;
use super::watch::KEY_SITE;
use crate::emit::{B, Builder, Quad, Register, U};
use crate::module::Id;

/// The registers and functions that every audited shader has.
#[derive(Clone, Copy)]
pub struct State {
    pub zero: Register,
    pub frame: Register,
    pub extent: Register,
    pub random: Register,
    pub invocation: [Register; 3],
    /// The program's exact count of invocations and its wanted site, as this invocation began.
    pub invocations: Register,
    pub wanted: Register,
    /// What to capture.
    pub watched: Register,
    /// How many more passes of a segment may replace the captured one.
    pub patience: Register,
    /// The captured segment plus one, and its first site under the number of its sites.
    pub held_segment: Register,
    pub held_sites: Register,
    /// Reports what the invocation has found.
    pub report: Id,
    /// Writes one record.
    pub log: Id,
}

impl State {
    pub fn new(b: &mut Builder, variables: &mut Vec<Id>) -> State {
        let (report, log) = (b.id(), b.id());
        let mut register = || new_register(b, variables);
        State {
            zero: register(),
            frame: register(),
            extent: register(),
            random: register(),
            invocation: [register(), register(), register()],
            invocations: register(),
            wanted: register(),
            watched: register(),
            patience: register(),
            held_segment: register(),
            held_sites: register(),
            report,
            log,
        }
    }
}

fn new_register(b: &mut Builder, variables: &mut Vec<Id>) -> Register {
    let variable = b.variable(StorageClass::Private, b.u32);
    variables.push(variable);
    Register(variable)
}

/// Whether the captured segment has a site.
pub fn holds(b: &mut Builder, state: State, site: U) -> B {
    let sites = b.get(state.held_sites);
    let (first, span) = (b.and(sites, KEY_SITE), b.shr(sites, 16));
    let offset = b.isub(site, first);
    b.ult(offset, span)
}

/// Stirs bits, by two rounds of multiply and shift.
fn stir(b: &mut Builder, mut x: U) -> U {
    for factor in [0x85eb_ca6b, 0xc2b2_ae35] {
        let product = b.imul(x, factor);
        let top = b.shr(product, 15);
        x = b.xor(product, top);
    }
    x
}

impl Pass<'_> {
    /// A u32 that starts as 0 in each invocation.
    pub fn register(&mut self) -> Register {
        new_register(&mut self.b, &mut self.private_variables)
    }

    /// Four of them.
    pub fn quad(&mut self) -> Quad {
        let ty = self.cell_type();
        let variable = self.b.variable(StorageClass::Private, ty);
        self.private_variables.push(variable);
        Quad(variable)
    }

    /// A CPU driver turns a shader into one huge block, on which its register allocator takes
    /// quadratic time. A load is a loop there, and so ends the block.
    pub fn break_long_block(&mut self, captured_words: usize) {
        self.block.unbroken += captured_words;
        // What follows the end of a block, or of an inlined function, is not known here.
        let limit = if self.block.closed { 6 } else { 30 };
        if !self.breaks_blocks || self.block.unbroken < limit {
            return;
        }
        self.block.unbroken = 0;
        let zero =
            self.buffer.log.load_volatile(&mut self.b, ulpscope_trace::layout::log::ZERO as u32);
        // A load that nothing uses is dropped, volatile or not.
        let sites = self.b.get(self.state.held_sites);
        let sites = self.b.xor(sites, zero);
        self.b.set(self.state.held_sites, sites);
    }

    /// A zero that the compiler does not know to be one.
    pub fn opaque_zero(&mut self) -> U {
        *self.block.zero.get_or_insert_with(|| self.b.get(self.state.zero))
    }
}
