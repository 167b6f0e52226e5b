//! A generated ITCH feed in which each message follows from its number, and a reader that checks it.

use crate::rig::{Rig, eventually, until};
use sq::{Access, Config, Error, Flags, Place, Producer, Queue, Reader, Start};

/// It holds all that most tests send, so that nothing is lapped.
pub const ROOMY: Config = Config::new(50, 1 << 18);
pub const TIGHT: Config = Config::new(50, 1024).with_subscribers(1);

/// A message of ITCH 5.0's type and length, with the number for its timestamp.
fn itch(seq: u64) -> Vec<u8> {
    const TYPES: [(u8, usize); 8] = [
        (b'A', 36),
        (b'D', 19),
        (b'U', 35),
        (b'E', 31),
        (b'X', 23),
        (b'P', 44),
        (b'S', 12),
        (b'I', 50),
    ];
    let mut rng = fastrand::Rng::with_seed(seq);
    let (kind, len) = rng.choice(TYPES).unwrap();
    let mut message = vec![kind; len];
    rng.fill(&mut message[1..]);
    message[5..11].copy_from_slice(&seq.to_be_bytes()[2..]);
    message
}

pub struct Feed(pub Producer);

impl Feed {
    pub fn new(rig: &Rig, config: Config) -> Self {
        Self(Producer::open(Place::file(&rig.path("source")), Access::Create, &config).unwrap())
    }

    pub fn sequence(&self) -> u64 {
        self.0.queue().sequence()
    }

    /// Publishes up to `count` messages, and says whether there was room for all.
    pub fn offer(&mut self, count: u64) -> bool {
        (0..count).all(|_| match self.0.enqueue(&itch(self.sequence())) {
            Err(Error::Full) => false,
            result => result.map(|()| true).unwrap(),
        })
    }

    #[track_caller]
    pub fn publish(&mut self, count: u64) {
        assert!(self.offer(count), "the source is held back");
    }

    pub fn await_seat(&self) {
        until(|| self.0.queue().subscribers().count() == 1);
    }
}

pub fn await_queue(rig: &Rig, name: &str) -> Queue {
    eventually(|| Queue::open(Place::file(&rig.path(name)), &Config::default()).ok())
}

/// Fails at any duplicate, reordering, wrong byte or miscounted loss.
pub struct Check {
    pub reader: Reader,
    pub received: u64,
    next: u64,
}

impl Check {
    /// From message 0 of the mirror `name`, once that exists.
    pub fn new(rig: &Rig, name: &str) -> Self {
        let mut reader = await_queue(rig, name).reader(Start::Next).unwrap();
        reader.seek(0).unwrap();
        Self { reader, received: 0, next: 0 }
    }

    /// As a lossless subscriber of a mirror that is made in advance.
    pub fn seated(rig: &Rig, name: &str, config: Config) -> Self {
        drop(Producer::open(Place::file(&rig.path(name)), Access::Create, &config).unwrap());
        let reader = await_queue(rig, name).subscribe("check", Start::Next, Flags::LOSSLESS);
        Self { reader: reader.unwrap(), received: 0, next: 0 }
    }

    /// Reads what is there, and gives the number after the last message.
    pub fn drain(&mut self) -> u64 {
        let mut buf = [0; 50];
        loop {
            let message = match self.reader.read_next(&mut buf) {
                Err(Error::Empty) => return self.next,
                read => read.unwrap(),
            };
            assert_eq!(message.seq, self.next + message.lost);
            assert_eq!(buf[..message.len], itch(message.seq));
            (self.next, self.received) = (message.seq + 1, self.received + 1);
        }
    }

    /// Reads to the feed's last message, and gives how many were lost.
    #[track_caller]
    pub fn finish(&mut self, feed: &Feed) -> u64 {
        until(|| self.drain() == feed.sequence());
        assert_eq!(self.received + self.reader.lost(), feed.sequence());
        self.reader.lost()
    }

    /// Finishes after a failure that may have taken the feed's last message, by adding
    /// another now and then.
    #[track_caller]
    pub fn rejoin(&mut self, feed: &mut Feed) -> u64 {
        let mut turns = 0;
        until(|| {
            if turns % 100 == 0 {
                feed.publish(1);
            }
            turns += 1;
            self.drain() == feed.sequence()
        });
        self.finish(feed)
    }
}
