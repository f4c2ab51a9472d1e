//! Command buffers, as the application records them.
//!
//! Each `vkCmd*` hook gets an [`Encoder`]. It notes what is bound, gives each draw and dispatch its
//! sheets, and leaves a [`Recording`] that a submission hands to the ledger.

pub mod bindings;
pub mod buffers;
mod encoder;
pub mod executables;
pub mod labels;
pub mod passes;
pub mod push_constants;
pub mod push_descriptors;
mod recording;
mod results;
pub mod transfers;

use ash::vk;
pub use buffers::CommandBuffers;
pub use encoder::{Encoder, execute};
pub use recording::{BoundSet, Command, Event, Recording, Target};
use ulpscope_trace::work::CommandKind;

/// Each kind of command has bindings of its own, in this order.
const KINDS: [(CommandKind, vk::PipelineBindPoint, vk::ShaderStageFlags); 3] = {
    use vk::{PipelineBindPoint as Point, ShaderStageFlags as Stages};
    let graphics =
        Stages::ALL_GRAPHICS.as_raw() | Stages::TASK_EXT.as_raw() | Stages::MESH_EXT.as_raw();
    let rays = Stages::RAYGEN_KHR.as_raw()
        | Stages::ANY_HIT_KHR.as_raw()
        | Stages::CLOSEST_HIT_KHR.as_raw()
        | Stages::MISS_KHR.as_raw()
        | Stages::INTERSECTION_KHR.as_raw()
        | Stages::CALLABLE_KHR.as_raw();
    [
        (CommandKind::Draw, Point::GRAPHICS, Stages::from_raw(graphics)),
        (CommandKind::Dispatch, Point::COMPUTE, Stages::COMPUTE),
        (CommandKind::TraceRays, Point::RAY_TRACING_KHR, Stages::from_raw(rays)),
    ]
};

fn kind_at(point: vk::PipelineBindPoint) -> Option<CommandKind> {
    KINDS.iter().find(|row| row.1 == point).map(|row| row.0)
}

fn kinds_of(stages: vk::ShaderStageFlags) -> impl Iterator<Item = CommandKind> {
    KINDS.into_iter().filter(move |row| row.2.intersects(stages)).map(|row| row.0)
}

fn bind_point(kind: CommandKind) -> vk::PipelineBindPoint {
    KINDS[kind as usize].1
}
