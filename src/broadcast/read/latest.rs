//! Reads that jump to the newest message. None goes back behind the reader's position.

use super::look::{Found, Target};
use super::slow::{Holder, MAX_LAPS};
use super::state::{Buffer, Cursor};
use crate::abi::Message;
use crate::error::{Error, Result};
use std::task::Poll;
use std::time::Duration;

/// How a read of the newest message has ended.
enum Read {
    Message(Message),
    Nothing,
    /// Producers overwrote each one that was tried.
    GaveUp,
}

/// What a walk back from the head found.
enum Newest {
    Ended(Read),
    /// A live producer is writing this message.
    Started(u64),
}

impl Read {
    /// `Empty` tells the caller that its value is still the newest, so giving up must not.
    fn or_status(self) -> Result<Message> {
        match self {
            Self::Message(message) => Ok(message),
            Self::Nothing => Err(Error::Empty),
            Self::GaveUp => Err(Error::Again),
        }
    }
}

impl Cursor {
    /// Walks back from the head to a message that is complete or, if `started`, being written by a
    /// live producer. It sets `missed` if a message got away, maybe after a copy of it had begun.
    fn read_newest(&mut self, buf: Buffer, started: bool, missed: &mut bool) -> Result<Newest> {
        let ring = *self.ring();
        'again: for _ in 0..MAX_LAPS {
            let head = self.head();
            let oldest = head.saturating_sub(ring.capacity()).max(self.position());
            // A single producer's open claim is at the head, not below it.
            let end = head + u64::from(started && !ring.is_multi());
            for seq in (oldest..end).rev() {
                match ring.look(seq, Target::Buffer(buf))? {
                    Found::Message(len) => {
                        return Ok(Newest::Ended(Read::Message(self.deliver(seq, len))));
                    }
                    Found::Lapped | Found::Gone { just_now: true } => {
                        *missed = true;
                        continue 'again;
                    }
                    Found::Held(stamp) if started && !self.is_abandoned(seq, stamp) => {
                        return Ok(Newest::Started(seq));
                    }
                    // It has taken the place of a message that this reader has not seen.
                    Found::Held(_) if !started && oldest > self.position() => *missed = true,
                    Found::Held(_) | Found::Gone { .. } | Found::Void | Found::Nothing => {}
                }
            }
            break;
        }
        Ok(Newest::Ended(if *missed { Read::GaveUp } else { Read::Nothing }))
    }

    fn is_abandoned(&mut self, seq: u64, held: u64) -> bool {
        self.queue.segment.tracks_writers() && matches!(self.outwait(seq, held), Holder::Dead)
    }

    pub(crate) fn read_latest(&mut self, buf: Buffer) -> Result<Message> {
        self.check_alone()?;
        self.settle()?;
        match self.read_newest(buf, false, &mut false)? {
            Newest::Ended(read) => read.or_status(),
            Newest::Started(_) => Err(Error::Again),
        }
    }

    pub(crate) fn read_started(
        &mut self,
        buf: Buffer,
        timeout: Option<Duration>,
    ) -> Result<Message> {
        self.check_alone()?;
        self.settle()?;
        let (mut awaited, mut missed) = (None, false);
        let ended = self.wait_for(timeout, |cursor| {
            if let Some(seq) = awaited {
                match cursor.ring().look(seq, Target::Buffer(buf))? {
                    Found::Message(len) => {
                        return Ok(Poll::Ready(Read::Message(cursor.deliver(seq, len))));
                    }
                    Found::Held(stamp) if !cursor.is_abandoned(seq, stamp) => {
                        return Ok(Poll::Pending);
                    }
                    Found::Lapped | Found::Gone { just_now: true } => {
                        (awaited, missed) = (None, true)
                    }
                    _ => awaited = None,
                }
            }
            match cursor.read_newest(buf, true, &mut missed)? {
                Newest::Ended(read) => Ok(Poll::Ready(read)),
                Newest::Started(seq) => {
                    awaited = Some(seq);
                    Ok(Poll::Pending)
                }
            }
        });
        ended?.or_status()
    }
}
