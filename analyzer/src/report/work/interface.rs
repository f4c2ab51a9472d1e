//! What a shader's module says of the data that goes in and out of it.

use std::collections::BTreeSet;

use ulpscope_graph::bindings::{Bindings, stored_float_widths};
use ulpscope_graph::generators::ANGLE;
use ulpscope_graph::module::Module;
use ulpscope_trace::model::Program;
use ulpscope_trace::work::Port;

use super::push_constants::Block;

#[derive(Default)]
pub struct Interface {
    /// The descriptors that it reads.
    pub reads: Vec<Port>,
    /// The bits of each float type that it puts into buffers.
    pub stored_widths: BTreeSet<u32>,
    pub push_constants: Block,
}

impl Interface {
    /// `None` if the module cannot be read.
    pub fn of(spirv: &[u32], program: &Program) -> Option<Interface> {
        let module = Module::parse(spirv).ok()?;
        let entry = (module.entry_points.iter())
            .find(|it| it.stage == program.stage && it.name == program.entry_point)?;
        let bindings = Bindings::of(&module, entry);
        let read = bindings.descriptors.iter().filter(|it| it.reads);
        Some(Interface {
            reads: read.map(|it| Port::Descriptor { set: it.set, binding: it.binding }).collect(),
            stored_widths: stored_float_widths(&module, entry),
            push_constants: bindings
                .push_block
                // OpenGL has no push constants, so those that ANGLE adds are not the author's.
                .filter(|_| module.generator() != ANGLE)
                .map(|it| Block::of(&module, it))
                .unwrap_or_default(),
        })
    }
}
