//! Waiting for a message.

use super::state::{Buffer, Cursor};
use crate::abi::Message;
use crate::broadcast::layout::stamp;
use crate::error::Result;
use crate::wait::{Polled, pending_if_empty, wait};
use std::cmp::Ordering;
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

    /// Whether a read would get anywhere. `next` is the position, if a hit path keeps its own. A
    /// subscriber that has to wait says first how far it has come, as in any wait.
    pub(crate) fn is_ready(&self, next: Option<u64>) -> bool {
        let ring = self.ring();
        let seq = next.filter(|_| self.seat.is_none()).unwrap_or_else(|| self.position());
        let seen = ring.slot(seq).load();
        let is_abandoned =
            || self.is_blocking(seq) && self.watch.is_dead(&self.queue.segment, stamp::owner(seen));
        let ready = match ring.state(seen).cmp(&stamp::held(seq)) {
            _ if self.seated().is_some_and(|seated| seated.check().is_err()) => true,
            _ if seq >= ring.limit() => false,
            Ordering::Less => false,
            Ordering::Equal => is_abandoned(),
            Ordering::Greater => true,
        };
        self.own_seat().filter(|_| !ready).inspect(|seated| seated.publish(seq));
        ready
    }

    pub(crate) fn read_wait(&mut self, buf: Buffer, timeout: Option<Duration>) -> Result<Message> {
        self.wait_for(timeout, |cursor| pending_if_empty(cursor.read(buf)))
    }
}
