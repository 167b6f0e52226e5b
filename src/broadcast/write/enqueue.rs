//! Enqueueing one message: the path that a caller inlines, and a single producer's chosen paths.

use super::single::{begin, finish, hit, position};
use super::state::Handle;
use crate::abi::{SQ_OK, sq_status};
use crate::broadcast::layout::arena::IN_SLOT;
use crate::copy::{self, Any, Copier, SHORT};
use crate::error::status_of;
use crate::region::Role;
use crate::sync::{Relaxed, cold};
use std::mem::MaybeUninit;

impl Handle {
    /// The hit path, for the caller to inline, and for any other case the chosen path.
    ///
    /// # Safety
    /// As for `enqueue_chosen`.
    #[inline(always)]
    pub(crate) unsafe fn enqueue(&self, data: *const u8, len: usize) -> sq_status {
        let ring = self.ring();
        // SAFETY: the caller's contract, and the length is checked before it is used.
        unsafe {
            let published = match len {
                _ if len < ring.sized_below => hit::<Any, false>(ring, &self.limit, data, len),
                1.. if len == ring.fixed_size => hit::<Any, true>(ring, &self.limit, data, len),
                _ => false,
            };
            if published {
                SQ_OK
            } else {
                cold();
                self.enqueue_aside(data, len)
            }
        }
    }

    /// Enqueues by the path that was chosen for this queue, which handles every case.
    ///
    /// # Safety
    /// `data` is valid for `len` bytes. On a single-producer queue, no other thread is writing.
    #[inline(always)]
    pub(crate) unsafe fn enqueue_chosen(&self, data: *const u8, len: usize) -> sq_status {
        // SAFETY: the caller's contract; the path was chosen for this queue.
        unsafe {
            match self.enqueue {
                Some(enqueue) => enqueue(self, data, len),
                None => enqueue_default(self, data, len),
            }
        }
    }

    /// The chosen path, from an inlined one. It gets a short message's copy, so that the caller's
    /// own can stay in registers.
    ///
    /// # Safety
    /// As for `enqueue_chosen`.
    #[inline(always)]
    pub(crate) unsafe fn enqueue_aside(&self, data: *const u8, len: usize) -> sq_status {
        #[inline(never)]
        unsafe extern "C" fn chosen(handle: &Handle, data: *const u8, len: usize) -> sq_status {
            // SAFETY: the caller's contract.
            unsafe { handle.enqueue_chosen(data, len) }
        }
        let mut copy = MaybeUninit::<[u8; SHORT]>::uninit();
        // SAFETY: the caller's contract, and the copy has room.
        unsafe {
            if len > SHORT {
                return chosen(self, data, len);
            }
            copy.as_mut_ptr().cast::<u8>().copy_from_nonoverlapping(data, len);
            chosen(self, copy.as_ptr().cast(), len)
        }
    }
}

/// The chosen path, with the hit path compiled for one size class.
///
/// # Safety
/// As for `Handle::enqueue_chosen`, and `C` and `FIXED` suit the queue.
#[inline(never)]
pub(super) unsafe extern "C" fn enqueue<C: Copier, const FIXED: bool>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    // SAFETY: the caller's contract.
    unsafe { hit_or_check::<C, FIXED>(handle, data, len) }
}

/// The same for a queue with an arena.
#[inline(never)]
pub(super) unsafe extern "C" fn enqueue_with_arena<C: Copier>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    // SAFETY: the contract of `enqueue`.
    unsafe {
        match len {
            16..=IN_SLOT => hit_or_check::<C, false>(handle, data, len),
            ..16 => enqueue_between::<C, 0, 15>(handle, data, len),
            _ => enqueue_long::<C>(handle, data, len),
        }
    }
}

/// The same for the default queue. Each way of copying has a hit path of its own, so that a short
/// message's needs no stack, and takes hardly a jump.
#[inline(always)]
unsafe fn enqueue_default(handle: &Handle, data: *const u8, len: usize) -> sq_status {
    // SAFETY: the contract of `enqueue`.
    unsafe {
        match len {
            16..=48 => hit_or_check::<Any, false>(handle, data, len),
            ..16 => enqueue_between::<Any, 0, 15>(handle, data, len),
            49..=SHORT => enqueue_between::<Any, 49, SHORT>(handle, data, len),
            _ => enqueue::<Any, false>(handle, data, len),
        }
    }
}

#[inline(never)]
unsafe extern "C" fn enqueue_between<C: Copier, const LEAST: usize, const MOST: usize>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    // SAFETY: the contract of `enqueue`, and the caller has found the length to be in this range.
    unsafe {
        std::hint::assert_unchecked(LEAST <= len && len <= MOST);
        hit_or_check::<C, false>(handle, data, len)
    }
}

#[inline(always)]
unsafe fn hit_or_check<C: Copier, const FIXED: bool>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    let ring = handle.ring();
    // SAFETY: the contract of `enqueue`, and the length is checked before it is used.
    unsafe {
        if ring.fits::<C, FIXED>(len) && hit::<C, FIXED>(ring, &handle.limit, data, len) {
            return SQ_OK;
        }
        cold();
        enqueue_checked(handle, data, len)
    }
}

/// The hit path for a message that goes in the arena.
#[inline(never)]
unsafe extern "C" fn enqueue_long<C: Copier>(
    handle: &Handle,
    data: *const u8,
    len: usize,
) -> sq_status {
    let ring = handle.ring();
    let hint = ring.hint().load(Relaxed);
    let open = hint < handle.limit.load(Relaxed) && len <= ring.config.slot_size;
    let room = |arena| Some((arena, handle.reserve_granted(arena, len)?));
    // SAFETY: the contract of `enqueue`, and the arena has room for the length.
    unsafe {
        let Some((arena, (payload, extent))) = ring.arena().filter(|_| open).and_then(room) else {
            return enqueue_checked(handle, data, len);
        };
        let seq = hint / 4;
        ring.slot(seq).begin(4 * seq);
        C::store(payload, data, len);
        finish(handle, seq, len, Some(extent));
        ring.prepare::<false>(ring.start_of(seq, 64), 0);
        copy::prepare(payload, (16 * len).min(arena.size as usize / 16), len);
    }
    SQ_OK
}

/// Finds out why the hit path is closed, and publishes if it was only to get a new grant,
/// or to wake readers.
#[inline(never)]
unsafe extern "C" fn enqueue_checked(handle: &Handle, data: *const u8, len: usize) -> sq_status {
    let ring = handle.ring();
    let publish = || {
        Role::check(&handle.role).and(ring.config.check_len(len))?;
        let seq = position(handle)?;
        let (payload, extent) = begin(handle, seq, len)?;
        // SAFETY: the contract of `enqueue`, and `begin` has made room for the length.
        unsafe { ring.method.store(payload, 0, data, len) };
        finish(handle, seq, len, extent);
        handle.notify();
        Ok(())
    };
    status_of(publish())
}
