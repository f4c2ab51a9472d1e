//! What the layer remembers of the application's objects, by handle.

use std::collections::hash_map::Entry;
use std::hash::Hash;
use std::sync::Mutex;

use rustc_hash::FxHashMap;

use crate::ffi::lock;

/// A map from handles to the layer's state for them.
///
/// Remove an object *before* the driver destroys it. Afterwards the driver may give the same handle
/// to another thread's new object, whose entry would be removed by mistake.
pub struct Objects<H, T>(Mutex<FxHashMap<H, Vec<T>>>);

impl<H, T> Default for Objects<H, T> {
    fn default() -> Self {
        Objects(Mutex::default())
    }
}

impl<H: Eq + Hash, T> Objects<H, T> {
    /// A driver may return one handle for several equal objects, and the application then destroys
    /// it once for each. So a handle has a stack of values.
    pub fn insert(&self, handle: H, value: T) {
        lock(&self.0).entry(handle).or_insert_with(|| Vec::with_capacity(1)).push(value);
    }

    pub fn with<R>(&self, handle: H, visit: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock(&self.0).get_mut(&handle)?.last_mut().map(visit)
    }

    pub fn get(&self, handle: H) -> Option<T>
    where
        T: Clone,
    {
        self.with(handle, |value| value.clone())
    }

    pub fn clear(&self) {
        lock(&self.0).clear();
    }

    pub fn remove(&self, handle: H) -> Option<T> {
        match lock(&self.0).entry(handle) {
            Entry::Occupied(entry) if entry.get().len() == 1 => entry.remove().pop(),
            Entry::Occupied(entry) => entry.into_mut().pop(),
            Entry::Vacant(_) => None,
        }
    }
}
