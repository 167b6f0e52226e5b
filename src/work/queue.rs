//! The work queue's copying calls.

use super::index::Popped;
use super::layout::Parts;
use super::recover;
use crate::config::Config;
use crate::copy::Method;
use crate::error::{Error, Result};
use crate::heap::{Presence, Shared};
use crate::region::header::GENERATION;
use crate::region::place::{Access, Place};
use crate::region::{self, Health, Layout, Role, Segment};
use crate::sync::{MAX_RETRIES, Relaxed, Release};
use crate::wait::{pending_if_empty, wait};
use std::mem::MaybeUninit;
use std::task::Poll;
use std::time::Duration;

/// A lock-free FIFO in which each message goes to exactly one consumer. Any thread may call
/// anything. A slot counts against the capacity until the call or loan that holds it ends.
pub struct WorkQueue {
    pub(super) parts: Parts,
    pub(super) method: Method,
    /// Marks this handle's loans: its writer id, under a count that tells it from earlier holders.
    pub(super) borrower: u32,
    pub(super) role: Option<Role>,
    pub(crate) segment: Shared<Segment>,
    pub(crate) presence: Presence,
}

/// A C caller's bytes may be uninitialised, so they cannot be `u8`.
pub(crate) type Bytes = [MaybeUninit<u8>];

fn bytes(message: &[u8]) -> &Bytes {
    // SAFETY: the layouts are the same.
    unsafe { &*(std::ptr::from_ref(message) as *const Bytes) }
}

fn buffer(buf: &mut [u8]) -> &mut Bytes {
    // SAFETY: the layouts are the same, and this module writes only bytes that `copy` has read.
    unsafe { &mut *(std::ptr::from_mut(buf) as *mut Bytes) }
}

impl WorkQueue {
    /// A new queue on the heap. The capacity is exact.
    pub fn new(config: &Config) -> Result<Self> {
        Self::open(Place::HEAP, Access::Create, config)
    }

    /// Creates or opens a queue in shared memory, a file or the caller's memory, and takes back the
    /// slots that dead processes held.
    pub fn open(place: Place<'_>, access: Access, config: &Config) -> Result<Self> {
        Self::open_as(place, Some(access), config)
    }

    /// Opens a queue without write access, to watch its size. It can neither push nor pop.
    pub fn open_read_only(place: Place<'_>, expected: &Config) -> Result<Self> {
        Self::open_as(place, None, expected)
    }

    #[cold]
    pub(crate) fn open_as(
        place: Place<'_>,
        access: Option<Access>,
        config: &Config,
    ) -> Result<Self> {
        let (segment, role) = region::open::<Parts>(place, access, config, recover::repair)?;
        let borrower = role.as_ref().map_or(0, |role| {
            let generation = segment.word(GENERATION).fetch_add(1, Relaxed) as u32;
            1 << 31 | generation << 8 | u32::from(role.id())
        });
        // SAFETY: the segment is kept beside the view.
        let parts = unsafe { Parts::new(segment.base(), &segment.geometry) };
        Ok(Self {
            method: Method::choose(parts.config.flags),
            parts,
            borrower,
            role,
            segment,
            presence: Presence::default(),
        })
    }

    /// The bytes that a queue of this config takes.
    pub fn footprint(config: &Config) -> Result<usize> {
        Ok(Parts::geometry(config)?.bytes)
    }

    /// Appends a message, or fails with [`Error::Full`].
    #[inline]
    pub fn push(&self, message: &[u8]) -> Result<()> {
        self.push_bytes(bytes(message))
    }

    /// Spins, then sleeps, until a slot is free, the timeout or a signal. `None` waits for ever.
    pub fn push_wait(&self, message: &[u8], timeout: Option<Duration>) -> Result<()> {
        self.push_wait_bytes(bytes(message), timeout)
    }

    /// Appends a message. If no slot is free, the oldest message moves to `evicted`, and the result
    /// is its length. Fails with [`Error::Full`] only if every slot is in someone's hands.
    pub fn push_evict(&self, message: &[u8], evicted: &mut [u8]) -> Result<Option<usize>> {
        self.push_evict_bytes(bytes(message), buffer(evicted))
    }

    /// Moves the oldest message to `buf` and gives its length, or fails with [`Error::Empty`].
    /// A buffer that is too small leaves the message where it is.
    #[inline]
    pub fn pop(&self, buf: &mut [u8]) -> Result<usize> {
        self.pop_bytes(buffer(buf))
    }

    /// Spins, then sleeps, until a message, the timeout or a signal. `None` waits for ever.
    pub fn pop_wait(&self, buf: &mut [u8], timeout: Option<Duration>) -> Result<usize> {
        self.pop_wait_bytes(buffer(buf), timeout)
    }

    /// Moves towards `capacity`, which is from 1 to the capacity at creation. A shrink that has to
    /// drop the oldest message moves it to `evicted` and gives its length: call again until the
    /// result is `None`. Fails with [`Error::Again`] if the slots to remove are in someone's hands.
    pub fn resize(&self, capacity: usize, evicted: &mut [u8]) -> Result<Option<usize>> {
        self.resize_bytes(capacity, buffer(evicted))
    }

    /// How many messages wait. Exact when no other call is in progress.
    pub fn size(&self) -> usize {
        self.parts.used.len() as usize
    }

    /// The capacity now.
    pub fn capacity(&self) -> usize {
        self.parts.config.capacity - self.parts.parked.len() as usize
    }

    /// The slot size, the capacity at creation, the stored flags and the type tag.
    pub fn geometry(&self) -> Config {
        self.parts.config
    }

