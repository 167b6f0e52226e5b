//! Reads that wait.

use super::state::{Buffer, Cursor};
use crate::abi::Message;
use crate::error::Result;
use crate::wait::{Polled, pending_if_empty, wait};
use std::time::Duration;

impl Cursor {
    /// Polls this cursor until `poll` finds something.
    pub(super) fn wait_for<T>(
        &mut self,
        timeout: Option<Duration>,
        mut poll: impl FnMut(&mut Self) -> Polled<T>,
    ) -> Result<T> {
        // SAFETY: the segment is a separate allocation that lives as long as the cursor. A clone
        // would write the reference count, which all readers share.
        let segment = unsafe { &*std::ptr::from_ref(&*self.queue.segment) };
        wait(segment.bell(), timeout, &mut || poll(self))
    }

    pub(crate) fn read_wait(&mut self, buf: Buffer, timeout: Option<Duration>) -> Result<Message> {
        self.wait_for(timeout, |cursor| pending_if_empty(cursor.read(buf)))
    }
}
