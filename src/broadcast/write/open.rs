//! Opening a handle, and choosing its paths.

use super::claims::OpenClaims;
use super::state::{ArenaCursor, Enqueue, EnqueueBatch, Handle};
use super::{batch, enqueue, multi, single};
use crate::broadcast::Queue;
use crate::broadcast::layout::{QueueLayout, Ring};
use crate::broadcast::seat::seats_of;
use crate::config::Config;
use crate::copy::with_copier;
use crate::error::Result;
use crate::heap::Shared;
use crate::region::place::{Access, Place};
use crate::region::{self, Watch};
use std::sync::atomic::AtomicU64;

impl Handle {
    #[cold]
    pub(crate) fn open(
        place: Place<'_>,
        access: Option<Access>,
        config: &Config,
    ) -> Result<Shared<Self>> {
        let (segment, role) = region::open::<QueueLayout>(place, access, config, |role, alone| {
            let ring = Ring::new(role.segment());
            if ring.is_multi() {
                multi::repair(&ring, role, alone)
            } else {
                single::repair(&ring, seats_of(role.segment()))
            }
            Ok(())
        })?;
        let queue = Queue::new(segment);
        let ring = queue.ring;
        let enqueue = with_copier!(ring.method, &ring.config, |C, FIXED| match () {
            _ if ring.is_multi() => Some(multi::enqueue::<C, FIXED> as Enqueue),
            _ if !FIXED && ring.arena().is_some() =>
                Some(enqueue::enqueue_with_arena::<C> as Enqueue),
            _ if !FIXED && ring.sized_below != 0 => None,
            _ => Some(enqueue::enqueue::<C, FIXED> as Enqueue),
        });
        let enqueue_batch: EnqueueBatch = match ring.is_multi() || ring.arena().is_some() {
            true => batch::one_by_one,
            false => with_copier!(ring.method, &ring.config, |C, FIXED| batch::alone::<C, FIXED>),
        };
        let seats = seats_of(&queue.segment);
        let handle = Shared::new(Self {
            limit: AtomicU64::new(0),
            queue,
            enqueue,
            enqueue_batch,
            gate: crate::sync::AtomicU64::new(if seats.is_some() { 0 } else { ring.limit() }),
            seats,
            arena: ring.arena().map(ArenaCursor::after).unwrap_or_default(),
            claimed: None.into(),
            claims: (ring.is_multi() && role.is_some())
                .then(|| OpenClaims::new(ring.capacity(), config.flags))
                .transpose()?,
            role,
            watch: Watch::default(),
        })?;
        if let Some(role) = &handle.role {
            // SAFETY: the gate and the role are in one allocation, which never moves.
            unsafe { role.close_on_fork(&handle.limit) };
            handle.open_hit_path();
            // A reader may be asleep at a slot that the repair has freed.
            handle.notify();
        }
        Ok(handle)
    }
}
