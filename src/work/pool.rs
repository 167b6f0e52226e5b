//! The public index queue, which owns its memory.

use super::index::Indices;
use crate::config::{Config, Flags};
use crate::error::{Error, Result};
use crate::os::memory::Mapping;

/// A lock-free FIFO of the indices `0..capacity`, for building pools. Any thread may call anything.
/// What a thread wrote before pushing an index is visible to the thread that pops it.
pub struct IndexQueue {
    indices: Indices,
    _memory: Mapping,
}

impl IndexQueue {
    /// An empty queue. The capacity is exact, from 1 to 2^30.
    pub fn empty(capacity: usize) -> Result<Self> {
        Config::new(1, capacity).check()?;
        let memory = Mapping::private(Indices::footprint(capacity), Flags::NONE)?;
        // SAFETY: the memory is zeroed, large enough, and kept beside the view.
        Ok(Self { indices: unsafe { Indices::new(memory.base(), capacity) }, _memory: memory })
    }

    /// A queue that holds every index, in order.
    pub fn full(capacity: usize) -> Result<Self> {
        Self::empty(capacity).inspect(|queue| queue.indices.fill())
    }

    /// Appends `index`. Fails with [`Error::Range`] or [`Error::Full`].
    #[inline]
    pub fn push(&self, index: u32) -> Result<()> {
        if u64::from(index) >= self.indices.capacity() {
            return Err(Error::Range);
        }
        self.indices.push_below(index, Some(self.indices.capacity()))
    }

    /// Takes the oldest index, or fails with [`Error::Empty`].
    #[inline]
    pub fn pop(&self) -> Result<u32> {
        self.indices.pop()
    }

    /// Takes the oldest index if the queue is full, or fails with [`Error::Empty`].
    pub fn pop_if_full(&self) -> Result<u32> {
        self.indices.pop_if(self.indices.capacity(), |_| Ok(())).map(|popped| popped.index)
    }

    /// How many indices the queue holds. Exact when no other call is in progress.
    pub fn size(&self) -> usize {
        self.indices.len() as usize
    }

    /// The capacity given at creation.
    pub fn capacity(&self) -> usize {
        self.indices.capacity() as usize
    }
}
