//! Seeing who reads a queue, and who is slow.

use super::room::{is_held, seats_of};
use crate::broadcast::Queue;
use crate::broadcast::layout::seats::{Name, Phase, Seat};
use crate::config::Flags;
use crate::sync::Relaxed;
use std::fmt;

/// What a seat showed at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subscriber {
    pub(crate) name: Name,
    /// Those that it was subscribed with.
    pub flags: Flags,
    /// The process that joined it last, as that process numbers itself.
    pub pid: u32,
    /// Whether a reader has it. In the caller's memory, a dead one still counts.
    pub alive: bool,
    /// Whether it is lossless, and so far behind that the longest message would not fit.
    pub holding: bool,
    /// The first sequence number that it has not consumed, or up to 64 less.
    pub position: u64,
    /// How many sequence numbers lie ahead of that.
    pub lag: u64,
    /// How many its readers have been told of as lost.
    pub lost: u64,
}

impl Subscriber {
    /// Another process chose it, so it may hold any byte but NUL.
    pub fn name(&self) -> &[u8] {
        self.name.0.split(|&byte| byte == 0).next().unwrap_or_default()
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = self.0.iter().take_while(|&&byte| byte != 0);
        text.try_for_each(|byte| write!(f, "{}", byte.escape_ascii()))
    }
}

impl Queue {
    /// The seats that are taken. It needs only read access, and makes a system call for each.
    pub fn subscribers(&self) -> impl Iterator<Item = Subscriber> {
        let seats = seats_of(&self.segment).into_iter().flat_map(|seats| seats.ever_taken());
        // A group's seat changes whenever a member comes or goes.
        seats.filter_map(|seat| (0..100).find_map(|_| self.describe(seat))?)
    }

    /// `None` if the seat changed meanwhile.
    fn describe(&self, seat: Seat) -> Option<Option<Subscriber>> {
        let (ring, state) = (&self.ring, seat.state());
        if state.phase() != Phase::Live {
            return Some(None);
        }
        // The head first, so that a reader which keeps up shows no lag that it never had.
        let (head, position) = (ring.head(0), seat.position().load(Relaxed));
        Some(Some(Subscriber {
            flags: state.flags(),
            pid: seat.process().load(Relaxed) as u32,
            alive: is_held(&self.segment, seat, state),
            holding: state.flags().contains(Flags::LOSSLESS) && ring.is_full_for(position, head),
            position,
            lag: head.saturating_sub(position),
            lost: seat.lost().load(Relaxed),
            name: seat.name(state)?,
        }))
    }
}
