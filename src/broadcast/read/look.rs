//! One look at one slot, in whatever state it is.

use super::state::Buffer;
use crate::broadcast::layout::arena::IN_SLOT;
use crate::broadcast::layout::{Ring, stamp};
use crate::error::{Error, Result};
use crate::sync::Relaxed;
use std::cell::Cell;

/// Where a message is to go.
#[derive(Clone, Copy)]
pub(super) enum Target<'a> {
    Buffer(Buffer),
    /// It stays where it is, and its address goes here.
    InPlace(&'a Cell<*const u8>),
}

/// What one look at a slot found.
pub(super) enum Found {
    /// The message, now at its target, with its length.
    Message(usize),
    /// The message has not been started.
    Nothing,
    /// It is being written, under this stamp.
    Held(u64),
    /// There will be no such message.
    Void,
    /// It has been overwritten.
    Lapped,
    /// Its bytes in the arena have been, and `just_now` if that was during the copy.
    Gone { just_now: bool },
}

impl Ring {
    #[inline]
    pub(super) fn look(&self, seq: u64, target: Target<'_>) -> Result<Found> {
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
        let long = self.arena().filter(|_| len > IN_SLOT).map(|arena| (arena, slot.extent()));
        let is_gone = || long.is_some_and(|(arena, extent)| !arena.holds(extent.place));
        // A stored length or extent is untrusted, so it is bounded before the copy.
        let bytes = match long {
            _ if len > size => None,
            None => Some(self.payload(slot)),
            Some(_) if is_gone() && slot.still(done) => return Ok(Found::Gone { just_now: false }),
            Some((arena, extent)) => arena.bytes(extent, len),
        };
        let fits = !matches!(target, Target::Buffer(buf) if len > buf.len);
        match (bytes.filter(|_| fits), target) {
            (None, _) => {}
            // SAFETY: `len` fits both its place in the queue and the buffer.
            (Some(from), Target::Buffer(buf)) => unsafe {
                self.method.load(buf.start, from, 0, len)
            },
            (Some(from), Target::InPlace(data)) => data.set(from),
        }
        // Only now can the length be believed.
        match slot.still(done) {
            false => Ok(Found::Lapped),
            true if bytes.is_none() => Err(Error::Corrupt),
            true if is_gone() => Ok(Found::Gone { just_now: true }),
            true if !fits => Err(Error::BufferTooSmall(len)),
            true => Ok(Found::Message(len)),
        }
    }
}
