//! Marking, and recognising, a write that will never finish.

use super::home::Home;
use super::seqlock::{Seqlock, is_held, owner};
use crate::sync::{AtomicU64, Relaxed, word};

/// The id that replaces that of a writer known to be dead.
const ORPHAN: u8 = 255;

/// What is put in the torn value of a bare, single-writer cell whose writer died at `stamp`.
///
/// The stamp cannot carry that mark: a `rigtorp::Seqlock` only adds to its stamp, so it would keep
/// the top byte for ever, and each of its later writes would look abandoned.
fn epitaph(stamp: u64) -> u64 {
    stamp.wrapping_mul(0x9e37_79b9_7f4a_7c15)
}

impl Seqlock {
    fn first_word(&self) -> &AtomicU64 {
        // SAFETY: a value is padded to a whole word.
        unsafe { word(self.value) }
    }

    /// Marks a write in progress as abandoned, if `dead` says that its writer is.
    pub(super) fn disown(&self, dead: impl Fn(u8) -> bool) {
        let seen = self.stamp().load(Relaxed);
        if is_held(seen) && dead(owner(seen)) {
            let orphan = seen | u64::from(ORPHAN) << 56;
            // If this fails, another writer has taken over already.
            let _ = self.stamp().compare_exchange(seen, orphan, Relaxed, Relaxed);
        }
    }

    /// The same for a bare cell, where the caller vouches that every writer is dead.
    pub(super) fn take_over(&self, multi: bool) {
        match self.stamp().load(Relaxed) {
            _ if multi => self.disown(|_| true),
            seen if is_held(seen) => self.first_word().store(epitaph(seen), Relaxed),
            _ => {}
        }
    }

    /// Whether `seen` is the stamp of a write that will never finish.
    #[cold]
    pub(super) fn is_abandoned(&self, seen: u64, home: &Home, multi: bool) -> bool {
        let dead = || match (home.file(), owner(seen)) {
            (Some(_), ORPHAN) => true,
            (Some(file), id) => file.is_dead(if multi { id } else { 1 }),
            (None, id) if multi => id == ORPHAN,
            (None, _) => self.first_word().load(Relaxed) == epitaph(seen),
        };
        // The writer may have finished and closed since `seen`.
        is_held(seen) && dead() && self.stamp().load(Relaxed) == seen
    }
}
