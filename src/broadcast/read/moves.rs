//! Where a reader starts, and moving it without reading.

use super::state::Cursor;
use crate::broadcast::layout::{Ring, stamp};
use crate::error::{Error, Result};

/// Where a new reader starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// At the oldest message still in the ring.
    Oldest,
    /// At the newest message.
    Latest,
    /// After the newest message.
    Next,
}

impl Ring {
    pub(super) fn start(&self, start: Start) -> u64 {
        let head = self.head(0);
        let live = head.saturating_sub(self.capacity())..head;
        let state = |seq| self.state(self.slot(seq).load());
        let oldest = || {
            let coming = |&seq: &u64| [stamp::held(seq), stamp::done(seq)].contains(&state(seq));
            live.clone().find(coming).unwrap_or(head)
        };
        match start {
            Start::Next => head,
            Start::Oldest => oldest(),
            Start::Latest => live
                .clone()
                .rev()
                .find(|&seq| state(seq) == stamp::done(seq))
                .unwrap_or_else(oldest),
        }
    }
}

impl Cursor {
    pub(crate) fn lag(&self) -> u64 {
        self.head().saturating_sub(self.hot.next)
    }

    pub(crate) fn skip(&mut self, count: u64) -> u64 {
        self.skip_to(self.hot.next + count.min(self.lag()))
    }

    pub(crate) fn catch_up(&mut self, margin: u64) -> u64 {
        self.skip_to(self.head().saturating_sub(self.ring().capacity().saturating_sub(margin)))
    }

    pub(crate) fn seek(&mut self, seq: u64) -> Result<()> {
        if seq > self.head() {
            return Err(Error::Range);
        }
        self.place(seq, 0);
        Ok(())
    }
}
