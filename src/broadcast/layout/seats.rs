//! The seats of named readers. docs/format.md gives them byte by byte.

use crate::abi::{SQ_DURABLE, SQ_GROUP, SQ_LOSSLESS, SQ_MAX_NAME};
use crate::config::Flags;
use crate::error::{Error, Result};
use crate::sync::{AcqRel, Acquire, AtomicU64, Relaxed, Release, fence, word};
use crate::wait::Bell;

// Offsets in the part before the seats.
const GRANTED: usize = 0;
const USED: usize = 8;
const BELL: usize = 64;
const LOSSLESS: usize = 128;
const SEATS: usize = 256;

// Offsets in a seat. The name has the second cache line.
const STATE: usize = 0;
const POSITION: usize = 8;
const LOST: usize = 16;
const PROCESS: usize = 24;
const UNREPORTED: usize = 32;
const NAME: usize = 64;
const SEAT: usize = 128;

/// The holders of seat `i` lock this byte of the file, plus `i`.
const FIRST_LOCK: u32 = 1024;

pub(crate) const SEAT_FLAGS: u32 = SQ_LOSSLESS | SQ_DURABLE | SQ_GROUP;

pub(super) fn footprint(count: usize) -> usize {
    SEATS + SEAT * count
}

/// A name, padded with zeros.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Name(pub(crate) [u8; SQ_MAX_NAME + 1]);

impl Name {
    pub(crate) fn new(text: &[u8]) -> Result<Self> {
        let mut name = [0; SQ_MAX_NAME + 1];
        name.iter_mut().zip(text).for_each(|(place, &byte)| *place = byte);
        match text.len() {
            len if len > SQ_MAX_NAME => Err(Error::Range),
            len if len == 0 || text.contains(&0) => Err(Error::Invalid),
            _ => Ok(Self(name)),
        }
    }
}

/// How far a seat has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Free,
    /// Someone is filling it in, or clearing it out.
    Taken,
    /// It has its name and position, and its taker is making sure of both.
    Named,
    Live,
}

/// A seat's phase and flags, its count of members, and a count of its changes, so that a CAS from a
/// state that was judged long ago fails.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct State(u64);

impl State {
    const MEMBER: u64 = 1 << 12;
    const CHANGE: u64 = 1 << 32;

    pub(crate) fn phase(self) -> Phase {
        [Phase::Free, Phase::Taken, Phase::Named, Phase::Live][self.0 as usize & 3]
    }

    pub(crate) fn flags(self) -> Flags {
        Flags(self.0 as u32 & SEAT_FLAGS)
    }

    /// Counted only where there is no file.
    pub(crate) fn members(self) -> u32 {
        (self.0 % Self::CHANGE / Self::MEMBER) as u32
    }

    pub(crate) fn has_name(self) -> bool {
        matches!(self.phase(), Phase::Named | Phase::Live)
    }

    /// Whether the seat stays when its holders are gone.
    pub(crate) fn is_durable(self) -> bool {
        self.phase() == Phase::Live && self.flags().contains(Flags::DURABLE)
    }

    pub(crate) fn next(self, phase: Phase, flags: Flags, members: u32) -> Self {
        let changes = (self.0 | (Self::CHANGE - 1)).wrapping_add(1);
        Self(
            changes
                | (u64::from(members) * Self::MEMBER % Self::CHANGE)
                | u64::from(flags.0)
                | phase as u64,
        )
    }

    pub(crate) fn freed(self) -> Self {
        self.next(Phase::Free, Flags::NONE, 0)
    }
}

/// A view of a queue's seats. It is valid while its mapping lives, and may be read-only.
#[derive(Clone, Copy)]
pub(crate) struct Seats {
    base: *mut u8,
    count: usize,
}

// SAFETY: the memory is only touched through atomics.
unsafe impl Send for Seats {}
// SAFETY: as above.
unsafe impl Sync for Seats {}

impl Seats {
    /// # Safety
    /// `base` is where `count` seats start, and outlives the view.
    pub(crate) unsafe fn new(base: *mut u8, count: usize) -> Self {
        Self { base, count }
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> &AtomicU64 {
        // SAFETY: every offset used is within the footprint.
        unsafe { word(self.base.add(offset)) }
    }

    /// The sequence number up to which producers may publish without looking at the seats again.
    pub(crate) fn granted(&self) -> &AtomicU64 {
        self.word(GRANTED)
    }

    /// Where producers sleep until there is room.
    pub(crate) fn bell(&self) -> Bell<'_> {
        Bell::new(self.word(BELL))
    }

    fn seat(self, index: usize) -> Seat {
        Seat { seats: self, index }
    }

    pub(crate) fn all(self) -> impl Iterator<Item = Seat> {
        (0..self.count).map(move |index| self.seat(index))
    }

