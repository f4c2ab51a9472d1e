//! What the shadows of one site are computed with.

use ulpscope_model::GpuModel;
use ulpscope_trace::layout::Event;

use super::tag;
use super::values::Width;
use crate::emit::{Builder, U};
use crate::plan::{Edge, Grade};

/// Emits the shadows of one site.
pub struct Math<'b, 'm> {
    pub b: &'b mut Builder<'m>,
    /// The tag that blames the first site of the function, and this site's number from there.
    pub first_blame: U,
    pub number: u32,
    pub grade: Grade,
    /// How the reference is computed.
    pub width: Width,
    /// The site is RelaxedPrecision, and that is being checked.
    pub is_relaxed: bool,
    /// The site may not be rearranged, so that an `fma` of a fixed width stays fused.
    pub is_strict: bool,
    /// The site adds to a running total, so that its small errors come back many times.
    pub accumulates: bool,
    pub edge: Edge,
    /// A zero that the compiler does not know to be one.
    pub opaque_zero: U,
}

impl Math<'_, '_> {
    /// The GPU that rounds this site to 16 bits, if one does.
    pub fn gpu(&self) -> Option<GpuModel> {
        if let Grade::Half(gpu) = self.grade { Some(gpu) } else { None }
    }

    /// The tag that blames this site for an event, with no size.
    pub fn blame(&mut self, event: Event) -> U {
        self.b.iadd(self.first_blame, tag::cause(self.number, event))
    }
}
