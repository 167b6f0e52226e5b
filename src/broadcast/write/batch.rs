//! Publishing many messages in one call.

use super::single;
use super::state::{Handle, Lengths};
use crate::abi::SQ_OK;
use crate::copy::Copier;
use crate::error::{Error, Result};
use crate::region::Role;

/// Each message has its own stamp, so readers take it as soon as it is written. The head moves once.
///
/// # Safety
/// As for `Handle::enqueue`. The handle may write, and the lengths have been checked.
pub(super) unsafe fn alone<C: Copier, const FIXED: bool>(
    handle: &Handle,
    mut data: *const u8,
    lengths: Lengths<'_>,
) -> (usize, Result<()>) {
    let (ring, count) = (*handle.ring(), lengths.count());
    let first = match single::next(handle, count) {
        Ok(first) => first,
        Err(error) => return (0, Err(error)),
    };
    for index in 0..count {
        let len = lengths.get::<FIXED>(index, ring.size::<C>());
        // SAFETY: the caller's contract.
        unsafe {
            single::publish::<C, FIXED>(&ring, first + index as u64, data, len);
            data = data.add(len);
        }
    }
    ring.advance(first + count as u64);
    handle.notify();
    (count, Ok(()))
}

/// One enqueue after another: other producers' messages may come between them.
///
/// # Safety
/// As for `Handle::enqueue`, and `data` holds all the lengths.
pub(super) unsafe fn among_many(
    handle: &Handle,
    mut data: *const u8,
    lengths: Lengths<'_>,
) -> (usize, Result<()>) {
    for index in 0..lengths.count() {
        let len = lengths.get::<false>(index, handle.ring().config.slot_size);
        // SAFETY: the caller's contract.
        match unsafe { handle.enqueue_chosen(data, len) } {
            SQ_OK => data = data.wrapping_add(len),
            status => return (index, Err(Error::from_status(status, 0))),
        }
    }
    (lengths.count(), Ok(()))
}

impl Handle {
    /// Publishes the messages that lie end to end in `data`, once all their lengths have passed.
    /// Gives the number published, and why it is not all of them.
    ///
    /// # Safety
    /// As for `enqueue`.
    pub(crate) unsafe fn enqueue_batch(
        &self,
        data: *const u8,
        len: usize,
        lengths: Lengths<'_>,
    ) -> (usize, Result<()>) {
        let config = &self.ring().config;
        let total = match lengths {
            Lengths::Whole(count) => count.checked_mul(config.slot_size).ok_or(Error::Length),
            Lengths::Each(lens) => lens.iter().try_fold(0usize, |total, &len| {
                config.check_len(len)?;
                total.checked_add(len).ok_or(Error::Length)
            }),
        };
        match Role::check(&self.role).and(total) {
            // SAFETY: every length suits the queue, and together they are `data`.
            Ok(total) if total == len => unsafe { (self.enqueue_batch)(self, data, lengths) },
            Ok(_) => (0, Err(Error::Length)),
            Err(error) => (0, Err(error)),
        }
    }
}
