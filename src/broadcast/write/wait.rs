//! An enqueue that waits for room.

use super::state::Handle;
use crate::abi::{SQ_FULL, SQ_LAPPED, SQ_OK};
use crate::config::Flags;
use crate::error::{Error, Result};
use crate::wait::wait;
use std::task::Poll;
use std::time::Duration;

impl Handle {
    /// # Safety
    /// As for `enqueue_chosen`.
    pub(crate) unsafe fn enqueue_wait(
        &self,
        data: *const u8,
        len: usize,
        timeout: Option<Duration>,
    ) -> Result<()> {
        // SAFETY: the caller's contract.
        let mut poll = || match unsafe { self.enqueue_chosen(data, len) } {
            SQ_OK => Ok(Poll::Ready(())),
            SQ_FULL | SQ_LAPPED => Ok(Poll::Pending),
            status => Err(Error::from_status(status, 0)),
        };
        if poll()?.is_ready() {
            return Ok(());
        }
        // Only a lossless subscriber rings, so a wait for many producers' slots polls.
        let woken = self.ring().config.flags.contains(Flags::WAKE);
        let seats = self.seats.filter(|seats| woken && seats.slowest().is_some());
        wait(seats.as_ref().map(|seats| seats.bell()), timeout, &mut poll)
    }
}
