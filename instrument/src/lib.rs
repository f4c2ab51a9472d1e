//! Adds shadow recomputation to SPIR-V. SPIR-V in; SPIR-V and a table of sites out. No I/O.
//!
//! [`rewrite`] does the job, as [`Options`] say, and gives a [`Rewritten`] module. [`relay`] pairs
//! two stages beforehand, so that shadows go from one to the other. [`raise`] and [`relax`] change
//! the precision that a module declares. Inside:
//!
//! - `plan` decides what an audit will do, and writes nothing.
//! - `lower` writes the plan as SPIR-V, and leaves the arithmetic of the shadows to `shadow`.
//! - `modes` has the rewrites that change what a shader computes.
//! - `emit` writes instructions for all of them.
#![forbid(unsafe_code)]

pub mod blend;
mod emit;
mod lower;
mod modes;
mod options;
mod plan;
mod rewritten;
mod shadow;

/// Where `ulpscope_graph::origins` stood in earlier releases.
pub mod flow {
    pub use ulpscope_graph::origins::Origins;
}

pub use modes::{raise, relax};
pub use options::{Channel, DeviceLimits, Options, Surroundings};
pub use rewritten::{Binding, Rewritten};
pub use ulpscope_graph::cancellation::unrecovered_sum;
pub use ulpscope_graph::precision::PrecisionMap;
pub use ulpscope_graph::{Error, module, operation, spirv};
use ulpscope_trace::relay::Relay;
use ulpscope_trace::table::Table;

/// Rewrites a module. `None` if it has no float operations to work on, and can run as it is.
pub fn rewrite(words: &[u32], options: &Options) -> Result<Option<Rewritten>, Error> {
    rewrite_in(words, options, &Surroundings::default())
}

/// As [`rewrite`], for a caller that knows more.
pub fn rewrite_in(
    words: &[u32],
    options: &Options,
    surroundings: &Surroundings,
) -> Result<Option<Rewritten>, Error> {
    let mut module = module::Module::parse(words)?;
    if options.config.mode.audits() {
        surroundings.precisions.apply_to(&mut module);
        return lower::lower(&plan::Plan::new(&module, options, surroundings)?);
    }
    let words = modes::rewrite(&module, options)?;
    Ok(words.map(|words| Rewritten { words, table: Table::default(), patches: None }))
}

/// Plans how the last stage before the rasterizer hands its shadows to the fragment shader. Each is
/// given with the options that it will be rewritten with, and both may have so many `locations`.
/// `None` if the two have to be audited apart.
pub fn relay(
    (sender, sender_options): (&[u32], &Options),
    (receiver, receiver_options): (&[u32], &Options),
    locations: u32,
    sender_is_mute: bool,
) -> Option<Relay> {
    let (sender, receiver) =
        (module::Module::parse(sender).ok()?, module::Module::parse(receiver).ok()?);
    let apart = Surroundings::default();
    let sender = plan::Plan::new(&sender, sender_options, &apart).ok()?;
    let receiver = plan::relay::Receiver::new(&receiver, receiver_options)?;
    plan::relay::pair(&sender, &receiver, locations, sender_is_mute)
}
