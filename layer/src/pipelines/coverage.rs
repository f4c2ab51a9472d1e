//! Alpha-to-coverage and the sample mask, which may drop a sample after its shader has run.
//!
//! An audited shader asks for an early depth test, or hidden fragments would run too. But that test
//! would write the depth of a sample that is then dropped. Where this state is not known as a shader
//! is prepared, the shader is *hopeful*: it asks for the early test all the same. A draw that turns out
//! to drop samples gets a second twin, with late tests.

use ash::vk;

/// What a pipeline says of these two states.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Coverage {
    /// Its fixed state drops samples.
    pub is_partial: bool,
    pub is_alpha_dynamic: bool,
    pub is_mask_dynamic: bool,
}

/// Whether each dynamic state drops samples.
#[derive(Clone, Copy, Default)]
pub struct DynamicCoverage {
    pub by_alpha: bool,
    pub by_mask: bool,
}

impl Coverage {
    pub const OF_SHADER_OBJECTS: Coverage =
        Coverage { is_partial: false, is_alpha_dynamic: true, is_mask_dynamic: true };

    pub fn linked_with(self, other: Coverage) -> Coverage {
        Coverage {
            is_partial: self.is_partial || other.is_partial,
            is_alpha_dynamic: self.is_alpha_dynamic || other.is_alpha_dynamic,
            is_mask_dynamic: self.is_mask_dynamic || other.is_mask_dynamic,
        }
    }

    pub fn drops_samples(self, dynamic: DynamicCoverage) -> bool {
        self.is_partial
            || self.is_alpha_dynamic && dynamic.by_alpha
            || self.is_mask_dynamic && dynamic.by_mask
    }
}

/// # Safety
///
/// `mask` must be null or have a bit for each sample.
pub unsafe fn mask_drops(samples: vk::SampleCountFlags, mask: *const u32) -> bool {
    let samples = samples.as_raw();
    // SAFETY: the mask is null or has so many words, by this function's contract.
    let mask = unsafe { crate::ffi::slice(mask, samples.div_ceil(32)) };
    mask.iter().any(|word| word.trailing_ones() < samples.min(32))
}
