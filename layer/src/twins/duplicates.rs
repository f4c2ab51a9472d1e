//! Vulkan objects of the layer's own.
//!
//! An application may destroy a layout or a render pass as soon as its pipeline exists, and a twin
//! is compiled later than that. So each such object is made twice, and the twin keeps the *duplicate*.

use std::ptr;
use std::sync::Arc;

use ash::vk::{self, Handle};

use crate::device::Device;
use crate::objects::Objects;

type Allocator<'a> = *const vk::AllocationCallbacks<'a>;
pub type Create<'a, I, H> =
    unsafe extern "system" fn(vk::Device, *const I, Allocator<'a>, *mut H) -> vk::Result;
type Destroy<H> = unsafe extern "system" fn(vk::Device, H, Allocator<'_>);

/// An object that is destroyed when this is dropped.
pub struct Owned {
    pub raw: u64,
    destroy: Box<dyn Fn(u64) + Send + Sync>,
}

impl Owned {
    /// # Safety
    ///
    /// `handle` must have been created on `device` with no allocator, and `destroy` must be the
    /// function for it. The result must be dropped before the device is destroyed, and after all
    /// work that uses it has ended.
    pub unsafe fn new<H: Handle + 'static>(
        device: vk::Device,
        handle: H,
        destroy: Destroy<H>,
    ) -> Owned {
        // SAFETY: this runs once, in `drop`, which this function's contract makes a valid time.
        let destroy = move |raw| unsafe { destroy(device, H::from_raw(raw), ptr::null()) };
        Owned { raw: handle.as_raw(), destroy: Box::new(destroy) }
    }

    pub fn handle<H: Handle>(&self) -> H {
        H::from_raw(self.raw)
    }
}

impl Drop for Owned {
    fn drop(&mut self) {
        (self.destroy)(self.raw);
    }
}

/// By the application's handle.
#[derive(Default)]
pub struct Duplicates(Objects<(vk::ObjectType, u64), Option<Arc<Owned>>>);

impl Duplicates {
    /// Replaces a handle by its duplicate, and adds that to `kept`. `None` if it has none.
    pub fn replace<H: Handle + Copy>(
        &self,
        handle: &mut H,
        kept: &mut Vec<Arc<Owned>>,
    ) -> Option<()> {
        if !handle.is_null() {
            let duplicate = self.0.get((H::TYPE, handle.as_raw()))??;
            *handle = duplicate.handle();
            kept.push(duplicate);
        }
        Some(())
    }

    pub fn clear(&self) {
        self.0.clear();
    }
}

/// Repeats the creation of `original`, if the device has twins.
///
/// # Safety
///
/// `create` must be the next layer's function that has just made `original` from `info`, and
/// `destroy` the one that goes with it.
pub unsafe fn add<I, H: Handle + Default + 'static>(
    device: &Device,
    (create, destroy): (Create<I, H>, Destroy<H>),
    info: *const I,
    original: H,
) {
    let Some(twins) = &device.twins else { return };
    let (parent, mut handle) = (device.vk.handle(), H::default());
    // SAFETY: `info` is valid, since the same call has just succeeded. Only twins and this map hold
    // a duplicate, and `Device::let_go` drops both. No command uses one.
    let duplicate = unsafe {
        let is_made = create(parent, info, ptr::null(), &mut handle) == vk::Result::SUCCESS;
        is_made.then(|| Arc::new(Owned::new(parent, handle, destroy)))
    };
    twins.duplicates.0.insert((H::TYPE, original.as_raw()), duplicate);
}

pub fn remove<H: Handle>(device: &Device, original: H) {
    if let Some(twins) = &device.twins {
        twins.duplicates.0.remove((H::TYPE, original.as_raw()));
    }
}
