//! Room to read a message into.

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use sq::Error;

/// It grows to fit the longest message so far, since an arena's `slot_size` can be far above that.
#[derive(Default)]
pub struct Scratch(Vec<u8>);

/// The first `len` items, which are made if they are missing.
pub fn room<T: Default + Clone>(items: &mut Vec<T>, len: usize) -> sq::Result<&mut [T]> {
    if let Some(missing @ 1..) = len.checked_sub(items.len()) {
        items.try_reserve_exact(missing).map_err(|_| Error::NoMemory)?;
        items.resize(len, T::default());
    }
    Ok(&mut items[..len])
}

impl Scratch {
    /// Repeats `read`, which takes nothing if the buffer is too small, until it is not.
    #[inline]
    pub fn fill<T>(&mut self, mut read: impl FnMut(&mut [u8]) -> sq::Result<T>) -> sq::Result<T> {
        loop {
            match read(&mut self.0) {
                Err(Error::BufferTooSmall(len)) => room(&mut self.0, len.next_power_of_two())?,
                result => return result,
            };
        }
    }

    #[inline]
    pub fn bytes<'py>(&self, py: Python<'py>, len: usize) -> Bound<'py, PyBytes> {
        PyBytes::new(py, &self.0[..len])
    }
}
