//! The right to write to a segment, and how others learn that its holder is dead.
//!
//! With a file, writer `id` holds the kernel's lock on byte `id`. Without one, a word in the
//! header counts the writers, and only the caller can know that they are dead.

use super::{Segment, header};
use crate::abi::SQ_MAX_WRITERS;
use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::os::lock::{self, Lease};
use crate::os::sleep;
use crate::sync::{AcqRel, Acquire, Relaxed, Release};
use std::ops::Range;
use std::sync::atomic::AtomicU64;

/// The ids of writers, and so the bytes that they lock.
pub(super) const IDS: Range<u32> = 1..SQ_MAX_WRITERS + 1;
/// Locked with all of [`IDS`] while a lone writer repairs the segment.
const REPAIRING: Range<u32> = 0..1;
/// How long an opener waits for another's repair, in milliseconds.
const REPAIR_PATIENCE: u32 = 5000;

pub(crate) struct Role {
    /// The writer's id, or 0 without a file.
    id: u8,
    /// None on the heap, where a child of `fork` has its own copy of everything.
    lease: Option<Lease>,
    segment: Shared<Segment>,
}

/// What the taker of a role knows about the other writers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Others {
    Unknown,
    Dead,
}

impl Role {
    /// Takes a role, then runs `repair`, telling it whether every other writer is dead.
    #[cold]
    pub(super) fn take(
        segment: &Shared<Segment>,
        exclusive: bool,
        others: Others,
        repair: impl FnOnce(&Self, bool) -> Result<()>,
    ) -> Result<Self> {
        let file = segment.file();
        let lease = segment.lease()?;
        let (id, alone) = match (file, &lease) {
            (Some(_), Some(lease)) if exclusive => {
                (lease.try_lock(1..2)?.then_some(1).ok_or(Error::Busy)?, true)
            }
            (Some(file), Some(lease)) => lock_any(lease, || lock::is_locked(file, REPAIRING))?,
            _ => (0, count_in(segment, exclusive, others)?),
        };
        let role = Self { id, lease, segment: segment.clone() };
        repair(&role, alone)?;
        if let (Some(lease), 1, true, false) = (&role.lease, id, alone, exclusive) {
            lease.unlock(2..IDS.end)?;
            lease.unlock(REPAIRING)?;
        }
        Ok(role)
    }

    #[inline]
    pub(crate) fn id(&self) -> u8 {
        self.id
    }

    pub(crate) fn segment(&self) -> &Shared<Segment> {
        &self.segment
    }

    #[inline]
    fn is_forked(&self) -> bool {
        self.lease.as_ref().is_some_and(Lease::is_forked)
    }

    /// The role of a handle that may write, or why it may not.
    #[inline]
    pub(crate) fn check(role: &Option<Self>) -> Result<&Self> {
        match role {
            None => Err(Error::ReadOnly),
            Some(role) if role.is_forked() => Err(Error::Forked),
            Some(role) => Ok(role),
        }
    }

    /// Has `gate` zeroed when the role is lost to `fork`.
    ///
    /// # Safety
    /// `gate` stays where it is until the role is dropped.
    pub(crate) unsafe fn close_on_fork(&self, gate: &AtomicU64) {
        if let Some(lease) = &self.lease {
            // SAFETY: the caller's contract.
            unsafe { lease.close_on_fork(gate) };
        }
    }
}

/// Locks every id if all are free, which keeps others out during a repair, or else one id.
fn lock_any(lease: &Lease, repairing: impl Fn() -> Result<bool>) -> Result<(u8, bool)> {
    let mut seen_full = false;
    for _ in 0..REPAIR_PATIENCE {
        if lease.try_lock(0..IDS.end)? {
            return Ok((1, true));
        }
        if repairing()? {
            sleep::nap(1_000_000);
            continue;
        }
        for id in IDS {
            if lease.try_lock(id..id + 1)? {
                return Ok((id as u8, false));
            }
        }
        // A repair may have begun and ended during the scan, so only a second one counts.
        if std::mem::replace(&mut seen_full, true) {
            break;
        }
    }
    Err(Error::Busy)
}

/// Joins the count of writers, and says whether the others are known to be dead.
fn count_in(segment: &Segment, exclusive: bool, others: Others) -> Result<bool> {
    let writers = segment.word(header::WRITERS);
    // Acquire pairs with the decrement in `drop`: a new producer sees all that the last one wrote.
    if others == Others::Dead {
        writers.swap(1, AcqRel);
    } else if exclusive {
        writers.compare_exchange(0, 1, AcqRel, Acquire).map_err(|_| Error::Busy)?;
    } else {
        writers.fetch_add(1, AcqRel);
    }
    Ok(exclusive || others == Others::Dead)
}

impl Drop for Role {
    fn drop(&mut self) {
        if self.id == 0 && !self.is_forked() {
            self.segment.word(header::WRITERS).fetch_sub(1, Release);
        }
    }
}

/// Asks whether writers are dead, and spares the kernel the same question within a millisecond.
/// Time only ever delays the answer "dead"; it never gives it.
#[derive(Default)]
pub(crate) struct Watch {
    /// The millisecond and the id of the last answer "alive".
    last_alive: AtomicU64,
}

impl Watch {
    #[cold]
    pub(crate) fn is_dead(&self, segment: &Segment, id: u8) -> bool {
        if segment.file().is_none() {
            return false;
        }
        let question = (sleep::now() >> 20) << 8 | u64::from(id);
        if self.last_alive.load(Relaxed) == question {
            return false;
        }
        let dead = segment.is_dead(id);
        if !dead {
            self.last_alive.store(question, Relaxed);
        }
        dead
    }
}
