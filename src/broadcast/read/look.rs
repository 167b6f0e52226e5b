//! One look at one slot, in whatever state it is.

use super::state::Buffer;
use crate::broadcast::layout::{Ring, stamp};
use crate::error::{Error, Result};
use crate::sync::Relaxed;

/// What one look at a slot found.
pub(super) enum Found {
    /// The message, now in the buffer, with its length.
    Message(usize),
    /// The message has not been started.
    Nothing,
    /// It is being written, under this stamp.
    Held(u64),
    /// There will be no such message.
    Void,
    /// It has been overwritten.
    Lapped,
}

impl Ring {
    pub(super) fn look(&self, seq: u64, buf: Buffer) -> Result<Found> {
        let (slot, done, size) = (self.slot(seq), stamp::done(seq), self.config.slot_size);
        let seen = slot.load();
        if seen != done {
            return Ok(match self.state(seen) {
                state if state < stamp::held(seq) => Found::Nothing,
                state if state == stamp::held(seq) => Found::Held(seen),
                state if state <= done => Found::Void,
                _ => Found::Lapped,
            });
        }
        let len = if self.is_fixed() { size } else { slot.len().load(Relaxed) as usize };
        if len <= size.min(buf.len) {
            // SAFETY: `len` fits both the slot and the buffer.
            unsafe { self.method.load(buf.start, self.payload(slot), 0, len) };
        }
        // Only now can the length be believed.
        match slot.still(done) {
            false => Ok(Found::Lapped),
            true if len > size => Err(Error::Corrupt),
            true if len > buf.len => Err(Error::BufferTooSmall(len)),
            true => Ok(Found::Message(len)),
        }
    }
}
