//! What a rewrite gives.

use ulpscope_trace::table::Table;

/// A rewritten module. One that audits must be [bound](Rewritten::bind) before it runs.
#[derive(Clone, Debug)]
pub struct Rewritten {
    pub words: Vec<u32>,
    /// Empty in the modes that do not audit.
    pub table: Table,
    /// Offsets of the constants that [`Binding`] fills, in the order of its words.
    pub(crate) patches: Option<[usize; 5]>,
}

/// Where an audited program writes; see [`ulpscope_trace::layout`].
#[derive(Clone, Copy, Debug)]
pub struct Binding {
    pub log_address: u64,
    pub region_address: u64,
    /// Goes into every record.
    pub program: u32,
}

impl Rewritten {
    /// Whether the module writes to the debug buffer, and has to be given its addresses.
    pub fn needs_binding(&self) -> bool {
        self.patches.is_some()
    }

    pub fn bind(&mut self, binding: Binding) {
        let Binding { log_address: log, region_address: region, program } = binding;
        let values =
            [log as u32, (log >> 32) as u32, region as u32, (region >> 32) as u32, program];
        for (offset, value) in self.patches.into_iter().flatten().zip(values) {
            self.words[offset] = value;
        }
    }
}
