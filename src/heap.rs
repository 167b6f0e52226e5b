//! `Box` and `Arc` that report a failed allocation, where the standard ones abort the host.

use crate::error::{Error, Result};
use std::alloc::{Layout, alloc, alloc_zeroed};
use std::ops::Deref;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};

pub(crate) fn try_box<T>(value: T) -> Result<Box<T>> {
    const { assert!(size_of::<T>() > 0) };
    // SAFETY: the layout is not empty, and it is the one that `Box` frees with.
    unsafe {
        let memory = NonNull::new(alloc(Layout::new::<T>())).ok_or(Error::NoMemory)?.cast::<T>();
        memory.write(value);
        Ok(Box::from_raw(memory.as_ptr()))
    }
}

/// `len` zero bytes, where `len` is not 0.
pub(crate) fn try_zeros(len: usize) -> Result<Box<[u8]>> {
    let layout = Layout::array::<u8>(len).ok().filter(|_| len > 0).ok_or(Error::Range)?;
    // SAFETY: as in `try_box`.
    unsafe {
        let memory = NonNull::new(alloc_zeroed(layout)).ok_or(Error::NoMemory)?;
        Ok(Box::from_raw(NonNull::slice_from_raw_parts(memory, len).as_ptr()))
    }
}

/// `value` comes first, so that a pointer to the allocation is a pointer to the value.
#[repr(C, align(64))]
struct Counted<T> {
    value: T,
    count: AtomicUsize,
}

/// A reference-counted value at a fixed address, on cache lines of its own.
pub(crate) struct Shared<T>(NonNull<Counted<T>>);

// SAFETY: as for `Arc`.
unsafe impl<T: Send + Sync> Send for Shared<T> {}
// SAFETY: as for `Arc`.
unsafe impl<T: Send + Sync> Sync for Shared<T> {}

impl<T> Shared<T> {
    pub(crate) fn new(value: T) -> Result<Self> {
        Ok(Self(Box::leak(try_box(Counted { value, count: AtomicUsize::new(1) })?).into()))
    }

    pub(crate) fn into_raw(self) -> *mut T {
        std::mem::ManuallyDrop::new(self).0.as_ptr().cast()
    }

    /// # Safety
    /// `raw` came from `into_raw`, and is not used again.
    pub(crate) unsafe fn from_raw(raw: NonNull<T>) -> Self {
        Self(raw.cast())
    }

    #[inline(always)]
    fn counted(&self) -> &Counted<T> {
        // SAFETY: this reference keeps the allocation alive.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;
    #[inline(always)]
    fn deref(&self) -> &T {
        &self.counted().value
    }
}

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        // 64 bits cannot overflow one increment at a time.
        self.counted().count.fetch_add(1, Ordering::Relaxed);
        Self(self.0)
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // AcqRel pairs with the other owners' decrements: their uses come before the free.
        if self.counted().count.fetch_sub(1, Ordering::AcqRel) == 1 {
            // SAFETY: this was the last reference, and the allocation came from a `Box`.
            drop(unsafe { Box::from_raw(self.0.as_ptr()) });
        }
    }
}

/// A place for one `Shared`, which any thread may fill, once.
pub(crate) struct Once<T>(AtomicPtr<T>);

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self(AtomicPtr::default())
    }
}

impl<T: Send + Sync> Once<T> {
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: the place owns a reference until it is dropped. Acquire pairs with `get_or`.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    /// What it holds, which is `value` if that was nothing.
    pub(crate) fn get_or(&self, value: Shared<T>) -> Shared<T> {
        let (null, ours) = (std::ptr::null_mut(), value.0.as_ptr().cast());
        let held = self.0.compare_exchange(null, ours, Ordering::AcqRel, Ordering::Acquire);
        let kept = match held.err().and_then(NonNull::new) {
            // SAFETY: it came from here, and the place's own reference is not dropped.
            Some(theirs) => unsafe { Shared::from_raw(theirs) },
            None => value,
        };
        Shared::clone(&std::mem::ManuallyDrop::new(kept))
    }
}

impl<T> Drop for Once<T> {
    fn drop(&mut self) {
        // SAFETY: it is the reference that `get_or` kept.
        drop(NonNull::new(*self.0.get_mut()).map(|held| unsafe { Shared::from_raw(held) }));
    }
}

/// Tells those who keep a raw pointer to its owner when that has been dropped.
#[derive(Default)]
pub(crate) struct Presence(Once<AtomicBool>);

impl Presence {
    /// A flag that is true until then.
    pub(crate) fn flag(&self) -> Result<Shared<AtomicBool>> {
        Ok(self.0.get_or(Shared::new(AtomicBool::new(true))?))
    }
}

impl PartialEq<AtomicBool> for Presence {
    /// Whether that is its flag.
    fn eq(&self, flag: &AtomicBool) -> bool {
        self.0.get().is_some_and(|own| std::ptr::eq(own, flag))
    }
}

impl Drop for Presence {
    fn drop(&mut self) {
        self.0.get().inspect(|flag| flag.store(false, Ordering::Relaxed));
    }
}

/// `Vec::push`, where the standard one would abort.
pub(crate) fn try_push<T>(list: &mut Vec<T>, value: T) -> Result<()> {
    list.try_reserve(1).map_err(|_| Error::NoMemory)?;
    // Always true. It shows the compiler that the push cannot grow, and so cannot panic.
    if list.len() < list.capacity() {
        list.push(value);
    }
    Ok(())
}
