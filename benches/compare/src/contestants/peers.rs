//! The peers from crates.io, each with one reader.

use super::loops::{Loops, Rx, Tx, by_size, pair};
use super::{
    BCAST, CROSSBEAM, DISRUPTOR, ICEORYX2, Instance, RTRB, SEQLOCK, SNAPSHOT, Spec, snapshots,
};
use bcast::StorageExt;
use crossbeam_queue::ArrayQueue;
use iceoryx2::prelude::*;
use seqlock::SeqLock;
use std::sync::Arc;

type Make = fn(Spec) -> Option<Instance>;

pub const ALL: [(&str, Make); 6] = [
    (BCAST, |spec| match spec.size {
        0 => bcast::<56, true>(spec),
        SNAPSHOT => bcast_snapshots(spec),
        _ => by_size!(bcast_fixed, spec),
    }),
    (DISRUPTOR, |spec| by_size!(disruptor, spec)),
    (ICEORYX2, |spec| by_size!(iceoryx2, spec)),
    (RTRB, |spec| by_size!(rtrb, spec)),
    (SEQLOCK, |spec| by_size!(seqlock, spec)),
    (CROSSBEAM, |spec| by_size!(crossbeam, spec)),
];

fn bcast_fixed<const N: usize>(spec: Spec) -> Option<Instance> {
    bcast::<N, false>(spec)
}

/// After an overrun its reader must be reset, which jumps to the newest message.
#[allow(clippy::type_complexity)]
fn bcast_ends(bytes: usize) -> (impl FnMut(&[u8]) -> bool, impl FnMut(&mut [u8]) -> Option<usize>) {
    let storage = bcast::LocalStorage::with_capacity(bytes.next_power_of_two()).into_shared();
    let (mut writer, mut reader) = (storage.clone().into_writer(), storage.into_reader());
    (
        #[inline(always)]
        move |message: &[u8]| (writer.send(message, true), true).1,
        #[inline(always)]
        move |out: &mut [u8]| match reader.receive_next(out)? {
            Ok(message) => Some(message.payload.len()),
            Err(_) => (reader.reset(), None).1,
        },
    )
}

fn bcast<const N: usize, const MIX: bool>(spec: Spec) -> Option<Instance> {
    let (mut push, mut pop) = bcast_ends(spec.slots * (N + 8));
    pair::<N, MIX>(spec, move |message, len| push(&message[..len]), move |out| pop(out))
}

/// A message of the mix takes 49 bytes on average, with its header and padding.
fn bcast_snapshots(spec: Spec) -> Option<Instance> {
    let (push, pop) = bcast_ends(spec.slots * 49 + snapshots::bytes_among(spec.slots));
    snapshots::make(spec, push, pop)
}

fn rtrb<const N: usize>(spec: Spec) -> Option<Instance> {
    let (mut producer, mut consumer) = rtrb::RingBuffer::<[u8; N]>::new(spec.slots);
    pair::<N, false>(
        spec,
        move |message, _| producer.push(*message).is_ok(),
        move |out| {
            *out = consumer.pop().ok()?;
            Some(N)
        },
    )
}

/// Its poller hands over all that is ready under one guard, as its docs show. The guard is kept
/// from one call to the next, so that it keeps that advantage.
fn disruptor<const N: usize>(spec: Spec) -> Option<Instance> {
    use disruptor::{BusySpin, EventGuard, EventPoller, Producer, SingleProducerBarrier};
    struct Polled<const N: usize> {
        guard: Option<EventGuard<'static, [u8; N], SingleProducerBarrier>>,
        poller: Box<EventPoller<[u8; N], SingleProducerBarrier>>,
    }
    let builder = disruptor::build_single_producer(spec.slots, || [0u8; N], BusySpin);
    let (poller, builder) = builder.new_event_poller();
    let mut producer = builder.build();
    let mut polled = Polled { guard: None, poller: Box::new(poller) };
    let push = move |message: &[u8; N], _| producer.try_publish(|slot| *slot = *message).is_ok();
    pair::<N, false>(spec, push, move |out| {
        let polled = &mut polled;
        if polled.guard.is_none() {
            // SAFETY: the poller is boxed, is dropped after the guard, and is idle while that lives.
            polled.guard = unsafe { &mut *std::ptr::from_mut(&mut *polled.poller) }.poll().ok();
        }
        let mut events = polled.guard.as_mut()?;
        *out = *events.next()?;
        if events.len() == 0 {
            polled.guard = None;
        }
        Some(N)
    })
}

/// Publish-subscribe over its shared-memory transport, with overflow on, which drops the oldest.
fn iceoryx2<const N: usize>(spec: Spec) -> Option<Instance> {
    set_log_level(LogLevel::Error);
    let builder = NodeBuilder::new().signal_handling_mode(SignalHandlingMode::Disabled);
    let mut config = Config::default();
    config.global.prefix = FileName::new(super::prefix().as_bytes()).ok()?;
    let node = builder.config(&config).create::<ipc::Service>().ok()?;
    let name = format!("sq-bench/{}/{}", std::process::id(), fastrand::u64(..));
    let service = node
        .service_builder(&name.as_str().try_into().ok()?)
        .publish_subscribe::<[u8; N]>()
        .max_publishers(1)
        .max_subscribers(1)
        .history_size(0)
        .subscriber_max_buffer_size(spec.slots)
        .enable_safe_overflow(true)
        .create()
        .ok()?;
    let subscriber = service.subscriber_builder().create().ok()?;
    let publisher = service.publisher_builder().create().ok()?;
    let push = move |message: &[u8; N], _| publisher.send_copy(*message).is_ok();
    pair::<N, false>(spec, push, move |out| {
        *out = *subscriber.receive().ok()??;
        Some(N)
    })
}

fn seqlock<const N: usize>(spec: Spec) -> Option<Instance> {
    let cell = Arc::new(SeqLock::new([0u8; N]));
    let writer = cell.clone();
    let push = move |message: &[u8; N], _| {
        *writer.lock_write() = *message;
        true
    };
    pair::<N, false>(spec, push, move |out| {
        *out = cell.read();
        Some(N)
    })
}

impl<const N: usize> Tx<N> for &ArrayQueue<[u8; N]> {
    #[inline(always)]
    fn push(&mut self, message: &[u8; N], _: usize) -> bool {
        ArrayQueue::push(self, *message).is_ok()
    }
}

impl<const N: usize> Rx<N> for &ArrayQueue<[u8; N]> {
    #[inline(always)]
    fn pop(&mut self, message: &mut [u8; N]) -> Option<usize> {
        *message = ArrayQueue::pop(self)?;
        Some(N)
    }
}

/// Its ends are plain references, since cloning an `Arc` would be one more contended line.
fn crossbeam<const N: usize>(spec: Spec) -> Option<Instance> {
    let queue = Box::new(ArrayQueue::<[u8; N]>::new(spec.slots));
    // SAFETY: the instance owns the box, and drops it after both ends.
    let end: &'static _ = unsafe { &*std::ptr::from_ref(&*queue) };
    (spec.readers == 1).then(|| Loops::<_, _, N, false>::make_shared(spec, end, end, queue))
}
