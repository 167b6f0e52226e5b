//! Reading many messages in one call.

use super::look::{Found, Target};
use super::state::{Buffer, Cursor};
use crate::abi::{Batch, Message};
use crate::broadcast::layout::{Slot, stamp, stride_of};
use crate::copy::{self, Copier, with_copier};
use crate::error::{Error, Result};
use crate::sync::pause;

/// A batch reader at the producer's heels takes each cache line from it in mid-write, which slows
/// both. So a batch that emptied the queue makes the next one stand back for this many pauses.
const CHASE_PAUSES: u32 = if cfg!(loom) { 0 } else { 32 };

type ReadRun = unsafe fn(&mut Cursor, Buffer, *mut usize, usize, &mut Batch);

/// Adds to `batch` until it has `max` messages or the next one is no plain hit.
///
/// # Safety
/// As for `Cursor::read_batch`, and `C` and `FIXED` suit the queue.
#[inline(never)]
unsafe fn read_run<C: Copier, const FIXED: bool>(
    cursor: &mut Cursor,
    buf: Buffer,
    lens: *mut usize,
    max: usize,
    batch: &mut Batch,
) {
    let (stamps, mask, stride) =
        (cursor.ring().stamps, cursor.ring().mask, stride_of::<C>(cursor.hot.stride));
    let size = if FIXED { cursor.ring().size::<C>() } else { cursor.ring().in_slot() };
    let multi = cursor.ring().is_multi();
    let (first, mut used) = (cursor.hot.next, batch.len);
    let most = if FIXED {
        (max - batch.count).min((buf.len - used) / size.max(1))
    } else {
        max - batch.count
    };
    let slot = |seq| Slot::at(stamps, mask, stride, seq);
    if cursor.behind && stride <= 64 {
        // Each stamp decides whether to go on, which can keep a processor to one miss at a time.
        let ahead = (most as u64).min(mask - (first & mask));
        copy::prefetch(cursor.ring().start_of(first, stride), (ahead * stride) as usize);
    }
    let mut count = 0;
    while count < most {
        let seq = first + count as u64;
        let (slot, done) = (slot(seq), stamp::done(seq));
        if slot.load() != done {
            break;
        }
        let room = if FIXED { size } else { buf.len - used };
        // SAFETY: the caller's contract; `room` is within the buffer and `count` within `lens`.
        unsafe {
            let Some(len) = slot.copy_out::<C, FIXED>(size, buf.start.add(used), room) else {
                break;
            };
            if multi && !slot.still(done) {
                break;
            }
            if !lens.is_null() {
                lens.add(batch.count + count).write(len);
            }
            (count, used) = (count + 1, used + len);
        }
    }
    // A single producer overwrites slots in order, so the first one's stamp vouches for them all.
    if multi || slot(first).still(stamp::done(first)) {
        (cursor.hot.next, batch.count, batch.len) =
            (first + count as u64, batch.count + count, used);
    }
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
        // SAFETY: the caller's contract.
        let mut batch = self.with_seat(|cursor| unsafe { cursor.fill_batch(buf, lens, max) })?;
        batch.lost = self.with_group_losses(batch.lost);
        self.own_seat().inspect(|seated| seated.close());
        self.chasing = batch.count < max && buf.len - batch.len >= self.ring().config.slot_size;
        self.behind = !self.chasing;
        Ok(batch)
    }

    /// # Safety
    /// As for `read_batch`, and `max` is not 0.
    unsafe fn fill_batch(&mut self, buf: Buffer, lens: *mut usize, max: usize) -> Result<Batch> {
        let ring = self.ring();
        let run =
            with_copier!(ring.method, &ring.config, |C, FIXED| read_run::<C, FIXED> as ReadRun);
        // The first message deals with any gap; the batch ends before the next.
        let Message { seq, lost, mut len } = self.read_directly(buf)?;
        let mut batch = Batch { seq, lost, len: 0, count: 0 };
        loop {
            // SAFETY: the caller's contract; the path was chosen for this queue.
            let rest = unsafe {
                if !lens.is_null() {
                    lens.add(batch.count).write(len);
                }
                (batch.count, batch.len) = (batch.count + 1, batch.len + len);
                run(self, buf, lens, max, &mut batch);
                Buffer::new(buf.start.add(batch.len), buf.len - batch.len)
            };
            // A run also ends at a message that is in the arena.
            let more = batch.count < max && self.ring().arena().is_some();
            match more.then(|| self.ring().look(self.hot.next, Target::Buffer(rest))) {
                Some(Ok(Found::Message(long))) => (len, self.hot.next) = (long, self.hot.next + 1),
                _ => return Ok(batch),
            }
        }
    }
}
