//! Random calls on the work queue and the index queue, against a `VecDeque`.

mod common;

use common::{combinations, payload};
use proptest::prelude::*;
use proptest::test_runner::{Config as Runs, RngSeed};
use sq::*;
use std::collections::VecDeque;

/// What a call that may hand back the oldest message should do with a buffer of `room` bytes.
fn oldest(model: &mut VecDeque<Vec<u8>>, room: usize, otherwise: Error) -> Result<Vec<u8>> {
    match model.front().ok_or(otherwise)?.len() {
        len if len > room => Err(Error::BufferTooSmall(len)),
        _ => Ok(model.pop_front().unwrap()),
    }
}

fn run(config: Config, calls: Vec<(u8, usize, usize)>) {
    let queue = WorkQueue::new(&config).unwrap();
    let (mut model, mut capacity) = (VecDeque::new(), config.capacity);
    let (mut claims, mut taken, mut buf) = (Vec::new(), Vec::new(), [0; 80]);
    for (id, (call, number, room)) in calls.into_iter().enumerate() {
        let fixed = config.flags.contains(Flags::FIXED_SIZE);
        let message = payload(
            id as u64,
            if fixed { config.slot_size } else { number % (config.slot_size + 1) },
        );
        let free = capacity - model.len() - claims.len() - taken.len();
        match call {
            0..3 if free == 0 => assert_eq!(queue.push(&message), Err(Error::Full)),
            0..3 => model.push_back(queue.push(&message).map(|()| message).unwrap()),
            3..5 => {
                let got = queue.pop(&mut buf[..room]).map(|len| buf[..len].to_vec());
                assert_eq!(got, oldest(&mut model, room, Error::Empty));
            }
            5 => {
                let got = queue
                    .push_evict(&message, &mut buf[..room])
                    .map(|old| old.map(|len| buf[..len].to_vec()));
                assert_eq!(
                    got,
                    (free == 0).then(|| oldest(&mut model, room, Error::Full)).transpose()
                );
                model.extend(got.ok().map(|_| message));
            }
            6 if free == 0 => assert_eq!(queue.claim().err(), Some(Error::Full)),
            6 => claims.push(queue.claim().unwrap()),
            7 => {
                if let Some(mut loan) = claims.pop().filter(|_| number % 4 > 0) {
                    loan.write(0, &message).unwrap();
                    loan.commit(message.len()).unwrap();
                    model.push_back(message);
                }
            }
            8 => match model.pop_front() {
                Some(expected) => taken.push((queue.take().unwrap(), expected)),
                None => assert_eq!(queue.take().err(), Some(Error::Empty)),
            },
            9 => {
                if let Some((loan, expected)) = taken.pop() {
                    loan.read(0, &mut buf[..loan.size()]).unwrap();
                    assert_eq!(buf[..loan.size()], expected);
                }
            }
            _ => {
                let target = 1 + number % config.capacity;
                let got = queue
                    .resize(target, &mut buf[..room])
                    .map(|old| old.map(|len| buf[..len].to_vec()));
                let reached = target.max(capacity - free);
                assert_eq!(
                    got,
                    (reached > target).then(|| oldest(&mut model, room, Error::Again)).transpose()
                );
                if !matches!(got, Err(Error::BufferTooSmall(_))) {
                    capacity = reached - usize::from(matches!(got, Ok(Some(_))));
                }
            }
        }
        assert_eq!((queue.size(), queue.capacity()), (model.len(), capacity));
    }
}

proptest! {
    #![proptest_config(Runs { cases: 2000, rng_seed: RngSeed::Fixed(2), failure_persistence: None, ..Runs::default() })]

    #[test]
    fn the_work_queue_matches_the_model(
        flags in prop::sample::select(combinations(&[Flags::FIXED_SIZE, Flags::PACKED, Flags::ATOMIC_COPY, Flags::WAKE])),
        size in 1..50usize,
        capacity in 1..8usize,
        calls in prop::collection::vec((0..11u8, 0..1000usize, 0..80usize), 0..120),
    ) {
        run(Config::new(size, capacity).with_flags(flags), calls);
    }

    #[test]
    fn the_index_queue_matches_the_model(
        capacity in 1..10u32,
        full: bool,
        calls in prop::collection::vec((0..4u8, 0..11u32), 0..120),
    ) {
        let create = if full { IndexQueue::full } else { IndexQueue::empty };
        let queue = create(capacity as usize).unwrap();
        let mut model: VecDeque<_> = (0..capacity).filter(|_| full).collect();
        for (call, index) in calls {
            let full = model.len() == queue.capacity();
            match call {
                0..2 if index >= capacity => assert_eq!(queue.push(index), Err(Error::Range)),
                0..2 if full => assert_eq!(queue.push(index), Err(Error::Full)),
                0..2 => model.push_back(queue.push(index).map(|()| index).unwrap()),
                2 => assert_eq!(queue.pop().ok(), model.pop_front()),
                _ => assert_eq!(queue.pop_if_full().ok(), full.then(|| model.pop_front().unwrap())),
            }
            assert_eq!(queue.size(), model.len());
        }
    }
}
