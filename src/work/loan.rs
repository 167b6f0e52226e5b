//! Zero-copy access to a work queue's slots.
//!
//! The tag of a slot on loan has its borrower in the high half, so that others can take the slot
//! back if the borrower dies. The low half is a ticket, which the `sq_slot` carries too, so that a
//! copy of an earlier loan ends nothing.

use super::WorkQueue;
use crate::abi::sq_slot;
use crate::config::check_range;
use crate::copy::Method;
use crate::error::{Error, Result};
use crate::region::Role;
use crate::sync::{Relaxed, Release};

fn pair(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

impl WorkQueue {
    /// Borrows a free slot to build a message in, or fails with [`Error::Full`].
    pub fn claim(&self) -> Result<PushLoan<'_>> {
        Ok(PushLoan(Loan { slot: self.claim_slot()?, queue: self }))
    }

    /// Takes the oldest message without copying it, or fails with [`Error::Empty`].
    pub fn take(&self) -> Result<PopLoan<'_>> {
        Ok(PopLoan(Loan { slot: self.take_slot()?, queue: self }))
    }

    /// A slot leaves each of two queues at most once at any position, so that makes a ticket.
    fn lend(&self, index: u32, position: u64, was_used: bool, len: usize) -> sq_slot {
        let ticket = (position as u32) << 1 | u32::from(was_used);
        // Release as for every store of a tag: see `Parts::take_oldest`.
        self.parts.tag(index).store(pair(self.borrower, ticket), Release);
        sq_slot { data: self.parts.payload(index).cast(), len, seq: pair(ticket, index) }
    }

    /// Ends a loan of this handle, and leaves the caller holding its index.
    fn end_loan(&self, slot: &mut sq_slot) -> Result<u32> {
        Role::check(&self.role)?;
        let (ticket, index) = ((slot.seq >> 32) as u32, slot.seq as u32);
        let known = (index as usize) < self.parts.config.capacity;
        if !known || slot.data != self.parts.payload(index).cast() {
            return Err(Error::Invalid);
        }
        // A CAS, so that of two threads with copies of one loan, only one ends it.
        let (tag, lent) = (self.parts.tag(index), pair(self.borrower, ticket));
        tag.compare_exchange(lent, 0, Release, Relaxed).map_err(|_| Error::Invalid)?;
        slot.data = std::ptr::null_mut();
        Ok(index)
    }

    pub(crate) fn claim_slot(&self) -> Result<sq_slot> {
        Role::check(&self.role)?;
        let free = self.parts.take_free()?;
        Ok(self.lend(free.index, free.position, false, self.parts.config.slot_size))
    }

    pub(crate) fn take_slot(&self) -> Result<sq_slot> {
        Role::check(&self.role)?;
        let oldest = self.parts.take_oldest(usize::MAX)?;
        Ok(self.lend(oldest.index, oldest.position, true, oldest.value))
    }

    /// A bad `len` leaves the loan open.
    pub(crate) fn commit_slot(&self, slot: &mut sq_slot, len: usize) -> Result<()> {
        self.parts.config.check_len(len)?;
        self.publish(self.end_loan(slot)?, len)
    }

    pub(crate) fn release_slot(&self, slot: &mut sq_slot) -> Result<()> {
        self.free(self.end_loan(slot)?)
    }
}

struct Loan<'a> {
    queue: &'a WorkQueue,
    slot: sq_slot,
}

// SAFETY: the slot belongs to the loan, on whichever thread that is.
unsafe impl Send for Loan<'_> {}

impl Loan<'_> {
    /// The method to copy `len` bytes at `offset` with, if the loan covers them.
    fn check(&self, offset: usize, len: usize) -> Result<Method> {
        Role::check(&self.queue.role)?;
        check_range(offset, len, self.slot.len).map(|()| self.queue.method)
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        if !self.slot.data.is_null() {
            // It fails only where there is no loan left to end.
            let _ = self.queue.release_slot(&mut self.slot);
        }
    }
}

/// A free slot of a work queue, in which a message is being built. Dropping it pushes nothing.
pub struct PushLoan<'a>(Loan<'a>);

impl PushLoan<'_> {
    /// Writes `bytes` at `offset`. Bytes never written keep what an earlier message left there.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<()> {
        let method = self.0.check(offset, bytes.len())?;
        // SAFETY: the range is in the slot, which this loan holds.
        unsafe { method.store(self.0.slot.data.cast(), offset, bytes.as_ptr(), bytes.len()) };
        Ok(())
    }

    /// The whole slot, aligned to 8. Plain access through it is sound as long as every process
    /// that can write the segment keeps to the protocol, which always holds on the heap.
    pub fn as_mut_ptr(&mut self) -> *mut [u8] {
        std::ptr::slice_from_raw_parts_mut(self.0.slot.data.cast(), self.0.slot.len)
    }

    /// Pushes the first `len` bytes. A bad length pushes nothing.
    pub fn commit(mut self, len: usize) -> Result<()> {
        self.0.queue.commit_slot(&mut self.0.slot, len)
    }
}

/// A message taken from a work queue and still in its slot. Dropping it frees the slot.
pub struct PopLoan<'a>(Loan<'a>);

impl PopLoan<'_> {
    /// The message's length.
    pub fn size(&self) -> usize {
        self.0.slot.len
    }

    /// Copies the `buf.len()` bytes at `offset`.
    pub fn read(&self, offset: usize, buf: &mut [u8]) -> Result<()> {
        let method = self.0.check(offset, buf.len())?;
        // SAFETY: the range is in the slot.
        unsafe { method.load(buf.as_mut_ptr(), self.0.slot.data.cast(), offset, buf.len()) };
        Ok(())
    }

    /// The message, on the terms of [`PushLoan::as_mut_ptr`].
    pub fn as_ptr(&self) -> *const [u8] {
        std::ptr::slice_from_raw_parts(self.0.slot.data.cast(), self.0.slot.len)
    }
}
