//! The registers and functions that every audited shader has.

use rspirv::spirv::StorageClass;
use ulpscope_graph::Error;
use ulpscope_trace::layout::Key;

use super::buffer::Loads;
use super::channel::Buffer;
use crate::emit::{B, Builder, Quad, Register, U};
use crate::module::Id;
use crate::plan::Plan;

/// In the watch register, this marks a segment's number. Without it the register holds a site.
pub const BY_SEGMENT: u32 = 1 << 30;
/// The bits of a key that name its site.
pub const KEY_SITE: u32 = Key::MAX_SITES as u32 - 1;

pub struct State {
    pub buffer: Buffer,
    pub zero: Register,
    pub frame: Register,
    pub extent: Register,
    pub random: Register,
    pub invocation: [Register; 3],
    /// The exact count of invocations as this one began, and the count up to which it is exact.
    pub invocations: Register,
    pub exact_limit: Register,
    /// The site that the program wanted operands for.
    pub wanted: Register,
    /// What to capture.
    pub watched: Register,
    /// How many more passes of a segment may replace the captured one.
    pub patience: Register,
    /// The captured segment plus one.
    pub held_segment: Register,
    /// The first site of that segment in the low half, and the number of its sites in the high half.
    pub held_sites: Register,
    /// The first site of the function that is being called.
    pub callee_sites: Register,
    /// A number that is random for each workgroup of each command. It is made at its first use.
    pub workgroup: Option<Register>,
    /// Reports what the invocation has found.
    pub report: Id,
    /// Reports for a fragment that is being discarded. It is made at the first discard.
    pub report_discarded: Option<Id>,
    /// Writes one record.
    pub log: Id,
    /// All the global variables that were added, for the interfaces of the entry points.
    pub variables: Vec<Id>,
}

impl State {
    pub fn new(b: &mut Builder, plan: &Plan, loads: Loads) -> Result<State, Error> {
        let (report, log, mut variables) = (b.id(), b.id(), Vec::new());
        let buffer = Buffer::new(b, plan, loads, &mut variables)?;
        let mut register = || {
            variables.push(b.variable(StorageClass::Private, b.u32));
            Register(variables[variables.len() - 1])
        };
        Ok(State {
            buffer,
            zero: register(),
            frame: register(),
            extent: register(),
            random: register(),
            invocation: [register(), register(), register()],
            invocations: register(),
            exact_limit: register(),
            wanted: register(),
            watched: register(),
            patience: register(),
            held_segment: register(),
            held_sites: register(),
            callee_sites: register(),
            workgroup: None,
            report,
            report_discarded: None,
            log,
            variables,
        })
    }

    /// A variable that starts as 0 in each invocation.
    pub fn variable(&mut self, b: &mut Builder, ty: Id) -> Id {
        let variable = b.variable(StorageClass::Private, ty);
        self.variables.push(variable);
        variable
    }

    pub fn register(&mut self, b: &mut Builder) -> Register {
        Register(self.variable(b, b.u32))
    }

    pub fn workgroup(&mut self, b: &mut Builder) -> Register {
        let register = self.workgroup.unwrap_or_else(|| self.register(b));
        *self.workgroup.insert(register)
    }

    pub fn quad(&mut self, b: &mut Builder) -> Quad {
        let ty = b.vector_type(b.u32, 4);
        Quad(self.variable(b, ty))
    }

    /// Whether the captured segment has a site.
    pub fn holds(&self, b: &mut Builder, site: U) -> B {
        let sites = b.get(self.held_sites);
        let (first, span) = (b.and(sites, KEY_SITE), b.shr(sites, 16));
        let offset = b.isub(site, first);
        b.ult(offset, span)
    }
}

/// Stirs bits, by two rounds of multiply and shift.
pub fn stir(b: &mut Builder, mut x: U) -> U {
    for factor in [0x85eb_ca6b, 0xc2b2_ae35] {
        let product = b.imul(x, factor);
        let top = b.shr(product, 15);
        x = b.xor(product, top);
    }
    x
}
