//! Reading many messages in one call.

use super::state::{Buffer, Cursor};
use crate::abi::{Batch, Message};
use crate::broadcast::layout::{Slot, stamp, stride_of};
use crate::copy::Copier;
use crate::error::{Error, Result};
use crate::sync::pause;

/// A batch reader at the producer's heels takes each cache line from it in mid-write, which slows
/// both. So a batch that emptied the queue makes the next one stand back for this many pauses.
const CHASE_PAUSES: u32 = if cfg!(loom) { 0 } else { 32 };

/// Adds to `batch` until it has `max` messages or the next one is no plain hit.
///
/// # Safety
/// As for `Cursor::read_batch`, and `C` and `FIXED` suit the queue.
pub(super) unsafe fn read_run<C: Copier, const FIXED: bool>(
    cursor: &mut Cursor,
    buf: Buffer,
    lens: *mut usize,
    max: usize,
    batch: &mut Batch,
) {
    let (stamps, mask, stride) =
        (cursor.hot.stamps, cursor.hot.mask, stride_of::<C>(cursor.hot.stride));
    let size = cursor.ring().size::<C>();
    let (mut seq, mut count, mut used) = (cursor.hot.next, batch.count, batch.len);
    while count < max {
        let (slot, done) = (Slot::at(stamps, mask, stride, seq), stamp::done(seq));
        if slot.load() != done {
            break;
        }
        // SAFETY: the caller's contract; `used` is within the buffer and `count` within `lens`.
        unsafe {
            let Some(len) = slot.take::<C, FIXED>(done, size, buf.start.add(used), buf.len - used)
            else {
                break;
            };
            if !lens.is_null() {
                lens.add(count).write(len);
            }
            (seq, count, used) = (seq + 1, count + 1, used + len);
        }
    }
    (cursor.hot.next, batch.count, batch.len) = (seq, count, used);
}

impl Cursor {
    /// # Safety
    /// `lens` is NULL or writable for `max` lengths.
    pub(crate) unsafe fn read_batch(
        &mut self,
        buf: Buffer,
        lens: *mut usize,
        max: usize,
    ) -> Result<Batch> {
        if max == 0 {
            return Err(Error::Range);
        }
        if lens.is_null() && !self.ring().is_fixed() {
            return Err(Error::Null);
        }
        if std::mem::take(&mut self.chasing) {
            (0..CHASE_PAUSES).for_each(|_| pause());
        }
        // The first message deals with any gap; the batch ends before the next.
        let Message { seq, lost, len } = self.read(buf)?;
        let mut batch = Batch { seq, lost, len, count: 1 };
        // SAFETY: the caller's contract; the path was chosen for this queue.
        unsafe {
            if !lens.is_null() {
                lens.write(len);
            }
            (self.read_run)(self, buf, lens, max, &mut batch);
        }
        self.chasing = batch.count < max && buf.len - batch.len >= self.ring().config.slot_size;
        Ok(batch)
    }
}
