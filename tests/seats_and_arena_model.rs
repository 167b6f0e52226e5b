//! Random calls on a queue with seats and an arena, against a model of what each must give.

mod common;

use common::*;
use fastrand::Rng;
use sq::*;

/// The queue, as docs/format.md describes it.
#[derive(Default)]
struct Model {
    capacity: u64,
    arena: u64,
    /// For each sequence number, the length and the place of its message, while its slot has it.
    messages: Vec<Option<(usize, Option<u64>)>>,
    end: u64,
    touched: u64,
}

impl Model {
    fn head(&self) -> u64 {
        self.messages.len() as u64
    }

    fn len_of(&self, seq: u64) -> Option<usize> {
        let (len, place) =
            self.messages[seq as usize].filter(|_| seq + self.capacity >= self.head())?;
        place.is_none_or(|place| self.touched <= place + self.arena).then_some(len)
    }

    /// Where `len` bytes would go, and end.
    fn room(&self, len: usize) -> Option<(u64, u64)> {
        let rest = self.arena - self.end.checked_rem(self.arena).filter(|_| len > 48)?;
        let place = self.end + if rest < len as u64 { rest } else { 0 };
        Some((place, place + len.next_multiple_of(8) as u64))
    }

    /// Whether writing `len` bytes would take a message from a reader at `position`.
    fn would_lap(&self, position: u64, len: usize) -> bool {
        let mut places = self.messages[position as usize..].iter().filter_map(|it| it.as_ref()?.1);
        let bytes =
            self.room(len).zip(places.next()).is_some_and(|(room, at)| room.1 > at + self.arena);
        self.head() - position >= self.capacity || bytes
    }

    fn write(&mut self, claimed: usize, committed: Option<usize>) {
        let room = self.room(claimed);
        self.touched = self.touched.max(room.map_or(0, |room| room.1));
        if let Some(len) = committed {
            let place = room.filter(|_| len > 48).map(|room| room.0);
            self.end = place.map_or(self.end, |place| place + len.next_multiple_of(8) as u64);
            self.messages.push(Some((len, place)));
        } else if let Some(old) = self.head().checked_sub(self.capacity) {
            self.messages[old as usize] = None;
        }
    }
}

/// A seat, or a plain reader, with the position that the model gives it.
struct Party {
    name: Option<String>,
    flags: Flags,
    readers: Vec<Reader>,
    position: u64,
    /// What it has passed over and not yet reported.
    pending: u64,
}

impl Party {
    fn read(&mut self, model: &Model, random: &mut Rng) {
        let which = random.usize(..self.readers.len());
        let (reader, mut buf, mut lens) = (&mut self.readers[which], [0; 4096], [0; 3]);
        let lends = self.flags.contains(Flags::LOSSLESS) && !self.flags.contains(Flags::GROUP);
        let one = |lens: &mut [usize], it: Message| (lens[0] = it.len, (it.seq, it.lost, 1)).1;
        let got = match random.u8(..3) {
            0 => reader.read_batch(&mut buf, Some(&mut lens)).map(|it| (it.seq, it.lost, it.count)),
            1 if lends => reader.peek().map(|peeked| {
                buf[..peeked.len()].copy_from_slice(&peeked);
                (one(&mut lens, peeked.message()), peeked.consume()).0
            }),
            _ => reader.read_next(&mut buf).map(|it| one(&mut lens, it)),
        };
        let first = (self.position..model.head()).find(|&seq| model.len_of(seq).is_some());
        let passed = self.position..first.unwrap_or(model.head());
        assert!(
            !self.flags.contains(Flags::LOSSLESS)
                || passed.clone().all(|seq| model.messages[seq as usize].is_none()),
            "a lossless subscriber has lost a message"
        );
        self.pending += passed.end - passed.start;
        self.position = passed.end;
        let Some(first) = first else { return assert_eq!(got, Err(Error::Empty)) };
        let (seq, lost, count) = got.unwrap();
        assert_eq!((seq, lost), (first, std::mem::take(&mut self.pending)));
        let mut bytes = &buf[..];
        for (seq, &len) in (seq..).zip(&lens[..count]) {
            assert!(model.len_of(seq) == Some(len) && bytes[..len] == payload(seq, len));
            (bytes, self.position) = (&bytes[len..], seq + 1);
        }
    }
}

