//! Segments of each format version, as committed files. They must open in every later release, so
//! never regenerate them.

mod common;

use common::*;
use sq::*;

const ANY: Config = Config::new(0, 0).with_type_tag(0x7469_636b);

fn copy_of(name: &str) -> Shm {
    let shm = Shm::new();
    std::fs::copy(format!("{}/tests/fixtures/{name}.sq", env!("CARGO_MANIFEST_DIR")), shm.path())
        .unwrap();
    shm
}

fn texts(reader: &mut Reader) -> Vec<(u64, String)> {
    let mut buf = [0; 64];
    let read = || {
        reader
            .read_next(&mut buf)
            .ok()
            .map(|one| (one.seq, String::from_utf8(buf[..one.len].into()).unwrap()))
    };
    std::iter::from_fn(read).collect()
}

#[test]
fn broadcast_queues_open_and_continue() {
    // The producer of each died with a claim open.
    for (name, stored, next) in [
        ("v1-queue", [(3, "three"), (4, "four"), (5, "five")], 6),
        ("v1-queue-fixed-packed", [(3, "msg-3"), (4, "msg-4"), (5, "msg-5")], 6),
        ("v1-queue-multi", [(3, "three"), (4, "four"), (5, "five")], 7),
    ] {
        let shm = copy_of(name);
        let mut reader = Queue::open(shm.place(), &ANY).unwrap().reader(Start::Oldest).unwrap();
        assert_eq!(texts(&mut reader), stored.map(|(seq, text)| (seq, text.into())));
        Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap().enqueue(b"later").unwrap();
        assert_eq!(texts(&mut reader), [(next, "later".into())]);
    }
}

#[test]
fn a_cell_opens_and_continues() {
    let (shm, mut buf) = (copy_of("v1-cell"), [0; 11]);
    let mut writer = CellWriter::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
    assert_eq!((writer.cell().load(&mut buf), &buf), (Ok(2), b"hello world"));
    writer.store_part(6, b"again", None).unwrap();
    assert_eq!((writer.cell().load(&mut buf), &buf), (Ok(3), b"hello again"));
}

#[test]
fn a_work_queue_opens_and_continues() {
    // It was shrunk from 5 to 4, and its owner died with a slot on loan.
    let (shm, mut buf) = (copy_of("v1-work"), [0; 16]);
    let queue = WorkQueue::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
    assert_eq!((queue.geometry().capacity, queue.capacity(), queue.size()), (5, 4, 2));
    assert_eq!(
        ["c", "d", "e"].map(|text| queue.push(text.as_bytes())),
        [Ok(()), Ok(()), Err(Error::Full)]
    );
    for text in ["second", "third", "c", "d"] {
        assert_eq!(queue.pop(&mut buf).map(|len| &buf[..len]), Ok(text.as_bytes()));
    }
}

/// Its producer died with a long claim open, and its three subscribers died too.
#[test]
fn seats_and_an_arena_open_and_continue() {
    let shm = copy_of("v2-queue");
    let queue = Queue::open(shm.place(), &ANY.with_subscribers(3).with_arena_size(512)).unwrap();
    let seats: Vec<_> = queue.subscribers().map(|it| (it.position, it.alive)).collect();
    assert_eq!(
        (names(&queue), seats),
        (
            ["log", "pool", "risk"].map(String::from).into(),
            vec![(3, false), (4, false), (3, false)]
        )
    );
    assert_eq!(drain(&mut queue.reader(Start::Oldest).unwrap()), whole(2..6));
    let mut log = queue.subscribe("log", Start::Next, Flags::LOSSLESS | Flags::DURABLE).unwrap();
    let mut pool = queue.subscribe("pool", Start::Next, Flags::GROUP | Flags::DURABLE).unwrap();
    let mut producer = Producer::open(shm.place(), Access::ReadWrite, &ANY).unwrap();
    assert_eq!((fill(&mut producer, 100, 9), drain(&mut log)), (2, whole(3..8)));
    assert_eq!((fill(&mut producer, 8, 1), drain(&mut pool)), (1, whole(4..9)));
}

#[test]
fn only_an_object_with_a_new_option_is_version_2() {
    let plain = Config::new(8, 2);
    for (config, version) in
        [(plain, 1), (plain.with_subscribers(1), 2), (plain.with_arena_size(64), 2)]
    {
        let shm = Shm::new();
        Producer::open(shm.place(), Access::Create, &config).unwrap();
        assert_eq!(shm.peek(8) as u32, version);
    }
}
