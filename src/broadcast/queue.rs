//! What every handle on a broadcast queue has: its memory, and a view of the ring in it.

use super::layout::{QueueLayout, Ring};
use crate::config::Config;
use crate::error::Result;
use crate::heap::Shared;
use crate::region::place::Place;
use crate::region::{self, Health, Layout, Segment};

/// A read-only view of a broadcast queue, from which readers are made.
#[derive(Clone)]
#[repr(C)]
pub struct Queue {
    pub(super) ring: Ring,
    pub(crate) segment: Shared<Segment>,
}

impl Queue {
    pub(super) fn new(segment: Shared<Segment>) -> Self {
        Self { ring: Ring::new(&segment), segment }
    }

    /// Opens an existing queue that matches `expected`, without write access.
    pub fn open(place: Place<'_>, expected: &Config) -> Result<Self> {
        Ok(Self::new(region::open::<QueueLayout>(place, None, expected, |_, _| Ok(()))?.0))
    }

    /// The bytes that a queue of this config takes.
    pub fn footprint(config: &Config) -> Result<usize> {
        Ok(QueueLayout::geometry(config)?.bytes)
    }

    /// The queue's sizes as they are in effect, stored flags and type tag.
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