fn write(producer: &mut Producer, model: &mut Model, random: &mut Rng) {
    let size = producer.queue().geometry().slot_size;
    let len = if random.bool() { random.usize(..=size) } else { random.usize(..=size.min(60)) };
    let lossless = producer.queue().subscribers().filter(|it| it.flags.contains(Flags::LOSSLESS));
    let full = lossless.into_iter().any(|seat| model.would_lap(seat.position, len));
    let committed = [Some(len), Some(len), Some(random.usize(..=len)), None][random.usize(..4)];
    let committed = if producer.try_clone().is_ok() { Some(len) } else { committed };
    let message = payload(model.head(), committed.unwrap_or(len));
    let result = match committed {
        Some(whole) if whole == len => producer.enqueue(&message),
        _ => producer.claim_len(len).and_then(|mut claim| {
            claim.write(0, &message)?;
            committed.map_or(Ok(()), |len| claim.commit(len))
        }),
    };
    assert_eq!(result, if full { Err(Error::Full) } else { Ok(()) });
    result.inspect(|()| model.write(len, committed)).unwrap_or_default();
}

fn run(seed: u64) {
    let mut random = Rng::with_seed(seed);
    let size = random.usize(1..700);
    let (arena, flags) = match random.u8(..4) {
        0 => (0, [Flags::NONE, Flags::MULTI_PRODUCER][random.usize(..2)]),
        _ => (
            size * random.usize(2..12),
            [Flags::NONE, Flags::WAKE, Flags::ATOMIC_COPY, Flags::PACKED][random.usize(..4)],
        ),
    };
    let config = Config::new(size, 1 << random.u8(..9)).with_arena_size(arena).with_flags(flags);
    let mut producer = Producer::new(&config.with_subscribers(3)).unwrap();
    let Config { capacity, arena_size, .. } = producer.queue().geometry();
    let mut model =
        Model { capacity: capacity as u64, arena: arena_size as u64, ..Model::default() };
    let (mut parties, eagerness) = (Vec::<Party>::new(), random.u8(10..80));
    let all_flags = combinations(&[Flags::LOSSLESS, Flags::DURABLE, Flags::GROUP]);
    for step in 0..1500 {
        let (queue, at) = (producer.queue().clone(), random.usize(..4));
        match (random.u8(..100), parties.get_mut(at)) {
            (0, Some(_)) => {
                let Party { name, flags, readers, .. } = parties.swap_remove(at);
                drop(readers);
                let removed = name.map(|name| queue.unsubscribe(name).is_ok());
                assert_eq!(removed.unwrap_or(false), flags.contains(Flags::DURABLE));
            }
            (1, Some(Party { name: Some(name), flags, readers, .. }))
                if flags.contains(Flags::DURABLE) =>
            {
                let count = readers.drain(..).count();
                readers.extend(
                    (0..count).map(|_| queue.subscribe(&name, Start::Next, *flags).unwrap()),
                );
            }
            (2, _) => {
                let gap = random.u64(..3 * model.capacity);
                if producer.skip_to(model.head() + gap).is_ok() {
                    model.messages.extend((0..gap).map(|_| None));
                }
            }
            (3..10, None) => {
                let start = [Start::Oldest, Start::Latest, Start::Next][random.usize(..3)];
                let name = (queue.subscribers().count() < 3 && random.u8(..4) > 0)
                    .then(|| step.to_string());
                let flags = if name.is_some() { all_flags[random.usize(..8)] } else { Flags::NONE };
                let make = |_| {
                    name.as_ref()
                        .map_or_else(|| queue.reader(start), |it| queue.subscribe(it, start, flags))
                        .unwrap()
                };
                let readers: Vec<_> =
                    (0..1 + u8::from(flags.contains(Flags::GROUP))).map(make).collect();
                let (position, pending) = (readers[0].position(), 0);
                parties.push(Party { name, flags, readers, position, pending });
            }
            (roll, Some(party)) if roll > eagerness => party.read(&model, &mut random),
            _ => write(&mut producer, &mut model, &mut random),
        }
        for seat in queue.subscribers() {
            let party = parties
                .iter()
                .find(|it| it.name.as_ref().is_some_and(|it| it.as_bytes() == seat.name()));
            assert!((seat.position..=seat.position + 64).contains(&party.unwrap().position));
        }
    }
}

#[test]
fn every_call_gives_what_the_model_does() {
    for seed in 0..setting("SQ_FUZZ_CASES", 600) {
        assert!(std::panic::catch_unwind(|| run(seed)).is_ok(), "seed {seed}");
    }
}
