//! Chooses the kind of memory for each of the layer's buffers.

use std::cmp::Reverse;

use ash::vk::{self, MemoryPropertyFlags as Memory};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Home {
    /// Shaders and the host both write it, so it has to be coherent.
    Shared,
    /// Only the GPU touches it. The host works on a [mirror](super::mirror).
    Device,
    /// The GPU copies results here, and the host only reads them.
    Staging,
}

impl Home {
    /// The memory types that will do, with the best first.
    pub fn types(
        self,
        memory: &vk::PhysicalDeviceMemoryProperties,
        needs: vk::MemoryRequirements,
    ) -> Vec<u32> {
        let (required, liked, disliked) = match self {
            Home::Shared => {
                (Memory::HOST_VISIBLE | Memory::HOST_COHERENT, Memory::HOST_CACHED, Memory::empty())
            }
            // Video memory that the host can map is scarce, and the application may need it.
            Home::Device => (Memory::empty(), Memory::DEVICE_LOCAL, Memory::HOST_VISIBLE),
            Home::Staging => (Memory::HOST_VISIBLE, Memory::HOST_CACHED, Memory::DEVICE_LOCAL),
        };
        // Each of these needs a feature of its own, or is not for buffers.
        let special = Memory::DEVICE_COHERENT_AMD | Memory::PROTECTED | Memory::LAZILY_ALLOCATED;
        let flags = |index: u32| memory.memory_types[index as usize].property_flags;
        let suits = |&index: &u32| {
            let heap = memory.memory_types[index as usize].heap_index;
            needs.memory_type_bits >> index & 1 != 0
                && memory.memory_heaps[heap as usize].size >= needs.size
                && flags(index).contains(required)
                && !flags(index).intersects(special)
        };
        let mut types: Vec<_> = (0..memory.memory_type_count).filter(suits).collect();
        types.sort_by_key(|&it| {
            (Reverse(flags(it).contains(liked)), flags(it).intersects(disliked))
        });
        types
    }

    /// Counters are shared only where the same memory is fast for both sides.
    pub fn of_counters(
        kind: vk::PhysicalDeviceType,
        memory: &vk::PhysicalDeviceMemoryProperties,
    ) -> Home {
        let all = Memory::DEVICE_LOCAL | Memory::HOST_COHERENT | Memory::HOST_CACHED;
        let is_unified =
            memory.memory_types_as_slice().iter().any(|it| it.property_flags.contains(all));
        if is_unified && kind != vk::PhysicalDeviceType::DISCRETE_GPU {
            Home::Shared
        } else {
            Home::Device
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HOST: Memory =
        Memory::from_raw(Memory::HOST_VISIBLE.as_raw() | Memory::HOST_COHERENT.as_raw());

    fn memory(types: &[(Memory, u32)]) -> vk::PhysicalDeviceMemoryProperties {
        let types =
            Vec::from_iter(types.iter().map(|&(property_flags, heap_index)| vk::MemoryType {
                property_flags,
                heap_index,
            }));
        let heaps = [1 << 30, 1 << 10].map(|size| vk::MemoryHeap::default().size(size));
        vk::PhysicalDeviceMemoryProperties::default().memory_types(&types).memory_heaps(&heaps)
    }

    #[test]
    fn each_home_takes_its_own_memory_of_a_discrete_gpu() {
        let memory = memory(&[
            (HOST, 0),
            (Memory::DEVICE_LOCAL, 0),
            (Memory::HOST_VISIBLE | Memory::HOST_CACHED, 0),
            (HOST | Memory::DEVICE_LOCAL, 1),
            (HOST | Memory::HOST_CACHED | Memory::DEVICE_COHERENT_AMD, 0),
            (HOST | Memory::HOST_CACHED, 0),
            (HOST | Memory::HOST_CACHED, 0),
        ]);
        let needs =
            vk::MemoryRequirements { size: 1 << 20, alignment: 4, memory_type_bits: 0b011_1111 };
        assert_eq!(Home::Shared.types(&memory, needs), [5, 0]);
        assert_eq!(Home::Device.types(&memory, needs), [1, 0, 2, 5]);
        assert_eq!(Home::Staging.types(&memory, needs), [2, 5, 0]);
    }

    #[test]
    fn a_phone_whose_cached_memory_is_not_coherent_copies_its_counters_out() {
        let (phone, local) = (vk::PhysicalDeviceType::INTEGRATED_GPU, Memory::DEVICE_LOCAL);
        let cached = local | Memory::HOST_VISIBLE | Memory::HOST_CACHED;
        let home = |second| Home::of_counters(phone, &memory(&[(local | HOST, 0), (second, 0)]));
        assert_eq!([home(cached), home(cached | HOST)], [Home::Device, Home::Shared]);
    }
}
