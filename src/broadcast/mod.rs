//! The broadcast queue. docs/protocol.md argues its memory ordering.

mod claim;
mod claims;
pub(crate) mod cursor;
pub(crate) mod handle;
pub(crate) mod hit;
mod latest;
mod multi;
mod producer;
mod reader;
mod ring;
mod single;
mod stamp;
pub mod typed;

pub use producer::{Claim, Producer};
pub use reader::Reader;

use crate::config::Config;
use crate::error::Result;
use crate::heap::Shared;
use crate::region::place::Place;
use crate::region::{self, Health, Layout, Segment};
use ring::Ring;

/// Where a new reader starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    /// At the oldest message still in the ring.
    Oldest,
    /// At the newest message.
    Latest,
    /// After the newest message.
    Next,
}

/// A read-only view of a broadcast queue, from which readers are made.
#[derive(Clone)]
#[repr(C)]
pub struct Queue {
    ring: Ring,
    segment: Shared<Segment>,
}

impl Queue {
    fn new(segment: Shared<Segment>) -> Self {
        Self { ring: Ring::new(&segment), segment }
    }

    /// Opens an existing queue that matches `expected`, without write access.
    pub fn open(place: Place<'_>, expected: &Config) -> Result<Self> {
        Ok(Self::new(region::open::<Ring>(place, None, expected, |_, _| Ok(()))?.0))
    }

    /// The bytes that a queue of this config takes.
    pub fn footprint(config: &Config) -> Result<usize> {
        Ok(Ring::geometry(config)?.bytes)
    }

    /// A new reader, which keeps the queue's memory alive.
    pub fn reader(&self, start: Start) -> Result<Reader> {
        cursor::Cursor::new(self, start).map(Reader)
    }

    /// The queue's slot size, real capacity, stored flags and type tag.
    pub fn geometry(&self) -> Config {
        self.ring.config
    }

    /// The next sequence number, which is also how many have been used.
    pub fn sequence(&self) -> u64 {
        self.ring.head(0)
    }

    /// Whether a producer is alive, and whether the name still leads here. Makes system calls.
    pub fn health(&self) -> Result<Health> {
        self.segment.health()
    }
}
