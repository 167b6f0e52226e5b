//! Writing: the producer's state, then each way to write, then the choice among them.

mod batch;
mod claim;
mod claims;
mod enqueue;
mod gate;
mod long;
mod multi;
mod open;
mod producer;
pub(super) mod single;
mod skip;
mod state;
mod wait;

pub use producer::{Claim, Producer};
pub(crate) use state::{Handle, Lengths};
