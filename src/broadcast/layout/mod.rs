//! The bytes of a broadcast queue and the steps on them, with no handle in sight.

mod ring;
mod slot;
pub(super) mod stamp;

pub(crate) use ring::{Ring, stride_of};
pub(crate) use slot::Slot;
