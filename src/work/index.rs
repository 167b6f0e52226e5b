//! A lock-free FIFO of small integers, over memory that its user provides.
//!
//! Position `p` uses cell `p % n`, where `n` is the capacity rounded up to a power of two. A cell
//! is one word: the index in its low bits, and above them the cycle `p / n + 1`. A push takes effect
//! with one CAS on its cell, and a pop with one CAS on the head, so a stalled thread holds nothing.
//! The tail is only a hint, stored without a locked instruction; the cells correct it.
//! Positions wrap at 2^64, so all comparisons are of differences.

use crate::error::{Error, Result};
use crate::sync::{self, AcqRel, Acquire, AtomicU64, MAX_RETRIES, Relaxed, Release, word};

const HEAD: usize = 0;
const TAIL: usize = 128;
const CELLS: usize = 256;

/// A view of an index queue. It is valid while its memory lives.
#[derive(Clone, Copy)]
pub(super) struct Indices {
    base: *mut u8,
    mask: u64,
    capacity: u64,
}

// SAFETY: the memory is only touched through atomics.
unsafe impl Send for Indices {}
// SAFETY: as above.
unsafe impl Sync for Indices {}

/// An index that was popped, from where, and what `accept` said of it.
pub(super) struct Popped<T> {
    pub(super) index: u32,
    pub(super) position: u64,
    pub(super) value: T,
}

/// The distance from `from` to `to`, negative if `to` comes first.
#[inline(always)]
fn distance(from: u64, to: u64) -> i64 {
    to.wrapping_sub(from) as i64
}

impl Indices {
    pub(super) fn footprint(capacity: usize) -> usize {
        CELLS + (8 * capacity.next_power_of_two()).next_multiple_of(128)
    }

    /// Zeroed memory is an empty queue.
    ///
    /// # Safety
    /// `base` is aligned, and valid for the footprint while the view is in use.
    pub(super) unsafe fn new(base: *mut u8, capacity: usize) -> Self {
        Self { base, mask: capacity.next_power_of_two() as u64 - 1, capacity: capacity as u64 }
    }

    /// Puts every index into an empty queue that nobody else uses yet.
    pub(super) fn fill(&self) {
        for index in 0..self.capacity {
            self.cell(index).store(self.cycle(index) | index, Relaxed);
        }
        self.word(TAIL).store(self.capacity, Relaxed);
    }

    #[inline]
    pub(super) fn capacity(&self) -> u64 {
        self.capacity
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: every offset used is within the footprint.
        unsafe { word(self.base.add(offset)) }
    }

    #[inline(always)]
    fn cell(&self, position: u64) -> &AtomicU64 {
        self.word(CELLS + 8 * (position & self.mask) as usize)
    }

    /// The cycle bits of a cell that was pushed at `position`.
    #[inline(always)]
    fn cycle(&self, position: u64) -> u64 {
        (position | self.mask).wrapping_add(1)
    }

    /// Negative if `cell` is older than `position`, zero if it was pushed there, else positive.
    #[inline(always)]
    fn age(&self, cell: u64, position: u64) -> i64 {
        distance(self.cycle(position), cell & !self.mask)
    }

    /// The first position not yet pushed, searching from one known to be no later.
    fn tail_from(&self, start: u64) -> u64 {
        // Acquire pairs with the CAS in `push_below`, which chains each push to those before it.
        sync::frontier(start, |position| self.age(self.cell(position).load(Acquire), position) >= 0)
    }

    /// Pushes an index that is known to fit, because the caller holds one of `capacity` tokens.
    #[inline(always)]
    pub(super) fn push(&self, index: u32) -> Result<()> {
        self.push_below(index, None)
    }

