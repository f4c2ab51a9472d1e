//! Images, buffers and their views: what they are called, and which part of them a handle means.

use std::hash::BuildHasher;
use std::ops::Range;

use ash::vk::{self, Handle, ObjectType};
use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};
use ulpscope_trace::config::ColorTarget;
use ulpscope_trace::work::Resource;

use super::flows::Holdings;
use crate::device::Device;
use crate::ffi;
use crate::pipelines::formats;

/// An image or a buffer, or some of one, as a command or a descriptor names it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reference {
    /// Each pair is the first level or layer, and their number.
    Image {
        image: vk::Image,
        levels: [u32; 2],
        layers: [u32; 2],
    },
    ImageView(vk::ImageView),
    Buffer {
        buffer: vk::Buffer,
        offset: u64,
        size: u64,
    },
    BufferView(vk::BufferView),
}

impl Reference {
    pub fn of_range(image: vk::Image, range: &vk::ImageSubresourceRange) -> Reference {
        let levels = [range.base_mip_level, range.level_count];
        Reference::Image { image, levels, layers: [range.base_array_layer, range.layer_count] }
    }

    pub fn of_layers(image: vk::Image, layers: &vk::ImageSubresourceLayers) -> Reference {
        let levels = [layers.mip_level, 1];
        Reference::Image { image, levels, layers: [layers.base_array_layer, layers.layer_count] }
    }
}

/// The type and the handle of an image, a buffer or a view.
type Key = (ObjectType, u64);

fn key<H: Handle>(handle: H) -> Key {
    (H::TYPE, handle.as_raw())
}

/// What a [`Reference`] stands for.
#[derive(Clone, Debug)]
pub struct Part {
    owner: Key,
    view: Option<Key>,
    /// Bytes of a buffer. Of an image it is the layers, counted through one level after another.
    pub range: Range<u64>,
    /// Two parts agree in this if they have the same name, shape and place. So the images of a
    /// swapchain agree, and so do buffers that are made anew for each frame.
    pub likeness: u64,
}

impl Part {
    /// Whether two parts are the same memory, however they are viewed.
    pub fn is_same(&self, other: &Part) -> bool {
        self.owner == other.owner && self.range == other.range
    }

    /// Equal for parts that start at the same memory.
    pub fn start(&self) -> (u64, u64) {
        (self.owner.1, self.range.start)
    }

    pub fn is_of_buffer(&self) -> bool {
        self.owner.0 == ObjectType::BUFFER
    }
}

/// A part as a copy from it needs it.
pub enum Copyable {
    Image(ImagePart),
    /// `format` is that of a texel buffer.
    Buffer {
        buffer: vk::Buffer,
        bytes: Range<u64>,
        format: Option<vk::Format>,
    },
}

/// Some layers of one level.
pub struct ImagePart {
    pub image: vk::Image,
    pub format: vk::Format,
    pub viewed_as: vk::Format,
    pub level: u32,
    pub layers: Range<u32>,
    pub size: [u32; 3],
    pub is_multisampled: bool,
}

#[derive(Clone, Copy, Hash)]
enum Shape {
    Image {
        format: vk::Format,
        size: [u32; 3],
        levels: u32,
        layers: u32,
        is_multisampled: bool,
        is_source: bool,
    },
    /// `is_source` says that it may be the source of a transfer.
    Buffer { bytes: u64, is_source: bool },
}

struct Owner {
    /// Images and buffers are each numbered from 1, in the order of their creation.
    number: u64,
    shape: Shape,
    name: Option<String>,
    likeness: u64,
    holdings: Holdings,
}

struct View {
    of: Reference,
    format: vk::Format,
    name: Option<String>,
}

#[derive(Default)]
pub struct Resources {
    owners: FxHashMap<Key, Owner>,
    views: FxHashMap<Key, View>,
    swapchains: FxHashMap<vk::SwapchainKHR, (Shape, Vec<vk::Image>)>,
    /// The usages that images were asked for, and that a capture has added to.
    pub widened_usages: FxHashSet<vk::ImageUsageFlags>,
    images_made: u64,
    buffers_made: u64,
}

impl Resources {
    fn add(&mut self, key: Key, shape: Shape) {
        let made = match shape {
            Shape::Image { .. } => &mut self.images_made,
            Shape::Buffer { .. } => &mut self.buffers_made,
        };
        *made += 1;
        let (likeness, holdings) = (FxBuildHasher.hash_one(shape), Holdings::default());
        self.owners.insert(key, Owner { number: *made, shape, name: None, likeness, holdings });
    }

    /// An empty name takes the name away. Objects of other types are ignored.
    pub fn set_name(&mut self, kind: ObjectType, handle: u64, name: &str) {
        let name = Some(super::shortened(name).to_owned()).filter(|name| !name.is_empty());
        if let Some(owner) = self.owners.get_mut(&(kind, handle)) {
            owner.likeness = FxBuildHasher.hash_one((owner.shape, &name));
            owner.name = name;
        } else if let Some(view) = self.views.get_mut(&(kind, handle)) {
            view.name = name;
        }
    }

