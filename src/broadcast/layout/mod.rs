//! The bytes of a broadcast queue and the steps on them, with no handle in sight.

pub(super) mod arena;
mod plan;
mod ring;
mod room;
pub(super) mod seats;
mod slot;
pub(super) mod stamp;

pub(crate) use plan::{QueueLayout, seats_start};
pub(crate) use ring::{Ring, stride_of};
pub(crate) use slot::Slot;
