//! Making a reader, and choosing its paths.

use super::moves::Start;
use super::seated::Seated;
use super::state::{Cursor, ReadOne};
use super::{next, subscribed};
use crate::abi::sq_reader_inline;
use crate::broadcast::Queue;
use crate::broadcast::layout::arena::IN_SLOT;
use crate::broadcast::layout::stamp;
use crate::broadcast::seat::Tenancy;
use crate::config::Flags;
use crate::copy::with_copier;
use crate::error::{Error, Result};
use crate::heap::try_box;
use crate::region::Watch;
use crate::sync::Acquire;
use std::mem::MaybeUninit;

impl Cursor {
    pub(crate) fn new(queue: &Queue, start: Start) -> Result<Box<Self>> {
        Self::at(queue, queue.ring.start(start), 0, 0)
    }

    #[cold]
    pub(crate) fn subscribe(
        queue: &Queue,
        name: &[u8],
        start: Start,
        flags: Flags,
    ) -> Result<Box<Self>> {
        // Made first, so that a failure here leaves no durable seat behind.
        let mut cursor = Self::at(queue, 0, 0, 0)?;
        let place = try_box(MaybeUninit::uninit())?;
        let tenancy = Tenancy::join(queue, name, flags, || queue.ring.start(start))?;
        // Acquire pairs with `Seated::store`. A stored position is untrusted.
        let next = tenancy.seat.position().load(Acquire).min(queue.ring.head(0));
        cursor.seat = Some(Box::leak(Seated::new(place, &queue.ring, tenancy)).into());
        let ring = &queue.ring;
        cursor.read_one = Some(with_copier!(ring.method, &ring.config, |C, FIXED| match flags
            .contains(Flags::GROUP)
        {
            true => subscribed::read_shared::<C, FIXED> as ReadOne,
            false => subscribed::read_alone::<C, FIXED>,
        }));
        cursor.waiting_for = stamp::done(next);
        let unreported = cursor.own_seat().map_or(0, |seated| seated.unreported().load(Acquire));
        cursor.place(next, unreported.min(next));
        Ok(cursor)
    }

    pub(crate) fn try_clone(&self) -> Result<Box<Self>> {
        if self.seat.is_some() {
            return Err(Error::Unsupported);
        }
        Self::at(&self.queue, self.hot.next, self.pending, self.lost)
    }

    fn at(queue: &Queue, next: u64, pending: u64, lost: u64) -> Result<Box<Self>> {
        let ring = &queue.ring;
        let read_one = with_copier!(ring.method, &ring.config, |C, FIXED| match ring.arena() {
            _ if FIXED => Some(next::read_one::<C, FIXED, { usize::MAX }> as ReadOne),
            Some(_) => Some(next::read_one::<C, FIXED, IN_SLOT> as ReadOne),
            None if ring.sized_below != 0 => None,
            None => Some(next::read_one::<C, FIXED, { usize::MAX }> as ReadOne),
        });
        let mut cursor = try_box(Self {
            hot: sq_reader_inline {
                next,
                stamps: ring.stamps,
                mask: ring.mask,
                stride: ring.stride,
            },
            fixed_size: ring.fixed_size,
            sized_below: ring.sized_below,
            waiting_for: stamp::done(next),
            recovery: Default::default(),
            read_one,
            seat: None,
            queue: queue.clone(),
            pending,
            lost,
            waited_for: 0,
            chasing: false,
            behind: false,
            watch: Watch::default(),
            presence: Default::default(),
        })?;
        cursor.place(next, pending);
        Ok(cursor)
    }
}
