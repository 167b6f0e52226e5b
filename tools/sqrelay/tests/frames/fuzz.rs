//! Random frames. `SQ_FUZZ_CASES` and `SQ_FUZZ_SEED` make a longer or a different run.

use crate::fixture::stored;
use crate::{contents, frame, open};
use fastrand::Rng;
use sq::{Config, Flags};
use sqrelay::frame::{Body, Frame};
use sqrelay::mirror::{Mirror, Outcome};
use sqrelay::pack::{MIN_FRAME, Progress};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// The stored frames, each damaged in a few places.
fn damaged(count: u64) -> impl Iterator<Item = Vec<u8>> {
    let (mut rng, frames) = (Rng::with_seed(setting("SQ_FUZZ_SEED", 1)), stored());
    (0..count).map(move |_| {
        let mut bytes = rng.choice(&frames).unwrap().clone();
        for _ in 0..rng.usize(1..4) {
            let (len, at) = (bytes.len(), rng.usize(..bytes.len()));
            match rng.u8(..6) {
                0 => bytes.truncate(at + 1),
                1 => bytes.resize(len + rng.usize(..300), rng.u8(..)),
                2 => bytes[at] ^= 1 << rng.u8(..8),
                3 => bytes[at] = rng.u8(..),
                4 => bytes[at..len.min(at + rng.usize(1..9))].fill(0xff),
                _ => bytes[at..len.min(at + rng.usize(1..9))].fill(0),
            }
        }
        bytes
    })
}

#[test]
fn the_decoder_accepts_only_what_the_encoder_would_write() {
    let (mut accepted, mut refused, mut written) = (0, 0, Vec::new());
    for bytes in damaged(setting("SQ_FUZZ_CASES", 2_000_000)) {
        let mut lens = Vec::new();
        match Frame::decode(&bytes, &mut lens) {
            Ok(frame) => {
                frame.encode(&mut written);
                assert_eq!(written, bytes);
                accepted += 1;
            }
            Err(_) => refused += 1,
        }
        assert!(lens.len() <= bytes.len());
    }
    assert!(accepted > 0 && refused > 0);
}

#[test]
fn no_frame_stops_a_mirror_or_makes_it_exceed_its_cap() {
    const CAP: usize = 64 << 10;
    let dir = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = dir.path().join("mirror");
    let mut mirror = Mirror::open(&path, 0o600, CAP).unwrap();
    let (mut done, mut refused) = (0, 0);
    for bytes in damaged(setting("SQ_FUZZ_CASES", 2_000_000) / 50) {
        let mut lens = Vec::new();
        let Ok(frame) = Frame::decode(&bytes, &mut lens) else { continue };
        let before = mirror.place();
        if mirror.apply(&frame).unwrap() == Outcome::Done {
            let (source, next) = mirror.place().unwrap();
            assert!(source == frame.header.source && next >= frame.end());
            assert!(before.is_none_or(|before| before.0 != source || before.1 <= next));
            assert_eq!(open(&path).sequence(), next);
            assert!(path.metadata().unwrap().len() <= CAP as u64);
            done += 1;
        } else {
            refused += 1;
        }
    }
    assert!(done > 0 && refused > 0);
}

#[test]
fn any_batch_survives_any_frame_size_and_every_frame_twice() {
    let mut rng = Rng::with_seed(setting("SQ_FUZZ_SEED", 1));
    let dir = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = dir.path().join("mirror");
    let mut mirror = Mirror::open(&path, 0o600, 1 << 20).unwrap();
    for source in 0..1000 {
        let (room, slot_size, fixed) = (rng.usize(MIN_FRAME..400), rng.usize(1..700), rng.bool());
        let flags = if fixed { Flags::FIXED_SIZE } else { Flags::NONE };
        let least = if fixed { slot_size } else { 0 };
        let lens: Vec<_> = (0..rng.usize(1..32)).map(|_| rng.usize(least..=slot_size)).collect();
        let messages = lens.iter().map(|&len| (0..len).map(|_| rng.u8(..)).collect());
        let messages: Vec<Vec<u8>> = messages.collect();
        let (data, geometry) = (messages.concat(), Config::new(slot_size, 32).with_flags(flags));
        let header = frame(source, geometry, rng.u64(..1 << 40), Body::HEARTBEAT).header;

        let (mut progress, mut bytes) = (Progress::default(), Vec::new());
        while let Some((frame, after)) = progress.next(header, &lens, &data, room) {
            frame.encode(&mut bytes);
            assert!(bytes.len() <= room);
            for _ in 0..2 {
                let outcome = mirror.apply(&Frame::decode(&bytes, &mut Vec::new()).unwrap());
                assert_eq!(outcome.unwrap(), Outcome::Done);
            }
            progress = after;
        }
        assert_eq!(contents(&path), (header.seq..).zip(messages).collect::<Vec<_>>());
    }
}

#[test]
fn messages_that_are_there_together_share_a_frame() {
    let header = frame(1, Config::new(56, 64), 0, Body::HEARTBEAT).header;
    let (frame, _) = Progress::default().next(header, &[56; 40], &[0; 56 * 40], 1376).unwrap();
    assert_eq!(frame.end(), 22);
}
