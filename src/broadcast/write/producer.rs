//! The safe Rust API of a producer.

use super::state::{Handle, Lengths};
use crate::abi::{SQ_OK, sq_slot};
use crate::broadcast::Queue;
use crate::config::{Config, check_range};
use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::region::place::{Access, Place};
use std::time::Duration;

/// The writing end of a broadcast queue.
pub struct Producer(pub(crate) Shared<Handle>);

impl Producer {
    /// A new queue on the heap.
    pub fn new(config: &Config) -> Result<Self> {
        Self::open(Place::HEAP, Access::Create, config)
    }

    /// Creates or opens a queue in shared memory, a file or the caller's memory.
    /// The error is [`Error::Busy`] while a single-producer queue has a live producer.
    pub fn open(place: Place<'_>, access: Access, config: &Config) -> Result<Self> {
        Handle::open(place, Some(access), config).map(Self)
    }

    /// A producer for another thread. Fails with [`Error::Busy`] on a single-producer queue.
    pub fn try_clone(&self) -> Result<Self> {
        if self.0.ring().is_multi() { Ok(Self(self.0.clone())) } else { Err(Error::Busy) }
    }

    /// The queue, to make readers from.
    pub fn queue(&self) -> &Queue {
        &self.0.queue
    }

    /// Publishes one message over the oldest. Fails with [`Error::Full`] if a lossless subscriber
    /// has not consumed that. Wait-free for a single producer. One of many is lock-free, and can also
    /// get [`Error::Lapped`].
    #[inline(always)]
    pub fn enqueue(&mut self, message: &[u8]) -> Result<()> {
        // SAFETY: the slice is valid, and a single producer cannot be cloned.
        match unsafe { self.0.enqueue(message.as_ptr(), message.len()) } {
            SQ_OK => Ok(()),
            status => Err(Error::from_status(status, 0)),
        }
    }

    /// As `enqueue`, but while the queue is full it spins and then sleeps, until the timeout or a
    /// signal. `None` waits for ever.
    pub fn enqueue_wait(&mut self, message: &[u8], timeout: Option<Duration>) -> Result<()> {
        // SAFETY: as in `enqueue`.
        unsafe { self.0.enqueue_wait(message.as_ptr(), message.len(), timeout) }
    }

    /// Makes `seq` the next sequence number. Readers count those passed over as lost, and each takes
    /// the slot of an old message, as if it had been published. For a single producer.
    pub fn skip_to(&mut self, seq: u64) -> Result<()> {
        // SAFETY: as in `enqueue`.
        unsafe { self.0.skip_to(seq) }
    }

    /// Publishes the messages that lie end to end in `data`, with the lengths `lens`, or else each
    /// of the slot size. A bad length publishes nothing. The error comes with the number published.
    pub fn enqueue_batch(
        &mut self,
        data: &[u8],
        lens: Option<&[usize]>,
    ) -> Result<(), (usize, Error)> {
        let whole = || Lengths::Whole(data.len() / self.0.ring().config.slot_size);
        let lengths = lens.map_or_else(whole, Lengths::Each);
        // SAFETY: as in `enqueue`.
        let (count, result) = unsafe { self.0.enqueue_batch(data.as_ptr(), data.len(), lengths) };
        result.map_err(|error| (count, error))
    }

    /// Takes the next slot, to build a message in place. The slot's old message is gone from now on.
    pub fn claim(&mut self) -> Result<Claim<'_>> {
        self.claim_len(self.0.ring().config.slot_size)
    }

    /// The same, with room for only `len` bytes, which spares an arena's older messages.
    pub fn claim_len(&mut self, len: usize) -> Result<Claim<'_>> {
        // SAFETY: a single producer cannot be cloned.
        Ok(Claim { slot: unsafe { self.0.claim(len) }?, handle: &self.0 })
    }
}

/// A slot in which a message is being built. Dropping it aborts.
///
/// A lapped reader may still be copying the slot, so there is no `&mut [u8]` to it.
pub struct Claim<'a> {
    handle: &'a Handle,
    slot: sq_slot,
}

impl Claim<'_> {
    /// The sequence number that the message will have.
    pub fn seq(&self) -> u64 {
        self.slot.seq
    }

    /// Writes `bytes` at `offset`. Bytes never written keep what an earlier message left there.
    pub fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<()> {
        check_range(offset, bytes.len(), self.slot.len)?;
        // A child of `fork` no longer holds the slot.
        crate::region::Role::check(&self.handle.role)?;
        let method = self.handle.ring().method;
        // SAFETY: the range is in the slot, which this claim holds.
        unsafe { method.store(self.slot.data.cast(), offset, bytes.as_ptr(), bytes.len()) };
        Ok(())
    }

    /// Publishes the first `len` bytes. A bad length aborts the claim.
    pub fn commit(mut self, len: usize) -> Result<()> {
        // SAFETY: the claim borrows its producer mutably.
        unsafe { self.handle.commit(&mut self.slot, len) }
    }

    /// Publishes nothing. A single producer uses the sequence number again; with many, readers
    /// count it as lost.
    pub fn abort(self) {}
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        if !self.slot.data.is_null() {
            // SAFETY: as in `commit`. It fails only where there is no claim left to give up.
            let _ = unsafe { self.handle.abort(&mut self.slot) };
        }
    }
}