    /// `None` for a null handle, and for one that is no longer alive.
    pub fn find(&self, reference: Reference) -> Option<Part> {
        let viewed =
            |view: Key| Some(Part { view: Some(view), ..self.find(self.views.get(&view)?.of)? });
        let found = match reference {
            Reference::ImageView(view) => return viewed(key(view)),
            Reference::BufferView(view) => return viewed(key(view)),
            Reference::Image { image, .. } => key(image),
            Reference::Buffer { buffer, .. } => key(buffer),
        };
        let owner = self.owners.get(&found)?;
        let range = match (reference, owner.shape) {
            (Reference::Buffer { offset, size, .. }, Shape::Buffer { bytes, .. }) => {
                offset..offset.saturating_add(size).min(bytes)
            }
            (
                Reference::Image { levels, layers, .. },
                Shape::Image { levels: level_count, layers: layer_count, .. },
            ) => {
                let (levels, layers) = (within(levels, level_count), within(layers, layer_count));
                let index = |level, layer| level * u64::from(layer_count) + layer;
                index(levels.start, layers.start)..index(levels.end - 1, layers.end)
            }
            _ => return None,
        };
        let likeness = FxBuildHasher.hash_one((owner.likeness, range.start));
        (!range.is_empty()).then_some(Part { owner: found, view: None, range, likeness })
    }

    /// Whether `area` takes in every texel of the first level of an image's part.
    pub fn is_covered(&self, part: &Part, area: vk::Rect2D) -> bool {
        let shape = self.owners.get(&part.owner).map(|owner| owner.shape);
        let Some(Shape::Image { size: [width, height, _], layers, .. }) = shape else {
            return false;
        };
        let level = (part.range.start / u64::from(layers)).min(31);
        area.offset == vk::Offset2D::default()
            && area.extent.width >= width >> level
            && area.extent.height >= height >> level
    }

    /// What commands have left in the image or buffer that `part` belongs to.
    pub fn holdings(&mut self, part: &Part) -> Option<&mut Holdings> {
        self.owners.get_mut(&part.owner).map(|owner| &mut owner.holdings)
    }

    /// Of an image or a texel buffer, as it is viewed.
    pub fn format(&self, part: &Part) -> Option<ColorTarget> {
        let viewed = part.view.and_then(|view| self.views.get(&view)).map(|view| view.format);
        let own = || match self.owners.get(&part.owner)?.shape {
            Shape::Image { format, .. } => Some(format),
            Shape::Buffer { .. } => None,
        };
        viewed.or_else(own).map(formats::color)
    }

    /// `None` if the part cannot be copied from.
    pub fn copyable(&self, part: &Part) -> Option<Copyable> {
        let viewed = part.view.and_then(|view| self.views.get(&view)).map(|view| view.format);
        match self.owners.get(&part.owner)?.shape {
            Shape::Buffer { is_source, .. } => is_source.then(|| Copyable::Buffer {
                buffer: Handle::from_raw(part.owner.1),
                bytes: part.range.clone(),
                format: viewed,
            }),
            Shape::Image { format, size, layers, is_multisampled, is_source, .. } => {
                let (level, first) =
                    (part.range.start / u64::from(layers), part.range.start % u64::from(layers));
                let end = (first + part.range.end - part.range.start).min(layers.into());
                is_source.then(|| {
                    Copyable::Image(ImagePart {
                        image: Handle::from_raw(part.owner.1),
                        format,
                        viewed_as: viewed.unwrap_or(format),
                        level: level as u32,
                        layers: first as u32..end as u32,
                        size: size.map(|side| (side >> level.min(31)).max(1)),
                        is_multisampled,
                    })
                })
            }
        }
    }

    pub fn describe(&self, part: &Part) -> Resource {
        let Some(owner) = self.owners.get(&part.owner) else { return Resource::default() };
        let view = part.view.and_then(|view| self.views.get(&view));
        let (number, start) = (owner.number, part.range.start);
        let description = match owner.shape {
            Shape::Buffer { .. } if start == 0 => format!("buffer {number}"),
            Shape::Buffer { .. } => format!("buffer {number} at byte {start}"),
            Shape::Image { format, size: [width, height, depth], layers, .. } => {
                let depth = if depth > 1 { format!("x{depth}") } else { String::new() };
                let mut text = format!("image {number} ({width}x{height}{depth} {format:?})");
                let layers = u64::from(layers);
                for (word, index) in [("level", start / layers), ("layer", start % layers)] {
                    if index > 0 {
                        text += &format!(", {word} {index}");
                    }
                }
                text
            }
        };
        Resource {
            name: owner.name.clone().or_else(|| view?.name.clone()),
            description,
            format: self.format(part),
        }
    }
}

