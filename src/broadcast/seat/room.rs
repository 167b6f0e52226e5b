//! Getting at the seats, and asking about their holders.

use crate::broadcast::layout::seats::{Name, Phase, Seat, Seats, State};
use crate::broadcast::layout::seats_start;
use crate::config::Flags;
use crate::error::{Error, Result};
use crate::heap::Shared;
use crate::os::lock::Lease;
use crate::os::memory::Mapping;
use crate::region::{Geometry, Segment};

/// The seats, which can be written only if the segment can.
pub(crate) fn seats_of(segment: &Segment) -> Option<Seats> {
    let Geometry { config, stride, .. } = &segment.geometry;
    // SAFETY: that is where they are. Each caller uses them only while it has the segment.
    (config.subscribers > 0).then(|| unsafe {
        Seats::new(segment.base().add(seats_start(config, *stride)), config.subscribers)
    })
}

/// Whether anyone holds `seat`, which was in `state`. With a file, one system call.
pub(super) fn is_held(segment: &Segment, seat: Seat, state: State) -> bool {
    segment.is_locked(seat.lock()).unwrap_or(state.members() > 0)
}

/// Frees a seat that has outlived its holders and is not meant to, and says whether it has changed.
pub(crate) fn evict_if_dead(segment: &Segment, seat: Seat, state: State) -> bool {
    let dead =
        state.phase() != Phase::Free && !state.is_durable() && !is_held(segment, seat, state);
    if dead {
        // If this fails, another has evicted it, or has joined it.
        seat.change(state, state.freed());
    }
    dead
}

/// The right to write to the seats, and to lock them. It needs no producer's role.
pub(super) struct Room {
    pub(super) seats: Seats,
    /// None on the heap, where a child of `fork` has its own copy of everything.
    pub(super) lease: Option<Lease>,
    _view: Option<Mapping>,
    pub(super) segment: Shared<Segment>,
}

impl Room {
    pub(super) fn open(segment: &Shared<Segment>) -> Result<Self> {
        let Geometry { config, stride, .. } = &segment.geometry;
        if config.subscribers == 0 {
            return Err(Error::Unsupported);
        }
        let (base, view) = segment.writable_from(seats_start(config, *stride))?;
        // SAFETY: the view and the segment are kept beside the seats.
        let seats = unsafe { Seats::new(base, config.subscribers) };
        Ok(Self { seats, lease: segment.lease()?, _view: view, segment: segment.clone() })
    }

    fn locks(&self) -> Option<&Lease> {
        self.lease.as_ref().filter(|_| self.segment.tracks_writers())
    }

    /// Locks a seat alone, or `shared` with a group's other members. It replaces our earlier lock.
    pub(super) fn try_lock(&self, seat: Seat, shared: bool) -> Result<bool> {
        let byte = seat.lock()..seat.lock() + 1;
        self.locks().map_or(Ok(true), |lease| match shared {
            true => lease.try_share(byte),
            false => lease.try_lock(byte),
        })
    }

    pub(super) fn unlock(&self) {
        // The lease ends in any case, and its locks with it.
        let _ = self.locks().map(|lease| lease.unlock(0..0));
    }

    /// A seat with this name, other than `ours`.
    pub(super) fn find(&self, name: &Name, ours: Option<Seat>) -> Option<(Seat, State)> {
        let others =
            self.seats.ever_taken().filter(|seat| ours.is_none_or(|it| it.index != seat.index));
        others.into_iter().find_map(|seat| {
            // A group's seat changes whenever a member comes or goes.
            let read = || {
                let state = seat.state();
                if state.has_name() {
                    seat.name(state).map(|it| (it == *name).then_some(state))
                } else {
                    Some(None)
                }
            };
            let state = (0..1000).find_map(|_| read())??;
            Some((seat, state))
        })
    }

    /// Frees a seat that was in `state`, unless it has changed.
    pub(super) fn clear(&self, seat: Seat, state: State) -> bool {
        let Some(taken) = seat.change(state, state.next(Phase::Taken, Flags::NONE, 1)) else {
            return false;
        };
        seat.mark(false);
        seat.change(taken, taken.freed());
        self.wake_producers();
        true
    }

    /// Call it after a lossless seat has moved on or gone.
    pub(super) fn wake_producers(&self) {
        if self.segment.geometry.config.flags.contains(Flags::WAKE) {
            self.seats.bell().ring();
        }
    }
}