    /// How many seats, from the first, have ever been taken.
    fn used(&self) -> usize {
        self.word(USED).load(Relaxed).min(self.count as u64) as usize
    }

    pub(crate) fn ever_taken(self) -> impl Iterator<Item = Seat> {
        self.all().take(self.used())
    }

    /// The seats that hold producers back, with their states and positions. Free ones cost nothing.
    pub(crate) fn lossless(self) -> impl Iterator<Item = (Seat, State, u64)> {
        let marked = (0..self.used().div_ceil(64)).flat_map(move |group| {
            // Acquire, here and below, pairs with the stores by which a subscriber moves on or
            // leaves: its reads come before the producer's writes.
            let mut bits = self.word(LOSSLESS + 8 * group).load(Acquire);
            std::iter::from_fn(move || {
                let bit = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
                bits &= bits - 1;
                Some(64 * group + bit)
            })
        });
        marked.filter(move |&index| index < self.count).filter_map(move |index| {
            let seat = self.seat(index);
            let state = seat.state();
            (state.has_name() && state.flags().contains(Flags::LOSSLESS))
                .then(|| (seat, state, seat.position().load(Acquire)))
        })
    }

    /// The least position that a producer must not lap.
    pub(crate) fn slowest(self) -> Option<u64> {
        self.lossless().map(|(_, _, position)| position).min()
    }
}

/// One seat.
#[derive(Clone, Copy)]
pub(crate) struct Seat {
    seats: Seats,
    pub(crate) index: usize,
}

impl Seat {
    #[inline(always)]
    fn word(&self, offset: usize) -> &AtomicU64 {
        self.seats.word(SEATS + SEAT * self.index + offset)
    }

    pub(crate) fn seats(&self) -> &Seats {
        &self.seats
    }

    pub(crate) fn lock(self) -> u32 {
        FIRST_LOCK + self.index as u32
    }

    pub(crate) fn state(self) -> State {
        // Acquire pairs with `change`.
        State(self.word(STATE).load(Acquire))
    }

    /// Gives the new state, unless the seat has left the old one.
    pub(crate) fn change(self, old: State, new: State) -> Option<State> {
        // AcqRel: each holder of a seat sees what the last one left in it.
        self.word(STATE).compare_exchange(old.0, new.0, AcqRel, Acquire).ok().map(|_| new)
    }

    /// The first sequence number that has not been consumed, or a little less.
    #[inline(always)]
    pub(crate) fn position(&self) -> &AtomicU64 {
        self.word(POSITION)
    }

    pub(crate) fn lost(&self) -> &AtomicU64 {
        self.word(LOST)
    }

    /// How many numbers the position has passed that no reader has been told of yet.
    #[inline(always)]
    pub(crate) fn unreported(&self) -> &AtomicU64 {
        self.word(UNREPORTED)
    }

    /// The process that joined last.
    pub(crate) fn process(&self) -> &AtomicU64 {
        self.word(PROCESS)
    }

    /// The name, if the seat still is in `state`, which has one.
    pub(crate) fn name(self, state: State) -> Option<Name> {
        let mut name = [0; SQ_MAX_NAME + 1];
        for (at, part) in (NAME..).step_by(8).zip(name.chunks_exact_mut(8)) {
            let bytes = self.word(at).load(Relaxed).to_le_bytes();
            part.iter_mut().zip(bytes).for_each(|(place, byte)| *place = byte);
        }
        name[SQ_MAX_NAME] = 0;
        // Pairs with the fence in `fill`, as a slot's two fences do.
        fence(Acquire);
        (self.state() == state).then_some(Name(name))
    }

    /// For whoever has taken the seat.
    pub(crate) fn fill(self, name: &Name, flags: Flags, position: u64) {
        fence(Release);
        for (at, part) in (NAME..).step_by(8).zip(name.0.chunks_exact(8)) {
            let bits = part.iter().rev().fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            self.word(at).store(bits, Relaxed);
        }
        self.position().store(position, Release);
        self.lost().store(0, Relaxed);
        self.unreported().store(0, Relaxed);
        self.seats.word(USED).fetch_max(self.index as u64 + 1, Relaxed);
        self.mark(flags.contains(Flags::LOSSLESS));
    }

    /// Tells producers whether to look at this seat. Only its taker may, since anyone else might be
    /// late, and unmark the next one's. So an evicted seat stays marked until it is taken again.
    pub(crate) fn mark(self, lossless: bool) {
        let (bits, bit) = (self.seats.word(LOSSLESS + self.index / 64 * 8), 1 << (self.index % 64));
        // Release pairs with the load in `Seats::lossless`.
        if lossless {
            bits.fetch_or(bit, Release)
        } else {
            bits.fetch_and(!bit, Release)
        };
    }
}
