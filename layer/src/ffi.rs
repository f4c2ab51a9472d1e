//! Small helpers for the boundary with C.

use std::ffi::{CStr, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A Vulkan array as a slice. With a count of 0, Vulkan lets the pointer dangle, so it is not used.
///
/// # Safety
///
/// Unless `pointer` is null or `count` is 0, `pointer` must be aligned and lead to `count`
/// initialized elements, which must stay alive and unchanged for `'a`.
pub unsafe fn slice<'a, T>(pointer: *const T, count: u32) -> &'a [T] {
    // SAFETY: `sized_slice` requires of `pointer` and `count` exactly what this function does.
    unsafe { sized_slice(pointer, count as usize) }
}

/// Like [`slice()`], for an array whose length is a `size_t`.
///
/// # Safety
///
/// Unless `pointer` is null or `count` is 0, `pointer` must be aligned and lead to `count`
/// initialized elements, which must stay alive and unchanged for `'a`.
pub unsafe fn sized_slice<'a, T>(pointer: *const T, count: usize) -> &'a [T] {
    if pointer.is_null() || count == 0 {
        return &[];
    }
    // SAFETY: the pointer is not null, so by this function's contract it is aligned and leads to
    // `count` initialized elements that do not change during `'a`.
    unsafe { std::slice::from_raw_parts(pointer, count) }
}

/// Borrows a C string. A null pointer gives the empty string.
///
/// # Safety
///
/// `pointer` must be null, or lead to a NUL-terminated string that stays alive and unchanged for
/// `'a`.
pub unsafe fn c_str<'a>(pointer: *const c_char) -> &'a CStr {
    // SAFETY: a pointer that is not null leads to a NUL-terminated string that lives for `'a`, by
    // this function's contract.
    if pointer.is_null() { c"" } else { unsafe { CStr::from_ptr(pointer) } }
}

/// Copies a C string. A null pointer gives the empty string.
///
/// # Safety
///
/// `pointer` must be null, or lead to a NUL-terminated string.
pub unsafe fn string(pointer: *const c_char) -> String {
    // SAFETY: the pointer is null or a NUL-terminated string, which is copied before we return.
    unsafe { c_str(pointer) }.to_string_lossy().into()
}

/// Runs `work`, and gives `None` if it panics, since a panic must not unwind into the application.
/// The panic hook has already logged the message by then.
pub fn contain<T>(work: impl FnOnce() -> T) -> Option<T> {
    catch_unwind(AssertUnwindSafe(work)).ok()
}

/// Locks a mutex even if a panic has poisoned it, because the application has to keep running.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A function as `vkGet*ProcAddr` returns it. Its caller casts it back to the type of its name.
pub fn erase(function: *const ()) -> ash::vk::PFN_vkVoidFunction {
    // SAFETY: `Option` of a function pointer has the layout of a pointer, with null as `None`. The
    // result can be called only in an `unsafe` block, which answers for its signature.
    unsafe { std::mem::transmute(function) }
}

/// A function from `vkGet*ProcAddr`, cast to the pointer type `F` that goes with its name.
///
/// # Safety
///
/// `F` must be the function pointer type that Vulkan declares for the name that was looked up.
pub unsafe fn typed<F: Copy>(function: ash::vk::PFN_vkVoidFunction) -> Option<F> {
    const { assert!(size_of::<F>() == size_of::<fn()>()) };
    // SAFETY: by this function's contract `F` is a function pointer with the function's real
    // signature, and the assertion shows that the sizes agree.
    function.map(|function| unsafe { std::mem::transmute_copy(&function) })
}
