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
    let first = match single::position(handle) {
        Ok(first) if first.saturating_add(count as u64) <= ring.limit() => first,
        result => return (0, result.and(Err(Error::Exhausted))),
    };
    let (mut done, mut result) = (0, Ok(()));
    while done < count {
        let until = match handle.room(first + done as u64) {
            Ok(gate) => count.min((gate - first) as usize),
            Err(error) => {
                result = Err(error);
                break;
            }
        };
        for index in done..until {
            let len = lengths.get::<FIXED>(index, ring.size::<C>());
            // SAFETY: the caller's contract.
            unsafe {
                let position = 4 * (first + index as u64);
                ring.prepare::<FIXED>(single::publish::<C, FIXED>(&ring, position, data, len), len);
                data = data.add(len);
            }
        }
        done = until;
    }
    ring.advance(first + done as u64);
    handle.notify();
    (done, result)
}

/// One enqueue after another, for an arena or for many producers, whose messages may come between.
///
/// # Safety
/// As for `Handle::enqueue`, and `data` holds all the lengths.
pub(super) unsafe fn one_by_one(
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
