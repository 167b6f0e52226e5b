//! Getting back the slots that dead processes held.
//!
//! A loan names its borrower, so it can be taken back at any time. A slot that a process held
//! inside a call is recorded nowhere, and can only be found while nobody else uses the queue.

use super::WorkQueue;
use super::layout::Parts;
use crate::config::Flags;
use crate::error::{Error, Result};
use crate::os::memory::Mapping;
use crate::region::Role;
use crate::sync::{AcqRel, Relaxed, Release};

impl WorkQueue {
    /// Frees the slots on loan to dead processes, and gives how many. Safe beside other calls.
    pub fn recover(&self) -> Result<usize> {
        let role = Role::check(&self.role)?;
        reclaim_loans(&self.parts, |borrower| match borrower as u8 {
            id if id == role.id() => self.segment.tracks_writers() && borrower != self.borrower,
            id => self.segment.is_dead(id),
        })
        .inspect(|_| self.notify_room())
    }
}

/// Runs whenever a writable handle is opened.
#[cold]
pub(super) fn repair(role: &Role, alone: bool) -> Result<()> {
    let segment = role.segment();
    // SAFETY: the segment outlives this call.
    let parts = unsafe { Parts::new(segment.base(), &segment.geometry) };
    if alone {
        reclaim_strays(&parts)
    } else if segment.tracks_writers() {
        reclaim_loans(&parts, |borrower| {
            borrower as u8 == role.id() || segment.is_dead(borrower as u8)
        })
        .map(drop)
    } else {
        Ok(())
    }
}

fn reclaim_loans(parts: &Parts, dead: impl Fn(u32) -> bool) -> Result<usize> {
    let mut count = 0;
    for index in 0..parts.config.capacity as u32 {
        let tag = parts.tag(index);
        let seen = tag.load(Relaxed);
        let borrower = (seen >> 32) as u32;
        // Of several that judge the same tag, the CAS lets one free the slot.
        if borrower != 0 && dead(borrower) && tag.compare_exchange(seen, 0, AcqRel, Relaxed).is_ok()
        {
            parts.free.push(index)?;
            count += 1;
        }
    }
    Ok(count)
}

/// Frees every slot that is in no index queue. It only pushes, so it may be killed and run again.
fn reclaim_strays(parts: &Parts) -> Result<()> {
    let capacity = parts.config.capacity;
    let memory = Mapping::private(capacity.next_multiple_of(8), Flags::NONE)?;
    // SAFETY: the memory is ours alone, long enough, and zeroed, which is `false`.
    let queued = unsafe { std::slice::from_raw_parts_mut(memory.base().cast::<bool>(), capacity) };
    for index in
        [&parts.free, &parts.used, &parts.parked].into_iter().flat_map(|queue| queue.contents())
    {
        match queued.get_mut(index as usize) {
            Some(seen @ false) => *seen = true,
            _ => return Err(Error::Corrupt),
        }
    }
    for (index, _) in (0..).zip(&*queued).filter(|(_, queued)| !**queued) {
        parts.tag(index).store(0, Release);
        parts.free.push(index)?;
    }
    Ok(())
}