    /// Whether a writable handle is open, and whether the name still leads here.
    pub fn health(&self) -> Result<Health> {
        self.segment.health()
    }

    /// Queues a slot that the caller holds and has filled.
    #[inline(always)]
    pub(super) fn publish(&self, index: u32, len: usize) -> Result<()> {
        // Release pairs with the load in `Parts::take_oldest`.
        self.parts.tag(index).store(len as u64, Release);
        self.parts.used.push(index)?;
        self.segment.notify();
        Ok(())
    }

    /// Fills and queues a slot that the caller holds, with a message whose length has passed.
    #[inline(always)]
    fn write(&self, index: u32, message: &Bytes) -> Result<()> {
        // SAFETY: the message fits the slot.
        unsafe {
            self.method.store(self.parts.payload(index), 0, message.as_ptr().cast(), message.len())
        };
        self.publish(index, message.len())
    }

    /// Moves the oldest message to `buf`, and leaves the caller holding its slot.
    #[inline(always)]
    fn read(&self, buf: &mut Bytes) -> Result<(u32, usize)> {
        let Popped { index, value: len, .. } = self.parts.take_oldest(buf.len())?;
        // SAFETY: `len` fits both the slot and the buffer.
        unsafe { self.method.load(buf.as_mut_ptr().cast(), self.parts.payload(index), 0, len) };
        Ok((index, len))
    }

    /// A free slot, or else the oldest message's, with that message's length.
    fn take_any(&self, evicted: &mut Bytes) -> Result<(u32, Option<usize>)> {
        let free = &self.parts.free;
        for _ in 0..MAX_RETRIES {
            let head = free.head();
            match free.pop() {
                Err(Error::Empty) => {}
                index => return Ok((index?, None)),
            }
            // A refusal stands only if no slot was free at the moment that it was made.
            match self.read(evicted) {
                Ok((index, len)) => return Ok((index, Some(len))),
                Err(Error::Empty | Error::BufferTooSmall(_)) if !free.has_stayed_empty(head) => {}
                Err(Error::Empty) => return Err(Error::Full),
                Err(error) => return Err(error),
            }
        }
        Err(Error::Corrupt)
    }

    #[inline]
    pub(crate) fn push_bytes(&self, message: &Bytes) -> Result<()> {
        Role::check(&self.role)?;
        self.parts.config.check_len(message.len())?;
        self.write(self.parts.take_free()?.index, message)
    }

    pub(crate) fn push_wait_bytes(&self, message: &Bytes, timeout: Option<Duration>) -> Result<()> {
        wait(self.segment.room_bell(), timeout, &mut || match self.push_bytes(message) {
            Err(Error::Full) => Ok(Poll::Pending),
            result => result.map(Poll::Ready),
        })
    }

    /// Frees a slot that the caller holds.
    #[inline(always)]
    pub(super) fn free(&self, index: u32) -> Result<()> {
        self.parts.free.push(index).map(|()| self.notify_room())
    }

    #[inline(always)]
    pub(super) fn notify_room(&self) {
        if let Some(bell) = self.segment.room_bell() {
            bell.ring();
        }
    }

    pub(crate) fn push_evict_bytes(
        &self,
        message: &Bytes,
        evicted: &mut Bytes,
    ) -> Result<Option<usize>> {
        Role::check(&self.role)?;
        self.parts.config.check_len(message.len())?;
        let (index, len) = self.take_any(evicted)?;
        self.write(index, message).map(|()| len)
    }

    #[inline]
    pub(crate) fn pop_bytes(&self, buf: &mut Bytes) -> Result<usize> {
        Role::check(&self.role)?;
        let (index, len) = self.read(buf)?;
        self.free(index).map(|()| len)
    }

    pub(crate) fn pop_wait_bytes(
        &self,
        buf: &mut Bytes,
        timeout: Option<Duration>,
    ) -> Result<usize> {
        wait(self.segment.bell(), timeout, &mut || pending_if_empty(self.pop_bytes(buf)))
    }

    /// The capacity is the number of slots not parked. Each step parks or frees one, and only while
    /// the target is not yet met, so calls that race never overshoot.
    pub(crate) fn resize_bytes(
        &self,
        capacity: usize,
        evicted: &mut Bytes,
    ) -> Result<Option<usize>> {
        Role::check(&self.role)?;
        let Parts { free, parked, config, .. } = &self.parts;
        if !(1..=config.capacity).contains(&capacity) {
            return Err(Error::Range);
        }
        let target = (config.capacity - capacity) as u64;
        if parked.len() + free.len() < target {
            self.parts.check_oldest(evicted.len())?;
        }
        let mut parked_here = 0;
        for _ in 0..=config.capacity {
            if parked.len() >= target {
                match parked.pop_if(target + 1, |_| Ok(())) {
                    Err(Error::Empty) => return Ok(None),
                    surplus => self.free(surplus?.index)?,
                }
                continue;
            }
            let (index, len) = match self.take_any(evicted) {
                Ok(taken) => taken,
                Err(Error::Full) => break,
                // Messages came after the check above. An error changes nothing, so this goes back.
                Err(error) => {
                    let mut unparked = (0..parked_here).map_while(|_| parked.pop().ok());
                    return unparked.try_for_each(|index| self.free(index)).and(Err(error));
                }
            };
            match parked.push_below(index, Some(target)) {
                Err(Error::Full) => self.free(index)?,
                result => result.map(|()| parked_here += 1)?,
            }
            if len.is_some() {
                return Ok(len);
            }
        }
        Err(Error::Again)
    }
}