    /// Pushes `index`, unless the queue holds `limit` indices or more.
    #[inline(always)]
    pub(super) fn push_below(&self, index: u32, limit: Option<u64>) -> Result<()> {
        // Acquire pairs with the store below: every position before the hint has been pushed.
        let mut tail = self.word(TAIL).load(Acquire);
        for _ in 0..MAX_RETRIES {
            let seen = self.cell(tail).load(Acquire);
            if self.age(seen, tail) < 0 {
                // Acquire pairs with the CAS in `pop_if`: the cell's old index has been read.
                let len = || distance(self.word(HEAD).load(Acquire), tail);
                if limit.is_some_and(|limit| len() >= limit as i64) {
                    return Err(Error::Full);
                }
                // Release pairs with the load in `pop_if`, and hands over what the index stands for.
                let cell = self.cycle(tail) | u64::from(index);
                if self.cell(tail).compare_exchange(seen, cell, AcqRel, Acquire).is_ok() {
                    self.word(TAIL).store(tail.wrapping_add(1), Release);
                    return Ok(());
                }
            }
            tail = self.tail_from(tail);
        }
        Err(Error::Corrupt)
    }

    #[inline(always)]
    pub(super) fn pop(&self) -> Result<u32> {
        self.pop_if(1, |_| Ok(())).map(|popped| popped.index)
    }

    /// The position that the next pop takes.
    #[inline(always)]
    pub(super) fn head(&self) -> u64 {
        // Acquire pairs with the CAS in `pop_if`: the cell at the head is no older than its popper saw.
        self.word(HEAD).load(Acquire)
    }

    /// Whether the queue has been empty all the time since `head` gave this position.
    pub(super) fn has_stayed_empty(&self, head: u64) -> bool {
        // Acquire pairs with the CAS in `push_below`.
        self.age(self.cell(head).load(Acquire), head) < 0
    }

    /// Pops the oldest index, if the queue holds at least `least` and `accept` agrees. `accept` may
    /// be shown an index that another thread has just taken; its answer then counts for nothing.
    #[inline(always)]
    pub(super) fn pop_if<T>(
        &self,
        least: u64,
        accept: impl Fn(u32) -> Result<T>,
    ) -> Result<Popped<T>> {
        let mut head = self.head();
        for _ in 0..MAX_RETRIES {
            let last = head.wrapping_add(least - 1);
            let enough = least == 1 || self.age(self.cell(last).load(Acquire), last) >= 0;
            // Acquire pairs with the CAS in `push_below`.
            let cell = self.cell(head).load(Acquire);
            let index = cell & self.mask;
            let verdict = match self.age(cell, head) {
                ..0 => return Err(Error::Empty),
                _ if !enough => Err(Error::Empty),
                0 if index < self.capacity => accept(index as u32),
                // Either the head has moved on, or the segment is corrupt.
                _ => Err(Error::Corrupt),
            };
            let next = head.wrapping_add(1);
            head = match verdict {
                // Release: our reads of the cell come before whoever reuses it.
                Ok(value) => match self.word(HEAD).compare_exchange(head, next, AcqRel, Acquire) {
                    Ok(_) => return Ok(Popped { index: index as u32, position: head, value }),
                    Err(now) => now,
                },
                Err(error) => match self.word(HEAD).load(Acquire) {
                    now if now == head => return Err(error),
                    now => now,
                },
            };
        }
        Err(Error::Corrupt)
    }

    /// The head, and how many indices follow it. Exact when nothing else is going on.
    fn span(&self) -> (u64, u64) {
        let tail = self.tail_from(self.word(TAIL).load(Acquire));
        let head = self.word(HEAD).load(Acquire);
        (head, (distance(head, tail).max(0) as u64).min(self.capacity))
    }

    pub(super) fn len(&self) -> u64 {
        self.span().1
    }

    /// The indices in a queue that nobody else is using.
    pub(super) fn contents(&self) -> impl Iterator<Item = u64> {
        let (head, len) = self.span();
        (0..len).map(move |at| self.cell(head.wrapping_add(at)).load(Relaxed) & self.mask)
    }
}
