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
        let gone = |seq| self.place_of(seq).zip(self.arena()).is_some_and(|(at, it)| !it.holds(at));
        let whole = |&seq: &u64| state(seq) == stamp::done(seq) && !gone(seq);
        let oldest = || {
            let coming = |seq: &u64| state(*seq) == stamp::held(*seq) || whole(seq);
            live.clone().find(coming).unwrap_or(head)
        };
        match start {
            Start::Next => head,
            Start::Oldest => oldest(),
            Start::Latest => live.clone().rev().find(whole).unwrap_or_else(oldest),
        }
    }
}

impl Cursor {
    pub(crate) fn lag(&self) -> u64 {
        let position = self.position();
        self.ring().head(position).saturating_sub(position)
    }

    pub(crate) fn skip(&mut self, count: u64) -> u64 {
        self.skip_by(|cursor| cursor.head().min(cursor.hot.next.saturating_add(count)))
    }

    pub(crate) fn catch_up(&mut self, margin: u64) -> u64 {
        let kept = self.ring().capacity().saturating_sub(margin);
        self.skip_by(|cursor| cursor.head().saturating_sub(kept))
    }

    fn skip_by(&mut self, target: impl Fn(&Self) -> u64) -> u64 {
        self.with_seat(|cursor| Ok(cursor.skip_to(target(cursor)))).unwrap_or(0)
    }

    pub(crate) fn seek(&mut self, seq: u64) -> Result<()> {
        self.check_alone()?;
        if seq > self.head() {
            return Err(Error::Range);
        }
        if let Some(seated) = self.seated() {
            seated.check()?.move_to(self.ring(), seq)?;
        }
        self.place(seq, 0);
        Ok(())
    }
}
