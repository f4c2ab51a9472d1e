//! Reads `pNext` chains, and edits them without writing to the application's structures.

use std::ffi::c_void;
use std::{io, iter};

use ash::vk::{self, TaggedStructure};

use crate::platform;

type Node = vk::BaseInStructure<'static>;

/// Room for a copy of a structure whose size we do not know. The largest structure in the chains
/// that we edit has 240 bytes, so this leaves room for future ones.
#[repr(C, align(16))]
struct Storage([u8; STORAGE_BYTES]);
const STORAGE_BYTES: usize = 2048;

/// The structures of a chain, in order.
///
/// # Safety
///
/// `head` must be null or the start of a valid chain, which must stay alive and unchanged while the
/// iterator is used.
pub unsafe fn nodes(head: *const c_void) -> impl Iterator<Item = *const Node> {
    let present = |node: *const Node| (!node.is_null()).then_some(node);
    // SAFETY: `node` is a non-null link of a valid chain, and Vulkan starts every chained structure
    // with the two members of `VkBaseInStructure`.
    iter::successors(present(head.cast()), move |&node| present(unsafe { (*node).p_next }))
}

/// The structures of a chain whose `sType` is `wanted`.
///
/// # Safety
///
/// `head` must be null or the start of a valid chain, which must stay alive and unchanged while the
/// iterator is used.
pub unsafe fn of_type(
    head: *const c_void,
    wanted: vk::StructureType,
) -> impl Iterator<Item = *const Node> {
    // SAFETY: the chain is valid while the iterator is used, so each node is alive and starts with
    // its `sType`.
    unsafe { nodes(head).filter(move |&node| (*node).s_type == wanted) }
}

/// The first `T` in a chain.
///
/// # Safety
///
/// `head` must be null or the start of a valid chain, which must stay alive and unchanged for `'a`.
pub unsafe fn find<'a, T: TaggedStructure>(head: *const c_void) -> Option<&'a T> {
    // SAFETY: in a valid chain, a node with the `sType` of `T` is a whole `T`. The caller keeps the
    // chain alive for `'a`.
    unsafe { of_type(head, T::STRUCTURE_TYPE).next().map(|node| &*node.cast()) }
}

/// A chain that starts with structures of our own and ends in the application's.
pub struct Chain {
    head: *const c_void,
    /// The structures that we allocated with `Box::into_raw`, in the order of the chain.
    owned: Vec<*mut Node>,
}

impl Chain {
    /// # Safety
    ///
    /// `head` must be null or the start of a valid chain, which must stay alive and unchanged for
    /// as long as the result lives.
    pub unsafe fn new(head: *const c_void) -> Chain {
        Chain { head, owned: Vec::new() }
    }

    pub fn head(&self) -> *const c_void {
        self.head
    }

    pub fn find<T: TaggedStructure>(&self) -> Option<&T> {
        // SAFETY: the application's nodes outlive `self`, as `new` requires, and our own are freed
        // only in `drop`. The borrow of `self` keeps `edit` from changing them meanwhile.
        unsafe { find(self.head) }
    }

    /// Replaces the chain's `T`, if it has one, with a copy that may be changed.
    ///
    /// The structure before it must then point to the copy, and we may not write to that one
    /// either. So all earlier structures are copied too, including those of types that we do not
    /// know.
    pub fn edit<T: TaggedStructure + Copy>(&mut self) -> io::Result<Option<&mut T>> {
        // SAFETY: the chain is valid, as `new` requires, so the node with the `sType` of `T` is a
        // whole `T`. Only `head` and the nodes in `owned` are written. We allocated those, and
        // `&mut self` excludes any other reference to them.
        unsafe {
            let Some(index) = nodes(self.head).position(|node| (*node).s_type == T::STRUCTURE_TYPE)
            else {
                return Ok(None);
            };
            while self.owned.len() <= index {
                let original = *self.link_to(self.owned.len());
                let copy = if self.owned.len() == index {
                    stored(*original.cast::<T>())
                } else {
                    let mut storage = Box::new(Storage([0; STORAGE_BYTES]));
                    platform::copy_readable(original.cast(), &mut storage.0)?;
                    Box::into_raw(storage).cast()
                };
                *self.link_to(self.owned.len()) = copy.cast();
                self.owned.push(copy);
            }
            Ok(Some(&mut *self.owned[index].cast()))
        }
    }

    /// Like [`Chain::edit`], but adds the structure where there is none.
    pub fn edit_or_add<T: TaggedStructure + Copy + Default>(&mut self) -> io::Result<&mut T> {
        if self.find::<T>().is_none() {
            let node = stored(T::default());
            // SAFETY: `stored` has just allocated the node, and every `TaggedStructure` has its
            // `pNext` where `VkBaseInStructure` has it.
            unsafe { (*node).p_next = self.head.cast() };
            self.head = node.cast();
            self.owned.insert(0, node);
        }
        self.edit()?.ok_or(io::ErrorKind::NotFound.into())
    }

    /// The pointer that leads to the structure at `index`, which is at most `owned.len()`.
    fn link_to(&mut self, index: usize) -> *mut *const c_void {
        match index.checked_sub(1) {
            // SAFETY: the nodes in `owned` are freed only in `drop`, and each has a `pNext`.
            Some(previous) => unsafe { &raw mut (*self.owned[previous]).p_next }.cast(),
            None => &raw mut self.head,
        }
    }
}

fn stored<T: TaggedStructure>(structure: T) -> *mut Node {
    const { assert!(size_of::<T>() <= size_of::<Storage>()) };
    let storage = Box::into_raw(Box::new(Storage([0; STORAGE_BYTES])));
    // SAFETY: the assertion shows that `T` fits, and no Vulkan structure needs more than the
    // 16-byte alignment of `Storage`.
    unsafe { storage.cast::<T>().write(structure) };
    storage.cast()
}

impl Drop for Chain {
    fn drop(&mut self) {
        for &node in &self.owned {
            // SAFETY: each node came from `Box::<Storage>::into_raw` and is listed once. References
            // to it borrow `self`, so none is left.
            drop(unsafe { Box::from_raw(node.cast::<Storage>()) });
        }
    }
}