/// At least one of `total` levels or layers. A view of a 3D image names its slices as layers, of
/// which the image has only one.
fn within([first, count]: [u32; 2], total: u32) -> Range<u64> {
    let first = first.min(total - 1);
    first.into()..first.saturating_add(count.max(1)).min(total).into()
}

/// The create info of an image, a buffer, a view or a swapchain.
pub trait Creation {
    type Handle: Handle + Copy;

    fn add_to(&self, resources: &mut Resources, handle: Self::Handle);
}

impl Creation for vk::ImageCreateInfo<'_> {
    type Handle = vk::Image;

    fn add_to(&self, resources: &mut Resources, image: vk::Image) {
        let vk::Extent3D { width, height, depth } = self.extent;
        let (format, size) = (self.format, [width, height, depth]);
        let (levels, layers) = (self.mip_levels.max(1), self.array_layers.max(1));
        let is_multisampled = self.samples != vk::SampleCountFlags::TYPE_1;
        // The slices of such an image may be in different layouts.
        let has_slices = self.flags.contains(vk::ImageCreateFlags::TYPE_2D_ARRAY_COMPATIBLE);
        let is_source = self.usage.contains(vk::ImageUsageFlags::TRANSFER_SRC) && !has_slices;
        resources.add(
            key(image),
            Shape::Image { format, size, levels, layers, is_multisampled, is_source },
        );
    }
}

impl Creation for vk::BufferCreateInfo<'_> {
    type Handle = vk::Buffer;

    fn add_to(&self, resources: &mut Resources, buffer: vk::Buffer) {
        let is_source = self.usage.contains(vk::BufferUsageFlags::TRANSFER_SRC);
        resources.add(key(buffer), Shape::Buffer { bytes: self.size, is_source });
    }
}

impl Creation for vk::ImageViewCreateInfo<'_> {
    type Handle = vk::ImageView;

    fn add_to(&self, resources: &mut Resources, view: vk::ImageView) {
        let of = Reference::of_range(self.image, &self.subresource_range);
        resources.views.insert(key(view), View { of, format: self.format, name: None });
    }
}

impl Creation for vk::BufferViewCreateInfo<'_> {
    type Handle = vk::BufferView;

    fn add_to(&self, resources: &mut Resources, view: vk::BufferView) {
        let of = Reference::Buffer { buffer: self.buffer, offset: self.offset, size: self.range };
        resources.views.insert(key(view), View { of, format: self.format, name: None });
    }
}

impl Creation for vk::SwapchainCreateInfoKHR<'_> {
    type Handle = vk::SwapchainKHR;

    fn add_to(&self, resources: &mut Resources, swapchain: vk::SwapchainKHR) {
        let size = [self.image_extent.width, self.image_extent.height, 1];
        let (format, layers) = (self.image_format, self.image_array_layers.max(1));
        let is_source = self.image_usage.contains(vk::ImageUsageFlags::TRANSFER_SRC);
        let shape =
            Shape::Image { format, size, levels: 1, layers, is_multisampled: false, is_source };
        resources.swapchains.insert(swapchain, (shape, Vec::new()));
    }
}

/// # Safety
///
/// `info` and `handle` must be the valid arguments of the creation that has just given `result`.
pub unsafe fn created<C: Creation>(
    device: &Device,
    result: vk::Result,
    info: *const C,
    handle: *mut C::Handle,
) {
    if result == vk::Result::SUCCESS {
        // SAFETY: `info` is valid until the call returns, and its success has written `*handle`.
        unsafe { (*info).add_to(&mut device.inventory.resources(), *handle) }
    }
}

pub fn destroy(device: &Device, handle: impl Handle) {
    let (mut resources, key) = (device.inventory.resources(), key(handle));
    resources.owners.remove(&key);
    resources.views.remove(&key);
}

/// # Safety
///
/// The arguments must be those of the `vkGetSwapchainImagesKHR` that has just given `result`.
pub unsafe fn got_swapchain_images(
    device: &Device,
    result: vk::Result,
    swapchain: vk::SwapchainKHR,
    count: *mut u32,
    images: *mut vk::Image,
) {
    let mut resources = device.inventory.resources();
    let is_written = [vk::Result::SUCCESS, vk::Result::INCOMPLETE].contains(&result);
    let Some((shape, known)) = resources.swapchains.get_mut(&swapchain).filter(|_| is_written)
    else {
        return;
    };
    // SAFETY: with either result the call has written `*count`, and as many images unless `images`
    // is null.
    let images = unsafe { ffi::slice(images, *count) };
    let (shape, new) = (*shape, images.get(known.len()..).unwrap_or_default());
    known.extend(new);
    for &image in new {
        resources.add(key(image), shape);
        resources.set_name(ObjectType::IMAGE, image.as_raw(), "swapchain");
    }
}

pub fn destroy_swapchain(device: &Device, swapchain: vk::SwapchainKHR) {
    let mut resources = device.inventory.resources();
    for image in resources.swapchains.remove(&swapchain).into_iter().flat_map(|(_, all)| all) {
        resources.owners.remove(&key(image));
    }
}
