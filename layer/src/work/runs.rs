//! What one run of a command read and wrote, and its description for the trace.

use rustc_hash::FxHashMap;
use ulpscope_trace::work::{Addition, Port, Resource, Run};

use super::resources::Part;
use super::{Descriptors, Reference, Resources};
use crate::commands::{BoundSet, Command, Recording, Target};

/// A part of a resource, at one of a command's ports.
pub struct Use {
    pub port: Port,
    pub part: Part,
    pub reads: bool,
    pub writes: bool,
    /// It holds parameters and not data. Applications move such buffers from frame to frame.
    pub is_uniform: bool,
    /// It was known as the command was recorded, and is no element of an array that may stay unused.
    pub is_certain: bool,
}

#[derive(Default)]
pub struct Uses {
    pub list: Vec<Use>,
    /// The command may use more than the list has.
    pub is_incomplete: bool,
}

impl Uses {
    /// Replaces the list with that of `command`, which draws to `target`.
    pub fn find(
        &mut self,
        (recording, command): (&Recording, &Command),
        target: Option<&Target>,
        descriptors: &Descriptors,
        resources: &mut Resources,
    ) {
        let executable = recording.executable(command);
        self.list.clear();
        self.is_incomplete = executable.uses_addresses;
        for (port, view) in target.into_iter().flat_map(Target::attachments) {
            let part =
                resources.find(Reference::ImageView(view)).filter(|_| executable.draws_to(port));
            self.list.extend(part.map(|part| Use {
                port,
                part,
                reads: false,
                writes: true,
                is_uniform: false,
                is_certain: true,
            }));
        }
        for used in &executable.descriptors {
            let found = match recording.bound_set(command, used.set) {
                Some(BoundSet::Pushed(set)) => Some((set, &[][..])),
                Some(BoundSet::Allocated { earlier, set, offsets }) => {
                    // One call gives the dynamic offsets of all its sets in a row.
                    let earlier = earlier.iter().filter_map(|set| descriptors.sets.get(set));
                    let skipped = earlier.map(|set| set.layout.dynamic_offsets).sum();
                    descriptors.sets.get(&set).zip(offsets.get(skipped..))
                }
                None => None,
            };
            let references = found.and_then(|(set, offsets)| {
                let binding = set.layout.binding(used.binding)?;
                let may_change = set
                    .layout
                    .flags
                    .contains(ash::vk::DescriptorSetLayoutCreateFlags::UPDATE_AFTER_BIND_POOL);
                Some((
                    (binding.kind, binding.count == 1 && !may_change),
                    set.references(used.binding, offsets)?,
                ))
            });
            let Some(((kind, is_certain), references)) = references else {
                self.is_incomplete = true;
                continue;
            };
            use ash::vk::DescriptorType as Type;
            let port = Port::Descriptor { set: used.set, binding: used.binding };
            let is_uniform = matches!(kind, Type::UNIFORM_BUFFER | Type::UNIFORM_BUFFER_DYNAMIC);
            let (reads, writes) = (used.reads, used.writes);
            let parts = references.filter_map(|reference| resources.find(reference));
            self.list.extend(parts.map(|part| Use {
                port,
                part,
                reads,
                writes,
                is_uniform,
                is_certain,
            }));
        }
        // A vertex buffer may be left bound from an earlier draw, so only those are listed that
        // can lead to another command.
        for &(binding, reference) in recording.vertex_buffers(command) {
            let Some(part) = resources.find(reference) else { continue };
            if resources.holdings(&part).is_some_and(|held| held.overlaps(&part.range)) {
                let port = Port::Vertices(binding);
                self.list.push(Use {
                    port,
                    part,
                    reads: true,
                    writes: false,
                    is_uniform: true,
                    is_certain: true,
                });
            }
        }
    }
}

/// The numbers of the resources in the trace.
#[derive(Default)]
pub struct Listed(FxHashMap<Resource, u32>);

impl Listed {
    pub fn number(&mut self, resource: Resource, additions: &mut Vec<Addition>) -> u32 {
        let next = self.0.len() as u32;
        *self.0.entry(resource).or_insert_with_key(|new| {
            additions.push(Addition::Resource(new.clone()));
            next
        })
    }

    /// Fills in what a run read and wrote.
    pub fn complete(
        &mut self,
        mut run: Run,
        uses: &Uses,
        resources: &Resources,
        additions: &mut Vec<Addition>,
    ) -> Run {
        for used in &uses.list {
            let number = self.number(resources.describe(&used.part), additions);
            for (applies, list) in [(used.reads, &mut run.reads), (used.writes, &mut run.writes)] {
                if applies && !list.contains(&(used.port, number)) {
                    list.push((used.port, number));
                }
            }
        }
        run
    }
}
