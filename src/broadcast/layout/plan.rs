//! Where each part of a broadcast queue lies: header, head, slots, arena, seats.

use super::slot::SIZED_HEADER;
use super::{arena, seats};
use crate::config::{Config, Flags};
use crate::error::{Error, Result};
use crate::region::header::{BODY, Kind};
use crate::region::{Geometry, Layout};

pub(super) const HEAD: usize = BODY;
pub(super) const SLOTS: usize = 512;

/// Seats start a page, so that they alone can be mapped writable.
const SEATS_ALIGNMENT: usize = if cfg!(loom) { 8 } else { 4096 };

pub(crate) struct QueueLayout;

impl Layout for QueueLayout {
    const KIND: Kind = Kind::Queue;

    fn geometry(config: &Config) -> Result<Geometry> {
        config.check()?;
        let fixed = config.flags.contains(Flags::FIXED_SIZE);
        let mut config = Config { capacity: config.capacity.next_power_of_two(), ..*config };
        let stride = if config.arena_size == 0 {
            config.stride(if fixed { 8 } else { SIZED_HEADER })
        } else if fixed || config.flags.contains(Flags::MULTI_PRODUCER) {
            return Err(Error::Unsupported);
        } else if config.arena_size < 2 * config.slot_size {
            // A message is contiguous, so it may have to leave nearly its own length unused.
            return Err(Error::Range);
        } else {
            config.arena_size = config.arena_size.next_multiple_of(64);
            SIZED_HEADER + arena::IN_SLOT
        };
        let bytes = match config.subscribers {
            0 => arena_start(&config, stride) + config.arena_size,
            count => seats_start(&config, stride) + seats::footprint(count),
        };
        Ok(Geometry::new(&config, stride, bytes))
    }
}

#[inline(always)]
pub(super) fn arena_start(config: &Config, stride: usize) -> usize {
    SLOTS + config.capacity * stride
}

pub(crate) fn seats_start(config: &Config, stride: usize) -> usize {
    (arena_start(config, stride) + config.arena_size).next_multiple_of(SEATS_ALIGNMENT)
}
